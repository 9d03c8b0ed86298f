"""The forest plot of any table of effects."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd

from .._data import as_text, estimate_in_words
from .._typing import Array, Estimator
from ._display import BLUE, GREY, ORANGE, PLAIN, Display, fitted

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NAMES = ("outcome", "group", "contrast", "arm")
_LONGEST_LABEL = 48


class ForestDisplay(Display):
    """One effect and its interval in each row. An arrow marks an end that the data cannot bound.

    A point is filled if its adjusted p-value is at most `alpha`. `results` has the columns `effect`, `low`, `high` and
    `adjusted_p_value`; with `relative` they are lifts, and with `simultaneous` the intervals cover together.
    Rows with True or False in a column `passed` are drawn as guardrails.
    """

    def __init__(
        self,
        results: pd.DataFrame,
        labels: Sequence[str],
        alpha: float = 0.05,
        relative: bool = False,
        simultaneous: bool = False,
    ) -> None:
        self.results, self.labels, self.alpha = results, list(labels), alpha
        self.relative, self.simultaneous = relative, simultaneous

    @classmethod
    def from_estimator(cls, estimator: Estimator, *, ax: "Axes | None" = None) -> Self:
        """Plot a fitted `MultiOutcomeTest`, `MultiArmTest` or `SubgroupTest`."""
        test = fitted(estimator, "results_", "MultiOutcomeTest")
        table, question = test.results_, test._as_fitted._question
        if table.columns[0] not in _NAMES or table["effect"].isna().all():
            raise ValueError(
                "This plot needs the effects of a MultiOutcomeTest, a MultiArmTest or a SubgroupTest, and this "
                f"{type(test).__name__} has none."
            )
        labels = [str(name) for name in table.iloc[:, 0]]
        if "control" in table:
            labels = [f"{arm} against {control}" for arm, control in zip(labels, table["control"], strict=True)]
        simultaneous = table.columns[0] in ("arm", "contrast")
        return cls(table, labels, question.alpha or 0.05, question.relative, simultaneous).plot(ax)

    @property
    def _size(self) -> tuple[float, float]:
        return 8, 1.3 + 0.36 * len(self.results)

    def _draw(self, ax: "Axes") -> None:
        from matplotlib.ticker import PercentFormatter

        effect, low, high = self.results[["effect", "low", "high"]].to_numpy(float).T
        rows, (left, right) = np.arange(len(effect)), self._limits()
        ax.axvline(0, color=GREY, linewidth=0.8)
        ax.hlines(rows, low.clip(min=left), high.clip(max=right), color=BLUE)
        for ends, edge, marker in ((low, left, "<"), (high, right, ">")):
            if len(open_rows := rows[np.isinf(ends)]):
                ax.plot(np.full(len(open_rows), edge), open_rows, marker, color=BLUE, clip_on=False)
        self._draw_points(ax, effect)
        for row, values in enumerate(zip(effect, low, high, strict=True)):
            words = " ".join(estimate_in_words(*values, percent=self.relative)).replace("n/a", "").strip()
            ax.text(1.03, row, words, transform=ax.get_yaxis_transform(), va="center", fontsize="small")
        ax.set_yticks(rows, map(_shortened, self.labels), **PLAIN)
        ax.tick_params(axis="y", length=0)
        ax.locator_params(axis="x", nbins=6)
        ax.set(xlim=(left, right), ylim=(len(rows) - 0.5, -0.5), xlabel=self._axis_label())
        if self.relative:
            ax.xaxis.set_major_formatter(PercentFormatter(1))
        ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)

    def _draw_points(self, ax: "Axes", effect: Array) -> None:
        adjusted, level = self.results["adjusted_p_value"].to_numpy(), f"{self.alpha:.3g}"
        kinds = [
            (adjusted <= self.alpha, "o", BLUE, f"Adjusted p ≤ {level}"),
            (adjusted > self.alpha, "o", "white", f"Adjusted p > {level}"),
        ]
        if "passed" in self.results:
            passed, failed = (self.results["passed"].eq(value).to_numpy() for value in (True, False))
            harmed = self.results["harmed"].eq(True).to_numpy() if "harmed" in self.results else failed & False
            kinds += [(passed, "D", BLUE, "Guardrail passed"), (failed & ~harmed, "X", ORANGE, "Guardrail not passed")]
            kinds += [(harmed, "X", "crimson", "Guardrail harmed")] * bool(harmed.any())
        for chosen, marker, face, label in kinds:
            edge = BLUE if face == "white" else face
            ax.plot(effect[chosen], np.flatnonzero(chosen), marker, color=edge, markerfacecolor=face, label=label)

    def _limits(self) -> tuple[float, float]:
        """An estimate that is unbounded on both sides can be anywhere, so it does not set the range."""
        values = self.results[["effect", "low", "high"]].to_numpy(float)
        bounded = ~np.isinf(values[:, 1:]).all(axis=1)
        values = np.append(values[bounded] if bounded.any() else values, 0)
        values = values[np.isfinite(values)]
        margin = 0.08 * (np.ptp(values) or 1)
        return values.min() - margin, values.max() + margin

    def _axis_label(self) -> str:
        name = "Lift" if self.relative else "Effect"
        if self.results["low"].isna().all():
            return name
        kind = "simultaneous" if self.simultaneous else "pointwise"
        return f"{name}, with its {kind} {100 * (1 - self.alpha):g}% interval"


def _shortened(label: str) -> str:
    text, half = as_text(label), _LONGEST_LABEL // 2
    return text if len(text) <= _LONGEST_LABEL else f"{text[:half]}…{text[1 - half :]}"
