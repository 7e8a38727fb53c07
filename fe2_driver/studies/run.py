"""The job of `sca-plate study`."""

import logging
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from sca_plate.toolkit import Count, InputError, Progress, Spec, suggest, thread_count, under

from ..io.case.reader import Case, CaseSource
from ..io.csv_json import SUMMARY, csv_bytes, json_text
from ..io.folder import OutputFolder, output_folder
from ..io.messages import collecting_messages
from ..io.signals import uninterrupted, unwinding_before_termination
from ..io.throttle import Throttle
from ..parallel.scheduler import Scheduler, connected
from .case_variants import CaseJob, check_keys
from .design import Study
from .function_variants import FunctionJob, PackedFunction
from .local import LocalWorkers
from .outputs import check_outputs, known_outputs, quantities
from .records import kept_outcome, write_outcome
from .study_results import OWN_COLUMNS, StudyResults, VariantRun
from .values import Parameters, folder_names
from .variants import Job, Outcome, Task, Workers, failure

logger = logging.getLogger(__name__)

MAX_WORKERS = 1024
_TABLE, _PICTURE = "study.csv", "study.png"

JobMaker = Callable[[Parameters], Job]


class _Options(Spec):
    workers: Annotated[Count, Field(le=MAX_WORKERS)]


def run_study(
    subject: CaseSource | Callable[..., Any],
    study: Study | Mapping[str, Any] | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    out: str | Path | None = None,
    workers: int | None = None,
    scheduler: "Scheduler | None" = None,
    check: bool = False,
    progress: Progress | None = None,
) -> StudyResults:
    """Run every variant of a case, or call a function for each.

    Args:
        subject: A case file, a mapping of its tables, or a function. A function gets a variant's
            values as keywords, and returns a number, a dictionary or the results of a run.
        study: A `Study`, or a mapping of its fields. None means the case's own `[study]`.
        overrides: For a case: values that replace its own in all variants, by dotted key.
        out: The output folder. Finished variants in it are reused if their inputs are unchanged.
            With None, no results are written.
        workers: The number of local processes. None means one for each of `thread_count()`.
        scheduler: A Dask address or client to run the variants on, in place of `workers`.
        check: For a case: whether to measure each variant's error against the full-field cell.
        progress: Called as `progress("variants", done, total)` as variants finish.

    Returns:
        The results of all variants. One that fails is recorded with its cause, and does not stop
        the others.

    Raises:
        InputError: If the study, the base case or an option is invalid.
    """
    if callable(subject):
        study, make_job = _of_function(subject, study, overrides, check)
    else:
        study, make_job = _of_case(Case(subject, overrides), study, overrides or {}, check)
    with unwinding_before_termination(), ExitStack() as stack:
        run_all = _workers(stack, workers, scheduler, study.count())
        folder = None
        with collecting_messages() as messages:
            if out is not None:
                folder = stack.enter_context(output_folder(out, (SUMMARY, _TABLE, _PICTURE)))
        given = messages.summary()["warnings"]
        results = _StudyRun(study, make_job, folder, progress, given).run(run_all)
    _warn_of_empty_outputs(results)
    if callable(subject) and any(run.reused for run in results.runs):
        logger.warning(
            "Finished variants are reused, since the function and its module are unchanged. If "
            "another module or a file that it reads has changed, use a new folder."
        )
    return results


def _of_case(
    case: Case, table: Any, overrides: Mapping[str, Any], check: bool
) -> tuple[Study, JobMaker]:
    with under("study"):
        study = Study.from_table(case.tables.get("study", {}) if table is None else table)
    check_keys(case, study.varied(), study.parameters(), check)
    check_outputs(study.outputs, known_outputs(case.tables, study.varied()))
    for key in overrides.keys() & study.varied():
        logger.warning("The study varies %s, so the value that is set for it is not used.", key)
    return study, partial(CaseJob, case, check=check)


def _of_function(
    function: Callable[..., Any], table: Any, overrides: Any, check: bool
) -> tuple[Study, JobMaker]:
    if overrides or check:
        raise InputError(
            "this applies to a case, not to a function. Remove it.",
            "overrides" if overrides else "check",
        )
    with under("study"):
        study = Study.from_table(table or {})
        if taken := set(OWN_COLUMNS).intersection(study.varied()):
            raise InputError(f"the table has a column {taken.pop()!r} of its own. Rename the key.")
    check_outputs(study.outputs, None)
    return study, partial(FunctionJob, PackedFunction(function, study.varied()))


