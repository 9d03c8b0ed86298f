"""Test a ratio of totals, such as clicks per view, whose denominator treatment may also change."""

from dataclasses import replace

import numpy as np

from .._inputs import NoComparisonError
from .._report import AVERAGE, Result, allow_for_few_degrees, guarantee_of, report_mean
from .._statistics import Comparison, Question, Sides, lift_dose
from .._typing import Array


def infer_ratio(comparison: Comparison, numerators: Array, denominators: Array, question: Question) -> Result:
    """Compare the arms in each row's numerator less its denominator times the overall ratio, as the delta method does.

    Under the null, that is fixed once the effect is taken from the numerators, and is linear in the effect. Covariates
    and blocks then predict these totals, so a shift of the denominators between kinds of row stays in the effect. It
    would not if they predicted the rows' ratios, as they do with `sample_weight`.
    """

    def linearized(amounts: Array) -> Array:
        return amounts - denominators * (amounts.sum() / denominators.sum())

    sides = _sides(comparison.sides(numerators), denominators)
    dose = lift_dose(numerators, comparison.treated) if question.relative else comparison.treated * denominators
    comparison, totals, question = (
        comparison.dosed(linearized(dose)),
        linearized(numerators),
        question.about(numerators),
    )
    inference = comparison.test_means([totals], question)[0]
    result, student = Result.of(inference, "", None, guarantee=guarantee_of(comparison)), None
    if inference.effect is not None and np.isfinite(inference.effect):
        student = comparison.student(totals, inference.effect, sides.uneven_degrees or np.inf)
    if sides.uneven_degrees and result.guarantee == AVERAGE:
        result = allow_for_few_degrees(result, student, question)
    return report_mean(result, sides, question, lambda: None if student is None else student.error)


def _sides(numerators: Sides, denominators: Array) -> Sides:
    """The rows' own ratios. What an arm has over denominators of 0 is shared among its other rows."""
    rows, arms = denominators > 0, numerators.treated.astype(np.int64)
    if not (sizes := numerators.means(denominators)).all():
        raise NoComparisonError("The denominator is 0 in every row of one of the two arms, so it has no ratio.")
    shared = numerators.means(numerators.outcomes * ~rows) / sizes
    return replace(
        numerators,
        outcomes=numerators.outcomes[rows] / denominators[rows] + shared[arms[rows]],
        treated=numerators.treated[rows],
        weights=(numerators.weights * denominators)[rows],
        units=numerators.units[rows],
        sample_weight=denominators[rows],
    )
