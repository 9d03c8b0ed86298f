"""Decide which rows a two-arm test compares, and what it redraws."""

from typing import NamedTuple

import numpy as np

from .._engine import Draws, Resampling
from .._inputs import NoComparisonError, show, warn
from .._statistics import Comparison
from .._typing import Array, Label, Model
from ._arms import TwoArms, split_arms
from ._data import Data
from ._plausibility import check_gaps

NOT_RANDOMIZED = (
    "No unit with an outcome could have been in either arm: every block holds one arm only. If these groups were "
    "assigned whole, pass them as `clusters=`, not `blocks=`."
)


class ComparedRows(NamedTuple):
    """`seen` marks the rows of the two arms that have an outcome, and `rows` those of them that were randomized."""

    arms: TwoArms
    draws: Draws
    seen: Array
    rows: Array

    @classmethod
    def of(cls, data: Data, treated: Label, control: Label, missing: str, resampling: Resampling) -> "ComparedRows":
        """All columns of `data.Y` must be missing in the same rows."""
        arms = split_arms(data, treated, control)
        in_arms = arms.units >= 0
        data.require_complete(missing, in_arms.reshape(-1, *[1] * (data.Y.ndim - 1)))
        seen = in_arms & ~np.isnan(data.Y.reshape(len(in_arms), -1)[:, 0])
        draws = Draws(arms.law, arms.observed, resampling)
        rows = _randomized_rows(draws, arms.units, seen)
        remedy = data.gap_remedy
        absent = data.absent.reshape(len(in_arms), -1)[in_arms, 0]
        check_gaps(absent, arms.units[in_arms], draws.law, draws.probabilities, draws.observed, remedy)
        return cls(arms, draws, seen, rows)

    def comparison(self, data: Data, model: Model, studentize: bool = True, interact: bool = False) -> Comparison:
        """Set up the contrast of these rows. Studentized, it is for the average over the whole experiment."""
        return Comparison(
            self.draws,
            self.arms.units[self.rows],
            data.covariates.take(self.rows),
            model,
            studentize=studentize,
            interact=interact,
            weights=self.arms.weights_of(self.rows),
            sample_weight=data.weights_of(self.rows),
        )

    @property
    def name(self) -> str:
        return f"Arm {show(self.arms.treated)} against {show(self.arms.control)}"

    def warn_of_rows_left_out(self) -> None:
        if (left_out := self.seen & ~self.rows).any():
            warn(
                f"{left_out.sum()} rows (the first is row {left_out.argmax()}) could get only one of the two "
                "arms, as in a block with a single arm. They say nothing about the effect and are not compared."
            )


def _randomized_rows(draws: Draws, units: Array, observed: Array) -> Array:
    """Return the observed rows that had a chance of either arm."""
    p = draws.probabilities[:, 1]
    rows = observed & ((p > 0) & (p < 1))[units]
    if not observed.any():
        raise NoComparisonError("Neither arm has any outcomes, so there is nothing to compare.")
    if not rows.any():
        raise NoComparisonError(NOT_RANDOMIZED)
    if np.ptp(draws.observed[units[observed]]) == 0:
        raise NoComparisonError("Only one arm has any outcomes in `Y`, so there is nothing to compare.")
    if (blocks := draws.law.strata) is not None:
        treated = np.bincount(blocks[units[rows]], draws.observed[units[rows]])
        if not ((treated > 0) & (treated < np.bincount(blocks[units[rows]]))).any():
            raise NoComparisonError("No block has outcomes in both arms, so there is nothing to compare.")
    return rows
