"""`sca-plate study`."""

from typing import Annotated

from typer import Option

from .options import CaseFile, Check, Json, Out, SchedulerAddress, Settings, out_folder, overrides
from .summary import show_study
from .terminal import terminal


def study(
    case: CaseFile,
    out: Out = None,
    settings: Settings = None,
    as_json: Json = False,
    workers: Annotated[
        int | None, Option(metavar="N", help="Processes on this machine. [default: one per core]")
    ] = None,
    scheduler: SchedulerAddress = None,
    check: Check = False,
) -> None:
    """Run every variant of [study], or those that its folder still lacks."""
    out = out_folder(out, case)
    with terminal("the same command goes on from the variants that have ended.") as shown:
        from ..studies.run import run_study

        results = run_study(
            case,
            overrides=overrides(settings),
            out=out,
            workers=workers,
            scheduler=scheduler,
            check=check,
            progress=shown.progress,
        )
    show_study(results, out, as_json)
