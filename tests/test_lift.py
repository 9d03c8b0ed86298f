"""`scale="relative"`: the effect over the mean untreated outcome."""

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.linear_model import LinearRegression
from statsmodels.stats.proportion import confint_proportions_2indep

import sktest_rand as sr
from sktest_rand._inference import ArmRows, Events, Question, ScoreTest, StudentTest, lift_dose
from sktest_rand.designs import CompleteDesign, StaggeredDesign, SwitchbackDesign
from sktest_rand.planning import simulate_power

from .catalogue import CASES, findings, having
from .helpers import Memorizer, arrangements, assert_ends_cross, assert_valid, coin_flips
from .two_arm.test_validity import DESIGNS

WITH_LIFT = having("scale")
LIFT = {"scale": "relative", "random_state": 0}
P_VALUE = LIFT | {"confidence_level": None, "null_effect": 2.0}


def two_arms(Y, A, X=None, design=None, **options):
    return sr.RandomizationTest(**LIFT | options).fit(X, Y, A, design or CompleteDesign())


def counts(events, sizes):
    """Control first."""
    Y = np.concatenate([np.arange(n) < k for k, n in zip(events, sizes, strict=True)]) * 1.0
    return Y, np.repeat([0, 1], sizes)


class TestSize:
    """Treatment triples every outcome."""

    @pytest.mark.filterwarnings("ignore::sktest_rand.exceptions.EstimateWarning")
    @pytest.mark.parametrize("name", DESIGNS)
    @pytest.mark.parametrize("statistic", ["studentized", "difference", "lin"])
    @pytest.mark.parametrize("model", ["linear", Memorizer()], ids=str)
    def test_two_arms(self, name, statistic, model):
        design, assignments, weights = DESIGNS[name]
        rng = np.random.default_rng(0)
        X = rng.normal(size=(assignments.shape[1], 1))
        baseline = np.round(np.exp(X[:, 0] + rng.normal(size=len(X))), 1)
        test = sr.RandomizationTest(statistic=statistic, outcome_model=model, **P_VALUE)
        found = [test.fit(X, baseline * (1 + 2 * A), A, design).p_value_ if np.ptp(A) else 1 for A in assignments]
        assert_valid(found, weights)

    @pytest.mark.filterwarnings("ignore::sktest_rand.exceptions.EstimateWarning")
    @pytest.mark.parametrize("model", ["linear", Memorizer()], ids=str)
    @pytest.mark.parametrize(
        "test",
        [sr.RolloutTest(statistic=name) for name in ("average", "efficient", "difference")] + [sr.LagEffectTest()],
        ids=str,
    )
    def test_roll_outs(self, test, model):
        rng, found = np.random.default_rng(1), []
        X, baseline = rng.normal(size=(6, 1)), np.round(rng.lognormal(size=(6, 3)), 1)
        test = clone(test).set_params(outcome_model=model, alternative="greater", **P_VALUE)
        for A in arrangements([1, 1, 2, 2, 3, 3]):
            lags = np.arange(1, 4) - A[:, None]
            later = 40 * (lags > 0) * isinstance(test, sr.LagEffectTest)
            found.append(test.fit(X, baseline * (1 + 2 * (lags >= 0)) + later, A, StaggeredDesign()).p_value_)
        assert_valid(found)

    @pytest.mark.filterwarnings("ignore::sktest_rand.exceptions.EstimateWarning")
    @pytest.mark.filterwarnings("ignore:No usable section")
    @pytest.mark.parametrize(
        "test",
        [sr.SwitchbackTest(statistic=name) for name in ("average", "mean", "horvitz_thompson", "studentized")]
        + [sr.SwitchbackAverageTest(statistic=name) for name in ("regression", "studentized")],
        ids=str,
    )
    def test_switchbacks(self, test):
        baseline, (flips, weights) = np.random.default_rng(2).lognormal(size=18), coin_flips([0.4] * 6)
        test, found = clone(test).set_params(carryover=1, **P_VALUE), []
        for A in np.repeat(flips, 3, axis=1):
            Y = baseline * (1 + 2 * A) + 30 * (np.diff(A, prepend=A[0]) != 0)
            found.append(test.fit(None, Y, A, SwitchbackDesign.regular(18, 3, 0.4)).p_value_)
        assert_valid(found, weights)


