"""Stepped wedges as trialists have them: people within sites, a transition, and a statistic of their own."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from sklearn.base import clone

from sktest_rand import CATEAssistedTest, EventStudy, LagEffectTest, MultiOutcomeTest, RolloutTest, SubgroupTest
from sktest_rand._draws import Draws, Resampling
from sktest_rand._panel import SharpNull, as_panel
from sktest_rand.cate import CATEStump
from sktest_rand.designs import CrossoverDesign, StaggeredDesign
from sktest_rand.frames import to_panel

from ..catalogue import findings
from ..helpers import arrangements, assert_ends_cross, assert_valid

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
QUICK = {"n_resamples": 199, "random_state": 0}


def trial(rng, n_sites=20, transition=1, effect=0.0):
    design = StaggeredDesign(cohort_sizes=dict.fromkeys(range(2, 6), n_sites // 4), transition=transition)
    A = design.sample(1, rng)[0]
    lags = np.arange(1, 7) - A[:, None]
    Y = rng.normal(0, 3, (n_sites, 1)) + rng.normal(0, 0.3, lags.shape) + np.arange(6) + effect * (lags >= 0)
    return None, np.where((lags >= 0) & (lags < transition), np.nan, Y), A, design


def long(Y, A):
    site, period = np.indices(Y.shape).reshape(2, -1)
    return pd.DataFrame(
        {"site": site, "t": period + 1, "y": Y.ravel(), "start": A[site], "on": 1.0 * (period + 1 >= A[site])}
    )


def test_the_two_hiv_files_give_one_result(real_data):
    counts, people = real_data("sw_hiv_testing_china.csv"), real_data("sw_hiv_testing_people.csv").reset_index()
    columns = {"time": "period", "treatment": "treated"}
    forms = [
        to_panel(counts, unit="city", outcome=("tested", "respondents"), blocks="province", **columns),
        to_panel(
            counts.assign(rate=counts["tested"] / counts["respondents"]),
            unit="city",
            outcome="rate",
            weight="respondents",
            blocks="province",
            **columns,
        ),
        to_panel(people, unit="city", outcome="tested", weight=True, blocks="shandong", **columns),
        to_panel(people, unit="index", outcome="tested", clusters="city", blocks="shandong", **columns),
    ]
    for test in (RolloutTest(), LagEffectTest(use_history=False)):
        first, *others = (
            np.concatenate(findings(test.set_params(missing="omit", random_state=0).fit(*form))) for form in forms
        )
        np.testing.assert_allclose(others, [first] * 3, rtol=1e-6)


def test_rows_are_averaged_by_their_weights():
    frame = pd.DataFrame(
        {"site": list("aaabb"), "t": [1, 1, 2, 1, 2], "y": [1, 4, 5, 2, 9], "w": [2, 1, 3, 1, 0], "on": [0, 0, 1, 0, 0]}
    )
    columns = {"unit": "site", "time": "t", "outcome": "y", "treatment": "on"}
    _, Y, _, _, weights = to_panel(frame, **columns, weight="w")
    np.testing.assert_equal((Y, weights), ([[2, 5], [2, np.nan]], [[3, 3], [1, 0]]))
    assert to_panel(frame, **columns, weight=True).Y.tolist() == [[2.5, 5], [2, 9]]
    assert len(to_panel(frame[1:], **columns)) == 4
    for changes, message in [
        ({"w": [1, 1, -3, 1, 1]}, "Column 'w'.*row 2 holds -3"),
        ({"on": [0, 1, 1, 0, 0]}, "varies among the rows of unit 'a' in period 1"),
    ]:
        with pytest.raises(ValueError, match=message):
            to_panel(frame.assign(**changes), **columns, weight="w")
    with pytest.raises(ValueError, match="9 / 0 for unit 'b' in period 2"):
        to_panel(frame, **columns | {"outcome": ("y", "w")})
    with pytest.warns(UserWarning, match="1 rows have no outcome"):
        to_panel(frame.assign(y=[np.nan, 4, 5, 2, 9]), **columns, weight=True)


def test_a_transition_may_be_coded_in_any_of_the_usual_ways():
    _, Y, A, _ = trial(np.random.default_rng(0))
    frame, columns = long(Y, A), {"unit": "site", "time": "t", "outcome": "y", "transition": 1}
    for form, options in [
        (frame, {"treatment": "on"}),
        (frame.dropna(), {"treatment": "on"}),
        (frame.assign(on=frame["on"] + 0 * frame["y"]), {"treatment": "on"}),
        (frame.assign(on=frame["t"] > frame["start"]), {"treatment": "on", "start": "start"}),
    ]:
        found = to_panel(form, **columns, **options)
        np.testing.assert_equal((found.Y, found.A, found.design.transition), (Y, A, 1))


@pytest.mark.parametrize(
    "test",
    [
        RolloutTest(**QUICK),
        EventStudy(LagEffectTest(**QUICK), leads=1),
        CATEAssistedTest(lag=1, **QUICK),
        SubgroupTest(RolloutTest(**QUICK), np.arange(40) % 2),
    ],
    ids=lambda test: type(test).__name__,
)
def test_a_transitions_outcomes_are_never_read(test):
    X, Y, A, design = trial(np.random.default_rng(0), 40, effect=1)
    absent = findings(test.fit(X, Y, A, design))
    np.testing.assert_equal(findings(test.fit(X, np.nan_to_num(Y, nan=1e9), A, design)), absent)
    assert absent[0][0] < 0.1


def test_several_outcomes_may_lack_their_transition():
    X, Y, A, design = trial(np.random.default_rng(0), effect=1)
    both = MultiOutcomeTest(RolloutTest(**QUICK)).fit(X, {"y": Y, "-y": -Y}, A, design)
    assert both.summary()["guarantee"].iloc[0].startswith("asymptotic only")
    assert both.results_["effect"].tolist() == pytest.approx(
        np.array([1, -1]) * both.estimator.fit(X, Y, A, design).effect_
    )


def test_size_of_a_lag_after_the_transition():
    baseline, test = (
        np.random.default_rng(0).standard_cauchy((6, 5)),
        LagEffectTest(lag=1, null_effect=2, alternative="greater", confidence_level=None, random_state=0),
    )
    p_values = []
    for A in arrangements([1, 1, 3, 3, 6, 6]):
        lags = np.arange(1, 6) - A[:, None]
        Y = np.select([lags == 0, lags == 1, lags > 1], [np.nan, baseline + 2, 99], baseline)
        p_values.append(test.fit(None, Y, A, StaggeredDesign(transition=1)).p_value_)
    assert_valid(p_values)


@pytest.mark.parametrize("transition", [1, 2])
def test_the_average_after_a_transition_is_unbiased_for_any_covariance(transition):
    """Over every assignment, the contrast averages to the effect over later cells that have controls."""
    rng, design = np.random.default_rng(0), StaggeredDesign(transition=transition)
    baseline, gains, residuals = rng.normal(0, 3, (3, 5, 6))
    weights, contrasts, truths = rng.uniform(1, 4, (5, 1)) * np.ones(6), [], []
    for A in arrangements([2, 2, 3, 5, 6]):
        lags = np.arange(1, 7) - A[:, None]
        Y = baseline + gains * (lags >= 0)
        panel = as_panel(RolloutTest()._check_data(None, Y, A, design, weights), "raise").with_transition_imputed(0)
        sharp = SharpNull.of(panel, Draws(panel.law, panel.observed, Resampling(99, 0)), None)
        scores = sharp.scorer.scores("average", np.where(np.isnan(panel.Y), 1e6, Y), residuals)
        contrasts.append(scores[np.arange(5), panel.observed].sum())
        counted = weights * (lags >= transition) * (lags < 0).any(axis=0)
        truths.append([(counted * gains).sum(), counted.sum()])
    assert np.mean(contrasts) == pytest.approx(np.divide(*np.mean(truths, axis=0)), abs=1e-6)


def test_site_levels_do_not_leak_through_the_gaps():
    test = RolloutTest(confidence_level=None, **QUICK)
    fits = [clone(test).fit(*trial(np.random.default_rng(seed))) for seed in range(100)]
    assert np.mean([fit.p_value_ <= 0.05 for fit in fits]) <= 0.05 + 2 * np.sqrt(0.05 * 0.95 / 100)
    assert np.std([fit.effect_ for fit in fits]) < 0.3
    assert fits[0].summary()["guarantee"].iloc[0].startswith("asymptotic only")
    assert sorted(set(fits[0].schedule_.to_numpy().ravel())) == [0, 0.5, 1]


@pytest.mark.parametrize(
    ("test", "transition", "message"),
    [
        (RolloutTest(), 3, "no comparison"),
        (RolloutTest(statistic="efficient"), 1, "would have no guarantee"),
        (LagEffectTest(), 1, "the first treated period is `lag=1`"),
        (CATEAssistedTest(), 1, "from `lag=1` on"),
        (SubgroupTest(RolloutTest(), CATEStump()), 1, "CATEStump fitted to them would make the test invalid"),
    ],
)
def test_what_a_transition_rules_out(test, transition, message):
    with pytest.raises(ValueError, match=message):
        test.fit(*trial(np.random.default_rng(0), transition=transition))


def test_heart_health_now(real_data):
    columns = {"unit": "practice", "time": "quarter", "outcome": ("screened", "patients"), "treatment": "treated"}
    frame = real_data("sw_heart_health_now.csv")
    frame["start"] = frame["start_period"].map(dict(zip(frame["period"], frame["quarter"], strict=True)))
    experiment = to_panel(frame, **columns, start="start", blocks="stratum", transition=1)
    whole, lags = RolloutTest(**QUICK).fit(*experiment), EventStudy(random_state=0).fit(*experiment).results_
    # Within these strata, only the first quarter after the transition has controls, so both estimate one average.
    assert lags["lag"].tolist() == [1]
    assert whole.effect_ == pytest.approx(lags["effect"][0], abs=0.01)
    assert np.ptp(whole.confint_) < 0.2


def within(X, Y, A):
    """The coefficient of treatment beside unit and period effects."""
    Y, A = (values - values.mean(axis=0) - values.mean(axis=1, keepdims=True) + values.mean() for values in (Y, A))
    return (Y * A).sum() / (A * A).sum()


def test_a_callable_equals_brute_force_and_its_interval_inverts_it():
    A, Y = np.array([2, 2, 3, 3, 4, 4, 5]), np.random.default_rng(0).normal(size=(7, 4))
    values = np.array([within(None, Y, 1.0 * (np.arange(1, 5) >= starts[:, None])) for starts in arrangements(A)])
    test = RolloutTest(statistic=within).fit(None, Y, A, StaggeredDesign())
    np.testing.assert_allclose(np.sort(test.null_distribution_), np.sort(values), atol=1e-12)
    assert test.statistic_ == pytest.approx(within(None, Y, 1.0 * (np.arange(1, 5) >= A[:, None])))
    again = RolloutTest(statistic=within, confidence_level=None)
    assert_ends_cross(
        lambda at: again.set_params(null_effect=at).fit(None, Y, A, StaggeredDesign()).p_value_, test.confint_, 0.05
    )


def test_size_of_a_callable():
    baseline, design = np.random.default_rng(0).standard_cauchy((5, 3)), StaggeredDesign()
    test = RolloutTest(statistic=within, null_effect=2, alternative="greater", confidence_level=None)
    assert_valid(
        [
            test.fit(None, baseline + 2 * (np.arange(1, 4) >= A[:, None]), A, design).p_value_
            for A in arrangements([2, 2, 3, 4, 4])
        ]
    )
    assert test.fit(None, baseline[:, :2], [0, 1, 0, 1, 1], CrossoverDesign(1)).exact_


@pytest.mark.parametrize("transition", [0, 1])
def test_a_gees_coefficient(transition):
    def gee(X, Y, A, sample_weight):
        site, period = np.nonzero(~np.isnan(Y))
        terms = np.column_stack([A[site, period], np.eye(6)[period]])
        model = sm.GEE(
            Y[site, period], terms, site, cov_struct=sm.cov_struct.Exchangeable(), weights=sample_weight[site, period]
        )
        return model.fit().params[0]

    X, Y, A, design = trial(np.random.default_rng(0), 12, transition, effect=2)
    test = RolloutTest(statistic=gee, confidence_level=None, n_resamples=19, alternative="greater", random_state=0)
    test.fit(X, Y, A, design, np.ones(12))
    assert test.statistic_ == pytest.approx(gee(X, Y, np.arange(1, 7) >= A[:, None] + transition, np.ones(Y.shape)))
    assert (test.p_value_, test.effect_) == (0.05, pytest.approx(2, abs=0.5))


def test_a_callable_is_warned_of_when_the_effect_builds_up():
    X, Y, A, design = trial(np.random.default_rng(0), 100, 0)
    test = RolloutTest(statistic=within, confidence_level=None, **QUICK)
    assert (
        "fits these data badly"
        in test.fit(X, Y + np.maximum(np.arange(1, 7) - A[:, None], 0), A, design).summary()["cautions"].iloc[0]
    )
    assert not test.fit(X, Y, A, design).summary()["cautions"].iloc[0]
