"""Running a case file."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from sca_plate.toolkit import InputError, Progress

from ..analyses import Frequencies
from ..case.keys import case_keys
from ..case.reader import Case, CaseSource
from ..results.cell import CellResults
from ..results.plate import Results
from ..scheduler import Scheduler
from .cell import run_cell_case
from .messages import collecting_messages
from .plate import Sections, run_planned, section_of_elements


def run_case(
    case: CaseSource,
    overrides: Mapping[str, Any] | None = None,
    *,
    out: str | Path | None = None,
    resume: bool = False,
    check: bool = False,
    scheduler: "Scheduler | None" = None,
    progress: Progress | None = None,
) -> Results | CellResults:
    """Run a case file, or a mapping of its tables: the plate or, without a [plate], the cell.

    `overrides` holds values by dotted key, as `--set` does. The rest is as in `run_plate`.
    """
    read = Case(case, overrides)
    if "plate" in read.tables:
        return run_plate_case(
            read, out=out, resume=resume, check=check, scheduler=scheduler, progress=progress
        )
    return run_cell_case(read, out=out, check=check, progress=progress)


def run_plate_case(
    case: Case,
    *,
    out: str | Path | None,
    resume: bool,
    check: bool,
    scheduler: "Scheduler | None" = None,
    progress: Progress | None = None,
) -> Results:
    with collecting_messages():
        sections = check_plate_case(case)
        with case_keys():
            return run_planned(
                case.plate,
                case.analysis,
                sections,
                out=out,
                resume=resume,
                check=check,
                scheduler=scheduler,
                progress=progress,
            )


def check_plate_case(case: Case) -> Sections:
    """The case's sections, once all its tables are read and fit together."""
    analysis, _ = case.analysis, case.plate
    sections = [case.section, *case.region_sections]
    if case.section is None and not section_of_elements(case.plate, sections).all():
        raise case.missing_cell()
    if isinstance(analysis, Frequencies):
        _require_densities(sections)
    return sections


def _require_densities(sections: Sections) -> None:
    for material in (material for each in sections if each for material in each.cell.materials):
        if material.density is None:
            raise InputError(
                "this key is missing, and frequencies need the mass. Add it, in the units of the "
                "rest: 7.85e-9 for steel in N, mm and s.",
                f"materials.{material.name}.density",
            )
