"""Size, power, coverage and cost of SequentialTest, beside Lan and DeMets's normal boundaries and one final look.

Size and power are for a one-sided test at 5% that spends its level as the square of the fraction of the plan, from
2,000 replications with 1,999 draws. The normal boundaries apply the same spending to Welch's z. Coverage is that of all
looks' 95% intervals together, in 1,000 experiments. Run alone, this script times all looks against one fit on the final
data. Each look runs the inner test twice: for its p-value, and for its interval.
"""

import warnings
from functools import cache, partial

import numpy as np
from _common import replicate, rows, seconds, show
from scipy import stats
from scipy.special import lambertw

from sktest_rand import RandomizationTest, SequentialTest, SurvivalTest
from sktest_rand.designs import BernoulliDesign, CompleteDesign

N_UNITS, N_LOOKS = 1000, 14
ENTERED = np.arange(N_UNITS) * N_LOOKS // N_UNITS


def squared(fraction):
    return fraction**2


def pocock(fraction):
    return np.log1p((np.e - 1) * fraction)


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


def coverage_of_a_small_arm(seed):
    """Twelve looks at running totals with no average effect, in which an arm of 4% is eight times as noisy."""
    rng = np.random.default_rng([seed, 4])
    A = rng.permutation(3000) < 120
    Y = (rng.normal(size=(3000, 1)) + rng.normal(size=(3000, 12)) * np.where(A, 4, 0.5)[:, None]).cumsum(axis=1)
    test = SequentialTest(RandomizationTest(n_resamples=1999, random_state=seed), n_looks=12, spending="pocock")
    table = test.fit(None, Y, A, CompleteDesign(), np.ones(3000)).results_
    estimates, errors = welch(Y, A, np.zeros(3000), 12)
    reach = errors * normal_boundaries(12, pocock, True)
    return {
        "ours, all looks covered": ((table["low"] <= 0) & (table["high"] >= 0)).all(),
        "normal boundaries, all looks covered": (np.abs(estimates) <= reach).all(),
        "last length, over the normal one": (table["high"] - table["low"]).iloc[-1] / (2 * reach[-1]),
    }


def open_ended(seed, effect):
    """Two-sided rejections by 500 units, which five looks are expected to take, and by two and four times as many.

    The confidence sequence is the normal mixture, with Welch's standard error, tuned to be narrowest at 500 units.
    """
    rng, entered = np.random.default_rng([seed, 5]), np.arange(2000) // 100
    A = rng.integers(2, size=2000)
    Y, inner = rng.normal(size=2000) + effect * A, RandomizationTest(confidence_level=None, n_resamples=1999)
    test = SequentialTest(inner, n_looks=5, random_state=seed)
    fixed = test.fit(None, Y[:500], A[:500], CompleteDesign(), entered[:500]).p_value_ <= 0.05
    ours = test.set_params(spending="open_ended").fit(None, Y, A, CompleteDesign(), entered).results_["rejected"]
    scaled = (-lambertw(-(0.05**2) / np.e, -1).real - 1) * np.arange(1, 21) / 5
    mixture = np.divide(*welch(Y, A, entered, 20)) ** 2 >= (1 + 1 / scaled) * np.log((1 + scaled) / 0.05**2)
    found = {"open-ended": ours.to_numpy(), "confidence sequence": mixture}
    by_size = {f"{name}, {100 * k}": one[:k].any() for name, one in found.items() for k in (5, 10, 20)}
    return {"fixed plan, 500": fixed} | by_size


def by_events(seed):
    """Power at a hazard ratio of 0.65, with 600 patients from the start, and a look after every 60 of 300 events."""
    rng = np.random.default_rng([seed, 6])
    A = rng.permutation(600) % 2
    times = rng.exponential(1 / np.where(A, 0.65, 1))
    ends = np.sort(times)[59:300:60]
    Y = np.stack([np.minimum(times[:, None], ends), times[:, None] <= ends], axis=-1)
    inner = SurvivalTest(confidence_level=None, n_resamples=1999, random_state=seed)
    plans = {"n_events": 300, "n_units": 600}
    tests = {name: SequentialTest(inner, **{name: size}) for name, size in plans.items()}
    return {name: one.fit(None, Y, A, CompleteDesign(), np.ones(600)).p_value_ <= 0.05 for name, one in tests.items()}


def cost():
    cases = [(1000, "linear", 10), (1000, "lightgbm", 10), (20_000, "linear", 10)]
    for n, model, n_looks in cases + [(1_500_000, "linear", n_looks) for n_looks in (10, 20, 40)]:
        rng, inner = np.random.default_rng(0), RandomizationTest(outcome_model=model, random_state=0)
        data = rng.normal(size=(n, 2)), rng.normal(size=n), rng.integers(2, size=n), CompleteDesign()
        one = seconds(partial(inner.fit, *data), 3)
        looks = seconds(partial(SequentialTest(inner, n_looks=n_looks).fit, *data, np.arange(n) * n_looks // n), 1)
        yield {"units": n, "model": model, "looks": n_looks, "one fit": one, "all looks": looks, "ratio": looks / one}


def run():
    table = []
    for world in ("normal", "lognormal", "running totals"):
        table += rows(f"size, {world}", replicate(partial(rejections, world=world), 2000))
    table += rows("power at 0.2", replicate(partial(rejections, world="normal", effect=0.2), 2000))
    for skewed in (False, True):
        table += rows(
            f"{'lognormal' if skewed else 'normal'} effects", replicate(partial(coverage, skewed=skewed), 1000)
        )
    table += rows("running totals with an effect", replicate(coverage_of_totals, 1000))
    table += rows("running totals in a small arm", replicate(coverage_of_a_small_arm, 1000))
    for effect in (0, 0.125, 0.25):
        table += rows(f"open-ended, effect {effect}", replicate(partial(open_ended, effect=effect), 1000))
    return table + rows("a survival trial", replicate(by_events, 500))


if __name__ == "__main__":
    import study_sequential  # Workers can load a cached function only from a module that they can import.

    warnings.simplefilter("ignore")
    show(study_sequential.run())
    show(cost())
