"""Size, coverage and cost of SurvivalTest, WinTest, the designs for arriving patients and crossovers.

Sizes are from 2,000 replications with 1,999 draws, and each coverage from 1,000 experiments. The textbook intervals are
the Cox model's for a hazard ratio, Wald's for restricted means and net benefits, Welch's without adjustment for the
designs, and the t-test of the changes for a crossover. Run alone, this script measures speed.
"""

import random
import warnings
from functools import partial

import numpy as np
import pandas as pd
from _common import replicate, rows, seconds, show
from lifelines import CoxPHFitter
from lifelines.statistics import logrank_test
from scipy import stats
from statsmodels.duration.hazard_regression import PHReg

from sktest_rand import RandomizationTest, RolloutTest, SurvivalTest, WinTest
from sktest_rand.clinical._hazards import CoxModel
from sktest_rand.designs import (
    BiasedCoinDesign,
    CompleteDesign,
    CrossoverDesign,
    MinimizationDesign,
    PermutedBlockDesign,
)

DRAWS = 1999


def censored(life, dropout):
    return np.column_stack([np.minimum(life, dropout), life < dropout])


def beside(name, confint, textbook, truth):
    return {
        f"{name}, covers": confint is not None and confint[0] <= truth <= confint[1],
        f"{name}, textbook covers": textbook[0] <= truth <= textbook[1],
        f"{name}, length over textbook": np.nan if confint is None else np.ptp(confint) / np.ptp(textbook),
    }


def unequal_dropout(seed):
    """The hazards are equal, and the larger arm drops out ten times as fast."""
    rng, A = np.random.default_rng([seed, 1]), 1 * (np.arange(200) < 50)
    Y = censored(rng.exponential(size=200), rng.exponential(np.where(A, 5, 0.5)))
    found = {
        statistic: SurvivalTest(statistic=statistic, n_resamples=DRAWS, confidence_level=None, random_state=seed)
        .fit(None, Y, A, CompleteDesign())
        .p_value_
        for statistic in ("studentized", "difference")
    }
    found["chi-square log-rank"] = logrank_test(Y[A == 1, 0], Y[A == 0, 0], Y[A == 1, 1], Y[A == 0, 1]).p_value
    return {name: p_value <= 0.05 for name, p_value in found.items()}


def crossing_curves(seed):
    """Weibull lives whose shapes differ by arm, in a trial of random size and shares. The truth is that of 100,000."""
    rng = np.random.default_rng([seed, 2])
    n, share, shapes, scale = (
        rng.integers(60, 400),
        rng.uniform(0.3, 0.7),
        rng.uniform([0.6, 1.2], [1, 2.5]),
        rng.uniform(0.7, 1.4),
    )
    A = 1 * (rng.random(100_000) < share)
    life = np.where(A, scale, 1) * rng.weibull(shapes[A])
    Y = censored(life, rng.uniform(0.3, 3, len(A)))
    log_ratio = CoxModel(*Y.T, A == 1, np.ones(len(A)), 0 * A).log_ratio
    gain = np.minimum(life[A == 1], 0.8).mean() - np.minimum(life[A == 0], 0.8).mean()
    data, options = (None, Y[:n], A[:n], CompleteDesign()), {"n_resamples": DRAWS, "random_state": seed}
    cox = CoxPHFitter().fit(pd.DataFrame({"time": Y[:n, 0], "event": Y[:n, 1], "A": A[:n]}), "time", "event")
    mean = SurvivalTest("restricted_mean", 0.8, **options).fit(*data)
    wald = mean.effect_ + 1.96 * mean.standard_error_ * np.array([-1, 1])
    ratio = SurvivalTest(**options).fit(*data).confint_
    return beside("hazard ratio", ratio, cox.confidence_intervals_.to_numpy()[0], log_ratio) | beside(
        "restricted mean", mean.confint_, wald, gain
    )


