"""A law, with its link to the user's rows and labels."""

from dataclasses import dataclass

from .._typing import Array
from ._laws import Law


@dataclass(frozen=True)
class Plan:
    """A design made concrete: a law over the randomized units (clusters), and its link to the rows."""

    law: Law
    arms: Array  # The user's label for each arm code.
    clusters: Array  # The randomized unit of each row.
    observed: Array  # The arm code of each randomized unit; empty before the experiment.

    def rows(self, codes: Array) -> Array:
        """Write arm codes, one per randomized unit, as the user's labels, one per row."""
        return self.arms[codes[..., self.clusters]]
