"""From a data frame to the table that people share."""

from ._analyze import analyze
from ._readout import Readout

__all__ = ["Readout", "analyze"]
