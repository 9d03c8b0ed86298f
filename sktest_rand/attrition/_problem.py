"""The worst-case problem of Chang and Yu: the data, the pretest, and the statistic of one table.

Here "treated" is the arm that reports more. Every control reporter is an always-reporter. A table says which of
the treated reporters are too, and `kept` is their number.
"""

from bisect import bisect_left
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from .._draws import Draws
from .._runtime import inlined, kernel
from .._typing import Array

#: The count statistic's code for the kernels.
BALANCE = {"hajek": 0, "chi2": 1, "chi2_one_sided": 2}
_LARGEST = 1e10  # A squared t with no variance.


class Worst(NamedTuple):
    """Bounds on the largest p-value over tables, and the kept outcomes of the worst table found."""

    low: float
    high: float
    table: Array


@inlined
def threshold(observed: float) -> float:
    """The least value that counts as at least `observed`."""
    return observed * (1 - 1e-9) - 1e-9


@inlined
def imbalance(in_treated: float, n_always: float, sizes: tuple[int, int, int]) -> float:
    """The term g of the statistic: the squared standardized gap in the share of always-reporters."""
    n1, n0, kind = sizes
    gap, n = in_treated * n0 - (n_always - in_treated) * n1, n1 + n0
    if kind == 0 or (kind == 2 and gap > 0) or gap == 0:
        return 0.0
    return gap * gap * (n - 1) / (n_always * (n - n_always) * n1 * n0)


@inlined
def squared_t(
    count: float, total: float, squares: float, n_always: float, all_total: float, all_squares: float
) -> float:
    """The squared studentized Hajek statistic, from the treated arm's sums and everyone's. An empty arm gives 0."""
    if count == 0 or count == n_always:
        return 0.0
    u, v = 1 / count, 1 / (n_always - count)
    first, second = total * u, (all_total - total) * v
    raw = squares * u * u + (all_squares - squares) * v * v
    variance = max(raw - first * first * u - second * second * v, 1e-14 * all_squares * u * v, 1e-300)
    return min((first - second) ** 2 / variance, _LARGEST)


@kernel
def table_statistics(values: Array, rows: Array, control: Array, slots: Array, sizes: tuple[int, int, int]) -> Array:
    """The statistic of the table that keeps `values`, under the assignments in `rows`; row 0 is the observed one.

    `control` holds, for each assignment, the count, sum and sum of squares of the control reporters that it
    treats, and in a last row those of them all. `slots[row, a]` is 1 if it treats the a-th kept unit.
    """
    n_always, all_total, all_squares = control[-1, 0] + len(values), control[-1, 1], control[-1, 2]
    for value in values:
        all_total, all_squares = all_total + value, all_squares + value * value
    result = np.empty(len(rows))
    for at, row in enumerate(rows):
        count, total, squares = arm_sums(values, row, control, slots)
        result[at] = squared_t(count, total, squares, n_always, all_total, all_squares) + imbalance(
            count, n_always, sizes
        )
    return result


@inlined
def arm_sums(values: Array, row: int, control: Array, slots: Array) -> tuple[float, float, float]:
    count, total, squares = control[row, 0], control[row, 1], control[row, 2]
    for slot in range(len(values)):
        term = slots[row, slot] * values[slot]
        count, total, squares = count + slots[row, slot], total + term, squares + term * term
    return count, total, squares


@kernel
def _power_sums(values: Array, slots: Array) -> Array:
    """The count, sum and sum of squares of the `values`, in the first slots, that each assignment treats."""
    sums = np.zeros((len(slots), 3))
    for row in range(len(slots)):
        sums[row, 0], sums[row, 1], sums[row, 2] = arm_sums(values, row, sums, slots)
    return sums


def fewest_kept(n_treated: int, n_control: int, treated_reporters: int, control_reporters: int, level: float) -> int:
    """Algorithm 2: the least `kept` that the pretest allows, or `treated_reporters + 1` if it allows none."""

    def plausible(kept: int) -> bool:
        return stats.hypergeom.cdf(kept, n_treated + n_control, control_reporters + kept, n_treated) >= level * (
            1 - 1e-9
        )

    return bisect_left(range(treated_reporters + 1), True, key=plausible)


@dataclass(frozen=True)
class Problem:
    """Reporters' outcomes under one null, the treated ones sorted, on a scale near 1.

    `slots` is a fixed matrix of assignments over positions: the control reporters, and then the kept units in
    order. Complete randomization treats all positions alike, so one matrix serves every table.
    """

    treated: Array
    control: Array
    sizes: tuple[int, int, int]  # Units in the treated and control arms, and the code from BALANCE.
    fewest: int
    slots: Array
    weights: Array

    @property
    def sizes_kept(self) -> range:
        return range(self.fewest, len(self.treated) + 1)

    @cached_property
    def draws(self) -> tuple[Array, Array, tuple[int, int, int]]:
        """The last arguments of `table_statistics`."""
        powers, n_control = self.control[:, None] ** np.arange(3), len(self.control)
        sums = np.vstack([_power_sums(self.control, self.slots), powers.sum(axis=0)])
        return sums, np.ascontiguousarray(self.slots[:, n_control:]), self.sizes

    def statistics(self, table: Array) -> Array:
        return table_statistics(table, np.arange(len(self.slots)), *self.draws)


def slot_matrix(draws: Draws, n_control: int, n_treated: int) -> Array:
    """The draws' first columns, below an observed row that treats exactly the treated reporters."""
    slots: Any = draws.labels(n_control + n_treated).astype(np.uint8)
    slots[0] = np.arange(n_control + n_treated) >= n_control
    return slots
