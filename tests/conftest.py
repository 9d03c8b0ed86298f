import gc
import os
import signal
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import settings

os.environ.setdefault("MPLBACKEND", "Agg")
pytest.register_assert_rewrite("tests.advice.cases")
settings.register_profile("seeded", derandomize=True, database=None, deadline=None, max_examples=200)
settings.load_profile("seeded")

DATA = Path(os.environ.get("SKTEST_RAND_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))


def pytest_collection_finish():
    """Keep the garbage collector from scanning the imported modules and collected tests again and again."""
    gc.freeze()
    gc.set_threshold(50_000)


@pytest.fixture
def real_data():
    """Read a real experiment. The files' licences keep them out of the project."""

    def read(name):
        if not (DATA / name).exists():
            pytest.skip(f"{name} is not in the folder that SKTEST_RAND_DATA names")
        return pd.read_csv(DATA / name)

    return read


@pytest.fixture
def interruptible():
    """Make Ctrl-C raise KeyboardInterrupt, which it does not if pytest was started in the background."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, previous)


@pytest.fixture
def short_rings(monkeypatch):
    """With 199 draws, experiments are then rotated from 597 units on, and dealt into groups from 1,194."""
    monkeypatch.setattr("sktest_rand._draws._rings.RING_LENGTH", 64)
