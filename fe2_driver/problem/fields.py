"""Inputs that may vary over the plate."""

import reprlib
from collections.abc import Callable
from typing import Annotated, Any

import numpy as np
from pydantic import GetPydanticSchema, WrapValidator

from sca_plate.toolkit import FloatArray, InputError, Number

Varying = Annotated[
    float | Callable[[Any, Any], Any],
    GetPydanticSchema(lambda _, schema_of: schema_of(Number)),
    WrapValidator(lambda value, as_number: value if callable(value) else as_number(value)),
]
"""A number or, in a script, a function `f(x, y)` of arrays or of single numbers."""


def evaluate(field: Varying, positions: FloatArray, key: str) -> FloatArray:
    """The values (...) of a number or a function at positions (..., 2)."""
    if not callable(field):
        return np.full(positions.shape[:-1], field)
    x, y = positions.reshape(-1, 2).T.copy()
    try:
        result = field(x, y)
    except (TypeError, ValueError):
        # A function with `if` or `math.sin` in it takes one position at a time.
        result = list(map(field, x, y))
    try:
        values = np.broadcast_to(np.asarray(result, dtype=float), x.shape)
    except (TypeError, ValueError):
        problem = f"the function must give one number per position, not {reprlib.repr(result)}."
        raise InputError(problem, key) from None
    if not np.isfinite(values).all():
        at = np.argmin(np.isfinite(values))
        problem = f"the function gives {values[at]} at ({x[at]:g}, {y[at]:g}). Keep it finite."
        raise InputError(problem, key)
    return values.reshape(positions.shape[:-1])


class Sampler:
    """Evaluates a plate's fields where they act, and keeps what its functions gave."""

    def __init__(self) -> None:
        self._samples: list[tuple[Varying, FloatArray]] = []

    def __call__(self, field: Varying, positions: FloatArray, key: str) -> FloatArray:
        """As `evaluate`."""
        values = evaluate(field, positions, key)
        if callable(field):
            self._samples.append((field, values.ravel()))
        return values

    def values_of(self, function: Varying) -> FloatArray:
        """All that the plate has taken from one function."""
        return np.concatenate([[], *(x for field, x in self._samples if field is function)])
