"""Simulations I and II of Zhang and Zhao, "Multiple conditional randomization tests", and a transition.

Simulation I gives one-sided rejection rates at 5% and lag 2, with N = 300 and T = 8, from 500 replications. The paper
gives its rates only as plots. Simulation II gives the coverage and mean length of 90% intervals over lags 0 to 4, from
100 replications. The unadjusted tests use the paper's `statistic="difference"`.
"""

import itertools

import numpy as np
import statsmodels.api as sm
from _common import replicate, rows, show

from sktest_rand import LagEffectTest, RolloutTest
from sktest_rand.datasets import make_stepped_wedge
from sktest_rand.designs import StaggeredDesign

EFFECTS = [0.1, 0.3, 0.6, 0.4, 0.2]


def simulation_one(seed, effect, lag=2):
    trial = make_stepped_wedge(effects=[0] * lag + [effect], random_state=seed)
    shared = {"lag": lag, "alternative": "greater", "confidence_level": None, "n_resamples": 999, "random_state": seed}
    tests = {
        name: LagEffectTest(statistic="difference", combine=name, outcome_model=None, **shared)
        for name in ("weighted_z", "fisher", "bonferroni")
    }
    return {
        name: test.fit(*trial).p_value_ <= 0.05 for name, test in (tests | {"default": LagEffectTest(**shared)}).items()
    }


def mixed_model(X, Y, A):
    """The paper's model (19): a random intercept, linear in x and t, and one coefficient for each lag."""
    outcomes = np.column_stack([X[:, 1], Y])
    unit, period = np.indices(outcomes.shape).reshape(2, -1)
    lags = (period - A[unit])[:, None] == np.arange(Y.shape[1])
    fit = sm.MixedLM(outcomes.ravel(), np.column_stack([lags, np.ones(len(unit)), X[unit, 0], period]), unit).fit()
    return fit.conf_int(0.1)[: len(EFFECTS)]


def inverted_tests(trial, seed):
    intervals = {}
    papers = {"statistic": "difference", "outcome_model": None}
    unadjusted = {"weighted_z": papers, "fisher": papers | {"combine": "fisher"}}
    for name, parameters in (unadjusted | {"default": {}}).items():
        test = LagEffectTest(confidence_level=0.9, n_resamples=999, random_state=seed, **parameters)
        # An empty interval covers nothing.
        intervals[name] = np.array(
            [test.set_params(lag=lag).fit(*trial).confint_ or (9, 9) for lag in range(len(EFFECTS))]
        )
    return intervals


def simulation_two(seed, interaction, mixed):
    trial = make_stepped_wedge(200, effects=EFFECTS, interaction=interaction, random_state=seed)
    intervals = {"mixed model": mixed_model(*trial[:3])} if mixed else inverted_tests(trial, seed)
    result = {
        f"coverage, {name}": np.mean((ends[:, 0] <= EFFECTS) & (ends[:, 1] >= EFFECTS))
        for name, ends in intervals.items()
    }
    return result | {f"length, {name}": np.ptp(ends, axis=1).mean() for name, ends in intervals.items()}


def with_a_transition(seed, n_sites):
    """No effect, sites that differ by ten times the noise, and no outcomes in each site's first period."""
    rng = np.random.default_rng(seed)
    design = StaggeredDesign(cohort_sizes=dict.fromkeys(range(2, 6), n_sites // 4), transition=1)
    A = design.sample(1, rng)[0]
    Y = np.where(
        np.arange(1, 7) == A[:, None], np.nan, rng.normal(0, 3, (n_sites, 1)) + rng.normal(0, 0.3, (n_sites, 6))
    )
    test = RolloutTest(confidence_level=None, n_resamples=399, random_state=seed)
    return {"RolloutTest": test.fit(None, Y, A, design).p_value_ <= 0.05}


def run():
    for n_sites in (20, 60):
        yield from rows(
            f"A transition, {n_sites} sites, at 5%", replicate(lambda seed, n=n_sites: with_a_transition(seed, n), 2000)
        )
    for effect in (0, 0.03, 0.1):
        yield from rows(
            f"Simulation I at 5%, effect {effect}", replicate(lambda seed, e=effect: simulation_one(seed, e), 500)
        )
    published = {"coverage, weighted_z": 0.9, "coverage, fisher": 0.9}
    # A mixed model takes seconds to fit, so it gets fewer replications.
    for (mixed, n), interaction in itertools.product(
        ((False, 100), (True, 20)), (None, "quadratic", "exponential", "tanh")
    ):
        results = replicate(lambda seed, settings=(interaction, mixed): simulation_two(seed, *settings), n)
        yield from rows(f"Simulation II at 90%, interaction {interaction}", results, published)


if __name__ == "__main__":
    show(run())
