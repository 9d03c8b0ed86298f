"""Power against the effect."""

from typing import TYPE_CHECKING, Any, Self

import numpy as np

from .._base import BaseTest
from .._typing import Simulator
from ..planning import PowerResult, simulate_power
from ._display import BLUE, GREY, ORANGE, Display

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class PowerCurveDisplay(Display):
    """Simulated power with its Monte Carlo interval, and the minimum detectable effect."""

    def __init__(self, result: PowerResult) -> None:
        self.result = result

    @classmethod
    def from_estimator(
        cls, estimator: BaseTest, simulator: Simulator | None = None, *, ax: "Axes | None" = None, **options: Any
    ) -> Self:
        """Run `simulate_power(estimator, simulator, **options)` and plot it."""
        return cls.from_result(simulate_power(estimator, simulator, **options), ax=ax)

    @classmethod
    def from_result(cls, result: PowerResult, *, ax: "Axes | None" = None) -> Self:
        """Plot what `simulate_power` returned."""
        return cls(result).plot(ax)

    def _draw(self, ax: "Axes") -> None:
        result, table = self.result, self.result.table
        ax.fill_between(table["effect"], table["low"], table["high"], color=BLUE, alpha=0.2, linewidth=0)
        ax.plot(table["effect"], table["power"], "o-", color=BLUE, markersize=4, label="Power, with its 95% interval")
        ax.axhline(result.alpha, color=GREY, linestyle="--", linewidth=1, label=f"Level {result.alpha:g}")
        if np.isfinite(effect := result.minimum_detectable_effect):
            ax.plot(effect, result.target_power, "D", color=ORANGE, label=f"Minimum detectable effect {effect:.3g}")
        ax.set(xlabel="Effect", ylabel="Rejection rate", ylim=(0, 1.03))
        ax.legend(frameon=False)
