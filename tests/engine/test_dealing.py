"""Groups: the size of a test that redraws them, by enumerating the dealings too, and the dealing's law."""

import itertools
from collections import Counter

import numpy as np
import pytest
from scipy import stats

from sktest_rand._draws import Dealing, Permutation, _dealing

from ..helpers import arrangements, assert_valid


def places(dealing, arm):
    """The group of each place that an arm has."""
    groups = np.flatnonzero(dealing.arms == arm)
    return np.repeat(groups, dealing._round_sizes[dealing.rounds[groups]])


@pytest.mark.parametrize("counts", [(4, 4), (5, 3), (5, 2), (3, 2, 2)])
def test_size_by_enumerating_assignments_dealings_and_redraws(counts):
    dealing, scores = Dealing(np.array(counts), 3), np.random.default_rng(0).exponential(size=sum(counts))
    law = Permutation(dealing.arms, dealing.rounds, len(counts))
    redraws = law.enumerate(0, law.count)[0] == 1
    hands = [arrangements(places(dealing, arm)) for arm in range(len(counts))]
    assert dealing.n_groups < sum(counts)
    p_values = []
    for observed in arrangements(np.repeat(np.arange(len(counts)), counts)):
        by_arm = scores[np.argsort(observed, kind="stable")]
        for dealt in itertools.product(*hands):
            drawn = redraws @ np.bincount(np.concatenate(dealt), by_arm)
            p_values.append(np.mean(drawn >= scores @ (observed == 1) - 1e-12))
    assert_valid(p_values)


def test_every_dealing_is_equally_likely_whatever_the_parts(monkeypatch):
    monkeypatch.setattr(_dealing, "_HAND", 2)
    dealing, parts, found = Dealing(np.array([5, 5]), 5), np.array([[3, 0], [0, 5], [2, 0]]), Counter()
    for seed in range(1500):
        found[tuple(np.concatenate([hand for part in dealing.dealers(parts, seed) for hand in part[0].hands()]))] += 1
    assert set(found) == set(map(tuple, arrangements(places(dealing, 0))))
    assert stats.chisquare(list(found.values())).pvalue > 1e-4


@pytest.mark.parametrize("counts", [(500_123, 499_877), (10**8, 10**6 + 7), (3 * 10**9, 10**9 + 1), (70, 10**5, 999)])
def test_groups_are_few_and_hold_every_unit(counts):
    dealing = Dealing(np.array(counts), 1000)
    sizes = dealing._round_sizes[dealing.rounds]
    assert np.bincount(dealing.arms, sizes).tolist() == list(counts)
    assert 1000 <= dealing.n_groups < 3000 + sizes.max()  # A last round may deal a group's worth of single units.
