"""A plate with its sections, ready to be solved."""

from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from sca_plate.toolkit import FloatArray

from .assembly import Assembler
from .gauss_points import GaussPoints, couples
from .layout import Layout
from .linear_system import LinearSystem
from .projection import Projection
from .unknowns import UNKNOWNS


class DiscretePlate:
    """Rigid motions that the supports leave free are held at as few nodes as stop them."""

    def __init__(self, layout: Layout, points: GaussPoints) -> None:
        self.layout, self.points = layout, points
        self.assembler = Assembler(layout.basis, points)
        self.motions = np.hstack([layout.motions.in_plane, layout.motions.out_of_plane])
        self.is_coupled = couples(self.points.stiffness, self.points.stiffness)
        self.free = _without_pins(layout.constraints.free, self.motions)
        stretches = abs(self.free).T @ UNKNOWNS.mask(UNKNOWNS.in_plane, len(layout.mesh.points)) > 0
        self._groups = self.free[:, stretches], self.free[:, ~stretches]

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
        unit_mass = np.broadcast_to([1.0, 0.0, 0.0], (len(self.points), 3))
        return Projection(self.motions, self.layout.basis.lumped_mass(unit_mass))


def _without_pins(free: sparse.csc_array, motions: FloatArray) -> sparse.csc_array:
    """Drops one displacement for each motion, choosing those that hold them best."""
    if not motions.size:
        return free
    translations = (
        UNKNOWNS.mask(UNKNOWNS.translations, len(motions) // UNKNOWNS.count)[:, None] * motions
    )
    pins = linalg.qr((free.T @ translations).T, mode="r", pivoting=True)[1][: motions.shape[1]]
    return free[:, np.delete(np.arange(free.shape[1]), pins)]
