"""Deal the units of one arm into several arms, at random."""

import numpy as np

from .._typing import Array
from ._laws import Independent, Law, Permutation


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
