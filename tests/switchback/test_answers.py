"""The switchback tests against the paper's formulas, written out plainly."""

import numpy as np
import pytest
import statsmodels.api as sm

from sktest_rand import (
    AnticipationTest,
    CarryoverHorizon,
    CarryoverTest,
    RandomizationTest,
    SwitchbackAverageTest,
    SwitchbackTest,
)
from sktest_rand.datasets import make_ar1_switchback
from sktest_rand.designs import CompleteDesign, SwitchbackDesign

from ..helpers import coin_flips

rng = np.random.default_rng(0)


def horvitz_thompson(means, labels, p, studentize=False):
    terms = np.where(labels, means / p, -means / (1 - p))
    return terms.sum(axis=-1) / (np.sqrt((terms**2).sum(axis=-1)) if studentize else len(p))


@pytest.mark.parametrize("statistic", ["horvitz_thompson", "studentized"])
def test_algorithms_1_and_2(statistic):
    design = SwitchbackDesign([3, 1, 2, 2, 1, 4, 3, 1], [0.3, 0.4, 0.8, 0.5, 0.6, 0.5, 0.7, 0.5])
    Y, A = rng.normal(size=17), np.repeat([1, 0, 0, 1, 0, 1, 0, 1], design.block_lengths)
    options = {"statistic": statistic, "alternative": "greater"}
    # Sections: periods 0-2, 3-5, 6-8 (not constant), 9-12 and 13-15. Period 16 is a tail.
    total = SwitchbackTest(carryover=2, confidence_level=None, **options).fit(None, Y, A, design)
    carryover = CarryoverTest(horizon=2, **options).fit(None, Y, A, design)
    for test, focal, labels, p in (
        (total, [[2], [5], [11, 12], [15]], [1, 0, 1, 0], np.array([0.3, 0.32 / 0.44, 0.5, 0.7])),
        (carryover, [[5], [11, 12]], [1, 0], np.array([0.3, 0.6])),
    ):
        means, (flips, weights) = np.array([Y[periods].mean() for periods in focal]), coin_flips(p)
        observed, null = (horvitz_thompson(means, z, p, statistic == "studentized") for z in (labels, flips))
        assert np.flatnonzero(test.focal_periods_).tolist() == np.concatenate(focal).tolist()
        assert (test.statistic_, test.p_value_) == pytest.approx((observed, weights[null >= observed].sum()))


def test_weak_null_statistics():
    p = rng.uniform(0.3, 0.7, 30)
    design = SwitchbackDesign([4] * 30, p)
    Y, A = rng.normal(2, size=120), design.sample(1, 0)[0]
    focal, z = Y.reshape(30, 4)[:, 1:], A[::4]

    def fit(**parameters):
        return SwitchbackAverageTest(carryover=1, n_resamples=99, **parameters).fit(None, Y, A, design)

    def regression(values):
        return sm.WLS(values, sm.add_constant(z), 1 / np.where(z, p, 1 - p)).fit(cov_type="HC0")

    assert fit().statistic_ == pytest.approx(regression(focal.mean(axis=1)).tvalues[1])
    np.testing.assert_allclose(
        fit(positions=[3, 1]).position_effects_, [regression(focal[:, j]).params[1] for j in (2, 0)]
    )
    assert fit(statistic="studentized").statistic_ == pytest.approx(horvitz_thompson(focal.mean(axis=1), z, p, True))
    terms = focal / np.where(z, p, p - 1)[:, None]
    joint = terms.sum(axis=0) @ np.linalg.solve(terms.T @ terms, terms.sum(axis=0))
    assert fit(statistic="joint", outcome_model=None).statistic_ == pytest.approx(joint)


def test_the_joint_test_finds_effects_that_cancel():
    _, Y, A, design = make_ar1_switchback(800, 4, mean=50, random_state=0)
    Y += A * np.tile([1, 1, -1, -1], 200)
    joint, average = (
        SwitchbackAverageTest(statistic=s, random_state=0).fit(None, Y, A, design) for s in ("joint", "regression")
    )
    assert (joint.p_value_, joint.confint_) == (1e-4, None)
    assert average.confint_.low < 0 < average.confint_.high
    assert joint.summary()["guarantee"].iloc[0].startswith("asymptotic")


@pytest.mark.parametrize("alternative", ["greater", "two-sided"])
@pytest.mark.parametrize("seed", range(5))
def test_pirt_is_the_pairwise_comparison_of_the_paper(alternative, seed):
    lengths, p = [3, 2, 2, 1, 2, 3], [0.5, 0.3, 0.6, 0.5, 0.4, 0.7]
    design, (flips, weights) = SwitchbackDesign(lengths, p), coin_flips(p)
    Y, A, others = (
        np.random.default_rng(seed).normal(size=13),
        design.sample(1, seed)[0],
        np.repeat(flips, lengths, axis=1),
    )

    def statistic(w, other):
        shared = np.flatnonzero(np.cumprod(w == other)[:-1])
        value = np.mean((2 * w[shared + 1] - 1) * (Y[shared] - Y[shared].mean()))
        return abs(value) if alternative == "two-sided" else value

    keep = (others[:, :4] == A[:4]).all(axis=1)
    expected = np.average([statistic(w, A) >= statistic(A, w) - 1e-12 for w in others[keep]], weights=weights[keep])
    test = AnticipationTest(method="pirt", prefix_length=4, alternative=alternative).fit(None, Y, A, design)
    assert (test.raw_p_value_, test.p_value_) == pytest.approx((expected, min(1, 2 * expected)))


