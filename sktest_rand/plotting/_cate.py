"""Fitted effects against a covariate, and the gain from targeting by them."""

from typing import TYPE_CHECKING, Self, cast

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
        """Plot anything with `cate_`, fitted on `X`.

        `feature` is a column. By default it is the stump's, or else the one that explains most of the fitted effects.
        """
        estimator = fitted(estimator, "cate_", "CATEAssistedTest")
        stump = getattr(estimator, "splitter_", estimator)
        covariates, feature = Covariates(X), getattr(stump, "column_", None) if feature is None else feature
        check_lengths(cate_=len(estimator.cate_), X=None if X is None else covariates.n_rows)
        if feature is None:
            known = np.isfinite(effects := estimator.cate_[:, lag])
            position = int(np.argmax(np.append(covariates.take(known).shares_explained(effects[known]), -np.inf)))
            feature = covariates.names[position] if covariates.names else position
        values = np.asarray(covariates.column(feature))
        threshold = stump.threshold_ if getattr(stump, "column_", None) == feature else None
        if covariates.names and feature not in covariates.names:
            feature = covariates.names[cast(int, feature)]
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


class UpliftDisplay(Display):
    """The gain from treating only a share of the units, those with the largest predicted effects, and not everyone.

    `uplift` has the columns `share_treated`, `gain`, `low` and `high`. The band is pointwise, so the top of the curve
    is too hopeful. `rule` is the share and the gain from treating those whose predicted effect exceeds the cost.
    """

    def __init__(self, uplift: pd.DataFrame, rule: tuple[float, float] | None = None, alpha: float = 0.05) -> None:
        self.uplift, self.rule, self.alpha = uplift, rule, alpha

    @classmethod
    def from_estimator(cls, estimator: Estimator, *, ax: "Axes | None" = None) -> Self:
        """Plot a fitted `HeterogeneityTest`."""
        test = fitted(estimator, "uplift_", "HeterogeneityTest")
        rule = test._result.details["share_treated"], test.gain_
        return cls(test.uplift_, rule, test._as_fitted._question.alpha or 0.05).plot(ax)

    def _draw(self, ax: "Axes") -> None:
        from matplotlib.ticker import PercentFormatter

        shares, gains, low, high = self.uplift[["share_treated", "gain", "low", "high"]].to_numpy(float).T
        ax.axhline(0, color=GREY, linewidth=0.8)
        ax.plot(shares, gains, color=BLUE, label="By predicted effect")
        if not np.isnan(low).all():
            label = f"Pointwise {100 * (1 - self.alpha):g}% interval"
            ax.fill_between(shares, low, high, color=BLUE, alpha=0.15, linewidth=0, label=label)
        ax.plot([0, 1], [gains[0], 0], color=GREY, linestyle="--", label="At random")
        if self.rule is not None:
            ax.plot(*self.rule, "o", color=ORANGE, clip_on=False, label="Predicted effect above the cost")
        ax.xaxis.set_major_formatter(PercentFormatter(1))
        ax.set(xlim=(0, 1), xlabel="Share of units treated", ylabel="Gain for each unit over treating everyone")
        ax.legend(frameon=False)
