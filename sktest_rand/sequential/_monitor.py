"""Run one test at each look in turn, and judge it by the boundary."""

import numbers
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._base import BaseTest, Data
from .._data import show, show_all
from .._draws import Look, Null, Stage
from .._inference import ConfidenceInterval, Result, Significance, span
from .._runtime import Caution, gathering
from .._typing import Label
from ..exceptions import NoComparisonError, PowerWarning
from ._boundary import Boundary, Critical
from ._spending import Allowance

_ROUNDING = 1e-15  # More than is lost in going from a level to a confidence level and back.


class Verdict(NamedTuple):
    """What one look found. The `result` has no interval yet, and its p-value rejects if it is at most `threshold`."""

    label: Label
    result: Result
    threshold: float = 0.0
    critical: Critical = Critical.never()
    confidence_level: float | None = None  # That of its repeated interval, if it can have a finite one.
    on_the_way: tuple[Caution, ...] = ()  # The cautions about the data.

    @property
    def rejected(self) -> bool:
        return self.result.p_value <= self.threshold * (1 + 1e-12)

    @property
    def adjusted(self) -> float:
        """The least overall level at which the look rejects."""
        return self.critical.adjusted(self.result.p_value)

    def repeated(self, result: Result, null_effect: float = 0.0) -> Result:
        """Finish a result at this look's `confidence_level`. Its interval holds any null that the look keeps."""
        if result.effect is None:
            return result
        if self.confidence_level is None:
            everything = ConfidenceInterval(-np.inf, np.inf)
            result = result.with_estimate(confint=everything, explained=True)
            return replace(result, uncertainty=result.uncertainty._replace(randomization_confint=everything))
        if result.confint is None or self.rejected:
            return result
        return result.with_estimate(confint=span(result.confint, (null_effect, null_effect)))


class Monitor:
    """The `verdicts` of the looks within the plan, at the overall level `alpha`."""

    def __init__(self, alpha: float) -> None:
        self.alpha, self._of_test, self._of_intervals, self._spent = alpha, Boundary(), Boundary(), 0.0
        self.verdicts: list[Verdict] = []

    def look(self, label: Label, test: BaseTest, data: Data, look: Look, allowance: Allowance | None) -> Verdict:
        """Take the next look. One that is past the plan has no `allowance`."""
        wants_interval, test = test._question.alpha is not None, test._changed(confidence_level=None)
        with gathering() as on_the_way:
            result = _run_or_blank(test, data, look)
        verdict = Verdict(label, result.with_significance(null=None), on_the_way=tuple(on_the_way))
        if allowance is None:
            return verdict
        if result.hypothesis and (stage := look.stages.latest) is not None:
            # A lift in a binary outcome has a randomization test only at 0, which then sets the threshold.
            null = result.significance.null or _null_at(0.0, test, data, look)
            if null is None:
                raise ValueError(
                    "A sequential boundary needs one set of draws, which the candidates of this search do not share. "
                    "Do not vary `n_resamples`, the seed, the arms or the sections between them."
                )
            critical = self._of_test.advance(stage, null, allowance)
            verdict = verdict._replace(threshold=critical.threshold(self.alpha), critical=critical)
            if wants_interval and allowance.spent(np.array(self.alpha)) >= null.floor:
                level = self._interval_level(stage, _null_at(result.effect, test, data, look) or null, allowance)
                verdict = verdict._replace(confidence_level=1 - level - _ROUNDING if level >= null.floor else None)
        self.verdicts.append(verdict)
        return verdict

    def _interval_level(self, stage: Stage, null: Null, allowance: Allowance) -> float:
        """Return the threshold of a second boundary, whose `null` is that of each look's own estimate.

        The test's thresholds would not do. Its outcomes still hold any effect, which makes the looks seem more alike
        than their errors are. What the look adds to the level is safe whatever the correlation, and serves with ties.
        """
        before, self._spent = self._spent, float(allowance.spent(np.array(self.alpha)))
        return max(self._of_intervals.advance(stage, null, allowance).threshold(self.alpha), self._spent - before)

    def skip(self, label: Label, reason: str) -> None:
        """Take a look that has no data."""
        self.verdicts.append(Verdict(label, _blank(reason)))

    @property
    def stopped_at(self) -> Label:
        return next((verdict.label for verdict in self.verdicts if verdict.rejected), None)

    def conclude(self, latest: Result, complete: bool, latest_only: bool = False) -> Result:
        """Put the p-value of all looks beside the `latest` estimate. The plan is `complete` if that look ends it.

        With `latest_only`, the earlier looks' intervals are not shown, and so need no explanation.
        """
        deciding = min(self.verdicts, key=lambda verdict: verdict.adjusted)
        p_value, own = deciding.adjusted, deciding.result.significance
        lower, higher = (deciding.critical.adjusted(own.p_value + side * own.error) for side in (-1, 1))
        averages = (one.critical.adjusted(one.result.average_p_value) for one in self.verdicts)
        exact, error = all(verdict.result.significance.exact for verdict in self.verdicts), (higher - lower) / 2
        return replace(
            latest,
            significance=Significance(p_value, latest.significance.statistic, exact, p_value * own.at_floor, error),
            average_p_value=min(averages),
            from_large_sample=deciding.result.from_large_sample,
            cautions=(
                *latest.cautions,
                *self._cautions(complete, self.verdicts[-1:] if latest_only else self.verdicts),
            ),
        )

    def _cautions(self, complete: bool, shown: list[Verdict]) -> Iterator[Caution]:
        if unable := [verdict for verdict in shown if not verdict.threshold and verdict.result.hypothesis]:
            draws = "possible assignments" if unable[-1].result.significance.exact else "draws (`n_resamples`)"
            message = (
                f"The test cannot reject at look{'s' * (len(unable) > 1)} {show_all(one.label for one in unable)}, "
                f"and an interval there may be infinite. The {draws} are too few, or the outcomes have too few events "
                "or distinct values, to give a p-value as small as the significance level (alpha) available at that "
                "look. The test is still valid, and later looks can use the unspent alpha."
            )
            yield Caution("too few draws", message, PowerWarning)
        early = self.verdicts[:-1] if complete else self.verdicts
        if any(verdict.rejected and verdict.result.effect is not None for verdict in early):
            message = (
                f"The test rejected at look {show(self.stopped_at)}, before the end of its plan. Experiments tend to "
                "stop early when chance has exaggerated the effect, so the estimate at that look is likely to be too "
                "large. The p-value and the intervals are adjusted for early stopping, but the estimate is not."
            )
            yield Caution("early stop", message)


def check_fixed_seed(seed: object) -> None:
    if not isinstance(seed, numbers.Integral):
        raise ValueError(
            f"A sequential test needs a fixed integer `random_state`, but got {seed!r}. Each analysis repeats the "
            "earlier looks, and they must come out as they did before, so use the same seed at every look."
        )


def _null_at(effect: float | None, test: BaseTest, data: Data, look: Look) -> Null | None:
    """Return the statistic under each draw for the null of an `effect`, or None if the test has no such null."""
    with gathering(), suppress(ValueError):
        return test._changed(null_effect=effect)._run(data, look).significance.null
    return None


def _run_or_blank(test: BaseTest, data: Data, look: Look) -> Result:
    try:
        return test._run(data, look)
    except NoComparisonError as error:
        return _blank(str(error))


def _blank(reason: str) -> Result:
    return Result.blank(reason).with_estimate(effect=np.nan)
