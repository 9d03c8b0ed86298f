"""The base class of tests that report a table of results."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._inputs import show_all
from .._report import Result
from .._runtime import Caution, warn
from .._typing import Array
from ..exceptions import EstimateWarning
from ._estimator import BaseTest


class Family(BaseTest):
    """Tests several hypotheses, each of which is a row of `results_`."""

    def _table(self, results: Sequence[Result], adjusted: Array, **keys: Any) -> pd.DataFrame:
        """One row per result, after the columns in `keys`, with one warning for all unbounded intervals."""
        ends = np.array([result.confint or (np.nan, np.nan) for result in results])
        table = pd.DataFrame(keys).assign(
            effect=[np.nan if result.effect is None else result.effect for result in results],
            low=ends[:, 0],
            high=ends[:, 1],
            p_value=[result.p_value for result in results],
            adjusted_p_value=adjusted,
            standard_error=np.array([result.uncertainty.standard_error for result in results], float),
            average_p_value=[result.average_p_value for result in results],
        )
        unexplained = [None if result.estimate.explained else result.confint for result in results]
        if rows := [row for row, confint in enumerate(unexplained) if self._question.unbounded(confint)]:
            warn(
                f"The {100 * (1 - (self._question.alpha or 0)):g}% interval is infinite in rows {rows} of `results_`: "
                "for those rows the design cannot reach that confidence level. Lower `confidence_level`, or randomize "
                "more units.",
                EstimateWarning,
            )
        return table

    @staticmethod
    def _estimands(results: Iterable[Result]) -> str:
        estimands = dict.fromkeys(result.estimate.estimand for result in results if result.hypothesis)
        return "in each row of `results_`, " + " or ".join(estimands)


def merge_cautions(results: Sequence[Result]) -> tuple[Caution, ...]:
    """Return one caution of each kind, which names the rows that have it."""
    found: dict[str, list[tuple[int, Caution]]] = {}
    for row, result in enumerate(results):
        for caution in result.cautions:
            found.setdefault(caution.kind, []).append((row, caution))
    merged = []
    for kind, ((first, caution), *others) in found.items():
        also = f", and likewise in rows {show_all(row for row, _ in others)}" if others else ""
        message = f"In row {first} of `results_`{also}: {caution.message}"
        if any(other.unit != caution.unit for _, other in others):
            message += " " + " ".join(f"For result {row}, the unit is {other.unit}." for row, other in others[:6])
        merged.append(Caution(kind, message, caution.category))
    return tuple(merged)
