"""report.png: the load-deflection curve, the deformed plate and its maps; or the mode shapes."""

from collections.abc import Callable, Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.colors import Normalize, PowerNorm
from matplotlib.figure import Figure
from matplotlib.tri import Triangulation
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from sca_plate.toolkit import RESULTANTS, FloatArray, InputError, suggest

from ...fem.unknowns import TRANSLATIONS, unknowns_of
from ...meshes import PlateMesh
from ...meshes.topology import position_text
from ..error_map import ErrorMap
from ..increments import Increment, Modes
from ..margins import ELASTIC_EQUIVALENTS, has_yielded
from ..smoothing.edge_moments import ResultantSmoothing
from ..summaries import PlateSummary
from .figures import MAPPED, label, new_figure, title_of

# The most of each that a picture shows, so that it stays legible.
_MAX_MODES, _MAX_CURVES, _MAX_NAMED_STEPS = 12, 6, 12
# An element's edges fade when it is smaller than this fraction of the plate, or they would hide it.
_SMALL_ELEMENT = 0.02
_MARGINS = {"utilisation": "the first crack or yield", "fibre_utilisation": "fibre failure"}


class _Style(NamedTuple):
    """The ways in which the pictures of a flat plate and of a shell differ."""

    projection: str | None
    draw_map: Callable[[Axes, PlateMesh, FloatArray, ScalarMappable, bool], None]
    weights_if_heated: tuple[float, ...] = (1, 1, 1)
    """The weights of u, v and w in choosing the displacement to plot, under a temperature load."""
    own_axis_below: float = 0.0
    """A probe plots its largest component if the chosen one is below this fraction of it."""
    true_scale_up_to: float = 0.0
    """The deformed shape has its true scale, if it would be magnified by no more than this."""


def _style(mesh: PlateMesh) -> _Style:
    if mesh.is_shell:
        # Each probe may move in a direction of its own, and magnified rotations look wrong.
        return _Style("3d", _map_on_shell, own_axis_below=0.1, true_scale_up_to=3)
    # The in-plane expansion of a heated plate is of less interest than its deflection.
    return _Style(None, _map_on_plate, weights_if_heated=(0.01, 0.01, 1))


def report_figure(
    mesh: PlateMesh, summary: PlateSummary, increments: Sequence[Increment]
) -> Figure:
    """Draw the deflection curves, the deformed shape, up to three maps and the mesh's error."""
    maps = _choose_maps(summary, increments)
    columns = max(len(maps), 2)
    grid, figure = (2, columns), new_figure(max(12, 5 * columns), 8.6)
    if increments:
        curves, unknown = _deflections(mesh, summary, increments)
        _draw_curves(
            figure.add_subplot(*grid, (1, columns - 1)), summary, increments, curves, unknown
        )
        axes = figure.add_subplot(*grid, columns, projection="3d")
        peak, limit = _largest_displacement(increments, 1)[0], _style(mesh).true_scale_up_to
        peak = increments[-1] if "peak_increment" in summary else peak
        colours, scale = _draw_deformed(axes, mesh, peak.displacements[:, TRANSLATIONS], limit)
        axes.set_title(f"Deformed in increment {peak.number}, scaled by {scale:.3g}")
        figure.colorbar(colours, ax=axes, label="size of displacement", shrink=0.7)
    for number, (name, increment) in enumerate(maps, columns + 1):
        _add_map(figure, (*grid, number), mesh, summary, name, increment)
    if not summary["converged"]:
        figure.suptitle(f"Not converged after {len(increments)} increments", color="red")
    return figure


def map_figure(mesh: PlateMesh, summary: PlateSummary, name: str, increment: Increment) -> Figure:
    """Draw one quantity of one increment over the plate."""
    resultants = RESULTANTS[: increment.points.components]
    known = [*increment.maxima, *resultants, *unknowns_of(mesh).names, "mesh_error"]
    if name not in known:
        raise InputError(f"this run has no {name!r}. {suggest(name, known)}", "name")
    figure = new_figure(7, 5.4)
    _add_map(figure, (1, 1, 1), mesh, summary, name, increment)
    return figure


def mode_error_figure(mesh: PlateMesh, modes: Modes) -> Figure:
    """Draw where the mesh's error lies, as the largest of all modes."""
    figure = new_figure(7, 5.4)
    _add_mode_errors(figure, (1, 1, 1), mesh, modes)
    return figure


