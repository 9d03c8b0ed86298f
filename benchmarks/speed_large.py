"""Large experiments: `analyze` beside tea-tasting, one test beside Welch's, a roll-out, and memory from a stream."""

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

from sktest_rand import RandomizationTest, RolloutTest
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


def one_test(n_users, n_blocks=1):
    rng = np.random.default_rng(0)
    A, Y = rng.integers(2, size=n_users), rng.normal(size=n_users)
    design = CompleteDesign(blocks=None if n_blocks == 1 else np.arange(n_users) % n_blocks)
    return beside(
        f"RandomizationTest, n={n_users:,}, {n_blocks:,} block(s)",
        partial(RandomizationTest(random_state=0).fit, None, Y, A, design),
        lambda: stats.ttest_ind(Y[A == 1], Y[A == 0], equal_var=False),
    )


def rollout(n_units):
    rng = np.random.default_rng(0)
    starts, Y = rng.integers(2, 9, n_units), rng.normal(size=(n_units, 8)) + rng.normal(size=(n_units, 1))
    return partial(RolloutTest(random_state=0).fit, None, Y, starts, StaggeredDesign())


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
    times = [readout(n), readout(10 * n), one_test(10 * n), one_test(n, 10), one_test(n, 1000)]
    times += [segments(n // 100), segments(n // 10), segments(n)]
    whole, tenth = cpu_seconds([rollout(n), rollout(n // 10)], 1)
    show([*times, {"case": f"RolloutTest, {n:,} by 8", "seconds": whole, "baseline": tenth, "ratio": whole / tenth}])
    show(from_files(4 if QUICK else 100))
