"""Run independent tasks in order on the active joblib backend, and say how long a long run will take."""

import logging
import threading
from collections.abc import Callable, Iterator, Sequence
from time import monotonic
from typing import Any, TypeVar

import joblib
from joblib import effective_n_jobs, parallel_config, wrap_non_picklable_objects
from joblib.parallel import get_active_backend
from sklearn import config_context, get_config
from sklearn.utils import parallel as sklearn_parallel

from ._cautions import Caution, gathering, issue, quietly
from ._threads import one_blas_thread, one_openmp_thread

_THREAD = threading.local()
_T = TypeVar("_T")
_PATIENCE = 10.0  # Seconds.


class _Shared:
    """The arguments that all tasks have in common, as one object that a scheduler does not look into."""

    def __init__(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        self.function, self.arguments, self.config = function, arguments, get_config()

    def itself(self) -> "_Shared":
        return self


def _work(task: Any, shared: _Shared) -> tuple[Any, list[Caution]]:
    """Return the result of one task on a worker, and its cautions. Whatever it starts in turn runs on this thread."""
    outer, _THREAD.busy = getattr(_THREAD, "busy", False), True
    try:
        with (
            one_blas_thread(),
            parallel_config("sequential", n_jobs=1),  # Dask's backend would ignore `n_jobs=1`.
            one_openmp_thread(),
            config_context(**shared.config),
            gathering() as cautions,
        ):
            return shared.function(task, *shared.arguments), list(cautions)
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
    with quietly():  # Dask warns of a large graph, and advises scattering.
        return client.submit(shared.itself, pure=False)


def _work_or_error(task: Any, shared: Any) -> Any:
    """Return an error in place of raising it: a multiprocessing pool can deadlock if it is ended with tasks to send."""
    try:
        return _work(task, shared)
    except Exception as error:
        return error


def _in_parallel(shared: _Shared, tasks: Sequence[Any], n_jobs: int | None, prefer: str | None) -> Iterator[Any]:
    try:
        backend = get_active_backend(prefer=prefer)[0]
    except ValueError:  # The user's `require="sharedmem"` rules out processes, and outranks our preference.
        backend, prefer = get_active_backend()[0], None
    # scikit-learn's wrapper copies the warning filters to workers. On threads, it would swap those that all share.
    runner = joblib if getattr(backend, "supports_sharedmem", False) else sklearn_parallel
    Parallel, delayed = runner.Parallel, runner.delayed
    if backend.supports_return_generator:
        common, parallel = _send_once(shared), Parallel(n_jobs=n_jobs, prefer=prefer, return_as="generator")
        return iter(parallel(delayed(_work)(task, common) for task in tasks))
    # The multiprocessing backend, whose plain pickling also refuses a lambda.
    common = wrap_non_picklable_objects(shared, keep_wrapper=False)
    results = Parallel(n_jobs=n_jobs, prefer=prefer)(delayed(_work_or_error)(task, common) for task in tasks)
    for result in results:
        if isinstance(result, Exception):
            raise result
    return iter(results)


def _passing_on_cautions(answers: Iterator[tuple[Any, list[Caution]]]) -> Iterator[Any]:
    for result, cautions in answers:
        issue(cautions)
        yield result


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
        results = _passing_on_cautions(_in_parallel(_Shared(function, shared), tasks, n_jobs, prefer))
    if progress:
        from tqdm.auto import tqdm

        results = tqdm(results, total=len(tasks), desc=progress)
    yield from results


def with_forecast(results: Iterator[_T], total: int, what: str) -> Iterator[_T]:
    """Log one notice if the results have taken a while, and the rest would take as long again at the same rate."""
    start, given = monotonic(), False
    for done, result in enumerate(results, 1):
        elapsed = monotonic() - start
        if not given and elapsed > _PATIENCE and 2 * done < total:
            given, minutes = True, max(round(elapsed / done * (total - done) / 60), 1)
            logging.getLogger("sktest_rand").warning(
                f"{what} has run {done:,} of its {total:,} tests in {elapsed:.0f} seconds. At that rate the rest would "
                f"take about {minutes:,} min. Ask for fewer tests, lower `n_resamples` or raise `n_jobs` to "
                "shorten the wait; `verbose=True` shows a progress bar."
            )
        yield result
