"""Large experiments, whose draws are rotations of a few, or of groups of units."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import sktest_rand as sr
from sktest_rand.designs import BernoulliDesign, CompleteDesign
from sktest_rand.reporting import analyze

N = 3000
QUICK = {"n_resamples": 199, "random_state": 0}
pytestmark = pytest.mark.usefixtures("short_rings")


def test_the_statistic_is_welchs_and_the_interval_inverts_the_test():
    rng = np.random.default_rng(0)
    A = (rng.random(N) < 0.2) * 1
    Y = rng.exponential(size=N) * (1 + A)
    test = sr.RandomizationTest(**QUICK).fit(None, Y, A, CompleteDesign())
    welch = stats.ttest_ind(Y[A == 1], Y[A == 0], equal_var=False)
    assert test.statistic_ == pytest.approx(welch.statistic)
    assert test.effect_ / test.standard_error_ == pytest.approx(welch.statistic)

    def randomization_p_value(effect):
        return sr.RandomizationTest(**QUICK).fit(None, Y - effect * A, A, CompleteDesign()).p_value_

    for end, outward in zip(test.randomization_confint_, (-1e-7, 1e-7), strict=True):
        assert randomization_p_value(end + outward) <= 0.05 < randomization_p_value(end - outward)


@pytest.mark.parametrize("design", [CompleteDesign(), BernoulliDesign(0.3)], ids=str)
@pytest.mark.parametrize("weighted", [False, True])
def test_the_estimate_and_its_error_are_those_of_least_squares_with_any_seed(design, weighted):
    rng = np.random.default_rng(1)
    A, X, weights = (rng.random(N) < 0.3) * 1, rng.normal(size=(N, 2)), rng.uniform(1, 1 + 3 * weighted, N)
    Y = X[:, 0] + (1 + A) * rng.normal(size=N) + 0.1 * A
    first, second = (
        sr.RandomizationTest(n_resamples=199, random_state=seed).fit(X, Y, A, design, weights if weighted else None)
        for seed in (0, 1)
    )
    assert (first.effect_, first.standard_error_) == (second.effect_, second.standard_error_)
    fitted = sm.WLS(Y, np.column_stack([np.ones(N), A, X]), weights).fit(cov_type="HC2")
    assert first.effect_ == pytest.approx(fitted.params[1], rel=1e-9)
    # HC2 also allows for the covariates' leverages, which are about 1 / N each.
    assert first.standard_error_ == pytest.approx(fitted.bse[1], rel=0.01)


@pytest.mark.parametrize("n_units", [80, 700, N])
@pytest.mark.parametrize("kind", ["continuous", "binary", "counts"])
@pytest.mark.parametrize("adjusted", [False, True])
def test_one_question_and_seed_get_the_same_answer_from_every_entry_point(n_units, kind, adjusted):
    rng = np.random.default_rng(n_units)
    A, (x, noise, other) = rng.integers(2, size=n_units), rng.normal(size=(3, n_units))
    Y = {"continuous": 5 + x + noise, "binary": (x + noise > 0) * 1.0, "counts": np.floor(2 * abs(x + noise))}[kind]
    X, design = x[:, None] if adjusted else None, CompleteDesign()
    test = sr.RandomizationTest(**QUICK).fit(X, Y, A, design)
    in_one_block = sr.RandomizationTest(**QUICK).fit(X, Y, A, CompleteDesign(blocks=np.zeros(n_units)))
    outcomes = sr.MultiOutcomeTest(sr.RandomizationTest(**QUICK)).fit(X, np.column_stack([Y, other]), A, design)
    frame, covariates = pd.DataFrame({"arm": A, "x": x, "y": Y}), ["x"] * adjusted
    tables = [
        in_one_block.summary(),
        sr.MultiArmTest(**QUICK).fit(X, Y, A, design).results_,
        outcomes.results_,
        analyze(frame, treatment="arm", metrics=["y"], covariates=covariates, **QUICK).table,
    ]
    for table in tables:
        assert table["p_value"].iloc[0] == test.p_value_
        assert table["effect"].iloc[0] == pytest.approx(test.effect_, rel=1e-12)


def test_p_values_are_uniform_when_rows_are_sorted_by_arm_and_outcome():
    rng, p_values = np.random.default_rng(0), []
    Y = np.sort(rng.lognormal(size=N) * (rng.random(N) < 0.05))
    for seed in range(300):
        A = rng.permutation(np.arange(N) < 310) * 1
        order = np.argsort(A, kind="stable")
        test = sr.RandomizationTest(n_resamples=199, confidence_level=None, alternative="greater", random_state=seed)
        p_values.append(test.fit(None, Y[order], A[order], CompleteDesign()).p_value_)
    assert stats.kstest(p_values, "uniform").pvalue > 1e-3
