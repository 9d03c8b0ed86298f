"""Report a test of means over a whole panel."""

from dataclasses import replace

import numpy as np

from .._inference import (
    UNDECLARED,
    UNLIKELY,
    ArmRows,
    Comparison,
    ConfidenceInterval,
    Finding,
    Guarantee,
    Inference,
    Influence,
    Question,
    Sample,
    StudentTest,
    check_fixed_weights,
    compare_means,
    constant_fits_badly,
    shift_result,
    with_large_sample,
    with_misfit,
)
from .._runtime import Caution
from .._scores import TOLERATED_BIAS
from ..exceptions import PowerWarning
from ._panel import Panel
from ._patterns import highest_lag
from ._sharp import SharpNull

_ESTIMANDS = {
    "efficient": "a constant effect; if effects vary, a weighted average in which some weights are negative",
    "difference": "the effect averaged over start periods, and then over lags, with equal weights",
}


def _estimand(panel: Panel, statistic: str) -> str:
    if statistic != "average":
        return _ESTIMANDS[statistic]
    cells = "treated unit-periods in which some unit of the same block is still untreated"
    if panel.starts is None:
        units = "the units with outcomes in " * (panel.denominators is None)
        cells = f"{units}both phases of the crossover, with equal weight for each phase"
        cells += "; a cluster's mean in a phase is over all of its outcomes there" * (len(panel.Y) > panel.law.n_units)
    kind = "the average effect" if panel.denominators is None else "the difference in ratios of totals, averaged"
    return f"{kind} over {cells}"


def report_panel_mean(
    sharp: SharpNull, statistic: str, inference: Inference, question: Question, hypothesis: str
) -> Finding:
    panel = sharp.panel
    holds = statistic == "average" and panel.law.known_dependence and not sharp.scorer.saturated
    result = Finding.of(
        inference,
        hypothesis,
        "whole panel",
        estimand=_estimand(panel, statistic),
        guarantee=Guarantee.AVERAGE if holds else Guarantee.CONSTANT_ONLY,
    )
    if not panel.compares(sharp.layout.seen):
        return without_evidence(result, question)
    effect = result.effect
    assert effect is not None
    if not holds and np.isfinite(effect) and _misleads(sharp, statistic, effect):
        remedy = "Use fewer covariates." if panel.law.known_dependence else UNDECLARED
        if statistic != "average":
            remedy = "Use statistic='average', or EventStudy for each lag."
        if sharp.long:
            remedy = f"Group the periods. {remedy}"
        result = with_misfit(result, remedy)
    influence = sharp.influence(statistic, effect)
    result = with_large_sample(result, _arm_rows(panel.by_row or panel, sharp).sums, influence, question)
    if statistic == "average" and _weights_could_move(panel):
        result = result.with_cautions(*check_fixed_weights(influence, _influence_of_totals(sharp)))
    if holds and question.alpha is not None and sharp.scorer.model is not None and panel.covariates.width:
        result = result.with_cautions(*_check_absorbed_effects(sharp, StudentTest.of(influence)))
    return _allowing_for_transition(result, sharp)


def _check_absorbed_effects(sharp: SharpNull, test: StudentTest | None) -> tuple[Caution, ...]:
    if test is None or not test.error > 0:
        return ()
    bias = sharp.absorbed_effect(test.estimate)
    if not abs(bias) > TOLERATED_BIAS * test.error:
        return ()
    lift = " If treatment multiplies the outcome, use scale='relative' or take logarithms." * (not sharp.panel.relative)
    message = (
        "A few units stand out in the outcome that `X` predicts, and their effects may differ from the others'. If so, "
        "the adjustment absorbs part of them, and the interval may miss the average effect. Allowing for that moves "
        f"the estimate to {{effect}}. The p-value for no effect is still valid. Compare the result without `X`.{lift}"
    )
    return (Caution("absorbed effects", message, effect=test.estimate - bias),)


def _weights_could_move(panel: Panel) -> bool:
    counts = panel.layout.counts
    return panel.denominators is None and np.ptp(counts[counts > 0]) > 1e-12 * counts.max()


def _influence_of_totals(sharp: SharpNull) -> Influence | None:
    panel = sharp.panel.as_totals().with_transition_imputed(sharp.scorer.seed)
    model = None if sharp.scorer.model is None else "linear"
    totals = SharpNull.of(panel, sharp.draws, model).for_statistic("average")
    return totals.influence("average", totals.estimate("average")[0])


