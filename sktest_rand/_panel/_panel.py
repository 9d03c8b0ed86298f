"""A panel experiment, in one form."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._data import Covariates
from .._draws import Law
from .._inference import lift_dose, noise_after, remove_effect
from .._runtime import child_seed
from .._scores import Blinded, PanelLayout, add_up
from .._typing import Array


@dataclass(frozen=True)
class TransitionImputer:
    """Fills each randomized unit's transition with its rows from the period next to it, plus another unit's change.

    The observed estimate gives these cells no weight. They serve the draws, in which a unit's gap lies elsewhere, and
    keep a site's level from leaving and re-entering its period's mean. They are no real outcomes, so a test that uses
    them holds only in large samples.
    """

    units: Array  # The randomized unit of each row.
    shares: Array  # (rows, periods): each outcome's share of its unit's weight.
    source: Array  # (units, periods): the period that a cell copies, or -1.
    lender: Array  # (units, periods): the unit whose change between the two periods is added.

    @classmethod
    def of(
        cls, weights: Array, units: Array, starts: Array, length: int, strata: Array | None, seed: int
    ) -> "TransitionImputer":
        """`weights` is 0 where there is no outcome, and `starts` counts each unit's start from 1."""
        totals = add_up(weights, units, len(starts))
        seen, n_periods, rng = totals > 0, weights.shape[1], np.random.default_rng(seed)
        source, lender = np.full((2, *seen.shape), -1)
        blocks = np.zeros(len(starts), np.int64) if strata is None else strata
        for start in np.unique(starts[starts <= n_periods]) - 1:
            for period in range(start, min(start + length, n_periods)):
                for neighbour in (at for at in (start - 1, start + length) if 0 <= at < n_periods):
                    takers = np.flatnonzero((starts == start + 1) & seen[:, neighbour] & (source[:, period] < 0))
                    if len(lenders := np.flatnonzero(seen[:, period] & seen[:, neighbour])):
                        source[takers, period] = neighbour
                        lender[takers, period] = _choose(lenders, blocks, blocks[takers], rng)
        return cls(units, weights / np.where(seen, totals, 1)[units], source, lender)

    def copied(self, values: Array) -> Array:
        """Return `values` (rows, periods), with each imputed cell given that of the cell which it copies."""
        source = self.source[self.units]
        return np.where(source >= 0, np.take_along_axis(values, source, axis=1), values)

    def __call__(self, outcomes: Array) -> Array:
        means = add_up(np.nan_to_num(outcomes) * self.shares, self.units, len(self.source))
        changes = means[self.lender, np.arange(means.shape[1])] - means[self.lender, self.source]
        return self.copied(outcomes) + (changes * (self.source >= 0))[self.units]


