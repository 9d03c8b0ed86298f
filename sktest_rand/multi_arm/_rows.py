"""Test one row of a multi-arm test, redrawing only the arms that it compares."""

from dataclasses import replace

import numpy as np

from .._condition import AllArms, ComparedRows, Data
from .._engine import Resampling
from .._report import Caution, Result, allow_for_a_small_arm, report_comparison
from .._statistics import ConfidenceInterval, Question
from .._typing import Model
from ._hypotheses import Hypothesis

_NO_LIFT = Caution(
    "no lift",
    "An interaction has no control mean to be a share of, so its row has no effect or interval, and its p-value is for "
    "no interaction on the absolute scale. Use scale='absolute' for its size.",
)


def infer_row(
    hypothesis: Hypothesis, arms: AllArms, data: Data, model: Model, question: Question, resampling: Resampling
) -> Result:
    """The effects of arms outside the row do not matter, so its p-value is exact whatever they are."""
    if question.relative and not hypothesis.has_lift:
        absolute = question._replace(null_effect=0.0, alpha=None, relative=False)
        return replace(
            infer_row(hypothesis, arms, data, model, absolute, resampling), effect=None, cautions=(_NO_LIFT,)
        )
    # Any contrast is `size` times the difference between two weighted means of arms, and is tested as that.
    chosen, size = np.flatnonzero(hypothesis.coefficients), hypothesis.coefficients.clip(min=0).sum()
    coefficients = hypothesis.coefficients[chosen] / size
    if len(chosen) == 2:
        control, treated = (arms.labels[arm] for arm in chosen[np.argsort(coefficients)])
        compared = ComparedRows.of(data, treated, control, "omit", resampling)
        compared.warn_of_rows_left_out()
        comparison, rows = compared.comparison(data, model), compared.rows
    else:
        kinds = 0 * chosen if hypothesis.kinds is None else hypothesis.kinds[chosen]
        redrawn = arms.redraw(data, resampling, chosen, kinds)
        comparison, rows = redrawn.comparison(data, model, coefficients), redrawn.rows
    unit, outcomes = 1.0 if question.relative else float(size), data.Y.ravel()[rows]
    question = question._replace(null_effect=question.null_effect / unit)
    inference = comparison.test_means([outcomes], question)[0]
    estimand = comparison.estimand("all rows with an outcome")
    result = Result.of(inference, hypothesis.name, None, estimand=estimand, details={"n_units": len(outcomes)})
    result = allow_for_a_small_arm(comparison, result, outcomes, question)
    result = report_comparison(comparison, result, outcomes, question)
    assert result.effect is not None
    confint = result.confint and ConfidenceInterval(unit * result.confint.low, unit * result.confint.high)
    return replace(result, effect=unit * result.effect, confint=confint)
