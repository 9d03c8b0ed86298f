"""What rotations and groups cost a large experiment, against draws of single units: power, and interval ends.

Each kind of experiment has 70,000 units and 50 replications. The distance between the two methods' ends of
`randomization_confint_` is in standard errors, and stands beside the distance that a new seed alone causes.
"""

from functools import partial
from unittest.mock import patch

import numpy as np
from _common import replicate, rows, show
from scipy import stats

from sktest_rand import RandomizationTest
from sktest_rand.designs import CompleteDesign

N = 70_000
CASES = ("normal", "revenue, 95% zeros", "1% treated", "effects that differ by block")


def experiment(case, seed):
    """The average effect is about 2.5 standard errors."""
    rng, share = np.random.default_rng(seed), 0.01 if case == "1% treated" else 0.5
    A, x, blocks = (rng.random(N) < share) * 1, rng.normal(size=N), np.arange(N) % 4
    Y = rng.lognormal(size=N) * (rng.random(N) < 0.05) if case.startswith("revenue") else rng.normal(size=N)
    effect = 2.5 * Y.std() / np.sqrt(N * share * (1 - share))
    if case.startswith("revenue"):
        return (x, Y * (1 + A * effect / Y.mean()), A, CompleteDesign()), effect
    if case.endswith("block"):
        return (x, Y + A * (effect + 0.3 * (blocks - 1.5)), A, CompleteDesign(blocks=blocks)), effect
    return (x, Y + A * effect, A, CompleteDesign()), effect


def compare(case, seed):
    data, effect = experiment(case, seed)
    ours = RandomizationTest(random_state=seed).fit(*data)
    with patch("sktest_rand._draws._rings.RING_LENGTH", N):  # No experiment is then large.
        units, again = (RandomizationTest(random_state=seed + k).fit(*data) for k in (0, 10**6))
    _, Y, A, _ = data
    welch = stats.ttest_ind(Y[A == 1], Y[A == 0], equal_var=False).confidence_interval()

    def moved(test):
        gaps = np.subtract(test.randomization_confint_, units.randomization_confint_)
        return np.abs(gaps).mean() / units.standard_error_

    return {
        "power": ours.p_value_ <= 0.05,
        "power, single units": units.p_value_ <= 0.05,
        "power lost": int(units.p_value_ <= 0.05) - int(ours.p_value_ <= 0.05),
        "ends move, in standard errors": moved(ours),
        "ends move with a new seed": moved(again),
        "coverage": ours.confint_.low <= effect <= ours.confint_.high,
        "coverage, Welch": welch.low <= effect <= welch.high,
        "length over Welch's": np.ptp(ours.confint_) / np.ptp(welch),
    }


def run():
    return [row for case in CASES for row in rows(case, replicate(partial(compare, case), 50))]


if __name__ == "__main__":
    show(run())
