import numpy as np
import pytest
from scipy import stats
from scipy.linalg import toeplitz

from sktest_rand.datasets import make_ar1_switchback
from sktest_rand.planning import (
    Noise,
    carryover_power,
    estimate_noise,
    minimum_detectable_effect,
    rank_switchback_designs,
    switchback_power,
)

NOISE = Noise(0.5, 2.0, 0.6)


def test_noise():
    assert NOISE.variance_of_mean(7) == pytest.approx(4 * toeplitz(0.6 ** np.arange(7)).mean())
    found = estimate_noise(make_ar1_switchback(100_000, mean=0.5, sd=2, autocorrelation=0.6, random_state=0).Y)
    assert (found.mean, found.sd, found.autocorrelation) == pytest.approx((0.5, 2, 0.6), abs=0.05)


def test_proposition_5_1():
    variance, p = NOISE.variance_of_mean(4), 0.4
    shift = 0.4 * np.sqrt(200 / (variance / (p * (1 - p)) + 0.9**2 / p + 0.25 / (1 - p)))
    sd = np.sqrt((variance + (0.5 + 0.6 * 0.4) ** 2) / (variance + p * 0.25 + (1 - p) * 0.81))
    found = switchback_power(
        0.4, 1200, 6, carryover=2, p=p, noise=NOISE, alternative="greater", statistic="studentized"
    )
    assert found == pytest.approx(stats.norm.sf((stats.norm.isf(0.05) - shift) / sd))


def test_proposition_5_2_against_moments_of_a_long_series():
    effects = [0.2, 0.3, 0.5, 0.4]
    _, Y, A, _ = make_ar1_switchback(800_000, 2, effects=effects, mean=0.5, sd=2, autocorrelation=0.6, random_state=0)
    terms = Y.reshape(-1, 8)[:, 5:].mean(axis=1) * (4 * A[3::8] - 2)
    shift, sd = np.array([terms.mean() * np.sqrt(300), terms.std()]) / np.sqrt(np.mean(terms**2))
    found = carryover_power(effects, 2400, 2, horizon=1, pooling=2, noise=NOISE, alternative="greater")
    assert found == pytest.approx(stats.norm.sf((stats.norm.isf(0.05) - shift) / sd), abs=0.03)


def test_ranking_respects_the_constraints():
    table = rank_switchback_designs(
        2000, [2, 5, 20, 200], carryover=3, probabilities=[0.3, 0.5], max_switches=300, noise=NOISE
    )
    assert set(table["block_length"]) == {5, 20}
    assert table["minimum_detectable_effect"].is_monotonic_increasing
    assert (table["p"][0], table["pooling"][0]) == (0.5, 1)
    best = minimum_detectable_effect(2000, table["block_length"][0], carryover=3, noise=NOISE)
    assert switchback_power(best, 2000, table["block_length"][0], carryover=3, noise=NOISE) == pytest.approx(0.8)
    with pytest.raises(ValueError, match="No design meets"):
        rank_switchback_designs(100, [50])


def test_too_few_sections_have_no_power():
    assert switchback_power(2, 28, 7) == 0
