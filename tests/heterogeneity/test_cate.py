from typing import ClassVar

import numpy as np
import pandas as pd
import pytest

from sktest_rand import CATEAssistedTest, LagEffectTest, RandomizationTest, RolloutTest, SubgroupTest
from sktest_rand.cate import CATEStump, DiagonalCATE, MixtureCATE, OffDiagonalCATE, WarmStartCATE
from sktest_rand.datasets import make_county_panel, make_heterogeneous_rollout
from sktest_rand.designs import BernoulliDesign, CompleteDesign, StaggeredDesign

from ..helpers import Memorizer, arrangements, assert_valid
from ..rollout.test_lags import CASES, outcomes

pytestmark = pytest.mark.filterwarnings("ignore:The design does not identify every lag")
STATISTICS = ["adaptive", "likelihood_ratio", "aipw"]
OVERFIT = {"outcome_model": "linear", "moment_model": Memorizer()}
MODELS = {
    "default": None,
    "diagonal": DiagonalCATE(**OVERFIT),
    "off-diagonal": OffDiagonalCATE(**OVERFIT),
    "mixture": MixtureCATE(**OVERFIT, n_iter=2),
    "warm start": WarmStartCATE(DiagonalCATE(**OVERFIT), regressor=Memorizer(), outcome_model=None),
    "regressor": Memorizer(),
}


def make(**parameters):
    return CATEAssistedTest(**{"confidence_level": None, "random_state": 0} | parameters)


@pytest.mark.filterwarnings("ignore::sktest_rand.exceptions.EstimateWarning")
@pytest.mark.parametrize("statistic", STATISTICS)
@pytest.mark.parametrize("name", MODELS)
def test_size_under_the_sharp_null(statistic, name):
    rng, assignments = np.random.default_rng(0), arrangements([1, 3, 3, 4, 4])
    X, baseline = rng.normal(size=(5, 1)), rng.normal(size=(5, 3))
    test = make(statistic=statistic, cate_model=MODELS[name], null_effect=5, train_fraction=0.4)
    found = [
        test.fit(X, baseline + 5 * (np.arange(1, 4) >= A[:, None]), A, StaggeredDesign()).p_value_ for A in assignments
    ]
    assert_valid(found)


@pytest.mark.filterwarnings("ignore::sktest_rand.exceptions.EstimateWarning")
@pytest.mark.filterwarnings("ignore::sktest_rand.exceptions.PowerWarning")
@pytest.mark.parametrize(
    ("case", "statistic", "name"),
    [(case, "adaptive", "default") for case in CASES]
    + [("lag 0", statistic, name) for statistic in STATISTICS[1:] for name in ("default", "regressor")]
    + [
        ("two chains and never treated", statistic, name)
        for statistic, name in zip(STATISTICS, ["mixture", "diagonal", "off-diagonal"], strict=True)
    ],
)
def test_size_under_a_lag_null_with_large_effects_at_other_lags(case, statistic, name):
    design, assignments, weights, n_periods, lag = CASES[case]
    test, found = (
        make(
            statistic=statistic,
            cate_model=MODELS[name],
            lag=lag,
            null_effect=3,
            alternative="greater" if statistic == "aipw" else "two-sided",
        ),
        [],
    )
    for A in assignments:
        test.fit(*outcomes(A, n_periods, lag, 3), A, design)
        found.append([test.p_value_, *test.comparisons_["p_value"]])
    for column in np.transpose(found):
        assert_valid(column, weights, reaches=1)
    assert np.min(found) <= 0.5


@pytest.mark.parametrize("name", MODELS)
def test_a_lag_null_ignores_every_outcome_that_it_does_not_fix(name):
    X, Y, A, design = make_heterogeneous_rollout(80, random_state=0)
    test = make(lag=1, start=4, cate_model=MODELS[name], n_resamples=199)
    before = test.fit(X, Y, A, design).null_distribution_
    Y[A >= 4, 3] += 100 * A[A >= 4]
    Y[A == 5, 4] -= 50
    np.testing.assert_array_equal(test.fit(X, Y, A, design).null_distribution_, before)


@pytest.mark.parametrize("alternative", ["two-sided", "greater"])
def test_size_with_two_arms(alternative):
    X, Y = np.random.default_rng(0).normal(size=(2, 7, 1))
    assert_valid(
        [
            make(alternative=alternative).fit(X, Y, A, CompleteDesign()).p_value_
            for A in arrangements([1, 1, 1, 0, 0, 0, 0])
        ]
    )


