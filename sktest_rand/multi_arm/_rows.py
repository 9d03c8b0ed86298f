"""Test one row of a multi-arm test, redrawing only the arms that it compares."""

from dataclasses import replace

import numpy as np

from .._base import AllArms, ComparedRows, Data
from .._draws import Resampling
from .._inference import ConfidenceInterval, Finding, Question, Result, Uncertainty, compare_means, comparison_of
from .._runtime import Caution, gather
from .._typing import Model
from ._hypotheses import Hypothesis

_NO_LIFT = Caution(
    "no lift",
    "A lift is not defined for an interaction, which has no control mean to divide by, so its row has no effect or "
    "interval, and its p-value is for no interaction on the absolute scale. Use scale='absolute' to estimate its size.",
)


def infer_row(
    hypothesis: Hypothesis,
    arms: AllArms,
    data: Data,
    model: Model,
    fixed_weights: bool,
    question: Question,
    resampling: Resampling,
) -> Finding:
    """Test the difference between the row's two weighted means of arms.

    The effects of arms outside the row do not matter, so its p-value is exact whatever they are.
    """
    chosen = np.flatnonzero(hypothesis.coefficients)
    coefficients = hypothesis.coefficients[chosen] / hypothesis.size
    if len(chosen) == 2:
        control, treated = (arms.labels[arm] for arm in chosen[np.argsort(coefficients)])
        compared = ComparedRows.of(data, treated, control, "omit", resampling)
        compared.warn_of_rows_left_out()
        if data.outcome_alone and fixed_weights:
            compared = compared.with_ties_merged(data.Y.ravel())
        sample = compared.to_sample(data)
    else:
        sample = arms.contrast_rows(data, resampling, hypothesis.coefficients / hypothesis.size, hypothesis.kinds)
    comparison = comparison_of(sample, model, fixed_weights)
    (row,) = compare_means(comparison, [gather(data.Y.ravel(), sample.rows)], question, hypothesis.name)
    unit = 1.0 if question.relative else hypothesis.size  # A caution is put into words before the row is `rescaled`.
    return replace(row, cautions=tuple(one._replace(effect=one.effect and unit * one.effect) for one in row.cautions))


def rescaled(result: Result, unit: float) -> Result:
    """Restate a finished row for a contrast that is `unit` times the difference which was tested."""
    assert result.effect is not None
    own, error, degrees, _ = result.uncertainty
    confint, own = (ends and ConfidenceInterval(unit * ends.low, unit * ends.high) for ends in (result.confint, own))
    result = result.with_estimate(effect=unit * result.effect, confint=confint)
    return replace(result, uncertainty=Uncertainty(own, error and unit * error, degrees, result.uncertainty.test))


def without_lift(result: Result) -> Result:
    return replace(result.with_estimate(effect=None), uncertainty=Uncertainty(), cautions=(_NO_LIFT,))
