"""The one path that compares two sides of an experiment, whichever family chose the rows."""

from ._arm_weights import ArmWeights, Equation
from ._arms_contrast import ArmsContrast
from ._callable import OwnStatistic, infer_callable, with_weights
from ._comparison import Comparison, comparison_of
from ._contrast import Contrast
from ._exact import tabulated
from ._inference import infer_by_search, infer_means, infer_scores, null_of
from ._linear_score import LinearScore
from ._results import (
    compare_means,
    fixed_weight_cautions,
    guarantee_of,
    mean_result,
    rests_on_fixed_weights,
    shift_result,
)
from ._scores import ScoreStatistic, compare_scores

__all__ = [
    "ArmWeights",
    "ArmsContrast",
    "Comparison",
    "Contrast",
    "Equation",
    "LinearScore",
    "OwnStatistic",
    "ScoreStatistic",
    "compare_means",
    "compare_scores",
    "comparison_of",
    "fixed_weight_cautions",
    "guarantee_of",
    "infer_by_search",
    "infer_callable",
    "infer_means",
    "infer_scores",
    "mean_result",
    "null_of",
    "rests_on_fixed_weights",
    "shift_result",
    "tabulated",
    "with_weights",
]
