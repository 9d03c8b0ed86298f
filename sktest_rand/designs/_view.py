"""The one interface that designs offer to tests."""

import numpy as np

from .._engine import Plan
from .._inputs import show
from .._typing import Array, Values
from ._base import Design
from ._bernoulli import BernoulliDesign
from ._complete import CompleteDesign
from ._counted import _CountedDesign
from ._crossover import CrossoverDesign
from ._fold import Fold
from ._rerandomized import RerandomizedDesign
from ._staggered import StaggeredDesign
from ._subset import Subset


class DesignView:
    """What the rest of the library may ask of a design. Nothing outside this package uses a design's private members.

    `declared` is the user's design. `kind` is the innermost one, below any rerandomization or conditioning, which says
    what the arms mean.
    """

    def __init__(self, design: Design, origin: "tuple[DesignView, Array] | None" = None) -> None:
        if not isinstance(design, Design):
            raise TypeError(
                "`design` must say how treatment was assigned, for example sktest_rand.designs.CompleteDesign(), "
                f"but got {design!r}."
            )
        self.declared, self.kind = design, design._source
        self._origin = origin  # The view that this one was made from, and the row in that of each row here.
        #: Whether the rows are the periods of a time series.
        self.over_time = self.kind._over_time
        #: Whether the columns of `Y` are periods.
        self.has_periods = isinstance(self.kind, StaggeredDesign | CrossoverDesign)
        #: Whether `A` must be 0 or 1.
        self.binary = design._binary
        #: The pandas index of the design's arguments, if they have one.
        self.index = self.kind._index if design._index is None and origin is None else design._index
        #: The number of rows, if the design's arguments show it.
        self.n_rows = design._n_rows
        #: How many units each row stands for, in a table of counts.
        self.counts = design.counts if isinstance(design, _CountedDesign) else None

    @property
    def declares_shares(self) -> bool:
        """Whether the design says what share of the units each arm should get, and does not read that from `A`."""
        kind = self.kind
        return not isinstance(kind, CompleteDesign) or kind.n_treated is not None or kind.arm_sizes is not None

    @property
    def tells_rows_apart(self) -> bool:
        """Whether the design knows rows by their position, so that their order matters."""
        design = self.declared
        if not isinstance(design, CompleteDesign | BernoulliDesign):
            return True
        return any(np.ndim(design._arguments.get(name, 0)) for name in ("blocks", "clusters", "p"))

    @property
    def knows_only_chances(self) -> bool:
        """Whether the design would fit any number of rows in any order: it declares no sizes, blocks or clusters."""
        return not self.tells_rows_apart and self.n_rows is None and getattr(self.kind, "n_treated", None) is None

    @staticmethod
    def is_fold(design: object) -> bool:
        """Whether cross-validation has cut this from a design."""
        return isinstance(design, Fold)

    def plan(self, A: Values, n_periods: int | None = None) -> Plan:
        """Return the design's law, after checking that it could have produced `A` in a panel of this length."""
        if n_periods is None:
            return self.declared._plan(A)
        if isinstance(self.declared, RerandomizedDesign):
            self.kind._over(n_periods)._plan(A)  # Its rule keeps the user's labels, so check them against T here.
        return self.declared._over(n_periods)._plan(A)

    def subset(self, A: Values, rows: Array) -> "DesignView":
        """Return the design of the rows in a mask, given the arms of every cluster that has none of them."""
        return DesignView(Subset(self.declared, A, rows), (self, np.flatnonzero(rows)))

    def repeated(self, rows: Array) -> "DesignView":
        """Return the design of a table of counts, with one of these `rows` for each unit."""
        assert isinstance(self.declared, _CountedDesign)
        blocks = None if self.declared.blocks is None else self.declared.blocks[rows]
        return DesignView(CompleteDesign(blocks=blocks), (self, rows))

    def sized(self, n_rows: int) -> Design:
        """Return the design, told its number of rows if it could not otherwise be sampled."""
        design = self.declared
        if design._n_rows is None and "n_units" in getattr(design, "_arguments", ()):
            return type(design)(**design._arguments | {"n_units": n_rows})
        return design

    def without_sizes(self) -> "DesignView":
        """Return a design that does not tell rows apart, without any sizes that it declares."""
        design = self.declared
        return DesignView(BernoulliDesign(design.p) if isinstance(design, BernoulliDesign) else CompleteDesign())

    def describe_cell(self, index: Array) -> str:
        """Name a position in `Y`, for an error message."""
        return self.kind._describe_cell(index)

    def name_unit(self, row: int, shape: tuple[int, ...]) -> str:
        """Name the randomized unit of a row of `Y`, which has this `shape`. In a switchback, rows count all cells."""
        if self._origin is not None:
            return self._origin[0].name_unit(int(self._origin[1][row]), shape)
        if self.over_time:
            return f"the section that starts {self.describe_cell(np.array(np.unravel_index(row, shape)))}"
        groups, labels = getattr(self.kind, "_groups", None), getattr(self.kind, "unit_labels", None)
        if groups is not None and groups.cluster_names is not None:
            return f"cluster {show(groups.cluster_names[groups.clusters(0)[row]])}"
        if labels is not None:
            return f"unit {show(labels[row])}"
        return f"row {row} of the data" if self.counts is None else f"a unit in row {row} of the data"

    def check_covariate_rows(self, n_rows: int | None, Y: Array) -> None:
        self.declared._check_covariate_rows(n_rows, Y)
