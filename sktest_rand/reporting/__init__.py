"""From a data frame to the table that people share."""

from ._analyze import analyze
from ._metric import Metric
from ._readout import Readout

__all__ = ["Metric", "Readout", "analyze"]
