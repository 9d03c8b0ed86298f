"""The worst case with the limiting law Z**2 + g in place of draws (Chang and Yu, Algorithms 3 and 12).

For each number kept, the statistic's minimum over tables is bounded from below. At a given mean, the variance is
largest when the dropped outcomes are adjacent in sorted order, allowing fractions at the two ends. So it is enough
to slide one window of dropped outcomes along.
"""

import math

import numpy as np
import pandas as pd

from .._runtime import kernel
from .._typing import Array
from ._problem import Problem, Worst, imbalance

_NEGLIGIBLE = 1e-12


@kernel
def limiting_tail(statistic: float, n_always: int, sizes: tuple[int, int, int]) -> float:
    """P(Z**2 + g >= statistic), summing outward from the mode of the hypergeometric count in g."""
    n1, n0, kind = sizes
    if kind == 0:
        return math.erfc(math.sqrt(statistic / 2))
    mode, tail, mass = (n1 + 1) * (n_always + 1) // (n1 + n0 + 2), 0.0, 0.0
    for step in (1, -1):
        count, chance = mode, 1.0
        while chance > 1e-15:
            if step == 1 or count != mode:
                rest = statistic - imbalance(count, n_always, sizes)
                tail += chance * (1.0 if rest <= 0 else _NEGLIGIBLE if rest > 52 else math.erfc(math.sqrt(rest / 2)))
                mass += chance
            if step == 1:
                chance *= (n_always - count) * (n1 - count) / ((count + 1) * (n0 - n_always + count + 1))
            else:
                chance *= count * (n0 - n_always + count) / ((n_always - count + 1) * (n1 - count + 1))
            count += step
    return tail / mass


@kernel
def _moments(sums: Array, kept: int, top: int) -> tuple[float, float]:
    """The mean and mean square of the `top` largest outcomes and the `kept - top` smallest."""
    end = sums.shape[1] - 1
    total = sums[0, kept - top] + sums[0, end] - sums[0, end - top]
    return total / kept, (sums[1, kept - top] + sums[1, end] - sums[1, end - top]) / kept


@kernel
def least_squared_t(
    sums: Array, kept: int, control_variance: float, largest_variance: float
) -> tuple[float, float, int]:
    """Bound the squared t over tables from below; also return its least value at a whole window, and that `top`.

    `sums` holds the running sums and sums of squares of the sorted outcomes, less the control mean.
    """
    first, last = 0, kept
    while first < last:  # The first window whose mean is not below the control's.
        middle = (first + last) // 2
        first, last = (first, middle) if _moments(sums, kept, middle)[0] >= 0 else (middle + 1, last)
    bound, attained, where = np.inf, np.inf, first
    for step in (1, -1):
        top = first
        while 0 <= top <= kept:
            mean, square = _moments(sums, kept, top)
            c = max(square - mean**2, 0.0) / kept + control_variance + 1e-300
            if mean**2 / c < attained:
                attained, where = mean**2 / c, top
            bound = min(bound, attained)
            if step * mean > 0 and mean**2 / largest_variance >= attained:
                break
            if 0 <= top + step <= kept:
                # Toward the next window the statistic is (mean + b x)**2 / (c + d x + e x**2), for x from 0 to 1.
                next_mean, next_square = _moments(sums, kept, top + step)
                b = next_mean - mean
                d, e = (next_square - square - 2 * mean * b) / kept, -(b**2) / kept
                x = (mean * d - 2 * b * c) / (b * d - 2 * mean * e)
                if mean * next_mean <= 0:
                    bound = 0.0
                elif 0 < x < 1:
                    bound = min(bound, (mean + b * x) ** 2 / (c + d * x + e * x * x))
            top += step
    return bound, attained, where


@kernel
def _search(
    sums: Array, fewest: int, n_control: int, control_variance: float, spread: float, sizes: tuple[int, int, int]
) -> tuple[float, float, tuple[int, int]]:
    """Return bounds on the largest `limiting_tail` over tables, and the number kept and the `top` of the worst found.

    For k kept, the squared t is at least gap**2 / (control_variance + spread / k**2), where gap is the least distance
    from the control mean that k outcomes can have. Only where that could beat the best so far is the window slid.
    """
    numbers = np.arange(fewest, sums.shape[1])
    rough = np.empty(len(numbers))
    for at, kept in enumerate(numbers):
        gap = float(max(_moments(sums, kept, 0)[0], -_moments(sums, kept, kept)[0], 0.0)) if kept else 0.0
        rough[at] = gap**2 / (control_variance + spread / (kept**2 + (kept == 0)) + 1e-300)
        rough[at] += imbalance(kept, n_control + kept, sizes)
    low, high, worst = -1.0, 0.0, (0, 0)
    for at in np.argsort(rough):
        kept = numbers[at]
        n_always = n_control + kept
        tail = limiting_tail(rough[at], n_always, sizes)
        if tail > high and (low < 0 or tail > 1e3 * _NEGLIGIBLE):
            bound, attained, top = 0.0, 0.0, 0
            if kept:
                bound, attained, top = least_squared_t(
                    sums, kept, control_variance, control_variance + spread / kept**2
                )
            tail = limiting_tail(bound + imbalance(kept, n_always, sizes), n_always, sizes)
            reached = limiting_tail(attained + imbalance(kept, n_always, sizes), n_always, sizes)
            if reached > low:
                low, worst = reached, (kept, top)
        high = max(high, tail)
        if high >= 1:
            break
    return low, high, worst


def asymptotic_worst_case(problem: Problem) -> Worst:
    y, control = problem.treated, problem.control
    sums = np.pad(np.cumsum((y - control.mean()) ** np.array([[1], [2]]), axis=1), [(0, 0), (1, 0)])
    arguments = problem.fewest, len(control), control.var() / len(control), y.var() * len(y), problem.sizes
    low, high, (kept, top) = _search(sums, *arguments)
    return Worst(low, max(high, _NEGLIGIBLE), np.append(y[: kept - top], y[len(y) - top :]))


def limiting_sample(problem: Problem, table: Array, n_draws: int, seed: int) -> Array:
    """The table's observed statistic, followed by draws from its limiting law."""
    rng, n_always, (n1, n0, _) = np.random.default_rng(seed), len(table) + len(problem.control), problem.sizes
    counts = np.append(len(table), rng.hypergeometric(n_always, n1 + n0 - n_always, n1, n_draws))
    observed = 0.0
    if len(table):
        variance = table.var() / len(table) + problem.control.var() / len(problem.control)
        observed = min((table.mean() - problem.control.mean()) ** 2 / max(variance, 1e-100), 1e10)
    codes, distinct = pd.factorize(counts)
    imbalances = np.array([imbalance(count, n_always, problem.sizes) for count in distinct])
    return np.append(observed, rng.normal(size=n_draws) ** 2) + imbalances[codes]
