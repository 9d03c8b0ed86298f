"""What all displays share."""

from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .._base import last_step
from .._data import show
from .._typing import Array, Estimator

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis


BLUE, ORANGE, GREY = "#1f6fb2", "#d9730d", "#8a8a8a"
#: For any text that comes from the user's data, in which Matplotlib would typeset what lies between dollar signs.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}


class Display:
    """Holds the values to draw; `plot` draws them and sets `ax_` and `figure_`."""

    def plot(self, ax: "Axes | None" = None) -> Self:
        """Draw on `ax`, or on a new figure."""
        if ax is None:
            try:
                from matplotlib import pyplot
            except ImportError as error:
                raise ImportError("Plots need Matplotlib: install the 'plot' extra, sktest_rand[plot].") from error
            ax = pyplot.subplots(figsize=self._size, layout="constrained")[1]
        self._draw(ax)
        ax.spines[["top", "right"]].set_visible(False)
        self.ax_, self.figure_ = ax, ax.figure
        return self

    @property
    def _size(self) -> tuple[float, float]:
        """Of a new figure, in inches."""
        return 7, 4

    def _draw(self, ax: "Axes") -> None:
        raise NotImplementedError


def fitted(estimator: Estimator, attribute: str, example: str) -> Any:
    """Return the fitted test, from the end of a pipeline if need be, if it has what the display shows."""
    check_is_fitted(estimator := last_step(estimator))
    if getattr(estimator, attribute, None) is None:
        raise ValueError(
            f"This plot needs a test with `{attribute}`, such as {example}, not this {type(estimator).__name__}."
        )
    return estimator


def draw_intervals(ax: "Axes", positions: Array, table: pd.DataFrame, colours: Array, reference: float = 0.0) -> None:
    """Draw each row's `effect`, from `low` to `high`. An infinite end is an arrow at the edge of the finite ones."""
    values = np.append(table[["effect", "low", "high"]].to_numpy().ravel(), reference)
    values = values[np.isfinite(values)]
    margin = 0.15 * (np.ptp(values) or 1)
    bottom, top = values.min() - margin, values.max() + margin
    ax.vlines(positions, table["low"].clip(lower=bottom), table["high"].clip(upper=top), color=colours)
    for end, edge, marker in (("low", bottom, "v"), ("high", top, "^")):
        unbounded = positions[np.isinf(table[end])]
        ax.plot(unbounded, np.full(len(unbounded), edge), marker, color=BLUE)
    for colour in dict.fromkeys(colours):
        ax.plot(positions[colours == colour], table["effect"][colours == colour], "o", color=colour)


def label_axis(axis: "Axis", positions: Any, labels: Any, most: int = 9) -> None:
    """Label evenly spaced positions, few enough to read."""
    step = -(-len(labels) // most)
    axis.set_ticks(
        positions[::step],
        [(label if isinstance(label, str) else show(label)).removesuffix(" 00:00:00") for label in labels[::step]],
        **PLAIN,
    )
