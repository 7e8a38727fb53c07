"""The one map, u = T q + g, from the independent coordinates q to all unknowns u (d n,).

Supports restrain directions at single nodes. They are merged into an orthonormal basis of
constrained and free directions at each node. Ties between nodes then make some of the free
directions depend on others, so that a column of T may span any number of nodes.
"""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sca_plate.toolkit import FloatArray, InputError, IntArray

from ...meshes import PlateMesh
from ...meshes.topology import position_text
from ..unknowns import unknowns_of
from .ties import Tie, eliminate

# Directions that differ by a smaller angle count as the same. Chosen above the error that
# coordinates rounded to a few digits cause, and far below any angle that is modelled on purpose.
SAME_DIRECTION = np.radians(0.2)
# Prescribed values conflict if they differ by this fraction of the largest. Chosen to allow for
# values that are typed with five digits.
CONFLICT = 1e-4


@dataclass(frozen=True, eq=False)
class Restraint:
    """The equations `directions . unknowns = values` that one support imposes at r nodes."""

    support: int
    """The index of the support."""
    nodes: IntArray
    directions: FloatArray
    """(r, d), each within one of the `parts` of the unknowns. They are unit vectors, less any
    component along a shell's drilling rotation."""
    values: FloatArray


class ConstraintMap:
    """All supports and ties of a model. Equations that repeat others count once."""

    def __init__(
        self, mesh: PlateMesh, restraints: Sequence[Restraint], ties: Sequence[Tie] = ()
    ) -> None:
        self.mesh, self.restraints, self._unknowns = mesh, restraints, unknowns_of(mesh)
        projectors = self.projectors()
        axes = np.zeros_like(projectors) + np.eye(self._unknowns.count)
        counts = np.zeros(projectors.shape[:2])
        nodes = np.flatnonzero(projectors.any(axis=(1, 2)))
        for part in self._unknowns.parts:
            block = projectors[nodes, part, part]
            counts[nodes, part], axes[nodes, part, part] = np.linalg.eigh(block)
        is_held, basis = counts.ravel() > SAME_DIRECTION**2, _block_diagonal(axes)
        self.held = basis[:, is_held]
        """The directions that the supports constrain: orthonormal columns, each within one node."""
        self._counts = counts.ravel()[is_held]
        self.coordinates = basis[:, ~is_held]
        """(d n, m): the nodal direction that each coordinate measures, so q = coordinates^T u."""
        self.free = self.coordinates
        """(d n, m): the matrix T."""
        self.ties = sparse.csr_array((0, len(is_held)))
        """The rows of all ties, scaled so that they measure a length."""
        self._tie_keys = np.repeat([x.key for x in ties], [x.rows.shape[0] for x in ties])
        self._tie_projector: sparse.csr_array | None = None
        if len(self._tie_keys):
            self._tie(sparse.vstack([each.rows for each in ties], format="csr"))

    def _tie(self, rows: sparse.csr_array) -> None:
        scales = self.scales
        largest = sparse.csr_array(abs(rows) * scales).max(axis=1).toarray().reshape(-1, 1)
        self.ties = sparse.csr_array(rows / np.where(largest > 0, largest, 1))
        sizes = scales[self.coordinates.indices[self.coordinates.indptr[:-1]]]
        kept, self._tie_projector = eliminate(self.ties, self.coordinates, sizes)
        self.coordinates = self.coordinates[:, kept]
        self.free = sparse.csc_array(self._tie_projector @ self.coordinates)

    @property
    def scales(self) -> FloatArray:
        """(d n,): 1 for a translation, and the rotation that moves the far end of the mesh by 1."""
        is_rotation = self._unknowns.mask(self._unknowns.rotations, len(self.mesh.points))
        return np.where(is_rotation, 1 / np.ptp(self.mesh.points, axis=0).max(), 1)

    @property
    def nodes(self) -> IntArray:
        """(m,): the node of each independent coordinate."""
        return self.coordinates.indices[self.coordinates.indptr[:-1]] // self._unknowns.count

    def without(self, coordinates: IntArray) -> Self:
        """Return the map with some more of its coordinates fixed at zero."""
        other, kept = copy(self), np.delete(np.arange(self.free.shape[1]), coordinates)
        other.coordinates, other.free = self.coordinates[:, kept], self.free[:, kept]
        return other

    def free_part(self, displacements: FloatArray) -> FloatArray:
        """Return T q: the displacements, or their rates, without the part that is prescribed."""
        return self.free @ (self.coordinates.T @ displacements)

    def graph(self, neighbours: sparse.csr_array) -> sparse.csr_array:
        """Extend a graph (n, n) of coupled nodes by the pairs that T^T K T couples through ties."""
        if self._tie_projector is None:
            return neighbours
        entries = self.free.tocoo()
        pairs = entries.row // self._unknowns.count, self.nodes[entries.col]
        moves = sparse.csr_array((np.ones(entries.nnz), pairs), neighbours.shape)
        coupled = moves.T @ (neighbours + sparse.eye_array(neighbours.shape[0])) @ moves
        return sparse.csr_array(sparse.triu(coupled, 1) + sparse.tril(coupled, -1)).sign()

    def prescribed(self, factors: Sequence[float]) -> FloatArray:
        """Return g for a factor on each support. Raises an `InputError` if values conflict."""
        scaled = [replace(x, values=factors[x.support] * x.values) for x in self.restraints]
        sums = np.zeros((len(self.mesh.points), self._unknowns.count))
        if not any(each.values.any() for each in scaled):
            return sums.ravel()
        for each in scaled:
            np.add.at(sums, each.nodes, each.directions * each.values[:, None])
        prescribed = self.held @ (self.held.T @ sums.ravel() / self._counts)
        self._refuse_conflicts(scaled, prescribed.reshape(sums.shape))
        if self._tie_projector is None:
            return prescribed
        tied = self._tie_projector @ prescribed
        misses = np.abs(self.ties @ tied)
        if misses.max() > CONFLICT * np.abs(tied / self.scales).max():
            raise InputError(
                "the values that supports prescribe at its nodes do not agree with this "
                "constraint. Make them agree, or keep the supports off some of those nodes.",
                str(self._tie_keys[misses.argmax()]),
            )
        return tied

    def support_forces(self, forces: FloatArray) -> FloatArray:
        """Take the forces of the ties out of the nodal forces at equilibrium."""
        return forces if self._tie_projector is None else self._tie_projector.T @ forces

    def reaction_matrix(self, is_counted: NDArray[np.bool_]) -> sparse.csr_array:
        """Return the matrix from the `support_forces` to the part that some supports carry.

        Supports that constrain a node in the same direction share its reaction about equally.
        """
        inverse = self.held @ sparse.diags_array(1 / self._counts) @ self.held.T
        return sparse.csr_array(_block_diagonal(self.projectors(is_counted)) @ inverse)

    def projectors(self, is_counted: NDArray[np.bool_] | None = None) -> FloatArray:
        """Sum the projectors (n, d, d) on the directions that some supports, or all, constrain."""
        sums = np.zeros((len(self.mesh.points), self._unknowns.count, self._unknowns.count))
        for each in self.restraints:
            if is_counted is None or is_counted[each.support]:
                np.add.at(sums, each.nodes, each.directions[:, :, None] * each.directions[:, None])
        return sums

    def _refuse_conflicts(self, restraints: Sequence[Restraint], prescribed: FloatArray) -> None:
        for part in self._unknowns.parts:
            own = [each for each in restraints if each.directions[:, part].any()]
            tolerance = CONFLICT * max((np.abs(each.values).max() for each in own), default=0.0)
            for each in own:
                misses = np.abs(np.vecdot(each.directions, prescribed[each.nodes]) - each.values)
                if misses.max() > tolerance:
                    raise self._conflict(own, int(each.nodes[misses.argmax()]))

    def _conflict(self, restraints: Sequence[Restraint], node: int) -> InputError:
        demands = {}
        for each in restraints:
            for row in np.flatnonzero(each.nodes == node):
                is_used = np.abs(each.directions[row]) > SAME_DIRECTION
                names = np.array(self._unknowns.names)[is_used]
                held = names[0] if len(names) == 1 else f"a combination of {' and '.join(names)}"
                demand = f"supports.{each.support} holds {held} at {each.values[row]:g}"
                demands[demand] = each.support
        return InputError(
            f"the supports conflict at the node {position_text(self.mesh.points[node])}: "
            f"{', '.join(demands)}. Make them agree, or keep one of them off that node.",
            f"supports.{max(demands.values())}",
        )


def _block_diagonal(blocks: FloatArray) -> sparse.csc_array:
    """Return a matrix (d n, d n) with only the non-zero entries of some blocks (n, d, d)."""
    nodes, rows, columns = np.nonzero(blocks)
    first, size = blocks.shape[1] * nodes, blocks.shape[1] * len(blocks)
    indices = (first + rows).astype(np.int32), (first + columns).astype(np.int32)
    return sparse.csc_array((blocks[nodes, rows, columns], indices), (size, size))
