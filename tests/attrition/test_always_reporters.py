import numpy as np
import pytest
from causaldata import thornton_hiv

from sktest_rand import AlwaysReporterTest, RandomizationTest
from sktest_rand.datasets import make_attrition
from sktest_rand.designs import CompleteDesign

from ..helpers import arrangements, assert_ends_cross, assert_valid, excess_size
from . import reference

NAN = np.nan
EVERY = arrangements([1] * 4 + [0] * 4)


def fit(treated, control, **parameters):
    A = [1] * len(treated) + [0] * len(control)
    return AlwaysReporterTest(**{"confidence_level": None, "random_state": 0} | parameters).fit(
        None, np.r_[treated, control], A, CompleteDesign()
    )


@pytest.mark.filterwarnings("ignore:The response rates run against")
@pytest.mark.parametrize("statistic", ["chi2_one_sided", "chi2", "hajek"])
@pytest.mark.parametrize(
    ("method", "reports_more", "level"), [("bound", "treated", 0.1), ("enumerate", "control", 0.0)]
)
def test_size_with_extreme_if_reporters_where_complete_cases_fail(statistic, method, reports_more, level):
    baseline, always = np.r_[np.random.default_rng(0).normal(size=7), 50, 52, 54, 51, 53], np.arange(12) < 7
    test = AlwaysReporterTest(
        statistic=statistic,
        method=method,
        reports_more=reports_more,
        pretest_level=level,
        null_effect=2,
        confidence_level=None,
    )
    naive = RandomizationTest(
        statistic="difference",
        missing="omit",
        null_effect=2,
        confidence_level=None,
        alternative="greater" if reports_more == "treated" else "less",
    )
    design, ours, theirs = CompleteDesign(n_units=12, n_treated=3 if reports_more == "treated" else 9), [], []
    for A in design.enumerate()[0]:
        Y = np.where(always | ((reports_more == "treated") == A), baseline + 2 * A, NAN)
        ours.append(test.fit(None, Y, A, design).p_value_)
        theirs.append(naive.fit(None, Y, A, design).p_value_)
    assert_valid(ours, reaches=1)
    assert min(ours) < 1
    assert excess_size(theirs) > 0.2


@pytest.mark.parametrize("statistic", ["chi2_one_sided", "chi2", "hajek"])
@pytest.mark.parametrize("method", ["enumerate", "bound"])
@pytest.mark.parametrize("treated", [[5, 3, 4.5, 6], [2, 2, 1, 2]])
def test_equals_the_worst_of_plain_randomization_tests(statistic, method, treated):
    control, p_values = [1, 0, 1], []
    slots = np.vstack([np.arange(8) >= 3, EVERY])
    for table in reference.tables(treated, 3, 4, 4, 0.1):
        p_values.append(reference.p_value(np.r_[control, table], slots, np.r_[0, np.ones(70)], 4, 4, statistic))
    test = fit(treated, [*control, NAN], statistic=statistic, method=method, pretest_level=0.1, gap=0)
    assert len(p_values) > 1
    assert test.exact_
    assert (test.p_value_, *test.p_value_bounds_) == pytest.approx([min(1, max(p_values) + 0.1)] * 3)


def test_lee_bounds_trim_by_rank_in_either_direction():
    assert fit([0, 0, 1, 1], [0, 0, 0, NAN]).lee_bounds_ == pytest.approx((1 / 3, 2 / 3))
    assert fit([0, 0, 0, NAN], [0, 0, 1, 1], reports_more="control").lee_bounds_ == pytest.approx((-2 / 3, -1 / 3))
    test = fit([1, 2, 3, 4, 5], [0, 1, 2, 1, NAN])
    assert test.lee_bounds_ == pytest.approx((1.5, 2.5))
    assert 0 < test.p_value_ <= 1


@pytest.mark.parametrize("method", ["enumerate", "bound", "asymptotic"])
def test_interval_inverts_the_test(method):
    X, Y, A, design = make_attrition(60, effect=1, random_state=0)
    Y = np.clip(np.round(Y), 0, 2) if method == "enumerate" else Y
    test = AlwaysReporterTest(method=method, n_resamples=299, random_state=0).fit(X, Y, A, design)
    confint = test.confint_
    assert confint.low < test.lee_bounds_.low <= test.lee_bounds_.high < confint.high
    assert test.summary()["guarantee"].iloc[0].startswith("asymptotic" if method == "asymptotic" else "finite-sample")
    test.set_params(confidence_level=None)
    assert_ends_cross(lambda at: test.set_params(null_effect=at).fit(X, Y, A, design).p_value_, confint, 0.05, 0.003)


