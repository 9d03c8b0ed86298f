"""Do searches and pipelines mislead? The size of searches, and what the check of covariates catches.

`SelectKBest` picks 10 of 500 useless features for 100 units, with an effect of 2 standard deviations. In the mediator's
experiment, treatment moves one of five covariates of 400 units by half a standard deviation. These have 1,000
replications each, and the sound experiments 4,000. One search is over carryovers of 0 to 3, and the other over four
candidates at each of three looks.
"""

import warnings

import numpy as np
from _common import replicate, rows
from sklearn.feature_selection import SelectKBest, f_regression
from sklearn.pipeline import Pipeline

from sktest_rand import MinPSearch, RandomizationTest, SequentialTest, SwitchbackTest
from sktest_rand.datasets import make_ar1_switchback
from sktest_rand.designs import CompleteDesign


def watched(test, fit, effect):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit()
    warns = any("predict the assignment" in str(one.message) for one in caught)
    misses = not test.confint_.low <= effect <= test.confint_.high
    return {"warns": warns, "misses": misses, "misses in silence": misses and not warns}


def supervised_step(seed):
    rng, test = np.random.default_rng([seed, 1]), RandomizationTest(n_resamples=399, random_state=seed)
    X, A = rng.normal(size=(100, 500)), rng.permutation(100) % 2
    pipeline, Y = Pipeline([("best", SelectKBest(f_regression)), ("test", test)]), 2 * A + rng.normal(size=100)
    return watched(test, lambda: pipeline.fit(X, Y, test__A=A, test__design=CompleteDesign()), 2)


def mediator(seed):
    rng, test = np.random.default_rng([seed, 1]), RandomizationTest(n_resamples=399, random_state=seed)
    X, A = rng.normal(size=(400, 5)), rng.permutation(400) % 2
    X[:, 0] += 0.5 * A
    Y = X[:, 0] + X[:, 1] + rng.normal(size=400)
    return watched(test, lambda: test.fit(X, Y, A, CompleteDesign()), 0.5)


def sound(seed):
    """From 30 to 2,000 units and 1 to 20 covariates, which are normal, skewed or rare; and effects that vary."""
    rng, test = np.random.default_rng([seed, 1]), RandomizationTest(n_resamples=399, random_state=seed)
    n, width = (int(np.exp(rng.uniform(*np.log(limits)))) for limits in ([30, 2000], [1, 21]))
    normal = rng.normal(size=(n, width))
    X, A = np.choose(rng.integers(3, size=width), [normal, np.exp(normal), normal > 1.5]), np.zeros(n, int)
    A[rng.permutation(n)[: int(n * rng.uniform(0.2, 0.5))]] = 1
    effects = 1 + normal[:, 0]
    Y = X @ rng.normal(size=width) + rng.normal(size=n) + A * effects
    return watched(test, lambda: test.fit(X, Y, A, CompleteDesign()), effects.mean())


def searched_carryover(seed):
    search = MinPSearch(SwitchbackTest(confidence_level=None, n_resamples=399), {"carryover": [0, 1, 2, 3]})
    data = make_ar1_switchback(1200, 4, effects=[1, -0.5, -0.5], mean=12, random_state=seed)
    return {"rejects": search.set_params(random_state=seed).fit(*data).p_value_ <= 0.05}


def sequential_search(seed):
    rng, test = np.random.default_rng(seed), RandomizationTest(confidence_level=None, n_resamples=999)
    search = MinPSearch(test, {"statistic": ["studentized", "rank"], "outcome_model": [None, "linear"]})
    X, A = rng.normal(size=(300, 1)), rng.integers(2, size=300)
    sequential = SequentialTest(search, n_looks=3, spending="pocock", random_state=seed)
    sequential.fit(X, X[:, 0] + rng.standard_t(2, 300), A, CompleteDesign(), np.arange(300) // 100)
    return {"rejects": sequential.p_value_ <= 0.05}


def run():
    studies = {supervised_step: 1000, mediator: 1000, sound: 4000, searched_carryover: 1000, sequential_search: 1000}
    return [row for study, n in studies.items() for row in rows(study.__name__, replicate(study, n))]
