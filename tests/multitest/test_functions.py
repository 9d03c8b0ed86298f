import itertools

import numpy as np
import pytest
from scipy import stats
from statsmodels.stats.multitest import multipletests

from sktest_rand.multitest import adjust_p_values, combine_p_values

from ..helpers import excess_size

P, WEIGHTS = np.array([0.02, 0.4, 0.003, 0.11, 0.04]), np.array([1, 2, 3, 1, 2])


def test_agrees_with_scipy_and_statsmodels():
    assert combine_p_values(P) == pytest.approx(stats.combine_pvalues(P).pvalue)
    assert combine_p_values(P, "weighted_z", weights=WEIGHTS) == pytest.approx(
        stats.combine_pvalues(P, "stouffer", WEIGHTS).pvalue
    )
    assert combine_p_values(P, "bonferroni") == pytest.approx(0.015)
    np.testing.assert_allclose(adjust_p_values(P), multipletests(P, method="holm")[1])
    np.testing.assert_allclose(adjust_p_values(P, "closed", combine="bonferroni"), adjust_p_values(P))


@pytest.mark.parametrize("method", ["fisher", "weighted_z"])
@pytest.mark.parametrize("limit", [50_000, 0], ids=["listed", "lattice"])
def test_calibration_on_grids_is_exact(method, limit, monkeypatch):
    monkeypatch.setattr("sktest_rand._inference._statistics._grids._ENUMERATION_LIMIT", limit)
    sizes, weights = [3, 6, 10], None if method == "fisher" else [1, 2, 2]
    grid = itertools.product(*(np.arange(1, size + 1) / size for size in sizes))
    found = [combine_p_values(p, method, weights=weights, grid_sizes=sizes) for p in grid]
    assert excess_size(found) == pytest.approx(0, abs=1e-9)
    assert min(found) == pytest.approx(1 / 180)


@pytest.mark.parametrize("method", ["fisher", "weighted_z"])
def test_fine_grids_approach_the_continuous_law(method):
    assert combine_p_values(P, method, grid_sizes=[10**5] * 5) == pytest.approx(combine_p_values(P, method), rel=0.03)


@pytest.mark.parametrize("weights", [None, WEIGHTS])
def test_closed_testing_is_the_worst_set(weights):
    sets = [list(s) for size in range(1, 6) for s in itertools.combinations(range(5), size)]
    combined = [stats.combine_pvalues(P[s], "stouffer", None if weights is None else weights[s]).pvalue for s in sets]
    expected = [max(p for p, s in zip(combined, sets, strict=True) if i in s) for i in range(5)]
    np.testing.assert_allclose(adjust_p_values(P, "closed", combine="weighted_z", weights=weights), expected)


@pytest.mark.parametrize(("p_values", "message"), [([], "empty"), ([0.1, np.nan], "row 1"), ([1.2], "row 0")])
def test_bad_p_values(p_values, message):
    for function in (combine_p_values, adjust_p_values):
        with pytest.raises(ValueError, match=message):
            function(p_values)
