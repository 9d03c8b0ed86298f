"""Large experiments: `analyze` beside tea-tasting, one test beside Welch's, other designs, and peak memory.

Times are CPU times, with intervals. The readout has five continuous metrics and two covariates, and gives effects and
lifts. tea-tasting gets the same Polars frame.
"""

import os

os.environ["POLARS_MAX_THREADS"] = "1"

import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
import pyarrow as pa
import tea_tasting
from _common import QUICK, peak_megabytes, show
from scipy import stats
from threadpoolctl import threadpool_limits

from sktest_rand import MultiArmTest, RandomizationTest, RolloutTest
from sktest_rand.designs import CompleteDesign, StaggeredDesign
from sktest_rand.reporting import analyze

METRICS = [f"metric {k}" for k in range(5)]
OPTIONS = {"treatment": "arm", "metrics": METRICS, "covariates": ["x1", "x2"], "random_state": 0}


def cpu_seconds(functions, repeats=3):
    """The best CPU time of each function on one core. They take turns, so that a busy spell slows them alike."""
    times = np.empty((repeats, len(functions)))
    with threadpool_limits(1):
        for repeat, at in np.ndindex(times.shape):
            start = time.process_time()
            functions[at]()
            times[repeat, at] = time.process_time() - start
    return times.min(axis=0)


def users(n_users, seed=0, arm=None):
    rng = np.random.default_rng(seed)
    arms, (x1, x2) = (
        rng.integers(2, size=n_users) if arm is None else np.full(n_users, arm),
        rng.normal(size=(2, n_users)),
    )
    metrics = {name: 10 + x1 + rng.normal(size=n_users) for name in METRICS}
    return pl.DataFrame({"arm": arms, "x1": x1, "x2": x2} | metrics)


def beside(case, ours, theirs):
    own, other = cpu_seconds([ours, theirs])
    return {"case": case, "seconds": own, "baseline": other, "ratio": own / other}


def readout(n_users):
    """tea-tasting takes one covariate for each metric."""
    frame = users(n_users)
    experiment = tea_tasting.Experiment({name: tea_tasting.Mean(name, "x1") for name in METRICS}, variant="arm")
    return beside(f"analyze, n={n_users:,}", partial(analyze, frame, **OPTIONS), partial(experiment.analyze, frame))


def segments(n_users):
    frame = users(n_users).with_columns(segment=np.arange(n_users) % 5)
    plain = partial(analyze, frame, **OPTIONS)
    return beside(f"five segments over none, n={n_users:,}", partial(plain, by="segment"), plain)


def one_test(n_users):
    rng = np.random.default_rng(0)
    A, Y = rng.integers(2, size=n_users), rng.normal(size=n_users)

    return beside(
        f"RandomizationTest, n={n_users:,}",
        partial(RandomizationTest(random_state=0).fit, None, Y, A, CompleteDesign()),
        lambda: stats.ttest_ind(Y[A == 1], Y[A == 0], equal_var=False),
    )


def designs(n_rows):
    """Each kind of experiment beside the plain test, all with two covariates."""
    rng, rows = np.random.default_rng(0), np.arange(n_rows)
    X, A, weights = rng.normal(size=(n_rows, 2)), rng.integers(2, size=n_rows), rng.lognormal(size=n_rows)
    Y = X[:, 0] + rng.normal(size=n_rows)
    fit = partial(RandomizationTest(random_state=0).fit, X, Y)
    cases = {
        "plain": partial(fit, A, CompleteDesign()),
        "ten blocks": partial(fit, A, CompleteDesign(blocks=rows % 10)),
        "weights": partial(fit, A, CompleteDesign(), weights),
        "clusters of ten": partial(fit, A[rows // 10], CompleteDesign(clusters=rows // 10)),
        "pairs": partial(fit, (A[rows // 2] + rows) % 2, CompleteDesign(blocks=rows // 2)),
        "four arms": partial(MultiArmTest(random_state=0).fit, X, Y, rng.integers(4, size=n_rows), CompleteDesign()),
    }
    times = cpu_seconds(list(cases.values()))
    for case, own in zip(cases, times, strict=True):
        yield {"case": f"{case}, n={n_rows:,}", "seconds": own, "baseline": times[0], "ratio": own / times[0]}


def weighted_fit(n_rows):
    code = f"""
import numpy as np
from sktest_rand import RandomizationTest, designs
rng = np.random.default_rng(0)
X, A, weights = rng.normal(size=({n_rows}, 2)), rng.integers(2, size={n_rows}), rng.lognormal(size={n_rows})
RandomizationTest(random_state=0).fit(X, X[:, 0] + rng.normal(size={n_rows}), A, designs.CompleteDesign(), weights)"""
    return {"source": "arrays, with weights", "rows": n_rows, "megabytes": peak_megabytes(code)}


def rollout(n_units):
    rng = np.random.default_rng(0)
    starts, Y = rng.integers(2, 9, n_units), rng.normal(size=(n_units, 8)) + rng.normal(size=(n_units, 1))
    return partial(RolloutTest(random_state=0).fit, None, Y, starts, StaggeredDesign())


def row_groups(n_rows):
    """One file of 300 row groups, beside the same rows in one group."""
    with tempfile.TemporaryDirectory() as folder:
        paths = {n_groups: Path(folder, f"{n_groups}.parquet") for n_groups in (300, 1)}
        for n_groups, path in paths.items():
            users(n_rows).write_parquet(path, row_group_size=n_rows // n_groups)
        many, one = cpu_seconds([partial(analyze, path, **OPTIONS) for path in paths.values()], 3)
    return {"case": f"300 row groups, {n_rows:,} rows", "seconds": many, "baseline": one, "ratio": many / one}


def from_files(n_files):
    """Files of a million rows, the first half of them all control."""
    with tempfile.TemporaryDirectory() as folder:
        for part in range(n_files):
            users(10**6, part, 2 * part // n_files).write_parquet(Path(folder, f"{part:03}.parquet"))
        files = f"{folder}/*.parquet"
        sources = {
            "Parquet": repr(folder),
            "Polars": f"__import__('polars').scan_parquet({files!r})",
            "DuckDB": f"__import__('duckdb').read_parquet({files!r})",
        }
        for name, source in sources.items():
            start = time.perf_counter()
            peak = peak_megabytes(f"from sktest_rand.reporting import analyze\nanalyze({source}, **{OPTIONS})")
            yield {"source": name, "rows": n_files * 10**6, "seconds": time.perf_counter() - start, "megabytes": peak}


if __name__ == "__main__":
    pa.set_cpu_count(1)
    n = 10**5 if QUICK else 10**6
    rollout(40_000)()
    times = [readout(n), readout(10 * n), one_test(10 * n), *designs(3 * n // 2)]
    times += [segments(n // 100), segments(n // 10), segments(n), row_groups(3 * 10**5)]
    whole, tenth = cpu_seconds([rollout(n), rollout(n // 10)], 1)
    show([*times, {"case": f"RolloutTest, {n:,} by 8", "seconds": whole, "baseline": tenth, "ratio": whole / tenth}])
    show([weighted_fit(6 * n), *from_files(4 if QUICK else 100)])
