"""Test by the user's own statistic, evaluated under each assignment."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial, update_wrapper

import numpy as np

from ..._draws import ABSOLUTE, Draws, Null
from ..._runtime import quietly, rounding_noise
from ..._scores import blame
from ..._typing import Array, Statistic, Table
from .._statistics._imputation import remove_effect
from .._statistics._inversion import Inference, Question
from .._statistics._ranks import without_collapsed_interval
from ._callable_checks import NO_DIRECTION, central_shift, check_centred, check_scale, lacks_direction
from ._linear_score import LinearScore
from ._randomization import infer_by_search

_CHUNK = 64  # Small, so that progress shows and Ctrl-C stops soon even if the statistic is slow.
_ESTIMATE_DRAWS, _DIRECTION_DRAWS = 999, 99
_IGNORES_SHIFTS = (
    "`statistic` ignores a shift of the treated outcomes, as a difference in differences does, so there is no interval "
    "and `effect_` is NaN. The p-value is still valid. Pass `confidence_level=None` to compute only the p-value."
)


def with_weights(statistic: Statistic, weights: Array | None) -> Statistic:
    """Bind the weights to a user's statistic, which would otherwise ignore them in silence."""
    if weights is None:
        return statistic
    parameters = inspect.signature(statistic).parameters
    if "sample_weight" not in parameters and all(p.kind is not p.VAR_KEYWORD for p in parameters.values()):
        raise ValueError(
            "With `sample_weight`, a callable `statistic` must take them as a fourth argument: f(X, Y, A, "
            "sample_weight)."
        )
    return update_wrapper(partial(statistic, sample_weight=weights.copy()), statistic, ("__name__",), ())  # type: ignore[call-arg]


@dataclass(frozen=True)
class OwnStatistic:
    """A user's `statistic(X, Y, A)` under every draw.

    `outcomes(effect)` has that effect removed, and `arguments(outcomes, arms)` gives `Y` and `A` for one draw.
    """

    statistic: Statistic
    X: Table | None
    outcomes: Callable[[float], Array]
    arguments: Callable[[Array, Array], tuple[Array, Array]]
    draws: Draws

    def under(self, effect: float, alternative: str, draws: Draws) -> tuple[Null, Array]:
        outcomes, statistic, X, arguments = self.outcomes(effect), self.statistic, self.X, self.arguments

        def evaluate(rows: Array) -> Array:
            return np.array([_evaluate(statistic, X, *arguments(outcomes, row)) for row in rows])

        values = draws.apply(evaluate, _CHUNK)
        return draws.null(values, _tolerance(values, outcomes[~np.isnan(outcomes)]), alternative), values

    def evaluator(self, question: Question) -> Callable[[float], tuple[Null, Array]]:
        return lambda effect: self.under(effect, question.alternative, self.draws)

    def infer(
        self, question: Question, effect: float, step: Callable[[], float], search: Callable[[float], Inference]
    ) -> Inference:
        """Estimate, starting from a difference in means `effect`, and then `search` for the interval around that."""
        lacks_sign = not question.open_side and self._lacks_direction(question.null_effect)
        if lacks_sign and question.alternative != ABSOLUTE:
            raise ValueError(NO_DIRECTION)
        inference = self._estimate_and_test(question, effect, step, search)
        values, weights, cautions = inference.statistics, inference.null.weights, inference.cautions
        is_a_distance = lacks_sign and values.min() >= 0
        if question.alternative == ABSOLUTE and not is_a_distance:
            cautions += check_centred(values, weights)
        if inference.effect is not None:
            cautions += check_scale(values, weights, inference.effect - question.null_effect, step())
        return inference._replace(cautions=cautions)

    def _lacks_direction(self, effect: float) -> bool:
        def swapped(outcomes: Array, arms: Array) -> tuple[Array, Array]:
            outcomes, treated = self.arguments(outcomes, arms)
            return outcomes, 1 - treated

        few, reach = self._at_most(_DIRECTION_DRAWS), _range(self.outcomes(effect))
        return lacks_direction(
            self.under(effect, "greater", few)[1],
            _where_defined(lambda: replace(self, arguments=swapped).under(effect, "greater", few)[1]),
            _where_defined(lambda: np.array([self._observed(effect + reach), self._observed(effect - reach)])),
        )

    def _observed(self, effect: float) -> float:
        return _evaluate(self.statistic, self.X, *self.arguments(self.outcomes(effect), self.draws.observed))

    def _at_most(self, n_draws: int) -> Draws:
        draws = self.draws
        if draws.n_draws <= n_draws:
            return draws
        return Draws(draws.law, draws.observed, replace(draws.resampling, n_resamples=n_draws, verbose=False))

    def _estimate_and_test(
        self, question: Question, effect: float, step: Callable[[], float], search: Callable[[float], Inference]
    ) -> Inference:
        estimand = "the constant shift at which the statistic is at the centre of its null distribution"
        reach = _range(self.outcomes(0.0))
        if np.isfinite(effect) and reach:
            try:
                with np.errstate(all="ignore"):
                    effect = self._central_shift(effect, step(), reach)
            except Exception:  # It may need counts, or positive values. A fault of its own is raised again below.
                estimand = "the difference in means, because inverting the statistic gives no estimate"
            if np.isnan(effect):
                null, values = self.evaluator(question)(question.null_effect)
                return Inference(null, values, np.nan, None, "none: the statistic ignores a shift", _IGNORES_SHIFTS)
        return search(effect)._replace(estimand=estimand)

    def _central_shift(self, start: float, step: float, reach: float) -> float:
        few = self._at_most(_ESTIMATE_DRAWS)
        return central_shift(self._observed, lambda effect: self.under(effect, "two-sided", few)[0], start, step, reach)


