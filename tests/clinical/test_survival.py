"""SurvivalTest against lifelines, R's published values and enumeration."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from lifelines import CoxPHFitter, KaplanMeierFitter
from lifelines.statistics import logrank_test
from lifelines.utils import restricted_mean_survival_time
from matplotlib import pyplot
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV

import sktest_rand as sr
from sktest_rand import SurvivalTest
from sktest_rand.clinical._hazards import CoxModel, KaplanMeier
from sktest_rand.designs import BernoulliDesign, CompleteDesign, PermutedBlockDesign
from sktest_rand.exceptions import AssumptionWarning, DataWarning, EstimateWarning
from sktest_rand.planning import simulate_power
from sktest_rand.plotting import KaplanMeierDisplay

from ..helpers import Memorizer, arrangements, assert_valid

quiet = pytest.mark.filterwarnings("ignore")
RNG, N = np.random.default_rng(0), 300
A, X, BLOCKS = RNG.integers(2, size=N), RNG.normal(size=(N, 1)), np.arange(N) % 3
LIFE, DROPOUT = RNG.exponential(np.exp(0.5 * A + X[:, 0] + BLOCKS / 2)), RNG.exponential(4, N)
TIME, EVENT = np.minimum(LIFE, DROPOUT).round(1), 1 * (LIFE < DROPOUT)
Y, WEIGHTS = np.column_stack([TIME, EVENT]), RNG.uniform(1, 3, N)
MEASURES = [{}, {"measure": "restricted_mean", "horizon": 2.0}]


@quiet
@pytest.mark.parametrize("blocked", [False, True])
@pytest.mark.parametrize("weights", [None, WEIGHTS], ids=["plain", "weighted"])
def test_the_hazard_ratio_is_that_of_lifelines(blocked, weights):
    frame = pd.DataFrame({"time": TIME, "event": EVENT, "A": A, "block": BLOCKS * blocked})
    frame["weight"] = 1.0 if weights is None else weights
    model = CoxPHFitter().fit(
        frame,
        "time",
        "event",
        strata=["block"],
        weights_col="weight",
        robust=True,
        fit_options={"precision": 1e-12, "r_precision": 1e-15},
    )
    test = SurvivalTest(random_state=0).fit(None, Y, A, CompleteDesign(blocks=frame["block"].to_numpy()), weights)
    own = CoxModel(TIME, EVENT, A == 1, frame["weight"].to_numpy(), BLOCKS * blocked).log_ratio
    assert own == pytest.approx(model.params_["A"], abs=1e-6)
    # Where weights leave the arms unequal shares of a block, the test adjusts for that.
    assert test.effect_ == pytest.approx(own, abs=1e-3 if blocked and weights is not None else 1e-12)
    assert test.standard_error_ == pytest.approx(model.standard_errors_["A"], rel=0.06)
    assert (test.hazard_ratio_, *test.hazard_ratio_confint_) == pytest.approx(np.exp([test.effect_, *test.confint_]))


@quiet
def test_the_curves_the_restricted_mean_and_the_statistic_are_those_of_lifelines():
    fits = {arm: KaplanMeierFitter().fit(TIME[arm == A], EVENT[arm == A]) for arm in (0, 1)}
    test = SurvivalTest("restricted_mean", 2.05, random_state=0).fit(None, Y, A, CompleteDesign())
    assert test.effect_ == pytest.approx(np.diff([restricted_mean_survival_time(fits[arm], 2.05) for arm in fits])[0])
    for arm, curve in test.survival_curves_.groupby("arm"):
        np.testing.assert_allclose(curve["survival"], fits[arm].predict(curve["time"]), atol=1e-12)
        np.testing.assert_array_equal(curve["at_risk"], fits[arm].event_table["at_risk"][curve["time"]])
    classical = logrank_test(TIME[A == 0], TIME[A == 1], EVENT[A == 0], EVENT[A == 1]).test_statistic
    assert SurvivalTest().fit(None, Y, A, CompleteDesign()).statistic_ ** 2 == pytest.approx(classical, rel=0.08)


def test_influence_values_are_derivatives_in_the_weights():
    times, weights = TIME + RNG.random(N) * 1e-3, WEIGHTS / WEIGHTS.sum()
    cox, curve = CoxModel(times, EVENT, A == 1, weights, BLOCKS), KaplanMeier(TIME, EVENT, weights).restricted_mean(2)
    for row in range(8):
        moved = weights * (1 + 1e-6 * (np.arange(N) == row))
        change = CoxModel(times, EVENT, A == 1, moved, BLOCKS).log_ratio - cox.log_ratio
        assert change / 1e-6 == pytest.approx(cox.errors()[row], abs=1e-6)
        change = KaplanMeier(TIME, EVENT, moved).restricted_mean(2)[0] - curve[0]
        assert change / 1e-6 == pytest.approx(weights[row] * curve[1][row], abs=1e-6)


def test_without_censoring_the_restricted_mean_is_a_mean_of_capped_times():
    test = SurvivalTest("restricted_mean", 2, random_state=0).fit(X, np.c_[LIFE, np.ones(N)], A, CompleteDesign())
    plain = sr.RandomizationTest(random_state=0).fit(X, np.minimum(LIFE, 2), A, CompleteDesign())
    assert (test.p_value_, test.effect_, *test.confint_) == pytest.approx(
        (plain.p_value_, plain.effect_, *plain.confint_)
    )


@quiet
@pytest.mark.parametrize("options", [{}, {"statistic": "difference"}, {"measure": "restricted_mean", "horizon": 0.1}])
def test_size_by_enumeration(options):
    blocks, test = np.repeat([0, 1], 5), SurvivalTest(**options, outcome_model=Memorizer(), confidence_level=None)
    outcomes = np.column_stack([LIFE[:10] / 5 + [0, 0, 0.1, 0.1, 0.1] * 2, EVENT[:10]])
    outcomes[[0, 5], 0] = 0.02, 0.05
    assignments = arrangements([1, 1, 0, 0, 0, 1, 1, 1, 0, 0], blocks)
    test.set_params(random_state=0)
    assert_valid([test.fit(X[:10], outcomes, one, CompleteDesign(blocks=blocks)).p_value_ for one in assignments])


def test_actg175(real_data):
    trial = real_data("survival_actg175.csv").rename(columns={"cens": "event"})
    data, arms = (trial[["days", "event"]], trial["arms"]), {"treated": 3, "control": 0, "random_state": 0}
    test = SurvivalTest(**arms).fit(None, *data, CompleteDesign())
    assert (test.hazard_ratio_, test.statistic_**2) == (
        pytest.approx(0.5896, abs=1e-4),
        pytest.approx(21.389, rel=0.03),
    )
    assert test.hazard_ratio_confint_ == pytest.approx((0.470, 0.740), abs=0.006)
    test = SurvivalTest("restricted_mean", 1000, **arms).fit(None, *data, CompleteDesign())
    assert (test.effect_, test.confint_) == (pytest.approx(74.73, abs=0.005), pytest.approx((45.05, 104.42), abs=1))
    test = SurvivalTest(**arms).fit(trial[["cd40", "preanti"]], *data, CompleteDesign(blocks=trial["strat"]))
    assert test.statistic_ == pytest.approx(-4.966, rel=0.02)


def test_cgd(real_data):
    trial = real_data("survival_cgd.csv")
    data = None, trial[["days", "event"]], trial["treat"], CompleteDesign()
    test = SurvivalTest(random_state=0).fit(*data)
    assert (test.hazard_ratio_, test.p_value_) == (pytest.approx(0.3349, abs=1e-4), pytest.approx(0.0007, abs=0.0008))
    assert test.hazard_ratio_confint_ == pytest.approx((0.174, 0.645), rel=0.05)  # R's assumes proportional hazards.
    test = SurvivalTest("restricted_mean", 300, random_state=0).fit(*data)
    assert (test.effect_, test.confint_) == (pytest.approx(47.32, abs=0.005), pytest.approx((17.43, 77.21), abs=1.5))


def test_veterans(real_data):
    trial = real_data("survival_veteran.csv")
    data, test = (None, trial[["time", "status"]], trial["trt"]), SurvivalTest(treated=2, random_state=0)
    assert test.fit(*data, CompleteDesign(blocks=trial["celltype"])).p_value_ == pytest.approx(0.402, abs=0.04)
    assert test.fit(*data, CompleteDesign()).p_value_ == pytest.approx(0.928, abs=0.03)
    assert test.hazard_ratio_ == pytest.approx(1.018, abs=5e-4)
    assert test.hazard_ratio_confint_ == pytest.approx((0.714, 1.450), abs=0.02)


@pytest.mark.parametrize(("histology", "published"), [("Grade3", 0.028765), ("GBM", 0.000159)])
def test_glioma_as_coin_has_it(real_data, histology, published):
    trial = real_data("survival_glioma.csv").query("histology == @histology")
    test = SurvivalTest(statistic="difference", two_sided="absolute", treated="RIT", n_resamples=200_000)
    test.set_params(confidence_level=None).fit(None, trial[["time", "event"]], trial["group"], CompleteDesign())
    assert (test.exact_, test.p_value_) == (True, pytest.approx(published, abs=5e-7))


@pytest.mark.parametrize(
    "form",
    [
        pd.DataFrame({"time": TIME, "died": EVENT == 1}),
        pl.DataFrame({"time": TIME, "died": EVENT == 1}),
        np.array(list(zip(EVENT == 1, TIME, strict=True)), [("status", bool), ("days", float)]),
        Y.tolist(),
    ],
    ids=["pandas", "polars", "scikit-survival", "lists"],
)
def test_forms_of_the_outcome(form):
    found, expected = (SurvivalTest(random_state=0).fit(X, one, A, CompleteDesign()) for one in (form, Y))
    assert (found.p_value_, found.confint_) == (expected.p_value_, expected.confint_)


def test_a_horizon_cuts_off_the_follow_up_and_a_gap_in_either_column_is_missing():
    cut, gaps = np.column_stack([np.minimum(TIME, 1), EVENT * (TIME <= 1)]), Y.copy()
    gaps[3, 1] = gaps[4, 0] = np.nan
    expected = SurvivalTest().fit(None, np.delete(cut, [3, 4], 0), np.delete(A, [3, 4]), CompleteDesign()).effect_
    assert SurvivalTest(horizon=1, missing="omit").fit(None, gaps, A, CompleteDesign()).effect_ == pytest.approx(
        expected
    )
    with pytest.raises(ValueError, match=r"missing .* row 3"):
        SurvivalTest().fit(None, gaps, A, CompleteDesign())


@pytest.mark.parametrize(
    ("test", "outcomes", "message"),
    [
        (SurvivalTest(), TIME, "two columns"),
        (SurvivalTest(), np.c_[TIME, EVENT + 1], "coded 1 for censoring and 2 for an event"),
        (SurvivalTest(), np.c_[EVENT, TIME], "swapped"),
        (SurvivalTest(), np.c_[TIME, EVENT * (1 + A)], "Competing risks"),
        (SurvivalTest(), np.c_[np.where(np.arange(N) == 7, -1, TIME), EVENT], "negative, but row 7"),
        (SurvivalTest("restricted_mean"), Y, "needs a `horizon`"),
        (SurvivalTest("restricted_mean", 3), np.c_[np.minimum(TIME, 2 + 9 * A), EVENT], "follow-up of arm 0, .* at 2,"),
        (SurvivalTest("median"), Y, "`measure` must be one of"),
        (sr.RandomizationTest(), Y, "SurvivalTest"),
        (sr.RandomizationTest(), np.zeros(N, [("status", bool), ("days", float)]), "SurvivalTest"),
    ],
)
def test_bad_input(test, outcomes, message):
    with pytest.raises(ValueError, match=message):
        test.fit(None, outcomes, A, CompleteDesign())


def test_an_arm_without_events_has_a_p_value_and_no_interval():
    with pytest.warns(EstimateWarning, match="an arm has no event"):
        test = SurvivalTest(random_state=0).fit(None, np.c_[TIME, EVENT * (1 - A)], A, CompleteDesign())
    assert (test.p_value_, test.hazard_ratio_, test.confint_) == (0.0002, 0, None)


@quiet
@pytest.mark.parametrize("options", MEASURES)
def test_it_runs_inside_the_wrappers(options):
    inner, design = SurvivalTest(**options, n_resamples=499, random_state=0), BernoulliDesign()
    effect = inner.fit(X, Y, A, design).effect_
    several = sr.MultiOutcomeTest(inner).fit(X, {"death": Y, "relapse": Y * [0.8, 1]}, A, design)
    assert several.results_["effect"][0] == effect
    assert sr.MinPSearch(inner, {"outcome_model": ["linear"]}).fit(X, Y, A, design).effect_ == effect
    groups = sr.SubgroupTest(inner, BLOCKS).fit(X, Y, A, design, WEIGHTS).results_["effect"]
    rows = BLOCKS == 1
    assert groups[1] == pytest.approx(inner.fit(X[rows], Y[rows], A[rows], design, WEIGHTS[rows]).effect_)
    search = GridSearchCV(inner.set_params(outcome_model=Ridge()), {"outcome_model__alpha": [1, 1e6]})
    assert search.fit(X, Y, A=A, design=design).best_params_ == {"outcome_model__alpha": 1}


@pytest.mark.parametrize("options", MEASURES)
def test_a_monitored_trial_follows_its_patients_from_look_to_look(options):
    design, entry = PermutedBlockDesign([2, 4], n_units=N), np.linspace(0, 5.9, N)
    arms, dates = design.sample(1, 0)[0], np.array([3.0, 6.0, 9.0])
    follow_up = np.maximum(dates - entry[:, None], 0)
    outcomes = np.stack([np.minimum(TIME[:, None], follow_up), EVENT[:, None] * (TIME[:, None] < follow_up)], axis=2)
    entered = 1 + (entry > 3)
    test = sr.SequentialTest(SurvivalTest(**options, random_state=0), n_looks=3, spending="pocock")
    table = test.fit(X, outcomes, arms, design, entered).results_
    assert table["effect"][2] == pytest.approx(SurvivalTest(**options).fit(X, outcomes[:, 2], arms, design).effect_)
    first = entered == 1
    test.fit(X[first], outcomes[first, 0], arms[first], PermutedBlockDesign([2, 4]), entered[first])
    pd.testing.assert_frame_equal(test.results_, table[:1], check_exact=True)
    with pytest.warns(AssumptionWarning, match="as they stood at each look"):
        test.fit(X, Y, arms, design, entered)


def test_power_needs_a_simulator():
    with pytest.raises(ValueError, match="simulator"):
        simulate_power(SurvivalTest(), Y=Y, design=CompleteDesign())


def test_the_plot_shows_the_numbers_at_risk():
    ax = KaplanMeierDisplay.from_estimator(SurvivalTest().fit(None, Y, A, CompleteDesign())).ax_
    shown = [(text.xy[0], int(text.get_text())) for text in ax.texts[1:]]
    times = [time for time, _ in shown[: len(shown) // 2]]
    assert shown == [(time, np.sum(TIME[arm == A] >= time)) for arm in (1, 0) for time in times]
    pyplot.close("all")


def test_a_margin_that_looks_like_a_hazard_ratio_is_questioned():
    with pytest.warns(DataWarning, match=r"np.log\(1.3\)"):
        SurvivalTest(null_effect=1.3, alternative="less").fit(None, Y, A, CompleteDesign())
    assert SurvivalTest(null_effect=np.log(1.3), alternative="less").fit(None, Y, A, CompleteDesign()).p_value_ < 0.001


@quiet
@pytest.mark.parametrize("pattern", [[1, 1, 0, 0], [1, 1, 1, 0, 0, 0], [1, 1] + [0] * 8, [1, 0], [1, 0, 0, 0]])
def test_the_standard_error_in_small_blocks_is_that_of_their_independent_totals(pattern):
    rng, treated = np.random.default_rng(1), np.tile(pattern, 4000) == 1
    blocks, ones = np.arange(len(treated)) // len(pattern), np.ones(len(treated))
    times = rng.exponential(np.exp(0.7 * treated + rng.normal(size=4000)[blocks]))
    test = SurvivalTest(n_resamples=99, random_state=0)
    test.fit(None, np.c_[times, ones], treated, CompleteDesign(blocks=blocks))
    totals = np.bincount(blocks, CoxModel(times, ones, treated, ones, blocks).errors())
    assert test.standard_error_ == pytest.approx(np.linalg.norm(totals), rel=0.03)


@pytest.mark.parametrize("as_blocks", [False, True])
def test_censoring_that_follows_the_risk_is_noticed(as_blocks):
    rng, site, arms = np.random.default_rng(2), np.arange(1000) % 2, np.arange(1000) // 2 % 2
    life, ends = np.ceil(rng.exponential(10 - 8 * site)), np.ceil(rng.exponential(4, 1000))
    test = SurvivalTest("restricted_mean", 5, n_resamples=99, random_state=0)

    def fit(ends):
        outcomes, design = np.c_[np.minimum(life, ends), life <= ends], CompleteDesign(blocks=site * as_blocks)
        return test.fit(None if as_blocks else site, outcomes, arms, design)

    assert not fit(ends).summary()["cautions"].iloc[0]
    with pytest.warns(EstimateWarning, match="predict both the event and censoring"):
        fit(np.where(site, ends, 10))
