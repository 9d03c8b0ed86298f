"""Fitted effects against a covariate."""

from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd

from .._data import Covariates, as_text, check_lengths
from .._typing import Array, Estimator, Label, Table
from ..cate import CATEStump, MixtureCATE
from ._display import BLUE, GREY, ORANGE, PLAIN, Display, fitted

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class CATEDisplay(Display):
    """Each unit's fitted effect against one covariate, with the threshold if a stump found one."""

    def __init__(
        self, values: Array, effects: Array, name: str, threshold: float | None = None, own: bool = False
    ) -> None:
        self.values, self.effects, self.name, self.threshold = values, effects, name, threshold
        self.own = own

    @classmethod
    def from_estimator(
        cls, estimator: Estimator, X: Table | None, feature: Label = None, *, lag: int = 0, ax: "Axes | None" = None
    ) -> Self:
        """Plot anything with `cate_`, fitted on `X`. `feature` is a column: by default the stump's, or the first."""
        estimator = fitted(estimator, "cate_", "CATEAssistedTest")
        stump = getattr(estimator, "splitter_", estimator)
        feature = getattr(stump, "column_", 0) if feature is None else feature
        values = np.asarray(Covariates(X).column(feature))
        check_lengths(cate_=len(estimator.cate_), X=len(values))
        threshold = stump.threshold_ if getattr(stump, "column_", None) == feature else None
        name = feature if isinstance(feature, str) else f"Column {feature} of X"
        source = (stump.cate_model or MixtureCATE()) if isinstance(stump, CATEStump) else stump
        return cls(values, estimator.cate_[:, lag], name, threshold, isinstance(source, MixtureCATE)).plot(ax)

    def _draw(self, ax: "Axes") -> None:
        values = self.values
        if values.dtype.kind in "OU":
            values, levels = pd.factorize(values.astype(str))
            ax.set_xticks(range(len(levels)), map(as_text, levels), **PLAIN)
        ax.axhline(0, color=GREY, linewidth=0.8)
        ax.scatter(values, self.effects, s=12, alpha=0.5, color=BLUE, linewidths=0)
        if self.threshold is not None:
            ax.axvline(self.threshold, color=ORANGE, linestyle="--", label="Threshold")
            ax.legend(frameon=False)
        ax.set_xlabel(as_text(self.name), **PLAIN)
        ax.set_ylabel("Effect, given the unit's own outcomes" if self.own else "Fitted effect")
