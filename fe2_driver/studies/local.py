"""Running the variants of a study in processes on this machine."""

import os
import re
import signal
import sys
import tempfile
import uuid
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import suppress
from functools import partial
from multiprocessing import resource_tracker
from pathlib import Path

from loky import BrokenProcessPool, ProcessPoolExecutor
from loky.backend import resource_tracker as loky_tracker

from sca_plate.toolkit import thread_count

from ..io.signals import TERMINATING, uninterrupted
from .parent_monitor import follow_parent
from .variants import CRASH_ADVICE, Outcome, Task, failure, run_locally

ATTEMPTS = 3  # A variant fails once it has lost this many workers.
# The time that workers get for their checkpoints. By default SLURM kills 30 s after SIGTERM.
SECONDS_TO_SAVE = 20
_THREAD_SETTINGS = (
    "SCA_PLATE_THREADS",
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)


class LocalWorkers:
    """Local worker processes. Each is a pool of one, so that a crash fails only its own task."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._settings = dict.fromkeys(_THREAD_SETTINGS, str(max(1, thread_count() // count)))
        self._idle: list[ProcessPoolExecutor] = []
        self._busy: dict[Future[Outcome], tuple[Task, ProcessPoolExecutor]] = {}
        self._deaths = Counter[int]()
        self._stop_file = Path(tempfile.gettempdir(), f"sca-plate-stop-{uuid.uuid4().hex}")
        _start_trackers()

    def __call__(self, tasks: Iterator[Task]) -> Iterator[tuple[Task, Outcome]]:
        # The next task is read while the workers are busy.
        for task in tasks:
            task.variant.resume_in(task.folder)
            while len(self._busy) == self._count:
                yield from self._finished()
            self._start(task)
        while self._busy:
            yield from self._finished()

    @uninterrupted()
    def close(self) -> None:
        """Stop all workers, after giving the busy ones time to save their checkpoints."""
        for pool in self._idle:
            pool.shutdown(kill_workers=True)
        with suppress(OSError):
            self._stop_file.touch()
            wait(self._busy, SECONDS_TO_SAVE)
            self._stop_file.unlink()
        for _, pool in self._busy.values():
            pool.shutdown(kill_workers=True)

    def _start(self, task: Task) -> None:
        if not self._idle:
            follow = partial(follow_parent, os.getpid(), self._stop_file)
            self._idle.append(ProcessPoolExecutor(1, initializer=follow, env=self._settings))
        try:
            future = self._idle[-1].submit(run_locally, task.variant, task.folder)
        except BrokenProcessPool:
            self._idle.pop().shutdown()
            return self._start(task)
        self._busy[future] = task, self._idle.pop()

    def _finished(self) -> Iterator[tuple[Task, Outcome]]:
        # Wait only a second at a time: on Windows, Ctrl-C is not handled during a wait.
        for future in wait(self._busy, 1, return_when=FIRST_COMPLETED).done:
            task, pool = self._busy.pop(future)
            self._idle.append(pool)
            error = future.exception()
            if not isinstance(error, BrokenProcessPool):
                yield task, failure(error) if error else future.result()
                continue
            self._deaths[task.number] += 1
            if self._deaths[task.number] < ATTEMPTS:
                task.variant.resume_in(task.folder)
                self._start(task)
            else:
                yield task, _killed(error)


def _start_trackers() -> None:
    """Start the processes that clean up after the pools, immune to signals to the process group."""
    if sys.platform != "win32":
        before = signal.pthread_sigmask(signal.SIG_BLOCK, TERMINATING)
        try:
            loky_tracker.ensure_running()
            resource_tracker.ensure_running()
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _killed(error: BaseException) -> Outcome:
    code = re.search(r"exit codes of the workers are \{(.*?)\}", str(error))
    detail = f"with {code[1]}" if code else f"({error.__cause__ or error})"
    return Outcome(cause=f"its worker died {ATTEMPTS} times, last {detail}. {CRASH_ADVICE}")
