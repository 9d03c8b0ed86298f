"""A Pipeline that ends in a test stands wherever a test does."""

import numpy as np
import pandas as pd
import pytest
from sklearn.compose import make_column_transformer
from sklearn.feature_extraction.text import CountVectorizer
from sklearn.impute import SimpleImputer
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import FunctionTransformer, PolynomialFeatures

from sktest_rand import (
    EventStudy,
    LagEffectTest,
    MinPSearch,
    MultiArmTest,
    MultiOutcomeTest,
    QuantileTest,
    RandomizationTest,
    SequentialTest,
    SubgroupTest,
    WinTest,
)
from sktest_rand.datasets import make_stepped_wedge
from sktest_rand.designs import CompleteDesign
from sktest_rand.exceptions import EstimateWarning
from sktest_rand.planning import simulate_power

from ..helpers import arrangements, assert_valid

RNG, DESIGN = np.random.default_rng(0), CompleteDesign()
X, A = RNG.normal(size=(240, 2)), RNG.permuted(np.tile([0, 1], (3, 40)), axis=1).ravel()
Y, WEEK = 2 * X[:, 0] ** 2 + 0.4 * A + RNG.normal(size=240), np.arange(240) // 80


def quick(kind=RandomizationTest, **settings):
    return kind(**{"n_resamples": 499, "random_state": 0} | settings)


def after(step, test):
    return Pipeline([("step", step), ("test", test)])


@pytest.mark.parametrize(
    ("wrap", "outcomes", "more"),
    [
        (lambda test: SequentialTest(test, n_looks=3, spending="pocock"), Y, [WEEK]),
        (lambda test: SubgroupTest(test, X[:, 1] > 0), Y, []),
        (MultiOutcomeTest, {"first": Y, "second": Y + X[:, 1]}, []),
        (lambda test: MultiOutcomeTest(SubgroupTest(test, X[:, 1] > 0)), {"first": Y, "second": -Y}, []),
    ],
)
@pytest.mark.filterwarnings("ignore:The effects in `results_` are NaN", "ignore:The test rejected at look")
def test_a_wrapper_gives_what_it_would_on_the_transformed_covariates(wrap, outcomes, more):
    pipeline = after(FunctionTransformer(np.square), quick())
    found = wrap(pipeline).fit(X, outcomes, A, DESIGN, *more)
    pd.testing.assert_frame_equal(found.results_, wrap(quick()).fit(X**2, outcomes, A, DESIGN, *more).results_)
    assert found.n_features_in_ == 2 and not hasattr(pipeline[0], "n_features_in_")


def test_an_event_study_takes_a_pipeline():
    X, *others = make_stepped_wedge(200, 3, random_state=0)
    found = EventStudy(after(FunctionTransformer(np.abs), quick(LagEffectTest))).fit(X, *others)
    pd.testing.assert_frame_equal(found.results_, EventStudy(quick(LagEffectTest)).fit(np.abs(X), *others).results_)


def test_a_search_varies_the_steps():
    search = MinPSearch(after(PolynomialFeatures(), quick()), {"step__degree": [1, 2]}).fit(X, Y, A, DESIGN)
    alone = [quick().fit(PolynomialFeatures(degree).fit_transform(X), Y, A, DESIGN) for degree in (1, 2)]
    np.testing.assert_allclose(search.results_["p_value"], [test.p_value_ for test in alone])
    assert search.best_params_ == {"step__degree": 2}
    assert search.confint_.low < search.effect_ == pytest.approx(alone[1].effect_)


def test_only_a_search_over_estimands_withholds_its_interval():
    pipeline = after(PolynomialFeatures(), quick(WinTest))
    assert MinPSearch(pipeline, {"step__degree": [1, 2]}).fit(X, Y, A, DESIGN).confint_ is not None
    with pytest.warns(EstimateWarning, match="different quantities"):
        assert (
            MinPSearch(pipeline, {"test": [quick(WinTest), quick(QuantileTest)]}).fit(X, Y, A, DESIGN).confint_ is None
        )


