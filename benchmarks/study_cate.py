"""The studies of Zheng and Zhang, "Fit CATE Once", at the 10% level, and heterogeneity that they do not cover.

Most rates are from 200 replications. DM is the paper's difference in means, and cDM is that difference after adjusting
for covariates. The counties' study is semi-synthetic, and needs the real panel.
"""

import sys

import numpy as np
import pandas as pd
import statsmodels.api as sm
from _common import DATA, replicate, rows, show

from sktest_rand import CATEAssistedTest, RandomizationTest, RolloutTest, SubgroupTest, datasets
from sktest_rand.cate import CATEStump, DiagonalCATE, MomentCATE, OffDiagonalCATE, RLearnerCATE, WarmStartCATE
from sktest_rand.datasets import START_PROBABILITIES as SHARES
from sktest_rand.designs import CompleteDesign


def rejects(test, experiment, seed):
    return test.set_params(confidence_level=None, n_resamples=999, random_state=seed).fit(*experiment).p_value_ <= 0.1


def sharp(seed, n_units, effects):
    experiment = datasets.make_heterogeneous_rollout(n_units, effects=effects, random_state=seed)
    tests = {
        "DM": RolloutTest(statistic="difference", outcome_model=None, alternative="greater"),
        "cDM": RolloutTest(statistic="difference", alternative="greater"),
        "SS": CATEAssistedTest(statistic="likelihood_ratio", cate_model=MomentCATE()),
        "CATE": CATEAssistedTest(statistic="likelihood_ratio", cate_model=DiagonalCATE()),
        "average": RolloutTest(),
        "efficient": RolloutTest(statistic="efficient"),
        "default": CATEAssistedTest(),
    }
    return {name: rejects(test, experiment, seed) for name, test in tests.items()}


def lagged(seed, n_units, effects, lag):
    experiment = datasets.make_heterogeneous_rollout(n_units, model="lagged", effects=effects, random_state=seed)
    result = {"default": rejects(CATEAssistedTest(lag=lag), experiment, seed)}
    if effects is not None:
        for name in ("likelihood_ratio", "aipw"):
            result[name] = rejects(CATEAssistedTest(statistic=name, lag=lag), experiment, seed)
        result |= {
            f"start {t}": rejects(CATEAssistedTest(lag=lag, start=t), experiment, seed) for t in range(1, 6 - lag)
        }
    return result


def two_arms(seed):
    """Effects that average about zero, or that only a hidden few have."""
    rng = np.random.default_rng(seed)
    X, A, noise = rng.normal(size=(600, 5)), rng.permutation(600) % 2, rng.normal(size=600)
    shapes = {
        "threshold": np.where(X[:, 1] > 1.2, 1.2, -0.15),
        "product": 0.4 * X[:, 1] * X[:, 2],
        "hidden class": np.where(rng.random(600) < 0.04, 4, -0.16),
    }
    return {
        f"{shape}, {name}": rejects(test, (X, X[:, 0] + noise + A * effect, A, CompleteDesign()), seed)
        for shape, effect in shapes.items()
        for name, test in (("mean", RandomizationTest()), ("default", CATEAssistedTest()))
    }


def error(estimate, truth, signed=True):
    errors = [((sign * estimate - truth) ** 2).sum(axis=1) for sign in ((1,) if signed else (1, -1))]
    return np.min(errors, axis=0).mean() / (truth**2).sum(axis=1).mean()


def consistency(seed, n_units):
    (X, Y, A, _), truth = datasets.make_consistency_panel(n_units, return_effects=True, random_state=seed)
    learners = {"pointwise": OffDiagonalCATE(), "parametric": OffDiagonalCATE(outcome_model="linear", basis="linear")}
    result = {name: error(learner.fit(X, Y, SHARES).cate_, truth, False) for name, learner in learners.items()}
    if n_units == 25_600:
        revealed = np.where(np.arange(n_units) < 50, A, np.nan)
        for name, learner in (("warm start", WarmStartCATE()), ("R-learner", RLearnerCATE())):
            result[f"{name}, 50 starts"] = error(learner.fit(X, Y, SHARES, revealed).cate_, truth)
    return result


