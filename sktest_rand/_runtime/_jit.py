"""The one way in which functions are compiled."""

import logging
from collections.abc import Callable
from contextlib import suppress
from functools import update_wrapper
from typing import Any

import numba
from numba.core import event


class _CompileNotice(event.Listener):
    """Explains the wait, once in a process. It is logged and not warned of, as it says nothing about the results."""

    _given = False

    def on_start(self, started: event.Event) -> None:
        if not self._given and started.data["dispatcher"].py_func.__module__.startswith("sktest_rand."):
            self._given = True
            logging.getLogger("sktest_rand").warning(
                "sktest_rand is compiling its numerical code, which takes some seconds. Later runs reuse the result."
            )

    def on_end(self, ended: event.Event) -> None:
        pass


event.register("numba:compile", _CompileNotice())


class _Kernel:
    """A compiled function, which other compiled functions can call too."""

    __qualname__: str

    def __init__(self, function: Callable[..., Any], **options: Any) -> None:
        update_wrapper(self, function)
        self._compiled = numba.njit(nogil=True, error_model="numpy", **options)(function)
        with suppress(Exception):  # With no writable folder, or another Numba, compile once per process.
            from ._cache import Cache

            self._compiled._cache = Cache(function)

    @property
    def _numba_type_(self) -> Any:
        return numba.typeof(self._compiled)

    def __reduce__(self) -> str:
        return self.__qualname__

    def __call__(self, *arguments: Any) -> Any:
        if self._compiled is vars(self)["__wrapped__"]:
            raise RuntimeError(
                "sktest_rand needs Numba's compiler, which NUMBA_DISABLE_JIT has turned off. Unset that environment "
                "variable, and start Python again."
            )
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


def reordered(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a kernel that may add terms in any fixed order, which lets it use vector instructions."""
    return kernel(function, fastmath={"reassoc"})
