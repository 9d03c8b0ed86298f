import numpy as np
import pandas as pd
import polars as pl
import pytest

from sktest_rand import SwitchbackTest
from sktest_rand.frames import to_periods

OPTIONS = {"time": "at", "outcome": "y", "treatment": "on", "period": "30min", "block": "1h"}
MINUTES = [70, 5, 60, 10, 40, 170, 125]
LOG = pd.DataFrame(
    {
        "at": pd.Timestamp("2024-05-01 09:00") + pd.to_timedelta(MINUTES, "min"),
        "y": [4, 1, 6, 3, 7, 9, 8],
        "on": [1, 0, 1, 0, 0, 0, 0],
        "rain": [0, 1, 1, 0, 1, 0, 0],
    }
)


@pytest.mark.parametrize(
    "form",
    [
        lambda log: log,
        lambda log: log.astype({"at": str}),
        lambda log: log.assign(at=log["at"].dt.strftime("%d %b %Y %I:%M %p")),
        lambda log: log.assign(at=log["at"].dt.tz_localize("Asia/Kathmandu")),
        lambda log: log.assign(at=log["at"].dt.strftime("%Y-%m-%dT%H:%M:%S+02:00")),
        lambda log: pl.DataFrame({name: log[name].to_numpy() for name in log}).with_columns(
            pl.col("at").dt.replace_time_zone("Asia/Kolkata")
        ),
    ],
)
def test_events_are_averaged_and_one_at_a_switch_joins_the_new_block(form):
    X, Y, A, design = to_periods(form(LOG), **OPTIONS, covariates=["rain"])
    np.testing.assert_array_equal(Y, [2, 7, 5, np.nan, 8, 9])
    np.testing.assert_array_equal(X["rain"], [0.5, 1, 0.5, np.nan, 0, 0])
    assert (A.tolist(), design.block_lengths.tolist()) == ([0, 0, 1, 1, 0, 0], [2, 2, 2])


def test_an_empty_period_is_named_or_counted_as_zero():
    with pytest.raises(ValueError, match="period 2024-05-01 10:30"):
        SwitchbackTest().fit(*to_periods(LOG, **OPTIONS))
    assert to_periods(LOG, **OPTIONS, aggregate="sum").Y.tolist() == [4, 7, 10, 0, 8, 9]


def test_clock_changes():
    at = pd.to_datetime(["2022-10-30 00:15", "2022-10-30 01:15"], utc=True).tz_convert("Europe/Berlin")
    for times in (at, at.astype(str)):
        repeated = to_periods(pd.DataFrame({"at": times, "y": [1, 2], "on": [0, 1]}), **OPTIONS | {"period": "1h"})
        assert (repeated.Y.tolist(), repeated.A.tolist()) == ([1, 2], [0, 1])
    at = pd.date_range("2022-10-29", periods=73, freq="h", tz="Europe/Berlin")
    daily = to_periods(pd.DataFrame({"at": at, "y": 1, "on": at.day % 2}), **OPTIONS | {"period": "1h", "block": "1D"})
    assert daily.design.block_lengths.tolist() == [24, 25, 24]


def test_markets_and_origin():
    log = pd.concat([LOG.assign(city="b"), LOG.assign(city="a", on=1 - LOG["on"])])
    log["at"] += pd.Timedelta("20min")
    X, Y, A, design = to_periods(log, **OPTIONS, market="city", covariates="rain", origin="2024-01-01 00:20")
    assert (X.shape, Y.shape, A[:, 0].tolist(), design.sample(3).shape) == ((12, 1), (2, 6), [1, 0], (3, 2, 6))


@pytest.mark.parametrize(
    ("log", "options", "message"),
    [
        (
            LOG.assign(on=[0, 0, 1, 0, 0, 0, 0]),
            {},
            "changes at 2024-05-01 10:10:00, inside the block that begins at 2024-05-01 10:00",
        ),
        (LOG.query("on == 0"), {}, "no row in the block that begins at 2024-05-01 10:00"),
        (LOG, {"period": "25min"}, "whole number of periods"),
        (LOG, {"aggregate": "sum", "covariates": "rain"}, "10:30:00 has no row"),
        (LOG, {"period": 30}, "with a unit"),
        (LOG.assign(at=MINUTES), {}, "must hold timestamps"),
        (LOG.assign(at=LOG["at"].dt.strftime("%d/%m/%Y %H:%M")), {}, "ambiguous"),
    ],
)
def test_errors(log, options, message):
    with pytest.raises(ValueError, match=message):
        to_periods(log, **OPTIONS | options)


def test_offsets_in_words_and_blocks_on_the_local_clock():
    at = pd.date_range("2022-10-30", periods=25, freq="h", tz="Europe/Berlin")
    log = pd.DataFrame({"at": at.strftime("%a %b %d %Y %H:%M:%S GMT%z"), "y": 1, "on": at.hour // 6 % 2})
    design = to_periods(
        log, **OPTIONS | {"period": "1h", "block": "6h"}, timezone="Europe/Berlin", wall_clock=True
    ).design
    assert (design.block_lengths.tolist(), list(design.period_labels)) == ([7, 6, 6, 6], list(at))


def test_padding_completes_the_blocks_at_both_ends():
    log = LOG[LOG["y"].isin([7, 4, 8])]
    assert [to_periods(log, **OPTIONS, pad=pad).design.block_lengths.tolist() for pad in (False, True)] == [
        [1, 2, 1],
        [2, 2, 2],
    ]
