"""Standard output: the summary of a job, for people or as JSON."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from .terminal import NOT_CONVERGED, printable

if TYPE_CHECKING:
    from ..io.summaries import CellSummary, JobSummary, PlateSummary
    from ..studies.study_results import StudyResults

_MAX_ROWS = 24
_MAX_PROBES = 3
_MAX_OUTPUTS = 5
_ERRORS = {
    "answer_error": "Error of the answer",
    "reduction_error": "  from the reduction",
    "plate_cell_error": "  from the plate cell",
    "mesh_error": "Error of the mesh, roughly",
    "grid_error": "Error of the cell's grid, roughly",
    "error": "Error of the resultants against the full-field cell",
}


def show_plate(summary: "PlateSummary", out: Path, as_json: bool) -> None:
    _show(summary, _plate_lines(summary), out, as_json)


def show_cell(summary: "CellSummary", out: Path, as_json: bool) -> None:
    _show(summary, _cell_lines(summary), out, as_json)


def _show(summary: "JobSummary", body: Iterator[str], out: Path, as_json: bool) -> None:
    """Print a summary, and exit with the status of a job that did not converge."""
    from ..io.csv_json import json_text

    if as_json:
        typer.echo(json_text(summary), nl=False)
    else:
        typer.echo(printable("\n".join([*body, "", *_closing_lines(summary, out)])))
    if not summary["converged"]:
        raise typer.Exit(NOT_CONVERGED)


def show_study(results: "StudyResults", out: Path, as_json: bool) -> None:
    """Print a study's table, and exit with the status of one in which a variant failed."""
    from ..io.csv_json import json_text

    failed, reused = results.summary["failed"], sum(run.reused for run in results.runs)
    if as_json:
        typer.echo(json_text(results.summary), nl=False)
    else:
        names = ["variant", *results.parameters, "status", *list(results.outputs)[:_MAX_OUTPUTS]]
        counts = f"{len(results.runs):,} variants: {failed:,} failed, {reused:,} already done"
        lines = [*_table({name: results.table[name] for name in names}), "", counts]
        typer.echo(printable("\n".join([*lines, f"Results are in {out}"])))
    if failed:
        raise typer.Exit(NOT_CONVERGED)


def _cell_lines(summary: "CellSummary") -> Iterator[str]:
    import numpy as np

    from sca_plate.toolkit import RESULTANTS, STRAINS

    fractions = (f"{name} {share:.1%}" for name, share in summary["volume_fractions"].items())
    yield f"Thickness {summary['thickness']:.6g}; by volume: {', '.join(fractions)}"
    if "yarn_fraction" in summary:
        yield f"Yarn fraction {summary['yarn_fraction']:.1%}"
    stiffness = np.array(summary["stiffness"])
    roots = np.sqrt(np.diag(stiffness))
    strains, resultants = STRAINS[: len(roots)], RESULTANTS[: len(roots)]
    yield "\nElastic stiffness"
    columns = _without_noise(stiffness, np.outer(roots, roots)).T
    yield from _table({"": resultants, **dict(zip(strains, columns, strict=True))})
    if summary.get("strain"):
        history = _without_noise(np.array(summary["resultants"]), roots)
        yield f"\nPath of {len(history)} increments"
        yield from _table(
            {
                "strain": strains,
                "last strain": _without_noise(np.array(summary["strain"]), 1 / roots)[-1],
                "resultant": resultants,
                "last resultant": history[-1],
                "largest": [max(values, key=abs) for values in history.T],
            }
        )


def _without_noise(values: Any, scales: Any) -> Any:
    """An array with zero where, on the common `scales`, it holds only the solver's tolerance."""
    sizes = abs(values / scales)
    return values * (sizes > 1e-5 * sizes.max()) + 0.0


def _plate_lines(summary: "PlateSummary") -> Iterator[str]:
    from ..analyses.outcomes import MODE_VALUES

    yield f"{summary['elements']:,} elements, {summary['gauss_points']:,} Gauss points\n"
    for key, name in MODE_VALUES.items():
        if key in summary:
            title = name.replace("_", " ")
            yield from _table({"mode": range(1, len(summary[key]) + 1), title: summary[key]})
    if summary.get("load_factor"):
        probes = list(summary["probes"].items())[:_MAX_PROBES]
        columns = {
            "increment": range(1, len(summary["load_factor"]) + 1),
            "load factor": summary["load_factor"],
            "iterations": summary["iterations"],
            **_load_column(summary),
        }
        yield from _table(columns | {f"w at {name}": values["w"] for name, values in probes})
    for name, values in summary.get("maxima", {}).items():
        if values:
            yield f"Largest {name.replace('_', ' ')}: {max(values):.4g}"


def _load_column(summary: "PlateSummary") -> dict[str, Any]:
    """A total reaction that does not follow the load factor is the solver's tolerance."""
    import numpy as np

    if "driving_force" in summary:
        return {"driving force": summary["driving_force"]}
    factors, forces = np.array(summary["load_factor"]), np.array(summary["reaction"])[:, 2]
    alignment, size = abs(factors @ forces), np.linalg.norm(factors) * np.linalg.norm(forces)
    return {"reaction z": _without_noise(forces, 1)} if alignment > 0.9999 * size else {}


def _closing_lines(summary: "JobSummary", out: Path) -> Iterator[str]:
    if not summary["converged"]:
        yield f"Not converged: {summary['failure']}"
    if passes := summary.get("passes"):
        changes = [f"{each['change']:.2%}" if "change" in each else None for each in passes]
        points = [each["points"] for each in passes]
        yield from _table({"pass": range(1, len(passes) + 1), "points": points, "change": changes})
        yield ""
    if check := summary.get("check"):
        found: Mapping[str, Any] = check
        yield from (f"{title}: {found[key]:.2%}" for key, title in _ERRORS.items() if key in found)
        yield check["advice"]
    yield "Offline {offline:.2f} s, online {online:.2f} s".format(**summary["seconds"])
    yield f"Results are in {out}"


def _table(columns: Mapping[str, Iterable[Any]]) -> Iterator[str]:
    """Right-aligned columns, without the middle rows of a long table."""
    texts = [_shortened([name, *map(_text, values)]) for name, values in columns.items()]
    widths = [max(map(len, column)) for column in texts]
    for row in zip(*texts, strict=True):
        yield "  ".join(map(str.rjust, row, widths))


def _shortened(column: Sequence[str]) -> Sequence[str]:
    half = _MAX_ROWS // 2
    return column if len(column) <= _MAX_ROWS + 2 else [*column[: half + 1], "...", *column[-half:]]


def _text(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float) else "" if value is None else str(value)
