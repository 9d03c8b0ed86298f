"""Cross-fit a learner, stack it with the linear model, and keep a record of what it did."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from .._data import Covariates
from .._runtime import child_seed, run_tasks
from .._typing import Array
from ._learners import Learner

N_FOLDS = 5


class Stack(NamedTuple):
    """The learner of each fold, and the `weight` that their predictions got."""

    learners: list[Learner]
    weight: float


_STACKS: ContextVar[dict[object, Stack] | None] = ContextVar("stacks", default=None)


@contextmanager
def recording_stacks() -> Iterator[dict[object, Stack]]:
    """Yield the first stack of each adjustment that is used in this block. Later ones serve the interval."""
    stacks: dict[object, Stack] = {}
    token = _STACKS.set(stacks)
    try:
        yield stacks
    finally:
        _STACKS.reset(token)


def record(adjustment: object, stack: Stack) -> None:
    if (stacks := _STACKS.get()) is not None:
        stacks.setdefault(adjustment, stack)


def assign_folds(clusters: Array, seed: int) -> Array:
    """Deal whole clusters into folds at random."""
    present, codes = np.unique(clusters, return_inverse=True)
    return (np.random.default_rng(child_seed(seed, "folds")).permutation(len(present)) % N_FOLDS)[codes]


def _fit_fold(
    fold: int, learner: Learner, covariates: Covariates, target: Array, weights: Array | None, folds: Array
) -> tuple[Learner, Array]:
    held_out = folds == fold
    fitted = learner.fit(covariates.take(~held_out), target[~held_out], None if weights is None else weights[~held_out])
    return fitted, fitted.predict(covariates.take(held_out))


def cross_fit(
    learner: Learner, covariates: Covariates, target: Array, weights: Array | None, folds: Array, n_jobs: int | None
) -> tuple[list[Learner], Array]:
    """Return the learner of each fold, which is trained on the others, and its predictions for that fold."""
    learners, predictions, n_folds = [], np.full(len(target), target.mean()), int(folds.max()) + 1
    if n_folds > 1:
        found = run_tasks(_fit_fold, range(n_folds), learner, covariates, target, weights, folds, n_jobs=n_jobs)
        for fold, (fitted, part) in enumerate(found):
            learners.append(fitted)
            predictions[folds == fold] = part
    return learners, predictions


def convex_weights(errors: Sequence[Array]) -> Array:
    """Return the weights, none negative and adding up to 1, under which the `errors` have the least sum of squares.

    See Breiman, "Stacked regressions". One more equation asks for a sum of 1, and the solution is in proportion to them.
    """
    triangle = np.linalg.qr(np.column_stack(errors), "r")
    equations = np.vstack([triangle / (np.abs(triangle).max() or 1.0), np.ones(len(errors))])
    weights = nnls(equations, np.eye(len(equations))[-1])[0]
    return weights / weights.sum()
