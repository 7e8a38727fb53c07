"""What plate and cell jobs share: their options, refinement, `--check` and `--save`."""

import logging
import tempfile
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, TypeVar

from sca_plate import ConvergenceError, InputError, Section, load_section
from sca_plate.toolkit import IntArray, Progress, Stopwatch

from ..accuracy.check import Reference, add_advice, add_model_errors, resultant_check
from ..accuracy.records import SolveRecord
from ..accuracy.refinement import Refinement
from ..io.folder import explaining_write_errors
from ..io.messages import Messages, withholding_messages
from ..parallel.scheduler import Scheduler
from ..results.cell import CellResults
from ..results.plate import Results
from ..results.summaries import Ending, Seconds

logger = logging.getLogger(__name__)

UNFINISHED = "The run has not ended."

AnyResults = TypeVar("AnyResults", Results, CellResults)
BuiltSections = Sequence[Section | None]
"""The section of a cell or plate, then that of each region. None where none is given."""


@dataclass(frozen=True, kw_only=True)
class JobOptions:
    """The flags of the command line, and the keywords of `run_plate` and `run_case`."""

    out: str | Path | None = None
    check: bool = False
    progress: Progress | None = None
    resume: bool = False
    """For a plate only."""
    scheduler: "Scheduler | None" = None
    """For a plate only."""
    save: Path | None = None
    """A file, say `a.h5`, for the section after any refinement. A second goes to `a_2.h5`."""
    exports: tuple[Path, ...] = ()
    """For a cell only: files to which the section is exported for other programs."""
    envelopes: tuple[str, ...] = ()
    """For a cell only: pairs of resultants, such as `Nxx,Nyy`."""
    coupons: bool = False
    """For a cell only: whether to make the `coupon_tests`."""


class BaseJob(ABC, Generic[AnyResults]):
    """Base class of the plate and cell jobs. A tolerance or `--check` makes a job solve again."""

    def __init__(self, options: JobOptions) -> None:
        self._options = options
        self._start_clock()

    @abstractmethod
    def _solve(
        self, sections: BuiltSections, messages: Messages, *, is_check: bool = False
    ) -> AnyResults:
        """Solve the problem once with these sections. A solve for a check writes no files."""

    @abstractmethod
    def _record(self, results: AnyResults, sections: BuiltSections) -> SolveRecord:
        """Prepare results for the error estimates. Solves to be compared pass equal `sections`."""

    def _refine(
        self, refinement: Refinement, sections: BuiltSections, messages: Messages
    ) -> AnyResults:
        """Solve and refine in turn. Return the results of the last pass, and log its messages."""
        while True:
            refined = replaced(sections, refinement.initial_sections, refinement.sections)
            with withholding_messages() as of_pass:
                results = self._solve(refined, of_pass)
                record = self._record(results, sections)
            refinement.advance(record, results.summary["seconds"]["online"])
            if refinement.is_finished:
                break
        # The error has now been measured, so drop the warnings that advise setting a tolerance.
        for each in (of_pass, messages):
            each.drop_warnings_about("section.tolerance")
        of_pass.log()
        refinement.report(results.summary, record.answer)
        return results

    def _check(self, results: AnyResults, sections: BuiltSections, tolerance: float | None) -> None:
        """Measure the errors of finished results, and put them in `summary["check"]`."""
        record, progress = self._record(results, sections), self._options.progress
        if (checked := resultant_check(record, results.summary, progress)) is None:
            return
        check, points = checked
        unreduced = solid = self._reference(results, record, sections, solid=False)
        if not all(section.options.solid for section in record.points):
            solid = self._reference(results, record, sections, solid=True)
        add_model_errors(check, record, unreduced, solid, progress)
        results.summary["check"] = check
        mesh_key = self._check_plate(results, sections, points)
        add_advice(check, results.summary.get("error", {}), record, tolerance, mesh_key)

    def _check_plate(self, results: AnyResults, sections: BuiltSections, points: IntArray) -> str:
        """Add a plate's own errors to the summary. Return the case key that sets its mesh."""
        return ""

    def _reference(
        self, results: AnyResults, record: SolveRecord, sections: BuiltSections, *, solid: bool
    ) -> Reference | None:
        """Solve with better sections until the full field's answer is known, or warn why not."""
        reason = "the full field cannot follow the run's strains."
        try:
            with withholding_messages():
                reference = Reference(record, results.summary, self._options.progress, solid=solid)
                while not reference.is_finished:
                    better = replaced(sections, record.points, reference.sections)
                    solved = self._solve(better, Messages(), is_check=True)
                    reference.advance(self._record(solved, sections))
            if reference.is_known:
                return reference
        except (InputError, ConvergenceError) as error:
            reason = getattr(error, "problem", str(error))
        source = "plate cell" if solid else "reduction"
        logger.warning("The check cannot measure the error of the %s: %s", source, reason)
        return None

    def _start_clock(self) -> None:
        self._online = Stopwatch()
        """The time in the solver during the current solve, without the time for output."""
        self._failure: str | None = UNFINISHED
        """Why the current solve has not reached its end. None once it has."""

    def _report_progress(self, done: int, expected: int) -> None:
        if self._options.progress and expected:
            self._options.progress("increments", done, max(done, expected))

    def _report_failure(self, error: ConvergenceError) -> None:
        self._failure = str(error)
        logger.warning("Not converged: %s", error)

    def _ending(self, offline_seconds: float) -> Ending:
        seconds = Seconds(offline=offline_seconds, online=self._online.seconds)
        if self._failure is None:
            return Ending(converged=True, seconds=seconds)
        return Ending(converged=False, failure=self._failure, seconds=seconds)


def replaced(sections: Iterable[Any], old: Iterable[Any], new: Iterable[Section]) -> BuiltSections:
    """Replace each section that is in `old` by its match in `new`, and others by None."""
    counterparts = dict(zip(old, new, strict=True))
    return [counterparts.get(each) for each in sections]


def prepare_saving(file: Path, out: str | Path | None, results: Iterable[str]) -> None:
    """Raise an `InputError` before the offline stage if a section cannot be saved as `file`.

    `results` are the glob patterns of the files that the job writes to `out`.
    """
    is_in_out = out is not None and file.resolve().parent == Path(out).expanduser().resolve()
    if is_in_out and any(map(file.resolve().match, results)):
        raise InputError(f"{file} is one of the results. Choose a name such as a.h5.", "--save")
    with explaining_write_errors(file):
        file.parent.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=file.parent).close()
    if file.exists() and file.stat().st_size:
        try:
            load_section(file)
        except InputError:
            raise InputError(
                f"{file} exists and is not a section that this program reads, so it is not "
                "overwritten. Move it away, or choose another name.",
                "--save",
            ) from None
