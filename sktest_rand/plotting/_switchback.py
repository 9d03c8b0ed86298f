"""A switchback over time."""

from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd

from .._inputs import find_label, show, show_all
from .._report import as_text
from .._typing import Estimator, Label
from ._display import BLUE, GREY, ORANGE, PLAIN, Display, fitted, label_axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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
