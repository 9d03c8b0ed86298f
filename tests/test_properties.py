"""Properties that every test has, whatever the data."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

from sktest_rand import CATEAssistedTest, LagEffectTest, RandomizationTest
from sktest_rand._draws import Independent, Permutation
from sktest_rand._inference import LinearScore, StudentTest
from sktest_rand._panel import LagComparison
from sktest_rand.designs import CompleteDesign, StaggeredDesign, SwitchbackDesign
from sktest_rand.heterogeneity import _cate_assisted

from .catalogue import ATTRITION, CASES, OUTCOMES, PANEL, SERIES, TWO_ARMS, findings, having
from .helpers import Memorizer, arrangements, assert_ends_cross, excess_size, tiny_designs
from .rollout.test_lags import outcomes

every = pytest.mark.parametrize("name", CASES)
pytestmark = pytest.mark.filterwarnings("ignore:The test cannot reject at look")


def small(name, seed):
    """An experiment for this test that can be enumerated. Its rows are exchangeable: units, or markets."""
    rng, Y = np.random.default_rng(seed), CASES[name].Y
    if Y is SERIES[1]:
        design = SwitchbackDesign.regular(16, 4, n_markets=2)
        A = design.sample(1, rng)[0]
        return None, rng.normal(size=A.shape) + A, A, design
    X, A = np.column_stack([rng.normal(size=12), np.arange(12) % 2]), (np.arange(12) % 4 < 2) * 1
    if Y is PANEL[1]:
        return X, rng.normal(size=(12, 2)) + np.outer(A, [1, 0]), 2 - A, StaggeredDesign()
    if name == "MultiArmTest":
        return X[:8], rng.normal(size=8) + A[:8], np.arange(8) % 3, CompleteDesign()
    if Y is OUTCOMES[1]:
        return X, rng.normal(size=(12, 2)) + A[:, None], A, CompleteDesign()
    return (
        X,
        np.where((Y is ATTRITION[1]) & (np.arange(12) == 2), np.nan, rng.normal(size=12) + 2 * A),
        A,
        CompleteDesign(),
    )


def exact(name):
    parameters = {"n_resamples": 4000} | ({"gap": 0} if name == "AlwaysReporterTest" else {})
    return (CASES[name].make(**parameters) or CASES[name].make())._without_interval()


@pytest.mark.filterwarnings("ignore:`X` is not used")
@every
@pytest.mark.parametrize(("scale", "shift"), [(1e-7, 0), (1e6, 0), (1, 1e5)])
def test_rescaling_and_shifting_outcomes(name, scale, shift):
    _, X, Y, A, design = CASES[name]
    base, moved = (CASES[name].make().fit(X, values, A, design) for values in (Y, scale * Y + shift))
    np.testing.assert_allclose(findings(moved)[0], findings(base)[0], rtol=1e-9)
    unit = 1 if name in ("SurvivalTest", "WinTest") else scale  # Their effects depend on the order alone.
    np.testing.assert_allclose(findings(moved)[1] / unit, findings(base)[1], rtol=1e-5, atol=1e-7)


@pytest.mark.filterwarnings("ignore:`X` is not used")
@pytest.mark.parametrize("name", [name for name in CASES if name not in ("SequentialTest", "HeterogeneityTest")])
@pytest.mark.parametrize("seed", range(2))
def test_reordering_units(name, seed):
    """`SequentialTest` is left out: in the catalogue, its rows enter in their order.

    So is `HeterogeneityTest`, which deals them into folds by their positions.
    """
    X, Y, A, design = small(name, seed)
    order = np.random.default_rng(seed).permutation(len(Y)) if len(Y) > 2 else [1, 0]
    base, moved = (
        exact(name).fit(X, Y, A, design),
        exact(name).fit(None if X is None else X[order], Y[order], A[order], design),
    )
    assert base.exact_
    for first, second in zip(findings(base), findings(moved), strict=True):
        np.testing.assert_allclose(first, second, rtol=1e-7)


@pytest.mark.filterwarnings("ignore:`X` is not used")
@pytest.mark.parametrize("name", [name for name in having("treated", "control") if name != "SubgroupTest"])
def test_relabelling_arms(name):
    X, Y, A, design = TWO_ARMS if name == "CATEAssistedTest" else CASES[name].data
    relabelled = CASES[name].make(treated="a").fit(X, Y, np.where(A, "a", "z"), design)
    np.testing.assert_equal(findings(relabelled), findings(CASES[name].make().fit(X, Y, A, design)))


@pytest.mark.parametrize(
    "name", [name for name in having("alternative") if name not in ("AnticipationTest", "SurvivalTest")]
)
def test_negating_outcomes_swaps_the_tails(name):
    """`AnticipationTest` is left out: at a tie it guesses "treated", which is valid but not symmetric.

    So is `SurvivalTest`, as hazards do not run backwards in time.
    """
    _, X, Y, A, design = CASES[name]
    up, down = (CASES[name].make(alternative=side)._without_interval() for side in ("greater", "less"))
    np.testing.assert_allclose(findings(up.fit(X, Y, A, design))[0], findings(down.fit(X, -Y, A, design))[0])


@pytest.mark.filterwarnings("ignore:`X` is not used", "ignore:The design has too few assignments to bound")
@pytest.mark.parametrize("name", [name for name in having("n_resamples") if name != "AnticipationTest"])
def test_sampled_agrees_with_exact(name, monkeypatch):
    """`AnticipationTest` is left out: it never samples."""
    data = small(name, 2)
    enumerated = exact(name).fit(*data)
    for law in (Permutation, Independent):
        monkeypatch.setattr(law, "count", np.inf)
    sampled = exact(name).fit(*data)
    assert (enumerated.exact_, sampled.exact_) == (True, False)
    # Four standard errors of a doubled tail, doubled again by Holm's adjustment over two groups.
    tolerance = 8 * np.sqrt(0.25 / 4000) * (1 + (name == "SubgroupTest"))
    assert sampled.p_value_ == pytest.approx(enumerated.p_value_, abs=tolerance)


@pytest.mark.filterwarnings("ignore:`X` is not used")
@pytest.mark.parametrize(
    "name", [name for name in having("null_effect") if name not in ("CATEAssistedTest", "SequentialTest")]
)
def test_intervals_agree_with_p_values(name):
    """`CATEAssistedTest` is left out: its interval is that of another test. `SequentialTest`'s is that of one look."""
    case = CASES[name]
    fitted = case.make().fit(*case.data)
    rows = [None] if fitted.confint_ else range(len(fitted.results_))
    for row in rows:

        def p_value_at(effect, row=row):
            test = case.make(null_effect=effect)._without_interval().fit(*case.data)
            return test.p_value_ if row is None else test.results_["p_value"][row]

        alpha = 0.05 / len(rows) if name == "MultiArmTest" else 0.05  # Its intervals are simultaneous.
        assert_ends_cross(p_value_at, fitted.confint_ or fitted.results_.iloc[row], alpha, 0.005)


