"""The `on` key, which says where a support, a load or a region acts."""

import numbers
import reprlib
from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator, WrapValidator, field_validator

from sca_plate.toolkit import FloatArray, InputError, Number, Spec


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

    @property
    def corners(self) -> FloatArray:
        """The corners (2, d) with the lowest and the highest coordinates."""
        return np.sort(np.reshape(self.box, (2, -1)), axis=0)

    def __repr__(self) -> str:
        return f"the box {list(self.box)}"


Target = str | int | Box


def checked_on(value: Any) -> Target | tuple[Target, ...]:
    """Check a value of `on`, and return it as a name, a number, a `Box` or a tuple of these."""
    if not isinstance(value, list | tuple | np.ndarray):
        return _target(value)
    if len(value) == 0:
        raise InputError("the list is empty. Name at least one set.")
    return tuple(_target(item) for item in value)


def _target(value: Any) -> Target:
    if isinstance(value, str):
        return str(value)
    if isinstance(value, Mapping | Box):
        return Box.from_table(value)
    if isinstance(value, numbers.Real) and not isinstance(value, bool) and value % 1 == 0:
        return int(value)  # type: ignore[call-overload]
    raise InputError(
        "expected the name or number of a set, a list of them, or {box = [x0, y0, x1, y1]}, "
        f"got {reprlib.repr(value)}."
    )


On = Annotated[Any, PlainValidator(checked_on)]
"""A field type that says where a support, a load or a region acts. It is one of:

- the name or number of a set in the mesh file;
- `"left"`, `"right"`, `"bottom"` or `"top"`, for the side at the smallest or largest x or y;
- `"boundary"` for every boundary edge, or `"all"` for the whole plate;
- `{"box": [x0, y0, x1, y1]}`, for what lies in a rectangle with these corners, as lengths. On
  a shell it is `[x0, y0, z0, x1, y1, z1]`;
- a list of these, for their union.
"""


def _position(value: Any, as_numbers: Any) -> tuple[float, ...]:
    position = as_numbers(value)
    if len(position) not in (2, 3):
        raise InputError(f"expected [x, y], or on a shell [x, y, z], got {reprlib.repr(value)}.")
    return position


Position = Annotated[tuple[Number, ...], WrapValidator(_position)]
"""A field type for a position: x and y, and on a shell z, as lengths."""
