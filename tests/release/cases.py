"""Designs and fits whose released behaviour is on record. Each release's record holds those that it could run."""

import numpy as np
import pandas as pd
from sklearn.base import clone

import sktest_rand as sr
from sktest_rand import datasets, designs, frames

ROWS = np.arange(24)
BIG = np.arange(300)


def first_two_differ(assignment):
    return bool(assignment[0] != assignment[1])


def shuffle(rng):
    return rng.permutation(24) % 2


def shuffle_halves(rng):
    return np.append(rng.permutation(12), rng.permutation(12)) % 2


def shuffle_unevenly(rng):
    return (rng.random(24) < np.linspace(0.3, 0.7, 24)) * 1


FIRST_DESIGNS = {
    "complete": designs.CompleteDesign(n_units=24, n_treated=9),
    "complete, large": designs.CompleteDesign(n_units=300, n_treated=70),
    "pairs": designs.CompleteDesign(blocks=BIG // 2),
    "blocks of ten": designs.CompleteDesign(blocks=BIG // 10, n_treated=3),
    "clusters in blocks": designs.CompleteDesign(blocks=[f"b{i // 12}" for i in ROWS], clusters=pd.Series(ROWS // 2)),
    "sizes by block": designs.CompleteDesign(blocks=(ROWS // 8).tolist(), n_treated={0: 2, 1: 4, 2: 5}),
    "three arms": designs.CompleteDesign(arm_sizes={"treated": 8, "control": 10, "other": 6}),
    "coins": designs.BernoulliDesign(0.3, n_units=300),
    "unequal coins": designs.BernoulliDesign(np.linspace(0.2, 0.8, 12)[ROWS // 2], clusters=ROWS // 2),
    "rerandomized": designs.RerandomizedDesign(designs.CompleteDesign(n_units=24), first_two_differ),
    "conditioned": designs.CompleteDesign().condition(ROWS % 2, ROWS < 6),
    "listed": designs.CustomDesign(assignments=ROWS // np.arange(1, 9)[:, None] % 2, weights=np.arange(1, 9)),
    "sampler": designs.CustomDesign(sampler=shuffle),
    "cohorts": designs.StaggeredDesign(cohort_sizes={1: 6, 2: 6, 3: 6, 9: 6}, period_labels=list("abcd")),
    "cohorts in blocks": designs.StaggeredDesign(blocks=ROWS // 12, clusters=ROWS // 2, cohort_sizes={2: 3, 4: 3}),
    "independent starts": designs.StaggeredDesign(probabilities=[0.2, 0.3, 0.1, 0.1, 0.3], n_units=24),
    "crossover": designs.CrossoverDesign(2, n_units=24, n_treated_first=10),
    "switchback": designs.SwitchbackDesign.optimal(60, 2),
    "markets": designs.SwitchbackDesign.regular(40, 4, 0.4, n_markets=3),
    "switchback in strata": designs.SwitchbackDesign([3] * 16, strata=np.arange(16) // 4),
}
DESIGNS = FIRST_DESIGNS | {
    "transition": designs.StaggeredDesign(
        cohort_sizes={1: 6, 2: 6, 3: 6, 9: 6}, transition=1, unit_labels=[f"site {i}" for i in ROWS]
    ),
    "shared schedule": designs.SwitchbackDesign(
        [4] * 10, n_markets=3, shared=True, market_labels=list("xyz"), period_labels=np.arange(100, 140)
    ),
    "sampler with chances": designs.CustomDesign(sampler=shuffle_unevenly, probabilities=np.linspace(0.3, 0.7, 24)),
    "sampler in blocks": designs.CustomDesign(sampler=shuffle_halves, blocks=ROWS // 12, clusters=ROWS),
    "permuted blocks": designs.PermutedBlockDesign([2, 4], strata=ROWS % 2),
    "biased coin": designs.BiasedCoinDesign(0.7, n_units=24),
    "minimization": designs.MinimizationDesign(pd.DataFrame({"sex": ROWS % 2, "site": ROWS % 3}), weights=[1, 2]),
    "sequences": designs.CrossoverDesign(2, blocks=ROWS // 12, unit_labels=ROWS + 100, period_labels=list("abcd")),
}
#: The arguments of `fit` for a table of counts, whose design cannot be sampled.
COUNTED = frames.from_counts(
    pd.DataFrame(
        {"arm": [0, 0, 1, 1] * 2, "y": [0, 1] * 4, "n": [40, 9, 31, 17, 60, 22, 52, 30], "site": ROWS[:8] // 4}
    ),
    treatment="arm",
    outcome="y",
    count="n",
    blocks="site",
)


def experiment(design):
    """Outcomes for one assignment of the design, and the test that suits it with a statistic named."""
    rng, A = np.random.default_rng(0), design.sample(1, 5)[0]
    if isinstance(design, designs.SwitchbackDesign):
        return sr.SwitchbackTest(carryover=1, statistic="mean"), (None, rng.normal(size=A.shape) + 0.3 * A, A, design)
    X = rng.normal(size=(len(A), 2))
    if isinstance(design, designs.StaggeredDesign | designs.CrossoverDesign):
        Y, transition = X[:, :1] + rng.normal(size=(len(A), 4)), getattr(design, "transition", 0)
        if transition:
            return sr.LagEffectTest(lag=1, statistic="difference"), (
                X,
                np.where(A[:, None] == ROWS[1:5], np.nan, Y),
                A,
                design,
            )
        return sr.RolloutTest(statistic="efficient"), (X, Y, A, design)
    arms = {"treated": "treated", "control": "control"} if A.dtype == object else {}
    return sr.RandomizationTest(statistic="studentized", **arms), (X, X[:, 0] + rng.normal(size=len(A)), A, design)


def median_gap(X, Y, A):
    return np.median(Y[A == 1]) - np.median(Y[A == 0])


def named_fits():
    """Yield a name, a test and its data, for every statistic that a user of the first release could name."""
    for name, design in FIRST_DESIGNS.items():
        test, data = experiment(design)
        statistics = {
            sr.RandomizationTest: ["studentized", "difference", "lin", "rank", "ks", median_gap],
            sr.RolloutTest: ["efficient", "difference"],
            sr.SwitchbackTest: ["mean", "robust", "horvitz_thompson", "studentized"],
        }[type(test)]
        for statistic in statistics:
            parameters = test.get_params() | {"statistic": statistic, "null_effect": 0.1}
            yield f"{name}: {getattr(statistic, '__name__', statistic)}", type(test)(**parameters), data
    sizes = np.arange(16) % 5 + 1
    clusters = np.repeat(np.arange(16), sizes)
    for name, blocks in (("unequal clusters", None), ("unequal clusters in blocks", clusters // 4)):
        data = experiment(designs.CompleteDesign(blocks=blocks, clusters=clusters))[1]
        # In blocks, "studentized" and "lin" were biased for the average effect, so they are not held.
        for statistic in ["difference", "rank", "ks"] + ["studentized", "lin"] * (blocks is None):
            yield f"{name}: {statistic}", sr.RandomizationTest(statistic=statistic), data
    rollout = datasets.make_heterogeneous_rollout(80, random_state=0)
    for statistic in ("adaptive", "likelihood_ratio", "aipw"):
        for lag in (None, 1):
            yield f"CATE, lag {lag}: {statistic}", sr.CATEAssistedTest(statistic=statistic, lag=lag), rollout
    # The release's lag test had no `statistic`; what it computed is now named "difference".
    named = {"statistic": "difference"} if "statistic" in sr.LagEffectTest().get_params() else {}
    for settings in ({}, {"combine": "fisher"}, {"combine": "bonferroni"}, {"weights": "variance"}, {"start": 2}):
        yield f"lag 1: {settings}", sr.LagEffectTest(lag=1, **named, **settings), rollout
    series = datasets.make_ar1_switchback(240, 4, effects=[0.2, 0.2], p=0.4, random_state=0)
    for statistic in ("regression", "studentized", "joint"):
        yield f"sessions: {statistic}", sr.SwitchbackAverageTest(carryover=1, statistic=statistic), series
    for statistic in ("mean", "robust", "horvitz_thompson", "studentized"):
        yield f"carryover: {statistic}", sr.CarryoverTest(statistic=statistic), series
    attrition = datasets.make_attrition(30, effect=1, random_state=0)
    for statistic in ("chi2_one_sided", "chi2", "hajek"):
        yield f"attrition: {statistic}", sr.AlwaysReporterTest(statistic=statistic), attrition


def fits_of_no_effect():
    """The same for the tests of no effect that later releases added."""
    for name, design in DESIGNS.items():
        test, data = experiment(design)
        if isinstance(test, sr.RandomizationTest):
            yield f"{name}: no effect", test.set_params(statistic="difference", two_sided="absolute"), data
            yield f"{name}: van_elteren", clone(test).set_params(statistic="van_elteren"), data
        else:
            yield f"{name}: no effect", test if name == "transition" else test.set_params(statistic="average"), data
    X, Y, A, design = experiment(DESIGNS["pairs"])[1]
    yield "pairs: signed_rank", sr.RandomizationTest(statistic="signed_rank"), (X, Y, A, design)
    yield "pairs: lift", sr.RandomizationTest(scale="relative"), (X, Y + 5, A, design)
    yield "pairs: complier", sr.ComplierTest(), (X, Y, A, design, A * (X[:, 1] > 0))
    yield "counts", sr.RandomizationTest(), COUNTED
    yield "pairs: quantile", sr.QuantileTest(), (X, Y, A, design)
    yield "pairs: wins", sr.WinTest(), (X, Y.round(), A, design)
    yield "pairs: survival", sr.SurvivalTest(), (X, np.column_stack([np.exp(Y), BIG % 5 > 0]), A, design)
    yield "pairs: ratio", sr.RandomizationTest(fixed_weights=False), (X, Y, A, design, 1 + BIG % 3)
    for statistic in ("studentized", "kruskal"):
        yield (
            f"three arms: {statistic} omnibus",
            sr.MultiArmTest(statistic=statistic),
            (X, Y, BIG % 3, designs.CompleteDesign()),
        )


def p_value(test, data):
    quick = {"n_resamples": 199, "random_state": 0, "confidence_level": None}
    return test.set_params(**{k: v for k, v in quick.items() if k in test.get_params()}).fit(*data).p_value_


def samples(design):
    """Draws from every kind of seed."""
    seeds = [0, 2**40 + 1, np.random.default_rng(3), np.random.RandomState(4)]
    return ["".join(map(str, row.ravel().tolist())) for seed in seeds for row in design.sample(2, seed)]


def learners():
    """Yield each CATE learner, fitted."""
    X, Y, A, _ = datasets.make_heterogeneous_rollout(80, random_state=0)
    for name in ("DiagonalCATE", "OffDiagonalCATE", "MixtureCATE", "CATEStump"):
        yield getattr(sr.cate, name)(random_state=0).fit(X, Y, datasets.START_PROBABILITIES)
    for name in ("RLearnerCATE", "MomentCATE", "WarmStartCATE"):
        yield getattr(sr.cate, name)(random_state=0).fit(X, Y, datasets.START_PROBABILITIES, A)


def surface(estimator):
    """The fitted attributes, and the columns of `summary()` and of each table among them."""
    found = {name: value for name, value in vars(estimator).items() if name.endswith("_") and name[0] != "_"}
    tables = {name: found[name] for name in ("results_", "comparisons_", "timeline_") if name in found}
    if hasattr(estimator, "summary"):
        tables["summary()"] = estimator.summary()
    return sorted([*found, *(f"{name}[{column!r}]" for name, table in tables.items() for column in table)])
