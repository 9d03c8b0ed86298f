"""Report a test of means in one two-arm comparison."""

from dataclasses import replace
from functools import cache

import numpy as np

from .._learning import centre
from .._statistics import ArmSpreads, Comparison, Question, chance_of_sum
from .._typing import Array
from ._cautions import UNDECLARED, constant_fits_badly, with_misfit
from ._means import allow_for_few_degrees, report_mean
from ._mix import mix_shifts_in, with_shifted_mix
from ._result import AVERAGE, CONSTANT_ONLY, Result
from ._slopes import slopes_mislead, with_differing_slopes

_SUGGESTIVE = 0.05
_NO_VARIANCE = "Randomize more than one unit to each arm."


def guarantee_of(comparison: Comparison) -> str:
    """A design that is only sampled or listed does not say which rows move together, as a variance must know."""
    holds = comparison.contrast.studentized and not comparison.draws.law.slow and not comparison.adjust.saturated
    return AVERAGE if holds else CONSTANT_ONLY


def report_comparison(
    comparison: Comparison, result: Result, outcomes: Array, question: Question, remedy: str = _NO_VARIANCE
) -> Result:
    """Complete the result of a test of means. `remedy` names the statistic that holds for the average effect."""
    effect, result = result.effect, replace(result, guarantee=guarantee_of(comparison))
    assert effect is not None
    comparison, question = comparison.on_scale(outcomes, question), question.about(outcomes)
    sides = comparison.sides(outcomes)
    student = cache(lambda: comparison.student(outcomes, effect, sides.uneven_degrees or np.inf))
    if not np.isfinite(effect):
        return report_mean(result, sides, question)
    if result.guarantee == CONSTANT_ONLY:
        if _misleads(comparison, outcomes, effect):
            remedy = UNDECLARED if comparison.draws.law.slow else remedy
            result = with_misfit(result, "Use fewer covariates." if comparison.adjust.saturated else remedy)
    # Within blocks the residuals cannot show which arm is the noisier, so there the allowance is always made.
    elif sides.uneven_degrees and (comparison.contrast.evened or _spreads_differ(comparison, outcomes, effect)):
        result = allow_for_few_degrees(result, student(), question)
    result = report_mean(result, sides, question, lambda: None if (test := student()) is None else test.error)
    for_the_average = question.alpha is not None and result.guarantee != CONSTANT_ONLY
    if for_the_average and slopes_mislead(comparison, outcomes, effect):
        result = with_differing_slopes(result)
    return with_shifted_mix(result) if mix_shifts_in(comparison, outcomes, effect) else result


def allow_for_a_small_arm(comparison: Comparison, result: Result, outcomes: Array, question: Question) -> Result:
    """Also keep what Welch's t keeps. An adjustment looks far into the tails, where the draws alone fall short."""
    effect, contrast = result.effect, comparison.contrast
    if effect is None or not np.isfinite(effect) or guarantee_of(comparison) != AVERAGE:
        return result
    if not ArmSpreads.has_small_arm(contrast):
        return result
    comparison, question = comparison.on_scale(outcomes, question), question.about(outcomes)
    spreads = ArmSpreads.of(contrast, comparison.residuals(outcomes, effect)[0])
    if not spreads.unequal:
        return result
    return allow_for_few_degrees(result, comparison.student(outcomes, effect, spreads.contrast_degrees), question)


def _spreads_differ(comparison: Comparison, outcomes: Array, effect: float) -> bool:
    """Whether clusters vary more in one arm than in the other, which a constant effect would not bring about."""
    contrast, draws = comparison.contrast, comparison.draws
    totals = contrast.totals(centre(outcomes - effect * comparison.dose, None, comparison.sample_weight))
    spreads = np.abs(totals) / np.sqrt(np.maximum(contrast.sizes, 1))
    scores = (contrast.signed_weights > 0) * spreads[:, None]
    return any(
        chance_of_sum(sign * scores, draws.probabilities, draws.law, draws.observed) < _SUGGESTIVE for sign in (1, -1)
    )


def _misleads(comparison: Comparison, outcomes: Array, effect: float) -> bool:
    """Judge with a linear model in place of a learner, which would cost two more fits."""
    linear = comparison if comparison.adjust.linear else comparison.variant(comparison.contrast.studentized)
    average = None if comparison.unbiased else comparison.variant(studentize=True).unit_scores(outcomes, effect)
    return constant_fits_badly(linear.unit_scores(outcomes, effect), average, comparison.draws)
