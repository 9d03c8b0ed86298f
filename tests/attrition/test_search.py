"""Each way of finding the worst case, against brute force over all tables."""

import itertools

import numpy as np
import pytest
from scipy import stats

from sktest_rand.attrition import _enumerate
from sktest_rand.attrition._asymptotic import asymptotic_worst_case
from sktest_rand.attrition._bound import bound_box, bound_worst_case, split_box
from sktest_rand.attrition._problem import BALANCE, Problem, fewest_kept

from . import reference

seeds = pytest.mark.parametrize("seed", range(45))


def case(seed):
    """A small problem with normal, tied, skewed, outlying or binary outcomes, and its tables."""
    rng, name = np.random.default_rng(seed), list(BALANCE)[seed % 3]
    n1, n0 = rng.integers(6, 11, 2).tolist()
    r1, r0 = n1 - rng.integers(2), n0 - rng.integers(4)
    y = rng.normal(size=r1 + r0) + 2.5 * rng.random() * (np.arange(r1 + r0) < r1)
    y = [y, np.round(y), np.exp(y), y * np.where(rng.random(len(y)) < 0.15, 300, 1), 1.0 * (y > 0.7)][seed % 5]
    level = [0.0, 0.05, 0.2, 0.2][seed % 4]
    slots = rng.permuted(np.tile(np.arange(n1 + n0) < n1, (200, 1)), axis=1)[:, : r1 + r0].astype(np.uint8)
    slots[0] = np.arange(r1 + r0) >= r0
    problem = Problem(
        np.sort(y[:r1]), y[r1:], (n1, n0, BALANCE[name]), fewest_kept(n1, n0, r1, r0, level), slots, np.ones(200)
    )
    return problem, name, list(reference.tables(y[:r1], r0, n1, n0, level))


def brute(problem, name, table):
    return reference.p_value(np.r_[problem.control, table], problem.slots, problem.weights, *problem.sizes[:2], name)


@seeds
def test_bounds_hold_brute_force_and_meet_it_at_gap_zero(seed, monkeypatch):
    problem, name, tables = case(seed)
    truth = max(brute(problem, name, table) for table in tables)
    for budget in (1, 20):
        low, high, table = bound_worst_case(problem, lambda low, high: False, budget)
        assert low <= truth <= high
        assert low == pytest.approx(brute(problem, name, table))
    assert bound_worst_case(problem, lambda low, high: False, np.inf)[:2] == pytest.approx((truth, truth))
    monkeypatch.setattr(_enumerate, "_EXACT_TERMS", 1)
    assert _enumerate.count_tables(problem.treated, problem.fewest) == len(tables)
    assert _enumerate.enumerate_worst_case(problem)[:2] == pytest.approx((truth, truth))


@seeds
def test_each_box_bounds_all_of_its_tables(seed):
    (problem, name, _), rng = case(seed), np.random.default_rng(seed)
    y, kept = problem.treated, len(problem.treated) - 3
    paths = np.array(list(itertools.combinations_with_replacement(range(4), kept)), np.int32)
    low, high = paths[0], paths[-1]
    while True:
        inside = paths[((paths >= low) & (paths <= high)).all(axis=1)]
        floor, survivors, counted, table, _ = bound_box(
            y, low, high, 0.0, np.arange(200), problem.weights, *problem.draws
        )
        tables = y[np.arange(kept) + inside]
        assert (tables == table).all(axis=1).any()
        assert counted / 200 == pytest.approx(brute(problem, name, table))
        for values in tables:
            found = reference.statistic(
                np.r_[problem.control, values],
                problem.slots[:, : len(problem.control) + kept],
                *problem.sizes[:2],
                name,
            )
            assert floor <= found[0] * (1 + 1e-9) + 1e-9
            assert set(np.flatnonzero(found >= found[0] * (1 - 1e-10))) <= set(survivors)
        if (tables == tables[0]).all():
            break
        top, bottom = split_box(y, low, high)
        assert ((inside <= top).all(axis=1) != (inside >= bottom).all(axis=1)).all()
        low, high = (low, top) if rng.random() < 0.5 else (bottom, high)


@pytest.mark.filterwarnings("ignore:overflow encountered")
@seeds
def test_the_asymptotic_minimum_is_bounded_not_guessed(seed):
    problem, name, tables = case(seed)
    (n1, n0, _), r0, truth = problem.sizes, len(problem.control), 0
    for kept, group in itertools.groupby(tables, len):
        observed = np.arange(r0 + kept) >= r0
        least = min(reference.statistic(np.r_[problem.control, table], observed, n1, n0, name)[0] for table in group)
        counts = np.arange(r0 + kept + 1)
        balance = reference.statistic(np.zeros(r0 + kept), counts[:-1] < counts[:, None], n1, n0, name)
        truth = max(truth, stats.hypergeom.pmf(counts, n1 + n0, r0 + kept, n1) @ stats.chi2.sf(least - balance, 1))
    low, high, _ = asymptotic_worst_case(problem)
    assert low - 1e-8 <= truth <= high + 1e-8
