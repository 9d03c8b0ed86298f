"""The one interface that designs offer to tests."""

import copy
from typing import Any

import numpy as np
import pandas as pd

from .._data import as_objects, show
from .._draws import Plan
from .._scores import lopsided
from .._typing import Array, UnitNames, Values
from ._arrivals import ArrivalDesign
from ._base import Design, Fold, SampledDesign
from ._bernoulli import BernoulliDesign
from ._complete import CompleteDesign
from ._counted import _CountedDesign
from ._crossover import CrossoverDesign
from ._rerandomized import RerandomizedDesign
from ._staggered import StaggeredDesign
from ._switchback import SwitchbackDesign, SwitchbackSoFar


class DesignView:
    """What the rest of the library may ask of a design. Nothing outside this package uses a design's private members.

    `declared` is the user's design. `kind` is the innermost one, below any rerandomization or conditioning, which says
    what the arms mean.
    """

    def __init__(self, design: Design, origin: tuple[UnitNames, Array | None] | None = None) -> None:
        if not isinstance(design, Design):
            raise TypeError(
                "`design` must say how treatment was assigned, for example sktest_rand.designs.CompleteDesign(), "
                f"but got {design!r}."
            )
        self.declared, self.kind = design, design._source
        self._origin = origin  # What names the units, and the row there of each row here if that differs.
        #: Whether a block with n0 and n1 units has the weight n0 n1 / (n0 + n1), and not its size.
        self.by_precision: bool = origin is not None and isinstance(origin[0], DesignView) and origin[0].by_precision
        self._planned: tuple[Values, Plan] | None = None  # The last assignment, as each row of a family asks again.
        #: Whether the rows are the periods of a time series.
        self.over_time = self.kind._over_time
        #: Whether the columns of `Y` are periods.
        self.has_periods = isinstance(self.kind, StaggeredDesign | CrossoverDesign)
        #: Whether the rows were assigned one by one, each given those before it.
        self.in_order_of_entry = isinstance(design, ArrivalDesign)
        #: Whether the design is known only by its draws, or by the list of its assignments.
        self.is_custom = isinstance(self.kind, SampledDesign)
        #: Whether `A` must be 0 or 1.
        self.binary = design._binary
        #: The pandas index of the design's arguments, if they have one.
        self.index = self.kind._index if design._index is None and origin is None else design._index
        #: The number of rows, if the design's arguments show it.
        self.n_rows = design._n_rows
        #: How many units each row stands for, in a table of counts.
        self.counts = design.counts if isinstance(design, _CountedDesign) else None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_planned": None}

    @property
    def declares_shares(self) -> bool:
        """Whether the design says what share of the units each arm should get, and does not read that from `A`."""
        kind = self.kind
        return not isinstance(kind, CompleteDesign) or kind.n_treated is not None or kind.arm_sizes is not None

    @property
    def is_simple(self) -> bool:
        """Whether the design says no more than each row's block, cluster and chance, so that it can be `rebuilt`."""
        return isinstance(self.declared, CompleteDesign | BernoulliDesign)

    @property
    def fixes_sizes(self) -> bool:
        """Whether the design is simple, and fixes the arms' sizes in each block."""
        return isinstance(self.declared, CompleteDesign)

    @property
    def declares_units(self) -> bool:
        """Whether the design may randomize several rows as one."""
        return not self.is_simple or self.by_row("clusters") is not None

    @property
    def tells_rows_apart(self) -> bool:
        """Whether the design knows rows by their position, so that their order matters."""
        design = self.declared
        if not self.is_simple:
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

    @staticmethod
    def usual_start_chances(fold: object, n_periods: int) -> Array:
        """The average chance of each start from 1 to T + 1 that a `fold`'s design declares, or else equal chances."""
        kind = fold.design._source if isinstance(fold, Fold) else None
        chances: Array = np.ones(n_periods + 1)
        if isinstance(kind, BernoulliDesign) and n_periods == 1:
            chances = np.array([np.mean(kind.p), 1 - np.mean(kind.p)])
        elif isinstance(kind, StaggeredDesign) and kind.probabilities is not None:
            declared = np.atleast_2d(kind.probabilities).mean(axis=0)
            chances = np.bincount(np.minimum(np.arange(len(declared)), n_periods), declared, n_periods + 1)
        return chances / chances.sum()

    def plan(self, A: Values, n_periods: int | None = None) -> Plan:
        """Return the design's law, after checking that it could have produced `A` in a panel of this length."""
        if n_periods is None:
            if self._planned is None or self._planned[0] is not A:
                self._planned = A, self.declared._plan(A)
            return self._planned[1]
        if isinstance(self.declared, RerandomizedDesign):
            self.kind._over(n_periods)._plan(A)  # Its rule keeps the user's labels, so check them against T here.
        return self.declared._over(n_periods)._plan(A)

    def subset(self, A: Values, rows: Array) -> "DesignView":
        """Return the design of the rows in a mask, given the arms of every cluster that has none of them."""
        return DesignView(Subset(self.declared, A, rows), (self, np.flatnonzero(rows)))

    def of_markets(self, chosen: Array) -> "DesignView":
        """Return the design of the markets of a switchback that are in a mask."""
        design = self.declared
        assert isinstance(design, SwitchbackDesign)
        labels = np.flatnonzero(chosen) if design.market_labels is None else design.market_labels[chosen]
        own: dict[str, Any] = {"n_markets": len(labels), "market_labels": labels}
        return DesignView(SwitchbackDesign(**design._arguments | own))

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

    def by_row(self, name: str) -> Array | None:
        """Return an argument that has a value for each row, if the design has it."""
        value = getattr(self.kind, "_arguments", {}).get(name, 0)
        return np.asarray(value) if np.ndim(value) else None

    def block_labels(self, rows: Array) -> list[Any] | None:
        return None if (blocks := self.by_row("blocks")) is None else as_objects(blocks[rows])

    def splits_clusters(self, A: Values, groups: Array, n_periods: int | None = None) -> bool:
        """Whether some randomized unit has rows in two of the `groups`, which are codes."""
        if not self.declares_units:
            return False
        if self.is_simple:
            clusters = pd.factorize(self.by_row("clusters"))[0]
        else:
            clusters = self.plan(A, n_periods if self.has_periods else None).clusters
        return lopsided(groups, clusters)

    def _like(self, arguments: dict[str, Any]) -> Design:
        """Return a simple design of the same kind. A user's subclass may have another constructor."""
        return (BernoulliDesign if isinstance(self.declared, BernoulliDesign) else CompleteDesign)(**arguments)

    def _at(self, rows: Array) -> dict[str, Any]:
        """The arguments of a simple design for some of its rows, without any sizes."""
        found = {
            name: values[rows] for name in ("blocks", "clusters", "p") if (values := self.by_row(name)) is not None
        }
        return ({"p": self.declared.p} if isinstance(self.declared, BernoulliDesign) else {}) | found

    def rebuilt(self, rows: Array, clustered: bool = False) -> "DesignView":
        """Return a simple design for some of its `rows`. If `clustered`, a row's repeats are one randomized unit."""
        return DesignView(self._like({"clusters": rows if clustered else None} | self._at(rows)), (self, rows))

    def resampled(self, rows: Array, clusters: Array | None) -> Design:
        """Return a simple design, with any sizes that it declares, for `rows` that were drawn into new `clusters`."""
        arguments = self.declared._arguments | self._at(rows) | {"clusters": clusters, "n_units": len(rows)}
        return self._like(arguments)

    def of_units(self, units: Array | None, names: UnitNames) -> "DesignView":
        """Return a simple design of events as one of their units. `units` gives each event's, or -1 to leave it out."""
        arguments = dict(self.declared._arguments)
        if self.tells_rows_apart:
            assert units is not None
            codes, first = np.unique(units, return_index=True)
            first, kept = first[codes >= 0], units >= 0
            for name, values in self._at(np.arange(len(units))).items():
                if np.ndim(values) and (differs := kept & (values != values[first[units]])).any():
                    unit = names.name_unit(int(units[differs.argmax()]), ())
                    raise ValueError(f"The design's `{name}` varies within {unit} (see row {differs.argmax()}).")
            arguments |= self._at(first) | {"n_units": None}
        own_names = None if self.declares_units else (names, None)
        return DesignView(self._like(arguments), own_names)

    def within(self, phases: Array) -> "DesignView":
        """Return a simple design given the arms' sizes in each of the `phases`, which are codes, and in each block."""
        blocks, clusters = phases, self.by_row("clusters")
        for values in filter(lambda values: values is not None, map(self.by_row, ("blocks", "p"))):
            codes, distinct = pd.factorize(values)
            blocks = blocks * len(distinct) + codes
        if clusters is not None and lopsided(phases, pd.factorize(clusters)[0]):
            raise ValueError("A cluster has rows in two `phases`. Give each the one phase in which it was randomized.")
        return DesignView(CompleteDesign(blocks=blocks, clusters=clusters), (self, None))

    def by_entry(self, n_rows: int) -> Array:
        """Return the rows in order of entry, which is their own order unless the design has another."""
        ranks = self.kind._ranks if isinstance(self.kind, ArrivalDesign) else None
        return np.arange(n_rows) if ranks is None else np.argsort(ranks)

    def trusts_order(self, n_rows: int) -> tuple[Array, Array] | None:
        """If the rows' order is taken as that of entry, return the strata that are assigned apart, and the factors."""
        if (
            not isinstance(kind := self.kind, ArrivalDesign)
            or kind.order is not None
            or self.n_rows not in (None, n_rows)
        ):
            return None
        return kind._separate(n_rows), np.empty((n_rows, 0)) if kind._levels is None else kind._levels

    def weighted_by_precision(self) -> "DesignView":
        view = copy.copy(self)
        view.by_precision = True
        return view

    def so_far(self, rows: Array) -> "DesignView":
        """Return the design of the `rows` that had entered by some look. Unless it is simple, they are the first."""
        if isinstance(self.declared, ArrivalDesign):
            return DesignView(self.declared._first(rows))
        return self.rebuilt(rows) if self.is_simple else self

    def first_periods(self, entered: Array) -> "DesignView":
        """Return the design of a switchback's periods so far, given the look at which each `entered`."""
        assert isinstance(self.declared, SwitchbackDesign)
        return DesignView(SwitchbackSoFar.of(self.declared, entered))

    def describe_cell(self, index: Array) -> str:
        """Name a position in `Y`, for an error message."""
        return self.kind._describe_cell(index)

    def name_unit(self, row: int, shape: tuple[int, ...]) -> str:
        """Name the randomized unit of a row of `Y`, which has this `shape`. In a switchback, rows count all cells."""
        if self._origin is not None:
            names, rows = self._origin
            return names.name_unit(row if rows is None else int(rows[row]), shape)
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


class Subset(Design):
    """The law of the selected `rows`, given the observed arms of every cluster that has none of them."""

    design: Design
    A: Array
    rows: Array

    def __init__(self, design: Design, A: Values, rows: Array) -> None:
        self._store(design=design, A=A, rows=np.flatnonzero(rows))
        self._set(_binary=design._binary)

    @property
    def _source(self) -> Design:
        return self.design._source

    def _over(self, n_periods: int) -> Design:
        return Subset(self.design._over(n_periods), self.A, np.isin(np.arange(len(self.A)), self.rows))

    def _plan(self, A: Values | None = None) -> Plan:
        plan = self.design._plan(self.A)
        free = np.bincount(plan.clusters[self.rows], minlength=plan.law.n_units) > 0
        law = plan.law.restrict(plan.observed, free, np.arange(plan.law.n_arms))
        return Plan(law, plan.arms, (np.cumsum(free) - 1)[plan.clusters[self.rows]], plan.observed[free])
