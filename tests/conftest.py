import os
from pathlib import Path

import pandas as pd
import pytest

os.environ.setdefault("MPLBACKEND", "Agg")

DATA = Path(os.environ.get("SKTEST_RAND_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))


@pytest.fixture
def real_data():
    """Read a real experiment. The files' licences keep them out of the project."""

    def read(name):
        if not (DATA / name).exists():
            pytest.skip(f"{name} is not in the folder that SKTEST_RAND_DATA names")
        return pd.read_csv(DATA / name)

    return read
