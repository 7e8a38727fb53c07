"""A cell's pictures: its cuts, its local field, its path, its coupons and its envelopes."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec
from matplotlib.patches import Patch

from sca_plate import FAILURE_MODES, Cell, Coupon, Envelope, LocalFields, Section
from sca_plate.toolkit import RESULTANTS, STRAINS, FloatArray, IntArray

from ..frames import drawn_size
from . import textile
from .figures import MAPPED, label, new_figure, title_of

_GROUPS = {"Membrane forces": slice(0, 3), "Moments": slice(3, 6), "Shear forces": slice(6, 8)}
_COUPONS = {"Along x": ("Xt", "Xc"), "Along y": ("Yt", "Yc"), "In-plane shear": ("S12",)}
FIBRE_MODES = {True: "fibre failure", False: "end of loading with fibres intact"}
_COLOURS = colormaps["tab10"]
# A component below this fraction of the largest one is not plotted. Chosen to hide solver noise.
_NOISE = 1e-3


def cell_figure(
    section: Section,
    grid_cell: Cell,
    fields: Mapping[str, Any],
    strain: FloatArray,
    resultants: FloatArray,
    layers: Mapping[int, LocalFields] | None = None,
) -> Figure:
    """Draw a section's cell, the `fields` on `grid_cell`, and `resultants` (k, c) over `strain`.

    A laminate with textile `layers` is shown by their weave and their fields.
    """
    # Scaled by these, strains and resultants are both square roots of an energy.
    scales = np.sqrt(np.diag(section.stiffness))
    sizes = np.abs(resultants).max(axis=0) / scales
    groups = [name for name, part in _GROUPS.items() if (sizes[part] > _NOISE * sizes.max()).any()]
    cell, names = section.cell, _shown_fields(section, fields)
    # A textile has its cuts in a row of their own, below the views from above.
    fabrics = {n: x for n, x in (layers or {}).items() if textile.is_textile(x.cell)}
    fabrics = fabrics if cell.is_laminate else {}
    is_textile = textile.is_textile(cell) or bool(fabrics)
    columns, height = (1 + len(names), 7.2) if is_textile else (2 + len(names), 4.2)
    width = (4.6 if is_textile else 4.0) * max(columns, len(groups))
    figure = new_figure(width, height + 3.4 * bool(groups))
    # Use one grid: subfigures would cut off the labels beside axes with a fixed aspect ratio.
    ratios = [1 + is_textile, 1][: 1 + bool(groups)]
    grid = figure.add_gridspec(len(ratios), 1, height_ratios=ratios)
    if fabrics:
        _draw_fabrics(grid[0], fabrics)
    elif is_textile:
        views = grid[0].subgridspec(2, columns, height_ratios=(3, 2)).subplots(squeeze=False).T
        textile.draw_yarns(views[0, 0], views[0, 1], cell)
        for (plan, side), name in zip(views[1:], names, strict=True):
            textile.draw_field(plan, side, grid_cell, name, fields[name])
    else:
        plan, side, *maps = grid[0].subgridspec(1, columns).subplots(squeeze=False)[0]
        _draw_plan(plan, cell)
        _draw_side(side, cell)
        for axes, name in zip(maps, names, strict=True):
            _draw_local(axes, grid_cell, name, fields[name], section.options.solid)
    if groups:
        row = grid[1].subgridspec(1, len(groups)).subplots(squeeze=False)[0]
        for axes, title in zip(row, groups, strict=True):
            _draw_curves(axes, title, strain, resultants, scales)
    return figure


def coupon_figure(coupons: Mapping[str, Coupon]) -> Figure:
    """Draw the stress over the strain of each test, with its strength and its first failure."""
    figure = new_figure(13.5, 5.2)
    for axes, (title, names) in zip(figure.subplots(1, 3), _COUPONS.items(), strict=True):
        for name in names:
            coupon = coupons[name]
            strain, stress = (coupon.curve * [100, 1]).T
            text = f"{name} = {coupon.strength:.4g}" if coupon.strength else name
            (line,) = axes.plot(strain, stress, ".-", label=f"{text}, {coupon.mode}")
            if (first := coupon.first_failure) and first < (1 - _NOISE) * stress.max():
                # A reduced model is not quite linear up to the full field's first failure.
                rising = slice(stress.argmax() + 1)
                at = np.interp(first, np.maximum.accumulate(stress[rising]), strain[rising])
                text = f"first crack or yield at {first:.4g}"
                axes.plot(at, first, "o", color=line.get_color(), mfc="none", ms=9, label=text)
            if offset := coupon.offset_stress:
                ends = [0.2, 0.2 + 100 * offset / coupon.modulus]
                text = f"S12_offset = {offset:.4g}"
                axes.plot(ends, [0, offset], "--", color="0.4", linewidth=1, label=text)
        axes.set(title=title, xlabel="size of the strain, %", ylabel="size of the stress")
        axes.set(xlim=(0, None), ylim=(0, None))
        axes.grid(alpha=0.3)
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.15), frameon=False)
    return figure


def envelope_figure(envelopes: Sequence[Envelope], materials: Sequence[str]) -> Figure:
    """Draw the resultants at first failure, coloured by what fails and how, and those at
    any fibre failure."""
    across = min(len(envelopes), 3)
    down = -(-len(envelopes) // across)
    figure = new_figure(max(5.0 * across, 6.5), 4.4 * down + 0.8)
    causes = [list(zip(x.materials.tolist(), x.modes.tolist(), strict=True)) for x in envelopes]
    colours = {x: _COLOURS(i % 10) for i, x in enumerate(sorted(set().union(*causes)))}
    handles = {}
    for number, (envelope, own) in enumerate(zip(envelopes, causes, strict=True), 1):
        axes = figure.add_subplot(down, across, number)
        axes.fill(*envelope.resultants.T, color="0.94", edgecolor="0.6")
        for cause in sorted(set(own)):
            points = envelope.resultants[np.array([each == cause for each in own])]
            name = f"{label(materials[cause[0]])}: {FAILURE_MODES[cause[1]]}"
            (handles[name],) = axes.plot(*points.T, ".", markersize=4, color=colours[cause])
        title = "First failure"
        if (curve := envelope.fibre_resultants) is not None and envelope.fibres_break is not None:
            title = "First failure (dots) and fibre failure (line)"
            for breaks in np.unique(envelope.fibres_break).tolist():
                is_own = envelope.fibres_break == breaks
                # The dashed parts are one point longer, so that they join the solid ones.
                is_own |= (np.roll(is_own, 1) | np.roll(is_own, -1)) & (not breaks)
                own_curve, style = (
                    np.where(is_own[:, None], curve, np.nan),
                    "k-" if breaks else "k--",
                )
                (handles[FIBRE_MODES[breaks]],) = axes.plot(*own_curve.T, style, linewidth=1.2)
        axes.axhline(0, color="0.4", linewidth=0.6)
        axes.axvline(0, color="0.4", linewidth=0.6)
        axes.set(title=title, xlabel=envelope.names[0], ylabel=envelope.names[1])
        axes.grid(alpha=0.3)
    figure.legend(
        handles.values(), handles, loc="outside lower center", ncols=1 + across, markerscale=3
    )
    return figure


def _shown_fields(section: Section, fields: Mapping[str, Any]) -> list[str]:
    """Choose the fields to draw: any clusters, and the most informative non-zero field."""
    has_clusters = section.options.method != "fft" and not section.cell.is_laminate
    return ["cluster"] * has_clusters + _loaded_field([fields])


def _loaded_field(fields: Sequence[Mapping[str, Any]]) -> list[str]:
    """Return the name of the most informative field that is not zero in all of these, if any."""
    candidates = (*MAPPED, "utilisation", "peak_von_mises", "von_mises")
    return [name for name in candidates if any(np.any(x.get(name, 0)) for x in fields)][:1]


def _draw_fabrics(place: SubplotSpec, layers: Mapping[int, LocalFields]) -> None:
    """Draw the weave of the lowest layer, and any field in the layer where it is largest."""
    names = _loaded_field([each.fields for each in layers.values()])
    grid = place.subgridspec(2, 1 + len(names), height_ratios=(3, 2))
    views, numbers = grid.subplots(squeeze=False).T, [min(layers)]
    textile.draw_yarns(views[0, 0], views[0, 1], layers[numbers[0]].cell)
    for (plan, side), name in zip(views[1:], names, strict=True):
        peaks = {number: np.max(each.fields.get(name, 0)) for number, each in layers.items()}
        numbers.append(worst := max(peaks, key=peaks.__getitem__))
        textile.draw_field(plan, side, layers[worst].cell, name, layers[worst].fields[name])
    for plan, number in zip(views[:, 0], numbers, strict=True):
        plan.set_title(f"Layer {number}, in its own axes\n{plan.get_title()}")


def _draw_plan(axes: Axes, cell: Cell) -> None:
    level = _most_varied(cell.phases, axis=2)
    axes.imshow(_colours(cell, level, axis=2), origin="lower", extent=_extent(cell))
    height = cell.heights[level : level + 2].mean()
    height = height if abs(height) > 1e-9 * cell.thickness else 0.0  # Less than that is rounding.
    axes.set(title=f"Cut at z = {height:.3g}", xlabel="x", ylabel="y")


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


def _draw_local(axes: Axes, cell: Cell, name: str, field: Any, is_solid: bool) -> None:
    values = np.ma.masked_array(field, cell.phases < 0)
    if cell.is_laminate:
        axes.stairs(values[0, 0].filled(0), cell.heights, orientation="horizontal", fill=True)
        axes.set(title="Through the thickness", xlabel=title_of(name), ylabel="z")
        axes.locator_params("x", nbins=4)
        return
    style: dict[str, Any] = {"origin": "lower", "extent": _extent(cell), "interpolation": "nearest"}
    if name == "cluster":
        level = _most_varied(values.filled(-1), axis=2)
        axes.imshow(values[:, :, level].T % 20, "tab20", vmin=-0.5, vmax=19.5, **style)
        height = f" at z = {cell.heights[level : level + 2].mean():.3g}" * is_solid
        axes.set(title=f"Clusters{height}", xlabel="x", ylabel="y")
        return
    image = axes.imshow(values.max(axis=2).T, "viridis", **style)
    axes.set(title=f"Largest {title_of(name)} over z", xlabel="x", ylabel="y")
    axes.figure.colorbar(image, cax=axes.inset_axes((1.04, 0, 0.05, 1)))


def _draw_curves(
    axes: Axes, title: str, strain: FloatArray, resultants: FloatArray, scales: FloatArray
) -> None:
    """Plot a group's resultants over its largest strain or, if it has none, the largest of all."""
    part, size = _GROUPS[title], np.abs(strain).max(axis=0) * scales
    is_strained = size[part].max() > _NOISE * size.max()
    abscissa = part.start + size[part].argmax() if is_strained else size.argmax()
    for name, values in zip(RESULTANTS[part], resultants.T[part], strict=True):
        axes.plot(strain[:, abscissa], values, ".-", label=name)
    axes.set(title=title, xlabel=STRAINS[abscissa])
    axes.locator_params("x", nbins=6)
    axes.grid(alpha=0.3)
    axes.legend()


