"""The geometry of a weave: its pattern, its period, its yarns' paths, and the voxels of a stack.

In the functions, lengths in the plane are in yarn spacings, and heights in yarn heights. Yarns
cross at the half-integers. A yarn follows the outline of each yarn that it crosses, and runs
straight from one to the next, as in Peirce's model. Its own cross-section stays upright and
constant. So crossing centrelines are at least their two half-heights apart: yarns touch, and never
overlap.
"""

import math
import reprlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import PlainValidator

from ..cells.grid import TIE, Mask, lengths
from ..toolkit import FloatArray, InputError, IntArray, suggest

# The most yarns along a pattern, and patterns along a cell. Chosen to bound the size of the grid.
MAX_YARNS, MAX_REPEATS = 256, 12
# The widest yarn. Touching ellipses would need a vertical step of undefined height.
MAX_WIDTH = 1 - 1e-6

Grid = tuple[int, int, int]
YarnShape = Literal["lenticular", "elliptical"]
# The fraction of its bounding rectangle that each cross-section fills.
AREA_FRACTIONS = {"lenticular": 2 / 3, "elliptical": math.pi / 4}

Pattern = tuple[tuple[int, ...], ...]
"""A row for each yarn along x, from y = 0 up: 1 where it passes over the yarn along y."""

# Satins of 4 and 6 harnesses have no constant step. These are the usual orders of their binding
# points, of which the first is the crowfoot weave.
_IRREGULAR_SATINS = {4: (0, 1, 3, 2), 6: (0, 2, 4, 1, 5, 3)}


def satin(harness: int) -> Pattern:
    """Return the satin in which each warp yarn passes under one of every `harness` fill yarns.

    A regular satin takes the smallest step that keeps its binding points furthest apart.
    """
    yarns = np.arange(harness)

    def separation(step: int) -> int:
        along = yarns * step % harness
        return int((yarns**2 + np.minimum(along, harness - along) ** 2)[1:].min())

    step = max((x for x in range(1, harness) if math.gcd(x, harness) == 1), key=separation)
    binding = _IRREGULAR_SATINS.get(harness) or yarns * step % harness
    return tuple(map(tuple, np.not_equal.outer(binding, yarns).astype(int).tolist()))


