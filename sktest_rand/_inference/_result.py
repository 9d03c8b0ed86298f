"""What a test found, what it guarantees, and what the user should be told."""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field, fields, replace
from enum import Enum
from typing import Any, NamedTuple, Self

import numpy as np

from .._draws import Draws, Look, Null
from .._runtime import Caution
from .._typing import Array
from ._large_sample._influence import Influence
from ._statistics._arm_rows import Arm
from ._statistics._intervals import ConfidenceInterval
from ._statistics._inversion import Inference, LargeSampleTest

_REVEALED = "missing outcomes in the transition period reveal the start periods"


class Guarantee(Enum):
    """What a result promises, from the most to the least, in the words of `summary()`."""

    FINITE_SAMPLE = "finite-sample under the design"
    AVERAGE = "finite-sample for a constant effect; asymptotic for the average effect"
    EVENT_RATE = "finite-sample for no effect; asymptotic for the average effect"
    INTERVAL_AVERAGE = "finite-sample for a constant effect; the interval is also asymptotic for the average effect"
    CONSTANT_ONLY = "finite-sample, for a constant effect only"
    QUANTILES = "finite-sample for a constant effect; asymptotic for the difference in quantiles"
    SESSIONS = "asymptotic in the number of sessions; finite-sample if the effect is constant"
    OWN_ESTIMAND = "finite-sample for no effect; asymptotic for the estimand"
    NO_EFFECT_ONLY = "finite-sample for no effect only"
    SHARP_NULL_ONLY = "finite-sample, only for the sharp null of no effect"
    LIMITING = "asymptotic: the randomization distribution is approximated by its large-sample limit"
    RANDOM_WEIGHTS = "asymptotic: the weights depend on the assignment"
    TRANSITION = f"asymptotic only, for the average effect: {_REVEALED}"
    TRANSITION_CONSTANT = f"asymptotic only, for a constant effect: {_REVEALED}"


def weakest(guarantees: Iterable[Guarantee]) -> Guarantee:
    return max(guarantees, key=list(Guarantee).index)


class Deferred(NamedTuple):
    """A fitted attribute that is computed only when `fit` stores it, and so not in searches and simulations."""

    compute: Callable[[], Any]


class Significance(NamedTuple):
    """A p-value, and the statistic and the draws behind it.

    `null` is the statistic under each draw, where one set of draws gives the p-value. Two tests with equal
    `conditioning`, from one data set, design and seed, share their draws. It is None if the draws are a test's own.
    """

    p_value: float
    statistic: float
    exact: bool
    floor: float = 0.0  # The smallest p-value that the draws could have given.
    error: float = 0.0  # Its Monte Carlo standard error.
    null_distribution: Array | None = None
    weights: Array | None = None  # Of the observed assignment and of those values, unless they are equally likely.
    null: Null | None = None
    conditioning: Hashable = None
    pivots: Array | None = None  # As in `Inference`.
    influence: Influence | None = None  # At a look of a sequential test, that of the large-sample test's estimate.

    @property
    def at_floor(self) -> bool:
        return self.p_value < 1 and bool(np.isclose(self.p_value, self.floor, rtol=1e-9, atol=0))

    @property
    def draw_weights(self) -> Array:
        """Weights proportional to the probability of each value in `null_distribution`."""
        assert self.null_distribution is not None
        return np.ones(len(self.null_distribution)) if self.weights is None else self.weights[1:]


class Estimate(NamedTuple):
    """An effect, its interval, and what they are about."""

    effect: float | None = None
    confint: ConfidenceInterval | None = None
    estimand: str = "none: the null hypothesis does not concern a single effect"
    arms: tuple[Arm, Arm] | None = None  # Control, then treated.
    is_rate: bool = False  # Whether the outcome counts events out of trials, so that its means are proportions.
    limits: tuple[float, float] = (-np.inf, np.inf)  # The effects that are possible.
    withheld: str = ""  # Why an interval would mean nothing, whether or not one was asked for.
    explained: bool = False  # Whether the test has already said why its interval is infinite or absent.
    curve: Callable[[float], float] | None = None  # The p-value of any effect, if that needs no more draws.
    variance_reduction: float | None = None  # By the covariates, if the test has found it on the way.