def small_blocks(seed):
    """Proportional hazards in 50 to 150 blocks of four or six. The textbook interval is the stratified Cox model's."""
    rng = np.random.default_rng([seed, 7])
    blocks, log_ratio = np.repeat(np.arange(rng.integers(50, 151)), rng.choice([4, 6])), rng.uniform(-1, 0)
    A = CompleteDesign(blocks=blocks).sample(1, rng)[0]
    life = rng.exponential(np.exp(rng.normal(0, 0.5, blocks[-1] + 1)[blocks] - log_ratio * A))
    Y = censored(life, rng.uniform(1, 10, len(A)))
    test = SurvivalTest(n_resamples=DRAWS, random_state=seed).fit(None, Y, A, CompleteDesign(blocks=blocks))
    cox = PHReg(Y[:, 0], A[:, None], Y[:, 1], strata=blocks).fit()
    return beside("hazard ratio", test.confint_, cox.conf_int()[0], log_ratio)


def ratings(seed, shifted):
    """Five-point ratings whose spreads differ by arm. The textbook interval is Wald's, from placements."""
    rng, cuts = np.random.default_rng([seed, 3]), np.array([-np.inf, -1.2, -0.4, 0.4, 1.2, np.inf])
    n, centre, spread = rng.integers(40, 300), rng.uniform(0, 1) * shifted, rng.uniform(0.4, 2.5)
    A = 1 * (np.arange(n) < n * rng.uniform(0.25, 0.75))
    Y = np.digitize(rng.normal(centre * A, np.where(A, spread, 1)), cuts)
    pairs = np.outer(np.diff(stats.norm.cdf(cuts, centre, spread)), np.diff(stats.norm.cdf(cuts)))
    win, loss = np.tril(pairs, -1).sum(), np.triu(pairs, 1).sum()
    test = WinTest(n_resamples=DRAWS, random_state=seed).fit(None, Y, A, CompleteDesign())
    if not shifted:
        return {"ours": test.p_value_ <= 0.05, "Mann-Whitney": stats.mannwhitneyu(Y[A == 1], Y[A == 0]).pvalue <= 0.05}
    wald, ratio = test.effect_ + 1.96 * test.standard_error_ * np.array([-1, 1]), test.win_ratio_confint_ or (0, 0)
    return beside("net benefit", test.confint_, wald, win - loss) | {
        "win ratio, covers": ratio[0] <= win / loss <= ratio[1]
    }


def large_benefit(seed):
    """Twenty patients in each arm, whose normal outcomes differ by two standard deviations."""
    A = np.arange(40) % 2
    test = WinTest(n_resamples=DRAWS, random_state=seed).fit(
        None, np.random.default_rng([seed, 6]).normal(2 * A), A, CompleteDesign()
    )
    wald = test.effect_ + 1.96 * (test.standard_error_ or 0) * np.array([-1, 1])
    return beside("net benefit", test.confint_, wald, 2 * stats.norm.cdf(np.sqrt(2)) - 1)


def designs_for(factors):
    return {
        "blocks": PermutedBlockDesign([4, 6], factors[:, 0]),
        "coin": BiasedCoinDesign(n_units=len(factors)),
        "minimization": MinimizationDesign(factors),
    }


def arriving_patients(seed):
    """Outcomes drift over time, effects vary with the factors, and a tenth drop out. The factors are covariates."""
    rng = np.random.default_rng([seed, 4])
    factors, found = rng.integers(2, size=(n := rng.integers(40, 300), 3)), {}
    baseline = factors @ rng.normal(size=3) + np.linspace(0, rng.normal(), n) + rng.lognormal(0, 0.7, n)
    effects, seen = factors @ rng.normal(size=3) + rng.uniform() * rng.normal(size=n), rng.random(n) > 0.1
    for name, design in designs_for(factors).items():
        A = design.sample(1, rng)[0]
        Y = np.where(seen, baseline + effects * A, np.nan)
        test = RandomizationTest(missing="omit", n_resamples=DRAWS, random_state=seed).fit(factors, Y, A, design)
        welch = stats.ttest_ind(Y[seen & (A == 1)], Y[seen & (A == 0)], equal_var=False).confidence_interval()
        found |= beside(name, test.confint_, welch, effects[seen].mean())
    return found


