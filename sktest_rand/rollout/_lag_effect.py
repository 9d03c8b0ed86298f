"""The effect a fixed number of periods after the start."""

from dataclasses import replace

from .._base import BaseTest, Data
from .._draws import Resampling
from .._inference import Finding
from .._panel import LagMean, LagSettings, as_panel
from .._typing import Model, RandomState


class LagEffectTest(BaseTest):
    """Estimate and test the effect `lag` periods after the start, whatever it is at other lags.

    By default, the estimand is the average effect over the units that reach the lag while some unit of the same block
    is still untreated. Each cohort's outcomes in period start + lag are compared with those of the cohorts that are
    still untreated then. The p-value combines a nested sequence of such comparisons, which are nearly independent
    (Zhang and Zhao, 2022). The test assumes that units do not anticipate their start.

    The :doc:`user guide </rollouts>` gives the formulas.

    Parameters
    ----------
    lag : int, default=0
        Counted from the start, so 0 is the first treated period unless the design has a `transition`. A negative lag is
        a placebo: it compares each cohort, that many periods before its start, with those that start later.
    statistic : {"average", "difference"}, default="average"
        - "average": the exact combination of studentized comparisons. The interval is also valid in large samples for
          the average effect.
        - "difference": the paper's combination of differences in means, which is valid for a constant effect only.
    start : int, optional
        Test only the cohort that starts in this period (counted from 1), against all units not yet treated.
    combine : {"weighted_z", "fisher", "bonferroni"}, default="weighted_z"
        How the comparisons' p-values are combined. With "bonferroni", each cohort is compared with all units that are
        not yet treated.
    use_history : bool, default=True
        Give the outcome model the outcomes from before each start, as well as `X`.
    weights : {"size", "variance"}, default="size"
        For "weighted_z". "size" uses cohort sizes alone. "variance" is the paper's equation (18), which depends on the
        assignment, so the test is then only asymptotically valid.
    {scale}
    {alternative}
    {null_effect}
    {confidence_level}
    {n_resamples}
    {outcome_model}
    {missing}
    {fixed_weights}
    {execution}

    Attributes
    ----------
    {results}
    comparisons_ : DataFrame
        Each comparison's start, sizes (in randomized units), estimate, weight and p-value. With several,
        `statistic_` is the combined score in the direction with the smaller p-value, and `null_distribution_` its null
        quantiles.
    cohorts_ : DataFrame
        Each cohort in the average: its start, its rows and those of all its controls, its estimate and its share.
    {schedule}

    References
    ----------
    - Zhang and Zhao (2022), "Multiple conditional randomization tests".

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
        scale: str = "absolute",
        alternative: str = "two-sided",
        null_effect: float = 0.0,
        confidence_level: float | None = 0.95,
        n_resamples: int = 9999,
        outcome_model: Model = "linear",
        missing: str = "raise",
        fixed_weights: bool = True,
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
        self.scale = scale
        self.alternative = alternative
        self.null_effect = null_effect
        self.confidence_level = confidence_level
        self.n_resamples = n_resamples
        self.outcome_model = outcome_model
        self.missing = missing
        self.fixed_weights = fixed_weights
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def _test(self, data: Data, resampling: Resampling) -> Finding:
        settings = LagSettings(
            lag=self.lag,
            start=self.start,
            statistic=self.statistic,
            combine=self.combine,
            weights=self.weights,
            use_history=self.use_history,
            outcome_model=self.outcome_model,
            fixed_weights=self.fixed_weights,
        )
        # Condition: each cohort meets its controls, with all that happened before its start held fixed.
        question = self._question.about(data.Y)
        panel = replace(as_panel(data, self.missing), relative=question.relative)
        lag_mean = LagMean(panel, settings, question, resampling)
        # Score and resample: each comparison sums its own residuals under its own draws.
        ratios = lag_mean.resample()
        # Report
        return lag_mean.report(ratios, self._null_in_words)
