"""The one rule that joins a randomization test and a large-sample test."""

from dataclasses import replace

import numpy as np

from .._report import Result
from .._statistics import ConfidenceInterval, Question, span


def apply_rule(result: Result, question: Question) -> Result:
    """Reject an effect only if both tests do, so that the answer holds wherever either of them does.

    The interval becomes the smallest that holds both tests' intervals, within the effects that are possible, and the
    estimate. `average_p_value` is the larger of the two p-values. The p-value for no effect at all stays that of the
    randomization test, unless that test is itself `approximate`.
    """
    if result.average_p_value is None:  # Otherwise it is made of other results, whose tests have been joined.
        result = _join(result, question)
    alpha, effect = question.alpha, np.nan if result.effect is None else result.effect
    if result.confint is None or alpha is None or alpha >= 0.5 or np.isnan(effect):
        return result
    return replace(result, confint=span(result.confint, (effect, effect)))  # A discrete statistic's can miss it.


def _join(result: Result, question: Question) -> Result:
    test, own_curve, confint = result.large_sample, result.curve, _possible(result.confint, result)

    def joined(effect: float, own: float) -> float:
        return own if test is None else max(own, test.p_value(effect, question.alternative))

    average_p_value = joined(question.null_effect, result.p_value)
    result = replace(
        result,
        randomization_confint=confint,
        average_p_value=average_p_value,
        curve=own_curve and (lambda effect: joined(effect, own_curve(effect))),
        large_sample=None,
        average_test=test,
    )
    if (question.null_effect or result.approximate) and average_p_value > result.p_value:
        result = replace(result, p_value=average_p_value, p_value_error=0.0, from_large_sample=True)
    if test is not None:
        result = replace(result, standard_error=test.error, degrees_of_freedom=test.degrees)
        confint = None if question.alpha is None else span(confint, _possible(test.interval(question), result))
    return replace(result, confint=confint)


def _possible(confint: ConfidenceInterval | None, result: Result) -> ConfidenceInterval | None:
    return confint and ConfidenceInterval(*np.clip(confint, *result.limits).tolist())
