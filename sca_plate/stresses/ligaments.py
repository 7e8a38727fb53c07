"""Ligaments: the narrowest cuts between the holes of a perforated cell, and their mean stress."""

import numpy as np
from scipy import ndimage
from scipy.sparse import csr_array

from ..cells.cell import Cell
from ..cells.grid import Mask
from ..toolkit import FloatArray
from .hole_edges import perforation

# Cuts within this fraction of a pixel of the shortest one count as equally short, as between
# parallel sides, and their mean position is used. Chosen to lie well below one pixel.
TIED = 0.25


def ligament_maps(stress: FloatArray, directions: FloatArray) -> FloatArray:
    """Return the tractions on the cuts as stress maps (loads, 6, h * cuts).

    `stress` (cuts, 6, h, loads) is the mean along each cut at h heights. The normal traction s and
    the shear tractions t are stored as the stresses 11, 13 and 12, so that their von Mises stress
    is `sqrt(s² + 3 t²)`.
    """
    xx, yy, _, yz, xz, xy = stress.transpose(1, 3, 2, 0)
    (c, s), maps = directions.T, np.zeros((6, *xx.shape))
    maps[0] = s * s * xx + c * c * yy - 2 * c * s * xy
    maps[4] = c * yz - s * xz
    maps[5] = c * s * (yy - xx) + (c * c - s * s) * xy
    return maps.swapaxes(0, 1).reshape(len(xx), 6, -1)


def find_ligaments(cell: Cell) -> tuple[csr_array, FloatArray] | None:
    """Return the matrix (cuts, pixels) that averages over the material along each cut, and the
    cuts' unit vectors (cuts, 2). Return None unless the cell is a perforated stack."""
    if (fill := perforation(cell)) is None:
        return None
    pixel = np.divide(cell.size, fill.shape)
    starts, ends = _shortest_cuts(fill == 0, pixel)
    if not len(starts):
        return None
    # Each cut is sampled a chosen four times per pixel, with bilinear interpolation between pixels.
    count = 4 * int(np.abs(ends - starts).max()) + 4
    steps = ((np.arange(count) + 0.5) / count)[:, None]
    samples = starts[:, None] + steps * (ends - starts)[:, None]
    corners = np.floor(samples).astype(int)[:, :, None] + np.array([[0, 0], [0, 1], [1, 0], [1, 1]])
    pixels = np.ravel_multi_index(tuple(np.moveaxis(corners, -1, 0)), fill.shape, mode="wrap")
    weights = (1 - np.abs(samples[:, :, None] - corners)).prod(axis=-1) * fill.ravel()[pixels]
    weights /= weights.sum(axis=(1, 2), keepdims=True)
    rows = np.arange(len(starts)).repeat(4 * count)
    means = csr_array((weights.ravel(), (rows, pixels.ravel())), (len(starts), fill.size))
    along = (ends - starts) * pixel
    return means, along / np.linalg.norm(along, axis=1, keepdims=True)


def _shortest_cuts(is_void: Mask, pixel: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the starts and ends (cuts, 2) of the shortest cuts between neighbouring holes. They
    are indices of void pixels, which may lie in a neighbouring copy of the cell."""
    shape, tiled = np.array(is_void.shape), np.tile(is_void, (3, 3))
    holes = ndimage.label(tiled, np.ones((3, 3)))[0].astype(np.int64)
    nearest = ndimage.distance_transform_edt(~tiled, pixel, False, return_indices=True)
    # Where neighbouring pixels are nearest to different holes, a cut joins those two.
    x, y = np.indices(is_void.shape).reshape(2, -1) + shape[:, None]
    first = np.tile(nearest[:, x, y], 2)
    second = np.hstack([nearest[:, x + 1, y], nearest[:, x, y + 1]])
    ends, owners = np.array([first.T, second.T]), np.array([holes[*first], holes[*second]])
    ends = np.where((owners[0] > owners[1])[:, None], ends[::-1], ends)[:, owners[0] != owners[1]]
    owners = np.sort(owners, axis=0)[:, owners[0] != owners[1]]
    if not owners.size:
        return np.zeros((0, 2)), np.zeros((0, 2))
    pairs = np.unique(owners[0] * (holes.max() + 1) + owners[1], return_inverse=True)[1]
    lengths = np.linalg.norm((ends[1] - ends[0]) * pixel, axis=1)
    shortest = np.full(pairs.max() + 1, np.inf)
    np.minimum.at(shortest, pairs, lengths)
    is_tied = lengths <= shortest[pairs] + TIED * pixel.min()
    sums = np.zeros((len(shortest), 2, 2))
    np.add.at(sums, pairs[is_tied], ends.swapaxes(0, 1)[is_tied])
    starts, stops = sums.swapaxes(0, 1) / np.bincount(pairs[is_tied])[:, None]
    return starts, stops
