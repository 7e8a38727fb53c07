"""The interface between a study and its workers: the variants to run, and their outcomes."""

import time
import traceback
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, ClassVar

from sca_plate import ConvergenceError, InputError, Section

from ..io.case.planned_sections import PlannedSection
from ..io.csv_json import SUMMARY
from ..parallel.allocator import reuse_freed_memory

CRASH_ADVICE = "The variant may crash the process, or need more memory."

Summary = Mapping[str, Any]
"""The summary of a plate or a cell, or the dictionary that a user's function returns."""


@dataclass(frozen=True)
class Outcome:
    """The result of running a variant: its summary if it finished, and the cause if it failed."""

    summary: Summary | None = None
    cause: str | None = None
    seconds: float | None = None
    traceback_text: str | None = None
    files: dict[str, bytes] = field(default_factory=dict)
    """The contents, by name, of files that are still to be written to the variant's folder."""
    is_stale: bool = False
    """Whether the outcome is reused from another commit of the same version of sca-plate."""


class Variant(ABC):
    """Base class of one run of a study: a case or a function, with its parameters set."""

    files: ClassVar[tuple[str, ...]] = (SUMMARY,)
    """Glob patterns of the files that the variant writes."""

    fingerprint: str
    """A hash of everything that the outcome depends on."""

    @abstractmethod
    def run(self, folder: Path | None) -> Outcome:
        """Run the variant, and write its files to `folder` if there is one."""

    def sections(self) -> list[PlannedSection]:
        """Return the sections that must be built before the variant can run."""
        return []

    def take_sections(self, sections: Iterable[Section]) -> None:  # noqa: B027
        """Use sections that were built elsewhere, given in the order of `sections()`."""

    def resume_in(self, folder: Path | None) -> None:  # noqa: B027
        """Make `run` continue from the checkpoint in `folder`, if it belongs to this variant."""


@dataclass(frozen=True)
class Task:
    number: int
    variant: Variant
    folder: Path | None


Workers = Callable[[Iterator[Task]], Iterator[tuple[Task, Outcome]]]
"""Takes tasks as workers become free, and yields each with its outcome when it finishes."""


def attempt(work: Callable[[], Outcome]) -> Outcome:
    """Call `work` on a worker, and return its timed outcome. An exception becomes a failure."""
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
    text = "".join(traceback.format_exception(error))
    return Outcome(cause=f"{type(error).__name__}: {error}", traceback_text=text)


def run_locally(variant: Variant, folder: Path | None) -> Outcome:
    return attempt(lambda: variant.run(folder))
