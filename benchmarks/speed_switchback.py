"""SwitchbackTest against Algorithm 1 written as a NumPy loop over draws."""

import numpy as np
from _common import peak_megabytes, seconds

from sktest_rand import SwitchbackTest
from sktest_rand.datasets import make_ar1_switchback


def loop(Y, A, block_length, carryover=2):
    rng, focal = np.random.default_rng(0), np.arange(len(Y)) % block_length >= carryover

    def statistic(schedule):
        return np.mean(Y[focal] * (4 * schedule[focal] - 2))

    draws = (np.repeat(rng.random(len(Y) // block_length) < 0.5, block_length) for _ in range(9999))
    observed = statistic(A)
    return (1 + sum(statistic(schedule) >= observed for schedule in draws)) / 10_000


def ours(experiment, **parameters):
    return seconds(lambda: SwitchbackTest(carryover=2, random_state=0, **parameters).fit(*experiment))


if __name__ == "__main__":
    for length in (10, 60):
        week = make_ar1_switchback(10_080, length, random_state=0)
        plain = seconds(lambda week=week, length=length: loop(week.Y, week.A, length), 2, warm=False)
        print(f"T=10,080, blocks of {length}: {plain / ours(week, confidence_level=None):.0f} times the loop", end=", ")
        print(f"{plain / ours(week):.0f} times with the interval")
    tenth, year = (ours(make_ar1_switchback(n, 10, random_state=0)) for n in (52_560, 525_600))
    code = "import sktest_rand as s; s.SwitchbackTest(carryover=2).fit(*s.datasets.make_ar1_switchback(525_600, 10))"
    print(f"T=525,600: {year:.2f} s, {year / tenth:.1f} times a tenth of it, {peak_megabytes(code):.0f} MB")
