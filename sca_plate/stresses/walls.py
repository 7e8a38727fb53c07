"""The elastic buckling of a cell's thin walls and faces, by closed-form estimates.

The panels are found in the voxels, so the cell may come from any source. Each has its mean elastic
stress and its mean stiffness. docs/reference/warnings.md lists the formulas.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse
from scipy import ndimage

from ..cells.cell import Cell, voxel_fill
from ..cells.stiffness import common_stack
from ..materials.axes import IN_PLANE, fibre_angles, stress_rotation
from ..solver.elastic_fields import ElasticFields
from ..toolkit import FloatArray, IntArray

BUCKLING_MODES = (
    "walls would buckle",
    "faces would dimple",
    "faces would wrinkle",
    "core would crimp in shear",
)
# The constants and the margins that find the walls are chosen, not fitted. The results lie within
# about 20 % of the same formulas with the true dimensions (docs/reference/warnings.md).
# The directions in which wrinkling and crimping are tried.
DIRECTIONS = np.radians(np.arange(0, 180, 15))
# A layer is a core if its mean modulus is below this fraction of a layer's on each side of it.
SOFT_CORE = 0.1
# A wall that is narrower than this many times its thickness counts as a joint, and cannot buckle.
STOCKY = 4
# The length, in widths, that stands for an endless wall. More would not change its critical stress.
ENDLESS = 30
# The most rows of pixels into which the thickness of a prismatic cell is divided.
ROWS = 512

# The stresses 11, 33 and 13, which lie in an upright wall whose axis 1 is horizontal.
_UPRIGHT = [0, 2, 4]


class Panel(NamedTuple):
    """A part of a cell that can buckle."""

    mode: int
    """An index into `BUCKLING_MODES`."""
    voxels: IntArray
    weights: FloatArray
    """The weight of each of `voxels`, which are flat indices, in a mean over the panel."""
    rotation: FloatArray
    """(6, 6): rotates a stress into the panel's axes."""
    components: list[int]
    """The indices of the two normal stresses and the shear stress in the panel's plane."""
    critical: Callable[[FloatArray], FloatArray]
    """Computes the critical values of those three stresses from the panel's stiffness (3, 3)."""


class Wall(NamedTuple):
    """A straight part of a wall, seen in a cross-section of the cell."""

    pixels: IntArray
    """(2, m): the indices of the pixels round the wall's middle."""
    weights: FloatArray
    angle: float
    width: float
    thickness: float


def buckling_maps(
    cell: Cell, faces: Iterable[FloatArray], elastic: ElasticFields
) -> tuple[FloatArray, ...]:
    """Return an array (loads, 3, panels) for each of `BUCKLING_MODES`, from the `layer_profiles`.

    It has each panel's two compressive stresses and its shear stress under the unit loads, each
    divided by its critical value.
    """
    panels, layers = list(_panels(cell)), cell.phases.shape[2]
    loads = elastic.load_count
    maps = np.zeros((loads, 3, len(panels)))
    if panels:
        weights = np.concatenate([each.weights / each.weights.sum() for each in panels])
        rows = np.repeat(np.arange(len(panels)), [len(each.voxels) for each in panels])
        columns = np.concatenate([each.voxels for each in panels])
        means = scipy.sparse.csc_array((weights, (rows, columns)), (len(panels), cell.phases.size))
        by_layer = (x.mean(axis=2).reshape(len(x), -1) for x in faces)
        stresses = np.sum([means[:, k::layers] @ x for k, x in enumerate(by_layer)], axis=0)
        for number, (panel, stress) in enumerate(zip(panels, stresses, strict=True)):
            own = panel.rotation[panel.components] @ stress.reshape(6, loads)
            maps[:, :, number] = -own.T / panel.critical(_stiffness(cell, panel))
    modes = np.array([each.mode for each in panels])
    crimps = _crimping_maps(elastic) if panels and elastic.components == 8 else maps[:, :, :0]
    return *(maps[:, :, modes == mode] for mode in range(len(BUCKLING_MODES) - 1)), crimps


