"""Give a test of means its large-sample test, its range of possible effects and its diagnostic."""

from dataclasses import replace

import numpy as np

from ..._runtime import Caution
from .._cautions import constant_outcome, denominator_cautions, dominant_unit, moved_weights
from .._result import Finding, Guarantee
from .._statistics._arm_rows import DoseGap, OutcomeSums
from .._statistics._intervals import ConfidenceInterval
from .._statistics._inversion import Question
from ._events import Events, ScoreTest
from ._influence import Influence, change_between_arms
from ._student import StudentTest

#: In standard errors. A term of this size makes up nearly two thirds of the variance.
_DOMINANT = 0.8
_MOVED_LEVEL = 0.01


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


def check_dominance(influence: Influence, error: float | None = None) -> tuple[Caution, ...]:
    """Name the unit whose term could make up most of the standard error, as none may in large-sample theory.

    A unit is judged by its size and weight in its least likely arm, where its outcome may be unknown. Given the
    standard `error`, which a bounded outcome does not need, its influence value counts too: as observed, or at half of
    what it would be in that arm.
    """
    size, row = influence.weights.largest
    shares = [(size / np.sqrt(influence.weights.squared_sizes or 1.0), row)]
    change = change_between_arms(influence.by_arm)
    for row, reach, value, prediction in influence.suspects if error else ():
        shares.append((max(value, reach * (value + change * prediction) / 2) / (error or 1.0), row))
    share, row = max(shares, key=lambda found: found[0])
    return (dominant_unit(row),) if share > _DOMINANT else ()


def check_fixed_weights(fixed: Influence | None, totals: Influence | None) -> tuple[Caution, ...]:
    """Compare the estimate that takes the weights as fixed with the difference in ratios of totals.

    Both are consistent unless treatment moves the weights, so a gap beyond chance shows that it does (Hausman,
    "Specification tests in econometrics").
    """
    if fixed is None or totals is None:
        return ()
    assert fixed.terms is not None and totals.terms is not None
    (own, own_weights), (other, weights) = fixed.terms, totals.terms
    gaps = own.values(own_weights.units) - other.values(weights.units)
    gap = StudentTest.of(Influence.of(fixed.estimate - totals.estimate, gaps, weights))
    rounding = 1e-6 * (np.sqrt(fixed.by_arm[:, 0].sum()) + abs(fixed.estimate))
    if gap is None or abs(gap.estimate) <= rounding or gap.p_value(0.0, "two-sided") >= _MOVED_LEVEL:
        return ()
    return (moved_weights(totals.estimate),)
