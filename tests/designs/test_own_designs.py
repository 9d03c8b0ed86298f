"""A design that a user writes, and the blocks and clusters that a custom one declares."""

import pickle

import numpy as np
import pytest
from sklearn.model_selection import GridSearchCV

import sktest_rand as sr
from sktest_rand._runtime import child_seed
from sktest_rand.designs import CompleteDesign, CustomDesign, Design, StaggeredDesign

from ..helpers import Memorizer, assert_valid

QUICK = {"n_resamples": 199, "random_state": 0}
CLUSTERS = np.repeat(np.arange(24), np.tile([2, 3, 5], 8))
BLOCKS = CLUSTERS // 6
BUILT_IN = CompleteDesign(blocks=BLOCKS, clusters=CLUSTERS, n_treated={0: 2, 1: 3, 2: 3, 3: 4})


class Shuffle(Design):
    """The same law as `BUILT_IN`."""

    def __init__(self, blocks=BLOCKS, clusters=CLUSTERS):
        self.blocks, self.clusters = blocks, clusters

    def draw(self, rng):
        return rng.permuted(np.arange(6) < np.array([[2], [3], [3], [4]]), axis=1).ravel()[CLUSTERS] * 1


def experiment(design, seed=0):
    rng = np.random.default_rng(seed)
    X, A = rng.normal(size=len(CLUSTERS)), BUILT_IN.sample(1, rng)[0]
    return X, 5 + X + BLOCKS + A + rng.normal(size=len(A)), A, design


@pytest.mark.parametrize("kind", [sr.RandomizationTest, sr.QuantileTest, sr.MultiArmTest])
@pytest.mark.parametrize(
    "design", [Shuffle(), CustomDesign(sampler=Shuffle().draw, blocks=BLOCKS, clusters=CLUSTERS)], ids=["own", "custom"]
)
def test_declared_groups_give_the_built_in_estimate_and_guarantee(kind, design):
    own, ours = (kind(**QUICK).fit(*experiment(one)) for one in (design, BUILT_IN))
    for name in ("effect_", "statistic_", "standard_error_", "degrees_of_freedom_"):
        assert getattr(own, name) == pytest.approx(getattr(ours, name)), name
    assert own.summary()["guarantee"].item() == ours.summary()["guarantee"].item()


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("arm_sizes", [{0: 2, 1: 2}, {0: 2, 1: 1, 2: 1}], ids=["two arms", "three"])
def test_a_declared_list_gives_the_built_in_result(arm_sizes):
    clusters = np.array([5, 5, 1, 0, 0, 0, 2, 3, 3, 4, 6, 7, 7])
    groups = {"blocks": clusters % 2, "clusters": clusters}
    built_in, (X, Y) = CompleteDesign(arm_sizes=arm_sizes, **groups), np.random.default_rng(0).normal(size=(2, 13))
    listed, A = CustomDesign(assignments=built_in.enumerate()[0], **groups), built_in.sample(1, 0)[0]
    test = sr.RandomizationTest(treated=1, control=0, confidence_level=0.5)
    own, ours = (test.fit(X, Y, A, design).summary().select_dtypes(float) for design in (listed, built_in))
    np.testing.assert_allclose(own, ours)