def _crimping_maps(elastic: ElasticFields) -> FloatArray:
    """A sandwich crimps when the compressive force in a direction reaches its shear stiffness."""
    along = np.array([np.cos(DIRECTIONS), np.sin(DIRECTIONS)])
    forces = elastic.stiffness[:3].T @ np.array([*along**2, 2 * along.prod(axis=0)])
    maps = np.zeros((elastic.load_count, 3, len(DIRECTIONS)))
    maps[:8, 0] = -forces / np.vecdot(along.T, along.T @ elastic.stiffness[6:, 6:])
    return maps


def buckling_utilisation(maps: FloatArray, loads: FloatArray) -> FloatArray:
    """Return (n,): each load divided by the load at which the first panel buckles.

    The ratios R of the stresses to their critical values interact as `R1 + R2 + R12² = 1`.
    """
    worst = np.zeros(len(loads))
    for panel in maps.T:
        first, second, shear = panel @ loads.T
        half = (np.maximum(first, 0) + np.maximum(second, 0)) / 2
        worst = np.maximum(worst, half + np.hypot(half, shear))
    return worst


def _stiffness(cell: Cell, panel: Panel) -> FloatArray:
    """Return a panel's mean plane-stress stiffness (3, 3), in the panel's axes."""
    fibres = np.eye(1, 3) if cell.fibres is None else cell.fibres.reshape(-1, 3)[panel.voxels]
    phases = cell.phases.ravel()[panel.voxels]
    angle, tilt = np.broadcast_arrays(*fibre_angles(fibres), phases)[:2]
    kinds, index = np.unique([phases, angle, tilt], axis=1, return_inverse=True)
    stresses = stress_rotation(*kinds[1:]) @ np.linalg.inv(panel.rotation)[:, panel.components]
    compliance = np.array([each.compliance() for each in cell.materials])[kinds[0].astype(int)]
    stiffness = np.linalg.inv(stresses.mT @ compliance @ stresses)
    return np.average(stiffness, axis=0, weights=np.bincount(index.ravel(), panel.weights))


def _rotation(angle: float, tilt: float = 0.0) -> FloatArray:
    return stress_rotation(np.array([angle]), np.array([tilt]))[0]


def _panels(cell: Cell) -> Iterator[Panel]:
    fill = voxel_fill(cell)
    has_pockets = not fill.all() and common_stack(cell) is None
    for axis in (0, 1) if has_pockets else ():
        if not np.ptp(fill, axis=1 - axis).any():
            yield from _prismatic_panels(cell, fill, axis)
            return
    yield from _sandwich_panels(cell, fill, has_pockets)


def _prismatic_panels(cell: Cell, fill: FloatArray, axis: int) -> Iterator[Panel]:
    """Yield the walls and faces of a cell that varies only along z and one `axis`."""
    # Resample the layers to equal rows, with two in the thinnest layer.
    count = min(int(np.ceil(2 * cell.thickness / np.diff(cell.heights).min())), ROWS)
    z = cell.heights[0] + (np.arange(count) + 0.5) * cell.thickness / count
    layers = np.searchsorted(cell.heights, z) - 1
    section = np.pad(fill.swapaxes(0, axis)[:, 0, layers], ((0, 0), (1, 1)))
    voxels = np.arange(fill.size).reshape(fill.shape).swapaxes(0, axis)[:, 0]
    pixel = np.array([cell.size[axis] / len(section), cell.thickness / count])
    for wall in _walls(section, pixel, (3, 1))[0]:
        critical = partial(_plate_buckling, wall.thickness, np.array([1, ENDLESS]) * wall.width)
        own = voxels[wall.pixels[0], layers[wall.pixels[1] - 1]]
        rotation = _rotation(axis * np.pi / 2, wall.angle)
        yield Panel(0, own, wall.weights, rotation, IN_PLANE, critical)


