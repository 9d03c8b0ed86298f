"""Missing outcomes in blocks: the arms' means and quantiles, and broken pairs."""

import numpy as np
import pandas as pd
import pytest

from sktest_rand import QuantileTest, RandomizationTest
from sktest_rand.designs import CompleteDesign
from sktest_rand.exceptions import EstimateWarning
from sktest_rand.reporting import analyze

QUICK = {"n_resamples": 199, "random_state": 0, "missing": "omit"}


def ramp(seed):
    rng, phase = np.random.default_rng(seed), np.repeat([0, 1, 2], 1000)
    arm = rng.random(3000) < np.array([0.1, 0.2, 0.5])[phase]
    y = np.where(rng.random(3000) < 0.6, np.nan, 100 * phase + rng.normal(size=3000) + arm)
    return pd.DataFrame({"phase": phase, "arm": arm, "y": y, "weight": rng.uniform(1, 3, 3000)})


@pytest.mark.parametrize("streamed", [False, True])
def test_the_means_of_a_readout_differ_by_the_effect(streamed, tmp_path, short_rings):
    ramp(0).to_parquet(tmp_path / "rows.parquet")
    source = tmp_path if streamed else ramp(0)
    row = analyze(source, treatment="arm", metrics=["y"], phases="phase", **QUICK).table.iloc[0]
    assert row["mean"] - row["control_mean"] == pytest.approx(row["effect"])
    assert row["lift"] == pytest.approx(row["effect"] / row["control_mean"])


@pytest.mark.parametrize("weighted", [False, True])
def test_so_do_those_of_a_summary(weighted):
    frame = ramp(1)
    data = None, frame["y"], frame["arm"], CompleteDesign(blocks=frame["phase"]), frame["weight"] if weighted else None
    row = RandomizationTest(**QUICK).fit(*data).summary().iloc[0]
    assert row["mean_treated"] - row["mean_control"] == pytest.approx(row["effect"])


@pytest.mark.filterwarnings("ignore::sktest_rand.exceptions.EstimateWarning")
@pytest.mark.parametrize("size", [4, 8])
def test_a_block_whose_outcomes_are_all_in_one_arm_does_not_move_the_means_or_the_quantiles(size):
    rng, block = np.random.default_rng(size), np.arange(400) // size
    design = CompleteDesign(blocks=block, n_treated=size // 2)
    A = design.sample(random_state=0)[0]
    Y = rng.normal(size=400) + A + np.select([block < 5, block < 10], [100, -100])
    Y[(block < 10) & ((block >= 5) == A)] = np.nan
    for test in RandomizationTest(**QUICK), QuantileTest(0.9, **QUICK):
        row = test.fit(None, Y, A, design).summary().iloc[0]
        assert row["mean_treated"] - row["mean_control"] == pytest.approx(
            Y[block >= 10] @ (2 * A - 1)[block >= 10] / A[block >= 10].sum()
        )
        assert test.effect_ == pytest.approx(1, abs=0.6)


@pytest.mark.filterwarnings("ignore::sktest_rand.exceptions.EstimateWarning")
def test_a_quantile_near_the_edge_of_a_block_stays_in_it_in_both_arms():
    for frame in map(ramp, range(10)):
        test = QuantileTest(0.3, confidence_level=None, **QUICK)
        test.fit(None, frame["y"], frame["arm"], CompleteDesign(blocks=frame["phase"]))
        assert test.effect_ == pytest.approx(1, abs=3)


def test_broken_pairs_are_named_with_their_cost_and_the_remedy_works():
    rng, pair = np.random.default_rng(0), np.arange(400) // 2
    design, lost, noise = CompleteDesign(blocks=pair, n_treated=1), rng.random(400) < 0.1, rng.normal(size=400)
    Y, A = np.where(lost, np.nan, rng.normal(0, 10, 200)[pair] + noise), design.sample(random_state=1)[0]
    n_broken = (np.bincount(pair, lost) == 1).sum()
    with pytest.warns(EstimateWarning, match=f"In {n_broken} of 200 pairs") as caught:
        kept = RandomizationTest(**QUICK).fit(None, Y, A, design)
    dropped = RandomizationTest(**QUICK).fit(None, np.where(np.bincount(pair, lost)[pair], np.nan, Y), A, design)
    factor = float(str(caught[0].message).split("about ")[1].split()[0])
    assert factor == pytest.approx(kept.standard_error_ / dropped.standard_error_, rel=0.15)
    RandomizationTest(**QUICK).fit(None, np.where(lost, np.nan, noise), A, design)  # Here they cost nothing.
