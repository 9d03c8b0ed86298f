"""AlwaysReporterTest in the setting of Table 2 of Chang and Yu, and at other sizes.

The published times are from a Xeon node with 8 logical cores. Heavy attrition, or a binary outcome with thousands of
units, can be slower than the paper's model.
"""

import itertools
import warnings

import numpy as np
from _common import QUICK, peak_megabytes, seconds

from sktest_rand import AlwaysReporterTest
from sktest_rand.attrition._problem import fewest_kept
from sktest_rand.datasets import make_attrition


def timed(n_units, effect, seed, **parameters):
    test = AlwaysReporterTest(**{"confidence_level": None, "n_resamples": 1000, "random_state": seed} | parameters)
    experiment = make_attrition(n_units, effect=effect, random_state=seed)
    return seconds(lambda: test.fit(*experiment), 1, warm=False), test


def brute_force(Y, A):
    """The one-sided chi-square statistic of every table under 1,000 draws, vectorized over the draws."""
    treated, control, half = Y[(A == 1) & ~np.isnan(Y)], Y[(A == 0) & ~np.isnan(Y)], len(Y) // 2
    draws, worst = np.random.default_rng(0).permuted(np.tile(A * 1.0, (1001, 1)), axis=1), 0
    draws[0] = np.arange(len(Y)) >= len(control)
    for kept in range(fewest_kept(half, half, len(treated), len(control), 0.005), len(treated) + 1):
        for table in itertools.combinations(treated, kept):
            powers = np.append(control, table)[:, None] ** np.arange(3)
            n1, s1, q1 = first = (draws[:, : len(powers)] @ powers).T
            n0, s0, q0 = powers.sum(axis=0)[:, None] - first
            statistic = (s1 / n1 - s0 / n0) ** 2 / ((q1 - s1**2 / n1) / n1**2 + (q0 - s0**2 / n0) / n0**2)
            statistic += np.minimum(n1 - n0, 0) ** 2 * (len(Y) - 1) / max(len(powers) * (len(Y) - len(powers)), 1)
            worst = max(worst, np.mean(statistic >= statistic[0]))
    return worst


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    timed(100, 1, 0)
    for effect in (0, 1):
        times, tests = zip(*(timed(100, effect, seed) for seed in range(50 if QUICK else 1000)), strict=True)
        settled = np.mean([not test.p_value_bounds_.low <= 0.05 < test.p_value_ for test in tests])
        print(
            f"effect {effect}: median, 90th percentile, maximum {np.quantile(times, [0.5, 0.9, 1]).round(3)} s; "
            f"settled {settled:.3f}"
        )
    _, Y, A, _ = make_attrition(40, effect=1.5, random_state=0)
    print(
        f"n=40: {seconds(lambda: brute_force(Y, A), 1, warm=False) / timed(40, 1.5, 0, gap=0)[0]:.0f} times brute force"
    )
    for n in (100, 200, 400, 1000):
        times, tests = zip(*(timed(n, 1, seed, method="bound") for seed in range(9)), strict=True)
        print(
            f"bound, n={n}: median {np.median(times):.2f} s, largest gap "
            f"{max(np.ptp(t.p_value_bounds_) for t in tests):.3f}"
        )
    for n in (100, 300, 530, 10_000, 100_000):
        print(
            f"default fit with its interval, n={n}: "
            f"{max(timed(n, 1, seed, confidence_level=0.95)[0] for seed in range(3)):.1f} s at most"
        )
    code = "import sktest_rand as s; s.AlwaysReporterTest().fit(*s.datasets.make_attrition(100_000))"
    print(f"n=100,000: {peak_megabytes(code):.0f} MB")
