"""Pictures of a textile cell: its yarns or a field, seen from one face and in a cut."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.patches import Patch, Rectangle

from sca_plate import Cell
from sca_plate.toolkit import FloatArray, IntArray

from .figures import label, title_of

# The colours of the matrix, the warp and the fill.
_COLOURS = np.array([(0.88, 0.88, 0.85), (0.25, 0.55, 0.85), (1.0, 0.62, 0.2)])
# A view from above repeats the cell so many times each way, since one period hardly shows a weave.
_REPEATS = 2
# The number of lines across that view which show the direction of the fibres.
_STROKES = 64


def is_textile(cell: Cell) -> bool:
    """Return whether a cell has yarns in a matrix, which is its first material, and no voids."""
    has_yarns = bool(cell.yarn_fraction) and cell.fibres is not None and len(cell.materials) > 1
    return has_yarns and bool(cell.phases.min() == 0)


def draw_yarns(plan: Axes, side: Axes, cell: Cell) -> None:
    """Draw the topmost yarns, coloured by direction and shaded by height, and a cut along x."""
    kinds = _kinds(cell)
    top = _topmost(kinds)
    seen = _at(kinds, top)
    colours = _COLOURS[seen] * np.where(seen > 0, _light(top, seen), 1)[..., None]
    _draw_plan(plan, cell, colours, seen)
    _draw_fibres(plan, cell, _at(_angles(cell), top), seen)
    plan.set_title("Yarns from above")
    row = int(_warp_counts(kinds).argmax())
    _draw_side(side, cell, _COLOURS[kinds[:, row]], kinds, row, plan)
    matrix, yarn = (x.name or y for x, y in zip(cell.materials, ("matrix", "yarn"), strict=False))
    names = {0: matrix} if (kinds == 0).any() else {}
    for kind in np.unique(kinds[kinds > 0]).tolist():
        angles = np.unique(15 * np.round(_angles(cell)[kinds == kind] / 15).astype(int))
        names[kind] = f"{yarn:.20} at {', '.join(map(str, angles))}°"
    patches = [Patch(color=tuple(_COLOURS[kind]), label=label(x)) for kind, x in names.items()]
    plan.figure.legend(handles=patches, loc="outside upper center", ncols=3)


def draw_field(plan: Axes, side: Axes, cell: Cell, name: str, field: Any) -> None:
    """Draw a field (nx, ny, nz) in the outer yarns, and in a cut along x through its peak."""
    kinds = _kinds(cell)
    if name == "cluster":
        top, row = _topmost(kinds), int(_warp_counts(kinds).argmax())
        numbers = field.astype(int) % 20
        _draw_plan(plan, cell, colormaps["tab20"](_at(numbers, top)), _at(kinds, top))
        plan.set_title("Clusters in the top yarns")
        _draw_side(side, cell, colormaps["tab20"](numbers[:, row]), kinds, row, plan)
        return
    views = {"top": _outer(kinds, field), "bottom": _outer(kinds[..., ::-1], field[..., ::-1])}
    # The top face matches the picture of the yarns, so it is kept unless it shows far less.
    face = "bottom" if views["bottom"][0].max() > 1.5 * views["top"][0].max() else "top"
    values, seen = views[face]
    scale = Normalize(min(field.min(), 0), field.max())
    image = _draw_plan(plan, cell, values, seen, norm=scale)
    plan.set_title(f"Largest {title_of(name)}\nin the {face} yarns and the matrix on them")
    plan.figure.colorbar(image, cax=plan.inset_axes((1.04, 0, 0.05, 1)))
    row = int(np.lexsort((_warp_counts(kinds), field.max(axis=(0, 2))))[-1])
    _draw_side(side, cell, image.to_rgba(field[:, row]), kinds, row, plan)


def _angles(cell: Cell) -> FloatArray:
    """Return the fibres' angles to x in the plane, in degrees from -22.5 to 157.5."""
    assert cell.fibres is not None
    return (np.degrees(np.arctan2(cell.fibres[..., 1], cell.fibres[..., 0])) + 22.5) % 180 - 22.5


def _kinds(cell: Cell) -> IntArray:
    """Return 0 for the matrix, 1 for yarns near 0 or 45 degrees, and 2 for those across them."""
    return np.where(cell.phases > 0, 1 + (_angles(cell) > 67.5), 0)


def _warp_counts(kinds: IntArray) -> IntArray:
    """Return the number (ny,) of warp voxels in each cut along x. It peaks on a yarn's axis."""
    return (kinds == 1).sum(axis=(0, 2))


