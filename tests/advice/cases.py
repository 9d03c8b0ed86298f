"""Small experiments, and the check that following a message's remedy makes the message go away."""

import io
import re
import warnings

import numpy as np
import pandas as pd
import pytest

import sktest_rand as sr
from sktest_rand import datasets
from sktest_rand.designs import (
    CompleteDesign,
    RerandomizedDesign,
    StaggeredDesign,
)
from sktest_rand.frames import to_panel, to_periods

rng = np.random.default_rng(0)
ROW = np.arange(60)
X, A, GROUP = rng.normal(size=(60, 2)), ROW % 2, ROW // 6
Y = rng.normal(size=60) + A
GAPS, THREE = np.where(ROW % 10 == 0, np.nan, Y), np.array(list("abc"))[ROW % 3]
_, PANEL, STARTS, WEDGE = datasets.make_stepped_wedge(60, 4, random_state=0)
_, SERIES, SCHEDULE, BLOCKS = datasets.make_ar1_switchback(240, 4, random_state=0)
HOLES, QUIET = np.where(np.outer(ROW == 5, [0, 1, 0, 0]), np.nan, PANEL), np.where(np.arange(240) == 5, np.nan, SERIES)
WIDE = sr.RandomizationTest, rng.normal(size=(300, 200)), np.tile(Y, 5), np.tile(A, 5)
RULED = RerandomizedDesign(StaggeredDesign(), lambda starts: True)
SPLIT = np.where(STARTS > 2, 6.0, -6.0)[:, None] * (np.arange(1, 5) >= STARTS[:, None]) + PANEL
LONG = pd.DataFrame(
    {"id": np.repeat(ROW, 4), "t": np.tile([1, 2, 3, 4], 60), "y": PANEL.ravel(), "start": np.repeat(STARTS, 4)}
)
LONG["on"] = LONG["t"] >= LONG["start"]
LOG = pd.DataFrame(
    {"at": pd.date_range("2024-05-01", periods=240, freq="15min"), "y": SERIES, "on": SCHEDULE, "city": "a"}
)
CITIES = pd.concat([LOG, LOG.assign(city="b", on=BLOCKS.sample(1, 5)[0])])
ZONED = LOG.assign(at=LOG["at"].dt.tz_localize("UTC"))
BLANK, PAUSED = np.where(np.arange(1, 5) == STARTS[:, None], np.nan, PANEL), StaggeredDesign(transition=1)
CSV = "y;x\n" + "".join(f"{y:.3f};{1000 + 17 * row:,}\n" for row, y in enumerate(Y))


def fit(test=sr.RandomizationTest, X=None, Y=Y, A=A, design=None, **parameters):
    test = test() if isinstance(test, type) else test
    quick = {
        name: value for name, value in {"n_resamples": 199, "random_state": 0}.items() if name in test.get_params()
    }
    return test.set_params(**quick | parameters).fit(X, Y, A, design or CompleteDesign())


def wedge(test=sr.RolloutTest, Y=PANEL, design=WEDGE, A=STARTS, **parameters):
    return fit(test, Y=Y, A=A, design=design, **parameters)


def switchback(test=sr.SwitchbackTest, Y=SERIES, A=SCHEDULE, design=BLOCKS, **parameters):
    return fit(test, Y=Y, A=A, design=design, **parameters)


def panel(frame=LONG, **options):
    return to_panel(frame, **{"unit": "id", "time": "t", "outcome": "y", "start": "start"} | options)


def periods(log=LOG, **options):
    return to_periods(
        log, **{"time": "at", "outcome": "y", "treatment": "on", "period": "15min", "block": "1h"} | options
    )


def read(**options):
    return pd.read_csv(io.StringIO(CSV), sep=";", **options)


def case(words, fault, *remedies):
    return pytest.param(words, fault, remedies, id=words)


def messages(action, errors=()):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            action()
        except errors as error:
            return str(error)
    return " ".join(str(warning.message) for warning in caught)


def check(words, fault, remedies):
    message = messages(fault, (ValueError, TypeError))
    assert words in message
    for remedy in remedies:
        assert words not in messages(remedy)
    for named in re.findall(r"\b[A-Z]\w+(?:Test|Design)\b", message):
        assert hasattr(sr, named) or hasattr(sr.designs, named)
