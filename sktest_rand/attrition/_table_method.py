"""Run and report the test of Chang and Yu: the worst case over tables of always-reporters."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._engine import Resampling, sampling_error, tail_level
from .._report import Estimate, Finding, Guarantee, Significance
from .._runtime import check_memory, warn
from .._statistics import ConfidenceInterval, Question, agreeing, search_interval
from ..exceptions import PowerWarning
from ._asymptotic import asymptotic_worst_case, limiting_sample
from ._bound import bound_worst_case, can_branch
from ._choice import choose_method
from ._ends import certified_ends
from ._enumerate import enumerate_worst_case, exact_is_affordable
from ._lee import Bounds, LeeBounds
from ._problem import Problem, Worst
from ._reporters import Reporters
from ._trial import AttritionTrial

_USUAL_LEVELS = (0.01, 0.05, 0.1)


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

        scale, known = (
            error + (lee.high - lee.low) / 2,
            {self.question.null_effect: 1.0 if p_value - self.pretest_level > level else -1.0},
        )
        precision = (1e-6 if method == "asymptotic" else 5e-3) * error / scale
        return search_interval(margin, (lee.low + lee.high) / 2, scale, precision, 0, known, lee)

    def _check_pretest(self) -> None:
        if (alpha := self.question.alpha) is not None and alpha <= self.pretest_level * (1 + 1e-9):
            raise ValueError(
                f"The p-value is never below pretest_level={self.pretest_level}, so no effect could be rejected at "
                f"confidence_level={1 - alpha:.12g}. Lower one of them."
            )
