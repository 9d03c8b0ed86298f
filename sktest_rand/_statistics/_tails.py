"""Tail probabilities of sums under a design, without draws, and so without the floor that draws set."""

import numpy as np
from scipy.special import logsumexp

from .._engine import Law
from .._learning import centre
from .._typing import Array
from ._cohorts import centring_correction

#: A bound from `chance_of_sum` below this is about three and a quarter standard errors out.
UNLIKELY = 0.005
_TILTS = np.geomspace(1 / 64, 16, 21)
_UNREMARKABLE = 4.0  # A squared z below this is not worth a closer look.


def chance_of_sum(scores: Array, chances: Array, law: Law, observed: Array) -> float:
    """Return about the most that the chance can be of a sum of `scores[unit, arm]` as large as the observed one.

    It is Chernoff's bound for independent units, after centring scores within blocks and scaling them to have the
    variance of a permutation. Unlike a normal tail it is not fooled by skewed scores. It serves diagnostics only.
    """
    size, strata = np.abs(scores).max(), law.strata
    copies = np.broadcast_to(law.copies, len(scores))  # The scores are those of one copy.
    scores = centre(
        scores, strata if strata is not None and strata.any() else None, None if isinstance(law.copies, int) else copies
    )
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

    def tail(self, effect: float, sign: int, level: float = 1.0) -> float:
        """Return the bound, or 1 if it is plainly above `level`."""
        point = np.array([1.0, effect])
        excess = sign * self._sums @ point - self._slack @ np.abs(point)
        if excess <= 0 or excess**2 < -2 * np.log(level) * (point @ self._squares @ point):
            return 1.0
        variance = max(point @ self._squares @ point, 0.0)
        return float(np.exp(-(excess**2) / (2 * variance + 2 * np.abs(self._columns @ point).max() * excess / 3)))
