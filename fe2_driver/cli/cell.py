"""`sca-plate cell`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from .options import CaseFile, Check, Json, Out, Settings, out_folder, overrides
from .summary import show_summary
from .terminal import terminal


def cell(
    case: CaseFile,
    out: Out = None,
    settings: Settings = None,
    as_json: Json = False,
    save: Annotated[
        Path | None, Option("--save", metavar="FILE.h5", help="Keep the section in a file.")
    ] = None,
    check: Check = False,
) -> None:
    """Find a cell's ABD-S stiffness, and its response along [path]."""
    out = out_folder(out, case)
    with terminal() as shown:
        from ..case.reader import Case
        from ..runs.cases import run_cell_case

        results = run_cell_case(
            Case(case, overrides(settings)),
            out=out,
            save=save,
            check=check,
            progress=shown.progress,
        )
    show_summary(results.summary, out, as_json)
