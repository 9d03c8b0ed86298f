"""The worst case over tables by best-first branch and bound.

A table that keeps k of the sorted treated outcomes y is a path of offsets o[0] <= ... <= o[k - 1], with slot a
holding y[a + o[a]]. A box is all the paths between a low one and a high one.
"""

import heapq
import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from .._runtime import inlined, kernel
from .._typing import Array
from ._problem import Problem, Worst, arm_sums, imbalance, table_statistics, threshold

_NODE_WORK = 30_000  # A box that takes more operations than this counts as several nodes.


@inlined
def _best_path(values: Array, factors: Array, low: Array, high: Array, best: Array) -> float:
    """Maximize the sum of factors[a] * values[a + o[a]] over the paths of a box, by dynamic programming."""
    reach = low[0]
    best[reach] = 0.0
    for slot in range(len(low)):
        before, running = best[reach], -np.inf
        for offset in range(low[slot], high[slot] + 1):
            running = max(
                running, (best[offset] if offset <= reach else before) + factors[slot] * values[slot + offset]
            )
            best[offset] = running
        reach = high[slot]
    return best[reach]


@kernel
def _closest_path(y: Array, low: Array, high: Array, target: float) -> Array:
    """The outcomes on a path whose sum is near `target`: a good guess at the box's worst table."""
    values, ceiling = y[np.arange(len(low)) + low], len(y)
    total = values.sum()
    for slot in range(len(low) - 1, -1, -1):
        offset = low[slot]
        while offset < min(high[slot], ceiling) and total + (y[slot + offset + 1] - y[slot + offset]) / 2 <= target:
            total += y[slot + offset + 1] - y[slot + offset]
            offset += 1
        values[slot], ceiling = y[slot + offset], offset
    return values


@inlined
def _may_reach(
    needed_t: float,
    moments: tuple[tuple[float, float, float], tuple[float, float, float]],
    treats: Array,
    y: Array,
    low: Array,
    high: Array,
    centre: Array,
    radius: Array,
    factors: Array,
    best: Array,
) -> tuple[bool, int]:
    """Whether some table of the box may give one draw a t as large as `needed_t`, and the paths maximized to tell.

    That needs sign * (difference in means) - needed_t * (standard error) >= 0 for one sign. The standard error is a
    seminorm of the outcomes, so it lies above its tangent at the box's `centre`, and above 0. With the tangent in its
    place the left side is linear in the outcomes: it is bounded first slot by slot, and then over whole paths.
    `moments` holds each arm's count, sum and sum of squares at the centre; `factors` and `best` are scratch space.
    """
    (n_treated, treated_total, treated_squares), (n_control, control_total, control_squares) = moments
    per_treated, per_control = 1 / n_treated, 1 / n_control
    treated_mean, control_mean = treated_total * per_treated, control_total * per_control
    variance = (treated_squares * per_treated - treated_mean**2) * per_treated
    variance += (control_squares * per_control - control_mean**2) * per_control
    error, difference = np.sqrt(max(variance, 0.0)), treated_mean - control_mean
    if error < 1e-5 * np.sqrt((treated_squares + control_squares) * per_treated * per_control):
        error = 0.0
    slack = 1e-6 * (abs(difference) + needed_t * error) + 1e-12 * (abs(treated_mean) + abs(control_mean))
    if abs(difference) - needed_t * error + slack >= 0:
        return True, 0
    tangent, n_paths = needed_t / error if error > 0 else 0.0, 0
    for sign in (1.0, -1.0):
        margin, most_gain, at_centre = sign * difference - needed_t * error + slack, 0.0, 0.0
        for slot in range(len(low)):
            if_treated = sign * per_treated - tangent * per_treated * per_treated * (centre[slot] - treated_mean)
            if_control = -sign * per_control - tangent * per_control * per_control * (centre[slot] - control_mean)
            factors[slot] = if_control + treats[slot] * (if_treated - if_control)
            most_gain += abs(factors[slot]) * radius[slot]
            at_centre += factors[slot] * centre[slot]
        if margin + most_gain >= 0:
            n_paths += 1
            if margin + _best_path(y, factors, low, high, best) - at_centre >= 0:
                return True, n_paths
    return False, n_paths