PATTERNS: dict[str, Pattern] = {
    "plain": ((1, 0), (0, 1)),
    "twill": ((1, 1, 0, 0), (0, 1, 1, 0), (0, 0, 1, 1), (1, 0, 0, 1)),
    "satin": satin(5),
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


def common_edges(repeat: tuple[int, int], pitch: FloatArray, angles: tuple[float, ...]) -> IntArray:
    """Return the edges (plies, 2, 2) along x and y of the smallest cell in which all plies repeat.

    Each edge is a row, in whole yarn spacings along the warp and the fill of that ply. `repeat` is
    the size of the pattern in those spacings, and `pitch` (2,) has their lengths.
    """
    radians = np.radians(np.mod(angles, 360))
    x_axis = np.column_stack([np.cos(radians), -np.sin(radians)])
    y_axis = np.column_stack([np.sin(radians), np.cos(radians)])
    edges = [_shortest_period(pitch / pitch.max() * repeat, axis) for axis in (x_axis, y_axis)]
    if edges[0] is None or edges[1] is None:
        fix = "Use multiples of 90, or odd multiples of 45 for every ply."
        if pitch[0] != pitch[1]:
            fix = (
                "With a different `spacing` for warp and fill, use multiples of 180, or make the "
                "weave the `cell` of layers that each have an `angle`."
            )
        raise InputError(
            f"plies at {reprlib.repr(list(angles))} degrees do not repeat together within "
            f"{MAX_REPEATS} patterns, so they have no periodic cell. {fix} To rotate the whole "
            "weave, set the plate's `angle`."
        )
    return np.stack([edges[0], edges[1]], axis=1) * repeat


def _shortest_period(size: FloatArray, directions: FloatArray) -> IntArray | None:
    """Return the shortest step (plies, 2) along the `directions` that is a period of every ply,
    in whole patterns of this `size`."""
    steps = np.arange(MAX_REPEATS + 1)
    for length in np.unique(np.hypot.outer(steps * size[0], steps * size[1]))[1:]:
        period = np.rint(length * directions / size)
        # The margin lets angles such as atan(3/4) be typed to two decimals.
        if np.abs(period * size - length * directions).max() < 1e-4 * length:
            return period.astype(int) if np.abs(period).max() <= MAX_YARNS else None
    return None


def random_shifts(sides: IntArray, plies: int, seed: int) -> FloatArray:
    """Return shifts (plies, 2) along the warp and the fill, with which a few plies act like many.

    In a thick random stack, each wave of the pattern averages to zero over the plies, and is
    uncorrelated between neighbours. A few independent shifts miss both by chance, so a random
    search improves them, with the top ply as a neighbour of the bottom one. The counts and radii
    of the search are chosen, not fitted.
    """
    # The waves are the strongest ones of the crimp, and two harmonics of each row of yarns.
    power = np.abs(np.fft.fft2(sides.T)) ** 2 / sides.size**2
    power[0, 0] = 0
    frequencies = np.stack(np.meshgrid(*map(np.fft.fftfreq, power.shape), indexing="ij"), axis=-1)
    strongest = np.argsort(-power.round(12), axis=None, kind="stable")[:16]
    crimp, weights = frequencies.reshape(-1, 2)[strongest], power.ravel()[strongest] / 2
    # A wave of two spacings stands for both of its diagonal directions.
    mirrored = np.where(crimp == -0.5, crimp * (1, -1), crimp)
    waves = np.vstack([crimp, mirrored, np.eye(2), 2 * np.eye(2)])
    weights = np.concatenate(
        [weights, weights, max(power.sum(), TIE) / np.array([16, 16, 160, 160])]
    )
    # PCG64's raw bits are the same in every version of NumPy, unlike a `Generator`'s numbers.
    bits, shifts = np.random.PCG64(seed), np.zeros((plies, 2))
    for radius in np.geomspace(max(sides.shape), 0.05, 60):
        trials = shifts + radius * (bits.random_raw((128, plies, 2)) / 2**64 - 0.5)
        trials[0] = shifts
        phases = np.exp(2j * np.pi * trials @ waves.T)
        neighbours = (phases * np.roll(phases, 1, axis=1).conj()).real
        errors = np.abs(phases.mean(axis=1)) ** 2 + neighbours.mean(axis=1) ** 2
        shifts = trials[(errors @ weights).round(12).argmin()]
    return shifts - shifts[0]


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

    `sides` (yarns, crossings) is 1 where a yarn passes over, and -1 where it passes under. The
    `width` and the unit of height are those of the yarns that it crosses.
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


@dataclass(frozen=True, eq=False)
class Stack:
    """The plies of a woven cell, from the bottom."""

    sides: IntArray
    """(warp yarns, fill yarns): 1 where the warp is on top, else -1."""
    dimensions: FloatArray
    """(3, 2): the spacing, the width and the height of the warp and of the fill, as lengths."""
    shape: YarnShape
    edges: IntArray
    """(plies, 2, 2): the cell's edges in each ply, from `common_edges`."""
    shifts: FloatArray
    """(plies, 2): each ply's offset along x and y, as lengths."""

    @property
    def plies(self) -> int:
        return len(self.edges)

    @property
    def ply_thickness(self) -> float:
        return float(self.dimensions[2].sum())

    @property
    def size(self) -> FloatArray:
        pitch = self.dimensions[0, ::-1]
        return pitch.max() * np.linalg.norm(self.edges[0] * (pitch / pitch.max()), axis=1)

    def spacings_across(self) -> FloatArray:
        """Return the number (3,) of yarn spacings along x and y, and of plies along z."""
        return np.append(np.linalg.norm(self.edges, axis=2).max(axis=0), self.plies)

    def periods(self) -> list[int]:
        """Return the number of equal steps along x, y and z in which the yarns repeat. On a grid
        of their multiples, all yarns have the same voxels."""
        return [*np.gcd.reduce(self.edges, axis=(0, 2)).tolist(), self.plies]

    def yarns_across(self) -> FloatArray:
        """Return how many yarns (3,) would fit side by side along x and y, and on top of each other
        along z. Where warp and fill differ, the finer one counts."""
        spacings, widths, heights = self.dimensions
        # The bound of 1e18 keeps absurd inputs from overflowing.
        per_spacing = spacings / np.maximum(widths, spacings / 1e18)
        in_plane = np.linalg.norm(self.edges * per_spacing[::-1], axis=2).max(axis=0)
        per_ply = heights.sum() / max(heights.min(), heights.sum() / 1e18)
        return np.append(in_plane, self.plies * per_ply)

    def voxels(self, grid: Grid) -> tuple[Mask, FloatArray]:
        """Return which voxels (2, nx, ny, nz) lie in the warp and in the fill, and the yarns'
        directions (nx, ny, nz, 3) there."""
        yarns, fibres, count = np.zeros((2, *grid), dtype=bool), np.zeros((*grid, 3)), grid[2]
        levels = (np.arange(count) + 0.5) * self.plies / count
        starts = np.searchsorted(levels, np.arange(self.plies + 1))
        for ply, (edges, shift) in enumerate(zip(self.edges, self.shifts, strict=True)):
            part = slice(starts[ply], starts[ply + 1])
            z = 2 * (levels[part] - ply) - 1
            for axis, (inside, direction) in enumerate(self._yarns(edges, shift, grid[:2], z)):
                yarns[axis, :, :, part] = inside
                np.copyto(fibres[:, :, part], direction[:, :, None], where=inside[..., None])
        return yarns, fibres

    def _yarns(
        self, edges: IntArray, shift: FloatArray, pixels: tuple[int, int], z: FloatArray
    ) -> Iterator[tuple[Mask, FloatArray]]:
        """Yield the warp, then the fill: its voxels at heights z, and its tangents (nx, ny, 3).

        The ply reaches from z = -1 to 1.
        """
        size, shape, (spacings, widths, heights) = self.size, self.shape, self.dimensions
        moved = np.mod(shift, size) / size
        x, y = ((np.arange(n) + 0.5) / n - start for n, start in zip(pixels, moved, strict=True))
        position = [np.add.outer(x * edges[0, axis], y * edges[1, axis]) for axis in (0, 1)]
        widths, scales = np.minimum(widths / spacings, MAX_WIDTH), heights / heights.mean()
        for axis, sides in enumerate((self.sides, -self.sides.T)):
            other = 1 - axis
            along, across = position[axis], position[other]
            height = partial(
                centreline, across=across, sides=sides, width=widths[other], shape=shape
            )
            # A voxel centre on the face between two yarns is in neither, which keeps the symmetry.
            half = scales[axis] * half_height(across, widths[axis], shape)[..., None] - TIE
            inside = np.abs(z - scales[other] * height(along)[..., None]) < half
            # The mean slope over a pixel stays finite at the step between the widest ellipses.
            step = np.linalg.norm(edges[:, axis] / pixels)
            ahead, behind = (height(along + end * step) for end in (0.5, -0.5))
            direction = np.empty((*pixels, 3))
            direction[..., :2] = edges[:, axis] * spacings[other] / size
            direction[..., 2] = (ahead - behind) / step * heights[other] / spacings[other]
            yield inside, direction / lengths(direction)[..., None]

    def exact_fractions(self) -> FloatArray:
        """Return the fractions (2,) of the volume that the warp and the fill take up."""
        spacings, widths, heights = self.dimensions
        return AREA_FRACTIONS[self.shape] * widths / spacings * heights / heights.sum()

    def fraction_error(self, yarns: Mask) -> float:
        """Return the relative error in the voxels' yarn fraction. If warp and fill differ, it is
        the larger of their two errors."""
        errors = yarns.mean(axis=(1, 2, 3)) / self.exact_fractions() - 1
        is_balanced = not np.ptp(self.dimensions, axis=1).any()
        return float(abs(errors.mean()) if is_balanced else np.abs(errors).max())
