"""Check `X`, `Y`, `A` and the design against each other."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._inputs import as_array, as_numbers, check_indexes, check_lengths, index_of, place
from .._typing import Array
from ..designs import Design
from ._covariates import Covariates


@dataclass(frozen=True)
class Data:
    """The checked arguments of `fit`. `Y` is a float copy, NaN where missing; `X` and `A` are as given."""

    X: Any
    covariates: Covariates
    Y: Array
    A: Any
    design: Design
    outcomes: tuple[tuple[Any, "Data"], ...] = ()  # With several outcomes: the name and the data of each.

    def require_complete(self, missing: str, used: Any = True) -> None:
        absent = np.isnan(self.Y) & used
        if missing == "raise" and absent.any():
            index = np.argwhere(absent)[0]
            raise ValueError(
                f"`Y` is missing (NaN) {self.design._source._describe_cell(index)} ({absent.sum()} missing in all). "
                "Pass `missing='omit'` if treatment cannot affect which outcomes are missing; if it "
                "can, use AlwaysReporterTest."
            )


def check_outcomes(Y: Any) -> Array:
    values = as_numbers(Y, "Y")
    if values.ndim not in (1, 2):
        raise ValueError(f"`Y` must be a vector or a matrix, but has shape {values.shape}.")
    if np.isinf(values).any():
        raise ValueError(f"`Y` is infinite in {place(np.argwhere(np.isinf(values))[0])}. Outcomes must be finite.")
    return values


def check_data(X: Any, Y: Any, A: Any, design: Any, covariates: Covariates | None = None) -> Data:
    if not isinstance(design, Design):
        raise TypeError(
            "`design` must say how treatment was assigned, for example sktest_rand.designs.CompleteDesign(), "
            f"but got {design!r}."
        )
    values = check_outcomes(Y)
    if design._over_time and getattr(X, "ndim", 0) == 3:  # (markets, periods, covariates)
        X = np.reshape(X, (-1, X.shape[2]))
    covariates = covariates or Covariates(X, len(values))
    check_lengths(Y=len(values), A=len(np.atleast_1d(as_array(A, "A"))))
    design._check_covariate_rows(covariates.n_rows if X is not None else None, values)
    check_indexes(Y=index_of(Y), A=index_of(A), X=covariates.index, design=design._index)
    return Data(X, covariates, values, A, design)