def mode_figure(mesh: PlateMesh, modes: Modes, value_name: str) -> Figure:
    """Draw the first mode shapes with their values, and where the mesh error lies."""
    shapes, name = modes.shapes[:_MAX_MODES], value_name.replace("_", " ")
    columns = min(len(shapes) + 1, 3 if len(shapes) < 6 else 4)
    rows = len(shapes) // columns + 1
    figure = new_figure(4.4 * columns, 3.4 * rows)
    for index, shape in enumerate(shapes):
        axes = figure.add_subplot(rows, columns, index + 1, projection="3d")
        _draw_deformed(axes, mesh, shape[:, TRANSLATIONS])
        axes.set_title(f"Mode {index + 1}, {name} {modes.values[index]:.5g}")
    _add_mode_errors(figure, (rows, columns, len(shapes) + 1), mesh, modes)
    return figure


def _deflections(
    mesh: PlateMesh, summary: PlateSummary, increments: Sequence[Increment]
) -> tuple[dict[str, FloatArray], str]:
    """Return the dominant displacement at the probes and where it is largest, and its name."""
    style, is_heated = _style(mesh), any(x.steps[-1].temperatures is not None for x in increments)
    # After a peak, the largest displacement may be that of a crack's face.
    shown = [peak] if (peak := _peak(summary, increments)) else increments
    _, node, axis = _largest_displacement(shown, style.weights_if_heated if is_heated else 1)
    unknown, probes = "uvw"[axis], list(summary.get("probes", {}).items())[:_MAX_CURVES]
    curves = {name: np.array(probe[unknown]) for name, probe in probes}
    for name, probe in probes:
        own = max("uvw", key=lambda key: np.abs(probe[key]).max())
        if np.abs(probe[unknown]).max() < style.own_axis_below * np.abs(probe[own]).max():
            del curves[name]
            curves[f"{name}: {own}"] = np.array(probe[own])
    moves = np.array([each.displacements[node, axis] for each in increments])
    if not any(np.allclose(curve, moves, 1e-3, 0) for curve in curves.values()):
        curves[f"at {position_text(mesh.points[node], 4)}"] = moves
    return curves, unknown


def _draw_curves(
    axes: Axes,
    summary: PlateSummary,
    increments: Sequence[Increment],
    curves: dict[str, FloatArray],
    unknown: str,
) -> None:
    """Plot the load over the deflections, or the deflections over time or increments. Of a plate
    that has failed, plot the step that has the peak."""
    applied = summary.get("applied_force", [])
    if peak := _peak(summary, increments):
        is_own = np.array([each.step == peak.step for each in increments])
        curves = {name: curve[is_own] for name, curve in curves.items()}
        increments, applied = list(compress(increments, is_own)), list(compress(applied, is_own))
    last_numbers = {each.step: each.number for each in increments}
    if (has_steps := len(last_numbers) > 1) or increments[0].energy:
        # A static step lasts far longer than a transient one, so time is no good axis for steps.
        along = [each.number if has_steps else each.time for each in increments]
        for name, curve in curves.items():
            axes.plot(along, curve, ".-", markersize=3, label=label(name))
        if 1 < len(last_numbers) <= _MAX_NAMED_STEPS:
            ends = np.array([0, *last_numbers.values()])
            axes.vlines(ends[1:-1], 0, 1, color="0.4", transform=axes.get_xaxis_transform())
            names = [label(summary["steps"][index]["name"]) for index in last_numbers]
            top = axes.secondary_xaxis("top")
            top.set_xticks((ends[1:] + ends[:-1]) / 2, names)
            top.tick_params(length=0)
        axes.set(title="Deflection", xlabel="increment" if has_steps else "time", ylabel=unknown)
    else:
        driving = [each.driving_force for each in increments if each.driving_force is not None]
        loads = applied or driving or [each.load_factor for each in increments]
        load = "applied force" if applied else "driving force" if driving else "load factor"
        origin = [0] * (increments[0].number == 1)
        for name, curve in curves.items():
            axes.plot(np.r_[origin, curve], np.r_[origin, loads], ".-", label=label(name))
        axes.set(title="Load and deflection", xlabel=unknown, ylabel=load)
        moves = max(curves.values(), key=lambda curve: np.abs(curve).max())
        _mark_failures(axes, summary, increments, np.column_stack([moves, loads]))
    axes.grid(alpha=0.3)
    axes.legend()


def _mark_failures(
    axes: Axes, summary: PlateSummary, increments: Sequence[Increment], curve: FloatArray
) -> None:
    """Mark the first crack, the first fibre failure and the peak on the `curve` (increments, 2)."""
    style: Any = {"linestyle": "", "markersize": 9, "markerfacecolor": "none", "color": "black"}
    rows = np.column_stack([curve, [each.load_factor for each in increments]])
    numbered = {0: np.zeros(3)} | {x.number: row for x, row in zip(increments, rows, strict=True)}
    for first, marker, name in (
        (summary.get("first_crack"), "s", "first crack or yield"),
        (summary.get("first_fibre_failure"), "o", "first fibre failure"),
    ):
        if first and (after := numbered.get(first["increment"])) is not None:
            change = after - numbered.get(first["increment"] - 1, after)
            rest = (after[2] - first["load_factor"]) / change[2] if change[2] else 0.0
            axes.plot(*(after - rest * change)[:2], marker=marker, label=name, **style)
    if peak := _peak(summary, increments):
        move, load, _ = numbered[peak.number]
        axes.plot(move, load, marker="^", label=f"peak, {load:.5g}", **style)