def report_panel_shift(sharp: SharpNull, inference: Inference, question: Question, hypothesis: str) -> Finding:
    """Report a user's statistic."""
    result = Finding.of(inference, hypothesis, "whole panel")
    if not sharp.panel.compares(sharp.layout.seen):
        return without_evidence(result, question)
    result = shift_result(result, _arm_rows(sharp.panel, sharp))
    if not sharp.long and inference.effect is not None and _own_misleads(sharp, inference.effect):
        result = with_misfit(result, "Use statistic='average', or EventStudy for each lag.")
    return _allowing_for_transition(result, sharp)


def _own_misleads(sharp: SharpNull, effect: float) -> bool:
    """A model with one coefficient for treatment errs much as "efficient" does, but imputing would fool that check."""
    if not np.isfinite(effect):
        return False
    if not sharp.panel.transition:
        constant = sharp.estimate("efficient")[0]
        return bool(np.isfinite(constant)) and _misleads(sharp, "efficient", constant)
    sharp = sharp.for_statistic("average")
    average = StudentTest.of(sharp.influence("average", sharp.estimate("average")[0]))
    return average is not None and abs(effect - average.estimate) > 3 * average.error


def _allowing_for_transition(result: Finding, sharp: SharpNull) -> Finding:
    if not sharp.panel.transition:
        return result
    guarantee = Guarantee.TRANSITION_CONSTANT if result.guarantee is Guarantee.CONSTANT_ONLY else Guarantee.TRANSITION
    estimand = result.estimate.estimand.replace("unit-periods", "unit-periods, after the transition,")
    result = result.with_estimate(estimand=estimand).with_significance(exact=False)
    return replace(result, guarantee=guarantee, approximate=True)


def average_effect(sharp: SharpNull, question: Question, hypothesis: str) -> Finding:
    """Test as `RolloutTest` does by default or, with two arms, as `RandomizationTest` does."""
    if not sharp.panel.two_arms:
        sharp = sharp.for_statistic("average")
        return report_panel_mean(sharp, "average", sharp.test("average", question), question, hypothesis)
    panel, p = sharp.panel, sharp.layout.probabilities[:, 1]
    rows = sharp.layout.seen[:, 0] & ((p > 0) & (p < 1))[panel.units]
    sample = Sample(
        sharp.draws,
        panel.units[rows],
        panel.covariates.take(rows),
        panel.first_rows[panel.units[rows]],
        weights=None if panel.row_weights is None else panel.row_weights[rows],
        sample_weight=panel.weights_in(rows, 0),
    )
    return compare_means(Comparison(sample, sharp.scorer.model), [panel.Y[rows, 0]], question, hypothesis)[0]


def without_evidence(result: Finding, question: Question) -> Finding:
    """The result when independent starts happened to leave nothing to compare."""
    message = (
        "By chance, no treated unit has an untreated one to be compared with, so the p-value is 1 and `effect_` is "
        "NaN. Fixed cohort sizes would rule this out."
    )
    confint = None if question.alpha is None else ConfidenceInterval(-np.inf, np.inf)
    result = result.with_significance(p_value=1.0, error=0.0)
    result = result.with_estimate(effect=np.nan, confint=confint, explained=True)
    return replace(result, cautions=(Caution("no comparison", message, PowerWarning),))


def _arm_rows(panel: Panel, sharp: SharpNull) -> ArmRows:
    """The treated cells that have controls, and the untreated cells, weighted to match them period by period."""
    p, waiting = sharp.layout.propensity[panel.units], sharp.layout.waiting[panel.units]
    cells = ~np.isnan(panel.Y) & (p > 0) & (waiting > 0)
    treated, given = panel.treated[cells] == 1, None if panel.weights is None else panel.weights[cells]
    weights, units = np.where(treated, 1, p[cells] / waiting[cells]), panel.units[np.nonzero(cells)[0]]
    weights *= np.broadcast_to(sharp.layout.emphasis, sharp.layout.waiting.shape)[panel.units][cells]
    return ArmRows(panel.Y[cells], treated, weights if given is None else weights * given, units, given)


def _misleads(sharp: SharpNull, statistic: str, effect: float) -> bool:
    """Whether the scores are too variable, the average is elsewhere, or some lag departs from the constant."""
    unneeded = statistic == "average" or sharp.long
    average = None if unneeded else sharp.for_statistic("average").unit_scores("average", effect)
    if constant_fits_badly(sharp.unit_scores(statistic, effect), average, sharp.draws):
        return True
    if statistic != "efficient" or sharp.panel.starts is None:
        return False
    residuals = sharp.residuals(effect)
    left_over = sharp.scorer.whitened(residuals, residuals)
    return any(
        highest_lag(sharp.panel, sharp.layout.probabilities, sign * left_over, 0)[0] < UNLIKELY for sign in (1, -1)
    )
