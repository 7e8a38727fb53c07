"""The results of one cell."""

from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from sca_plate import Cell, Section
from sca_plate.toolkit import FloatArray

from .summaries import CellSummary


@dataclass(frozen=True, eq=False, repr=False)
class CellResults:
    """A cell's section, and its response at each increment of a path."""

    summary: CellSummary
    section: Section
    time: FloatArray
    """(increments,)"""
    strain: FloatArray
    """(increments, 8), or 6 for Kirchhoff."""
    resultants: FloatArray
    cell: Cell
    """The grid of `fields`, which is cut finer through its thickness than the section's cell."""
    fields: dict[str, NDArray[Any]]
    """(nx, ny, nz, ...) by name: the local fields at the last increment."""

    @property
    def stiffness(self) -> FloatArray:
        return self.section.stiffness


def drawn_size(cell: Cell) -> tuple[float, float]:
    """A laminate has no size in its plane, so it is drawn as a cube."""
    return (cell.thickness, cell.thickness) if cell.is_laminate else cell.size
