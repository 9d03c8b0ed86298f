"""Give a test of means its large-sample test, its range of possible effects and its diagnostic."""

from dataclasses import replace

import numpy as np

from .._report import Finding, Guarantee, constant_outcome, denominator_cautions
from .._statistics import ConfidenceInterval, DoseGap, OutcomeSums, Question
from ._binary import Events
from ._diagnostics import check_dominance
from ._influence import Influence
from ._score import ScoreTest
from ._student import StudentTest


def with_large_sample(
    result: Finding, outcomes: OutcomeSums, influence: Influence | None, question: Question
) -> Finding:
    """Complete a test of means. Events get the score test, and other outcomes Student's.

    Only a binary outcome, to which no constant can be added, gets one if the guarantee does not cover the average.
    """
    result = result.with_estimate(arms=outcomes.arms)
    if result.effect is None or not outcomes.rows.all():
        return result
    influence = influence if np.isfinite(result.effect) else None
    question, events, (least, greatest) = question.about(outcomes.extremes), Events.find(outcomes), outcomes.extremes
    binary = events is not None and events.binary
    unit_step, in_unit_range = events is not None and events.size == 1, least >= 0 and greatest <= 1
    result = result.with_estimate(is_rate=bool(binary and unit_step and in_unit_range))
    dose = outcomes.gap(np.array([1, 0])) if question.relative else outcomes.dose
    if dose is not None:
        result = _as_ratio(result, dose, outcomes.means[1], question, binary)
    assert result.effect is not None
    if np.isnan(result.effect):
        return result
    influence = None if np.isinf(result.effect) else influence
    student, for_average = StudentTest.of(influence), result.guarantee is Guarantee.AVERAGE
    if events is not None and (binary or for_average):
        denominator = influence.denominator if influence else 1.0 if dose is None else dose.gap
        difference = result.effect * denominator if denominator else float(outcomes.means @ [-1, 1])
        test = ScoreTest(events, student, difference, denominator, question.relative)
        result = replace(result, large_sample=test)
        result = _as_rates(result, events.size if dose is None else None, question) if binary else result
    elif for_average:
        result = replace(result, large_sample=student)
    if question.alpha is None and question.null_effect == 0:
        return result  # Only the p-value for no effect was asked for, and it needs no caution.
    if events is None and least == greatest:
        return result.with_cautions(constant_outcome(least))
    if student is None or influence is None or not for_average:
        return result
    return result.with_cautions(*check_dominance(influence, None if binary else student.error))


def _as_rates(result: Finding, largest_effect: float | None, question: Question) -> Finding:
    """Complete the result for a binary outcome. A rate cannot change by more than the gap between the two values."""
    if largest_effect is not None:
        low, high = (side * (np.inf if side == question.open_side else largest_effect) for side in (-1, 1))
        result = result.with_estimate(limits=(low, high))
    if result.guarantee is not Guarantee.AVERAGE:
        return result
    # No binary outcome can have the same lift for every unit, unless that is 0. With a small treated arm, the
    # randomization test could not reject even an infinite one, however many events the controls have.
    return replace(result, guarantee=Guarantee.EVENT_RATE, only_at_zero=question.relative)


def _as_ratio(result: Finding, dose: DoseGap, treated_mean: float, question: Question, binary: bool) -> Finding:
    """Complete a lift or a complier effect. A lift over a mean of exactly 0 is infinite, unless both means are 0."""
    _check_direction(dose, question)
    result = result.with_estimate(limits=(question.least, np.inf)).with_cautions(*denominator_cautions(dose, question))
    if dose.gap != 0:
        return result
    effect = float(np.copysign(np.inf, treated_mean)) if question.relative and treated_mean else np.nan
    everything = None if question.alpha is None else ConfidenceInterval(-np.inf, np.inf)
    confint = result.confint if np.isinf(effect) and (binary or result.confint) else everything
    return result.with_estimate(effect=effect, confint=confint, explained=True)


def _check_direction(dose: DoseGap, question: Question) -> None:
    """Refuse a one-sided test whose tail a negative denominator would turn round. A refusal rejects nothing."""
    if not question.open_side or dose.gap >= -3 * dose.error:
        return
    if question.relative:
        raise ValueError(
            f"The control mean is negative ({dose.gap:.3g}), so a greater lift means a lower outcome, and a one-sided "
            "test would test the wrong direction. Negate `Y`, or use alternative='two-sided'."
        )
    raise ValueError(
        "The treated arm `received` less than the control arm, so a one-sided test would test the wrong direction. "
        "Swap `treated` and `control`, or use alternative='two-sided'."
    )
