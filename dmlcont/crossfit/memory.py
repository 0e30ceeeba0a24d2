"""Letting a task reuse the memory that it frees, on a Dask worker."""

import ctypes
import os
import platform
from collections.abc import Iterator
from contextlib import contextmanager

TRIM, MMAP = -1, -3  # glibc's M_TRIM_THRESHOLD and M_MMAP_THRESHOLD
USUAL_MMAP = 2**17
MOST_MMAP = 2**25  # to which glibc raises that threshold by itself, unless one is set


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
