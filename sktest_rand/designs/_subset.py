"""A design seen from some of its rows."""

import numpy as np

from .._engine import Plan
from .._typing import Array, Values
from ._base import Design


class Subset(Design):
    """The law of the selected `rows`, given the observed arms of every cluster that has none of them."""

    design: Design
    A: Array
    rows: Array

    def __init__(self, design: Design, A: Values, rows: Array) -> None:
        self._store(design=design, A=A, rows=np.flatnonzero(rows))
        self._set(_binary=design._binary)

    @property
    def _source(self) -> Design:
        return self.design._source

    def _over(self, n_periods: int) -> Design:
        return Subset(self.design._over(n_periods), self.A, np.isin(np.arange(len(self.A)), self.rows))

    def _plan(self, A: Values | None = None) -> Plan:
        plan = self.design._plan(self.A)
        free = np.bincount(plan.clusters[self.rows], minlength=plan.law.n_units) > 0
        law = plan.law.restrict(plan.observed, free, np.arange(plan.law.n_arms))
        return Plan(law, plan.arms, (np.cumsum(free) - 1)[plan.clusters[self.rows]], plan.observed[free])
