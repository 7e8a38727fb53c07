"""Running a plate from a script, or a case file that describes a plate or only a cell."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from sca_plate.toolkit import InputError, Progress

from ..analyses import Analysis, Steps
from ..fem.model import missing_expansion
from ..io.case.planned_sections import Sections, section_of_elements
from ..io.case.reader import Case, CaseSource, case_keys
from ..io.messages import collecting_messages
from ..parallel.scheduler import Scheduler
from ..problem.accuracy import Accuracy, accuracy_of
from ..problem.loads import Gravity, Temperature
from ..problem.plate import Plate
from ..results.cell import CellResults
from ..results.plate import Results
from .cell_job import CellJob
from .job import JobOptions
from .plate_job import PlateJob, sections_of
from .target_job import TargetJob


def run_plate(
    plate: Plate,
    analysis: Analysis | Sequence[Analysis] | None = None,
    *,
    accuracy: Accuracy | float | None = None,
    out: str | Path | None = None,
    resume: bool = False,
    check: bool = False,
    scheduler: "Scheduler | None" = None,
    progress: Progress | None = None,
) -> Results:
    """Analyse a plate, and collect its results.

    Args:
        plate: The plate, with its sections.
        analysis: A `Static`, `Transient`, `Frequencies` or `Buckling`, or a list of them as steps.
            None means `Static()`.
        accuracy: An `Accuracy` or its `target`, to which the mesh, the sections and the time steps
            are refined. None refines them only if the plate has no `divisions` and no `mesh`.
        out: The output folder. With None, no results are written.
        resume: Whether to continue the run in `out` from its last checkpoint.
        check: Whether to estimate the error of the answer and its sources, for
            `summary["check"]`. It needs a static or transient analysis.
        scheduler: A Dask address or client whose workers share the Gauss points.
        progress: Called as `progress(stage, done, total)` during the work.

    Returns:
        The results. A run that does not converge logs a warning and returns the converged
        increments, with `summary["converged"]` false.

    Raises:
        InputError: If the input is invalid or differs from that of the run to resume, or if the
            output cannot be written.
    """
    with collecting_messages():
        if isinstance(analysis, Sequence) and not isinstance(analysis, str):
            analysis = Steps(steps=tuple(analysis))
        plate, analysis = Plate.from_table(plate), Analysis.from_table(analysis or {})
        options = JobOptions(
            out=out, resume=resume, check=check, scheduler=scheduler, progress=progress
        )
        return _job(
            plate, analysis, sections_of(plate), accuracy_of(plate, accuracy), options
        ).run()


def _job(
    plate: Plate,
    analysis: Analysis,
    sections: Sections,
    accuracy: Accuracy | None,
    options: JobOptions,
) -> PlateJob:
    return (TargetJob if accuracy else PlateJob)(plate, analysis, sections, accuracy, options)


def run_case(
    case: CaseSource,
    overrides: Mapping[str, Any] | None = None,
    *,
    out: str | Path | None = None,
    resume: bool = False,
    check: bool = False,
    scheduler: "Scheduler | None" = None,
    progress: Progress | None = None,
    coupons: bool = False,
) -> Results | CellResults:
    """Run a case: its plate or, if it has no `[plate]`, its cell.

    Args:
        case: A case file, or a mapping of its tables. Input objects may stand for tables.
        overrides: Values that replace the case's, by dotted key, as in `{"section.clusters": 32}`.
        out: The output folder. With None, no results are written.
        resume: Whether to continue the plate's run in `out`. A cell ignores it.
        check: Whether to measure the error against the full-field cell, for `summary["check"]`. It
            needs a static or transient analysis or, for a cell, a `[path]` or `coupons`.
        scheduler: A Dask address or client whose workers share the Gauss points. A cell ignores it.
        progress: Called as `progress(stage, done, total)` during the work.
        coupons: Whether to make the `coupon_tests` of the case's cell, for `summary["coupons"]`.
            A plate is then not run.

    Returns:
        `Results` for a plate, or `CellResults` for a cell. After a failure to converge they hold
        the converged increments, and `summary["converged"]` is false.

    Raises:
        InputError: If the input is invalid, or the output cannot be written.
    """
    options = JobOptions(
        out=out, resume=resume, check=check, scheduler=scheduler, progress=progress, coupons=coupons
    )
    return run_read_case(Case(case, overrides), options)


def run_read_case(case: Case, options: JobOptions) -> Results | CellResults:
    """Run a case that has been read: its plate if it has one, or else, or for coupons, its cell."""
    if "plate" in case.tables and not options.coupons:
        return run_plate_case(case, options)
    return CellJob(case, options).run()


def run_plate_case(case: Case, options: JobOptions) -> Results:
    with collecting_messages():
        sections = check_plate_case(case)
        with case_keys():
            return _job(case.plate, case.analysis, sections, case.accuracy, options).run()


def check_plate_case(case: Case) -> Sections:
    """Read all tables of a case and check that they fit together. Return its sections."""
    analysis, _ = case.analysis, case.accuracy  # The accuracy reads the plate too.
    sections = [case.section, *case.region_sections]
    if case.section is None and not section_of_elements(case.plate, sections).all():
        raise case.missing_cell()
    cells = [each.cell for each in sections if each]
    materials = [material for cell in cells for material in cell.materials]
    needs_mass = analysis.needs.mass or any(isinstance(load, Gravity) for load in case.plate.loads)
    if needs_mass and (lacking := [each.name for each in materials if each.density is None]):
        raise InputError(
            "this key is missing, and the analysis needs the mass. Add it, in the units of the "
            "rest: 7.85e-9 for steel in N, mm and s.",
            f"materials.{lacking[0]}.density",
        )
    has_expansion = any(each.expansion is not None for each in materials)
    if not has_expansion and any(isinstance(load, Temperature) for load in case.plate.loads):
        raise missing_expansion(cells[0])
    return sections
