"""Table 2 of Chang and Yu, "Randomization Inference For the Always-Reporter Treatment Effect", at 5%."""

import numpy as np
from _common import replicate, rows, show

from sktest_rand import AlwaysReporterTest
from sktest_rand.datasets import make_attrition


def rejects(experiment, seed, **parameters):
    test = AlwaysReporterTest(confidence_level=None, n_resamples=1000, random_state=seed, **parameters)
    try:
        return test.fit(*experiment).p_value_ <= 0.05
    except ValueError:  # The pretest removed every table, which the paper counts as a rejection.
        return True


def table_two(seed, effect):
    experiment = make_attrition(effect=effect, random_state=seed)
    return {method: rejects(experiment, seed, method=method) for method in ("bound", "asymptotic")}


def weak_null(seed):
    """Nearly everyone reports, which is the least conservative case, and effects average exactly zero."""
    X, Y, A, design = make_attrition(200, shares=(0.99, 0, 0.01), random_state=seed)
    effects = 3 * np.random.default_rng(seed).normal(size=200)
    Y = Y + A * (effects - effects[~np.isnan(Y)].mean())
    return {name: rejects((X, Y, A, design), seed, statistic=name) for name in ("chi2_one_sided", "chi2", "hajek")}


def run():
    for effect, published in ((0, 0.002), (1, 0.9218)):
        yield from rows(
            f"Table 2, effect {effect}",
            replicate(lambda seed, e=effect: table_two(seed, e), 1000),
            {"bound": published},
        )
    yield from rows("Weak null, heterogeneous effects", replicate(weak_null, 500))


if __name__ == "__main__":
    show(run())
