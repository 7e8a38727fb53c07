"""The commands that take the results of a run."""

from typing import Annotated

import typer
from typer import Option

from .arguments import OutBesideResults, ResultsFile, results_folder
from .terminal import printable, terminal


def inspect(
    results: ResultsFile,
    at: Annotated[tuple[float, float], Option(metavar="X Y", help="A position on the plate.")],
    increment: Annotated[
        int | None, Option(metavar="N", help="Counted from 1. [default: the last]")
    ] = None,
    out: OutBesideResults = None,
) -> None:
    """Write the 3-D cell at one point of a run, for ParaView."""
    with terminal():
        from ..jobs.inspection import inspect_point

        point = inspect_point(results, at, increment, out=results_folder(out, results))
    x, y = point.position
    typer.echo(f"The Gauss point at ({x:g}, {y:g}), at increment {point.increment}:")
    for name in ("von_mises", "plastic_strain", "damage"):
        if name in point.fields:
            typer.echo(f"  largest {name}: {point.fields[name].max():.6g}")
    typer.echo(printable(f"Wrote {point.file}"))


def xdmf(results: ResultsFile, out: OutBesideResults = None) -> None:
    """Write a run's series as XDMF."""
    with terminal():
        from ..io.xdmf import export_xdmf

        file = export_xdmf(results, results_folder(out, results))
    typer.echo(printable(f"Wrote {file}"))
