"""A randomization test that may be repeated as an experiment runs."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from .._base import BaseTest, Data, TestOrPipeline, TwoArmTest, Wrapper, merge_cautions
from .._data import show
from .._draws import Look, Resampling, Stages, signs
from .._inference import Result, weakest
from .._runtime import Caution, gathering, issue
from .._typing import Outcomes, RandomState, Table, Values
from ..designs import Design
from ..exceptions import NoComparisonError
from ..multitest import _as_test_of as as_test_of
from ..switchback import SwitchbackTest
from ._looks import Running
from ._monitor import Monitor, Verdict, check_fixed_seed
from ._reading import as_running, read_by_look
from ._spending import Schedule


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
    n_looks, n_units : int
        The plan, of which exactly one must be given: the number of looks, or the number of rows (periods, in a
        switchback) at which the experiment ends. With `n_units`, looks may be added and unevenly spaced.
    spending : {"obrien_fleming", "pocock"} or callable, default="obrien_fleming"
        Lan and DeMets's spending functions. The first keeps most of the level for the end, and so loses little power;
        the second stops sooner for a large effect. A function takes the fraction of the plan that has passed and
        returns the share of the level that may be spent by then, as `lambda t: t**2` does.
    random_state : int, optional
        By default, that of `test`. One of the two must be an integer, and must be the same at every look.

    Attributes
    ----------
    results_ : DataFrame
        For each `look`: the `n_units` so far; the `effect`, with its `standard_error` and its repeated confidence
        interval from `low` to `high`; the look's own `p_value`, the `threshold` that it is compared with, and whether
        it `rejected`; the `adjusted_p_value`, which is the least overall level at which the look would reject; the
        look's own `average_p_value`; and the `confidence_level` that its interval has on its own. In large samples,
        all intervals cover their effects together with the confidence level of `test`.
    stopped_at_ : label or None
        The first look that rejected.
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

    __metadata_request__fit: ClassVar[dict[str, Any]] = {"entered": True}
    _effect_is_added = False  # The inner test checks its own null.

    def __init__(
        self,
        test: TestOrPipeline,
        *,
        n_looks: int | None = None,
        n_units: int | None = None,
        spending: str | Callable[[float], float] = "obrien_fleming",
        random_state: RandomState = None,
    ) -> None:
        self.test = test
        self.n_looks = n_looks
        self.n_units = n_units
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
    ) -> Self:
        """Run every look so far.

        Parameters
        ----------
        X, A, sample_weight, received
            As for the inner test. Keep the rows of each look in the same order from one fit to the next.
        Y : array-like of shape (n_units,) or (n_units, n_looks)
            Outcomes that are final when a row enters; or running totals, with a column for each look so far. For a
            switchback, the periods' outcomes. For a `SurvivalTest`, the time and the event as they stood at each look,
            with shape (n_units, n_looks, 2).
        design : Design
            A `CompleteDesign` is redrawn within each look's entrants. A `SwitchbackDesign` may extend into the future.
        entered : array-like of shape (n_units,) or (n_periods,)
            The first look that included each row or period, as a number or a date. Each distinct value is a look.
        """
        return self._fit(X, Y, A, design, sample_weight, entered=entered, received=received)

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
        return Schedule(self.n_looks, self.n_units, self.spending)

    def _check_parameters(self) -> Resampling:
        check_fixed_seed(seed := self._seed_given)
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
    ) -> Running:
        if entered is None:
            raise ValueError("SequentialTest needs `entered`: the first look that included each row.")
        return as_running(self._innermost, super()._check_data(X, Y, A, design, sample_weight, received), Y, entered)

    def _read(self, X: Table | None, Y: Outcomes, A: Values, design: Design, sample_weight: Values | None) -> Data:
        if isinstance(test := self._innermost, TwoArmTest) and test.n_outcome_columns > 1:
            return read_by_look(test, X, Y, A, design, sample_weight)
        return super()._read(X, Y, A, design, sample_weight)

    def _test(self, data: Data, resampling: Resampling) -> Result:
        if not isinstance(data, Running):
            raise TypeError("SequentialTest cannot run inside another test, which would not pass it `entered`.")
        test, question = self._inner._changed(random_state=resampling.seed), self._question
        fractions = self._schedule.fractions(data.sizes)
        allowances = self._schedule.allowances(fractions, len(signs(question.alternative)))
        monitor, stages, verdicts = Monitor(question.alpha or 0.05), Stages(), []
        for look, label in enumerate(data.looks):
            try:
                so_far, entered = data.at(look)
                draws = Look.of(test._check_parameters(), entered, data.arms, stages)
                verdict = monitor.look(label, test, so_far, draws, allowances[look] if look < len(allowances) else None)
                with gathering() as on_the_way:
                    verdicts.append(verdict._replace(result=_with_interval(test, so_far, draws, verdict)))
            except Exception as error:
                error.add_note(
                    f"This happened at look {show(label)}. Rows are counted among those that had entered by then."
                )
                raise
            issue((*verdict.on_the_way, *on_the_way) if look == len(fractions) - 1 else ())
        return self._report(monitor, verdicts, data.sizes, fractions[-1] == 1)

    def _report(self, monitor: Monitor, verdicts: list[Verdict], sizes: list[int], complete: bool) -> Result:
        results, n_planned = [verdict.result for verdict in verdicts], len(monitor.verdicts)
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
        table["confidence_level"] = np.array([verdict.confidence_level for verdict in verdicts], float)
        latest = replace(
            results[n_planned - 1],
            guarantee=weakest(result.guarantee for result in results),
            cautions=(*merge_cautions(results[:n_planned]), *self._past_the_plan(verdicts, n_planned)),
        )
        looks = {"look": verdicts[n_planned - 1].label, "stopped_at": monitor.stopped_at}
        return replace(
            monitor.conclude(latest, complete),
            attributes=latest.attributes | {"results_": table, "stopped_at_": monitor.stopped_at},
            details=latest.details | looks,
        )

    def _looks_taken(self, result: Result, level: float) -> int:
        """How many looks there were until the test rejected at a `level`, or else reached the end of its plan."""
        table = result.attributes["results_"]
        rejected = (table["adjusted_p_value"] <= level).to_numpy()
        return int(rejected.argmax()) + 1 if rejected.any() else len(self._schedule.fractions(table["n_units"]))

    def _past_the_plan(self, verdicts: list[Verdict], n_planned: int) -> Iterator[Caution]:
        if len(verdicts) > n_planned:
            yield self._schedule.overrun(verdicts[n_planned - 1].label, len(verdicts) - n_planned)


def _with_interval(test: BaseTest, data: Data, look: Look, verdict: Verdict) -> Result:
    if (question := test._question).alpha is None:
        return verdict.result
    result = verdict.result
    if verdict.confidence_level is not None:
        result = test._changed(confidence_level=verdict.confidence_level)._run(data, look).with_significance(null=None)
    return verdict.repeated(result, question.null_effect)
