"""Draw an experiment of another size from a history."""

import numpy as np
import pandas as pd

from .._inputs import check_lengths
from .._typing import Array, Values
from ..designs import Design
from ..designs import _DesignView as DesignView


class Resample:
    """Draws the history's randomized units with replacement, to make about `n_units` rows, and gives their design."""

    def __init__(self, view: DesignView, n_past: int, n_units: int, A: Values | None) -> None:
        if not view.is_simple or A is not None:
            raise ValueError(
                "`n_units` needs a CompleteDesign or a BernoulliDesign, and no `A`. For another design, pass a "
                "`simulator` that makes experiments of that size."
            )
        self._view, self._members, self._n_drawn = view, None, n_units
        self._sizes = np.ones(n_past, np.int64)
        if view.tells_rows_apart:
            check_lengths(Y=n_past, design=view.n_rows)
        else:
            check_lengths(n_units=n_units, design=view.n_rows)
        if (clusters := view.by_row("clusters")) is not None:
            codes = pd.factorize(clusters)[0]
            self._members, self._sizes = np.argsort(codes, kind="stable"), np.bincount(codes)
            self._n_drawn = max(round(n_units / self._sizes.mean()), 2)

    def __call__(self, rng: np.random.Generator) -> tuple[Array, Design]:
        rows, clusters = rng.integers(len(self._sizes), size=self._n_drawn), None
        if self._members is not None:  # A cluster that is drawn twice counts as two.
            sizes, starts = self._sizes[rows], (np.cumsum(self._sizes) - self._sizes)[rows]
            clusters = np.repeat(np.arange(len(rows)), sizes)
            rows = self._members[np.arange(len(clusters)) + (starts - np.cumsum(sizes) + sizes)[clusters]]
        return rows, self._view.resampled(rows, clusters)
