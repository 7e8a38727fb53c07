"""cell.png: cuts through the cell, its local field, and its curves along the path."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from sca_plate import Cell
from sca_plate.toolkit import RESULTANTS, STRAINS, FloatArray, IntArray

from ..cell import CellResults, drawn_size
from .figures import MAPPED, label, new_figure, png_bytes, title_of

_GROUPS = {"Membrane forces": slice(0, 3), "Moments": slice(3, 6), "Shear forces": slice(6, 8)}
_COLOURS = colormaps["tab10"]


def cell_picture(results: CellResults) -> bytes:
    return png_bytes(cell_figure(results))


def cell_figure(results: CellResults) -> Figure:
    cell, groups, names = results.section.cell, _active_groups(results), _shown_fields(results)
    columns = 2 + len(names)
    figure = new_figure(4.0 * max(columns, len(groups)), 7.6 if groups else 4.2)
    # A shared grid, as the labels of subfigures are cut off beside axes of a fixed shape.
    grid = figure.add_gridspec(1 + bool(groups), 1)
    plan, side, *maps = grid[0].subgridspec(1, columns).subplots(squeeze=False)[0]
    _draw_plan(plan, cell)
    _draw_side(side, cell)
    for axes, name in zip(maps, names, strict=True):
        _draw_local(axes, results, name)
    if groups:
        row = grid[1].subgridspec(1, len(groups)).subplots(squeeze=False)[0]
        for axes, title in zip(row, groups, strict=True):
            _draw_curves(axes, results, title)
    return figure


def _shown_fields(results: CellResults) -> list[str]:
    """The clusters, and the one local field that says most."""
    fields, section = results.fields, results.section
    has_clusters = section.options.method != "fft" and not section.cell.is_laminate
    candidates = (*MAPPED, "utilisation", "peak_von_mises", "von_mises")
    loaded = [name for name in candidates if name in fields and fields[name].any()]
    return ["cluster"] * has_clusters + loaded[:1]


def _active_groups(results: CellResults) -> list[str]:
    """The groups of components that carry more than rounding, in the energy norm."""
    size = np.abs(_curves(results)[1]).max(axis=0) / np.sqrt(np.diag(results.stiffness))
    return [name for name, part in _GROUPS.items() if (size[part] > 1e-3 * size.max()).any()]


def _curves(results: CellResults) -> tuple[FloatArray, FloatArray]:
    """The strains and the resultants, from zero to the last converged state."""
    rest, summary = np.zeros(len(results.stiffness)), results.summary
    return (
        np.vstack([rest, results.strain, summary.get("last_strain", rest)]),
        np.vstack([rest, results.resultants, summary.get("last_resultants", rest)]),
    )


def _draw_plan(axes: Axes, cell: Cell) -> None:
    level = _most_varied(cell.phases, axis=2)
    axes.imshow(_colours(cell, level, axis=2), origin="lower", extent=_extent(cell))
    axes.set(
        title=f"Cut at z = {cell.heights[level : level + 2].mean():.3g}", xlabel="x", ylabel="y"
    )


def _draw_side(axes: Axes, cell: Cell) -> None:
    row = _most_varied(cell.phases, axis=1)
    _, width, _, depth = _extent(cell)
    nx, ny, _ = cell.phases.shape
    axes.pcolorfast(np.linspace(0, width, nx + 1), cell.heights, _colours(cell, row, axis=1))
    axes.set_box_aspect(np.clip(cell.thickness / width, 0.15, 1))
    axes.set(title=f"Cut at y = {(row + 0.5) * depth / ny:.3g}", xlabel="x", ylabel="z")
    names = [material.name or f"material {i}" for i, material in enumerate(cell.materials[:10])]
    patches = [Patch(color=_COLOURS(i), label=label(name)) for i, name in enumerate(names)]
    axes.figure.legend(handles=patches, loc="outside upper center", ncols=5)


def _draw_local(axes: Axes, results: CellResults, name: str) -> None:
    cell, values = results.cell, np.ma.masked_array(results.fields[name], results.cell.phases < 0)
    if cell.is_laminate:
        axes.stairs(values[0, 0].filled(0), cell.heights, orientation="horizontal", fill=True)
        axes.set(title="Through the thickness", xlabel=title_of(name), ylabel="z")
        axes.locator_params("x", nbins=4)
        return
    style: dict[str, Any] = {"origin": "lower", "extent": _extent(cell), "interpolation": "nearest"}
    if name == "cluster":
        level = _most_varied(values.filled(-1), axis=2)
        axes.imshow(values[:, :, level].T % 20, "tab20", vmin=-0.5, vmax=19.5, **style)
        height = (
            f" at z = {cell.heights[level : level + 2].mean():.3g}" * results.section.options.solid
        )
        axes.set(title=f"Clusters{height}", xlabel="x", ylabel="y")
        return
    image = axes.imshow(values.max(axis=2).T, "viridis", **style)
    axes.set(title=f"Largest {title_of(name)} over z", xlabel="x", ylabel="y")
    axes.figure.colorbar(image, cax=axes.inset_axes((1.04, 0, 0.05, 1)))


def _draw_curves(axes: Axes, results: CellResults, title: str) -> None:
    """A group's resultants against its largest strain or, if it has none, the largest of all."""
    part = _GROUPS[title]
    strain, resultants = _curves(results)
    size = np.abs(strain).max(axis=0) * np.sqrt(np.diag(results.stiffness))
    is_strained = size[part].max() > 1e-3 * size.max()
    leader = part.start + size[part].argmax() if is_strained else size.argmax()
    for name, values in zip(RESULTANTS[part], resultants.T[part], strict=True):
        axes.plot(strain[:, leader], values, ".-", label=name)
    axes.set(title=title, xlabel=STRAINS[leader])
    axes.locator_params("x", nbins=6)
    axes.grid(alpha=0.3)
    axes.legend()


def _extent(cell: Cell) -> tuple[float, float, float, float]:
    width, depth = drawn_size(cell)
    return 0, width, 0, depth


def _most_varied(phases: IntArray, axis: int) -> int:
    """The cut across `axis` that shows the most boundaries between phases."""
    cuts = np.moveaxis(phases, axis, 0)
    along, across = (np.count_nonzero(np.diff(cuts, axis=i), axis=(1, 2)) for i in (1, 2))
    # Of those, the one with the most void: through the middle of a hole.
    return int(np.lexsort(((cuts < 0).sum(axis=(1, 2)), along + across))[-1])


def _colours(cell: Cell, index: int, axis: int) -> FloatArray:
    """(rows, x, RGBA) of one cut: a colour per phase, paler where the fibre leaves x, or an edge
    cuts."""
    phases = cell.phases.take(index, axis).T
    colours = np.array(_COLOURS(phases % _COLOURS.N))
    if cell.fibres is not None:
        across = np.abs(np.moveaxis(cell.fibres[..., 1], axis, 0)[index]).T
        colours[..., :3] += 0.55 * across[..., None] * (1 - colours[..., :3])
    if cell.fill is not None:
        fill = cell.fill.take(index, axis).T
        fullest = np.maximum(cell.fill.max(axis=(0, 1)), 1e-9)
        share = fill / (fullest[index] if axis == 2 else fullest[:, None])
        colours[..., :3] = 1 - share[..., None] * (1 - colours[..., :3])
    colours[phases < 0] = 1
    return colours
