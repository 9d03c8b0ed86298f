"""Turn long data frames and event logs into the arguments of `fit`."""

from .._experiment import Experiment, WeightedExperiment
from ._panel import to_panel
from ._periods import to_periods

__all__ = ["Experiment", "WeightedExperiment", "to_panel", "to_periods"]
