"""Report: a test's result, with its estimand, guarantee and cautions."""

from ._cautions import UNDECLARED, constant_fits_badly, few_clusters, few_events, hidden_by_floor, with_misfit
from ._digits import as_text, estimate_in_words, in_digits, last_digit, p_in_words
from ._means import allow_for_few_degrees, also_keep, no_less_than, report_mean, report_shift
from ._mix import mix_shifts, mix_shifts_in, with_shifted_mix
from ._result import AVERAGE, CONSTANT_ONLY, INTERVAL_AVERAGE, Caution, Deferred, Result, holding_estimate, weakest
from ._summary import interval_problem, summary_row
from ._two_arms import allow_for_a_small_arm, guarantee_of, report_comparison

__all__ = [
    "AVERAGE",
    "CONSTANT_ONLY",
    "INTERVAL_AVERAGE",
    "UNDECLARED",
    "Caution",
    "Deferred",
    "Result",
    "allow_for_a_small_arm",
    "allow_for_few_degrees",
    "also_keep",
    "as_text",
    "constant_fits_badly",
    "estimate_in_words",
    "few_clusters",
    "few_events",
    "guarantee_of",
    "hidden_by_floor",
    "holding_estimate",
    "in_digits",
    "interval_problem",
    "last_digit",
    "mix_shifts",
    "mix_shifts_in",
    "no_less_than",
    "p_in_words",
    "report_comparison",
    "report_mean",
    "report_shift",
    "summary_row",
    "weakest",
    "with_misfit",
    "with_shifted_mix",
]
