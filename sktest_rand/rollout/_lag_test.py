"""The effect a fixed number of periods after the start."""

from typing import Any

import numpy as np

from .._base import FINITE_SAMPLE, BaseTest, Data, Result
from .._engine import Resampling, signs
from .._inputs import check_choice, check_integer
from .._typing import Array, RandomState
from ..multitest._combine import METHODS
from ._combination import Combination
from ._comparisons import LagComparison, pair_cohorts
from ._panel import as_panel


class LagEffectTest(BaseTest):
    """Test that the effect `lag` periods after the start is one constant, whatever it is at other lags.

    Each cohort's outcomes at start + lag are compared with those of cohorts still untreated then. Nested
    comparisons (Zhang and Zhao, "Multiple conditional randomization tests") are nearly independent, and are
    combined on the grids that their p-values take. It assumes that units do not anticipate their start.

    Parameters
    ----------
    lag : int, default=0
        0 is the first treated period.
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

    def __init__(
        self,
        *,
        lag: int = 0,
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
        lag = check_integer(self.lag, "lag")
        start = None if self.start is None else check_integer(self.start, "start", 1)
        check_choice(self.combine, "combine", METHODS)
        check_choice(self.weights, "weights", ("size", "variance"))
        panel, question = as_panel(data, self.missing), self._question
        pairings = pair_cohorts(panel, lag, start, nested=self.combine != "bonferroni")
        comparisons = [LagComparison(panel, p, lag, self.outcome_model, self.use_history, resampling) for p in pairings]
        asymptotic = self.weights == "variance" and self.combine == "weighted_z" and len(comparisons) > 1
        weights = _variance_weights(comparisons, question.null_effect) if asymptotic else None
        combination = Combination(comparisons, self.combine, weights)

        ratios = combination.ratios(question)
        nulls = [ratio.null(self.alternative) for ratio in ratios]
        report = combination.report(nulls, signs(self.alternative), resampling.n_resamples)
        table = combination.table(nulls)
        effect = combination.pool(table["estimate"].to_numpy())
        return Result(
            f"Treatment {self._null_in_words} at lag {lag}" + ("" if start is None else f" after start {start}"),
            effect=effect,
            confint=combination.interval(ratios, effect, question),
            guarantee="asymptotic: the weights depend on the assignment" if asymptotic else FINITE_SAMPLE,
            attributes={"comparisons_": table} | panel.describe(),
            **report,
        )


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
