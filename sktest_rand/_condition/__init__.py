"""Condition: check an experiment against its design, and hold fixed what a comparison leaves out."""

from ._all_arms import AllArms, RedrawnArms
from ._arms import choose_arms, design_labels, find_control_arm, plan_pair, split_arms
from ._data import ATTRITION_REMEDY, PERIOD_GAP_REMEDY, Data, SeveralOutcomes, check_data
from ._plausibility import check_gaps, check_null_is_possible, check_sample_ratio
from ._received import read_received, with_received
from ._rows import NOT_RANDOMIZED, ComparedRows
from ._sample import Sample

__all__ = [
    "ATTRITION_REMEDY",
    "NOT_RANDOMIZED",
    "PERIOD_GAP_REMEDY",
    "AllArms",
    "ComparedRows",
    "Data",
    "RedrawnArms",
    "Sample",
    "SeveralOutcomes",
    "check_data",
    "check_gaps",
    "check_null_is_possible",
    "check_sample_ratio",
    "choose_arms",
    "design_labels",
    "find_control_arm",
    "plan_pair",
    "read_received",
    "split_arms",
    "with_received",
]