@dataclass(frozen=True)
class Panel:
    """Outcomes (rows, periods), and a law over the randomized units whose arms are treatment schedules."""

    Y: Array
    covariates: Covariates
    law: Law
    observed: Array
    units: Array  # The randomized unit of each row.
    exposure: Array  # (arms, periods): 1 where the arm is treated.
    starts: Array | None  # The start period of each arm, T + 1 if never; None in a crossover.
    period_labels: Any = None
    two_arms: bool = False  # Whether this is a two-arm experiment, read as a roll-out of one period.
    weights: Array | None = None  # The user's, 0 where there is no outcome.
    transition: int = 0  # `Y` is NaN in this many periods from each start.
    imputer: TransitionImputer | None = None  # Imputes those, in a test of the whole panel.
    rows: Array | None = None  # Which of the user's rows these are, if some may be in a third arm.
    row_weights: Array | None = None  # How many of the user's rows each of those stands for.
    relative: bool = False  # Whether effects are lifts.
    denominators: Array | None = None  # In a panel of totals, whose `Y` holds the numerators.
    by_row: "Panel | None" = None  # The panel that those totals were taken from.

    @classmethod
    def of_two_arms(
        cls, Y: Array, covariates: Covariates, law: Law, observed: Array, units: Array, weights: Array | None
    ) -> "Panel":
        """One period, in which arm 0 is never treated."""
        exposure, starts = np.array([[0.0], [1.0]]), np.array([2, 1])
        weights = None if weights is None else weights.reshape(-1, 1)
        return cls(Y.reshape(-1, 1), covariates, law, observed, units, exposure, starts, two_arms=True, weights=weights)

    @property
    def n_periods(self) -> int:
        return self.Y.shape[1]

    @cached_property
    def layout(self) -> PanelLayout:
        """The panel without its outcomes and its assignment."""
        law, seen, weights = self.law, ~np.isnan(self.Y), self.weights
        if self.imputer is not None:
            seen, weights = self.imputer.copied(seen), None if weights is None else self.imputer.copied(weights)
        design = law.strata, law.probabilities, self.exposure, self.starts
        return PanelLayout(self.covariates, seen, self.units, *design, weights, self.transition)

    def with_transition_imputed(self, seed: int) -> "Panel":
        """Return the panel with any transition imputed."""
        if not self.transition:
            return self
        weights = ~np.isnan(self.Y) * 1.0 if self.weights is None else self.weights
        starts = self.layout.require_starts()[self.observed]
        imputer = TransitionImputer.of(
            weights, self.units, starts, self.transition, self.law.strata, child_seed(seed, "bridge")
        )
        return replace(self, imputer=imputer)

    def as_totals(self) -> "Panel":
        """Return one row for each randomized unit, with its weighted total and its total weight in each period."""
        weights = ~np.isnan(self.Y) * 1.0 if self.weights is None else self.weights
        numerators, denominators = (
            add_up(values, self.units, self.law.n_units) for values in (np.nan_to_num(self.Y) * weights, weights)
        )
        in_transition = (self.exposure + self.layout.untreated)[self.observed] == 0
        order, scale = np.argsort(self.units, kind="stable"), denominators.mean()
        if self.starts is None:  # The two phases of a crossover count equally, whatever their total weights.
            phases = self.layout.phases
            scale = np.maximum(np.bincount(phases, denominators.mean(axis=0)) / np.bincount(phases), 1e-300)[phases]
        return replace(
            self,
            Y=np.where(in_transition, np.nan, numerators / scale),
            covariates=self.covariates.take(order).averaged(self.units[order]),
            units=np.arange(self.law.n_units),
            weights=None,
            imputer=None,
            denominators=denominators / scale,
            by_row=self,
        )

    @cached_property
    def first_rows(self) -> Array:
        """The first of each randomized unit's rows in the user's data."""
        if self.by_row is not None:
            return self.by_row.first_rows
        first = np.unique(self.units, return_index=True)[1]
        return first if self.rows is None else np.flatnonzero(self.rows)[first]

    def blinded(self, effect: float, layout: PanelLayout | None = None) -> Blinded:
        """Return what the null of a constant `effect` holds fixed. This is all that an outcome model gets."""
        outcomes = self.scored(remove_effect(self.Y, effect, self.dose))
        return Blinded(layout or self.layout, outcomes, noise_after(outcomes, effect, self.dose))

    @cached_property
    def treated(self) -> Array:
        """1 in each treated cell of `Y`."""
        return self.exposure[self.observed[self.units]]

    @cached_property
    def untreated(self) -> Array:
        """1 in each cell that is a control. Those of a transition are neither."""
        return self.layout.untreated[self.observed[self.units]]

    @cached_property
    def pattern(self) -> Array:
        """How each outcome moves with an effect that is added."""
        return self.treated if self.denominators is None else self.treated * self.denominators

    @cached_property
    def dose(self) -> Array:
        """How each outcome moves with the effect."""
        return lift_dose(self.Y, self.treated) if self.relative else self.pattern

    def scored(self, values: Array) -> Array:
        """Return `values` as a test of the whole panel reads them, with any transition imputed.

        A total loses its denominator times the period's overall ratio, as in the delta method.
        """
        if self.denominators is not None:
            overall = np.nansum(values, axis=0) / np.maximum(self.denominators.sum(axis=0), 1e-300)
            values = values - overall * self.denominators
        return values if self.imputer is None else self.imputer(values)

    def weights_in(self, rows: Array, period: int) -> Array | None:
        return None if self.weights is None else self.weights[rows, period]

    def for_every_row(self, values: Array, blank: float = np.nan) -> Array:
        """Spread one row of `values` for each of the panel's over the user's rows, with `blank` in any third arm."""
        if self.rows is None:
            return values
        result = np.full((len(self.rows), *values.shape[1:]), blank)
        result[self.rows] = values
        return result

    def compares(self, cells: Array) -> bool:
        """Whether, among these cells of `Y`, some period of some block has both treated and untreated ones."""
        blocks = np.zeros(len(cells), np.int64) if self.layout.blocks is None else self.layout.blocks
        return any(
            ((np.bincount(blocks, treated) > 0) & (np.bincount(blocks, untreated) > 0)).any()
            for treated, untreated in zip((cells * self.treated).T, (cells * self.untreated).T, strict=True)
        )

    def select(self, free: Array) -> "Panel":
        """Keep the randomized units in `free`, conditioning on the arms of all others."""
        rows = free[self.units]
        law = self.law.restrict(self.observed, free, np.arange(self.law.n_arms))
        units = (np.cumsum(free) - 1)[self.units[rows]]
        return replace(
            self,
            Y=self.Y[rows],
            covariates=self.covariates.take(rows),
            law=law,
            observed=self.observed[free],
            units=units,
            weights=None if self.weights is None else self.weights[rows],
            row_weights=None if self.row_weights is None else self.row_weights[rows],
        )

    def keeping(self, rows: Array) -> "Panel":
        """Treat the outcomes of all other `rows` as missing. The law stays whole."""
        weights = None if self.weights is None else self.weights * rows[:, None]
        return replace(self, Y=np.where(rows[:, None], self.Y, np.nan), weights=weights)

    def before(self, start: int) -> "Panel":
        """The experiment as it stood before `start`, when units that had not started could not be told apart."""
        starts, codes = np.unique(np.minimum(self.layout.require_starts(), start), return_inverse=True)
        law = self.law.restrict(self.observed, np.ones(self.law.n_units, bool), codes)
        return replace(
            self,
            Y=self.Y[:, : start - 1],
            law=law,
            observed=codes[self.observed],
            exposure=(np.arange(1, start) >= starts[:, None] + self.transition).astype(float),
            starts=starts,
            period_labels=None,
            weights=None if self.weights is None else self.weights[:, : start - 1],
        )

    def describe(self) -> dict[str, Any]:
        """The fitted attribute `schedule_`: which periods each cohort was treated in."""
        sizes = np.bincount(self.observed[self.units], minlength=self.law.n_arms)
        periods = range(1, self.n_periods + 1) if self.period_labels is None else self.period_labels
        started = 1 - self.layout.untreated
        order = [
            arm for arm in np.argsort(started.argmax(axis=1) + self.n_periods * ~started.any(axis=1)) if sizes[arm]
        ]
        cells = (self.exposure + started) / 2 if self.transition else self.exposure.astype(int)
        return {"schedule_": pd.DataFrame(cells[order], pd.Index(sizes[order], name="n_units"), periods)}


def _choose(lenders: Array, blocks: Array, wanted: Array, rng: np.random.Generator) -> Array:
    """Draw a lender from each `wanted` block, or from any where that has none."""
    lenders = lenders[np.argsort(blocks[lenders], kind="stable")]
    low, high = (np.searchsorted(blocks[lenders], wanted, side) for side in ("left", "right"))  # type: ignore[call-overload]
    return lenders[rng.integers(np.where(high > low, low, 0), np.where(high > low, high, len(lenders)))]
