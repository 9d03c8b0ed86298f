"""Which periods a switchback test is about, and which labels it redraws."""

from dataclasses import dataclass

import numpy as np

from .._base import PERIOD_GAP_REMEDY, check_gaps
from .._draws import Draws, Law, Look, Resampling
from .._typing import Array
from ..exceptions import NoComparisonError


@dataclass(frozen=True)
class Focus:
    """A law over labels, and for each period (markets, periods) the label that it is compared by.

    `eligible` marks the periods that the design makes focal, and `focal` those of them that have an outcome.
    """

    law: Law
    observed: Array
    units: Array
    eligible: Array
    focal: Array
    absent: Array  # Outcomes that are missing, as opposed to having no weight.
    entered: Array | None = None  # In a sequential test, the look at which each label joined the law.

    @classmethod
    def of(cls, law: Law, observed: Array, units: Array, candidates: Array, outcomes: Array, absent: Array) -> "Focus":
        """Keep the `candidates` whose label could have gone either way."""
        eligible, units = np.broadcast_to(candidates, outcomes.shape), np.broadcast_to(units, outcomes.shape)
        if eligible.any():
            p = law.probabilities[:, 1]
            eligible = eligible & ((p > 0) & (p < 1))[units]
        return cls(law, observed, units, eligible, eligible & ~np.isnan(outcomes), absent)

    @property
    def counted(self) -> Array:
        """The focal periods, and those that would be but for a weight of 0."""
        return self.eligible & ~self.absent

    def draws(self, resampling: Resampling) -> Draws:
        if not isinstance(resampling, Look) or self.entered is None:
            return Draws(self.law, self.observed, resampling)
        return resampling.stages.draws(self.law, self.observed, np.arange(self.law.n_units), self.entered, resampling)

    def has_comparison(self) -> bool:
        """Whether the coins gave both arms. If only gaps leave one, the data are refused; uneven gaps are warned of.

        One look of a sequential test goes ahead with a single arm, for the reason that `Look` gives.
        """
        if not self.focal.any():
            return False
        if self.entered is None and np.ptp(self.observed[self.units[self.focal]]) == 0:
            if np.ptp(self.observed[self.units[self.eligible]]) == 0:
                return False
            raise NoComparisonError(
                "Only one arm has any outcomes in the focal periods, so there is nothing to compare."
            )
        absent, law = self.absent[self.eligible], self.law
        check_gaps(absent, self.units[self.eligible], law, law.probabilities, self.observed, PERIOD_GAP_REMEDY)
        return True
