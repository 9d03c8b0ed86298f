"""Size, power, coverage and cost of SequentialTest, beside Lan and DeMets's normal boundaries and one final look."""

import warnings
from functools import cache, partial

import numpy as np
from _common import replicate, rows, seconds, show
from scipy import stats

from sktest_rand import RandomizationTest, SequentialTest
from sktest_rand.designs import BernoulliDesign, CompleteDesign

N_UNITS, N_LOOKS = 1000, 14
ENTERED = np.arange(N_UNITS) * N_LOOKS // N_UNITS


def squared(fraction):
    return fraction**2


def obrien_fleming(fraction):
    return 4 * stats.norm.sf(stats.norm.isf(0.05 / 4) / np.sqrt(fraction)) / 0.05


@cache
def normal_boundaries(n_looks, spending, two_sided):
    """The critical z of each look at the 5% level, from a million paths of Brownian motion."""
    paths = np.random.default_rng(0).normal(size=(n_looks, 10**6)).cumsum(axis=0)
    standing, critical = np.ones(10**6, bool), []
    for look, path in enumerate(np.abs(paths) if two_sided else paths, 1):
        z, n_new = path / np.sqrt(look), int(0.05 * spending(look / n_looks) * 10**6) - (~standing).sum()
        critical.append(np.sort(z[standing])[-n_new] if n_new > 0 else np.inf)
        standing &= z < critical[-1]
    return np.array(critical)


def welch(Y, A, entered, n_looks):
    """Each look's difference in means and its standard error."""
    found = []
    for look in range(n_looks):
        outcomes = Y if Y.ndim == 1 else Y[:, look]
        arms = [outcomes[(entered <= look) & (arm == A)] for arm in (0, 1)]
        if min(map(len, arms)) < 2:
            found.append((0.0, np.inf))
        else:
            found.append((arms[1].mean() - arms[0].mean(), np.sqrt(sum(arm.var(ddof=1) / len(arm) for arm in arms))))
    return np.array(found).T


def rejections(seed, world, effect=0.0):
    rng, share = np.random.default_rng([seed, 1]), 0.9 if world == "lognormal" else 0.5
    A, design = 1 * (rng.random(N_UNITS) < share), BernoulliDesign(share)
    if world == "running totals":
        daily = rng.lognormal(size=(N_UNITS, 1)) * rng.exponential(size=(N_UNITS, N_LOOKS))
        Y = (daily * (np.arange(N_LOOKS) >= ENTERED[:, None])).cumsum(axis=1)
    else:
        Y = (rng.lognormal(0, 1.5, N_UNITS) if world == "lognormal" else rng.normal(size=N_UNITS)) + effect * A
    inner = RandomizationTest(alternative="greater", confidence_level=None, n_resamples=1999, random_state=seed)
    test = SequentialTest(inner, n_looks=N_LOOKS, spending=squared).fit(None, Y, A, design, ENTERED)
    z = np.divide(*welch(Y, A, ENTERED, N_LOOKS))
    return {
        "ours": test.p_value_ <= 0.05,
        "normal boundaries": (z >= normal_boundaries(N_LOOKS, squared, False)).any(),
        "z test at every look": (z >= stats.norm.isf(0.05)).any(),
        "randomization test at the last look": inner.fit(None, Y if Y.ndim == 1 else Y[:, -1], A, design).p_value_
        <= 0.05,
        "our looks": N_LOOKS if test.stopped_at_ is None else test.stopped_at_ + 1,
    }


def coverage(seed, skewed):
    """Five looks at an experiment of random size and shares, whose effects vary between units and over time."""
    rng = np.random.default_rng([seed, 2])
    n, share = int(np.exp(rng.uniform(np.log(200), np.log(2000)))), rng.uniform(0.2, 0.8)
    entered, noise = np.arange(n) * 5 // n, rng.lognormal if skewed else rng.normal
    baseline = noise(size=n)
    effects = rng.uniform(0, 1) * noise(size=n) + rng.uniform(-0.5, 1) * baseline + rng.normal(0, 0.3, 5)[entered]
    A = 1 * (rng.random(n) < share)
    Y, design = baseline + effects * A, BernoulliDesign(share) if seed % 2 else CompleteDesign()
    table = SequentialTest(RandomizationTest(random_state=seed), n_looks=5).fit(None, Y, A, design, entered).results_
    truth = np.array([effects[entered <= look].mean() for look in range(5)])
    estimates, errors = welch(Y, A, entered, 5)
    reach = errors * normal_boundaries(5, obrien_fleming, True)
    return {
        "ours, all looks covered": ((table["low"] <= truth) & (truth <= table["high"])).all(),
        "normal boundaries, all looks covered": (np.abs(estimates - truth) <= reach).all(),
        "last length, over the normal one": (table["high"] - table["low"]).iloc[-1] / (2 * reach[-1]),
    }


def coverage_of_totals(seed):
    """Eight looks at running totals, to each of which treatment adds two standard deviations."""
    rng = np.random.default_rng([seed, 3])
    A = rng.permutation(200) % 2
    Y = (rng.normal(size=(200, 8)) + 2 * A[:, None]).cumsum(axis=1)
    test = SequentialTest(RandomizationTest(n_resamples=1999, random_state=seed), n_looks=8, spending="pocock")
    table, truth = test.fit(None, Y, A, CompleteDesign(), np.ones(200)).results_, 2 * np.arange(1, 9)
    return {"ours, all looks covered": ((table["low"] <= truth) & (truth <= table["high"])).all()}


def cost():
    for n, model in [(1000, "linear"), (1000, "lightgbm"), (20_000, "linear"), (1_000_000, "linear")]:
        rng, inner = np.random.default_rng(0), RandomizationTest(outcome_model=model, random_state=0)
        data = rng.normal(size=(n, 2)), rng.normal(size=n), rng.integers(2, size=n), CompleteDesign()
        one = seconds(partial(inner.fit, *data), 3)
        sequential = SequentialTest(inner, n_looks=N_LOOKS)
        looks = seconds(partial(sequential.fit, *data, np.arange(n) * N_LOOKS // n), 3)
        yield {"units": n, "model": model, "one fit": one, "14 looks": looks, "ratio": looks / one}


def run():
    table = []
    for world in ("normal", "lognormal", "running totals"):
        table += rows(f"size, {world}", replicate(partial(rejections, world=world), 2000))
    table += rows("power at 0.2", replicate(partial(rejections, world="normal", effect=0.2), 2000))
    for skewed in (False, True):
        table += rows(
            f"{'lognormal' if skewed else 'normal'} effects", replicate(partial(coverage, skewed=skewed), 1000)
        )
    return table + rows("running totals with an effect", replicate(coverage_of_totals, 1000))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    show(run())
    show(cost())
