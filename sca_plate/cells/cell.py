"""The periodic cell as a grid of voxels."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from ..materials.base import Material
from ..toolkit import FloatArray, IntArray, Spec

VOID = -1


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