def infer_callable(
    estimand: LinearScore,
    statistic: Statistic,
    X: Table | None,
    question: Question,
    rows: tuple[Array, Array] | None = None,
) -> Inference:
    """Test two arms by the user's statistic. It sees `rows` (outcomes and units), by default those compared."""
    comparison, outcomes = estimand.comparison, estimand.outcomes
    draws, (values, units) = comparison.draws, rows or (outcomes, comparison.units)
    treated, start = draws.observed[units].astype(np.int64), estimand.estimate
    own = OwnStatistic(
        statistic,
        X,
        lambda effect: remove_effect(values, effect, treated),
        lambda shifted, arms: (shifted, arms[units].astype(np.int64)),
        draws,
    )
    inference = own.infer(
        question,
        start,
        lambda: estimand.step(start),
        lambda effect: infer_by_search(estimand, own.evaluator(question), question, effect, own=True),
    )
    return (
        inference
        if inference.withheld
        else without_collapsed_interval(inference, outcomes, comparison.treated, question)
    )


def _where_defined(values: Callable[[], Array]) -> Array:
    """The statistic need not exist for data that the experiment could not have produced. It is then NaN."""
    try:
        with quietly():
            return values()
    except Exception:
        return np.array([np.nan])


def _range(values: Array) -> float:
    return float(np.nanmax(values) - np.nanmin(values))


def _evaluate(statistic: Statistic, X: Table | None, outcomes: Array, assignment: Array) -> float:
    if assignment.min() == assignment.max():
        return _with_empty_arm(statistic, X, outcomes, assignment)
    with blame("statistic", getattr(statistic, "__name__", statistic)):
        value = np.asarray(statistic(X, outcomes.copy(), assignment))
    if value.size != 1 or value.dtype.kind not in "biuf":
        raise ValueError(f"`statistic` must return one number, but returned {value!r}.")
    if np.isnan(value):
        rows = np.unique(np.nonzero(assignment)[0])
        raise ValueError(
            f"`statistic` returned NaN for the assignment that treats rows {rows[:10]}. Dropping such assignments "
            "would bias the p-value, so make the statistic return a fixed number, such as 0, where it is undefined."
        )
    return float(value.item())


def _tolerance(values: Array, outcomes: Array) -> float:
    """The statistic is taken to be as precise, relative to its spread, as the outcomes are to theirs."""
    finite, spread = values[np.isfinite(values)], np.abs(outcomes - outcomes.mean()).mean()
    relative = min(rounding_noise(outcomes) / spread, 1e-6) if spread else 1e-11
    if not finite.size:
        return 0.0
    middle = np.median(finite)
    return float(relative * np.quantile(np.abs(finite - middle), 0.9) + 1e-14 * abs(middle))


def _with_empty_arm(statistic: Statistic, X: Table | None, outcomes: Array, assignment: Array) -> float:
    """A statistic may be undefined when an arm is empty; it then counts as 0."""
    with quietly():
        try:
            value = float(statistic(X, outcomes.copy(), assignment))
        except (ArithmeticError, ValueError, IndexError):
            return 0.0
    return 0.0 if np.isnan(value) else value
