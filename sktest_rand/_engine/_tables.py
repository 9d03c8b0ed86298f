"""List every table of how many units of each kind are treated, with its chance."""

from typing import Any, NamedTuple

import numpy as np

from .._typing import Array
from ._counted import treated_in_strata
from ._laws import Law

#: Anything less likely than this is left out of an exact law, so it is the smallest tail that one gives.
NEGLIGIBLE = 1e-300


def window(copies: Any, p: Any) -> Array:
    """The least and the greatest number treated whose chance may not be negligible, by Bernstein's inequality."""
    exponent = -np.log(NEGLIGIBLE)
    reach = exponent / 3 + np.sqrt(exponent**2 / 9 + 2 * exponent * copies * p * (1 - p))
    return np.array([np.maximum(copies * p - reach, 0), np.minimum(copies * p + reach, copies)]).astype(np.int64)


def log_choices(n: int, low: int, high: int) -> Array:
    """log(n choose k) for k from `low` to `high`, less the first. Differences of log-gammas would lose digits."""
    k = np.arange(low, high)
    return np.append(0.0, np.cumsum(np.log((n - k) / (k + 1))))


class Tables(NamedTuple):
    """`treated` is (tables, kinds that vary), with the observed table first. `kinds` gives each unit's, or -1."""

    treated: Array
    weights: Array
    kinds: Array

    @classmethod
    def of(cls, law: Law, observed: Array, kinds: Array, limit: float) -> "Tables | None":
        """Units of one kind must share their block, or their chance. Returns None if the tables may exceed `limit`."""
        copies = np.bincount(kinds, np.broadcast_to(law.copies, law.n_units)).astype(np.int64)
        member = np.empty(len(copies), np.int64)
        member[kinds] = np.arange(law.n_units)
        p, blocks = law.probabilities[member, 1], None if law.strata is None else law.strata[member]
        varies, (low, high) = (p > 0) & (p < 1), window(copies, p)
        widths, order = high - low, np.flatnonzero(varies)
        if blocks is not None:  # A block's largest kind takes the rest.
            n_treated, sizes = treated_in_strata(law), np.bincount(blocks, copies).astype(np.int64)
            order = np.lexsort((copies, blocks))
            widths = np.minimum(widths, np.minimum(n_treated, sizes - n_treated)[blocks])
            widths[order[np.diff(blocks[order], append=-1) != 0]] = 0
            order = order[(varies & (np.bincount(blocks)[blocks] > 1))[order]]
        if not len(order) or np.log1p(widths[order]).sum() > np.log(limit):
            return None
        treated, logs = np.zeros((1, 0), np.int64), np.zeros(1)
        for at, kind in enumerate(order):
            first, last = np.full(len(logs), low[kind]), np.full(len(logs), high[kind])
            own = log_choices(copies[kind], low[kind], high[kind])
            if blocks is None:
                own += np.log(p[kind] / (1 - p[kind])) * np.arange(len(own))
            else:
                alike = blocks[order] == blocks[kind]
                left, later = n_treated[blocks[kind]] - treated @ alike[:at], copies[order][at + 1 :] @ alike[at + 1 :]
                first, last = np.maximum(first, left - later), np.minimum(last, left)
            options = np.maximum(last - first + 1, 0)
            parents = np.repeat(np.arange(len(logs)), options)
            counts = np.arange(len(parents)) + (first + options - np.cumsum(options))[parents]
            treated, logs = np.column_stack([treated[parents], counts]), logs[parents] + own[counts - low[kind]]
        chances = np.exp(logs - logs.max())
        chances /= chances.sum()
        seen, kept = np.bincount(kinds, observed * law.copies)[order], chances > NEGLIGIBLE
        positions = np.full(len(copies), -1)
        positions[order] = np.arange(len(order))
        return cls(np.vstack([seen, treated[kept]]), np.append(NEGLIGIBLE, chances[kept]), positions[kinds])

    def sums(self, scores: Array, law: Law, observed: Array) -> Array:
        """Sum `scores` (scores, units), which must be alike within each kind, over the treated of each table."""
        members = self.kinds == np.arange(self.treated.shape[1])[:, None]
        per_copy = scores @ members.T / (members * law.copies).sum(axis=1)
        return np.einsum("sk,tk->st", per_copy, self.treated) + (scores @ (observed * (self.kinds < 0)))[:, None]
