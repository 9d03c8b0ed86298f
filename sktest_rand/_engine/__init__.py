"""Draw assignments, sum scores under them, and turn the sums into p-values and intervals."""

from ._draws import Draws, Resampling, check_memory
from ._intervals import ConfidenceInterval, bounded_interval, search_interval, span
from ._jit import inlined, kernel
from ._laws import Independent, Law, Listed, Permutation
from ._null import ALTERNATIVES, Null, from_tails, rounding_noise, sampling_error, signs, smallest_p_value, tail_level
from ._parallel import one_blas_thread, run_tasks
from ._ratio import Ratio
from ._rejection import Filtered, Sampler
from ._seeds import child_seed, resolve_seed
from ._split import split_arm

__all__ = [
    "ALTERNATIVES",
    "ConfidenceInterval",
    "Draws",
    "Filtered",
    "Independent",
    "Law",
    "Listed",
    "Null",
    "Permutation",
    "Ratio",
    "Resampling",
    "Sampler",
    "bounded_interval",
    "check_memory",
    "child_seed",
    "from_tails",
    "inlined",
    "kernel",
    "one_blas_thread",
    "resolve_seed",
    "rounding_noise",
    "run_tasks",
    "sampling_error",
    "search_interval",
    "signs",
    "smallest_p_value",
    "span",
    "split_arm",
    "tail_level",
]
