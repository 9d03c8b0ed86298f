"""Put a result into words: the row of `summary()`, and why an interval is missing or infinite."""

from typing import Any

import numpy as np

from .._draws import ABSOLUTE, tail_level
from .._inference import Question, Result
from .._runtime import Caution

UNSETTLED = (
    "The p-value is significant although the confidence interval contains 0. There is evidence that treatment changed "
    "some outcomes, but the sign of the average effect is uncertain."
)


def summary_row(result: Result, question: Question) -> dict[str, Any]:
    (low, high), (_, error, degrees, _) = result.confint or (np.nan, np.nan), result.uncertainty
    control, treated = [arm[:2] for arm in result.estimate.arms] if result.estimate.arms else [(np.nan, np.nan)] * 2
    alpha = None if result.confint is None else question.alpha
    row = {
        "null": result.hypothesis,
        "alternative": "two-sided, by absolute value" if question.alternative == ABSOLUTE else question.alternative,
        "statistic": result.significance.statistic,
        "p_value": result.p_value,
        "effect": np.nan if result.effect is None else result.effect,
        "low": low,
        "high": high,
        "confidence_level": np.nan if alpha is None else round(1 - alpha, 12),
        "exact": result.significance.exact,
        "guarantee": result.guarantee.value + result.proviso,
    }
    added = {
        "estimand": result.estimate.estimand,
        "n_treated": treated[0],
        "n_control": control[0],
        "mean_treated": treated[1],
        "mean_control": control[1],
        "monte_carlo_error": result.significance.error,
        "draws": _describe_draws(result),
        "cautions": " ".join(caution.message for caution in result.cautions),
        "standard_error": np.nan if error is None else error,
        "degrees_of_freedom": np.nan if degrees is None else degrees,
        "average_p_value": result.average_p_value,
        "note": UNSETTLED * is_unsettled(result, question),
    }
    return row | result.details | added | result.model_details


def is_unsettled(result: Result, question: Question) -> bool:
    """Whether the test rejects no effect at all, but the interval holds an average effect of 0."""
    if question.alpha is None or question.null_effect or result.confint is None:
        return False
    return bool(
        result.p_value <= tail_level(question.alpha, "greater") and result.confint.low < 0 < result.confint.high
    )


def _describe_draws(result: Result) -> str:
    if result.from_large_sample:
        return "none: p is from the large-sample test, because it exceeds the randomization p-value"
    if result.significance.exact and result.p_value < 1e-290:
        return "all assignments; p is too small to compute, and may be smaller than the value shown"
    if result.significance.exact:
        return "all assignments" + "; p is the smallest attainable under this design" * result.significance.at_floor
    if result.significance.at_floor:
        return "sampled; p is the smallest attainable with this `n_resamples`, and the exact p-value may be smaller"
    return "sampled"


def all_cautions(result: Result, question: Question) -> tuple[Caution, ...]:
    """The cautions of a finished result, after any that its interval calls for."""
    problem = _interval_problem(result, question)
    return (Caution("interval", problem), *result.cautions) if problem else result.cautions


def _interval_problem(result: Result, question: Question) -> str | None:
    """Say why an interval that was asked for is empty or infinite, unless the test has done so."""
    if question.alpha is None or result.effect is None or result.estimate.explained:
        return None
    name = f"{100 * (1 - question.alpha):g}% interval"
    if result.confint is None:
        return f"The {name} is empty, so `confint_` is None: the test rejects every constant effect it tried."
    if not question.unbounded(result.confint):
        return None
    if np.isnan(result.effect):
        return (
            f"The {name} is infinite and `effect_` is NaN: the treatment is collinear with the covariates or blocks, "
            "or one arm has no outcomes."
        )
    if (own := result.uncertainty.randomization_confint) is not None and not question.unbounded(own):
        return (
            f"The {name} is infinite: the estimate depends on too few units for the large-sample test to bound the "
            "average effect. `randomization_confint_` is valid if the effect is constant."
        )
    return (
        f"The {name} is infinite: with these data the design cannot reach that confidence level, because "
        "even an extreme effect is not rejected. Lower `confidence_level`, "
        + ("or randomize more units." if result.significance.exact else "raise `n_resamples`, or randomize more units.")
    )
