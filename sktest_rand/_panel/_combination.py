"""One exact p-value and one interval from a sequence of lag comparisons."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from .._draws import Null, from_tails, sampling_error, signs, tail_level
from .._inference import (
    LEARNER_PRECISION,
    ConfidenceInterval,
    GridCombination,
    Question,
    Ratio,
    Significance,
    as_interval,
    outermost,
    search_interval,
)
from .._typing import Array
from ._lag_comparison import LagComparison
from ._pairings import Pairing

_LEAST_INFORMATION = 10
_MOST_RANGES = 2000


class TailBoundTest:
    """A second exact test of each constant effect, which is given a small `SHARE` of the level.

    Sampled p-values stop at a floor, so in a combination one cohort far above an effect and one far below it cancel,
    and that effect is accepted. A tail bound has no floor. It is applied to both tails of every cohort, with
    Bonferroni's correction.
    """

    SHARE = 0.02

    def __init__(self, comparisons: Sequence[LagComparison]) -> None:
        self._bounds = [item.tail_bound() for item in comparisons if not item.empty]
        self._cost = 2 * len(comparisons) / self.SHARE

    @staticmethod
    def could_help(pairings: Sequence[Pairing]) -> bool:
        """Whether the design is large enough for the bound to be worth its share."""
        return len(pairings) > 1 and max(pairing.information for pairing in pairings) >= _LEAST_INFORMATION

    def p_value(self, effect: float) -> float:
        """The p-value, already divided by the share."""
        return max(self._cost * min(bound.tail(effect, sign) for bound in self._bounds for sign in (1, -1)), 1e-300)

    def rejects_all(self, low: float, high: float, alpha: float) -> bool:
        """Whether one tail of one cohort rejects both of these effects, and so all between them."""
        level = alpha / self._cost
        return any(
            bound.tail(low, sign, level) <= level and bound.tail(high, sign, level) <= level
            for bound in self._bounds
            for sign in (1, -1)
        )


class Combination:
    """Combines one-sided p-values. Its weights and grids come from the design, unless the caller overrides them.

    In a weighted Z, a comparison has weight sqrt(n1 n0 / (n1 + n0)): equation (18) of Zhang and Zhao, "Multiple
    conditional randomization tests", with equal variances. With a `tail_test`, p-values are divided by what it leaves
    of the level.
    """

    def __init__(
        self,
        comparisons: Sequence[LagComparison],
        method: str,
        weights: Array | None = None,
        tail_test: TailBoundTest | None = None,
    ) -> None:
        self.comparisons = comparisons
        self._tail_test = tail_test
        self._share = 1.0 if tail_test is None else 1 - TailBoundTest.SHARE
        self._information = np.array([comparison.pairing.information for comparison in comparisons])
        if weights is None:
            weights = np.sqrt(self._information) if method == "weighted_z" else np.ones(len(comparisons))
        self.weights = weights / np.linalg.norm(weights)
        self._grids = None
        if method != "bonferroni" and len(comparisons) > 1:
            self._grids = GridCombination(method, self.weights, [comparison.grid_size for comparison in comparisons])

    def tail(self, p_values: Sequence[float]) -> float:
        combined = len(p_values) * min(p_values) if self._grids is None else self._grids.p_value(p_values)
        return min(1.0, combined / self._share)

    def _with_tail_test(self, p_value: float, effect: float) -> float:
        return p_value if self._tail_test is None else min(p_value, self._tail_test.p_value(effect))

    def _p_value(self, nulls: Sequence[Null], effect: float, alternative: str) -> float:
        tails = [self.tail([null.tail(sign) for null in nulls]) for sign in signs(alternative)]
        return self._with_tail_test(from_tails(tails), effect)

    def curve(self, ratios: Sequence[Ratio], question: Question) -> Callable[[float], float] | None:
        """The p-value of any effect, if `ratios` hold it."""
        if not self.linear or question.alpha is None:
            return None
        side = question.alternative
        return lambda effect: self._p_value([ratio.null(side, effect) for ratio in ratios], effect, side)

    def significance(
        self, nulls: Sequence[Null], sides: Sequence[int], n_quantiles: int, effect: float
    ) -> Significance:
        """Combine each tail in `sides` on its own; return the p-value, and the deciding tail's statistic and law."""
        tails = [[null.tail(sign) for null in nulls] for sign in sides]
        combined = [self.tail(side) for side in tails]
        deciding, p_value = tails[int(np.argmin(combined))], self._with_tail_test(from_tails(combined), effect)
        floor = from_tails([self.tail([null.floor / len(signs(null.alternative)) for null in nulls])] * len(sides))
        error = len(sides) * self._error(nulls, deciding) * (p_value == from_tails(combined))
        exact = all(comparison.exact for comparison in self.comparisons)
        if len(nulls) == 1:
            (null,), pairing = nulls, self.comparisons[0].pairing
            draws = null.values[1:], null.weights, null, (pairing.arm, pairing.controls)
            return Significance(p_value, float(null.values[0]), exact, floor, error, *draws)
        if self._grids is None:
            statistic, law = min(deciding), (np.arange(n_quantiles) + 0.5) / n_quantiles / len(deciding)
        else:
            statistic, law = self._grids.statistic(deciding), self._grids.quantiles(n_quantiles)
        return Significance(p_value, statistic, exact, floor, error, law)

    def _error(self, nulls: Sequence[Null], tails: list[float]) -> float:
        """The Monte Carlo error of a combined tail. Each comparison has its own draws, so they add in squares."""
        if self._grids is None:
            deciding = nulls[int(np.argmin(tails))]
            return 0.0 if deciding.exact else len(nulls) * sampling_error(min(tails), len(deciding.values) - 1)
        changes = []
        for at, null in enumerate(nulls):
            if not null.exact:
                step = np.eye(1, len(nulls), at)[0] * sampling_error(tails[at], len(null.values) - 1)
                changes.append((self.tail(list(tails + step)) - self.tail(list(tails - step))) / 2)
        return float(np.linalg.norm(changes))

    def table(self, nulls: Sequence[Null]) -> pd.DataFrame:
        rows = zip(self.comparisons, self.weights, nulls, strict=True)
        return pd.DataFrame(
            [c.row() | {"estimate": c.estimate, "weight": w, "p_value": null.p_value} for c, w, null in rows]
        )

    def constant_estimate(self) -> float:
        """The comparisons' estimates, weighted by their precision."""
        estimates = np.array([comparison.estimate for comparison in self.comparisons])
        known = np.isfinite(estimates)
        return float(np.average(estimates[known], weights=self._information[known])) if known.any() else np.nan

    @property
    def linear(self) -> bool:
        return all(comparison.empty or comparison.comparison.adjust.linear for comparison in self.comparisons)

    def ratios(self, question: Question) -> list[Ratio]:
        shifts = self.linear and question.alpha is not None
        return [comparison.ratio(question.null_effect, shifts) for comparison in self.comparisons]

    def interval(self, ratios: Sequence[Ratio], effect: float, question: Question) -> ConfidenceInterval | None:
        """Invert the combined test of means, given each comparison's statistic at the null effect."""
        null_effect, alternative, alpha = question.null_effect, question.alternative, question.alpha
        if alpha is None:
            return None
        effect, level = effect if np.isfinite(effect) else null_effect, tail_level(alpha, alternative)
        steps = (c.estimand.step(effect) for c in self.comparisons if not c.empty)
        errors = list(filter(np.isfinite, steps))  # A lift has none where an arm has no outcomes.
        scale = float(np.mean(errors) / np.sqrt(len(errors))) if any(errors) else 1.0
        if self.linear:
            pairs = zip(self.comparisons, ratios, strict=True)
            ratios = [c.ratio(effect, True) if ratio.cancels(effect) else ratio for c, ratio in pairs]
            tails = [[ratio.tail_bound(sign) for ratio in ratios] for sign in signs(alternative)]

            def may_accept(low: float, high: float) -> bool:
                low = max(low, question.least)
                if high < low or (self._tail_test is not None and self._tail_test.rejects_all(low, high, alpha)):
                    return False
                return all(self.tail([bound(low, high) for bound in bounds]) > level for bounds in tails)

            def end(side: int) -> float:
                bounded = side != question.open_side
                return outermost(may_accept, effect, side * scale, _MOST_RANGES) if bounded else side * np.inf

            return as_interval(end(-1), end(1))

        def margin(ratios: Sequence[Ratio], at: float) -> float:
            nulls = [ratio.null(alternative) for ratio in ratios]
            return float(np.log(self._p_value(nulls, at, alternative) / tail_level(alpha, "greater")))

        return search_interval(
            lambda at: margin([comparison.ratio(at) for comparison in self.comparisons], at),
            effect,
            scale,
            LEARNER_PRECISION,
            question.open_side,
            {null_effect: margin(ratios, null_effect)},
            least=question.least,
        )
