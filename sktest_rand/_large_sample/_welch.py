"""Welch's analysis of variance ("On the comparison of several mean values: an alternative approach")."""

from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc

from .._statistics import Question
from .._typing import Array
from ._influence import UnitWeights
from ._variance import RobustVariance


class WelchTest(NamedTuple):
    """The large-sample test that several arms have equal averages. It has no single effect, and so no interval."""

    omnibus_p_value: float
    degrees: float
    error: None = None

    @classmethod
    def of(cls, wald: float, values: Array, units: UnitWeights) -> "WelchTest | None":
        """Refer the `wald` statistic to F. `values` are the units' influences on their arms' means."""
        k = units.law.n_arms
        arms = [
            RobustVariance(units._replace(coefficients=units.coefficients * (units.observed == arm)))
            for arm in range(k)
        ]
        if not all(arm.exists for arm in arms):
            return None
        variances, degrees = np.array([(arm(values), arm.degrees) for arm in arms]).T
        precisions = 1 / np.maximum(variances / (variances.max() or 1.0), 1e-12)
        doubt = ((1 - precisions / precisions.sum()) ** 2 / degrees).sum() / (k**2 - 1)
        denominator = float(1 / (3 * doubt))
        return cls(float(fdtrc(k - 1, denominator, wald / (k - 1) / (1 + 2 * (k - 2) * doubt))), denominator)

    def p_value(self, effect: float, alternative: str) -> float:
        return self.omnibus_p_value

    def interval(self, question: Question) -> None:
        return None
