"""Effects that vary by lag, from the covariance of residuals between periods."""

from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._data import Covariates, as_numbers, check_choice, check_integer, check_real
from .._runtime import warn
from .._scores import NotIdentifiedError, TrainingData, predict_all
from .._typing import Array, Model, RandomState
from ..exceptions import EstimateWarning
from ._sign import UnsignedCATE
from ._solver import smat, solve_moments, svec

_MOST_PERIODS, MAX_COEFFICIENTS = 12, 40
_BATCH_CELLS = 2**22


def moment_forms(probabilities: Array) -> Array:
    """The matrices H of Proposition 4, as (units, pairs of periods, T, T): cov(R_t, R_s) = tau' H tau."""
    n_periods = probabilities.shape[1] - 1
    later, earlier = np.tril_indices(n_periods, -1)
    periods = np.arange(n_periods)
    # selects[a, t, l] is 1 if a unit that starts at a is at lag l in period t.
    selects = (periods[:, None] - periods == periods[:, None, None]).astype(float)
    mean = np.einsum("na,atl->ntl", probabilities[:, :-1], selects)
    forms = np.tensordot(probabilities[:, :-1], selects[:, later, :, None] * selects[:, earlier, None, :], 1)
    forms -= mean[:, later, :, None] * mean[:, earlier, None, :]
    return (forms + forms.swapaxes(2, 3)) / 2


def _forms(probabilities: Array) -> Array:
    """One set of forms if all units share their probabilities, and one for each unit otherwise."""
    return moment_forms(probabilities[:1] if (probabilities == probabilities[0]).all() else probabilities)


def _rank(jacobian: Array) -> Array:
    singular = np.linalg.svd(jacobian, compute_uv=False)
    return (singular > 1e-8 * singular[..., :1]).sum(axis=-1)


def _inverse_root(products: Array) -> Array:
    """The inverse square root of the products' covariance, shrunk toward the identity and scaled like it."""
    values, vectors = np.linalg.eigh(np.cov(products.T, bias=True))
    share = max(0.02, len(values) / (len(values) + len(products)))
    return vectors / np.sqrt(share + (1 - share) * np.maximum(values, 0) / max(values.mean(), 1e-300)) @ vectors.T