def _topmost(kinds: IntArray) -> IntArray:
    """Return the level (nx, ny) of the highest voxel of yarn, or else of the top voxel."""
    return kinds.shape[2] - 1 - (kinds[..., ::-1] > 0).argmax(axis=2)


def _at(values: Any, levels: IntArray) -> Any:
    return np.take_along_axis(values, levels[..., None], axis=2)[..., 0]


def _light(top: IntArray, seen: IntArray) -> FloatArray:
    """Return a brightness that falls with depth. Lower plies, seen through gaps, are darkest."""
    low, high = np.percentile(top[seen > 0], (3, 100))
    return np.interp(top, (min(low, high - 1), high), (0.55, 1.0))


def _outer(kinds: IntArray, field: FloatArray) -> tuple[FloatArray, IntArray]:
    """Return the field's largest value down to the underside of the topmost yarn, and its kind."""
    top = _topmost(kinds)
    seen = _at(kinds, top)
    has_left = (kinds != seen[..., None]) & (np.arange(kinds.shape[2]) < top[..., None])
    is_hidden = np.logical_or.accumulate(has_left[..., ::-1], axis=2)[..., ::-1]
    return np.where(is_hidden, -np.inf, field).max(axis=2), seen


def _draw_plan(axes: Axes, cell: Cell, image: Any, seen: IntArray, **style: Any) -> Any:
    """Draw repeats of an image (nx, ny) or (nx, ny, colour), with the outlines of the yarns."""
    width, depth = _REPEATS * np.array(cell.size)
    x, y = (np.arange(_REPEATS * n) % n for n in seen.shape)
    drawn = axes.imshow(
        image[x][:, y].swapaxes(0, 1),
        origin="lower",
        extent=(0, width, 0, depth),
        interpolation="nearest",
        **style,
    )
    faces = np.linspace(0, width, len(x) + 1), np.linspace(0, depth, len(y) + 1)
    _draw_outlines(axes, *faces, seen[x][:, y])
    axes.add_patch(Rectangle((0, 0), *cell.size, fill=False, edgecolor="white", linewidth=1.2))
    axes.set(xlabel="x", ylabel="y")
    return drawn


def _draw_fibres(axes: Axes, cell: Cell, angles: FloatArray, seen: IntArray) -> None:
    """Hatch the yarns of a view from above along their fibres, with strokes that join up."""
    size = np.array(cell.size)
    step = _REPEATS * size.max() / _STROKES
    x, y = np.meshgrid(*(np.arange(step / 2, _REPEATS * side, step) for side in size))
    i, j = (
        (v / side * n).astype(int) % n for v, side, n in zip((x, y), size, seen.shape, strict=True)
    )
    radians, is_yarn = np.radians(angles[i, j]), seen[i, j] > 0
    half = step / 2 * np.stack([np.cos(radians), np.sin(radians)], axis=-1)[is_yarn]
    middles = np.column_stack([x[is_yarn], y[is_yarn]])
    strokes = np.stack([middles - half, middles + half], axis=1)
    axes.add_collection(LineCollection(list(strokes), color="black", alpha=0.35, linewidth=0.5))


def _draw_side(
    axes: Axes, cell: Cell, colours: FloatArray, kinds: IntArray, row: int, plan: Axes
) -> None:
    """Draw the `colours` (nx, nz, colour) of a cut, and show where it lies in the `plan`."""
    (width, depth), (nx, ny, _) = cell.size, kinds.shape
    x, y = np.linspace(0, width, nx + 1), (row + 0.5) * depth / ny
    axes.pcolormesh(x, cell.heights, colours.swapaxes(0, 1))
    _draw_outlines(axes, x, cell.heights, kinds[:, row])
    stretch = np.clip(np.round(0.6 * width / cell.thickness), 1, 15)
    axes.set_aspect(stretch)
    title = f"Cut at y = {y:.3g}" + f", {stretch:g} times as thick" * bool(stretch > 1)
    axes.set(title=title, xlabel="x", ylabel="z")
    plan.plot((0, width), (y, y), "--", color="white", linewidth=1)


def _draw_outlines(axes: Axes, x: FloatArray, y: FloatArray, kinds: IntArray) -> None:
    """Draw the edges between pixels of different kinds. `x` and `y` are the pixels' faces."""
    style: dict[str, Any] = {"color": "0.4", "linewidth": 0.7}
    i, j = np.nonzero(np.diff(kinds, axis=0))
    axes.vlines(x[i + 1], y[j], y[j + 1], **style)
    i, j = np.nonzero(np.diff(kinds, axis=1))
    axes.hlines(y[j + 1], x[i], x[i + 1], **style)
    axes.set(xlim=(x[0], x[-1]), ylim=(y[0], y[-1]))
