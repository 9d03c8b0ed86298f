"""Plots for any test: its null distribution, and its p-value as a function of the effect."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Self

import numpy as np
from sklearn.base import clone
from sklearn.pipeline import Pipeline

from .._typing import Array, Estimator, Table, Values
from ..designs import Design
from ._display import BLUE, GREY, ORANGE, Display, fitted

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class NullDistributionDisplay(Display):
    """A histogram of the statistic under the null, weighted by probability, with the observed value marked."""

    def __init__(self, values: Array, weights: Array, statistic: float, p_value: float) -> None:
        self.values, self.weights, self.statistic, self.p_value = values, weights, statistic, p_value

    @classmethod
    def from_estimator(cls, estimator: Estimator, *, ax: "Axes | None" = None) -> Self:
        """Plot a fitted test."""
        test = fitted(estimator, "null_distribution_", "RandomizationTest")
        values, weights = test.null_distribution_, test._result.draw_weights
        return cls(values, weights / weights.sum(), test.statistic_, test.p_value_).plot(ax)

    def _draw(self, ax: "Axes") -> None:
        finite = np.append(self.values, self.statistic)
        finite = finite[np.isfinite(finite)] if np.isfinite(finite).any() else np.zeros(1)
        # Infinite values, from draws with no variance, are drawn at the edge.
        margin = float(np.ptp(finite) <= 1e-9 * np.abs(finite).max()) * max(1.0, np.abs(finite).max())
        edges = finite.min() - margin, finite.max() + margin
        ax.hist(np.clip(self.values, *edges), bins=60, range=edges, weights=self.weights, color=BLUE, alpha=0.8)
        ax.axvline(np.clip(self.statistic, *edges), color=ORANGE, label=f"Observed (p = {self.p_value:.3g})")
        ax.set(xlabel="Statistic under the null", ylabel="Probability")
        ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False)


class PValueCurveDisplay(Display):
    """The p-value of each constant effect. The interval is where the curve is above the level."""

    def __init__(self, effects: Array, p_values: Array, alpha: float | None) -> None:
        self.effects, self.p_values, self.alpha = effects, p_values, alpha

    @classmethod
    def from_estimator(
        cls,
        estimator: Estimator,
        X: Table | None,
        Y: Values,
        A: Values,
        design: Design,
        sample_weight: Values | None = None,
        *,
        effects: Sequence[float] | None = None,
        ax: "Axes | None" = None,
    ) -> Self:
        """Rerun a fitted test on its own data and draws at each of `effects`: by default, 41 around its interval."""
        test = fitted(estimator, "null_effect", "RandomizationTest")
        if isinstance(estimator, Pipeline) and len(estimator) > 1:
            X = estimator[:-1].transform(X)
        if effects is None:
            reach = [abs(end - test.effect_) for end in test.confint_ or () if np.isfinite(end - test.effect_)]
            if not any(reach):
                raise ValueError("The test has no finite interval to set the range by. Pass `effects`.")
            effects = list(test.effect_ + 1.7 * max(reach) * np.linspace(-1, 1, 41))
        again = clone(test).set_params(random_state=test._seed)._without_interval()
        p_values = [
            again.set_params(null_effect=effect).fit(X, Y, A, design, sample_weight).p_value_ for effect in effects
        ]
        return cls(np.asarray(effects), np.array(p_values), test._question.alpha).plot(ax)

    def _draw(self, ax: "Axes") -> None:
        ax.plot(self.effects, self.p_values, color=BLUE)
        if self.alpha is not None:
            ax.axhline(self.alpha, color=GREY, linestyle="--", linewidth=1, label=f"Level {self.alpha:.3g}")
            ax.legend(frameon=False)
        ax.set(xlabel="Constant effect under the null", ylabel="p-value", ylim=(0, 1.03))
