"""A user's statistic that does not suit the alternative, or is on another scale than `effect_`, is noticed."""

import numpy as np
import pytest
from scipy import stats

from sktest_rand import MinPSearch, RandomizationTest, RolloutTest, SwitchbackTest, datasets
from sktest_rand.designs import BernoulliDesign, CompleteDesign
from sktest_rand.exceptions import EstimateWarning, PowerWarning
from sktest_rand.planning import simulate_power

rng = np.random.default_rng(0)
A = np.arange(200) % 2
Y = rng.normal(10, 1, 200)
EQUAL = Y - (Y[A == 1].mean() - Y[A == 0].mean() - 1e-4) * A
EVENTS = (np.arange(200) // 2 < np.where(A, 27, 50)).astype(float)


def difference(X, Y, A):
    return np.mean(Y[A == 1]) - np.mean(Y[A == 0])


def ratio(X, Y, A):
    return np.mean(Y[A == 1]) / np.mean(Y[A == 0])


UNDIRECTED = {
    "F": lambda X, Y, A: stats.f_oneway(Y[A == 1], Y[A == 0]).statistic,
    "chi-square": lambda X, Y, A: stats.kruskal(Y[A == 1], Y[A == 0]).statistic,
    "absolute difference": lambda X, Y, A: abs(difference(X, Y, A)),
    "p-value": lambda X, Y, A: stats.ttest_ind(Y[A == 1], Y[A == 0]).pvalue,
    "logarithm of a square": lambda X, Y, A: np.log(200 * difference(X, Y, A) ** 2),
    "square less its mean": lambda X, Y, A: 50 * difference(X, Y, A) ** 2 - 1,
}


def fit(statistic, Y=EQUAL, design=None, **parameters):
    settings = {"confidence_level": None, "n_resamples": 199, "random_state": 0} | parameters
    return RandomizationTest(statistic=statistic, **settings).fit(None, Y, A, design or CompleteDesign())


@pytest.mark.parametrize("design", [CompleteDesign(), CompleteDesign(blocks=np.arange(200) // 2), BernoulliDesign(0.5)])
@pytest.mark.parametrize("name", UNDIRECTED)
def test_a_statistic_without_direction_is_refused_a_doubled_tail(name, design):
    with pytest.raises(ValueError, match='alternative="greater"'):
        fit(UNDIRECTED[name], design=design)


@pytest.mark.filterwarnings("ignore::sktest_rand.exceptions.EstimateWarning")
@pytest.mark.parametrize("settings", [{"alternative": "greater"}, {"two_sided": "absolute"}])
def test_equal_means_give_a_p_value_near_one_from_the_upper_tail_of_f(settings):
    assert fit(UNDIRECTED["F"], **settings).p_value_ > 0.97


@pytest.mark.parametrize("family", [RolloutTest, SwitchbackTest])
def test_every_family_refuses_a_statistic_without_direction(family):
    make = datasets.make_switchback if family is SwitchbackTest else datasets.make_stepped_wedge
    test = family(statistic=UNDIRECTED["absolute difference"], confidence_level=None, n_resamples=99, random_state=0)
    with pytest.raises(ValueError, match='alternative="greater"'):
        test.fit(*make(random_state=0))


def lag_effects(Y, A):
    lags, centred = A.cumsum(axis=1), Y - Y.mean(axis=0)
    return np.array([centred[lags == lag].mean() - centred[lags == 0].mean() for lag in (1, 2, 3)])


@pytest.mark.filterwarnings("ignore::sktest_rand.exceptions.EstimateWarning")
def test_a_joint_statistic_over_lags_has_no_direction_but_their_sum_has():
    def p_value(statistic):
        test = RolloutTest(statistic=statistic, confidence_level=None, n_resamples=99, random_state=0)
        return test.fit(*datasets.make_stepped_wedge(random_state=0)).p_value_

    with pytest.raises(ValueError, match='alternative="greater"'):
        p_value(lambda X, Y, A: (lag_effects(Y, A) ** 2).sum())
    assert 0 < p_value(lambda X, Y, A: lag_effects(Y, A).mean()) <= 1


def spread_at_start(X, Y, A):
    lags = A.cumsum(axis=1)
    return Y[lags == 1].var() / Y[lags == 0].var()


@pytest.mark.filterwarnings("ignore::sktest_rand.exceptions.EstimateWarning")
@pytest.mark.parametrize("statistic", [lambda X, Y, A: np.diff(Y)[np.diff(A) != 0].mean(), spread_at_start])
def test_a_roll_out_statistic_that_a_swap_does_not_reverse_may_have_a_direction(statistic):
    def p_value(alternative):
        test = RolloutTest(statistic=statistic, alternative=alternative, confidence_level=None, n_resamples=99)
        return test.set_params(random_state=0).fit(*datasets.make_stepped_wedge(random_state=0)).p_value_

    assert p_value("two-sided") == pytest.approx(min(2 * p_value("greater"), 2 * p_value("less"), 1))


def test_a_power_simulation_says_once_that_a_statistic_is_not_centred():
    test = RandomizationTest(statistic=ratio, two_sided="absolute", n_resamples=49)
    with pytest.warns(PowerWarning, match="not centred on 0") as found:
        simulate_power(test, Y=Y, design=BernoulliDesign(0.5), effects=[1], n_simulations=12, random_state=0)
    assert len(found) == 1


@pytest.mark.filterwarnings("ignore:invalid value encountered in log")
def test_a_search_names_the_effect_at_which_a_statistic_fails():
    grid = {"statistic": ["difference", lambda X, Y, A: np.log(ratio(X, Y, A))]}
    with pytest.raises(ValueError, match="`confidence_level=None` skips it"):
        MinPSearch(RandomizationTest(n_resamples=99), grid, random_state=0).fit(None, Y, A, CompleteDesign())


@pytest.mark.filterwarnings("ignore::sktest_rand.exceptions.EstimateWarning")
@pytest.mark.parametrize(
    "statistic",
    [ratio, lambda X, Y, A: Y[A == 1].sum(), lambda X, Y, A: stats.mannwhitneyu(Y[A == 1], Y[A == 0]).statistic],
)
def test_a_positive_statistic_with_a_direction_is_accepted(statistic):
    assert fit(statistic, EVENTS).p_value_ == fit(difference, EVENTS).p_value_ <= 0.02


@pytest.mark.filterwarnings("ignore::sktest_rand.exceptions.EstimateWarning")
def test_a_ratio_is_not_centred_on_zero_but_its_logarithm_is():
    with pytest.warns(PowerWarning, match="not centred on 0"):
        assert fit(ratio, EVENTS, two_sided="absolute").p_value_ > 0.9
    assert fit(lambda X, Y, A: np.log(ratio(X, Y, A)), EVENTS, two_sided="absolute").p_value_ <= 0.02


def test_a_statistic_on_another_scale_is_told_apart_from_the_shift():
    times = 1000 * Y + 700 * A
    with pytest.warns(EstimateWarning, match=r"constant shift in `Y`.*stored in `statistic_`"):
        test = fit(lambda X, Y, A: np.log(ratio(X, Y, A)), times, confidence_level=0.95)
    assert test.statistic_ == pytest.approx(np.log(ratio(None, times, A)))
    assert test.effect_ == pytest.approx(difference(None, times, A), rel=0.05)


@pytest.mark.parametrize("null_effect", [0, 3])
@pytest.mark.parametrize("statistic", [difference, lambda X, Y, A: np.median(Y[A == 1]) - np.median(Y[A == 0])])
def test_a_statistic_in_the_units_of_the_outcome_gives_no_warning(statistic, null_effect, recwarn):
    fit(statistic, Y + A, confidence_level=0.95, null_effect=null_effect)
    assert not recwarn
