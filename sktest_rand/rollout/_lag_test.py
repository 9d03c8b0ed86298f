"""The effect a fixed number of periods after the start."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._base import (
    AVERAGE,
    CONSTANT_ONLY,
    BaseTest,
    Caution,
    Data,
    Result,
    no_less_than,
    report_mean,
    with_misfit,
)
from .._engine import Resampling, signs
from .._inputs import NoComparisonError, check_choice, check_integer
from .._typing import Array, RandomState
from ..multitest._combine import METHODS
from ._combination import Combination
from ._comparisons import LagComparison
from ._pairings import Pairing, nest_every_cohort, pair_cohorts
from ._panel import Panel, as_panel
from ._panel_mean import without_evidence
from ._patterns import check_panel_gaps
from ._pooled_lag import PooledLag
from ._veto import Veto

_DEALT = {"controls": "the last cohort was dealt at random among the comparisons, which adds to the Monte Carlo error"}


class LagEffectTest(BaseTest):
    """Estimate and test the effect `lag` periods after the start, whatever it is at other lags.

    By default that is the average over units that reach the lag while some unit of the same block is still untreated.
    Each cohort's outcomes at start + lag are compared with those of cohorts still untreated then. Nested
    comparisons (Zhang and Zhao, "Multiple conditional randomization tests") are nearly independent, and are
    combined on the grids that their p-values take. It assumes that units do not anticipate their start.

    Parameters
    ----------
    lag : int, default=0
        0 is the first treated period. A negative lag is a placebo: it compares each cohort, that many periods before
        its start, with those that start later.
    statistic : {"average", "difference"}, default="average"
        - "average": the larger of two p-values, so that both guarantees hold: the exact combination of studentized
          comparisons, and a large-sample test of the average. The interval holds both of theirs.
        - "difference": the paper's combination of differences in means, which holds for a constant effect only.
    start : int, optional
        Test only the cohort that starts in this period (counted from 1), against all units not yet treated.
    combine : {"weighted_z", "fisher", "bonferroni"}, default="weighted_z"
        "bonferroni" is not nested: each cohort meets all units not yet treated.
    use_history : bool, default=True
        Give the outcome model the outcomes from before each start, as well as `X`.
    weights : {"size", "variance"}, default="size"
        For "weighted_z". "size" uses cohort sizes alone. "variance" is the paper's equation (18), which moves
        with the assignment, so the test is then only asymptotically valid.
    {alternative}
    {null_effect}
    {confidence_level}
    {n_resamples}
    {outcome_model}
    {missing}
    {execution}

    Attributes
    ----------
    {results}
    comparisons_ : DataFrame
        Each comparison's start, sizes (in randomized units), estimate, weight and p-value. With several,
        `statistic_` is the combined score of the deciding tail, and `null_distribution_` its null quantiles.
    cohorts_ : DataFrame
        Each cohort in the average: its start, its rows and those of all its controls, its estimate and its share.
    schedule_ : DataFrame
        One row per cohort, indexed by its size, with 1 in its treated periods.

    Examples
    --------
    >>> from sktest_rand import LagEffectTest
    >>> from sktest_rand.datasets import make_stepped_wedge
    >>> trial = make_stepped_wedge(effects=[0, 0.2, 0.5], random_state=0)
    >>> test = LagEffectTest(lag=2, random_state=0).fit(*trial)
    >>> test.comparisons_["start"].tolist(), round(test.effect_, 1)
    ([1, 2, 3, 4, 5], 0.5)
    """

    _statistics = ("average", "difference")

    def __init__(
        self,
        *,
        lag: int = 0,
        statistic: str = "average",
        start: int | None = None,
        combine: str = "weighted_z",
        use_history: bool = True,
        weights: str = "size",
        alternative: str = "two-sided",
        null_effect: float = 0.0,
        confidence_level: float | None = 0.95,
        n_resamples: int = 9999,
        outcome_model: Any = "linear",
        missing: str = "raise",
        n_jobs: int | None = None,
        random_state: RandomState = None,
        verbose: bool = False,
    ) -> None:
        self.lag = lag
        self.statistic = statistic
        self.start = start
        self.combine = combine
        self.use_history = use_history
        self.weights = weights
        self.alternative = alternative
        self.null_effect = null_effect
        self.confidence_level = confidence_level
        self.n_resamples = n_resamples
        self.outcome_model = outcome_model
        self.missing = missing
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def _test(self, data: Data, resampling: Resampling) -> Result:
        return self._test_panel(as_panel(data, self.missing), resampling)

    def _test_panel(self, panel: Panel, resampling: Resampling) -> Result:
        lag, question = check_integer(self.lag, "lag", -panel.n_periods), self._question
        start = None if self.start is None else check_integer(self.start, "start", 1)
        check_choice(self.combine, "combine", METHODS)
        check_choice(self.weights, "weights", ("size", "variance"))
        check_panel_gaps(panel, panel.probabilities, lag)
        cohorts = [self._compare(panel, pairing, resampling) for pairing in pair_cohorts(panel, lag, start, False)]
        if any(item.sizes.all() for item in cohorts) and not any(item.has_both_arms for item in cohorts):
            raise NoComparisonError(
                f"Lag {lag} has no comparison: its treated units, or their controls, have no outcomes."
            )
        pooled, (combination, dealt) = PooledLag(panel, cohorts), self._combination(panel, cohorts, resampling)

        ratios = combination.ratios(question)
        nulls = [ratio.null(self.alternative) for ratio in ratios]
        effect = pooled.effect if self.statistic == "average" else combination.constant_estimate()
        result = Result(
            hypothesis=f"Treatment {self._null_in_words} at lag {lag}"
            + ("" if start is None else f" after start {start}"),
            effect=effect,
            estimand=self._estimand(),
            guarantee=self._guarantee(combination, cohorts),
            attributes={"comparisons_": combination.table(nulls), "cohorts_": pooled.table()} | panel.describe(),
            details=_DEALT if dealt else {},
            **combination.report(nulls, signs(self.alternative), resampling.n_resamples, question.null_effect),
        )
        if not pooled.parts:
            return without_evidence(result, question)
        large_sample = None
        if self.statistic == "average" and len(cohorts) > 1:  # One comparison's own test has both guarantees.
            result = no_less_than(result, pooled.test.p_value(question.null_effect, self.alternative))
            large_sample = None if question.alpha is None else pooled.test.interval(question.alpha, self.alternative)
        result = replace(result, confint=combination.interval(ratios, effect, question, large_sample))
        if self.statistic == "difference" and _far_apart(result, pooled):
            result = with_misfit(result, "Use statistic='average'.")
        if self.statistic == "average" and len(cohorts) == 1:
            return cohorts[0].comparison.report(result, cohorts[0].outcomes, question, "Test every start together.")
        return report_mean(self._noting_floor(result), pooled.sides, question, lambda: pooled.error)

    def _compare(self, panel: Panel, pairing: Pairing, resampling: Resampling, plain: bool = False) -> LagComparison:
        return LagComparison(panel, pairing, self.lag, self.outcome_model, self.use_history, resampling, not plain)

    def _combination(
        self, panel: Panel, cohorts: list[LagComparison], resampling: Resampling
    ) -> tuple[Combination, bool]:
        """Set up the exact test, given each cohort against all of its controls, and tell if a cohort was dealt out."""
        nested = self.combine != "bonferroni" and self.start is None
        dealt, comparisons, veto = panel, cohorts, None
        if self.statistic == "difference":
            pairings = pair_cohorts(panel, self.lag, self.start, nested)
            comparisons = [self._compare(panel, pairing, resampling, plain=True) for pairing in pairings]
        elif nested and len(cohorts) > 1:
            dealt, pairings = nest_every_cohort(panel, self.lag, resampling.seed)
            known = {item.pairing: item for item in cohorts} if dealt is panel else {}
            comparisons = [known.get(pairing) or self._compare(dealt, pairing, resampling) for pairing in pairings]
            if Veto.could_help([item.pairing for item in cohorts]) and not all(item.empty for item in cohorts):
                veto = Veto(cohorts)
        by_variance = self._weights_move(comparisons)
        weights = _variance_weights(comparisons, self.null_effect) if by_variance else None
        return Combination(comparisons, self.combine, weights, veto), dealt is not panel

    def _weights_move(self, comparisons: Sequence[LagComparison]) -> bool:
        return self.weights == "variance" and self.combine == "weighted_z" and len(comparisons) > 1

    def _estimand(self) -> str:
        if self.statistic == "difference":
            return "a constant effect at the lag; if effects vary, a mix that may leave cohorts out"
        if self.lag < 0:
            return "the average placebo effect over units that reach the lead while some unit of the block starts later"
        units = "units" if self.start is None else f"units that start in period {self.start} and"
        return (
            f"the average effect over {units} that reach the lag while some unit of the same block is still untreated"
        )

    def _guarantee(self, combination: Combination, cohorts: list[LagComparison]) -> str:
        if self._weights_move(combination.comparisons):
            return "asymptotic: the weights depend on the assignment"
        compared = [item.comparison for item in cohorts if not item.empty]
        if self.statistic == "difference" or any(comparison.draws.law.slow for comparison in compared):
            return CONSTANT_ONLY
        # Pooled cohorts have a variance between them, even if none has one of its own.
        return compared[0].guarantee if len(compared) == 1 else AVERAGE

    def _noting_floor(self, result: Result) -> Result:
        if self.combine != "bonferroni" or result.exact or result.floor <= (self._question.alpha or 0.05):
            return result
        message = (
            f"After Bonferroni's correction the draws set a floor of {result.floor:.2g} on the p-value, which hides "
            "even a large effect. Raise `n_resamples`."
        )
        return replace(result, cautions=(Caution("floor", message),), explained=result.confint is not None)


def _far_apart(result: Result, pooled: PooledLag) -> bool:
    """Whether the average is two standard errors from the constant, or is far less certain than that seems."""
    assert result.effect is not None
    length = np.inf if result.confint is None else result.confint.high - result.confint.low
    return abs(result.effect - pooled.effect) > 2 * pooled.error or length < 1.5 * pooled.error


def _variance_weights(comparisons: list[LagComparison], effect: float) -> Array:
    """Equation (18): each arm's variance over the other arm's size, the variance of the permutation law."""
    variances = []
    for item in comparisons:
        variance = 0.0
        if not item.empty and item.sizes.min() > 1:
            contrast = item.comparison.contrast
            means = contrast.totals(item.comparison.residuals(item.outcomes, effect)[0]) / contrast.sizes.mean()
            variance = sum(means[item.draws.observed == arm].var(ddof=1) / item.sizes[1 - arm] for arm in (0, 1))
        if variance == 0:
            raise ValueError(
                f"The comparison at start {item.pairing.start} has no variance estimate in its arms. "
                "Use weights='size'."
            )
        variances.append(variance)
    return 1 / np.sqrt(variances)
