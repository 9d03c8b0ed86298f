"""Fit quadratic moments c ~ A svec(tau tau'), for a whole batch of c at once.

svec lists a symmetric matrix's lower triangle by rows, with off-diagonal entries times sqrt(2), so that it
preserves inner products.
"""

from typing import NamedTuple

import numpy as np

from .._runtime import kernel
from .._typing import Array


def svec(matrices: Array) -> Array:
    """Vectorize the symmetric part of the last two axes."""
    i, j = np.tril_indices(matrices.shape[-1])
    return (matrices[..., i, j] + matrices[..., j, i]) * np.where(i == j, 0.5, np.sqrt(0.5))


def smat(vectors: Array) -> Array:
    size = int(np.sqrt(2 * vectors.shape[-1]))
    i, j = np.tril_indices(size)
    matrices = np.empty((*vectors.shape[:-1], size, size))
    matrices[..., i, j] = matrices[..., j, i] = vectors * np.where(i == j, 1.0, np.sqrt(0.5))
    return matrices


class Solution(NamedTuple):
    relaxed: Array  # The minimizers B of the convex relaxation.
    effects: Array
    converged: Array


def solve_moments(
    operator: Array, moments: Array, trace_penalty: float, ridge: float | None, max_iter: int = 100
) -> Solution:
    """Minimize |c - A svec(B)|**2 + trace_penalty * tr(B) over B >= 0 for each row c, and take B's top eigenvector.

    Unless `ridge` is None, that estimate is then refined by least squares. `operator` is A, with a first axis of
    length 1 or one entry for each row of `moments`.
    """
    operator, moments = np.ascontiguousarray(operator), np.ascontiguousarray(moments)
    size = int(np.sqrt(2 * operator.shape[2]))
    i, j = np.tril_indices(size)
    transposed = operator.transpose(0, 2, 1)
    linear = trace_penalty * (i == j) - 2 * (transposed @ moments[..., None])[..., 0]
    relaxed, converged = _interior_point(2 * transposed @ operator, linear, i, j, size, max_iter)
    values, vectors = np.linalg.eigh(relaxed)
    effects = np.sqrt(np.maximum(values[:, -1:], 0)) * vectors[:, :, -1]
    if ridge is not None:
        _refine(smat(operator), moments, effects, ridge)
    return Solution(relaxed, effects, converged)


@kernel
def _cholesky(matrix: Array, lower: Array) -> bool:
    """Factor the lower triangle of `matrix` into `lower`; False if it is not positive definite."""
    for i in range(len(matrix)):
        for j in range(i + 1):
            total = matrix[i, j]
            for k in range(j):
                total -= lower[i, k] * lower[j, k]
            if j < i:
                lower[i, j] = total * lower[j, j]
            elif total > 0:
                lower[i, i] = 1 / np.sqrt(total)  # The diagonal is stored inverted.
            else:
                return False
    return True


@kernel
def _solve(lower: Array, vector: Array) -> None:
    for i in range(len(vector)):
        total = vector[i]
        for k in range(i):
            total -= lower[i, k] * vector[k]
        vector[i] = total * lower[i, i]
    for i in range(len(vector) - 1, -1, -1):
        vector[i] *= lower[i, i]
        for k in range(i):
            vector[k] -= lower[i, k] * vector[i]


@kernel
def _stays_definite(matrix: Array, step: Array, length: float, work: Array) -> bool:
    for i in range(len(matrix)):
        for j in range(i + 1):
            work[i, j] = matrix[i, j] + length * step[i, j]
    return _cholesky(work, work)


@kernel
def _newton_step(Q: Array, rhs: Array, V: Array, S: Array, rows: Array, columns: Array, system: Array) -> bool:
    """Solve (Q + V (x) S) x = rhs in place, where (x) is the symmetric Kronecker product."""
    for a in range(len(rhs)):
        i, j = rows[a], columns[a]
        for b in range(a + 1):
            k, m = rows[b], columns[b]
            weight = (0.5 if i == j else np.sqrt(0.5)) * (0.5 if k == m else np.sqrt(0.5))
            product = V[i, k] * S[j, m] + V[i, m] * S[j, k] + V[j, k] * S[i, m] + V[j, m] * S[i, k]
            system[a, b] = Q[a, b] + weight * product
        system[a, a] *= 1 + 1e-14
    if not _cholesky(system, system):
        return False
    _solve(system, rhs)
    return True


