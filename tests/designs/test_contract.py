"""What every design promises."""

import pickle
from collections import Counter

import numpy as np
import pytest
from scipy import stats

from sktest_rand import designs

from ..helpers import arrangements, coin_flips


def first_two_differ(assignment):
    return assignment[0] != assignment[1]


def shuffle(rng):
    return rng.permutation([1, 1, 0, 0])


def uniform(rows):
    return rows, np.full(len(rows), 1 / len(rows))


PAIRS = np.repeat(np.arange(4), 2)
FLIPS, CHANCES = coin_flips([0.2, 0.5, 0.7])
# Each design, with its assignments and their probabilities worked out without it.
CASES = {
    "complete": (designs.CompleteDesign(n_units=5, n_treated=2), *uniform(arrangements([1, 1, 0, 0, 0]))),
    "blocks": (
        designs.CompleteDesign(blocks=list("abababa"), n_treated={"a": 3, "b": 1}),
        *uniform(arrangements([1, 1, 1, 0, 1, 0, 0], list("abababa"))),
    ),
    "clusters in pairs": (
        designs.CompleteDesign(blocks=PAIRS // 2, clusters=PAIRS),
        *uniform(arrangements([0, 1, 0, 1], [0, 0, 1, 1], PAIRS)),
    ),
    "three arms": (designs.CompleteDesign(arm_sizes={"x": 1, "y": 2, "z": 1}), *uniform(arrangements(list("xyyz")))),
    "coins": (designs.BernoulliDesign([0.2, 0.5, 0.7]), FLIPS, CHANCES),
    "cluster coins": (
        designs.BernoulliDesign([0.2, 0.5, 0.5, 0.7], clusters=[5, 1, 1, 2]),
        FLIPS[:, [0, 1, 1, 2]],
        CHANCES,
    ),
    "rerandomized": (
        designs.RerandomizedDesign(designs.BernoulliDesign([0.2, 0.5, 0.7]), first_two_differ),
        FLIPS[2:6],
        CHANCES[2:6] / CHANCES[2:6].sum(),
    ),
    "listed": (designs.CustomDesign(assignments=FLIPS, weights=10 * CHANCES), FLIPS, CHANCES),
    "sampler": (designs.CustomDesign(sampler=shuffle), *uniform(arrangements([1, 1, 0, 0]))),
    "staggered": (
        designs.StaggeredDesign(cohort_sizes={2: 2, 3: 1, np.inf: 1}),
        *uniform(arrangements([2, 2, 3, np.inf])),
    ),
    "independent starts": (
        designs.StaggeredDesign(probabilities=[[0.2, 0.8, 0], [0.5, 0.25, 0.25]]),
        np.array([[a, b] for a in (1, 2) for b in (1, 2, 3)]),
        np.outer([0.2, 0.8], [0.5, 0.25, 0.25]).ravel(),
    ),
    "permuted blocks": (designs.PermutedBlockDesign(2, n_units=4), *uniform(arrangements([0, 1] * 2, [0, 0, 1, 1]))),
    "biased coin": (designs.BiasedCoinDesign(0.8, n_units=2), coin_flips([0.5] * 2)[0], np.array([0.1, 0.4, 0.4, 0.1])),
    "minimization": (
        designs.MinimizationDesign(list("aba"), p=1),
        *uniform(np.array([[0, 0, 1], [0, 1, 1], [1, 0, 0], [1, 1, 0]])),
    ),
    "crossover": (designs.CrossoverDesign(2, n_units=4), *uniform(arrangements([1, 1, 0, 0]))),
    "switchback": (designs.SwitchbackDesign([1, 2, 1], [0.2, 0.5, 0.7]), FLIPS[:, [0, 1, 1, 2]], CHANCES),
    "paired switchback": (
        designs.SwitchbackDesign([2] * 4, strata=list("abab")),
        *uniform(arrangements([0, 0, 1, 1], list("abab"), PAIRS)),
    ),
}
cases = pytest.mark.parametrize(("design", "rows", "chances"), CASES.values(), ids=CASES)


def table(rows, chances):
    return {tuple(np.ravel(row).tolist()): chance for row, chance in zip(rows, chances, strict=True)}


def assert_follows(draws, expected):
    found = Counter(tuple(row.ravel().tolist()) for row in draws)
    assert found.keys() == expected.keys()
    if len(expected) > 1:
        counts = [found[row] for row in expected]
        assert stats.chisquare(counts, len(draws) * np.array(list(expected.values()))).pvalue > 1e-4


def test_every_design_is_covered():
    assert {type(case[0]).__name__ for case in CASES.values()} == set(designs.__all__) - {"Design"}


@cases
def test_draws_and_list_follow_the_design(design, rows, chances):
    assert_follows(design.sample(4000, random_state=0), table(rows, chances))
    if getattr(design, "sampler", None) is None:
        assert design.count() == len(rows)
        assert table(*design.enumerate()) == pytest.approx(table(rows, chances))


@cases
def test_conditioning_keeps_relative_probabilities(design, rows, chances):
    fixed = np.arange(rows.shape[1]) == 0
    keep = rows[:, 0] == rows[-1, 0]
    draws = design.condition(rows[-1], fixed).sample(2000, random_state=0)
    assert_follows(draws, table(rows[keep], chances[keep] / chances[keep].sum()))


@cases
def test_immutable_picklable_and_readable(design, rows, chances):
    with pytest.raises(AttributeError, match="immutable"):
        design.blocks = None
    copy = pickle.loads(pickle.dumps(design))
    assert repr(copy) == repr(design)
    assert repr(design).startswith(type(design).__name__ + "(")
    np.testing.assert_array_equal(copy.sample(20, random_state=3), design.sample(20, random_state=3))
    assert not np.array_equal(design.sample(20, random_state=4), design.sample(20, random_state=3))


@cases
def test_refuses_an_assignment_of_the_wrong_length(design, rows, chances):
    with pytest.raises(ValueError, match=r"length"):
        design.sample(A=rows[0][:-1])


def test_later_changes_to_the_arguments_do_not_reach_the_design():
    blocks = np.array([0, 0, 1, 1])
    design = designs.CompleteDesign(blocks=blocks)
    blocks[:] = 0
    assert design.count() == 4
    with pytest.raises(ValueError, match="read-only"):
        design.blocks[0] = 1


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: designs.CompleteDesign(clusters=list("nnss")).count([1, 0, 0, 0]), "Cluster 'n'.*rows 0 and 1"),
        (lambda: designs.CompleteDesign(blocks=[0, 1, 1], clusters=[7, 7, 8]), "Cluster 7 lies in more than one"),
        (lambda: designs.CompleteDesign(blocks=["a", None]), "`blocks` is missing in row 1"),
        (lambda: designs.CompleteDesign(blocks=list("aabb"), n_treated=1).count([1, 0, 1, 1]), "Block 'b' has 2"),
        (lambda: designs.CompleteDesign(blocks=list("aab"), n_treated=2), "Block 'b' has 1 units"),
        (lambda: designs.CompleteDesign().sample(), "Declare `n_units`"),
        (lambda: designs.BernoulliDesign([0.5, 1.0]), "between 0 and 1, but is 1.0 in row 1"),
        (lambda: designs.BernoulliDesign(np.nan), "between 0 and 1"),
        (lambda: designs.BernoulliDesign([0.5, 0.6], clusters=[1, 1]), "Cluster 1 has different probabilities"),
        (lambda: designs.BernoulliDesign().count([0, 2]), "row 1 holds 2"),
        (lambda: designs.CustomDesign(assignments=[[1, 0, 0]]).count([1, 0, 1]), "not among.*row 2"),
        (lambda: designs.CustomDesign(assignments=[[1], [0]], weights=[1, 0]), "row 1 is 0"),
        (lambda: designs.CustomDesign(sampler=lambda _: np.random.default_rng().permutation(30)).sample(), "`rng`"),
        (lambda: CASES["rerandomized"][0].count([1, 1, 0]), "rejects the observed"),
        (lambda: designs.RerandomizedDesign(designs.BernoulliDesign(n_units=40), np.all).sample(), "1 in 10,000"),
        (lambda: designs.BernoulliDesign(n_units=10**6).sample(10**6), "limit of 2 GB"),
    ],
)
def test_errors_name_the_cause_and_the_place(build, message):
    with pytest.raises(ValueError, match=message):
        build()
