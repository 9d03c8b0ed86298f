"""Report a test of means over a whole panel."""

from dataclasses import replace
from functools import cache

import numpy as np

from .._report import (
    AVERAGE,
    CONSTANT_ONLY,
    UNDECLARED,
    Caution,
    Result,
    allow_for_few_degrees,
    constant_fits_badly,
    mix_shifts,
    report_comparison,
    report_mean,
    report_shift,
    with_misfit,
    with_shifted_mix,
)
from .._statistics import (
    UNLIKELY,
    Comparison,
    ConfidenceInterval,
    Inference,
    Question,
    Sides,
    satterthwaite,
    uneven_degrees,
)
from ._patterns import highest_lag
from ._sharp import SharpNull

_FEW_LAST_CONTROLS = 4.5
_ESTIMANDS = {
    "average": "the average effect over treated unit-periods in which some unit of the same block is still untreated",
    "efficient": "a constant effect; if effects vary, a mix in which some have negative weight",
    "difference": "the effect averaged over starts, and then over lags, with equal weights",
}


def report_panel_mean(
    sharp: SharpNull, statistic: str, inference: Inference, question: Question, hypothesis: str
) -> Result:
    panel = sharp.panel
    holds = statistic == "average" and not panel.law.slow and not sharp.scorer.saturated
    result = Result.of(
        inference,
        hypothesis,
        "whole panel",
        estimand=_ESTIMANDS[statistic],
        guarantee=AVERAGE if holds else CONSTANT_ONLY,
    )
    if not panel.compares(sharp.layout.seen):
        return without_evidence(result, question)
    effect = result.effect
    assert effect is not None
    if not holds and np.isfinite(effect) and _misleads(sharp, statistic, effect):
        remedy = UNDECLARED if panel.law.slow else "Use fewer covariates."
        if statistic != "average":
            remedy = "Use statistic='average', or EventStudy for each lag."
        if sharp.long:
            remedy = f"Group the periods. {remedy}"
        result = with_misfit(result, remedy)
    student = cache(lambda: sharp.student(statistic, effect))
    if holds and np.isfinite(effect) and (degrees := uneven_degrees(sharp.layout.counts.sum(axis=1))):
        result = allow_for_few_degrees(result, student()._replace(degrees=degrees), question)
    sides = _sides(sharp)
    if panel.transition and np.isfinite(effect):  # The draws rest on stand-ins, so a test without them must agree.
        degrees = satterthwaite((sides.by_cluster(np.ones(1)) ** 2).sum(axis=1))
        result = allow_for_few_degrees(result, student()._replace(degrees=degrees), question)
    result = report_mean(result, sides, question, lambda: student().error)
    if panel.weights is not None and statistic == "average" and np.isfinite(effect):
        unadjusted = sharp.scorer.unadjusted(sharp.blinded(effect).outcomes)
        if mix_shifts(sharp.influence(statistic, effect), unadjusted, sharp.draws):
            result = with_shifted_mix(result)
    return _allowing_for_transition(result, sharp)


def report_panel_shift(sharp: SharpNull, inference: Inference, question: Question, hypothesis: str) -> Result:
    """Report a user's statistic."""
    result = Result.of(inference, hypothesis, "whole panel")
    if not sharp.panel.compares(sharp.layout.seen):
        return without_evidence(result, question)
    result = report_shift(result, _sides(sharp))
    if not sharp.long and inference.effect is not None and _own_misleads(sharp, inference.effect):
        result = with_misfit(result, "Use statistic='average', or EventStudy for each lag.")
    return _allowing_for_transition(result, sharp)


def _own_misleads(sharp: SharpNull, effect: float) -> bool:
    """A model with one coefficient for treatment errs much as "efficient" does, but stand-ins would fool that check."""
    if not np.isfinite(effect):
        return False
    if not sharp.panel.transition:
        constant = sharp.estimate("efficient")[0]
        return bool(np.isfinite(constant)) and _misleads(sharp, "efficient", constant)
    sharp = sharp.for_statistic("average")
    average = sharp.estimate("average")[0]
    return bool(np.isfinite(average)) and abs(effect - average) > 3 * sharp.student("average", average).error


