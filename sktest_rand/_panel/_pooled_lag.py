"""The average effect at one lag, over every cohort that has controls."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from .._runtime import rounding_noise
from .._statistics import CohortVariance, Sides, StudentTest, satterthwaite
from ._lag_comparison import LagComparison
from ._panel import Panel


class PooledLag:
    """The cohorts' estimates, each against all units not yet treated, weighted by their rows' total weight.

    A unit can serve in several comparisons. What it adds to the estimate's error is summed over them, and the variance
    is `CohortVariance` of those sums. The large-sample test refers the estimate to Student's t, with the degrees of
    freedom that the units' weights give.
    """

    def __init__(self, panel: Panel, comparisons: Sequence[LagComparison]) -> None:
        self.parts = [item for item in comparisons if np.isfinite(item.estimate)]
        self.sizes = np.array([item.comparison.treated.sum() for item in self.parts], np.int64)
        weights = np.array(
            [np.sum(item.comparison.treated * (1 if item.weights is None else item.weights)) for item in self.parts]
        )
        self.shares = weights / (weights.sum() or 1)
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
        self._degrees = satterthwaite(leverages)

    @property
    def test(self) -> StudentTest:
        return StudentTest(self.effect, self.error, self._degrees)

    @cached_property
    def sides(self) -> Sides:
        parts = []
        for item, share in zip(self.parts, self.shares, strict=True):
            own = item.comparison.sides(item.outcomes)
            parts.append(replace(own, weights=share * own.shares, units=np.flatnonzero(item.free)[own.units]))
        return Sides.join(parts)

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
