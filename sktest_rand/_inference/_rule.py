"""The one rule that joins a randomization test and a large-sample test."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ._result import Finding, Result, Uncertainty
from ._statistics._intervals import ConfidenceInterval, span
from ._statistics._inversion import Question

_SMALLEST = float(np.finfo(float).tiny)  # No p-value is 0, however far out in a tail it lies.


def apply_rule(found: Finding | Result, question: Question) -> Result:
    """Reject an effect only if both tests do, so that the answer holds wherever either of them does.

    The interval becomes the smallest that holds both tests' intervals, within the effects that are possible, and the
    estimate. `average_p_value` is the larger of the two p-values. The p-value for no effect at all stays that of the
    randomization test, unless that test is itself `approximate`. A `Result` is made of others, which have been joined.
    """
    result = _join(found, question) if isinstance(found, Finding) else found
    alpha, effect = question.alpha, np.nan if result.effect is None else result.effect
    if result.confint is None or alpha is None or alpha >= 0.5 or np.isnan(effect):
        return result
    return result.with_estimate(confint=span(result.confint, (effect, effect)))  # A discrete statistic's can miss it.


def _join(found: Finding, question: Question) -> Result:
    test, own_curve, confint = found.large_sample, found.estimate.curve, found.confint

    def joined(effect: float, own: Callable[[float], float]) -> float:
        p_values = [] if test is None else [max(test.p_value(effect, question.alternative), _SMALLEST)]
        return max(p_values if effect and found.only_at_zero else [own(effect), *p_values])

    def possible(ends: ConfidenceInterval | None) -> ConfidenceInterval | None:
        return ends and ConfidenceInterval(*np.clip(ends, *found.estimate.limits).tolist())

    if found.only_at_zero:
        confint = ConfidenceInterval(0.0, 0.0) if confint and confint.low <= 0 <= confint.high else None
    uncertainty = Uncertainty(confint := possible(confint))
    if test is not None:
        uncertainty = Uncertainty(confint, test.error, test.degrees, test)
        confint = None if question.alpha is None else span(confint, possible(test.interval(question)))
    p_value = joined(question.null_effect, lambda _: found.p_value)
    result = found.as_result(p_value, uncertainty=uncertainty)
    result = result.with_estimate(confint=confint, curve=own_curve and partial(joined, own=own_curve))
    if untested := bool(question.null_effect and found.only_at_zero):
        result = result.with_significance(null=None)
    if untested or ((question.null_effect or found.approximate) and p_value > found.p_value):
        result = replace(result.with_significance(p_value=p_value, error=0.0), from_large_sample=True)
    return result
