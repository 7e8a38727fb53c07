"""The narrowest cuts between the holes of a perforated cell, and the mean stress across them."""

from typing import NamedTuple

import numpy as np
import scipy.sparse
from scipy import ndimage

from ..cells.cell import Cell
from ..cells.grid import Mask
from ..toolkit import FloatArray
from .hole_edges import perforation

# Cuts that are longer than the shortest between two holes by less than this share of a pixel are
# as narrow, as along parallel sides. Their middle one is taken.
TIED = 0.25


class Ligaments(NamedTuple):
    means: scipy.sparse.csr_array
    """(cuts, pixels): the weights of a mean over the material along each cut."""
    directions: FloatArray
    """(cuts, 2): the unit vector along each."""

    def mean(self, stress: FloatArray) -> FloatArray:
        """(cuts, ...): the mean of a stress (pixels, ...) along each cut."""
        return (self.means @ stress.reshape(len(stress), -1)).reshape(-1, *stress.shape[1:])

    def maps(self, stress: FloatArray) -> FloatArray:
        """(loads, 6, h cuts): the tractions of `mean` stresses (cuts, 6, h, loads) at h heights.

        They are stored as the stresses 11, 13 and 12, whose von Mises stress is `sqrt(s² + 3 t²)`.
        """
        xx, yy, _, yz, xz, xy = stress.transpose(1, 3, 2, 0)
        (c, s), maps = self.directions.T, np.zeros((6, *xx.shape))
        maps[0] = s * s * xx + c * c * yy - 2 * c * s * xy
        maps[4] = c * yz - s * xz
        maps[5] = c * s * (yy - xx) + (c * c - s * s) * xy
        return maps.swapaxes(0, 1).reshape(len(xx), 6, -1)


def find_ligaments(cell: Cell) -> Ligaments | None:
    """None unless the cell is a stack of layers with holes through it."""
    if (fill := perforation(cell)) is None:
        return None
    pixel = np.divide(cell.size, fill.shape)
    starts, ends = _shortest_cuts(fill == 0, pixel)
    if not len(starts):
        return None
    # Each sample is shared among the four pixels round it.
    count = 4 * int(np.abs(ends - starts).max()) + 4
    samples = (
        starts[:, None] + ((np.arange(count) + 0.5) / count)[:, None] * (ends - starts)[:, None]
    )
    corners = np.floor(samples).astype(int)[:, :, None] + np.array([[0, 0], [0, 1], [1, 0], [1, 1]])
    pixels = np.ravel_multi_index(tuple(np.moveaxis(corners, -1, 0)), fill.shape, mode="wrap")
    weights = (1 - np.abs(samples[:, :, None] - corners)).prod(axis=-1) * fill.ravel()[pixels]
    weights /= weights.sum(axis=(1, 2), keepdims=True)
    rows = np.arange(len(starts)).repeat(4 * count)
    means = scipy.sparse.csr_array(
        (weights.ravel(), (rows, pixels.ravel())), (len(starts), fill.size)
    )
    along = (ends - starts) * pixel
    return Ligaments(means, along / np.linalg.norm(along, axis=1, keepdims=True))


def _shortest_cuts(is_void: Mask, pixel: FloatArray) -> tuple[FloatArray, FloatArray]:
    """(cuts, 2) twice: their ends in void pixels, as indices that may lie beyond the cell."""
    shape, tiled = np.array(is_void.shape), np.tile(is_void, (3, 3))
    holes = ndimage.label(tiled, np.ones((3, 3)))[0].astype(np.int64)
    nearest = ndimage.distance_transform_edt(
        ~tiled, pixel, return_distances=False, return_indices=True
    )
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
