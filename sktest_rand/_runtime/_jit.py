"""The one way in which functions are compiled."""

import time
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, update_wrapper
from typing import Any

import numba
import numpy as np
from numba.core.caching import FunctionCache


class _ForgivingCache(FunctionCache):
    """Numba's cache on disk, for which a damaged file or a full disk costs only the time to compile."""

    def load_overload(self, *arguments: Any) -> Any:
        try:
            return super().load_overload(*arguments)
        except Exception:
            with suppress(OSError):
                self.flush()  # An empty index, which the next save fills.
            return None

    def save_overload(self, *arguments: Any) -> None:
        with suppress(Exception):
            super().save_overload(*arguments)


class _FirstFit:
    """Compiling takes seconds. Until a process's first fit ends, small work that is not on disk goes to NumPy twins.

    Their results are the kernels' to the last bit, so it does not matter when the change comes.
    """

    seconds_left = 1.0


def end_first_fit() -> None:
    _FirstFit.seconds_left = 0.0


class _Kernel:
    """A compiled function, which other compiled functions can call too."""

    __qualname__: str
    twin: tuple[Callable[..., Any], int] | None = None  # And the most numbers that it may be given.

    def __init__(self, function: Callable[..., Any], **options: Any) -> None:
        update_wrapper(self, function)
        self._compiled = numba.njit(nogil=True, error_model="numpy", **options)(function)
        with suppress(RuntimeError):  # No writable folder: compile once per process.
            self._compiled._cache = _ForgivingCache(function)

    @property
    def _numba_type_(self) -> Any:
        return numba.typeof(self._compiled)

    def __reduce__(self) -> str:
        return self.__qualname__

    @cached_property
    def _on_disk(self) -> bool:
        with suppress(Exception):
            return bool(self._compiled._cache._cache_file._load_index())
        return False

    def __call__(self, *arguments: Any) -> Any:
        if self._compiled is vars(self)["__wrapped__"]:
            raise RuntimeError(
                "sktest_rand needs Numba's compiler, which NUMBA_DISABLE_JIT has turned off. Unset that environment "
                "variable, and start Python again."
            )
        if _FirstFit.seconds_left > 0 and self.twin and not self._compiled.signatures and not self._on_disk:
            twin, most = self.twin
            if sum(map(np.size, arguments)) <= most:
                began, left = time.perf_counter(), _FirstFit.seconds_left
                with np.errstate(all="ignore"):
                    result = twin(*arguments)
                _FirstFit.seconds_left = min(_FirstFit.seconds_left, left - (time.perf_counter() - began))
                return result
        try:
            return self._compiled(*arguments)
        except SystemError as error:
            # Ctrl-C is noticed while the results are handed back, and Numba reports it as a fault of its own.
            cause: BaseException | None = error
            while isinstance(cause, SystemError):
                cause = cause.__cause__ or cause.__context__
            if cause is None:
                raise
            raise cause from None


def kernel(function: Callable[..., Any], **options: Any) -> Callable[..., Any]:
    """Compile without the GIL, caching on disk wherever Numba finds a writable folder."""
    return _Kernel(function, **options)


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a helper that is too small to be worth a call."""
    return kernel(function, forceinline=True)


def twin_of(compiled: Any, most: int = 500_000) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Register a function that gives exactly what a kernel does, for arguments of at most so many numbers."""

    def register(function: Callable[..., Any]) -> Callable[..., Any]:
        compiled.twin = function, most
        return function

    return register
