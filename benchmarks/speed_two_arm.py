"""RandomizationTest against SciPy's vectorized permutation_test, with the same studentized statistic.

Pairs are compared with SciPy's sign flips. The cost of the interval is the time with it over the time without.
"""

import subprocess
import sys

import numpy as np
from _common import peak_megabytes, seconds, show
from scipy import stats

from sktest_rand import RandomizationTest
from sktest_rand.designs import CompleteDesign


def welch(x, y, axis):
    variance = x.var(axis=axis, ddof=1) / x.shape[axis] + y.var(axis=axis, ddof=1) / y.shape[axis]
    return (x.mean(axis=axis) - y.mean(axis=axis)) / np.sqrt(variance)


def paired_t(difference, axis):
    return difference.mean(axis=axis) / difference.std(axis=axis, ddof=1) * np.sqrt(difference.shape[axis])


def scipy_seconds(Y, A, paired):
    if paired:  # Sign flips of the differences: SciPy's fastest form of this test.
        arguments = {"data": (Y[A == 1] - Y[A == 0],), "statistic": paired_t, "permutation_type": "samples"}
    else:
        arguments = {"data": (Y[A == 1], Y[A == 0]), "statistic": welch}
    return seconds(lambda: stats.permutation_test(**arguments, vectorized=True, batch=100), 1, warm=False)


def ours(X, Y, A, design, repeats=7, **parameters):
    test = RandomizationTest(**{"confidence_level": None, "random_state": 0} | parameters)
    return seconds(lambda: test.fit(X, Y, A, design), repeats)


def compare():
    rng, n = np.random.default_rng(0), 10_000
    units = np.arange(n)
    cases = {
        "equal arms, n=1,000": CompleteDesign(n_units=1000),
        "equal arms, n=10,000": CompleteDesign(n_units=n),
        "10/90, n=1,000": CompleteDesign(n_units=1000, n_treated=100),
        "10/90, n=10,000": CompleteDesign(n_units=n, n_treated=1000),
        "pairs, n=10,000": CompleteDesign(blocks=units // 2),
        "500 clusters in 10 blocks, n=10,000": CompleteDesign(blocks=units // 1000, clusters=units // 20),
    }
    for name, design in cases.items():
        A = design.sample(1, random_state=0)[0]
        X, Y = rng.normal(size=(len(A), 5)), rng.normal(size=len(A))
        plain = ours(None, Y, A, design)
        yield {
            "design": name,
            "ms": 1000 * plain,
            "times SciPy": scipy_seconds(Y, A, "pairs" in name) / plain if name[0] in "e1p" else np.nan,
            "interval cost": ours(None, Y, A, design, confidence_level=0.95) / plain,
            "interval cost, linear": ours(X, Y, A, design, confidence_level=0.95) / ours(X, Y, A, design),
        }


def scale():
    times = {}
    for n, n_jobs in ((100_000, 1), (1_000_000, 1), (1_000_000, 2)):
        Y, A = np.random.default_rng(0).normal(size=n), np.arange(n) % 2
        times[n, n_jobs] = ours(None, Y, A, CompleteDesign(), 2, n_jobs=n_jobs)
    print(f"n=1,000,000: {times[10**6, 1]:.2f} s, {times[10**6, 1] / times[10**5, 1]:.1f} times n=100,000")
    print(f"two cores: {times[10**6, 1] / times[10**6, 2]:.2f} times as fast")
    fit = (
        "import numpy as np; from sktest_rand import RandomizationTest, designs; n = {}\n"
        "RandomizationTest(n_jobs={}).fit(None, np.sin(np.arange(n)), np.arange(n) % 2, designs.CompleteDesign())"
    )
    print(f"peak memory, two cores, with the interval: {peak_megabytes(fit.format(10**6, 2)):.0f} MB")
    first, sklearn = (
        seconds(lambda code=code: subprocess.run([sys.executable, "-c", code], check=True), 3)
        for code in (fit.format(100, 1), "import sklearn")
    )
    print(f"a new process's first fit, imports included: {first / sklearn:.2f} times importing scikit-learn")


if __name__ == "__main__":
    show(compare())
    scale()
