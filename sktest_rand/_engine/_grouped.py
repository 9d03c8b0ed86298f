"""A sampled or listed law whose blocks and clusters the user has declared."""

from .._typing import Array
from ._laws import Law, Permutation


class Grouped(Law):
    """Draws as `law` does, and vouches that no units move together but through their blocks.

    `blocks`, if there are any, fix the arm sizes that every draw has. Their shares are the first guess at any chances
    that `law` does not know.
    """

    slow = True

    def __init__(self, law: Law, blocks: Permutation | None) -> None:
        self._law, self._blocks, self.strata = law, blocks, None if blocks is None else blocks.strata
        self.n_units, self.n_arms, self.uniform, self.chances = law.n_units, law.n_arms, law.uniform, law.chances

    @property
    def count(self) -> float:
        return self._law.count

    @property
    def probabilities(self) -> Array:
        return (self._blocks if self.chances == "unknown" and self._blocks else self._law).probabilities

    def draw(self, seed: int, start: int, n_draws: int) -> Array:
        return self._law.draw(seed, start, n_draws)

    def enumerate(self, start: int, n_draws: int) -> tuple[Array, Array]:
        return self._law.enumerate(start, n_draws)

    def restrict(self, observed: Array, free: Array, recode: Array) -> Law:
        blocks = self._blocks and self._blocks.restrict(observed, free, recode)
        return Grouped(self._law.restrict(observed, free, recode), blocks)

    def hold(self, observed: Array, free: Array) -> Law:
        return Grouped(self._law.hold(observed, free), self._blocks and self._blocks.hold(observed, free))
