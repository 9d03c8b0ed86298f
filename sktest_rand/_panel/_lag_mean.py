"""The test of means at one lag: an exact combination of comparisons, backed by a test of their average."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._draws import Resampling, signs
from .._inference import (
    Estimate,
    Finding,
    Guarantee,
    Influence,
    Question,
    Ratio,
    StudentTest,
    check_fixed_weights,
    guarantee_of,
    mean_result,
    rests_on_fixed_weights,
    with_large_sample,
    with_misfit,
)
from .._runtime import Caution
from .._typing import Array
from ..exceptions import NoComparisonError, PowerWarning
from ._combination import Combination, TailBoundTest
from ._lag_comparison import LagComparison, LagSettings
from ._pairings import nest_every_cohort, pair_cohorts
from ._panel import Panel
from ._patterns import check_panel_gaps
from ._pooled_lag import PooledLag
from ._whole_mean import without_evidence

_DEALT = {"controls": "the last cohort was split at random among the comparisons, which adds to the Monte Carlo error"}


class LagMean:
    """`cohorts` holds each cohort against all of its controls, for the average; `combination` is the exact test."""

    def __init__(self, panel: Panel, settings: LagSettings, question: Question, resampling: Resampling) -> None:
        settings.check(panel)
        self.panel, self.settings, self.question, self.resampling = panel, settings, question, resampling
        check_panel_gaps(panel, panel.layout.probabilities, settings.lag)
        pairings = pair_cohorts(panel, settings.lag, settings.start, nested=False)
        for_average = replace(settings, statistic="average")
        self.cohorts = [LagComparison(panel, pairing, for_average, resampling) for pairing in pairings]
        if any(item.sizes.all() for item in self.cohorts) and not any(item.has_both_arms for item in self.cohorts):
            raise NoComparisonError(
                f"Lag {settings.lag} has no comparison: its treated units, or their controls, have no outcomes."
            )
        self.combination, self._dealt = self._combination(panel, self.cohorts)

    def resample(self) -> list[Ratio]:
        return self.combination.ratios(self.question)

    def report(self, ratios: list[Ratio], null_in_words: str) -> Finding:
        settings, question, combination, cohorts = self.settings, self.question, self.combination, self.cohorts
        pooled, average = PooledLag(self.panel, cohorts), settings.statistic == "average"
        nulls = [ratio.null(question.alternative) for ratio in ratios]
        effect = pooled.effect if average else combination.constant_estimate()
        where = "" if settings.start is None else f" after start period {settings.start}"
        curve = None if self._weights_move(combination.comparisons) else combination.curve(ratios, question)
        sides, n_quantiles = signs(question.alternative), self.resampling.n_resamples
        result = Finding(
            hypothesis=f"Treatment {null_in_words} at lag {settings.lag}{where}",
            significance=combination.significance(nulls, sides, n_quantiles, question.null_effect),
            estimate=Estimate(effect, estimand=self._estimand(), curve=curve),
            guarantee=self._guarantee(cohorts, pooled),
            attributes={"comparisons_": combination.table(nulls), "cohorts_": pooled.table()} | self.panel.describe(),
            details=_DEALT if self._dealt else {},
        )
        if not pooled.parts:
            return without_evidence(result, question)
        result = self._noting_floor(result.with_estimate(confint=combination.interval(ratios, effect, question)))
        if average and len(cohorts) == 1:
            return mean_result(
                result, cohorts[0].estimand, question, "Test all start periods together, by leaving out `start`."
            )
        if not average and _far_apart(result, StudentTest.of(pooled.influence)):
            result = with_misfit(result, "Use statistic='average'.")
        result = with_large_sample(result, pooled.arm_rows.sums, pooled.influence, question)
        if self._weights_move(combination.comparisons):
            result = replace(result, guarantee=Guarantee.RANDOM_WEIGHTS, approximate=True)
        if not any(rests_on_fixed_weights(item.comparison) for item in pooled.parts):
            return result
        return result.with_cautions(*check_fixed_weights(pooled.influence, self._influence_of_totals()))

    def _influence_of_totals(self) -> Influence | None:
        model = None if self.settings.outcome_model is None else "linear"
        settings = replace(self.settings, statistic="average", outcome_model=model, fixed_weights=False)
        cohorts = [LagComparison(self.panel, item.pairing, settings, self.resampling) for item in self.cohorts]
        return PooledLag(self.panel, cohorts).influence

    def _combination(self, panel: Panel, cohorts: list[LagComparison]) -> tuple[Combination, bool]:
        """Set up the exact test, given each cohort against all of its controls, and tell if a cohort was dealt out."""
        settings, resampling = self.settings, self.resampling
        nested = settings.combine != "bonferroni" and settings.start is None
        dealt, comparisons, tail_test = panel, cohorts, None
        if settings.statistic == "difference":
            pairings = pair_cohorts(panel, settings.lag, settings.start, nested)
            comparisons = [LagComparison(panel, pairing, settings, resampling) for pairing in pairings]
        elif nested and len(cohorts) > 1:
            dealt, pairings = nest_every_cohort(panel, settings.lag, resampling.seed)
            known = {item.pairing: item for item in cohorts} if dealt is panel else {}
            comparisons = [
                known.get(pairing) or LagComparison(dealt, pairing, settings, resampling) for pairing in pairings
            ]
            if TailBoundTest.could_help([item.pairing for item in cohorts]) and not all(item.empty for item in cohorts):
                tail_test = TailBoundTest(cohorts)
        by_variance = self._weights_move(comparisons)
        weights = _variance_weights(comparisons, self.question.null_effect) if by_variance else None
        return Combination(comparisons, self.settings.combine, weights, tail_test), dealt is not panel

    def _weights_move(self, comparisons: Sequence[LagComparison]) -> bool:
        return self.settings.weights == "variance" and self.settings.combine == "weighted_z" and len(comparisons) > 1

    def _estimand(self) -> str:
        if self.settings.statistic == "difference":
            return "a constant effect at the lag; if effects vary, a weighted average that may leave cohorts out"
        if self.settings.lag < 0:
            return "the average placebo effect over units that reach the lead while some unit of the block starts later"
        units = "units" if self.settings.start is None else f"units that start in period {self.settings.start} and"
        quantity = "average effect" if self.settings.fixed_weights else "difference in ratios of totals, averaged"
        return f"the {quantity} over {units} that reach the lag while some unit of the same block is still untreated"

    def _guarantee(self, cohorts: list[LagComparison], pooled: PooledLag) -> Guarantee:
        compared = [item.comparison for item in cohorts if not item.empty]
        if self.settings.statistic == "difference" or not self.panel.law.known_dependence:
            return Guarantee.CONSTANT_ONLY
        if pooled.shares @ [item.comparison.adjust.saturated for item in pooled.parts] > 0.5:
            return Guarantee.CONSTANT_ONLY  # Most of the estimate comes from comparisons with too many covariates.
        # Pooled cohorts have a variance between them, even if none has one of its own.
        return guarantee_of(compared[0]) if len(compared) == 1 else Guarantee.AVERAGE

    def _noting_floor(self, result: Finding) -> Finding:
        floor, exact = result.significance.floor, result.significance.exact
        if self.settings.combine != "bonferroni" or exact or floor <= (self.question.alpha or 0.05):
            return result
        message = (
            f"After Bonferroni's correction the smallest attainable p-value is {floor:.2g}, so even a large "
            "effect may not be detected. Raise `n_resamples`."
        )
        return result.with_cautions(Caution("floor", message, PowerWarning)).with_estimate(
            explained=bool(result.confint)
        )


def _far_apart(result: Finding, average: StudentTest | None) -> bool:
    """Whether the average is two standard errors from the constant, or is far less certain than that seems."""
    if average is None:
        return False
    assert result.effect is not None
    length = np.inf if result.confint is None else result.confint.high - result.confint.low
    return abs(result.effect - average.estimate) > 2 * average.error or length < 1.5 * average.error


def _variance_weights(comparisons: list[LagComparison], effect: float) -> Array:
    """Equation (18) of Zhang and Zhao: 1 / sqrt(s1**2 / n0 + s0**2 / n1), each arm's variance over the other's size."""
    variances = []
    for item in comparisons:
        variance = 0.0
        if not item.empty and item.sizes.min() > 1:
            reducer = item.comparison.reducer
            means = reducer(item.estimand.residuals(effect)[0]) / reducer.sizes.mean()
            variance = sum(means[item.draws.observed == arm].var(ddof=1) / item.sizes[1 - arm] for arm in (0, 1))
        if variance == 0:
            raise ValueError(
                f"The comparison for start period {item.pairing.start} has no variance estimate to weight it by, "
                "because an arm has fewer than two units or the outcomes do not vary. Use weights='size'."
            )
        variances.append(variance)
    return 1 / np.sqrt(variances)
