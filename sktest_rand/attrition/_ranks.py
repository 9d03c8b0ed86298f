"""A rank test for always-reporters under any design.

It follows Li, Sheng and Yu, "Randomization Inference with Sample Attrition".

Say that the treated report more, and rank every unit without an outcome highest. If no always-reporter gains, then no
unit ranks higher when treated than when not. The rank sum can only rise when a treated outcome rises or a control one
falls, so its test of no effect is also valid for that bounded null (Caughey, Dafoe, Li and Miratrix). Studentizing
would lose this. Against a loss, units without an outcome rank lowest.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import bisect

from .._engine import Draws, Null, tail_level
from .._statistics import ConfidenceInterval, as_interval, remove_effect
from .._typing import Array
from ._trial import AttritionTrial


@dataclass(frozen=True)
class RankTest:
    """Ranks the rows of `trial` within `cells`. `direction` is 1 if the treated report more, and -1 if controls do."""

    trial: AttritionTrial
    cells: Array
    draws: Draws
    direction: int

    def nulls(self, effect: float, sides: tuple[str, ...] = ("greater", "less")) -> list[Null]:
        """Test that the effect is at most `effect`, and that it is at least that, in one pass."""
        scores = [self._scores(effect, 1 if side == "greater" else -1) for side in sides]
        sums, tolerance = self.draws.treated_sums(scores), 1e-12 * len(self.cells)
        return [self.draws.null(values, tolerance, side) for values, side in zip(sums, sides, strict=True)]

    def _scores(self, effect: float, sign: int) -> Array:
        """Each randomized unit's sum of centred ranks, over its cell's size plus one: van Elteren's weights."""
        trial, weights = self.trial, self.trial.row_weights
        values = np.where(
            trial.reported, remove_effect(trial.outcomes, effect, trial.treated), sign * self.direction * np.inf
        )
        order = np.lexsort((values, self.cells))
        values, cells = values[order], self.cells[order]
        ties = np.cumsum(np.append(False, (values[1:] != values[:-1]) | (cells[1:] != cells[:-1])))
        tied, sizes = np.bincount(ties, weights[order]), np.bincount(cells, weights[order])
        centred = (np.cumsum(tied) - tied / 2)[ties] - (np.cumsum(sizes) - sizes / 2)[cells]
        return np.bincount(trial.units[order], weights[order] * centred / (sizes[cells] + 1), trial.law.n_units)

    def interval(self, alpha: float, precision: float) -> ConfidenceInterval | None:
        """Each one-sided p-value is monotone in the effect, so both ends are found by halving."""
        outcomes, level = self.trial.outcomes[self.trial.reported], tail_level(alpha, "two-sided")
        reach = 2 * (float(np.ptp(outcomes)) or 1.0)  # From here on, the arms' reporters no longer overlap.

        def end(side: int) -> float:
            def margin(effect: float) -> float:
                return 1.0 if self.nulls(effect, ("less" if side > 0 else "greater",))[0].p_value > level else -1.0

            if (outer := margin(side * reach)) == margin(-side * reach):
                return outer * side * np.inf
            return bisect(margin, -reach, reach, xtol=precision or 1e-15 * reach) + side * precision

        return as_interval(end(-1), end(1))
