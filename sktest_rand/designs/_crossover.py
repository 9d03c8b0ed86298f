"""The two-sequence crossover."""

from collections.abc import Mapping, Sequence
from typing import Any

from .._data import as_binary, as_vector, check_integer
from .._draws import Plan
from .._typing import Array, Label, Values
from ._base import Design
from ._complete import CompleteDesign
from ._staggered import describe_unit_period


class CrossoverDesign(Design):
    """Every unit is treated in one of two phases. `A` is 1 if treated first, and 0 if treated second.

    Parameters
    ----------
    switch_after : int
        The last period of the first phase.
    blocks, clusters, n_units : optional
        As in `CompleteDesign`.
    n_treated_first : int or mapping from block to int, optional
        The number treated first in each block. Read from `A` unless declared.
    unit_labels, period_labels : sequence, optional
        Names used in messages and plots.

    References
    ----------
    - Hills and Armitage (1979), "The two-period cross-over clinical trial".

    Examples
    --------
    >>> from sktest_rand.designs import CrossoverDesign
    >>> CrossoverDesign(switch_after=2, n_units=6).count()
    20
    """

    _binary = True
    switch_after: int
    _sequences: CompleteDesign
    # A design that was pickled before these arguments existed has no such attributes.
    unit_labels: Any = None
    period_labels: Any = None

    def __init__(
        self,
        switch_after: int,
        *,
        blocks: Values | None = None,
        clusters: Values | None = None,
        n_units: int | None = None,
        n_treated_first: int | Mapping[Any, int] | None = None,
        unit_labels: Values | None = None,
        period_labels: Sequence[Label] | None = None,
    ) -> None:
        sequences = CompleteDesign(blocks=blocks, clusters=clusters, n_units=n_units, n_treated=n_treated_first)
        switch_after = check_integer(switch_after, "switch_after", 1)
        self._store(
            switch_after=switch_after,
            blocks=blocks,
            clusters=clusters,
            n_units=n_units,
            n_treated_first=sequences.n_treated,
            unit_labels=unit_labels,
            period_labels=period_labels,
        )
        self._set(_sequences=sequences, _n_rows=sequences._n_rows, _index=sequences._index)

    def _plan(self, A: Values | None = None) -> Plan:
        return self._sequences._plan(None if A is None else as_vector(as_binary(A, "A"), "A"))

    def _describe_cell(self, index: Array) -> str:
        return describe_unit_period(index, self.unit_labels, self.period_labels)
