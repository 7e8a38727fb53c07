"""The machine's threads, memory and clock."""

import os
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from threading import Lock, current_thread
from typing import Self, TypeVar

from threadpoolctl import ThreadpoolController

from .allocation import core_count, memory_limits
from .errors import InputError

Item = TypeVar("Item")
Result = TypeVar("Result")

_POOL = "sca-plate-map"


def thread_count() -> int:
    """Return the number of threads to use.

    It is the first count found in the environment variables `SCA_PLATE_THREADS`,
    `NUMBA_NUM_THREADS` and `OMP_NUM_THREADS`, or else the number of cores that the machine, the
    process's control groups and SLURM allow.

    Raises:
        InputError: If `SCA_PLATE_THREADS` is not a whole number from 1 to 1024.
    """
    for name in ("SCA_PLATE_THREADS", "NUMBA_NUM_THREADS", "OMP_NUM_THREADS"):
        value = os.environ.get(name, "").split(",")[0].strip()
        if value.isdecimal() and 1 <= int(value) <= 1024:
            return int(value)
        if value and name == "SCA_PLATE_THREADS":
            raise InputError(f"{value!r} is not a count from 1 to 1024.", name)
    return core_count()


def limited_blas() -> AbstractContextManager[None]:
    """A context manager that keeps BLAS to `thread_count` threads at most.

    By itself, BLAS takes every core that it sees, whatever a container or SLURM has granted.
    """
    return _blas().at_most(thread_count())


class _Blas:
    """Nested limits on BLAS's threads. The smallest applies, as a process has only one count."""

    def __init__(self) -> None:
        self._libraries = ThreadpoolController().select(user_api="blas").lib_controllers
        self._lock = Lock()
        self._limits: list[int] = []
        self._originals: list[int] = []

    @contextmanager
    def at_most(self, threads: int) -> Iterator[None]:
        with self._lock:
            if not self._limits:
                self._originals = [library.num_threads for library in self._libraries]
            self._limits.append(threads)
        try:
            self._apply()
            yield
        finally:
            self._apply(ended=threads)

    def _apply(self, ended: int | None = None) -> None:
        with self._lock:
            if ended:
                self._limits.remove(ended)
            for library, original in zip(self._libraries, self._originals, strict=True):
                library.set_num_threads(min([original, *self._limits]))


@cache
def _blas() -> _Blas:
    import scipy.linalg  # noqa: F401 (SciPy loads a BLAS of its own, which the kernels call)

    return _Blas()


def threaded_map(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Call a function on every item, on `thread_count` threads, with BLAS kept to one thread.

    A call from inside another threaded map runs serially, since the cores are already in use.

    Args:
        function: Threads speed it up only while it releases the interpreter lock, like a `kernel`.
        items: The argument of each call.

    Returns:
        The results, in the order of the items.
    """
    items = list(items)
    threads = 1 if current_thread().name.startswith(_POOL) else min(thread_count(), len(items))
    with _blas().at_most(1):
        if threads > 1:
            with ThreadPoolExecutor(threads, _POOL) as pool:
                return list(pool.map(function, items))
        results = []
        for item in items:
            results.append(function(item))
        return results


def require_memory(size: float, what: str, mend: str) -> None:
    """Reject work that cannot fit in memory, before it starts.

    Args:
        size: The memory needed, in bytes.
        what: The work, as the subject of the message, such as `"a plate of 1,000,000 nodes"`.
        mend: The suggested fix, as a sentence that ends the message.

    Raises:
        InputError: If `size` exceeds the machine's total memory, or the limit of the process,
            of its control groups or of its SLURM job.
    """
    limit, source = min(memory_limits())
    if size > limit:
        raise InputError(
            f"{what} needs about {size / 1e9:,.1f} GB of memory, and {source} allows "
            f"{limit / 1e9:,.1f} GB. {mend}"
        )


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
