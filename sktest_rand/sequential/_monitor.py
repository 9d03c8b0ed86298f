"""Run one test at each look in turn, and judge it by the boundary."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from .._base import BaseTest, Data
from .._data import show, show_all
from .._draws import Look, Null, Stage, signs
from .._inference import ConfidenceInterval, Influence, Question, Result, Significance, confidence_of, span
from .._runtime import Caution, child_seed, gathering
from .._typing import Label
from ..exceptions import NoComparisonError, PowerWarning
from ._boundary import Boundary, Critical
from ._spending import Allowance

_TOO_EARLY = Caution(
    "early look",
    "The interval is infinite, because this look has too few units or events for its small share of the significance "
    "level (alpha). The test is still valid, and later looks have larger shares.",
    PowerWarning,
)


class Verdict(NamedTuple):
    """What one look found. Its p-value rejects if it is at most `threshold`.

    `adjusted` is the least overall level at which it does, and `average` the same for the test of the average effect.
    """

    label: Label
    result: Result
    threshold: float = 0.0
    adjusted: float = 1.0
    average: float = 1.0
    error: float = 0.0  # The Monte Carlo error of `adjusted`.
    alpha: float | None = None  # What its repeated interval may miss by, if it can have a finite one.
    by_bound: bool = False  # Whether that is less than the draws can resolve.
    z: float = np.nan  # The large-sample test's normal score, or else that of the p-value.
    conditional_power: float = np.nan
    on_the_way: tuple[Caution, ...] = ()  # The cautions about the data.

    @property
    def rejected(self) -> bool:
        return self.result.p_value <= self.threshold * (1 + 1e-12)

    def at_own_level(self, test: BaseTest) -> BaseTest:
        """Return the test that gives this look's interval."""
        return test._changed(confidence_level=self.alpha and confidence_of(self.alpha))

    def repeated(self, result: Result, question: Question) -> Result:
        """Finish a result of that test. Its interval holds any null that the look keeps."""
        if (result := _without_rows(result)).effect is None:
            return result
        if self.alpha is None:
            everything = ConfidenceInterval(-np.inf, np.inf)
            result = result.with_estimate(confint=everything, explained=True)
            return replace(result, uncertainty=result.uncertainty._replace(randomization_confint=everything))
        if self.by_bound and question.unbounded(result.confint) and not result.estimate.explained:
            result = result.with_estimate(explained=True).with_cautions(_TOO_EARLY)
        if result.confint is None or self.rejected:
            return result
        return result.with_estimate(confint=span(result.confint, (question.null_effect, question.null_effect)))


