"""Plots for roll-outs."""

from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd

from .._typing import Estimator
from ._display import BLUE, GREY, Display, draw_intervals, fitted, label_axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class EventStudyDisplay(Display):
    """The effect and its interval at each lag. An arrow marks an end that the data cannot bound. Leads are grey."""

    def __init__(self, results: pd.DataFrame) -> None:
        self.results = results

    @classmethod
    def from_estimator(cls, estimator: Estimator, *, ax: "Axes | None" = None) -> Self:
        """Plot a fitted `EventStudy`."""
        results = fitted(estimator, "results_", "EventStudy").results_
        if "lag" not in results:
            raise ValueError(f"This plot needs an EventStudy, not {type(estimator).__name__}.")
        return cls(results).plot(ax)

    def _draw(self, ax: "Axes") -> None:
        table = self.results
        ax.axhline(0, color=GREY, linewidth=0.8)
        draw_intervals(ax, table["lag"].to_numpy(), table, np.where(table["lag"] < 0, GREY, BLUE))
        ax.locator_params(axis="x", integer=True)
        ax.set(xlabel="Periods since the start", ylabel="Effect, with its pointwise interval")


class RolloutScheduleDisplay(Display):
    """Which cohorts were treated in which periods. A band's height is the cohort's size."""

    def __init__(self, schedule: pd.DataFrame) -> None:
        self.schedule = schedule

    @classmethod
    def from_estimator(cls, estimator: Estimator, *, ax: "Axes | None" = None) -> Self:
        """Plot the schedule of any fitted roll-out test."""
        return cls(fitted(estimator, "schedule_", "RolloutTest").schedule_).plot(ax)

    def _draw(self, ax: "Axes") -> None:
        from matplotlib.colors import ListedColormap
        from matplotlib.patches import Patch

        periods, colours = np.arange(self.schedule.shape[1]), ["#e4e4e4", "#a3c4e0", BLUE]
        edges = np.append(0, np.cumsum(self.schedule.index))
        width = 1.0 if max(self.schedule.shape) < 25 else 0.0
        mesh = {"cmap": ListedColormap(colours), "vmin": 0, "vmax": 1, "edgecolors": "white", "linewidth": width}
        ax.pcolormesh(np.append(periods, len(periods)) - 0.5, edges, self.schedule.to_numpy(), **mesh)
        label_axis(ax.xaxis, periods, list(self.schedule.columns))
        ax.set(xlabel="Period", ylabel="Units, by cohort", ylim=(edges[-1], 0))
        names = {0: "Untreated", 0.5: "Transition", 1: "Treated"}
        shown = sorted({0, 1, *self.schedule.to_numpy().ravel()})
        handles = [Patch(color=colours[int(2 * state)], label=names[state]) for state in shown]
        ax.legend(handles=handles, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