def _peak(summary: PlateSummary, increments: Sequence[Increment]) -> Increment | None:
    return next((x for x in increments if x.number == summary.get("peak_increment")), None)


def _largest_displacement(
    increments: Sequence[Increment], weights: Any
) -> tuple[Increment, int, int]:
    """Return the increment, node and axis of the largest of u, v and w times `weights`."""

    def sizes(increment: Increment) -> FloatArray:
        return np.abs(increment.displacements[:, TRANSLATIONS]) * weights

    peak = max(increments, key=lambda each: sizes(each).max())
    return peak, *divmod(int(sizes(peak).argmax()), 3)


def _draw_deformed(
    axes: Any, mesh: PlateMesh, moves: FloatArray, true_scale_up_to: float = 0.0
) -> tuple[ScalarMappable, float]:
    """Draw the mesh displaced by `moves` (n, 3). Return the colour map and the scale factor."""
    sizes = np.linalg.norm(moves, axis=1)
    scale = 0.15 * np.ptp(mesh.points, axis=0).max() / sizes.max() if sizes.any() else 1.0
    if scale <= true_scale_up_to:
        scale = 1.0
    colours = ScalarMappable(Normalize(0, sizes.max() or 1), colormaps["viridis"])
    faces = colours.to_rgba(mesh.topology.corner_mean(sizes))
    _draw_surface(axes, mesh, mesh.points_in_space + scale * moves, faces)
    return colours, scale


def _draw_surface(axes: Any, mesh: PlateMesh, points: FloatArray, faces: FloatArray) -> None:
    corners, span = mesh.topology.four_corners, np.ptp(mesh.points, axis=0).max()
    edges = _edge_colours(mesh, faces)
    style = {"facecolors": faces, "edgecolors": edges, "linewidths": 0.3, "clip_on": False}
    axes.add_collection3d(Poly3DCollection(points[corners], **style))
    centre = (points.min(axis=0) + points.max(axis=0)) / 2
    half = np.maximum(np.ptp(points, axis=0), 0.1 * span) / 2
    x, y, z = np.column_stack([centre - half, centre + half]).tolist()
    axes.set(xlim=x, ylim=y, zlim=z)
    axes.set_box_aspect(half)
    axes.set_axis_off()


def _edge_colours(mesh: PlateMesh, faces: FloatArray) -> FloatArray:
    """Darken the colours (elements, 4) of the faces, and those of small elements the least."""
    topology = mesh.topology
    widths = np.minimum.reduceat(topology.lengths[topology.side_edge], topology.first_sides)
    strengths = (widths / (_SMALL_ELEMENT * np.ptp(mesh.points, axis=0).max())).clip(max=1)
    return faces * (1 - np.outer(np.sqrt(strengths), [0.45, 0.45, 0.45, 0]))


def _choose_maps(
    summary: PlateSummary, increments: Sequence[Increment]
) -> list[tuple[str, Increment]]:
    """Choose the peak utilisation or else the peak stress, any peak fibre utilisation, any plastic
    strain or damage, and the mesh's error at the largest displacement. If the plate has failed,
    choose the cracks at its peak load and at the end instead."""
    if not increments:
        return []
    last = increments[-1]
    if peak := _peak(summary, increments):
        cracks = [("matrix_damage", peak), ("fibre_damage", peak), ("fibre_damage", last)]
        return [*(x for x in cracks if x[0] in last.maxima), ("mesh_error", peak)]
    shown = _MARGINS if "utilisation" in last.maxima else ["von_mises"]
    names = [name for name in shown if name in last.maxima]
    maps = [(name, max(increments, key=lambda x: x.maxima[name].max())) for name in names]
    inelastic = [(name, last) for name in MAPPED if name in last.maxima and last.maxima[name].any()]
    chosen: list[tuple[str, Increment]] = [*maps, *inelastic[:1]] or [("w", last)]
    return [*chosen, ("mesh_error", _largest_displacement(increments, 1)[0])]


