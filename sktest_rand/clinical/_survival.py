"""The log-rank test and the restricted mean, for times that may be censored."""

from dataclasses import replace
from typing import final

import numpy as np
import pandas as pd

from .._base import ComparedRows, Data, Rows, TwoArmTest, is_unsettled, rows_of
from .._data import check_choice, check_real, show
from .._draws import Look, Resampling
from .._inference import ConfidenceInterval, Finding, Question, Result, ScoreStatistic, StudentTest, blocks_of
from .._runtime import Caution
from .._typing import Array, Label, Model, Outcomes, RandomState
from ..exceptions import DataWarning, NoComparisonError
from ._follow_up import check_blanks, read_follow_up
from ._hazards import CoxModel, KaplanMeier, check_censoring, log_rank_scores
from ._restricted_mean import RestrictedMeanStatistic

_NO_RATIO = (
    "The hazard ratio has no finite estimate and no interval, because an arm has no event while both arms are at risk. "
    "The p-value for no effect is still valid. measure='restricted_mean' can still be estimated."
)


_NOT_FOR_THE_RATIO = Caution(
    "sharp null only",
    "The p-value is significant, but the interval contains a hazard ratio of 1. The p-value tests that treatment has "
    "no effect at all, and curves that cross can reject that although the hazard ratio is 1. To test the ratio, read "
    "`average_p_value_`.",
)


