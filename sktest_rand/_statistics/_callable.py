"""Test by the user's own statistic, evaluated under each assignment."""

import threading
import warnings
from dataclasses import replace

import numpy as np

from .._engine import Draws, Null
from .._learning import blame
from .._runtime import rounding_noise
from .._typing import Array, Statistic, Table
from ._central_shift import central_shift
from ._comparison import Comparison
from ._imputation import remove_effect
from ._inference import Inference, Question
from ._ties import without_collapsed_interval

_CHUNK = 64  # Small, so that progress shows and Ctrl-C stops soon even if the statistic is slow.
_ESTIMATE_DRAWS = 999
_FILTERS = threading.Lock()  # Warning filters are shared by all threads.


def infer_callable(
    comparison: Comparison,
    statistic: Statistic,
    X: Table | None,
    outcomes: Array,
    question: Question,
    rows: tuple[Array, Array] | None = None,
) -> Inference:
    """Test by the user's statistic. It sees `rows` (outcomes and units), by default those compared."""
    draws, (values, units) = comparison.draws, rows or (outcomes, comparison.contrast.units)
    treated, few = draws.observed[units].astype(np.int64), draws
    if draws.n_draws > _ESTIMATE_DRAWS:
        few = Draws(draws.law, draws.observed, replace(draws.resampling, n_resamples=_ESTIMATE_DRAWS, verbose=False))

    def observed(effect: float) -> float:
        return _evaluate(statistic, X, remove_effect(values, effect, treated), treated.copy())

    def null_at(effect: float, draws: Draws = few) -> Null:
        return _null(statistic, X, remove_effect(values, effect, treated), units, draws, question.alternative)

    def evaluate(effect: float) -> tuple[Null, Array]:
        null = null_at(effect, draws)
        return null, null.values

    effect, estimand = comparison.estimate(outcomes), "the constant shift at which the statistic is central"
    if np.isfinite(effect) and np.ptp(values):
        try:
            with np.errstate(all="ignore"):
                step = comparison.standard_error(outcomes, effect)
                effect = central_shift(observed, null_at, effect, step, float(np.ptp(values)))
        except Exception:  # It may need counts, or positive values. A fault of its own is raised again below.
            estimand = "the difference in means, as shifting the outcomes gives the statistic no estimate"
        if np.isnan(effect):
            reason = (
                "`statistic` ignores a shift of the treated outcomes, as a difference in differences does, so there "
                "is no interval and `effect_` is NaN. The p-value holds; `confidence_level=None` asks for it alone."
            )
            estimand = "none: the statistic ignores a shift"
            return Inference(
                *evaluate(question.null_effect), effect=np.nan, confint=None, estimand=estimand, withheld=reason
            )
    inference = comparison.test(outcomes, evaluate, question, effect, own=True)._replace(estimand=estimand)
    return without_collapsed_interval(inference, outcomes, comparison.treated, question)


def _evaluate(statistic: Statistic, X: Table | None, outcomes: Array, assignment: Array) -> float:
    if assignment.min() == assignment.max():
        return _with_empty_arm(statistic, X, outcomes, assignment)
    with blame("statistic", getattr(statistic, "__name__", statistic)):
        value = np.asarray(statistic(X, outcomes.copy(), assignment))
    if value.size != 1 or value.dtype.kind not in "biuf":
        raise ValueError(f"`statistic` must return one number, but returned {value!r}.")
    if np.isnan(value):
        raise ValueError(
            f"`statistic` returned NaN for the assignment that treats rows {np.flatnonzero(assignment)[:10]}. "
            "No assignment can be dropped without biasing the p-value: return a fixed number there."
        )
    return float(value.item())


def _null(statistic: Statistic, X: Table | None, outcomes: Array, units: Array, draws: Draws, alternative: str) -> Null:
    """Return the values of `statistic(X, outcomes, assignment)`, with `units` mapping rows to the law's units."""

    def evaluate(rows: Array) -> Array:
        return np.array([_evaluate(statistic, X, outcomes, row[units].astype(np.int64)) for row in rows])

    values = draws.apply(evaluate, _CHUNK)
    # The statistic is taken to be as precise, relative to its spread, as the outcomes are to theirs.
    finite, spread = values[np.isfinite(values)], np.abs(outcomes - outcomes.mean()).mean()
    relative = min(rounding_noise(outcomes) / spread, 1e-6) if spread else 1e-11
    if not finite.size:
        return draws.null(values, 0.0, alternative)
    middle = np.median(finite)
    tolerance = relative * np.quantile(np.abs(finite - middle), 0.9) + 1e-14 * abs(middle)
    return draws.null(values, float(tolerance), alternative)


def _with_empty_arm(statistic: Statistic, X: Table | None, outcomes: Array, assignment: Array) -> float:
    """A statistic may be undefined when an arm is empty; it then counts as 0."""
    with _FILTERS, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            value = float(statistic(X, outcomes.copy(), assignment))
        except (ArithmeticError, ValueError, IndexError):
            return 0.0
    return 0.0 if np.isnan(value) else value
