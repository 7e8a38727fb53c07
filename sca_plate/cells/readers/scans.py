"""A stored array as a grid along x, y and z, whatever the order of its axes."""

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
    """What a file says of an array's axes."""

    order: str = ""
    """A letter for each axis, or only those of space. Empty if the file does not say."""
    spacing: Mapping[str, float] = field(default_factory=dict)
    """The voxels' lengths by letter, in any one unit. Negative where the index runs backwards."""
    is_top_down: bool = False
    """Whether y is reversed only because the first row is at the top of the screen."""
    is_rgb: bool = False
    """Whether the components are red, green and blue."""
    unpadded: tuple[int, ...] = ()
    """The shape of the part that holds the grid, if the file states one."""


@dataclass(frozen=True)
class Scan:
    """The values on a grid, and what their file says of it."""

    values: NDArray[Any]
    """(nx, ny, nz), or (nx, ny, nz, 3) for vectors."""
    axes: StoredAxes = field(default_factory=StoredAxes)
    vectors: Sequence[str] = ()
    """The names of the file's arrays that have three components for each voxel."""
    is_picture: bool = False
    """Whether the values are pixels, which may stand for colours."""


@dataclass(frozen=True)
class Wanted:
    """The array to read: the phases, or the orientations on a known `grid`."""

    name: str | None = None
    order: str | None = None
    """The order of the axes that the user gives. It wins over the file's."""
    grid: tuple[int, ...] | None = None
    like: StoredAxes = field(default_factory=StoredAxes)
    """The axes of the phases, for orientations that state none."""
    known: Collection[int] | None = None
    """The keys of `phases`, or None if thresholds divide the levels."""

    def choose(self, names: Sequence[str]) -> str:
        """The named array, or else the one of a usual name, or else the only one."""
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
        """A copy in memory of an array or a mapped file."""
        check_numbers(stored)
        return self.arrange(stored.shape, lambda: np.array(stored), StoredAxes(), "")

    def arrange(
        self,
        shape: tuple[int, ...],
        read: Callable[[], NDArray[Any]],
        stated: StoredAxes,
        source: object,
    ) -> Scan:
        """The array that `read` gives, which is called once the `shape` has passed its checks."""
        order, stated = self._settled(shape, stated, source)
        counts = dict(zip(order, shape, strict=True))
        grid = tuple(counts.get(letter, 1) for letter in SPACE)
        self._check(grid, counts.get(COMPONENTS, 1), shape)
        places = [order.index(letter) for letter in SPACE + COMPONENTS if letter in order]
        values = np.moveaxis(read(), places, range(len(places)))
        values = values.reshape((*grid, 3) if self.grid else grid)
        if self.grid and stated.is_top_down:
            logger.warning(
                "The orientations are placed as on screen, with their first row at the top. Their "
                "components are not changed, so y must point up in them. If it points down the "
                "rows, change its sign."
            )
        backwards = [SPACE.index(letter) for letter, step in stated.spacing.items() if step < 0]
        return Scan(np.flip(values, tuple(backwards)), stated)

    def _settled(
        self, shape: tuple[int, ...], stated: StoredAxes, source: object
    ) -> tuple[str, StoredAxes]:
        """A letter for each axis, and what stands of the file's statement."""
        if not stated.order and self.like.order:
            stated = self.like
            if stated.order not in SPACE:
                logger.info("The orientations are read like the phases, as %s.", stated.order)
        if not stated.order:
            if len(shape) == 4 and not (self.grid or self.order):
                raise self._misfit(shape, SPACE)
            return self._fitted(self.order or SPACE, shape), stated
        order = self._fitted(stated.order, shape)
        if self.order and (own := in_space(order)) != (key := _resized(self.order, len(own))):
            if len(key) != len(own):
                raise self._misfit(shape, self.order)
            said = "%s states the order %s for its axes. It is read as %s, since `axes` says so."
            logger.warning(said, source, own, key)
            order, stated = order.translate(str.maketrans(own, key)), StoredAxes()
        for letter, count in zip(order, shape, strict=True):
            if letter not in SPACE + COMPONENTS and count != 1:
                raise InputError(
                    f"it has {count} grids along its axis {letter}, such as times. Store one alone."
                )
        return order, replace(stated, order=in_space(order))

    def _fitted(self, order: str, shape: tuple[int, ...]) -> str:
        full = order
        if order == in_space(order):
            has_components = self.grid is not None or len(shape) == 4
            count = len(shape) - has_components
            if self.grid and count == 3:
                full += "".join(letter for letter in SPACE if letter not in order)
            full = _resized(full, count) + COMPONENTS * has_components
        if len(full) != len(shape) or len(in_space(full)) < 2:
            raise self._misfit(shape, order)
        return full

    def _check(self, grid: tuple[int, ...], components: int, shape: tuple[int, ...]) -> None:
        if self.grid and (*grid, components) != (*self.grid, 3):
            raise self._misfit(shape, SPACE)
        if not self.grid and components != 1:
            raise InputError(
                f"it has {components} components for each voxel. Give a grid of single numbers."
            )
        check_grid(grid)

    def _misfit(self, shape: tuple[int, ...], order: str) -> InputError:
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
    return "".join(letter for letter in order if letter in SPACE)


def micrometres(unit: str) -> float:
    """In a unit of length. One that is not known is taken to be the same along all axes."""
    return {"Å": 1e-4, "nm": 1e-3, "mm": 1e3, "cm": 1e4, "m": 1e6}.get(normalize("NFC", unit), 1)


def _resized(order: str, count: int) -> str:
    """A flat grid lies in the plate's plane, unless its order says otherwise."""
    return order.replace("z", "") if len(order) == 3 and count == 2 else order


def vtk_axes(order: str, spacing: ArrayLike, direction: ArrayLike) -> StoredAxes:
    """The axes of VTK's image data. Column j of `direction` is the way in which index j runs."""
    matrix = np.reshape(direction, (3, 3)).astype(float)
    signs = np.rint(matrix)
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
    """Tell where `size` contradicts the file. Along an axis of one voxel, any length is right."""
    own = {
        letter: (abs(step) * count, length)
        for letter, count, length in zip(SPACE, scan.values.shape, size, strict=True)
        if count > 1 and 1e-100 < abs(step := scan.axes.spacing.get(letter, 0)) < 1e100
    }
    scales = [length / stored for stored, length in own.values()]
    if scales and max(scales) > 1.02 * min(scales):
        stored, given = (" : ".join(f"{pair[i]:.4g}" for pair in own.values()) for i in (0, 1))
        logger.warning(
            "By the spacing in %s, its sides %s are as %s. `size` stretches them to %s.",
            *(source, " : ".join(own), stored, given),
        )
    # An image's resolution alone is seldom a true scale. A power of ten is a change of units.
    elif "z" in own and abs((power := math.log10(scales[0])) - round(power)) > 0.01:
        logger.info("`size` is %.4g times that which the spacing in %s gives.", scales[0], source)
