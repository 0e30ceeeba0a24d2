"""Running tasks through joblib, with the same result on any backend."""

import os
import sys
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import lru_cache, partial
from typing import Any, TypeVar

import numpy as np

from dmlcont.learners.bridges.messages import collected

Result = TypeVar("Result")

# What a library reads when it is loaded, by the name that threadpoolctl gives it.
THREAD_VARIABLES = {
    "openmp": "OMP_NUM_THREADS",
    "openblas": "OPENBLAS_NUM_THREADS",
    "mkl": "MKL_NUM_THREADS",
    "blis": "BLIS_NUM_THREADS",
}


class Workers:
    """Runs functions of some shared data, which goes to a cluster only once."""

    def __init__(self, shared: object, n_jobs: int | None, in_this_thread: bool) -> None:
        from joblib import effective_n_jobs
        from joblib.parallel import get_active_backend

        self.backend, _ = get_active_backend()
        self.on_dask = type(self.backend).__name__ == "DaskDistributedBackend"
        alone = n_jobs == 1 if self.on_dask else effective_n_jobs(n_jobs) == 1
        self.alone, self.shared, self.n_jobs = alone or in_this_thread, shared, n_jobs
        if self.on_dask and not self.alone:
            self.shared, self.n_jobs = _send_once(self.backend.client, shared), n_jobs or -1

    def map(
        self, function: Callable[[Any, Any], Result], tasks: Sequence[object], notes: list[str]
    ) -> Iterator[Result]:
        """Yield ``function(shared, task)`` for each task, in order.

        What the tasks pass to `messages.report` is added to `notes`, each text once.
        """
        with ExitStack() as stack:
            # OpenMP's limit belongs to the thread, and another one may load the library.
            stack.callback(_release_if_idle, _loaded())
            results = self._start(partial(_with_messages, function), tasks)
            if hasattr(results, "close"):
                stack.callback(results.close)  # so that Ctrl-C stops the workers at once
            for result, messages in results:
                notes += [text for text in dict.fromkeys(messages) if text not in notes]
                yield result

    def _start(
        self, run: Callable[[Any, Any], Result], tasks: Sequence[object]
    ) -> Iterable[Result]:
        from joblib import Parallel, delayed

        backend, shared = self.backend, self.shared
        if self.alone or not tasks:
            return (run(shared, task) for task in tasks)
        if self.on_dask and backend.effective_n_jobs(-1) == 1:
            # joblib would run these here, where the data is only a future.
            return (backend.client.submit(run, shared, t, pure=False).result() for t in tasks)
        lazily = "generator" if backend.supports_return_generator else "list"
        parallel = Parallel(n_jobs=self.n_jobs, batch_size=1, return_as=lazily)
        return parallel(delayed(run)(shared, task) for task in tasks)


def _with_messages(
    function: Callable[[Any, Any], Result], shared: object, task: object
) -> tuple[Result, list[str]]:
    with collected() as messages:
        return function(shared, task), messages


def _send_once(client: Any, shared: object) -> Any:
    """Put the data on the cluster as a task's result, which outlives any worker that is lost."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        return client.submit(lambda: shared, key=None, pure=False)


class _Process:
    """Settings that belong to the whole process, held while any of its threads needs them."""

    lock = threading.Lock()
    users = 0
    settings = ExitStack()


@lru_cache(maxsize=1)
def _thread_pools(n_modules: int) -> Any:
    """Find the loaded libraries; that is slow, so only after something has been imported."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def _pools() -> Any:
    import sklearn  # noqa: F401  (loads the OpenMP and BLAS libraries that are to be found)

    return _thread_pools(len(sys.modules))


def _loaded() -> set[str]:
    return {pool.filepath for pool in _pools().lib_controllers}


@contextmanager
def _new_libraries_on_one_thread() -> Iterator[None]:
    """Reach the libraries that a task will load, through the variables that they read then."""
    loaded, before = _loaded(), {name: os.environ.get(name) for name in THREAD_VARIABLES.values()}
    os.environ.update(dict.fromkeys(before, "1"))
    try:
        yield
    finally:
        for name, value in before.items():
            os.environ[name] = value or ""
            if value is None:
                del os.environ[name]
        _release(loaded)


def _release(loaded: set[str]) -> None:
    """Give the libraries that are not in `loaded` the threads that they would have started with."""
    from joblib import cpu_count

    for pool in _pools().lib_controllers:
        if pool.filepath not in loaded:
            names = (THREAD_VARIABLES.get(pool.internal_api, ""), "OMP_NUM_THREADS")
            counts = [int(text) for name in names if (text := os.environ.get(name, "")).isdecimal()]
            count = next(filter(None, counts), cpu_count())
            pool.set_num_threads(count)
            torch = sys.modules.get("torch")
            if torch and pool.filepath.startswith(os.path.realpath(torch.__path__[0])):
                torch.set_num_threads(count)  # it keeps its own, and imposes that on each thread


def _release_if_idle(loaded: set[str]) -> None:
    with _Process.lock:
        if _Process.users == 0:
            _release(loaded)


@contextmanager
def quiet_single_thread() -> Iterator[None]:
    """Silence other libraries' warnings, and keep BLAS and OpenMP to one thread.

    One thread a task cannot oversubscribe the cores, and sums in the same order for any `n_jobs`.
    """
    with _Process.lock:
        pools = _pools()
        if _Process.users == 0:
            _Process.settings.enter_context(pools.select(user_api="blas").limit(limits=1))
            _Process.settings.enter_context(_new_libraries_on_one_thread())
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
