"""The size of the multi-arm test, at every assignment of small designs."""

import numpy as np
import pytest

from sktest_rand import MultiArmTest
from sktest_rand.designs import CompleteDesign, CustomDesign

from ..helpers import Memorizer, arrangements, assert_valid

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
CLUSTERS = np.repeat(np.arange(6), [1, 3, 2, 1, 2, 4])
LISTED = arrangements([0, 0, 1, 1, 2, 2])[::2]
CHANCES = (1 + np.arange(len(LISTED)) % 3) / (1 + np.arange(len(LISTED)) % 3).sum()
DESIGNS = {
    "unequal arms": (CompleteDesign(), arrangements([0, 0, 0, 1, 1, 2, 2]), None),
    "blocks": (
        CompleteDesign(blocks=[0] * 3 + [1] * 4),
        arrangements([0, 1, 2, 0, 1, 2, 2], [0] * 3 + [1] * 4),
        None,
    ),
    "clusters": (CompleteDesign(clusters=CLUSTERS), arrangements([0, 0, 1, 1, 2, 2], clusters=CLUSTERS), None),
    "listed": (CustomDesign(assignments=LISTED, weights=CHANCES), LISTED, CHANCES),
}


def population(n_rows):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n_rows, 1))
    return X, 5 + np.round(X[:, 0] + rng.normal(size=n_rows), 1), rng.uniform(1, 3, n_rows)


def spread_of_means(X, Y, A, sample_weight):
    return np.ptp([Y[arm == A].mean() for arm in range(3)])


@pytest.mark.parametrize("name", DESIGNS)
@pytest.mark.parametrize(
    ("statistic", "model"),
    [("studentized", "linear"), ("studentized", Memorizer()), ("kruskal", Memorizer()), (spread_of_means, None)],
    ids=["linear", "learner", "ranks", "callable"],
)
def test_the_omnibus_test_under_a_constant_effect(name, statistic, model):
    design, assignments, chances = DESIGNS[name]
    X, baseline, weights = population(assignments.shape[1])
    test = MultiArmTest(statistic=statistic, outcome_model=model, null_effect=7, confidence_level=None, random_state=0)
    assert_valid([test.fit(X, baseline + 7 * (A > 0), A, design, weights).p_value_ for A in assignments], chances)


@pytest.mark.parametrize("name", DESIGNS)
@pytest.mark.parametrize("scale", ["absolute", "relative"])
def test_a_row_holds_whatever_another_arm_does(name, scale):
    design, assignments, chances = DESIGNS[name]
    X, baseline, _ = population(assignments.shape[1])
    test = MultiArmTest(scale=scale, null_effect=2, alternative="greater", confidence_level=None, random_state=0)
    outcomes = np.array([baseline, baseline + 2 if scale == "absolute" else 3 * baseline, 1e3 * baseline**2])
    tables = [test.fit(X, outcomes[A, np.arange(len(A))], A, design).results_ for A in assignments]
    assert_valid([table["p_value"][0] for table in tables], chances)


def test_the_family_wise_error_when_one_arm_has_an_effect():
    assignments, (X, baseline, _) = arrangements([0, 0, 0, 1, 2, 3]), population(6)
    test = MultiArmTest(alternative="greater", confidence_level=None, random_state=0)
    tables = [test.fit(X, baseline + 100 * (A == 3), A, CompleteDesign()).results_ for A in assignments]
    assert_valid([table["adjusted_p_value"][:2].min() for table in tables], reaches=0.75)


@pytest.mark.parametrize("name", DESIGNS)
def test_a_contrast_of_three_arms(name):
    design, assignments, chances = DESIGNS[name]
    X, baseline, weights = population(assignments.shape[1])
    test = MultiArmTest(contrasts={"pooled": {0: -1, 1: 0.5, 2: 0.5}}, null_effect=7, confidence_level=None)
    tables = [test.fit(X, baseline + 7 * (A > 0), A, design, weights).results_ for A in assignments]
    assert_valid([table["p_value"][0] for table in tables], chances)


def test_a_main_effect_holds_whatever_the_other_factor_does():
    (X, baseline, _), found = population(6), []
    test = MultiArmTest(alternative="greater", confidence_level=None, random_state=0)
    for cells in arrangements([0, 0, 1, 2, 3, 3]):
        A = np.column_stack([cells // 2, cells % 2])
        found.append(test.fit(X, baseline + 50 * baseline**2 * A[:, 1], A, CompleteDesign()).results_["p_value"][0])
    assert_valid(found)
