"""Test the means of a large experiment from sums, which a few passes over its rows add up part by part."""

from ._experiment import StreamedExperiment
from ._parts import Chunk, Measured, NeedsRowsError, Parts, compact_cells, merge, merge_all
from ._regression import Regression

__all__ = [
    "Chunk",
    "Measured",
    "NeedsRowsError",
    "Parts",
    "Regression",
    "StreamedExperiment",
    "compact_cells",
    "merge",
    "merge_all",
]
