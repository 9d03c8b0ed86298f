"""An estimate, its standard error and its warnings depend neither on the seed nor on where the rows are kept."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest

from sktest_rand._data._streams import _parquet
from sktest_rand.designs import BernoulliDesign, CompleteDesign
from sktest_rand.reporting import analyze

N = 3000
DETERMINED = ["n", "control_mean", "mean", "effect", "lift", "standard_error"]


@pytest.fixture(autouse=True)
def small_pieces(short_rings, monkeypatch):
    monkeypatch.setattr(_parquet, "PIECE_ROWS", 400)
    monkeypatch.setattr(_parquet, "_TASK_ROWS", 1200)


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


def readouts(X, Y, A, design, weights, folder):
    """Return the table and the warnings from the rows in memory, and then from a file with another seed."""
    frame = pd.DataFrame(X if isinstance(X, pd.DataFrame) else {} if X is None else {"x": X}, index=range(N))
    options = {
        "missing": "omit",
        "covariates": list(frame),
        "metrics": {"y": "y" if weights is None else ("y", "weights")},
    }
    frame = frame.assign(arm=A, y=Y) if weights is None else frame.assign(arm=A, y=Y * weights, weights=weights)
    frame.to_parquet(folder / "rows.parquet", row_group_size=600)
    for seed, source in enumerate([frame, folder]):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            readout = analyze(source, treatment="arm", design=design, n_resamples=199, random_state=seed, **options)
        yield readout.table, {re.sub(" of (part '.*?'|the data)", "", str(one.message)) for one in caught}


KINDS = [
    *("normal", "large offset", "negative", "mean near 0", "binary", "two values", "no control events", "revenue"),
    *("ceiling", "whale", "constant", "zeros", "gaps", "uneven gaps", "ratio", "ratio with gaps", "clicks"),
    *("revenue per view", "heavy weight"),
]


@pytest.mark.parametrize("adjustment", ["none", "plain", "rare levels", "collinear"])
@pytest.mark.parametrize("kind", KINDS)
def test_a_file_gives_the_estimates_errors_and_warnings_of_its_rows(kind, adjustment, tmp_path):
    rng = np.random.default_rng(KINDS.index(kind))
    A, x = (rng.random(N) < 0.3) * 1, rng.normal(size=N)
    (Y, weights), X = outcomes(kind, rng, A, x), covariates(adjustment, rng, x)
    design = BernoulliDesign(0.3) if adjustment == "plain" else CompleteDesign()
    (rows, expected), (file, said) = readouts(X, Y, A, design, weights, tmp_path)
    assert said == expected
    rtol = 1e-4 if kind == "large offset" else 1e-8
    pd.testing.assert_frame_equal(file[DETERMINED], rows[DETERMINED], rtol=rtol, atol=1e-13)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    "kind",
    ["tight fit", "shared whale", "extreme covariate", "covariate is the arm", "huge offset", "huge denominator"],
)
def test_digits_that_moments_lose_change_no_answer(kind, seed, tmp_path):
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
    (rows, expected), (file, said) = readouts(X, Y, A, CompleteDesign(), weights, tmp_path)
    assert said == expected
    np.testing.assert_allclose(file[["effect", "standard_error"]], rows[["effect", "standard_error"]], atol=5e-4)
    np.testing.assert_allclose(file[["low", "high"]], rows[["low", "high"]], atol=0.05)
