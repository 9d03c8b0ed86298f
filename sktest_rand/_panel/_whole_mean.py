"""Report a test of means over a whole panel."""

from dataclasses import replace
from functools import cache

import numpy as np

from .._learning import too_long
from .._report import (
    AVERAGE,
    CONSTANT_ONLY,
    UNDECLARED,
    Caution,
    Result,
    allow_for_large_clusters,
    constant_fits_badly,
    report_comparison,
    report_mean,
    with_misfit,
)
from .._statistics import (
    UNLIKELY,
    Comparison,
    ConfidenceInterval,
    Inference,
    Question,
    Sides,
    StudentTest,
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
        if too_long(sharp.layout.seen):
            remedy = f"Group the periods. {remedy}"
        result = with_misfit(result, remedy)
    error = cache(lambda: sharp.robust_error(statistic, effect))
    if holds and np.isfinite(effect) and (degrees := uneven_degrees(sharp.layout.counts.sum(axis=1))):
        result = allow_for_large_clusters(result, StudentTest(effect, error(), degrees), question)
    return report_mean(result, _sides(sharp), question, error)


def average_effect(sharp: SharpNull, question: Question, hypothesis: str) -> Result:
    """Test as `RolloutTest` does by default or, with two arms, as `RandomizationTest` does."""
    if not sharp.panel.two_arms:
        sharp = sharp.for_statistic("average")
        return report_panel_mean(sharp, "average", sharp.test("average", question), question, hypothesis)
    panel, p = sharp.panel, sharp.layout.probabilities[:, 1]
    rows = sharp.layout.seen[:, 0] & ((p > 0) & (p < 1))[panel.units]
    comparison = Comparison(
        sharp.draws, panel.units[rows], panel.covariates.take(rows), sharp.scorer.model, studentize=True
    )
    inference = comparison.test_means([panel.Y[rows, 0]], question)[0]
    result = Result.of(inference, hypothesis, "whole panel", estimand=comparison.estimand("all rows with an outcome"))
    return report_comparison(
        comparison, result, panel.Y[rows, 0], question, "Randomize more than one unit to each arm."
    )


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
    p = sharp.layout.propensity[panel.units]
    cells = sharp.layout.seen & (p > 0) & (sharp.layout.waiting[panel.units] > 0)
    treated, p = panel.treated[cells] == 1, p[cells]
    weights, units = np.where(treated, 1, p / (1 - p)), panel.units[np.nonzero(cells)[0]]
    # Late periods rest on the last cohort alone, however many units serve as controls before.
    loads = np.bincount(units, ~treated * weights**2) / np.maximum(np.bincount(panel.units), 1)[: units.max() + 1]
    carriers = satterthwaite(loads) + 1 if loads.any() else np.inf
    return Sides(panel.Y[cells], treated, weights, units, (0, carriers) if carriers < _FEW_LAST_CONTROLS else None)


def _misleads(sharp: SharpNull, statistic: str, effect: float) -> bool:
    """Whether the scores are too variable, the average is elsewhere, or some lag departs from the constant."""
    unneeded = statistic == "average" or too_long(sharp.layout.seen)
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
