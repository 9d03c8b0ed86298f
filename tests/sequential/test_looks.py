"""What a user of SequentialTest sees, from one day to the next."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from matplotlib import pyplot
from sklearn.base import clone

import sktest_rand as sr
from sktest_rand import RandomizationTest, SequentialTest
from sktest_rand.designs import BernoulliDesign, CompleteDesign, RerandomizedDesign, SwitchbackDesign
from sktest_rand.exceptions import DataWarning, EstimateWarning, NoComparisonError, PowerWarning
from sktest_rand.planning import simulate_power
from sktest_rand.plotting import SequentialDisplay

from ..helpers import Memorizer

quiet = pytest.mark.filterwarnings("ignore::UserWarning")
RNG, N = np.random.default_rng(0), 240
A, ENTERED, NOISE = RNG.integers(2, size=N), RNG.integers(1, 5, N), RNG.normal(size=N)
X = pd.DataFrame({"x": np.where(RNG.random(N) < 0.1, np.nan, NOISE + RNG.normal(size=N)), "kind": ENTERED.astype(str)})
TOTALS = np.where(np.arange(1, 5) >= ENTERED[:, None], RNG.lognormal(size=(N, 4)), 0).cumsum(axis=1)


def sequential(inner=None, **options):
    inner = RandomizationTest() if inner is None else clone(inner)
    options = {"n_looks": None if "n_units" in options else 4, "spending": "pocock"} | options
    return SequentialTest(inner.set_params(n_resamples=999, random_state=0), **options)


@quiet
@pytest.mark.parametrize("running", [False, True])
@pytest.mark.parametrize("kind", ["complete", "coins", "clusters"])
@pytest.mark.parametrize(
    "inner",
    [RandomizationTest(), RandomizationTest(outcome_model=Memorizer()), sr.QuantileTest(), sr.ComplierTest()],
    ids=str,
)
def test_more_data_repeat_the_earlier_rows_exactly(inner, kind, running):
    clusters = np.arange(N) % 80
    arms = A[clusters] if kind == "clusters" else A

    def fit(day):
        rows = day >= ENTERED
        design = {
            "complete": CompleteDesign(blocks=(np.arange(N) % 2)[rows]),
            "coins": BernoulliDesign(),
            "clusters": CompleteDesign(clusters=clusters[rows]),
        }[kind]
        more = {"received": (arms * (NOISE > -1))[rows]} if isinstance(inner, sr.ComplierTest) else {}
        Y = TOTALS[rows, :day] if running else NOISE[rows]
        return sequential(inner, n_units=N).fit(X[rows], Y, arms[rows], design, ENTERED[rows], **more).results_

    last = fit(4)
    for day in (1, 3):
        pd.testing.assert_frame_equal(fit(day), last[:day], check_exact=True)


@quiet
@pytest.mark.parametrize("options", [{}, {"strata": np.arange(60) // 2}, {"shared": True}])
def test_more_periods_repeat_the_earlier_rows_exactly(options):
    design, entered = SwitchbackDesign.regular(240, 4, n_markets=2, **options), np.arange(240) // 61
    schedule, (Y, covariate) = design.sample(1, 0)[0], np.random.default_rng(1).normal(size=(2, 2, 240))
    test = sequential(sr.SwitchbackTest(carryover=2))
    today, last = (
        clone(test).fit(covariate[:, :n, None], Y[:, :n], schedule[:, :n], design, entered[:n]) for n in (122, 240)
    )
    pd.testing.assert_frame_equal(today.results_, last.results_[:2], check_exact=True)
    alone = sr.SwitchbackTest(carryover=2).fit(covariate[..., None], Y, schedule, design)
    assert last.effect_ == pytest.approx(alone.effect_, abs=0.03 if "strata" in options else 1e-9)


@quiet
def test_a_row_is_the_inner_test_of_the_data_so_far_at_its_level():
    test = sequential().fit(X, NOISE + 0.3 * A, A, CompleteDesign(), ENTERED)
    for row in test.results_.itertuples():
        rows = row.look >= ENTERED
        alone = RandomizationTest(confidence_level=row.confidence_level, n_resamples=99_999, random_state=0)
        alone.fit(X[rows], (NOISE + 0.3 * A)[rows], A[rows], CompleteDesign(blocks=ENTERED[rows]))
        assert (row.n_units, row.effect) == (rows.sum(), pytest.approx(alone.effect_))
        assert (row.low, row.high) == pytest.approx(alone.confint_, abs=0.4 * row.standard_error)
        assert row.rejected == (row.p_value <= row.threshold) == (row.adjusted_p_value <= 0.05)
        assert row.rejected or row.low <= 0 <= row.high
    assert test.p_value_ == test.results_["adjusted_p_value"].min()
    assert (test.effect_, *test.confint_) == tuple(test.results_[["effect", "low", "high"]].iloc[-1])


@quiet
def test_the_p_value_is_the_least_level_at_which_some_look_rejects():
    data = None, NOISE + 0.2 * A, A, CompleteDesign(), ENTERED
    p_value = sequential().fit(*data).p_value_
    for factor in (0.999, 1.001):
        test = sequential(RandomizationTest(confidence_level=1 - factor * p_value)).fit(*data)
        assert (test.p_value_, test.stopped_at_ is None) == (p_value, factor < 1)


@quiet
def test_a_large_effect_on_running_totals_does_not_shorten_the_intervals():
    gains = np.random.default_rng(1).normal(size=(N, 8))
    null, moved = (
        sequential(n_looks=8)
        .set_params(test__n_resamples=19_999)
        .fit(None, (gains + effect * A[:, None]).cumsum(axis=1), A, CompleteDesign(), np.ones(N))
        for effect in (0, 2)
    )
    assert moved.results_["threshold"].iloc[-1] > 2 * null.results_["threshold"].iloc[-1]
    np.testing.assert_allclose(moved.results_["confidence_level"], null.results_["confidence_level"])


@quiet
@pytest.mark.parametrize("events", [[5, 102, 205, 308, 301], [5, 102]])
def test_rare_events_have_an_interval(events):
    rows = np.arange(400)
    test = sequential().fit(None, np.isin(rows, events), rows % 2, CompleteDesign(), rows // 100)
    assert -0.05 < test.confint_.low < 0 < test.confint_.high < 0.05


def test_blocks_that_span_looks_are_explained():
    pairs = np.arange(N) // 2
    with pytest.warns(UserWarning, match="same look|cannot reject") as caught:
        sequential().fit(None, NOISE, np.arange(N) % 2, CompleteDesign(blocks=pairs), ENTERED)
    assert "entered at the same look" in str(caught.pop(DataWarning).message)


def test_an_early_stop_is_named_and_warns_of_its_estimate():
    with pytest.warns(EstimateWarning, match="rejected at look 1, before the end.*too large"):
        test = sequential(n_looks=5).fit(None, NOISE + 2 * A, A, CompleteDesign(), ENTERED)
    assert test.stopped_at_ == test.summary()["stopped_at"].item() == 1


def test_past_the_plan_nothing_changes_and_the_result_says_so():
    Y, rows = NOISE + 3 * A * (ENTERED > 2), ENTERED <= 2
    planned = sequential(n_looks=2).fit(None, Y[rows], A[rows], CompleteDesign(), ENTERED[rows])
    with pytest.warns(
        PowerWarning, match=r"plan of 2 looks ended at look 2, and all of the significance level \(alpha\) is spent"
    ):
        test = sequential(n_looks=2).fit(None, Y, A, CompleteDesign(), ENTERED)
    assert (test.p_value_, test.confint_, test.stopped_at_) == (planned.p_value_, planned.confint_, None)
    assert test.results_["threshold"][2:].tolist() == [0, 0]


def test_a_look_that_the_draws_cannot_serve_is_named():
    inner = RandomizationTest(statistic=lambda X, Y, A: Y[A == 1].mean() - Y[A == 0].mean(), confidence_level=0.95)
    with pytest.warns(PowerWarning, match="cannot reject at look 1,.*n_resamples.* are too few"):
        test = sequential(inner, spending="obrien_fleming").fit(
            None, NOISE[::2], A[::2], CompleteDesign(), ENTERED[::2]
        )
    assert test.results_.loc[0, ["threshold", "low", "high"]].tolist() == [0, -np.inf, np.inf]


@pytest.mark.parametrize("design", [CompleteDesign(), BernoulliDesign()], ids=str)
def test_a_first_look_with_one_arm_spends_nothing(design):
    entered, arms = np.where(np.arange(N) == A.argmin(), 0, ENTERED), np.where(A, "new", "old")
    with pytest.warns(UserWarning, match="too few|no estimate|only one of the two arms"):
        test = sequential(RandomizationTest(treated="new"), n_looks=5).fit(None, NOISE, arms, design, entered)
    assert test.results_.loc[0, ["p_value", "threshold"]].tolist() == [1, 0]
    assert np.isfinite(test.confint_).all()


@quiet
def test_a_lift_in_a_rate_can_be_tested_against_a_margin():
    inner = RandomizationTest(scale="relative", null_effect=-0.5, alternative="greater")
    test = sequential(inner).fit(None, NOISE > 0, A, CompleteDesign(), ENTERED)
    assert test.p_value_ < 0.05
    assert (test.results_["rejected"] == (test.results_["low"] > -0.5)).all()


DAYS = pd.date_range("2025-12-29", periods=4, freq="3D")
FORMS = {
    "dates": lambda: DAYS[ENTERED - 1],
    "text dates": lambda: DAYS.strftime("%d %B %Y")[ENTERED - 1],
    "weeks": lambda: [f"week {7 + look}" for look in ENTERED],
    "polars": lambda: pl.Series(DAYS[ENTERED - 1].to_numpy()),
    "uneven": lambda: 1.5**ENTERED,
    "categories": lambda: pd.Series(pd.Categorical.from_codes(ENTERED - 1, ["pilot", "b", "a", "end"], ordered=True)),
}


@pytest.mark.parametrize("form", FORMS)
def test_looks_may_be_written_in_any_form(form):
    expected, found = (
        sequential().fit(None, NOISE, A, CompleteDesign(), entered).results_ for entered in (ENTERED, FORMS[form]())
    )
    pd.testing.assert_frame_equal(found.drop(columns="look"), expected.drop(columns="look"))
    assert found["look"][0] == list(FORMS[form]())[ENTERED.argmin()]


@quiet
def test_running_totals_go_on_after_the_last_entry():
    entered = np.minimum(ENTERED, 2)
    numbered = sequential().fit(None, TOTALS, A, CompleteDesign(), entered).results_
    dated = sequential().fit(None, pd.DataFrame(TOTALS, columns=DAYS), A, CompleteDesign(), DAYS[entered - 1]).results_
    assert (numbered["look"].tolist(), dated["look"].tolist()) == ([1, 2, 3, 4], DAYS.tolist())
    pd.testing.assert_frame_equal(dated.drop(columns="look"), numbered.drop(columns="look"))
    with pytest.raises(ValueError, match="Name each column by its look"):
        sequential().fit(None, TOTALS, A, CompleteDesign(), DAYS[entered - 1])


def test_values_from_before_entry_are_not_dropped_silently():
    with pytest.warns(DataWarning, match="from before their rows entered"):
        sequential().fit(None, np.column_stack([NOISE] * 4), A, CompleteDesign(), ENTERED)


@pytest.mark.parametrize(
    ("options", "changes", "error", "message"),
    [
        ({"test__random_state": None}, {}, ValueError, "fixed integer `random_state`"),
        ({"random_state": np.random.default_rng(0)}, {}, ValueError, "fixed integer `random_state`"),
        ({"n_looks": None}, {}, ValueError, "either `n_looks` or `n_units`"),
        ({"n_units": 100}, {}, ValueError, "either `n_looks` or `n_units`"),
        ({"n_looks": 0}, {}, ValueError, "`n_looks` must be an integer"),
        ({"spending": "haybittle"}, {}, ValueError, "`spending` must be one of"),
        ({"spending": lambda t: 0.05 * t}, {}, ValueError, "at 1 it gave 0.05"),
        ({"spending": lambda t: abs(2 * t - 1)}, {}, ValueError, "must never fall"),
        ({"test": sr.RolloutTest()}, {}, TypeError, "two-arm test"),
        ({}, {"entered": None}, ValueError, "needs `entered`"),
        ({}, {"entered": ENTERED[1:]}, ValueError, "lengths must match"),
        ({}, {"entered": np.where(np.arange(N) == 7, np.nan, ENTERED)}, ValueError, "`entered` is missing in row 7"),
        ({}, {"entered": np.arange(N)}, NoComparisonError, "one arm only"),
        ({}, {"Y": np.where(np.arange(N) == 200, np.nan, NOISE)}, ValueError, "missing .* row 200"),
        ({}, {"design": RerandomizedDesign(CompleteDesign(n_units=N), lambda A: True)}, ValueError, "first look"),
    ],
)
def test_bad_input(options, changes, error, message):
    data = {"X": None, "Y": NOISE, "A": A, "design": CompleteDesign(), "entered": ENTERED} | changes
    with pytest.raises(error, match=message):
        sequential().set_params(**options).fit(**data)


def test_periods_must_enter_in_order():
    design = SwitchbackDesign.regular(N, 1)
    with pytest.raises(ValueError, match="order of time"):
        sequential(sr.SwitchbackTest()).fit(None, NOISE, A, design, ENTERED)


def test_it_cannot_be_wrapped():
    with pytest.raises(TypeError, match="inside another test"):
        sr.MultiOutcomeTest(sequential()).fit(None, TOTALS, A, CompleteDesign())


@quiet
def test_the_plot_shows_each_look():
    test = sequential(spending="obrien_fleming").fit(None, NOISE + 0.6 * A, A, CompleteDesign(), DAYS[ENTERED - 1])
    ax = SequentialDisplay.from_estimator(test).ax_
    ends = np.array(ax.collections[0].get_segments())[1:, :, 1]
    np.testing.assert_allclose(ends, test.results_[["low", "high"]][1:])
    assert ax.get_xticklabels()[0].get_text() == "2025-12-29"
    pyplot.close("all")


@quiet
@pytest.mark.parametrize("source", ["history", "entered", "simulator"])
def test_simulated_power_and_looks(source):
    def simulator(effect, rng):
        arms = rng.permutation(A)
        return None, NOISE + effect * arms, arms, CompleteDesign(), ENTERED

    history = {"Y": NOISE, "design": CompleteDesign()}
    given = {"history": history, "entered": history | {"entered": ENTERED}, "simulator": {"simulator": simulator}}
    table = simulate_power(sequential(), **given[source], effects=[0.4, 3], n_simulations=40, random_state=0).table
    assert table["power"][0] <= 0.15
    assert 3.6 < table["expected_looks"][0] <= 4
    assert 1.8 < table["expected_looks"][1] < 3.4
    assert table.loc[2, ["power", "expected_looks"]].tolist() == [1, 1]
