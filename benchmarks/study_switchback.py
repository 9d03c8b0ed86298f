"""The simulations of Liu and Zhong, "Randomization Tests in Switchback Experiments", at one-sided 5%.

Size and power are for the paper's model (31) with T = 300 and an effect of 1, from 1,000 replications. PIRT is its
pairwise imputation-based randomization test.
"""

import itertools

import numpy as np
from _common import replicate, rows, show
from scipy import stats

from sktest_rand import AnticipationTest, CarryoverTest, SwitchbackAverageTest, SwitchbackTest, planning
from sktest_rand.datasets import make_ar1_switchback, make_switchback

M = 2
SHARED = {"alternative": "greater", "n_resamples": 999}


def baselines(Y, A, design, seed):
    """Tests built on the Horvitz-Thompson estimator over all periods whose last M + 1 treatments agree."""
    block = np.repeat(np.arange(len(design.block_lengths)), design.block_lengths)
    chance, y = 0.5 ** (block[M:] - block[:-M] + 1), Y[M:]
    schedules = np.vstack([A, design.sample(999, seed + 10**6)])
    windows = np.lib.stride_tricks.sliding_window_view(schedules, M + 1, axis=1).sum(axis=2)
    sides = (windows == M + 1) * 1 - (windows == 0)
    terms = sides * y / chance
    estimates = terms.mean(axis=1)
    # The variance bound of Bojinov, Simchi-Levi and Zhao under their optimal design, from sums over M periods.
    sums, settled = y.reshape(-1, M).sum(axis=1), sides[0, ::M] != 0
    variance = 8 * (sums[0] ** 2 + sums[-1] ** 2) + 32 * sums[1:-1] ** 2 @ settled[1:-1]
    shared = sides[1:] * sides[0] != 0  # PIRT compares two schedules on the periods that the null imputes in both.
    return {
        "naive Fisher": np.mean(estimates >= estimates[0]) <= 0.05,
        "asymptotic Horvitz-Thompson": stats.norm.sf(estimates[0] * len(y) / np.sqrt(variance)) <= 0.05,
        "PIRT": np.mean((terms[1:] * shared).sum(axis=1) >= (terms[0] * shared).sum(axis=1)) <= 0.05,
    }


def total(seed, noise, delta):
    experiment = make_switchback(effects=[delta] * 3, noise=noise, random_state=seed)
    test = SwitchbackTest(carryover=M, confidence_level=None, random_state=seed, **SHARED)
    ours = {
        name: test.set_params(statistic=name).fit(*experiment).p_value_ <= 0.05
        for name in ("horvitz_thompson", "average", "mean", "robust")
    }
    return ours | baselines(*experiment[1:], seed)


def carryover(seed, noise, delta):
    experiment = make_switchback(effects=[0, 0, 0, delta, delta, delta], noise=noise, random_state=seed)
    test = CarryoverTest(horizon=M, random_state=seed, **SHARED)
    return {
        name: test.set_params(statistic=name).fit(*experiment).p_value_ <= 0.05
        for name in ("horvitz_thompson", "mean", "robust")
    }


def anticipation(seed, noise, delta):
    experiment = make_switchback(effects=dict.fromkeys((-1, -2, -3), delta), noise=noise, random_state=seed)
    return {
        "PIRT, raw": AnticipationTest(method="pirt", prefix_length=5, alternative="greater")
        .fit(*experiment)
        .raw_p_value_
        <= 0.05,
        "sequential": AnticipationTest(alternative="greater").fit(*experiment).p_value_ <= 0.05,
    }


def coverage_and_weak_nulls(seed):
    experiment = make_switchback(effects=[1, 1, 1], random_state=seed)
    low, high = SwitchbackTest(carryover=M, n_resamples=999, random_state=seed).fit(*experiment).confint_
    _, Y, A, design = make_ar1_switchback(800, 4, p=0.3, mean=1, random_state=seed)
    effects = 3 * np.random.default_rng(seed).normal(size=(200, 4))
    Y = Y + A * (effects - effects.mean(axis=0)).ravel()
    test = SwitchbackAverageTest(confidence_level=None, n_resamples=999, random_state=seed)
    sizes = {
        f"size at 5%, {name}": test.set_params(statistic=name).fit(None, Y, A, design).average_p_value_ <= 0.05
        for name in test._statistics
    }
    return {"coverage at 95%": low <= 3 <= high} | sizes


def formulas():
    noise = {"mean": 0.5, "sd": 1.0, "autocorrelation": 0.5}
    shared = {"noise": planning.Noise(**noise), "alternative": "greater"}
    for length, pooling, p in ((6, 1, 0.5), (3, 2, 0.4)):
        effects, tail, layout = [0.12, 0.08, 0.04], [0.1, 0.3, 0.3, 0.2], {"pooling": pooling, "p": p}

        def simulate(seed, length=length, pooling=pooling, p=p, effects=effects, tail=tail):
            first, second = (
                make_ar1_switchback(2400, length, effects=e, p=p, random_state=seed, **noise) for e in (effects, tail)
            )
            options = {"pooling": pooling, "random_state": seed} | SHARED
            test = SwitchbackTest(carryover=2, confidence_level=None, **options)
            result = {
                name: test.set_params(statistic=name).fit(*first).p_value_ <= 0.05 for name in ("studentized", "mean")
            }
            return result | {
                "carryover": CarryoverTest(statistic="studentized", **options).fit(*second).p_value_ <= 0.05
            }

        predicted = {
            name: planning.switchback_power(sum(effects), 2400, length, carryover=2, statistic=name, **layout, **shared)
            for name in ("studentized", "mean")
        }
        predicted["carryover"] = planning.carryover_power(tail, 2400, length, **layout, **shared)
        yield from rows(
            f"Formula as 'published', blocks of {length}, pooled by {pooling}", replicate(simulate, 1000), predicted
        )


def run():
    for (study, deltas), noise in itertools.product(
        ((total, (0, 1)), (carryover, (0, 1, 3)), (anticipation, (0, 1))), ("gaussian", "cauchy")
    ):
        for delta in deltas:
            published = {"horvitz_thompson": 0.6} if (study, noise, delta) == (carryover, "gaussian", 3) else {}
            yield from rows(
                f"{study.__name__}, {noise}, delta={delta}",
                replicate(lambda seed, f=study, a=(noise, delta): f(seed, *a), 1000),
                published,
            )
    yield from rows("Intervals and weak nulls", replicate(coverage_and_weak_nulls, 1000))
    yield from formulas()


if __name__ == "__main__":
    show(run())
