"""Turn long data frames and event logs into the arguments of `fit`."""

from .._experiment import Experiment
from ._panel import to_panel

__all__ = ["Experiment", "to_panel"]
