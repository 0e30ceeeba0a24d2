"""Running tasks through joblib, with the same result on any backend."""

import sys
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any, TypeVar

import numpy as np

Result = TypeVar("Result")

PROGRESS_DELAY = 3.0  # seconds


def run_tasks(
    function: Callable[[Any, Any], Result],
    shared: object,
    tasks: Sequence[object],
    *,
    n_jobs: int | None,
    in_this_thread: bool,
    progress: bool | str,
) -> Iterator[Result]:
    """Yield ``function(shared, task)`` for each task, in order."""
    from joblib import Parallel, delayed, effective_n_jobs
    from joblib.parallel import get_active_backend

    results: Iterable[Result]
    backend, _ = get_active_backend()
    on_dask = type(backend).__name__ == "DaskDistributedBackend"
    alone = n_jobs == 1 if on_dask else effective_n_jobs(n_jobs) == 1
    if alone or in_this_thread or not tasks:
        results = (function(shared, task) for task in tasks)
    else:
        if on_dask:
            shared, n_jobs = _send_once(backend.client, shared), n_jobs or -1
        lazily = "generator" if backend.supports_return_generator else "list"
        parallel = Parallel(n_jobs=n_jobs, batch_size=1, return_as=lazily)
        results = parallel(delayed(function)(shared, task) for task in tasks)
    with ExitStack() as stack:
        if hasattr(results, "close"):
            stack.callback(results.close)  # so that Ctrl-C stops the workers at once
        yield from _with_progress(results, len(tasks), progress)


def _send_once(client: Any, shared: object) -> Any:
    """Put the data on the cluster as a task's result, which outlives any worker that is lost."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        return client.submit(lambda: shared, key=None, pure=False)


def _with_progress(results: Iterable[Result], total: int, progress: bool | str) -> Iterable[Result]:
    in_notebook = hasattr(sys.stderr, "pub_thread")  # ipykernel's stream, which shows in red
    watched = in_notebook or getattr(sys.stderr, "isatty", lambda: False)()
    if progress is False or (progress == "auto" and not watched):
        return results
    from tqdm import tqdm

    delay = PROGRESS_DELAY if progress == "auto" else 0
    stream = sys.stdout if in_notebook else sys.stderr
    return tqdm(results, "Cross-fitting", total, leave=False, file=stream, unit="fit", delay=delay)


class _Process:
    """Settings that belong to the whole process, held while any of its threads needs them."""

    lock = threading.Lock()
    users = 0
    settings = ExitStack()


@cache
def _thread_pools() -> Any:
    import sklearn  # noqa: F401  (loads the OpenMP and BLAS libraries that are to be found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def quiet_single_thread() -> Iterator[None]:
    """Silence other libraries' warnings, and keep BLAS and OpenMP to one thread.

    One thread a task cannot oversubscribe the cores, and sums in the same order for any `n_jobs`.
    """
    with _Process.lock:
        pools = _thread_pools()
        if _Process.users == 0:
            _Process.settings.enter_context(pools.select(user_api="blas").limit(limits=1))
            _Process.settings.enter_context(warnings.catch_warnings())
            warnings.simplefilter("ignore")
        _Process.users += 1
    try:
        # OpenMP's limit and NumPy's error state belong to the thread.
        with pools.select(user_api="openmp").limit(limits=1), np.errstate(all="ignore"):
            yield
    finally:
        with _Process.lock:
            _Process.users -= 1
            if _Process.users == 0:
                _Process.settings.close()
