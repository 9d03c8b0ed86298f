"""`analyze(test=)` and `Metric(test=)`."""

import numpy as np
import pandas as pd
import pytest
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from sktest_rand import MinPSearch, QuantileTest, RandomizationTest, RolloutTest, SequentialTest, SurvivalTest, WinTest
from sktest_rand.base import TwoArmTest
from sktest_rand.designs import CompleteDesign
from sktest_rand.exceptions import AssumptionWarning
from sktest_rand.reporting import Metric, analyze

QUICK, NUMBERS = {"n_resamples": 499, "random_state": 0}, ["effect", "low", "high", "p_value"]


class AboveMedian(TwoArmTest):
    def compute_scores(self, rows):
        return np.median(rows.Y) < rows.Y


@pytest.fixture
def frame():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"arm": np.arange(600) // 2 % 3, "x": rng.normal(size=600), "user": np.arange(600) // 2})
    frame["x"] -= frame.groupby("arm")["x"].transform("mean")
    frame["y"] = 10 + frame.x**2 + 0.2 * frame.arm + rng.normal(size=600)
    frame["grade"] = pd.cut(frame.y, [0, 10, 11, 99], labels=["poor", "fair", "good"])
    frame["time"], frame["event"] = rng.exponential(1 + 0.2 * frame.arm), rng.random(600) < 0.7
    return frame.assign(week=np.arange(600) // 300, late=np.arange(600) >= 240)


def numbers(test):
    return [np.nan if test.effect_ is None else test.effect_, *(test.confint_ or [np.nan] * 2), test.p_value_]


@pytest.mark.parametrize(
    ("column", "test"),
    [
        ("grade", WinTest(**QUICK)),
        (["time", "event"], SurvivalTest(**QUICK)),
        ("y", AboveMedian(**QUICK)),
        ("y", RandomizationTest(statistic="rank", alternative="greater", **QUICK)),
    ],
)
@pytest.mark.parametrize("by_metric", [False, True])
def test_a_row_is_its_test_fitted_directly_and_has_no_lift(frame, column, test, by_metric):
    given = {"metrics": [Metric(column, test=test)], **QUICK} if by_metric else {"metrics": [column], "test": test}
    readout = analyze(frame, treatment="arm", covariates=["x"], by="late", **given)
    rows = readout.table[readout.table["by"].isna()]
    for arm, row in rows.set_index("arm").iterrows():
        direct = test.set_params(treated=arm, control=0).fit(frame[["x"]], frame[column], frame.arm, CompleteDesign())
        np.testing.assert_allclose(row[NUMBERS].to_numpy(float), numbers(direct))
        assert row.get("win_ratio") == getattr(direct, "win_ratio_", None)
    test.set_params(treated=None, control=None)
    assert readout.table[["lift", "lift_low", "lift_high"]].isna().all(axis=None)
    assert f"the test is a {type(test).__name__}" in " ".join(repr(readout).split()) and "nan" not in repr(readout)


def test_the_keywords_are_shorthand_for_the_default_test(frame):
    settings, metrics = {"outcome_model": None, "confidence_level": 0.9, **QUICK}, ["y", Metric("y", quantile=0.5)]
    short = analyze(frame, treatment="arm", metrics=metrics, covariates=["x"], **settings)
    assert repr(short) == repr(
        analyze(frame, treatment="arm", metrics=metrics, covariates=["x"], test=RandomizationTest(**settings))
    )


def test_a_pipeline_reaches_every_kind_of_row(frame):
    given = {"treatment": "arm", "metrics": ["y", ("y", "time"), Metric("y", quantile=0.5)], "covariates": ["x"]}
    found = analyze(frame, **given, test=make_pipeline(FunctionTransformer(np.square), RandomizationTest(**QUICK)))
    pd.testing.assert_frame_equal(found.table, analyze(frame.assign(x=frame.x**2), **given, **QUICK).table)


def test_a_search_is_one_row(frame):
    search = MinPSearch(RandomizationTest(**QUICK), {"statistic": ["studentized", "rank"]})
    frame = frame[frame.arm < 2]
    row = analyze(frame, treatment="arm", metrics=["y"], test=search).table.iloc[0]
    np.testing.assert_allclose(
        row[NUMBERS].to_numpy(float), numbers(search.fit(None, frame.y, frame.arm, CompleteDesign()))
    )


@pytest.mark.parametrize(("column", "kind"), [("y", WinTest), (["time", "event"], SurvivalTest)])
def test_events_are_clustered_by_unit(frame, column, kind):
    frame = frame[frame.arm < 2]
    row = analyze(frame, treatment="arm", metrics=[Metric(column, test=kind())], unit="user", **QUICK).table.iloc[0]
    direct = kind(**QUICK).fit(None, frame[column], frame.arm, CompleteDesign(clusters=frame.user))
    np.testing.assert_allclose(row[NUMBERS].to_numpy(float), numbers(direct))


def test_a_running_row_is_the_sequential_test(frame):
    frame, test = frame[frame.arm < 2], WinTest(random_state=0)
    row = analyze(frame, treatment="arm", metrics=["time"], test=test, entered="week", n_looks=2).table.iloc[0]
    direct = SequentialTest(test, n_looks=2).fit(None, frame.time, frame.arm, CompleteDesign(), frame.week)
    np.testing.assert_allclose(row[NUMBERS].to_numpy(float), numbers(direct))
    with pytest.warns(AssumptionWarning, match="follow-up went on"):
        analyze(
            frame,
            treatment="arm",
            metrics=[("time", "event")],
            test=SurvivalTest(random_state=0),
            entered="week",
            n_looks=2,
        )


def test_a_file_gives_what_its_rows_do(frame, tmp_path):
    frame.to_parquet(path := tmp_path / "trial.parquet")
    given = {"treatment": "arm", "metrics": ["y", Metric("y", test=WinTest())], "n_resamples": 199, "random_state": 0}
    pd.testing.assert_frame_equal(analyze(path, **given).table, analyze(frame, **given).table)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"test": WinTest(), "n_resamples": 99}, "`n_resamples` is 99 here, but 9999 in `test`"),
        ({"test": WinTest(outcome_model=None), "outcome_model": "linear"}, "`outcome_model` is 'linear' here"),
        ({"test": WinTest(random_state=1), "random_state": 2}, "`random_state` is 2 here"),
        ({"test": RandomizationTest(null_effect=1)}, "sets `null_effect`"),
        ({"test": RolloutTest()}, "must be a two-arm test"),
        ({"metrics": [Metric("y", test=QuantileTest(confidence_level=0.8))]}, "share `confidence_level=0.95`"),
        ({"metrics": [Metric("y", test=WinTest(), margin=0.1)]}, "its test has no lift"),
        ({"metrics": [Metric("y", denominator="time", test=WinTest())]}, "a WinTest cannot compare"),
        ({"metrics": [Metric("time", test=SurvivalTest())]}, "needs 2 columns"),
    ],
)
def test_contradictions_are_refused(frame, given, message):
    with pytest.raises((ValueError, TypeError), match=message):
        analyze(frame, treatment="arm", **{"metrics": ["y"]} | given)


def test_a_quantile_follows_the_readouts_alternative(frame):
    frame, test = frame[frame.arm < 2], RandomizationTest(alternative="less", **QUICK)
    row = analyze(frame, treatment="arm", metrics=[Metric("y", quantile=0.5)], test=test).table.iloc[0]
    direct = QuantileTest(alternative="less", **QUICK).fit(None, frame.y, frame.arm, CompleteDesign())
    np.testing.assert_allclose(row[NUMBERS].to_numpy(float), numbers(direct))
