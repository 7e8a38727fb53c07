"""The results of one cell."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from numpy.typing import NDArray

from sca_plate import Cell, Section, failure_envelope
from sca_plate.toolkit import FloatArray, InputError

from .summaries import CellSummary

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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
    """(nx, ny, nz, ...) by name: the `LocalFields.fields` of the last converged state.

    Without a path there is only `cluster` or, with the method `"fft"`, nothing.
    """

    @property
    def stiffness(self) -> FloatArray:
        """(c, c): the elastic ABD-S matrix, as in `Section.stiffness`."""
        return self.section.stiffness

    def plot(self, *envelope: str) -> "Figure":
        """Draw `cell.png`. A notebook shows the figure, and its `savefig` writes it to a file.

        Args:
            *envelope: The names of two resultants, to draw their `failure_envelope` instead.

        Raises:
            InputError: If they are not two resultants, or no material has a strength.
        """
        from .pictures.cell import cell_figure
        from .pictures.envelopes import envelope_figure

        if not envelope:
            return cell_figure(self)
        if len(envelope) != 2:
            raise InputError('expected two resultants, as in plot("Nxx", "Nyy").', "envelope")
        found = failure_envelope(self.section, *envelope)
        return envelope_figure([found], self.section.material_names)


def drawn_size(cell: Cell) -> tuple[float, float]:
    """A laminate has no size in its plane, so it is drawn as a cube."""
    return (cell.thickness, cell.thickness) if cell.is_laminate else cell.size