def crossovers(seed):
    """Sequences of unequal sizes and phases of unequal lengths, with large levels and effects that vary by unit."""
    rng = np.random.default_rng([seed, 5])
    n, n_periods = rng.integers(12, 60), rng.integers(2, 5)
    A, effects = rng.permutation(n) < n * rng.uniform(0.3, 0.7), rng.normal(1, rng.uniform(), n)
    treated = (np.arange(n_periods) < 1) == A[:, None]
    Y = rng.normal(0, 5, (n, 1)) + rng.normal(size=(n, n_periods)) + effects[:, None] * treated
    test, changes = RolloutTest(n_resamples=DRAWS, random_state=seed), (Y[:, 0] - Y[:, 1:].mean(axis=1)) / 2
    textbook = stats.ttest_ind(changes[A], changes[~A]).confidence_interval()
    return beside("crossover", test.fit(None, Y, 1 * A, CrossoverDesign(1)).confint_, textbook, effects.mean())


def python_blocks(factors):
    waiting, arms = {}, []
    for stratum, *_ in factors:
        if not waiting.get(stratum):
            waiting[stratum] = [0, 1] * random.choice([2, 3])
            random.shuffle(waiting[stratum])
        arms.append(waiting[stratum].pop())
    return arms


def python_coin(factors):
    lead, arms = 0, []
    for _ in factors:
        arms.append(random.random() < (0.5 if lead == 0 else 2 / 3 if lead < 0 else 1 / 3))
        lead += 1 if arms[-1] else -1
    return arms


def python_minimization(factors):
    leads, arms = [{} for _ in factors[0]], []
    for levels in factors:
        own = [lead.get(level, 0) for lead, level in zip(leads, levels, strict=True)]
        gap = sum(abs(one + 1) - abs(one - 1) for one in own)
        arms.append(random.random() < (0.5 if gap == 0 else 0.8 if gap < 0 else 0.2))
        for lead, level, one in zip(leads, levels, own, strict=True):
            lead[level] = one + (1 if arms[-1] else -1)
    return arms


def cost():
    rng = np.random.default_rng(0)
    factors = rng.integers(3, size=(400, 6))
    samplers, listed = (python_blocks, python_coin, python_minimization), factors.tolist()
    for (name, design), sampler in zip(designs_for(factors).items(), samplers, strict=True):
        python = seconds(lambda sampler=sampler: np.array([sampler(listed) for _ in range(9999)]), 1, warm=False)
        yield {"what": f"{name}: Python's time over ours", "ratio": python / seconds(partial(design.sample, 9999))}
    for n in (400, 2000, 20_000, 200_000):
        A, Y = rng.integers(2, size=n), censored(*rng.exponential(size=(2, n)))
        plain = seconds(partial(RandomizationTest().fit, None, Y[:, 0], A, CompleteDesign()))
        ours = seconds(partial(SurvivalTest().fit, None, Y, A, CompleteDesign()))
        yield {"what": f"SurvivalTest over RandomizationTest, {n} units", "ratio": ours / plain}


def run():
    return [
        *rows("size with unequal dropout", replicate(unequal_dropout, 2000)),
        *rows("crossing curves", replicate(crossing_curves, 1000)),
        *rows("small blocks", replicate(small_blocks, 1000)),
        *rows("size with unequal spreads", replicate(partial(ratings, shifted=False), 2000)),
        *rows("ratings", replicate(partial(ratings, shifted=True), 1000)),
        *rows("large benefit", replicate(large_benefit, 1000)),
        *rows("arriving patients", replicate(arriving_patients, 1000)),
        *rows("crossovers", replicate(crossovers, 1000)),
    ]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    show(run())
    show(cost())
