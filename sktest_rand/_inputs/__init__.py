"""Turn users' labels, numbers, times and tables into checked arrays."""

from ._arrays import as_array, as_vector, distinct_cells
from ._checks import check_choice, check_indexes, check_integer, check_lengths, check_real, index_of
from ._covariates import FEWER_COVARIATES, Covariates
from ._features import holds_numbers, read_feature
from ._labels import (
    as_binary,
    as_labels,
    as_objects,
    check_arms,
    check_whole_digits,
    find_control,
    find_label,
    label_codes,
    ordered_labels,
    plain_meanings,
    sorted_labels,
)
from ._messages import PART_STRIDE, Source, place, show, show_all
from ._numbers import as_numbers, as_probabilities, check_outcomes, is_number
from ._order import check_category_order, check_column_order
from ._ordinal import read_ordered
from ._periods import PeriodKeys, period_keys
from ._starts import check_start_probabilities, check_starts
from ._tables import as_frame, is_dask, is_lazy, select_rows, take_columns, to_pandas
from ._text import JOINERS, fold, is_blank, says_no_value
from ._times import as_timestamps
from ._weights import check_weights

__all__ = [
    "FEWER_COVARIATES",
    "JOINERS",
    "PART_STRIDE",
    "Covariates",
    "PeriodKeys",
    "Source",
    "as_array",
    "as_binary",
    "as_frame",
    "as_labels",
    "as_numbers",
    "as_objects",
    "as_probabilities",
    "as_timestamps",
    "as_vector",
    "check_arms",
    "check_category_order",
    "check_choice",
    "check_column_order",
    "check_indexes",
    "check_integer",
    "check_lengths",
    "check_outcomes",
    "check_real",
    "check_start_probabilities",
    "check_starts",
    "check_weights",
    "check_whole_digits",
    "distinct_cells",
    "find_control",
    "find_label",
    "fold",
    "holds_numbers",
    "index_of",
    "is_blank",
    "is_dask",
    "is_lazy",
    "is_number",
    "label_codes",
    "ordered_labels",
    "period_keys",
    "place",
    "plain_meanings",
    "read_feature",
    "read_ordered",
    "says_no_value",
    "select_rows",
    "show",
    "show_all",
    "sorted_labels",
    "take_columns",
    "to_pandas",
]
