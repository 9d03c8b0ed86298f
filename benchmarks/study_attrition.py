"""Table 2 of Chang and Yu, "Randomization Inference For the Always-Reporter Treatment Effect", and more, at 5%."""

import numpy as np
from _common import replicate, rows, show

from sktest_rand import AlwaysReporterTest
from sktest_rand.datasets import make_attrition
from sktest_rand.designs import CompleteDesign


def rejects(experiment, seed, **parameters):
    test = AlwaysReporterTest(confidence_level=None, n_resamples=1000, random_state=seed, **parameters)
    try:
        return test.fit(*experiment).p_value_ <= 0.05
    except ValueError:  # The pretest removed every table, which the paper counts as a rejection.
        return True


def table_two(seed, effect):
    experiment = make_attrition(effect=effect, random_state=seed)
    return {method: rejects(experiment, seed, method=method) for method in ("bound", "asymptotic", "rank")}


def weak_null(seed):
    """Nearly everyone reports, which is the least conservative case, and effects average exactly zero."""
    X, Y, A, design = make_attrition(200, shares=(0.99, 0, 0.01), random_state=seed)
    effects = 3 * np.random.default_rng(seed).normal(size=200)
    Y = Y + A * (effects - effects[~np.isnan(Y)].mean())
    return {name: rejects((X, Y, A, design), seed, statistic=name) for name in ("chi2_one_sided", "chi2", "hajek")}


def with_a_baseline(seed, effect):
    """400 units, of which 80% always report and 5% only if treated, and a baseline correlated 0.9 with the outcome."""
    _, noise, A, design = make_attrition(400, shares=(0.8, 0.05, 0.15), random_state=seed)
    X = np.random.default_rng([seed, 1]).normal(size=(400, 5))
    Y = 0.9 * X[:, 0] + np.sqrt(1 - 0.9**2) * noise + effect * A
    return {
        "the paper's test": rejects((None, Y, A, design), seed),
        "rank, with the baseline": rejects((X[:, 0], Y, A, design), seed),
        "rank, with four useless covariates too": rejects((X, Y, A, design), seed),
    }


def extreme_reporters(seed):
    """No effect, in ten blocks. Treatment makes 15% report, all with huge outcomes, which is the worst case."""
    rng, design = np.random.default_rng(seed), CompleteDesign(blocks=np.arange(400) // 40)
    A, induced = design.sample(1, rng)[0], rng.random(400) < 0.15
    Y = np.where(induced, np.where(A == 1, 1e6, np.nan), rng.normal(size=400))
    return {"rank": rejects((None, Y, A, design), seed)}


def run():
    yield from rows("A baseline, effect 0.35", replicate(lambda seed: with_a_baseline(seed, 0.35), 500))
    yield from rows("Extreme induced reporters, effect 0", replicate(extreme_reporters, 2000))
    for effect, published in ((0, 0.002), (1, 0.9218)):
        yield from rows(
            f"Table 2, effect {effect}",
            replicate(lambda seed, e=effect: table_two(seed, e), 1000),
            {"bound": published},
        )
    yield from rows("Weak null, heterogeneous effects", replicate(weak_null, 500))


if __name__ == "__main__":
    show(run())
