"""What each sampler that exists only for speed saves: the time of a fit with it, and with it turned off."""

from functools import partial
from unittest.mock import patch

import numpy as np
from _common import seconds, show

from sktest_rand import MultiArmTest, RandomizationTest
from sktest_rand.designs import CompleteDesign


def cases():
    rng = np.random.default_rng(0)
    two_arms, several = (partial(test(random_state=0).fit, None) for test in (RandomizationTest, MultiArmTest))
    for n in (2000, 24_000):
        Y, rows = rng.normal(size=n), np.arange(n)
        yield (
            "blocks of four",
            n,
            "_bits._WORTH_TABLES",
            partial(two_arms, Y, rows % 2, CompleteDesign(blocks=rows // 4)),
        )
        yield "four arms", n, "_cells._LARGE_BLOCK", partial(several, Y, rows % 4, CompleteDesign())
    for n in (25_000, 10**6):
        A, bought = rng.integers(2, size=n), 1.0 * (rng.random(n) < 0.03)
        for name, Y in {"binary": bought, "revenue": bought * rng.lognormal(size=n)}.items():
            yield name, n, "_counted._FEWEST_UNITS", partial(two_arms, Y, A, CompleteDesign())


def compare(case, n_units, threshold, fit):
    own = seconds(fit, 3)
    with patch(f"sktest_rand._draws.{threshold}", np.inf):
        other = seconds(fit, 3)
    return {"case": case, "units": n_units, "seconds": own, "without": other, "ratio": other / own}


if __name__ == "__main__":
    show([compare(*case) for case in cases()])
