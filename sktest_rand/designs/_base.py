"""What all designs share: immutability, sampling, listing and conditioning."""

import copy
import reprlib
from abc import ABC
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._data import (
    as_array,
    as_binary,
    as_vector,
    check_arms,
    check_indexes,
    check_integer,
    check_lengths,
    index_of,
    place,
    show,
    to_pandas,
)
from .._draws import Plan
from .._runtime import check_memory, child_seed, resolve_seed
from .._typing import Array, Label, RandomState, Values
from ._declared import sampler_plan
from ._groups import Groups


class AnyLength(int):
    """The length of a design that fits any number of units.

    scikit-learn cuts a `fit` argument into folds only if its length equals the data's. Without this, such a design
    would arrive whole, and the test could not tell that it was being tuned. Should this stop working, `fit`
    refuses to run within a search.
    """

    def __eq__(self, other: object) -> bool:
        return True

    def __ne__(self, other: object) -> bool:
        return False

    def __repr__(self) -> str:
        return "any"

    __hash__ = int.__hash__


@dataclass(frozen=True)
class Fold:
    """Stands for part of an experiment with this `design`. A test given one trains its learners and tests nothing."""

    design: "Design"


class Design(ABC):
    """The base class of all designs.

    For a design of your own, subclass it and write `draw`. The attributes `blocks`, `clusters` and `probabilities`, if
    it has them, mean what they do in `CustomDesign`. Built-in designs are immutable.

    Examples
    --------
    >>> import numpy as np
    >>> from sktest_rand.designs import Design
    >>> class Alternation(Design):
    ...     def __init__(self, n_units):
    ...         self.n_units = n_units
    ...
    ...     def draw(self, rng):
    ...         return (np.arange(self.n_units) + rng.integers(2)) % 2
    >>> np.unique(Alternation(4).sample(20, random_state=0), axis=0).tolist()
    [[0, 1, 0, 1], [1, 0, 1, 0]]
    """

    #: Whether `A` must be 0 or 1.
    _binary = False
    #: Whether the rows are the periods of a time series.
    _over_time = False
    #: The number of rows and their pandas index, where the design's arguments show them.
    _n_rows: int | None = None
    _index: Any = None
    _arguments: dict[str, Any]

    def draw(self, rng: np.random.Generator) -> Values:
        """Return one assignment, with an arm's label for each row, using no randomness but that of `rng`.

        Tests redraw by this method only in a direct subclass of `Design`. A built-in design has its own law.
        """
        return self.sample(1, rng)[0]

    def _store(self, **arguments: Any) -> None:
        """Keep private, read-only copies of the constructor's arguments."""
        frozen = {name: _freeze(value, name) for name, value in arguments.items()}
        self._set(_arguments=frozen, **frozen)

    def _set(self, **attributes: Any) -> None:
        self.__dict__.update(attributes)

    def __setattr__(self, name: str, value: Any) -> None:
        self._refuse_if_frozen()
        super().__setattr__(name, value)

    def __delattr__(self, name: str) -> None:
        self._refuse_if_frozen()
        super().__delattr__(name)

    def _refuse_if_frozen(self) -> None:
        if "_arguments" in vars(self):
            raise AttributeError(f"{type(self).__name__} is immutable; make a new design instead.")

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._set(**state)
        if "_arguments" in state:
            self._store(**state["_arguments"])

    def __repr__(self) -> str:
        shown = (
            f"{name}={_brief(value)}"
            for name, value in vars(self).get("_arguments", vars(self)).items()
            if value is not None and not name.endswith("_labels") and not name.startswith("_")
        )
        return f"{type(self).__name__}({', '.join(shown)})"

    @property
    def shape(self) -> tuple[int]:
        """The number of rows, by which scikit-learn knows to cut the design into folds along with the data."""
        return (AnyLength() if self._n_rows is None else self._n_rows,)

    def __getitem__(self, key: Label) -> Fold:
        if not isinstance(key[0] if isinstance(key, tuple) else key, np.ndarray):
            raise TypeError("Only cross-validation can index a design. To hold some units fixed, use `condition`.")
        return Fold(self)

    def _plan(self, A: Values | None = None) -> Plan:
        """Return the design's law, after checking that it could have produced `A`, if given."""
        return self._source._plan(A)

    def _rows(self, plan: Plan, codes: Array) -> Array:
        return plan.rows(codes)

    @property
    def _source(self) -> "Design":
        """The innermost design, which says what the arms mean. A user's own is the `SampledDesign` of its `draw`."""
        if type(self)._plan is not Design._plan:
            return self
        if type(self).draw is Design.draw:
            raise TypeError(f"{type(self).__name__} needs a method `draw(self, rng)` that returns one assignment.")
        return SampledDesign(
            self.draw, *(getattr(self, name, None) for name in ("probabilities", "blocks", "clusters"))
        )

    def _over(self, n_periods: int) -> "Design":
        """Return this design for a panel of known length."""
        return self

    def _describe_cell(self, index: Array) -> str:
        """Name a position in `Y`, for an error message."""
        return f"in {place(index)}"

    def _check_covariate_rows(self, n_rows: int | None, Y: Array) -> None:
        check_lengths(Y=len(Y), X=n_rows)

    def sample(self, n_draws: int = 1, random_state: RandomState = None, *, A: Values | None = None) -> Array:
        """Draw assignments, one a row.

        Parameters
        ----------
        n_draws : int, default=1
        random_state : int, RandomState, Generator or None
        A : array-like, optional
            An observed assignment, from which to read the sizes that the design does not declare.
        """
        n_draws = check_integer(n_draws, "n_draws", 1)
        plan = self._plan(check_arms(A))
        check_memory(10.0 * n_draws * len(plan.clusters), f"{n_draws:,} assignments", "Draw fewer at a time.")
        # A stream of its own: a test given the same seed must not redraw the assignment made here.
        return self._rows(plan, plan.law.draw(child_seed(resolve_seed(random_state), "sample"), 0, n_draws))

    def count(self, A: Values | None = None) -> float:
        """Return the number of possible assignments: infinite if it is unknown or above about 10**17."""
        return self._plan(check_arms(A)).law.resolve(0).count

    def enumerate(self, A: Values | None = None) -> tuple[Array, Array]:
        """Return every possible assignment, one a row, and the probability of each."""
        plan = self._plan(check_arms(A))
        law = plan.law.resolve(1e7)
        check_memory(10.0 * law.count * len(plan.clusters), "Listing every assignment", "Use `sample`.")
        codes, weights = law.enumerate(0, int(law.count))
        return self._rows(plan, codes), weights / weights.sum()

    def condition(self, A: Values, fixed: Values) -> "Design":
        """Return this design, given that the rows where `fixed` is true keep their assignment in `A`.

        Fixing one row of a cluster fixes the whole cluster.
        """
        return _ConditionedDesign(self, A, fixed)


