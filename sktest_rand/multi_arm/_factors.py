"""Read a table of factors as arms, and write their main effects and interactions as contrasts."""

from collections.abc import Mapping
from itertools import combinations, product
from typing import Any

import numpy as np
import pandas as pd

from .._data import Source, as_array, find_control, find_label, ordered_labels, show, show_all, to_pandas
from .._typing import Array, Label, Values
from ..exceptions import NoComparisonError
from ._hypotheses import Hypothesis


def is_table(A: Values) -> bool:
    return (shape := as_array(A, "A").shape)[1:] > (1,) and len(shape) == 2


class Factors:
    """Each row's arm is the tuple of its levels. `cells` lists the arms that occur, in the order of the levels."""

    def __init__(self, A: Values) -> None:
        table = to_pandas(A, "A")
        if not isinstance(table, pd.DataFrame):
            table = pd.DataFrame(as_array(table, "A")).add_prefix("factor ")
        self.names = list(table.columns)
        columns = [ordered_labels(column, Source("`A`", [name])) for name, column in table.items()]
        self._levels = [levels for _, levels in columns]
        present, codes = np.unique(np.column_stack([codes for codes, _ in columns]), axis=0, return_inverse=True)
        self.cells: list[Label] = [tuple(map(list.__getitem__, self._levels, cell)) for cell in present]
        self.arms, self._codes = pd.Series(self.cells, dtype=object).to_numpy()[codes.ravel()], present

    def effects(self, control: Any) -> list[Hypothesis]:
        """Compare each level with its factor's reference, giving equal weight to every setting of the other factors.

        An interaction is a difference of such differences. The factors that a row does not name stay as they fell.
        """
        self._require_every_cell()
        references, found = self._references(control), []
        others = [
            [at for at in range(len(levels)) if at != first]
            for levels, first in zip(self._levels, references, strict=True)
        ]
        for order in range(1, len(self.names) + 1):
            for factors in map(list, combinations(range(len(self.names)), order)):
                kinds = np.unique(np.delete(self._codes, factors, axis=1), axis=0, return_inverse=True)[1].ravel()
                for levels in product(*(others[factor] for factor in factors)):
                    signs = 1.0 * (self._codes[:, factors] == levels) - (self._codes[:, factors] == references[factors])
                    name = " x ".join(map(self._name, factors, levels, references[factors]))
                    found.append(
                        Hypothesis({"contrast": name}, signs.prod(axis=1) / (kinds.max() + 1), kinds, order == 1)
                    )
        return found

    def _name(self, factor: int, level: int, reference: int) -> str:
        """A factor that is plainly on or off goes by its name alone."""
        name, levels = self.names[factor], self._levels[factor]
        if len(levels) == 2 and find_control(levels) == levels[reference]:
            return str(name)
        return f"{name} ({levels[level]} - {levels[reference]})"

    def _references(self, control: Any) -> Array:
        if control is not None and not isinstance(control, Mapping):
            if not isinstance(control, tuple | list) or len(control) != len(self.names):
                raise ValueError(
                    f"`control` must give a level for each of {show_all(self.names)}, or be a mapping from some of "
                    "these factors to their control levels."
                )
            control = dict(zip(self.names, control, strict=True))
        if unknown := [name for name in control or () if name not in self.names]:
            raise ValueError(f"`control` names the factor {show(unknown[0])}, but `A` has {show_all(self.names)}.")
        references = []
        for name, levels in zip(self.names, self._levels, strict=True):
            wanted = (control or {}).get(name, find_control(levels))
            if (position := 0 if wanted is None else find_label(wanted, levels)) is None:
                raise ValueError(
                    f"`control` gives {show(name)} the level {show(wanted)}, but it has {show_all(levels)}."
                )
            references.append(position)
        return np.array(references)

    def _require_every_cell(self) -> None:
        for name, levels in zip(self.names, self._levels, strict=True):
            if len(levels) < 2:
                raise NoComparisonError(
                    f"Factor {show(name)} of `A` has only one level, {show(levels[0])}. Leave it out."
                )
        present = set(self.cells)
        if (absent := next((cell for cell in product(*self._levels) if cell not in present), None)) is not None:
            raise NoComparisonError(
                f"No row of `A` has the levels {absent!r}, and main effects average over every combination. Give "
                "`contrasts` of the combinations that were run, each named by the tuple of its levels."
            )
