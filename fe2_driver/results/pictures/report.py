"""report.png: the load-deflection curve, the deformed plate and its maps; or the mode shapes."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.tri import Triangulation
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from sca_plate.toolkit import RESULTANTS, FloatArray, InputError, suggest

from ...analyses import Increment, Modes
from ...fem.unknowns import TRANSLATIONS, unknowns_of
from ...meshes import PlateMesh
from ...meshes.topology import position_text
from ..frames import has_temperatures, mode_value_name, shown_part
from ..margins import ELASTIC_EQUIVALENTS, has_yielded
from ..plate import Results
from ..smoothing.edge_moments import ResultantSmoothing
from .figures import MAPPED, label, new_figure, png_bytes, title_of

_MAX_MODES, _MAX_CURVES = 12, 6


def report_picture(results: Results) -> bytes:
    return png_bytes(report_figure(results))


def report_figure(results: Results) -> Figure:
    results = shown_part(results)
    if results.modes:
        return _mode_figure(results, results.modes)
    maps = _mapped(results)
    grid = (2, 2) if len(maps) > 1 else (1, 3)
    figure = new_figure(*((12, 8.6) if len(maps) > 1 else (15, 4.8)))
    if results.increments:
        _draw_curves(figure.add_subplot(*grid, 1), results)
        _draw_peak(figure.add_subplot(*grid, 2, projection="3d"), results)
    for place, (name, increment) in enumerate(maps, 3):
        _draw_map(
            figure.add_subplot(*grid, place, projection=_projection(results)),
            results,
            name,
            increment,
        )
    if not results.summary["converged"]:
        figure.suptitle(f"Not converged after {len(results.increments)} increments", color="red")
    return figure


def map_figure(results: Results, name: str, increment: Increment) -> Figure:
    known = [
        *increment.maxima,
        *RESULTANTS[: results.points.components],
        *unknowns_of(results.mesh).names,
    ]
    if name not in known:
        raise InputError(f"this run has no {name!r}. {suggest(name, known)}", "name")
    figure = new_figure(7, 5.4)
    _draw_map(figure.add_subplot(projection=_projection(results)), results, name, increment)
    return figure


def _projection(results: Results) -> str | None:
    return "3d" if results.mesh.is_shell else None


def _mode_figure(results: Results, modes: Modes) -> Figure:
    shapes = modes.shapes[:_MAX_MODES]
    rows, columns = max(1, -(-len(shapes) // 3)), min(3, max(1, len(shapes)))
    figure = new_figure(4.4 * columns, 3.4 * rows)
    name = mode_value_name(results).replace("_", " ")
    for index, shape in enumerate(shapes):
        axes = figure.add_subplot(rows, columns, index + 1, projection="3d")
        _draw_deformed(axes, results.mesh, shape[:, TRANSLATIONS], is_mode=True)
        axes.set_title(f"Mode {index + 1}, {name} {modes.values[index]:.5g}")
    return figure


def _draw_curves(axes: Axes, results: Results) -> None:
    """Load against the largest component of displacement, at the probes and where it peaks."""
    # A plate's free expansion says less than its deflection.
    is_heated_plate = has_temperatures(results) and not results.mesh.is_shell
    _, node, axis = _largest_displacement(results, (0.01, 0.01, 1) if is_heated_plate else 1)
    unknown = "uvw"[axis]
    curves = {name: probe[unknown] for name, probe in list(results.probes.items())[:_MAX_CURVES]}
    if results.mesh.is_shell:
        # A shell's probes may each move another way.
        for name in list(curves):
            probe = results.probes[name]
            own = max("uvw", key=lambda key: np.abs(probe[key]).max())
            if np.abs(probe[unknown]).max() < 0.1 * np.abs(probe[own]).max():
                del curves[name]
                curves[f"{name}: {own}"] = probe[own]
    moves = np.array([each.displacements[node, axis] for each in results.increments])
    if not any(np.allclose(curve, moves, 1e-3, 0) for curve in curves.values()):
        curves[f"at {position_text(results.mesh.points[node], 4)}"] = moves
    if len({each.step for each in results.increments}) > 1 or results.increments[0].energy:
        _draw_in_time(axes, results, curves, unknown)
        return
    forces = results.summary.get("driving_force")
    loads, title = (forces, "driving force") if forces else (results.load_factor, "load factor")
    for name, curve in curves.items():
        axes.plot(np.r_[0, curve], np.r_[0, loads], ".-", label=label(name))
    axes.set(title="Load and deflection", xlabel=unknown, ylabel=title)
    axes.grid(alpha=0.3)
    axes.legend()


def _draw_in_time(
    axes: Axes, results: Results, curves: dict[str, FloatArray], unknown: str
) -> None:
    """A static step takes far longer than a transient one, so steps go by their increments."""
    steps = {name: each.increments for name, each in results.steps.items() if each.increments}
    along = [each.number for each in results.increments] if len(steps) > 1 else results.time
    for name, curve in curves.items():
        axes.plot(along, curve, ".-", markersize=3, label=label(name))
    if 1 < len(steps) <= _MAX_MODES:
        ends = np.array([0, *(increments[-1].number for increments in steps.values())])
        axes.vlines(ends[1:-1], 0, 1, color="0.4", transform=axes.get_xaxis_transform())
        names = axes.secondary_xaxis("top")
        names.set_xticks((ends[1:] + ends[:-1]) / 2, list(map(label, steps)))
        names.tick_params(length=0)
    axes.set(title="Deflection", xlabel="increment" if len(steps) > 1 else "time", ylabel=unknown)
    axes.grid(alpha=0.3)
    axes.legend()


def _largest_displacement(results: Results, weights: Any) -> tuple[Increment, int, int]:
    """Its increment, node and axis."""

    def sizes(increment: Increment) -> FloatArray:
        return np.abs(increment.displacements[:, TRANSLATIONS]) * weights

    peak = max(results.increments, key=lambda each: sizes(each).max())
    return peak, *divmod(int(sizes(peak).argmax()), 3)


def _draw_peak(axes: Any, results: Results) -> None:
    peak = _largest_displacement(results, 1)[0]
    colours, scale = _draw_deformed(
        axes, results.mesh, peak.displacements[:, TRANSLATIONS], is_mode=False
    )
    axes.set_title(f"Deformed in increment {peak.number}, scaled by {scale:.3g}")
    axes.figure.colorbar(colours, ax=axes, label="size of displacement", shrink=0.7)


def _draw_deformed(
    axes: Any, mesh: PlateMesh, moves: FloatArray, *, is_mode: bool
) -> tuple[ScalarMappable, float]:
    span = np.ptp(mesh.points, axis=0).max()
    sizes = np.linalg.norm(moves, axis=1)
    scale = 0.15 * span / sizes.max() if sizes.any() else 1.0
    if mesh.is_shell and not is_mode:
        # Finite rotations look wrong at any other scale.
        scale = scale if scale > 3 else 1.0
    colours = ScalarMappable(Normalize(0, sizes.max() or 1), colormaps["viridis"])
    faces = colours.to_rgba(mesh.topology.corner_mean(sizes))
    _draw_surface(axes, mesh, mesh.points_in_space + scale * moves, faces)
    return colours, scale


def _draw_surface(axes: Any, mesh: PlateMesh, points: FloatArray, faces: FloatArray) -> None:
    corners, span = mesh.topology.four_corners, np.ptp(mesh.points, axis=0).max()
    edges = faces * [0.6, 0.6, 0.6, 1] if len(corners) < 5000 else faces
    axes.add_collection3d(
        Poly3DCollection(
            points[corners], facecolors=faces, edgecolors=edges, linewidths=0.3, clip_on=False
        )
    )
    centre = (points.min(axis=0) + points.max(axis=0)) / 2
    half = np.maximum(np.ptp(points, axis=0), 0.1 * span) / 2
    axes.set(
        **{f"{name}lim": (c - h, c + h) for name, c, h in zip("xyz", centre, half, strict=True)}
    )
    axes.set_box_aspect(half)
    axes.set_axis_off()


def _mapped(results: Results) -> list[tuple[str, Increment]]:
    """The utilisation, or else the stress, at its peak; and any plastic strain or damage."""
    if not results.increments:
        return []
    last = results.increments[-1]
    name = next((name for name in ("utilisation", "von_mises") if name in last.maxima), None)
    maps = [(name, max(results.increments, key=lambda x: x.maxima[name].max()))] if name else []
    inelastic = [(name, last) for name in MAPPED if name in last.maxima and last.maxima[name].any()]
    return [*maps, *inelastic[:1]] or [("w", last)]


def _draw_map(axes: Any, results: Results, name: str, increment: Increment) -> None:
    mesh, corners = results.mesh, results.mesh.topology.four_corners
    title, is_nodal = (
        f"{title_of(name)} in increment {increment.number}",
        name not in increment.maxima,
    )
    if is_nodal:
        smoothing, names = ResultantSmoothing(mesh, results.points), unknowns_of(mesh).names
        if name in names:
            values = increment.displacements[mesh.topology.sides[:, 0], names.index(name)]
        else:
            values = smoothing.at_corners(increment.resultants)[:, RESULTANTS.index(name)]
        limit = np.abs(values).max() or 1
        colours = ScalarMappable(Normalize(-limit, limit), colormaps["coolwarm"])
        title = title.replace(title_of(name), name, 1)
    else:
        values = results.points.element_maxima(increment.maxima[name])
        colours = ScalarMappable(Normalize(0, values.max() or 1), colormaps["inferno_r"])
        if name in ELASTIC_EQUIVALENTS and has_yielded(increment):
            title += " (elastic equivalent)"
        title = f"Largest {title}{_marked_worst(axes, results, name, increment)}"
    style: Any = {"norm": colours.norm, "cmap": colours.cmap}
    if mesh.is_shell:
        if is_nodal:
            values = (
                np.add.reduceat(values, mesh.topology.first_sides) / mesh.topology.corner_counts
            )
        _draw_surface(axes, mesh, mesh.points, colours.to_rgba(values))
    elif is_nodal:
        (x, y), triangles = mesh.points.T, np.vstack([corners[:, :3], mesh.quads[:, [0, 2, 3]]])
        nodal = np.zeros(len(x))
        nodal[mesh.topology.sides[:, 0]] = values
        axes.tripcolor(Triangulation(x, y, triangles), nodal, shading="gouraud", **style)
    else:
        axes.add_collection(
            PolyCollection(
                list(mesh.points[corners]), array=values, edgecolors="face", lw=0.3, **style
            )
        )
    if not mesh.is_shell:
        axes.autoscale_view()
        axes.set(xlabel="x", ylabel="y", aspect="equal")
    axes.set_title(title)
    axes.figure.colorbar(colours, ax=axes, shrink=0.7)


def _marked_worst(axes: Axes, results: Results, name: str, increment: Increment) -> str:
    """Mark the worst place, if it is in this increment, and return a line that describes it."""
    worst = results.summary.get("worst", {}).get(name)
    if not worst or worst["increment"] != increment.number:
        return ""
    ring: Any = {"color": "cyan", "markersize": 11, "markerfacecolor": "none", "mew": 2}
    axes.plot(*worst["position"], "o", clip_on=False, in_layout=False, zorder=5, **ring)
    cause = f", {label(worst['material'])}: {worst['mode']}" if "mode" in worst else ""
    edge = f"\n{worst['edge_value']:.4g} extrapolated to the edge" if "edge_value" in worst else ""
    if worst.get("edge_increment", increment.number) != increment.number:
        edge += f" in increment {worst['edge_increment']}"
    return f"\n{worst['value']:.4g} at {position_text(worst['position'], 4)}{cause}{edge}"