class Spy(Memorizer):
    seen: ClassVar[set] = set()

    def fit(self, X, y):
        self.seen.update(np.asarray(X)[:, 0].astype(int))
        return super().fit(X, y)


def test_a_regressor_is_trained_only_on_units_that_stay_fixed():
    A = np.arange(10) % 2
    test = make(statistic="aipw", cate_model=Spy()).fit(np.arange(10.0), np.sin(np.arange(10)), A, CompleteDesign())
    rest = np.delete(A, list(Spy.seen))
    assert (len(rest), len(test.null_distribution_)) == (5, len(arrangements(rest)))


@pytest.mark.parametrize("statistic", ["likelihood_ratio", "aipw"])
def test_scores_are_those_of_the_paper(statistic):
    X, Y, A, design = make_heterogeneous_rollout(40, random_state=0)
    test = make(statistic=statistic, cate_model=OffDiagonalCATE(), outcome_model=None, n_resamples=9).fit(
        X, Y, A, design
    )
    tau, pi, total = test.cate_, np.bincount(A) / 40, 0
    for lag in range(5):
        for t in range(1, 6 - lag):
            y = Y[:, t + lag - 1]
            mu0 = y.mean() - sum(pi[t + lag - s] * tau[:, s] for s in range(t + lag))
            if statistic == "aipw":
                score = (
                    tau[:, lag]
                    + (t == A) / pi[t] * (y - mu0 - tau[:, lag])
                    - (t + lag < A) / pi[t + lag + 1 :].sum() * (y - mu0)
                )
            else:
                score = (y - mu0) ** 2 - (y - mu0 - (t == A) * tau[:, lag]) ** 2
            total += score.mean() / (5 - lag) / 5
    assert test.statistic_ == pytest.approx(total)


@pytest.mark.parametrize("shape", ["threshold", "product", "mixture"])
def test_finds_effects_that_average_zero(shape):
    rng = np.random.default_rng(0)
    X, A = rng.normal(size=(1500, 4)), np.arange(1500) % 2
    effect = {
        "threshold": 2.0 * (X[:, 1] > 1.2),
        "product": X[:, 1] * X[:, 2],
        "mixture": 6.0 * (rng.random(1500) < 0.05),
    }[shape]
    test = make().fit(X, X[:, 0] + rng.normal(size=1500) + A * (effect - effect.mean()), A, CompleteDesign())
    assert max(test.p_value_, test.component_p_values_[shape]) < 0.002


def test_a_one_sided_test_ignores_the_other_direction():
    experiment = make_heterogeneous_rollout(200, effects=-1, random_state=0)
    assert make(alternative="less").fit(*experiment).p_value_ < 0.001
    assert make(alternative="greater").fit(*experiment).p_value_ > 0.5


@pytest.mark.parametrize("lag", [None, 1])
def test_interval_is_that_of_the_mean_test(lag):
    experiment = make_heterogeneous_rollout(100, random_state=0)
    test = make(lag=lag, confidence_level=0.9, n_resamples=499).fit(*experiment)
    mean = (RolloutTest() if lag is None else LagEffectTest(lag=lag)).set_params(
        confidence_level=0.9, n_resamples=499, random_state=0
    )
    assert test.confint_ == mean.fit(*experiment).confint_
    assert "mean test" in test.summary()["interval"].iloc[0]
    assert test.cate_.shape == (100, 5)


def test_police_panel(real_data):
    frame = real_data("staggered_police_complaints_wide.csv")
    test = make(n_resamples=499).fit(None, frame.filter(regex="^y"), frame["start_period"], StaggeredDesign())
    assert test.p_value_ >= test.component_p_values_.min() > 0
    assert np.isfinite(test.cate_).all()


def test_given_groups_are_tested_apart():
    rng = np.random.default_rng(0)
    X, A = pd.DataFrame({"side": list("ab") * 10}), np.arange(20) % 4 < 2
    Y = rng.normal(size=20) + 4 * A * (X["side"] == "b")
    inner = RandomizationTest(confidence_level=0.8)
    for splitter in ("side", 0, lambda X: X["side"]):
        results = SubgroupTest(inner, splitter).fit(X, Y, A, CompleteDesign()).results_
        for row in results.itertuples():
            rows = X["side"] == row.group
            alone = RandomizationTest(confidence_level=0.8).fit(None, Y[rows], A[rows], CompleteDesign())
            assert (row.p_value, row.low, row.high) == pytest.approx((alone.p_value_, *alone.confint_))


