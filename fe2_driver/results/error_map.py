"""Where a mesh's error lies, by a recovery estimate from one increment or one mode alone.

The error's energy is about the work of the differences between the elements' resultants and the
smoothed ones (Zienkiewicz and Zhu). An *indicator* is one element's part of a relative error. It
has two columns: the parts that halving a quad's sides 0 and 2, or its sides 1 and 3, would reduce.
"""

from functools import cached_property

import numpy as np

from sca_plate.toolkit import FloatArray

from ..fem.assembly import Assembler
from ..fem.bases import PlateBasis
from ..fem.elements.group import QUAD
from ..fem.elements.membrane import side_curvature_factors
from ..fem.elements.strains import strain_operators
from ..fem.gauss_points import NEGLIGIBLE, GaussPoints, restrained_thermal_work
from ..fem.recovery import Recovery
from ..meshes import PlateMesh
from .increments import Increment, Substep

# A displacement's relative error is about this fraction of that of the energy. Set on the fitted
# models of benchmarks/mesh_error.py: it is 0.3 for a clamped plate, and 1 for in-plane bending.
ENERGY_FRACTION = 0.5
# The moment at a clamped edge exceeds the mean of the element beside it by this many times the
# element's difference from the smoothed moment. It is sqrt(3) for a linear moment, but smoothing
# flattens the peak. Set on the fitted models of benchmarks/mesh_error.py.
HINGE = 2.5
_MOMENTS, _TINY = slice(3, 6), np.finfo(float).tiny


class ErrorMap:
    """The estimates on one mesh."""

    def __init__(self, mesh: PlateMesh, points: GaussPoints) -> None:
        self.mesh, self.points = mesh, points

    @cached_property
    def recovery(self) -> Recovery:
        return Recovery(self.mesh, self.points)

    def of_increment(self, increment: Increment) -> FloatArray:
        """Return the field `mesh_error` (elements,): the sum of each element's indicators."""
        errors = StateErrors(self, increment.steps[-1])
        return (errors.elastic + errors.hinges(None)).sum(axis=1)

    def of_mode(self, shape: FloatArray) -> FloatArray:
        """Return the field `mesh_error` (elements,) of a mode (n, d)."""
        state = elastic_state(self._assembler, self.points, shape)
        return StateErrors(self, state).elastic.sum(axis=1)

    @cached_property
    def _assembler(self) -> Assembler:
        """The elements without their supports, which saved results do not have."""
        points, is_held = self.points, np.zeros(len(self.points), bool)
        basis = PlateBasis(self.mesh, points.axes[:, 0])
        factors = side_curvature_factors(self.mesh, points.thicknesses, is_held)
        operators = strain_operators(basis, points, factors, is_held)
        return Assembler(basis, operators, points.components)

    def integrals(self, density: FloatArray) -> FloatArray:
        """Integrate a quantity per area (g,) over each element."""
        return np.bincount(self.points.elements, self.points.areas * density).astype(float)

    def in_columns(self, sides: FloatArray) -> FloatArray:
        """Add up a value for each side of each element (sides,) into columns (elements, 2)."""
        of_quads, of_triangles = np.split(sides, [self.mesh.quads.size])
        pairs = of_quads.reshape(-1, 4) @ np.tile(np.eye(2), (2, 1))
        return np.vstack([pairs, of_triangles.reshape(-1, 3) @ np.full((3, 2), 0.5)])


