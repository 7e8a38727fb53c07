"""Workers that are processes on this machine."""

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
from multiprocessing import resource_tracker
from pathlib import Path

from loky import BrokenProcessPool, ProcessPoolExecutor
from loky.backend import resource_tracker as loky_tracker

from sca_plate.toolkit import thread_count

from ..io.signals import TERMINATING, uninterrupted
from .lifeline import serve
from .variants import Outcome, Task, failure, run_job

ATTEMPTS = 3
# SLURM kills a job 30 seconds after SIGTERM, unless it is set otherwise.
SECONDS_TO_SAVE = 20
_THREAD_SETTINGS = (
    "SCA_PLATE_THREADS",
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)


class LocalWorkers:
    """Each worker is a pool of its own, so one that dies fails only its own task."""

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
            _resume(task)
            while len(self._busy) == self._count:
                yield from self._ended()
            self._start(task)
        while self._busy:
            yield from self._ended()

    @uninterrupted()
    def close(self) -> None:
        """A worker that is asked to end saves the checkpoint of its plate first."""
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
            self._idle.append(
                ProcessPoolExecutor(
                    1,
                    initializer=serve,
                    initargs=(os.getpid(), self._stop_file),
                    env=self._settings,
                )
            )
        try:
            future = self._idle[-1].submit(run_job, task.job, task.folder)
        except BrokenProcessPool:
            self._idle.pop().shutdown()
            return self._start(task)
        self._busy[future] = task, self._idle.pop()

    def _ended(self) -> Iterator[tuple[Task, Outcome]]:
        # On Windows, Ctrl-C is not handled until a wait ends.
        for future in wait(self._busy, 1, return_when=FIRST_COMPLETED).done:
            task, pool = self._busy.pop(future)
            self._idle.append(pool)
            error = future.exception()
            if not isinstance(error, BrokenProcessPool):
                yield task, failure(error) if error else future.result()
                continue
            self._deaths[task.number] += 1
            if self._deaths[task.number] < ATTEMPTS:
                _resume(task)
                self._start(task)
            else:
                yield task, _killed(error)


def _start_trackers() -> None:
    """These processes clean up after the pools, and must outlive a signal to the whole job."""
    if sys.platform != "win32":
        before = signal.pthread_sigmask(signal.SIG_BLOCK, TERMINATING)
        try:
            loky_tracker.ensure_running()
            resource_tracker.ensure_running()
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _resume(task: Task) -> None:
    if task.folder:
        task.job.resume_in(task.folder)


def _killed(error: BaseException) -> Outcome:
    code = re.search(r"exit codes of the workers are \{(.*?)\}", str(error))
    detail = f"with {code[1]}" if code else f"({error.__cause__ or error})"
    return Outcome(
        cause=f"its worker died {ATTEMPTS} times, last {detail}. It may crash, or need more memory."
    )
