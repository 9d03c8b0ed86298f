"""LagEffectTest against SciPy's vectorized permutation_test, called once for each comparison."""

import tracemalloc

from _common import DATA, peak_megabytes, seconds
from scipy import stats

from sktest_rand import LagEffectTest
from sktest_rand.datasets import make_stepped_wedge


def with_scipy(Y, A, lag=2):
    for start in range(1, 6):
        samples = Y[start == A, start + lag - 1], Y[(start < A) & ((A - start) % (lag + 1) == 0), start + lag - 1]
        stats.permutation_test(samples, lambda x, y, axis: x.mean(axis) - y.mean(axis), vectorized=True)


def measure(n_units, **parameters):
    trial, test = make_stepped_wedge(n_units, random_state=0), LagEffectTest(lag=2, random_state=0, **parameters)
    time = seconds(lambda: test.fit(*trial), 15)
    tracemalloc.start()
    test.fit(*trial)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return time, peak


if __name__ == "__main__":
    trial = make_stepped_wedge(random_state=0)
    scipy = seconds(lambda: with_scipy(trial.Y, trial.A))
    (bare, _), (small, small_peak), (large, large_peak) = (
        measure(300, confidence_level=None),
        measure(300),
        measure(3000),
    )
    print(f"p-value: {1000 * bare:.1f} ms, {scipy / bare:.1f} times SciPy; with the interval {scipy / small:.1f} times")
    print(f"ten times the units: {large / small:.1f} times the time, {large_peak / small_peak:.1f} times the memory")
    if (police := DATA / "staggered_police_complaints_wide.csv").exists():
        for name in ("RolloutTest", "LagEffectTest"):
            code = (
                f"import time, pandas, sktest_rand as s; d = pandas.read_csv({str(police)!r}); t = time.time()\n"
                f"m = s.{name}(random_state=0).fit(None, d.filter(regex='^y'), d.start_period, "
                "s.designs.StaggeredDesign())\n"
                "import sys; print(f'{time.time() - t:.1f} s', m.p_value_, m.effect_, m.confint_, file=sys.stderr)"
            )
            print(f"police panel, {name}: {peak_megabytes(code):.0f} MB")