def _add_map(
    figure: Figure,
    subplot: tuple[int, ...],
    mesh: PlateMesh,
    summary: PlateSummary,
    name: str,
    increment: Increment,
) -> None:
    """Map one of the `maxima` by element, or a displacement or resultant by element corner."""
    if name == "mesh_error":
        errors = ErrorMap(mesh, increment.points).of_increment(increment)
        _add_errors(figure, subplot, mesh, errors, f"in increment {increment.number}")
        return
    style = _style(mesh)
    axes = figure.add_subplot(*subplot, projection=style.projection)
    if is_by_corner := name not in increment.maxima:
        if name in (names := unknowns_of(mesh).names):
            values = increment.displacements[mesh.topology.sides[:, 0], names.index(name)]
        else:
            smoothing = ResultantSmoothing(mesh, increment.points)
            values = smoothing.at_corners(increment.resultants)[:, RESULTANTS.index(name)]
        limit = np.abs(values).max() or 1
        colours = ScalarMappable(Normalize(-limit, limit), colormaps["coolwarm"])
        title = f"{name} in increment {increment.number}"
    else:
        values = increment.points.element_maxima(increment.maxima[name])
        colours = ScalarMappable(Normalize(0, values.max() or 1), colormaps["inferno_r"])
        title = f"Largest {title_of(name)} in increment {increment.number}"
        if name in _MARGINS and "fibre_utilisation" in increment.maxima:
            title += f"\nagainst {_MARGINS[name]}"
        if name in ELASTIC_EQUIVALENTS and has_yielded(increment):
            title += " (elastic equivalent)"
        title += _circle_worst(axes, summary, name, increment)
    style.draw_map(axes, mesh, values, colours, is_by_corner)
    axes.set_title(title)
    figure.colorbar(colours, ax=axes, shrink=0.7)


def _add_mode_errors(
    figure: Figure, subplot: tuple[int, ...], mesh: PlateMesh, modes: Modes
) -> None:
    of_mode = ErrorMap(mesh, modes.points).of_mode
    errors = [np.zeros(mesh.element_count), *map(of_mode, modes.shapes)]
    _add_errors(figure, subplot, mesh, np.max(errors, axis=0), "in any mode")


def _add_errors(
    figure: Figure, subplot: tuple[int, ...], mesh: PlateMesh, errors: FloatArray, when: str
) -> None:
    """Map each element's part of the mesh's error. The scale leaves rounding errors blank."""
    style, largest = _style(mesh), max(errors.max(), 1e-6 / len(errors))
    axes = figure.add_subplot(*subplot, projection=style.projection)
    colours = ScalarMappable(PowerNorm(0.5, 0, largest), colormaps["YlOrRd"])
    style.draw_map(axes, mesh, errors, colours, False)
    axes.set_title(f"Mesh error {when}\n{mesh.element_count:,} elements")
    figure.colorbar(colours, ax=axes, label="each element's part", shrink=0.7)


def _map_on_shell(
    axes: Axes, mesh: PlateMesh, values: FloatArray, colours: ScalarMappable, is_by_corner: bool
) -> None:
    if is_by_corner:
        values = np.add.reduceat(values, mesh.topology.first_sides) / mesh.topology.corner_counts
    _draw_surface(axes, mesh, mesh.points, colours.to_rgba(values))


def _map_on_plate(
    axes: Axes, mesh: PlateMesh, values: FloatArray, colours: ScalarMappable, is_by_corner: bool
) -> None:
    corners = mesh.topology.four_corners
    style: Any = {"norm": colours.norm, "cmap": colours.cmap}
    if is_by_corner:
        (x, y), triangles = mesh.points.T, np.vstack([corners[:, :3], mesh.quads[:, [0, 2, 3]]])
        nodal = np.zeros(len(x))
        nodal[mesh.topology.sides[:, 0]] = values
        axes.tripcolor(Triangulation(x, y, triangles), nodal, shading="gouraud", **style)
    else:
        edges = _edge_colours(mesh, colours.to_rgba(values))
        style |= {"array": values, "edgecolors": edges, "lw": 0.3}
        axes.add_collection(PolyCollection(list(mesh.points[corners]), **style))
    axes.autoscale_view()
    axes.set(xlabel="x", ylabel="y", aspect="equal")


def _circle_worst(axes: Axes, summary: PlateSummary, name: str, increment: Increment) -> str:
    """Circle the worst point, if it is in this increment, and return a line that describes it."""
    worst = summary.get("worst", {}).get(name)
    if not worst or worst["increment"] != increment.number:
        return ""
    ring: Any = {"color": "cyan", "markersize": 11, "markerfacecolor": "none", "mew": 2}
    axes.plot(*worst["position"], "o", clip_on=False, in_layout=False, zorder=5, **ring)
    cause = f", {label(worst['material'])}: {worst['mode']}" if "mode" in worst else ""
    edge = f"\n{worst['edge_value']:.4g} extrapolated to the edge" if "edge_value" in worst else ""
    if worst.get("edge_increment", increment.number) != increment.number:
        edge += f" in increment {worst['edge_increment']}"
    return f"\n{worst['value']:.4g} at {position_text(worst['position'], 4)}{cause}{edge}"
