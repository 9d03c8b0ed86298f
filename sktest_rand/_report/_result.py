"""What a test found, what it guarantees, and what the user should be told."""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from .._engine import Null
from .._statistics import Arm, ConfidenceInterval, Inference, Question, span
from .._typing import Array

FINITE_SAMPLE = "finite-sample under the design"
AVERAGE = "finite-sample for a constant effect; asymptotic for the average effect"
EVENT_RATE = "finite-sample for no effect; asymptotic for the average effect"
INTERVAL_AVERAGE = "finite-sample for a constant effect; the interval is also asymptotic for the average effect"
CONSTANT_ONLY = "finite-sample, for a constant effect only"


def weakest(guarantees: Iterable[str]) -> str:
    """Return the guarantee that promises least. One that is not listed here is only asymptotic."""
    order = [FINITE_SAMPLE, AVERAGE, EVENT_RATE, INTERVAL_AVERAGE, CONSTANT_ONLY]
    return max(guarantees, key=lambda text: order.index(text) if text in order else len(order))


class Caution(NamedTuple):
    """A warning that `fit` gives. A wrapper gives one for each `kind`, however many of its tests have it."""

    kind: str
    message: str


class Deferred(NamedTuple):
    """A fitted attribute that is computed only when `fit` stores it, and so not in searches and simulations."""

    compute: Callable[[], Any]


@dataclass(frozen=True, kw_only=True)
class Result:
    """Everything that a test found.

    `null` is the statistic under each draw, where one set of draws gives the p-value; a large-sample test may have
    raised `p_value` above its own. Two results with equal `conditioning`, from one data set, design and seed, share
    their draws. `attributes` become fitted attributes, and `details` extra columns of `summary()`.
    """

    hypothesis: str
    p_value: float
    statistic: float
    exact: bool
    effect: float | None = None
    confint: ConfidenceInterval | None = None
    estimand: str = "none: the null has no single effect"
    guarantee: str = FINITE_SAMPLE
    arms: tuple[Arm, Arm] | None = None  # Control, then treated.
    cautions: tuple[Caution, ...] = ()
    floor: float = 0.0  # The smallest p-value that the draws could have given.
    p_value_error: float = 0.0  # Its Monte Carlo standard error.
    null_distribution: Array | None = None
    null: Null | None = None
    conditioning: Hashable = None
    attributes: dict[str, Any] = field(default_factory=dict)
    details: dict[str, Any] = field(default_factory=dict)
    weights: Array | None = None  # Of the draws, where there is no `null` to hold them.
    withheld: str = ""  # Why an interval would mean nothing, whether or not one was asked for.
    explained: bool = False  # Whether the test has already said why its interval is infinite or absent.
    curve: Callable[[float], float] | None = None  # The p-value of any effect, if that needs no more draws.
    had_curve: bool = False  # A finished result drops it, as it holds the draws' sums.

    @property
    def at_floor(self) -> bool:
        return self.p_value < 1 and bool(np.isclose(self.p_value, self.floor, rtol=1e-9, atol=0))

    @property
    def draw_weights(self) -> Array:
        """Weights proportional to the probability of each value in `null_distribution`."""
        assert self.null_distribution is not None
        # An exact law's `null_distribution` holds quantiles, and not its own values.
        if self.null is not None and len(self.null.values) == len(self.null_distribution) + 1:
            return self.null.weights[1:]
        return np.ones(len(self.null_distribution)) if self.weights is None else self.weights[1:]

    @classmethod
    def of(cls, inference: Inference, hypothesis: str, conditioning: Hashable, **extra: Any) -> "Result":
        null, statistics = inference.null, inference.statistics
        found: dict[str, Any] = {
            "p_value": null.p_value,
            "statistic": float(statistics[0]),
            "exact": null.exact,
            "effect": inference.effect,
            "confint": inference.confint,
            "floor": null.floor,
            "p_value_error": null.error,
            "null_distribution": statistics[1:],
            "null": null,
            "withheld": inference.withheld,
            "curve": inference.curve,
        }
        if inference.estimand:
            found["estimand"] = inference.estimand
        return cls(hypothesis=hypothesis, conditioning=conditioning, **extra | found)


def holding_estimate(result: Result, question: Question) -> Result:
    """Drop the curve, and stretch an interval that misses the estimate, as a discrete statistic's can."""
    alpha, effect = question.alpha, result.effect
    result = replace(result, curve=None, had_curve=result.had_curve or result.curve is not None)
    if alpha is None or alpha >= 0.5 or result.confint is None or effect is None or np.isnan(effect):
        return result
    return replace(result, confint=span(result.confint, (effect, effect)))
