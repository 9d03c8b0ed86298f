"""Tail probabilities of sums under a design, without draws, and so without the floor that draws set."""

from functools import partial

import numpy as np
from scipy.special import logsumexp
from scipy.stats import binom

from ..._draws import Draws, Law
from ..._runtime import kernel, sum_by
from ..._scores import centre
from ..._typing import Array

_LARGE = 5  # The fewest units from which a cohort's own variance is worth estimating.
#: A bound from `chance_of_sum` below this is about three and a quarter standard errors out.
UNLIKELY = 0.005
_TILTS = np.geomspace(1 / 64, 16, 21)
_NEWTON_STEPS, _SMALLEST = 30, 1e-305
_UNREMARKABLE = 4.0  # A squared z below this is not worth a closer look.


class CohortVariance:
    """Adds up N s**2 over cohorts of N units whose scores have variance s**2: Neyman's conservative estimate.

    A small cohort, or one whose size is random, adds its squared scores as they are. That is larger by the square
    of the cohort's mean, so it is conservative too, and it serves cohorts of one.
    """

    def __init__(self, law: Law, observed: Array) -> None:
        sizes = np.bincount(observed, minlength=law.n_arms)
        centred = (sizes >= _LARGE) & (law.strata is not None)
        self._observed = observed
        self._mean_factors = np.where(centred, 1 / np.maximum(sizes - 1, 1), 0.0)
        self._square_factors = 1 + self._mean_factors

    def __call__(self, assignments: Array, scores: Array) -> Array:
        """Return the sum of `scores[unit, arm]` and its variance, with one column for each row of `assignments`."""
        sums, squares = _sums_by_arm(np.ascontiguousarray(assignments), scores)
        return np.array([sums.sum(axis=1), self._variance(sums, squares)])

    def under_draws(self, draws: Draws, scores: Array) -> Array:
        """Return the same for every assignment of the `draws`."""
        if not draws.rotates:
            return draws.apply(partial(self, scores=scores))
        both = draws.sums_by_arm(lambda arm: np.array([own := scores[:, arm].copy(), own**2]))
        return np.array([both[..., 0].sum(axis=1), self._variance(both[..., 0], both[..., 1])])

    def observed(self, scores: Array) -> float:
        """Return the variance under the observed assignment, from each unit's score in its own arm."""
        sums, squares = (np.bincount(self._observed, values, len(self._mean_factors)) for values in (scores, scores**2))
        return max(float(self._variance(sums, squares)), 0.0)

    def _variance(self, sums: Array, squares: Array) -> Array:
        # A product with a matrix could round differently from one row to the next.
        return (squares * self._square_factors - sums**2 * self._mean_factors).sum(axis=-1)


