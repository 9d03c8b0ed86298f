"""Independent coin flips."""

from typing import Any

import numpy as np

from .._data import as_binary, as_probabilities, as_vector, check_indexes, check_lengths, index_of
from .._draws import Independent, Plan
from .._typing import Values
from ._base import Design
from ._groups import Groups


class BernoulliDesign(Design):
    """Bernoulli randomization: each unit, or each cluster, is assigned by its own coin flip. `A` is 0 or 1.

    Parameters
    ----------
    p : float or array-like of shape (n_units,), default=0.5
        The probability of treatment, strictly between 0 and 1 and constant within a cluster.
    clusters : array-like of shape (n_units,), optional
        Groups that were assigned whole.
    n_units : int, optional
        The number of rows, needed only to sample when nothing else shows it.

    References
    ----------
    - Ding (2023), "A First Course in Causal Inference".

    Examples
    --------
    >>> from sktest_rand.designs import BernoulliDesign
    >>> assignments, probabilities = BernoulliDesign(0.2, n_units=2).enumerate()
    >>> probabilities.round(2).tolist()
    [0.64, 0.16, 0.16, 0.04]
    """

    _binary = True
    p: Any
    _groups: Groups

    def __init__(self, p: float | Values = 0.5, *, clusters: Values | None = None, n_units: int | None = None) -> None:
        values = as_probabilities(p, "p")
        groups = Groups(None, clusters, n_units)
        if values.ndim:
            check_lengths(p=len(values), **{"n_units" if clusters is None else "clusters": groups.n_rows})
            check_indexes(p=index_of(p), clusters=groups.index)
            groups.probabilities(values)
            groups.n_rows = len(values)
        self._store(p=values if values.ndim else float(values), clusters=clusters, n_units=n_units)
        self._set(_groups=groups, _n_rows=groups.n_rows, _index=index_of(p) if groups.index is None else groups.index)

    def _plan(self, A: Values | None = None) -> Plan:
        groups = self._groups
        A = None if A is None else as_vector(as_binary(A, "A"), "A")
        n_rows = groups.size(None if A is None else len(A))
        p = groups.probabilities(self.p) if np.ndim(self.p) else self.p
        chances = np.broadcast_to(np.column_stack([1 - p, p]), (len(groups.strata(n_rows)), 2))
        observed = np.empty(0, np.int64) if A is None else groups.assignment(A)
        return Plan(Independent(chances), np.arange(2), groups.clusters(n_rows), observed)