def test_an_imputer_does_not_rewrite_earlier_looks():
    gaps = np.where(RNG.random(X.shape) < 0.3, np.nan, X**2 + 5 * WEEK[:, None])
    test = SequentialTest(after(SimpleImputer(), quick()), n_looks=3, spending="pocock")
    early = test.fit(gaps[:160], Y[:160], A[:160], DESIGN, WEEK[:160]).results_
    pd.testing.assert_frame_equal(test.fit(gaps, Y, A, DESIGN, WEEK).results_[:2], early)


def test_only_the_steps_need_understand_the_covariates():
    frame = pd.DataFrame({"note": [f"{'big' if x**2 > 1 else 'small'} {at}" for at, x in enumerate(X[:, 0])]})
    frame["group"], frame["ratio"] = X[:, 1] > 0, np.inf
    words = make_column_transformer((CountVectorizer(vocabulary=["big"]), "note"))
    found = SubgroupTest(after(words, quick()), "group").fit(frame, Y, A, DESIGN)
    expected = SubgroupTest(quick(), X[:, 1] > 0).fit(X[:, 0] ** 2 > 1, Y, A, DESIGN)
    pd.testing.assert_frame_equal(found.results_, expected.results_)


def test_power_is_simulated_through_the_steps():
    settings = {"Y": Y, "design": DESIGN, "effects": [0.4], "n_simulations": 20, "random_state": 0}
    found = simulate_power(after(FunctionTransformer(np.square), quick()), X=X, **settings)
    pd.testing.assert_frame_equal(found.table, simulate_power(quick(), X=X**2, **settings).table)


def test_a_pipeline_needs_a_test_and_covariates():
    with pytest.raises(TypeError, match="Pipeline that ends in one"):
        MinPSearch(after(SimpleImputer(), SimpleImputer()), {}).fit(X, Y, A, DESIGN)
    with pytest.raises(ValueError, match="no covariates for its steps"):
        MinPSearch(after(SimpleImputer(), quick()), {}).fit(None, Y, A, DESIGN)


@pytest.mark.filterwarnings("ignore::sktest_rand.exceptions.PowerWarning", "ignore:The test rejected at look")
def test_a_sequential_search_holds_the_level():
    entered, test = np.repeat([1, 2], [6, 4]), quick(confidence_level=None, alternative="greater")
    search = MinPSearch(after(PolynomialFeatures(1), test), {"test__statistic": ["studentized", "rank"]})
    sequential = SequentialTest(search, n_looks=2, spending="pocock")
    assignments = arrangements([0, 1] * 5, entered)
    assert_valid(
        [sequential.fit(X[:10, :1], Y[:10], own, DESIGN, entered).p_value_ for own in assignments], reaches=0.1
    )


@pytest.mark.filterwarnings("ignore:The test rejected at look")
@pytest.mark.parametrize("n_jobs", [None, 2])
def test_a_sequential_search_of_equal_candidates_is_the_sequential_test(n_jobs):
    search = MinPSearch(quick(), {"n_jobs": [1, 2]}, n_jobs=n_jobs)
    found, alone = (
        SequentialTest(test, n_looks=3, spending="pocock").fit(X**2, Y, A, DESIGN, WEEK).results_
        for test in (search, quick())
    )
    pd.testing.assert_frame_equal(found[["p_value", "threshold"]], alone[["p_value", "threshold"]])
    np.testing.assert_allclose(found[["low", "high"]], alone[["low", "high"]], atol=0.02)


def test_subgroups_of_several_arms_say_why_they_have_no_effect():
    with pytest.warns(EstimateWarning, match="a table of effects and not one.*analyze"):
        SubgroupTest(quick(MultiArmTest), X[:, 1] > 0).fit(X, Y, np.arange(240) % 3, DESIGN)


def test_a_search_over_scales_has_no_interval():
    with pytest.warns(EstimateWarning, match="different quantities"):
        assert MinPSearch(quick(), {"scale": ["absolute", "relative"]}).fit(X, Y + 10, A, DESIGN).confint_ is None