@pytest.mark.parametrize("name", WITH_LIFT)
@pytest.mark.parametrize("model", ["linear", LinearRegression()], ids=str)
def test_every_family_finds_the_lift_whatever_the_units(name, model):
    case, test = CASES[name], CASES[name].make(scale="relative", outcome_model=model)
    Y = case.Y + 20
    lift = findings(test.fit(case.X, Y, *case.data[2:]))
    assert "the lift" in test.summary()["estimand"].iloc[0]
    absolute = case.make(outcome_model=model).fit(case.X, Y, *case.data[2:])
    assert model != "linear" or lift[0] == pytest.approx(findings(absolute)[0], abs=0.01)
    assert lift[1] == pytest.approx(findings(absolute)[1] / Y.mean(), abs=0.004, nan_ok=True)
    for factor in (1e-13, 1e9, -1) if model == "linear" else (1e-2, -1):  # The learner drops a tiny history.
        with pytest.warns(UserWarning, match="opposite sign") if factor < 0 else np.errstate():
            moved = findings(test.fit(case.X, factor * Y, *case.data[2:]))
        assert moved[0] == pytest.approx(lift[0])
        assert moved[1] == pytest.approx(lift[1], abs=1e-4, nan_ok=True)


@pytest.mark.parametrize("name", [name for name in WITH_LIFT if CASES[name].test.get_params().get("scale")])
def test_interval_ends_are_where_the_p_value_crosses(name):
    _, X, Y, A, design = CASES[name]
    data, test = (X, np.exp(Y / 2), A, design), CASES[name].make(scale="relative")
    fitted = test.fit(*data)
    confint, alpha = (fitted.confint_, 0.05) if fitted.confint_ else (fitted.results_.iloc[0], 0.025)
    test._without_interval()

    def p_value_at(lift):
        test.set_params(null_effect=lift).fit(*data)
        return test.results_["p_value"][0] if name == "MultiArmTest" else test.p_value_

    assert_ends_cross(p_value_at, confint, alpha, 1e-5)


def test_a_roll_outs_lift_is_a_ratio_of_totals_over_its_treated_cells():
    rng, design = np.random.default_rng(0), StaggeredDesign(cohort_sizes={2: 3000, 3: 1000, 5: 2000})
    A = design.sample(1, rng)[0]
    lags = np.arange(1, 5) - A[:, None]
    baseline = rng.gamma(5, 1, (6000, 1)) * [1, 1, 5, 10] + rng.random((6000, 4))
    gains = baseline * [0, 0.9, 0.3, 0.1] * (lags >= 0)
    for test, cells in ((sr.RolloutTest(), lags >= 0), (sr.LagEffectTest(), lags == 0)):
        test.set_params(n_resamples=199, **LIFT).fit(None, baseline + gains, A, design)
        assert test.effect_ == pytest.approx(gains[cells].sum() / baseline[cells].sum(), abs=0.005)


def test_hillstrom(real_data):
    mail = real_data("multiarm_hillstrom_email.csv")
    test = two_arms(mail["spend"], mail["segment"], treated="Mens E-Mail", control="No E-Mail")
    assert test.effect_ == pytest.approx(1.179, abs=5e-4)
    assert test.confint_ == pytest.approx((0.64, 1.97), abs=0.04)


@pytest.mark.parametrize(
    ("events", "sizes"), [((30, 60), (500, 400)), ((3, 9), (40, 25)), ((58, 29), (60, 30)), ((12, 0), (300, 200))]
)
def test_a_binary_outcome_gives_the_risk_ratio(events, sizes):
    Y, A = counts(events, sizes)
    lift = events[1] / sizes[1] / (events[0] / sizes[0]) - 1
    arm_rows = ArmRows(Y, A == 1, np.ones(len(Y)), np.arange(len(Y)), dose=lift_dose(Y, A))
    control = events[0] / sizes[0]
    score = ScoreTest(Events.find(arm_rows.sums), None, lift * control, control, relative=True)
    score = score.interval(Question(0.0, "two-sided", 0.05, True, -1.0))
    for end in filter(np.isfinite, score):  # Miettinen and Nurminen's statistic, by a grid search.
        control = np.linspace(0, min(1, 1 / (1 + end)), 2_000_001)[1:-1]
        rates = np.array([control, control * (1 + end)])
        best = rates[:, (np.dot(events, np.log(rates)) + np.subtract(sizes, events) @ np.log1p(-rates)).argmax()]
        variance = (best * (1 - best) / sizes) @ [(1 + end) ** 2, 1] * sum(sizes) / (sum(sizes) - 1)
        gap = np.divide(events, sizes) @ [-1 - end, 1]
        assert abs(gap) / np.sqrt(variance) == pytest.approx(1.96, abs=0.005)
    test = two_arms(Y, A)
    assert test.effect_ == pytest.approx(lift)
    assert -1 <= test.confint_.low <= max(score.low, -1) + 1e-9
    assert test.confint_.high >= score.high - 1e-9
    if min(events) >= 30:
        theirs = confint_proportions_2indep(events[1], sizes[1], events[0], sizes[0], "score", "ratio")
        assert np.add(score, 1) == pytest.approx(theirs, rel=0.01)