def _extent(cell: Cell) -> tuple[float, float, float, float]:
    width, depth = drawn_size(cell)
    return 0, width, 0, depth


def _most_varied(phases: IntArray, axis: int) -> int:
    """Return the index of the cut across `axis` that shows the most boundaries between phases."""
    cuts = np.moveaxis(phases, axis, 0)
    along, across = (np.count_nonzero(np.diff(cuts, axis=i), axis=(1, 2)) for i in (1, 2))
    # Among equals, take the cut with the most void, which passes through the middle of a hole.
    return int(np.lexsort(((cuts < 0).sum(axis=(1, 2)), along + across))[-1])


def _colours(cell: Cell, index: int, axis: int) -> FloatArray:
    """Colour a cut (rows, x, RGBA) by phase: paler for fibres along y and partly filled voxels."""
    phases = cell.phases.take(index, axis).T
    colours = np.array(_COLOURS(phases % _COLOURS.N))
    if cell.fibres is not None:
        across = np.abs(np.moveaxis(cell.fibres[..., 1], axis, 0)[index]).T
        colours[..., :3] += 0.55 * across[..., None] * (1 - colours[..., :3])
    if cell.fill is not None:
        fill = cell.fill.take(index, axis).T
        fullest = np.maximum(cell.fill.max(axis=(0, 1)), 1e-9)
        fraction = fill / (fullest[index] if axis == 2 else fullest[:, None])
        colours[..., :3] = 1 - fraction[..., None] * (1 - colours[..., :3])
    colours[phases < 0] = 1
    return colours