def test_anticipation_is_found_with_biased_coins_under_a_real_effect():
    experiment = make_ar1_switchback(1200, 4, effects={0: 10, -1: 2}, p=0.3, random_state=0)
    assert AnticipationTest().fit(*experiment).p_value_ < 1e-6


def test_cloud_seeding_is_a_paired_experiment(real_data):
    clouds = real_data("switchback_tasmania_clouds.csv")
    data = clouds[["nc", "sc", "nwc"]], clouds["te"], clouds["seeded"]
    ours = SwitchbackTest(trend=0, random_state=0).fit(*data, SwitchbackDesign([1] * 108, strata=clouds["pair"]))
    paired = RandomizationTest(random_state=0).fit(*data, CompleteDesign(blocks=clouds["pair"]))
    assert (ours.p_value_, ours.effect_, *ours.confint_) == pytest.approx(
        (paired.p_value_, paired.effect_, *paired.confint_)
    )


def test_no_usable_section():
    with pytest.warns(UserWarning, match="longer than `carryover`") as caught:
        test = SwitchbackTest(carryover=1).fit(None, np.arange(4), [0, 1, 1, 0], SwitchbackDesign([1] * 4))
    assert (len(caught), test.p_value_, test.confint_) == (1, 1, (-np.inf, np.inf))


@pytest.mark.parametrize(
    ("test", "A", "design", "message"),
    [
        (SwitchbackTest(), [0, 0, 1, 0], SwitchbackDesign([2, 2]), "inside block 1, in period 3"),
        (SwitchbackTest(), [0, 0, 1, 1], SwitchbackDesign([2, 3]), "wrong length"),
        (SwitchbackTest(carryover=4), [0, 0, 1, 1], SwitchbackDesign([2, 2]), "carryover of 4 is too long"),
        (CarryoverHorizon(), [0, 0, 0, 0], SwitchbackDesign([4]), "too long"),
        (SwitchbackTest(carryover=1), [0, 1, 1, 0], SwitchbackDesign([1] * 4, strata=[0] * 4), "no tractable form"),
        (SwitchbackTest(), [1, 1, 1, 0], SwitchbackDesign([1] * 4, strata=list("aabb")), "Stratum 'a' has 2 treated"),
        (SwitchbackAverageTest(), [0, 1, 1, 1], SwitchbackDesign([1, 3]), "block 1 has 3 periods"),
        (
            SwitchbackAverageTest(statistic="joint"),
            [0, 0, 0, 1],
            SwitchbackDesign([1] * 4, 0.25, strata=[0] * 4),
            "not half",
        ),
        (SwitchbackAverageTest(positions=[0]), [0, 0, 1, 1], SwitchbackDesign([2, 2]), "at least 1"),
        (SwitchbackTest(), [0, 0, 1, 1], CompleteDesign(), "needs a SwitchbackDesign"),
        (RandomizationTest(), [0, 0, 1, 1], SwitchbackDesign([2, 2]), "SwitchbackTest"),
    ],
)
def test_errors(test, A, design, message):
    with pytest.raises(ValueError, match=message):
        test.fit(None, np.arange(4), A, design)


def test_sparse_binary_outcomes():
    design, uniform = SwitchbackDesign.regular(4000, 4), np.random.default_rng(0).random(4000)
    A = design.sample(1, 0)[0]
    robust, mean = (
        SwitchbackTest(statistic=s, random_state=0).fit(None, uniform < 0.02 + 0.06 * A, A, design)
        for s in ("robust", "mean")
    )
    assert robust.confint_ == pytest.approx(mean.confint_)
    assert AnticipationTest().fit(None, uniform < 0.02 + 0.4 * np.roll(A, -1), A, design).p_value_ < 1e-6


def test_a_schedule_with_longer_blocks_than_declared_is_pointed_out():
    _, Y, A, _ = make_ar1_switchback(400, 4, random_state=0)
    with pytest.warns(UserWarning, match="would switch about 200 times"):
        SwitchbackTest().fit(None, Y, A, SwitchbackDesign.regular(400, 1))


def test_market_levels_are_removed():
    design, Y = SwitchbackDesign.regular(60, 3, n_markets=4), np.random.default_rng(0).normal(size=(4, 60))
    A = design.sample(1, 0)[0]
    for test in (SwitchbackTest(), CarryoverTest(), SwitchbackAverageTest(), SwitchbackAverageTest(statistic="joint")):
        level, spread = (
            test.set_params(random_state=0).fit(None, Y + shift, A, design).p_value_
            for shift in (0, 100 * np.arange(4)[:, None])
        )
        assert level == spread
