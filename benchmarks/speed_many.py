"""Twenty outcomes at once against one by one, and a power simulation on two cores against one."""

import numpy as np
from _common import seconds

from sktest_rand import MultiOutcomeTest, RandomizationTest
from sktest_rand.designs import CompleteDesign
from sktest_rand.planning import simulate_power


def outcomes(n_units, confidence_level):
    rng, A = np.random.default_rng(0), np.arange(n_units) % 2
    X, Y = rng.normal(size=(n_units, 5)), rng.normal(size=(n_units, 20))
    test = RandomizationTest(confidence_level=confidence_level, random_state=0)
    together = seconds(lambda: MultiOutcomeTest(test).fit(X, Y, A, CompleteDesign()))
    return together / seconds(lambda: [test.fit(X, column, A, CompleteDesign()) for column in Y.T])


def power(n_jobs):
    options = {"Y": np.random.default_rng(0).normal(size=1000), "design": CompleteDesign(), "effects": [0.2]}
    return seconds(lambda: simulate_power(RandomizationTest(), n_simulations=200, n_jobs=n_jobs, **options), 2)


if __name__ == "__main__":
    for n_units in (1000, 10_000):
        print(
            f"20 outcomes, n={n_units:,}: {outcomes(n_units, None):.2f} of the cost; {outcomes(n_units, 0.95):.2f} "
            "with intervals"
        )
    print(f"power simulation, workers already started: two cores are {power(1) / power(2):.2f} times as fast")
