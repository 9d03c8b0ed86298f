"""Finish a test of means: allow for rare events and large clusters, and add its arms and cautions."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._statistics import ConfidenceInterval, Events, Question, ScoreTest, Sides, StudentTest, span
from ._cautions import few_clusters, few_events, no_variation
from ._result import AVERAGE, CONSTANT_ONLY, EVENT_RATE, Result


def report_mean(
    result: Result, sides: Sides, question: Question, error: Callable[[], float | None] = lambda: None
) -> Result:
    """Add the arms to the result of a test of means, widen it for events, and note where its evidence is thin.

    `error()` is the standard error of `result.effect`, if the test has one.
    """
    effect, result = result.effect, replace(result, arms=sides.arms)
    if effect is None or np.isnan(effect) or not all(arm.size for arm in sides.arms):
        return result
    kinds = Events.find(sides)
    if kinds and kinds[0].binary and result.guarantee == AVERAGE:
        result = replace(result, guarantee=EVENT_RATE)
    if question.alpha is None and question.null_effect == 0:
        return result  # Only a p-value was asked for, and it is exact.
    for events in kinds:
        result = _within_range(_widen(result, ScoreTest(events, effect, error()), question), events, question)
    caution = few_events(kinds) or no_variation(sides)
    if caution is None and result.guarantee in (AVERAGE, EVENT_RATE) and not question.unbounded(result.confint):
        caution = few_clusters(sides)
    return result if caution is None else replace(result, cautions=(*result.cautions, caution))


def report_shift(result: Result, sides: Sides) -> Result:
    """Add the arms to the result of a statistic that is no mean, and withhold an interval that rests on few events.

    Its interval is for a constant shift, which can make an arm without events look certain. A mean has a score
    interval to fall back on; an unknown statistic has none.
    """
    result = replace(result, guarantee=CONSTANT_ONLY, arms=sides.arms)
    if result.confint is None or few_events(Events.find(sides)) is None:
        return result
    reason = (
        "An arm has so few events that an interval for a constant shift would be far too sure, so there is none. "
        "The p-value for no effect holds. For an interval, use the default statistic."
    )
    return replace(result, confint=None, withheld=reason)


def no_less_than(result: Result, p_value: float) -> Result:
    """Report the larger of the exact p-value and a large-sample one. It is valid wherever either is."""
    return replace(result, p_value=p_value, p_value_error=0.0) if p_value > result.p_value else result


def allow_for_large_clusters(result: Result, test: StudentTest, question: Question) -> Result:
    """Where a few large clusters carry an arm, also keep what a `test` on their degrees of freedom keeps.

    An effect that is peculiar to a large cluster shows in the variance only if that cluster happens to be treated.
    The draws assume a constant effect, and so cannot allow for that.
    """
    if np.isnan(test.estimate) or not test.error:
        return result
    return _widen(no_less_than(result, test.p_value(question.null_effect, question.alternative)), test, question)


def _widen(result: Result, score: ScoreTest | StudentTest, question: Question) -> Result:
    """Keep every effect that the score test does not reject. At 0 a shift is no fiction, so that p-value stands."""
    if question.null_effect:
        result = no_less_than(result, score.p_value(question.null_effect, question.alternative))
    if question.alpha is None:
        return result
    return replace(result, confint=span(result.confint, score.interval(question.alpha, question.alternative)))


def _within_range(result: Result, events: Events, question: Question) -> Result:
    """A rate cannot change by more than the gap between the outcome's two values."""
    if result.confint is None or not events.binary:
        return result
    ends = [
        end if side == question.open_side else float(np.clip(end, -events.size, events.size))
        for side, end in zip((-1, 1), result.confint, strict=True)
    ]
    return replace(result, confint=ConfidenceInterval(*ends))
