"""Report: put a test's result into words, with its estimand, guarantee and cautions."""

from ._cautions import (
    UNDECLARED,
    constant_fits_badly,
    constant_outcome,
    denominator_cautions,
    dominant_unit,
    hidden_by_floor,
    moved_weights,
    null_beyond_rates,
    settle_cautions,
    with_misfit,
)
from ._digits import as_text, estimate_in_words, in_digits, last_digit, p_in_words, text_width
from ._result import Deferred, Estimate, Finding, Guarantee, Result, Significance, Uncertainty, weakest
from ._summary import UNSETTLED, all_cautions, is_unsettled, summary_row

__all__ = [
    "UNDECLARED",
    "UNSETTLED",
    "Deferred",
    "Estimate",
    "Finding",
    "Guarantee",
    "Result",
    "Significance",
    "Uncertainty",
    "all_cautions",
    "as_text",
    "constant_fits_badly",
    "constant_outcome",
    "denominator_cautions",
    "dominant_unit",
    "estimate_in_words",
    "hidden_by_floor",
    "in_digits",
    "is_unsettled",
    "last_digit",
    "moved_weights",
    "null_beyond_rates",
    "p_in_words",
    "settle_cautions",
    "summary_row",
    "text_width",
    "weakest",
    "with_misfit",
]
