"""Random experiments for the coverage study. A seed fixes a design and every potential outcome: a world.

Each family is a function of a random generator. It returns the default test, and a function that draws one assignment.
"""

from typing import NamedTuple

import numpy as np
from _textbook import quantile_regression, regression
from scipy import stats

import sktest_rand as sr
from sktest_rand.designs import BernoulliDesign, CompleteDesign, StaggeredDesign, SwitchbackDesign


class Trial(NamedTuple):
    """The arguments of `fit`, the effect that the test is about, and a textbook's 95% interval for it."""

    arguments: tuple
    truth: float
    textbook: tuple


class Layout(NamedTuple):
    """The design, with each row's cluster and block."""

    design: object
    clusters: np.ndarray
    blocks: np.ndarray


def between(rng, low, high):
    """A whole number whose logarithm is uniform."""
    return int(np.exp(rng.uniform(np.log(low), np.log(high))))


def two_arm_layout(rng, clustered=True):
    """From 24 to 1,000 randomized units, of which the smaller arm has a tenth to a half, and at least six."""
    kind = rng.choice(["complete", "coins", "few blocks", "small blocks", "pairs"])
    n_units = between(rng, 24, 1000)
    share = max(rng.choice([0.1, 0.25, 0.5, 0.5]), 6 / n_units)
    width = {"few blocks": n_units // 3, "small blocks": 4, "pairs": 2}.get(kind, n_units)
    n_units -= n_units % width
    sizes = np.ones(n_units, int)
    if clustered and n_units < 200 and rng.random() < 0.6:
        sizes = 1 + rng.negative_binomial(spread := rng.choice([1, 5]), spread / (spread + 8), n_units)
    clusters = np.repeat(np.arange(n_units), sizes)
    if kind == "coins":
        return Layout(BernoulliDesign(min(share + 4 / n_units, 0.5), clusters=clusters), clusters, 0 * clusters)
    n_treated = max(round(share * width), 1)
    n_treated = width - n_treated if rng.random() < 0.3 else n_treated
    design = CompleteDesign(blocks=clusters // width, clusters=clusters, n_treated=n_treated)
    return Layout(design, clusters, clusters // width)


def outcome_scale(rng, continuous=False):
    """A rising function that turns a latent score, of variance about 1, into an outcome."""
    scales = [
        lambda z: 10 + z,
        lambda z: np.exp(0.8 * z),
        lambda z: 1.0 * (z > 0.3),
        lambda z: 1.0 * (z > 1.5),
        lambda z: stats.poisson.ppf(stats.norm.cdf(np.clip(z, -5, 5)), 2),
        lambda z: np.exp(0.8 * z) * (z > 0.8),  # Revenue, which is mostly 0.
    ]
    return scales[rng.integers(2 if continuous else len(scales))]


def population(rng, clusters, blocks):
    """Return covariates or None, each row's latent score without treatment, and what treatment adds to that."""
    n_rows, sizes = len(clusters), np.bincount(clusters)[clusters]
    X = np.column_stack([rng.normal(size=n_rows), rng.exponential(size=n_rows) - 1, rng.integers(2, size=n_rows) - 0.5])
    shared = [rng.normal(size=codes.max() + 1)[codes] * (codes.max() > 0) for codes in (clusters, blocks)]
    parts = np.column_stack([X, *shared, rng.normal(size=n_rows)])
    latent = parts @ np.sqrt(rng.dirichlet([1, 1, 1, 1, 1, 3]))
    patterns = [np.zeros(n_rows), X[:, 0], rng.normal(0, 1.5, n_rows)[clusters], sizes / sizes.mean() - 1, latent]
    gains = rng.choice([-0.3, 0.2, 0.5]) * (1 + patterns[rng.integers(len(patterns))])
    return X if rng.random() < 0.6 else None, latent, gains


def some_weights(rng, shape):
    return rng.gamma(2, size=shape) if rng.random() < 0.25 else None


def two_arms(rng, relative=False):
    design, clusters, blocks = two_arm_layout(rng)
    (X, latent, gains), scale = population(rng, clusters, blocks), outcome_scale(rng)
    Y0, Y1, weights = scale(latent), scale(latent + gains), some_weights(rng, len(latent))
    truth = np.average(Y1 - Y0, weights=weights) / (np.average(Y0, weights=weights) if relative else 1)

    def draw(rng):
        A = design.sample(1, rng)[0]
        Y = np.where(A == 1, Y1, Y0)
        textbook = regression(Y, A, clusters, blocks, X, weights, dose=Y * (A - 1) if relative else A)
        return Trial((X, Y, A, design, weights), truth, textbook)

    return sr.RandomizationTest(scale="relative" if relative else "absolute"), draw


def lifts(rng):
    return two_arms(rng, relative=True)


def compliers(rng):
    design, clusters, blocks = two_arm_layout(rng)
    (X, latent, gains), scale = population(rng, clusters, blocks), outcome_scale(rng)
    keenness = stats.norm.cdf(0.6 * latent + 0.8 * rng.normal(size=len(latent)))
    always, complies = keenness > 0.9, (keenness <= 0.9) & (keenness > rng.uniform(0.1, 0.5))
    Y0, Y1 = scale(latent), scale(latent + gains)

    def draw(rng):
        A = design.sample(1, rng)[0]
        received = np.where(complies, A, always)
        Y = np.where(received == 1, Y1, Y0)
        textbook = regression(Y, A, clusters, blocks, X, dose=received)
        return Trial((X, Y, A, design, received), (Y1 - Y0)[complies].mean(), textbook)

    return sr.ComplierTest(), draw


def quantiles(rng):
    design, clusters, blocks = two_arm_layout(rng, clustered=False)
    (X, latent, gains), scale = population(rng, clusters, blocks), outcome_scale(rng, continuous=True)
    Y0, Y1, q = scale(latent), scale(latent + gains), rng.choice([0.25, 0.5, 0.5, 0.8])

    def draw(rng):
        A = design.sample(1, rng)[0]
        Y = np.where(A == 1, Y1, Y0)
        return Trial((X, Y, A, design), np.quantile(Y1, q) - np.quantile(Y0, q), quantile_regression(Y, A, q))

    return sr.QuantileTest(q), draw


def several_arms(rng):
    """The mean of two treatments against the control."""
    sizes, n_blocks = rng.integers(1, 4, 3), between(rng, 8, 150)
    rows = np.arange(n_blocks * sizes.sum())
    blocks = rows // sizes.sum() * (blocked := rng.random() < 0.5)
    design = CompleteDesign(blocks=blocks, arm_sizes=dict(enumerate((sizes * (1 if blocked else n_blocks)).tolist())))
    (X, latent, gains), scale = population(rng, rows, blocks), outcome_scale(rng)
    outcomes, contrast = scale(latent + np.outer([0, 1, 2], gains)), np.array([-1, 0.5, 0.5])

    def draw(rng):
        A = design.sample(1, rng)[0]
        Y = outcomes[A, rows]
        textbook = regression(Y, 1 * (A > 0), rows, blocks, X, (np.abs(contrast) / sizes)[A])
        return Trial((X, Y, A, design), contrast @ outcomes.mean(axis=1), textbook)

    return sr.MultiArmTest(contrasts={"treated": dict(enumerate(contrast.tolist()))}), draw


def wandering(rng, shape):
    """Autoregressive noise of variance 1 along the last axis."""
    noise, memory = rng.normal(size=shape), rng.uniform(0, 0.8)
    for period in range(1, shape[-1]):
        noise[..., period] = memory * noise[..., period - 1] + np.sqrt(1 - memory**2) * noise[..., period]
    return noise


def rollouts(rng, lag=None):
    """From 12 to 300 sites in three to six cohorts, the last of which is never treated and may be much the largest."""
    n_periods = int(rng.integers(4, 8))
    starts, size = np.arange(2, n_periods + 2)[: rng.integers(3, 7)], between(rng, 4, 35)
    starts[-1] = n_periods + 1
    cohorts = dict.fromkeys(starts.tolist(), size) | {n_periods + 1: size * int(rng.choice([1, 1, 4]))}
    design, sites = StaggeredDesign(cohort_sizes=cohorts), np.arange(sum(cohorts.values()))
    (X, level, gains), scale = population(rng, sites, 0 * sites), outcome_scale(rng)
    periods, weights = np.arange(n_periods), some_weights(rng, (len(sites), 1))
    latent = 0.7 * (level[:, None] + wandering(rng, (len(sites), n_periods))) + rng.normal(0, 0.2, n_periods)
    by_lag = [np.ones(n_periods), (1 + periods) / 3, 0.6**periods][rng.integers(3)]
    weights, untreated = None if weights is None else weights * np.ones(n_periods), scale(latent)

    def draw(rng):
        A = design.sample(1, rng)[0]
        lags = periods + 1 - A[:, None]
        Y = scale(latent + gains[:, None] * by_lag[np.maximum(lags, 0)] * (lags >= 0))
        counted = lags >= 0 if lag is None else lags == lag
        truth = np.average((Y - untreated)[counted], weights=None if weights is None else weights[counted])
        used = counted | (lags < 0)  # Two-way fixed effects, on these cells and the untreated ones.
        site, period = np.nonzero(used)
        dummies, given = period[:, None] == periods[1:], None if weights is None else weights[used]
        return Trial((X, Y, A, design, weights), truth, regression(Y[used], counted[used], site, site, dummies, given))

    return sr.RolloutTest() if lag is None else sr.LagEffectTest(lag=lag), draw


def lags(rng):
    return rollouts(rng, lag=int(rng.integers(2)))


def switchbacks(rng):
    """From 40 to 400 blocks, with a daily cycle and an effect that takes up to two periods to build up."""
    carryover, n_blocks = int(rng.integers(3)), between(rng, 40, 400)
    length = carryover + int(rng.integers(1, 5))
    time = np.arange(n_blocks * length)
    design, blocks = SwitchbackDesign.regular(len(time), length, rng.choice([0.25, 0.5, 0.5])), time // length
    (X, level, gains), scale = population(rng, blocks, 0 * blocks), outcome_scale(rng)
    latent = 0.65 * (level + wandering(rng, time.shape)) + 0.5 * np.sin(2 * np.pi * time / 24)
    focal, weights = time % length >= carryover, some_weights(rng, len(time))
    given = None if weights is None else weights[focal]
    truth = np.average((scale(latent + gains) - scale(latent))[focal], weights=given)

    def draw(rng):
        A = design.sample(1, rng)[0]
        Y = scale(latent + gains * np.convolve(A, np.ones(carryover + 1))[: len(A)] / (carryover + 1))
        textbook = regression(Y[focal], A[focal], blocks[focal], 0 * blocks[focal], X if X is None else X[focal], given)
        return Trial((X, Y, A, design, weights), truth, textbook)

    return sr.SwitchbackTest(carryover=carryover), draw


def attrition(rng):
    """Treatment makes up to 5% more report, and those are the best off. The textbook compares complete cases."""
    design, clusters, blocks = two_arm_layout(rng)
    (X, latent, gains), scale = population(rng, clusters, blocks), outcome_scale(rng)
    induced = latent > np.quantile(latent, rng.uniform(0.95, 1))
    always, Y0, Y1 = ~induced & (rng.random(len(latent)) < 0.9), scale(latent), scale(latent + gains)

    def draw(rng):
        A = design.sample(1, rng)[0]
        seen = always | (induced & (A == 1))
        Y = np.where(seen, np.where(A == 1, Y1, Y0), np.nan)
        textbook = regression(Y[seen], A[seen], clusters[seen], blocks[seen], X if X is None else X[seen])
        return Trial((X, Y, A, design), (Y1 - Y0)[always].mean(), textbook)

    return sr.AlwaysReporterTest(method="rank"), draw


FAMILIES = [two_arms, lifts, compliers, quantiles, several_arms, rollouts, lags, switchbacks, attrition]
