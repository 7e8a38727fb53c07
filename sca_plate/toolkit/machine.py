"""The machine's threads, memory and clock."""

import os
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from threading import Lock, current_thread
from typing import Any, ClassVar, Self, TypeVar

import psutil
from threadpoolctl import ThreadpoolController

from .errors import InputError

Item = TypeVar("Item")
Result = TypeVar("Result")

_POOL = "sca-plate-map"


def thread_count() -> int:
    """The number of threads to use.

    It is the first count found in the environment variables `SCA_PLATE_THREADS`,
    `NUMBA_NUM_THREADS` and `OMP_NUM_THREADS`, or else the number of available cores.

    Raises:
        InputError: If `SCA_PLATE_THREADS` is not a whole number from 1 to 1024.
    """
    for name in ("SCA_PLATE_THREADS", "NUMBA_NUM_THREADS", "OMP_NUM_THREADS"):
        value = os.environ.get(name, "").split(",")[0].strip()
        if value.isdecimal() and 1 <= int(value) <= 1024:
            return int(value)
        if value and name == "SCA_PLATE_THREADS":
            raise InputError(f"{value!r} is not a count from 1 to 1024.", name)
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


class _SerialBlas:
    """Holds BLAS to one thread for as long as any thread of ours is inside the block."""

    _lock = Lock()
    _users = 0
    _limiter: ClassVar[Any] = None

    def __enter__(self) -> None:
        with self._lock:
            if _SerialBlas._users == 0:
                _SerialBlas._limiter = _blas().limit(limits=1)
            _SerialBlas._users += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            _SerialBlas._users -= 1
            if _SerialBlas._users == 0:
                _SerialBlas._limiter.restore_original_limits()


@cache
def _blas() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401 (SciPy loads a BLAS of its own, which the kernels call)

    return ThreadpoolController().select(user_api="blas")


def threaded_map(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Call a function on every item, on `thread_count` threads, with BLAS kept to one thread.

    A map within a threaded one stays on its thread, since the cores are taken.

    Args:
        function: It gains only while it is free of the interpreter lock, as in a `kernel`.
        items: Its arguments.

    Returns:
        The results, in the order of the items.
    """
    items = list(items)
    threads = 1 if current_thread().name.startswith(_POOL) else min(thread_count(), len(items))
    with _SerialBlas():
        if threads <= 1:
            return [function(item) for item in items]
        with ThreadPoolExecutor(threads, _POOL) as pool:
            return list(pool.map(function, items))


def require_memory(size: float, what: str, mend: str) -> None:
    """Reject work that cannot fit in memory, before it starts.

    Args:
        size: The memory needed, in bytes.
        what: The work, as the subject of the message, such as `"a plate of 1,000,000 nodes"`.
        mend: The suggested fix, as a sentence that ends the message.

    Raises:
        InputError: If `size` exceeds the machine's total memory or, on Linux, the limit of the
            process or its container.
    """
    limit = min(_memory_limits())
    if size > limit:
        raise InputError(
            f"{what} needs about {size / 1e9:,.1f} GB of memory, and this machine allows "
            f"{limit / 1e9:,.1f} GB. {mend}"
        )


def _memory_limits() -> Iterator[int]:
    yield psutil.virtual_memory().total
    if sys.platform == "linux":
        address_space = psutil.Process().rlimit(psutil.RLIMIT_AS)[0]
        if address_space != psutil.RLIM_INFINITY:
            yield address_space
        group = Path("/sys/fs/cgroup/memory.max")
        if os.access(group, os.R_OK) and (text := group.read_text().strip()).isdecimal():
            yield int(text)


class Stopwatch:
    """Adds up the wall time of its `running()` blocks, less the time spent compiling kernels."""

    def __init__(self) -> None:
        self.seconds = 0.0
        """The total of the blocks that have ended, in seconds."""

    @contextmanager
    def running(self) -> Iterator[Self]:
        """A context manager that adds the time of its block to `seconds`, even after an error.

        Yields:
            The stopwatch itself.
        """
        from numba.core.event import TimingListener, install_listener

        compiling = TimingListener()
        start = time.perf_counter()
        try:
            with install_listener("numba:compiler_lock", compiling):
                yield self
        finally:
            self.seconds += time.perf_counter() - start
            self.seconds -= compiling.duration if compiling.done else 0.0