class StateErrors:
    """The indicators of one state. Its arrays (g, c) are in the elements' axes."""

    def __init__(self, errors: ErrorMap, state: Substep) -> None:
        self.map, self.state, points = errors, state, errors.points
        self.strains, self.resultants = points.in_element_axes(state.strains, state.resultants)
        self.residual = errors.recovery.residual(self.resultants)
        """The resultants less the smoothed ones."""
        self.work = errors.integrals(np.abs(np.vecdot(self.strains, self.resultants)))
        """(elements,): the work of the resultants. Free thermal strains add to `total_work`."""
        self.total_work = max(self.work.sum(), _TINY)
        if state.temperatures is not None:
            self.total_work += restrained_thermal_work(points, state.temperatures)

    @cached_property
    def uneven_moments(self) -> FloatArray:
        """The moments less their mean in each element, and zero for the other resultants."""
        points, uneven = self.map.points, np.zeros_like(self.resultants)
        moments = self.resultants[:, _MOMENTS]
        uneven[:, _MOMENTS] = moments - points.element_means(moments)[points.elements]
        return uneven

    @cached_property
    def elastic(self) -> FloatArray:
        """The indicators (elements, 2) of the elastic energy.

        An element with linear moments has almost no jumps, but its loads are lumped at the nodes.
        The variation of the moments within the element measures that error.
        """
        total = np.zeros((len(self.work), 2))
        for resultants in (self.residual, self.uneven_moments):
            strains = self._elastic_strains(resultants)
            energies = self.map.integrals(np.abs(np.vecdot(strains, resultants)))
            total += energies[:, None] * self._directions(strains, resultants)
        return ENERGY_FRACTION * total / self.total_work

    @cached_property
    def inelastic_fraction(self) -> float:
        """The fraction of the work that the resultants do on inelastic strains."""
        points = self.map.points
        if all(section.is_linear for section in points.sections):
            return 0.0
        density = np.abs(np.vecdot(self.resultants, self._inelastic[points.elements]))
        fraction = float(points.areas @ density / self.total_work)
        return min(fraction, 1.0) if fraction > NEGLIGIBLE else 0.0

    @cached_property
    def _inelastic(self) -> FloatArray:
        return self._inelastic_strains(self.state)

    def hinges(self, earlier: Substep | None) -> FloatArray:
        """Return the indicators (elements, 2) of the error in strength from inelastic strains.

        A plastic hinge is as wide as its element, and so yields under the element's mean moment and
        not under the peak, which is larger by x. If the curvature grows by a factor of e for each
        rise H of the moment, the moment is wrong by H log(sinh(x / H) H / x), or about
        x² / (x + 6 H). H is found from an `earlier` state. Without one it counts as zero.
        """
        points = self.map.points
        if not self.inelastic_fraction:
            return np.zeros((len(self.work), 2))
        means, flow = points.element_means, self._inelastic
        hardening, work = np.zeros(len(self.work)), self.total_work
        if earlier is not None:
            strains, resultants = points.in_element_axes(earlier.strains, earlier.resultants)
            before, mean = self._inelastic_strains(earlier), means(self.resultants)
            now, then = (np.log(np.abs(np.vecdot(mean, x)) + _TINY) for x in (flow, before))
            flow = flow - before
            rise = np.vecdot(mean - means(resultants), flow).clip(0)
            hardening = rise / (now - then).clip(NEGLIGIBLE)
            change = np.abs(np.vecdot(self.resultants, self.strains - strains))
            work *= max(points.areas @ change, _TINY) / self.work.sum()
        differences = np.vecdot(self.residual - self.uneven_moments, flow[points.elements])
        if points.components == 6:
            # A Kirchhoff quad yields first at its Gauss points, which are nearer to the edge.
            differences[: self.map.mesh.quads.size] *= 2 * QUAD.gauss_points.min()
        peaks = HINGE * means(np.abs(differences))
        wrong = peaks * (peaks / (peaks + 6 * hardening + _TINY))
        errors = self.map.integrals(wrong[points.elements]) / work
        return errors[:, None] * self._directions(differences[:, None], differences[:, None])

    def _inelastic_strains(self, state: Substep) -> FloatArray:
        """Return the means (elements, c) of the strains that are neither elastic nor thermal."""
        points = self.map.points
        mechanical = state.strains - points.thermal_strains(state.temperatures)
        strains, resultants = points.in_element_axes(mechanical, state.resultants)
        return points.element_means(strains - self._elastic_strains(resultants))

    def _elastic_strains(self, resultants: FloatArray) -> FloatArray:
        points = self.map.points
        resultants, strains = points.in_cell_axes(resultants), np.empty_like(resultants)
        for index, section in enumerate(points.sections):
            own = points.section_index == index if len(points.sections) > 1 else slice(None)
            strains[own] = resultants[own] @ np.linalg.inv(section.stiffness)
        return points.in_element_axes(strains, resultants)[0]

    def _directions(self, first: FloatArray, second: FloatArray) -> FloatArray:
        """Divide 1 between each element's two axes, by the product of two fields' slopes."""
        count, signs = len(self.map.mesh.quads), np.sign(QUAD.gauss_points - 0.5)
        slopes = (signs @ x[: 4 * count].reshape(count, 4, x.shape[1]) for x in (first, second))
        parts = np.ones((len(self.work), 2))
        parts[:count] = np.abs(np.vecdot(*slopes)) + _TINY
        return parts / (parts[:, :1] + parts[:, 1:])


def elastic_state(
    assembler: Assembler,
    points: GaussPoints,
    displacements: FloatArray,
    temperatures: FloatArray | None = None,
) -> Substep:
    """Return the linear strains and the elastic resultants of some displacements (n, d)."""
    strains = assembler.strains(displacements.ravel())[0]
    mechanical = strains - points.thermal_strains(temperatures)
    resultants = np.einsum("gij,gj->gi", points.stiffness, mechanical)
    return Substep(0.0, strains, resultants, temperatures)
