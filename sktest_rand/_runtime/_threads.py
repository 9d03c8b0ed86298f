"""Keep native libraries on one thread, so that workers do not compete and rounding does not depend on `n_jobs`."""

import sys
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import lru_cache
from typing import Any, NamedTuple

from threadpoolctl import ThreadpoolController

_LOCK = threading.Lock()
_HOLDERS: list[Any] = []


class _Pools(NamedTuple):
    """The native thread pools. A limit on some BLAS libraries holds for the process, and on others for one thread."""

    process_blas: Any
    thread_blas: Any
    openmp: Any


@lru_cache(maxsize=1)
def _pools_after(n_modules: int) -> _Pools:
    every = ThreadpoolController()
    blas = every.select(user_api="blas")
    local = blas.select(internal_api="mkl", threading_layer="openmp")
    shared = [pool["filepath"] for pool in blas.info() if pool not in local.info()]
    return _Pools(blas.select(filepath=shared), local, every.select(user_api="openmp"))


def _pools() -> _Pools:
    """Finding the pools is slow, so it is repeated only when an import may have added one."""
    return _pools_after(len(sys.modules))


def _release(pools: Any) -> None:
    """Let other threads set limits again.

    threadpoolctl gives OpenBLAS to the thread that last limited it, until that thread leaves a `with` block. The thread
    that sets our limit need not be the one that lifts it, so each leaves an empty block at once.
    """
    with pools.limit(limits=None):
        pass


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit linear algebra. Where the limit is the process's, the first thread in sets it and the last out lifts it."""
    pools = _pools()
    with _LOCK:
        _HOLDERS.append(_HOLDERS[0] if _HOLDERS else pools.process_blas.limit(limits=1))
        _release(pools.process_blas)
    try:
        with pools.thread_blas.limit(limits=1):
            yield
    finally:
        with _LOCK:
            limit = _HOLDERS.pop()
            if not _HOLDERS:
                limit.restore_original_limits()
                _release(pools.process_blas)


def one_openmp_thread() -> AbstractContextManager[Any]:
    return _pools().openmp.limit(limits=1)
