"""Standard output: the summary of a job, for people or as JSON."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from .terminal import NOT_CONVERGED, printable

if TYPE_CHECKING:
    from ..results.increments import AnalysisSummary, WorstPlace
    from ..results.summaries import CellSummary, JobSummary, PlateSummary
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
        if (more := len(results.outputs) - _MAX_OUTPUTS) > 0:
            lines.append(f"The files have {more} more of the outputs.")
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
    yield from _constant_lines(summary)
    if "last_strain" in summary:
        history = _without_noise(
            np.array([*summary["resultants"], summary["last_resultants"]]), roots
        )
        yield f"\nPath of {len(summary['time'])} increments"
        yield from _table(
            {
                "strain": strains,
                "last strain": _without_noise(
                    np.array([*summary["strain"], summary["last_strain"]]), 1 / roots
                )[-1],
                "resultant": resultants,
                "last resultant": history[-1],
                "largest": [max(values, key=abs) for values in history.T],
            }
        )
        maxima = {
            name: [*summary["maxima"].get(name, ()), x]
            for name, x in summary["last_maxima"].items()
        }
        yield from _maxima_lines(maxima, {})


def _constant_lines(summary: "CellSummary") -> Iterator[str]:
    import numpy as np

    constants: Mapping[str, Any] = summary["constants"]
    names = [name for name in constants if "bending" not in name]
    yield "\nEngineering constants, on the full thickness"
    columns = {name: [constants[name], constants[f"{name}_bending"]] for name in names}
    yield from _table({"": ["stretching", "bending"], **columns})
    if "mass_per_area" in summary:
        yield f"Mass per area {summary['mass_per_area']:.6g}"
    if "expansion" in summary:
        from sca_plate.toolkit import STRAINS

        free = _without_noise(
            np.array(summary["expansion"]), np.repeat([1, 1 / summary["thickness"]], 3)
        )
        parts = (f"{name} {value:.5g}" for name, value in zip(STRAINS, free, strict=False) if value)
        yield f"Expansion per degree: {', '.join(parts) or 'none'}"
    if limits := summary.get("first_failure"):
        yield "\nFirst yield or failure, under each resultant alone"
        yield from _table({"": ["negative", "positive"], **limits})
        yield from (f"  {text}" for text in summary["caveats"])


def _maxima_lines(
    maxima: Mapping[str, list[float]], worst: Mapping[str, "WorstPlace"]
) -> Iterator[str]:
    from ..results.margins import ELASTIC_EQUIVALENTS, MEASURES

    has_yielded = any(any(values) for name, values in maxima.items() if name not in MEASURES)
    for name, values in maxima.items():
        if values:
            title = name.replace("von_mises", "von Mises stress").replace("_", " ")
            title += " (elastic equivalent)" * (has_yielded and name in ELASTIC_EQUIVALENTS)
            place = _place(worst[name]) if name in worst else ""
            yield f"Largest {title}: {max(values):.4g}{place}"


def _place(worst: "WorstPlace") -> str:
    from ..meshes.topology import position_text

    keys: Mapping[str, Any] = worst

    def where(prefix: str) -> str:
        position, increment = keys[f"{prefix}position"], keys.get(f"{prefix}increment")
        text = f" at {position_text(position, 5)} in increment {increment or keys['increment']}"
        if mode := keys.get(f"{prefix}mode"):
            text += f", in {keys[f'{prefix}material']} by {mode}"
        return text

    if "edge_value" not in worst:
        return where("")
    return f"{where('')}\n  extrapolated to the edge: {worst['edge_value']:.4g}{where('edge_')}"


def _without_noise(values: Any, scales: Any) -> Any:
    """An array with zero where, on the common `scales`, it holds only the solver's tolerance."""
    sizes = abs(values / scales)
    return values * (sizes > 1e-5 * sizes.max()) + 0.0