def _workers(
    stack: ExitStack, count: int | None, scheduler: "Scheduler | None", variants: int
) -> Workers:
    if scheduler is None:
        count = _Options(workers=thread_count() if count is None else count).workers
        return stack.enter_context(closing(LocalWorkers(min(count, variants))))
    if count is not None:
        raise InputError("a scheduler brings its own workers. Give one of the two.", "workers")
    client = stack.enter_context(connected(scheduler))
    from .remote import DaskWorkers  # imports Dask, which `connected` has found

    return stack.enter_context(closing(DaskWorkers(client)))


class _StudyRun:
    """One pass over a study's variants. Without a folder, nothing is written."""

    def __init__(
        self,
        study: Study,
        make_job: JobMaker,
        folder: OutputFolder | None,
        progress: Progress | None,
        given: Collection[str],
    ) -> None:
        """Warnings already `given`, about the file system, are not repeated for each variant."""
        self._given = given
        self._study, self._make_job, self._folder = study, make_job, folder
        self._progress = progress or (lambda *_: None)
        self._variants = study.parameters()
        self._runs: dict[int, VariantRun] = {}
        self._tables = Throttle()
        self._stale_count = 0
        # The variants that gave each warning.
        self._warned: defaultdict[str, list[int]] = defaultdict(list)

    def run(self, workers: Workers) -> StudyResults:
        self._progress("variants", 0, len(self._variants))
        if self._folder:
            self._folder.clear()
        try:
            for task, outcome in workers(self._tasks()):
                self._record(task.number, task.folder, task.job, outcome)
        finally:
            results = self._write_table()
        self._warn_of_all()
        if self._folder:
            from .picture import study_picture  # matplotlib takes half a second to load

            self._folder.write(_PICTURE, study_picture(results))
            self._folder.write(SUMMARY, json_text(results.summary).encode())
        return results

    def _tasks(self) -> Iterator[Task]:
        """The variants that are valid and still to run. The others are recorded on the way."""
        names = folder_names(self._variants) if self._folder else []
        for number, parameters in enumerate(self._variants, 1):
            path = (
                self._folder.path.absolute() / "variants" / names[number - 1]
                if self._folder
                else None
            )
            try:
                job = self._make_job(parameters)
            except Exception as error:
                self._record(number, path, None, failure(error))
                continue
            if path and (outcome := kept_outcome(path, job)):
                self._add(number, path, outcome, reused=True)
            else:
                yield Task(number, job, path)

    @uninterrupted()
    def _record(self, number: int, path: Path | None, job: Job | None, outcome: Outcome) -> None:
        try:
            if path:
                write_outcome(path, self._variants[number - 1], job, outcome)
        except InputError as error:
            outcome = replace(outcome, cause=outcome.cause or str(error))
        self._add(number, path, outcome, reused=False)
        if self._folder and self._tables.is_due:
            with self._tables.writing():
                self._write_table()

    def _add(self, number: int, path: Path | None, outcome: Outcome, reused: bool) -> None:
        parameters = self._variants[number - 1]
        self._runs[number] = VariantRun(
            number, parameters, outcome.summary, outcome.cause, outcome.seconds, path, reused
        )
        warnings = (outcome.summary or {}).get("warnings")
        if outcome.cause:
            logger.warning("Variant %d failed: %s", number, outcome.cause)
        if isinstance(warnings, list):
            for warning in (str(each) for each in warnings if each not in self._given):
                if warning not in self._warned:
                    logger.warning("Variant %d: %s", number, warning)
                self._warned[warning].append(number)
        self._stale_count += outcome.is_stale
        self._progress("variants", len(self._runs), len(self._variants))

    def _warn_of_all(self) -> None:
        if others := sorted({x for numbers in self._warned.values() for x in numbers[1:]}):
            logger.warning(
                "Warnings above also hold for the variants %s. Each one's summary lists its own.",
                ", ".join(map(str, others[:20])) + (", ..." if others[20:] else ""),
            )
        if self._stale_count:
            logger.warning(
                "%d variants are reused from another commit of sca-plate, whose results may "
                "differ. To solve them again, use a new folder.",
                self._stale_count,
            )

    @uninterrupted()
    def _write_table(self) -> StudyResults:
        """The variants that have ended so far."""
        results = StudyResults(
            tuple(map(self._runs.__getitem__, sorted(self._runs))), self._study.outputs
        )
        if self._folder:
            self._folder.write(_TABLE, csv_bytes(results.table))
        return results


def _warn_of_empty_outputs(results: StudyResults) -> None:
    summary = next((run.summary for run in results.runs if run.summary), None)
    for name, values in results.outputs.items():
        if summary and all(value is None for value in values):
            logger.warning(
                "No variant has the output %r. %s", name, suggest(name, quantities(summary))
            )
