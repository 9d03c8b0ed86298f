"""A randomization test that may be repeated as an experiment runs."""

import numbers
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from .._base import BaseTest, Data, TestOrPipeline, TwoArmTest, Wrapper, merge_cautions
from .._draws import Look, Resampling, Stages
from .._inference import Result, weakest
from .._runtime import warn
from .._typing import Label, Outcomes, RandomState, Table, Values
from ..designs import Design
from ..exceptions import NoComparisonError, PowerWarning
from ..multitest import _as_test_of as as_test_of
from ..switchback import SwitchbackTest
from ._course import Course, Part
from ._looks import Running
from ._reading import as_running, read_by_look
from ._spending import Schedule

_ALL_ENROLLED = (
    "The plan of `n_units` ends once that many rows have entered, so it leaves none of the significance level (alpha) "
    "for their further follow-up. Plan a trial with follow-up by `n_events` or `n_looks`, before its first look."
)


class SequentialTest(Wrapper):
    """Repeat a test as an experiment runs, and stop at any look without raising the type I error rate.

    This is a group sequential test with an alpha spending function (Lan and DeMets, 1983). Its boundaries come from the
    randomization distribution (compare Plamadeala and Rosenberger, 2012), so the test is exact for any outcome,
    statistic and learner. It keeps no state: at each look, fit it to all data so far. Earlier rows of `results_` do not
    change.

    Who enters when, and the timing of the looks, must not depend on the assignment or on the results so far.

    The :doc:`user guide </sequential>` gives the formulas.

    Parameters
    ----------
    test : a two-arm test or SwitchbackTest
        Its `confidence_level` sets the overall level, which is 0.05 if that is None. It may be inside a `MinPSearch`,
        or at the end of a `Pipeline`, whose steps are fitted anew to the rows of each look.
    n_looks, n_units, n_events : int
        The plan, of which exactly one must be given: the number of looks, of rows (periods, in a switchback) or of
        events at which the experiment ends. Events are those of a `SurvivalTest`, or the ones of a binary outcome, in
        all arms together. With `n_units` or `n_events`, looks may be added and unevenly spaced.
    spending : {"obrien_fleming", "pocock", "open_ended"} or callable, default="obrien_fleming"
        The first two are Lan and DeMets's spending functions. The first keeps most of the level for the end, and so
        loses little power; the second stops sooner for a large effect. "open_ended" takes the plan as the expected
        size: it spends half of the level by then, and never runs out. A function takes the fraction of the plan that
        has passed and returns the share of the level that may be spent by then, as `lambda t: t**2` does.
    random_state : int, optional
        By default, that of `test`. One of the two must be an integer, and must be the same at every look.

    Attributes
    ----------
    results_ : DataFrame
        For each `look`: the `n_units` so far; the `effect`, with its `standard_error` and its repeated confidence
        interval from `low` to `high`; the look's own `p_value`, the `threshold` that it is compared with, and whether
        it `rejected`; the `adjusted_p_value`, which is the least overall level at which the look would reject; the
        look's own `average_p_value`; and the `confidence_level` that its interval has on its own. In large samples,
        all intervals cover their effects together with the confidence level of `test`. `conditional_power` is the
        chance of rejecting at the planned end, if the true effect is the look's estimate and information grows in
        proportion to the plan. It is advice: stopping because it is low never raises the type I error rate.
    stopped_at_ : label or None
        The first look that rejected. `summary()` gives its estimate as `effect_at_stop`.
    p_value_ : float
        The least adjusted p-value so far. It is valid whenever the experiment is stopped.
    effect_, confint_
        Those of the latest look within the plan. After an early stop the estimate tends to be too large.

    References
    ----------
    - Lan and DeMets (1983), "Discrete sequential boundaries for clinical trials".
    - Plamadeala and Rosenberger (2012), "Sequential monitoring with conditional randomization tests".

    Examples
    --------
    >>> import numpy as np
    >>> from sktest_rand import RandomizationTest, SequentialTest
    >>> from sktest_rand.designs import CompleteDesign
    >>> week, A = 1 + np.arange(300) // 100, np.arange(300) % 2
    >>> Y = np.random.default_rng(0).normal(size=300)
    >>> test = SequentialTest(RandomizationTest(random_state=0), n_looks=3, spending="pocock")
    >>> test.fit(None, Y, A, CompleteDesign(), week).results_["threshold"].round(2).tolist()
    [0.02, 0.02, 0.02]
    """

    __metadata_request__fit: ClassVar[dict[str, Any]] = {"entered": True, "final": True}
    _effect_is_added = False  # The inner test checks its own null.

    def __init__(
        self,
        test: TestOrPipeline,
        *,
        n_looks: int | None = None,
        n_units: int | None = None,
        n_events: int | None = None,
        spending: str | Callable[[float], float] = "obrien_fleming",
        random_state: RandomState = None,
    ) -> None:
        self.test = test
        self.n_looks = n_looks
        self.n_units = n_units
        self.n_events = n_events
        self.spending = spending
        self.random_state = random_state

    def fit(  # type: ignore[override]
        self,
        X: Table | None,
        Y: Outcomes,
        A: Values,
        design: Design,
        entered: Values,
        sample_weight: Values | None = None,
        *,
        received: Values | None = None,
        final: bool = False,
    ) -> Self:
        """Run every look so far.

        Parameters
        ----------
        X, A, sample_weight, received
            As for the inner test. With a learner, a pipeline, running totals or clusters that grow, keep the rows of
            each look in the same order from one fit to the next.
        Y : array-like of shape (n_units,) or (n_units, n_looks)
            Outcomes that are final when a row enters; or running totals, with a column for each look so far. For a
            switchback, the periods' outcomes. For a `SurvivalTest`, the time and the event as they stood at each look,
            with shape (n_units, n_looks, 2).
        design : Design
            A `CompleteDesign` is redrawn within each look's entrants. A `SwitchbackDesign` may extend into the future.
        entered : array-like of shape (n_units,) or (n_periods,)
            The first look that included each row or period, as a number or a date. Each distinct value is a look.
        final : bool, default=False
            Whether the experiment ends at the last of these looks, before its plan does. That look then spends all of
            the level that is left. This is valid only if the reason for ending had nothing to do with the results.
        """
        return self._fit(X, Y, A, design, sample_weight, entered=entered, received=received, final=final)

    @property
    def _given(self) -> TestOrPipeline:
        return self.test

    @property
    def _inner(self) -> BaseTest:
        described = "a two-arm test, such as RandomizationTest, or a SwitchbackTest"
        remedy = " For several metrics or arms, use `reporting.analyze` with `entered=`."
        return as_test_of(TwoArmTest | SwitchbackTest, self.test, "test", described, remedy)

    def _explicit(self) -> Self:
        return self

    @property
    def _schedule(self) -> Schedule:
        return Schedule.of(self.spending, looks=self.n_looks, units=self.n_units, events=self.n_events)

    def _check_parameters(self) -> Resampling:
        if not isinstance(seed := self._seed_given, numbers.Integral):
            raise ValueError(
                f"A sequential test needs a fixed integer `random_state`, but got {seed!r}. Each analysis repeats the "
                "earlier looks, and they must come out as they did before, so use the same seed at every look."
            )
        self._inner._changed(random_state=seed)._check_parameters()
        _ = self._schedule
        return super()._check_parameters()

    def _check_data(  # type: ignore[override]
        self,
        X: Table | None,
        Y: Outcomes,
        A: Values,
        design: Design,
        entered: Values | None = None,
        sample_weight: Values | None = None,
        received: Values | None = None,
        final: bool = False,
    ) -> Running:
        if entered is None:
            raise ValueError("SequentialTest needs `entered`: the first look that included each row.")
        data = super()._check_data(X, Y, A, design, sample_weight, received)
        return as_running(self._innermost, data, Y, entered, final)

    def _read(self, X: Table | None, Y: Outcomes, A: Values, design: Design, sample_weight: Values | None) -> Data:
        if isinstance(test := self._innermost, TwoArmTest) and test.n_outcome_columns > 1:
            return read_by_look(test, X, Y, A, design, sample_weight)
        return super()._read(X, Y, A, design, sample_weight)

    def _test(self, data: Data, resampling: Resampling) -> Result:
        if not isinstance(data, Running):
            raise TypeError("SequentialTest cannot run inside another test, which would not pass it `entered`.")
        test, stages = self._inner._changed(random_state=resampling.seed), Stages()

        def parts_at(look: int) -> dict[Any, Part]:
            so_far, entered = data.at(look)
            return {None: (test, so_far, Look.of(test._check_parameters(), entered, data.arms, stages))}

        course = self._course(data.looks, data.sizes, data.final)
        course.follow(parts_at, shows_every_look=True)
        follows_up = getattr(self._innermost, "_changes_with_follow_up", False)
        if follows_up and course.schedule.measure == "units" and course.complete and not data.final:
            warn(_ALL_ENROLLED, PowerWarning)
        return self._report(course, data.sizes)

    def _course(self, looks: list[Label], sizes: Sequence[int], final: bool, n_tests: int = 1) -> Course:
        """Start this plan for some tests, which have equal shares of the level. `sizes` counts each look's units."""
        if not isinstance(final, bool | np.bool_):
            raise ValueError(f"`final` must be True or False, but got {final!r}.")
        return Course(self._schedule, (self._question.alpha or 0.05) / n_tests, looks, sizes, bool(final))

    def _report(self, course: Course, sizes: list[int]) -> Result:
        verdicts, monitor, n_planned = course.shown, course.monitors[None], len(course.fractions)
        results = [verdict.result for verdict in verdicts]
        if not any(result.hypothesis for result in results[:n_planned]):
            raise NoComparisonError(results[n_planned - 1].cautions[0].message.partition(". ")[2])
        table = self._table(
            results,
            np.array([verdict.adjusted for verdict in verdicts]),
            look=pd.Series([verdict.label for verdict in verdicts]),
            n_units=sizes,
        )
        after_p_value = list(table).index("p_value") + 1
        table.insert(after_p_value, "threshold", [verdict.threshold for verdict in verdicts])
        table.insert(after_p_value + 1, "rejected", [verdict.rejected for verdict in verdicts])
        table["confidence_level"] = 1 - np.array([verdict.alpha for verdict in verdicts], float)
        table["conditional_power"] = [verdict.conditional_power for verdict in verdicts]
        latest = results[n_planned - 1]
        latest = replace(
            latest,
            guarantee=weakest(result.guarantee for result in results),
            cautions=(*merge_cautions(results[:n_planned]), *course.cautions()),
            details=latest.details | {"look": course.latest},
        )
        result = monitor.conclude(latest, course.complete, self._question.null_effect)
        attributes = {"results_": table, "stopped_at_": result.details["stopped_at"]}
        return replace(result, attributes=latest.attributes | attributes)

    @staticmethod
    def _looks_taken(result: Result, level: float) -> int:
        """How many looks there were until the test rejected at a `level`, or else reached the end of its plan."""
        table = result.attributes["results_"]
        return int(((table["adjusted_p_value"] <= level) | (table["look"] == result.details["look"])).argmax()) + 1
