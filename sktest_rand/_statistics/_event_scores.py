"""Score tests of two event rates (Miettinen and Nurminen, "Comparative analysis of two rates")."""

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from .._engine import from_tails, signs, tail_level
from ._events import Events
from ._inference import Question
from ._intervals import ConfidenceInterval, as_interval

_IMPOSSIBLE, _LARGEST_LIFT = 1e6, 1e9


class _Rates:
    """Tests that the treated rate is `factor` times the control rate, plus `offset`.

    The statistic is the observed rates' departure from that line over sqrt(V), where V is its binomial variance at the
    likeliest two rates on the line, times N / (N - 1).
    """

    def __init__(self, events: Events, error: float | None, factor: float = 1.0) -> None:
        self._sizes = events.effective_sizes(error, factor).tolist()
        self.control, self.treated = np.clip(events.sides.means(events.values), 0, 1).tolist()

    def departure(self, factor: float, offset: float) -> float:
        return self.treated - factor * self.control - offset

    def z(self, factor: float, offset: float) -> float:
        departure, total = self.departure(factor, offset), sum(self._sizes)
        if offset + min(factor, 0) >= 1 or offset + max(factor, 0) <= 0:  # No rates between 0 and 1 are on the line.
            return _IMPOSSIBLE * np.sign(departure)
        control = self._likeliest_control_rate(factor, offset)
        treated = factor * control + offset
        variance = factor**2 * control * (1 - control) / self._sizes[0] + treated * (1 - treated) / self._sizes[1]
        return departure / np.sqrt(max(variance, 1e-300) * total / max(total - 1, 1))

    def _likeliest_control_rate(self, factor: float, offset: float) -> float:
        def slope(rate: float) -> float:
            treated = factor * rate + offset
            of_control = self._sizes[0] * (self.control - rate) / max(rate * (1 - rate), 1e-200)
            return of_control + factor * self._sizes[1] * (self.treated - treated) / max(
                treated * (1 - treated), 1e-200
            )

        if factor == 0:
            return self.control
        first, last = sorted([-offset / factor, (1 - offset) / factor])
        low, high = max(0.0, first), min(1.0, last)
        low, high = low + 1e-15 * high, high * (1 - 1e-15)
        if low >= high or slope(low) <= 0:
            return low
        return high if slope(high) >= 0 else brentq(slope, low, high, xtol=1e-18 * high, maxiter=500)


def _p_value(z: float, alternative: str) -> float:
    return from_tails([float(ndtr(-sign * z)) for sign in signs(alternative)])


class ScoreTest:
    """The test of a difference in rates, moved so that it is centred on `estimate`.

    If the arms differ by a dose, the effect is that of one unit of it, with the doses taken as they fell.
    """

    def __init__(self, events: Events, estimate: float, error: float | None) -> None:
        dose = events.sides.dose_gap
        self._rates = _Rates(events, None if error is None else error * abs(dose))
        self._unit, self._estimate = events.size / dose, estimate
        self._difference = self._rates.departure(1.0, 0.0)

    def p_value(self, effect: float, alternative: str) -> float:
        z = self._rates.z(1.0, self._difference + (effect - self._estimate) / self._unit)
        return _p_value(np.sign(self._unit) * z, alternative)

    def interval(self, question: Question) -> ConfidenceInterval:
        assert question.alpha is not None
        critical = -ndtri(tail_level(question.alpha, question.alternative))

        def end(side: int) -> float:
            limit = side * np.sign(self._unit)  # The difference in rates at which this end would be.
            if side == question.open_side:
                return side * np.inf
            found = self._difference
            if found != limit and critical > 0:
                found = brentq(
                    lambda at: -limit * self._rates.z(1.0, at) - critical, found, limit, xtol=1e-15, maxiter=500
                )
            return float(self._estimate + (found - self._difference) * self._unit)

        return ConfidenceInterval(end(-1), end(1))


class LiftScoreTest:
    """The test of a lift, which for outcomes of 0 and 1 is that of a ratio of rates. It is centred on `estimate`."""

    def __init__(self, events: Events, estimate: float, error: float | None) -> None:
        control_mean, self._estimate = events.sides.dose_gap, estimate
        if -1 + 1e-9 < estimate < np.inf:
            self._rates = _Rates(events, None if error is None else error * abs(control_mean), 1 + estimate)
        else:  # An arm has no events, so the lift's error says nothing of the design.
            self._rates = _Rates(events, None)
        # What the outcome holds beside these events is lifted too.
        self._rest = control_mean / events.size - self._rates.control
        self._rest *= abs(self._rest) > 1e-12
        self._offset = self._rates.departure(1 + estimate, estimate * self._rest) if np.isfinite(estimate) else 0.0
        self._sign = np.sign(events.size)

    def _z(self, lift: float) -> float:
        return self._sign * self._rates.z(1 + lift, lift * self._rest + self._offset)

    def p_value(self, effect: float, alternative: str) -> float:
        return _p_value(self._z(effect), alternative)

    def interval(self, question: Question) -> ConfidenceInterval | None:
        assert question.alpha is not None
        critical = -ndtri(tail_level(question.alpha, question.alternative))
        start = float(np.clip(self._estimate, -_LARGEST_LIFT, _LARGEST_LIFT))

        def end(side: int) -> float:
            inner = start
            for step in np.geomspace(1e-3, 2 * _LARGEST_LIFT, 42) if side != question.open_side else ():
                outer = max(start + side * step, question.least)
                if abs(self._z(outer)) > critical:
                    return brentq(lambda at: abs(self._z(at)) * (at != start) - critical, inner, outer, maxiter=500)
                inner = outer
            return side * np.inf

        return as_interval(end(-1), end(1)) if critical > 0 else None
