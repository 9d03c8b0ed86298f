"""Report an effect that is a ratio: a lift, or the effect of one unit of treatment received."""

from dataclasses import replace

import numpy as np

from .._statistics import ConfidenceInterval, Question, Sides
from ._result import Caution, Result

_FIRM = 3.5  # Standard errors from 0.


def check_direction(sides: Sides, question: Question) -> None:
    """Refuse a one-sided test whose tail a negative denominator would turn round. A refusal rejects nothing."""
    if not question.open_side or sides.dose_gap >= -3 * sides.dose_error:
        return
    if question.relative:
        raise ValueError(
            f"The control mean is negative ({sides.dose_gap:.3g}), so a greater lift is a lower outcome, and a "
            "one-sided test would look the wrong way. Negate `Y`, or use alternative='two-sided'."
        )
    raise ValueError(
        "The treated arm `received` less than the control arm, so a one-sided test would look the wrong way. Swap "
        "`treated` and `control`, or use alternative='two-sided'."
    )


def over_zero(result: Result, sides: Sides, question: Question) -> Result:
    """Set the estimate where its denominator is exactly 0. A lift over a mean of 0 is infinite, unless both are 0."""
    assert result.arms is not None
    if sides.dose_gap != 0:
        return result
    treated_mean = result.arms[1].mean
    effect = np.copysign(np.inf, treated_mean) if question.relative and treated_mean else np.nan
    everything = None if question.alpha is None else ConfidenceInterval(-np.inf, np.inf)
    return replace(result, effect=float(effect), confint=result.confint if np.isinf(effect) else everything)


def explain_ratio(result: Result, sides: Sides, question: Question) -> Result:
    """Keep the interval within the possible effects, and say what the denominator does to the result."""
    assert result.effect is not None
    if question.alpha is not None and result.confint is None and np.isinf(result.effect):
        result = replace(result, confint=ConfidenceInterval(-np.inf, np.inf))
    if result.confint is not None:
        result = replace(result, confint=ConfidenceInterval(*(max(end, question.least) for end in result.confint)))
    # A design that is too small for the level leaves an end infinite however firm the denominator is.
    if (question.unbounded(result.confint) and abs(sides.dose_gap) < _FIRM * sides.dose_error) or sides.dose_gap == 0:
        caution = Caution("denominator", _weak_lift(sides) if question.relative else _weak_instrument(sides))
        return replace(result, cautions=(*result.cautions, caution), explained=True)
    if question.relative and sides.dose_gap < 0:
        message = (
            f"The control mean is negative ({sides.dose_gap:.3g}), so the lift has the opposite sign to the effect: a "
            "positive lift is a lower outcome. Use scale='absolute', or negate `Y`."
        )
        return replace(result, cautions=(*result.cautions, Caution("negative mean", message)))
    return result


def _weak_lift(sides: Sides) -> str:
    return (
        f"The lift is unbounded: it divides by the control mean, {sides.dose_gap + 0.0:.3g}, which is too near 0 for "
        "this experiment to tell it from 0. The p-value holds, but the estimate means little. Report the absolute "
        "effect (scale='absolute')."
    )


def _weak_instrument(sides: Sides) -> str:
    return (
        f"The instrument is weak, so the effect is unbounded: take-up differs between the arms by {sides.dose_gap:.3g}"
        ", which this experiment cannot tell from 0. The p-value holds, but the estimate means little. Report "
        "`intention_to_treat_`."
    )
