"""Run one test at each look in turn, and judge it by the boundary."""

import copy
import numbers
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._base import BaseTest
from .._condition import Data
from .._inputs import show, show_all
from .._report import Result
from .._runtime import Caution, gathering
from .._statistics import ConfidenceInterval
from .._typing import Label
from ..exceptions import NoComparisonError, PowerWarning
from ._boundary import Boundary, Critical
from ._spending import Allowance

_ROUNDING = 1e-15  # More than is lost in going from a threshold to a confidence level and back.


class Verdict(NamedTuple):
    """What one look found. The `result` has no interval yet, and its p-value rejects if it is at most `threshold`.

    `adjusted` is the least overall level at which it does, and `adjusted_average` the same for the average effect.
    `on_the_way` holds the cautions about the data.
    """

    label: Label
    result: Result
    threshold: float
    adjusted: float
    adjusted_average: float
    on_the_way: tuple[Caution, ...]

    @property
    def rejected(self) -> bool:
        return self.result.p_value <= self.threshold * (1 + 1e-12)

    @property
    def confidence_level(self) -> float | None:
        """That of the repeated interval, or None if the look can reject nothing."""
        return 1 - self.threshold - _ROUNDING if self.threshold else None


class Monitor:
    """The `verdicts` of the looks within the plan, at the overall level `alpha`."""

    def __init__(self, alpha: float) -> None:
        self.alpha, self._boundary = alpha, Boundary()
        self.verdicts: list[Verdict] = []

    def look(self, label: Label, test: BaseTest, data: Data, allowance: Allowance | None) -> Verdict:
        """Take the next look. One that is past the plan has no `allowance`."""
        test = changed(test, confidence_level=None)
        with gathering() as on_the_way:
            result, critical = _run_or_blank(test, data), Critical.never()
            if allowance is not None and result.hypothesis:
                # A lift in a binary outcome has a randomization test only at 0, which then sets the threshold.
                null = result.null or changed(test, null_effect=0.0)._run(data).null
                assert data.look is not None and null is not None
                if (stage := data.look.stages.latest) is not None:
                    critical = self._boundary.advance(stage, null, allowance)
        verdict = Verdict(
            label,
            replace(result, null=None),
            critical.threshold(self.alpha),
            critical.adjusted(result.p_value),
            critical.adjusted(result.average_p_value or result.p_value),
            tuple(on_the_way),
        )
        if allowance is not None:
            self.verdicts.append(verdict)
        return verdict

    def skip(self, label: Label, reason: str) -> None:
        """Take a look that has no data."""
        self.verdicts.append(Verdict(label, _blank(reason), 0.0, 1.0, 1.0, ()))

    @property
    def stopped_at(self) -> Label:
        return next((verdict.label for verdict in self.verdicts if verdict.rejected), None)

    def conclude(self, latest: Result, complete: bool, latest_only: bool = False) -> Result:
        """Put the p-value of all looks beside the `latest` estimate. The plan is `complete` if that look ends it.

        With `latest_only`, the earlier looks' intervals are not shown, and so need no explanation.
        """
        deciding = min(self.verdicts, key=lambda verdict: verdict.adjusted)
        p_value, own = deciding.adjusted, deciding.result
        return replace(
            latest,
            p_value=p_value,
            average_p_value=min(verdict.adjusted_average for verdict in self.verdicts),
            exact=all(verdict.result.exact for verdict in self.verdicts),
            floor=p_value if own.at_floor else 0.0,
            p_value_error=own.p_value_error * p_value / own.p_value * (p_value < 1),
            from_large_sample=own.from_large_sample,
            null=None,
            null_distribution=None,
            cautions=(
                *latest.cautions,
                *self._cautions(complete, self.verdicts[-1:] if latest_only else self.verdicts),
            ),
        )

    def _cautions(self, complete: bool, shown: list[Verdict]) -> Iterator[Caution]:
        if unable := [verdict for verdict in shown if not verdict.threshold and verdict.result.hypothesis]:
            sampled = any(not verdict.result.exact for verdict in unable)
            message = (
                f"The test cannot reject at {name_looks(unable)}, and any interval there is infinite: the "
                f"{'draws' if sampled else 'possible assignments'} are too few, or too many of them are tied, to give "
                "a p-value as small as the level that may be spent by then. The test is still valid, and later looks "
                "use what is not spent."
                + " A larger `n_resamples`, chosen before the first look, gives smaller p-values."
                * sampled
            )
            yield Caution("too few draws", message, PowerWarning)
        early = self.verdicts[:-1] if complete else self.verdicts
        if any(verdict.rejected and verdict.result.effect is not None for verdict in early):
            message = (
                f"The test rejected at look {show(self.stopped_at)}, before the end of its plan. Experiments tend to "
                "stop early when chance has exaggerated the effect, so the estimate at that look is likely to be too "
                "large. The p-value and the intervals allow for that."
            )
            yield Caution("early stop", message)


def changed(test: BaseTest, **parameters: Any) -> BaseTest:
    spare = copy.copy(test)
    for name, value in parameters.items():
        setattr(spare, name, value)
    return spare


def unbounded(result: Result) -> Result:
    """Give a result the interval of a look that can reject nothing."""
    everything = None if result.effect is None else ConfidenceInterval(-np.inf, np.inf)
    return replace(result, confint=everything, randomization_confint=everything, explained=True)


def name_looks(verdicts: list[Verdict]) -> str:
    return f"look{'s' * (len(verdicts) > 1)} {show_all(verdict.label for verdict in verdicts)}"


def _run_or_blank(test: BaseTest, data: Data) -> Result:
    try:
        return test._run(data)
    except NoComparisonError as error:
        return _blank(str(error))


def _blank(reason: str) -> Result:
    caution = Caution("no comparison", f"There is no estimate, and the p-value is 1. {reason}")
    return Result(
        hypothesis="",
        p_value=1.0,
        statistic=np.nan,
        exact=True,
        effect=np.nan,
        average_p_value=1.0,
        cautions=(caution,),
    )


def check_fixed_seed(seed: object) -> None:
    if not isinstance(seed, numbers.Integral):
        raise ValueError(
            f"A sequential test needs a fixed integer `random_state`, but got {seed!r}. Each analysis repeats the "
            "earlier looks, and they must come out as they did before, so use the same one at every look."
        )
