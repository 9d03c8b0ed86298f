"""Turn users' labels, numbers, times and tables into checked arrays."""

from ._arrays import as_array, as_vector, distinct_cells
from ._checks import check_choice, check_indexes, check_integer, check_lengths, check_real, index_of
from ._covariates import Covariates
from ._features import read_feature
from ._labels import (
    as_binary,
    as_labels,
    check_arms,
    find_control,
    find_label,
    label_codes,
    ordered_labels,
    plain_meanings,
    sorted_labels,
)
from ._messages import NoComparisonError, Source, place, show, show_all, warn
from ._numbers import as_numbers, as_probabilities, check_outcomes, is_number
from ._periods import PeriodKeys, period_keys
from ._starts import check_start_probabilities, check_starts
from ._tables import as_frame, select_rows, take_columns, to_pandas
from ._text import fold, is_blank, says_no_value
from ._times import as_timestamps
from ._weights import check_weights

__all__ = [
    "Covariates",
    "NoComparisonError",
    "PeriodKeys",
    "Source",
    "as_array",
    "as_binary",
    "as_frame",
    "as_labels",
    "as_numbers",
    "as_probabilities",
    "as_timestamps",
    "as_vector",
    "check_arms",
    "check_choice",
    "check_indexes",
    "check_integer",
    "check_lengths",
    "check_outcomes",
    "check_real",
    "check_start_probabilities",
    "check_starts",
    "check_weights",
    "distinct_cells",
    "find_control",
    "find_label",
    "fold",
    "index_of",
    "is_blank",
    "is_number",
    "label_codes",
    "ordered_labels",
    "period_keys",
    "place",
    "plain_meanings",
    "read_feature",
    "says_no_value",
    "select_rows",
    "show",
    "show_all",
    "sorted_labels",
    "take_columns",
    "to_pandas",
    "warn",
]