@pytest.mark.filterwarnings("ignore::sktest_rand.exceptions.PowerWarning")
@pytest.mark.filterwarnings("ignore:Group .* gets a p-value of 1")
@pytest.mark.parametrize("affected", [0, 2])
def test_family_wise_error_in_discovered_groups(affected):
    X, baseline = np.arange(7.0), np.random.default_rng(0).normal(size=(7, 3))
    stump = CATEStump(
        cate_model=DiagonalCATE(outcome_model=None, moment_model=Memorizer()), n_bootstrap=3, min_fraction=0.25
    )
    test, found = SubgroupTest(RolloutTest(statistic="difference", alternative="greater"), stump, random_state=0), []
    for A in arrangements([1, 2, 2, 4, 4, 4, 4]):
        test.fit(X, baseline + 9 * ((7 - affected <= X) * (np.arange(1, 4)[:, None] >= A)).T, A, StaggeredDesign())
        null = [group for group in ("low", "high") if not (X[test.groups_ == group] >= 7 - affected).any()]
        found.append(min([1.0, *test.results_.set_index("group").loc[null, "adjusted_p_value"]]))
    assert_valid(found)


def test_a_stump_finds_the_threshold_and_refuses_what_it_cannot_support():
    rng = np.random.default_rng(0)
    x = rng.normal(size=500)
    experiment = make_county_panel(x, rng.normal(size=(500, 5)), study="subgroup", effect=0.3, random_state=0)
    test = SubgroupTest(RolloutTest(), CATEStump(), random_state=0).fit(*experiment)
    assert (x <= test.splitter_.threshold_).mean() == pytest.approx(0.65, abs=0.02)
    assert test.results_["low"].isna().all()
    for inner in (LagEffectTest(), CATEAssistedTest(lag=0), RolloutTest(null_effect=1)):
        with pytest.raises(ValueError, match="only the null of no effect"):
            SubgroupTest(inner, CATEStump()).fit(*experiment)


@pytest.mark.filterwarnings("ignore::sktest_rand.exceptions.EstimateWarning")
@pytest.mark.filterwarnings("ignore:The null is that treatment adds exactly")
@pytest.mark.parametrize(
    ("baseline", "parameters"),
    [
        ([1, 1, 1, 1, 0.3, -1.2, 0.8, 2], {"alternative": "greater"}),
        ([0.1] * 8, {"cate_model": MixtureCATE(outcome_model=None, moment_model=None, n_iter=2)}),
    ],
    ids=["a constant stratum", "a constant outcome"],
)
@pytest.mark.parametrize("effect", [1.2, 5])
def test_rounding_in_a_non_zero_null_does_not_reveal_the_assignment(baseline, parameters, effect):
    test, X = make(null_effect=effect, **parameters), np.arange(8) < 4
    assert_valid(
        [test.fit(X, baseline + effect * A, A, CompleteDesign()).p_value_ for A in arrangements([1, 1] + [0] * 6)],
        reaches=1,
    )


def test_subgroups_with_labelled_arms_and_labels_as_the_splitter():
    rng = np.random.default_rng(0)
    X, A = pd.DataFrame({"x": rng.normal(size=80)}), rng.integers(2, size=80)
    Y, labels = rng.normal(size=80) + A, np.where(A, "drug", "placebo")
    for splitter in (X["x"] > 0, CATEStump()):
        for kind in (RandomizationTest, CATEAssistedTest):
            coded, named = (
                SubgroupTest(kind(treated=treated, n_resamples=99), splitter, random_state=0).fit(
                    X, Y, arms, BernoulliDesign()
                )
                for treated, arms in ((None, A), ("drug", labels))
            )
            pd.testing.assert_frame_equal(coded.results_, named.results_)
    with pytest.raises(ValueError, match="indexes"):
        SubgroupTest(RandomizationTest(), lambda X: X.sort_values("x")["x"] > 0).fit(X, Y, A, BernoulliDesign())
