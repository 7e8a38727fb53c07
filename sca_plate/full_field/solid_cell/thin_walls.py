"""Subdivide a solid cell whose walls are too few voxels thick.

A voxel's strain is uniform in x and y. So an upright wall n voxels thick lacks `1 / n^2` of its
bending stiffness, and a wall of one voxel is a hinge. A solve on a finer grid shows if it matters.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import scipy.linalg
from scipy import ndimage

from ...cells.cell import Cell, voxel_fill
from ...cells.grid import VOID, Mask
from ...toolkit import ConvergenceError, InputError, Progress
from .solid import SolidCell

# The three constants are chosen, not fitted, and trade accuracy against the number of voxels.
# A wall of this many voxels lacks only 1/16 of its bending stiffness, and is not divided.
WALL_VOXELS = 4
# Smallest relative change of a stiffness for which halving the voxels is worthwhile.
LEAST_CHANGE = 0.03
# A material with less than this fraction of the largest modulus counts as void around a wall.
SOFT_MODULUS = 0.01


def with_resolved_walls(
    solid: SolidCell, check_size: Callable[[SolidCell, str], None], progress: Progress | None
) -> SolidCell:
    """Halve the voxels in the plane until the stiffness no longer changes, or until every wall is
    `WALL_VOXELS` thick. `check_size` refuses a cell that is too large, with the given advice."""
    masks, is_whole = list(_load_bearing(solid.cell)), voxel_fill(solid.cell) > 0.5
    widths = np.array([min(_narrowest(mask, is_whole, axis) for mask in masks) for axis in (0, 1)])
    while (is_thin := widths * solid.subdivision < WALL_VOXELS).any():
        along_x, along_y = ((1 + is_thin) * solid.subdivision).tolist()
        finer = replace(solid, subdivision=(along_x, along_y))
        try:
            check_size(finer, "Use a smaller part of the cell.")
        except InputError as error:
            raise InputError(
                f"the cell has walls thinner than {WALL_VOXELS} voxels, which must be divided. "
                f"Then {error.problem}",
                "solid",
            ) from None
        if _have_same_stiffness(solid, finer, progress):
            break
        for mask in masks:
            _refuse_hinges(mask)
        solid = finer
    return solid


def _load_bearing(cell: Cell) -> Iterator[Mask]:
    """Yield the mask of all material and, if some material is soft, the mask of the stiff part."""
    yield cell.phases != VOID
    moduli = np.array([1 / np.diag(material.compliance()).max() for material in cell.materials])
    if not (is_stiff := moduli > SOFT_MODULUS * moduli.max()).all():
        yield np.append(is_stiff, False)[cell.phases]


def _narrowest(mask: Mask, is_whole: Mask, axis: int) -> int:
    """Return the thinnest wall's voxels along `axis`, up to `WALL_VOXELS`. Slivers are ignored."""
    for width in range(1, WALL_VOXELS):
        size = [width + 1 if each == axis else 1 for each in range(mask.ndim)]
        if (ndimage.grey_opening(mask, size, mode="wrap") != mask)[is_whole].any():
            return width
    return WALL_VOXELS


def _have_same_stiffness(coarse: SolidCell, fine: SolidCell, progress: Progress | None) -> bool:
    try:
        stiffness = [solid.homogenise(progress)[0] for solid in (coarse, fine)]
        ratios = scipy.linalg.eigvalsh(*stiffness)
    except (ConvergenceError, np.linalg.LinAlgError):
        return False
    return bool(np.abs(ratios - 1).max() < LEAST_CHANGE)


def _refuse_hinges(mask: Mask) -> None:
    """Reject voxels that touch only along an edge. They are hinges, however finely divided."""
    padded = np.pad(mask, ((0, 0), (0, 0), (0, 1)))
    for axes in ((0, 1), (0, 2), (1, 2)):
        first, second = (np.roll(padded, -1, axis) for axis in axes)
        opposite = np.roll(padded, (-1, -1), axes)
        hinges = np.argwhere((padded == opposite) & (first == second) & (padded != first))
        if len(hinges):
            raise InputError(
                f"the cell has thin walls whose voxels touch only along an edge, the first beside "
                f"index {hinges[0].tolist()}, and its stiffness depends on them. Use a finer grid, "
                f"with at least {WALL_VOXELS} voxels across each wall.",
                "solid",
            )
