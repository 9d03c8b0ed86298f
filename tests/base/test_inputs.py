"""Bad input, covariates as users have them, and seeds."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.ensemble import RandomForestRegressor
from sklearn.exceptions import NotFittedError

from sktest_rand import RandomizationTest
from sktest_rand.designs import BernoulliDesign, CompleteDesign

GOOD = {"X": None, "Y": [1.0, 2.0, 4.0, 3.0], "A": [1, 1, 0, 0], "design": CompleteDesign()}


@pytest.mark.parametrize(
    ("data", "parameters", "message"),
    [
        ({"Y": [1, np.nan, 2, 3]}, {}, "NaN.*row 1.*missing='omit'"),
        ({"Y": pd.array([1, 2, None, 3], dtype="Int64")}, {}, "NaN.*row 2"),
        ({"Y": np.ma.array([1, 2, 3, 4], mask=[0, 0, 0, 1])}, {}, "NaN.*row 3"),
        ({"Y": [1, 2, np.inf, 3]}, {"missing": "omit"}, "infinite in row 2"),
        ({"Y": [1, 2, "3", 4]}, {}, "row 2 holds '3'"),
        ({"Y": [np.nan, np.nan, 1, 2]}, {"missing": "omit"}, "Only one arm"),
        ({"Y": np.ones((4, 2))}, {}, "MultiOutcomeTest"),
        ({"A": [1, 0, 1]}, {}, "`Y` has 4 rows but `A` has 3"),
        ({"X": np.ones((5, 1))}, {}, "`Y` has 4 rows but `X` has 5"),
        ({"X": [[1], [np.inf], [0], [2]]}, {}, "infinite in row 1, column 0"),
        ({"Y": pd.Series([1, 2, 3, 4]), "A": pd.Series([1, 1, 0, 0], index=[0, 1, 3, 2])}, {}, "disagree at row 2"),
        (
            {"Y": pd.Series([1, 2, 3, 4]), "design": CompleteDesign(blocks=pd.Series([0] * 4, index=[3, 2, 1, 0]))},
            {},
            "disagree",
        ),
        ({"A": [1, None, 0, 0]}, {}, "`A` is missing in row 1"),
        ({"A": [1, 1, 1, 1]}, {}, "only one arm"),
        ({"A": [0, 0, 0, 0], "design": BernoulliDesign()}, {}, "only one arm"),
        ({"A": list("aabb")}, {}, "`treated=`"),
        ({"A": [1, 1, 2, 2]}, {}, "`treated=`"),
        ({"A": [0, 1, 2, 2]}, {}, "`treated=` and `control=`"),
        ({}, {"treated": "x"}, "not an arm"),
        ({"design": CompleteDesign(blocks=[0, 0, 1, 1])}, {}, "`clusters=`"),
        ({}, {"statistic": lambda X, Y, A: np.nan if A[3] else 1.0}, r"NaN.*rows \[. 3\]"),
        ({}, {"statistic": "mean"}, "`statistic` must be one of"),
        ({}, {"alternative": "two_sided"}, "`alternative` must be one of"),
        ({}, {"confidence_level": 95}, "between 0 and 1"),
        ({}, {"n_resamples": 0}, "`n_resamples`"),
        ({}, {"outcome_model": RandomForestRegressor}, "instance"),
        ({"Y": np.arange(100), "A": np.arange(100) % 2}, {"n_resamples": 10**12}, "limit of 2 GB"),
    ],
)
def test_bad_input_is_refused_and_leaves_the_test_unfitted(data, parameters, message):
    test = RandomizationTest(confidence_level=None).fit(**GOOD)
    with pytest.raises(ValueError, match=message):
        test.set_params(**parameters).fit(**GOOD | data)
    assert not hasattr(test, "p_value_")
    with pytest.raises(NotFittedError):
        test.summary()


@pytest.mark.parametrize("model", ["linear", "lightgbm", RandomForestRegressor(10)], ids=str)
def test_strings_categories_dates_and_gaps_are_used(model):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(
        {
            "city": rng.choice(["a", "b", None], 200),
            "tier": pd.Categorical(rng.choice([1, 2, 3], 200)),
            "age": pd.array(np.where(rng.random(200) < 0.2, None, rng.integers(10, size=200)), dtype="Int64"),
            "joined": pd.Timestamp("2020", tz="UTC") + pd.to_timedelta(rng.integers(99, size=200), "D"),
        }
    )
    Y = 9.0 * X["city"].isna() + 9 * (X["tier"] == 2) + 9 * X["age"].isna() + rng.normal(size=200)
    before, A = X.copy(), np.arange(200) % 2
    adjusted, plain = (
        RandomizationTest(statistic="difference", outcome_model=m, confidence_level=None, random_state=0).fit(
            X, Y, A, CompleteDesign()
        )
        for m in (model, None)
    )
    assert adjusted.null_distribution_.std() < 0.3 * plain.null_distribution_.std()
    pd.testing.assert_frame_equal(X, before)


def test_lists_pandas_and_polars_agree():
    rng = np.random.default_rng(0)
    X = {"u": [None, *rng.normal(size=29).tolist()], "v": rng.choice(list("ab"), 30).tolist()}
    Y, A = rng.normal(size=30).tolist(), [0, 1] * 15
    forms = [([list(row) for row in zip(*X.values(), strict=True)], Y, A)]
    forms += [(library.DataFrame(X), library.Series(Y), library.Series(A)) for library in (pd, pl)]
    assert len({RandomizationTest(random_state=0).fit(*form, CompleteDesign()).confint_ for form in forms}) == 1


def test_more_covariates_than_units_leave_the_effect_visible():
    rng, A = np.random.default_rng(0), np.arange(30) % 2
    test = RandomizationTest(random_state=0).fit(
        rng.normal(size=(30, 80)), 5 * A + rng.normal(size=30), A, CompleteDesign()
    )
    assert test.p_value_ < 0.001


@pytest.mark.parametrize("seed", [lambda: 0, lambda: np.random.RandomState(0), lambda: np.random.default_rng(0)])
def test_one_seed_gives_one_result_and_touches_nothing_else(seed):
    rng, forest = np.random.default_rng(0), RandomForestRegressor(3)
    X, Y, A = rng.normal(size=(50, 2)), rng.normal(size=50), np.arange(50) % 2
    state = np.random.get_state()  # noqa: NPY002
    one, two = (
        RandomizationTest(outcome_model=forest, confidence_level=None, random_state=seed(), n_jobs=n).fit(
            X, Y + X[:, 0], A, CompleteDesign()
        )
        for n in (1, 2)
    )
    np.testing.assert_array_equal(one.null_distribution_, two.null_distribution_)
    np.testing.assert_equal(np.random.get_state(), state)  # noqa: NPY002
    assert forest.random_state is None
    assert not hasattr(forest, "estimators_")
