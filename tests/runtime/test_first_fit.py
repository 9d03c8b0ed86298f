"""A first small fit compiles nothing and imports little, and gives what any later fit does."""

import numpy as np
import pytest

from sktest_rand import RandomizationTest
from sktest_rand._runtime import _jit
from sktest_rand.designs import BernoulliDesign, CompleteDesign

from .test_compiling import run

DESIGNS = {
    "listed": CompleteDesign(blocks=np.arange(13) // 7, n_treated=3),
    "one word": CompleteDesign(n_units=50, n_treated=35),
    "equal arms": CompleteDesign(n_units=256),
    "unequal arms": CompleteDesign(n_units=333, n_treated=41),
    "pairs": CompleteDesign(blocks=np.arange(90) // 2),
    "blocks": CompleteDesign(blocks=np.repeat(np.arange(7), [2, 2, 6, 10, 64, 66, 30])),
    "coins": BernoulliDesign(np.linspace(0.2, 0.7, 150)),
}
FIRST_FIT = """
import sys
import numpy as np
from numba.core import event
from sktest_rand import RandomizationTest, designs

X = np.random.default_rng(0).normal(size=(100, 2))
with event.install_recorder("numba:compile") as compiled:
    RandomizationTest().fit(X, X[:, 0] ** 2, np.arange(100) % 2, designs.CompleteDesign())
slow = {"lightgbm", "matplotlib", "tqdm", "sklearn.linear_model", "sklearn.model_selection", "sklearn.pipeline"}
print(len(compiled.buffer), *slow & set(sys.modules))
"""


@pytest.mark.filterwarnings("ignore:One randomized unit dominates")
@pytest.mark.parametrize("statistic", ["studentized", "difference"])
@pytest.mark.parametrize("design", DESIGNS.values(), ids=DESIGNS)
def test_numpy_twins_equal_the_kernels_to_the_last_bit(design, statistic, monkeypatch):
    rng, A = np.random.default_rng(0), design.sample(1, 0)[0]
    X, called = rng.normal(size=(len(A), 2)), []
    data = X, X[:, 0] + A + rng.normal(size=len(A)), A, design
    compiled = RandomizationTest(statistic=statistic, n_resamples=999, random_state=0).fit(*data)

    def twin(kernel, *arguments):
        called.append(kernel.__name__)
        with np.errstate(all="ignore"):
            return kernel.twin[0](*arguments)

    monkeypatch.setattr(_jit._Kernel, "__call__", twin)
    plain = RandomizationTest(statistic=statistic, n_resamples=999, random_state=0).fit(*data)
    assert {"sum_bits", "sift"} <= set(called)
    np.testing.assert_array_equal(plain.null_distribution_, compiled.null_distribution_)
    assert (plain.p_value_, plain.confint_) == (compiled.p_value_, compiled.confint_)


def test_a_first_fit_compiles_nothing_and_leaves_slow_imports_for_later(tmp_path):
    unhurried = "from sktest_rand._runtime import _jit; _jit._FirstFit.seconds_left = 1e9"
    assert run(tmp_path, unhurried + FIRST_FIT).stdout == "0\n"