@dataclass(frozen=True, kw_only=True)
class Statement:
    """What a test says at either stage. `attributes` become fitted attributes, and `details` join `summary()`."""

    hypothesis: str
    significance: Significance
    estimate: Estimate = field(default_factory=Estimate)
    guarantee: Guarantee = Guarantee.FINITE_SAMPLE
    cautions: tuple[Caution, ...] = ()
    attributes: dict[str, Any] = field(default_factory=dict)
    details: dict[str, Any] = field(default_factory=dict)

    @property
    def p_value(self) -> float:
        return self.significance.p_value

    @property
    def effect(self) -> float | None:
        return self.estimate.effect

    @property
    def confint(self) -> ConfidenceInterval | None:
        return self.estimate.confint

    def with_significance(self, **changes: Any) -> Self:
        return replace(self, significance=self.significance._replace(**changes))

    def with_estimate(self, **changes: Any) -> Self:
        return replace(self, estimate=self.estimate._replace(**changes))

    def with_cautions(self, *cautions: Caution) -> Self:
        return replace(self, cautions=self.cautions + cautions)

    def with_other_effect(self, name: str, value: float, confint: ConfidenceInterval | None) -> Self:
        """Add another effect, or the same on another scale, as fitted attributes and as columns of the summary."""
        low, high = confint or (np.nan, np.nan)
        return replace(
            self,
            attributes=self.attributes | {f"{name}_": value, f"{name}_confint_": confint},
            details=self.details | {name: value, f"{name}_low": low, f"{name}_high": high},
        )

    def as_result(self, average_p_value: float, **more: Any) -> "Result":
        own = {one.name: getattr(self, one.name) for one in fields(Statement)}
        return Result(average_p_value=average_p_value, **own | more)


@dataclass(frozen=True, kw_only=True)
class Finding(Statement):
    """What a randomization test found, and any `large_sample` test that `apply_rule` is to join to it."""

    large_sample: LargeSampleTest | None = None
    approximate: bool = False  # Whether the randomization test holds only in large samples, even for no effect.
    only_at_zero: bool = False  # Whether it can test no other effect, so that those are left to the large-sample test.

    def with_influence(self, influence: Influence | None, draws: Draws) -> Self:
        """Keep the influence values if a sequential test will need them. They take as much memory as the rows."""
        wanted = self.large_sample is not None and isinstance(draws.resampling, Look)
        return self.with_significance(influence=influence) if wanted else self

    @classmethod
    def of(
        cls,
        inference: Inference,
        hypothesis: str,
        conditioning: Hashable,
        estimand: str = Estimate().estimand,
        arms: tuple[Arm, Arm] | None = None,
        cautions: tuple[Caution, ...] = (),
        **more: Any,
    ) -> "Finding":
        null, statistics = inference.null, inference.statistics
        # An exact law is shown by its quantiles, and has no draws to share.
        weights, conditioning = (None, None) if null.tabulated else (null.weights, conditioning)
        numbers = null.p_value, float(statistics[0]), null.exact, null.floor, null.error
        estimate = Estimate(inference.effect, inference.confint, inference.estimand or estimand, arms)
        return cls(
            hypothesis=hypothesis,
            significance=Significance(*numbers, statistics[1:], weights, null, conditioning, inference.pivots),
            estimate=estimate._replace(withheld=inference.withheld, curve=inference.curve),
            cautions=(*inference.cautions, *cautions),
            **more,
        )


class Uncertainty(NamedTuple):
    """What the two tests that the rule joined say of an estimate. The large-sample `test` may hold rows."""

    randomization_confint: ConfidenceInterval | None = None
    standard_error: float | None = None
    degrees_of_freedom: float | None = None
    test: LargeSampleTest | None = None


@dataclass(frozen=True, kw_only=True)
class Result(Statement):
    """What a test reports, once the rule has been applied to its own finding or to those that it is made of."""

    average_p_value: float
    uncertainty: Uncertainty = field(default_factory=Uncertainty)
    from_large_sample: bool = False  # Whether `p_value` is the large-sample test's.
    had_curve: bool = False  # Only a plot keeps the curve, as it holds the draws' sums.
    proviso: str = ""  # What follows the words of the guarantee.
    model_details: dict[str, Any] = field(default_factory=dict)  # The last columns of `summary()`.

    @property
    def variance_reduction(self) -> float | None:
        return None if self.uncertainty.standard_error is None else self.estimate.variance_reduction

    @classmethod
    def blank(cls, reason: str = "") -> "Result":
        """For a part of an experiment in which nothing can be compared."""
        caution = Caution("no comparison", f"There is no estimate, and the p-value is 1. {reason}")
        nothing = Significance(1.0, np.nan, exact=True, floor=1.0)
        return cls(hypothesis="", significance=nothing, average_p_value=1.0, cautions=(caution,) * bool(reason))
