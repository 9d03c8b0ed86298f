"""Condition: check an experiment against its design, and hold fixed what a comparison leaves out."""

from ._arms import choose_arms, design_labels, split_arms
from ._data import PERIOD_GAP_REMEDY, Data, DesignView, check_data, with_received
from ._plausibility import check_gaps, check_sample_ratio
from ._rows import NOT_RANDOMIZED, ComparedRows

__all__ = [
    "NOT_RANDOMIZED",
    "PERIOD_GAP_REMEDY",
    "ComparedRows",
    "Data",
    "DesignView",
    "check_data",
    "check_gaps",
    "check_sample_ratio",
    "choose_arms",
    "design_labels",
    "split_arms",
    "with_received",
]
