"""Rank statistics that compare units within their blocks: Wilcoxon's signed ranks, and van Elteren's."""

import numpy as np
from scipy.optimize import bisect

from .._draws import Null
from .._inference import Comparison, midranks, noise_after, tabulated
from .._runtime import rounding_noise
from .._typing import Array


class BlockRanks:
    """The sum over randomized units of a score, times the unit's treatment less its chance of it."""

    estimand = "the Hodges-Lehmann shift within blocks: the median difference between a treated and a control outcome"

    def __init__(self, comparison: Comparison) -> None:
        self._draws, self._units, self._treated = comparison.draws, comparison.units, comparison.treated
        self._strata, weights = self._draws.law.strata_or_zeros, comparison.sample_weight
        self._weights = np.ones(len(self._units)) if weights is None else weights
        self._sizes = self._totals(1.0)
        self._chances = self._draws.probabilities[:, 1]

    def _totals(self, values: Array | float) -> Array:
        return np.bincount(self._units, self._weights * values, len(self._strata))

    def _scores(self, values: Array, noise: float) -> Array:
        """Van Elteren's: the rank in a block of n over n + 1, less a half."""
        blocks, weights = self._strata[self._units], self._weights
        # One sort ranks every block, as each block's ranks follow those of the blocks before it.
        keys = blocks * (2.0 * len(values) + 2) + 2 * midranks(values, noise, None)
        totals = np.bincount(blocks, weights)
        below = (midranks(keys, 0.0, weights) - 0.5) * weights.mean() - (np.cumsum(totals) - totals)[blocks]
        n_units = np.bincount(self._strata, self._sizes > 0)[blocks]
        scores = (below / totals[blocks] - 0.5) * n_units / (n_units + 1)
        return self._totals(np.where(np.abs(scores) > 1e-10, scores, 0.0)) / self._sizes[self._sizes > 0].mean()

    def _as_published(self, sums: Array, scores: Array) -> Array:
        return sums

    def null(self, values: Array, noise: float, alternative: str) -> tuple[Null, Array]:
        scores, draws = self._scores(values, noise), self._draws
        tolerance, exact = len(scores) * rounding_noise(scores), None
        if draws.may_summarize and draws.law.strata is not None:
            exact = draws.sum_laws(scores, draws.observed)
        if exact is None:
            sums = draws.treated_sums([scores])[0] - self._chances @ scores
            return draws.null(sums, tolerance, alternative), self._as_published(sums, scores)
        sums, chances = exact[0] - self._chances @ scores, exact[1]
        null, shown = tabulated(Null.of(sums, chances, tolerance, alternative, True), sums, draws.n_draws)
        return null, self._as_published(shown, scores)

    def observed(self, values: Array, noise: float) -> float:
        return float((self._draws.observed - self._chances) @ self._scores(values, noise))

    def shift(self, values: Array) -> float:
        """Return the middle of the effects at which the observed statistic changes sign."""
        if not (reach := 2 * np.ptp(values)):
            return 0.0

        def beyond(effect: float, side: int) -> float:
            shifted = values - effect * self._treated
            found = self.observed(shifted, noise_after(shifted, effect, self._treated) / 1000)
            return 1.0 if side * found > 1e-9 else -1.0

        ends = [bisect(beyond, -reach, reach, (side,), xtol=1e-14 * reach) for side in (1, -1)]
        return round(float(np.mean(ends)), 11 - int(np.floor(np.log10(reach)))) + 0.0


class SignedRanks(BlockRanks):
    """Ranks the pairs' absolute differences. As in Wilcoxon's test, a pair that is tied takes no rank."""

    estimand = "the Hodges-Lehmann shift: the median of the pairwise (Walsh) averages of the within-pair differences"

    def __init__(self, comparison: Comparison) -> None:
        super().__init__(comparison)
        compared = np.isin(self._strata, self._strata[self._units])
        if self._draws.law.strata is None or (np.bincount(self._strata)[self._strata[compared]] != 2).any():
            raise ValueError(
                "statistic='signed_rank' needs pairs: a CompleteDesign whose `blocks` each hold one treated and one "
                "control unit. For larger blocks use 'van_elteren', and without blocks 'rank'."
            )
        members = np.flatnonzero(compared)
        pairs = members[np.argsort(self._strata[members], kind="stable")].reshape(-1, 2)
        self._first, self._second = pairs[(self._sizes[pairs] > 0).all(axis=1)].T

    def _scores(self, values: Array, noise: float) -> Array:
        means = self._totals(values) / np.where(self._sizes > 0, self._sizes, 1)
        gaps, scores = means[self._first] - means[self._second], np.zeros(len(means))
        noise = max(noise, 1e-3 * rounding_noise(means))  # Differences that are equal in decimals are not in floats.
        if (differs := np.abs(gaps) > noise).any():
            first, second = self._first[differs], self._second[differs]
            sizes = self._sizes[first] + self._sizes[second]
            scores[first] = (
                np.sign(gaps[differs]) * midranks(np.abs(gaps[differs]), noise, sizes) * sizes / sizes.mean()
            )
            scores[second] = -scores[first]
        return scores

    def _as_published(self, sums: Array, scores: Array) -> Array:
        """The sum of the positive differences' ranks."""
        return sums / 2 + np.abs(scores).sum() / 4
