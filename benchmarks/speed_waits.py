"""The paths that real analyses take, each over the nearest plain one, with 9,999 draws on one core.

python benchmarks/speed_waits.py [case ...]
"""

import compileall
import os
import shutil
import subprocess
import sys
import tempfile
import warnings
from functools import partial

import numpy as np
import pandas as pd
from _common import peak_megabytes, seconds

import sktest_rand as sr
from sktest_rand.datasets import make_attrition, make_stepped_wedge
from sktest_rand.designs import BernoulliDesign, CompleteDesign

CASES = {}


def case(function):
    CASES[function.__name__] = function


def timed(data, test=sr.RandomizationTest, repeats=5, **parameters):
    return seconds(
        lambda: test(**{"confidence_level": None, "random_state": 0} | parameters).fit(*data), repeats, repeats > 1
    )


def two_arms(n, n_covariates=0, design=None):
    rng, design = np.random.default_rng(0), design or CompleteDesign(n_units=n)
    A, X = design.sample(1, rng)[0], rng.normal(size=(n, n_covariates))
    return X if n_covariates else None, np.sin(2 * X).sum(axis=1) + 0.1 * A + rng.normal(size=n), A, design


def with_interval(data, **parameters):
    return timed(data, confidence_level=0.95, **parameters), timed(data, **parameters)


@case
def learner():
    timed(two_arms(200, 5), outcome_model="lightgbm", confidence_level=0.95, repeats=2)
    yield (
        "LightGBM, n=20,000, with the interval",
        *with_interval(two_arms(20_000, 5), outcome_model="lightgbm", repeats=1),
    )


@case
def orders():
    for statistic in ("rank", "ks"):
        yield (
            f"{statistic}, n=10,000, with the interval",
            *with_interval(two_arms(10_000), statistic=statistic, repeats=3),
        )


@case
def rollout():
    data = make_stepped_wedge(10_000, 8, effects=0.05, random_state=0)
    yield "RolloutTest, 10,000 by 8, with the interval", *with_interval(data, test=sr.RolloutTest, repeats=2)


@case
def attrition():
    options = {"test": sr.AlwaysReporterTest, "method": "bound", "repeats": 3}
    with_interval(make_attrition(60, random_state=0), **options)
    for effect in (0, 0.5):
        data = make_attrition(2000, effect=effect, shares=(0.72, 0.06, 0.22), random_state=0)
        yield f"attrition, n=2,000, effect {effect}, with the interval", *with_interval(data, **options)


@case
def ties():
    (_, Y, *rest), luck = two_arms(10**6), np.random.default_rng(1).random(10**6)
    for level, words in ((None, ""), (0.95, ", with the interval")):
        continuous = timed((None, Y, *rest), confidence_level=level, repeats=2)
        for name, tied in {
            "binary": luck < 0.1,
            "five values": np.ceil(5 * luck),
            "95% zeros": np.exp(Y) * (luck < 0.05),
        }.items():
            yield (
                f"continuous over {name}, n=1,000,000{words}",
                continuous,
                timed((None, tied, *rest), confidence_level=level),
            )


@case
def counts():
    def experiment(n):
        table = pd.DataFrame(
            {"arm": [0, 0, 1, 1], "bought": [0, 1, 0, 1], "users": np.array([450, 50, 440, 60]) * n // 1000}
        )
        return sr.frames.from_counts(table, treatment="arm", outcome="bought", count="users")

    yield (
        "a billion users over a thousand",
        *(timed(experiment(n), confidence_level=0.95, repeats=20) for n in (10**9, 1000)),
    )


@case
def designs():
    n, sizes = 10_000, np.random.default_rng(0).integers(4, 17, 2000)
    plain = timed(two_arms(n), repeats=20)
    others = {f"blocks of {size}": CompleteDesign(blocks=np.arange(n) // size) for size in (4, 5, 6, 8, 10, 13, 16)}
    others["blocks of 4 to 16"] = CompleteDesign(blocks=np.repeat(np.arange(2000), sizes)[:n])
    for name, design in (others | {"Bernoulli(0.3)": BernoulliDesign(0.3, n_units=n)}).items():
        yield f"{name} over one block, n=10,000", timed(two_arms(n, design=design), repeats=20), plain


@case
def lin():
    data = two_arms(1000, 50)
    for level, words in ((None, ""), (0.95, ", with the interval")):
        times = (
            timed(data, statistic=statistic, confidence_level=level, repeats=3) for statistic in ("lin", "studentized")
        )
        yield f"lin over studentized, n=1,000, 50 covariates{words}", *times


@case
def exact_ranks():
    yield "exact ranks at n=200 over sampled at 10,000", *(timed(two_arms(n), statistic="rank") for n in (200, 10_000))


COIN = """
suppressMessages(library(coin))
timed <- function(n, distribution) {
    rows <- data.frame(y = rnorm(n), arm = factor(seq_len(n) %% 2))
    min(replicate(3, system.time(pvalue(wilcox_test(y ~ arm, rows, distribution = distribution)))[["elapsed"]]))
}
cat(timed(200, exact()), timed(10000, approximate(9999)))
"""


@case
def coin():
    """Needs R and its package coin."""
    if shutil.which("Rscript"):
        output = subprocess.run(["Rscript", "-"], input=COIN, check=True, capture_output=True, text=True).stdout
        for n, theirs in zip((200, 10_000), output.split(), strict=True):
            yield f"coin's Wilcoxon test over ours, n={n:,}", float(theirs), timed(two_arms(n), statistic="rank")


FIT = """
import numpy as np
from sktest_rand import RandomizationTest, designs
rng, n = np.random.default_rng(0), {}
RandomizationTest().fit(rng.normal(size=(n, 5)), rng.normal(size=n), np.arange(n) % 2, designs.CompleteDesign())
"""


@case
def first_fit():
    def run(code):
        with tempfile.TemporaryDirectory() as empty:
            subprocess.run([sys.executable, "-c", code], check=True, env=os.environ | {"NUMBA_CACHE_DIR": empty})

    compileall.compile_dir(sr.__path__[0], quiet=1)  # As pip does, for this package and for scikit-learn.
    times = (seconds(partial(run, code), 5, False) for code in (FIT.format(1000), "import sklearn"))
    yield "a first fit with nothing compiled, n=1,000, over importing scikit-learn", *times


@case
def ten_million():
    times = [timed(two_arms(n, 5), confidence_level=0.95, repeats=1 + (n < 10**6)) for n in (10**5, 10**6, 10**7)]
    yield "n=1,000,000 over 100,000, five covariates, with the interval", times[1], times[0]
    yield f"n=10,000,000 ({peak_megabytes(FIT.format(10**7)):,.0f} MB at most) over 1,000,000", times[2], times[1]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for chosen in sys.argv[1:] or CASES:
        for name, first, second in CASES[chosen]():
            print(f"{first / second:6.2f}  ({first:.3g} s over {second:.3g} s)  {name}", flush=True)
