"""Finish a test of means: allow for rare events and large clusters, and add its arms and cautions."""

from collections.abc import Callable
from dataclasses import replace
from typing import Protocol

import numpy as np

from .._statistics import (
    ConfidenceInterval,
    Events,
    LiftScoreTest,
    LogRatioTest,
    Question,
    ScoreTest,
    Sides,
    StudentTest,
    lift_dose,
    span,
)
from ._cautions import few_clusters, few_events, no_variation
from ._ratios import check_direction, explain_ratio, over_zero
from ._result import AVERAGE, CONSTANT_ONLY, EVENT_RATE, Result

_MANY_UNITS = 100


class LargeSampleTest(Protocol):
    def p_value(self, effect: float, alternative: str) -> float: ...

    def interval(self, question: Question) -> ConfidenceInterval | None: ...


def report_mean(
    result: Result, sides: Sides, question: Question, error: Callable[[], float | None] = lambda: None
) -> Result:
    """Add the arms to the result of a test of means, widen it for events, and note where its evidence is thin.

    `error()` is the standard error of `result.effect`, if the test has one.
    """
    result = replace(result, arms=sides.arms)
    if result.effect is None or not all(arm.size for arm in sides.arms):
        return result
    if question.relative:
        sides = replace(sides, dose=lift_dose(sides.outcomes, sides.treated))
    if sides.dose is None:
        return _allow_for_events(result, sides, question, error)
    question = question.about(sides.outcomes)
    check_direction(sides, question)
    return explain_ratio(_allow_for_events(over_zero(result, sides, question), sides, question, error), sides, question)


def _allow_for_events(result: Result, sides: Sides, question: Question, error: Callable[[], float | None]) -> Result:
    effect, score_test = result.effect, LiftScoreTest if question.relative else ScoreTest
    if effect is None or np.isnan(effect):
        return result
    kinds = Events.find(sides)
    if kinds and kinds[0].binary and result.guarantee == AVERAGE:
        result = replace(result, guarantee=EVENT_RATE)
    if question.alpha is None and question.null_effect == 0:
        return result  # Only a p-value was asked for, and it is exact.
    risk_ratio = question.relative and result.guarantee == EVENT_RATE and -1 < effect < np.inf
    if risk_ratio and _suits_normal_test(kinds, sides) and (found := error()):
        result = also_keep(_exact_at_zero_only(result, question), LogRatioTest(effect, found), question, at_zero=False)
    for events in kinds:
        # At 0 a constant effect is no fiction, so that p-value stands.
        score = score_test(events, effect, error() if np.isfinite(effect) else None)
        result = also_keep(result, score, question, at_zero=False)
        result = _within_range(result, events, question) if sides.dose is None else result
    caution = few_events(kinds) or no_variation(sides)
    if caution is None and result.guarantee in (AVERAGE, EVENT_RATE) and not question.unbounded(result.confint):
        caution = few_clusters(sides)
    return result if caution is None else replace(result, cautions=(*result.cautions, caution))


def _suits_normal_test(kinds: list[Events], sides: Sides) -> bool:
    """Whether a binary outcome is 0 or positive, and has units and events enough for a normal test."""
    many = min(arm.effective_clusters for arm in sides.arms) >= _MANY_UNITS and not sides.uneven_degrees
    return many and sides.outcomes.min() == 0 and few_events(kinds) is None


def _exact_at_zero_only(result: Result, question: Question) -> Result:
    """Drop the exact test of lifts other than 0, which no binary outcome can have for every unit.

    With a small treated arm it cannot reject even an infinite one, however many events the controls have.
    """
    holds_zero = result.confint is not None and result.confint.low <= 0 <= result.confint.high
    curve, confint = result.curve, ConfidenceInterval(0.0, 0.0) if holds_zero else None
    result = replace(result, confint=confint, curve=curve and (lambda lift: 0.0 if lift else curve(0.0)))
    return replace(result, p_value=np.finfo(float).tiny, null=None) if question.null_effect else result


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


def allow_for_few_degrees(result: Result, test: StudentTest | None, question: Question) -> Result:
    """Where a few units or large clusters carry an arm, also keep what a `test` on their degrees of freedom keeps.

    An effect that is peculiar to one of them shows in the variance only if it happens to be treated. The draws assume
    a constant effect, and so cannot allow for that.
    """
    if test is None or np.isnan(test.estimate) or not test.error:
        return result
    return also_keep(result, test, question)


def also_keep(result: Result, test: LargeSampleTest, question: Question, at_zero: bool = True) -> Result:
    """Keep every effect that a large-sample test does not reject: in the p-value, the interval and the curve."""

    def p_value(effect: float) -> float:
        return test.p_value(effect, question.alternative) if effect or at_zero else 0.0

    result, exact_curve = no_less_than(result, p_value(question.null_effect)), result.curve
    if exact_curve is not None:
        result = replace(result, curve=lambda effect: max(exact_curve(effect), p_value(effect)))
    return result if question.alpha is None else replace(result, confint=span(result.confint, test.interval(question)))


def _within_range(result: Result, events: Events, question: Question) -> Result:
    """A rate cannot change by more than the gap between the outcome's two values."""
    if result.confint is None or not events.binary:
        return result
    ends = [
        end if side == question.open_side else float(np.clip(end, -events.size, events.size))
        for side, end in zip((-1, 1), result.confint, strict=True)
    ]
    return replace(result, confint=ConfidenceInterval(*ends))