@pytest.mark.filterwarnings("ignore::sktest_rand.exceptions.EstimateWarning")
@pytest.mark.parametrize("name", WITH_LIFT)
@pytest.mark.parametrize("model", ["linear", LinearRegression()], ids=str)
def test_a_control_mean_near_zero_gives_an_unbounded_interval(name, model):
    case = CASES[name]
    noise = np.random.default_rng(5).normal(size=case.Y.shape)
    test = case.make(scale="relative", outcome_model=model)
    with pytest.warns(UserWarning, match="too near 0") as caught:
        test.fit(case.X, noise - noise.mean(axis=0), *case.data[2:])
    assert {-np.inf, np.inf} <= set(findings(test)[1])
    assert not any("cannot reach" in str(warning.message) for warning in caught)


@pytest.mark.filterwarnings("ignore:The lift is unbounded")
@pytest.mark.parametrize(("control_events", "effect"), [(0, np.inf), (3, 9)])
def test_few_control_events_still_bound_the_lift_from_below(control_events, effect):
    test = two_arms(*counts((control_events, 30), (500, 500)))
    assert test.effect_ == pytest.approx(effect)
    assert np.isinf(test.confint_.high) == np.isinf(effect)
    assert test.p_value_ < 0.001
    assert 1 < test.confint_.low < 8


def test_no_events_at_all_give_no_lift():
    with pytest.warns(UserWarning, match="lift is unbounded"):
        test = two_arms(*counts((0, 0), (50, 50)))
    assert np.isnan(test.effect_)
    assert (test.p_value_, test.confint_) == (1, (-1, np.inf))


def test_a_treated_mean_near_zero_or_of_the_other_sign_is_no_trouble():
    noise, A = np.random.default_rng(0).normal(size=200), np.arange(200) % 2
    for treated in (0, -10):
        Y = noise + np.where(A, treated, 5)
        test = two_arms(Y, A)
        assert test.effect_ == pytest.approx(Y[A == 1].mean() / Y[A == 0].mean() - 1)
        assert test.confint_.low < treated / 5 - 1 < test.confint_.high < test.confint_.low + 0.3


@pytest.mark.parametrize("denominator", [3.0, 0.3, -3.0])
def test_fiellers_interval_against_a_scan(denominator):
    top, bottom = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.4], [0.4, 1]], 50).T / 15
    estimate = 2 / denominator
    errors, slopes = (top - estimate * bottom) / denominator, bottom / denominator
    test = StudentTest(estimate, np.linalg.norm(errors), 1e9, covariance=errors @ slopes, growth=slopes @ slopes)
    grid = np.linspace(-1, 200, 200_001)
    kept = grid[np.abs(2 - grid * denominator) < 1.959964 * np.linalg.norm(top - grid[:, None] * bottom, axis=1)]
    found = test.interval(Question(0.0, "two-sided", 0.05, True, -1.0))
    assert np.clip(found, -1, 200) == pytest.approx((kept[0], kept[-1]), abs=0.002)


def test_what_has_no_lift_is_refused():
    _, X, Y, A, design = CASES["RandomizationTest"]
    for statistic in ("rank", "ks", lambda X, Y, A: 0):
        with pytest.raises(ValueError, match="ratio of means"):
            two_arms(Y, A, statistic=statistic)
    with pytest.raises(ValueError, match="test the wrong direction"):
        two_arms(Y - 20, A, alternative="greater")
    with pytest.raises(ValueError, match="`scale` must be one of"):
        sr.RandomizationTest(scale="percent").fit(X, Y, A, design)


def test_power_is_simulated_for_a_lift():
    history, options = 100 + np.sin(np.arange(100)), {"n_simulations": 60, "random_state": 0}
    relative, absolute = (
        simulate_power(
            sr.RandomizationTest(scale=scale, n_resamples=99),
            Y=history,
            design=CompleteDesign(),
            effects=[at],
            **options,
        ).table["power"]
        for scale, at in (("relative", 0.003), ("absolute", 0.3))
    )
    assert 0.3 < relative[1] == pytest.approx(absolute[1], abs=0.04)


@pytest.mark.parametrize(("events", "sizes"), [((21, 9), (7000, 1000)), ((30, 60), (500, 500)), ((8, 90), (300, 6000))])
def test_a_risk_ratio_has_about_the_classical_interval(events, sizes):
    data = counts(events, sizes)
    test = two_arms(*data)
    score = confint_proportions_2indep(events[1], sizes[1], events[0], sizes[0], "score", "ratio")
    assert test.confint_ == pytest.approx(np.subtract(score, 1), abs=0.02)
    assert_ends_cross(lambda at: two_arms(*data, null_effect=at).p_value_, test.confint_, 0.05, 1e-5)
