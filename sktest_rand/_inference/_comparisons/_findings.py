"""The one path from a comparison to its result, which every test of means takes."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np

from ..._runtime import Caution
from ..._typing import Array
from .._cautions import UNDECLARED, broken_pairs, constant_fits_badly, with_misfit
from .._large_sample._means import check_fixed_weights, with_large_sample
from .._result import Finding, Guarantee
from .._statistics._arm_rows import ArmRows
from .._statistics._inversion import Question
from .._statistics._ranks import has_few_events
from ._comparison import Comparison, TotalsComparison
from ._linear_score import LinearScore
from ._randomization import infer_means

_MUCH_LONGER = 1.25
_NO_VARIANCE = "Randomize more than one unit to each arm."
_FEW_EVENTS = (
    "An arm has so few events that an interval for a constant shift would be far too narrow, so none is reported. The "
    "p-value for no effect is still valid. For an interval, use the default statistic."
)


def compare_means(
    comparison: Comparison,
    columns: Sequence[Array],
    question: Question,
    hypothesis: str,
    conditioning: Hashable = None,
    received: Array | None = None,
    remedy: str = _NO_VARIANCE,
    with_lifts: bool = False,
) -> list[Finding]:
    """Test each column of the sample's outcomes, on shared draws. `remedy` is as for `mean_result`.

    If `with_lifts`, each column's result is followed by that of its lift.
    """
    estimands = [LinearScore(comparison, outcomes, question.relative, received) for outcomes in columns]
    if with_lifts:
        estimands = [one for effect in estimands for one in (effect, effect.as_lift())]
    words, results = comparison.estimand("all rows with an outcome"), []
    for estimand, inference in zip(estimands, infer_means(estimands, question), strict=True):
        details = {"n_units": sum(arm.size for arm in estimand.arm_rows.arms)}
        result = Finding.of(inference, hypothesis, conditioning, estimand=words, details=details)
        if estimand.relative == question.relative:
            result = result.with_estimate(variance_reduction=estimand.variance_reduction())
        results.append(mean_result(result, estimand, question._replace(relative=estimand.relative), remedy))
    return results


def guarantee_of(comparison: Comparison) -> Guarantee:
    law = comparison.draws.law
    holds = comparison.contrast.studentized and law.known_dependence and not comparison.adjust.saturated
    return Guarantee.AVERAGE if holds else Guarantee.CONSTANT_ONLY


def mean_result(result: Finding, estimand: LinearScore, question: Question, remedy: str = _NO_VARIANCE) -> Finding:
    """Complete the result of a test of means. `remedy` names the statistic that holds for the average effect."""
    comparison = estimand.comparison
    effect, result = result.effect, replace(result, guarantee=guarantee_of(comparison))
    assert effect is not None
    if result.guarantee is Guarantee.CONSTANT_ONLY and np.isfinite(effect) and _misleads(estimand, effect):
        remedy = remedy if comparison.draws.law.known_dependence else UNDECLARED
        result = with_misfit(result, "Use fewer covariates." if comparison.adjust.saturated else remedy)
    result = with_large_sample(result, estimand.arm_rows.sums, estimand.influence, question)
    result = result.with_influence(estimand.influence, comparison.draws)
    return result.with_cautions(*fixed_weight_cautions(estimand), *broken_pair_cautions(estimand, question))


def fixed_weight_cautions(estimand: LinearScore, offset: float = 0.0) -> tuple[Caution, ...]:
    """Warn if treatment seems to change the weights. The user's estimate is that of `estimand` plus `offset`."""
    if not rests_on_fixed_weights(estimand.comparison):
        return ()
    cautions = check_fixed_weights(estimand.influence, estimand.under(estimand.comparison.of_totals()).influence)
    return tuple(one._replace(effect=offset + (one.effect or 0.0)) for one in cautions)


def broken_pair_cautions(estimand: LinearScore, question: Question) -> tuple[Caution, ...]:
    """Warn if units that have no partner left in their blocks lengthen the interval by a quarter or more."""
    comparison, balance = estimand.comparison, estimand.comparison.balance
    if question.alpha is None or balance is None or (blocks := comparison.draws.law.strata) is None:
        return ()
    with_outcomes = np.bincount(blocks, comparison.reducer.own_sizes > 0)
    broken = (with_outcomes == 1) & (np.bincount(blocks) > 1)
    if not broken.any() or (with_outcomes > 1).sum() < 2 or not np.isfinite(estimand.estimate):
        return ()
    errors = np.bincount(blocks, comparison.terms(estimand.residuals_near(estimand.estimate)))
    kept = np.bincount(blocks, comparison.reducer.own_sizes) @ ~broken / comparison.reducer.own_sizes.sum()
    factor = kept * np.linalg.norm(errors) / (np.linalg.norm(errors[~broken]) or np.inf)
    return (broken_pairs(int(broken.sum()), len(broken), factor),) if factor > _MUCH_LONGER else ()


def rests_on_fixed_weights(comparison: Comparison) -> bool:
    """Without blocks or covariates, a difference in weighted means is a difference in ratios of totals anyway."""
    unaffected = isinstance(comparison, TotalsComparison) or comparison.adjust.only_centres
    return not unaffected and comparison.sample.weights_could_move


def shift_result(result: Finding, arm_rows: ArmRows) -> Finding:
    """Complete the result of a statistic that is no mean, and withhold an interval that rests on few events.

    Its interval is for a constant shift, which can make an arm without events look certain. A mean has a large-sample
    test to fall back on; an unknown statistic has none.
    """
    result = replace(result, guarantee=Guarantee.CONSTANT_ONLY).with_estimate(arms=arm_rows.arms)
    if result.confint is None or not has_few_events(arm_rows):
        return result
    return result.with_estimate(confint=None, withheld=_FEW_EVENTS)


def _misleads(estimand: LinearScore, effect: float) -> bool:
    """Judge with a linear model in place of a learner, which would cost two more fits."""
    comparison = estimand.comparison
    linear = comparison if comparison.adjust.linear else comparison.without_learner(comparison.contrast.studentized)
    average = None if comparison.unbiased else _unit_scores(estimand.under(comparison.without_learner(True)), effect)
    return constant_fits_badly(_unit_scores(estimand.under(linear), effect), average, comparison.draws)


def _unit_scores(estimand: LinearScore, effect: float) -> Array:
    """What one copy of each unit would add to the arms' difference in each arm, were `effect` constant."""
    comparison, reducer = estimand.comparison, estimand.comparison.reducer
    totals = reducer(estimand.residuals(effect)[0]) / comparison.draws.law.copies
    return comparison.signed_weights * totals[:, None] / (reducer.sizes.sum() * max(comparison.attenuation, 1e-9))
