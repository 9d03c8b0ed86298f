"""The average effect at one lag, over every cohort that has controls."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from .._inference import ArmRows, Influence, UnitWeights
from .._typing import Array
from ._lag_comparison import LagComparison
from ._panel import Panel


class PooledLag:
    """The cohorts' estimates, each against all units not yet treated, weighted by their rows' total weight.

    A unit can serve in several comparisons, and its influence is summed over them. A lift is the pooled effect over
    the pooled untreated outcome.
    """

    def __init__(self, panel: Panel, comparisons: Sequence[LagComparison]) -> None:
        self._panel, self.parts = panel, [item for item in comparisons if item.has_difference]
        arm_rows = [item.estimand.arm_rows for item in self.parts]
        self.sizes = np.array([own.treated.sum() for own in arm_rows], np.int64)
        weights = np.array(
            [np.sum(own.treated * (1 if own.sample_weight is None else own.sample_weight)) for own in arm_rows]
        )
        self.shares = weights / (weights.sum() or 1)
        self._denominator = self._pooled([item.estimand.slope for item in self.parts])
        self.effect = np.nan
        if self.parts and abs(self._denominator) > 1e-12 * max(item.estimand.dose_size for item in self.parts):
            self.effect = self._pooled([item.estimand.residuals_near(0.0) for item in self.parts]) / self._denominator

    def _pooled(self, values: Sequence[Array]) -> float:
        """Average the arms' differences in one set of values for each cohort."""
        pairs = zip((item.comparison for item in self.parts), values, strict=True)
        return float(self.shares @ [comparison.observed(own) / comparison.attenuation for comparison, own in pairs])

    def _summed(self, values: Sequence[Array]) -> Array:
        """Add up one value for each unit of each comparison, over the comparisons."""
        totals = np.zeros(self._panel.law.n_units)
        for item, own in zip(self.parts, values, strict=True):
            totals[item.free] += own
        return totals

    def _terms(self, values: Sequence[Array]) -> Array:
        """What each unit adds to the pooled estimate of these values."""
        parts = zip(self.shares, (item.comparison for item in self.parts), values, strict=True)
        return (
            self._summed([share * each.terms(own) / each.attenuation for share, each, own in parts]) / self._denominator
        )

    @cached_property
    def influence(self) -> Influence | None:
        if np.isnan(self.effect):
            return None
        values = self._terms([item.estimand.residuals_near(self.effect) for item in self.parts])
        slopes = self._terms([item.estimand.dose_residuals for item in self.parts]) if self._panel.relative else None
        return Influence.of(self.effect, values, self._unit_weights(), slopes, self._denominator)

    def _unit_weights(self) -> UnitWeights:
        parts = [
            (share, item.comparison.unit_weights.for_each_unit())
            for share, item in zip(self.shares, self.parts, strict=True)
        ]
        squares = [(share * own.coefficients) ** 2 for share, own in parts]
        total, panel = self._summed(squares), self._panel

        def averaged(values: Sequence[Array]) -> Array:
            weighted = self._summed([square * own for square, own in zip(squares, values, strict=True)])
            return weighted / np.where(total > 0, total, 1)

        return UnitWeights.of_each(
            panel.law,
            panel.observed,
            panel.first_rows,
            coefficients=np.sqrt(total),
            leverages=self._summed([share * own.leverages for share, own in parts]) / 2,
            loads=self._summed([share**2 * own.loads for share, own in parts]),
            reach=averaged([own.reach for _, own in parts]),
            absorbed=averaged([1 / _block_sizes(own) for _, own in parts]),
        )

    @cached_property
    def arm_rows(self) -> ArmRows:
        parts = []
        for item, share in zip(self.parts, self.shares, strict=True):
            own = item.estimand.arm_rows
            parts.append(replace(own, weights=share * own.shares, units=np.flatnonzero(item.free)[own.units]))
        return ArmRows.join(parts)

    def table(self) -> pd.DataFrame:
        """The fitted attribute `cohorts_`."""
        columns = {
            "start": [item.pairing.start for item in self.parts],
            "n_treated": self.sizes,
            "n_control": [len(item.outcomes) for item in self.parts] - self.sizes,
            "estimate": [item.estimate for item in self.parts],
            "share": self.shares,
        }
        return pd.DataFrame(columns)


def _block_sizes(units: UnitWeights) -> Array:
    """How many units of its block each one is compared among."""
    blocks = np.zeros(len(units.arms), np.int64) if units.blocks is None else units.blocks
    return np.maximum(np.bincount(blocks, units.coefficients > 0)[blocks], 2)