@pytest.mark.parametrize("model", ["linear", Memorizer()], ids=str)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_size_by_enumeration_with_unequal_chances_in_declared_blocks(model):
    rng, clusters = np.random.default_rng(0), np.array([0, 0, 1, 2, 3, 3, 3, 4, 5, 6, 7])
    groups = {"blocks": clusters // 4, "clusters": clusters}
    assignments, (X, baseline) = CompleteDesign(**groups).enumerate()[0], rng.normal(size=(2, 11))
    design = CustomDesign(assignments=assignments, weights=rng.gamma(1, size=36), **groups)
    test = sr.RandomizationTest(outcome_model=model, null_effect=9, confidence_level=None, random_state=0)
    assert_valid(
        [test.fit(X, baseline + 9 * A, A, design)._result.significance.null.p_value for A in assignments],
        design.enumerate()[1],
    )


def test_a_declared_roll_out_holds_for_the_average():
    starts, rng = np.repeat([2, 3, 4, 5], 8), np.random.default_rng(0)
    custom = CustomDesign(sampler=lambda rng: rng.permutation(starts), blocks=np.zeros(32))
    Y = rng.normal(size=(32, 4))
    own, ours = (sr.RolloutTest(**QUICK).fit(None, Y, starts, design) for design in (custom, StaggeredDesign()))
    assert (own.effect_, own.standard_error_) == pytest.approx((ours.effect_, ours.standard_error_))


def test_a_users_design_is_an_ordinary_object_with_every_method():
    design = Shuffle()
    design.note = "mutable"
    copied, A = pickle.loads(pickle.dumps(design)), design.sample(1, 0)[0]
    np.testing.assert_array_equal(copied.sample(1, 0)[0], A)
    assert repr(design).startswith("Shuffle(blocks=[0, 0")
    assert (design.condition(A, CLUSTERS == 0).sample(5, 0)[:, 0] == A[0]).all()
    X, Y, A, _ = experiment(design)
    search = GridSearchCV(sr.RandomizationTest(**QUICK), {"outcome_model": [None, "linear"]})
    assert search.fit(X[:, None], Y, A=A, design=design).best_params_ == {"outcome_model": "linear"}
    power = sr.planning.simulate_power(sr.RandomizationTest(**QUICK), Y=Y, design=design, effects=[9], n_simulations=3)
    assert power.table["power"].iloc[-1] == 1
    assert BUILT_IN.draw(np.random.default_rng(0)).shape == A.shape


def test_a_users_schedule_is_a_switchback():
    class Hours(Design):
        def draw(self, rng):
            return np.repeat(rng.integers(2, size=40), 3)

    A = Hours().sample(1, 0)[0]
    assert sr.SwitchbackTest(carryover=1, **QUICK).fit(None, A + np.sin(np.arange(120)), A, Hours()).p_value_ <= 0.01


def test_a_declaration_that_the_assignments_contradict_is_refused():
    X, Y, A, _ = experiment(BUILT_IN)
    for design, assignment, message in (
        (Shuffle(clusters=CLUSTERS // 2), A, "assignments puts cluster \\d+ in different arms"),
        (Shuffle(clusters=None), A, "Rows 0 and 1 always get the same arm"),
        (Shuffle(), np.where(np.arange(len(A)) == 0, 1 - A, A), "`A` puts cluster 0 in different arms"),
        (Shuffle(), np.where(CLUSTERS == 7, 1 - A, A), "Block 1 has the arm sizes"),
        (Shuffle(BLOCKS[1:], CLUSTERS[1:]), A, "length"),
    ):
        with pytest.raises(ValueError, match=message):
            sr.RandomizationTest(**QUICK).fit(X, Y, assignment, design)


def test_blocks_without_fixed_sizes_are_warned_of():
    coins = CustomDesign(sampler=lambda rng: rng.integers(2, size=24)[CLUSTERS], blocks=BLOCKS, clusters=CLUSTERS)
    with pytest.warns(UserWarning, match="Block 0 does not have the same arm sizes"):
        assert sr.RandomizationTest(**QUICK).fit(*experiment(coins)).standard_error_ > 0


def test_a_design_without_its_own_draw_is_refused():
    with pytest.raises(TypeError, match="needs a method `draw"):
        type("Empty", (Design,), {})().sample()


def test_a_sampler_that_reuses_its_array_is_checked_too():
    space = np.empty(len(CLUSTERS), int)

    def sampler(rng):
        space[:] = Shuffle().draw(rng)
        return space

    with pytest.raises(ValueError, match="always get the same arm"):
        CustomDesign(sampler=sampler, blocks=BLOCKS).sample()


def test_a_custom_designs_samples_do_not_rest_on_numpys_default_generator(monkeypatch):
    weights, seed = np.arange(1.0, 9), child_seed(3, "sample")
    listed = CustomDesign(assignments=np.eye(8, dtype=int), weights=weights)
    sampled = CustomDesign(sampler=lambda rng: rng.permutation(8) % 2)
    chosen = np.random.Generator(np.random.PCG64([seed, 0])).choice(8, 500, p=weights / weights.sum())
    before = sampled.sample(20, 3)
    monkeypatch.setattr(np.random, "default_rng", lambda seed: np.random.Generator(np.random.Philox(seed)))
    np.testing.assert_array_equal(listed.sample(500, 3).argmax(axis=1), chosen)
    np.testing.assert_array_equal(sampled.sample(20, 3), before)
