"""How much of the level may have been spent by each look."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.special import ndtr, ndtri

from .._data import check_choice, check_integer, show
from .._runtime import Caution
from .._typing import Array, Label
from ..exceptions import PowerWarning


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
        return self.n_tails * below_half * np.maximum(2 * tail, 1)

    def level(self, spent: Array) -> Array:
        tail, at_half = spent / self.n_tails, 2 * ndtr(ndtri(0.25) / np.sqrt(self.fraction))
        below_half = 2 * ndtr(ndtri(np.minimum(tail, at_half) / 2) * np.sqrt(self.fraction))
        return self.n_tails * below_half * np.maximum(tail / at_half, 1)


#: For one look: what a test of each overall level has `spent` by then, and the inverse of that.
Allowance: TypeAlias = Proportional | OBrienFleming


@dataclass(frozen=True)
class Schedule:
    """The plan of a sequential test: where it ends, and how the level is spent on the way."""

    n_looks: int | None
    n_units: int | None
    spending: str | Callable[[float], float] = "obrien_fleming"

    def __post_init__(self) -> None:
        if (self.n_looks is None) == (self.n_units is None):
            raise ValueError(
                "Say where the experiment is planned to end, with either `n_looks` or `n_units`. The significance "
                "level (alpha) is spent over that plan, so choose it before the first look and keep it."
            )
        check_integer(*((self.n_looks, "n_looks") if self.n_units is None else (self.n_units, "n_units")), 1)
        if not callable(self.spending):
            check_choice(self.spending, "spending", ("obrien_fleming", "pocock"))

    def __str__(self) -> str:
        return f"{self.n_looks:,} looks" if self.n_units is None else f"{self.n_units:,} units"

    def fractions(self, sizes: Sequence[int] | Array) -> Array:
        """Return the information fraction of each look within the plan, given how many units every look has."""
        progress = np.arange(1, len(sizes) + 1) if self.n_units is None else np.array(sizes)
        fractions = np.minimum(progress / (self.n_units or self.n_looks or 1), 1.0)
        return fractions[: np.count_nonzero(fractions < 1) + 1]

    def overrun(self, last: Label, n_later: int) -> Caution:
        """Say that there have been looks after the `last` of the plan."""
        message = (
            f"The plan of {self} ended at look {show(last)}, and all of the significance level (alpha) is spent. The "
            f"{n_later} later look{'s' * (n_later > 1)} cannot reject, so the estimate, the interval and the p-value "
            f"are those of look {show(last)}. Extending the plan now, having seen the results, would make the test "
            "invalid."
        )
        return Caution("past the plan", message, PowerWarning)

    def allowances(self, fractions: Array, n_tails: int) -> list[Allowance]:
        if callable(self.spending):
            return list(map(Proportional, _checked_shares(self.spending, fractions)))
        if self.spending == "pocock":
            return [Proportional(np.log1p(np.expm1(1) * t) if t < 1 else 1.0) for t in fractions]
        return [OBrienFleming(t, n_tails) if t < 1 else Proportional(1.0) for t in fractions]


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
