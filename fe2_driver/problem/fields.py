"""Inputs that are either a number or a function of position."""

import inspect
import reprlib
from collections.abc import Callable, Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import GetPydanticSchema, WrapValidator

from sca_plate.toolkit import FloatArray, InputError, Number

from ..meshes.topology import position_text

Varying = Annotated[
    float | Callable[..., Any],
    GetPydanticSchema(lambda _, schema_of: schema_of(Number)),
    WrapValidator(lambda value, as_number: value if callable(value) else as_number(value)),
]
"""A number or, in a script, a function `f(x, y)` of arrays or of single numbers. On a shell it
is `f(x, y, z)`."""
Vector = tuple[Varying, Varying, Varying]


def evaluate(field: Varying, positions: FloatArray, key: str) -> FloatArray:
    """Return the values (...) of a number or a function at positions (..., 2 or 3)."""
    if not callable(field):
        return np.full(positions.shape[:-1], field)
    coordinates = positions.reshape(-1, positions.shape[-1]).T.copy()
    try:
        result = field(*coordinates)
    except (TypeError, ValueError):
        _require_arguments(field, len(coordinates), key)
        # A function with `if` or `math.sin` in it takes one position at a time.
        result = list(map(field, *coordinates))
    try:
        values = np.broadcast_to(np.asarray(result, dtype=float), coordinates[0].shape)
    except (TypeError, ValueError):
        problem = f"the function must give one number per position, not {reprlib.repr(result)}."
        raise InputError(problem, key) from None
    if not np.isfinite(values).all():
        at = np.argmin(np.isfinite(values))
        position = position_text(coordinates[:, at])
        raise InputError(f"the function gives {values[at]} at {position}. Keep it finite.", key)
    return values.reshape(positions.shape[:-1])


def _require_arguments(function: Callable[..., Any], count: int, key: str) -> None:
    try:
        inspect.signature(function).bind(*range(count))
    except ValueError:
        return
    except TypeError:
        form = "a shell it must be f(x, y, z)" if count == 3 else "a flat plate it must be f(x, y)"
        raise InputError(f"the function has the wrong arguments. On {form}.", key) from None


def components_of(key: str, vector: Sequence[Varying] | None) -> dict[str, Varying]:
    return {f"{key}.{axis}": field for axis, field in enumerate(vector or (0.0, 0.0, 0.0))}


class Sampler:
    """Calls `evaluate` and records each function's values, which a resumed run compares."""

    def __init__(self) -> None:
        self._samples: list[tuple[Varying, FloatArray]] = []

    def __call__(self, field: Varying, positions: FloatArray, key: str) -> FloatArray:
        values = evaluate(field, positions, key)
        if callable(field):
            self._samples.append((field, values.ravel()))
        return values

    def values_of(self, function: Varying) -> FloatArray:
        """Return all the values that were recorded for one function, in order."""
        return np.concatenate([[], *(x for field, x in self._samples if field is function)])
