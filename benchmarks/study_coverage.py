"""Do the default 95% intervals cover the average effect when effects vary, arms are unequal and outcomes are rare?

python benchmarks/study_coverage.py [--quick] [case ...]

Each case returns a test, the arguments of `fit`, and the average effect that the test is about; for groups that the
test discovers, a function of the fitted test gives that. `length` is the median length over 3.92 standard deviations of
the estimate's error, so 1 is as short as a normal interval could be.
"""

import sys
import warnings

import numpy as np
from _common import replicate, show
from sklearn.tree import DecisionTreeRegressor

import sktest_rand as sr
from sktest_rand.datasets import make_stepped_wedge
from sktest_rand.designs import (
    BernoulliDesign,
    CompleteDesign,
    CrossoverDesign,
    CustomDesign,
    StaggeredDesign,
    SwitchbackDesign,
)

CASES = {}
SLOW = (
    "learner",
    "wedge_with_a_learner",
    "lag_with_a_learner",
    "cate_assisted_wedge",
    "attrition_with_a_rare_outcome",
    "never_three_alike",
)  # These get 400 replications, not 1,000.


def case(function):
    CASES[function.__name__] = function
    return function


def two_arms(rng, design, baseline, effects, X=None, test=None):
    A, seen = design.sample(1, rng)[0], ~np.isnan(baseline)
    test = (test or sr.RandomizationTest()).set_params(missing="omit")
    return test, (X, baseline + effects * A, A, design), effects[seen].mean()


def clusters_of(rng, n_clusters, spread):
    """Each row's cluster, and the size of that cluster."""
    sizes = np.ceil(rng.lognormal(2, spread, n_clusters)).astype(int)
    return np.repeat(np.arange(n_clusters), sizes), np.repeat(sizes, sizes)


def events(rng, untreated, treated):
    """A binary baseline, and the effects that take it to another rate."""
    luck = rng.random(np.shape(untreated))
    return (luck < untreated) * 1.0, (luck < treated) * 1.0 - (luck < untreated)


@case
def small_noisy_arm(rng):
    X = rng.normal(size=(400, 2))
    effects = 1 + X[:, 0] + 2 * rng.normal(size=400)
    return two_arms(rng, CompleteDesign(n_units=400, n_treated=40), X[:, 0] + rng.normal(size=400), effects, X)


@case
def unequal_coins(rng):
    x = rng.uniform(0.1, 0.6, 500)
    return two_arms(rng, BernoulliDesign(x), 5 * x + rng.normal(size=500), 6 * x, x)


@case
def very_unequal_clusters(rng):
    cluster, size = clusters_of(rng, 150, 1)
    return two_arms(rng, CompleteDesign(clusters=cluster), rng.normal(size=len(size)), np.log(size))


