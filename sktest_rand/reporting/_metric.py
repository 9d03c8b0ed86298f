"""The definition of a metric, and its values in a table."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._base import as_test
from .._data import Measured, Source, check_choice, check_outcomes, check_real, check_weights, show_all
from .._typing import Array, Label
from ..frames import _Columns as Columns
from ..two_arm import QuantileTest, RandomizationTest


@dataclass(frozen=True)
class Metric:
    """A value of `metrics` in `analyze`, for anything but a column's plain mean.

    Parameters
    ----------
    column : column name
        Or several names, for a `test` whose outcome has several columns, such as a time and an event.
    denominator : column name, optional
        The metric is then the ratio of the two columns' totals. Treatment may change both.
    quantile : float, optional
        Compare this quantile, as `QuantileTest` does, and not the mean.
    cap : float, optional
        Clip the column at this quantile of all arms together. Under the null of no effect, the cap does not depend on
        the assignment, so the p-value stays exact. The effect is that on the capped values. A denominator is not
        clipped.
    per : {"row", "unit"}, optional
        With `unit=`, "unit" takes the total of each unit's rows, and "row", the default, averages over rows.
    margin : float, optional
        Makes the metric a guardrail. With 0.02 it passes if the lift's interval rules out that it is over 2% worse.
    better : {"higher", "lower"}, default="higher"
        The direction of a guardrail.
    test : two-arm test, optional
        In place of the readout's: such as `WinTest()`, `SurvivalTest()` or your own, alone or in a `Pipeline` or a
        `MinPSearch`. It takes from the readout any setting that it leaves at its default. Its effect is on the test's
        own scale, and the lift is blank unless it compares means or quantiles.

    Examples
    --------
    >>> from sktest_rand.reporting import Metric
    >>> metrics = {
    ...     "revenue per user": Metric("revenue", per="unit", cap=0.99),
    ...     "slow pages": Metric("seconds", quantile=0.95, margin=0.02, better="lower"),
    ... }
    """

    column: Label
    _: KW_ONLY
    denominator: Label = None
    quantile: float | None = None
    cap: float | None = None
    per: str | None = None
    margin: float | None = None
    better: str = "higher"
    test: Any = None

    def __post_init__(self) -> None:
        if isinstance(self.column, list) and self.test is not None:
            object.__setattr__(self, "column", tuple(self.column))
        if self.quantile is not None and self.test is not None:
            raise ValueError("`quantile` is shorthand for `test=QuantileTest(q)`, so give only one of the two.")
        if self.column is None or not all(map(pd.api.types.is_hashable, (self.column, self.denominator))):
            raise TypeError("A `Metric` is given by its columns' names. Add a computed metric to the frame first.")
        for name in ("quantile", "cap"):
            if getattr(self, name) is not None:
                check_real(getattr(self, name), name, 0, 1)
        if self.margin is not None and not 0 <= check_real(self.margin, "margin") < 1:
            raise ValueError(
                f"`margin` must be a fraction of the control's value, such as 0.02 for 2%, but got {self.margin!r}."
            )
        check_choice(self.per, "per", (None, "row", "unit"))
        check_choice(self.better, "better", ("higher", "lower"))
        if self.quantile is not None and self.denominator is not None:
            raise ValueError("A ratio of totals has no `quantile`. Add each row's ratio to the frame as a column.")

    @property
    def _columns(self) -> list[Label]:
        if self._width > 1 and isinstance(self.column, tuple):
            return list(self.column)
        return [self.column] if self.denominator is None else [self.column, self.denominator]

    @property
    def _inner(self) -> Any:
        """The test at the heart of its own, if it has one."""
        return None if self.test is None else as_test(self.test, "test")._innermost

    @property
    def _width(self) -> int:
        return getattr(self._inner, "n_outcome_columns", 1)

    @property
    def _needs_events(self) -> bool:
        """Whether, with `unit=`, the units' totals are not enough, as they are for a mean."""
        of_means = self.quantile is None if self.test is None else _of_means(self._inner)
        return not of_means and self.per != "unit" and self.denominator is None

    @property
    def _name(self) -> Label:
        """The name of a metric that was given without one."""
        name = self.column if self.denominator is None else f"{self.column} / {self.denominator}"
        words = [
            self.denominator is None and self.per and f"per {self.per}",
            self.quantile and f"{self.quantile:g} quantile",
            self.cap and f"capped at {self.cap:g}",
            self.test is not None and type(self._inner).__name__,
        ]
        name = " and ".join(map(str, self._columns)) if self._width > 1 else name
        return ", ".join([str(name), *map(str, filter(None, words))]) if any(words) else name


def _of_means(test: Any) -> bool:
    return isinstance(test, RandomizationTest) and not (
        callable(test.statistic) or test.statistic in test._without_lift
    )


def has_lift(test: Any) -> bool:
    return _of_means(test) or isinstance(test, QuantileTest)


def read_for_test(table: Columns, metric: Metric) -> Array:
    """Return the outcome as the metric's own test reads it, with a column for each of its columns."""
    names = metric._columns[: metric._width]
    Y = table[names[0]] if len(names) == 1 else pd.DataFrame({name: table[name] for name in names})
    try:
        return check_outcomes(metric._inner.read_outcomes(Y)).reshape(len(table), -1)
    except ValueError as error:
        raise ValueError(f"In {show_all(names)}: {error}") from error


def measure(table: Columns, metric: Metric, whole: bool = True) -> Measured:
    """Return each row's value, before any cap. The table may be less than the `whole` experiment."""
    if metric.test is None:
        values = table.outcomes(metric.column, copy=False)
    else:
        columns = read_for_test(table, metric)
        values = np.where(np.isnan(columns).any(axis=1), np.nan, columns[:, 0])
    denominators = None
    if metric.denominator is not None:
        denominators = check_weights(table[metric.denominator], values, table.source(metric.denominator), whole)
        values = np.where(np.isnan(values) & (denominators == 0), 0.0, values)  # No views give no clicks.
    return Measured(values, denominators)


def capped(values: Array, quantile: float) -> tuple[Array, float]:
    """Return the values clipped at their quantile, and that."""
    cap = np.nan if np.isnan(values).all() else float(np.nanquantile(values, quantile))
    return np.minimum(values, cap), cap


class Gaps(NamedTuple):
    """Where a metric is first missing, in words, and in how many rows."""

    first: str
    n_rows: int

    @classmethod
    def find(cls, measured: Measured, source: Source) -> "Gaps | None":
        if not (absent := np.isnan(measured.values)).any():
            return None
        return cls(f"{source} is missing in {source.place(absent.argmax())}", int(absent.sum()))

    def merge(self, other: "Gaps") -> "Gaps":
        return Gaps(self.first, self.n_rows + other.n_rows)

    def refuse(self) -> None:
        raise ValueError(
            f"{self.first} ({self.n_rows:,} missing in all). If a blank means 0, fill it in. Pass `missing='omit'` if "
            "treatment cannot affect which values are missing. If it affects who reports, use AlwaysReporterTest."
        )
