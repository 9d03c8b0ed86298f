"""The average effect at one lag, over every cohort that has controls."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import stdtr, stdtrit

from .._engine import ConfidenceInterval, from_tails, rounding_noise, signs, tail_level
from .._statistics import CohortVariance, Sides
from ._comparisons import LagComparison
from ._panel import Panel


class PooledLag:
    """The cohorts' estimates, each against all units not yet treated, weighted by their numbers of rows.

    A unit can serve in several comparisons. What it adds to the estimate's error is summed over them, and the variance
    is `CohortVariance` of those sums. The large-sample test refers the estimate to Student's t, with one degree of
    freedom fewer than the effective number of units in that variance.
    """

    def __init__(self, panel: Panel, comparisons: Sequence[LagComparison]) -> None:
        self.parts = [item for item in comparisons if np.isfinite(item.estimate)]
        self.sizes = np.array([item.comparison.treated.sum() for item in self.parts], np.int64)
        self.shares = self.sizes / max(self.sizes.sum(), 1)
        self.effect, self.error, self._degrees = np.nan, np.inf, 1.0
        if not self.parts:
            return
        self.effect = float(self.shares @ [item.estimate for item in self.parts])
        scores, leverages = np.zeros((2, panel.law.n_units))
        for item, share in zip(self.parts, self.shares, strict=True):
            contrast = item.comparison.contrast
            scores[item.free] += share * item.comparison.influence(item.outcomes, self.effect)
            leverages[item.free] += (share * contrast.coefficients * contrast.sizes) ** 2
        variance = CohortVariance(panel.law, panel.observed).observed(scores)
        self.error = max(float(np.sqrt(variance)), rounding_noise(self.sides.outcomes), 1e-300)
        self._degrees = max(leverages.sum() ** 2 / (leverages @ leverages) - 1, 1.0)

    @property
    def sides(self) -> Sides:
        parts = []
        for item, share in zip(self.parts, self.shares, strict=True):
            own = item.comparison.contrast.sides(item.outcomes)
            parts.append(Sides(own.outcomes, own.treated, share * own.shares, np.flatnonzero(item.free)[own.units]))
        return Sides.join(parts)

    def p_value(self, effect: float, alternative: str) -> float:
        t = np.clip((self.effect - effect) / self.error, -1e100, 1e100) if self.parts else 0.0
        return from_tails([float(stdtr(self._degrees, -sign * t)) for sign in signs(alternative)])

    def interval(self, alpha: float, alternative: str) -> ConfidenceInterval:
        reach = -stdtrit(self._degrees, tail_level(alpha, alternative)) * self.error
        low, high = (self.effect - sign * (reach if sign in signs(alternative) else np.inf) for sign in (1, -1))
        return ConfidenceInterval(float(low), float(high))

    def table(self) -> pd.DataFrame:
        """The fitted attribute `cohorts_`."""
        columns = {
            "start": [item.pairing.start for item in self.parts],
            "n_treated": self.sizes,
            "n_control": [len(item.outcomes) for item in self.parts] - self.sizes,
            "estimate": [item.estimate for item in self.parts],
            "share": self.shares,
        }
        return pd.DataFrame(columns)
