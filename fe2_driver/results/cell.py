"""The results of one cell."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from sca_plate import Cell, Coupon, LocalFields, Section, failure_envelope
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
    """The section that gave these results. If a `tolerance` applied, it is the refined one."""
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
    coupons: dict[str, Coupon] = field(default_factory=dict)
    """The `coupon_tests`, if they were asked for."""
    layers: dict[int, LocalFields] = field(default_factory=dict)
    """After a path: the fields inside each layer that is made from a cell, as in
    `Microstate.layer_fields`."""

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
        from .pictures.cell import cell_figure, envelope_figure

        if not envelope:
            # The curves run from the unloaded state to the last converged one.
            zero, summary = np.zeros(len(self.stiffness)), self.summary
            strain = np.vstack([zero, self.strain, summary.get("last_strain", zero)])
            resultants = np.vstack([zero, self.resultants, summary.get("last_resultants", zero)])
            layers = self.layers
            if self.section.cell.is_laminate and not layers:
                layers = self.section.microstate(1).layer_fields(0)
            return cell_figure(self.section, self.cell, self.fields, strain, resultants, layers)
        if len(envelope) != 2:
            raise InputError('expected two resultants, as in plot("Nxx", "Nyy").', "envelope")
        found = failure_envelope(self.section, *envelope)
        return envelope_figure([found], self.section.material_names)
