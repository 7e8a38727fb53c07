"""The commands that take the results of a run."""

from itertools import takewhile
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option
from typer.core import TyperCommand

from .arguments import OutBesideResults, ResultsFile, results_folder
from .terminal import printable, terminal

IncrementNumber = Annotated[
    int | None, Option(metavar="N", help="Counted from 1. [default: the last]")
]


_POSITION = "X Y [Z]"


class PositionCommand(TyperCommand):
    """A position has two numbers or three, and an option only a fixed count. So they are joined."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        flags = {flag for x in self.params if x.metavar == _POSITION for flag in x.opts}
        joined, rest = [], list(args)
        while rest:
            flag, _, first = (word := rest.pop(0)).partition("=")
            if flag not in flags:
                joined.append(word)
                continue
            rest = [first, *rest] if first else rest
            numbers = list(takewhile(_is_number, rest[:3]))
            # The results may be in a folder whose name is a number.
            if len(numbers) == 3 and Path(numbers[2], "results.h5").exists():
                numbers.pop()
            if len(numbers) < 2:
                raise typer.BadParameter(f"expected the numbers {_POSITION}.", ctx, param_hint=flag)
            joined += [flag, " ".join(numbers)]
            rest = rest[len(numbers) :]
        return super().parse_args(ctx, joined)


def _is_number(word: str) -> bool:
    try:
        float(word)
    except ValueError:
        return False
    return True


def _position(text: str) -> tuple[float, ...]:
    return tuple(map(float, text.split()))


def inspect(
    results: ResultsFile,
    at: Annotated[str, Option(metavar=_POSITION, help="A position on the plate. A shell needs Z.")],
    increment: IncrementNumber = None,
    out: OutBesideResults = None,
) -> None:
    """Write the 3-D cell at one point of a run, for ParaView."""
    with terminal():
        from ..jobs.inspection import inspect_point

        point = inspect_point(results, _position(at), increment, out=results_folder(out, results))
    position = ", ".join(f"{x:g}" for x in point.position)
    typer.echo(f"The Gauss point at ({position}), at increment {point.increment}:")
    for name in ("von_mises", "utilisation", "plastic_strain", "damage"):
        if name in point.fields:
            values = point.fields.get(f"peak_{name}", point.fields[name])
            typer.echo(f"  largest {name}: {values.max():.6g}")
    assert point.file
    typer.echo(
        printable(
            f"Wrote {point.file.with_suffix('.vtu')}, and the whole grid as {point.file.name}"
        )
    )


def line(
    results: ResultsFile,
    start: Annotated[str, Option("--from", metavar=_POSITION, help="The line's start.")],
    end: Annotated[str, Option("--to", metavar=_POSITION, help="The line's end.")],
    points: Annotated[int, Option(metavar="N", help="The number of points on it.")] = 101,
    increment: IncrementNumber = None,
) -> None:
    """Print a run's displacements, resultants and stresses along a line, as CSV."""
    with terminal():
        from ..io.csv_json import csv_bytes
        from ..io.hdf5 import open_results

        columns = open_results(results).along(_position(start), _position(end), points, increment)
    typer.echo(csv_bytes(columns), nl=False)


def xdmf(results: ResultsFile, out: OutBesideResults = None) -> None:
    """Write a run's series as XDMF."""
    with terminal():
        from ..io.xdmf import export_xdmf

        file = export_xdmf(results, results_folder(out, results))
    typer.echo(printable(f"Wrote {file}"))
