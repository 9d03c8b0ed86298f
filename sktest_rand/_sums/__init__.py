"""Test the means of a large experiment from sums, which a few passes over its rows add up part by part."""

from ._experiment import SummedExperiment, large_rows
from ._parts import Chunk, Metric, NeedsRowsError, Parts, PartsInMemory, merge, merge_all

__all__ = [
    "Chunk",
    "Metric",
    "NeedsRowsError",
    "Parts",
    "PartsInMemory",
    "SummedExperiment",
    "large_rows",
    "merge",
    "merge_all",
]
