"""Hole shapes, and the solid fraction that they leave of each pixel of a periodic grid."""

import itertools
import math
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from typing import Annotated, ClassVar, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, model_validator
from scipy import ndimage

from ..toolkit import FloatArray, InputError, Number, Positive, Spec, under
from .connectivity import check_connected
from .grid import TIE, Mask, without_slivers

# The most copies of the cell that one hole may span. Chosen to catch a mistake in the units.
MAX_CELLS_SPANNED = 400
# The sample points along each side of a cut pixel. Chosen, not fitted: it resolves an edge to 1/24
# of a pixel, and more would be slower.
SAMPLES = 24

_Strip = tuple[NDArray[np.intp], FloatArray]
"""The indices of some pixels along one axis, and their offsets from a hole's centre."""


class Hole(Spec):
    """A hole through the whole thickness. Its length lies along x until `angle` rotates it."""

    tag = "shape"
    shape: ClassVar[str]
    """The name of this shape in a case file."""

    center: tuple[Number, Number] | None = None
    """The x and y of the hole's centre, as lengths. None is the centre of the cell."""
    angle: Number = 0.0
    """The rotation about the hole's centre, in degrees anticlockwise."""

    @abstractmethod
    def _extent(self) -> tuple[float, float]:
        """Return the overall length and width."""

    @abstractmethod
    def _covers(self, along: FloatArray, across: FloatArray) -> Mask:
        """Return which points lie in the hole, from their unsigned coordinates in its axes."""

    def _tip_diameter(self) -> float:
        """Return twice the smallest radius of curvature of the outline. A corner has zero."""
        return min(self._extent())

    def _contains(self, x: FloatArray, y: FloatArray) -> Mask:
        """Return which points lie in the hole, from their offsets from its centre."""
        # Shrinking the offsets puts points on the outline inside it, whichever way they round.
        along, across = (np.abs(axis[0] * x + axis[1] * y) for axis in self._axes() * (1 - TIE))
        return self._covers(along, across)

    def _axes(self) -> FloatArray:
        """Return the unit vectors (2, 2) along the length and the width, as rows."""
        radians = math.radians(self.angle % 360)
        cos, sin = math.cos(radians), math.sin(radians)
        return np.array([[cos, sin], [-sin, cos]])

    def _reach(self) -> FloatArray:
        """Return half the sides (2,) of the hole's bounding box along x and y."""
        return np.abs(self._axes()).T @ self._extent() / 2

    def _resolved_by(self, pixel: FloatArray) -> bool:
        spans = np.linalg.norm(self._axes() * pixel, axis=1)
        return bool((np.array(self._extent()) >= spans * (1 - TIE)).all())


AnyHole = Annotated[Hole, BeforeValidator(Hole.from_table)]


class Circle(Hole):
    """A round hole."""

    shape: ClassVar[str] = "circle"

    diameter: Positive
    """The diameter, a length."""

    def _extent(self) -> tuple[float, float]:
        return self.diameter, self.diameter

    def _covers(self, along: FloatArray, across: FloatArray) -> Mask:
        return np.hypot(along, across) <= self.diameter / 2


class _Oblong(Hole):
    length: Positive
    """The overall length, which lies along x until `angle` rotates it."""
    width: Positive
    """The width, a length at right angles to `length`."""

    def _extent(self) -> tuple[float, float]:
        return self.length, self.width


class Rectangle(_Oblong):
    """A rectangular hole."""

    shape: ClassVar[str] = "rectangle"

    def _covers(self, along: FloatArray, across: FloatArray) -> Mask:
        return (along <= self.length / 2) & (across <= self.width / 2)

    def _tip_diameter(self) -> float:
        return 0.0


class Ellipse(_Oblong):
    """An elliptical hole. `length` and `width` are the full axes."""

    shape: ClassVar[str] = "ellipse"

    def _covers(self, along: FloatArray, across: FloatArray) -> Mask:
        return np.hypot(along / self.length, across / self.width) <= 0.5

    def _tip_diameter(self) -> float:
        return min(self._extent()) ** 2 / max(self._extent())


class Slot(_Oblong):
    """A slot with round ends. `length` includes them, so it is at least `width`."""

    shape: ClassVar[str] = "slot"

    def _covers(self, along: FloatArray, across: FloatArray) -> Mask:
        beyond = np.maximum(along - (self.length - self.width) / 2, 0)
        return np.hypot(beyond, across) <= self.width / 2

    @model_validator(mode="after")
    def _check_ends(self) -> Self:
        if self.width > self.length:
            raise InputError(
                f"{self.width:g} is more than the slot's length, {self.length:g}, which includes "
                "its round ends. Swap them, and rotate the slot with `angle`.",
                "width",
            )
        return self


class Cross(_Oblong):
    """A hole of two rectangles, each `length` by `width`, at right angles on one centre."""

    shape: ClassVar[str] = "cross"

    def _covers(self, along: FloatArray, across: FloatArray) -> Mask:
        narrow, long = sorted(self._extent())
        return (np.maximum(along, across) <= long / 2) & (np.minimum(along, across) <= narrow / 2)

    def _tip_diameter(self) -> float:
        return 0.0

    def _reach(self) -> FloatArray:
        return np.full(2, super()._reach().max())

    def _resolved_by(self, pixel: FloatArray) -> bool:
        return super()._resolved_by(pixel) and super()._resolved_by(pixel[::-1])


