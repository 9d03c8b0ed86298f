"""Give a test of means its large-sample test, its range of possible effects and its diagnostic."""

from dataclasses import replace

import numpy as np

from .._report import AVERAGE, EVENT_RATE, Result, constant_outcome, denominator_cautions
from .._statistics import ArmRows, ConfidenceInterval, Question, lift_dose
from ._binary import Events
from ._diagnostics import check_dominance
from ._influence import Influence
from ._score import ScoreTest
from ._student import StudentTest


def with_large_sample(result: Result, arm_rows: ArmRows, influence: Influence | None, question: Question) -> Result:
    """Events get the score test, and other outcomes Student's.

    Only a binary outcome, to which no constant can be added, gets one if the guarantee does not cover the average.
    """
    result = replace(result, arms=arm_rows.arms)
    if result.effect is None or not all(arm.size for arm in arm_rows.arms):
        return result
    question = question.about(arm_rows.outcomes)
    if question.relative:
        arm_rows = replace(arm_rows, dose=lift_dose(arm_rows.outcomes, arm_rows.treated))
    events = Events.find(arm_rows)
    binary = events is not None and events.binary
    if arm_rows.dose is not None:
        result = _as_ratio(result, arm_rows, question, binary)
    assert result.effect is not None
    if np.isnan(result.effect):
        return result
    influence = influence if np.isfinite(result.effect) else None
    student, for_average = StudentTest.of(influence), result.guarantee == AVERAGE
    if events is not None and (binary or for_average):
        result = _with_score_test(result, events, student, influence, question)
    elif for_average:
        result = replace(result, large_sample=student)
    if question.alpha is None and question.null_effect == 0:
        return result  # Only the p-value for no effect was asked for, and it needs no caution.
    if events is None and not np.ptp(arm_rows.outcomes):
        return result.with_cautions(constant_outcome(arm_rows.outcomes[0]))
    if student is None or influence is None or not for_average:
        return result
    return result.with_cautions(*check_dominance(influence, None if binary else student.error))


def _with_score_test(
    result: Result, events: Events, student: StudentTest | None, influence: Influence | None, question: Question
) -> Result:
    arm_rows = events.arm_rows
    assert result.effect is not None
    denominator = arm_rows.dose_gap if influence is None else influence.denominator
    difference = result.effect * denominator if denominator else arm_rows.arms[1].mean - arm_rows.arms[0].mean
    result = replace(result, large_sample=ScoreTest(events, student, difference, denominator, question.relative))
    if not events.binary:
        return result
    if arm_rows.dose is None:  # A rate cannot change by more than the gap between the outcome's two values.
        low, high = (side * (np.inf if side == question.open_side else events.size) for side in (-1, 1))
        result = replace(result, limits=(low, high))
    if result.guarantee != AVERAGE:
        return result
    result = replace(result, guarantee=EVENT_RATE)
    return _exact_at_zero_only(result, question) if question.relative else result


def _exact_at_zero_only(result: Result, question: Question) -> Result:
    """Drop the randomization test of lifts other than 0, which no binary outcome can have for every unit.

    With a small treated arm it cannot reject even an infinite one, however many events the controls have.
    """
    holds_zero = result.confint is not None and result.confint.low <= 0 <= result.confint.high
    curve, confint = result.curve, ConfidenceInterval(0.0, 0.0) if holds_zero else None
    result = replace(result, confint=confint, curve=curve and (lambda lift: 0.0 if lift else curve(0.0)))
    return replace(result, p_value=np.finfo(float).tiny, null=None) if question.null_effect else result


def _as_ratio(result: Result, arm_rows: ArmRows, question: Question, binary: bool) -> Result:
    """Complete a lift or a complier effect. A lift over a mean of exactly 0 is infinite, unless both means are 0."""
    _check_direction(arm_rows, question)
    result = replace(result, limits=(question.least, np.inf)).with_cautions(*denominator_cautions(arm_rows, question))
    if arm_rows.dose_gap != 0:
        return result
    treated_mean = arm_rows.arms[1].mean
    effect = float(np.copysign(np.inf, treated_mean)) if question.relative and treated_mean else np.nan
    everything = None if question.alpha is None else ConfidenceInterval(-np.inf, np.inf)
    confint = result.confint if np.isinf(effect) and (binary or result.confint) else everything
    return replace(result, effect=effect, confint=confint, explained=True)


def _check_direction(arm_rows: ArmRows, question: Question) -> None:
    """Refuse a one-sided test whose tail a negative denominator would turn round. A refusal rejects nothing."""
    if not question.open_side or arm_rows.dose_gap >= -3 * arm_rows.dose_error:
        return
    if question.relative:
        raise ValueError(
            f"The control mean is negative ({arm_rows.dose_gap:.3g}), so a greater lift is a lower outcome, and a "
            "one-sided test would look the wrong way. Negate `Y`, or use alternative='two-sided'."
        )
    raise ValueError(
        "The treated arm `received` less than the control arm, so a one-sided test would look the wrong way. Swap "
        "`treated` and `control`, or use alternative='two-sided'."
    )
