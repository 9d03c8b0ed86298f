"""Welch's analysis of variance ("On the comparison of several mean values: an alternative approach")."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc

from .._statistics import Question
from ._influence import Influence, Terms
from ._student import StudentTest
from ._variance import UnitWeights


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
