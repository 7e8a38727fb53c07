"""The `on` key, which says where a support, a load or a region acts."""

import numbers
import reprlib
from collections.abc import Mapping
from typing import Annotated, Any, Self

import numpy as np
from pydantic import PlainValidator, WrapValidator, field_validator

from sca_plate.toolkit import FloatArray, InputError, Number, Spec, suggest


class Box(Spec):
    """A box aligned with the axes, given by two opposite corners. On a shell these include z."""

    box: tuple[Number, ...]

    @field_validator("box")
    @classmethod
    def _two_corners(cls, box: tuple[float, ...]) -> tuple[float, ...]:
        if len(box) not in (4, 6):
            raise InputError(
                "expected four numbers [x0, y0, x1, y1], or on a shell six [x0, y0, z0, x1, y1, "
                f"z1], got {list(box)}."
            )
        return box

    @classmethod
    def between(cls, corners: FloatArray) -> Self:
        """Return the box with these two opposite `corners` (2, d)."""
        return cls(box=tuple(corners.ravel()))

    @property
    def corners(self) -> FloatArray:
        """The corners (2, d) with the lowest and the highest coordinates."""
        return np.sort(np.reshape(self.box, (2, -1)), axis=0)

    @property
    def centre(self) -> FloatArray:
        return self.corners.mean(axis=0)

    def distances(self, positions: FloatArray) -> FloatArray:
        """Return how far `positions` (..., d) lie outside along any axis. It is negative within."""
        low, high = self.corners
        return np.maximum(low - positions, positions - high).max(axis=-1)

    def __repr__(self) -> str:
        return f"the box {list(self.box)}"


class Circle(Spec):
    """A circle, given by its centre and its diameter.

    On a shell it is a cylinder along z, or a sphere if its centre has a z.
    """

    circle: tuple[Number, ...]

    @field_validator("circle")
    @classmethod
    def _centre_and_diameter(cls, circle: tuple[float, ...]) -> tuple[float, ...]:
        if len(circle) not in (3, 4):
            raise InputError(
                "expected three numbers [x, y, diameter], or for a sphere on a shell four [x, y, "
                f"z, diameter], got {list(circle)}."
            )
        if circle[-1] <= 0:
            raise InputError(
                f"the diameter, which comes last, is {circle[-1]:g}. Make it positive."
            )
        return circle

    @property
    def centre(self) -> FloatArray:
        return np.array(self.circle[:-1])

    @property
    def radius(self) -> float:
        return self.circle[-1] / 2

    @property
    def corners(self) -> FloatArray:
        """The corners (2, d) of the smallest box around the circle."""
        return self.centre + np.array([[-1], [1]]) * self.radius

    def distances(self, positions: FloatArray) -> FloatArray:
        """Return how far `positions` (..., d) lie outside. It is negative within."""
        arms = positions[..., : len(self.centre)] - self.centre
        return np.sqrt(np.vecdot(arms, arms)) - self.radius

    def __repr__(self) -> str:
        return f"the circle {list(self.circle)}"


Area = Box | Circle
Target = str | int | Area


def checked_on(value: Any) -> Target | tuple[Target, ...]:
    """Check a value of `on`, and return it as a name, a number, an `Area` or a tuple of these."""
    if not isinstance(value, list | tuple | np.ndarray):
        return _target(value)
    if len(value) == 0:
        raise InputError("the list is empty. Name at least one set.")
    return tuple(_target(item) for item in value)


def targets_of(on: Any) -> tuple[Target, ...]:
    """Return the entries of a value of `on`, whether it is a list or not."""
    targets = checked_on(on)
    return targets if isinstance(targets, tuple) else (targets,)


def _target(value: Any) -> Target:
    if isinstance(value, str):
        return str(value)
    if isinstance(value, Area):
        return value
    if isinstance(value, Mapping):
        kinds: dict[str, type[Area]] = {"box": Box, "circle": Circle}
        if unknown := [str(key) for key in value if key not in kinds]:
            raise InputError(f"unknown key. {suggest(unknown[0], kinds)}", unknown[0])
        if len(value) > 1:
            raise InputError(
                "a table takes a box or a circle. For both, give a list of two tables."
            )
        return kinds[next(iter(value), "box")].from_table(value)
    if isinstance(value, numbers.Real) and not isinstance(value, bool) and value % 1 == 0:
        return int(value)  # type: ignore[call-overload]
    raise InputError(
        "expected the name or number of a set, a list of them, {box = [x0, y0, x1, y1]} or "
        f"{{circle = [x, y, diameter]}}, got {reprlib.repr(value)}."
    )


On = Annotated[Any, PlainValidator(checked_on)]
"""A field type that says where a support, a load or a region acts. It is one of:

- the name or number of a set in the mesh file;
- `"left"`, `"right"`, `"bottom"` or `"top"`, for the side at the smallest or largest x or y;
- `"boundary"` for every boundary edge, or `"all"` for the whole plate;
- `{"box": [x0, y0, x1, y1]}`, for what lies in a rectangle with these corners, as lengths. On
  a shell it is `[x0, y0, z0, x1, y1, z1]`;
- `{"circle": [x, y, diameter]}`, for what lies in a circle. On a shell this is a cylinder along
  z, and `[x, y, z, diameter]` is a sphere;
- a list of these, for their union.
"""


def _position(value: Any, as_numbers: Any) -> tuple[float, ...]:
    position = as_numbers(value)
    if len(position) not in (2, 3):
        raise InputError(f"expected [x, y], or on a shell [x, y, z], got {reprlib.repr(value)}.")
    return position


Position = Annotated[tuple[Number, ...], WrapValidator(_position)]
"""A field type for a position: x and y, and on a shell z, as lengths."""
