"""Differences in ratios of totals, where treatment moves the denominator."""

import warnings

import numpy as np
import pandas as pd
import pytest

import sktest_rand as sr
from sktest_rand.designs import CompleteDesign, StaggeredDesign, SwitchbackDesign
from sktest_rand.reporting import analyze

from ..helpers import Memorizer, arrangements, assert_valid

QUICK = {"n_resamples": 199, "random_state": 0}


def orders_and_prices(rng, cheap, treated):
    """Half of the units sell at 10 and half at 40, 20 orders each. Treatment adds 40 orders at the cheap ones.

    So the value of an order falls from 25 to 17.5, though no unit's own changes.
    """
    orders = rng.poisson(20 + 40 * cheap * treated)
    return orders, np.where(cheap, 10, 40) + rng.normal(0, 5, orders.shape) / np.sqrt(orders)


def sites(rng):
    design = StaggeredDesign(cohort_sizes=dict.fromkeys(range(2, 6), 10))
    A = design.sample(1, rng)[0]
    orders, Y = orders_and_prices(rng, np.arange(40)[:, None] < 20, np.arange(1, 5) >= A[:, None])
    return None, Y, A, design, orders


def users(rng, n_users=80):
    cheap = np.arange(n_users) % 2 == 0
    design = CompleteDesign(blocks=cheap)
    A = design.sample(1, rng)[0]
    orders, Y = orders_and_prices(rng, cheap, A)
    return None, Y, A, design, orders


def single_orders(rng):
    _, Y, A, _, orders = users(rng)
    user = np.repeat(np.arange(len(Y)), orders)
    return None, Y[user], A[user], CompleteDesign(blocks=user % 2, clusters=user)


def hours(rng):
    design, cheap = SwitchbackDesign.regular(160, 1), np.arange(160) % 2 == 0
    A = design.sample(1, rng)[0]
    orders, Y = orders_and_prices(rng, cheap, A)
    return cheap * 1.0, Y, A, design, orders


EXPERIMENTS = [
    (sr.RolloutTest, sites),
    (sr.LagEffectTest, sites),
    (sr.RandomizationTest, users),
    (sr.RandomizationTest, single_orders),
    (sr.MultiArmTest, users),
    (sr.SwitchbackTest, hours),
    (sr.SwitchbackAverageTest, hours),
]


@pytest.mark.parametrize(("family", "experiment"), EXPERIMENTS)
def test_the_estimate_is_the_difference_in_ratios_of_totals(family, experiment):
    rng, test = np.random.default_rng(0), family(fixed_weights=False, **QUICK)
    rows = pd.concat([getattr(test.fit(*experiment(rng)), "results_", test.summary()) for _ in range(30)])
    assert rows["effect"].mean() == pytest.approx(-7.5, abs=0.4)
    assert ((rows["low"] <= -7.5) & (rows["high"] >= -7.5)).sum() >= 26


@pytest.mark.parametrize(("family", "experiment"), EXPERIMENTS)
def test_the_default_warns_in_nine_runs_of_ten(family, experiment):
    rng = np.random.default_rng(0)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for _ in range(20):
            family(**QUICK).fit(*experiment(rng))
    assert sum("fixed_weights=False" in str(warning.message) for warning in caught) >= 18


def test_a_row_for_each_user_and_for_each_order_give_one_answer():
    _, Y, A, design, orders = users(np.random.default_rng(0))
    by_user = pd.DataFrame({"user": np.arange(80), "kind": np.arange(80) % 2, "arm": A, "value": Y, "orders": orders})
    shared = {"treatment": "arm", "control": 0, **QUICK}
    totals = analyze(
        by_user.assign(revenue=Y * orders), metrics={"value": ("revenue", "orders")}, design=design, **shared
    )
    by_order = by_user.loc[by_user.index.repeat(orders)]
    clustered = CompleteDesign(blocks=by_order["kind"].to_numpy(), clusters=by_order["user"].to_numpy())
    single = analyze(by_order, metrics=["value"], design=clustered, fixed_weights=False, **shared)
    columns = ["effect", "low", "high", "p_value", "lift"]
    np.testing.assert_allclose(single.table[columns], totals.table[columns], rtol=1e-6)
    plain = [np.average(Y[arm == A], weights=orders[arm == A]) for arm in (0, 1)]
    assert totals.table["effect"].iloc[0] == pytest.approx(plain[1] - plain[0])


@pytest.mark.filterwarnings("ignore::sktest_rand.exceptions.EstimateWarning")
@pytest.mark.parametrize("model", ["linear", Memorizer()], ids=str)
def test_size_by_enumeration(model):
    rng = np.random.default_rng(0)
    (X, baseline), weights = rng.normal(size=(2, 8)), rng.integers(1, 30, 8)
    test = sr.RandomizationTest(fixed_weights=False, outcome_model=model, null_effect=6, confidence_level=None)
    test.set_params(random_state=0)
    every = arrangements([1] * 4 + [0] * 4)
    fits = (test.fit(X, baseline + 6 * A, A, CompleteDesign(), weights) for A in every)
    assert_valid([fitted._result.significance.null.p_value for fitted in fits])


def test_a_roll_out_holds_its_size_by_enumeration():
    rng = np.random.default_rng(0)
    baseline, weights = rng.normal(size=(6, 3)), rng.integers(1, 30, (6, 3))
    for family in (sr.RolloutTest, sr.LagEffectTest):
        test = family(fixed_weights=False, confidence_level=None, random_state=0)
        every = arrangements([2, 2, 3, 3, 4, 4])
        assert_valid([test.fit(None, baseline, A, StaggeredDesign(), weights).p_value_ for A in every])


def test_the_warning_for_a_contrast_is_on_the_contrasts_scale():
    cheap, A = np.arange(80) < 40, np.arange(80) % 4
    orders, Y = orders_and_prices(np.random.default_rng(0), cheap, A > 1)
    test = sr.MultiArmTest(contrasts={"sum": {0: -1, 1: -1, 2: 1, 3: 1}}, fixed_weights=False, **QUICK)
    experiment = None, Y, A, CompleteDesign(blocks=cheap), orders
    effect = test.fit(*experiment).results_["effect"].iloc[0]
    with pytest.warns(UserWarning, match=f"about {effect:.3g} here"):
        test.set_params(fixed_weights=True).fit(*experiment)


def test_a_contrast_of_three_arms_with_clusters_and_gaps_is_one_of_ratios_of_totals():
    rng, clusters = np.random.default_rng(0), np.arange(120) // 4
    A, Y = clusters % 3, np.where(rng.random(120) < 0.2, np.nan, rng.normal(size=120))
    test = sr.MultiArmTest(contrasts={"pooled": {0: -1, 1: 0.5, 2: 0.5}}, missing="omit", fixed_weights=False)
    test.set_params(n_resamples=199, random_state=0).fit(None, Y, A, CompleteDesign(clusters=clusters))
    means = [np.nanmean(Y[arm == A]) for arm in range(3)]
    assert test.results_["effect"][0] == pytest.approx(np.dot(means, [-1, 0.5, 0.5]))
