"""Compile, seed and run numerical work, within the limits of memory and precision."""

from ._jit import inlined, kernel
from ._memory import check_memory
from ._parallel import run_tasks
from ._rounding import RELATIVE_TOLERANCE, rounding_noise
from ._seeds import child_seed, resolve_seed
from ._threads import one_blas_thread

__all__ = [
    "RELATIVE_TOLERANCE",
    "check_memory",
    "child_seed",
    "inlined",
    "kernel",
    "one_blas_thread",
    "resolve_seed",
    "rounding_noise",
    "run_tasks",
]
