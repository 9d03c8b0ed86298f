"""Turn users' tables and streams into checked arrays."""

from ._checks import (
    check_choice,
    check_indexes,
    check_integer,
    check_lengths,
    check_real,
    check_start_probabilities,
    check_starts,
    check_weights,
    index_of,
)
from ._covariates import FEWER_COVARIATES, Covariates, Unread
from ._digits import as_text, estimate_in_words, in_digits, last_digit, p_in_words, text_width
from ._encodings import MOST_INDICATORS
from ._features import holds_numbers, read_feature, read_times
from ._labels import (
    as_binary,
    as_labels,
    as_objects,
    check_arms,
    check_whole_digits,
    find_control,
    find_label,
    label_codes,
    label_key,
    ordered_labels,
    plain_meanings,
    sorted_labels,
)
from ._numbers import as_numbers, as_probabilities, check_outcomes, is_number
from ._periods import PeriodKeys, check_category_order, check_column_order, period_keys, read_ordered
from ._streams._open import open_stream
from ._streams._parts import Chunk, Measured, NeedsRowsError, Parts, compact_cells, merge, merge_all
from ._streams._stream import PIECE_ROWS, ChangedError, Piece, Stream, Summary, progress_options
from ._tables import (
    as_array,
    as_frame,
    as_vector,
    distinct_cells,
    is_lazy,
    select_rows,
    take_columns,
    to_pandas,
    without_bytes,
)
from ._text import Source, fold, is_blank, place, says_no_value, show, show_all
from ._times import as_timestamps
from ._timing import Seasons, Timing, as_clock, read_clock
