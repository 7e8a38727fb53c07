"""report.png: the load-deflection curve, the deformed plate and a map; or the mode shapes."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from sca_plate.toolkit import FloatArray, IntArray

from ...analyses import Modes
from ...fem.unknowns import UNKNOWNS
from ...meshes import PlateMesh
from ..frames import mode_value_name
from ..plate_results import Results
from .figures import MAPPED, label, new_figure, png_bytes

_MAX_MODES, _MAX_CURVES = 12, 6


def report_picture(results: Results) -> bytes:
    if results.modes:
        return png_bytes(_mode_figure(results, results.modes))
    figure = new_figure(15, 4.8)
    if results.increments:
        _draw_curves(figure.add_subplot(1, 3, 1), results)
        _draw_peak(figure.add_subplot(1, 3, 2, projection="3d"), results)
        _draw_map(figure.add_subplot(1, 3, 3), results)
    if not results.summary["converged"]:
        figure.suptitle(f"Not converged after {len(results.increments)} increments", color="red")
    return png_bytes(figure)


def _mode_figure(results: Results, modes: Modes) -> Figure:
    shapes = modes.shapes[:_MAX_MODES]
    rows, columns = max(1, -(-len(shapes) // 3)), min(3, max(1, len(shapes)))
    figure = new_figure(4.4 * columns, 3.4 * rows)
    name = mode_value_name(results).replace("_", " ")
    for index, shape in enumerate(shapes):
        axes = figure.add_subplot(rows, columns, index + 1, projection="3d")
        _draw_deformed(axes, results.mesh, shape[:, UNKNOWNS.translations])
        axes.set_title(f"Mode {index + 1}, {name} {modes.values[index]:.5g}")
    return figure


def _draw_curves(axes: Axes, results: Results) -> None:
    """Load against the largest component of displacement, at the probes and where it peaks."""
    moves = results.displacements[:, :, UNKNOWNS.translations]
    _, node, axis = np.unravel_index(np.abs(moves).argmax(), moves.shape)
    unknown = UNKNOWNS.names[UNKNOWNS.translations][axis]
    x, y = results.mesh.points[node]
    curves = {name: probe[unknown] for name, probe in list(results.probes.items())[:_MAX_CURVES]}
    if not any(np.allclose(curve, moves[:, node, axis], 1e-3, 0) for curve in curves.values()):
        curves[f"at ({x:.4g}, {y:.4g})"] = moves[:, node, axis]
    forces = results.summary.get("driving_force")
    loads, title = (forces, "driving force") if forces else (results.load_factor, "load factor")
    for name, curve in curves.items():
        axes.plot(np.r_[0, curve], np.r_[0, loads], ".-", label=label(name))
    axes.set(title="Load and deflection", xlabel=unknown, ylabel=title)
    axes.grid(alpha=0.3)
    axes.legend()


def _draw_peak(axes: Any, results: Results) -> None:
    moves = results.displacements[:, :, UNKNOWNS.translations]
    peak = np.abs(moves).max(axis=(1, 2)).argmax()
    colours, scale = _draw_deformed(axes, results.mesh, moves[peak])
    factor = results.load_factor[peak]
    axes.set_title(f"Deformed at load factor {factor:.4g}, scaled by {scale:.3g}")
    axes.figure.colorbar(colours, ax=axes, label="size of displacement", shrink=0.7)


def _draw_deformed(axes: Any, mesh: PlateMesh, moves: FloatArray) -> tuple[ScalarMappable, float]:
    span = np.ptp(mesh.points, axis=0).max()
    sizes = np.linalg.norm(moves, axis=1)
    scale = 0.15 * span / sizes.max() if sizes.any() else 1.0
    points = np.pad(mesh.points, ((0, 0), (0, 1))) + scale * moves
    corners = _corners(mesh)
    colours = ScalarMappable(Normalize(0, sizes.max() or 1), colormaps["viridis"])
    faces = colours.to_rgba(sizes[corners].mean(axis=1))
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
    return colours, scale


def _draw_map(axes: Axes, results: Results) -> None:
    title, values = _mapped_field(results)
    mesh = results.mesh
    elements = PolyCollection(
        list(mesh.points[_corners(mesh)]),
        array=results.points.element_maxima(values),
        cmap="inferno_r",
        edgecolors="face",
        linewidths=0.3,
    )
    axes.add_collection(elements)
    axes.autoscale_view()
    axes.set(title=title, xlabel="x", ylabel="y", aspect="equal")
    axes.figure.colorbar(elements, ax=axes, shrink=0.7)


def _mapped_field(results: Results) -> tuple[str, FloatArray]:
    for name in MAPPED:
        if name in results.maxima and results.maxima[name][-1].any():
            return f"Largest {name.replace('_', ' ')} in the cell", results.maxima[name][-1]
    energies = [np.vecdot(each.strains, each.resultants) / 2 for each in results.increments]
    return "Peak strain energy per area", np.max(energies, axis=0)


def _corners(mesh: PlateMesh) -> IntArray:
    """(elements, 4), with a triangle's last corner repeated."""
    return np.concatenate([mesh.quads, mesh.triangles[:, [0, 1, 2, 2]]])
