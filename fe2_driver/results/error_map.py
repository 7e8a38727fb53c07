"""Where a mesh's error lies, by a recovery estimate from one increment or one mode alone.

The error's energy is about the work of the differences between the elements' fields and the
smoothed fields (Zienkiewicz and Zhu). An *indicator* is one element's part of it, over the whole
work. It has two columns: the parts that halving a quad's sides 0 and 2, or 1 and 3, would reduce.
"""

from functools import cached_property

import numpy as np

from sca_plate.toolkit import FloatArray

from ..fem.assembly import Assembler
from ..fem.bases import PlateBasis
from ..fem.elements.group import QUAD
from ..fem.elements.membrane import side_curvature_factors
from ..fem.elements.strains import strain_operators
from ..fem.gauss_points import GaussPoints, restrained_thermal_work
from ..fem.recovery import Recovery
from ..meshes import PlateMesh
from .increments import Increment, Substep

# Work below this fraction of the energy of a fully restrained thermal expansion is rounding noise.
# Chosen so that a freely expanding plate has no mesh error.
THERMAL_NOISE = 1e-8
HINGE = 3.0


class ErrorMap:
    """The indicators of one mesh. Strains and resultants (g, c) are given in the cells' axes."""

    def __init__(self, mesh: PlateMesh, points: GaussPoints) -> None:
        self.mesh, self.points = mesh, points

    @cached_property
    def recovery(self) -> Recovery:
        return Recovery(self.mesh, self.points)

    def of_increment(self, increment: Increment) -> FloatArray:
        """Return the field `mesh_error` (elements,): the sum of each element's indicators."""
        return np.sum(self.of_state(increment.steps[-1]), axis=(0, 2))

    def of_state(self, state: Substep) -> tuple[FloatArray, FloatArray]:
        """Return the indicators (elements, 2) of the elastic and of the inelastic strains."""
        points, strains, resultants = self.points, state.strains, state.resultants
        noise = float(np.finfo(float).tiny)
        if state.temperatures is not None:
            strains = strains - points.thermal_strains(state.temperatures)
            noise += THERMAL_NOISE * restrained_thermal_work(points, state.temperatures)
        work = max(points.areas @ np.abs(np.vecdot(strains, resultants)), noise)
        elastic = np.empty_like(strains)
        for index, section in enumerate(points.sections):
            own = points.section_index == index if len(points.sections) > 1 else slice(None)
            elastic[own] = resultants[own] @ np.linalg.inv(section.stiffness)
        inelastic = points.in_element_axes(strains - elastic, resultants)[0]
        elastic, resultants = map(
            self.recovery.residual, points.in_element_axes(elastic, resultants)
        )
        of_elastic = self.by_direction(elastic, resultants) / work
        if all(section.is_linear for section in points.sections):
            return of_elastic, 0 * of_elastic
        return of_elastic, HINGE * self.by_direction(
            self.recovery.residual(inelastic), resultants
        ) / work

    def of_mode(self, shape: FloatArray, assembler: Assembler | None = None) -> FloatArray:
        """Return the indicators of a mode (n, d). An `assembler` saves building the elements."""
        strains = (assembler or self._assembler).strains(shape.ravel())[0]
        resultants = np.einsum("gij,gj->gi", self.points.stiffness, strains)
        return self.of_state(Substep(0.0, strains, resultants))[0]

    @cached_property
    def _assembler(self) -> Assembler:
        """The elements without their supports, which saved results do not have."""
        points, is_held = self.points, np.zeros(len(self.points), bool)
        basis = PlateBasis(self.mesh, points.axes[:, 0])
        factors = side_curvature_factors(self.mesh, points.thicknesses, is_held)
        return Assembler(
            basis, strain_operators(basis, points, factors, is_held), points.components
        )

    def by_direction(self, strains: FloatArray, resultants: FloatArray) -> FloatArray:
        """Integrate the size of the work of two fields (g, c) over each element: (elements, 2).

        A quad's work is divided as is the work of the fields' slopes along its two local axes.
        """
        points, quads = self.points, len(self.mesh.quads)
        work = np.bincount(points.elements, points.areas * np.abs(np.vecdot(strains, resultants)))
        signs = np.sign(QUAD.gauss_points - 0.5)
        slopes = (
            signs @ x[: 4 * quads].reshape(quads, 4, x.shape[1]) for x in (strains, resultants)
        )
        parts = np.ones((len(work), 2))
        parts[:quads] = np.abs(np.vecdot(*slopes)) + np.finfo(float).tiny
        return parts / parts.sum(axis=1, keepdims=True) * work[:, None]
