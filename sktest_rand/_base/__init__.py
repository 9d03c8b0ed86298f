"""What the tests share: the estimator base class, input checks, outcome models and the two-arm contrast."""

from ._adjustment import Adjustment
from ._arms import choose_arms, design_labels, split_arms
from ._callable import select_rows
from ._comparison import Comparison
from ._contrast import Contrast
from ._covariates import Covariates
from ._data import Data, check_data, check_outcomes
from ._estimator import FINITE_SAMPLE, BaseTest, Result
from ._imputation import remove_effect
from ._inference import LEARNER_PRECISION, PRECISION, Inference, Question, infer_by_refitting, infer_linear
from ._learners import Learner, check_model, classifies, seeded_clone
from ._linear import LinearSmoother, centre
from ._wrapper import Wrapper

__all__ = [
    "FINITE_SAMPLE",
    "LEARNER_PRECISION",
    "PRECISION",
    "Adjustment",
    "BaseTest",
    "Comparison",
    "Contrast",
    "Covariates",
    "Data",
    "Inference",
    "Learner",
    "LinearSmoother",
    "Question",
    "Result",
    "Wrapper",
    "centre",
    "check_data",
    "check_model",
    "check_outcomes",
    "choose_arms",
    "classifies",
    "design_labels",
    "infer_by_refitting",
    "infer_linear",
    "remove_effect",
    "seeded_clone",
    "select_rows",
    "split_arms",
]
