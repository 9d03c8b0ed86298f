"""The large-sample test of an average effect that is known only to lie between two bounds."""

from collections.abc import Sequence
from dataclasses import replace

from .._large_sample import Events, ScoreTest, StudentTest, check_dominance
from .._report import Finding
from .._statistics import PRECISION, ConfidenceInterval, Question, search_interval
from ._lee import Bounds, LeeBounds


class BoundsTest:
    """Covers the effect wherever it lies between the bounds, given a test of each.

    The p-value adds the two bounds' tails, after Imbens and Manski, "Confidence intervals for partially identified
    parameters". It is two-sided where the bounds meet, and one-sided where they are far apart.
    """

    def __init__(
        self, bounds: Bounds, tests: Sequence[StudentTest | ScoreTest], students: Sequence[StudentTest]
    ) -> None:
        self._bounds, self._tests = bounds, tests
        self.error, self.degrees = max(student.error for student in students), students[0].degrees

    def p_value(self, effect: float, alternative: str) -> float:
        return min(1.0, *(sum(test.p_value(effect, side) for test in self._tests) for side in ("greater", "less")))

    def interval(self, question: Question) -> ConfidenceInterval | None:
        (low, high), alpha = self._bounds, question.alpha
        assert alpha is not None

        def margin(effect: float) -> float:
            return self.p_value(effect, question.alternative) - alpha

        return search_interval(margin, (low + high) / 2, self.error + high - low or 1.0, PRECISION, 0, {})


def with_bounds_test(result: Finding, lee: LeeBounds, question: Question) -> Finding:
    """Each bound gets the score test if the outcome counts events, and otherwise Student's."""
    influences, events = lee.influences, Events.find(lee.arm_rows.sums)
    students = [student for influence in influences if (student := StudentTest.of(influence)) is not None]
    if not students:
        return result
    tests = [one if events is None else ScoreTest(events, one, one.estimate, 1.0, False) for one in students]
    result = replace(result, large_sample=BoundsTest(lee.bounds, tests, students))
    binary = events is not None and events.binary
    if events is not None and binary:
        result = result.with_estimate(limits=(-events.size, events.size))
    if question.alpha is None:
        return result
    checks = map(check_dominance, influences, [None if binary else student.error for student in students])
    return result.with_cautions(*next(filter(None, checks), ()))
