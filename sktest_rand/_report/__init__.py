"""Report: put a test's result into words, with its estimand, guarantee and cautions."""

from ._cautions import (
    UNDECLARED,
    constant_fits_badly,
    constant_outcome,
    denominator_cautions,
    dominant_unit,
    hidden_by_floor,
    moved_weights,
    settle_cautions,
    with_misfit,
)
from ._digits import as_text, estimate_in_words, in_digits, last_digit, p_in_words
from ._result import AVERAGE, CONSTANT_ONLY, EVENT_RATE, INTERVAL_AVERAGE, Caution, Deferred, Result, weakest
from ._summary import UNSETTLED, interval_problem, is_unsettled, summary_row

__all__ = [
    "AVERAGE",
    "CONSTANT_ONLY",
    "EVENT_RATE",
    "INTERVAL_AVERAGE",
    "UNDECLARED",
    "UNSETTLED",
    "Caution",
    "Deferred",
    "Result",
    "as_text",
    "constant_fits_badly",
    "constant_outcome",
    "denominator_cautions",
    "dominant_unit",
    "estimate_in_words",
    "hidden_by_floor",
    "in_digits",
    "interval_problem",
    "is_unsettled",
    "last_digit",
    "moved_weights",
    "p_in_words",
    "settle_cautions",
    "summary_row",
    "weakest",
    "with_misfit",
]
