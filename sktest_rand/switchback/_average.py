"""Nulls about average effects, over sessions of equal length."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._base import (
    AVERAGE,
    Adjustment,
    BaseTest,
    Comparison,
    Covariates,
    Data,
    Inference,
    Question,
    Result,
    check_gaps,
    report_mean,
)
from .._engine import Draws, Resampling, check_memory, rounding_noise
from .._inputs import NoComparisonError, check_integer, warn
from .._statistics import Sides, unequal_chances
from .._typing import Array, RandomState
from ._series import Series
from ._statistics import GAP_REMEDY, has_both_arms, infer_section_means, unusable


class SwitchbackAverageTest(BaseTest):
    """Test that effects average zero over sessions, when they may differ from one session to the next.

    Sessions are the design's blocks, of equal length and longer than `carryover`. A position is a place among a
    session's focal periods, such as the hour of the day. The level is asymptotic in the number of sessions, and
    exact if the effect is constant (Liu and Zhong, "Randomization Tests in Switchback Experiments", section 4).

    Parameters
    ----------
    carryover : int, default=0
        The first `carryover` periods of each session are not used.
    positions : sequence of int, optional
        The positions to test, counted from 1 after the carryover. By default, all.
    statistic : {"regression", "studentized", "joint"}, default="regression"
        - "regression": the weighted difference in session means over its robust standard error (appendix A.1).
        - "studentized": the paper's equation (13), with no adjustment.
        - "joint": a quadratic form in the positions' effects, which finds effects that cancel. It has no
          direction and no interval. With `outcome_model=None` it is the paper's; otherwise it uses residuals.
    trend : int, default=0
        The degree of a polynomial in time for the outcome model.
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
    position_effects_, position_p_values_ : ndarray of shape (n_positions,)
        Each position's own estimate and test, not adjusted for the others.
    {focal}

    Examples
    --------
    >>> from sktest_rand import SwitchbackAverageTest
    >>> from sktest_rand.datasets import make_ar1_switchback
    >>> experiment = make_ar1_switchback(9000, 4, effects=[1, 1], random_state=0)
    >>> SwitchbackAverageTest(carryover=1, random_state=0).fit(*experiment).position_effects_.round().tolist()
    [2.0, 2.0, 2.0]
    """

    _statistics = ("regression", "studentized", "joint")

    def __init__(
        self,
        *,
        carryover: int = 0,
        positions: Sequence[int] | None = None,
        statistic: str = "regression",
        trend: int = 0,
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
        self.carryover = carryover
        self.positions = positions
        self.statistic = statistic
        self.trend = trend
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
        if self.statistic == "joint" and self.alternative != "two-sided":
            raise ValueError("The joint statistic has no direction, so `alternative` must be 'two-sided'.")
        series, question = Series.of(data, self.missing), self._question
        offsets, draws = self._offsets(series), Draws(series.law, series.labels.ravel(), resampling)
        p = draws.probabilities[:, 1]
        if series.design.strata is not None and self.statistic != "regression" and (p != 0.5).any():
            raise ValueError(
                f"In strata that are not half treated, statistic={self.statistic!r} does not hold its level for an "
                "average effect. Use 'regression'."
            )
        sessions = series.Y.reshape(len(p), -1)
        eligible = np.isin(np.arange(sessions.shape[1]), offsets) & ((p > 0) & (p < 1))[:, None]
        focal = eligible & ~np.isnan(sessions)
        if not focal.any():
            raise NoComparisonError("No randomized session has an outcome at the focal positions.")
        units = np.nonzero(eligible)[0]
        compared = has_both_arms(draws.observed[units], focal[eligible])
        check_gaps(~focal[eligible], units, draws.law, draws.probabilities, draws.observed, GAP_REMEDY)
        outcomes = np.where(focal, sessions, np.nan)[:, offsets]
        covariates = series.covariates(
            focal.reshape(series.Y.shape), check_integer(self.trend, "trend"), self.outcome_model
        )
        session, offset = np.nonzero(focal)
        at_position = [covariates.take(offset == chosen) for chosen in offsets]
        markets = series.markets(np.ones(series.labels.shape, bool), self.outcome_model)
        quick = question._replace(alpha=None)
        parts = [
            self._test_sessions(draws, column, X, markets, quick)
            for column, X in zip(outcomes.T, at_position, strict=True)
        ]
        effects = np.array([np.nan if part is None else part.effect for part in parts])
        counts = focal.sum(axis=1)
        if not compared:
            inference = unusable("all sessions had the same treatment. Run a longer experiment.", question)
        elif self.statistic == "joint":
            inference = self._test_jointly(draws, outcomes, at_position, markets)
        else:
            means = np.nansum(outcomes, axis=1) / np.where(counts > 0, counts, np.nan)
            overall = self._test_sessions(draws, means, covariates.averaged(session), markets, question)
            assert overall is not None
            inference = overall
        scope = "at each position" if self.statistic == "joint" else "over the focal positions"
        p_values = np.array([1.0 if part is None else part.null.p_value for part in parts])
        result = Result.of(
            inference,
            f"The effect averages {self.null_effect:g} {scope}",
            "sessions",
            estimand="the average effect over sessions, at their focal positions",
            guarantee=AVERAGE,
            attributes=series.describe(focal.reshape(series.Y.shape))
            | {"position_effects_": effects, "position_p_values_": p_values},
            explained=not compared,
        )
        treated = draws.observed[session] == 1
        weights = 1 / (counts[session] * np.where(treated, p[session], 1 - p[session]))
        sides = Sides(sessions[focal], treated, weights, session, unequal_chances(p[counts > 0]))
        result = report_mean(result, sides, question)
        return replace(
            result, guarantee="asymptotic in the number of sessions; finite-sample if the effect is constant"
        )

    def _offsets(self, series: Series) -> Array:
        """The place in a session of each position tested."""
        lengths, carryover = series.design.block_lengths, check_integer(self.carryover, "carryover")
        if (uneven := lengths != lengths[0]).any():
            raise ValueError(
                f"Sessions must have equal lengths for positions to mean the same, but block {uneven.argmax()} has "
                f"{lengths[uneven][0]} periods and block 0 has {lengths[0]}. Use SwitchbackTest; or, if a log begins "
                "or ends within a block, `pad=True` in to_periods."
            )
        if (n_positions := lengths[0] - carryover) < 1:
            raise NoComparisonError(f"A carryover of {carryover} is too long for sessions of {lengths[0]} periods.")
        chosen = range(1, n_positions + 1) if self.positions is None else np.atleast_1d(self.positions).tolist()
        chosen = [check_integer(position, "positions", 1) for position in chosen]
        if not chosen or max(chosen) > n_positions or len(set(chosen)) < len(chosen):
            raise ValueError(
                f"`positions` must be distinct numbers from 1 to {n_positions}, but got {self.positions!r}."
            )
        return np.array(chosen) + carryover - 1

    def _test_sessions(
        self, draws: Draws, values: Array, covariates: Covariates, markets: Array | None, question: Question
    ) -> Inference | None:
        """Test one value per session, NaN where it has none; `covariates` has a row for each of the others."""
        if not len(units := np.flatnonzero(~np.isnan(values))):
            return None
        if self.statistic == "studentized":
            return infer_section_means(draws, values, True, question)
        groups = None if markets is None else markets[units]
        return Comparison(draws, units, covariates, self.outcome_model, studentize=True, groups=groups).test_means(
            [values[units]], question
        )[0]

    def _test_jointly(
        self, draws: Draws, outcomes: Array, covariates: list[Covariates], markets: Array | None
    ) -> Inference:
        """The statistic T_F of section 4.3."""
        values = outcomes - self.null_effect * draws.observed[:, None]
        noise = rounding_noise(values, abs(self.null_effect))
        groups = markets if draws.law.strata is None else draws.law.strata
        for column, X in zip(values.T, covariates, strict=True):
            if (seen := ~np.isnan(column)).any() and (self.outcome_model is not None or groups is not None):
                blocks = None if groups is None else groups[seen]
                column[seen] = Adjustment(self.outcome_model, X, draws.resampling, blocks=blocks)(column[seen], noise)
        p = np.clip(draws.probabilities[:, 1:], 1e-12, 1 - 1e-12)
        # The form is unchanged by a change of basis. This one drops what a generalized inverse would.
        basis, singular, _ = np.linalg.svd(np.nan_to_num(values), full_matrices=False)
        basis = basis[:, singular > max(1e-10 * singular[0], noise * np.sqrt(values.size))]
        if (rank := basis.shape[1]) >= len(values) - 1:
            warn(
                f"With {values.shape[1]} positions and {len(values)} sessions the joint test has no power. Choose "
                "fewer `positions`."
            )
        sums = (
            draws.arm_sums(np.stack([-basis / (1 - p), basis / p], axis=1))
            if rank
            else np.zeros((0, len(draws.weights)))
        )
        if not rank or (p == 0.5).all():
            statistics = (sums**2).sum(axis=0) / 4
        else:
            i, j = np.tril_indices(rank)
            check_memory(
                8.0 * rank**2 * (2 * len(values) + len(draws.weights)),
                "The joint statistic",
                "Choose fewer `positions`.",
            )
            products, variance = basis[:, i] * basis[:, j], np.empty((len(draws.weights), rank, rank))
            variance[:, i, j] = variance[:, j, i] = draws.arm_sums(
                np.stack([products / (1 - p) ** 2, products / p**2], axis=1)
            ).T
            statistics = np.einsum("bi,bi->b", sums.T, np.linalg.solve(variance, sums.T[..., None])[..., 0])
        null = draws.null(statistics, 1e-9 * max(rank, 1), "greater")
        return Inference(null, statistics, None, None, "none: see `position_effects_`")
