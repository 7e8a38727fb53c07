"""The results of one cell."""

from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from sca_plate import Cell, Section
from sca_plate.toolkit import FloatArray

from .summaries import CellSummary


@dataclass(frozen=True, eq=False, repr=False)
class CellResults:
    """A cell's section and its response along a path, from `run_case`.

    Shapes have k converged increments, none without a path, and c = 8 or 6 components.
    """

    summary: CellSummary
    """The contents of `summary.json`."""
    section: Section
    """The section that was built or loaded."""
    time: FloatArray
    """(k,): the time at the end of each increment."""
    strain: FloatArray
    """(k, c): the total strains, as in `STRAINS`."""
    resultants: FloatArray
    """(k, c): the stress resultants, as in `RESULTANTS`."""
    cell: Cell
    """The grid of `fields`, nx by ny by nz. After a path, and for the clusters of a solid cell, it
    is cut as in `LocalFields.cell`."""
    fields: dict[str, NDArray[Any]]
    """(nx, ny, nz, ...) by name: the `LocalFields.fields` at the last increment.

    Without increments there is only `cluster` or, with the method `"fft"`, nothing.
    """

    @property
    def stiffness(self) -> FloatArray:
        """(c, c): the elastic ABD-S matrix, as in `Section.stiffness`."""
        return self.section.stiffness


def drawn_size(cell: Cell) -> tuple[float, float]:
    """A laminate has no size in its plane, so it is drawn as a cube."""
    return (cell.thickness, cell.thickness) if cell.is_laminate else cell.size
