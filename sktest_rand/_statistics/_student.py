"""The large-sample test of an estimate with a standard error."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import stdtr, stdtrit

from .._engine import from_tails, signs, tail_level
from .._typing import Array
from ._inference import Question
from ._intervals import ConfidenceInterval


class StudentTest(NamedTuple):
    """Refers (estimate - effect) / error to Student's t.

    The error of a ratio moves with the gap g = estimate - effect (Fieller, "Some problems in interval estimation").
    Its square is then error**2 + 2 g covariance + g**2 growth, where `growth` is the denominator's relative variance.
    """

    estimate: float
    error: float
    degrees: float
    covariance: float = 0.0
    growth: float = 0.0

    @classmethod
    def of(
        cls, estimate: float, degrees: float, variance: Callable[[Array], float], errors: Array, slopes: Array | None
    ) -> "StudentTest":
        """`variance` is a quadratic form in `errors`, which at a gap g are `errors + g * slopes`."""
        square = variance(errors)
        if slopes is None or not (growth := variance(slopes)):
            return cls(estimate, np.sqrt(square), degrees)
        gap = np.sqrt(square / growth) or 1.0
        covariance = (variance(errors + gap * slopes) - variance(errors - gap * slopes)) / (4 * gap)
        return cls(estimate, np.sqrt(square), degrees, covariance, growth)

    def p_value(self, effect: float, alternative: str) -> float:
        gap = self.estimate - effect
        variance = self.error**2 + gap * (2 * self.covariance + gap * self.growth)
        t = np.clip(gap / np.sqrt(max(variance, 1e-300)), -1e100, 1e100)
        return from_tails([float(stdtr(self.degrees, -sign * t)) for sign in signs(alternative)])

    def interval(self, question: Question) -> ConfidenceInterval:
        """Solve t**2 = critical**2 for the gap. A denominator that may be 0 leaves what is outside the roots."""
        assert question.alpha is not None
        critical = -stdtrit(self.degrees, tail_level(question.alpha, question.alternative))
        firmness, lean = 1 - critical**2 * self.growth, critical * self.covariance
        root = np.sqrt(max(lean**2 + firmness * self.error**2, 0.0))
        low, high = (self.estimate - critical * (lean + sign * root) / (firmness or -1e-300) for sign in (1, -1))
        if firmness <= 0:
            low, high = low if high < question.least <= low <= self.estimate and root else -np.inf, np.inf
        return ConfidenceInterval(
            -np.inf if question.open_side < 0 else float(low), np.inf if question.open_side > 0 else float(high)
        )


class LogRatioTest:
    """The normal test of log(1 + lift), given the lift's standard error."""

    def __init__(self, lift: float, error: float) -> None:
        self._logs = StudentTest(np.log1p(lift), error / (1 + lift), np.inf)

    def p_value(self, effect: float, alternative: str) -> float:
        return self._logs.p_value(np.log(max(1 + effect, 1e-300)), alternative)

    def interval(self, question: Question) -> ConfidenceInterval:
        return ConfidenceInterval(*np.expm1(self._logs.interval(question)).tolist())


def satterthwaite(variances: Array) -> float:
    """Satterthwaite's (sum v)**2 / (sum v**2) for a sum of squares with expectations v.

    One is taken off for the estimate itself, but at least one is left.
    """
    return max(float(variances.sum() ** 2 / (variances @ variances)) - 1, 1.0)


def uneven_degrees(sizes: Array) -> float | None:
    """`satterthwaite` with v = size**2, as when effects vary by cluster; None if it is at least half their number."""
    if not sizes.any():
        return None
    degrees = satterthwaite(sizes.astype(float) ** 2)
    return degrees if degrees + 1 < np.count_nonzero(sizes) / 2 else None
