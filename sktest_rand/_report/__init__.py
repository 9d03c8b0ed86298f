"""Report: a test's result, with its estimand, guarantee and cautions."""

from ._cautions import UNDECLARED, constant_fits_badly, few_clusters, few_events, with_misfit
from ._means import allow_for_few_degrees, also_keep, no_less_than, report_mean, report_shift
from ._mix import mix_shifts, mix_shifts_in, with_shifted_mix
from ._result import AVERAGE, CONSTANT_ONLY, INTERVAL_AVERAGE, Caution, Deferred, Result, weakest
from ._summary import interval_problem, summary_row
from ._two_arms import guarantee_of, report_comparison

__all__ = [
    "AVERAGE",
    "CONSTANT_ONLY",
    "INTERVAL_AVERAGE",
    "UNDECLARED",
    "Caution",
    "Deferred",
    "Result",
    "allow_for_few_degrees",
    "also_keep",
    "constant_fits_badly",
    "few_clusters",
    "few_events",
    "guarantee_of",
    "interval_problem",
    "mix_shifts",
    "mix_shifts_in",
    "no_less_than",
    "report_comparison",
    "report_mean",
    "report_shift",
    "summary_row",
    "weakest",
    "with_misfit",
    "with_shifted_mix",
]
