"""The geometry of a woven ply. Lengths in its plane are in yarn spacings, heights in yarn heights.

Yarns cross at the half-integers. As in Peirce's model, a yarn follows the outline of each yarn that
it crosses, and runs straight from one to the next. Its own cross-section stays upright and
constant. So crossing centrelines are at least two half-heights apart: yarns touch, and never
overlap.
"""

import math
from typing import Literal

import numpy as np

from ..cells.grid import TIE
from ..toolkit import FloatArray, IntArray

MAX_WIDTH = 1 - 1e-6
"""The widest yarn. Touching ellipses would need a vertical step of undefined height."""


YarnShape = Literal["lenticular", "elliptical"]
# The fraction of its bounding rectangle that each cross-section fills.
AREA_FRACTIONS = {"lenticular": 2 / 3, "elliptical": math.pi / 4}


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
