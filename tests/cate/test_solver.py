import cvxpy
import numpy as np
import pytest

from sktest_rand.cate._off_diagonal import moment_forms
from sktest_rand.cate._solver import smat, solve_moments, svec


def exact_moments(effects, chances):
    """The covariance between periods of the effect path, by listing the starts."""
    paths = np.array([np.r_[np.zeros(delay), effects][: len(effects)] for delay in range(len(chances))])
    return np.cov(paths.T, aweights=chances, bias=True)[np.tril_indices(len(effects), -1)]


@pytest.mark.parametrize("n_periods", [3, 5, 8])
@pytest.mark.parametrize("penalty", [1e-4, 0.05, 5])
def test_reaches_the_objective_of_cvxpy(n_periods, penalty):
    rng = np.random.default_rng(n_periods)
    operators = svec(moment_forms(rng.dirichlet(np.full(n_periods + 1, 5), 4)))
    moments = rng.normal(size=operators.shape[:2]) * [[0.01], [0.3], [1], [10]]
    solution = solve_moments(operators, moments, penalty, None)
    assert solution.converged.all()
    for operator, c, ours in zip(operators, moments, solution.relaxed, strict=True):
        B, rows = cvxpy.Variable((n_periods, n_periods), PSD=True), smat(operator).reshape(len(c), -1)
        objective = cvxpy.sum_squares(c - rows @ cvxpy.vec(B, order="C")) + penalty * cvxpy.trace(B)
        best = cvxpy.Problem(cvxpy.Minimize(objective)).solve(solver="CLARABEL")
        assert np.linalg.eigvalsh(ours)[0] > -1e-12
        assert ((c - rows @ ours.ravel()) ** 2).sum() + penalty * np.trace(ours) == pytest.approx(
            best, rel=1e-5, abs=1e-6
        )


@pytest.mark.parametrize("effects", [[1.3, 1.15, 1, 0.85, 0.7], [-2, -1, -0.5, -0.25], [1, 2, -1, 0.5, 0, 1]])
def test_exact_moments_return_the_effects_up_to_sign(effects):
    chances = np.random.default_rng(0).dirichlet(np.full(len(effects) + 1, 20))
    found = solve_moments(svec(moment_forms(chances[None])), exact_moments(effects, chances)[None], 1e-4, 0.0).effects[
        0
    ]
    np.testing.assert_allclose(found * np.sign(found[0] * effects[0]), effects, atol=1e-5)
