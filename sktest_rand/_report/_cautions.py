"""Notice where reading a result as the average effect is unsafe, and say so."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._engine import Draws
from .._statistics import UNLIKELY, Events, Question, Sides, chance_of_sum
from .._typing import Array
from ._result import Caution, Result

UNDECLARED = "For the average effect, declare the design's blocks and clusters in a built-in design."
_ARMS = ("control", "treated")
_FEW_EVENTS = 5
_FEW_CLUSTERS, _FEW_IF_OUTNUMBERED = 6, 10


def few_events(kinds: Sequence[Events]) -> Caution | None:
    counts = np.sum([events.counts for events in kinds], axis=0)
    if not kinds or counts.min() >= _FEW_EVENTS:
        return None
    arm, (sides, trials) = int(counts.argmin()), (kinds[0].sides, kinds[0].trials)
    size = sides.arms[arm].size if trials is None or not (kinds[0].values % 1).any() else sides.totals(trials)[arm]
    return Caution(
        "few events",
        f"The {_ARMS[arm]} arm has few events: only {counts[arm]:.0f} of its {size:,.0f} "
        "outcomes differ from the usual value, so the interval is rough. The p-value for no effect still holds. "
        "Collect more data, or use a more common outcome.",
    )


def no_variation(sides: Sides) -> Caution | None:
    if np.ptp(sides.outcomes):
        return None
    return Caution(
        "constant outcome",
        f"The outcome is constant: every value is {sides.outcomes[0]:g}, so the interval says nothing about effects "
        "that are rare. If it is binary, code it as 0 and 1.",
    )


def few_clusters(sides: Sides) -> Caution | None:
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
    found = (draws.law.copies * squares[np.arange(len(own)), draws.observed]).sum()
    expected = (draws.law.copies * (squares * draws.probabilities).sum(axis=1)).sum()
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


def hidden_by_floor(results: Sequence[Result], adjusted: Array, cost: float, question: Question) -> tuple[Caution, ...]:
    """Note a result as extreme as the draws can show that is lost in the adjustment, or that any would be."""
    level, lowest = question.alpha or 0.05, min(result.floor for result in results)
    lost = any(r.at_floor and r.p_value <= level < p for r, p in zip(results, adjusted, strict=True))
    if not lost and not lowest <= level < cost * lowest:
        return ()
    remedy = "Test fewer hypotheses." if all(r.exact for r in results) else "Raise `n_resamples`, or test fewer."
    message = (
        f"No p-value can fall below the floor of {lowest:.2g} that the draws set, and after adjusting for "
        f"{len(results)} tests that hides even a large effect at the {100 * level:g}% level. {remedy}"
    )
    return (Caution("adjusted floor", message),)
