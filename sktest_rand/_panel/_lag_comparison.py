"""One conditional comparison of a cohort with units that are not yet treated."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._data import Covariates, check_choice, check_integer
from .._draws import Draws, Resampling
from .._inference import COMBINATIONS, BernsteinBound, Comparison, LinearScore, Ratio, Sample, comparison_of
from .._runtime import rounding_noise
from .._scores import summarize_history
from .._typing import Array, Model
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
    fixed_weights: bool = True

    def check(self, panel: Panel) -> None:
        if 0 <= check_integer(self.lag, "lag", -panel.n_periods) < panel.transition:
            raise ValueError(
                f"Lag {self.lag} is within the design's transition period, which has no outcomes. Lags count from the "
                f"start period, so the first treated period is `lag={panel.transition}`."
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
        lag, self.pairing, self._panel, self._settings = settings.lag, pairing, panel, settings
        recode = np.full(panel.law.n_arms, -1)
        recode[list(pairing.controls)], recode[pairing.arm] = 0, 1
        self.free = free = recode[panel.observed] >= 0
        self.sizes = np.bincount(recode[panel.observed[free]], minlength=2)
        self._period, self._n_earlier = pairing.start + lag - 1, pairing.start + min(lag, 0) - 1
        self._compared, self.grid_size, self.exact = free[panel.units], resampling.n_resamples + 1, True
        if free.any():
            law = panel.law.restrict(panel.observed, free, recode)
            self.draws = Draws(law, recode[panel.observed[free]], resampling.child("start", pairing.start), rotate=True)
            self.exact = self.draws.exact
            if self.exact and law.uniform:  # Then the count is fixed by the design, as a grid must be.
                self.grid_size = self.draws.n_draws
            p = self.draws.probabilities[:, 1]
            self._units = (np.cumsum(free) - 1)[panel.units]
            self._compared &= ((p > 0) & (p < 1))[self._units]
        self.rows = self._compared & ~np.isnan(panel.Y[:, self._period])
        self.outcomes, self.weights = panel.Y[self.rows, self._period], panel.weights_in(self.rows, self._period)

    @property
    def units(self) -> Array:
        return self._units[self.rows]

    @property
    def empty(self) -> bool:
        """With no outcomes to compare, the p-value is 1."""
        return not len(self.outcomes)

    @property
    def has_both_arms(self) -> bool:
        return not self.empty and bool(np.ptp(self.draws.observed[self.units]))

    @property
    def has_difference(self) -> bool:
        """A cohort whose controls are all 0 has no lift of its own, but still adds to the average effect."""
        return self.has_both_arms and self.comparison.attenuation > 1e-9

    def _history(self, rows: Array) -> Array:
        """The earlier outcomes that the model may see, as (rows, periods)."""
        panel, settings = self._panel, self._settings
        n_periods = self._n_earlier if settings.use_history and settings.outcome_model is not None else 0
        history = panel.Y[rows, :n_periods]
        if settings.fixed_weights or panel.weights is None:
            return history
        weights = panel.weights[rows, :n_periods]
        totals = np.nan_to_num(history) * weights
        return totals - weights * totals.sum(axis=0) / np.maximum(weights.sum(axis=0), 1e-300)

    def _covariates(self, rows: Array, history: Array) -> Covariates:
        covariates, names = self._panel.covariates.take(rows), [f"period_{t + 1}" for t in range(history.shape[1])]
        return covariates.extend(history, names) if names else covariates

    @cached_property
    def estimand(self) -> LinearScore:
        panel, settings = self._panel, self._settings
        rows = self.rows if panel.weights is None else self._compared
        units, average = self._units[rows], settings.statistic == "average"
        history, predictions = self._history(rows), None
        if average and settings.outcome_model == "linear":
            history, predictions = summarize_history(history, len(self.draws.observed))
        sample = Sample(
            self.draws,
            units,
            self._covariates(rows, history),
            panel.first_rows[panel.units[rows]],
            weights=self.draws.probabilities[units, 1],
            sample_weight=panel.weights_in(rows, self._period),
            predictions=predictions,
        )
        options = {"studentize": average, "pooled": settings.start is None}
        comparison = comparison_of(sample, settings.outcome_model, settings.fixed_weights, **options)
        return LinearScore(comparison, panel.Y[rows, self._period], panel.relative)

    @property
    def comparison(self) -> Comparison:
        return self.estimand.comparison

    def tail_bound(self) -> BernsteinBound:
        """Bound the p-value of every effect at once, with a linear model in place of any learner."""
        linear, draws = self.estimand, self.draws
        if not self.comparison.adjust.linear:
            linear = linear.under(self.comparison.without_learner(studentize=True))
        noise = rounding_noise(linear.outcomes) / linear.dose_size
        totals, slopes = map(linear.comparison.reducer, (linear.residuals(0.0)[0], linear.slope))
        return BernsteinBound(totals, slopes, draws.probabilities[:, 1], draws.law.strata, draws.observed, noise)

    def ratio(self, effect: float, shifts: bool = False) -> Ratio:
        return Ratio.blank(effect) if self.empty else self.estimand.ratio(effect, shifts)

    @property
    def estimate(self) -> float:
        return np.nan if self.empty else self.estimand.estimate

    def as_panel(self) -> Panel:
        """The comparison as a two-arm experiment of its own, with every earlier period among its covariates."""
        covariates = self._covariates(self.rows, self._history(self.rows))
        return Panel.of_two_arms(
            self.outcomes, covariates, self.draws.law, self.draws.observed, self.units, self.weights
        )

    def row(self) -> dict[str, Any]:
        return {"start": self.pairing.start, "n_treated": self.sizes[1], "n_control": self.sizes[0]}
