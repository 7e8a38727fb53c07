"""Workers of a Dask scheduler, which share no files with this process or with each other."""

import tempfile
import warnings
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import nullcontext, suppress
from dataclasses import replace
from pathlib import Path

from distributed import Client, Future, KilledWorker, wait

from sca_plate import Section

from ..io.case.planned_sections import PlannedSection, built
from ..parallel.scheduler import POLL_SECONDS, awaited_workers, live_workers
from .variants import Job, Outcome, Task, attempt, failure


class DaskWorkers:
    """A section is a task of its own, which all the variants that share it depend on."""

    def __init__(self, client: Client) -> None:
        self._client = client
        self._sections: dict[str, Future] = {}
        self._busy: dict[Future, Task] = {}
        self._suspects: list[Task] = []

    def __call__(self, tasks: Iterator[Task]) -> Iterator[tuple[Task, Outcome]]:
        for task in tasks:
            # Enough to keep every worker busy, and to make an adaptive cluster grow.
            while len(self._busy) > 2 * sum(live_workers(self._client).values()):
                yield from self._ended(self._suspects)
            self._start(task)
        while self._busy:
            yield from self._ended(self._suspects)
        # Dask blames a death on every task that the worker held, so each is tried again alone.
        for task in self._suspects:
            self._start(task)
            while self._busy:
                yield from self._ended(None)

    def close(self) -> None:
        """Dask drops the tasks that nothing refers to."""
        for future in (*self._busy, *self._sections.values()):
            future.release()

    def _start(self, task: Task) -> None:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            sections = [self._section(planned) for planned in task.job.sections()]
            future = self._client.submit(
                run_variant, task.job, task.folder is not None, sections, pure=False
            )
        self._busy[future] = task

    def _section(self, planned: PlannedSection) -> tuple[Future, bool]:
        """Its task, and whether this variant is the first to ask, and so counts its time."""
        key = planned.key
        is_first = key not in self._sections or self._sections[key].status == "error"
        if is_first:
            self._sections[key] = self._client.submit(built, planned, None, pure=False)
        return self._sections[key], is_first

    def _ended(self, suspects: list[Task] | None) -> Iterator[tuple[Task, Outcome]]:
        with suppress(TimeoutError, CancelledError), self._client.as_current():
            wait(list(self._busy), POLL_SECONDS, return_when="FIRST_COMPLETED")
        awaited_workers(self._client)
        for future in [future for future in self._busy if future.done()]:
            try:
                outcome = future.result(60 * POLL_SECONDS)
            except TimeoutError:
                continue  # Its worker has just died with the result, and Dask computes it again.
            except KilledWorker as error:
                if suspects is not None:
                    suspects.append(self._busy.pop(future))
                    continue
                deaths = error.allowed_failures + 1
                cause = f"its worker died {deaths} times. It may crash, or need more memory."
                outcome = Outcome(cause=cause)
            except Exception as error:
                live_workers(self._client)
                outcome = failure(error)
            yield self._busy.pop(future), outcome


def run_variant(job: Job, has_files: bool, sections: list[tuple[Section, bool]]) -> Outcome:
    """Run a job in a scratch folder of the worker, and bring its files along."""

    def work() -> Outcome:
        if sections:
            job.take_sections(
                s if is_first else replace(s, offline_seconds=0.0) for s, is_first in sections
            )
        with tempfile.TemporaryDirectory() if has_files else nullcontext() as scratch:
            folder = Path(scratch) if scratch else None
            outcome = job.run(folder)
            files = [file for file in folder.iterdir() if file.is_file()] if folder else []
            return replace(outcome, files=outcome.files | {f.name: f.read_bytes() for f in files})

    return attempt(work)