def _allowing_for_transition(result: Result, sharp: SharpNull) -> Result:
    if not sharp.panel.transition:
        return result
    scope = "a constant effect" if result.guarantee == CONSTANT_ONLY else "the average effect"
    return replace(
        result,
        estimand=result.estimand.replace("unit-periods", "unit-periods, after the transition,"),
        guarantee=f"asymptotic only, for {scope}: the transition's gaps reveal the starts",
        exact=False,
    )


def average_effect(sharp: SharpNull, question: Question, hypothesis: str) -> Result:
    """Test as `RolloutTest` does by default or, with two arms, as `RandomizationTest` does."""
    if not sharp.panel.two_arms:
        sharp = sharp.for_statistic("average")
        return report_panel_mean(sharp, "average", sharp.test("average", question), question, hypothesis)
    panel, p = sharp.panel, sharp.layout.probabilities[:, 1]
    rows = sharp.layout.seen[:, 0] & ((p > 0) & (p < 1))[panel.units]
    comparison = Comparison(
        sharp.draws,
        panel.units[rows],
        panel.covariates.take(rows),
        sharp.scorer.model,
        studentize=True,
        weights=None if panel.row_weights is None else panel.row_weights[rows],
        sample_weight=panel.weights_in(rows, 0),
    )
    inference = comparison.test_means([panel.Y[rows, 0]], question)[0]
    result = Result.of(inference, hypothesis, "whole panel", estimand=comparison.estimand("all rows with an outcome"))
    return report_comparison(comparison, result, panel.Y[rows, 0], question)


def without_evidence(result: Result, question: Question) -> Result:
    """The result when independent starts happened to leave nothing to compare."""
    message = (
        "By chance, no treated unit has an untreated one to be compared with, so the p-value is 1 and `effect_` is "
        "NaN. Fixed cohort sizes would rule this out."
    )
    return replace(
        result,
        p_value=1.0,
        p_value_error=0.0,
        effect=np.nan,
        confint=None if question.alpha is None else ConfidenceInterval(-np.inf, np.inf),
        cautions=(Caution("no comparison", message),),
        explained=True,
    )


def _sides(sharp: SharpNull) -> Sides:
    """The treated cells that have controls, and the untreated cells, weighted to match them period by period."""
    panel = sharp.panel
    p, waiting = sharp.layout.propensity[panel.units], sharp.layout.waiting[panel.units]
    cells = ~np.isnan(panel.Y) & (p > 0) & (waiting > 0)
    treated, given = panel.treated[cells] == 1, None if panel.weights is None else panel.weights[cells]
    weights, units = np.where(treated, 1, p[cells] / waiting[cells]), panel.units[np.nonzero(cells)[0]]
    # Late periods rest on the last cohort alone, however many units serve as controls before.
    loads = np.bincount(units, ~treated * weights**2) / np.maximum(np.bincount(panel.units), 1)[: units.max() + 1]
    carriers = satterthwaite(loads) + 1 if loads.any() else np.inf
    bottleneck = (0, carriers) if carriers < _FEW_LAST_CONTROLS else None
    return Sides(panel.Y[cells], treated, weights if given is None else weights * given, units, bottleneck, given)


def _misleads(sharp: SharpNull, statistic: str, effect: float) -> bool:
    """Whether the scores are too variable, the average is elsewhere, or some lag departs from the constant."""
    unneeded = statistic == "average" or sharp.long
    average = None if unneeded else sharp.for_statistic("average").influence("average", effect)
    if constant_fits_badly(sharp.influence(statistic, effect), average, sharp.draws):
        return True
    if statistic != "efficient" or sharp.panel.starts is None:
        return False
    residuals = sharp.residuals(effect)
    left_over = sharp.scorer.whitened(residuals, residuals)
    return any(
        highest_lag(sharp.panel, sharp.layout.probabilities, sign * left_over, 0)[0] < UNLIKELY for sign in (1, -1)
    )
