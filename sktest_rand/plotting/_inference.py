"""Plots for any test: its null distribution, and its p-value or its power as a function of the effect."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from sklearn.base import clone

from .._base import BaseTest
from .._data import estimate_in_words
from .._typing import Array, Estimator, Simulator, Table, Values
from ..designs import Design
from ..planning import PowerResult, simulate_power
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
        values, weights = test.null_distribution_, test._result.significance.draw_weights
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
    """The p-value of each constant effect, or with `relative` each lift. The interval `confint` is shaded."""

    def __init__(
        self,
        effects: Array,
        p_values: Array,
        alpha: float | None,
        confint: tuple[float, float] | None = None,
        relative: bool = False,
    ) -> None:
        self.effects, self.p_values, self.alpha = effects, p_values, alpha
        self.confint, self.relative = confint, relative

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
        received: Values | None = None,
        effects: Sequence[float] | None = None,
        ax: "Axes | None" = None,
    ) -> Self:
        """Find a fitted test's `average_p_value_` at each of `effects`, on its own data and draws.

        By default they lie around its interval: 201 if one pass over the draws gives them all, and otherwise 41, for
        each of which the test is rerun. `received` is for a `ComplierTest`.
        """
        from sklearn.pipeline import Pipeline

        test = fitted(estimator, "null_effect", "RandomizationTest")
        if hasattr(test, "contrasts"):
            raise ValueError("The p-value of a MultiArmTest is for all arms at once. Plot it with ForestDisplay.")
        if isinstance(estimator, Pipeline) and len(estimator) > 1:
            X = estimator[:-1].transform(X)
        one_pass, question = test._result.had_curve, test._as_fitted._question
        effects = _around_interval(test, 201 if one_pass else 41) if effects is None else effects
        again = clone(test._as_fitted).set_params(random_state=test._seed)
        more = {} if received is None else {"received": received}
        data = again._check_data(again._input(X), Y, A, design, sample_weight=sample_weight, **more)
        if one_pass:
            p_values = list(map(again._run_with_curve(data).estimate.curve, effects))
        else:
            again._without_interval()
            p_values = [again.set_params(null_effect=effect)._run(data).average_p_value for effect in effects]
        return cls(np.asarray(effects), np.array(p_values), question.alpha, test.confint_, question.relative).plot(ax)

    def _draw(self, ax: "Axes") -> None:
        from matplotlib.ticker import PercentFormatter

        ax.plot(self.effects, self.p_values, color=BLUE)
        if self.alpha is not None:
            ax.axhline(self.alpha, color=GREY, linestyle="--", linewidth=1, label=f"Level {self.alpha:.3g}")
            if self.confint is not None:
                low, high = self.confint
                words = estimate_in_words((low + high) / 2, low, high, self.relative)[1]
                label = f"{100 * (1 - self.alpha):g}% interval {words}"
                shown = np.clip(self.confint, min(self.effects), max(self.effects))
                ax.axvspan(*shown, color=BLUE, alpha=0.12, linewidth=0, label=label)
            ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
        if self.relative:
            ax.xaxis.set_major_formatter(PercentFormatter(1))
        name = "lift" if self.relative else "effect"
        ax.set(xlabel=f"Constant {name} under the null", ylabel="p-value", ylim=(0, 1.03))


def _around_interval(test: Any, n_effects: int) -> list[float]:
    reach = [abs(end - test.effect_) for end in test.confint_ or () if np.isfinite(end - test.effect_)]
    if not any(reach):
        raise ValueError("The test has no finite interval from which to choose the range of the plot. Pass `effects`.")
    return list(test.effect_ + 1.7 * max(reach) * np.linspace(-1, 1, n_effects))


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
