"""Finish a test of means: allow for binary and rare outcomes, and say where reading it as an average is unsafe."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from .._engine import ConfidenceInterval, Draws, span
from .._statistics import UNLIKELY, Events, ScoreTest, Sides, StudentTest, chance_of_sum
from .._typing import Array
from ._inference import Question
from ._result import AVERAGE, EVENT_RATE, Caution, Result

_ARMS = ("control", "treated")
_FEW_EVENTS = 5
_FEW_CLUSTERS, _FEW_IF_OUTNUMBERED = 6, 10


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
    caution = few_events(kinds) or _no_variation(sides)
    if caution is None and result.guarantee in (AVERAGE, EVENT_RATE) and not question.unbounded(result.confint):
        caution = _few_clusters(sides)
    return result if caution is None else replace(result, cautions=(*result.cautions, caution))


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


def few_events(kinds: Sequence[Events]) -> Caution | None:
    counts = np.sum([events.counts for events in kinds], axis=0)
    if not kinds or counts.min() >= _FEW_EVENTS:
        return None
    arm = int(counts.argmin())
    return Caution(
        "few events",
        f"The {_ARMS[arm]} arm has few events: only {counts[arm]:.0f} of its {kinds[0].sides.arms[arm].size:,} "
        "outcomes differ from the usual value, so the interval is rough. The p-value for no effect still holds. "
        "Collect more data, or use a more common outcome.",
    )


def _no_variation(sides: Sides) -> Caution | None:
    if np.ptp(sides.outcomes):
        return None
    return Caution(
        "constant outcome",
        f"The outcome is constant: every value is {sides.outcomes[0]:g}, so the interval says nothing about effects "
        "that are rare. If it is binary, code it as 0 and 1.",
    )


def _few_clusters(sides: Sides) -> Caution | None:
    counts = np.array([arm.effective_clusters for arm in sides.arms]) + 1e-9
    imbalance = counts.max() / counts.min()
    few = counts.min() < (_FEW_IF_OUTNUMBERED if imbalance >= 3 else _FEW_CLUSTERS)
    # Between equal arms of single rows, unequal variances cancel.
    harmless = imbalance < 1.5 and all(np.isclose(arm.size, arm.effective_clusters) for arm in sides.arms)
    found = (counts.argmin(), counts.min()) if few and not harmless else sides.bottleneck
    if found is None:
        return None
    return Caution(
        "few clusters",
        f"Much of the estimate rests on only {found[1]:.2g} effective clusters (randomized units) of the "
        f"{_ARMS[found[0]]} arm, so the interval may be too short if effects vary. Read it as one for a constant "
        "effect, or randomize more clusters to that arm, with similar sizes and chances.",
    )


def constant_fits_badly(own: Array, average: Array | None, draws: Draws) -> bool:
    """Whether the data show that a statistic for constant effects misleads about the average.

    `own` scores each unit and arm for that statistic, and `average` for the average effect, from the residuals at its
    estimate and on the effect's scale. It misleads if its standard error is too small, which is when the observed
    scores are larger than other assignments would make them; or if the two estimates differ beyond chance.
    """
    setting = draws.probabilities, draws.law, draws.observed
    squares = own**2
    found, expected = squares[np.arange(len(own)), draws.observed].sum(), (squares * draws.probabilities).sum()
    if found > 1.25 * expected and chance_of_sum(squares, *setting) < UNLIKELY:
        return True
    if average is None or np.allclose(average, own, rtol=0, atol=1e-6 * np.abs(own).max()):
        return False
    return any(chance_of_sum(sign * (average - own), *setting) < UNLIKELY for sign in (1, -1))


def with_misfit(result: Result, remedy: str) -> Result:
    message = (
        "A constant effect fits these data badly, and this analysis holds only for one, so `effect_` and `confint_` "
        f"may be far from the average effect. {remedy}"
    )
    return replace(result, cautions=(*result.cautions, Caution("misfit", message)))
