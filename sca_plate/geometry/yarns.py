"""The geometry of a woven ply, in yarn spacings in its plane and yarn heights through it.

Yarns cross at the half-integers. As in Peirce's model, a yarn hugs the section of each yarn that
it crosses, and runs straight from one to the next. Its own section stays upright and constant.
At a crossing the centrelines are therefore at least the two half-heights apart, everywhere, so
yarns touch and never overlap.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..cells.grid import TIE
from ..toolkit import FloatArray, IntArray

MAX_WIDTH = 1 - 1e-6
"""Ellipses that touched would need a vertical step between them, whose height rounding decides."""


@dataclass(frozen=True)
class YarnShape:
    """A yarn's section, scaled to the square from -1 to 1."""

    outline: Callable[[FloatArray], FloatArray]
    """The height of the upper side at an offset from 0 to 1."""
    tangent_point: Callable[[float], float]
    """The offset at which the outline's tangent passes through (r, 0), for r > 1."""
    fill: float
    """The share of the square that the section fills."""


YARN_SHAPES = {
    "lenticular": YarnShape(lambda t: 1 - t**2, lambda r: r - math.sqrt(r**2 - 1), 2 / 3),
    "elliptical": YarnShape(lambda t: np.sqrt(1 - t**2), lambda r: 1 / r, math.pi / 4),
}


@dataclass(frozen=True)
class Yarns:
    """The parallel yarns of a ply: its warp, or its weft."""

    sides: IntArray
    """(yarns, crossings): 1 where the yarn passes over, and -1 where it passes under."""
    width: float
    shape: YarnShape

    def half_height(self, across: FloatArray) -> FloatArray:
        """Half the height of the section, which is zero in the gaps between yarns."""
        offset = np.abs(across % 1 - 0.5) / (self.width / 2)
        return self.shape.outline(np.minimum(offset * (1 + TIE), 1)) / 2

    def centreline(self, along: FloatArray, across: FloatArray) -> FloatArray:
        """The height of the axis of the nearest yarn."""
        count, crossings = self.sides.shape
        yarn = np.floor(across).astype(int) % count
        behind = np.floor(along - 0.5).astype(int)
        before, after = (self.sides[yarn, (behind + step) % crossings] for step in (0, 1))
        travelled = along - 0.5 - behind
        rise = np.where(before == after, 0.5, self._rise(np.minimum(travelled, 1 - travelled)))
        return np.where(travelled < 0.5, before, after) * rise

    def _rise(self, distance: FloatArray) -> FloatArray:
        """The height of a yarn at `distance` from a crossing, on its way to the other side."""
        midway = 1 / self.width
        leaves = self.shape.tangent_point(midway)
        offset = 2 * midway * distance
        straight = np.minimum((midway - offset) / (midway - leaves), 1)
        return self.shape.outline(np.minimum(offset, leaves)) * straight / 2
