"""The worst-case randomization test for units that report under either arm."""

from dataclasses import replace
from typing import ClassVar

from .._base import BaseTest, Data
from .._data import Covariates, check_choice, check_integer, check_real
from .._draws import Resampling
from .._inference import Finding
from .._runtime import warn
from .._typing import Label, Model, RandomState
from ..exceptions import DataWarning
from ._lee import LeeBounds, with_bounds_test
from ._problem import BALANCE
from ._rank_method import infer_by_ranks
from ._table_method import TableSearch
from ._trial import AttritionTrial


class AlwaysReporterTest(BaseTest):
    """Test for an effect on the units that report an outcome under either arm, when treatment affects who reports.

    NaN in `Y` is a unit that did not report. The test assumes that every unit that would report in one arm would also
    report in the arm named by `reports_more`. Which of that arm's reporters are always-reporters is unknown, so the
    p-value is for the worst case. It is two-sided.

    A table is one guess of which reporters are always-reporters. Under complete randomization, the p-value is the
    largest over all tables that a pretest keeps (Chang and Yu, 2026). The method "rank" (Li, Sheng and Yu, 2025) works
    with every two-arm design, and uses `X` and `sample_weight`, both of which must be from before treatment.

    The :doc:`user guide </attrition>` gives the formulas.

    Parameters
    ----------
    statistic : {"chi2_one_sided", "chi2", "hajek"}, default="chi2_one_sided"
        "hajek" is the squared studentized difference in means. "chi2" adds the squared imbalance in the number of
        always-reporters, and "chi2_one_sided" adds it only when the arm that reports more has too few.
        The method "rank" has a statistic of its own.
    method : {"auto", "enumerate", "bound", "asymptotic", "rank"}, default="auto"
        - "enumerate" visits every table of outcome counts, with exact probabilities where they are affordable.
        - "bound" gives a certified upper bound for any outcome, by branch and bound.
        - "asymptotic" uses the limiting distribution, and has no finite-sample guarantee.
        - "rank" ranks units without an outcome as the worst case, within blocks and cells of the covariates. It is
          finite-sample at any size, and needs no pretest. Covariates are combined by `outcome_model`, which
          is fitted to 5% to 25% of the units. Those units keep their arms in every draw.
        - "auto" takes "rank" if there are blocks, clusters, unequal probabilities, weights or covariates, and otherwise
          the first of the others that is affordable.
    pretest_level : float, default=0.005
        The level of the pretest, which rules out tables with too few always-reporters. It is added to the p-value. 0
        skips the pretest.
    reports_more : {"treated", "control"}, default="treated"
        Declare it before seeing the response rates.
    gap : float, default=0.1
        "bound" stops once its bounds are within this fraction of each other, or within gap / 50, and agree about
        the 1%, 5% and 10% levels. 0 asks for the exact worst case.
    max_nodes : int, default=20000
        The budget of "bound", in boxes of tables; a large box counts as several. Each effect tried for the interval
        gets a tenth of it, and stays in the interval if that does not settle it.
    outcome_model : None, "linear", "lightgbm" or estimator, default="linear"
        Learns the score that makes the cells of "rank". A learner is stacked with the linear model. "linear" uses a
        single covariate as it is, and None leaves `X` out.
    treated, control : labels, optional
        As in `RandomizationTest`.
    {null_effect}
    {confidence_level}
    n_resamples : int, default=999
        The number of assignments drawn, or all of them if there are no more.
    {execution}

    Attributes
    ----------
    p_value_ : float
        An upper bound on the worst-case p-value, plus any `pretest_level`. Compare it with your level as usual.
    p_value_bounds_ : named tuple (low, high)
        The worst table found and that upper bound, both with `pretest_level` added.
    lee_bounds_ : named tuple (low, high)
        Lee's trimming bounds on the always-reporters' average effect, within any blocks and cells.
    effect_ : float
        The midpoint of `lee_bounds_`; the data do not identify one value.
    confint_ : named tuple (low, high) or None
        Contains the constant effects on always-reporters that the test does not reject, and Imbens and Manski's
        large-sample interval around the Lee bounds.
    randomization_confint_, average_p_value_, degrees_of_freedom_
        As in `RandomizationTest`.
    standard_error_ : float or None
        The larger of the two Lee bounds' standard errors.
    variance_reduction_, outcome_models_
        As in `RandomizationTest`. The learners predict ranks of the outcome.
    method_ : str
    statistic_, null_distribution_
        Those of the worst table found.
    exact_ : bool
        Whether probabilities were computed exactly rather than sampled.

    References
    ----------
    - Chang and Yu (2026), "Randomization inference for the always-reporter treatment effect".
    - Imbens and Manski (2004), "Confidence intervals for partially identified parameters".
    - Lee (2009), "Training, wages, and sample selection: estimating sharp bounds on treatment effects".
    - Li, Sheng and Yu (2025), "Randomization inference with sample attrition".

    Examples
    --------
    >>> from sktest_rand import AlwaysReporterTest
    >>> from sktest_rand.datasets import make_attrition
    >>> test = AlwaysReporterTest(confidence_level=None, random_state=0).fit(*make_attrition(effect=2, random_state=0))
    >>> test.method_, test.p_value_ < 0.01
    ('bound', True)
    """

    _statistics = tuple(BALANCE)
    _assumptions: ClassVar = {"reports_more": None}

    def __init__(
        self,
        *,
        statistic: str = "chi2_one_sided",
        method: str = "auto",
        pretest_level: float = 0.005,
        reports_more: str = "treated",
        gap: float = 0.1,
        max_nodes: int = 20_000,
        outcome_model: Model = "linear",
        treated: Label = None,
        control: Label = None,
        null_effect: float = 0.0,
        confidence_level: float | None = 0.95,
        n_resamples: int = 999,
        n_jobs: int | None = None,
        random_state: RandomState = None,
        verbose: bool = False,
    ) -> None:
        self.statistic = statistic
        self.method = method
        self.pretest_level = pretest_level
        self.reports_more = reports_more
        self.gap = gap
        self.max_nodes = max_nodes
        self.outcome_model = outcome_model
        self.treated = treated
        self.control = control
        self.null_effect = null_effect
        self.confidence_level = confidence_level
        self.n_resamples = n_resamples
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def _check_search(self) -> None:
        check_choice(self.method, "method", ("auto", "enumerate", "bound", "asymptotic", "rank"))
        check_choice(self.reports_more, "reports_more", ("treated", "control"))
        check_integer(self.max_nodes, "max_nodes", 1)
        for name in ("pretest_level", "gap"):
            if getattr(self, name) != 0:
                check_real(getattr(self, name), name, 0, 1)

    def _test(self, data: Data, resampling: Resampling) -> Finding:
        self._check_search()
        trial = AttritionTrial.of(data, self.treated, self.control)
        if self.outcome_model is None:
            trial = replace(trial, covariates=Covariates(None, len(trial.units)))
        if self._takes_ranks(trial):
            settings = self.outcome_model, self.reports_more, self._question, resampling, self._hypothesis
            return self._complete(*infer_by_ranks(trial, *settings), "rank")
        if not trial.exchangeable:
            raise ValueError(
                f"method={self.method!r} needs complete randomization of single units of equal weight, but got "
                f"{data.design.declared!r}{' and weights' * (trial.weights is not None)}. Use method='rank'."
            )
        if trial.covariates.n_columns:
            warn(
                "`X` is not used by this method or statistic. Use method='rank' to adjust for covariates, or pass "
                "None.",
                DataWarning,
            )
        search = TableSearch(
            statistic=self.statistic,
            method=self.method,
            pretest_level=self.pretest_level,
            reports_more=self.reports_more,
            gap=self.gap,
            max_nodes=self.max_nodes,
            question=self._question,
            hypothesis=self._hypothesis,
        )
        return self._complete(*search.infer(trial, resampling)).with_estimate(variance_reduction=0.0)

    def _takes_ranks(self, trial: AttritionTrial) -> bool:
        if self.method != "auto":
            return self.method == "rank"
        named = self.statistic != "chi2_one_sided"  # A statistic that the user chose is kept where it can be.
        if named and not trial.exchangeable:
            warn(
                f"statistic={self.statistic!r} needs complete randomization, so it is ignored, and method='rank' uses "
                "its own rank statistic.",
                DataWarning,
            )
        return not trial.exchangeable or (trial.covariates.n_columns > 0 and not named)

    @property
    def _hypothesis(self) -> str:
        return f"Treatment {self._null_in_words.replace('unit', 'always-reporter')}"

    def _complete(self, result: Finding, lee: LeeBounds, method: str) -> Finding:
        estimand = "the midpoint of the Lee bounds on the average effect over always-reporters"
        result = replace(
            result.with_estimate(arms=lee.arm_rows.arms, estimand=estimand),
            attributes=result.attributes | {"method_": method},
            details={"method": method, "lee_low": lee.bounds.low, "lee_high": lee.bounds.high},
        )
        return with_bounds_test(result, lee, self._question)
