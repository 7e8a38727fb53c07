"""Settings of the C library's memory allocator for worker processes."""

import ctypes
import platform
from functools import cache

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # The parameter numbers of `mallopt`, from malloc.h.


@cache
def reuse_freed_memory() -> None:
    """Make glibc keep up to 256 MB of freed memory, for reuse by arrays of up to 32 MB.

    Dask starts its workers with a setting that returns freed memory to the system at once. Fetching
    the pages again then takes as long as the cell solver itself.
    """
    if platform.libc_ver()[0] == "glibc":
        library = ctypes.CDLL(None)
        library.mallopt(_MMAP_THRESHOLD, 32 * 2**20)
        library.mallopt(_TRIM_THRESHOLD, 256 * 2**20)
