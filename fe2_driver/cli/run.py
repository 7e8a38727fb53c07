"""`sca-plate run`."""

from typing import Annotated

from typer import Option

from .options import CaseFile, Check, Json, Out, SchedulerAddress, Settings, out_folder, overrides
from .summary import show_summary
from .terminal import terminal


def run(
    case: CaseFile,
    out: Out = None,
    settings: Settings = None,
    as_json: Json = False,
    resume: Annotated[
        bool, Option("--resume", help="Go on from the last saved increment.")
    ] = False,
    check: Check = False,
    scheduler: SchedulerAddress = None,
) -> None:
    """Analyse a plate, and write its results for ParaView."""
    out = out_folder(out, case)
    with terminal() as shown:
        from ..case.reader import Case
        from ..runs.cases import run_plate_case

        results = run_plate_case(
            Case(case, overrides(settings)),
            out=out,
            resume=resume,
            check=check,
            scheduler=scheduler,
            progress=shown.progress,
        )
    show_summary(results.summary, out, as_json)
