"""The shape about which a plate's equations are written: undeformed, deflected or rotated."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple, cast

import numpy as np
from scipy import sparse
from scipy.spatial.transform import Rotation

from sca_plate.toolkit import FloatArray

from .assembly import Assembler
from .bases import PlateBasis, by_node_blocks
from .elements.corotation import Pose
from .elements.operators import PlateOperator, ShellOperator
from .elements.pressure import pressure_stiffness
from .loading import Loading
from .rotation_vectors import cross_matrices, spin_derivatives
from .side_loads import SideLoads
from .unknowns import DEFLECTION, PLATE, SHELL, TRANSLATIONS


@dataclass(frozen=True, eq=False)
class Configuration:
    """The undeformed configuration, and the base of the deformed ones."""

    is_deflected: ClassVar = False
    basis: PlateBasis
    assembler: Assembler
    """With the strain operators linearised about it."""
    places: FloatArray
    """(n, 3): where the forces at the nodes act."""

    def loads(self, loading: Loading) -> FloatArray:
        """(d n,): the forces on the unknowns."""
        return loading.forces

    def in_space(self, forces: FloatArray) -> FloatArray:
        """(n, 6): generalised forces (d n,), as forces and moments in the global axes."""
        unknowns = self.basis.unknowns
        own = unknowns.by_node(forces)
        moments = own[:, unknowns.rotations] @ unknowns.rotation_axes
        return np.hstack([own[:, TRANSLATIONS], moments])

    def stress_stiffness(
        self,
        resultants: FloatArray,
        drilling: FloatArray | None,
        loading: Loading,
        *,
        for_modes: bool,
    ) -> sparse.csr_array:
        """The geometric stiffness, and that of the loads which follow a shell."""
        matrix = self.assembler.geometric_stiffness(resultants, drilling, for_modes=for_modes)
        if (pressures := loading.pressures) is not None:
            matrix += self.assembler.matrix(
                [pressure_stiffness(x.group, self.places[x.group.nodes], x.own(pressures))]
                for x in self.assembler.operators
            )
        return self._with_turning_loads(matrix, loading)

    def _with_turning_loads(self, matrix: sparse.csr_array, loading: Loading) -> sparse.csr_array:
        """Adds the stiffness of the loads that change as the nodes rotate."""
        if loading.weight_arms is None:
            return matrix
        return matrix - _on_rotations(_weight_derivatives(loading.weight_arms))


def _weight_derivatives(arms: FloatArray) -> FloatArray:
    """(n, 3, 3): of the moments of `Loading.weight_arms`, by a small rotation of their nodes."""
    return (cross_matrices(np.eye(3)) @ cross_matrices(arms)).sum(axis=1)


def _on_rotations(blocks: FloatArray) -> sparse.csr_array:
    """(6 n, 6 n), from a block (n, 3, 3) on each node's rotations."""
    return by_node_blocks(np.pad(blocks, ((0, 0), (3, 0), (3, 0)))).tocsr()


@dataclass(frozen=True, eq=False)
class Deflected(Configuration):
    """A deflected flat plate, by von Karman's theory."""

    is_deflected: ClassVar = True
    slopes: FloatArray
    """(g, 2)"""


