"""The work of one variant, as it goes to a worker, and what comes back."""

import time
import traceback
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, ClassVar, Protocol

from sca_plate import ConvergenceError, InputError, Section

from ..io.case.planned_sections import PlannedSection
from ..io.csv_json import SUMMARY
from ..parallel.allocator import reuse_freed_memory

Summary = Mapping[str, Any]
"""That of a plate or of a cell, or whatever a user's function returns."""


@dataclass(frozen=True)
class Outcome:
    """A variant that ran to an end has a summary, and one that failed has a cause."""

    summary: Summary | None = None
    cause: str | None = None
    seconds: float | None = None
    trace: str | None = None
    """The traceback of an error in code."""
    files: dict[str, bytes] = field(default_factory=dict)
    """Those that are still to be written to the variant's folder."""
    is_stale: bool = False
    """Whether it is kept from a run by other code of sca-plate, with the same version number."""


class Job(ABC):
    files: ClassVar[tuple[str, ...]] = (SUMMARY,)
    """Patterns for the names of the files that it writes."""

    fingerprint: str
    """Changes with anything that the outcome depends on."""

    @abstractmethod
    def run(self, folder: Path | None) -> Outcome:
        """Do the work, with its files in `folder`."""

    def sections(self) -> list[PlannedSection]:
        """The offline stages that it needs."""
        return []

    def take_sections(self, sections: Iterable[Section]) -> None:  # noqa: B027
        """Use these results of `sections()`, which were built elsewhere."""

    def resume_in(self, folder: Path) -> None:  # noqa: B027
        """Go on from a checkpoint of the same job, if this folder has one."""


@dataclass(frozen=True)
class Task:
    number: int
    job: Job
    folder: Path | None


class Workers(Protocol):
    def __call__(self, tasks: Iterator[Task]) -> Iterator[tuple[Task, Outcome]]:
        """Each task's outcome, as it ends. Tasks are drawn only when there is room for them."""


def attempt(work: Callable[[], Outcome]) -> Outcome:
    """On a worker: the outcome of some work, whatever it raises, with the time that it took."""
    reuse_freed_memory()
    start = time.perf_counter()
    try:
        outcome = work()
    except (Exception, SystemExit) as error:
        outcome = failure(error)
    return replace(outcome, seconds=time.perf_counter() - start)


def failure(error: BaseException) -> Outcome:
    if isinstance(error, InputError | ConvergenceError):
        return Outcome(cause=str(error))
    if isinstance(error, MemoryError):
        return Outcome(cause="out of memory. Use fewer workers, elements, clusters or voxels.")
    trace = "".join(traceback.format_exception(error))
    return Outcome(cause=f"{type(error).__name__}: {error}", trace=trace)


def run_job(job: Job, folder: Path | None) -> Outcome:
    return attempt(lambda: job.run(folder))
