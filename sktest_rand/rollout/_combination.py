"""One p-value and one interval from a sequence of lag comparisons."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._base import LEARNER_PRECISION, Question
from .._engine import ConfidenceInterval, Null, Ratio, bounded_interval, from_tails, search_interval, signs, tail_level
from .._typing import Array
from ..multitest._combine import GridCombination
from ._comparisons import LagComparison


class Combination:
    """Combines one-sided p-values. Its weights and grids come from the design, unless the caller overrides them."""

    def __init__(self, comparisons: Sequence[LagComparison], method: str, weights: Array | None = None) -> None:
        self.comparisons = comparisons
        self._information = np.array([comparison.pairing.information for comparison in comparisons])
        if weights is None:
            weights = np.sqrt(self._information) if method == "weighted_z" else np.ones(len(comparisons))
        self.weights = weights / np.linalg.norm(weights)
        self._grids = None
        if method != "bonferroni" and len(comparisons) > 1:
            self._grids = GridCombination(method, self.weights, [comparison.grid_size for comparison in comparisons])

    def tail(self, p_values: Sequence[float]) -> float:
        return min(1.0, len(p_values) * min(p_values)) if self._grids is None else self._grids.p_value(p_values)

    def report(self, nulls: Sequence[Null], sides: Sequence[int], n_quantiles: int) -> dict[str, Any]:
        """Combine each tail in `sides` on its own; return the p-value, and the deciding tail's statistic and law."""
        tails = [[null.tail(sign) for null in nulls] for sign in sides]
        combined = [self.tail(side) for side in tails]
        deciding, shared = tails[int(np.argmin(combined))], {}
        if len(nulls) == 1:
            statistic, law, pairing = float(nulls[0].values[0]), nulls[0].values[1:], self.comparisons[0].pairing
            shared = {"null": nulls[0], "conditioning": (pairing.arm, pairing.controls)}
        elif self._grids is None:
            statistic, law = min(deciding), (np.arange(n_quantiles) + 0.5) / n_quantiles / len(deciding)
        else:
            statistic, law = self._grids.statistic(deciding), self._grids.quantiles(n_quantiles)
        exact = all(comparison.exact for comparison in self.comparisons)
        return {
            "p_value": from_tails(combined),
            "statistic": statistic,
            "null_distribution": law,
            "exact": exact,
        } | shared

    def table(self, nulls: Sequence[Null]) -> pd.DataFrame:
        rows = zip(self.comparisons, self.weights, nulls, strict=True)
        return pd.DataFrame(
            [c.row() | {"estimate": c.estimate(), "weight": w, "p_value": null.p_value} for c, w, null in rows]
        )

    def pool(self, estimates: Array) -> float:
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
        null_effect, alternative, alpha = question
        if alpha is None:
            return None
        effect = effect if np.isfinite(effect) else null_effect
        errors = [c.comparison.standard_error(c.outcomes, effect) for c in self.comparisons if not c.empty]
        scale = float(np.mean(errors) / np.sqrt(len(errors))) if any(errors) else 1.0
        if self.linear:

            def largest_tail(first: float, second: float, sign: int) -> float:
                return self.tail([ratio.largest_tail(first, second, sign) for ratio in ratios])

            return bounded_interval(largest_tail, effect, scale, alpha, alternative)

        def margin(ratios: Sequence[Ratio]) -> float:
            nulls = [ratio.null(alternative) for ratio in ratios]
            smallest = min(self.tail([null.tail(sign) for null in nulls]) for sign in signs(alternative))
            return float(np.log(smallest / tail_level(alpha, alternative)))

        return search_interval(
            lambda at: margin([comparison.ratio(at) for comparison in self.comparisons]),
            effect,
            scale,
            LEARNER_PRECISION,
            question.open_side,
            {null_effect: margin(ratios)},
        )