@dataclass(frozen=True, eq=False)
class Rotated(Configuration):
    """A shell with finite rotations. Pressure follows it, and other loads keep their direction.

    Weight acts at the centre of mass, which rotates with each node.
    """

    is_deflected: ClassVar = True
    pose: Pose

    @property
    def is_near_singular(self) -> bool:
        """Whether a rotation vector is near 2 pi, where it loses the moments across its axis.

        A step starts from at most pi, so that a quarter of a turn is always allowed.
        """
        return bool(np.linalg.norm(self.pose.vectors, axis=1).max() > 1.5 * np.pi)

    def loads(self, loading: Loading) -> FloatArray:
        forces, moments = self._loads_in_space(loading)
        if loading.pressures is not None:
            forces = forces - self.basis.pressure_forces(loading.pressures, self.basis.mesh.points)
            forces += self.basis.pressure_forces(loading.pressures, self.places)
        return np.hstack([forces, np.einsum("nji,nj->ni", self.pose.spins, moments)]).ravel()

    def _loads_in_space(self, loading: Loading) -> list[FloatArray]:
        """The forces and the moments (n, 3), with the pressure of the undeformed shell."""
        loads = SHELL.by_node(loading.forces).copy()
        if loading.sides is not None:
            sides = SideLoads(self.basis, loading.sides)
            loads += sides.forces(self.pose) - sides.forces()
        if (arms := loading.weight_arms) is not None:
            moved = arms @ self.pose.rotations.mT - arms
            loads[:, SHELL.rotations] += np.cross(moved, np.eye(3)).sum(axis=1)
        return np.hsplit(loads, 2)

    def in_space(self, forces: FloatArray) -> FloatArray:
        pulls, moments = np.hsplit(SHELL.by_node(forces), 2)
        return np.hstack([pulls, np.linalg.solve(self.pose.spins.mT, moments[..., None])[..., 0]])

    def _with_turning_loads(self, matrix: sparse.csr_array, loading: Loading) -> sparse.csr_array:
        pose, moments = self.pose, self._loads_in_space(loading)[1]
        if loading.sides is not None:
            matrix -= SideLoads(self.basis, loading.sides).derivative(pose)
        if not moments.any() and loading.weight_arms is None:
            return matrix
        blocks = spin_derivatives(pose.vectors, moments)
        if loading.weight_arms is not None:
            by_spin = _weight_derivatives(loading.weight_arms @ pose.rotations.mT)
            blocks += pose.spins.mT @ by_spin @ pose.spins
        return matrix - _on_rotations(blocks)


class Deformation(NamedTuple):
    strains: FloatArray
    """(g, c)"""
    drilling: FloatArray
    configuration: Configuration


class LargeDeflection:
    """Strains from a stress-free `shape` (d n,), to any displacement beyond it.

    A rotation vector is singular at 2 pi. So once a shell's node has rotated by pi, its vector
    counts from there. `turns` holds those states, as in `Pose.of`, and is changed in place.
    """

    def __init__(self, undeformed: Configuration, shape: FloatArray, turns: FloatArray) -> None:
        self._undeformed, self._shape, self._turns = undeformed, shape, turns
        self._initial = self._deformed(shape, 0 * turns) if shape.any() else None

    def at(self, displacements: FloatArray) -> Deformation:
        strains, drilling, configuration = self._deformed(self._shape + displacements, self._turns)
        if self._initial:
            strains, drilling = strains - self._initial.strains, drilling - self._initial.drilling
        return Deformation(strains, drilling, configuration)

    def commit(self, configuration: Configuration) -> None:
        if isinstance(configuration, Rotated):
            pose = configuration.pose
            if (far := np.linalg.norm(pose.vectors, axis=1) > np.pi).any():
                self._turns[0, far] += pose.vectors[far]
                self._turns[1, far] = Rotation.from_matrix(pose.rotations[far]).as_rotvec()

    def _deformed(self, displacements: FloatArray, turns: FloatArray) -> Deformation:
        basis, assembler = self._undeformed.basis, self._undeformed.assembler
        places = self._undeformed.places.copy()
        if basis.mesh.is_shell:
            pose = Pose.of(displacements, turns)
            posed = [cast(ShellOperator, each).posed(pose) for each in assembler.operators]
            strains, operators = zip(*posed, strict=True)
            rotated = Rotated(basis, assembler.about(operators), places + pose.translations, pose)
            return Deformation(*assembler.split(strains), rotated)
        found = [cast(PlateOperator, x).deflected(displacements) for x in assembler.operators]
        strains, slopes, operators = zip(*found, strict=True)
        places[:, 2:] = PLATE.by_node(displacements)[:, DEFLECTION]
        joined = np.concatenate([each.reshape(-1, 2) for each in slopes])
        deflected = Deflected(basis, assembler.about(operators), places, joined)
        return Deformation(*assembler.split(strains), deflected)
