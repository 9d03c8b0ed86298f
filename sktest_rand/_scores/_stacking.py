"""Cross-fit a learner, stack it with the linear model, and keep a record of what it did."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from .._data import Covariates
from .._runtime import child_seed, run_tasks
from .._typing import Array, Model
from ._learners import Learner

N_FOLDS = 5


class Stack(NamedTuple):
    """The learner of each fold, their `covariates`, the `weight` that they got, and the `error` without them."""

    learners: list[Learner]
    covariates: Covariates
    weight: float
    error: float


_STACKS: ContextVar[dict[object, Stack] | None] = ContextVar("stacks", default=None)


@contextmanager
def recording_stacks() -> Iterator[dict[object, Stack]]:
    """Yield a stack for each `Stacker` that is used in this block.

    A test stacks under several effects. The one that leaves the least error is kept, as it is nearest to the estimate.
    """
    stacks: dict[object, Stack] = {}
    token = _STACKS.set(stacks)
    try:
        yield stacks
    finally:
        _STACKS.reset(token)


def assign_folds(clusters: Array, seed: int) -> Array:
    """Deal whole clusters into folds at random."""
    present, codes = np.unique(clusters, return_inverse=True)
    return (np.random.default_rng(child_seed(seed, "folds")).permutation(len(present)) % N_FOLDS)[codes]


@dataclass(eq=False)
class Stacker:
    """Cross-fits a `model` over folds of whole `clusters`, and weighs the residuals with and without it."""

    model: Model
    covariates: Covariates
    clusters: Array
    weights: Array | None
    seed: int
    n_jobs: int | None

    def cross_fit(self, target: Array) -> tuple[list[Learner], Array]:
        """Return the learner of each fold, which is trained on the others, and their predictions for their folds."""
        folds, learners, predictions = assign_folds(self.clusters, self.seed), [], np.full(len(target), target.mean())
        if (n_folds := int(folds.max()) + 1) > 1:
            for fold, found in enumerate(run_tasks(_fit_fold, range(n_folds), self, target, folds, n_jobs=self.n_jobs)):
                learners.append(found[0])
                predictions[folds == fold] = found[1]
        return learners, predictions

    def weigh(self, learners: list[Learner], without: list[Array], with_them: list[Array]) -> Array:
        """Return the share of each kind of residual, so that the clusters' totals vary least."""
        rows = 1.0 if self.weights is None else self.weights
        shares = convex_weights([np.bincount(self.clusters, rows * residuals) for residuals in without + with_them])
        if (stacks := _STACKS.get()) is not None:
            own = Stack(learners, self.covariates, float(shares[len(without) :].sum()), float(without[0] @ without[0]))
            stacks[self] = min(stacks.get(self, own), own, key=lambda stack: stack.error)
        return shares


def _fit_fold(fold: int, stacker: Stacker, target: Array, folds: Array) -> tuple[Learner, Array]:
    learner = Learner(stacker.model, child_seed(stacker.seed, "outcome_model"))
    covariates = stacker.covariates
    rows = folds != fold
    fitted = learner.fit(
        covariates.take(rows), target[rows], None if stacker.weights is None else stacker.weights[rows]
    )
    return fitted, fitted.predict(covariates.take(~rows))


def convex_weights(errors: Sequence[Array]) -> Array:
    """Return the weights, none negative and adding up to 1, under which the `errors` have the least sum of squares.

    See Breiman, "Stacked regressions". With one more equation that asks for a sum of 1, non-negative least squares
    gives a multiple of these weights.
    """
    triangle = np.asarray(np.linalg.qr(np.column_stack(errors), "r"))
    equations = np.vstack([triangle / (np.abs(triangle).max() or 1.0), np.ones(len(errors))])
    weights = nnls(equations, np.eye(len(equations))[-1])[0]
    return weights / weights.sum()
