"""Run independent tasks in order on the active joblib backend."""

import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

from joblib import effective_n_jobs, parallel_config
from joblib.parallel import get_active_backend
from sklearn.utils.parallel import Parallel, delayed
from threadpoolctl import ThreadpoolController
from tqdm.auto import tqdm

_THREAD = threading.local()
_LOCK = threading.Lock()
_HOLDERS: list[Any] = []


@lru_cache(maxsize=1)
def _pools_after(n_modules: int) -> Any:
    return ThreadpoolController()


def _pools() -> Any:
    """The native thread pools. Finding them is slow, so it is repeated only when an import may have added one."""
    return _pools_after(len(sys.modules))


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Keep linear algebra on one thread, so that workers do not compete and rounding does not depend on `n_jobs`.

    The limit belongs to the process: the first thread in sets it, and the last one out lifts it.
    """
    with _LOCK:
        _HOLDERS.append(_HOLDERS[0] if _HOLDERS else _pools().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _LOCK:
            limit = _HOLDERS.pop()
            if not _HOLDERS:
                limit.restore_original_limits()


class _Shared:
    """The arguments that all tasks have in common, as one object that a scheduler does not look into."""

    def __init__(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        self.function, self.arguments = function, arguments

    def itself(self) -> "_Shared":
        return self


def _work(task: Any, shared: _Shared) -> Any:
    """Run one task on a worker. Whatever it starts in turn runs in line, on this one thread."""
    outer, _THREAD.busy = getattr(_THREAD, "busy", False), True
    try:
        with (
            one_blas_thread(),
            parallel_config("sequential", n_jobs=1),  # Dask's backend would ignore `n_jobs=1`.
            _pools().select(user_api="openmp").limit(limits=1),
        ):
            return shared.function(task, *shared.arguments)
    finally:
        _THREAD.busy = outer


def _send_once(shared: _Shared) -> Any:
    """On Dask, make the shared arguments the result of a task.

    The scheduler then ships them once to each worker, and can do so again if a worker dies. Scattered data, which
    is what joblib would use, is lost with the worker that holds it.
    """
    client = getattr(get_active_backend()[0], "client", None)
    if client is None:
        return shared
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        return client.submit(shared.itself, pure=False)


def run_tasks(
    function: Callable[..., Any],
    tasks: Sequence[Any],
    *shared: Any,
    n_jobs: int | None = None,
    progress: str | None = None,
    prefer: str = "threads",
) -> Iterator[Any]:
    """Yield `function(task, *shared)` for each task, with a progress bar if `progress` names one.

    Tasks should be small, such as indexes; data belong in `shared`.
    """
    if len(tasks) == 1 or getattr(_THREAD, "busy", False) or effective_n_jobs(n_jobs) == 1:
        results: Iterator[Any] = (function(task, *shared) for task in tasks)
    else:
        common = _send_once(_Shared(function, shared))
        parallel = Parallel(n_jobs=n_jobs, prefer=prefer, return_as="generator")
        results = parallel(delayed(_work)(task, common) for task in tasks)
    yield from tqdm(results, total=len(tasks), desc=progress) if progress else results