class SampledDesign(Design):
    """A design that is known by a function which draws it. The arguments are those of `CustomDesign`."""

    sampler: Any
    # A design that was pickled before these arguments existed has no such attributes.
    probabilities: Any = None
    blocks: Any = None
    clusters: Any = None
    _groups = Groups(None, None, None)

    def __init__(self, sampler: Any, probabilities: Any, blocks: Values | None, clusters: Values | None) -> None:
        groups, declared = Groups(blocks, clusters, None), {"blocks": blocks, "clusters": clusters}
        self._store(sampler=sampler, assignments=None, weights=None, probabilities=probabilities, **declared)
        check_indexes(probabilities=(index := index_of(probabilities)), design=groups.index)
        self._set(_groups=groups, _n_rows=groups.n_rows, _index=index if groups.index is None else groups.index)

    def _plan(self, A: Values | None = None) -> Plan:
        return sampler_plan(self.sampler, self._groups, self.probabilities, None if A is None else as_vector(A, "A"))


class _ConditionedDesign(Design):
    design: Design
    A: Array
    fixed: Array

    def __init__(self, design: Design, A: Values, fixed: Values) -> None:
        plan = design._plan(check_arms(A))
        fixed = as_binary(fixed, "fixed").ravel().astype(bool)
        check_lengths(A=len(plan.clusters), fixed=len(fixed))
        self._store(design=design, A=as_array(A, "A"), fixed=fixed)
        self._set(_n_rows=len(fixed), _index=design._index, _binary=design._binary)

    def _rows(self, plan: Plan, codes: Array) -> Array:
        return self.design._rows(plan, codes)

    @property
    def _source(self) -> Design:
        return self.design._source

    def _plan(self, A: Values | None = None) -> Plan:
        plan = self.design._plan(self.A if A is None else A)
        kept = self.design._plan(self.A)
        moved = self.fixed & (plan.rows(plan.observed) != kept.rows(kept.observed))
        if moved.any():
            row = int(np.argmax(moved))
            raise ValueError(
                f"The design holds row {row} fixed at {show(self.A.flat[row])}, but `A` gives it a different value."
            )
        free = np.bincount(plan.clusters, self.fixed) == 0
        return Plan(plan.law.hold(plan.observed, free), plan.arms, plan.clusters, plan.observed)


def _freeze(value: Any, name: str) -> Any:
    value = to_pandas(value, name)
    if isinstance(value, Design) or callable(value) or value is None or np.isscalar(value):
        return value
    if isinstance(value, dict):
        return copy.deepcopy(value)
    array = np.array(as_array(value, name))
    array.flags.writeable = False
    return array


def _brief(value: Any) -> str:
    if isinstance(value, np.ndarray):
        return reprlib.repr(value[:7].tolist()) if value.ndim == 1 else f"<array of shape {value.shape}>"
    return getattr(value, "__name__", None) or show(value)