FORMS = {
    "lists": lambda v: v.tolist(),
    "objects": lambda v: v.astype(object),
    "strided and read-only": lambda v: np.broadcast_to(np.repeat(v, 2, axis=0)[::2], v.shape),
    "Fortran": np.asfortranarray,
    "nullable pandas": lambda v: (pd.Series if v.ndim == 1 else pd.DataFrame)(
        v, index=[f"r{i}" for i in range(len(v))]
    ).convert_dtypes(),
    "Polars": lambda v: pl.Series(v) if v.ndim == 1 else pl.DataFrame(v, orient="row"),
}


@pytest.mark.filterwarnings("ignore:`X` is not used")
@every
def test_input_types(name):
    _, X, Y, A, design = CASES[name]
    test = CASES[name].make()._without_interval()
    expected = findings(test.fit(X, Y, A, design))
    for form in FORMS.values():
        for first, second in zip(findings(test.fit(form(X), form(Y), form(A), design)), expected, strict=True):
            np.testing.assert_allclose(first, second, rtol=1e-9)


@pytest.mark.filterwarnings("ignore::sktest_rand.exceptions.EstimateWarning")
@pytest.mark.filterwarnings("ignore:`X` is not used")
@every
@tiny_designs
@pytest.mark.filterwarnings("ignore:The outcome is constant")
def test_a_constant_outcome_is_no_evidence(name):
    _, X, Y, A, design = CASES[name]
    test = CASES[name].make().fit(X, np.full(Y.shape, 0.1), A, design)
    assert test.p_value_ == 1


class TestTheSizeChecksCanFail:
    """Break one row of the rules for what a learner may see, and enumeration finds an invalid test."""

    def test_raw_outcomes_under_a_non_zero_null(self, monkeypatch):
        def leaky(self, effect):
            return self.comparison.adjust(self.outcomes) - effect * self.dose, 1e-9

        monkeypatch.setattr(LinearScore, "residuals", leaky)
        monkeypatch.setattr(StudentTest, "of", lambda influence: None)  # It would hide the leak.
        X, baseline = np.random.default_rng(0).normal(size=(2, 7))
        test = RandomizationTest(null_effect=9, confidence_level=None, alternative="less")
        assert (
            excess_size(
                [test.fit(X, baseline + 9 * A, A, CompleteDesign()).p_value_ for A in arrangements([1] * 3 + [0] * 4)]
            )
            > 0.1
        )

    def size_at_lag_zero(self, test):
        assignments = arrangements([1, 1, 1, 2, 2, 2, 2])
        return excess_size([test.fit(*outcomes(A, 2, 0, 0), A, StaggeredDesign()).p_value_ for A in assignments])

    def test_later_outcomes_as_covariates(self, monkeypatch):
        honest = LagComparison._covariates

        def leaky(self, rows, summarize):
            return honest(self, rows, summarize).extend(self._panel.Y[rows, 1:], ["future"])

        test = LagEffectTest(
            start=1, confidence_level=None, outcome_model=Memorizer(), alternative="greater", random_state=0
        )
        assert self.size_at_lag_zero(test) <= 1e-9
        monkeypatch.setattr(LagComparison, "_covariates", leaky)
        assert self.size_at_lag_zero(test) > 0.05

    def test_a_cate_learner_that_sees_the_starts(self, monkeypatch):
        honest = _cate_assisted.learn_before
        test = CATEAssistedTest(
            lag=0, start=1, statistic="likelihood_ratio", cate_model=Memorizer(), confidence_level=None, random_state=0
        )
        assert self.size_at_lag_zero(test) <= 1e-9
        monkeypatch.setattr(_cate_assisted, "learn_before", lambda start, *rest: honest(start + 1, *rest))
        assert self.size_at_lag_zero(test) > 0.1
