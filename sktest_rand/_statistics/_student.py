"""The large-sample test of an estimate with a standard error."""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtr, stdtrit

from .._engine import from_tails, signs, tail_level
from .._typing import Array
from ._intervals import ConfidenceInterval


class StudentTest(NamedTuple):
    """Refers (estimate - effect) / error to Student's t."""

    estimate: float
    error: float
    degrees: float

    def p_value(self, effect: float, alternative: str) -> float:
        t = np.clip((self.estimate - effect) / max(self.error, 1e-150), -1e100, 1e100)
        return from_tails([float(stdtr(self.degrees, -sign * t)) for sign in signs(alternative)])

    def interval(self, alpha: float, alternative: str) -> ConfidenceInterval:
        reach = -stdtrit(self.degrees, tail_level(alpha, alternative)) * self.error
        low, high = (self.estimate - sign * (reach if sign in signs(alternative) else np.inf) for sign in (1, -1))
        return ConfidenceInterval(float(low), float(high))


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
