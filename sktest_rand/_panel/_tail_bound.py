"""Reject a constant effect that a single cohort rules out."""

from collections.abc import Sequence

from ._lag_comparison import LagComparison
from ._pairings import Pairing

_LEAST_INFORMATION = 10


class TailBoundTest:
    """A second exact test of each constant effect, which is given a small `SHARE` of the level.

    Sampled p-values stop at a floor, so in a combination one cohort far above an effect and one far below it cancel,
    and that effect is accepted. A tail bound has no floor. It is applied to both tails of every cohort, with
    Bonferroni's correction.
    """

    SHARE = 0.02

    def __init__(self, comparisons: Sequence[LagComparison]) -> None:
        self._bounds = [item.tail_bound() for item in comparisons if not item.empty]
        self._cost = 2 * len(comparisons) / self.SHARE

    @staticmethod
    def could_help(pairings: Sequence[Pairing]) -> bool:
        """Whether the design is large enough for the bound to be worth its share."""
        return len(pairings) > 1 and max(pairing.information for pairing in pairings) >= _LEAST_INFORMATION

    def p_value(self, effect: float) -> float:
        """The p-value, already divided by the share."""
        return max(self._cost * min(bound.tail(effect, sign) for bound in self._bounds for sign in (1, -1)), 1e-300)

    def rejects_all(self, low: float, high: float, alpha: float) -> bool:
        """Whether one tail of one cohort rejects both of these effects, and so all between them."""
        level = alpha / self._cost
        return any(
            bound.tail(low, sign, level) <= level and bound.tail(high, sign, level) <= level
            for bound in self._bounds
            for sign in (1, -1)
        )
