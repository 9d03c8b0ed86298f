"""How much of the level may have been spent by each look."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.special import ndtr, ndtri

from .._data import check_choice, check_integer
from .._typing import Array

_LEAST = 1e-280  # O'Brien-Fleming spending is kept above this many times the fraction, where it would round to 0.


class Proportional(NamedTuple):
    """Spends one `share` of any level."""

    share: float

    def spent(self, levels: Array) -> Array:
        return self.share * levels

    def level(self, spent: Array) -> Array:
        return spent / self.share


class OBrienFleming(NamedTuple):
    """Lan and DeMets's function of the O'Brien-Fleming type at a `fraction` of the plan, in each of `n_tails`.

    Above a level of one half in a tail it is continued in proportion. It would otherwise leave later looks nothing.
    """

    fraction: float
    n_tails: int

    def spent(self, levels: Array) -> Array:
        tail = levels / self.n_tails
        below_half = 2 * ndtr(ndtri(np.minimum(tail, 0.5) / 2) / np.sqrt(self.fraction))
        return np.maximum(self.n_tails * below_half * np.maximum(2 * tail, 1), _LEAST * self.fraction * levels)

    def level(self, spent: Array) -> Array:
        tail, at_half = spent / self.n_tails, 2 * ndtr(ndtri(0.25) / np.sqrt(self.fraction))
        below_half = 2 * ndtr(ndtri(np.minimum(tail, at_half) / 2) * np.sqrt(self.fraction))
        return self.n_tails * below_half * np.maximum(tail / at_half, 1)


#: For one look: what a test of each overall level has `spent` by then, and the inverse of that.
Allowance: TypeAlias = Proportional | OBrienFleming


@dataclass(frozen=True)
class Schedule:
    """The plan of a sequential test: its `size` in looks, units or events, and how the level is spent on the way."""

    size: int
    measure: str
    spending: str | Callable[[float], float]

    @classmethod
    def of(cls, spending: str | Callable[[float], float], **sizes: int | None) -> "Schedule":
        if len(given := [measure for measure, size in sizes.items() if size is not None]) != 1:
            raise ValueError(
                "Say where the experiment is planned to end, with either `n_looks` or `n_units`, or else `n_events`. "
                "The significance level (alpha) is spent over that plan, so choose it before the first look and keep "
                "it. With spending='open_ended', give the size that you expect."
            )
        if not callable(spending):
            check_choice(spending, "spending", ("obrien_fleming", "pocock", "open_ended"))
        return cls(check_integer(sizes[given[0]], f"n_{given[0]}", 1), given[0], spending)

    def __str__(self) -> str:
        return f"{self.size:,} {self.measure}"

    @property
    def open_ended(self) -> bool:
        return self.spending == "open_ended"

    def ends_at(self, fraction: float) -> bool:
        return fraction >= 1 and not self.open_ended

    def horizon(self, fraction: float) -> float:
        """The fraction to which conditional power looks ahead: the plan's size, or once past that, twice as far."""
        return 1.0 if fraction < 1 else 2 * fraction

    def allowance(self, fractions: list[float], n_tails: int) -> Allowance:
        """What may have been spent by the last of the looks at these `fractions` of the plan."""
        t = fractions[-1]
        if callable(self.spending):
            return Proportional(_checked_shares(self.spending, np.minimum(fractions, 1.0))[-1])
        if self.open_ended:
            return Proportional(t / (1 + t))
        if not 0 < t < 1:
            return Proportional(min(t, 1.0))
        return Proportional(np.log1p(np.expm1(1) * t)) if self.spending == "pocock" else OBrienFleming(t, n_tails)


def _checked_shares(function: Callable[[float], float], fractions: Array) -> list[float]:
    fractions = np.append(fractions, 1.0)
    shares = np.array([function(float(t)) for t in fractions], float)
    valid = np.diff(shares, prepend=0) >= 0
    valid[-1] &= abs(shares[-1] - 1) < 1e-9
    if not valid.all():
        raise ValueError(
            "A `spending` function takes the fraction of the plan that has passed, and returns the share of the "
            "significance level (alpha) that may be spent by then, as `lambda t: t**2` does. It must never fall, "
            f"and must reach 1 at 1, but at {fractions[valid.argmin()]:g} it gave {shares[valid.argmin()]:g}."
        )
    return np.minimum(shares[:-1], 1.0).tolist()