class Monitor:
    """The `verdicts` of the looks within the plan, at the overall level `alpha`.

    The randomization test and the estimate's errors have a boundary each. They are not correlated alike across looks:
    the outcomes hold any effect, and the draws mix arms whose spreads may differ.
    """

    def __init__(self, alpha: float) -> None:
        self.alpha, self._of_test, self._of_errors, self._spent = alpha, Boundary(), Boundary(), 0.0
        self.verdicts: list[Verdict] = []

    def look(self, label: Label, test: BaseTest, data: Data, look: Look, allowance: Allowance | None) -> Verdict:
        """Take the next look. One that is past the plan has no `allowance`."""
        with gathering() as on_the_way:
            result = _run_or_blank(test._changed(confidence_level=None), data, look)
        verdict = Verdict(label, _without_rows(result), on_the_way=tuple(on_the_way))
        if allowance is None:
            return verdict
        if result.hypothesis and (stage := look.stages.latest) is not None:
            verdict = self._judge(verdict._replace(result=result), test, data, look, stage, allowance)
        self.verdicts.append(verdict)
        return verdict

    def _judge(
        self, verdict: Verdict, test: BaseTest, data: Data, look: Look, stage: Stage, allowance: Allowance
    ) -> Verdict:
        result, question, influence = verdict.result, test._question, verdict.result.significance.influence
        # A lift in a binary outcome has a randomization test only at 0, which then sets the threshold.
        if (null := result.significance.null or _null_at(0.0, test, data, look)) is None:
            raise ValueError(
                "A sequential boundary needs one set of draws, which the candidates of this search do not share. "
                "Do not vary `n_resamples`, the seed, the arms or the sections between them."
            )
        has_bound = null.bound is not None
        if has_bound and result.p_value < null.floor:  # The bound is not studentized, so it needs the other test too.
            result = result.with_significance(p_value=min(result.average_p_value, null.floor))
        if influence is not None:
            errors = _redrawn_errors(influence, stage, question.alternative, len(self.verdicts))
        else:
            errors = (question.alpha and _null_at(result.effect, test, data, look)) or null
        of_test = self._of_test.advance(stage, null, allowance, has_bound)
        of_errors = self._of_errors.advance(stage, errors, allowance, has_bound)
        of_average = [of_test] + [of_errors] * (influence is not None)
        deciding = of_average if question.null_effect else [of_test]
        # What the look adds to the level is safe whatever the correlation, and serves where the draws are few.
        before, self._spent = self._spent, float(allowance.spent(np.array(self.alpha)))
        alpha = max(of_errors.threshold(self.alpha), self._spent - before)
        lower, higher = (_adjusted(deciding, result.p_value + side * result.significance.error) for side in (-1, 1))
        return verdict._replace(
            result=_without_rows(result),
            threshold=min(critical.threshold(self.alpha) for critical in deciding),
            adjusted=_adjusted(deciding, result.p_value),
            average=_adjusted(of_average, result.average_p_value),
            error=(higher - lower) / 2 * (result.p_value > null.floor / 2),
            alpha=alpha if question.alpha and alpha and (has_bound or not null.out_of_reach(alpha)) else None,
            by_bound=null.out_of_reach(alpha),
            z=_normal_score(result, question),
        )

    def skip(self, label: Label, reason: str) -> None:
        """Take a look that has no data."""
        self.verdicts.append(Verdict(label, _blank(reason)))

    def forecast(self, test: BaseTest, fraction: float, allowance: Allowance) -> None:
        """Give the latest look its conditional power, for a later look of whose information it has a `fraction`."""
        verdict, sides = self.verdicts[-1], signs(test._question.alternative)
        if self.stop is not None or fraction >= 1:
            power = float(self.stop is not None)
        elif np.isnan(verdict.z) or not fraction:
            power = np.nan
        else:
            power = self._of_test.conditional_power(verdict.z, fraction, allowance, self.alpha, sides)
        self.verdicts[-1] = verdict._replace(conditional_power=power)

    @property
    def stop(self) -> Verdict | None:
        """The first look that rejected."""
        return next((verdict for verdict in self.verdicts if verdict.rejected), None)

    def conclude(self, latest: Result, complete: bool, null_effect: float = 0.0, latest_only: bool = False) -> Result:
        """Put the p-value of all looks beside the `latest` estimate. The plan is `complete` if that look ends it.

        With `latest_only`, the earlier looks' intervals are not shown, and so need no explanation.
        """
        deciding, stop = min(self.verdicts, key=lambda verdict: verdict.adjusted), self.stop
        p_value, at_floor = deciding.adjusted, deciding.result.significance.at_floor
        exact = all(verdict.result.significance.exact for verdict in self.verdicts)
        cautions = (
            *_of_looks_that_cannot_reject(self.verdicts[-1:] if latest_only else self.verdicts),
            *self._of_early_stop(latest, complete, null_effect),
        )
        at_stop = np.nan if stop is None or stop.result.effect is None else stop.result.effect
        return replace(
            latest.with_cautions(*cautions),
            significance=Significance(
                p_value, latest.significance.statistic, exact, p_value * at_floor, deciding.error
            ),
            average_p_value=min(verdict.average for verdict in self.verdicts),
            from_large_sample=deciding.result.from_large_sample,
            details=latest.details | {"stopped_at": stop and stop.label, "effect_at_stop": at_stop},
        )

    def _of_early_stop(self, latest: Result, complete: bool, null_effect: float) -> Iterator[Caution]:
        stop, last = self.stop, self.verdicts[-1]
        if stop is None or (then := stop.result.effect) is None or (complete and stop is last):
            return
        message = (
            f"The test rejected at look {show(stop.label)}, before the end of its plan. Experiments tend to "
            "stop early when chance has exaggerated the effect, so the estimate at that look is likely to be too "
            "large. The p-value and the intervals are adjusted for early stopping, but the estimate is not."
        )
        yield Caution("early stop", message)
        if (now := latest.effect) is None or stop is last:
            return
        faded = (
            not last.rejected and latest.confint is not None and not latest.confint.low <= then <= latest.confint.high
        )
        if faded or (then - null_effect) * (now - null_effect) < 0:
            message = (
                f"Later data disagree with look {show(stop.label)}, at which the test rejected. The effect was "
                f"{then:+.3g} then, and is {now:+.3g} at look {show(last.label)}, which is the one reported. The "
                "rejection is no evidence for the latest estimate. The effect may change over time."
            )
            yield Caution("later data disagree", message)


