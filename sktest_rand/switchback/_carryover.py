"""How long treatment keeps acting after it ends."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .._base import BaseTest, Data, Result, Wrapper, check_gaps
from .._engine import Draws, Resampling
from .._inputs import NoComparisonError, check_integer, check_real, warn
from .._typing import Array, RandomState
from ._series import Series
from ._statistics import GAP_REMEDY, STATISTICS, FocalSample, has_both_arms, unusable

_MAX_WINDOWS = 6


class CarryoverTest(BaseTest):
    """Test that no outcome depends on treatment more than `horizon` periods earlier.

    Every second section is held fixed and supplies focal outcomes. They are compared by the treatment in the last
    block of the section before, which is redrawn (Liu and Zhong, "Randomization Tests in Switchback Experiments",
    Algorithm 2). It assumes no anticipation.

    The outcome model also sees the focal section's own treatment. With one, "mean" and "robust" weight periods by
    the inverse variance of their kind: settled in control, settled in treatment, or just after a switch.

    Parameters
    ----------
    horizon : int, default=0
    statistic : str or callable, default="mean"
        {switchback_statistic}
    pooling : int, default=1
        The fewest blocks in a section.
    {trend}
    {alternative}
    {n_resamples}
    {outcome_model}
    {missing}
    {execution}

    Attributes
    ----------
    p_value_, statistic_, null_distribution_, exact_
        As in `SwitchbackTest`. `confint_` is None, because the null has no scalar effect.
    effect_ : float
        How much higher focal outcomes were after a treated block than after a control one.
    {focal}

    Examples
    --------
    >>> from sktest_rand import CarryoverTest
    >>> from sktest_rand.datasets import make_ar1_switchback
    >>> experiment = make_ar1_switchback(6000, 4, effects=[1, 1, 1], random_state=0)
    >>> CarryoverTest(horizon=0, random_state=0).fit(*experiment).p_value_
    0.0002
    """

    _statistics = STATISTICS

    def __init__(
        self,
        *,
        horizon: int = 0,
        statistic: str | Callable[..., float] = "mean",
        pooling: int = 1,
        trend: int = 2,
        alternative: str = "two-sided",
        n_resamples: int = 9999,
        outcome_model: Any = "linear",
        missing: str = "raise",
        n_jobs: int | None = None,
        random_state: RandomState = None,
        verbose: bool = False,
    ) -> None:
        self.horizon = horizon
        self.statistic = statistic
        self.pooling = pooling
        self.trend = trend
        self.alternative = alternative
        self.n_resamples = n_resamples
        self.outcome_model = outcome_model
        self.missing = missing
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def _test(self, data: Data, resampling: Resampling) -> Result:
        series, horizon = Series.of(data, self.missing), check_integer(self.horizon, "horizon")
        sections = series.sections(horizon, check_integer(self.pooling, "pooling", 1), "carryover horizon", needed=2)
        n_pairs, blocks = len(sections.first) // 2, np.arange(series.labels.shape[1])
        label_blocks = sections.last[: 2 * n_pairs : 2]
        # Under strata the other non-focal blocks are redrawn too, or the fixed counts would pin the labels down.
        section_of = np.searchsorted(sections.last, blocks)
        free = (
            np.isin(blocks, label_blocks)
            if series.design.strata is None
            else (section_of % 2 == 0) | (section_of >= 2 * n_pairs)
        )
        free = np.tile(free, len(series.Y))
        law = series.law.restrict(series.labels.ravel(), free, np.arange(2))
        draws = Draws(law, series.labels.ravel()[free], resampling)
        units = (np.cumsum(free) - 1).reshape(series.labels.shape)[:, label_blocks]
        units, p = units[:, np.clip(sections.of_period // 2, 0, n_pairs - 1)], draws.probabilities[:, 1]
        eligible = (sections.of_period > 0) & (sections.of_period % 2 == 1) & ((p > 0) & (p < 1))[units]
        focal, arms = eligible & ~np.isnan(series.Y), None
        if has_both_arms(draws.observed[units[eligible]], focal[eligible]):
            check_gaps(~focal[eligible], units[eligible], law, draws.probabilities, draws.observed, GAP_REMEDY)
            exposure, kinds = _own_exposure(series.schedule, focal, horizon)
            covariates = series.covariates(focal, check_integer(self.trend, "trend"), self.outcome_model)
            covariates = covariates.extend(exposure, [f"exposure_{index}" for index in range(exposure.shape[1])])
            sample = FocalSample(
                draws,
                units[focal],
                series.Y[focal],
                covariates,
                lambda: series.own_rows(focal),
                series.markets(focal, self.outcome_model),
                kinds,
            )
            comparison = sample.comparison(self.statistic, self.outcome_model)
            inference = sample.test(comparison, self.statistic, self.outcome_model, self._question)
            arms = comparison.contrast.sides(sample.outcomes).arms
        else:
            reason = (
                "the focal sections have no outcomes, or the blocks before them all had one treatment or are "
                "determined by the strata. Use a longer experiment, or larger strata."
            )
            inference = unusable(reason, self._question)
        return Result.of(
            inference,
            f"No outcome depends on treatment more than {horizon} periods earlier",
            (horizon, self.pooling),
            estimand="how much higher focal outcomes are after a treated block than after a control one",
            arms=arms,
            attributes=series.describe(focal),
        )


def _own_exposure(schedule: Array, focal: Array, horizon: int) -> tuple[Array, Array]:
    """Summarize each focal period's last `horizon` + 1 treatments, all of which lie in its own section.

    Returns the number treated in a few nested windows, and the period's kind: 0 or 1 if settled, else 2.
    """
    market, period = np.nonzero(focal)
    running = np.pad(np.cumsum(schedule, axis=1), [(0, 0), (1, 0)])
    widths = np.unique(np.linspace(1, horizon + 1, _MAX_WINDOWS).astype(int))
    counts = running[market, period + 1, None] - running[market[:, None], period[:, None] + 1 - widths]
    kinds = np.select([counts[:, -1] == 0, counts[:, -1] == horizon + 1], [0, 1], 2)
    return np.column_stack([counts, kinds == 2]).astype(float), kinds


class CarryoverHorizon(Wrapper):
    """Find a lower confidence bound for the carryover, by testing horizons 0, 1, ... until one is not rejected.

    The nulls are nested, so the chance that `horizon_` exceeds the true carryover is at most `alpha` (Algorithm 3
    of Liu and Zhong). It is no estimate: with little power it stays at 0, so analyse with a longer carryover.

    Parameters
    ----------
    estimator : CarryoverTest, default=CarryoverTest()
    max_horizon : int, default=5
        The largest value that `horizon_` can take.
    alpha : float, default=0.05
    {wrapper_execution}

    Attributes
    ----------
    horizon_ : int
        The carryover is at least this long, with confidence 1 - `alpha`.
    p_value_ : float
        For the null of no carryover at all.
    results_ : DataFrame
        Each horizon tested, with its raw and adjusted p-values.

    Examples
    --------
    >>> from sktest_rand import CarryoverHorizon
    >>> from sktest_rand.datasets import make_ar1_switchback
    >>> experiment = make_ar1_switchback(6000, 4, effects=[1, 1, 1], random_state=0)
    >>> CarryoverHorizon(random_state=0).fit(*experiment).horizon_ >= 2
    True
    """

    def __init__(
        self,
        estimator: Any = None,
        max_horizon: int = 5,
        alpha: float = 0.05,
        *,
        n_jobs: int | None = None,
        random_state: RandomState = None,
        verbose: bool = False,
    ) -> None:
        self.estimator = estimator
        self.max_horizon = max_horizon
        self.alpha = alpha
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def _default(self) -> CarryoverTest:
        return CarryoverTest()

    def _test(self, data: Data, resampling: Resampling) -> Result:
        if not isinstance(self._inner, CarryoverTest):
            raise TypeError(f"`estimator` must be a CarryoverTest, but got {self.estimator!r}.")
        alpha, results, bound = check_real(self.alpha, "alpha", 0, 1), [], 0
        execution = {"n_jobs": self.n_jobs or self._inner.n_jobs, "verbose": self.verbose or self._inner.verbose}
        while bound < check_integer(self.max_horizon, "max_horizon", 1):
            try:
                results.append(self._copy(resampling, horizon=bound, **execution)._run(data))
            except NoComparisonError as error:
                if not results:
                    raise
                warn(f"The search stopped early. {error}")
                break
            if results[-1].p_value > alpha:
                break
            bound += 1
        adjusted = np.maximum.accumulate([result.p_value for result in results])
        table = self._table(results, adjusted, horizon=range(len(results))).drop(columns=["low", "high"])
        overall = self._overall("There is no carryover", results, adjusted, {"horizon_": bound, "results_": table})
        return replace(
            overall,
            details={"horizon": f"at least {bound}: a lower bound with confidence {1 - alpha:g}, not an estimate"},
        )
