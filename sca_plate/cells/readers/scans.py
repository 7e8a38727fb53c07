"""Arranging a stored array as a grid along x, y and z, whatever the order of its axes."""

import logging
import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any
from unicodedata import normalize

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...toolkit import InputError, suggest
from ..grid import check_grid

logger = logging.getLogger(__name__)

SPACE = "xyz"
COMPONENTS = "c"


@dataclass(frozen=True)
class StoredAxes:
    """What a file states about an array's axes.

    `spacing` has a voxel's length along x, y and z, in any one unit, negative for a reversed axis.
    """

    order: str = ""  # a letter for each axis, or for the spatial ones; empty if not stated
    spacing: Mapping[str, float] = field(default_factory=dict)
    is_top_down: bool = False  # whether y is reversed only because screens count rows downwards
    is_rgb: bool = False  # whether the components are red, green and blue
    unpadded: tuple[int, ...] = ()  # the shape without padding, if the file states one


@dataclass(frozen=True)
class Scan:
    """The values on a grid, and what their file states about the grid."""

    values: NDArray[Any]  # (nx, ny, nz), or (nx, ny, nz, 3) for vectors
    axes: StoredAxes = field(default_factory=StoredAxes)
    vectors: Sequence[str] = ()  # the file's arrays that have three components for each voxel
    is_picture: bool = False  # whether the values are pixels, which may encode colours


@dataclass(frozen=True)
class Wanted:
    """A request for an array: the phases, or the orientations on a known `grid`."""

    name: str | None = None
    order: str | None = None  # the user's order of the axes, which overrides the file's
    grid: tuple[int, ...] | None = None
    like: StoredAxes = field(default_factory=StoredAxes)  # the default axes, from the phases
    known: Collection[int] | None = None  # the keys of `phases`, or None if it uses thresholds

    def choose(self, names: Sequence[str]) -> str:
        """Return the requested name, or else the default name, or else the only array's."""
        if self.name is not None:
            if (name := self.name if self.name in names else self.name.strip("/")) not in names:
                raise InputError(f"it has no dataset {name!r}. {suggest(name, names)}")
            return name
        usual = "orientations" if self.grid else "phases"
        others = [name for name in names if name not in ("phases", "orientations")]
        if usual not in names and len(others) != 1:
            fix = "alone in a file" if self.grid else "with the key `dataset`"
            raise InputError(
                f"it has no dataset {usual!r}. Name it so, or give it {fix}. "
                f"It holds: {', '.join(names[:24])}."
            )
        return usual if usual in names else others[0]

    def load(self, stored: Any) -> Scan:
        """Copy an array or a memory-mapped file into a `Scan`."""
        check_numbers(stored)
        return self.arrange(stored.shape, lambda: np.array(stored), StoredAxes(), "")

    def arrange(
        self,
        shape: tuple[int, ...],
        read: Callable[[], NDArray[Any]],
        stated: StoredAxes,
        source: object,
    ) -> Scan:
        """Check the `shape`, then call `read`, and rearrange its array along x, y and z."""
        order, stated = self._resolve_order(shape, stated, source)
        counts = dict(zip(order, shape, strict=True))
        grid = tuple(counts.get(letter, 1) for letter in SPACE)
        components = counts.get(COMPONENTS, 1)
        if self.grid and (*grid, components) != (*self.grid, 3):
            raise self._shape_error(shape, SPACE)
        if not self.grid and components != 1:
            raise InputError(
                f"it has {components} components for each voxel. Give a grid of single numbers."
            )
        check_grid(grid)
        stored_axes = [order.index(letter) for letter in SPACE + COMPONENTS if letter in order]
        values = np.moveaxis(read(), stored_axes, range(len(stored_axes)))
        values = values.reshape((*grid, 3) if self.grid else grid)
        if self.grid and stated.is_top_down:
            logger.warning(
                "The orientations are placed as on screen, with their first row at the top. Their "
                "components are not changed, so y must point up in them. If it points down the "
                "rows, change its sign."
            )
        backwards = [SPACE.index(letter) for letter, step in stated.spacing.items() if step < 0]
        return Scan(np.flip(values, tuple(backwards)), stated)

    def _resolve_order(
        self, shape: tuple[int, ...], stated: StoredAxes, source: object
    ) -> tuple[str, StoredAxes]:
        """Return a letter for each axis, and the stated axes unless the user overrides them."""
        if not stated.order and self.like.order:
            stated = self.like
            if stated.order not in SPACE:
                logger.info("The orientations are read like the phases, as %s.", stated.order)
        if not stated.order:
            if len(shape) == 4 and not (self.grid or self.order):
                raise self._shape_error(shape, SPACE)
            return self._full_order(self.order or SPACE, shape), stated
        order = self._full_order(stated.order, shape)
        if self.order and (own := in_space(order)) != (key := _planar_order(self.order, len(own))):
            if len(key) != len(own):
                raise self._shape_error(shape, self.order)
            message = "%s states the order %s for its axes. It is read as %s, since `axes` says so."
            logger.warning(message, source, own, key)
            order, stated = order.translate(str.maketrans(own, key)), StoredAxes()
        for letter, count in zip(order, shape, strict=True):
            if letter not in SPACE + COMPONENTS and count != 1:
                raise InputError(
                    f"it has {count} grids along its axis {letter}, such as times. Store one alone."
                )
        return order, replace(stated, order=in_space(order))

    def _full_order(self, order: str, shape: tuple[int, ...]) -> str:
        """Adapt an order to `shape`, adding the axis of components or dropping z as needed."""
        full = order
        if order == in_space(order):
            has_components = self.grid is not None or len(shape) == 4
            count = len(shape) - has_components
            if self.grid and count == 3:
                full += "".join(letter for letter in SPACE if letter not in order)
            full = _planar_order(full, count) + COMPONENTS * has_components
        if len(full) != len(shape) or len(in_space(full)) < 2:
            raise self._shape_error(shape, order)
        return full

    def _shape_error(self, shape: tuple[int, ...], order: str) -> InputError:
        if self.grid:
            return InputError(
                f"expected a vector for each voxel: along x, y and z, the shape {(*self.grid, 3)}. "
                f"It is stored as {shape}."
            )
        return InputError(
            f"expected a grid indexed {', '.join(order)}; got the shape {shape}. Give two or three "
            "axes, and their order in `axes`."
        )


