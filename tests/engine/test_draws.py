import _thread
import threading

import numpy as np
import pytest
from scipy import stats

from sktest_rand._draws import Draws, Independent, Permutation, Resampling
from sktest_rand._draws import _draws as draws_module

rng = np.random.default_rng(0)
SIZES = [2, 2, 3, 10, 64, 65, 1, 2, 300, 40, 40, 1000]
STRATA = rng.permutation(np.repeat(np.arange(len(SIZES)), SIZES))
P = np.r_[0, 1, 0.5, rng.random(150)]
LAWS = {
    "blocks": Permutation((rng.random(len(STRATA)) < 0.3).astype(int), STRATA, 2),
    "many pairs": Permutation(np.arange(200) % 2, np.arange(200) // 2, 2),
    "nearly all treated": Permutation((np.arange(500) > 2).astype(int), np.zeros(500, int), 2),
    "three arms": Permutation(rng.integers(3, size=100), rng.integers(4, size=100), 3),
    "coins": Independent(np.column_stack([1 - P, P])),
    "dice": Independent(rng.dirichlet(np.ones(4) * 3, size=50)),
}
laws = pytest.mark.parametrize("law", LAWS.values(), ids=LAWS)


@laws
def test_each_unit_gets_each_arm_with_its_probability(law):
    rows = law.draw(1, 0, 20_000)
    for arm in range(law.n_arms):
        count, p = (rows == arm).sum(axis=0), law.probabilities[:, arm]
        assert np.minimum(stats.binom.cdf(count, 20_000, p), stats.binom.sf(count - 1, 20_000, p)).min() > 1e-7
        if law.strata is not None:
            assert ((rows == arm) @ np.eye(len(law.sizes))[law.strata] == law.counts[:, arm]).all()


@pytest.mark.parametrize("n_treated", [2, 13, 65, 120])
def test_flipping_to_the_treated_count_gives_the_hypergeometric_law(n_treated):
    rows = Permutation((np.arange(130) < n_treated).astype(int), np.zeros(130, int), 2).draw(2, 0, 40_000)
    for subset in (slice(0, 64), slice(0, 130, 2), slice(100, 130)):
        counts, law = rows[:, subset].sum(axis=1), stats.hypergeom(130, n_treated, rows[:, subset].shape[1])
        jittered = law.cdf(counts - 1) + np.random.default_rng(0).random(len(counts)) * law.pmf(counts)
        assert stats.kstest(jittered, "uniform").pvalue > 1e-4
        assert abs(np.corrcoef(counts[1:], counts[:-1])[0, 1]) < 0.025


@laws
def test_compiled_sums_equal_plain_sums_for_any_chunks_and_workers(law, monkeypatch):
    scores = np.random.default_rng(0).normal(size=(law.n_units, law.n_arms, 6))
    observed = law.draw(5, 0, 1)[0]
    draws = Draws(law, observed, Resampling(300, 0))
    sums = draws.arm_sums(scores)
    np.testing.assert_allclose(sums, draws.apply(lambda a: scores[np.arange(law.n_units), a].sum(axis=1).T), atol=1e-10)
    np.testing.assert_allclose(sums[:, 0], scores[np.arange(law.n_units), observed].sum(axis=0), atol=1e-10)
    monkeypatch.setattr(draws_module, "_CHUNK_DRAWS", 37)
    np.testing.assert_array_equal(Draws(law, observed, Resampling(300, 0, n_jobs=2)).arm_sums(scores), sums)


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_an_interrupt_stops_the_remaining_chunks(n_jobs, interruptible):
    calls = []

    def statistic(rows):
        calls.append(1)
        if len(calls) == 5:
            _thread.interrupt_main()
        threading.Event().wait(0.01)
        return np.zeros(len(rows))

    draws = Draws(LAWS["many pairs"], np.arange(200) % 2, Resampling(5000, 0, n_jobs))
    with pytest.raises(KeyboardInterrupt):
        draws.apply(statistic, chunk_size=1)
    assert len(calls) < 2500


def test_progress_bar(capsys):
    Draws(LAWS["coins"], (P > 0.5) * 1, Resampling(3000, 0, verbose=True)).treated_sums([P])
    assert "Resampling: 100%" in capsys.readouterr().err
