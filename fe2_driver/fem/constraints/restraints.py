"""The restraints of all supports, merged into held and free directions."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sca_plate.toolkit import FloatArray, InputError, IntArray

from ...meshes import PlateMesh
from ...meshes.topology import position_text
from ..unknowns import TRANSLATIONS, unknowns_of

# Directions that differ by a smaller angle are the same: files round their coordinates.
SAME_DIRECTION = np.radians(0.2)
# A restraint holds a side if it has this component across it: on a flat face, where only rounding
# gives less, and on a curved one, where a nearby normal does.
ACROSS = (0.02, 0.3)


@dataclass(frozen=True, eq=False)
class Restraint:
    """`directions . unknowns = values` at some nodes, by the support with this number."""

    support: int
    nodes: IntArray
    directions: FloatArray
    """(r, d): each within one of the `parts` of the unknowns. They are unit vectors, or what is
    left of those without a shell's drilling rotation."""
    values: FloatArray


@dataclass(frozen=True, eq=False)
class Constraints:
    """Admissible unknowns (d n,) are some `prescribed` ones plus columns of `free`."""

    mesh: PlateMesh
    restraints: Sequence[Restraint]
    free: sparse.csc_array
    held: sparse.csc_array
    """With `free`, an orthonormal basis. Each column lies within one node."""
    weights: FloatArray
    """For each column of `held`: how many restraints lie along it."""

    def prescribed(self, scales: Sequence[float]) -> FloatArray:
        """With a factor on the values of each support. Values that then differ are refused."""
        scaled = [replace(x, values=scales[x.support] * x.values) for x in self.restraints]
        sums = np.zeros((len(self.mesh.points), unknowns_of(self.mesh).count))
        if not any(each.values.any() for each in scaled):
            return sums.ravel()
        for each in scaled:
            np.add.at(sums, each.nodes, each.directions * each.values[:, None])
        prescribed = self.held @ (self.held.T @ sums.ravel() / self.weights)
        _refuse_conflicts(scaled, prescribed.reshape(sums.shape), self.mesh)
        return prescribed

    def share(self, is_counted: NDArray[np.bool_]) -> sparse.csr_array:
        """(d n, d n): from the forces at the held unknowns to the part that some supports carry.

        Supports that hold a node in the same direction share its reaction about equally.
        """
        own = [each for each in self.restraints if is_counted[each.support]]
        inverse = self.held @ sparse.diags_array(1 / self.weights) @ self.held.T
        return sparse.csr_array(_block_diagonal(_projectors(own, self.mesh)) @ inverse)


def _projectors(restraints: Sequence[Restraint], mesh: PlateMesh) -> FloatArray:
    """(n, d, d): at each node, the sum of the projectors on its held directions."""
    projectors = np.zeros((len(mesh.points), *2 * [unknowns_of(mesh).count]))
    for each in restraints:
        np.add.at(projectors, each.nodes, each.directions[:, :, None] * each.directions[:, None])
    return projectors


def _block_diagonal(blocks: FloatArray) -> sparse.csc_array:
    nodes, rows, columns = np.nonzero(blocks)
    first, size = blocks.shape[1] * nodes, blocks.shape[1] * len(blocks)
    places = (first + rows).astype(np.int32), (first + columns).astype(np.int32)
    return sparse.csc_array((blocks[nodes, rows, columns], places), (size, size))


def merge(restraints: Sequence[Restraint], mesh: PlateMesh) -> Constraints:
    """Directions that are the same but for rounding count once."""
    projectors = _projectors(restraints, mesh)
    axes = np.zeros_like(projectors) + np.eye(projectors.shape[1])
    weights = np.zeros(projectors.shape[:2])
    own = np.flatnonzero(projectors.any(axis=(1, 2)))
    for part in unknowns_of(mesh).parts:
        weights[own, part], axes[own, part, part] = np.linalg.eigh(projectors[own, part, part])
    held, basis = weights.ravel() > SAME_DIRECTION**2, _block_diagonal(axes)
    return Constraints(mesh, restraints, basis[:, ~held], basis[:, held], weights.ravel()[held])


def _refuse_conflicts(
    restraints: Sequence[Restraint], prescribed: FloatArray, mesh: PlateMesh
) -> None:
    for part in unknowns_of(mesh).parts:
        own = [each for each in restraints if each.directions[:, part].any()]
        tolerance = 1e-4 * max((np.abs(each.values).max() for each in own), default=0.0)
        for each in own:
            misses = np.abs((each.directions * prescribed[each.nodes]).sum(axis=1) - each.values)
            if misses.max() > tolerance:
                raise _conflict(own, int(each.nodes[misses.argmax()]), mesh)


def _conflict(restraints: Sequence[Restraint], node: int, mesh: PlateMesh) -> InputError:
    demands = {}
    for each in restraints:
        for row in np.flatnonzero(each.nodes == node):
            names = [
                unknowns_of(mesh).names[i]
                for i in np.flatnonzero(np.abs(each.directions[row]) > SAME_DIRECTION)
            ]
            held = names[0] if len(names) == 1 else f"a combination of {' and '.join(names)}"
            demands[f"supports.{each.support} holds {held} at {each.values[row]:g}"] = each.support
    return InputError(
        f"the supports conflict at the node {position_text(mesh.points[node])}: "
        f"{', '.join(demands)}. Make them agree, or keep one of them off that node.",
        f"supports.{max(demands.values())}",
    )


def held_sides(constraints: Constraints, is_sprung: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """(2, sides), for those of a shell's elements on the boundary or on a supported line: whether
    both ends are held against moving outward, and whether they cannot move in its plane at all."""
    mesh = constraints.mesh
    topology, count = mesh.topology, unknowns_of(mesh).count
    fixing = _projectors(constraints.restraints, mesh)
    springs = np.broadcast_to(is_sprung, count * len(fixing)).reshape(-1, count, 1)
    holding = (fixing + springs * np.eye(count))[:, TRANSLATIONS, TRANSLATIONS]
    held_along = (np.flatnonzero(holding[:, axis, axis] > ACROSS[0] ** 2) for axis in range(3))
    lines = [mesh.boundary_edges, *map(topology.edges_along, held_along)]
    sides = topology.sides_on(np.concatenate(lines))
    outward, at_ends = mesh.surface.outward[sides], holding[topology.sides[sides]]
    elements = topology.side_element[sides]
    sizes = np.maximum.reduceat(topology.lengths[topology.side_edge], topology.first_sides)
    least = np.clip(4 * (mesh.surface.curvatures * sizes)[elements], *ACROSS)
    found = np.zeros((2, len(topology.sides)), bool)
    found[0, sides] = np.einsum("si,seij,sj->se", outward, at_ends, outward).min(axis=1) > least**2
    plane = np.stack([outward, np.cross(mesh.surface.normals[elements], outward)], axis=1)[:, None]
    in_plane = plane @ fixing[topology.sides[sides]][..., TRANSLATIONS, TRANSLATIONS] @ plane.mT
    found[1, sides] = np.linalg.eigvalsh(in_plane).min(axis=(1, 2)) > ACROSS[1] ** 2
    return found
