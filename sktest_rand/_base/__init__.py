"""The estimator protocol: check the data, condition the design, fit and report."""

from ._all_arms import AllArms, RedrawnArms
from ._arguments import ATTRITION_REMEDY, PERIOD_GAP_REMEDY, Data, SeveralOutcomes, check_data
from ._arms import choose_arms, design_labels, find_control_arm, plan_pair, split_arms
from ._balance import check_balance
from ._entry import MOST_LOOKS, read_entry, units_so_far
from ._estimator import BaseTest
from ._pipelines import TestOrPipeline, as_test, last_step
from ._plausibility import check_entry_order, check_gaps, check_null_is_possible, check_sample_ratio
from ._received import read_received, with_received
from ._rows import NOT_RANDOMIZED, ComparedRows, warn_of_single_arms
from ._summary import UNSETTLED, all_cautions, is_unsettled
from ._two_arm import Rows, TwoArmTest, rows_of
from ._wrapper import Family, Wrapper, merge_cautions
