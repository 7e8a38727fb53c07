"""The applied loads, and how they change as a shell rotates."""

import numpy as np
from scipy import sparse

from sca_plate.toolkit import FloatArray

from ..assembly import Assembler
from ..bases import PlateBasis, by_node_blocks
from ..configurations import Configuration
from ..elements.corotation import Pose
from ..elements.pressure import pressure_stiffness
from ..loading import Loading
from ..rotation_vectors import cross_matrices, spin_derivatives
from ..side_loads import SideLoads
from ..unknowns import SHELL, TRANSLATIONS
from .base import Contribution, Response, Trial


class Loads(Contribution[Response]):
    """The nodal loads, which keep their direction in space.

    Under finite rotations their moments still change: weight acts at a centre of mass that
    rotates with its node, and the loads on a side act on that side as it rotates.
    """

    def __init__(self, basis: PlateBasis) -> None:
        self._basis = basis

    def evaluate(self, trial: Trial) -> Response:
        return Response(trial=trial, forces=-self._applied(trial.configuration, trial.loading))

    def load_forces(self, response: Response, loading: Loading) -> FloatArray:
        return self._applied(response.trial.configuration, loading)

    def work(self, before: Response, after: Response) -> tuple[float, float]:
        """Loads do no internal work. Their `forces` are negated, and so is their external work."""
        return 0.0, -super().work(before, after)[0]

    def _applied(self, configuration: Configuration, loading: Loading) -> FloatArray:
        if not (pose := configuration.pose):
            return loading.forces
        forces, moments = self._in_space(pose, loading)
        return np.hstack([forces, np.einsum("nji,nj->ni", pose.spins, moments)]).ravel()

    def _in_space(self, pose: Pose, loading: Loading) -> list[FloatArray]:
        """Return the forces (n, 3) and the moments (n, 3) on a rotated shell, in global axes."""
        loads = SHELL.by_node(loading.forces).copy()
        if loading.sides is not None:
            sides = SideLoads(self._basis, loading.sides)
            loads += sides.forces(pose) - sides.forces()
        if (arms := loading.weight_arms) is not None:
            # The weight's moment changes as the centre of mass swings round each node.
            moved = arms @ pose.rotations.mT - arms
            loads[:, SHELL.rotations] += np.cross(moved, np.eye(3)).sum(axis=1)
        return np.hsplit(loads, 2)

    def geometric_stiffness(
        self, response: Response, *, for_modes: bool
    ) -> sparse.csr_array | None:
        loading, pose = response.trial.loading, response.trial.configuration.pose
        if not pose:
            arms = loading.weight_arms
            return None if arms is None else -_on_rotations(_weight_derivatives(arms))
        moments, matrix = self._in_space(pose, loading)[1], None
        if moments.any() or loading.weight_arms is not None:
            blocks = spin_derivatives(pose.vectors, moments)
            if loading.weight_arms is not None:
                by_spin = _weight_derivatives(loading.weight_arms @ pose.rotations.mT)
                blocks += pose.spins.mT @ by_spin @ pose.spins
            matrix = -_on_rotations(blocks)
        if loading.sides is None:
            return matrix
        of_sides = SideLoads(self._basis, loading.sides).derivative(pose)
        return -of_sides if matrix is None else matrix - of_sides


class FollowerPressure(Loads):
    """The change in the forces of a pressure as a shell's surface moves.

    `Loading.forces` already holds the pressure on the undeformed surface.
    """

    def __init__(self, basis: PlateBasis, assembler: Assembler) -> None:
        super().__init__(basis)
        self._assembler = assembler

    def _applied(self, configuration: Configuration, loading: Loading) -> FloatArray:
        basis, forces = self._basis, np.zeros_like(loading.forces)
        if configuration.is_deformed and loading.pressures is not None:
            now, before = (
                basis.pressure_forces(loading.pressures, positions)
                for positions in (configuration.positions, basis.mesh.points)
            )
            SHELL.by_node(forces)[:, TRANSLATIONS] = now - before
        return forces

    def geometric_stiffness(
        self, response: Response, *, for_modes: bool
    ) -> sparse.csr_array | None:
        positions = response.trial.configuration.positions
        if (pressures := response.trial.loading.pressures) is None:
            return None
        return self._assembler.matrix(
            [pressure_stiffness(each.group, positions[each.group.nodes], each.own(pressures))]
            for each in self._assembler.operators
        )


def _weight_derivatives(arms: FloatArray) -> FloatArray:
    """Return the derivatives (n, 3, 3) of the weight's moments by a small rotation of each node."""
    return (cross_matrices(np.eye(3)) @ cross_matrices(arms)).sum(axis=1)


def _on_rotations(blocks: FloatArray) -> sparse.csr_array:
    """Return a matrix (6 n, 6 n) that has one block (n, 3, 3) on the rotations of each node."""
    return by_node_blocks(np.pad(blocks, ((0, 0), (3, 0), (3, 0)))).tocsr()
