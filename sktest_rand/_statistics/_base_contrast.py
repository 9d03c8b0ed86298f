"""What every contrast between arms is made of: the randomized units' totals."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._engine import Draws
from .._learning import lopsided
from .._typing import Array
from ._ratio import Ratio


class Scores(NamedTuple):
    """One value for each row, with its rounding `noise`. At a shift of the effect it is `values - shift * slope`."""

    values: Array
    noise: float
    slope: Array | None = None
    dose_size: float = 1.0


def blocks_of(draws: Draws, units: Array) -> Array | None:
    """The block of each row, or None where there are none."""
    strata = draws.law.strata
    return strata[units] if strata is not None and strata.any() else None


def copies_of(draws: Draws, units: Array) -> Array | int:
    """How many identical rows each stands for. Its weights count them all."""
    copies = draws.law.copies
    return copies[units] if isinstance(copies, np.ndarray) else copies


class BaseContrast(ABC):
    """Compares rows between two sides. `units` holds the randomized unit of each row.

    An arm's mean weights a row by its `row_weights` over its chance of being in that arm (Hajek's estimator).

    If `studentize`, the contrast is divided by a conservative standard error. In blocks, that needs each unit to be
    of one size: a unit's total is then taken from its block's mean total, and it counts as one of the mean size.

    With `denominators`, the rows' values are numerators, and an arm's mean is the ratio of its two totals.
    """

    #: 1 for each row on the positive side, and 0 on the other.
    treated: Array
    #: How much each row's outcome rises with one unit of the contrast, under the null that is tested exactly.
    pattern: Array
    studentized: bool

    def __init__(
        self, draws: Draws, units: Array, row_weights: Array | None, studentize: bool, denominators: Array | None
    ) -> None:
        self.draws, self.units, sizes = draws, units, row_weights
        if denominators is not None:
            row_weights = np.ones(len(units)) if row_weights is None else row_weights
            sizes = row_weights * denominators
        if row_weights is not None and sizes is not None:  # The lightest row gets the weight 1.
            lightest = (sizes / copies_of(draws, units))[sizes > 0].min()
            row_weights, sizes = row_weights / lightest, sizes / lightest
        self.row_weights = row_weights
        #: Each unit's total weight. `sizes` holds the one that it counts with.
        self.own_sizes = self.sizes = np.bincount(units, sizes, draws.law.n_units).astype(float)
        strata = draws.law.strata
        blocked = studentize and denominators is None and strata is not None and strata.any()
        self.evened = blocked and strata is not None and lopsided(self.sizes / draws.law.copies, strata)
        if self.evened:
            self.sizes = self._block_means(self.sizes)

    def _block_means(self, values: Array) -> Array:
        strata = self.draws.law.strata
        assert strata is not None
        return (np.bincount(strata, values) / np.bincount(strata))[strata]

    def totals(self, values: Array) -> Array:
        """Each randomized unit's weighted sum of its rows."""
        totals = np.bincount(
            self.units, values if self.row_weights is None else values * self.row_weights, len(self.sizes)
        )
        return totals - self._block_means(totals) if self.evened else totals

    def observed(self, values: Array) -> float:
        """The observed difference in weighted means."""
        return float(self.coefficients @ self.totals(values))

    @property
    @abstractmethod
    def signed_weights(self) -> Array:
        """For each unit and arm: the arm's coefficient, over the unit's chance of that arm."""

    @property
    @abstractmethod
    def coefficients(self) -> Array:
        """What each unit's total is multiplied by in the observed contrast; NaN if an arm has no rows."""

    @property
    @abstractmethod
    def has_variance(self) -> bool:
        """Whether the design leaves a variance estimate."""

    @abstractmethod
    def ratios(self, columns: Sequence[Scores], origin: float) -> Iterator[Ratio]:
        """Yield the statistic of each column as a function of the shift from `origin`."""
