"""From a statistic to its p-value and interval, by closed form or by refitting at each candidate effect."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from fractions import Fraction
from typing import NamedTuple, Protocol

import numpy as np

from ..._draws import Null, signs, tail_level
from ..._runtime import Caution
from ..._typing import Array
from ._intervals import ConfidenceInterval, Predictions, search_interval, span
from ._ratio import Ratio

#: How finely a search locates an interval's ends, in standard errors: with a learner, and without.
LEARNER_PRECISION, PRECISION = 1e-3, 1e-9


class Question(NamedTuple):
    """The null effect and the alternative; `alpha` is None when no interval is wanted.

    If `relative`, effects are lifts. None can be below `least`.
    """

    null_effect: float
    alternative: str
    alpha: float | None
    relative: bool = False
    least: float = -np.inf

    def about(self, outcomes: Array) -> "Question":
        """An outcome that keeps one sign cannot lose more than all of itself."""
        one_sign = self.relative and not ((outcomes < 0).any() and (outcomes > 0).any())
        return self._replace(least=min(-1.0, self.null_effect)) if one_sign else self

    @property
    def open_side(self) -> int:
        """The end of the interval that a one-sided test leaves infinite: 1 for the upper, -1 for the lower."""
        return sum(signs(self.alternative))

    def unbounded(self, confint: ConfidenceInterval | None) -> bool:
        """Whether an end that the test should bound is infinite."""
        return confint is not None and any(np.isinf(end) and np.sign(end) != self.open_side for end in confint)


def confidence_of(alpha: float) -> Fraction:
    """The confidence level that gives `alpha` back exactly. In floating point, 1 - alpha can round to 1."""
    return 1 - Fraction(alpha)


class LargeSampleTest(Protocol):
    """A test of an average effect, with the standard `error` and the `degrees` of freedom behind it."""

    @property
    def error(self) -> float | None: ...

    @property
    def degrees(self) -> float | None: ...

    def p_value(self, effect: float, alternative: str) -> float: ...

    def interval(self, question: Question) -> ConfidenceInterval | None: ...


class Inference(NamedTuple):
    """A finished test. `statistics` are the values in `null` on the scale that users see.

    A statistic that is no mean names its own `estimand`. `withheld` is the reason for giving no interval. Where one
    pass over the draws serves every effect, `curve` gives the p-value of each. `pivots` are the draws of a studentized
    statistic, if possible under the null of the estimate itself.
    """

    null: Null
    statistics: Array
    effect: float | None
    confint: ConfidenceInterval | None
    estimand: str = ""
    withheld: str = ""
    curve: Callable[[float], float] | None = None
    cautions: tuple[Caution, ...] = ()
    pivots: Array | None = None


def infer_linear(ratio: Ratio, recentre: Callable[[float], Ratio], effect: float, question: Question) -> Inference:
    """Finish a test whose statistic is a known function of the effect. `recentre(effect)` rebuilds it there."""
    null, statistics = ratio.null(question.alternative), ratio.statistics
    if question.alpha is None:
        return Inference(null, statistics, effect=effect, confint=None, pivots=ratio.pivots(ratio.origin))
    estimate = effect if np.isfinite(effect) else ratio.origin
    if ratio.cancels(estimate):
        ratio = recentre(estimate)
    confint = ratio.interval(question.alpha, question.alternative, estimate, question.least)
    found = Inference(null, statistics, effect, confint, pivots=ratio.pivots(estimate))
    return found._replace(curve=lambda at: ratio.null(question.alternative, at).p_value)


def infer_by_refitting(
    evaluate: Callable[[float], tuple[Null, Array]],
    effect: float,
    scale: Callable[[], float],
    question: Question,
    precision: float,
    own: bool = False,
    guesses: Iterable[float] = (),
    predictions: Predictions | None = None,
) -> Inference:
    """Finish a test by running `evaluate(effect)`, on the same draws, at each effect that the search tries.

    `scale()` is about one standard error. `own` marks a user's statistic, which need not grow with the effect.
    Where `predictions` find the ends, there is no search.
    """
    null, statistics = evaluate(question.null_effect)
    alpha = question.alpha
    if alpha is None:
        return Inference(null, statistics, effect, None)

    def margin(at: float) -> float:
        with trying_effect(at):
            return evaluate(at)[0].margin(alpha)

    estimate, step = effect if np.isfinite(effect) else question.null_effect, scale() or 1.0
    if predictions is not None:
        noted = predictions._replace(around=lambda at: trying_effect(at)(predictions.around)(at))
        if found := noted.interval(question.null_effect, estimate, step, question.open_side, question.least):
            return Inference(null, statistics, effect=effect, confint=agreeing(found, null.p_value, effect, question))
    known, open_side = {question.null_effect: null.margin(alpha)}, None if own else question.open_side
    confint = search_interval(margin, estimate, step, precision, open_side, known, guesses, question.least)
    return Inference(null, statistics, effect=effect, confint=confint)


@contextmanager
def trying_effect(effect: float) -> Iterator[None]:
    """Tell the user that an error arose in the search for the interval, and not in the test that they asked for."""
    try:
        yield
    except Exception as error:
        error.add_note(
            f"This happened while testing an effect of {effect:g} to compute the confidence interval; "
            "`confidence_level=None` skips it."
        )
        raise


def agreeing(
    confint: ConfidenceInterval | None, p_value: float, estimate: float | None, question: Question
) -> ConfidenceInterval | None:
    """Move an end that is known only roughly, if it is on the wrong side of the null effect, whose p-value is known."""
    at = question.null_effect
    if question.alpha is None or estimate is None:
        return confint
    if p_value > tail_level(question.alpha, "greater"):
        return span(confint, (at, at))
    if confint is None or not confint.low <= at <= confint.high or question.unbounded(confint) or estimate == at:
        return confint
    beside = at + 1e-9 * (estimate - at)
    return confint._replace(low=beside) if estimate > at else confint._replace(high=beside)
