"""Complete randomization, for a table in which each row stands for many units."""

from typing import NoReturn

import numpy as np

from .._data import as_vector
from .._draws import Counted, Plan
from .._typing import Array, Values
from ._arms import read_arms
from ._base import Design
from ._groups import Groups


class _CountedDesign(Design):
    """Made by `frames.from_counts`. Row i stands for `counts[i]` units, randomized one by one within `blocks`."""

    counts: Array
    blocks: Array | None
    _groups: Groups

    def __init__(self, counts: Array, blocks: Values | None) -> None:
        self._store(counts=counts, blocks=blocks)
        self._set(_groups=Groups(blocks, None, len(counts)), _n_rows=len(counts))

    def _plan(self, A: Values | None = None) -> Plan:
        if A is None:
            self._refuse()
        codes, arms = read_arms(as_vector(A, "A"))
        n_rows = self._groups.size(len(codes))
        law = Counted.in_strata(self.counts, codes, self._groups.strata(n_rows), len(arms))
        return Plan(law, arms, np.arange(n_rows), codes)

    def _refuse(self, *arguments: object, **keywords: object) -> NoReturn:
        raise ValueError(
            "A table of counts has no single units to assign or to hold fixed. Use one row for each unit, with a "
            "CompleteDesign."
        )

    sample = count = enumerate = condition = _refuse
