"""A rank test for always-reporters under any design.

It follows Li, Sheng and Yu, "Randomization Inference with Sample Attrition".

Say that the treated report more, and rank every unit without an outcome highest. If no always-reporter gains, then no
unit ranks higher when treated than when not. The rank sum can only rise when a treated outcome rises or a control one
falls, so its test of no effect is also valid for that bounded null (Caughey, Dafoe, Li and Miratrix). Studentizing
would lose this. Against a loss, units without an outcome rank lowest.
"""

from dataclasses import dataclass

import numpy as np

from .._engine import Draws, Null, tail_level
from .._statistics import ConfidenceInterval, as_interval, remove_effect
from .._typing import Array
from ._trial import Trial

_MOST_HALVINGS = 60


@dataclass(frozen=True)
class RankTest:
    """Ranks the rows of `trial` within `cells`. `direction` is 1 if the treated report more, and -1 if controls do."""

    trial: Trial
    cells: Array
    draws: Draws
    direction: int

    def nulls(self, for_gain: float, for_loss: float) -> tuple[Null, Null]:
        """Test that the effect is at most `for_gain`, and that it is at least `for_loss`, in one pass."""
        scores = [self._scores(for_gain, 1), self._scores(for_loss, -1)]
        sums, tolerance = self.draws.treated_sums(scores, 2), 1e-12 * len(self.cells)
        return self.draws.null(sums[0], tolerance, "greater"), self.draws.null(sums[1], tolerance, "less")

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

        def rejects(effects: Array) -> Array:
            return np.array([null.p_value <= level for null in self.nulls(*effects)])

        rejected, accepted = np.array([-reach, reach]), np.array([reach, -reach])
        if rejects(accepted).any():
            return None
        bounded = rejects(rejected)
        for _ in range(_MOST_HALVINGS):
            if np.abs(rejected - accepted).max() <= precision:
                break
            middle = (rejected + accepted) / 2
            outside = rejects(middle)
            rejected, accepted = np.where(outside, middle, rejected), np.where(outside, accepted, middle)
        return as_interval(*np.where(bounded, rejected, [-np.inf, np.inf]))
