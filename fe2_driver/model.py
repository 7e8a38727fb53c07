"""A plate with its sections, ready to be solved."""

import logging
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from sca_plate.toolkit import FloatArray

from .assembly import Assembler
from .gauss_points import couples
from .linear_system import LinearSystem
from .plate import Plate
from .rigid_motions import Projection

logger = logging.getLogger(__name__)

# With fewer cells than this across a plate, homogenisation is in doubt.
FEWEST_CELLS = 8


class Model:
    """Rigid motions that the supports leave free are held at as few nodes as stop them."""

    def __init__(self, plate: Plate) -> None:
        self.layout = layout = plate.layout
        self.points = layout.assignment.gauss_points(plate.section)
        self.assembler = Assembler(layout.blocks, self.points, len(layout.mesh.points))
        self.motions = np.hstack([layout.motions.in_plane, layout.motions.out_of_plane])
        self.is_coupled = couples(self.points.stiffness, self.points.stiffness)
        self.free = _without_pins(layout.constraints.free, self.motions)
        stretches = abs(self.free).T @ np.tile([1, 1, 0, 0, 0], len(layout.mesh.points)) > 0
        self._groups = self.free[:, stretches], self.free[:, ~stretches]
        self._warn_of_large_cells(any(each.kind == "symmetry" for each in plate.supports))

    def system(self, matrix: sparse.sparray, *, coupled: bool) -> LinearSystem:
        """Unless they are `coupled`, stretching and bending are solved apart."""
        return LinearSystem(matrix, [self.free] if coupled else self._groups)

    @cached_property
    def elastic(self) -> LinearSystem:
        """The stiffness of the flat, unloaded plate."""
        return self.system(self.assembler.stiffness(self.points.stiffness), coupled=self.is_coupled)

    @cached_property
    def centred(self) -> Projection:
        """Takes the mean of the free rigid motions out of a displacement."""
        translations = np.broadcast_to(np.diag([1.0, 1, 1, 0, 0]), (len(self.points), 5, 5))
        return Projection(self.motions, self.assembler.lumped(translations))

    def _warn_of_large_cells(self, mirrored: bool) -> None:
        positions = self.layout.mesh.points - self.layout.mesh.points.mean(axis=0)
        axes = np.linalg.eigh(positions.T @ positions)[1]
        spans = np.ptp(np.hstack([positions, positions @ axes]), axis=0)
        # Between lines of symmetry a plate goes on, so that a strip may be one cell wide.
        span = spans[:2].max() if mirrored else spans.min()
        cells = [section.cell for section in self.points.sections if not section.cell.is_laminate]
        size = max((max(cell.size) for cell in cells), default=0.0)
        if span < (FEWEST_CELLS - 1e-6) * size:
            logger.warning(
                "The cell (%g) is not small against the plate (%g across). With fewer than %d "
                "cells across, a homogenised plate may differ from the real one by several "
                "per cent or more.",
                size,
                span,
                FEWEST_CELLS,
            )


def _without_pins(free: sparse.csc_array, motions: FloatArray) -> sparse.csc_array:
    """Drops one displacement for each motion, choosing those that hold them best."""
    if not motions.size:
        return free
    translations = np.tile([1, 1, 1, 0, 0], len(motions) // 5)[:, None] * motions
    pins = linalg.qr((free.T @ translations).T, mode="r", pivoting=True)[1][: motions.shape[1]]
    return free[:, np.delete(np.arange(free.shape[1]), pins)]
