"""Run independent tasks in order on the active joblib backend."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

from joblib import effective_n_jobs
from sklearn.utils.parallel import Parallel, delayed
from tqdm.auto import tqdm


def run_tasks(
    function: Callable[..., Any],
    tasks: Sequence[Any],
    *shared: Any,
    n_jobs: int | None = None,
    progress: str | None = None,
    prefer: str = "threads",
) -> Iterator[Any]:
    """Yield `function(task, *shared)` for each task, with a progress bar if `progress` names one."""
    if len(tasks) == 1 or effective_n_jobs(n_jobs) == 1:
        results: Iterator[Any] = (function(task, *shared) for task in tasks)
    else:
        parallel = Parallel(n_jobs=n_jobs, prefer=prefer, return_as="generator")
        results = parallel(delayed(function)(task, *shared) for task in tasks)
    yield from tqdm(results, total=len(tasks), desc=progress) if progress else results
