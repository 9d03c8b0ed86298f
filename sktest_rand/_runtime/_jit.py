"""The one way in which functions are compiled."""

from collections.abc import Callable
from typing import Any

from numba import njit


def kernel(function: Callable[..., Any], **options: Any) -> Callable[..., Any]:
    """Compile without the GIL, caching on disk wherever Numba finds a writable folder."""
    try:
        return njit(cache=True, nogil=True, error_model="numpy", **options)(function)
    except RuntimeError:  # No writable folder: compile once per process.
        return njit(nogil=True, error_model="numpy", **options)(function)


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a helper that is too small to be worth a call."""
    return kernel(function, forceinline=True)