class SurvivalTest(TwoArmTest):
    """Estimate and test the effect on a time to an event, which may be right-censored.

    `Y` has two columns: the time, and 1 if the event happened then or 0 if follow-up ended without it. The
    events may be yes and no, and `Y` may be a structured array of scikit-survival.

    The p-value is exact for the null that treatment changes no unit's time of event or of censoring. By default it is
    that of the log-rank test, stratified by the design's blocks. With covariates, the outcome model predicts the
    log-rank scores (Ye, Shao and Yi, 2024). The interval is valid in large samples, if censoring is independent of the
    event time in each arm.

    The :doc:`user guide </clinical>` gives the formulas.

    Parameters
    ----------
    measure : {"hazard_ratio", "restricted_mean"}, default="hazard_ratio"
        - "hazard_ratio": `effect_` is the logarithm of the hazard ratio in a Cox model of treatment alone, stratified
          by the blocks. Covariates make it more precise, but it is not conditional on them. If hazards are not
          proportional, it is an average over time that depends on the follow-up. A positive effect means earlier
          events.
        - "restricted_mean": `effect_` is the mean time free of the event that treatment adds, up to `horizon`. It does
          not assume proportional hazards. The statistic is that difference, estimated afresh under each draw (Ditzhaus,
          Yu and Xu, 2023).
    horizon : float, optional
        The time at which follow-up is cut off, which the restricted mean needs. Choose it before seeing the outcomes.
    statistic : {"studentized", "difference"}, default="studentized"
        "difference" does not divide the arms' difference in mean scores by its standard error. It is the classical
        permutation log-rank test, which can reject equal hazards too often if censoring differs between the arms.
    {arms}
    {alternative}
    two_sided : {"doubled", "absolute"}, default="doubled"
        As in `RandomizationTest`.
    null_effect : float, default=0.0
        The effect under the null, on the scale of `effect_`: for a hazard ratio of 1.3, pass `np.log(1.3)`.
    {confidence_level}
    {n_resamples}
    {outcome_model}
    {missing}
    {execution}

    Attributes
    ----------
    {results}
    hazard_ratio_, hazard_ratio_confint_
        With that measure, the exponentials of `effect_` and `confint_`.
    survival_curves_ : DataFrame
        For each `arm` and `time`: the numbers `at_risk` and of `events`, and the Kaplan-Meier estimate of `survival`.

    References
    ----------
    - Ditzhaus, Yu and Xu (2023), "Studentized permutation method for comparing two restricted mean survival times with
      small sample from randomized trials".
    - Ye, Shao and Yi (2024), "Covariate-adjusted log-rank test: guaranteed efficiency gain and universal
      applicability".

    Examples
    --------
    >>> import numpy as np
    >>> from sktest_rand import SurvivalTest
    >>> from sktest_rand.designs import CompleteDesign
    >>> A = np.arange(400) % 2
    >>> time = np.random.default_rng(0).exponential(1 + A)
    >>> Y = np.column_stack([np.minimum(time, 2), time < 2])
    >>> test = SurvivalTest(random_state=0).fit(None, Y, A, CompleteDesign())
    >>> test.p_value_, round(test.hazard_ratio_, 1)
    (0.0002, 0.5)
    """

    n_outcome_columns = 2
    _statistics = ("studentized", "difference")
    _changes_with_follow_up = True

    def __init__(
        self,
        measure: str = "hazard_ratio",
        horizon: float | None = None,
        *,
        statistic: str = "studentized",
        treated: Label = None,
        control: Label = None,
        alternative: str = "two-sided",
        two_sided: str = "doubled",
        null_effect: float = 0.0,
        confidence_level: float | None = 0.95,
        n_resamples: int = 9999,
        outcome_model: Model = "linear",
        missing: str = "raise",
        n_jobs: int | None = None,
        random_state: RandomState = None,
        verbose: bool = False,
    ) -> None:
        self.measure = measure
        self.horizon = horizon
        self.statistic = statistic
        self.treated = treated
        self.control = control
        self.alternative = alternative
        self.two_sided = two_sided
        self.null_effect = null_effect
        self.confidence_level = confidence_level
        self.n_resamples = n_resamples
        self.outcome_model = outcome_model
        self.missing = missing
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def _check_parameters(self) -> Resampling:
        check_choice(self.measure, "measure", ("hazard_ratio", "restricted_mean"))
        if self.horizon is not None:
            check_real(self.horizon, "horizon", 0)
        elif self.measure == "restricted_mean":
            raise ValueError("A restricted mean needs a `horizon`: the time up to which survival is averaged.")
        return super()._check_parameters()

    def _doubts_of_null(self) -> tuple[Caution, ...]:
        if self.measure != "hazard_ratio" or self.null_effect <= np.log(2):
            return ()
        message = (
            f"`null_effect={self.null_effect:g}` is a log hazard ratio, so it tests a ratio above 2. For a hazard "
            f"ratio of {self.null_effect:g}, pass `np.log({self.null_effect:g})`."
        )
        return (Caution("null scale", message, DataWarning),)

    @final
    def read_outcomes(self, Y: Outcomes) -> Outcomes:
        """Return the times and the events, after checking them."""
        return read_follow_up(Y, self.horizon)

    def _condition(self, data: Data, resampling: Resampling) -> ComparedRows:
        assert data.outcome_table is not None
        check_blanks(data.outcome_table)
        return super()._condition(data, resampling)

    def _count_events(self, data: Data) -> int:
        times, events = data.all_outcomes.T
        return int(np.count_nonzero((events == 1) & (times <= (self.horizon or np.inf))))

    def _follow_up(self, rows: Rows) -> tuple[Array, Array]:
        times, events = rows.Y.T
        return times, events * (times <= (self.horizon or np.inf))

    @final
    def compute_scores(self, rows: Rows) -> Array:
        """Return the log-rank scores within blocks, or the pseudo-values of the restricted mean less their mean."""
        if self.measure == "hazard_ratio":
            return log_rank_scores(*self._follow_up(rows), rows.sample_weight, rows.blocks)
        assert self.horizon is not None
        return KaplanMeier(*self._follow_up(rows), rows.sample_weight).restricted_mean(self.horizon)[1]

    @final
    def estimate_effect(self, rows: Rows, treated: Array, weights: Array) -> tuple[float, Array]:
        """Return the log hazard ratio or the difference in restricted means, and its influence values."""
        (times, events), influence = self._follow_up(rows), np.zeros(len(treated))
        if self.measure == "hazard_ratio":
            model = self._cox_model(rows, treated, weights)
            if np.isfinite(model.log_ratio):
                influence = np.where(treated, 1, -1) * model.errors() / weights
            return model.log_ratio, influence
        assert self.horizon is not None
        if min(_last_time(times[arm], events[arm]) for arm in (~treated, treated)) < self.horizon:
            return np.nan, influence
        means = np.zeros(2)
        for at, arm in enumerate((~treated, treated)):
            means[at], influence[arm] = KaplanMeier(times[arm], events[arm], weights[arm]).restricted_mean(self.horizon)
        return means[1] - means[0], influence

    def _cox_model(self, rows: Rows, treated: Array, weights: Array) -> CoxModel:
        # The weights matter only as far as they differ within one arm of one block.
        cells = 2 * rows.blocks + treated
        relative = weights * np.bincount(cells, rows.sample_weight)[cells] / np.bincount(cells, weights)[cells]
        return CoxModel(*self._follow_up(rows), treated, relative, rows.blocks)

    def _statistic(self, compared: ComparedRows, data: Data) -> ScoreStatistic:
        # The stratified log-rank statistic adds up the blocks' sums of scores, which weights blocks by their precision.
        stratified = self.measure == "hazard_ratio" and compared.draws.law.strata is not None
        statistic = super()._statistic(
            compared, replace(data, design=data.design.weighted_by_precision()) if stratified else data
        )
        statistic = replace(statistic, studentized=self.statistic == "studentized")
        if self.horizon is None or self.measure == "hazard_ratio":
            return statistic
        times, events = self._follow_up(rows_of(statistic.comparison.sample, statistic.outcomes, data))
        return RestrictedMeanStatistic(**vars(statistic), times=times, events=events, horizon=self.horizon)

    def _complete(self, result: Finding, statistic: ScoreStatistic, data: Data, labels: tuple[Label, Label]) -> Finding:
        sample, arm_rows = statistic.comparison.sample, statistic.arm_rows
        rows, treated = rows_of(sample, arm_rows.outcomes, data), arm_rows.treated
        (times, events), counted = rows.Y.T, self._follow_up(rows)[1]
        control_arm, treated_arm = (arm._replace(mean=np.nan) for arm in arm_rows.arms)  # Some times are censored.
        curves = [
            _curve(label, times[arm], events[arm], arm_rows.weights[arm])
            for label, arm in zip(labels, (treated, ~treated), strict=True)
            if arm.any()
        ]
        estimand = self._estimand(stratified=blocks_of(sample.draws, sample.units) is not None)
        result = replace(
            result.with_estimate(estimand=estimand, arms=(control_arm, treated_arm)),
            attributes={"survival_curves_": pd.concat(curves, ignore_index=True)},
            details={"events_treated": int(counted[treated].sum()), "events_control": int(counted[~treated].sum())},
        )
        if self.measure == "hazard_ratio":
            if isinstance(test := result.large_sample, StudentTest):
                omitted = self._cox_model(rows, treated, arm_rows.shares).omitted_variance(rows.clusters)
                result = replace(result, large_sample=test._replace(error=float(np.sqrt(test.error**2 + omitted))))
                if (reduction := result.estimate.variance_reduction) and reduction < 1:
                    plain = test.error**2 / (1 - reduction)
                    result = result.with_estimate(variance_reduction=reduction * plain / (plain + omitted))
            return result if np.isfinite(result.effect or 0) else result.with_estimate(withheld=_NO_RATIO)
        assert self.horizon is not None
        last = [_last_time(times[arm], events[arm]) for arm in (~treated, treated)]
        if min(last) >= self.horizon:
            return result.with_cautions(*check_censoring(rows, treated, self.horizon))
        message = (
            f"`horizon={self.horizon:g}` is beyond the follow-up of arm {show(labels[1 - int(np.argmin(last))])}, "
            f"which ends at {min(last):g}, so the restricted mean cannot be estimated. Choose an earlier horizon."
        )
        # Whether a look counts may not depend on the arms.
        if not isinstance(sample.draws.resampling, Look) or _last_time(times, events) < self.horizon:
            raise NoComparisonError(message)
        return result.with_estimate(withheld=message)

    def _estimand(self, stratified: bool) -> str:
        if self.measure == "restricted_mean":
            return f"the difference in restricted mean survival time up to {self.horizon:g}"
        scope = " within blocks" * stratified + ("" if self.horizon is None else f" up to {self.horizon:g}")
        return f"the log hazard ratio{scope}; if hazards are not proportional, an average that depends on the follow-up"

    def _finish(self, found: Finding | Result, data: Data, question: Question | None = None) -> Result:
        result = super()._finish(found, data, question)
        if self.measure != "hazard_ratio" or result.effect is None:
            return result
        with np.errstate(over="ignore"):
            ratio, confint = float(np.exp(result.effect)), result.confint and np.exp(result.confint).tolist()
        if is_unsettled(result, question or self._question):
            result = result.with_cautions(_NOT_FOR_THE_RATIO)
        return result.with_other_effect("hazard_ratio", ratio, confint and ConfidenceInterval(*confint))


def _last_time(times: Array, events: Array) -> float:
    """Up to when an arm's curve is known. One that has reached 0 stays there."""
    last = float(times.max(initial=0.0))
    return np.inf if len(times) and events[times == last].all() else last


def _curve(arm: Label, times: Array, events: Array, weights: Array) -> pd.DataFrame:
    curve = KaplanMeier(times, events, weights)
    at_risk, n_events = curve.sets.at_risk(np.ones(len(times))).astype(int), curve.sets.at(events).astype(int)
    columns = {"time": curve.sets.times, "at_risk": at_risk, "events": n_events, "survival": curve.survival}
    return pd.DataFrame({"arm": [arm] * len(at_risk)} | columns)
