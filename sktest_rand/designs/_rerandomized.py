"""Redraw until a balance rule is met."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._data import as_array
from .._draws import Filtered, Plan
from .._typing import Array, Values
from ._base import Design


class RerandomizedDesign(Design):
    """Rerandomization: assignments are drawn from `base` until one satisfies `accept`.

    Parameters
    ----------
    base : Design
    accept : callable
        `accept(assignment) -> bool`, given an array with the same labels as `A`. It must be the rule that the
        experiment used, and must accept at least 1 assignment in 10,000.

    References
    ----------
    - Morgan and Rubin (2012), "Rerandomization to improve covariate balance in experiments".

    Examples
    --------
    >>> import numpy as np
    >>> from sktest_rand.designs import CompleteDesign, RerandomizedDesign
    >>> age = np.array([20, 30, 40, 50])
    >>> balanced = lambda a: age[a == 1].mean() == age[a == 0].mean()
    >>> RerandomizedDesign(CompleteDesign(n_units=4), balanced).enumerate()[0].tolist()
    [[0, 1, 1, 0], [1, 0, 0, 1]]
    """

    base: Design
    accept: Callable[[Array], bool]

    def __init__(self, base: Design, accept: Callable[[Array], bool]) -> None:
        if not isinstance(base, Design):
            raise TypeError(f"`base` must be a design, such as CompleteDesign(), but got {base!r}.")
        if not callable(accept):
            raise TypeError(f"`accept` must be a function of the assignment, but got {accept!r}.")
        self._store(base=base, accept=accept)
        self._set(_n_rows=base._n_rows, _index=base._index, _binary=base._binary)

    def _rows(self, plan: Plan, codes: Array) -> Array:
        return self.base._rows(plan, codes)

    @property
    def _source(self) -> Design:
        return self.base._source

    def _plan(self, A: Values | None = None) -> Plan:
        plan = self.base._plan(A)
        if A is not None and self._binary and isinstance(label := as_array(A, "A").flat[0], str):
            raise ValueError(
                f"`A` holds {label!r}, but the design's arms are 0, 1, and those are what `accept` is given. Pass `A` "
                "as 0 and 1, and write the rule for those."
            )

        def accept(codes: Array) -> Array:
            verdicts = np.array([self.accept(row) for row in self._rows(plan, codes)])
            if verdicts.dtype != bool or verdicts.ndim != 1:
                raise ValueError(f"`accept` must return True or False, but returned {verdicts[0]!r}.")
            return verdicts

        if A is not None and not accept(plan.observed[None])[0]:
            raise ValueError(
                "`accept` rejects the observed assignment, so this design could not have produced `A`. "
                "Pass the rule that the experiment used."
            )
        return replace(plan, law=Filtered(plan.law, accept, "The rerandomization rule `accept`"))