@case
def unequal_clusters_in_pairs(rng):
    cluster, size = clusters_of(rng, 60, 0.7)
    level = rng.normal(size=30)[cluster // 2]
    design = CompleteDesign(blocks=cluster // 2, clusters=cluster)
    return two_arms(rng, design, 3 * level + rng.normal(size=len(size)), np.log(size), level)


@case
def unequal_clusters_in_fours(rng):
    cluster, size = clusters_of(rng, 120, 0.8)
    design = CompleteDesign(blocks=cluster // 4, clusters=cluster, n_treated=1)
    return two_arms(rng, design, rng.normal(0, 3, 30)[cluster // 4] + rng.normal(size=len(size)), np.log(size))


@case
def blocks_with_gaps(rng):
    block = np.arange(600) // 6
    frail = rng.random(100)[block]
    baseline = np.where(rng.random(600) < 0.6 * frail, np.nan, rng.normal(0, 5, 100)[block] + rng.normal(size=600))
    return two_arms(rng, CompleteDesign(blocks=block, n_treated=2), baseline, 4 * frail)


@case
def learner(rng):
    X = rng.uniform(-2, 2, (400, 2))
    test, baseline = sr.RandomizationTest(outcome_model="lightgbm"), np.sin(2 * X[:, 0]) + rng.normal(0, 0.5, 400)
    return two_arms(rng, CompleteDesign(n_units=400, n_treated=100), baseline, X[:, 1] ** 2, X, test)


def customers(rng, n, n_weeks, spread=1.0):
    """Past weeks' spend, and this week's without treatment."""
    sizes = rng.lognormal(0, spread, n)
    return sizes[:, None] * rng.lognormal(0, 0.3, (n, n_weeks)), sizes * rng.lognormal(0, 0.1, n)


@case
def many_skewed_covariates(rng):
    X, baseline = customers(rng, 500, 20)
    return two_arms(rng, CompleteDesign(n_units=500), baseline, baseline / 2, X)


@case
def holdout_with_a_very_skewed_covariate(rng):
    X, baseline = customers(rng, 2000, 1, 1.5)
    return two_arms(rng, CompleteDesign(n_units=2000, n_treated=1800), baseline, baseline / 2, X)


@case
def rare_binary(rng):
    test, data, _ = two_arms(
        rng, CompleteDesign(n_units=5000, n_treated=250), *events(rng, np.full(5000, 0.002), 0.008)
    )
    return test, data, 0.006


@case
def rare_binary_in_clusters(rng):
    cluster, _ = clusters_of(rng, 200, 0.6)
    risk = rng.gamma(1, 0.01, 200)[cluster]
    return two_arms(rng, CompleteDesign(clusters=cluster, n_treated=40), *events(rng, risk, 2 * risk))


@case
def rare_revenue(rng):
    bought, more = events(rng, np.full(6000, 0.005), 0.01)
    price = rng.lognormal(3, 0.7, 6000)
    return two_arms(rng, CompleteDesign(n_units=6000, n_treated=400), bought * price, more * price)


@case
def cate_assisted_two_arms(rng):
    _, data, truth = small_noisy_arm(rng)
    return sr.CATEAssistedTest(), data, truth


def wedge(rng, design, baseline, effects, lag=None, blocks=None):
    """`effects(lags)` gives each cell's effect. The truth averages the cells that have a control in their block."""
    A = design.sample(1, rng)[0]
    lags = np.arange(1, baseline.shape[1] + 1) - A[:, None]
    blocks, gains = np.zeros(len(A), int) if blocks is None else blocks, effects(lags) * (lags >= 0)
    controlled = np.array([(lags[blocks == block] < 0).any(axis=0) for block in range(blocks.max() + 1)])[blocks]
    counted = controlled & ~np.isnan(baseline) & (lags >= 0 if lag is None else lags == lag)
    test = sr.RolloutTest(missing="omit") if lag is None else sr.LagEffectTest(lag=lag, missing="omit")
    return test, (None, baseline + gains, A, design), gains[counted].mean()


def cohorts(starts, size, **options):
    return StaggeredDesign(cohort_sizes=dict.fromkeys(starts, size), **options)


def trajectories(rng, n_units, n_periods):
    return rng.normal(size=(n_units, 1)) + rng.normal(0, 0.5, (n_units, n_periods)) + np.arange(n_periods)


@case
def delayed_effect(rng):
    by_lag = np.array([0, 0, 0.5, 1, 1, 1, 1, 1])
    trial = make_stepped_wedge(effects=by_lag, random_state=rng)
    lags = np.arange(1, 8) - trial.A[:, None]
    return sr.RolloutTest(), trial, by_lag[lags[lags >= 0]].mean()


@case
def twelve_sites(rng):
    own = rng.normal(1, 0.5, (12, 1))
    return wedge(rng, cohorts(range(2, 6), 3), trajectories(rng, 12, 5), lambda lags: own * (1 + lags) / 2)


@case
def wedge_of_clusters_in_blocks(rng, lag=None):
    cluster, size = clusters_of(rng, 80, 0.7)
    baseline = trajectories(rng, len(size), 5) + rng.normal(0, 2, (20, 1))[cluster // 4]
    baseline[rng.random(baseline.shape) < 0.1] = np.nan
    design = cohorts(range(2, 6), 1, blocks=cluster // 4, clusters=cluster)
    return wedge(rng, design, baseline, lambda lags: np.log(size)[:, None] + lags / 2, lag, cluster // 4)


@case
def wedge_of_very_unequal_clusters(rng, lag=None):
    cluster, size = clusters_of(rng, 100, 1)
    design, effects = cohorts(range(2, 6), 25, clusters=cluster), np.log(size)[:, None]
    test, data, _ = wedge(rng, design, trajectories(rng, len(size), 5), lambda lags: effects + 0 * lags, lag)
    return test, data, effects.mean()


@case
def independent_starts(rng, lag=None):
    design, own = StaggeredDesign(probabilities=[0, 0.1, 0.2, 0.1, 0.1, 0.5], n_units=200), rng.normal(size=(200, 1))
    return wedge(rng, design, trajectories(rng, 200, 5), lambda lags: own + np.arange(5) / 3 - lags / 2, lag)


@case
def rare_events_in_a_wedge(rng, lag=None):
    baseline, gains = events(rng, np.full((300, 5), 0.004), 0.015)
    design = StaggeredDesign(cohort_sizes={2: 25, 3: 25, 4: 25, 6: 225})
    return *wedge(rng, design, baseline, lambda _: gains, lag)[:2], 0.011


@case
def crossover(rng):
    design, gains = CrossoverDesign(1, n_units=60, n_treated_first=20), rng.normal([2, 0], 1, (60, 2))
    A = design.sample(1, rng)[0]
    on = np.column_stack([A, 1 - A])
    return sr.RolloutTest(), (None, trajectories(rng, 60, 2) + gains * on, A, design), gains.mean(axis=0) @ [1, 2] / 3


@case
def cate_assisted_wedge(rng):
    return sr.CATEAssistedTest(), *delayed_effect(rng)[1:]


@case
def wedge_with_a_learner(rng, lag=None):
    x, design = rng.normal(size=(200, 1)), StaggeredDesign(cohort_sizes={2: 20, 3: 50, 4: 30, 5: 100})
    baseline = trajectories(rng, 200, 4) + np.abs(x) * np.arange(4)
    test, data, truth = wedge(rng, design, baseline, lambda lags: (1 + x) * (1 + lags) / 2, lag)
    return test.set_params(outcome_model=DecisionTreeRegressor(max_depth=3)), (x, *data[1:]), truth


@case
def lag_with_a_learner(rng):
    return wedge_with_a_learner(rng, 1)


@case
def lag_with_fading_cohorts(rng):
    design = StaggeredDesign(cohort_sizes={2: 20, 3: 40, 4: 80, 7: 160})
    return wedge(rng, design, trajectories(rng, 300, 6), lambda lags: 2 - (np.arange(6) - lags) / 2, 1)


@case
def lag_with_a_long_skewed_history(rng):
    baseline, design = customers(rng, 300, 18)[0], StaggeredDesign(cohort_sizes={16: 60, 17: 60, 18: 60, 19: 120})
    return wedge(rng, design, baseline, lambda lags: baseline / 2, 0)


@case
def lag_in_twelve_sites(rng):
    own = rng.normal(1, 0.5, (12, 1))
    return wedge(rng, cohorts(range(2, 6), 3), trajectories(rng, 12, 5), lambda lags: own + 0 * lags, 0)


@case
def lag_of_clusters_in_blocks(rng):
    return wedge_of_clusters_in_blocks(rng, 1)


@case
def lag_of_very_unequal_clusters(rng):
    return wedge_of_very_unequal_clusters(rng, 1)


@case
def lag_with_independent_starts(rng):
    return independent_starts(rng, 1)


@case
def lag_with_rare_events(rng):
    return rare_events_in_a_wedge(rng, 0)


def series(rng, design, baseline, effects, test):
    A = design.sample(1, rng)[0]
    return test, (None, baseline + effects * A, A, design)


@case
def rarely_on(rng):
    effects = np.repeat(rng.normal(1, 1.5, 150), 4)
    design, test = SwitchbackDesign.regular(600, 4, 0.15), sr.SwitchbackTest(carryover=1)
    return *series(rng, design, rng.normal(size=600), effects, test), effects.mean()


@case
def pooled_sections(rng):
    """Long blocks are always constant. The short ones, where the effect is larger, are pooled in threes."""
    design, effects = SwitchbackDesign([3, 1, 1, 1] * 200), np.tile([0, 0, 0, 2, 2, 2], 200)
    return *series(rng, design, rng.normal(size=1200), effects, sr.SwitchbackTest(carryover=2)), 1.0


@case
def short_runs_in_many_markets(rng):
    design, effects = SwitchbackDesign([6, 2, 2, 2], 0.3, n_markets=40), rng.normal([2] * 6 + [0] * 6, 1, (40, 12))
    baseline = rng.normal(0, 5, (40, 1)) + rng.normal(size=(40, 12))
    return *series(rng, design, baseline, effects, sr.SwitchbackTest()), effects.mean()


@case
def rare_events_in_a_switchback(rng):
    baseline, gains = events(rng, np.full(2000, 0.003), 0.012)
    return *series(rng, SwitchbackDesign.regular(2000, 5, 0.1), baseline, gains, sr.SwitchbackTest()), 0.009


@case
def sessions(rng):
    return sr.SwitchbackAverageTest(carryover=1), *rarely_on(rng)[1:]


@case
def attrition_with_a_rare_outcome(rng):
    design, kind = CompleteDesign(n_units=400, n_treated=80), rng.random(400)
    A, (baseline, gains) = design.sample(1, rng)[0], events(rng, np.full(400, 0.01), 0.03)
    Y = np.where(kind < 0.9 + 0.03 * A, baseline + gains * A, np.nan)
    return sr.AlwaysReporterTest(), (None, Y, A, design), 0.02


def attrition(rng, design, baseline, effects, X=None, induced=0.03, weights=None):
    """85% report always. Those whom treatment makes report are among the best off, the worst case for a bound."""
    A, kind = design.sample(1, rng)[0], rng.random(len(baseline))
    always = kind < 0.85
    Y = np.where(always, baseline + effects * A, np.where(kind < 0.85 + induced * A, baseline + effects + 3, np.nan))
    truth = np.average(effects[always], weights=None if weights is None else weights[always])
    return sr.AlwaysReporterTest(method="rank"), (X, Y, A, design, weights), truth


@case
def attrition_by_ranks_in_blocks(rng):
    block, x = np.arange(800) // 40, rng.normal(size=800)
    baseline, design = (
        rng.normal(0, 2, 20)[block] + x + rng.normal(size=800),
        CompleteDesign(blocks=block, n_treated=10),
    )
    return attrition(rng, design, baseline, rng.exponential(1, 800), x)


@case
def attrition_by_ranks_with_few_responders(rng):
    design, effects = CompleteDesign(n_units=1000, n_treated=300), 3.0 * (rng.random(1000) < 0.1)
    return attrition(rng, design, rng.normal(size=1000), effects, induced=0)


@case
def attrition_by_ranks_in_clusters(rng):
    cluster, size = clusters_of(rng, 100, 0.6)
    design, baseline = CompleteDesign(blocks=cluster // 4, clusters=cluster, n_treated=1), rng.normal(size=len(size))
    return attrition(rng, design, baseline, np.log(size), weights=rng.uniform(1, 5, len(size)))


@case
def attrition_by_ranks_with_a_rare_outcome(rng):
    design, (baseline, gains) = (
        CompleteDesign(blocks=np.arange(2000) // 100, n_treated=20),
        events(rng, np.full(2000, 0.01), 0.03),
    )
    return *attrition(rng, design, baseline, gains, induced=0)[:2], 0.02


@case
def survey_weights(rng):
    block, weights = np.arange(600) // 6, rng.lognormal(0, 0.8, 600)
    baseline, effects = rng.normal(0, 2, 100)[block] + rng.normal(size=600), 1 + np.log(weights)
    test, data, _ = two_arms(rng, CompleteDesign(blocks=block, n_treated=2), baseline, effects)
    return test, (*data, weights), np.average(effects, weights=weights)


@case
def rare_clicks_per_view(rng):
    views, design = rng.poisson(rng.gamma(1, 5, 2000)), CompleteDesign(n_units=2000, n_treated=200)
    A, rate = design.sample(1, rng)[0], rng.gamma(2, 0.001, 2000)
    Y = rng.binomial(views, rate * (1 + 2 * A)) / np.where(views > 0, views, np.nan)
    return sr.RandomizationTest(), (None, Y, A, design, views), np.average(2 * rate, weights=views)


@case
def discovered_group(rng):
    X, design = rng.normal(size=(1200, 3)), CompleteDesign(n_units=1200, n_treated=300)
    A, effects = design.sample(1, rng)[0], 0.3 * X[:, 0] + rng.normal(size=1200)

    def truth(test):
        return effects[(test.groups_ == test.results_["group"][0]) & ~test.training_rows_].mean()

    test = sr.SubgroupTest(sr.RandomizationTest(), DecisionTreeRegressor(max_depth=1, min_samples_leaf=150))
    return test, (X, X[:, 1] + rng.normal(size=1200) + effects * A, A, design), truth


def sites(rng, n_sites, transition, lag=None):
    """Sites of very different sizes, whose effects grow with the size and with the lag."""
    design, size = cohorts(range(2, 7), n_sites // 5, transition=transition), rng.lognormal(3, 0.6, (n_sites, 1))
    A, people = design.sample(1, rng)[0], rng.poisson(size, (n_sites, 6)) + 1
    lags = np.arange(1, 7) - A[:, None]
    gains = (np.log(size) / 2 + lags / 4) * (lags >= 0)
    counted = (lags < 0).any(axis=0) & (lags >= transition if lag is None else lags == lag)
    test = sr.RolloutTest() if lag is None else sr.LagEffectTest(lag=lag)
    truth = np.average(gains[counted], weights=people[counted])
    return test, (None, trajectories(rng, n_sites, 6) + gains, A, design, people), truth


@case
def weighted_wedge(rng):
    return sites(rng, 60, 0)


@case
def wedge_with_a_transition(rng):
    return sites(rng, 60, 1)


@case
def twenty_sites_with_a_transition(rng):
    return sites(rng, 20, 1)


@case
def lag_after_a_transition(rng):
    return sites(rng, 60, 1, lag=1)


@case
def busy_and_quiet_hours(rng):
    busy = np.arange(720) % 24 < 8
    orders, effects = rng.poisson(np.where(busy, 18, 2)), np.where(busy, 1, -2)
    noise = rng.normal(0, 0.5, 720) + rng.normal(0, 3, 720) / np.sqrt(np.maximum(orders, 1))
    test, data = series(rng, SwitchbackDesign.regular(720, 2, 0.3), noise, effects, sr.SwitchbackTest())
    return test, (*data, orders), np.average(effects, weights=orders)


@case
def markets_on_one_schedule(rng):
    design, effects = (
        SwitchbackDesign.regular(400, 4, 0.3, n_markets=3, shared=True),
        rng.normal([[0], [1], [2]], 1, (3, 400)),
    )
    baseline = rng.normal(0, 5, (3, 1)) + rng.normal(size=400) + rng.normal(size=(3, 400))
    return *series(rng, design, baseline, effects, sr.SwitchbackTest()), effects.mean()


@case
def never_three_alike(rng):
    def sampler(rng):
        runs = np.repeat(np.arange(100) + rng.integers(2), rng.integers(1, 3, 100))
        return np.repeat(runs[:100] % 2, 3)

    effects, design = rng.normal(1, 1, 300), CustomDesign(sampler=sampler, probabilities=0.5)
    return *series(rng, design, rng.normal(size=300), effects, sr.SwitchbackTest()), effects.mean()


def lifted(test, data, effect, untreated):
    """The same case on the relative scale, given the mean untreated outcome."""
    return test.set_params(scale="relative"), data, effect / untreated


@case
def lift_in_a_small_arm(rng):
    X = rng.normal(size=(1000, 2))
    baseline, effects = np.exp(X[:, 0] / 2 + rng.normal(0, 0.5, 1000)), rng.exponential(0.5, 1000)
    return lifted(*two_arms(rng, CompleteDesign(n_units=1000, n_treated=850), baseline, effects, X), baseline.mean())


@case
def lift_of_a_rare_rate(rng):
    design = CompleteDesign(n_units=8000, n_treated=1000)
    return lifted(*two_arms(rng, design, *events(rng, np.full(8000, 0.003), 0.009))[:2], 0.006, 0.003)


@case
def lift_in_unequal_clusters(rng):
    cluster, size = clusters_of(rng, 120, 0.8)
    design = CompleteDesign(blocks=cluster // 4, clusters=cluster, n_treated=1)
    baseline = rng.gamma(4, 1, 30)[cluster // 4] + rng.exponential(1, len(size))
    return lifted(*two_arms(rng, design, baseline, np.log(size)), baseline.mean())


@case
def lift_in_a_wedge(rng, lag=None):
    design, own = StaggeredDesign(cohort_sizes={2: 20, 3: 40, 4: 60, 6: 80}), rng.exponential(1, (200, 1))
    baseline = 5 + trajectories(rng, 200, 5)
    test, data, effect = wedge(rng, design, baseline, lambda lags: own * (1 + lags), lag)
    lags = np.arange(1, 6) - data[2][:, None]
    return lifted(test, data, effect, baseline[lags >= 0 if lag is None else lags == lag].mean())


@case
def lift_at_a_lag(rng):
    return lift_in_a_wedge(rng, 1)


@case
def lift_in_a_switchback(rng):
    baseline, effects = rng.gamma(3, 1, 600), np.repeat(rng.normal(1, 1, 150), 4)
    test, data = series(rng, SwitchbackDesign.regular(600, 4, 0.3), baseline, effects, sr.SwitchbackTest(carryover=1))
    return lifted(test, data, effects.mean(), baseline.mean())


def compliers(rng, design, baseline, effects, share, head_start=2):
    """A tenth take the treatment anyway, and have a `head_start`."""
    A, kind = design.sample(1, rng)[0], rng.random(len(baseline))
    received = np.where(kind < share, A, kind > 0.9)
    Y = baseline + (kind > 0.9) * head_start + effects * received
    return sr.ComplierTest(), (None, Y, A, design, received), effects[kind < share].mean()


@case
def compliers_in_a_small_arm(rng):
    design = CompleteDesign(n_units=600, n_treated=120)
    return compliers(rng, design, rng.normal(size=600), rng.normal(1, 2, 600), 0.5)


@case
def a_weak_instrument(rng):
    design = CompleteDesign(n_units=600, n_treated=200)
    return compliers(rng, design, rng.normal(size=600), rng.normal(1, 2, 600), 0.04)


@case
def compliers_with_a_rare_outcome(rng):
    design = CompleteDesign(n_units=5000, n_treated=500)
    return *compliers(rng, design, *events(rng, np.full(5000, 0.004), 0.02), 0.5, head_start=0)[:2], 0.016


@case
def compliers_in_clusters(rng):
    cluster, size = clusters_of(rng, 120, 0.8)
    design = CompleteDesign(blocks=cluster // 4, clusters=cluster, n_treated=1)
    return compliers(rng, design, rng.normal(size=len(size)), np.log(size), 0.6)


def quantiles(rng, design, untreated, treated, q, X=None):
    _, data, _ = two_arms(rng, design, untreated, treated - untreated, X)
    return sr.QuantileTest(q), data, np.quantile(treated, q) - np.quantile(untreated, q)


@case
def median_of_a_small_wide_arm(rng):
    design = CompleteDesign(n_units=400, n_treated=60)
    return quantiles(rng, design, rng.normal(size=400), rng.exponential(4, 400), 0.5)


@case
def a_longer_tail(rng):
    x, noise = rng.normal(size=(2, 1000))
    design = CompleteDesign(n_units=1000, n_treated=250)
    return quantiles(rng, design, np.exp((x + noise) / 4), np.exp((x + 2 * noise) / 3), 0.9, x)


@case
def median_in_clusters(rng):
    cluster, size = clusters_of(rng, 120, 0.6)
    design, level = CompleteDesign(blocks=cluster // 4, clusters=cluster, n_treated=1), rng.normal(size=120)[cluster]
    return quantiles(rng, design, level + rng.normal(size=len(size)), 2 * level + rng.exponential(2, len(size)), 0.5)


def arms(rng, design, outcomes, contrasts=None):
    """`outcomes` holds each row's outcome in each arm."""
    A, means = design.sample(1, rng)[0], outcomes.mean(axis=0)
    truth = (
        [means[list(given)] @ list(given.values()) for given in contrasts.values()]
        if contrasts
        else means[1:] - means[0]
    )
    return sr.MultiArmTest(contrasts=contrasts), (None, outcomes[np.arange(len(A)), A], A, design), truth


@case
def three_unequal_arms(rng):
    return arms(rng, CompleteDesign(arm_sizes={0: 200, 1: 60, 2: 20}), rng.normal([0, 1, 2], [1, 2, 4], (280, 3)))


@case
def three_arms_with_rare_events(rng):
    rates = np.array([0.003, 0.006, 0.012])
    design = CompleteDesign(arm_sizes={0: 4000, 1: 1000, 2: 500})
    return *arms(rng, design, 1.0 * (rng.random((5500, 1)) < rates))[:2], rates[1:] - rates[0]


@case
def contrasts_in_blocks_of_clusters(rng):
    cluster, size = clusters_of(rng, 150, 0.6)
    design = CompleteDesign(blocks=cluster // 5, clusters=cluster, arm_sizes={0: 3, 1: 1, 2: 1})
    outcomes = (
        rng.normal(0, 2, (30, 1))[cluster // 5] + rng.normal(size=(len(size), 3)) + np.outer(np.log(size), [0, 1, 3])
    )
    return arms(rng, design, outcomes, {"pooled": {0: -1, 1: 0.5, 2: 0.5}, "curve": {0: 1, 1: -2, 2: 1}})


@case
def factorial(rng):
    outcomes = rng.normal([0, 1, 0, 3], [1, 1, 2, 4], (300, 4))
    test, (_, Y, A, _), _ = arms(rng, CompleteDesign(arm_sizes={0: 150, 1: 60, 2: 60, 3: 30}), outcomes)
    signs = np.array([[-0.5, -0.5, 0.5, 0.5], [-0.5, 0.5, -0.5, 0.5], [1, -1, -1, 1]])
    return test, (None, Y, np.column_stack([A // 2, A % 2]), CompleteDesign()), signs @ outcomes.mean(axis=0)


def once(name, seed):
    """A test with a table of results covers if all the rows that have a truth do. Its error is the first row's."""
    test, data, truth = CASES[name](np.random.default_rng(seed))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            getattr(test, "estimator", test).set_params(n_resamples=399, random_state=seed)
            test.fit(*data)
        except ValueError:  # A refusal covers nothing.
            return {"covers": False, "warns": True}
    truth = np.atleast_1d(truth(test) if callable(truth) else truth)
    effect, low, high = getattr(test, "results_", test.summary())[["effect", "low", "high"]][: len(truth)].to_numpy().T
    covers = ((low <= truth) & (truth <= high)).all()
    return {"covers": covers, "error": (effect - truth)[0], "length": (high - low)[0], "warns": bool(caught)}


def measure(name):
    runs = replicate(lambda seed: once(name, seed), 400 if name in SLOW else 1000)
    errors = runs["error"][np.isfinite(runs["error"])]
    spread = errors.std()
    return {
        "case": name,
        "coverage": runs["covers"].mean(),
        "bias": errors.mean() / spread,
        "length": runs["length"].median() / (3.92 * spread),
        "warns": runs["warns"].mean(),
    }


if __name__ == "__main__":
    show([measure(name) for name in [name for name in CASES if name in sys.argv] or CASES])
