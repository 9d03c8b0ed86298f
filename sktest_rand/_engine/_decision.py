"""Stop drawing once a test can no longer reject."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from .._typing import Array
from ._null import Null, signs, tail_level


class NotRejected(Exception):
    """So many draws are as extreme as the observed assignment that the rest cannot bring the p-value to the level."""


class Decision(NamedTuple):
    """All that is wanted of a test: whether it rejects `null_effect` at the level `alpha`."""

    alpha: float
    null_effect: float
    alternative: str

    def watch(
        self, observed: Array, parts: Iterable[Array], n_draws: int, null_of: Callable[[Array, str], Null]
    ) -> Iterator[Array]:
        """Pass the `parts` on until it is settled. `null_of` reads columns of results, the observed one first."""
        counts = np.ones(1)
        for part in parts:
            null = null_of(np.concatenate([observed, part], axis=-1), self.alternative)
            counts = counts + [np.count_nonzero(null.as_extreme(sign)) - 1 for sign in signs(null.alternative)]
            if counts.min() > tail_level(self.alpha, null.alternative) * (n_draws + 1):
                raise NotRejected
            yield part
