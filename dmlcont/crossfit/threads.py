"""Keeping other libraries quiet, on one thread and reusing memory while a task runs.

threadpoolctl finds the libraries and sets their threads. Its own context manager is not enough: it
misses a library that a task loads, and restores the wrong counts where tasks overlap.
"""

import ctypes
import os
import platform
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import lru_cache
from typing import Any

import numpy as np

from dmlcont.catching import caught, restoring_environment

# What a library reads when it is loaded, by the name that threadpoolctl gives it.
THREAD_VARIABLES = {
    "openmp": "OMP_NUM_THREADS",
    "openblas": "OPENBLAS_NUM_THREADS",
    "mkl": "MKL_NUM_THREADS",
    "blis": "BLIS_NUM_THREADS",
    "accelerate": "VECLIB_MAXIMUM_THREADS",  # Apple's, which threadpoolctl cannot limit later
}

TRIM, MMAP = -1, -3  # glibc's M_TRIM_THRESHOLD and M_MMAP_THRESHOLD
USUAL_MMAP = 2**17
MOST_MMAP = 2**25  # to which glibc raises that threshold by itself, unless one is set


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
    loaded, names = _loaded(), THREAD_VARIABLES.values()
    try:
        with restoring_environment(*names):
            os.environ.update(dict.fromkeys(names, "1"))
            yield
    finally:
        _release(loaded)


def _release(loaded: set[str]) -> None:
    """Give the libraries that are not in `loaded` the threads that they would have started with."""
    from joblib import cpu_count

    for pool in _pools().lib_controllers:
        if pool.filepath not in loaded:
            names = (THREAD_VARIABLES.get(pool.internal_api, ""), "OMP_NUM_THREADS")
            counts = [int(text) for name in names if (text := os.environ.get(name, "")).isdecimal()]
            count = next(filter(None, counts), cpu_count())
            _set(pool, count)
            torch = sys.modules.get("torch")
            if torch and pool.filepath.startswith(os.path.realpath(torch.__path__[0])):
                torch.set_num_threads(count)  # it keeps its own, and imposes that on each thread


@contextmanager
def releasing_new_libraries() -> Iterator[None]:
    """Free this thread too: OpenMP's limit is the thread's, and another may load the library."""
    loaded = _loaded()
    try:
        yield
    finally:
        with _Process.lock:
            if _Process.users == 0:
                _release(loaded)


def _set(pool: Any, count: int) -> None:
    """Set a library's threads, and leave any thread free to set them back.

    threadpoolctl ignores all but the first living thread that sets OpenBLAS's, and the last task
    to finish is not always the first to start. So a thread that ends at once does it.
    """
    if pool.num_threads != count:
        helper = threading.Thread(target=pool.set_num_threads, args=[count])
        helper.start()
        helper.join()
    if pool.num_threads != count:  # the count belongs to this thread, or the right to set it does
        pool.set_num_threads(count)


@contextmanager
def quiet_single_thread() -> Iterator[list[Warning]]:
    """Gather other libraries' warnings, and keep BLAS and OpenMP to one thread.

    One thread a task cannot oversubscribe the cores, and sums in the same order for any `n_jobs`.
    """
    with _Process.lock:
        pools = _pools()
        if _Process.users == 0:
            for pool in pools.select(user_api="blas").lib_controllers:
                _Process.settings.callback(_set, pool, pool.num_threads)
                _set(pool, 1)
            _Process.settings.enter_context(_new_libraries_on_one_thread())
            _Process.settings.enter_context(reusing_memory())
        _Process.users += 1
    try:
        # OpenMP's limit and NumPy's error state belong to the thread.
        openmp = pools.select(user_api="openmp")
        with openmp.limit(limits=1), np.errstate(all="ignore"), caught() as found:
            yield found
    finally:
        with _Process.lock:
            _Process.users -= 1
            if _Process.users == 0:
                _Process.settings.close()


@contextmanager
def reusing_memory() -> Iterator[None]:
    """Lift Dask's setting that returns every freed array to the system, and then restore it.

    Under that setting each temporary array is paged in afresh, which doubles a fit's time.
    """
    trim = os.environ.get("MALLOC_TRIM_THRESHOLD_", "")
    if not trim.isdecimal() or int(trim) >= MOST_MMAP or platform.libc_ver()[0] != "glibc":
        yield
        return
    libc, mmap = ctypes.CDLL(None), os.environ.get("MALLOC_MMAP_THRESHOLD_", "")
    libc.mallopt(MMAP, MOST_MMAP)
    libc.mallopt(TRIM, 4 * MOST_MMAP)
    try:
        yield
    finally:
        libc.mallopt(MMAP, int(mmap) if mmap.isdecimal() else USUAL_MMAP)
        libc.mallopt(TRIM, int(trim))
        libc.malloc_trim(0)
