"""Running the variants of a study on Dask workers, which need no shared file system."""

import pickle
import tempfile
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import nullcontext, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import cloudpickle
from distributed import Client, Future, KilledWorker, wait
from distributed.scheduler import NoWorkerError

from ..io.case.planned_sections import PlannedSection, built
from ..parallel.scheduler import POLL_SECONDS, awaited_workers, live_workers
from ..parallel.tasks import cancel, check_workers, raise_if_refused, submit
from .variants import CRASH_ADVICE, Outcome, Task, Variant, attempt, failure

_FAILED = ("error", "cancelled")


class DaskWorkers:
    """The workers of a Dask scheduler. Each section is one task, on which its variants depend.

    Tasks return pickled bytes, since Dask may move a result to a worker whose code is unchecked.
    """

    def __init__(self, client: Client) -> None:
        self._client = client
        self._sections: dict[str, Future] = {}
        self._busy: dict[Future, Task] = {}
        self._suspects: list[Task] = []
        self._checked: set[str] = set()

    def __call__(self, tasks: Iterator[Task]) -> Iterator[tuple[Task, Outcome]]:
        for task in tasks:
            # Two tasks for each thread keep the workers busy, and make an adaptive cluster grow.
            while len(self._busy) > 2 * sum(live_workers(self._client).values()):
                yield from self._finished(self._suspects)
            self._start(task)
        while self._busy:
            yield from self._finished(self._suspects)
        # When a worker dies, Dask fails all its tasks. Run each alone to find the one at fault.
        for task in self._suspects:
            self._start(task)
            while self._busy:
                yield from self._finished(None)

    def close(self) -> None:
        cancel(self._client, [*self._busy, *self._sections.values()])

    def _start(self, task: Task) -> None:
        sections = [self._section(planned) for planned in task.variant.sections()]
        are_first = [is_first for _, is_first in sections]
        work = partial(run_remotely, task.variant, task.folder is not None, are_first)
        self._busy[submit(self._client, "variant", work, [x for x, _ in sections])] = task

    def _section(self, planned: PlannedSection) -> tuple[Future, bool]:
        """Return a section's task, and whether it is new. Only one variant counts its time."""
        key = planned.key
        is_first = key not in self._sections or self._sections[key].status in _FAILED
        if is_first:
            self._sections[key] = submit(self._client, "section", partial(build, planned))
        return self._sections[key], is_first

    def _finished(self, suspects: list[Task] | None) -> Iterator[tuple[Task, Outcome]]:
        """Yield finished tasks. Any that lost their worker go to `suspects`, or fail without it."""
        with suppress(TimeoutError, CancelledError), self._client.as_current():
            wait(list(self._busy), POLL_SECONDS, return_when="FIRST_COMPLETED")
        workers = set(awaited_workers(self._client))
        check_workers(self._client, workers - self._checked)
        self._checked = workers
        for future in [future for future in self._busy if future.done()]:
            try:
                outcome = pickle.loads(future.result(60 * POLL_SECONDS))
            except TimeoutError:
                continue  # The result was lost with its worker, and Dask computes it again.
            except Exception as error:
                raise_if_refused(error)
                live_workers(self._client)
                is_lost = isinstance(error, KilledWorker | NoWorkerError | CancelledError)
                if is_lost and suspects is not None:
                    suspects.append(self._busy.pop(future))
                    cancel(self._client, [future])
                    continue
                outcome = failure(error)
                if isinstance(error, KilledWorker):
                    deaths = error.allowed_failures + 1
                    outcome = Outcome(cause=f"its worker died {deaths} times. {CRASH_ADVICE}")
            task = self._busy.pop(future)
            cancel(self._client, [future])
            yield task, outcome


def build(planned: PlannedSection) -> bytes:
    return cloudpickle.dumps(built(planned, None))


def run_remotely(
    variant: Variant, has_files: bool, are_first: list[bool], *sections: bytes
) -> bytes:
    """Run a variant in a temporary folder, and return its pickled `Outcome` with the files."""

    def work() -> Outcome:
        if sections:
            variant.take_sections(
                section if is_first else replace(section, offline_seconds=0.0)
                for section, is_first in zip(map(pickle.loads, sections), are_first, strict=True)
            )
        with tempfile.TemporaryDirectory() if has_files else nullcontext() as scratch:
            folder = Path(scratch) if scratch else None
            outcome = variant.run(folder)
            files = [file for file in folder.iterdir() if file.is_file()] if folder else []
            return replace(outcome, files=outcome.files | {f.name: f.read_bytes() for f in files})

    return cloudpickle.dumps(attempt(work))