@kernel
def bound_box(
    y: Array,
    low: Array,
    high: Array,
    floor: float,
    active: Array,
    weights: Array,
    control: Array,
    slots: Array,
    sizes: tuple[int, int, int],
) -> tuple[float, Array, float, Array, int]:
    """Bound the p-value over a box, given the draws still `active` and a `floor` under the observed statistic.

    No table's observed statistic is below (least gap in means)**2 / (largest variance) + imbalance, so a draw that
    cannot reach that counts for none of them.

    Returns a better floor, the draws that can still count, the weight that counts for one table of the box, that
    table's outcomes, and the work done.
    """
    kept, (n_control, control_total, control_squares) = len(low), (control[-1, 0], control[-1, 1], control[-1, 2])
    n_always, control_mean = n_control + kept, control_total / n_control
    least, most = y[np.arange(kept) + low], y[np.arange(kept) + high]
    table = _closest_path(y, low, high, kept * control_mean)
    limit = threshold(table_statistics(table, np.zeros(1, np.int64), control, slots, sizes)[0])
    if (least == most).all():
        counting = active[table_statistics(table, active, control, slots, sizes) >= limit]
        return floor, counting, weights[counting].sum(), table, len(active) * kept

    centre, radius, best, factors = (least + most) / 2, (most - least) / 2, np.empty(len(y) + 1), np.ones(kept)
    gap = max(least.mean() - control_mean, control_mean - most.mean(), 0.0)
    # Squares about any one point are at least those about the mean, so this variance is the largest in the box.
    variance = _best_path((y - table.mean()) ** 2, factors, low, high, best) / kept**2
    variance += max(control_squares - control_total * control_mean, 0.0) / n_control**2
    variance += 1e-13 * (control_squares + (least**2 + most**2).sum()) / min(n_control, kept) ** 2 + 1e-300
    floor = max(floor, min(gap**2 / variance, 1e10) + imbalance(kept, n_always, sizes))
    needed, all_total, all_squares = (
        threshold(threshold(floor)),
        control_total + centre.sum(),
        control_squares + centre @ centre,
    )
    survivors, n_survivors, work, cells = np.empty_like(active), 0, 3 * len(active) * kept, (high - low + 1).sum()
    for row in active:
        count, total, squares = arm_sums(centre, row, control, slots)
        rest = needed - imbalance(count, n_always, sizes)
        possible = rest <= 0
        if not possible and 0 < count < n_always:
            moments = (count, total, squares), (n_always - count, all_total - total, all_squares - squares)
            possible, n_paths = _may_reach(
                np.sqrt(rest), moments, slots[row], y, low, high, centre, radius, factors, best
            )
            work += n_paths * cells
        survivors[n_survivors] = row
        n_survivors += possible
    survivors = survivors[:n_survivors].copy()
    counted = weights[survivors[table_statistics(table, survivors, control, slots, sizes) >= limit]].sum()
    return floor, survivors, counted, table, work


@kernel
def split_box(y: Array, low: Array, high: Array) -> tuple[Array, Array]:
    """Halve the slot with the widest range of values: return the lower half's top, and the upper half's bottom."""
    slots = np.arange(len(low))
    slot = np.argmax(y[slots + high] - y[slots + low])
    middle, cut = (y[slot + low[slot]] + y[slot + high[slot]]) / 2, low[slot]
    while cut + 1 < high[slot] and y[slot + cut + 1] <= middle:
        cut += 1
    top, bottom = high.copy(), low.copy()
    for other in range(slot + 1):
        top[other] = min(top[other], cut)
    for other in range(slot, len(low)):
        bottom[other] = max(bottom[other], cut + 1)
    return top, bottom


def bound_worst_case(problem: Problem, settled: Callable[[float, float], bool], max_nodes: float) -> Worst:
    """Narrow the bounds until `settled(low, high)`, or the budget ends. The upper one is valid at every step."""
    y, weights, total = problem.treated, problem.weights, problem.weights.sum()
    queue: list[tuple[Any, ...]] = []
    order, nodes, found, worst = itertools.count(), 0.0, -1.0, y

    def visit(low: Array, high: Array, floor: float, active: Array) -> None:
        nonlocal nodes, found, worst
        floor, active, counted, table, work = bound_box(y, low, high, floor, active, weights, *problem.draws)
        nodes += max(1.0, work / _NODE_WORK)
        if counted > found:
            found, worst = counted, table
        if (upper := weights[active].sum()) > found:
            heapq.heappush(queue, (-upper, -next(order), low, high, floor, active))

    for kept in range(problem.fewest, len(y) + 1):
        visit(np.zeros(kept, np.int32), np.full(kept, len(y) - kept, np.int32), 0.0, np.arange(len(weights)))
    while queue and -queue[0][0] > found and nodes < max_nodes and not settled(found / total, -queue[0][0] / total):
        _, _, low, high, floor, active = heapq.heappop(queue)
        top, bottom = split_box(y, low, high)
        visit(low, top, floor, active)
        visit(bottom, high, floor, active)
    return Worst(found / total, max(found, -queue[0][0] if queue else 0.0) / total, worst)
