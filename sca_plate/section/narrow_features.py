"""Finds holes and ligaments that are too narrow for the grid, by solving on a finer grid too."""

from functools import lru_cache

import numpy as np
from scipy import ndimage

from ..cells.cell import Cell, grid_advice
from ..cells.grid import VOID
from ..cells.holes import solid_fractions
from ..full_field.plate_cell.pixels import PlateCell
from ..materials.elastic import Elastic
from ..stresses.hole_edges import perforation
from ..toolkit import ConvergenceError, FloatArray, InputError

# The thresholds in this file are chosen, not fitted. They decide only when a warning is given.
# Holes and ligaments of at least this many pixels are not checked. Slots 4 or 5 wide were 7 % off.
NARROW = 6
# The smallest relative error in a stiffness or in the void fraction that gets a warning.
GRID_ERROR = 0.05
# The limit on the stiffness error if the pixels give the holes' true shape. It is larger, because
# any coarse grid is inexact: a round hole on 8 pixels is up to 8 % off.
COARSE_ERROR = 0.1
# To get a warning, an error in the void fraction must also exceed this fraction of the cell.
LEAST_VOID = 0.005
# Up to this many pixels, the grid for comparison is four times as fine, and beyond it twice.
FEW_PIXELS = 64**2
# A cell with more pixels than this is not solved again, since that takes too long.
MOST_PIXELS = 256**2
# Rounding moves a cut pixel's solid fraction by up to 0.05. An error above this is a wrong shape.
MISFIT = 0.15
# The relative residual of the solves. The error of the stiffness is about its square.
RESIDUAL = 1e-3


def grid_warning(cell: Cell, resolution: tuple[int, ...]) -> str | None:
    """Return a warning if the grid of this `resolution` misrepresents the holes through a cell."""
    if (fill := perforation(cell)) is None:
        return None
    factor, holes = 4 if fill.size <= FEW_PIXELS else 2, cell._holes
    fix = grid_advice(cell)
    grid = factor * fill.shape[0], factor * fill.shape[1]
    try:
        fine = solid_fractions(holes, cell.size, grid) if holes else _divided(fill, grid)
    except InputError:
        return f"On a finer grid, the holes cut apart material that this grid joins. {fix}"
    means = fine.reshape(len(fill), factor, -1, factor).mean(axis=(1, 3))
    # A ligament is lost if void pixels hold material on the finer grid. Up to two such pixels are
    # allowed, since they may be only the cusp between overlapping holes.
    is_lost = np.count_nonzero(means[ndimage.maximum_filter(fill, 3, mode="wrap") == 0]) > 2
    is_misfit = is_lost or np.abs(means - fill).max() > MISFIT
    fill, bound = _divided(fill, resolution[:2]), GRID_ERROR if is_misfit else COARSE_ERROR
    if not (is_misfit or (fill.size < fine.size and _has_narrow_parts(fill))):
        return None
    faults = ["it has ligaments that this grid loses"] if is_lost else []
    voids = (1 - fill.mean(), 1 - fine.mean())
    if abs(voids[0] - voids[1]) > max(GRID_ERROR * voids[1], LEAST_VOID):
        faults.append(f"its void fraction is {100 * voids[1]:.3g} %, not {100 * voids[0]:.3g} %")
    if fill.size > MOST_PIXELS:
        faults.append("its stiffness may differ")
    elif (error := _stiffness_error(cell.size, fill, fine)) > bound:
        change = f"up to {100 * error:.0f} %" if error < 1 else "a factor of 2 or more"
        faults.append(f"its stiffness in its plane differs by {change}")
    if not faults:
        return None
    return (
        "The cell has holes or ligaments that are too narrow for its pixels. On a grid "
        f"{factor} times as fine, {', and '.join(faults)}. {fix}"
    )


def _divided(fill: FloatArray, grid: tuple[int, ...]) -> FloatArray:
    return np.kron(fill, np.ones(np.floor_divide(grid, fill.shape)))


def _has_narrow_parts(fill: FloatArray) -> bool:
    """Whether a hole or a ligament is anywhere narrower than `NARROW`, apart from corners."""
    is_solid = np.tile(fill > 0.5, (2, 2))
    for part in (is_solid, ~is_solid):
        wide = ndimage.grey_opening(part, NARROW, mode="wrap")
        # The opening removes narrow parts, and corners too. A narrow part either lies far from all
        # that remains, or is a neck, whose removal joins the regions on its two sides.
        if (part & ~ndimage.maximum_filter(wide, NARROW + 1, mode="wrap")).any():
            return True
        if ndimage.label(~wide)[1] < ndimage.label(~part)[1]:
            return True
    return False


def _stiffness_error(size: tuple[float, float], coarse: FloatArray, fine: FloatArray) -> float:
    """Return the largest relative change of the membrane stiffness under any strain."""
    try:
        first, second = (_stiffness(size, x.shape, x.tobytes()) for x in (coarse, fine))
    except (InputError, ConvergenceError):
        return 0.0
    return float(np.abs(np.linalg.eigvals(np.linalg.solve(first, second)) - 1).max())


@lru_cache(8)
def _stiffness(size: tuple[float, float], grid: tuple[int, int], fractions: bytes) -> FloatArray:
    """Return the membrane stiffness (3, 3) of an isotropic sheet with these solid fractions."""
    fill, unit = np.frombuffer(fractions).reshape(*grid, 1), Elastic(E=1, nu=0.3)
    sheet = Cell(size, np.array([-0.5, 0.5]), np.where(fill > 0, 0, VOID), (unit,), fill=fill)
    plate = PlateCell(sheet, 6, None)
    block = plate.blocks[0]
    fields = np.repeat(plate.root[:3, :3, None], fill.size, axis=2)
    for field in fields:
        field -= block.relax(block.stress(field), RESIDUAL)
    return np.tensordot(fields, [block.stress(x) for x in fields], ([1, 2], [1, 2])) / fill.size
