"""A law with its link to the user's rows and labels, and the ways in which a test may condition or refine it."""

from dataclasses import dataclass

import numpy as np

from .._runtime import child_seed, gather
from .._typing import Array
from ._laws import Independent, Law, Permutation


@dataclass(frozen=True)
class Plan:
    """A design made concrete: a law over the randomized units (clusters), and its link to the rows."""

    law: Law
    arms: Array  # The user's label for each arm code.
    clusters: Array  # The randomized unit of each row.
    observed: Array  # The arm code of each randomized unit; empty before the experiment.

    def rows(self, codes: Array) -> Array:
        """Write arm codes, one per randomized unit, as the user's labels, one per row."""
        return self.arms[codes[..., self.clusters]]

    def restricted(self, free: Array | None, recode: Array) -> tuple[Law, Array, Array]:
        """Return `Law.restrict` for the `free` units, or for all; their recoded arms; and each row's unit or -1."""
        if free is None or free.all():
            if recode.tolist() == list(range(len(recode))) and isinstance(self.law, Permutation | Independent):
                return self.law, self.observed, self.clusters
            free = np.ones(len(self.observed), bool)
        chosen, units = np.flatnonzero(free), np.full(len(free), -1)
        units[chosen] = np.arange(len(chosen))
        law = self.law.restrict(self.observed, free, recode)
        return law, recode[self.observed[chosen]], gather(units, self.clusters)

    def chance_of_arms(self, free: Array | None, arms: Array) -> Array | None:
        """Return each `free` unit's chance of the `arms` in a mask, or None if that is 1 or is the same for all.

        `arms` may have a row for each observed arm.
        """
        if arms.all():
            return None
        codes, chances, _ = self.law.classes
        table = chances @ np.broadcast_to(arms, (self.law.n_arms,) * 2).T
        return None if np.ptp(table) == 0 else table[codes, self.observed][slice(None) if free is None else free]


def order_units(law: Law, n_parts: int, seed: int) -> Array:
    """Return the units in a random order, to be cut into `n_parts`. It depends on the design and the seed alone."""
    n_units = law.n_units
    order = np.random.default_rng(child_seed(seed, "split")).permutation(n_units)
    if (strata := law.blocks) is not None:
        # Small blocks stay whole: a block that is split may leave nothing to redraw.
        blocks = np.random.default_rng(child_seed(seed, "blocks")).permutation(strata.max() + 1)[strata]
        small = np.bincount(strata)[strata] < 4 * law.n_arms * (n_parts - 1)
        order = np.argsort(np.where(small, (blocks + 0.5) / (strata.max() + 1), order / n_units), kind="stable")
    return order


def choose_held(law: Law, fraction: float, seed: int) -> Array:
    """Mark about this `fraction` of the units."""
    held = np.zeros(law.n_units, bool)
    held[order_units(law, 2, seed)[: int(np.clip(round(fraction * law.n_units), 1, law.n_units - 1))]] = True
    return held


def split_arm(law: Law, observed: Array, arm: int, shares: Array, seed: int) -> tuple[Law, Array]:
    """Return the law and the assignment after moving `arm`'s units to new arms, numbered from `law.n_arms` on.

    The new arms' sizes depend on the design alone, and who fills them on the seed. Taken over both random steps, the
    assignment returned follows the law returned.
    """
    rng, members = np.random.default_rng(seed), np.flatnonzero(observed == arm)
    shares, labels = shares / shares.sum(), observed.copy()
    if isinstance(law, Independent):
        labels[members] = law.n_arms + rng.choice(len(shares), len(members), p=shares)
        chances = np.hstack([law.probabilities, np.outer(law.probabilities[:, arm], shares)])
        chances[:, arm] = 0.0
        return Independent(chances), labels
    assert isinstance(law, Permutation)
    # Arms take turns in proportion to their shares, the largest first, and the turns run on from block to block.
    turns = (np.arange(len(members))[:, None] + 1e-3) / shares
    takers = np.argsort(turns.ravel(), kind="stable")[: len(members)] % len(shares)
    members = members[np.lexsort([rng.random(len(members)), law.strata[members]])]
    labels[members] = law.n_arms + takers
    return Permutation(labels, law.strata, law.n_arms + len(shares)), labels
