"""Notice where reading a result as the average effect is unsafe, and say so."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from .._draws import Draws
from .._runtime import Caution
from .._typing import Array
from ..exceptions import DataWarning, PowerWarning
from ._result import Result, Statement
from ._statistics._arm_rows import DoseGap
from ._statistics._inversion import Question
from ._statistics._tails import UNLIKELY, chance_of_sum

UNDECLARED = "For the average effect, declare the design's blocks and clusters, in a built-in design or a CustomDesign."
_Stage = TypeVar("_Stage", bound=Statement)
_FIRM = 3.5  # Standard errors from 0.


def settle_cautions(result: Result, question: Question, name_unit: Callable[[int], str]) -> Result:
    """Keep the cautions that apply to the final interval, name their units, and say why an interval is withheld."""
    unbounded = question.unbounded(result.confint)
    kept = [caution for caution in result.cautions if caution.unbounded in (None, unbounded)]
    cautions = [_filled(caution, name_unit) for caution in kept]
    explained = result.estimate.explained or any(caution.unbounded for caution in kept)
    if question.alpha is not None and result.estimate.withheld:
        cautions, explained = [*cautions, Caution("withheld", result.estimate.withheld)], True
    return replace(result, cautions=tuple(dict.fromkeys(cautions))).with_estimate(explained=explained)


def _filled(caution: Caution, name_unit: Callable[[int], str]) -> Caution:
    unit = caution.unit if caution.row is None else name_unit(caution.row)
    message = caution.message.replace("{effect}", f"{caution.effect or 0:.3g}").replace("{unit}", unit)
    return Caution(caution.kind, message, caution.category, unit=unit)


def dominant_unit(row: int) -> Caution:
    message = (
        "One randomized unit dominates the estimate: {unit} alone could account for most of its variance. If effects "
        "vary, the interval may then miss the average effect, so interpret it as an interval for a constant effect. "
        "The p-value for no effect is still valid. It helps to randomize more units to the smaller arm, to make "
        "clusters and weights more equal in size, or to cap a skewed outcome."
    )
    return Caution("dominant unit", message, unbounded=False, row=row)


def moved_weights(estimate: float) -> Caution:
    message = (
        "Treatment seems to change the weights, or the number of rows that a unit has. `effect_` treats those as "
        "fixed, so it omits any effect that comes from a change in the mix of rows. With that change, the effect is "
        "about {effect} here. To estimate it, use a test that takes `fixed_weights=False`, with its default statistic."
    )
    return Caution("moved weights", message, effect=estimate)


def broken_pairs(n_broken: int, n_blocks: int, factor: float) -> Caution:
    message = (
        f"In {n_broken:,} of {n_blocks:,} pairs or blocks, only one unit has an outcome. Such broken pairs are "
        f"compared across blocks, which makes the interval about {factor:.1f} times as long as it would be without "
        "them. To drop them, make their remaining outcomes NaN too. The effect is then the average over complete "
        "pairs, not over all rows with an outcome."
    )
    return Caution("broken pairs", message)


def constant_outcome(value: float) -> Caution:
    return Caution(
        "constant outcome",
        f"The outcome is constant: every value is {value:g}, so the interval says nothing about effects "
        "that are rare. If it is binary, code it as 0 and 1.",
    )


def null_beyond_rates(result: Statement, Y: Array, question: Question) -> tuple[Caution, ...]:
    """Note a null that would take a rate out of the range from 0 to 1, as one that is meant in percent does."""
    if question.relative or not (effect := question.null_effect) or result.estimate.arms is None:
        return ()
    control, treated = (arm.mean for arm in result.estimate.arms)
    if 0 <= control + effect <= 1 or np.isnan(control + treated) or np.nanmin(Y) < 0 or np.nanmax(Y) > 1:
        return ()
    message = (
        f"`Y` lies between 0 and 1, but `null_effect` would move the control mean from {control:.3g} to "
        f"{control + effect:.3g}, so rejecting it says little. `null_effect` is in the units of `Y`: one percentage "
        "point is 0.01. To give it as a fraction of the control mean, use scale='relative'."
    )
    return (Caution("null beyond rates", message, DataWarning),)


def denominator_cautions(dose: DoseGap, question: Question) -> list[Caution]:
    """Say what the denominator of a lift or a complier effect does to the result."""
    gap, cautions = dose.gap, []
    # A design that is too small for the level leaves an end infinite however firm the denominator is.
    if weak := gap == 0 or abs(gap) < _FIRM * dose.error:
        message = (
            f"The lift is unbounded: it divides by the control mean, {gap + 0.0:.3g}, which is too near 0 for this "
            "experiment to distinguish it from 0. The p-value is still valid, but the estimate is unreliable. Report "
            "the absolute effect (scale='absolute')."
            if question.relative
            else "The instrument is weak, so the interval for the effect is unbounded: take-up differs between the "
            f"arms by {gap:.3g}, which this experiment cannot distinguish from 0. The p-value is still valid, but the "
            "estimate is unreliable. Report the intention-to-treat effect, `intention_to_treat_`."
        )
        cautions.append(Caution("denominator", message, unbounded=True if gap else None))
    if question.relative and gap < 0:
        message = (
            f"The control mean is negative ({gap:.3g}), so the lift has the opposite sign to the effect: a positive "
            "lift means a lower outcome. Use scale='absolute', or negate `Y`."
        )
        cautions.append(Caution("negative mean", message, unbounded=False if weak else None))
    elif gap < 0:
        message = (
            f"The treated arm `received` less than the control arm, by {-gap:.3g} on average. `effect_` is the effect "
            "of receiving more, so it has the opposite sign to `intention_to_treat_`. That is right for an amount that "
            "the treatment lowers. Otherwise, code `received` as True where the treatment was taken."
        )
        cautions.append(Caution("negative take-up", message, DataWarning, unbounded=False if weak else None))
    return cautions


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


def with_misfit(result: _Stage, remedy: str) -> _Stage:
    message = (
        "A constant effect fits these data badly, and this analysis is valid only if the effect is constant, so "
        f"`effect_` and `confint_` may be far from the average effect. {remedy}"
    )
    return result.with_cautions(Caution("misfit", message))


def hidden_by_floor(results: Sequence[Result], adjusted: Array, cost: float, question: Question) -> tuple[Caution, ...]:
    """Note a result as extreme as the draws can show that is lost in the adjustment, or that any would be."""
    tests = [result.significance for result in results]
    level, lowest = question.alpha or 0.05, min(test.floor for test in tests)
    lost = [one.floor for one, p in zip(tests, adjusted, strict=True) if one.at_floor and one.p_value <= level < p]
    if not lost and not lowest <= level < cost * lowest:
        return ()
    remedy = (
        "Test fewer hypotheses." if all(t.exact for t in tests) else "Raise `n_resamples`, or test fewer hypotheses."
    )
    floor = min(lost, default=lowest)
    message = (
        f"The smallest attainable p-value is {floor:.2g}, so after adjusting for {len(results)} tests even a large "
        f"effect may not be significant at the {100 * level:g}% level. {remedy}"
    )
    return (Caution("adjusted floor", message, PowerWarning),)
