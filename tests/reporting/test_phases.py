"""`phases=`, and the sample ratio in each phase and block."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.formula.api as smf
from scipy import stats

from sktest_rand.designs import BernoulliDesign, CompleteDesign
from sktest_rand.reporting import Metric, analyze

from ..helpers import arrangements, assert_valid
from .test_streams import DETERMINED, never_collect

SHARES = {week: {0: 1 - share, 1: share} for week, share in enumerate([0.05, 0.2, 0.5])}


def ramp(n=1500):
    rng, week = np.random.default_rng(0), np.repeat([0, 1, 2], n)
    arm, x, views = (
        (rng.random(3 * n) < np.array([0.05, 0.2, 0.5])[week]) * 1,
        rng.normal(size=3 * n),
        rng.poisson(2 + week),
    )
    return pd.DataFrame({"week": week, "arm": arm, "x": x + week, "views": views}).assign(
        y=5 + 2 * week + x + rng.normal(size=3 * n) + 0.2 * arm * week,
        clicks=rng.binomial(views, 0.1 * (1 + week)),
        bought=rng.random(3 * n) < 0.1 * (1 + week),
        revenue=rng.exponential(size=3 * n) * (rng.random(3 * n) < 0.2),
        city=rng.choice(["a", "b"], 3 * n),
    )


def run(frame, **options):
    return analyze(
        frame,
        **{"treatment": "arm", "metrics": ["y"], "phases": "week", "n_resamples": 999, "random_state": 0} | options,
    )


@pytest.mark.parametrize("covariates", [[], ["x"]])
def test_the_effect_is_that_of_a_regression_with_a_level_for_each_phase(covariates):
    readout = run(ramp(), covariates=covariates)
    row, fitted = (
        readout.table.iloc[0],
        smf.ols(" + ".join(["y ~ arm + C(week)", *covariates]), ramp()).fit(cov_type="HC2"),
    )
    assert row["effect"] == pytest.approx(fitted.params["arm"])
    assert row["standard_error"] == pytest.approx(fitted.bse["arm"], rel=0.01)
    assert "precision-weighted" in readout.to_html() and "reweighted" in readout.to_html()
    if not covariates:
        assert (row["effect"], row["lift"]) == pytest.approx(
            (row["mean"] - row["control_mean"], row["mean"] / row["control_mean"] - 1)
        )


def test_each_arm_has_its_own_weights_and_phases():
    frame = ramp()
    frame.loc[(frame["week"] > 0) & (frame.index % 4 == 0), "arm"] = 2
    with pytest.warns(UserWarning, match="not compared"):
        table = run(frame).table
    for row in table.itertuples():
        pair = frame[frame["arm"].isin([0, row.arm])]
        assert row.effect == pytest.approx(smf.ols("y ~ I(arm > 0) + C(week)", pair).fit().params.iloc[1])


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_size_by_enumeration():
    frame, metrics = ramp(5)[:9], ["y", ("clicks", "views"), Metric("y", quantile=0.5)]
    tables = [
        run(frame.assign(arm=A), metrics=metrics, covariates=["x"]).table
        for A in arrangements([1, 0, 0, 0, 0, 1, 1, 0, 0], frame["week"])
    ]
    for at in range(3):
        assert_valid([table["p_value"][at] for table in tables], reaches=0.7)


@pytest.mark.parametrize("covariates", [[], ["x", "city"]])
def test_phases_and_segments_from_sums_are_those_from_rows(covariates, short_rings, monkeypatch):
    never_collect(monkeypatch)
    frame = ramp().assign(gappy=lambda frame: frame["y"].where(frame.index % 7 > 0))
    frame.loc[(frame["week"] > 0) & (frame.index % 4 == 0), "arm"] = 2
    metrics = ["y", "bought", "revenue", ("clicks", "views"), ("y", "views"), "gappy"]
    options = {"metrics": metrics, "covariates": covariates, "by": "city", "n_resamples": 199, "missing": "omit"}
    with pytest.warns(UserWarning):
        streamed = run(pl.from_pandas(frame).lazy(), **options)
        rows = run(frame, design=CompleteDesign(blocks=np.zeros(len(frame))), **options)
    columns = [*DETERMINED, "control_n", "segment"]
    pd.testing.assert_frame_equal(streamed.table[columns], rows.table[columns], rtol=1e-7)
    assert (abs(streamed.table["low"] - rows.table["low"]) < rows.table["standard_error"]).all()
    # For two segments this is a normal score, which the quantiles of 199 draws give to about 0.15 in each source.
    found, expected = (stats.norm.isf(one.heterogeneity["p_value"] / 2) for one in (streamed, rows))
    np.testing.assert_allclose(found, expected, atol=0.6)
    assert streamed.checks["passed"].all()


def test_a_ramp_is_checked_in_each_phase():
    frame = ramp()
    assert "Sample ratio: not checked" in repr(run(frame))
    assert run(frame, shares=SHARES).checks["passed"].all()
    p = np.array([0.05, 0.2, 0.5])[frame["week"]]
    assert (
        run(frame, design=BernoulliDesign(p)).checks["p_value"].item()
        == run(frame, shares=SHARES).checks["p_value"].item()
    )
    lossy = frame[(frame["week"] != 1) | (frame["arm"] == 0) | (frame.index % 2 == 0)]
    with pytest.warns(UserWarning, match=r"The largest discrepancy is in phase 1, with [\d,]+ in 0, \d+ in 1"):
        run(lossy, shares=SHARES)
    with pytest.raises(ValueError, match="lacks the phase 2"):
        run(frame, shares={0: SHARES[0], 1: SHARES[1]})
    with pytest.raises(ValueError, match="name the column of phases"):
        run(frame, shares=SHARES, phases=None)


def test_the_advice_for_a_ramp_names_phases():
    frame = ramp()
    with pytest.warns(UserWarning, match="If the shares changed during the experiment, pass `phases=`"):
        blocked = run(frame, phases=None, design=CompleteDesign(blocks=frame["week"]))
    assert "means are reweighted" in blocked.to_html()
    assert run(frame, phases=None, design=CompleteDesign(blocks=frame["week"]), shares=SHARES).checks["passed"].all()
    assert "biased without `phases=`" in run(frame, phases=None, shares={0: 3, 1: 1}).checks["note"].item()


@pytest.mark.parametrize("size", [2000, 100])
def test_blocks_that_are_off_in_opposite_ways_fail(size):
    block, position = np.divmod(np.arange(4000), size)
    frame = ramp()[:4000].assign(arm=position < np.where(block % 2, 0.6, 0.4) * size)
    with pytest.warns(UserWarning, match="sample ratio check failed.*The largest discrepancy is in block"):
        run(frame, phases=None, design=CompleteDesign(blocks=block))


def test_a_planned_arm_without_rows_fails():
    with pytest.warns(UserWarning, match="0 in 'late'.*The planned arm 'late' has no rows"):
        assert not run(ramp()[3000:], phases=None, shares={0: 0.5, 1: 0.499, "late": 0.001}).checks["passed"].item()


@pytest.mark.parametrize("key", [str, pd.Timestamp, lambda day: pd.Timestamp(day).date()])
@pytest.mark.parametrize("kind", [pl.Date, pl.Datetime("ns")], ids=str)
def test_phases_and_segments_may_be_dates(kind, key, short_rings):
    days, frame = ["2024-01-01", "2024-01-08", "2024-01-15"], ramp()
    dated = pl.from_pandas(frame.assign(week=pd.to_datetime(days)[frame["week"]])).cast({"week": kind})
    for source in (dated, dated.lazy()):
        shares = {key(day): SHARES[week] for week, day in enumerate(days)}
        readout = run(source, shares=shares, by="week", n_resamples=199)
        assert readout.checks["p_value"].item() == run(frame, shares=SHARES).checks["p_value"].item()
        assert "week = 2024-01-08  " in repr(readout)
