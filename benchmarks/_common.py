"""Timing, memory and replication helpers for the benchmarks."""

import os
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits

#: Real data sets, which are not part of the project. Studies that need them are skipped without them.
DATA = Path(os.environ.get("SKTEST_RAND_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))
OUTPUT = Path(__file__).parent / "output"
QUICK = "--quick" in sys.argv


def seconds(function, repeats=5, warm=True):
    """The best of several runs on one core, after one run that compiles."""
    with threadpool_limits(1):
        if warm:
            function()
        times = []
        for _ in range(repeats):
            start = time.perf_counter()
            function()
            times.append(time.perf_counter() - start)
    return min(times)


def peak_megabytes(code):
    """The peak resident memory of a new Python process that runs `code` (Linux)."""
    report = "\nprint([line.split()[1] for line in open('/proc/self/status') if 'VmHWM' in line][0])"
    output = subprocess.run([sys.executable, "-c", code + report], check=True, stdout=subprocess.PIPE, text=True)
    return int(output.stdout.split()[-1]) / 1024


def _quietly(function, seed):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return function(seed)


def replicate(function, n_replications):
    """Run `function(seed) -> dict` for the seeds 0, 1, ... and return one row each."""
    n_replications = max(n_replications // 10, 4) if QUICK else n_replications
    return pd.DataFrame(Parallel(n_jobs=-1)(delayed(_quietly)(function, seed) for seed in range(n_replications)))


def rows(study, results, published=None):
    """Summarize each column by its mean and Monte Carlo standard error, beside any published figure."""
    return [
        {
            "study": study,
            "method": name,
            "ours": column.mean(),
            "standard_error": column.std() / np.sqrt(len(column)),
            "published": (published or {}).get(name, np.nan),
            "replications": len(column),
        }
        for name, column in results.astype(float).items()
    ]


def show(table):
    print(pd.DataFrame(table).to_string(index=False, float_format=lambda x: f"{x:.4g}", na_rep=""), flush=True)
