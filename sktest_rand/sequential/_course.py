"""Take one test, or all of a readout's, through the looks of a plan."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TypeAlias

from .._base import BaseTest, Data, TwoArmTest
from .._data import show
from .._draws import Look, signs
from .._runtime import Caution, gathering, issue
from .._typing import Label
from ..exceptions import PowerWarning
from ._monitor import Monitor, Verdict
from ._spending import Proportional, Schedule

#: What to test at one look: a test, the data so far and their draws; or the reason why there is nothing to test.
Part: TypeAlias = tuple[BaseTest, Data, Look] | str


class Course:
    """The `monitors` of some tests, each at the level `alpha`, and the `fractions` of the plan at their looks.

    The plan is `complete` if the last of those looks ends it. The experiment may have had more `looks` than these.
    """

    def __init__(self, schedule: Schedule, alpha: float, looks: list[Label], sizes: Sequence[int], final: bool) -> None:
        self.schedule, self.looks, self._sizes, self._final = schedule, looks, sizes, final
        self.monitors: dict[Hashable, Monitor] = defaultdict(lambda: Monitor(alpha))
        self.fractions: list[float] = []
        self.complete = False
        #: For a test whose every look is shown: their verdicts with intervals, past the plan too.
        self.shown: list[Verdict] = []

    def follow(self, parts_at: Callable[[int], Mapping[Hashable, Part]], shows_every_look: bool = False) -> None:
        """`parts_at` gives the tests at each look in turn. The first one's events count toward a plan by events."""
        for at, label in enumerate(self.looks):
            if (past_the_plan := self.complete) and not shows_every_look:
                return
            with _naming(label):
                parts = parts_at(at)
                if not past_the_plan:
                    self._advance(at, next(iter(parts.values())))
                for key, part in parts.items():
                    if isinstance(part, str):
                        self.monitors[key].skip(label, part)
                        continue
                    verdict = self._look(self.monitors[key], label, *part, past_the_plan)
                    if shows_every_look:
                        self._show(verdict, *part, is_latest=not past_the_plan and self._is_latest(at))

    def _is_latest(self, at: int) -> bool:
        return self.complete or at == len(self.looks) - 1

    def _advance(self, at: int, first: Part) -> None:
        progress = at + 1 if self.schedule.measure == "looks" else self._sizes[at]
        if self.schedule.measure == "events":
            if isinstance(first, str) or not isinstance(test := first[0]._innermost, TwoArmTest):
                raise ValueError("A switchback has no events to count. Plan it by `n_units` or `n_looks`.")
            progress = test._count_events(first[1])
        self.fractions.append(max(progress / self.schedule.size, *self.fractions[-1:], 0))
        self.complete = self.schedule.ends_at(self.fractions[-1]) or (self._final and self._is_latest(at))

    def _look(self, monitor: Monitor, label: Label, test: BaseTest, data: Data, draws: Look, past: bool) -> Verdict:
        if past:
            return monitor.look(label, test, data, draws, None)
        schedule, fractions, n_tails = self.schedule, self.fractions, len(signs(test._question.alternative))
        allowance = Proportional(1.0) if self.complete else schedule.allowance(fractions, n_tails)
        monitor.look(label, test, data, draws, allowance)
        horizon = schedule.horizon(fractions[-1])
        ahead = 1.0 if self.complete else fractions[-1] / horizon
        monitor.forecast(test, ahead, schedule.allowance([*fractions, horizon], n_tails))
        return monitor.verdicts[-1]

    def _show(self, verdict: Verdict, test: BaseTest, data: Data, draws: Look, is_latest: bool) -> None:
        result, question = verdict.result, test._question
        with gathering() as on_the_way:
            if verdict.alpha is not None:
                own = verdict.at_own_level(test)._run(data, draws)
                result = own.with_significance(p_value=result.p_value)
        issue((*verdict.on_the_way, *on_the_way) if is_latest else ())
        self.shown.append(verdict._replace(result=verdict.repeated(result, question) if question.alpha else result))

    @property
    def latest(self) -> Label:
        """The last look within the plan."""
        return self.looks[len(self.fractions) - 1]

    def cautions(self) -> Iterator[Caution]:
        """Say if there have been looks after the end of the plan."""
        if n_later := len(self.looks) - len(self.fractions):
            message = (
                f"The plan of {self.schedule} ended at look {show(self.latest)}, and all of the significance level "
                f"(alpha) is spent. The {n_later} later look{'s' * (n_later > 1)} cannot reject, so the estimate, the "
                f"interval and the p-value are those of look {show(self.latest)}. Extending the plan now, having seen "
                "the results, would make the test invalid."
            )
            yield Caution("past the plan", message, PowerWarning)


@contextmanager
def _naming(look: Label) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        error.add_note(f"This happened at look {show(look)}. Rows are counted among those that had entered by then.")
        raise