def check_hole(hole: Hole, size: tuple[float, float], resolution: tuple[int, int]) -> None:
    """Refuse a hole that is too fine for the pixels, or far too large for the cell."""
    pixel = np.divide(size, resolution)
    if not hole._resolved_by(pixel):
        narrowest = min(hole._extent())
        enough = [math.ceil(min(2 * side / narrowest, 1e18)) for side in size]
        raise InputError(
            f"this {hole.shape} is {narrowest:g} across, finer than a pixel of {pixel[0]:g} x "
            f"{pixel[1]:g}. Raise `resolution` from {list(resolution)} to {enough} or more, or "
            "widen the hole."
        )
    if np.prod(np.ceil(2 * hole._reach() / size)) > MAX_CELLS_SPANNED:
        raise InputError(
            f"this {hole.shape} is {max(hole._extent()):g} across and spans more than "
            f"{MAX_CELLS_SPANNED} cells of {size[0]:g} x {size[1]:g}. Check its units."
        )


def solid_fractions(
    holes: Sequence[Hole], size: tuple[float, float], resolution: tuple[int, int]
) -> FloatArray:
    """Return the solid fraction (nx, ny) of each pixel, with the holes repeated periodically."""
    removed = _removed(holes, size, resolution)
    # Check with whole pixels, since cut pixels would bridge two holes that just touch.
    check_connected(~removed[:, :, None])

    cross = ndimage.generate_binary_structure(2, 1)
    beside_solid = ndimage.maximum_filter(~removed, footprint=cross, mode="wrap")
    edge = beside_solid & ndimage.maximum_filter(removed, 3, mode="wrap")
    fractions = 1.0 - removed
    fractions[edge] = without_slivers(1 - _covered_fractions(holes, size, edge))
    # Cut pixels on both sides would close a narrow slit. So pixels stay whole unless a void block
    # of 2 x 2 pixels lies within two pixels. Both sizes are chosen, not fitted.
    open_blocks = ndimage.grey_opening(fractions == 0, size=2, mode="wrap")
    return np.where(ndimage.maximum_filter(open_blocks, 5, mode="wrap"), fractions, 1.0 - removed)


def narrowest_ligament(
    holes: Sequence[Hole], size: tuple[float, float], resolution: tuple[int, int]
) -> float:
    """Return the least distance between two separate voids, to within a pixel of this grid.

    It may be infinite if they are more than a quarter of the cell apart.
    """
    removed = _removed(holes, size, resolution)
    removed = np.pad(removed, [(count // 4,) * 2 for count in resolution], "wrap")
    labels, count = ndimage.label(removed, np.ones((3, 3)))
    if count < 2:
        return np.inf
    pixel = np.divide(size, resolution)
    distance, nearest = ndimage.distance_transform_edt(~removed, pixel, return_indices=True)
    owner = labels[tuple(nearest)]
    # The middle of a ligament lies between two pixels whose nearest voids differ.
    pairs = (distance, owner), (distance.T, owner.T)
    return min(float((d[1:] + d[:-1])[x[1:] != x[:-1]].min(initial=np.inf)) for d, x in pairs)


def _removed(holes: Sequence[Hole], size: tuple[float, float], resolution: tuple[int, int]) -> Mask:
    """Return the pixels whose centres lie in any hole."""
    removed = np.zeros(resolution, dtype=bool)
    for index, hole in enumerate(holes):
        with under(index):
            removed |= _covered_centres(hole, size, resolution)
    return removed


def _covered_centres(hole: Hole, size: tuple[float, float], resolution: tuple[int, int]) -> Mask:
    covered = np.zeros(resolution, dtype=bool)
    for (i, x), (j, y) in _windows(hole, size, resolution):
        covered[np.ix_(i, j)] |= hole._contains(x[:, None], y)
    if not covered.any():
        raise InputError(
            f"this {hole.shape} falls between the centres of the pixels and removes none. "
            f"Raise `resolution` from {list(resolution)}, or widen the hole."
        )
    return covered


def _covered_fractions(
    holes: Sequence[Hole], size: tuple[float, float], pixels: Mask
) -> FloatArray:
    """Return the fraction of each of the chosen `pixels` that lies in any hole."""
    number = np.cumsum(pixels).reshape(pixels.shape) - 1
    offsets = (np.arange(SAMPLES) + 0.5) / SAMPLES - 0.5
    dx, dy = np.outer(np.divide(size, pixels.shape), offsets)
    covered = np.zeros((pixels.sum(), SAMPLES, SAMPLES), dtype=bool)
    for hole in holes:
        for (i, x), (j, y) in _windows(hole, size, pixels.shape):
            a, b = np.nonzero(pixels[np.ix_(i, j)])
            inside = hole._contains(x[a, None, None] + dx[:, None], y[b, None, None] + dy)
            covered[number[i[a], j[b]]] |= inside
    return covered.mean(axis=(1, 2))


def _windows(
    hole: Hole, size: tuple[float, float], resolution: tuple[int, ...]
) -> Iterator[tuple[_Strip, ...]]:
    """Yield the pixels in a hole's bounding box, as strips along x and y, one period at a time."""
    center = np.divide(size, 2) if hole.center is None else np.mod(hole.center, size)
    return itertools.product(*map(_strips, center, hole._reach(), size, resolution))


def _strips(center: float, reach: float, side: float, count: int) -> list[_Strip]:
    pixel = side / count
    index = np.arange(math.floor((center - reach) / pixel), math.ceil((center + reach) / pixel))
    periods = np.split(index, np.arange(count, len(index), count))
    return [(part % count, (part + 0.5) * pixel - center) for part in periods]
