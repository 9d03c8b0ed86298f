"""The test from sums against the test from rows, which a design with a value for each row selects."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sktest_rand as sr
from sktest_rand._sums import SummedExperiment, _parts
from sktest_rand.designs import BernoulliDesign, CompleteDesign

N = 3000
pytestmark = pytest.mark.usefixtures("short_rings")


def outcomes(kind, rng, A, x):
    """Return the outcomes, and any weights."""
    views, noise = rng.poisson(2 + A, N) * 1.0, rng.normal(size=N)
    return {
        "normal": lambda: (10 + x + noise + A * x, None),
        "large offset": lambda: (1e9 + x + noise, None),
        "negative": lambda: (noise - 3, None),
        "mean near 0": lambda: (noise, None),
        "binary": lambda: ((noise + x > 1) * 1.0, None),
        "two values": lambda: (np.where(noise > x, 7.0, 2.0), None),
        "no control events": lambda: (A * (noise > 2.0), None),
        "revenue": lambda: (np.exp(x + noise) * (rng.random(N) < 0.05), None),
        "ceiling": lambda: (np.minimum(noise, -1.0), None),
        "whale": lambda: (np.where(np.arange(N) == 17, 1e4, noise), None),
        "constant": lambda: (np.full(N, 5.1), None),
        "zeros": lambda: (np.zeros(N), None),
        "gaps": lambda: (np.where(rng.random(N) < 0.2, np.nan, 4 + x + noise), None),
        "uneven gaps": lambda: (np.where(rng.random(N) < 0.1 + 0.3 * A, np.nan, 4 + noise), None),
        "ratio": lambda: (5 + x + noise, views),
        "ratio with gaps": lambda: (np.where(rng.random(N) < 0.2, np.nan, 5 + noise), rng.lognormal(size=N)),
        "clicks": lambda: (rng.binomial(views.astype(int), rng.beta(1, 9, N)) / np.maximum(views, 1), 2 * views),
        "revenue per view": lambda: (np.exp(noise) * (rng.random(N) < 0.1), views),
        "heavy weight": lambda: (3 + noise, np.where(np.arange(N) == 5, 500.0, 1.0)),
    }[kind]()


def covariates(kind, rng, x):
    rare = np.where(np.arange(N) < 8, np.arange(N) // 2, 4 + (x > 0)).astype(str)
    gappy = pd.DataFrame({"x": np.where(rng.random(N) < 0.1, np.nan, x), "twice": 2 * x, "again": x, "fixed": 0.1})
    return {"none": None, "plain": x, "rare levels": pd.DataFrame({"x": x, "site": rare}), "collinear": gappy}[kind]


def fit(options, X, Y, A, design, weights):
    test = sr.RandomizationTest(
        n_resamples=199, missing="omit", random_state=0, fixed_weights=weights is None, **options
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        test.fit(X, Y, A, design, sample_weight=weights)
    return test, {str(warning.message) for warning in caught}


KINDS = [
    *("normal", "large offset", "negative", "mean near 0", "binary", "two values", "no control events", "revenue"),
    *("ceiling", "whale", "constant", "zeros", "gaps", "uneven gaps", "ratio", "ratio with gaps", "clicks"),
    *("revenue per view", "heavy weight"),
]


@pytest.mark.parametrize("scale", ["absolute", "relative"])
@pytest.mark.parametrize("adjustment", ["none", "plain", "rare levels", "collinear"])
@pytest.mark.parametrize("kind", KINDS)
def test_sums_give_the_estimate_statistic_large_sample_test_and_cautions_of_rows(kind, adjustment, scale, monkeypatch):
    monkeypatch.setattr(_parts, "_CHUNK_ROWS", 400)
    monkeypatch.setattr(_parts, "_PART_ROWS", 1200)
    found, original = [], SummedExperiment.result
    monkeypatch.setattr(SummedExperiment, "result", lambda *given: found.append(1) or original(*given))
    tests = []
    monkeypatch.setattr(
        "sktest_rand._base._estimator.apply_rule",
        lambda result, question: tests.append(result.large_sample) or sr._large_sample.apply_rule(result, question),
    )
    rng = np.random.default_rng(KINDS.index(kind))
    A, x, coins = (rng.random(N) < 0.3) * 1, rng.normal(size=N), adjustment == "plain"
    (Y, weights), X = outcomes(kind, rng, A, x), covariates(adjustment, rng, x)
    designs = (
        [BernoulliDesign(0.3), BernoulliDesign(np.full(N, 0.3))]
        if coins
        else [CompleteDesign(), CompleteDesign(blocks=np.zeros(N))]
    )
    (sums, said), (rows, expected) = (fit({"scale": scale}, X, Y, A, design, weights) for design in designs)
    assert found == [1] and said == expected
    close = {"rel": 1e-4 if kind == "large offset" else 1e-8, "abs": 1e-13, "nan_ok": True}
    for name in ("effect_", "statistic_", "standard_error_", "degrees_of_freedom_"):
        expected = getattr(rows, name)
        assert getattr(sums, name) == (None if expected is None else pytest.approx(expected, **close)), name
    assert type(tests[0]) is type(tests[1])
    if tests[1] is not None:
        assert tests[0].interval(sums._question) == pytest.approx(tests[1].interval(rows._question), **close)
    assert sums.p_value_ == pytest.approx(rows.p_value_, abs=0.4)
    alike = [
        name
        for name in rows.summary()
        if name.endswith(("_mean", "_size")) or name in ("null", "estimand", "guarantee")
    ]
    pd.testing.assert_frame_equal(sums.summary()[alike], rows.summary()[alike])
    np.testing.assert_allclose(sums._result.arms, rows._result.arms, rtol=1e-9, atol=1e-13)


def test_the_statistic_is_welchs_and_the_interval_inverts_the_test():
    rng = np.random.default_rng(0)
    A = (rng.random(N) < 0.2) * 1
    Y = rng.exponential(size=N) * (1 + A)
    test = fit({}, None, Y, A, CompleteDesign(), None)[0]
    welch = stats.ttest_ind(Y[A == 1], Y[A == 0], equal_var=False)
    assert test.statistic_ == pytest.approx(welch.statistic)
    for end, outward in zip(test.randomization_confint_, (-1e-7, 1e-7), strict=True):
        inside, outside = (
            fit({"null_effect": end + step}, None, Y, A, CompleteDesign(), None)[0] for step in (-outward, outward)
        )
        assert outside._result.null.p_value <= 0.05 < inside._result.null.p_value


def test_p_values_are_uniform_when_rows_are_sorted_by_arm_and_outcome():
    rng, p_values = np.random.default_rng(0), []
    Y = np.sort(rng.lognormal(size=N) * (rng.random(N) < 0.05))
    for seed in range(300):
        A = rng.permutation(np.arange(N) < 310) * 1
        order = np.argsort(A, kind="stable")
        test = sr.RandomizationTest(n_resamples=199, confidence_level=None, alternative="greater", random_state=seed)
        p_values.append(test.fit(None, Y[order], A[order], CompleteDesign()).p_value_)
    assert stats.kstest(p_values, "uniform").pvalue > 1e-3


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    "kind",
    ["tight fit", "shared whale", "extreme covariate", "covariate is the arm", "huge offset", "huge denominator"],
)
def test_digits_that_moments_lose_change_no_answer(kind, seed):
    rng = np.random.default_rng(seed)
    A, (x, noise), one = rng.integers(2, size=N), rng.normal(size=(2, N)), np.arange(N) == 9
    X, Y, weights = {
        "tight fit": (1e8 * x, 1e8 * x + noise + 0.3 * A, None),
        "shared whale": (np.where(one, 1e10, x), np.where(one, 1e10, x) + noise + 0.3 * A, None),
        "extreme covariate": (np.where(one, 1e10, x), noise, None),
        "covariate is the arm": (A, noise, None),
        "huge offset": (None, 1.7e12 + noise, None),
        "huge denominator": (x, (noise + 5) / np.where(one, 1e10, 1), np.where(one, 1e10, 1)),
    }[kind]
    designs = CompleteDesign(), CompleteDesign(blocks=np.zeros(N))
    (sums, said), (rows, expected) = (fit({}, X, Y, A, design, weights) for design in designs)
    assert said == expected
    assert sums.effect_ == pytest.approx(rows.effect_, abs=5e-4, nan_ok=True)
    assert sums.confint_ == pytest.approx(rows.confint_, abs=0.05)