def _sandwich_panels(cell: Cell, fill: FloatArray, has_pockets: bool) -> Iterator[Panel]:
    """Yield the faces on a soft core, and the core's walls if they are upright."""
    moduli = np.array([1 / np.diag(each.compliance()) for each in cell.materials])
    moduli = np.column_stack([moduli[:, :2].max(axis=1), moduli[:, 2], moduli[:, 3:5].mean(axis=1)])
    along, upright, shear = ((x[cell.phases] * fill).mean(axis=(0, 1)) for x in moduli.T)
    if has_pockets:
        along *= fill.all(axis=(0, 1))
    beside = np.minimum(np.maximum.accumulate(along), np.maximum.accumulate(along[::-1])[::-1])
    if not len(core := np.flatnonzero(along < SOFT_CORE * beside)):
        return
    depths, voxels = np.diff(cell.heights), np.arange(fill.size).reshape(fill.shape)
    depth, cell_size = float(depths[core].sum()), 0.0
    if has_pockets and not fill[:, :, core].all() and not np.ptp(fill[:, :, core], axis=2).any():
        walls, cell_size = _walls(fill[:, :, core[0]], np.divide(cell.size, fill.shape[:2]), (3, 3))
        for wall in walls:
            critical = partial(_core_wall, wall.thickness, np.array([wall.width, depth]))
            own, weights = voxels[*wall.pixels][:, core], np.outer(wall.weights, depths[core])
            yield Panel(0, own.ravel(), weights.ravel(), _rotation(wall.angle), _UPRIGHT, critical)
    # The layers of the core act in series. On average, half of a set of walls carries each shear.
    modulus, rigidity = (depth / (depths / np.where(x, x, 1))[core].sum() for x in (upright, shear))
    rigidity /= 2 if cell_size else 1
    for face in (slice(0, core[0]), slice(core[-1] + 1, None)):
        solid = (fill * depths)[:, :, face]
        own, volumes = voxels[:, :, face][solid > 0], solid[solid > 0]
        thickness = float(solid.sum(axis=2).max())
        if cell_size:
            critical = partial(_dimple, thickness, cell_size)
            yield Panel(1, own, volumes, np.eye(6), IN_PLANE, critical)
        critical = partial(_wrinkle, thickness / depth, modulus, rigidity)
        for angle in DIRECTIONS:
            yield Panel(2, own, volumes, _rotation(angle), IN_PLANE, critical)


def _plate_buckling(thickness: float, sides: FloatArray, stiffness: FloatArray) -> FloatArray:
    """Return the critical stresses of a simply supported orthotropic rectangle. Compression takes
    the worst number of half waves. Shear has the classical coefficient of an isotropic plate."""
    rigidity = np.pi**2 * stiffness * thickness**2 / 12
    direct, twist = rigidity.diagonal()[:2], rigidity[0, 1] + 2 * rigidity[2, 2]
    waves = (np.arange(1, 10 * ENDLESS)[:, None] * sides[::-1] / sides) ** 2
    normal = (direct * waves + 2 * twist + direct[::-1] / waves).min(axis=0) / sides[::-1] ** 2
    short, long = np.argsort(sides)
    coefficient = 5.35 + 4 * (sides[short] / sides[long]) ** 2
    mean = (direct[short] ** 3 * direct[long]) ** 0.25
    return np.append(normal, coefficient * mean / sides[short] ** 2)


def _core_wall(thickness: float, sides: FloatArray, stiffness: FloatArray) -> FloatArray:
    """An upright wall buckles only in shear, since its normal stresses just follow the faces."""
    return np.array([np.inf, np.inf, _plate_buckling(thickness, sides, stiffness)[2]])


def _dimple(thickness: float, cell_size: float, stiffness: FloatArray) -> FloatArray:
    """A face over one honeycomb cell dimples at the design formula's `2 E (t / s)² / (1 - nu²)`."""
    return np.full(3, 2 * (stiffness[0, 0] * stiffness[1, 1]) ** 0.5 * (thickness / cell_size) ** 2)


def _wrinkle(ratio: float, modulus: float, rigidity: float, stiffness: FloatArray) -> FloatArray:
    """Return a face's wrinkling stress along its axis 1. `ratio` is its thickness over the core's.

    A deep core gives Hoff's design formula, `0.5 (Ef Ec Gc)^(1/3)`. A shallow core is stiffer than
    that, and acts as an elastic foundation of half its depth, which gives `(2/3 Ef Ec ratio)^0.5`.
    """
    deep = 0.5 * (stiffness[0, 0] * modulus * rigidity) ** (1 / 3)
    return np.array([max(deep, (2 / 3 * stiffness[0, 0] * modulus * ratio) ** 0.5), np.inf, np.inf])


