"""The score test of two event rates (Miettinen and Nurminen, "Comparative analysis of two rates")."""

import numpy as np
from scipy.optimize import brentq
from scipy.special import stdtr, stdtrit

from .._engine import from_tails, signs, tail_level
from .._statistics import ConfidenceInterval, Question, as_interval, find_crossing
from ._binary import Events
from ._student import StudentTest

_IMPOSSIBLE, _LARGEST_EFFECT = 1e6, 1e9


class ScoreTest:
    """The large-sample test for events, whose variance depends on the effect under test.

    The estimate is a `difference` in means over a `denominator`, which is 1 unless it is a lift or a complier effect.
    An effect puts the two rates on a line: the treated rate is `factor` times the control rate, plus `offset`. The
    statistic is the rates' departure from that line over sqrt(V), where V is its binomial variance at the likeliest
    two rates on the line, times N / (N - 1).

    The `student` test of the same estimate gives the design effect. The doubt about that, beyond what as many
    independent rows would leave, gives the degrees of freedom. For independent rows the reference law is normal.
    """

    def __init__(
        self, events: Events, student: StudentTest | None, difference: float, denominator: float, relative: bool
    ) -> None:
        self._difference, self._denominator = difference / events.size, denominator / events.size
        self._relative = relative
        self._control, self._treated = np.clip(events.rates, 0, 1).tolist()
        self.error = None if student is None else student.error
        self.degrees = None if student is None else student.degrees
        variance = None if student is None else student.variance_at(0.0) * denominator**2
        sizes = events.effective_sizes(variance)
        self._sizes = sizes.tolist()
        independent = (1 / sizes).sum() ** 2 / (1 / sizes**2 / np.maximum(sizes - 1, 1)).sum()
        self._degrees = 1 / max(0.0 if student is None else 1 / student.degrees - 1 / independent, 1e-12)

    def _z(self, effect: float) -> float:
        departure, factor = self._difference - effect * self._denominator, 1 + effect * self._relative
        offset, total = self._treated - factor * self._control - departure, sum(self._sizes)
        sign = -1 if self._denominator < 0 else 1
        if offset + min(factor, 0) >= 1 or offset + max(factor, 0) <= 0:  # No rates between 0 and 1 are on the line.
            return sign * _IMPOSSIBLE * np.sign(departure)
        control = self._likeliest_control_rate(factor, offset)
        treated = factor * control + offset
        variance = factor**2 * control * (1 - control) / self._sizes[0] + treated * (1 - treated) / self._sizes[1]
        return sign * departure / np.sqrt(max(variance, 1e-300) * total / max(total - 1, 1))

    def _likeliest_control_rate(self, factor: float, offset: float) -> float:
        def slope(rate: float) -> float:
            treated = factor * rate + offset
            of_control = self._sizes[0] * (self._control - rate) / max(rate * (1 - rate), 1e-200)
            of_treated = self._sizes[1] * (self._treated - treated) / max(treated * (1 - treated), 1e-200)
            return of_control + factor * of_treated

        if factor == 0:
            return self._control
        first, last = sorted([-offset / factor, (1 - offset) / factor])
        low, high = max(0.0, first), min(1.0, last)
        low, high = low + 1e-15 * high, high * (1 - 1e-15)
        if low >= high or slope(low) <= 0:
            return low
        return high if slope(high) >= 0 else brentq(slope, low, high, xtol=1e-18 * high, maxiter=500)

    def p_value(self, effect: float, alternative: str) -> float:
        z = self._z(effect)
        return from_tails([float(stdtr(self._degrees, -sign * z)) for sign in signs(alternative)])

    def interval(self, question: Question) -> ConfidenceInterval | None:
        assert question.alpha is not None
        critical = -stdtrit(self._degrees, tail_level(question.alpha, question.alternative))
        unit = 1.0 if self._relative else 1 / abs(self._denominator)
        start = self._difference / self._denominator if self._denominator else _LARGEST_EFFECT * self._difference

        def margin(effect: float) -> float:
            return critical - (effect != start and abs(self._z(effect)))

        def end(side: int) -> float:
            steps = unit * np.append(0, np.geomspace(1e-3, 2 * _LARGEST_EFFECT, 42)) * (side != question.open_side)
            found = find_crossing(margin, np.maximum(start + side * steps, question.least), 1e-15 * unit)
            return side * np.inf if np.isnan(found) else found

        return as_interval(end(-1), end(1)) if critical > 0 else None
