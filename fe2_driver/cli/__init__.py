"""The `sca-plate` command. Each job imports the numerical libraries only once it runs."""

from typing import Annotated

import typer

from .analyse import cell, run, study
from .example import example
from .postprocess import PositionCommand, inspect, line, xdmf

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (run, cell, study, inspect, line, xdmf, example):
    app.command(cls=PositionCommand if command in (inspect, line) else None)(command)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        typer.echo(f"sca-plate {version('sca-plate')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Two-scale analysis of woven and perforated plates.

    Exit status: 0 done, 2 bad input, 3 not converged, 130 interrupted.
    """


def main() -> None:
    app(prog_name="sca-plate")
