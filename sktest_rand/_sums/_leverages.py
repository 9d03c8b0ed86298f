"""The pass that only uneven covariates need, such as rare categories."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._typing import Array
from ._parts import Chunk, Measured, merge
from ._regression import Regression


class Leverages(NamedTuple):
    """The sum and the largest of the rows' c**2, as in `leave_out`, and each cell's sum of z times the factors."""

    squares: float
    largest: float
    sums: Array

    def merge(self, other: "Leverages") -> "Leverages":
        return Leverages(self.squares + other.squares, max(self.largest, other.largest), self.sums + other.sums)


def sum_leverages(chunks: Iterator[Chunk], _: None, regressions: dict[Any, Regression]) -> dict:
    found: dict = {}
    for chunk in chunks:
        for cell, _rows, covariates, metrics in chunk.by_cell():
            for key, one in regressions.items():
                for block, side in np.argwhere(one.pair.cells == cell):
                    found[key] = merge(found.get(key), _leverages(one, block, side, covariates, metrics[one.metric]))
    return found


def _leverages(regression: Regression, block: int, side: int, covariates: Array, metric: Measured) -> Leverages:
    present = ~np.isnan(metric.values)
    covariates, (values, denominators) = covariates[:, present], metric.take(present)
    factors, squares = regression.factors(covariates, block)
    sums = np.zeros((*regression.counts.shape, len(covariates) + 3))
    size = factors.sum() if denominators is None else factors @ denominators
    centred = (covariates - regression.centres[block, :, None]) @ factors
    sums[block, side] = np.append(centred, [size, factors @ values, factors.sum()])
    return Leverages(squares.sum(), squares.max(initial=0.0), sums)
