"""The size of the omnibus test when arms have equal means, but the smallest arm has the largest variance.

The arms' standard deviations are 4, 2, 1 and 1. The rates are those of `average_p_value_` at 5%, from 2,000
replications.
"""

import numpy as np
from _common import replicate, rows, show
from scipy import stats

from sktest_rand import MultiArmTest
from sktest_rand.designs import CompleteDesign
from sktest_rand.multitest import adjust_p_values

SPREADS = np.array([4.0, 2.0, 1.0, 1.0])
DESIGNS = {
    "6, 12 and 24 units": CompleteDesign(arm_sizes={0: 6, 1: 12, 2: 24}),
    "10, 20 and 40 units": CompleteDesign(arm_sizes={0: 10, 1: 20, 2: 40}),
    "10, 10, 50 and 50 units": CompleteDesign(arm_sizes={0: 10, 1: 10, 2: 50, 3: 50}),
    "10 units in each of three arms": CompleteDesign(arm_sizes={0: 10, 1: 10, 2: 10}),
    "30, 100 and 300 units": CompleteDesign(arm_sizes={0: 30, 1: 100, 2: 300}),
    "1, 1 and 3 in each of 20 blocks": CompleteDesign(blocks=np.arange(100) // 5, arm_sizes={0: 1, 1: 1, 2: 3}),
    "2, 3 and 5 in each of 10 blocks": CompleteDesign(blocks=np.arange(100) // 10, arm_sizes={0: 2, 1: 3, 2: 5}),
    "15, 25 and 40 unequal clusters": CompleteDesign(
        clusters=np.repeat(np.arange(80), 1 + np.arange(80) % 8), arm_sizes={0: 15, 1: 25, 2: 40}
    ),
}


def rejections(design, seed):
    rng = np.random.default_rng(seed)
    A = design.sample(1, rng)[0]
    Y = SPREADS[A] * rng.normal(size=len(A))
    test = MultiArmTest(n_resamples=399, confidence_level=None, random_state=seed).fit(None, Y, A, design)
    return {
        "F test": stats.f_oneway(*(Y[arm == A] for arm in np.unique(A))).pvalue <= 0.05,
        "omnibus": test.average_p_value_ <= 0.05,
        "any row": adjust_p_values(test.results_["average_p_value"]).min() <= 0.05,
    }


def run():
    table = []
    for name, design in DESIGNS.items():
        table += rows(name, replicate(lambda seed, design=design: rejections(design, seed), 2000))
    return table


if __name__ == "__main__":
    show(run())
