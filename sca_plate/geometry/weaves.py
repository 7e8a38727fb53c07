"""Weave patterns, and the smallest cell in which rotated plies of one repeat."""

import reprlib
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator

from ..toolkit import FloatArray, InputError, IntArray, suggest

MAX_YARNS = 256
MAX_REPEATS = 12

Pattern = tuple[tuple[int, ...], ...]
"""A row for each yarn along x, from y = 0 up: 1 where it passes over the yarn along y."""

PATTERNS: dict[str, Pattern] = {
    "plain": ((1, 0), (0, 1)),
    "twill": ((1, 1, 0, 0), (0, 1, 1, 0), (0, 0, 1, 1), (1, 0, 0, 1)),
    "satin": ((0, 1, 1, 1, 1), (1, 1, 0, 1, 1), (1, 1, 1, 1, 0), (1, 0, 1, 1, 1), (1, 1, 1, 0, 1)),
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


def common_edges(repeat: tuple[int, int], angles: tuple[float, ...]) -> IntArray:
    """Return the edges (plies, 2, 2) along x and y of the smallest cell in which all plies repeat.

    Each edge is a row, in whole yarn spacings along the warp and the weft of that ply. `repeat` is
    the size of the pattern, also in yarn spacings.
    """
    radians = np.radians(np.mod(angles, 360))
    x_axis = np.column_stack([np.cos(radians), -np.sin(radians)])
    y_axis = np.column_stack([np.sin(radians), np.cos(radians)])
    edges = [_shortest_period(repeat, axis) for axis in (x_axis, y_axis)]
    if edges[0] is None or edges[1] is None:
        raise InputError(
            f"plies at {reprlib.repr(list(angles))} degrees do not repeat together within "
            f"{MAX_REPEATS} patterns, so they have no periodic cell. Use multiples of 90, or odd "
            "multiples of 45 for every ply. To rotate the whole weave, set the plate's `angle`."
        )
    return np.stack([edges[0], edges[1]], axis=1)


def _shortest_period(repeat: tuple[int, int], directions: FloatArray) -> IntArray | None:
    """Return the shortest step (plies, 2) along the `directions` that is a period of every ply."""
    steps = np.arange(MAX_REPEATS + 1)
    for length in np.unique(np.hypot.outer(steps * repeat[0], steps * repeat[1]))[1:]:
        period = np.rint(length * directions / repeat).astype(int) * repeat
        # The margin lets angles such as atan(3/4) be typed to two decimals.
        if np.abs(period - length * directions).max() < 1e-4 * length:
            return period
    return None
