"""`sca-plate xdmf`."""

import typer

from .options import OutBesideResults, ResultsFile, results_folder
from .terminal import printable, terminal


def xdmf(results: ResultsFile, out: OutBesideResults = None) -> None:
    """Write a run's series as XDMF."""
    with terminal():
        from ..results.xdmf import export_xdmf

        file = export_xdmf(results, results_folder(out, results))
    typer.echo(printable(f"Wrote {file}"))
