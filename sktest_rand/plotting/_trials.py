"""Plots for trials: Lee's bounds, survival curves, and the looks at a running experiment."""

from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd

from .._data import as_text
from .._typing import Estimator
from ._display import BLUE, GREY, ORANGE, PLAIN, Display, draw_intervals, fitted, label_axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class LeeBoundsDisplay(Display):
    """The Lee bounds, which show what attrition leaves unknown, inside the confidence interval."""

    def __init__(
        self, bounds: tuple[float, float], confint: tuple[float, float] | None, confidence_level: float | None
    ) -> None:
        self.bounds, self.confint, self.confidence_level = bounds, confint, confidence_level

    @classmethod
    def from_estimator(cls, estimator: Estimator, *, ax: "Axes | None" = None) -> Self:
        """Plot a fitted `AlwaysReporterTest`."""
        test = fitted(estimator, "lee_bounds_", "AlwaysReporterTest")
        return cls(test.lee_bounds_, test.confint_, test._as_fitted.confidence_level).plot(ax)

    def _draw(self, ax: "Axes") -> None:
        ranges = {"Lee bounds": self.bounds}
        if self.confint is not None and self.confidence_level is not None:
            ranges[f"{100 * self.confidence_level:g}% interval"] = self.confint
        finite = [0.0, *(end for ends in ranges.values() for end in ends if np.isfinite(end))]
        margin = 0.15 * (np.ptp(finite) or 1)
        ax.axvline(0, color=GREY, linewidth=0.8)
        for height, ends in enumerate(ranges.values()):
            shown = np.clip(ends, min(finite) - margin, max(finite) + margin)
            ax.plot(shown, [height, height], color=BLUE, linewidth=2 if height else 8, solid_capstyle="butt")
            for end, at, arrow in zip(ends, shown, "<>", strict=True):
                ax.plot(at, height, "|" if np.isfinite(end) else arrow, color=BLUE, markersize=14)
                ax.annotate(
                    f"{end:.3g}",
                    (at, height),
                    (0, 12),
                    textcoords="offset points",
                    ha="right" if arrow == "<" else "left",
                )
        ax.margins(x=0.1)
        ax.set_yticks(range(len(ranges)), list(ranges))
        ax.set(xlabel="Effect on always-reporters", ylim=(len(ranges) - 0.3, -0.7))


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


class SequentialDisplay(Display):
    """The estimate and its repeated confidence interval at each look. An arrow marks an end that is not bounded.

    Looks that reject are orange. The horizontal line is at the `null_effect`.
    """

    def __init__(self, results: pd.DataFrame, null_effect: float = 0.0) -> None:
        self.results = results
        self.null_effect = null_effect

    @classmethod
    def from_estimator(cls, estimator: Estimator, *, ax: "Axes | None" = None) -> Self:
        """Plot a fitted `SequentialTest`."""
        test = fitted(estimator, "results_", "SequentialTest")
        if "threshold" not in test.results_:
            raise ValueError(f"This plot needs a SequentialTest, not {type(test).__name__}.")
        return cls(test.results_, test._as_fitted._question.null_effect).plot(ax)

    def _draw(self, ax: "Axes") -> None:
        table, positions = self.results, np.arange(len(self.results))
        ax.axhline(self.null_effect, color=GREY, linewidth=0.8)
        draw_intervals(ax, positions, table, np.where(table["rejected"], ORANGE, BLUE), self.null_effect)
        label_axis(ax.xaxis, positions, table["look"].tolist(), most=7)
        ax.set(xlabel="Look", ylabel="Effect, with its repeated interval")
        if table["rejected"].any():
            ax.plot([], [], "o", color=ORANGE, label="Rejects")
            ax.legend()
