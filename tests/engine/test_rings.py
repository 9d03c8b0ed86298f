"""Rotations: their sums against the assignments that they stand for, and their size by enumeration."""

import itertools

import numpy as np
import pytest
from scipy import stats

import sktest_rand as sr
from sktest_rand._draws import Draws, Independent, Permutation, Product, Resampling, _rings
from sktest_rand._draws._cells import sum_cells
from sktest_rand.designs import BernoulliDesign, CompleteDesign, StaggeredDesign

from ..helpers import arrangements, assert_valid, coin_flips


def mixed_blocks(n_arms):
    rng = np.random.default_rng(0)
    blocks = rng.permutation(np.repeat(np.arange(154), [*[2] * 101, *[5] * 50, 1, 67, 400]))
    observed = rng.integers(n_arms, size=len(blocks))
    return Permutation(observed, blocks, n_arms), observed


@pytest.mark.parametrize("n_arms", [2, 3])
def test_sums_are_those_of_the_rotated_assignments(n_arms, short_rings, monkeypatch):
    monkeypatch.setattr(_rings, "_STACKS", 40)
    monkeypatch.setattr(_rings, "_BATCH_UNITS", 100)
    law, observed = mixed_blocks(n_arms)
    draws, scores = (
        Draws(law, observed, Resampling(199, 0), rotate=True),
        np.random.default_rng(1).normal(size=(920, 3)),
    )
    rows = draws.labels(law.n_units)
    assert draws.rotates and len(np.unique(rows, axis=0)) == 200
    assert (sum_cells(rows, law.strata, np.ones((920, 1)), n_arms)[..., 0] == law.counts).all()
    own = scores[:, :n_arms]
    np.testing.assert_allclose(draws.arm_sums(own[..., None])[0], own[np.arange(920), rows].sum(axis=1), atol=1e-11)
    cells = draws.apply_to_cells(law.strata, Product.each(scores.T), lambda cells: np.moveaxis(cells, 0, -1))
    np.testing.assert_allclose(np.moveaxis(cells, -1, 0), sum_cells(rows, law.strata, scores, n_arms), atol=1e-11)
    parallel = Draws(law, observed, Resampling(199, 0, n_jobs=2), rotate=True)
    np.testing.assert_array_equal(parallel.arm_sums(own[..., None]), draws.arm_sums(own[..., None]))


def test_every_rotation_is_equally_likely_and_stacks_are_independent():
    rings = _rings.Rings(np.repeat([0, 1], [5, 7]), np.isin(np.arange(12), [0, 5]).astype(np.int16), 0)
    rows = rings.labels(0, 35_000)
    table = np.bincount(7 * rows[:, :5].argmax(axis=1) + rows[:, 5:].argmax(axis=1), minlength=35)
    assert stats.chisquare(table).pvalue > 1e-4


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("coins", [False, True])
def test_size_by_enumerating_assignments_and_rotations(coins, seed, monkeypatch):
    """The rings do not depend on the assignment, so the test is exact for any one choice of them."""
    monkeypatch.setattr(_rings, "RING_LENGTH", 3)
    blocks, scores = np.repeat([0, 1], [7, 3]), np.random.default_rng(seed).exponential(size=10)
    assignments, chances = arrangements([1, 1, 1, 0, 0, 0, 0, 1, 0, 0], blocks), None
    if coins:
        assignments, chances = coin_flips(np.where(blocks, 0.2, 0.6))
    p_values = []
    for observed in assignments:
        rings = _rings.Rings(blocks, observed, seed)
        cycles = [stack for batch in rings._batches for stack in batch.units]
        orbit = []
        for places in itertools.product(*(range(stack.shape[1]) for stack in cycles)):
            orbit.append(
                sum(
                    (scores[stack] * np.roll(observed[stack], k, 1)).sum()
                    for stack, k in zip(cycles, places, strict=True)
                )
            )
        drawn = rings.sums([Product((scores,))], [1], 30)[:, 0, 0, 0]
        assert np.abs(drawn[:, None] - orbit).min(axis=1).max() < 1e-12
        p_values.append(np.mean(np.array(orbit) >= drawn[0] - 1e-12))
    assert_valid(p_values, chances)


def test_coins_rotate_only_among_equal_chances(short_rings):
    p = np.repeat([0.1, 0.5], 500)
    observed = (np.random.default_rng(0).random(1000) < p) * 1
    draws = Draws(Independent(np.column_stack([1 - p, p])), observed, Resampling(199, 0), rotate=True)
    assert (draws.labels(1000)[:, :500].sum(axis=1) == observed[:500].sum()).all()
    p = np.linspace(0.1, 0.5, 1000)
    assert not Draws(Independent(np.column_stack([1 - p, p])), observed, Resampling(199, 0), rotate=True).rotates


def experiments():
    """Effects differ greatly between blocks, arms and lags, which would widen the intervals of coarser draws."""
    rng, n = np.random.default_rng(0), 40_000
    X, noise, blocks = rng.normal(size=(n, 1)), rng.normal(size=n), np.arange(n) % 4
    A = (rng.random(n) < 0.1 + 0.1 * blocks) * 1
    Y, pairs = 5 + X[:, 0] + noise + A * (blocks - 1.5), np.tile([0, 1], n // 2)
    starts, arms = rng.integers(2, 5, n), rng.integers(4, size=n)
    panel = noise[:, None] + rng.normal(size=(n, 3)) + np.maximum(np.arange(1, 4) - starts[:, None] + 1, 0)
    return {
        "blocks": (sr.RandomizationTest(), (X, Y, A, CompleteDesign(blocks=blocks)), {}),
        "lift": (
            sr.RandomizationTest(scale="relative"),
            (X, Y, A, CompleteDesign(blocks=blocks)),
            {"sample_weight": 1 + blocks},
        ),
        "pairs": (
            sr.RandomizationTest(),
            (X, noise + pairs * X[:, 0], pairs, CompleteDesign(blocks=np.arange(n) // 2)),
            {},
        ),
        "coins": (sr.RandomizationTest(statistic="lin"), (X, noise + pairs, pairs, BernoulliDesign()), {}),
        "ranks": (sr.RandomizationTest(statistic="rank"), (None, noise + pairs, pairs, CompleteDesign()), {}),
        "compliers": (sr.ComplierTest(), (X, noise, pairs, CompleteDesign()), {"received": pairs * (blocks > 1)}),
        "arms": (sr.MultiArmTest(control=0), (X, noise, arms, CompleteDesign()), {}),
        "roll-out": (sr.RolloutTest(), (None, panel, starts, StaggeredDesign()), {}),
    }


@pytest.mark.parametrize("name", experiments())
def test_rotations_give_what_free_draws_give(name, monkeypatch):
    test, data, options = experiments()[name]
    test.set_params(n_resamples=1999, random_state=0)
    rotated = vars(test.fit(*data, **options)).copy()
    monkeypatch.setattr(_rings, "RING_LENGTH", 10**9)
    test.fit(*data, **options)
    assert not np.array_equal(rotated["null_distribution_"], test.null_distribution_)
    assert rotated["effect_"] == pytest.approx(test.effect_)
    assert rotated["statistic_"] == pytest.approx(test.statistic_)
    assert stats.ks_2samp(rotated["null_distribution_"], test.null_distribution_).pvalue > 1e-4
    if (free := test.randomization_confint_) is not None:
        # Two seeds' ends differ with a standard deviation of 0.022 of the interval's length.
        np.testing.assert_allclose(rotated["randomization_confint_"], free, atol=0.09 * (free.high - free.low))
