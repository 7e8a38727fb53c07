"""The geometry of a weave: its pattern, its period and the paths of its yarns.

Lengths in the plane are in yarn spacings, and heights in yarn heights. Yarns cross at the
half-integers. A yarn follows the outline of each yarn that it crosses, and runs straight from one
to the next, as in Peirce's model. Its own cross-section stays upright and constant. So crossing
centrelines are at least two half-heights apart: yarns touch, and never overlap.
"""

import math
import reprlib
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import PlainValidator

from ..cells.grid import TIE
from ..toolkit import FloatArray, InputError, IntArray, suggest

# The most yarns along a pattern, and patterns along a cell. Chosen to bound the size of the grid.
MAX_YARNS, MAX_REPEATS = 256, 12
# The widest yarn. Touching ellipses would need a vertical step of undefined height.
MAX_WIDTH = 1 - 1e-6

YarnShape = Literal["lenticular", "elliptical"]
# The fraction of its bounding rectangle that each cross-section fills.
AREA_FRACTIONS = {"lenticular": 2 / 3, "elliptical": math.pi / 4}

Pattern = tuple[tuple[int, ...], ...]
"""A row for each yarn along x, from y = 0 up: 1 where it passes over the yarn along y."""

PATTERNS: dict[str, Pattern] = {
    "plain": ((1, 0), (0, 1)),
    "twill": ((1, 1, 0, 0), (0, 1, 1, 0), (0, 0, 1, 1), (1, 0, 0, 1)),
    "satin": ((0, 1, 1, 1, 1), (1, 1, 0, 1, 1), (1, 1, 1, 1, 0), (1, 0, 1, 1, 1), (1, 1, 1, 0, 1)),
    "basket": ((1, 1, 0, 0), (1, 1, 0, 0), (0, 0, 1, 1), (0, 0, 1, 1)),
}


def _weave(value: Any) -> str | Pattern:
    if isinstance(value, str):
        if (name := value.strip().casefold()) not in PATTERNS:
            raise InputError(f"{reprlib.repr(value)} is not known. {suggest(value, PATTERNS)}")
        return name
    try:
        matrix = np.asarray(value)
    except ValueError:
        matrix = np.empty(0)
    if matrix.ndim != 2 or not matrix.size or not np.isin(matrix, (0, 1)).all():
        raise InputError(
            f"expected {', '.join(PATTERNS)}, or equal rows of 0 and 1 such as [[1, 0], [0, 1]]; "
            f"got {reprlib.repr(value)}."
        )
    if max(matrix.shape) > MAX_YARNS:
        raise InputError(
            f"{max(matrix.shape)} yarns are beyond the limit of {MAX_YARNS}. Give one repeat."
        )
    return tuple(map(tuple, matrix.astype(int).tolist()))


Weave = Annotated[str | Pattern, PlainValidator(_weave)]


def common_edges(repeat: tuple[int, int], angles: tuple[float, ...]) -> IntArray:
    """Return the edges (plies, 2, 2) along x and y of the smallest cell in which all plies repeat.

    Each edge is a row, in whole yarn spacings along the warp and the weft of that ply. `repeat` is
    the size of the pattern, also in yarn spacings.
    """
    radians = np.radians(np.mod(angles, 360))
    x_axis = np.column_stack([np.cos(radians), -np.sin(radians)])
    y_axis = np.column_stack([np.sin(radians), np.cos(radians)])
    edges = [_shortest_period(repeat, axis) for axis in (x_axis, y_axis)]
    if edges[0] is None or edges[1] is None:
        raise InputError(
            f"plies at {reprlib.repr(list(angles))} degrees do not repeat together within "
            f"{MAX_REPEATS} patterns, so they have no periodic cell. Use multiples of 90, or odd "
            "multiples of 45 for every ply. To rotate the whole weave, set the plate's `angle`."
        )
    return np.stack([edges[0], edges[1]], axis=1)


def _shortest_period(repeat: tuple[int, int], directions: FloatArray) -> IntArray | None:
    """Return the shortest step (plies, 2) along the `directions` that is a period of every ply."""
    steps = np.arange(MAX_REPEATS + 1)
    for length in np.unique(np.hypot.outer(steps * repeat[0], steps * repeat[1]))[1:]:
        period = np.rint(length * directions / repeat).astype(int) * repeat
        # The margin lets angles such as atan(3/4) be typed to two decimals.
        if np.abs(period - length * directions).max() < 1e-4 * length:
            return period
    return None


def _outline(offset: FloatArray, shape: YarnShape) -> FloatArray:
    """Return the upper outline of a cross-section that is scaled to the square from -1 to 1."""
    return 1 - offset**2 if shape == "lenticular" else np.sqrt(1 - offset**2)


def half_height(across: FloatArray, width: float, shape: YarnShape) -> FloatArray:
    """Return half the height of a row of parallel yarns, which is zero in the gaps."""
    offset = np.abs(across % 1 - 0.5) / (width / 2)
    return _outline(np.minimum(offset * (1 + TIE), 1), shape) / 2


def centreline(
    along: FloatArray, across: FloatArray, sides: IntArray, width: float, shape: YarnShape
) -> FloatArray:
    """Return the height of the axis of the nearest yarn, in a row of parallel yarns.

    `sides` (yarns, crossings) is 1 where a yarn passes over, and -1 where it passes under.
    """
    yarn = np.floor(across).astype(int) % len(sides)
    behind = np.floor(along - 0.5).astype(int)
    before, after = (sides[yarn, (behind + step) % sides.shape[1]] for step in (0, 1))
    travelled = along - 0.5 - behind
    # In half-widths from the nearest crossing: the point midway to the next one, and the point at
    # which the yarn leaves the outline on the tangent through it.
    midway = 1 / width
    leaves = midway - math.sqrt(midway**2 - 1) if shape == "lenticular" else 1 / midway
    offset = 2 * midway * np.minimum(travelled, 1 - travelled)
    straight = np.minimum((midway - offset) / (midway - leaves), 1)
    rise = _outline(np.minimum(offset, leaves), shape) * straight / 2
    return np.where(travelled < 0.5, before, after) * np.where(before == after, 0.5, rise)
