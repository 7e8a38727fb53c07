"""Numbers in mesh files: text or binary sequences, the fields of decks, and node numbers."""

import math
import re
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from sca_plate.toolkit import FloatArray, InputError, IntArray

from ..listing import cut_short, require_defined, whole

_INTEGER = re.compile(r"[+-]?\d{1,18}")
_EXPONENT = re.compile(r"(?<=[\d.])(?:[dD]|(?=[+-]))")


class Numbers:
    """Reads numbers one after another. `byte_order` is "<" or ">", or None for text."""

    def __init__(self, body: bytes | memoryview, byte_order: Any = None) -> None:
        self.byte_order = byte_order
        self.rest: NDArray[Any] = (
            np.frombuffer(body, np.uint8) if byte_order else np.array(bytes(body).split(), float)
        )

    def take(self, dtype: DTypeLike, count: int) -> NDArray[Any]:
        """Read the next `count` numbers. Text gives floats, whatever `dtype` is."""
        size = count * (np.dtype(dtype).itemsize if self.byte_order else 1)
        if not 0 <= size <= len(self.rest):
            raise cut_short("a section holds less than it declares")
        taken, self.rest = self.rest[:size], self.rest[size:]
        if not self.byte_order:
            return taken
        return taken.view(np.dtype(dtype).newbyteorder(self.byte_order))

    def integers(self, dtype: DTypeLike, count: int) -> IntArray:
        return whole(self.take(dtype, count))

    def one(self, dtype: DTypeLike) -> int:
        return int(self.integers(dtype, 1)[0])

    def finish(self) -> None:
        if self.rest.tobytes().strip() if self.byte_order else len(self.rest):
            raise cut_short("a section holds more than it declares")


def is_integer(word: str) -> bool:
    return bool(_INTEGER.fullmatch(word))


def integer(word: str) -> int:
    if not is_integer(word):
        raise _no_number("a whole", word)
    return int(word)


def real(word: str) -> float:
    """Parse a Fortran number, such as 1.5D3 or 1.5+3. A blank field is zero."""
    try:
        value = float(_EXPONENT.sub("e", word) or 0)
    except ValueError:
        value = math.nan
    if not abs(value) < 1e100 or "_" in word:  # the limit on all input numbers
        raise _no_number("a finite", word)
    return value


def is_zero(word: str) -> bool:
    """Return whether a field is blank, or is zero in any Fortran notation."""
    return bool(re.fullmatch(r"([-+]?[0.]+([ED][-+]?\d+|[-+]\d+)?)?", word))


def _no_number(kind: str, word: str) -> InputError:
    if re.fullmatch(r"<\w+>|%\w+%", word):
        return InputError(f"the parameter {word[:40]} is not evaluated. Write its value instead.")
    return InputError(
        f"expected {kind} number, got {word[:40]!r}. Correct the entry, or export the file again "
        "if it is cut short."
    )


class NodeNumbers:
    """Maps a file's node numbers to indices. A number may repeat only with the same position."""

    def __init__(self, numbers: IntArray, points: FloatArray) -> None:
        self.points = points.astype(float)
        self.known, self.first, copy_of = np.unique(numbers, return_index=True, return_inverse=True)
        originals = self.first[copy_of]
        moved = (points != points[originals]).any(axis=1) & (originals != np.arange(len(points)))
        if moved.any():
            raise InputError(
                f"node {numbers[moved][0]} is defined twice, in two places. Renumber one."
            )

    def indices(self, nodes: IntArray, labels: IntArray) -> IntArray:
        """Return indices into `points` for the node numbers (n, k) of the elements `labels`."""
        found = np.searchsorted(self.known, nodes).clip(max=len(self.known) - 1)
        require_defined(self.known[found] == nodes, nodes, labels)
        return self.first[found]
