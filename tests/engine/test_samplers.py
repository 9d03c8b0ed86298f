"""The quick samplers against their exact laws."""

import itertools

import numpy as np
import pytest
from scipy import stats

from sktest_rand._draws import Counted, Draws, Permutation, Resampling, _counted

N_DRAWS = 40_000


def assert_follows(counts, law):
    """Jittering makes a discrete law's distribution function exactly uniform."""
    values, index = np.unique(counts, return_inverse=True)
    jittered = law.cdf(values - 1)[index] + np.random.default_rng(0).random(len(counts)) * law.pmf(values)[index]
    assert stats.kstest(jittered, "uniform").pvalue > 1e-4
    assert abs(np.corrcoef(jittered[1:], jittered[:-1])[0, 1]) < 5 / np.sqrt(len(counts))


def drawn_counts(law, observed, subsets, **options):
    scores = [subset * law.copies * 1.0 for subset in subsets]
    return np.rint(Draws(law, observed, Resampling(N_DRAWS, 0, **options)).treated_sums(scores)[:, 1:])


@pytest.mark.parametrize(("size", "n_treated"), [(3, 1), (4, 2), (5, 4), (8, 3), (13, 2), (16, 8)])
def test_small_blocks_take_every_arrangement_equally_often_and_independently(size, n_treated):
    units = np.arange(size * 200)
    law = Permutation((units % size < n_treated) * 1, units // size, 2)
    assert law._small_blocks is not None
    rows = law.layout.unpack(law.draw_bits(0, 0, 5000)).reshape(5000, 200, size)
    assert (rows.sum(axis=2) == n_treated).all()
    _, counts = np.unique(rows @ 2 ** np.arange(size), return_counts=True)
    assert len(counts) == len(list(itertools.combinations(range(size), n_treated)))
    assert stats.chisquare(counts).pvalue > 1e-4
    for some in (rows[:, :, 0], rows[:, :3, -1]):
        assert_follows(some.sum(axis=1), stats.binom(some.shape[1], n_treated / size))


def test_small_blocks_beside_pairs_large_blocks_and_blocks_of_one_arm():
    rng = np.random.default_rng(0)
    strata = rng.permutation(np.repeat(np.arange(204), [*rng.integers(1, 17, 200), 17, 64, 65, 300]))
    law = Permutation((rng.random(len(strata)) < 0.4) * 1, strata, 2)
    rows = law.layout.unpack(bits := law.draw_bits(0, 0, 4000))
    assert (rows @ np.eye(204)[strata] == law.counts[:, 1]).all()
    count, p = rows.sum(axis=0), law.probabilities[:, 1]
    assert np.minimum(stats.binom.cdf(count, 4000, p), stats.binom.sf(count - 1, 4000, p)).min() > 1e-7
    varies = (p > 0) & (p < 1)
    apart = strata[varies, None] != strata[varies]
    assert np.abs(np.corrcoef(rows[:, varies].T)[apart]).max() < 6.5 / np.sqrt(4000)
    np.testing.assert_array_equal(law.draw_bits(0, 1001, 37), bits[:, 1001:1038])


def test_counts_and_pooled_units_follow_the_hypergeometric_law():
    rng = np.random.default_rng(0)
    copies, strata = np.r_[5000, 2000, 30_000, 1200, rng.integers(1, 9, 96)], np.arange(100) % 2
    observed = np.r_[0, 1, 1, 0, rng.integers(2, size=96)]
    law, kinds = Counted.in_strata(copies, observed, strata, 2), np.arange(100)
    subsets = [kinds == 0, kinds == 3, (kinds > 50) & (strata == 0), (kinds < 40) & (strata == 1)]
    for subset, counts in zip(subsets, drawn_counts(law, observed, subsets), strict=True):
        block = strata == strata[subset][0]
        assert_follows(counts, stats.hypergeom(copies @ block, copies @ (block * observed), copies @ subset))
    assert (drawn_counts(law, observed, [strata == 0]) == copies @ (observed * (strata == 0))).all()


def test_counts_of_coins_follow_the_binomial_law():
    copies, p = np.r_[5000, 2000, np.arange(60) % 5 + 1], np.where(np.arange(62) % 2, 0.3, 0.85)
    law, subsets = Counted(copies, np.column_stack([1 - p, p]), None), [p == 0.3, (p == 0.85) & (copies < 10)]
    for subset, counts in zip(subsets, drawn_counts(law, np.arange(62) % 2, subsets), strict=True):
        assert_follows(counts, stats.binom(copies @ subset, p[subset][0]))


@pytest.mark.parametrize("n_treated", [1, 20, 55])
def test_the_sampler_for_billions_is_exact(n_treated, monkeypatch):
    monkeypatch.setattr(_counted, "NUMPY_LIMIT", 0)
    sizes = np.array([3, 17, 40])
    counts = _counted.hypergeometric(np.random.default_rng(0), sizes, n_treated, N_DRAWS)
    assert (counts.sum(axis=1) == n_treated).all()
    for size, own in zip(sizes, counts.T, strict=True):
        assert_follows(own, stats.hypergeom(60, n_treated, size))
