"""The power of a switchback design, from rerandomizing past outcomes under the test that will be used."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri
from sklearn.base import clone

from .._base import BaseTest, TestOrPipeline, as_test
from .._data import Source, as_clock, as_numbers, check_real, read_clock, read_times, select_rows, to_pandas
from .._experiment import Experiment, WeightedExperiment
from .._inference import find_crossing
from .._runtime import child_seed, gathering, warn
from .._typing import Array
from ..designs import SwitchbackDesign
from ..exceptions import NoComparisonError, PowerWarning
from ..switchback import SwitchbackAverageTest, SwitchbackTest

_SCHEDULES, _RESAMPLES = 8, 999


@dataclass(frozen=True)
class Pilot:
    """Untreated outcomes and their weights, as (markets, periods)."""

    Y: Array
    clock: Any = None
    X: Any = None
    weights: Array | None = None
    shared: bool = False

    @classmethod
    def of(cls, pilot: Any) -> "Pilot":
        if isinstance(pilot, Experiment | WeightedExperiment):
            X, Y, A, design, *weights = pilot
            if not isinstance(design, SwitchbackDesign) or np.ptp(A):
                raise ValueError("`pilot` must be a time series with one treatment throughout, as from `to_periods`.")
            given = np.atleast_2d(weights[0]) if weights else None
            return cls(np.atleast_2d(Y), design.period_labels, X, given, design.shared)
        table = to_pandas(pilot, "pilot")
        Y = as_numbers(table, "pilot")
        if Y.ndim not in (1, 2):
            raise ValueError(f"`pilot` must have the shape (periods,) or (markets, periods), not {Y.shape}.")
        axes = ((Y.T, table.index), (Y, table.axes[-1])) if isinstance(table, pd.Series | pd.DataFrame) else ()
        for Y_by_market, labels in axes:
            if (clock := as_clock(labels)) is not None:
                if not (clock[1:] > clock[:-1]).all():
                    raise ValueError(
                        "The times of `pilot` must be distinct and in order, with a column for each market."
                    )
                return cls(np.atleast_2d(Y_by_market), clock)
            cells = labels.to_flat_index().to_numpy(object)
            seconds, _ = read_times(np.where(pd.isna(cells), np.nan, cells), Source("`pilot`"))
            if 0 < len(others := cells[np.isnan(seconds)]) < len(cells):
                raise ValueError(f"`pilot` has {others[0]!r} among its times. Correct it, or drop it if it is a total.")
        return cls(np.atleast_2d(Y))

    def experiment(self, n_periods: int, block_length: int, p: float, rng: np.random.Generator) -> tuple[Any, ...]:
        """The arguments of `fit`, for a random stretch of the pilot and a random schedule."""
        (n_markets, n_past), X = self.Y.shape, self.X
        used = rng.integers(n_past - n_periods + 1) + np.arange(n_periods)
        labels = None if self.clock is None else self.clock[used]
        design = SwitchbackDesign.regular(
            n_periods, block_length, p, n_markets=n_markets, shared=self.shared, period_labels=labels
        )
        X = None if X is None else select_rows(X, np.isin(np.arange(np.shape(X)[0]) % n_past, used))
        weights = None if self.weights is None else self.weights[:, used]
        return X, self.Y[:, used], design.sample(1, rng)[0], design, weights


class Rehearsal:
    """Runs a `test` on the `pilot`, to find how far its interval reaches from its estimate, toward no effect.

    An effect that is added to the pilot moves the whole interval by as much. So the test finds it if the effect, plus
    the estimate's error, is more than that reach. The error is taken to be normal, at the scale that the reach implies.
    """

    def __init__(
        self, pilot: Any, test: TestOrPipeline | None, carryover: int, seed: int, alpha: float = 0.05, **settings: Any
    ) -> None:
        self._test: BaseTest = clone(as_test(SwitchbackTest() if test is None else test, "test"))
        if not isinstance(self._test, SwitchbackTest | SwitchbackAverageTest) or self._test.statistic == "joint":
            raise TypeError(
                f"`test` must be a SwitchbackTest or a SwitchbackAverageTest with an interval, not {test!r}."
            )
        if settings:
            raise ValueError(
                f"With a `pilot`, leave out {sorted(settings)}: the pilot is the noise, and `test` the rest."
            )
        if carryover and self._test.carryover not in (0, carryover):
            raise ValueError(f"`carryover` is {carryover} here, but {self._test.carryover} in `test`. Give it once.")
        self.carryover, self.pools = carryover or self._test.carryover, isinstance(self._test, SwitchbackTest)
        self._pilot, self._seed, self._side = Pilot.of(pilot), seed, self._test._question.open_side
        self.n_schedules = 1 if self._pilot.shared else len(self._pilot.Y)
        self._tail = check_real(alpha, "alpha", 0, 0.5) / (1 if self._side else 2)
        self._test.set_params(
            carryover=self.carryover,
            alternative="less" if self._side < 0 else "greater",
            confidence_level=1 - self._tail,
            n_resamples=max(_RESAMPLES, round(20 / self._tail) - 1),
        )

    def check_length(self, n_periods: int) -> None:
        """Warn if the pilot is too short to show how well the test will learn the cycles."""
        test, n_past = self._test, self._pilot.Y.shape[1]
        if n_past < n_periods and test.outcome_model is not None and read_clock(self._pilot.clock, 1, test.seasons)[1]:
            warn(
                f"The `pilot` has {n_past:,} periods, and the experiment {n_periods:,}. The test learns the cycles "
                "less well from fewer periods. If they are strong, the detectable effects are then too large, most of "
                "all for long blocks, and the ranking may be wrong. Use a pilot at least as long as the experiment.",
                PowerWarning,
            )

    def run(self, n_periods: int, block_length: int, pooling: int, p: float) -> "PowerCurve":
        """A pilot that is shorter than the experiment is scaled to it by the square root of their lengths."""
        (n_markets, n_past), section = self._pilot.Y.shape, block_length * pooling
        if (n_used := min(n_past, n_periods) // section * section) < 2 * section:
            raise ValueError(
                f"`pilot` has {n_past} periods in each of {n_markets} markets, which is too few to try sections of "
                f"{section} periods. An array has a row for each market; a table indexed by time has a column for each."
            )
        test, reaches = self._test._changed(**{"pooling": pooling} if self.pools else {}), np.full(_SCHEDULES, np.inf)
        for at in range(_SCHEDULES):
            rng = np.random.default_rng(child_seed(self._seed, "schedule", at))
            X, *others = self._pilot.experiment(n_used, block_length, p, rng)
            test.random_state = child_seed(self._seed, "test", at)
            with gathering():
                try:
                    result = test._run(test._check_data(test._input(X), *others))
                except NoComparisonError:
                    continue
            if (ends := result.uncertainty.randomization_confint) is not None and result.effect is not None:
                reaches[at] = np.fmin(abs(result.effect - ends[self._side < 0]), np.inf)
        return PowerCurve(reaches * np.sqrt(n_used / (n_periods // section * section)), self._tail, self._side)


@dataclass(frozen=True)
class PowerCurve:
    """The interval's `reaches` under some schedules. `side` is the sign of a one-sided alternative, or else 0."""

    reaches: Array
    tail: float
    side: int

    def power(self, effect: float) -> float:
        shifts = np.outer([self.side] if self.side else [1, -1], effect / np.maximum(self.reaches, 1e-300))
        return float(ndtr(ndtri(self.tail) * (1 - shifts)).sum(axis=0).mean())

    def detectable(self, power: float) -> float:
        if not np.isfinite(unit := (self.side or 1) * np.maximum(self.reaches.min(), 1e-300)):
            return unit
        found = find_crossing(lambda size: self.power(size * unit) - power, [0.0, *np.geomspace(1, 1e6, 7)], 1e-9)
        return unit * (np.inf if np.isnan(found) else found)
