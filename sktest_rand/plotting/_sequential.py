"""The plot of a running experiment."""

from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd

from .._typing import Estimator
from ._display import BLUE, GREY, ORANGE, Display, draw_intervals, fitted, label_axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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
