"""The average effect at one lag, over every cohort that has controls."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from .._runtime import rounding_noise
from .._statistics import CohortVariance, Comparison, Sides, StudentTest, satterthwaite
from .._typing import Array
from ._lag_comparison import LagComparison
from ._panel import Panel


class PooledLag:
    """The cohorts' estimates, each against all units not yet treated, weighted by their rows' total weight.

    A unit can serve in several comparisons. What it adds to the estimate's error is summed over them, and the variance
    is `CohortVariance` of those sums. The large-sample test refers the estimate to Student's t, with the degrees of
    freedom that the units' weights give. A lift is the pooled effect over the pooled untreated outcome.
    """

    def __init__(self, panel: Panel, comparisons: Sequence[LagComparison]) -> None:
        self.parts = [item for item in comparisons if _has_difference(item)]
        self.sizes = np.array([item.comparison.treated.sum() for item in self.parts], np.int64)
        weights = np.array(
            [np.sum(item.comparison.treated * (1 if item.weights is None else item.weights)) for item in self.parts]
        )
        self.shares = weights / (weights.sum() or 1)
        self.test = StudentTest(np.nan, np.inf, 1.0)
        if self.parts:
            self.test = self._test(panel)
        self.effect, self.error = self.test.estimate, self.test.error

    def _test(self, panel: Panel) -> StudentTest:
        effect, baseline = self._lift() if panel.relative else (self._difference(), 1.0)
        if np.isnan(effect):
            return self.test
        errors, slopes, leverages = np.zeros((3, panel.law.n_units))
        for item, share in zip(self.parts, self.shares, strict=True):
            comparison, contrast = item.comparison, item.comparison.contrast
            errors[item.free] += share * comparison.influence(comparison.residuals(item.outcomes, effect)[0])
            leverages[item.free] += (share * contrast.coefficients * contrast.sizes) ** 2
            if panel.relative:
                slopes[item.free] += share * comparison.influence(comparison.dose_residuals)
        variance, degrees = CohortVariance(panel.law, panel.observed).observed, satterthwaite(leverages)
        test = StudentTest.of(effect, degrees, variance, errors / baseline, slopes / baseline)
        return test._replace(error=float(max(test.error, rounding_noise(self.sides.outcomes) / abs(baseline), 1e-300)))

    def _difference(self) -> float:
        return float(self.shares @ [item.estimate for item in self.parts])

    def _lift(self) -> tuple[float, float]:
        """Return the average effect over the average untreated outcome, and the latter. A learner needs two steps."""
        baseline, lift = self._average(lambda comparison, _: comparison.slope), 0.0
        if abs(baseline) <= 1e-12 * np.abs(self.sides.outcomes).max():
            return np.nan, 0.0
        for _ in range(2):
            lift += self._average(lambda comparison, Y, at=lift: comparison.residuals(Y, at)[0]) / baseline  # type: ignore[misc]
        return lift, baseline

    def _average(self, values: Callable[[Comparison, Array], Array]) -> float:
        """Pool the arms' differences in `values(comparison, outcomes)`."""
        parts = [(item.comparison, values(item.comparison, item.outcomes)) for item in self.parts]
        return float(
            self.shares @ [comparison.contrast.observed(found) / comparison.kept for comparison, found in parts]
        )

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


def _has_difference(item: LagComparison) -> bool:
    """A cohort whose controls are all 0 has no lift of its own, but still adds to the average effect."""
    if item.empty or item.comparison.is_difference:
        return bool(np.isfinite(item.estimate))
    return item.comparison.kept > 1e-9
