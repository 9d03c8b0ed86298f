"""A panel experiment, checked and put in one form."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._condition import Data, check_sample_ratio, split_arms
from .._engine import Law
from .._inputs import Covariates, NoComparisonError, check_starts
from .._learning import Blinded, PanelLayout
from .._runtime import check_memory, rounding_noise
from .._statistics import remove_effect
from .._typing import Array, Label
from ..designs import BernoulliDesign, CompleteDesign, CrossoverDesign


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
    rows: Array | None = None  # Which of the user's rows these are, if some may be in a third arm.

    @classmethod
    def of_two_arms(cls, Y: Array, covariates: Covariates, law: Law, observed: Array, units: Array) -> "Panel":
        """One period, in which arm 0 is never treated."""
        exposure, starts = np.array([[0.0], [1.0]]), np.array([2, 1])
        return cls(Y.reshape(-1, 1), covariates, law, observed, units, exposure, starts, two_arms=True)

    @property
    def n_periods(self) -> int:
        return self.Y.shape[1]

    @cached_property
    def layout(self) -> PanelLayout:
        """The panel without its outcomes and its assignment."""
        law, seen = self.law, ~np.isnan(self.Y)
        return PanelLayout(self.covariates, seen, self.units, law.strata, law.probabilities, self.exposure, self.starts)

    def blinded(self, effect: float, layout: PanelLayout | None = None) -> Blinded:
        """Return what the null of a constant `effect` holds fixed. This is the only way from a panel to a learner."""
        outcomes = remove_effect(self.Y, effect, self.treated)
        return Blinded(layout or self.layout, outcomes, rounding_noise(outcomes, abs(effect)))

    @cached_property
    def treated(self) -> Array:
        """1 in each treated cell of `Y`."""
        return self.exposure[self.observed[self.units]]

    def for_every_row(self, values: Array) -> Array:
        """Spread one row of `values` for each of the panel's over the user's rows, with NaN in any third arm."""
        if self.rows is None:
            return values
        result = np.full((len(self.rows), *values.shape[1:]), np.nan)
        result[self.rows] = values
        return result

    def compares(self, cells: Array) -> bool:
        """Whether, among these cells of `Y`, some period of some block has both treated and untreated ones."""
        blocks = np.zeros(len(cells), np.int64) if self.layout.blocks is None else self.layout.blocks
        return any(
            ((np.bincount(blocks, present * treated) > 0) & (np.bincount(blocks, present * (1 - treated)) > 0)).any()
            for present, treated in zip(cells.T, self.treated.T, strict=True)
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
        )

    def before(self, start: int) -> "Panel":
        """The experiment as it stood before `start`, when units that had not started could not be told apart."""
        starts, codes = np.unique(np.minimum(self.layout.require_starts(), start), return_inverse=True)
        law = self.law.restrict(self.observed, np.ones(self.law.n_units, bool), codes)
        exposure = (np.arange(1, start) >= starts[:, None]).astype(float)
        return Panel(self.Y[:, : start - 1], self.covariates, law, codes[self.observed], self.units, exposure, starts)

    def describe(self) -> dict[str, Any]:
        """The fitted attribute `schedule_`: which periods each cohort was treated in."""
        sizes = np.bincount(self.observed[self.units], minlength=self.law.n_arms)
        periods = range(1, self.n_periods + 1) if self.period_labels is None else self.period_labels
        order = [
            arm
            for arm in np.argsort(self.exposure.argmax(axis=1) + self.n_periods * ~self.exposure.any(axis=1))
            if sizes[arm]
        ]
        return {
            "schedule_": pd.DataFrame(self.exposure[order].astype(int), pd.Index(sizes[order], name="n_units"), periods)
        }


def as_panel(data: Data, missing: str, arms: tuple[Label, Label] | None = None) -> Panel:
    """`arms` holds the parameters `treated` and `control` of a test that has them."""
    Y = data.Y.reshape(len(data.Y), -1)
    design, n_periods = data.design, Y.shape[1]
    source, periods = design.kind, np.arange(1, n_periods + 1)
    if np.isnan(Y).all():
        data.require_complete(missing)
        raise ValueError("`Y` has no outcomes: every value is missing.")
    if design.over_time or (n_periods == 1 and not design.has_periods):
        # A two-arm experiment is a roll-out of one period.
        treated, control = arms or (None, None)
        two = split_arms(data, treated, control, can_name=arms is not None)
        rows = two.units >= 0
        data.require_complete(missing, rows.reshape(data.Y.shape))
        panel = Panel.of_two_arms(Y[rows], data.covariates.take(rows), two.law, two.observed, two.units[rows])
        return replace(panel, rows=rows)
    data.require_complete(missing)
    if isinstance(source, CompleteDesign | BernoulliDesign):
        raise ValueError(
            f"`Y` has {n_periods} periods, so the design must say when treatment starts: use StaggeredDesign or "
            f"CrossoverDesign, not {type(source).__name__}."
        )
    plan = design.plan(data.A, n_periods)
    check_sample_ratio(plan)
    law, observed, starts = plan.law, plan.observed, None
    if isinstance(source, CrossoverDesign):
        if source.switch_after >= n_periods:
            raise ValueError(f"The design switches after period {source.switch_after}, but `Y` has only {n_periods}.")
        exposure = (periods <= source.switch_after) == (plan.arms[:, None] == 1)
    else:
        starts, codes = np.unique(np.minimum(check_starts(plan.arms, "A"), n_periods + 1), return_inverse=True)
        if not np.array_equal(codes, np.arange(law.n_arms)):
            law, observed = law.restrict(observed, np.ones(law.n_units, bool), codes), codes[observed]
        starts, exposure = starts.astype(np.int64), periods >= starts[:, None]
    if not exposure.any():
        raise NoComparisonError(
            f"No unit starts within the {n_periods} periods. `A` counts periods from 1, not in years or dates."
        )
    if law.count == 1:
        raise NoComparisonError(
            "Every unit in a block has the same schedule, so the design has only one arm and there is nothing to "
            "compare. If these groups were assigned whole, pass them as `clusters=`, not `blocks=`."
        )
    check_memory(8.0 * law.n_units * law.n_arms, "The table of start probabilities", "Use fewer units or starts.")
    labels = getattr(source, "period_labels", None)
    labels = labels if labels is not None and len(labels) == n_periods else None
    return Panel(Y, data.covariates, law, observed, plan.clusters, exposure.astype(float), starts, labels)
