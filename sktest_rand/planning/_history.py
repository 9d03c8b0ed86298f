"""Simulate experiments by adding an effect to historical outcomes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._base import BaseTest, check_null_is_possible, choose_arms, find_control_arm
from .._data import as_numbers, check_indexes, check_integer, check_lengths, index_of, select_rows
from .._runtime import warn
from .._typing import Array, Outcomes, Simulator, Table, Values
from ..designs import CrossoverDesign, Design, StaggeredDesign
from ..designs import _DesignView as DesignView
from ..exceptions import DataWarning


class History:
    """A simulator: it draws an assignment, and adds the effect wherever that treats."""

    def __init__(
        self,
        test: BaseTest,
        X: Table | None,
        Y: Outcomes | None,
        A: Values | None,
        design: Design | None,
        sample_weight: Values | None,
        n_units: int | None = None,
    ) -> None:
        if not isinstance(design, Design):
            raise TypeError(f"With historical outcomes, `design` must say how to assign treatment, but got {design!r}.")
        if isinstance(Y, Mapping):  # Several outcomes.
            Y = np.stack([as_numbers(outcome, "Y") for outcome in Y.values()], axis=-1)
        self._view = DesignView(design)
        check_indexes(
            Y=index_of(Y), X=index_of(X), A=index_of(A), design=self._view.index, sample_weight=index_of(sample_weight)
        )
        self.X, self.Y, self.A, self._weights = X, as_numbers(Y, "Y"), A, sample_weight
        design, self._resample = self._view.sized(len(self.Y)), None
        if n_units is None and not self._view.tells_rows_apart and self._view.n_rows not in (None, len(self.Y)):
            n_units = self._view.n_rows
        if n_units is not None:
            self._resample = Resample(self._view, len(self.Y), check_integer(n_units, "n_units", 2), A)
        test = test._innermost
        if test._takes_received:
            raise ValueError(
                "Historical outcomes do not say who would comply. Pass a `simulator` that returns `received`."
            )
        if getattr(test, "n_outcome_columns", 1) > 1:
            raise ValueError(
                "An additive effect is not defined for an outcome with several columns. Pass a `simulator`."
            )
        if test._question.null_effect and not test._effect_is_added:
            raise ValueError(
                "Effects are added to historical outcomes, but this test's `null_effect` is on another scale. Pass a "
                "`simulator` whose effects are on that scale."
            )
        if not test._effect_is_added:
            warn(
                "The `effects` are added to the historical outcomes, so they are in the outcome's units and not on the "
                "scale of this test's `effect_`. Adding even a tiny one breaks every tie between the arms, so for "
                "ratings or categories, pass a `simulator` instead.",
                DataWarning,
            )
        if getattr(test, "contrasts", None) is None:
            check_null_is_possible(self.Y, test._question)
        self.design, self._arms = design, (getattr(test, "treated", None), getattr(test, "control", None))
        self._every_arm = hasattr(test, "contrasts")
        self._relative = test._question.relative
        dose = self.Y if self._relative else 1.0
        #: A first guess at a detectable effect.
        self.spread = (
            4 * float(np.nanstd(self.Y) / (np.nanmean(np.abs(dose)) or 1)) / np.sqrt(n_units or len(self.Y)) or 1.0
        )

    def __call__(
        self, effect: float, rng: np.random.Generator
    ) -> tuple[Table | None, Array, Array, Design, Values | None]:
        X, Y, design, weights = self.X, self.Y, self.design, self._weights
        if self._resample is not None:
            rows, design = self._resample(rng)
            X, Y, weights = select_rows(X, rows), Y[rows], select_rows(weights, rows)
            X, weights = (one.reset_index(drop=True) if hasattr(one, "reset_index") else one for one in (X, weights))
        A, source = design.sample(1, rng, A=self.A)[0], self._view.kind
        if isinstance(source, StaggeredDesign | CrossoverDesign):
            periods = np.arange(1, (self.Y.shape[1] if self.Y.ndim > 1 else 1) + 1)
            on = (
                periods >= A[:, None]
                if isinstance(source, StaggeredDesign)
                else (periods <= source.switch_after) == A[:, None]
            )
            on = on if self.Y.ndim > 1 else on[:, 0]
        elif self._every_arm:
            labels = list(dict.fromkeys(A.tolist()))
            if (control := find_control_arm(labels, self._arms[1])) is None:
                raise ValueError(
                    "The effect is added in every arm but the control, so name the control arm with `control=`."
                )
            on = np.array([label != control for label in A.tolist()])
        else:
            on = choose_arms([0, 1] if self._view.binary else pd.unique(A).tolist(), *self._arms)[0] == A
        if on.shape != Y.shape[: on.ndim]:
            raise ValueError(f"`Y` has shape {Y.shape}, but the design assigns {on.shape}.")
        Y = Y + self._gains(Y, effect, on.ndim, rng) * on.reshape(on.shape + (1,) * (Y.ndim - on.ndim))
        return X, Y, A, design, weights

    def _gains(self, Y: Array, effect: float, n_axes: int, rng: np.random.Generator) -> Array:
        """What treatment would add to each outcome. One of 0s and 1s stays so: enough of them flip to move its rate."""
        past, axes, dose = self.Y, tuple(range(n_axes)), Y if self._relative else 1.0
        rates = (past == 1).sum(axis=axes) / np.maximum((~np.isnan(past)).sum(axis=axes), 1)
        binary = ((past == 0) | (past == 1) | np.isnan(past)).all(axis=axes) & (rates > 0) & (rates < 1)
        if not binary.any():
            return effect * np.broadcast_to(dose, Y.shape)
        change, luck = effect * (rates if self._relative else 1.0), rng.random(Y.shape)
        flips = 1.0 * ((Y == 0) & (luck * (1 - rates) < change)) - ((Y == 1) & (luck * rates < -change))
        return np.where(binary, flips, effect * dose)


class RunningHistory:
    """A simulator for a sequential test: the experiments of another, with the look at which each row `entered`."""

    def __init__(self, history: Simulator, n_looks: int | None, entered: Values | None) -> None:
        if entered is None and n_looks is None:
            raise ValueError(
                "A plan by units or events does not say when the looks are. Pass each row's look as `entered=`."
            )
        self._history, self._n_looks, self._entered = history, n_looks, entered
        self.spread = getattr(history, "spread", 1.0)

    def __call__(self, effect: float, rng: np.random.Generator) -> tuple[Any, ...]:
        X, Y, A, design, weights = self._history(effect, rng)
        over_time = DesignView(design).over_time
        if Y.size > len(Y) and not over_time:
            raise ValueError(
                "Historical running totals do not say how an effect accumulates over time. Pass a `simulator`."
            )
        n_rows = Y.shape[-1] if over_time else len(Y)
        entered = 1 + np.arange(n_rows) * (self._n_looks or 0) // n_rows if self._entered is None else self._entered
        return X, Y, A, design, entered, weights


class Resample:
    """Draws the history's randomized units with replacement, to make about `n_units` rows, and gives their design."""

    def __init__(self, view: DesignView, n_past: int, n_units: int, A: Values | None) -> None:
        if not view.is_simple or A is not None:
            raise ValueError(
                "`n_units` needs a CompleteDesign or a BernoulliDesign, and no `A`. For another design, pass a "
                "`simulator` that makes experiments of that size."
            )
        self._view, self._members, self._n_drawn = view, None, n_units
        self._sizes = np.ones(n_past, np.int64)
        if view.tells_rows_apart:
            check_lengths(Y=n_past, design=view.n_rows)
        else:
            check_lengths(n_units=n_units, design=view.n_rows)
        if (clusters := view.by_row("clusters")) is not None:
            codes = pd.factorize(clusters)[0]
            self._members, self._sizes = np.argsort(codes, kind="stable"), np.bincount(codes)
            self._n_drawn = max(round(n_units / self._sizes.mean()), 2)

    def __call__(self, rng: np.random.Generator) -> tuple[Array, Design]:
        rows, clusters = rng.integers(len(self._sizes), size=self._n_drawn), None
        if self._members is not None:  # A cluster that is drawn twice counts as two.
            sizes, starts = self._sizes[rows], (np.cumsum(self._sizes) - self._sizes)[rows]
            clusters = np.repeat(np.arange(len(rows)), sizes)
            rows = self._members[np.arange(len(clusters)) + (starts - np.cumsum(sizes) + sizes)[clusters]]
        return rows, self._view.resampled(rows, clusters)
