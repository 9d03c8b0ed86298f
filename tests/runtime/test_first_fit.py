"""A first fit says once that it compiles, and imports little."""

from .test_compiling import run

TWO_FITS = """
import sys, warnings
import numpy as np
from sktest_rand import RandomizationTest, designs

warnings.simplefilter("error", UserWarning)
X = np.random.default_rng(0).normal(size=(100, 2))
for design in designs.CompleteDesign(), designs.BernoulliDesign(0.5):
    RandomizationTest(confidence_level=None).fit(X, X[:, 0] ** 2, np.arange(100) % 2, design)
slow = {"lightgbm", "matplotlib", "tqdm", "sklearn.linear_model", "sklearn.model_selection", "sklearn.pipeline"}
print(sorted(slow & set(sys.modules)))
"""


def test_only_the_process_that_compiles_says_so_and_slow_imports_are_left_for_later(tmp_path):
    first, second = (run(tmp_path, TWO_FITS) for _ in range(2))
    assert first.stdout == second.stdout == "[]\n"
    assert first.stderr.count("is compiling") == 1
    assert "is compiling" not in second.stderr