@kernel
def _sums_by_arm(assignments: Array, scores: Array) -> tuple[Array, Array]:
    """Sum the scores and their squares within each arm, in tiles of units whose scores stay in cache."""
    (n_draws, n_units), n_arms = assignments.shape, scores.shape[1]
    sums, squares = np.zeros((n_draws, n_arms)), np.zeros((n_draws, n_arms))
    tile = max(32, 16384 // n_arms)
    for first in range(0, n_units, tile):
        for draw in range(n_draws):
            for unit in range(first, min(first + tile, n_units)):
                arm = np.uint64(assignments[draw, unit])
                score = scores[unit, arm]
                sums[draw, arm] += score
                squares[draw, arm] += score * score
    return sums, squares


def centring_correction(law: Law) -> Array:
    """For each unit, sqrt(K / (K - 1)): it restores the spread that centring among its block's K units took away."""
    strata = law.strata_or_zeros
    members = sum_by(strata, strata.max() + 1, (law.copies,))[0]
    return np.sqrt(members / np.maximum(members - 1, 1))[strata]


def chance_of_sum(scores: Array, chances: Array, law: Law, observed: Array) -> float:
    """Return about the most that the chance can be of a sum of `scores[unit, arm]` as large as the observed one.

    It is Chernoff's bound for independent units, after centring scores within blocks and scaling them to have the
    variance of a permutation. Unlike a normal tail it is not fooled by skewed scores. It serves diagnostics only.
    """
    size = np.abs(scores).max()
    copies = np.broadcast_to(law.copies, len(scores))  # The scores are those of one copy.
    scores = centre(scores, law.blocks, None if isinstance(law.copies, int) else copies)
    scores = scores - np.einsum("ua,ua->u", chances, scores)[:, None]
    total = copies @ scores[np.arange(len(scores)), observed]
    scores *= centring_correction(law)[:, None]
    variance = copies @ np.einsum("ua,ua,ua->u", chances, scores, scores)
    if total <= 1e-9 * size or total**2 <= _UNREMARKABLE * variance or not variance:
        return 1.0
    best, possible = 0.0, np.where(chances > 0, scores, -np.inf)
    for tilt in _TILTS * total / variance:
        exponent = copies @ logsumexp(tilt * possible, b=chances, axis=1) - tilt * total
        if exponent > best or best < -50:  # The exponent is convex in the tilt.
            break
        best = exponent
    return float(np.exp(best))


class BernsteinBound:
    """A finite-sample bound on the one-sided p-value of each effect d in a two-arm comparison.

    With scores z = (totals - d slopes) / (p (1 - p)), centred within `strata`, the statistic is S = sum (A - p) z, and

        P(S >= s) <= exp(-s**2 / (2 V + 2 M s / 3)),  where V = sum min(p, 1 - p) z**2 and M = max |z|.

    For coins this is Bernstein's inequality. For fixed arm sizes it applies to each block's smaller arm drawn with
    replacement, which bounds drawing without (Hoeffding, "Probability inequalities for sums of bounded random
    variables", Theorem 4). At any level, the effects that one tail rejects form an interval, as S is linear in d and
    the critical value convex. `noise` is the totals' rounding error, in units of the effect.
    """

    def __init__(
        self, totals: Array, slopes: Array, p: Array, strata: Array | None, observed: Array, noise: float
    ) -> None:
        spread = p * (1 - p)
        columns = np.column_stack([totals, -slopes]) / np.where(spread > 0, spread, np.inf)[:, None]
        self._columns = columns if strata is None else centre(columns, strata)
        self._sums = (observed - p) @ self._columns
        self._squares = (self._columns.T * np.minimum(p, 1 - p)) @ self._columns
        # Rounding errors in the scores follow the assignment, so what they could add is not counted.
        self._slack = np.array([noise, 1e-11]) * np.abs(self._sums[1])

    def _excess(self, point: Array, sign: int) -> float:
        """The statistic at the `point` (1, effect), toward one tail, less what rounding could have added."""
        return sign * self._sums @ point - self._slack @ np.abs(point)

    def tail(self, effect: float, sign: int, level: float = 1.0) -> float:
        """Return the bound, or 1 if it is plainly above `level`."""
        point = np.array([1.0, effect])
        excess = self._excess(point, sign)
        if excess <= 0 or excess**2 < -2 * np.log(level) * (point @ self._squares @ point):
            return 1.0
        variance = max(point @ self._squares @ point, 0.0)
        return float(np.exp(-(excess**2) / (2 * variance + 2 * np.abs(self._columns @ point).max() * excess / 3)))


class ChernoffBound(BernsteinBound):
    """The smaller of that bound and Chernoff's for coins, which is slower, and sharper unless there are many blocks.

    For any t > 0, P(S >= s) <= exp(-t s) E exp(t S). Fixed arm sizes are coins given those sizes, so the bound is then
    divided by the chance that the coins would give them.
    """

    def __init__(
        self, totals: Array, slopes: Array, p: Array, strata: Array | None, observed: Array, noise: float
    ) -> None:
        super().__init__(totals, slopes, p, strata, observed, noise)
        self._p, self._log_chance_of_sizes = p, 0.0
        if strata is not None:
            sizes, treated = np.bincount(strata), np.bincount(strata, observed)
            self._log_chance_of_sizes = float(binom.logpmf(treated, sizes, treated / sizes).sum())

    def tail(self, effect: float, sign: int, level: float = 1.0) -> float:
        point = np.array([1.0, effect])
        if (excess := self._excess(point, sign)) <= 0:
            return 1.0
        exponent = _least_exponent(self._columns @ (sign * point / excess), self._p) - self._log_chance_of_sizes
        return max(min(super().tail(effect, sign, level), float(np.exp(min(exponent, 0.0)))), _SMALLEST)


@kernel
def _least_exponent(scores: Array, p: Array) -> float:
    """Minimize log E exp(t (S - 1)) over t by Newton's method, roughly: every t gives a valid bound."""
    variance = (p * (1 - p) * scores**2).sum()
    t, too_low, too_high, least = 1 / max(variance, 1e-300), 0.0, np.inf, 0.0
    for _ in range(_NEWTON_STEPS):
        value, slope, curvature = -t, -1.0, 1e-300
        for unit in range(len(scores)):
            size, toward = abs(scores[unit]), p[unit] if scores[unit] > 0 else 1 - p[unit]
            if 0 < toward < 1:
                mass = toward + (1 - toward) * np.exp(-t * size)
                tilted = toward / mass
                value += t * size * (1 - toward) + np.log(mass)
                slope, curvature = slope + size * (tilted - toward), curvature + size**2 * tilted * (1 - tilted)
        least, step = min(least, value), -slope / curvature
        if abs(step * slope) < 0.01 or least < -1e4:
            break
        too_low, too_high = (t, too_high) if slope < 0 else (too_low, t)
        t = t + step if too_low < t + step < min(too_high, 4 * t) else min(4 * t, (too_low + too_high) / 2)
    return least
