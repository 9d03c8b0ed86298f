"""Plots for experiments over time: roll-outs and switchbacks."""

from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd

from .._data import as_text, find_label, show, show_all
from .._typing import Estimator, Label
from ._display import BLUE, GREY, ORANGE, PLAIN, Display, draw_intervals, fitted, label_axis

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


class TimelineDisplay(Display):
    """One market's outcomes, with treated periods shaded and the focal periods marked."""

    def __init__(self, timeline: pd.DataFrame, title: str | None = None) -> None:
        self.timeline = timeline
        self.title = title

    @classmethod
    def from_estimator(cls, estimator: Estimator, *, market: Label = 0, ax: "Axes | None" = None) -> Self:
        """Plot a fitted switchback test. `market` is a market's name, or else a row of `Y`."""
        timeline = fitted(estimator, "timeline_", "SwitchbackTest").timeline_
        codes, found = pd.factorize(timeline["market"])
        names = found.tolist()
        if (row := find_label(market, names)) is None and market not in range(len(names)):
            raise ValueError(
                f"`market` must be a row of `Y`, from 0 to {len(names) - 1}, or one of the names {show_all(names)}, "
                f"but got {market!r}."
            )
        row = list(range(len(names))).index(market) if row is None else row  # type: ignore[arg-type]
        title = None if names == [0] else names[row] if isinstance(names[row], str) else f"Market {show(names[row])}"
        return cls(timeline[codes == row], title).plot(ax)

    def _draw(self, ax: "Axes") -> None:
        table, periods = self.timeline, np.arange(len(self.timeline))
        edges = np.flatnonzero(np.diff(table["treated"].astype(int), prepend=0, append=0)).reshape(-1, 2)
        spans = [(start - 0.5, stop - start) for start, stop in edges]
        ax.broken_barh(
            spans, (0, 1), transform=ax.get_xaxis_transform(), color=BLUE, alpha=0.15, linewidth=0, label="Treated"
        )
        ax.plot(periods, table["outcome"], color=GREY, linewidth=0.8, label="Outcome")
        ax.plot(
            periods[table["focal"]],
            table["outcome"][table["focal"]],
            ".",
            color=ORANGE,
            markersize=4,
            label="Focal period",
        )
        if isinstance(table["period"].iloc[0], pd.Timestamp):
            label_axis(ax.xaxis, periods, list(table["period"].dt.strftime("%b %d\n%H:%M")), most=7)
        ax.set(xlabel="Period", ylabel="Outcome", xlim=(-0.5, len(periods) - 0.5))
        ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
        if self.title is not None:
            ax.set_title(as_text(self.title), pad=28, **PLAIN)
