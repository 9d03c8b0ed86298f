"""The four arguments of `fit`, as one value."""

from typing import Any, NamedTuple

from ._typing import Array
from .designs import Design


class Experiment(NamedTuple):
    """Covariates, outcomes, assignment and design, in the order that `test.fit(*experiment)` takes them."""

    X: Any
    Y: Array
    A: Array
    design: Design
