"""Turn long data frames and event logs into the arguments of `fit`."""

from .._experiment import Experiment, WeightedExperiment
from ._columns import Columns as _Columns  # noqa: F401
from ._columns import as_list as _as_list  # noqa: F401
from ._columns import find_columns as _find_columns  # noqa: F401
from ._counts import from_counts
from ._panel import to_panel
from ._periods import to_periods

__all__ = ["Experiment", "WeightedExperiment", "from_counts", "to_panel", "to_periods"]
