import inspect

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline

from sktest_rand._scores import RevealedCATE
from sktest_rand.cate import (
    CATEStump,
    DiagonalCATE,
    MixtureCATE,
    MomentCATE,
    OffDiagonalCATE,
    RLearnerCATE,
    WarmStartCATE,
)
from sktest_rand.cate._sign import trajectory_signs
from sktest_rand.designs import StaggeredDesign

SHARES = np.array([0.1, 0.25, 0.25, 0.2, 0.2])
FLAT, DECAYING = np.ones(4), np.array([1, 0.8, 0.6, 0.4])
LEARNERS = {
    "diagonal": (DiagonalCATE(sign=-1), FLAT),
    "off-diagonal": (OffDiagonalCATE(sign=-1), DECAYING),
    "paper's loss": (OffDiagonalCATE(sign=-1, weighting="identity", refine=False, trace_penalty=1e-4), DECAYING),
    "parametric": (OffDiagonalCATE(sign=-1, basis="linear"), DECAYING),
    "mixture": (MixtureCATE(profile=DECAYING), DECAYING),
    "R-learner": (RLearnerCATE(), DECAYING),
    "unweighted regressor": (RLearnerCATE(make_pipeline(LinearRegression())), DECAYING),
    "moments": (MomentCATE("linear"), DECAYING),
    "warm start": (WarmStartCATE(), DECAYING),
}
learners = pytest.mark.parametrize(("learner", "profile"), LEARNERS.values(), ids=LEARNERS)


def simulate(n, profile, varying=False):
    rng = np.random.default_rng(0)
    X = rng.integers(2, size=(n, 1)).astype(float)
    chances = np.where(X * varying, SHARES[::-1], SHARES)
    A, effects = StaggeredDesign(probabilities=chances).sample(1, 0)[0], -(1 + X) * profile
    Y = X + 0.2 * rng.normal(size=(n, 4)) + [np.r_[np.zeros(a - 1), row][:4] for a, row in zip(A, effects, strict=True)]
    return X, Y, chances, A, effects


def fit(learner, X, Y, chances, A):
    return clone(learner).set_params(random_state=0).fit(X, Y, chances, *[A] * isinstance(learner, RevealedCATE))


@learners
@pytest.mark.parametrize("varying", [False, True])
def test_recovers_the_effects_and_predicts_new_units(learner, profile, varying):
    X, Y, chances, A, effects = simulate(6000, profile, varying)
    fitted = fit(learner, X, Y, chances, A)
    for found, truth in ((fitted.cate_, effects), (fitted.predict(X[:50], chances[:50]), effects[:50])):
        assert ((found - truth) ** 2).mean() < 0.05 * (truth**2).mean()


@learners
def test_effects_follow_the_units_of_the_outcome(learner, profile):
    X, Y, chances, A, _ = simulate(200, profile)
    np.testing.assert_allclose(
        fit(learner, X, 1e-6 * Y + 3, chances, A).cate_ * 1e6, fit(learner, X, Y, chances, A).cate_, atol=1e-3
    )
    assert not fit(learner, X, 0 * Y + 0.1, chances, A).cate_.any()


@pytest.mark.parametrize("kind", [DiagonalCATE, OffDiagonalCATE, MixtureCATE, CATEStump])
def test_no_way_to_receive_the_assignment(kind):
    assert list(inspect.signature(kind.fit).parameters) == ["self", "X", "Y", "probabilities"]


def test_trajectory_signs_are_equation_18():
    rng = np.random.default_rng(0)
    effects, residuals = rng.normal(size=(2, 30, 4))

    def loss(i, s, a):
        fitted = [
            sum(((a == t - lag) - SHARES[t - lag - 1]) * s * effects[i, lag] for lag in range(t)) for t in range(1, 5)
        ]
        return ((residuals[i] - fitted) ** 2).sum()

    expected = [min((-1, 1), key=lambda s: min(loss(i, s, a) for a in range(1, 6))) for i in range(30)]
    np.testing.assert_array_equal(trajectory_signs(effects, residuals, np.tile(SHARES, (30, 1))), expected)


def test_warm_start_needs_few_starts():
    X, Y, chances, A, effects = simulate(3000, DECAYING)
    found = fit(WarmStartCATE(), X, Y, chances, np.where(np.arange(3000) < 15, A, np.nan))
    np.testing.assert_array_equal(found.cate_, np.sign(effects) * np.abs(found.estimator_.unsigned_cate_))
    assert (found.estimator_.jacobian_rank_ == 4).all()


def test_errors_and_warnings():
    X, Y, chances, _, _ = simulate(100, FLAT)
    with pytest.raises(ValueError, match="does not identify"):
        DiagonalCATE().fit(X, Y, [0.5, 0, 0, 0, 0.5])
    with pytest.raises(ValueError, match="at least 3 periods"):
        OffDiagonalCATE().fit(X, Y[:, :2], [0.3, 0.3, 0.4])
    with pytest.raises(ValueError, match="limit is 12 periods"):
        OffDiagonalCATE().fit(X, np.tile(Y, 4), np.full(16, 1 / 16))
    with pytest.raises(ValueError, match="one for each start"):
        MixtureCATE().fit(X, Y, [0.5, 0.5])
    with pytest.warns(UserWarning, match="does not identify every lag"):
        assert OffDiagonalCATE().fit(X, Y, [0, 0, 0.5, 0, 0.5]).jacobian_rank_.max() < 4
    with pytest.warns(ConvergenceWarning, match="did not converge"):
        OffDiagonalCATE(max_iter=2).fit(X, Y, chances)
