"""The worst case over tables by best-first branch and bound.

A table that keeps k of the sorted treated outcomes y is a path of offsets o[0] <= ... <= o[k - 1], with slot a
holding y[a + o[a]]. A box is all the paths between a low one and a high one.
"""

import heapq
import itertools
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from .._runtime import inlined, kernel
from .._typing import Array
from ._problem import Problem, Worst, arm_sums, imbalance, table_statistics, threshold

_NODE_WORK = 30_000  # A box that takes more operations than this counts as several nodes.
_PATHS, _STRIDE = 256, 8  # Paths that are maximized together, and the offsets that a rough bound lumps.


@kernel
def _best_paths(values: Array, factors: Array, n_paths: int, low: Array, high: Array, stride: int) -> Array:
    """For each of the first columns of `factors`, maximize the sum of factors[a] * values[a + o[a]] over a box's paths.

    It is dynamic programming, with the columns side by side so that it runs on whole vectors. A `stride` above 1 gives
    a quicker upper bound for sorted values, by letting a path move freely within each run of that many offsets.
    """
    width, reach = np.uint64(n_paths), low[0] // stride
    best, running = np.zeros((high[-1] // stride + 1, n_paths)), np.empty(n_paths)
    for slot in range(len(low)):
        first, last = low[slot] // stride, high[slot] // stride
        for run in range(max(reach + 1, first), last + 1):
            for path in range(width):
                best[np.uint64(run), path] = best[np.uint64(reach), path]
        for path in range(width):
            running[path] = -np.inf
        for run in range(first, last + 1):
            least = values[slot + max(run * stride, low[slot])]
            most = values[slot + min(run * stride + stride - 1, high[slot])]
            for path in range(width):
                factor = factors[np.uint64(slot), path]
                total = best[np.uint64(run), path] + factor * (most if factor > 0 else least)
                best[np.uint64(run), path] = running[path] = total if total > running[path] else running[path]
        reach = last
    return running


@kernel
def _reach_targets(y: Array, factors: Array, targets: Array, n_paths: int, low: Array, high: Array) -> Array:
    """Whether each column's best path reaches its target. In a wide box, a rough bound rules out most."""
    reached, columns = np.zeros(n_paths, np.bool_), np.arange(n_paths)
    if (high - low).mean() > 4 * _STRIDE:
        columns = columns[_best_paths(y, factors, n_paths, low, high, _STRIDE) >= targets[:n_paths]]
        for slot in range(len(low)):
            for at, column in enumerate(columns):
                factors[slot, at] = factors[slot, column]
    if len(columns):
        best = _best_paths(y, factors, len(columns), low, high, 1)
        for at, column in enumerate(columns):
            reached[column] = best[at] >= targets[column]
    return reached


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
def _paths_needed(
    needed_t: float,
    moments: tuple[tuple[float, float, float], tuple[float, float, float]],
    treats: Array,
    centre: Array,
    radius: Array,
    factors: Array,
    targets: Array,
    first: int,
) -> int:
    """Ask whether some table of the box may give one draw a t as large as `needed_t`. Returns -1 if plainly so.

    That needs sign * (difference in means) - needed_t * (standard error) >= 0 for one sign. The standard error is a
    seminorm of the outcomes, so it lies above its tangent at the box's `centre`, and above 0. With the tangent in its
    place the left side is linear in the outcomes, and is bounded slot by slot. Each sign that this leaves open gets a
    column of `factors`, from `first` on, and the target that its best path must reach; their number is returned.
    `moments` holds each arm's count, sum and sum of squares at the centre.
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
        return -1
    tangent, n_paths = needed_t / error if error > 0 else 0.0, 0
    for sign in (1.0, -1.0):
        margin, most_gain, at_centre = sign * difference - needed_t * error + slack, 0.0, 0.0
        column = np.uint64(first + n_paths)
        for slot in range(np.uint64(len(centre))):
            if_treated = sign * per_treated - tangent * per_treated * per_treated * (centre[slot] - treated_mean)
            if_control = -sign * per_control - tangent * per_control * per_control * (centre[slot] - control_mean)
            factors[slot, column] = factor = if_control + treats[slot] * (if_treated - if_control)
            most_gain += abs(factor) * radius[slot]
            at_centre += factor * centre[slot]
        if margin + most_gain >= 0:
            targets[column] = at_centre - margin
            n_paths += 1
    return n_paths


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

    centre, radius = (least + most) / 2, (most - least) / 2
    gap = max(least.mean() - control_mean, control_mean - most.mean(), 0.0)
    # Squares about any one point are at least those about the mean, so this variance is the largest in the box.
    variance = _best_paths((y - table.mean()) ** 2, np.ones((kept, 1)), 1, low, high, 1)[0] / kept**2
    variance += max(control_squares - control_total * control_mean, 0.0) / n_control**2
    variance += 1e-13 * (control_squares + (least**2 + most**2).sum()) / min(n_control, kept) ** 2 + 1e-300
    floor = max(floor, min(gap**2 / variance, 1e10) + imbalance(kept, n_always, sizes))
    needed = threshold(threshold(floor))
    all_total = control_total + centre.sum()
    all_squares = control_squares + centre @ centre
    possible, work, cells = np.zeros(len(active), np.bool_), 3 * len(active) * kept, (high - low + 1).sum()
    factors = np.empty((kept, _PATHS + 1))
    targets = np.empty(_PATHS + 1)
    owners = np.empty(_PATHS + 1, np.int64)
    n_paths = 0
    for at, row in enumerate(active):
        count, total, squares = arm_sums(centre, row, control, slots)
        rest = needed - imbalance(count, n_always, sizes)
        possible[at] = rest <= 0
        if not possible[at] and 0 < count < n_always:
            moments = (count, total, squares), (n_always - count, all_total - total, all_squares - squares)
            added = _paths_needed(np.sqrt(rest), moments, slots[row], centre, radius, factors, targets, n_paths)
            possible[at] = added < 0
            for _ in range(added):
                owners[n_paths], n_paths = at, n_paths + 1
        if n_paths >= _PATHS or (n_paths and at == len(active) - 1):
            reached = _reach_targets(y, factors, targets, n_paths, low, high)
            for path in range(n_paths):
                work += cells * (not possible[owners[path]])
                possible[owners[path]] |= reached[path]
            n_paths = 0
    survivors = active[possible]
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


def _whole_box(problem: Problem, kept: int) -> tuple[Array, Array, float, Array]:
    """Every table that keeps this many, with no floor and every draw active."""
    dropped = len(problem.treated) - kept
    return np.zeros(kept, np.int32), np.full(kept, dropped, np.int32), 0.0, np.arange(len(problem.weights))


def first_bounds(problem: Problem, sizes: Iterable[int]) -> Array:
    """Bound the p-value over the tables of each size, without branching."""
    y, weights = problem.treated, problem.weights
    counting = (bound_box(y, *_whole_box(problem, kept), weights, *problem.draws)[1] for kept in sizes)
    return np.array([weights[draws].sum() for draws in counting]) / weights.sum()


def can_branch(problem: Problem, max_nodes: float) -> bool:
    """Whether the first bounds may leave some of the budget."""
    return 3 * len(problem.weights) * sum(problem.sizes_kept) < _NODE_WORK * max_nodes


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

    for kept in problem.sizes_kept:
        visit(*_whole_box(problem, kept))
    while queue and -queue[0][0] > found and nodes < max_nodes and not settled(found / total, -queue[0][0] / total):
        _, _, low, high, floor, active = heapq.heappop(queue)
        top, bottom = split_box(y, low, high)
        visit(low, top, floor, active)
        visit(bottom, high, floor, active)
    return Worst(found / total, max(found, -queue[0][0] if queue else 0.0) / total, worst)
