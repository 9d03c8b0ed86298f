"""The outcomes behind an estimate, and how much evidence each arm really holds."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._typing import Array


class Arm(NamedTuple):
    """One side of a contrast. An effective number is Kish's, (sum of weights)**2 / (sum of squared weights)."""

    size: int
    mean: float
    effective_rows: float
    effective_clusters: float


class DoseGap(NamedTuple):
    """How much more of the dose the treated arm got, and a rough standard error. For a lift it is the control mean."""

    gap: float
    error: float

    @classmethod
    def of(cls, gap: float, error: float, largest_dose: float) -> "DoseGap":
        return cls(float(gap) if abs(gap) > 1e-13 * largest_dose else 0.0, error)


@dataclass(frozen=True)
class ArmRows:
    """Each compared outcome, whether it was treated, its positive weight within its arm, and its randomized unit."""

    outcomes: Array
    treated: Array
    weights: Array
    units: Array
    sample_weight: Array | None = None  # The user's own, which `weights` already include.
    dose: Array | None = None  # What the effect is per unit of, if that is not the treatment assigned.
    copies: Array | int = 1  # How many rows each stands for, each randomized on its own. `weights` count them all.

    @classmethod
    def join(cls, parts: Sequence["ArmRows"]) -> "ArmRows":
        columns = zip(*((part.outcomes, part.treated, part.weights, part.units) for part in parts), strict=True)
        outcomes, treated, weights, units = map(np.concatenate, columns)
        given = [part.sample_weight for part in parts if part.sample_weight is not None]
        return cls(outcomes, treated, weights, units, sample_weight=np.concatenate(given) if given else None)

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

    def counts(self, values: Array) -> Array:
        """The same over every copy of each row."""
        return self.totals(values * self.copies)

    def means(self, values: Array) -> Array:
        return self.totals(self.shares * values)

    def deviations(self, values: Array) -> Array:
        return values - self.means(values)[self._codes]

    def by_cluster(self, values: Array) -> Array:
        """Add up weighted values as (randomized units, arms). In a roll-out, a unit serves both arms.

        These are for squaring. A row with copies gets the root of their summed squares.
        """
        parts = self.shares * values / np.sqrt(self.copies)
        return np.bincount(2 * self.units + self._codes, parts, 2 * self.units.max() + 2).reshape(-1, 2)

    def dose_gap(self, dose: Array) -> DoseGap:
        control, treated = self.means(dose)
        error = np.linalg.norm(self.by_cluster(self.deviations(dose)) @ [-1, 1])
        return DoseGap.of(treated - control, float(error), np.abs(dose).max())

    @cached_property
    def arms(self) -> tuple[Arm, Arm]:
        """The control arm and the treated one. An empty arm has NaN for all but its size."""
        sizes = self.counts(np.ones(len(self.outcomes))).astype(np.int64)
        blank = np.where(sizes > 0, 0.0, np.nan)
        rows = 1 / (self.totals(self.shares**2 / self.copies) + blank)
        per_cluster = self.by_cluster(np.ones(1))
        clusters = 1 / (np.einsum("ua,ua->a", per_cluster, per_cluster) + blank)
        columns = (column.tolist() for column in (sizes, self.means(self.outcomes) + blank, rows, clusters))
        control, treated = (Arm(*values) for values in zip(*columns, strict=True))
        return control, treated
