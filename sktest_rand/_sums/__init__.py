"""Test the means of a large experiment from sums, which a few passes over its rows add up part by part."""

from ._experiment import SummedExperiment, large_rows
from ._parts import Chunk, Measured, NeedsRowsError, Parts, PartsInMemory, compact_cells, merge, merge_all

__all__ = [
    "Chunk",
    "Measured",
    "NeedsRowsError",
    "Parts",
    "PartsInMemory",
    "SummedExperiment",
    "compact_cells",
    "large_rows",
    "merge",
    "merge_all",
]
