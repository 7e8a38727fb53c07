"""The periodic cell as a grid of voxels."""

import math
from abc import abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from ..materials.base import Material
from ..toolkit import FloatArray, InputError, IntArray, Spec, require_memory

VOID = -1
TIE = 1e-9
"""Lengths that differ by less than this fraction are equal, so that rounding decides nothing."""
MAX_SIDE = 8192
MAX_VOXELS = 2**27

Mask = NDArray[np.bool_]


@contextmanager
def keyed(*key: str | int) -> Iterator[None]:
    """Mistakes found inside this block are reported under `key`."""
    try:
        yield
    except InputError as error:
        raise error.under(*key) from None


def check_grid(shape: tuple[int, ...], key: str = "") -> None:
    """Refuse a grid beyond the limits, or one that this machine cannot build."""
    grid = f"a grid of {' x '.join(f'{count:.10g}' for count in shape)} voxels"
    with keyed(key):
        if max(shape) > MAX_SIDE or math.prod(shape) > MAX_VOXELS:
            raise InputError(
                f"{grid} is beyond the limits of {MAX_SIDE:,} a side and {MAX_VOXELS:,} in all. "
                "Use a coarser grid."
            )
        require_memory(80 * math.prod(shape), grid, "Use a coarser grid.")


@dataclass(frozen=True, eq=False)
class Cell:
    """A periodic grid of pixels, each a stack of prisms with a material and a fibre direction."""

    size: tuple[float, float]
    heights: FloatArray
    """(nz + 1,): z of the voxels' faces from the bottom up, with zero at mid-thickness."""
    phases: IntArray
    """(nx, ny, nz): an index into `materials`, or -1 for void."""
    materials: tuple[Material, ...]
    fibres: FloatArray | None = None
    """(nx, ny, nz, 3): the unit vector of the material's axis 1. None means x everywhere."""

    @property
    def thickness(self) -> float:
        return float(self.heights[-1] - self.heights[0])

    @property
    def is_laminate(self) -> bool:
        """Whether the cell is a single pixel, so that its size means nothing."""
        return self.phases.shape[:2] == (1, 1)


class CellSpec(Spec):
    """The description of a cell. Making one is cheap; `build` lays out the voxels."""

    tag = "kind"
    kind: ClassVar[str]

    @abstractmethod
    def build(self) -> Cell: ...