@kernel
def _interior_point(
    quadratic: Array, linear: Array, rows: Array, columns: Array, size: int, max_iter: int
) -> tuple[Array, Array]:
    """Minimize x'Qx / 2 + q'x over B = smat(x) >= 0 by primal-dual path following, with dual variable S."""
    n_problems, n_variables = linear.shape
    result, converged = np.zeros((n_problems, size, size)), np.zeros(n_problems, np.bool_)
    S, V, dB, dS, work = np.zeros((5, size, size))
    system, step, gradient = np.empty((n_variables, n_variables)), np.empty(n_variables), np.empty(n_variables)
    weights = np.where(rows == columns, 1.0, np.sqrt(2.0))
    for problem in range(n_problems):
        Q, q, B = quadratic[problem % len(quadratic)], linear[problem], result[problem]
        force = np.abs(q).max() + 1e-300
        reach = force / (np.trace(Q) / n_variables + 1e-300)
        S[:] = 0
        for i in range(size):
            B[i, i], S[i, i] = reach, force
        centring, infeasible = 0.3, 1.0
        for _ in range(max_iter):
            gap = 0.0
            for a in range(n_variables):
                gap += weights[a] ** 2 * B[rows[a], columns[a]] * S[rows[a], columns[a]]
                step[a] = weights[a] * B[rows[a], columns[a]]
            converged[problem] = max(gap / (force * reach), infeasible) < 1e-7
            if max(gap / (force * reach), infeasible) < 1e-10 or not _cholesky(B, work):
                break
            for a in range(n_variables):
                total = q[a]
                for b in range(n_variables):
                    total += Q[a, b] * step[b]
                gradient[a] = total
            for i in range(size):
                V[i] = 0
                V[i, i] = 1
                _solve(work, V[i])
            target = centring * gap / size
            for a in range(n_variables):
                step[a] = target * weights[a] * V[rows[a], columns[a]] - gradient[a]
            if not _newton_step(Q, step, V, S, rows, columns, system):
                break
            for a in range(n_variables):
                i, j, total = rows[a], columns[a], gradient[a]
                for b in range(n_variables):
                    total += Q[a, b] * step[b]
                dB[i, j], dS[i, j] = step[a] / weights[a], total / weights[a] - S[i, j]
            length = 1.0
            while length > 1e-8 and not (
                _stays_definite(B, dB, length / 0.95, work) and _stays_definite(S, dS, length / 0.95, work)
            ):
                length *= 0.8
            for a in range(n_variables):
                i, j = rows[a], columns[a]
                B[i, j] = B[j, i] = B[i, j] + length * dB[i, j]
                S[i, j] = S[j, i] = S[i, j] + length * dS[i, j]
            centring, infeasible = max(0.08, (1 - length) ** 2), infeasible * (1 - length)
    return result, converged


@kernel
def _loss(forms: Array, moments: Array, effects: Array, ridge: float, errors: Array, jacobian: Array) -> float:
    total = 0.0
    for i in range(len(effects)):
        total += ridge * effects[i] ** 2
    for p in range(len(moments)):
        error = -moments[p]
        for i in range(len(effects)):
            slope = 0.0
            for j in range(len(effects)):
                slope += forms[p, i, j] * effects[j]
            jacobian[p, i] = 2 * slope
            error += slope * effects[i]
        errors[p] = error
        total += error**2
    return total


@kernel
def _refine(all_forms: Array, all_moments: Array, all_effects: Array, ridge: float) -> None:
    """Levenberg-Marquardt on |c - (tau' H tau)|**2 + ridge |tau|**2, in place.

    Steps stay within a ball around 0 (the paper's compact parameter space): with noisy moments the loss can
    fall for ever as one lag grows and the others shrink.
    """
    n_moments, size = all_forms.shape[1:3]
    errors, jacobian = np.empty((2, n_moments)), np.empty((2, n_moments, size))
    system, trial = np.empty((size, size)), np.empty(size)
    for problem in range(len(all_moments)):
        forms, moments, effects = all_forms[problem % len(all_forms)], all_moments[problem], all_effects[problem]
        radius, damping, now = 2 * np.sqrt((effects**2).sum()) + 6, 1e-3, 0
        loss = _loss(forms, moments, effects, ridge, errors[0], jacobian[0])
        for _ in range(60):
            for i in range(size):
                trial[i] = -ridge * effects[i]
                for p in range(n_moments):
                    trial[i] -= jacobian[now, p, i] * errors[now, p]
                for j in range(i + 1):
                    total = (ridge + damping) * (i == j)
                    for p in range(n_moments):
                        total += jacobian[now, p, i] * jacobian[now, p, j]
                    system[i, j] = total
            if not _cholesky(system, system):
                break
            _solve(system, trial)
            moved, norm = 0.0, 0.0
            for i in range(size):
                moved += trial[i] ** 2
                trial[i] += effects[i]
                norm += trial[i] ** 2
            if moved < 1e-14 * norm:
                break
            new = _loss(forms, moments, trial, ridge, errors[1 - now], jacobian[1 - now])
            if new < loss and norm < radius**2:
                for i in range(size):
                    effects[i] = trial[i]
                loss, now, damping = new, 1 - now, max(damping / 5, 1e-10)
            else:
                damping *= 8
