"""Cheap estimates of the mesh error of one state or of some modes, as indicators (elements, 2)."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from sca_plate.toolkit import FloatArray, IntArray

from ..fem.elements.curvature import curvature_strains
from ..fem.gauss_points import GaussPoints
from ..fem.microstates import ROUNDING
from ..fem.model import Model
from ..fem.unknowns import PLATE, TRANSLATIONS
from ..linalg.linear_system import symmetric
from ..meshes.facets import unit
from ..meshes.true_shape import true_shape
from ..problem.attachments import CONSTRAINED
from ..results.error_map import ENERGY_FRACTION, ErrorMap, StateErrors, elastic_state
from ..results.increments import Increment, Modes, Substep
from ..results.validity import largest_strain
from ..solvers.linear import RIGID

# The error of a frequency from the lumped mass, or of a buckling factor from the elements' slopes,
# over the mode's `coarseness`. Set on the fitted models of benchmarks/mesh_error.py.
LUMPING = 0.5
# The lumped loads of a yielded plate cause at most this many times the error of its elastic energy.
# Set on the simply supported plate of benchmarks/mesh_error.py, which has the largest ratio.
LUMPED_LOADS = 6.0
# Under large deflection, dents above this error are found again with the stiffness that the
# membrane forces add. Chosen: it costs a factorisation, and smaller dents cause no warning.
NOTABLE_DENTS = 0.03
# A preload multiplies a mode's error by at most this. Chosen: nearer to buckling, or after yield,
# the elastic energies no longer give the factor.
MOST_SOFTENING = 10.0
_TINY = np.finfo(float).tiny


class Estimator(ErrorMap):
    """The estimates that need the model. Displacements and modes are arrays (n, d)."""

    def __init__(self, model: Model) -> None:
        super().__init__(model.layout.mesh, model.points)
        self.model, self._assembler = model, model.shells.assembler
        self.is_curved = bool(self.mesh.surface.curvatures.max() * np.ptp(self.mesh.points) > 1e-6)

    def elastic_errors(
        self, displacements: FloatArray, temperatures: FloatArray | None = None
    ) -> StateErrors:
        state = elastic_state(self._assembler, self.points, displacements, temperatures)
        return StateErrors(self, state)

    def of_displacements(
        self,
        errors: StateErrors,
        displacements: FloatArray,
        *,
        is_driven: bool,
        softening: float = 1.0,
    ) -> FloatArray:
        """Estimate the largest error of a state's displacements, over the largest of them.

        The error in the energy gives a floor, and all of it counts for the force of a plate that
        `is_driven` by its supports. The `_correction` or the `_sags` may exceed it, where the
        largest displacements hold little of the energy. The correction is found with the elastic
        stiffness, and so is multiplied by any `softening`.
        """
        found = errors.elastic / (ENERGY_FRACTION if is_driven else 1) + self._of_shape(errors)
        if self._is_rigid(errors, displacements):
            return 0 * found
        residual, change = self._correction(errors, displacements)
        if (excess := softening * _relative(change, displacements) - found.sum()) > 0:
            work = self.integrals(np.abs(np.vecdot(residual, self._assembler.strains(change)[0])))
            where = work[:, None] * (found + _TINY) / (found + _TINY).sum(axis=1, keepdims=True)
            found += excess * where / max(where.sum(), _TINY)
        sags = self._sags(errors) / _largest(displacements)
        if (excess := sags.max() - found.sum()) > 0:
            found += excess * sags**2 / np.vdot(sags, sags)
        return found

    def of_lumped_loads(self, errors: StateErrors, displacements: FloatArray) -> FloatArray | float:
        """Estimate the error in a yielded plate's strength from lumping its loads at the nodes.

        Such loads do too little work, by the `coarseness`, unless the state is so uniform that the
        error in the energy is far smaller. An elastic plate's stiffness makes up for most of it.
        """
        if not errors.inelastic_fraction:
            return 0.0
        ratio = self.coarseness(displacements).sum() / max(errors.elastic.sum(), _TINY)
        return min(ratio, LUMPED_LOADS) * errors.inelastic_fraction * errors.elastic

    def of_modes(self, modes: Modes, preload: Increment | None, *, vibrates: bool) -> FloatArray:
        """Estimate the largest error of some frequencies or buckling factors.

        A `preload` that takes away stiffness magnifies the error in the rest of it.
        """
        stiffening = self._stiffening(preload.steps[-1]) if preload else None
        found = []
        for shape in modes.shapes:
            errors, power = self.elastic_errors(shape), 0.5 if vibrates else 1.0
            if stiffening is not None:
                added = np.vdot(shape, stiffening @ shape.ravel()) / errors.total_work
                power /= max(1 + added, 1 / MOST_SOFTENING)
            found.append(self.of_value(errors, shape, power))
        return envelope(found)

    def of_value(self, errors: StateErrors, shape: FloatArray, power: float) -> FloatArray:
        """Estimate the error of a value that grows with some `power` of a shape's stiffness."""
        if self._is_rigid(errors, shape):
            return 0 * errors.elastic
        return power * errors.elastic + self._of_shape(errors) + LUMPING * self.coarseness(shape)

    def coarseness(self, displacements: FloatArray) -> FloatArray:
        """Return indicators that add up to (k h)² / 12, for a wave number k and elements of size h.

        That is the mean error of interpolating the wave linearly.
        """
        starts, ends = displacements[:, TRANSLATIONS].take(self.mesh.topology.sides.T, axis=0)
        areas, changes = self.points.areas, ends - starts
        size = max(areas @ np.einsum("si,si->s", starts, starts), _TINY)
        return self.in_columns(areas * np.einsum("si,si->s", changes, changes)) / (6 * size)

    def _is_rigid(self, errors: StateErrors, displacements: FloatArray) -> bool:
        """Return whether the strains or the translations are only rounding errors."""
        noise = RIGID * (self._diagonal @ displacements.ravel() ** 2)
        return bool(errors.total_work <= noise) or is_still(
            self.points, errors.state, displacements
        )

    @cached_property
    def _diagonal(self) -> FloatArray:
        return self.model.elastic.matrix.diagonal()

    @cached_property
    def _rises(self) -> FloatArray:
        """(sides, 3): the vector from the middle of each side to the true surface."""
        mesh = self.mesh
        rises = (
            mesh._origin.rises if mesh._origin else true_shape(mesh).rises[mesh.topology.side_edge]
        )
        return np.pad(rises, ((0, 0), (0, 3 - rises.shape[1])))

    def _of_shape(self, errors: StateErrors) -> FloatArray:
        """Estimate the errors from straight sides, and from a boundary layer of transverse shear.

        At an edge that is free to twist, a Mindlin plate's twisting moment fades over a width of
        sqrt(D66 / S). A wider element keeps the moment up to the edge, and is too stiff.
        """
        found, points = self._shape_errors * errors.work[:, None], self.points
        if points.components == 8 and len(sides := self._twisting_sides):
            # An element has as many sides as Gauss points, so the two are numbered alike.
            x, y = self._chords[sides].T
            squares, elements = x * x + y * y, points.elements[sides]
            both = np.stack([errors.resultants[:, 3:6], errors.strains[:, 3:6]], axis=1)
            xx, yy, xy = points.element_means(both)[elements].T * [[1], [2]]
            moment, twist = (yy - xx) * x * y + xy * (x * x - y * y) / [[1], [2]]
            widths = np.sqrt(points.stiffness[sides, 5, 5] / points.stiffness[sides, 6, 6])
            work = np.zeros(len(points))
            work[sides] = np.abs(moment * twist) * widths / squares**1.5
            found += self.in_columns(work)[:, ::-1]
        return found / errors.total_work

    @cached_property
    def _boundary(self) -> IntArray:
        """The indices of the sides on the boundary."""
        return np.flatnonzero(self.mesh.topology.on_boundary[self.mesh.topology.side_edge])

    @cached_property
    def _twisting_sides(self) -> IntArray:
        """The sides on the boundary that no support keeps from rotating about their normal."""
        layout, topology, sides = self.model.layout, self.mesh.topology, self._boundary
        ends, normals = (
            topology.sides[sides],
            self.mesh.surface.normals[topology.side_element[sides]],
        )
        outward = unit(np.cross(np.diff(self.mesh.points_in_space[ends], axis=1), normals[:, None]))
        rotations = layout.unknowns.generalised(0 * outward, outward)[:, None]
        held = np.vecdot(rotations @ layout.constraints.projectors()[ends], rotations)
        return sides[held.min(axis=(1, 2)) < CONSTRAINED]

    @cached_property
    def _chords(self) -> FloatArray:
        """(sides, 2): each side as a vector in its element's axes."""
        return np.vstack([group.chords.reshape(-1, 2) for group in self.model.layout.basis.groups])

    @cached_property
    def _shape_errors(self) -> FloatArray:
        """(elements, 2): the relative error of each element's energy, from its straight sides."""
        topology, surface = self.mesh.topology, self.mesh.surface
        # A curved edge has 2/3 of its length times its rise outside the element.
        sides = self._boundary
        edges, elements = topology.side_edge[sides], topology.side_element[sides]
        rises = np.linalg.norm(np.cross(self._rises[sides], surface.normals[elements]), axis=1)
        outside, kinks = np.zeros((2, len(topology.sides)))
        outside[sides] = 2 / 3 * topology.lengths[edges] * rises
        # With an angle a between facets, the radius is too small by 1 - cos(a / 2), or a² / 8.
        kinks[surface.pairs] = surface.kinks * surface.is_smooth
        kinks = np.maximum(kinks, kinks[topology.following[topology.following]])
        areas = self.integrals(np.ones(1))[:, None]
        return self.in_columns(outside) / areas + self.in_columns(kinks**2 / 16)[:, ::-1]

    def _correction(
        self, errors: StateErrors, displacements: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Return the residual (g, c), and the motion (d n,) under it and the `_dent_forces`.

        A node's displacement under the nodal forces of the residual is the recovery estimate of
        that node's error. One back-substitution therefore gives the errors of all nodes.
        """
        model, residual = self.model, self.points.in_cell_axes(errors.residual)
        # The elements of a refined mesh already have the strain that prevents dents.
        can_dent = self.is_curved and self.mesh._origin is None
        forces = self._assembler.forces(residual) + (self._dent_forces(errors) if can_dent else 0)
        change = model.centred(model.elastic.solve(forces))
        is_dented = can_dent and _relative(change, displacements) > NOTABLE_DENTS
        if is_dented and self._has_large_deflection(errors.state, displacements):
            system = model.system(model.elastic.matrix + self._stiffening(errors.state))
            change = model.centred(system.solve(forces)) if system.is_stable else change
        return residual, change

    def _dent_forces(self, errors: StateErrors) -> FloatArray:
        """Return the nodal forces (6 n,) by which the membrane forces of flat facets miss balance.

        They dent and ovalise a thin shell, with so little energy that recovery does not see it.
        """
        smoothed = self.points.element_means((errors.resultants - errors.residual)[:, :3])
        groups, forces = self.model.layout.basis.groups, np.zeros((len(self.mesh.points), 2, 3))
        for group, rises in zip(
            groups, np.split(self._rises, [groups[0].nodes.size]), strict=False
        ):
            totals = smoothed[group.elements] * group.areas.sum(axis=1, keepdims=True)
            own = totals[:, None] @ curvature_strains(group, rises.reshape(group.vertices.shape))
            in_axes = PLATE.in_space(own.reshape(*group.nodes.shape, -1)).reshape(len(own), -1, 3)
            np.subtract.at(forces, group.nodes, (in_axes @ group.axes).reshape(len(own), -1, 2, 3))
        return forces.ravel()

    def _stiffening(self, state: Substep) -> sparse.csr_array:
        return symmetric(self._assembler.geometric_stiffness(state.resultants, for_modes=True))

    def _has_large_deflection(self, state: Substep, displacements: FloatArray) -> bool:
        linear = self._assembler.strains(displacements.ravel())[0]
        return bool(np.abs(linear - state.strains).max() > 1e-6 * np.abs(linear).max())

    def _sags(self, errors: StateErrors) -> FloatArray:
        """Return the deflections (elements, 2) that the curvature's residual causes along sides.

        They reveal a boundary layer that is thinner than its elements.
        """
        points = self.points
        curvatures = points.element_means(errors.strains[:, 3:6])[points.elements]
        xx, yy, xy = self.recovery.residual(curvatures).T
        x, y = self._chords.T
        # A linear residual is sqrt(3) times as large at the corners as at the Gauss points.
        sags = self.in_columns(np.abs(xx * x * x + yy * y * y + xy * x * y)) * 3**0.5 / 8
        return sags * 2 / self.mesh.topology.corner_counts[:, None]


def is_still(points: GaussPoints, state: Substep, displacements: FloatArray) -> bool:
    """Return whether the translations of some nodes are zero, or only rounding errors."""
    return _largest(displacements) <= rounding_motion(points, state)


def rounding_motion(points: GaussPoints, state: Substep) -> float:
    """Return the size of a displacement that is only a rounding error in a state.

    A heated plate that is held all round does not move, however large its stresses are.
    """
    strains = np.abs(state.resultants) / np.einsum("gii->gi", points.stiffness)
    if state.temperatures is not None:
        strains += np.abs(points.thermal_strains(state.temperatures))
    size = np.ptp(points.positions, axis=0).max()
    return float(ROUNDING * largest_strain(strains, points.thicknesses) * size)


def envelope(indicators: Sequence[FloatArray]) -> FloatArray:
    """Return each element's largest indicators, scaled to add up to the largest sum."""
    largest = np.max(indicators, axis=0)
    return largest * max(each.sum() for each in indicators) / (largest.sum() or 1)


def _relative(change: FloatArray, displacements: FloatArray) -> float:
    """Return the largest of a correction (d n,) over the largest displacement without the dents.

    A correction is too rough to take away more than three quarters of the displacements.
    """
    change, size = change.reshape(displacements.shape), _largest(displacements)
    return _largest(change) / min(max(_largest(displacements + change), size / 4), size)


def _largest(displacements: FloatArray) -> float:
    return float(np.abs(displacements[:, TRANSLATIONS]).max())
