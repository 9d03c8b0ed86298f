"""Size under a zero average effect, and what a learner gains on a nonlinear outcome.

The sizes are those of `average_p_value_` at 5%, from 2,000 replications. The learner's experiment has 500 units and
1,000 replications.
"""

import numpy as np
from _common import replicate, rows, show

from sktest_rand import RandomizationTest
from sktest_rand.designs import CompleteDesign


def weak_null(seed, design):
    """The smaller arm has the larger variance, and effects average exactly zero."""
    rng = np.random.default_rng(seed)
    A = design.sample(1, rng)[0]
    X = rng.normal(size=(len(A), 2))
    effects = 3 * rng.normal(size=len(A)) + 2 * X[:, 0]
    Y = X[:, 0] + rng.normal(size=len(A)) + (effects - effects.mean()) * A
    return {
        name: RandomizationTest(statistic=name, confidence_level=None, n_resamples=999, random_state=seed)
        .fit(X, Y, A, design)
        .average_p_value_
        <= 0.05
        for name in ("difference", "studentized", "lin")
    }


def nonlinear(seed):
    rng = np.random.default_rng(seed)
    X, A = rng.uniform(-2, 2, (500, 4)), rng.permutation(500) % 2
    Y = 2 * np.sin(2 * X[:, 0]) + X[:, 1] ** 2 + 0.5 * A + rng.normal(size=500)
    plain, learned = (
        RandomizationTest(outcome_model=model, n_resamples=1999, random_state=seed)
        .fit(X, Y, A, CompleteDesign())
        .confint_
        for model in (None, "lightgbm")
    )
    return {
        "coverage, no adjustment": plain.low <= 0.5 <= plain.high,
        "coverage, LightGBM": learned.low <= 0.5 <= learned.high,
        "length ratio": (learned.high - learned.low) / (plain.high - plain.low),
    }


def run():
    units = np.arange(1000)
    for name, design in {
        "200 of 1,000": CompleteDesign(n_units=1000, n_treated=200),
        "1 in each block of 5": CompleteDesign(blocks=units // 5, n_treated=1),
        "50 of 250 clusters": CompleteDesign(clusters=units // 4, n_treated=50),
    }.items():
        yield from rows(f"Weak null at 5%, {name}", replicate(lambda seed, d=design: weak_null(seed, d), 2000))
    yield from rows("95% intervals, nonlinear outcome", replicate(nonlinear, 1000))


if __name__ == "__main__":
    show(run())
