"""Nulls about average effects, over sessions of equal length."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple

import numpy as np

from .._base import BaseTest, Data
from .._data import Covariates, Seasons, check_integer
from .._draws import Draws, Resampling
from .._inference import (
    ArmRows,
    Finding,
    Guarantee,
    Inference,
    Influence,
    LinearScore,
    Question,
    Sample,
    comparison_of,
    fixed_weight_cautions,
    infer_means,
    with_large_sample,
)
from .._runtime import Caution
from .._typing import Array, Model, RandomState
from ..exceptions import NoComparisonError
from ._focal import Focus
from ._horvitz_thompson import HorvitzThompson
from ._joint import infer_jointly
from ._series import Series
from ._statistics import unusable


class _Sessions(NamedTuple):
    """One value for each session, NaN where it has none. `covariates` has a row for each of the others."""

    draws: Draws
    values: Array
    weights: Array | None
    covariates: Covariates
    rows: Array  # One of each session's rows in the user's data.


class _Tested(NamedTuple):
    inference: Inference
    influence: Influence | None = None
    cautions: tuple[Caution, ...] = ()


class SwitchbackAverageTest(BaseTest):
    """Test that effects average zero over sessions, when they may differ from one session to the next.

    Sessions are the design's blocks, of equal length and longer than `carryover`. A position is a place among a
    session's focal periods, such as the hour of the day. The test is exact if the effect is constant, and otherwise
    valid for many sessions (Liu and Zhong, 2026, section 4).

    The :doc:`user guide </switchbacks>` gives the formulas.

    Parameters
    ----------
    carryover : int, default=0
        The first `carryover` periods of each session are not used.
    positions : sequence of int, optional
        The positions to test, counted from 1 after the carryover. By default, all.
    statistic : {"regression", "studentized", "joint"}, default="regression"
        - "regression": the weighted difference in session means divided by its robust standard error (appendix A.1).
        - "studentized": the paper's equation (13), with no adjustment.
        - "joint": a quadratic form in the positions' effects, which finds effects that cancel. It has no
          direction and no interval. With `outcome_model=None` it is the paper's; otherwise it uses residuals.
    trend : int, default=0
        The degree of a polynomial in time for the outcome model.
    {seasons}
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
    position_effects_, position_p_values_ : ndarray of shape (n_positions,)
        Each position's own estimate and test, not adjusted for the others.
    {focal}

    References
    ----------
    - Liu and Zhong (2026), "Randomization tests in switchback experiments".

    Examples
    --------
    >>> from sktest_rand import SwitchbackAverageTest
    >>> from sktest_rand.datasets import make_ar1_switchback
    >>> experiment = make_ar1_switchback(9000, 4, effects=[1, 1], random_state=0)
    >>> SwitchbackAverageTest(carryover=1, random_state=0).fit(*experiment).position_effects_.round().tolist()
    [2.0, 2.0, 2.0]
    """

    _statistics = ("regression", "studentized", "joint")
    _assumptions: ClassVar = BaseTest._assumptions | {"carryover": max}
    _without_lift = ("joint",)

    def __init__(
        self,
        *,
        carryover: int = 0,
        positions: Sequence[int] | None = None,
        statistic: str = "regression",
        trend: int = 0,
        seasons: Seasons = "auto",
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
        self.carryover = carryover
        self.positions = positions
        self.statistic = statistic
        self.trend = trend
        self.seasons = seasons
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
        if self.statistic == "joint" and self.alternative != "two-sided":
            raise ValueError("The joint statistic has no direction, so `alternative` must be 'two-sided'.")
        # Condition: every session is redrawn, and only its focal positions are read.
        every_market = Series.of(data, self.missing)
        series, question = every_market.pooled(), self._question
        offsets, draws = self._offsets(series), Draws(series.law, series.labels.ravel(), resampling)
        sessions = series.Y.reshape(draws.law.n_units, -1)
        focus = self._focus(series, sessions, offsets)
        compared, (session, offset) = focus.has_comparison(), np.nonzero(focus.focal)
        # Score: each position has its own outcome model, and so do the sessions' means.
        outcomes = np.where(focus.focal, sessions, np.nan)[:, offsets]
        weights = np.where(focus.focal, 1.0 if series.weights is None else series.weights.reshape(sessions.shape), 0.0)
        weighted, sizes = data.weights is not None, weights.sum(axis=1)
        focal = focus.focal.reshape(series.Y.shape)
        covariates = series.covariates(focal, self)
        at_position = [covariates.take(offset == chosen) for chosen in offsets]
        # Resample
        rows = np.arange(len(sessions)) * sessions.shape[1]
        positions = [
            self._test_position(_Sessions(draws, column, own if weighted else None, X, rows))
            for column, own, X in zip(outcomes.T, weights.T[offsets], at_position, strict=True)
        ]
        if not compared:
            tested = _Tested(unusable("all sessions had the same treatment. Run a longer experiment.", question))
        elif self.statistic == "joint":
            given, model = weights[:, offsets] if weighted else None, self.outcome_model
            tested = _Tested(infer_jointly(draws, outcomes, given, at_position, model, self.null_effect))
        else:
            means = np.nansum(outcomes * weights[:, offsets], axis=1) / np.where(sizes > 0, sizes, np.nan)
            starts = (sizes > 0)[:, None] & (np.arange(sessions.shape[1]) == 0)  # The first focal period may vary.
            X = covariates.averaged(session).timed(series.timing(starts.reshape(focal.shape), self.seasons))
            whole = _Sessions(draws, means, sizes if weighted else None, X, rows)
            tested = self._test_sessions(whole, question)
        # Report
        arm_rows = _arm_rows(focus, sessions, weights, weighted, draws.probabilities[:, 1])
        result = self._report(tested, positions, arm_rows, every_market.describe(focal & ~np.isnan(every_market.Y)))
        if series.restricted:
            result = replace(result, guarantee=Guarantee.CONSTANT_ONLY)
        return result if compared else result.with_estimate(explained=True)

    def _focus(self, series: Series, sessions: Array, offsets: Array) -> Focus:
        if (
            series.design.strata is not None
            and self.statistic != "regression"
            and (series.law.probabilities != 0.5).any()
        ):
            raise ValueError(
                f"In strata that are not half treated, statistic={self.statistic!r} does not control the type I error "
                "rate for an average effect. Use 'regression'."
            )
        units = np.broadcast_to(np.arange(len(sessions))[:, None], sessions.shape)
        places = np.arange(sessions.shape[1])
        focus = Focus.of(
            series.law,
            series.labels.ravel(),
            units,
            np.isin(places, offsets),
            sessions,
            series.absent.reshape(sessions.shape),
        )
        if not focus.focal.any():
            raise NoComparisonError("No randomized session has an outcome at the focal positions.")
        return focus

    def _report(
        self, tested: _Tested, positions: list[Inference | None], arm_rows: ArmRows, attributes: dict[str, Any]
    ) -> Finding:
        scope = "at each position" if self.statistic == "joint" else "over the focal positions"
        by_position = {
            "position_effects_": np.array([np.nan if part is None else part.effect for part in positions]),
            "position_p_values_": np.array([1.0 if part is None else part.null.p_value for part in positions]),
        }
        result = Finding.of(
            tested.inference,
            f"The {'lift is' if self._question.relative else 'effect averages'} {self.null_effect:g} {scope}",
            "sessions",
            estimand="the average effect over sessions, at their focal positions",
            guarantee=Guarantee.AVERAGE,
            cautions=tested.cautions,
            attributes=attributes | by_position,
        )
        result = with_large_sample(result, arm_rows.sums, tested.influence, self._question)
        return replace(result, guarantee=Guarantee.SESSIONS)

    def _offsets(self, series: Series) -> Array:
        """The place in a session of each position tested."""
        lengths, carryover = series.design.block_lengths, check_integer(self.carryover, "carryover")
        if (uneven := lengths != lengths[0]).any():
            raise ValueError(
                "Sessions must have equal lengths for positions to be comparable across sessions, but block "
                f"{uneven.argmax()} has {lengths[uneven][0]} periods and block 0 has {lengths[0]}. Use SwitchbackTest; "
                "or, if a log begins or ends within a block, `pad=True` in to_periods."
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

    def _test_position(self, sessions: _Sessions) -> Inference | None:
        if np.isnan(sessions.values).all():
            return None
        return self._test_sessions(sessions, self._question._replace(alpha=None)).inference

    def _test_sessions(self, sessions: _Sessions, question: Question) -> _Tested:
        draws, values, weights, covariates, rows = sessions
        if self.statistic == "studentized":
            contrast = HorvitzThompson(draws, values, weights, question)
            inference = contrast.infer(studentize=True)
            assert inference.effect is not None
            return _Tested(inference, contrast.influence(inference.effect, rows))
        units = np.flatnonzero(~np.isnan(values))
        sample = Sample(
            draws, units, covariates, rows[units], sample_weight=None if weights is None else weights[units]
        )
        comparison = comparison_of(sample, self.outcome_model, self.fixed_weights)
        estimand = LinearScore(comparison, values[units], question.relative)
        return _Tested(infer_means([estimand], question)[0], estimand.influence, fixed_weight_cautions(estimand))


def _arm_rows(focus: Focus, sessions: Array, weights: Array, weighted: bool, p: Array) -> ArmRows:
    """A period counts by the inverse of its session's chance of its arm. Unless `weighted`, sessions count alike."""
    session, sizes, given = np.nonzero(focus.focal)[0], weights.sum(axis=1), weights[focus.focal]
    treated = focus.observed[session] == 1
    shares = (given if weighted else given / sizes[session]) / np.where(treated, p[session], 1 - p[session])
    return ArmRows(sessions[focus.focal], treated, shares, session, given if weighted else None)
