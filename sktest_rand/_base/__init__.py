"""What the tests share: the estimator base class, input checks, outcome models and the two-arm comparison."""

from ._adjustment import Adjustment
from ._arms import choose_arms, design_labels, split_arms
from ._averages import (
    allow_for_large_clusters,
    constant_fits_badly,
    few_events,
    no_less_than,
    report_mean,
    with_misfit,
)
from ._callable import infer_callable, select_rows
from ._comparison import UNDECLARED, Comparison
from ._covariates import Covariates
from ._data import Data, check_data, check_outcomes
from ._estimator import BaseTest
from ._imputation import remove_effect
from ._inference import LEARNER_PRECISION, PRECISION, Inference, Question, infer_by_refitting, infer_linear
from ._learners import Learner, check_model, classifies, seeded_clone
from ._linear import LinearSmoother, centre
from ._plausibility import check_gaps, check_sample_ratio
from ._result import AVERAGE, CONSTANT_ONLY, FINITE_SAMPLE, INTERVAL_AVERAGE, Caution, Result, weakest
from ._ties import TIES, heavily_tied, without_collapsed_interval
from ._wrapper import Wrapper, merge_cautions

__all__ = [
    "AVERAGE",
    "CONSTANT_ONLY",
    "FINITE_SAMPLE",
    "INTERVAL_AVERAGE",
    "LEARNER_PRECISION",
    "PRECISION",
    "TIES",
    "UNDECLARED",
    "Adjustment",
    "BaseTest",
    "Caution",
    "Comparison",
    "Covariates",
    "Data",
    "Inference",
    "Learner",
    "LinearSmoother",
    "Question",
    "Result",
    "Wrapper",
    "allow_for_large_clusters",
    "centre",
    "check_data",
    "check_gaps",
    "check_model",
    "check_outcomes",
    "check_sample_ratio",
    "choose_arms",
    "classifies",
    "constant_fits_badly",
    "design_labels",
    "few_events",
    "heavily_tied",
    "infer_by_refitting",
    "infer_callable",
    "infer_linear",
    "merge_cautions",
    "no_less_than",
    "remove_effect",
    "report_mean",
    "seeded_clone",
    "select_rows",
    "split_arms",
    "weakest",
    "with_misfit",
    "without_collapsed_interval",
]