def check_numbers(stored: Any) -> None:
    if stored.dtype.kind not in "biuf":
        raise InputError(f"expected an array of numbers, got one of {stored.dtype}.")


def in_space(order: str) -> str:
    """Return only the letters x, y and z of an order of axes."""
    return "".join(letter for letter in order if letter in SPACE)


def micrometres(unit: str) -> float:
    """Return the micrometres in a unit. An unknown unit gives 1, as if all axes had the same."""
    return {"Å": 1e-4, "nm": 1e-3, "mm": 1e3, "cm": 1e4, "m": 1e6}.get(normalize("NFC", unit), 1)


def _planar_order(order: str, count: int) -> str:
    """Drop z from an order of three letters for an array with two spatial axes."""
    return order.replace("z", "") if len(order) == 3 and count == 2 else order


def vtk_axes(order: str, spacing: ArrayLike, direction: ArrayLike) -> StoredAxes:
    """Return the axes of VTK image data. Column j of `direction` is the direction of index j."""
    matrix = np.reshape(direction, (3, 3)).astype(float)
    signs = np.rint(matrix)
    # The tolerance is chosen to allow for a direction that was written with few digits.
    if not (np.allclose(matrix, signs, atol=1e-4) and np.array_equal(signs @ signs.T, np.eye(3))):
        raise InputError(
            f"its Direction {matrix.ravel().tolist()} rotates the grid off the axes x, y and z. "
            "Resample it along them, or reset its direction and use the plate's `angle`."
        )
    letters = "".join(SPACE[row] for row in np.abs(signs).argmax(axis=0))
    steps = signs.sum(axis=0) * np.reshape(spacing, 3)
    order = order.translate(str.maketrans(SPACE, letters))
    return StoredAxes(order, dict(zip(letters, steps.tolist(), strict=True)))


def check_spacing(scan: Scan, size: Sequence[float], source: object) -> None:
    """Report where `size` contradicts the file's spacing, along axes of more than one voxel."""
    lengths = {
        letter: (abs(step) * count, length)
        for letter, count, length in zip(SPACE, scan.values.shape, size, strict=True)
        if count > 1 and 1e-100 < abs(step := scan.axes.spacing.get(letter, 0)) < 1e100
    }
    scales = [length / stored for stored, length in lengths.values()]
    # 2 % here and 0.01 decades (2.3 %) below are chosen to allow for rounded sizes.
    if scales and max(scales) > 1.02 * min(scales):
        stored, given = (" : ".join(f"{x[i]:.4g}" for x in lengths.values()) for i in (0, 1))
        logger.warning(
            "The spacing in %s gives its sides %s the ratio %s. `size` stretches them to %s.",
            *(source, " : ".join(lengths), stored, given),
        )
    # Without a z step, the spacing is seldom a true scale. A power of ten is a change of units.
    elif "z" in lengths and abs((power := math.log10(scales[0])) - round(power)) > 0.01:
        logger.info("`size` is %.4g times the size from the spacing in %s.", scales[0], source)
