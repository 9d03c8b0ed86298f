"""CATE-assisted tests against a plain version of the paper's recipe."""

import numpy as np
from _common import seconds
from scipy.optimize import least_squares
from sklearn.ensemble import GradientBoostingRegressor

from sktest_rand import CATEAssistedTest
from sktest_rand.cate import OffDiagonalCATE
from sktest_rand.cate._off_diagonal import moment_forms
from sktest_rand.cate._solver import solve_moments, svec
from sktest_rand.datasets import START_PROBABILITIES, make_heterogeneous_rollout

FORMS = moment_forms(np.array([START_PROBABILITIES]))
PAIRS = np.tril_indices(5, -1)


def solve_one_by_one(moments):
    """One SciPy solve for each unit: least squares alone, without the convex step that ours also takes."""
    return np.array([least_squares(lambda tau, c=c: FORMS[0] @ tau @ tau - c, np.ones(5)).x for c in moments])


def plain_recipe(X, Y):
    """The regressions and the solves, without the resampling that ours also does."""

    def fitted(target):
        stumps = GradientBoostingRegressor(
            n_estimators=300, max_depth=1, learning_rate=0.03, subsample=0.8, min_samples_leaf=10
        )
        return stumps.fit(X, target).predict(X)

    residuals = Y - np.column_stack([fitted(column) for column in Y.T])
    return solve_one_by_one(
        np.column_stack([fitted(residuals[:, t] * residuals[:, s]) for t, s in zip(*PAIRS, strict=True)])
    )


def fit_seconds(n_units, **parameters):
    experiment = make_heterogeneous_rollout(n_units, model="lagged", random_state=0)
    return seconds(lambda: CATEAssistedTest(random_state=0, **parameters).fit(*experiment), 3)


if __name__ == "__main__":
    X, Y, _, _ = make_heterogeneous_rollout(500, model="lagged", random_state=0)
    plain = seconds(lambda: plain_recipe(X, Y), 1, warm=False)
    off_diagonal, default = (
        fit_seconds(500, statistic="likelihood_ratio", cate_model=OffDiagonalCATE()),
        fit_seconds(500),
    )
    print(
        f"N=500, with intervals: off-diagonal {plain / off_diagonal:.1f} times the recipe, default "
        f"{plain / default:.1f} times ({default:.2f} s)"
    )
    print(f"ten times the units: {fit_seconds(5000) / default:.1f} times the time")
    rng = np.random.default_rng(0)
    effects = rng.normal(1, 0.3, (25_600, 5))
    moments = np.einsum("pij,ni,nj->np", FORMS[0], effects, effects) + rng.normal(0, 0.03, (25_600, 10))
    loop = seconds(lambda: solve_one_by_one(moments), 1, warm=False)
    print(
        "solver, 25,600 distinct problems: "
        f"{loop / seconds(lambda: solve_moments(svec(FORMS), moments, 0.001, 0.0), 1):.1f} times the loop"
    )
