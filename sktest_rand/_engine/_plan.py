"""A law, with its link to the user's rows and labels."""

from dataclasses import dataclass

import numpy as np

from .._runtime import gather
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
