"""The rows that one comparison is about, in the form that every family hands to it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._data import Covariates
from ..._draws import Draws
from ..._runtime import compact, gather, lists_all, scatter
from ..._scores import all_copies
from ..._typing import Array
from .._statistics._arm_rows import ArmRows
from .._statistics._unit_sums import copies_of


@dataclass(frozen=True)
class Sample:
    """Rows that the `draws` deal between two sides. Every array but `arm_coefficients` has a value for each row.

    Rows of weight 0 have no outcome. They are here because they count in a ratio of totals.
    """

    draws: Draws
    units: Array  # The randomized unit.
    covariates: Covariates
    rows: Array  # The position in the user's data.
    weights: Array | None = None  # How many rows of the whole experiment it stands for.
    sample_weight: Array | None = None  # The user's. It counts a row as that many rows of its randomized unit.
    numerators: Array | None = None  # Of a ratio over `sample_weight`, if some are over a denominator of 0.
    predictions: Array | None = None  # Of the outcomes, about their mean, from other data. They are subtracted first.
    arm_coefficients: Array | None = None  # With more than two arms, the contrast of their means.
    rows_are_periods: bool = False  # If so, treatment cannot change how many a unit has.
    whole: "Sample | None" = None  # With the rows that were left out, whose units count in a ratio of totals.

    @cached_property
    def has_outcome(self) -> Array | slice:
        """An index of the rows whose weight is not 0."""
        return slice(None) if self.sample_weight is None or self.sample_weight.all() else self.sample_weight > 0

    def take(self, index: Array | slice) -> "Sample":
        if isinstance(index, slice):
            return self
        names = "units", "rows", "weights", "sample_weight", "numerators", "predictions"
        taken = {name: values[index] for name in names if (values := getattr(self, name)) is not None}
        return replace(self, covariates=self.covariates.take(index), whole=self.whole or self, **taken)

    @cached_property
    def treated(self) -> Array:
        """1 for each row on the positive side, and 0 on the other."""
        arms = gather(self.draws.observed, self.units)
        return 1.0 * (arms if self.arm_coefficients is None else self.arm_coefficients[arms] > 0)

    @cached_property
    def weights_could_move(self) -> bool:
        """Whether the units differ in weight in a way that treatment could have brought about."""
        if self.sample_weight is None and (self.rows_are_periods or lists_all(self.units, self.draws.law.n_units)):
            return False
        sizes = gather(scatter(self.sample_weight, self.units, self.draws.law.n_units), self.units)
        return bool(np.ptp(sizes) > 1e-12 * sizes.max())

    def arm_rows(self, outcomes: Array, dose: Array | None = None) -> ArmRows:
        """The rows with an outcome, and their weights in their sides' means.

        What an arm's `numerators` hold over denominators of 0 is shared among its other rows.
        """
        rows, seen = self._arm_rows, self.has_outcome
        if self.numerators is not None and not isinstance(seen, slice):
            stray = np.bincount(self.treated[~seen] == 1, (self._design_weights * self.numerators)[~seen], 2)
            outcomes = outcomes + (stray / rows.totals(rows.weights))[self.treated.astype(np.int64)]
        return replace(rows, outcomes=outcomes[seen], dose=None if dose is None else dose[seen])

    @property
    def _design_weights(self) -> Array:
        """How many rows each stands for in its arm's mean, up to a factor for each arm."""
        chances, copies = self.draws.classes.chances, copies_of(self.draws, self.units)
        weights = copies if self.weights is None else all_copies(self.weights, copies)
        if len(chances) > 1:
            weights = weights / chances.ravel()[gather(self.draws.cells, self.units)]
        return np.broadcast_to(weights, self.units.shape)

    @cached_property
    def _arm_rows(self) -> ArmRows:
        """All of `arm_rows` that does not depend on the outcomes."""
        weights, given, seen = self._design_weights, self.sample_weight, self.has_outcome
        if given is not None:
            weights = given if isinstance(compact(weights), float) and self.numerators is None else weights * given
        if self.arm_coefficients is not None:
            arms = gather(self.draws.observed, self.units)
            weights = np.abs(self.arm_coefficients)[arms] * weights / np.bincount(arms, weights)[arms]
        treated, copies = self.treated[seen] == 1, copies_of(self.draws, self.units)
        return ArmRows(
            weights[seen],
            treated,
            weights[seen],
            self.units[seen],
            None if given is None else given[seen],
            None,
            copies,
        )