def test_a_search_cut_short_warns_and_stays_an_upper_bound():
    experiment = make_attrition(effect=0.8, random_state=1)
    test = AlwaysReporterTest(confidence_level=None, random_state=0)
    full = test.fit(*experiment).p_value_bounds_
    with pytest.warns(UserWarning, match="wide gap"):
        test.set_params(max_nodes=1).fit(*experiment)
    assert test.p_value_ == test.p_value_bounds_.high >= full.high


def test_job_corps(real_data):
    people = real_data("attrition_jobcorps_week208.csv")
    test = AlwaysReporterTest().fit(None, people["log_wage"], people["treated"], CompleteDesign())
    assert test.lee_bounds_ == pytest.approx((-0.017006, 0.085488), abs=1e-6)
    assert (test.method_, test.p_value_) == ("asymptotic", 1)
    assert -0.1 < test.confint_.low < -0.017006 < 0.085488 < test.confint_.high < 0.2


def test_thornton():
    people = thornton_hiv.load_pandas().data.dropna(subset="any")
    test = AlwaysReporterTest(confidence_level=None, random_state=0).fit(
        None, people["got"], people["any"], CompleteDesign()
    )
    assert (len(people), test.method_, test.p_value_) == (2901, "enumerate", 0.006)


def test_messages():
    with pytest.raises(ValueError, match="control arm has no reporters"):
        fit([1, 2], [NAN, NAN])
    with pytest.raises(ValueError, match="contradict the declared direction"):
        fit([1, 2] + [NAN] * 18, np.arange(20))
    with pytest.warns(UserWarning, match="run against"):
        fit([1, 2, NAN], [1, 2, 3])
    with pytest.raises(ValueError, match="limit"):
        fit(np.arange(100), np.arange(100), method="enumerate")
    for method in ("enumerate", "bound", "asymptotic"):
        with pytest.warns(UserWarning, match="constant"):
            test = fit([0.1] * 9, [0.1] * 8 + [NAN], method=method)
        assert (test.p_value_, test.statistic_) == (1, 0)


def test_a_small_arm_keeps_the_finite_sample_guarantee_or_gets_a_warning():
    rng = np.random.default_rng(0)
    rare = fit(np.zeros(100), np.arange(10_000) < 101)
    assert (rare.method_, rare.p_value_ > 0.3) == ("enumerate", True)
    assert fit(rng.lognormal(size=30), rng.lognormal(size=600)).method_ == "bound"
    with pytest.warns(UserWarning, match="may be far too small"):
        fit(rng.lognormal(size=5000), rng.lognormal(size=30))


@pytest.mark.filterwarnings("ignore:The response rates run against")
@pytest.mark.parametrize("effect", [0, 2])
def test_size_of_auto_where_the_assignment_changes_its_choice(effect):
    baseline, always = np.array([0, 0, 0, 0, 1, 1, 0, 3, 50, 60]), np.arange(10) < 8
    design, found, methods = CompleteDesign(n_units=10, n_treated=6), [], set()
    test = AlwaysReporterTest(null_effect=effect, confidence_level=None, pretest_level=0.02)
    for A in design.enumerate()[0]:
        found.append(test.fit(None, np.where(always | (A == 1), baseline + effect * A, NAN), A, design).p_value_)
        methods.add(test.method_)
    assert methods == {"enumerate", "bound"}
    assert_valid(found)


def test_a_rare_outcome_in_a_small_arm_is_not_trusted_to_the_limiting_law():
    with pytest.warns(UserWarning, match="may be far too small"):
        test = fit(np.arange(1200) < 16, np.arange(60_000) < 1200)
    # Wald's statistic gives 0.047 here, and Fisher's exact test 0.12.
    assert (test.method_, test.p_value_) == ("asymptotic", pytest.approx(0.1, abs=0.02))


def test_an_arm_without_events_has_an_interval():
    assert fit(np.zeros(50), np.r_[np.arange(198) < 4, NAN, NAN], confidence_level=0.95).confint_.high > 0.04