def _walls(
    fill: FloatArray, pixel: FloatArray, copies: tuple[int, int]
) -> tuple[list[Wall], float]:
    """Return the walls between the voids of a cross-section, and the diameter of the largest circle
    between their midlines. `copies` is 3 along a periodic axis, and otherwise 1."""
    tiled = np.tile(fill, copies)
    voids = ndimage.label(tiled == 0)[0].astype(np.int64)
    nearest = voids[*ndimage.distance_transform_edt(voids == 0, pixel, False, True)]
    # A midline runs where neighbouring pixels are nearest to different voids.
    pairs = np.zeros_like(voids)
    for here, there in ((np.s_[:-1], np.s_[1:]), (np.s_[:, :-1], np.s_[:, 1:])):
        low, high = (f(nearest[here], nearest[there]) for f in (np.minimum, np.maximum))
        pairs[here] = np.where(low < high, low * (voids.max() + 1) + high, pairs[here])
    if not pairs.any():
        return [], 0.0
    distance, owners = ndimage.distance_transform_edt(pairs == 0, pixel, True, True)
    points, solid = np.argwhere(pairs) * pixel, np.flatnonzero(tiled)
    owner = (np.cumsum(pairs > 0) - 1).reshape(pairs.shape)[*owners].ravel()[solid]
    entries = tiled.ravel()[solid], (owner, solid)
    members = scipy.sparse.csr_array(entries, (len(points), tiled.size))
    reach = np.zeros(len(points))
    np.maximum.at(reach, owner, distance.ravel()[solid])
    start = np.array(copies) // 2 * fill.shape
    walls = []
    for (line,) in ndimage.value_indices(pairs[pairs > 0]).values():
        for part, first, last in _straight_parts(points, reach + pixel.min() / 2, line):
            middle, width = (first + last) / 2, float(np.linalg.norm(last - first))
            # Keep the walls of the central copy, with a margin of 10 % for walls on its edges.
            from_centre = np.abs(middle / pixel - start - np.divide(fill.shape, 2))
            if (from_centre > 0.6 * np.array(fill.shape)).any():
                continue
            own, along = members[part], (last - first) / width
            pixels = np.array(np.unravel_index(own.indices, tiled.shape))
            # A triangular window over 80 % of the width leaves out the joints at the wall's ends.
            window = np.maximum(1 - np.abs((pixels.T * pixel - middle) @ along) / (0.4 * width), 0)
            thickness = float(own.data @ window * pixel.prod() / (0.4 * width))
            if 0 < STOCKY * thickness < width:
                pixels, angle = pixels % np.reshape(fill.shape, (2, 1)), np.arctan2(*along[::-1])
                # A midline stops a pixel short of each joint. An endless wall spans one period.
                width = min(width + pixel.sum(), float(np.linalg.norm(fill.shape * pixel)))
                walls.append(Wall(pixels, own.data * window, angle, width, thickness))
    inside = distance[start[0] :, start[1] :][: fill.shape[0], : fill.shape[1]]
    return walls, float(2 * inside.max() + pixel.mean())


def _straight_parts(
    points: FloatArray, reach: FloatArray, line: IntArray
) -> Iterator[tuple[IntArray, FloatArray, FloatArray]]:
    """Yield the straight parts of a midline, each with its two ends.

    `reach` is how far the material extends from each point. The line is split where a bend or a rib
    takes the material further from the chord than a chosen three half-thicknesses.
    """
    waiting = [line]
    while waiting:
        if len(part := waiting.pop()) < STOCKY:
            continue
        own = points[part]
        position = own @ np.linalg.eigh(np.cov(own.T))[1][:, 1]
        first, last = own[position.argmin()], own[position.argmax()]
        normal = (last - first)[::-1] * [1, -1] / np.linalg.norm(last - first)
        limit = 3 * np.median(reach[part])
        is_inner = (position > position.min() + limit) & (position < position.max() - limit)
        offset = (np.abs((own - first) @ normal) + reach[part]) * is_inner
        if offset.max() > limit:
            is_before = position <= position[offset.argmax()]
            waiting += [part[is_before], part[~is_before]]
        else:
            yield part, first, last