def _batches(n_rows: int, cells_per_row: int) -> list[slice]:
    size = max(1, _BATCH_CELLS // cells_per_row)
    return [slice(start, start + size) for start in range(0, n_rows, size)]


class OffDiagonalCATE(UnsignedCATE):
    """Estimate effects that vary by lag (Zheng and Zhang, 2026, sections 4.3 and C.2).

    If the noise is uncorrelated over time, covariances between periods are quadratic forms in the effects. A
    convex relaxation gives a spectral estimate, which least squares then refines. It takes 3 to 12 periods.

    Parameters
    ----------
    {cate_models}
    basis : None, "linear" or callable, default=None
        None solves for each unit's effects. Otherwise each lag's effect is linear in features, and
        `moment_model` is not used: an intercept and `X` for "linear", or the columns of `basis(X)`. Features
        times periods may be at most 40.
    weighting : {"efficient", "identity"}, default="efficient"
        "efficient" weights the moments by the inverse of their shrunk covariance. "identity" is the paper's loss.
    refine : bool, default=True
        False keeps the spectral estimate.
    trace_penalty : float, optional
        The relaxation's penalty, relative to the residual variance. By default 1 / sqrt(n_units).
    ridge : float, default=0.0
        The refinement's penalty, on the same scale.
    max_iter : int, default=100
        The most interior-point steps.
    {sign}
    sign_lag : int, default=0
        The lag whose sign is known.
    {cate_execution}

    Attributes
    ----------
    cate_, unsigned_cate_ : ndarray of shape (n_units, n_periods)
        The effect at each lag, with its sign and without.
    jacobian_rank_ : ndarray of shape (n_units,)
        The rank of the moments' Jacobian at the estimate. Effects are locally identified where it is n_periods,
        or with a `basis` the number of coefficients.

    References
    ----------
    - Zheng and Zhang (2026), "Fit CATE once: model-assisted randomization tests without sample splitting".

    Examples
    --------
    >>> from sktest_rand.cate import OffDiagonalCATE
    >>> from sktest_rand.datasets import START_PROBABILITIES, make_consistency_panel
    >>> X, Y, A, design = make_consistency_panel(20_000, random_state=0)
    >>> learner = OffDiagonalCATE(outcome_model="linear", basis="linear", sign=1).fit(X, Y, START_PROBABILITIES)
    >>> learner.predict([[0.0]])[0, ::2].round(1).tolist()
    [1.3, 1.0, 0.7]
    """

    def __init__(
        self,
        *,
        outcome_model: Model = "lightgbm",
        moment_model: Model = "lightgbm",
        basis: str | Callable[[Any], Any] | None = None,
        weighting: str = "efficient",
        refine: bool = True,
        trace_penalty: float | None = None,
        ridge: float = 0.0,
        max_iter: int = 100,
        sign: int | str = "trajectory",
        sign_lag: int = 0,
        n_jobs: int | None = None,
        random_state: RandomState = None,
    ) -> None:
        self.outcome_model = outcome_model
        self.moment_model = moment_model
        self.basis = basis
        self.weighting = weighting
        self.refine = refine
        self.trace_penalty = trace_penalty
        self.ridge = ridge
        self.max_iter = max_iter
        self.sign = sign
        self.sign_lag = sign_lag
        self.n_jobs = n_jobs
        self.random_state = random_state

    def _check_design(self, probabilities: Array) -> None:
        n_periods = probabilities.shape[1] - 1
        if n_periods < 3:
            raise NotIdentifiedError(
                f"OffDiagonalCATE needs at least 3 periods, but `Y` has {n_periods}: there are fewer covariances "
                "than effects. Use DiagonalCATE or MixtureCATE."
            )
        if n_periods > _MOST_PERIODS:
            raise ValueError(
                f"OffDiagonalCATE fits a model for each pair of periods, so its limit is {_MOST_PERIODS} periods, but "
                f"`Y` has {n_periods}. Use MixtureCATE or DiagonalCATE, or group the periods."
            )
        if not (self.basis is None or self.basis == "linear" or callable(self.basis)):
            raise ValueError(f"`basis` must be None, 'linear' or a function of X, but got {self.basis!r}.")
        if self.trace_penalty is not None:
            check_real(self.trace_penalty, "trace_penalty", 0)
        if self.ridge != 0:
            check_real(self.ridge, "ridge", 0)
        check_choice(self.weighting, "weighting", ("efficient", "identity"))
        check_integer(self.max_iter, "max_iter", 1)
        super()._check_design(probabilities)
        generic = np.random.default_rng(0).uniform(1, 2, n_periods)
        if (rank := _rank(moment_forms(probabilities.mean(axis=0)[None])[0] @ generic)) < n_periods:
            warn(
                f"The design does not identify every lag for OffDiagonalCATE: the Jacobian has rank {rank}, below "
                f"{n_periods}. Lags that no unit reaches are estimated as 0.",
                EstimateWarning,
            )

    def _solve(self, operator: Array, moments: Array) -> Array:
        solution = solve_moments(operator, moments, self._penalty, self.ridge if self.refine else None, self.max_iter)
        if not solution.converged.all():
            message = (
                f"The convex solver did not converge for {(~solution.converged).sum()} of {len(moments)} problems."
            )
            warn(f"{message} Raise `max_iter` or `trace_penalty`.", ConvergenceWarning)
        return solution.effects

    def _learn(self, sample: TrainingData) -> dict[str, Any]:
        n_units, n_periods = sample.residuals.shape
        later, earlier = np.tril_indices(n_periods, -1)
        products = sample.residuals[:, later] * sample.residuals[:, earlier]
        self._penalty = self.trace_penalty or 1 / np.sqrt(n_units)
        self._weights = _inverse_root(products) if self.weighting == "efficient" else np.eye(len(later))
        if self.basis is not None:
            ranks = np.full(n_units, self._fit_coefficients(sample, products))
            unsigned = self._predict(sample.covariates, None)
        else:
            self._moments = sample.regress(self.moment_model, "moment_model", products)
            unsigned, ranks = self._solve_pointwise(sample.covariates, sample.probabilities)
        return self._orient(unsigned, sample) | {"jacobian_rank_": ranks}

    def _solve_pointwise(self, covariates: Covariates, probabilities: Array) -> tuple[Array, Array]:
        moments = predict_all(self._moments, covariates)
        n_starts = probabilities.shape[1]
        problems = np.hstack([np.broadcast_to(probabilities, (len(moments), n_starts)), moments])
        problems, which = np.unique(problems, axis=0, return_inverse=True)
        effects, ranks = np.empty((len(problems), n_starts - 1)), np.empty(len(problems), np.int64)
        for rows in _batches(len(problems), moments.shape[1] * n_starts**2):
            forms = _forms(problems[rows, :n_starts])
            effects[rows] = self._solve(self._weights @ svec(forms), problems[rows, n_starts:] @ self._weights)
            ranks[rows] = _rank((forms @ effects[rows, None, :, None])[..., 0])
        return self._canonical(effects)[which.ravel()], ranks[which.ravel()]

    def _features(self, covariates: Covariates) -> Array:
        if callable(self.basis):
            return as_numbers(self.basis(covariates.table.copy()), "basis(X)").reshape(covariates.n_rows, -1)
        return np.column_stack([np.ones(covariates.n_rows), covariates.matrix])

    def _fit_coefficients(self, sample: TrainingData, products: Array) -> int:
        """Section C.2: sum the loss over units, which leaves one problem in the coefficients."""
        features, n_periods = self._features(sample.covariates), sample.residuals.shape[1]
        norms = np.sqrt(np.mean(features**2, axis=0)) + 1e-150
        _, singular, directions = np.linalg.svd(features / norms / np.sqrt(len(features)), full_matrices=False)
        keep = singular > 1e-9 * singular[0]
        whitening = directions[keep].T / singular[keep] / norms[:, None]
        features, size = features @ whitening, n_periods * int(keep.sum())
        if size > MAX_COEFFICIENTS:
            raise ValueError(
                f"`basis` gives {size} coefficients, above the limit of {MAX_COEFFICIENTS}. Use fewer features."
            )
        gram: Any = 0.0
        for rows in _batches(len(features), products.shape[1] * size**2):
            forms, outer = _forms(sample.probabilities[rows]), features[rows, :, None] * features[rows, None, :]
            forms = np.einsum("pq,nqij->npij", self._weights, forms)
            lifted = svec((forms[:, :, :, None, :, None] * outer[:, None, None, :, None, :]).reshape(-1, size, size))
            lifted = np.column_stack([lifted, (products[rows] @ self._weights).ravel()])
            gram = gram + lifted.T @ lifted / len(features)
        # A square root of the Gram matrix poses the same least-squares problem with few rows.
        values, vectors = np.linalg.eigh(gram)
        root = (vectors * np.sqrt(np.maximum(values, 0))).T[values > 1e-13 * values[-1]]
        coefficients = self._solve(root[None, :, :-1], root[None, :, -1])[0]
        self._coefficients = whitening @ coefficients.reshape(n_periods, -1).T
        return int(_rank(smat(root[:, :-1]) @ coefficients))

    def _predict(self, covariates: Covariates, probabilities: Array | None) -> Array:
        if self.basis is not None:
            return self._canonical(self._features(covariates) @ self._coefficients)
        if probabilities is None:
            raise ValueError("Start probabilities varied by unit when fitting, so `predict` needs `probabilities`.")
        return self._solve_pointwise(covariates, probabilities)[0]