def _plate_lines(summary: "PlateSummary") -> Iterator[str]:
    mass = f", mass {summary['mass']:.5g}" if "mass" in summary else ""
    yield f"{summary['elements']:,} elements, {summary['gauss_points']:,} Gauss points{mass}\n"
    steps = summary.get("steps", ())
    first = 1
    for step in steps:
        yield f"Step {step['name']}: {step['kind']}"
        yield from _step_lines(step, summary, first)
        first += len(step.get("time", ()))
    yield from () if steps else _step_lines(summary, summary, 1)
    if summary.get("largest_displacement"):
        yield from ["Over all steps:"] if steps else ()
        yield f"Largest displacement: {max(summary['largest_displacement']):.4g}"
    yield from _maxima_lines(summary.get("maxima", {}), summary.get("worst", {}))
    yield from _safety_lines(summary)


def _step_lines(summary: "AnalysisSummary", run: "PlateSummary", first: int) -> Iterator[str]:
    """Of one analysis of a `run`, whose `first` increment has this number."""
    from ..results.increments import MODE_VALUES

    for key, name in MODE_VALUES.items():
        if key in summary:
            title = name.replace("_", " ")
            yield from _table({"mode": range(1, len(summary[key]) + 1), title: summary[key]})
            yield from () if summary is run else [""]
    if not summary.get("load_factor"):
        return
    start = run["time"][first - 2] if first > 1 else 0.0
    columns = {
        "increment": range(first, first + len(summary["load_factor"])),
        **(
            {"step time": [time - start for time in summary["time"]]} if "energy" in summary else {}
        ),
        "load factor": summary["load_factor"],
        "iterations": summary["iterations"],
        **_load_column(summary, run),
    }
    for name, values in list(summary["probes"].items())[:_MAX_PROBES]:
        noise = 1e-10 * max(run["largest_displacement"])
        shown = _largest_axis({key: values[key] for key in "uvw"}) if "rz" in values else "w"
        columns[f"{shown} at {name}"] = [x if abs(x) > noise else 0.0 for x in values[shown]]
    yield from _table(columns)
    if summary.get("reactions"):
        yield ""
        yield from _table(_reaction_columns(summary, run))
    if energy := summary.get("energy"):
        listed = ", ".join(f"{name} {values[-1]:.4g}" for name, values in energy.items())
        yield f"\nEnergy at the end: {listed}"
    yield ""


def _largest_axis(columns: Mapping[str, list[float]]) -> str:
    """A shell may move any way."""
    return max(reversed(list(columns)), key=lambda name: max(map(abs, columns[name])))


def _reaction_columns(summary: "AnalysisSummary", run: "PlateSummary") -> dict[str, Any]:
    """What is tiny beside the largest reactions of the whole run is the solver's tolerance."""
    import numpy as np

    from ..results.increments import REACTIONS

    force, moment = np.abs(list(run["reactions"].values())).reshape(-1, 2, 3).max(axis=(0, 2))
    noise = 1e-5 * np.repeat([max(force, 1e-6 * moment), max(moment, 1e-3 * force)], 3)
    last = np.array([rows[-1] for rows in summary["reactions"].values()])
    values = np.where(np.abs(last) > noise, last, 0.0)
    names = {"support, at the end": list(summary["reactions"])}
    return names | dict(zip(REACTIONS, values.T, strict=True))


def _safety_lines(summary: "PlateSummary") -> Iterator[str]:
    if "factor_of_safety" in summary:
        yield f"Factor of safety against first yield or failure: {summary['factor_of_safety']:.3g}"
    elif "utilisation" in summary.get("worst", ()):
        yield "No factor of safety is given, as the stresses are not in proportion to the loads."
    yield from (f"  {text}" for text in summary.get("caveats", ()))


def _load_column(summary: "AnalysisSummary", run: "PlateSummary") -> dict[str, Any]:
    """A total reaction that does not follow the load factor is the solver's tolerance."""
    import numpy as np

    if "driving_force" in summary:
        return {"driving force": summary["driving_force"]}
    factors, forces = np.array(summary["load_factor"]), np.array(summary["reaction"])[:, 2]
    alignment, size = abs(factors @ forces), np.linalg.norm(factors) * np.linalg.norm(forces)
    is_noise = np.abs(forces).max() < 1e-5 * np.abs(run["reaction"]).max()
    follows = alignment > 0.9999 * size and not is_noise
    return {"reaction z": _without_noise(forces, 1)} if follows else {}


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
        yield "These are errors of deflections and loads. Those of peak stresses are larger."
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
