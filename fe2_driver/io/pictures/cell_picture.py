"""cell.png: cuts through the cell, its local field, and its curves along the path."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from sca_plate import Cell
from sca_plate.toolkit import RESULTANTS, STRAINS, FloatArray, IntArray

from ..cell_results import CellResults, drawn_size
from .figures import MAPPED, label, new_figure, png_bytes

_GROUPS = {"Membrane forces": slice(0, 3), "Moments": slice(3, 6), "Shear forces": slice(6, 8)}
_COLOURS = colormaps["tab10"]


def cell_picture(results: CellResults) -> bytes:
    cell = results.section.cell
    groups = _active_groups(results)
    figure = new_figure(13, 8 if groups else 4.2)
    top, *bottom = figure.subfigures(2 if groups else 1, squeeze=False)[:, 0]
    plan, side, local = top.subplots(1, 3)
    _draw_plan(plan, cell)
    _draw_side(side, cell)
    _draw_local(local, results)
    for index, title in enumerate(groups, 1):
        _draw_curves(bottom[0].add_subplot(1, len(groups), index), results, title)
    return png_bytes(figure)


def _active_groups(results: CellResults) -> list[str]:
    """The groups of components that carry more than rounding, in the energy norm."""
    size = np.abs(results.resultants).max(axis=0, initial=0) / np.sqrt(np.diag(results.stiffness))
    return [name for name, part in _GROUPS.items() if (size[part] > 1e-3 * size.max()).any()]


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
    axes.legend(
        handles=patches, loc="upper center", bbox_to_anchor=(0.5, 0), borderaxespad=4, ncols=3
    )


def _draw_local(axes: Axes, results: CellResults) -> None:
    cell, fields = results.cell, results.fields
    candidates = (*MAPPED, "von_mises", "cluster")
    name = next((name for name in candidates if name in fields and fields[name].any()), None)
    if name is None:
        axes.remove()
        return
    shown = np.ma.masked_array(fields[name], cell.phases < 0).max(axis=2).T
    colours = "turbo" if name == "cluster" else "viridis"
    image = axes.imshow(
        shown, colours, origin="lower", extent=_extent(cell), interpolation="nearest"
    )
    title = "Clusters" if name == "cluster" else f"Largest {name.replace('_', ' ')} over z"
    axes.set(title=title, xlabel="x", ylabel="y")
    axes.figure.colorbar(image, ax=axes, shrink=0.8)


def _draw_curves(axes: Axes, results: CellResults, title: str) -> None:
    """A group's resultants against its largest strain or, if it has none, the largest of all."""
    part = _GROUPS[title]
    strain, resultants = (np.pad(x, ((1, 0), (0, 0))) for x in (results.strain, results.resultants))
    size = np.abs(strain).max(axis=0) * np.sqrt(np.diag(results.stiffness))
    is_strained = size[part].max() > 1e-3 * size.max()
    leader = part.start + size[part].argmax() if is_strained else size.argmax()
    for name, values in zip(RESULTANTS[part], resultants.T[part], strict=True):
        axes.plot(strain[:, leader], values, ".-", label=name)
    axes.set(title=title, xlabel=STRAINS[leader])
    axes.grid(alpha=0.3)
    axes.legend()


def _extent(cell: Cell) -> tuple[float, float, float, float]:
    width, depth = drawn_size(cell)
    return 0, width, 0, depth


def _most_varied(phases: IntArray, axis: int) -> int:
    """The cut across `axis` that shows the most boundaries between phases."""
    cuts = np.moveaxis(phases, axis, 0)
    along, across = (np.count_nonzero(np.diff(cuts, axis=i), axis=(1, 2)) for i in (1, 2))
    return int(np.argmax(along + across))


def _colours(cell: Cell, index: int, axis: int) -> FloatArray:
    """(rows, x, RGBA) of one cut: a colour per phase, paler where the fibre leaves x."""
    phases = cell.phases.take(index, axis).T
    colours = np.array(_COLOURS(phases % _COLOURS.N))
    if cell.fibres is not None:
        across = np.abs(np.moveaxis(cell.fibres[..., 1], axis, 0)[index]).T
        colours[..., :3] += 0.55 * across[..., None] * (1 - colours[..., :3])
    colours[phases < 0] = 1
    return colours
