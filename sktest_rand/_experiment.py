"""The arguments of `fit`, as one value."""

from typing import NamedTuple

from ._typing import Array, Table
from .designs import Design


class Experiment(NamedTuple):
    """Covariates, outcomes, assignment and design, in the order that `test.fit(*experiment)` takes them."""

    X: Table | None
    Y: Array
    A: Array
    design: Design


class WeightedExperiment(NamedTuple):
    """An `Experiment` with a fifth field: the weight of each outcome."""

    X: Table | None
    Y: Array
    A: Array
    design: Design
    sample_weight: Array
