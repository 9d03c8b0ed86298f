"""A long run says once how long it will take, and a short one says nothing."""

import itertools

import pytest

from sktest_rand import EventStudy, LagEffectTest, datasets
from sktest_rand._runtime import _parallel


@pytest.mark.parametrize(("seconds", "notices"), [(60, ["1 of its 4 tests in 60 seconds"]), (1, [])])
def test_the_forecast(seconds, notices, monkeypatch, caplog):
    monkeypatch.setattr(_parallel, "monotonic", itertools.count(0, seconds).__next__)
    trial = datasets.make_stepped_wedge(200, 5, random_state=0)
    EventStudy(LagEffectTest(n_resamples=999), range(4), random_state=0).fit(*trial)
    found = [message for message in caplog.messages if "EventStudy" in message]
    assert len(found) == len(notices)
    assert all(notice in message and "about 3 min" in message for notice, message in zip(notices, found, strict=True))
