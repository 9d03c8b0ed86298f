"""Complete randomization, within blocks and of clusters."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._data import as_binary, as_vector, check_integer
from .._draws import Permutation, Plan
from .._typing import Array, Values
from ._arms import label_array, match_arms, read_arms
from ._base import Design
from ._groups import Groups
from ._sizes import as_sizes, by_block, check_sizes, declared_law, size_table


class CompleteDesign(Design):
    """Complete randomization: fixed arm sizes within each block, with every arrangement equally likely.

    `A` holds arm labels of any type. Sizes are read from `A` unless declared; with neither, `sample` treats
    half of each block, rounded down. Where there are clusters, sizes count clusters.

    Parameters
    ----------
    blocks : array-like of shape (n_units,), optional
        Groups that were randomized separately. Pairs are blocks of two.
    clusters : array-like of shape (n_units,), optional
        Groups that were assigned whole. Each lies within one block.
    n_units : int, optional
        The number of rows, needed only to sample when nothing else shows it.
    n_treated : int, or mapping or Series from block to int, optional
        The size of arm 1 in each block; the rest get arm 0.
    arm_sizes : mapping from arm to int, or from block to such a mapping, optional
        The size of every arm in each block.

    References
    ----------
    - Wu and Ding (2021), "Randomization tests for weak null hypotheses in randomized experiments".

    Examples
    --------
    >>> from sktest_rand.designs import CompleteDesign
    >>> design = CompleteDesign(blocks=list("aaaabbbb"), n_treated=2)
    >>> design.count()
    36
    >>> design.sample(3, random_state=0).sum(axis=1).tolist()
    [4, 4, 4]
    """

    n_treated: Any
    arm_sizes: Any
    _groups: Groups

    def __init__(
        self,
        *,
        blocks: Values | None = None,
        clusters: Values | None = None,
        n_units: int | None = None,
        n_treated: int | Mapping[Any, int] | None = None,
        arm_sizes: Mapping[Any, Any] | None = None,
    ) -> None:
        if n_treated is not None and arm_sizes is not None:
            raise ValueError("Declare `n_treated` or `arm_sizes`, not both.")
        groups = Groups(blocks, clusters, n_units)
        n_treated, arm_sizes = as_sizes(n_treated, groups, "n_treated"), as_sizes(arm_sizes, groups, "arm_sizes")
        if arm_sizes is not None and not isinstance(arm_sizes, Mapping):
            raise ValueError(f"`arm_sizes` must map each arm's label to its size, but got {arm_sizes!r}.")
        if groups.n_rows is None and arm_sizes is not None:
            groups = Groups(None, None, int(size_table(arm_sizes, groups, "arm_sizes")[1].sum()))
        self._store(blocks=blocks, clusters=clusters, n_units=n_units, n_treated=n_treated, arm_sizes=arm_sizes)
        self._set(_groups=groups, _n_rows=groups.n_rows, _index=groups.index, _binary=n_treated is not None)
        if groups.n_rows is not None and (n_treated is not None or arm_sizes is not None):
            self._declared(groups.n_rows)

    def _declared(self, n_rows: int) -> tuple[Array, Permutation]:
        groups = self._groups
        if self.arm_sizes is not None:
            arms, counts = size_table(self.arm_sizes, groups, "arm_sizes")
            return label_array(arms), declared_law(counts, groups, n_rows, "arm_sizes")
        sizes = np.bincount(groups.strata(n_rows))
        if self.n_treated is None:
            treated = sizes // 2
        elif isinstance(self.n_treated, Mapping):
            treated = np.array([check_integer(n, "n_treated") for n in by_block(self.n_treated, groups, "n_treated")])
        else:
            treated = np.full(len(sizes), check_integer(self.n_treated, "n_treated"))
        return np.arange(2), declared_law(np.column_stack([sizes - treated, treated]), groups, n_rows, "n_treated")

    def _plan(self, A: Values | None = None) -> Plan:
        groups = self._groups
        A = None if A is None else as_vector(A, "A")
        n_rows = groups.size(None if A is None else len(A))
        if A is not None and self.n_treated is None and self.arm_sizes is None:
            codes, arms = read_arms(A)
            observed = groups.assignment(codes)
            law = Permutation(observed, groups.strata(n_rows), len(arms))
            return Plan(law, arms, groups.clusters(n_rows), observed)
        arms, law = self._declared(n_rows)
        observed = np.empty(0, np.int64)
        if A is not None:
            words = self._binary and A.dtype.kind in "OU"
            observed = groups.assignment(as_binary(A, "A") if words else match_arms(A, arms))
            check_sizes(observed, law, arms, groups)
        return Plan(law, arms, groups.clusters(n_rows), observed)
