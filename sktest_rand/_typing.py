"""Type aliases and protocols that say what the package accepts."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray


class SupportsArray(Protocol):
    """A NumPy array, or a column or table of pandas, Polars or PyArrow."""

    def __array__(self) -> NDArray[Any]: ...

    def __len__(self) -> int: ...


class SparseMatrix(Protocol):
    def toarray(self) -> NDArray[Any]: ...


class LazyFrame(Protocol):
    def collect(self) -> Any: ...


class Estimator(Protocol):
    """Anything that scikit-learn can clone and fit."""

    def fit(self, *args: Any, **kwargs: Any) -> Any: ...

    def get_params(self, deep: bool = True) -> dict[str, Any]: ...


Array: TypeAlias = NDArray[Any]
#: One value, or one row of values, for each unit or period.
Values: TypeAlias = SupportsArray | Sequence[Any]
#: One outcome, or for `MultiOutcomeTest` several by name.
Outcomes: TypeAlias = Values | Mapping[Any, Values]
#: Covariates, which may hold numbers, text, dates and gaps.
Table: TypeAlias = Values | SparseMatrix
#: A table with named columns, from any library that Narwhals knows. It may be lazy.
Frame: TypeAlias = SupportsArray | LazyFrame
#: The name of an arm, a block, a cluster, an outcome or a column.
Label: TypeAlias = Hashable
#: None for no model, "linear", "lightgbm", or an estimator.
Model: TypeAlias = Estimator | str | None
#: A user's statistic `f(X, Y, A)`. Its `X` has the type that was passed to `fit`.
Statistic: TypeAlias = Callable[[Any, Array, Array], float]
RandomState: TypeAlias = int | np.random.RandomState | np.random.Generator | None
#: `simulator(effect, rng)` returns the arguments of `fit`.
Simulator: TypeAlias = Callable[[float, np.random.Generator], Sequence[Any]]


class UnitNames(Protocol):
    def name_unit(self, row: int, shape: tuple[int, ...]) -> str: ...
