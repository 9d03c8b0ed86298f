"""The worst case for outcomes with few values, for which a table is a vector of counts (Chang and Yu, 5.2)."""

import numpy as np
from scipy.special import gammaln

from .._runtime import kernel
from .._typing import Array
from ._problem import Problem, Worst, imbalance, squared_t, threshold

_EXACT_TERMS = 1e7
_BATCH = 2000  # Tables between chances to stop.


def count_tables(treated: Array, fewest: int) -> float:
    """The number of distinct tables that keep at least `fewest` of these outcomes."""
    ways = np.eye(1, len(treated) - fewest + 1)[0]
    for count in np.unique(treated, return_counts=True)[1]:
        running = np.cumsum(ways)
        ways = running - np.pad(running, (count + 1, 0))[: len(ways)]
        if ways.sum() > 1e15:
            return np.inf
    return float(ways.sum())


def _list_tables(counts: Array, most_dropped: int) -> Array:
    dropped = np.zeros((1, 0), np.int32)
    for count in counts:
        options = np.minimum(count, most_dropped - dropped.sum(axis=1)) + 1
        within = np.arange(options.sum()) - np.repeat(np.cumsum(options) - options, options)
        dropped = np.column_stack([np.repeat(dropped, options, axis=0), within]).astype(np.int32)
    return counts - dropped


@kernel
def _sampled(
    tables: Array, values: Array, running: Array, control: Array, weights: Array, sizes: tuple[int, int, int]
) -> Array:
    """Each table's p-value on the fixed draws. `running[a, draw]` counts the treated among the first a slots."""
    result = np.empty(len(tables))
    count, total, squares, statistic = np.empty((4, len(weights)))
    for index, table in enumerate(tables):
        n_always, all_total, all_squares, start = control[0, -1], control[1, -1], control[2, -1], 0
        for draw in range(len(weights)):
            count[draw], total[draw], squares[draw] = control[0, draw], control[1, draw], control[2, draw]
        for level, value in enumerate(values):
            kept = table[level]
            before, after, start = running[start], running[start + kept], start + kept
            n_always, all_total, all_squares = n_always + kept, all_total + kept * value, all_squares + kept * value**2
            for draw in range(len(weights)):
                treated = after[draw] - before[draw]
                count[draw] += treated
                total[draw] += treated * value
                squares[draw] += treated * value**2
        for draw in range(len(weights)):
            statistic[draw] = squared_t(count[draw], total[draw], squares[draw], n_always, all_total, all_squares)
            statistic[draw] += imbalance(count[draw], n_always, sizes)
        limit, counted = threshold(statistic[0]), 0.0
        for draw in range(len(weights)):
            counted += weights[draw] * (statistic[draw] >= limit)
        result[index] = counted
    return result / weights.sum()


@kernel
def _exact(tables: Array, values: Array, control: Array, log_factorial: Array, sizes: tuple[int, int, int]) -> Array:
    """Each table's p-value under the multivariate hypergeometric law of the treated count of each value."""
    n1, n0, _ = sizes
    result, f, draw = np.empty(len(tables)), log_factorial, np.zeros(len(values), np.int64)
    for index, table in enumerate(tables):
        pooled = table + control
        n_always, all_total, all_squares = pooled.sum(), (pooled * values).sum(), (pooled * values**2).sum()
        observed = squared_t(
            table.sum(), (table * values).sum(), (table * values**2).sum(), n_always, all_total, all_squares
        )
        limit, others = threshold(observed + imbalance(table.sum(), n_always, sizes)), n1 + n0 - n_always
        constant, counted, level = f[pooled].sum() + f[others] + f[n1] + f[n0] - f[n1 + n0], 0.0, 0
        while level < len(values):
            count, total, squares, log_chance = 0, 0.0, 0.0, constant
            for j in range(len(values)):
                count, total, squares = count + draw[j], total + draw[j] * values[j], squares + draw[j] * values[j] ** 2
                log_chance -= f[draw[j]] + f[pooled[j] - draw[j]]
            if 0 <= n1 - count <= others:
                statistic = squared_t(count, total, squares, n_always, all_total, all_squares)
                if statistic + imbalance(count, n_always, sizes) >= limit:
                    counted += np.exp(log_chance - f[n1 - count] - f[others - n1 + count])
            level = 0
            while level < len(values) and draw[level] == pooled[level]:
                draw[level], level = 0, level + 1
            if level < len(values):
                draw[level] += 1
        result[index] = min(counted, 1.0)
    return result


def exact_is_affordable(problem: Problem) -> bool:
    counts = np.unique(np.append(problem.treated, problem.control), return_counts=True)[1]
    return np.log(count_tables(problem.treated, problem.fewest)) + np.log1p(counts).sum() <= np.log(_EXACT_TERMS)


def enumerate_worst_case(problem: Problem, enough: float = 1.0) -> Worst:
    """Visit every table, likely ones first, but stop once a p-value exceeds `enough`."""
    exact = exact_is_affordable(problem)
    values = np.unique(np.append(problem.treated, problem.control) if exact else problem.treated)
    counts = np.bincount(np.searchsorted(values, problem.treated), minlength=len(values))
    tables = _list_tables(counts, len(problem.treated) - problem.fewest)
    tables = tables[np.argsort(np.abs(tables @ values / np.maximum(tables.sum(axis=1), 1) - problem.control.mean()))]
    if exact:
        control = np.bincount(np.searchsorted(values, problem.control), minlength=len(values))
        evaluate, shared = _exact, [control, gammaln(np.arange(sum(problem.sizes[:2]) + 1) + 1)]
    else:
        control, slots, _ = problem.draws
        running = np.zeros((slots.shape[1] + 1, len(slots)), np.int32)
        np.cumsum(slots.T, axis=0, out=running[1:])
        evaluate, shared = _sampled, [running, np.ascontiguousarray(control.T), problem.weights]
    found, worst = -1.0, problem.treated
    for start in range(0, len(tables), _BATCH):
        p_values = evaluate(tables[start : start + _BATCH], values, *shared, problem.sizes)
        if p_values.max() > found:
            found, worst = float(p_values.max()), np.repeat(values, tables[start + p_values.argmax()])
        if found > enough or found == 1:
            return Worst(found, 1.0, worst)
    return Worst(found, found, worst)
