"""The large-sample tests of estimates with standard errors: Student's, and Welch's for several arms.

See Welch, "On the comparison of several mean values: an alternative approach".
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc, stdtr, stdtrit

from ..._draws import from_tails, signs, tail_level
from .._statistics._intervals import ConfidenceInterval
from .._statistics._inversion import Question
from ._influence import Influence, Terms
from ._variance import RobustVariance, UnitWeights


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
    def of(cls, influence: Influence | None) -> "StudentTest | None":
        """Return the test, or None if there is no estimate or the design leaves no variance for one."""
        if influence is None or not (variance := RobustVariance(influence.weights)).exists:
            return None
        square, covariance, growth = influence.covariances(variance)
        return cls(influence.estimate, float(np.sqrt(square)), variance.degrees, covariance, growth)

    def variance_at(self, effect: float) -> float:
        gap = self.estimate - effect
        return max(self.error**2 + gap * (2 * self.covariance + gap * self.growth), 0.0)

    def p_value(self, effect: float, alternative: str) -> float:
        t = np.clip((self.estimate - effect) / np.sqrt(max(self.variance_at(effect), 1e-300)), -1e100, 1e100)
        return from_tails([float(stdtr(self.degrees, -sign * t)) for sign in signs(alternative)])

    def interval(self, question: Question) -> ConfidenceInterval:
        """Solve t**2 = critical**2 for the gap. A denominator that may be 0 leaves what is outside the roots."""
        assert question.alpha is not None
        critical = -stdtrit(self.degrees, tail_level(question.alpha, question.alternative))
        quadratic, linear = 1 - critical**2 * self.growth, critical * self.covariance
        root = np.sqrt(max(linear**2 + quadratic * self.error**2, 0.0))
        low, high = (self.estimate - critical * (linear + sign * root) / (quadratic or -1e-300) for sign in (1, -1))
        if quadratic <= 0:
            low, high = low if high < question.least <= low <= self.estimate and root else -np.inf, np.inf
        return ConfidenceInterval(
            -np.inf if question.open_side < 0 else float(low), np.inf if question.open_side > 0 else float(high)
        )


class WelchTest(NamedTuple):
    """The large-sample test that several arms have equal averages. It has no single effect, and so no interval."""

    omnibus_p_value: float
    degrees: float
    error: None = None

    @classmethod
    def of(cls, wald: float, errors: Terms, units: UnitWeights) -> "WelchTest | None":
        """Refer the `wald` statistic to F. `errors` are the units' influences on their arms' means."""
        k = units.n_arms
        each = (replace(units, coefficients=units.coefficients * (units.arms == arm)) for arm in range(k))
        arms = [test for own in each if (test := StudentTest.of(Influence.of(0.0, errors, own))) is not None]
        if len(arms) < k:
            return None
        variances, degrees = np.array([(arm.error**2, arm.degrees) for arm in arms]).T
        precisions = 1 / np.maximum(variances / (variances.max() or 1.0), 1e-12)
        doubt = ((1 - precisions / precisions.sum()) ** 2 / degrees).sum() / (k**2 - 1)
        denominator = float(1 / (3 * doubt))
        return cls(float(fdtrc(k - 1, denominator, wald / (k - 1) / (1 + 2 * (k - 2) * doubt))), denominator)

    def p_value(self, effect: float, alternative: str) -> float:
        return self.omnibus_p_value

    def interval(self, question: Question) -> None:
        return None


def variance_reduction(adjusted: Influence | None, plain: Influence | None) -> float | None:
    """One less the ratio of two estimates' variances."""
    first, second = StudentTest.of(adjusted), StudentTest.of(plain)
    return None if first is None or second is None or not second.error else 1 - (first.error / second.error) ** 2
