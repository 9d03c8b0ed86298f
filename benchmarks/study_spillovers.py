"""The coverage of the manual's recipe for two-stage designs, beside a t-test of the villages' means.

Each coverage is from 1,000 experiments. The t-test weights the villages equally, so it misses the average over
residents.
"""

import numpy as np
from _common import replicate, rows, show
from scipy import stats

from sktest_rand import RandomizationTest
from sktest_rand.designs import CompleteDesign


def two_stages(seed):
    """Each of 20 to 80 villages treats three residents. Effects vary by person, and grow with the village's size."""
    rng = np.random.default_rng(seed)
    sizes = rng.integers(6, 40, rng.integers(20, 81))
    village = np.repeat(np.arange(len(sizes)), sizes)
    programme = CompleteDesign(clusters=village).sample(1, rng)[0]
    won = CompleteDesign(blocks=village, n_treated=3).sample(1, rng)[0]
    spillover = rng.normal(rng.uniform(0, 2) * sizes[village] / 20, 0.5)
    effects = {"spillover": spillover, "total": spillover + rng.normal(1, 1, len(village))}
    Y = rng.normal(0, 0.5, len(sizes))[village] + rng.normal(size=len(village))
    Y += programme * np.where(won, effects["total"], spillover)
    found = {}
    for result, (name, effect) in enumerate(effects.items()):
        subset = won == result
        counts, own = np.bincount(village, subset), village[subset]
        test = RandomizationTest(n_resamples=999, random_state=seed)
        test.fit(None, Y[subset], programme[subset], CompleteDesign(clusters=own), (sizes / counts)[own])
        means, treated = np.bincount(own, Y[subset]) / counts, np.bincount(village, programme) > 0
        low, high = stats.ttest_ind(means[treated], means[~treated], equal_var=False).confidence_interval()
        found[f"{name}: coverage"] = test.confint_.low <= effect.mean() <= test.confint_.high
        found[f"{name}: the t-test's coverage"] = low <= effect.mean() <= high
        found[f"{name}: length over the t-test's"] = np.ptp(test.confint_) / (high - low)
    return found


def run():
    yield from rows("Two-stage designs", replicate(two_stages, 1000))


if __name__ == "__main__":
    show(run())
