"""Choose units whose arms a learner may see, because the test then holds them fixed."""

import numpy as np

from .._runtime import child_seed
from .._typing import Array
from ._laws import Law


def choose_held(law: Law, fraction: float, seed: int) -> Array:
    """Mark about this `fraction` of the units, by the design and the seed alone."""
    n_units = law.n_units
    order = np.random.default_rng(child_seed(seed, "split")).permutation(n_units)
    if (strata := law.strata) is not None and strata.any():
        # Small blocks are held whole: a block split in two may leave nothing to redraw.
        blocks = np.random.default_rng(child_seed(seed, "blocks")).permutation(strata.max() + 1)[strata]
        keys = np.where(
            np.bincount(strata)[strata] < 4 * law.n_arms, (blocks + 0.5) / (strata.max() + 1), order / n_units
        )
        order = np.argsort(keys, kind="stable")
    held = np.zeros(n_units, bool)
    held[order[: int(np.clip(round(fraction * n_units), 1, n_units - 1))]] = True
    return held
