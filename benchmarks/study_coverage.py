"""How often do the default 95% intervals cover the average effect, and how long are they, in random experiments?

python benchmarks/study_coverage.py [--quick] [first seed] [family ...]

Each family gets 40 worlds from `_worlds.py`, and each world 200 assignments. Judge a change on seeds that you have not
looked at. Every world's figures are written to output/coverage.csv.

Two-arm designs have 24 to 1,000 randomized units, with Bernoulli randomization, blocks, pairs or unequal clusters, and
a tenth to a half of them in the smaller arm. Outcomes are normal, lognormal, binary, counts or mostly zero. Effects are
constant on a latent scale, or follow a covariate, the outcome, a cluster's size or noise. Some worlds have covariates
or weights. Each fit has 399 draws.

The textbook interval comes from weighted least squares with fixed effects and cluster-robust (CR1) errors. For lifts
and compliers it comes from two-stage least squares, for quantiles from quantile regression, and for attrition from the
complete cases. A world warns if at least half of its fits do. Lengths are compared where the textbook covers at least
0.92.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from _common import OUTPUT, QUICK, show
from _worlds import FAMILIES
from joblib import Parallel, delayed

N_WORLDS, N_ASSIGNMENTS = (10, 50) if QUICK else (40, 200)


def fit_once(test, trial):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            test.fit(*trial.arguments)
        except ValueError:  # A refusal covers nothing.
            return {"covers": False, "warns": True, "length": np.nan}
    low, high = getattr(test, "results_", test.summary())[["low", "high"]].to_numpy(float)[0]
    return {"covers": low - 1e-12 <= trial.truth <= high + 1e-12, "warns": bool(caught), "length": high - low}


def measure(family, seed):
    warnings.simplefilter("ignore")
    rng = np.random.default_rng([seed, FAMILIES.index(family)])
    (test, draw), runs = family(rng), []
    for index in range(N_ASSIGNMENTS):
        trial = draw(rng)
        low, high = trial.textbook
        theirs = {"textbook": low <= trial.truth <= high, "textbook_length": high - low}
        runs.append(fit_once(test.set_params(n_resamples=399, random_state=index), trial) | theirs)
    runs = pd.DataFrame(runs).astype(float)
    length = runs["length"].median() / (runs["textbook_length"].median() or np.nan)
    return {"family": family.__name__, "seed": seed, **runs[["covers", "textbook", "warns"]].mean(), "length": length}


def summarize(name, worlds):
    """A world is quiet if under half of its fits warn. Lengths count where the textbook's interval covers."""
    quiet, lengths = worlds["warns"] < 0.5, worlds["length"][worlds["textbook"] >= 0.92]
    return {
        "family": name,
        "mean coverage": worlds["covers"].mean(),
        "10th percentile": worlds["covers"].quantile(0.1),
        "least if quiet": worlds["covers"][quiet].min(),
        "textbook's mean": worlds["textbook"].mean(),
        "its 10th percentile": worlds["textbook"].quantile(0.1),
        "median length": lengths.median(),
        "90th percentile": lengths.quantile(0.9, interpolation="nearest"),
        "worlds that warn": 1 - quiet.mean(),
    }


if __name__ == "__main__":
    first = next((int(argument) for argument in sys.argv[1:] if argument.isdigit()), 0)
    families = [family for family in FAMILIES if family.__name__ in sys.argv] or FAMILIES
    tasks = (delayed(measure)(family, seed) for family in families for seed in range(first, first + N_WORLDS))
    worlds = pd.DataFrame(Parallel(n_jobs=-1)(tasks))
    OUTPUT.mkdir(exist_ok=True)
    worlds.to_csv(OUTPUT / "coverage.csv", index=False)
    show([summarize(*group) for group in worlds.groupby("family", sort=False)] + [summarize("all", worlds)])