def two_way_fixed_effects(Y, A):
    """The paper's event study, by the within transformation, with errors clustered by unit."""
    lags = np.arange(1, 6) - A[:, None]
    columns = np.dstack([Y, *((lags == lag) & (A <= 5)[:, None] for lag in (0, 1, 2, 3, 4, -2, -3, -4))])
    columns = (
        columns - columns.mean(axis=0) - columns.mean(axis=1, keepdims=True) + columns.mean(axis=(0, 1))
    ).reshape(-1, 9)
    return (
        sm.OLS(columns[:, 0], columns[:, 1:])
        .fit(cov_type="cluster", cov_kwds={"groups": np.arange(Y.size) // 5})
        .pvalues
    )


def county_lags(seed, county, effect):
    experiment = datasets.make_county_panel(*county, effect=effect, random_state=seed)
    fixed = two_way_fixed_effects(experiment.Y, experiment.A)
    result = {f"TWFE, lag {lag}": fixed[lag] <= 0.1 for lag in range(5)}
    tests = {lag: CATEAssistedTest(lag=lag) for lag in range(5)}
    return result | {f"ours, lag {lag}": rejects(test, experiment, seed) for lag, test in tests.items()}


def county_groups(seed, county):
    experiment = datasets.make_county_panel(*county, study="subgroup", effect=0.2, random_state=seed)
    result = {}
    for name, model in (("", None), (", diagonal stump", DiagonalCATE())):
        stump = CATEStump(cate_model=model, direction="decreasing")
        test = SubgroupTest(CATEAssistedTest(statistic="aipw", n_resamples=999), stump, random_state=seed)
        p_values = test.fit(*experiment).results_.set_index("group")["p_value"]
        result |= {f"affected group{name}": p_values["high"] <= 0.1, f"null group{name}": p_values["low"] <= 0.1}
    return result


def power():
    published = {300: (0.145, 0.2, 0.155, 0.44), 500: (0.145, 0.185, 0.235, 0.675)}
    for n, values in published.items():
        results = replicate(lambda seed, n=n: sharp(seed, n, None), 200)
        yield from rows(
            f"Lag-invariant model, N={n}", results, dict(zip(("DM", "cDM", "SS", "CATE"), values, strict=True))
        )
    for effect in (0, 0.2):
        yield from rows(f"Uniform effect {effect}, N=300", replicate(lambda seed, e=effect: sharp(seed, 300, e), 200))
    for n, value in ((300, 0.42), (500, 0.675)):
        yield from rows(
            f"Lagged model, lag 0, N={n}",
            replicate(lambda seed, n=n: lagged(seed, n, None, 0), 200),
            {"default": value},
        )
    yield from rows("Two arms, N=600", replicate(two_arms, 200))


def size():
    for effects, lag in (((0, 2, 2, 2, 2), 0), ((2, 2, 0, 0, 0), 2)):
        yield from rows(
            f"Size at lag {lag}, effects {effects}",
            replicate(lambda seed, e=effects, k=lag: lagged(seed, 300, e, k), 300),
        )


def estimation():
    for n, values in {200: (0.108, 0.0093), 1600: (0.0093, 0.0008), 25_600: (0.0008, 0.00008, 0.039, 0.3)}.items():
        results = replicate(lambda seed, n=n: consistency(seed, n), 200)
        yield from rows(f"NMSE, N={n}", results, dict(zip(results, values, strict=True)))


def counties():
    if (path := DATA / "county_teen_employment.csv").exists():
        frame = pd.read_csv(path)
        county = (
            frame.groupby("countyreal")["lpop"].first(),
            frame.pivot(index="countyreal", columns="year", values="lemp"),
        )
        for effect in (0, 1):
            yield from rows(
                f"Counties, effect {effect}", replicate(lambda seed, e=effect: county_lags(seed, county, e), 200)
            )
        results = replicate(lambda seed: county_groups(seed, county), 200)
        yield from rows("County subgroups", results, {"affected group": 1.0, "null group": 0.1})


PARTS = (power, size, estimation, counties)


def run():
    for part in [part for part in PARTS if part.__name__ in sys.argv] or PARTS:
        yield from part()


if __name__ == "__main__":
    show(run())
