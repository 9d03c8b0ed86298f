"""Compile, seed and run numerical work, within the limits of memory and precision, and carry its cautions."""

from ._cautions import Caution, gathering, issue, quietly, warn
from ._jit import inlined, kernel, reordered
from ._memory import check_memory, check_room
from ._parallel import run_tasks, with_forecast
from ._rounding import RELATIVE_TOLERANCE, largest, rounding_noise
from ._seeds import child_seed, resolve_seed
from ._sums import batches, compact, entry, for_kernel, gather, lists_all, scatter, sum_by
from ._threads import one_blas_thread
