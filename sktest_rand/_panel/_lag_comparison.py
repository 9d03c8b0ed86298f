"""One conditional comparison of a cohort with units that are not yet treated."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._engine import Draws, Resampling
from .._inputs import check_choice, check_integer
from .._runtime import rounding_noise
from .._statistics import COMBINATIONS, BernsteinBound, Comparison, Ratio, lift_dose
from .._typing import Model
from ._pairings import Pairing
from ._panel import Panel


@dataclass(frozen=True, kw_only=True)
class LagSettings:
    """The parameters of `LagEffectTest` that say what to compare, and how."""

    lag: int
    start: int | None
    combine: str
    outcome_model: Model
    statistic: str = "average"
    weights: str = "size"
    use_history: bool = True

    def check(self, panel: Panel) -> None:
        if 0 <= check_integer(self.lag, "lag", -panel.n_periods) < panel.transition:
            raise ValueError(
                f"Lag {self.lag} is within the design's transition, which has no outcomes. Lags count from the start, "
                f"so the first treated period is `lag={panel.transition}`."
            )
        if self.start is not None:
            check_integer(self.start, "start", 1)
        check_choice(self.combine, "combine", COMBINATIONS)
        check_choice(self.weights, "weights", ("size", "variance"))


class LagComparison:
    """One conditional test: who among the compared units started at t, judged by outcomes at t + lag.

    The outcome model sees `X`, outcomes before t, and the compared units' outcomes at t + lag, unlabelled.
    Other outcomes from t on would reveal the start whenever another lag has an effect. At a negative lag it sees
    outcomes before t + lag only. Blocks are weighted by their numbers of rows that start at t.
    """

    def __init__(self, panel: Panel, pairing: Pairing, settings: LagSettings, resampling: Resampling) -> None:
        lag, model = settings.lag, settings.outcome_model
        self._relative, self._pooled = panel.relative, settings.start is None
        self.pairing, self._model, self._studentize = pairing, model, settings.statistic == "average"
        recode = np.full(panel.law.n_arms, -1)
        recode[list(pairing.controls)], recode[pairing.arm] = 0, 1
        self.free = free = recode[panel.observed] >= 0
        self.sizes = np.bincount(recode[panel.observed[free]], minlength=2)
        outcomes = panel.Y[:, pairing.start + lag - 1]
        self.rows, self.grid_size, self.exact = (
            free[panel.units] & ~np.isnan(outcomes),
            resampling.n_resamples + 1,
            True,
        )
        if free.any():
            law = panel.law.restrict(panel.observed, free, recode)
            self.draws = Draws(law, recode[panel.observed[free]], resampling.child("start", pairing.start))
            self.exact = self.draws.exact
            if self.exact and law.uniform:  # Then the count is fixed by the design, as a grid must be.
                self.grid_size = self.draws.n_draws
            p = self.draws.probabilities[:, 1]
            units = (np.cumsum(free) - 1)[panel.units]
            self.rows &= ((p > 0) & (p < 1))[units]
            self.units = units[self.rows]
        self.outcomes, self.weights = outcomes[self.rows], panel.weights_in(self.rows, pairing.start + lag - 1)
        self.covariates = panel.covariates.take(self.rows)
        n_earlier = pairing.start + min(lag, 0) - 1
        if settings.use_history and model is not None and n_earlier and self.rows.any():
            names = [f"period_{t}" for t in range(1, n_earlier + 1)]
            self.covariates = self.covariates.extend(panel.Y[self.rows, :n_earlier], names)

    @property
    def empty(self) -> bool:
        """With no outcomes to compare, the p-value is 1."""
        return not len(self.outcomes)

    @property
    def has_both_arms(self) -> bool:
        return not self.empty and bool(np.ptp(self.draws.observed[self.units]))

    def _comparison(self, model: Model) -> Comparison:
        chances = self.draws.probabilities[self.units, 1]
        comparison = Comparison(
            self.draws,
            self.units,
            self.covariates,
            model,
            self._studentize,
            weights=chances,
            sample_weight=self.weights,
            pooled=self._pooled,
        )
        return comparison.dosed(lift_dose(self.outcomes, comparison.treated)) if self._relative else comparison

    @cached_property
    def comparison(self) -> Comparison:
        return self._comparison(self._model)

    def tail_bound(self) -> BernsteinBound:
        """Bound the p-value of every effect at once, with a linear model in place of any learner."""
        linear = self.comparison if self.comparison.adjust.linear else self._comparison("linear")
        totals, slopes = (linear.contrast.totals(values) for values in (linear.adjust(self.outcomes), linear.slope))
        draws, noise = self.draws, rounding_noise(self.outcomes) / linear.dose_size
        return BernsteinBound(totals, slopes, draws.probabilities[:, 1], draws.law.strata, draws.observed, noise)

    def ratio(self, effect: float, shifts: bool = False) -> Ratio:
        if self.empty:
            return Ratio.blank(effect)
        return self.comparison.ratio(self.outcomes, effect, shifts)

    @cached_property
    def estimate(self) -> float:
        return np.nan if self.empty else self.comparison.estimate(self.outcomes)

    def as_panel(self) -> Panel:
        """The comparison as a two-arm experiment of its own."""
        return Panel.of_two_arms(
            self.outcomes, self.covariates, self.draws.law, self.draws.observed, self.units, self.weights
        )

    def row(self) -> dict[str, Any]:
        return {"start": self.pairing.start, "n_treated": self.sizes[1], "n_control": self.sizes[0]}
