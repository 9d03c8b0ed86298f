"""The plot of a trial with a time to an event."""

from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd

from .._report import as_text
from .._typing import Estimator
from ._display import BLUE, GREY, PLAIN, Display, fitted

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class KaplanMeierDisplay(Display):
    """Each arm's Kaplan-Meier curve, with a tick where follow-up is censored and the numbers at risk below the axis."""

    def __init__(self, curves: pd.DataFrame) -> None:
        self.curves = curves

    @classmethod
    def from_estimator(cls, estimator: Estimator, *, ax: "Axes | None" = None) -> Self:
        """Plot a fitted `SurvivalTest`."""
        return cls(fitted(estimator, "survival_curves_", "SurvivalTest").survival_curves_).plot(ax)

    def _draw(self, ax: "Axes") -> None:
        ax.set(
            xlabel="Time", ylabel="Share without the event", xlim=(0, self.curves["time"].max() or 1), ylim=(0, 1.02)
        )
        ticks = [tick for tick in ax.get_xticks() if tick <= ax.get_xlim()[1]]
        self._write(ax, 0, 0, "Number at risk", ha="left")
        for line, ((arm, curve), colour) in enumerate(
            zip(self.curves.groupby("arm", sort=False), (BLUE, GREY), strict=False), 1
        ):
            times, at_risk = curve["time"].to_numpy(), np.append(curve["at_risk"], 0)
            ax.step(
                np.append(0, times), np.append(1, curve["survival"]), where="post", color=colour, label=as_text(arm)
            )
            censored = -np.diff(at_risk) > curve["events"]
            ax.plot(times[censored], curve["survival"][censored], "|", color=colour)
            for tick, count in zip(ticks, at_risk[np.searchsorted(times, ticks)], strict=True):
                self._write(ax, tick, line, f"{count:,}", ha="center", color=colour)
        for text in ax.legend(title="Arm", frameon=False).get_texts():
            text.set(**PLAIN)

    @staticmethod
    def _write(ax: "Axes", time: float, line: int, text: str, **style: str) -> None:
        place = {"xycoords": ("data", "axes fraction"), "textcoords": "offset points", "annotation_clip": False}
        ax.annotate(text, (time, 0), (0, -46 - 14 * line), **place, **style)  # type: ignore[arg-type]
