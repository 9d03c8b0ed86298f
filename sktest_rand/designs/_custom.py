"""Any other design, given as a sampler or as a list."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .._data import as_array, as_numbers, as_vector, check_arms, check_lengths, show
from .._draws import Listed, Plan
from .._typing import Array, Values
from ._arms import match_arms, read_arms
from ._base import SampledDesign
from ._declared import Declaration
from ._groups import Groups


class CustomDesign(SampledDesign):
    """A design given by a function that draws it, or by the list of its assignments.

    Parameters
    ----------
    sampler : callable, optional
        `sampler(rng)` returns one assignment, using only the NumPy `Generator` that it is given. There is no way to
        check that a sampler could have produced `A`, so only its length, labels, blocks and clusters are checked.
        For one seed, that generator always has the same stream of bits, from `PCG64`. What methods such as
        `rng.permutation` make of the bits can change between versions of NumPy, so store an assignment that you use.
    assignments : array-like of shape (n_assignments, n_units), optional
        Every possible assignment, one a row.
    weights : array-like of shape (n_assignments,), optional
        Positive numbers proportional to the assignments' probabilities. Equal by default.
    probabilities : float, array-like of shape (n_units,), or mapping from arm to either, optional
        With `sampler`, each unit's probability of arm 1 (where arms are 0 and 1), or of every arm. They are checked
        against the sampler's draws. By default they are estimated from its draws.
    blocks : array-like of shape (n_units,), optional
        Groups that were randomized separately. If each has the same arm sizes in every assignment, the outcomes are
        centred within them.
    clusters : array-like of shape (n_units,), optional
        Groups that were assigned whole. Giving `blocks` or `clusters` declares that no other rows tend to get the same
        arm, which makes intervals valid for the average effect. With neither, they are for a constant effect only. If
        rows were assigned independently, give each a cluster of its own. Both are checked against the assignments.

    References
    ----------
    - Zhang and Zhao (2022), "Multiple conditional randomization tests".

    Examples
    --------
    >>> from sktest_rand.designs import CustomDesign
    >>> CustomDesign(assignments=[[1, 0], [0, 1]], weights=[3, 1]).enumerate()[1].tolist()
    [0.75, 0.25]
    """

    assignments: Any
    weights: Any
    _arms: Array
    _codes: Array

    def __init__(
        self,
        *,
        sampler: Callable[[np.random.Generator], Any] | None = None,
        assignments: Values | None = None,
        weights: Values | None = None,
        probabilities: float | Values | Mapping[Any, float | Values] | None = None,
        blocks: Values | None = None,
        clusters: Values | None = None,
    ) -> None:
        if (sampler is None) == (assignments is None):
            raise ValueError("Give CustomDesign exactly one of `sampler` and `assignments`.")
        if sampler is not None:
            if not callable(sampler) or weights is not None:
                raise ValueError("`sampler` must be a function of a NumPy Generator, and takes no `weights`.")
            super().__init__(sampler, probabilities, blocks, clusters)
            return
        groups = Groups(blocks, clusters, None)
        if probabilities is not None:
            raise ValueError(
                "Pass `probabilities` only with a `sampler`. For listed `assignments`, the probabilities are computed "
                "from `weights`."
            )
        table = as_array(assignments, "assignments")
        if table.ndim != 2 or not table.size:
            raise ValueError(f"`assignments` must have one assignment per row, but has shape {table.shape}.")
        if weights is not None:
            weights = as_numbers(as_vector(weights, "weights"), "weights")
            check_lengths(assignments=len(table), weights=len(weights))
            if (bad := ~(np.isfinite(weights) & (weights > 0))).any():
                row = int(np.argmax(bad))
                raise ValueError(f"`weights` must be positive and finite, but row {row} is {show(weights[row])}.")
        check_arms(table, "assignments")
        codes, arms = read_arms(table.ravel(), "assignments")
        check_lengths(**{"a row of `assignments`": table.shape[1], "design": groups.n_rows})
        self._store(sampler=None, assignments=table, weights=weights, blocks=blocks, clusters=clusters)
        self._set(
            _groups=groups, _index=groups.index, _n_rows=table.shape[1], _arms=arms, _codes=codes.reshape(table.shape)
        )

    def _plan(self, A: Values | None = None) -> Plan:
        if self.sampler is not None:
            return super()._plan(A)
        A, observed = None if A is None else as_vector(A, "A"), np.empty(0, np.int64)
        if A is not None:
            check_lengths(A=len(A), design=self._n_rows)
            observed = match_arms(A, self._arms)
            differs = self._codes != observed
            nearest = int(differs.sum(axis=1).argmin())
            if differs[nearest].any():
                raise ValueError(
                    f"`A` is not among the design's assignments. The nearest, number {nearest}, first differs "
                    f"from it in row {differs[nearest].argmax()}."
                )
        weights = np.ones(len(self._codes)) if self.weights is None else self.weights
        declaration = Declaration(self._groups, self._codes, len(self._arms))
        first_rows = np.unique(declaration.clusters, return_index=True)[1]
        law = declaration.law(Listed(self._codes[:, first_rows], weights, len(self._arms)))
        return Plan(law, self._arms, declaration.clusters, observed if A is None else observed[first_rows])