def _of_looks_that_cannot_reject(verdicts: list[Verdict]) -> Iterator[Caution]:
    if unable := [verdict for verdict in verdicts if not verdict.threshold and verdict.result.hypothesis]:
        draws = "possible assignments" if unable[-1].result.significance.exact else "draws (`n_resamples`)"
        message = (
            f"The test cannot reject at look{'s' * (len(unable) > 1)} {show_all(one.label for one in unable)}, "
            f"and an interval there may be infinite. The {draws} are too few, or the outcomes have too few events "
            "or distinct values, to give a p-value as small as the significance level (alpha) available at that "
            "look. The test is still valid, and later looks can use the unspent alpha."
        )
        yield Caution("too few draws", message, PowerWarning)


def _normal_score(result: Result, question: Question) -> float:
    """A lift over its standard error would not do, as that error grows with the lift."""
    if (test := result.uncertainty.test) is not None:
        return float(-ndtri(np.clip(test.p_value(question.null_effect, "greater"), 1e-15, 1 - 1e-15)))
    sides = signs(question.alternative)
    return float(-sides[0] * ndtri(min(result.p_value / len(sides), 1 - 1e-9)))


def _adjusted(boundaries: list[Critical], p_value: float) -> float:
    return max(critical.adjusted(p_value) for critical in boundaries)


def _redrawn_errors(influence: Influence, stage: Stage, alternative: str, look: int) -> Null:
    """Sum the units' influence values over each draw. Across looks, such sums are correlated as the estimate's errors.

    Ties are broken afresh at each look, as the large-sample test has none.
    """
    assert influence.terms is not None
    (terms, weights), draws = influence.terms, stage.draws
    codes, chances, _ = draws.classes
    spreads = np.sqrt(chances.prod(axis=1))
    factors = np.divide([-1, 1], spreads[:, None], out=np.zeros(chances.shape), where=spreads[:, None] > 0)
    (sums,) = draws.treated_sums([terms.values(weights.units) * factors[codes, draws.observed]])
    noise = np.random.default_rng(child_seed(draws.resampling.seed, "ties", look)).normal(size=len(sums))
    return draws.null(
        sums - np.average(sums, weights=draws.weights) + 1e-9 * (sums.std() or 1) * noise, 0.0, alternative
    )


def _null_at(effect: float | None, test: BaseTest, data: Data, look: Look) -> Null | None:
    """Return the statistic under each draw for the null of an `effect`, or None if the test has no such null."""
    if effect is None or not np.isfinite(effect):
        return None
    with gathering(), suppress(ValueError):
        return test._changed(null_effect=effect, confidence_level=None)._run(data, look).significance.null
    return None


def _run_or_blank(test: BaseTest, data: Data, look: Look) -> Result:
    try:
        return test._run(data, look)
    except NoComparisonError as error:
        return _blank(str(error))


def _blank(reason: str) -> Result:
    return Result.blank(reason).with_estimate(effect=np.nan)


def _without_rows(result: Result) -> Result:
    result = result.with_significance(null=None, influence=None)
    return replace(result, uncertainty=result.uncertainty._replace(test=None))
