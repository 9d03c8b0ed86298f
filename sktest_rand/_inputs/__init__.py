"""Turn users' values into checked arrays."""

from ._arrays import (
    as_array,
    as_binary,
    as_labels,
    as_numbers,
    as_probabilities,
    as_vector,
    check_outcomes,
    from_polars,
)
from ._checks import check_choice, check_indexes, check_integer, check_lengths, check_real, index_of
from ._covariates import Covariates, select_rows
from ._messages import NoComparisonError, place, show, show_all, warn
from ._starts import check_start_probabilities, check_starts

__all__ = [
    "Covariates",
    "NoComparisonError",
    "as_array",
    "as_binary",
    "as_labels",
    "as_numbers",
    "as_probabilities",
    "as_vector",
    "check_choice",
    "check_indexes",
    "check_integer",
    "check_lengths",
    "check_outcomes",
    "check_real",
    "check_start_probabilities",
    "check_starts",
    "from_polars",
    "index_of",
    "place",
    "select_rows",
    "show",
    "show_all",
    "warn",
]
