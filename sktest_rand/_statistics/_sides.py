"""The outcomes behind an estimate, and how much evidence each arm really holds."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._typing import Array
from ._student import uneven_degrees


class Arm(NamedTuple):
    """One side of a contrast. An effective number is Kish's, (sum of weights)**2 / (sum of squared weights)."""

    size: int
    mean: float
    effective_rows: float
    effective_clusters: float


@dataclass(frozen=True)
class Sides:
    """Each compared outcome, whether it was treated, its positive weight within its arm, and its randomized unit."""

    outcomes: Array
    treated: Array
    weights: Array
    units: Array

    @classmethod
    def join(cls, parts: Sequence["Sides"]) -> "Sides":
        return cls(
            *map(np.concatenate, zip(*((p.outcomes, p.treated, p.weights, p.units) for p in parts), strict=True))
        )

    @cached_property
    def _codes(self) -> Array:
        return self.treated.astype(np.int64)

    @cached_property
    def shares(self) -> Array:
        """The weights, scaled to add up to 1 in each arm."""
        return self.weights / self.totals(self.weights)[self._codes]

    def totals(self, values: Array) -> Array:
        """Add up one value for each row, over the control arm and over the treated one."""
        return np.bincount(self._codes, values, 2)

    def means(self, values: Array) -> Array:
        return self.totals(self.shares * values)

    def deviations(self, values: Array) -> Array:
        return values - self.means(values)[self._codes]

    def by_cluster(self, values: Array) -> Array:
        """Add up weighted values as (randomized units, arms). In a roll-out, a unit serves both arms."""
        return np.bincount(2 * self.units + self._codes, self.shares * values, 2 * self.units.max() + 2).reshape(-1, 2)

    @cached_property
    def arms(self) -> tuple[Arm, Arm]:
        """The control arm and the treated one. An empty arm has NaN for all but its size."""
        sizes = np.bincount(self._codes, minlength=2)
        blank = np.where(sizes > 0, 0.0, np.nan)
        rows = 1 / (self.totals(self.shares**2) + blank)
        per_cluster = self.by_cluster(np.ones(1))
        clusters = 1 / (np.einsum("ua,ua->a", per_cluster, per_cluster) + blank)
        columns = (column.tolist() for column in (sizes, self.means(self.outcomes) + blank, rows, clusters))
        control, treated = (Arm(*values) for values in zip(*columns, strict=True))
        return control, treated

    @cached_property
    def uneven_degrees(self) -> float | None:
        """The fewest degrees of freedom of an arm whose clusters are very unequal, or None if neither's are."""
        if np.bincount(self.units).max() == 1:
            return None
        return min(filter(None, map(uneven_degrees, self.by_cluster(np.ones(1)).T)), default=None)
