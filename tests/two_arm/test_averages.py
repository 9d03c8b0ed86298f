"""The default's estimate and interval when effects vary, and when outcomes are binary or rare."""

import numpy as np
import pytest
from scipy import stats

from sktest_rand import CATEAssistedTest, RandomizationTest
from sktest_rand.designs import BernoulliDesign, CompleteDesign

from ..helpers import Memorizer, arrangements, assert_ends_cross, assert_valid


def fit(Y, A, design=None, X=None, **parameters):
    return RandomizationTest(**{"n_resamples": 999, "random_state": 0} | parameters).fit(
        X, Y, A, design or CompleteDesign()
    )


def counts(events, sizes):
    """Outcomes and arms from the numbers of events and of rows, the treated arm first."""
    return np.concatenate([np.arange(n) < k for k, n in zip(events, sizes, strict=True)]), np.repeat([1, 0], sizes)


def unequal_clusters(block_size, seed=0, n_clusters=1200):
    rng = np.random.default_rng(seed)
    sizes = np.ceil(rng.lognormal(1.5, 0.9, n_clusters)).astype(int)
    cluster = np.repeat(np.arange(n_clusters), sizes)
    design = CompleteDesign(blocks=cluster // block_size, clusters=cluster, n_treated=1)
    return design, design.sample(1, rng)[0], np.log(sizes)[cluster], rng.normal(size=len(cluster))


@pytest.mark.filterwarnings("ignore::sktest_rand.exceptions.EstimateWarning")
@pytest.mark.parametrize("block_size", [2, 3])
@pytest.mark.parametrize("statistic", ["studentized", "lin"])
def test_large_clusters_count_in_full(block_size, statistic):
    design, A, effects, noise = unequal_clusters(block_size)
    X = np.random.default_rng(1).normal(size=len(A))
    test = fit(X + noise + effects * A, A, design, X, statistic=statistic)
    assert test.confint_.low < effects.mean() < test.confint_.high < test.confint_.low + 0.5
    with pytest.warns(UserWarning, match="constant effect fits these data badly.*studentized"):
        assert fit(noise + effects * A, A, design, statistic="difference").confint_.high < effects.mean()


def test_a_row_whose_partner_is_missing_counts():
    rng, pair = np.random.default_rng(0), np.arange(4000) // 2
    gappy, design = pair % 2 == 0, CompleteDesign(blocks=pair)
    seen, A = ~gappy | (rng.random(4000) < 0.5), design.sample(1, 0)[0]
    test = fit(np.where(seen, 3.0 * gappy * A + rng.normal(size=4000), np.nan), A, design, missing="omit")
    assert test.effect_ == pytest.approx(3 * gappy[seen].mean(), abs=0.15)  # Complete pairs alone give 0.6, not 1.


def test_gaps_do_not_bring_back_the_levels_of_larger_blocks():
    rng, block = np.random.default_rng(0), np.arange(400) // 8
    design, noise = CompleteDesign(blocks=block), np.where(rng.random(400) < 0.1, np.nan, rng.normal(size=400))
    level, spread = (
        fit(noise + shift, design.sample(1, 0)[0], design, missing="omit") for shift in (0, 1000 * np.sin(block))
    )
    assert spread.confint_ == pytest.approx(level.confint_, abs=1e-4)


@pytest.mark.filterwarnings("ignore::sktest_rand.exceptions.EstimateWarning")
@pytest.mark.parametrize("model", ["linear", Memorizer()], ids=str)
@pytest.mark.parametrize("statistic", ["studentized", "lin"])
def test_size_with_lopsided_pairs_and_gaps(model, statistic):
    cluster = np.repeat(np.arange(12), [9, 1, 1, 2, 1, 1, 2, 1, 1, 1, 3, 1])
    X, baseline = np.random.default_rng(0).normal(size=(2, len(cluster))) + 5 * (cluster // 2)
    baseline[cluster == 4] = np.nan
    design = CompleteDesign(blocks=cluster // 2, clusters=cluster)
    options = {"statistic": statistic, "outcome_model": model, "missing": "omit", "confidence_level": None}
    assignments = arrangements([1, 0] * 6, np.arange(12) // 2, cluster)
    assert_valid([fit(baseline + 7 * A, A, design, X, null_effect=7, **options).p_value_ for A in assignments])


@pytest.mark.parametrize("block_size", [2, 80])
def test_interval_agrees_with_the_p_value_when_large_clusters_widen_it(block_size):
    design, _, effects, noise = unequal_clusters(block_size, n_clusters=80)
    design = CompleteDesign(blocks=design.blocks, clusters=design.clusters)
    A = design.sample(1, 0)[0]
    Y = noise + 3 * effects * A
    assert_ends_cross(lambda at: fit(Y, A, design, null_effect=at).p_value_, fit(Y, A, design).confint_, 0.05)


@pytest.mark.parametrize("statistic", ["studentized", "lin"])
@pytest.mark.parametrize(
    ("events", "sizes", "expected"),
    [((0, 200), (1000, 99_000), (-0.0023, 0.0018)), ((0, 0), (5000, 5000), (-0.00077, 0.00077))],
)
def test_an_arm_without_events_has_an_interval(statistic, events, sizes, expected):
    low, high = fit(*counts(events, sizes), statistic=statistic).confint_
    assert (low, high) == pytest.approx(expected, abs=3e-5)
    assert fit(*counts(events, sizes), statistic="difference").confint_.high == pytest.approx(high)


def test_a_covariate_does_not_inflate_the_interval_of_an_arm_without_events():
    Y, A = counts((0, 200), (500, 20_000))
    X = np.random.default_rng(0).normal(size=len(Y)) + 3 * Y
    assert np.ptp(fit(Y, A, X=X).confint_) < 1.5 * np.ptp(fit(Y, A).confint_)


@pytest.mark.filterwarnings("ignore::sktest_rand.exceptions.DataWarning")
def test_a_binary_outcome_keeps_the_exact_test_at_zero_and_is_not_shifted_elsewhere():
    Y, A = counts((0, 5), (6, 10))
    exact = stats.fisher_exact([[0, 6], [5, 5]], "less").pvalue
    assert fit(Y, A, n_resamples=9999, alternative="less").p_value_ == pytest.approx(exact)
    Y, A = counts((0, 20), (100, 9900))
    assert fit(Y, A, null_effect=0.005, alternative="less").p_value_ > 0.1  # No proof of non-inferiority.
    assert_ends_cross(lambda at: fit(Y, A, null_effect=at).p_value_, fit(Y, A).confint_, 0.05, 1e-4)


def test_any_two_values_are_binary():
    Y, A = counts((1, 30), (200, 3000))
    plain = np.array(fit(Y, A).confint_)
    assert fit(100 * Y + 1, A).confint_ == pytest.approx(100 * plain)
    assert fit(1 - Y, A).confint_ == pytest.approx(-plain[::-1])
    assert fit(*counts((2, 0), (2, 2))).confint_ == (-1, 1)


def test_copies_within_clusters_add_no_certainty():
    Y, A = counts((0, 12), (100, 900))
    cluster = np.repeat(np.arange(1000), 5)
    copied = fit(Y[cluster], A[cluster], CompleteDesign(clusters=cluster))
    assert copied.confint_ == pytest.approx(fit(Y, A).confint_, rel=0.01)


def test_an_arm_that_lacks_the_rare_amounts_is_warned_of():
    Y, A = counts((0, 60), (300, 20_000))
    with pytest.warns(UserWarning, match=r"dominates the estimate: row 3[0-5]\d "):
        fit(Y * np.random.default_rng(0).uniform(49, 51, len(Y)), A)


def test_a_sample_ratio_mismatch_is_pointed_out():
    Y, A = counts((20_000, 20_000), (45_489, 44_700))
    with pytest.warns(UserWarning, match="Sample ratio mismatch: 45,489 of 90,189 .* about 9,019"):
        fit(Y, A, BernoulliDesign(0.1), n_resamples=99)


def test_gaps_that_follow_the_arm_are_pointed_out_or_refused():
    Y, A = np.random.default_rng(0).normal(size=400), np.arange(400) % 2
    with pytest.warns(UserWarning, match="follow the assignment.*AlwaysReporterTest"):
        fit(np.where((A == 1) & (Y < -0.5), np.nan, Y), A, missing="omit")
    with pytest.raises(ValueError, match="No block has outcomes in both arms"):
        fit(
            np.where((np.arange(400) < 200) == A, np.nan, Y),
            A,
            CompleteDesign(blocks=np.arange(400) // 2),
            missing="omit",
        )


def test_an_arm_that_lacks_the_rare_gains_and_losses_is_warned_of():
    Y, A = counts((0, 40), (1000, 19_000))
    with pytest.warns(UserWarning, match="dominates the estimate"):
        fit(Y * np.where(np.arange(20_000) < 1021, 1, -1), A)


def test_small_chances_are_pointed_out_even_if_none_came_up():
    A = np.r_[np.zeros(20, int), np.arange(180) % 2]
    with pytest.warns(UserWarning, match=r"dominates the estimate: row 1?\d "):
        fit(np.random.default_rng(0).normal(size=200), A, BernoulliDesign(np.repeat([0.03, 0.5], [20, 180])))


def test_job_corps_loses_more_controls(real_data):
    people = real_data("attrition_jobcorps_week208.csv")
    with pytest.warns(UserWarning, match="39.4% of treated and 43.0% of control outcomes are missing"):
        fit(people["log_wage"], people["treated"], missing="omit")


@pytest.mark.parametrize("test", [RandomizationTest, CATEAssistedTest])
def test_two_of_three_arms_stand_for_every_row_when_blocks_share_them_out_differently(test):
    A = np.repeat(list("abcabc"), [40, 40, 20, 10, 10, 80])
    block, test = np.arange(200) // 100, test(treated="b", control="a", confidence_level=None, n_resamples=9)
    assert test.fit(None, 4.0 * block * (A == "b"), A, CompleteDesign(blocks=block)).effect_ == pytest.approx(2)
