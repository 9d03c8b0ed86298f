"""Run and report the test of Chang and Yu: the worst case over tables of always-reporters."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
from scipy.special import ndtri

from .._draws import Resampling, sampling_error, tail_level
from .._inference import (
    ConfidenceInterval,
    Estimate,
    Finding,
    Guarantee,
    Question,
    Significance,
    agreeing,
    find_crossing,
    search_interval,
)
from .._runtime import check_memory, warn
from .._typing import Array
from ..exceptions import AssumptionWarning, PowerWarning
from ._asymptotic import asymptotic_worst_case, limiting_sample
from ._bound import bound_worst_case, can_branch, first_bounds
from ._enumerate import count_tables, enumerate_worst_case, exact_is_affordable
from ._lee import Bounds, LeeBounds
from ._problem import Problem, Worst
from ._reporters import Reporters
from ._trial import AttritionTrial

_USUAL_LEVELS = (0.01, 0.05, 0.1)
_SUPPORT, _REPORTERS = 12, 50_000
_MOST_EXCESS_SIZE = 0.004
# Operations for one p-value: what "auto" accepts, what it accepts to avoid a poor approximation, and the limit.
_TABLE_DRAWS, _MOST_TABLE_DRAWS = 5e7, 2e9
_BOX_WORK, _PATIENT_BOX_WORK, _MOST_BOX_WORK = 3e7, 1.5e8, 2e10
_MARGIN, _PRECISION = 0.03, 0.02  # In standard errors.


@dataclass(frozen=True, kw_only=True)
class TableSearch:
    """The parameters of `AlwaysReporterTest` that steer the search."""

    statistic: str
    method: str
    pretest_level: float
    reports_more: str
    gap: float
    max_nodes: int
    question: Question
    hypothesis: str

    def infer(self, trial: AttritionTrial, resampling: Resampling) -> tuple[Finding, LeeBounds, str]:
        """Return the result, the bounds on the average effect, and the method used."""
        self._check_pretest()
        # Condition: on each table of always-reporters that the pretest allows.
        reporters = Reporters.of(trial, self.reports_more, self.pretest_level)
        method = choose_method(
            self.method, reporters.outcomes, reporters.more, reporters.fewest, resampling.n_resamples
        )
        # Score: by the outcomes less the null effect. One matrix of draws serves every table and every effect.
        slots, weights, exact = np.empty((0, 0), np.uint8), np.empty(0), False
        if method == "asymptotic":
            what = f"A `null_distribution_` of {resampling.n_resamples:,} draws"
            check_memory(48.0 * resampling.n_resamples, what, "Lower `n_resamples`; the p-value does not depend on it.")
        else:
            slots, weights, exact = reporters.draw_slots(resampling)
        problem = partial(reporters.problem, statistic=self.statistic, slots=slots, weights=weights)
        # Resample: find the table with the largest p-value.
        null = problem(self.question.null_effect)
        worst = self._solve(method, null)
        # Report
        result = self._report(reporters, method, null, worst, exact, resampling)
        confint = self._interval(method, problem, reporters.lee.bounds, reporters.standard_error, result.p_value)
        return result.with_estimate(confint=confint), reporters.lee, method

    def _report(
        self, reporters: Reporters, method: str, null: Problem, worst: Worst, exact: bool, resampling: Resampling
    ) -> Finding:
        lee = reporters.lee.bounds
        bounds = Bounds(*(float(min(1.0, end + self.pretest_level)) for end in worst[:2]))
        if method == "bound" and not self._settled(worst.low, worst.high):
            warn(
                "The search stopped with a wide gap between its bounds: the worst-case p-value lies between "
                f"{bounds.low:.4f} and {bounds.high:.4f}. `p_value_` is the upper end, which is valid. Raise "
                "`max_nodes` to narrow it.",
                PowerWarning,
            )
        if method == "asymptotic":
            statistics = limiting_sample(null, worst.table, resampling.n_resamples, resampling.seed)
        else:
            statistics = null.statistics(worst.table)
        exact = exact or (method == "enumerate" and exact_is_affordable(null))
        sampled = not exact and method != "asymptotic"
        floor = self.pretest_level + 1 / (resampling.n_resamples + 1) if sampled else 0.0
        error = sampling_error(min(worst.high, 1), resampling.n_resamples) if sampled else 0.0
        return Finding(
            hypothesis=self.hypothesis,
            significance=Significance(bounds.high, float(statistics[0]), exact, floor, error, statistics[1:]),
            estimate=Estimate((lee.low + lee.high) / 2),
            guarantee=Guarantee.LIMITING if method == "asymptotic" else Guarantee.AVERAGE,
            approximate=method == "asymptotic",
            attributes={"lee_bounds_": lee, "p_value_bounds_": bounds},
        )

    def _settled(self, low: float, high: float) -> bool:
        close = high - low <= max(self.gap * high, self.gap / 50)
        return close and not any(
            low + self.pretest_level <= tail_level(level, "greater") < high + self.pretest_level
            for level in _USUAL_LEVELS
        )

    def _solve(self, method: str, problem: Problem, level: float | None = None) -> Worst:
        """Find the worst case; given a `level`, only well enough to tell on which side of it that lies."""
        if method == "asymptotic":
            return asymptotic_worst_case(problem)
        if method == "enumerate":
            return enumerate_worst_case(problem, 1.0 if level is None else level)
        if level is None:
            return bound_worst_case(problem, self._settled, self.max_nodes)
        return bound_worst_case(problem, lambda low, high: not low <= level < high, self.max_nodes / 10)

    def _interval(
        self, method: str, problem: Callable[[float], Problem], lee: Bounds, error: float, p_value: float
    ) -> ConfidenceInterval | None:
        if (alpha := self.question.alpha) is None:
            return None
        level = tail_level(alpha, "greater") - self.pretest_level

        if method == "bound" and not can_branch(problem(0.0), self.max_nodes / 10):
            ends = certified_ends(problem, lee, error, level)
            if ends is not None:
                return agreeing(ends, p_value, (lee.low + lee.high) / 2, self.question)

        def margin(effect: float) -> float:
            return 1.0 if self._solve(method, problem(effect), level).high > level else -1.0

        scale = error + (lee.high - lee.low) / 2
        known = {self.question.null_effect: 1.0 if p_value - self.pretest_level > level else -1.0}
        precision = (1e-6 if method == "asymptotic" else 5e-3) * error / scale
        return search_interval(margin, (lee.low + lee.high) / 2, scale, precision, 0, known, lee)

    def _check_pretest(self) -> None:
        if (alpha := self.question.alpha) is not None and alpha <= self.pretest_level * (1 + 1e-9):
            raise ValueError(
                f"The p-value is never below pretest_level={self.pretest_level}, so no effect could be rejected at "
                f"confidence_level={1 - alpha:.12g}. Lower one of them."
            )


def _normal_tails_are_doubtful(outcomes: Array, first: int, second: int) -> bool:
    """Normal tails need many reporters in each arm, and more when a few outcomes carry the variance or skew it.

    Skewness cancels between equal arms. What is left raises the size of a two-sided t-test at 5% by about a quarter of
    its square, by the Edgeworth expansion.
    """
    centred = (outcomes - outcomes.mean()) / (outcomes.std() or 1.0)
    skewness = np.mean(centred**3) * (first - second) / np.sqrt(float(first) * second * (first + second))
    return bool(min(first, second) < 20 * np.mean(centred**4) or skewness**2 / 4 > _MOST_EXCESS_SIZE)


def choose_method(method: str, outcomes: Array, more: Array, fewest: int, n_draws: int) -> str:
    """Resolve "auto", refuse a search that is too large, and warn where the limiting law is doubtful."""
    n_values, kept = len(np.unique(outcomes[more])), np.arange(fewest, more.sum() + 1.0)
    box_work = n_draws * kept @ (3 + (more.sum() - kept) / 10)
    doubtful = _normal_tails_are_doubtful(outcomes, int(more.sum()), int((~more).sum()))
    if method == "auto":
        method = "asymptotic"
        if len(outcomes) <= _REPORTERS:
            few = n_values <= min(_SUPPORT, more.sum() / 2)
            if few and count_tables(outcomes[more], fewest) * n_draws <= _TABLE_DRAWS:
                return "enumerate"
            if box_work * 999 / n_draws <= (_PATIENT_BOX_WORK if doubtful else _BOX_WORK):
                return "bound"
        if doubtful:
            warn(
                "These data are too large for a finite-sample method, but an arm is small or the outcome is rare or "
                "heavy-tailed, so the asymptotic p-value may be far too small. Use method='rank', which is "
                "finite-sample at any size.",
                AssumptionWarning,
            )
    elif method == "enumerate":
        limit = min(_MOST_TABLE_DRAWS / n_draws, 5e7 / n_values)
        if count_tables(outcomes[more], fewest) > limit:
            raise ValueError(
                f"The outcome's {n_values} values give more possible tables of always-reporters' outcomes than "
                f"method='enumerate' can list (the limit is {limit:,.0f}). Use method='bound', 'asymptotic' or 'rank'."
            )
    elif method == "bound" and box_work > _MOST_BOX_WORK:
        raise ValueError(
            f"With {more.sum():,} reporters in one arm, the first pass of method='bound' takes about {box_work:.0e} "
            f"operations, above the limit of {_MOST_BOX_WORK:.0e}. Use method='rank' or 'asymptotic'."
        )
    return method


def certified_ends(
    problem: Callable[[float], Problem], lee: Bounds, error: float, level: float
) -> ConfidenceInterval | None:
    """Each end is within about 0.05 standard errors beyond the last effect accepted. None if one is far off."""
    low, high = (_end(problem, bound, side * error, level) for side, bound in zip((-1, 1), lee, strict=True))
    return None if np.isnan(low + high) else ConfidenceInterval(low, high)


def _end(problem: Callable[[float], Problem], bound: float, unit: float, level: float) -> float:
    """Follow the tables of one size to where they are rejected, and check the other sizes just beyond that.

    As in any search outward, tables that are rejected at one effect are taken to be rejected further out.
    """

    def at(errors: float) -> Problem:
        return problem(bound + errors * unit)

    def p_value(kept: int, errors: float) -> float:
        return float(first_bounds(at(errors), [kept])[0])

    reach = _crossing(lambda errors: asymptotic_worst_case(at(errors)).high, level, 2.0)
    if np.isnan(reach):
        return np.nan
    kept, sizes = len(asymptotic_worst_case(there := at(reach)).table), np.array(there.sizes_kept)
    while not np.isnan(found := _crossing(partial(p_value, kept), level, reach)):
        reach = max(found, reach) + _MARGIN
        bounds = first_bounds(at(reach), sizes)
        if bounds.max() <= level:
            return float(bound + reach * unit)
        kept, sizes = sizes[bounds.argmax()], sizes[bounds > level]
    return np.nan


def _crossing(p_value: Callable[[float], float], level: float, start: float) -> float:
    """Find where a p-value falls to the level. On the normal scale it is nearly a line."""
    margin = cache(lambda errors: float(ndtri(np.clip(p_value(errors), 1e-12, 1 - 1e-12)) - ndtri(level)) or -1e-12)
    points = np.maximum(start + np.sign(margin(start)) * np.array([0, 0.4, 1.2, 3.2, 9.2]), 0.0)
    return find_crossing(margin, points, _PRECISION)
