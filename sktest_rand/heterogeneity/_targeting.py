"""Estimate the effect in groups of held-out predicted effect, and the gain from treating only some of the units."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from .._draws import Draws
from .._inference import ConfidenceInterval, Finding, Question, Result
from .._panel import SharpNull, average_effect
from .._runtime import gathering
from .._typing import Array, Model
from ._folds import HeldOut

_SHARES_SPARED = np.linspace(1, 0, 11)
#: A set of rows breaks pairs and clusters by design, so these cautions would mislead.
_EXPECTED = ("broken pairs", "moved weights", "constant outcome")


class Targeting:
    """Runs the test of the average effect on sets of the `held_out` rows. `finish` applies the one rule.

    A set is chosen by the earlier folds alone, so its interval is valid in large samples.
    """

    def __init__(
        self, held_out: HeldOut, draws: Draws, model: Model, question: Question, finish: Callable[[Finding], Result]
    ) -> None:
        self._panel, self._draws, self._model, self._question = held_out.panel, draws, model, question
        self._finish, self.weights = finish, held_out.weights * (held_out.folds > 0)
        #: They are NaN for the rows that do not count.
        self.ranks = np.where(self.weights > 0, held_out.ranks, np.nan)

    def share(self, rows: Array) -> float:
        return float(self.weights[rows].sum() / (self.weights.sum() or 1.0))

    def effect_in(self, rows: Array) -> Result:
        panel = self._panel.keeping(rows & (self.weights > 0))
        if not panel.compares(~np.isnan(panel.Y)):
            return Result.blank()
        with gathering():
            result = self._finish(
                average_effect(SharpNull.of(panel, self._draws, self._model), self._question, "No effect")
            )
        result = replace(result, cautions=tuple(one for one in result.cautions if one.kind not in _EXPECTED))
        return result.with_significance(p_value=result.average_p_value)

    def gain(self, spared: Array, cost: float, average: float) -> tuple[float, ConfidenceInterval | None]:
        """The gain for each unit from leaving these rows untreated: their share, times the cost less their effect.

        If they are too few to estimate their effect, it is taken to be the `average`, within the outcomes' range.
        """
        share = self.share(spared)
        result, reach = self.effect_in(spared), float(np.nanmax(self._panel.Y) - np.nanmin(self._panel.Y))
        effect = result.effect if result.effect is not None and np.isfinite(result.effect) else average
        if self._question.alpha is None:
            return share * (cost - effect) + 0.0, None
        ends = np.nan_to_num(result.confint or (-np.inf, np.inf), neginf=min(-reach, effect), posinf=max(reach, effect))
        return share * (cost - effect) + 0.0, ConfidenceInterval(*(share * (cost - ends[::-1]) + 0.0).tolist())

    def curve(self, cost: float, average: float) -> pd.DataFrame:
        """The gain from treating about each tenth more of the units, those with the largest predicted effects first."""
        rows = []
        for spared in (self.ranks < share for share in _SHARES_SPARED):
            gain, confint = self.gain(spared, cost, average)
            rows.append((1 - self.share(spared), gain, *(confint or (np.nan, np.nan))))
        return pd.DataFrame(rows, columns=["share_treated", "gain", "low", "high"])
