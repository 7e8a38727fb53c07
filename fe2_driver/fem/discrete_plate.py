"""A plate with its sections, ready to be solved."""

from copy import copy
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from sca_plate import Cell
from sca_plate.toolkit import FloatArray, InputError

from ..linalg.factorisation import Directions
from ..linalg.linear_system import CentredSystem, LinearSystem
from ..linalg.ordering import node_ranks
from ..linalg.projection import Projection
from .assembly import Assembler
from .bases import by_node_blocks
from .configurations import Configuration, Rotated
from .elements.sides import side_curvature_factors, warn_of_triangles_beside_quads
from .elements.strains import strain_operators
from .gauss_points import NEGLIGIBLE, GaussPoints
from .layout import Layout
from .loading import Factors, Loading, Ramp, Schedule
from .rotation_vectors import spin_derivatives
from .unknowns import IN_PLANE, SHELL, TRANSLATIONS


class DiscretePlate:
    """Rigid motions that the supports leave free are held at as few nodes as stop them."""

    def __init__(self, layout: Layout, points: GaussPoints) -> None:
        self.layout, self.points = layout, points
        self.bows: FloatArray = np.zeros(len(points))
        """For each side of each element, which has as many as Gauss points: how freely it curves in
        its plane, from 0 to 1. Only the sides of a shell's triangles do."""
        is_fixed = np.zeros(len(points), bool)
        if layout.mesh.is_shell and len(layout.mesh.triangles):
            is_held, is_fixed = layout.held_sides
            self.bows = side_curvature_factors(layout.mesh, points.thicknesses, is_held)
            areas = np.bincount(points.elements, points.areas).astype(float)
            warn_of_triangles_beside_quads(layout.mesh, areas)
        operators = strain_operators(layout.basis, points, self.bows, is_fixed)
        self.assembler = Assembler(layout.basis, operators, points.components)
        self.undeformed = Configuration(layout.basis, self.assembler, layout.mesh.points_in_space)
        self.is_coupled = layout.mesh.is_shell or bool(points.offsets.any())
        self.is_coupled |= points.has_coupling
        no_springs = sparse.csr_array(2 * layout.constraints.free.shape[:1])
        self.spring_matrix = sum(layout.spring_matrices.values(), no_springs)
        self._ranks = node_ranks(self.assembler.neighbours)
        self._pin(np.hstack([layout.motions.removable, layout.motions.out_of_plane]))
        for pattern in layout.patterns.values():
            _require_expansion(points, pattern.temperatures)

    def _pin(self, motions: FloatArray) -> None:
        self.motions, nodes, unknowns = motions, len(self.layout.mesh.points), self.layout.unknowns
        self.free = _without_pins(
            self.layout.constraints.free, motions, unknowns.mask(TRANSLATIONS, nodes)
        )
        stretches = abs(self.free).T @ unknowns.mask(IN_PLANE, nodes) > 0
        self._whole, *self._groups = (
            Directions(self.free[:, own], self._ranks)
            for own in (slice(None), stretches, ~stretches)
        )

    def unpinned(self) -> "DiscretePlate":
        """The same plate with its rigid motions, which its mass resists."""
        if not self.motions.size:
            return self
        plate = copy(self)
        plate._pin(self.motions[:, :0])
        vars(plate).pop("centred", None)
        vars(plate)["elastic"] = plate.system(self.elastic.matrix, coupled=self.is_coupled)
        return plate

    @cached_property
    def inertia(self) -> FloatArray:
        """(g, 3), as in `Section.inertia` but about the mesh."""
        points, offsets = self.points, self.points.offsets
        of_sections = np.array([x.inertia() for x in points.sections])
        mass, moment, rotary = of_sections[points.section_index].T
        shifted = moment + offsets * mass
        return np.column_stack([mass, shifted, rotary + offsets * (moment + shifted)])

    @cached_property
    def mass(self) -> sparse.csr_array:
        return self.layout.basis.lumped_mass(self.inertia).tocsr()

    @cached_property
    def has_coupled_mass(self) -> bool:
        mass, moment, rotary = self.inertia.T
        return bool((moment**2 > NEGLIGIBLE**2 * mass * rotary).any())

    def mass_about(self, about: Configuration) -> sparse.csr_array:
        """The mass matrix of a shape. A centre of mass off a shell's mesh rotates with its node."""
        if not (isinstance(about, Rotated) and self.has_coupled_mass):
            return self.mass
        blocks, back = np.zeros_like(self._mass_blocks), about.pose.rotations.mT
        blocks[:, :3, :3], blocks[:, 3:, 3:] = back, back @ about.pose.spins
        return by_node_blocks(blocks.mT @ self._mass_blocks @ blocks).tocsr()

    def inertial_forces(
        self, about: Configuration, velocities: FloatArray, accelerations: FloatArray
    ) -> FloatArray:
        """(d n,): the mass times the acceleration, with the centripetal one of those centres."""
        forces = self.mass_about(about) @ accelerations
        if not (isinstance(about, Rotated) and self.has_coupled_mass):
            return forces
        pose, rates = about.pose, SHELL.by_node(velocities)[:, SHELL.rotations]
        spin = _times(pose.spins, rates)
        # The angular acceleration at constant rates, since the spin matrix of -x is the transpose.
        gain = -_times(spin_derivatives(-pose.vectors, rates), rates)
        arms = _times(pose.rotations, self._mass_blocks[:, [5, 3, 4], [1, 2, 0]])
        pulls = np.cross(gain, arms) + np.cross(spin, np.cross(spin, arms))
        moments = self._mass_blocks[:, 3, 3:4] * _times(pose.spins.mT, gain)
        return forces + np.hstack([pulls, moments]).ravel()

    @cached_property
    def _mass_blocks(self) -> FloatArray:
        """(n, d, d)"""
        return self.layout.basis.lumped_mass(self.inertia).data

    def loading(self, factors: Factors) -> Loading:
        inertia = self.inertia if self.layout.has_weight else None
        return self.layout.loading(factors, inertia, self.bows)

    def schedule(self, held: Factors, direction: Factors) -> Schedule:
        """The loads of a static step: `held`, plus the load factor times `direction`."""
        held = dict.fromkeys(self.layout.all_at_one, 0.0) | dict(held)
        moving = Ramp(float, direction, self.loading(direction))
        return Schedule((Ramp(lambda _: 1.0, held, self.loading(held)), moving))

    def stiffness(
        self, tangent: FloatArray, about: Configuration | None = None
    ) -> sparse.csr_array:
        """The stiffness of the sections with a tangent (g, c, c), and of the springs."""
        matrix = (about or self.undeformed).assembler.stiffness(tangent)
        return matrix + self.spring_matrix if self.spring_matrix.nnz else matrix

    def system(self, matrix: sparse.sparray, *, coupled: bool) -> LinearSystem:
        """Unless they are `coupled`, stretching and bending are solved separately."""
        if self.layout.mesh.is_shell and self.motions.size:
            return CentredSystem(matrix, self._whole, self.centred)
        return LinearSystem(matrix, [self._whole] if coupled or self.is_coupled else self._groups)

    @cached_property
    def elastic(self) -> LinearSystem:
        """The stiffness of the undeformed plate."""
        return self.system(self.stiffness(self.points.stiffness), coupled=self.is_coupled)

    @cached_property
    def centred(self) -> Projection:
        """Takes the mean of the free rigid motions out of a displacement."""
        no_mass = sparse.csr_array(self.spring_matrix.shape)
        return Projection(self.motions, self.unit_mass if self.motions.size else no_mass)

    @cached_property
    def unit_mass(self) -> sparse.csr_array:
        """The mass matrix of homogeneous sheets with a mass of 1 per area."""
        inertia = np.column_stack(
            [np.ones(len(self.points)), 0 * self.points.areas, self.points.thicknesses**2 / 12]
        )
        return self.layout.basis.lumped_mass(inertia).tocsr()


def _times(matrices: FloatArray, vectors: FloatArray) -> FloatArray:
    return np.vecdot(matrices, vectors[:, None])


def _require_expansion(points: GaussPoints, temperatures: FloatArray | None) -> None:
    if temperatures is None:
        return
    for index in np.unique(points.section_index[temperatures.any(axis=1)]):
        if (section := points.sections[index]).free_strains is None:
            raise missing_expansion(section.cell)


def missing_expansion(cell: Cell) -> InputError:
    name = cell.materials[0].name
    key = f"materials.{name}.expansion" if name else "expansion"
    return InputError(
        "this key is missing, and a temperature needs it. Add it: 12e-6 for steel.", key
    )


def _without_pins(
    free: sparse.csc_array, motions: FloatArray, mask: FloatArray
) -> sparse.csc_array:
    """Drops one displacement for each motion, choosing those that hold them best."""
    if not motions.size:
        return free
    translations = mask[:, None] * motions
    pins = linalg.qr((free.T @ translations).T, mode="r", pivoting=True)[1][: motions.shape[1]]
    return free[:, np.delete(np.arange(free.shape[1]), pins)]
