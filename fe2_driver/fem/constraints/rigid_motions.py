"""The motions without strain that the supports leave free."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from sca_plate.toolkit import FloatArray, InputError, IntArray

from ...meshes import PlateMesh
from ...meshes.facets import unit
from ...meshes.topology import position_text
from ..rotation_vectors import cross_matrices
from ..unknowns import IN_PLANE, TRANSLATIONS, NodalUnknowns, unknowns_of
from .drilling import spring_matrix
from .restraints import SAME_DIRECTION, Constraints

MAX_PIECES = 200
# The share of the loads that may be out of balance: files round their coordinates.
IMBALANCE = 1e-5
# Among a piece's translations along x, y and z and its rotations about them.
_IN_PLANE = np.array([True, True, False, False, False, True])


@dataclass(frozen=True, eq=False)
class RigidMotions:
    """Columns (d n, k) with displacements of order one."""

    removable: FloatArray
    """Those that may stay free under balanced loads: in a flat plate's plane, or all of a
    shell's."""
    out_of_plane: FloatArray
    """Those of a flat plate that lift or tilt it."""
    scales: FloatArray
    """(d n,): the size of each unknown in a removable motion."""
    misfit: float = 0.0
    """The largest component of a removable motion along a direction that a support holds."""

    def require_held(self, forces: FloatArray, mesh: PlateMesh) -> None:
        """Refuse any freedom but removable motions on which the loads do no work."""
        if self.out_of_plane.size:
            raise InputError(
                f"the plate is free to lift or tilt{_where(self.out_of_plane[:, 0], mesh)}. Hold "
                "w at three points that are not in line, clamp an edge, or add springs, on each of "
                "its pieces.",
                "supports",
            )
        work = forces @ self.removable
        if np.linalg.norm(work) <= (IMBALANCE + self.misfit) * (np.abs(forces) @ self.scales):
            return
        motion = self.removable @ work
        if mesh.is_shell:
            moves = unknowns_of(mesh).by_node(motion)[:, TRANSLATIONS]
            along = unit(moves[np.linalg.norm(moves, axis=1).argmax()]).round(3)
            raise InputError(
                f"the shell is free to slide or rotate{_where(motion, mesh)} along "
                f"{position_text(along)}, and the loads push it that way. Hold it, as `pinned` "
                "does and `simple` does not, or balance the loads. A rotation about its normal is "
                "held only by displacements at two nodes or more.",
                "supports",
            )
        raise InputError(
            f"the plate is free to slide or rotate in its plane{_where(motion, mesh)}, and the "
            "loads push it that way. Hold u and v, as `pinned` does and `simple` does not, or "
            "balance the loads.",
            "supports",
        )


def _where(motion: FloatArray, mesh: PlateMesh) -> str:
    translations = unknowns_of(mesh).by_node(motion)[:, TRANSLATIONS]
    node = np.linalg.norm(translations, axis=1).argmax()
    return f", most of all at {position_text(mesh.points[node])}"


def rigid_motions(
    mesh: PlateMesh, constraints: Constraints, is_sprung: NDArray[np.bool_]
) -> RigidMotions:
    """Pieces that share no edge move separately, but for the nodes that they share."""
    (nodes, pieces), unknowns, points = _pieces(mesh), unknowns_of(mesh), mesh.points_in_space
    size = np.ptp(points, axis=0).max()
    motions = _piece_motions((points[nodes] - points.mean(axis=0)) / size, pieces, unknowns)
    rows = np.arange(motions.shape[0]).reshape(len(nodes), -1)[
        np.unique(nodes, return_index=True)[1]
    ]
    at_nodes = motions[rows.ravel()]
    springs = spring_matrix(mesh, np.ones(rows.size) * is_sprung)
    mismatch = sparse.vstack(
        [
            constraints.held.T @ at_nodes,
            springs[np.flatnonzero(is_sprung)] @ at_nodes,
            motions - motions[rows[nodes].ravel()],
        ],
        format="csc",
    )
    units = np.where(unknowns.mask(unknowns.rotations, len(points)), 1 / size, 1)
    if mesh.is_shell:
        found, misfit = _nearly_free(at_nodes, mismatch, constraints)
        return RigidMotions(units[:, None] * found, found[:, :0], units, misfit)
    in_plane = np.tile(_IN_PLANE, motions.shape[1] // 6)
    found, misfit = _nearly_free(at_nodes[:, in_plane], mismatch[:, in_plane], constraints)
    lifting = at_nodes[:, ~in_plane] @ _least(mismatch[:, ~in_plane], 1e-10)[0]
    scales = unknowns.mask(IN_PLANE, len(points))
    return RigidMotions(units[:, None] * found, units[:, None] * lifting, scales, misfit)


def _nearly_free(
    at_nodes: sparse.csr_array, mismatch: sparse.csc_array, constraints: Constraints
) -> tuple[FloatArray, float]:
    """The directions of a curved or slanted edge come from a fit, so a motion that slides along
    them is a little off. Left in, it would have almost no stiffness and take any size."""
    vectors, values = _least(mismatch, SAME_DIRECTION**2)
    motions, held = at_nodes @ vectors, constraints.held
    count = unknowns_of(constraints.mesh).count
    sizes = np.linalg.norm(
        motions.reshape(len(motions) // count, count, -1)[:, TRANSLATIONS], axis=1
    )
    misses = np.abs(mismatch @ vectors)
    allowed = np.full_like(misses, IMBALANCE)
    allowed[: held.shape[1]] += SAME_DIRECTION * sizes[held.indices[held.indptr[:-1]] // count]
    is_free = (values <= 1e-10) | (misses <= allowed).all(axis=0)
    free = constraints.free @ (constraints.free.T @ motions[:, is_free])
    return free, float(misses[:, is_free].max(initial=0))


def _pieces(mesh: PlateMesh) -> tuple[IntArray, IntArray]:
    """Every pair of a node and a piece that it belongs to."""
    topology = mesh.topology
    elements, edges = topology.side_element, topology.side_edge
    touches = sparse.csr_array((np.ones(len(edges)), (elements, edges)))
    count, pieces = connected_components(touches @ touches.T, directed=False)
    if count > MAX_PIECES:
        raise InputError(
            f"the mesh falls into {count:,} separate pieces, and the limit is {MAX_PIECES}. "
            "Merge its coincident nodes.",
            "mesh",
        )
    return np.divmod(np.unique(topology.sides[:, 0].astype(int) * count + pieces[elements]), count)


def _piece_motions(
    positions: FloatArray, pieces: IntArray, unknowns: NodalUnknowns
) -> sparse.csr_array:
    """d rows for each position, and for each piece three translations and three rotations."""
    blocks = np.tile(unknowns.generalised(*np.hsplit(np.eye(6), 2)).T, (len(pieces), 1, 1))
    blocks[:, TRANSLATIONS, 3:] = -cross_matrices(positions)
    motions = sparse.bsr_array((blocks, pieces, np.arange(len(pieces) + 1))).tocsr()
    motions.eliminate_zeros()
    return motions


def _least(matrix: sparse.csc_array, share: float) -> tuple[FloatArray, FloatArray]:
    """The unit vectors whose squared image is at most a `share` of the largest, and their
    shares."""
    values, vectors = np.linalg.eigh((matrix.T @ matrix).toarray())
    shares = values / (values[-1] or 1)
    return vectors[:, shares <= share], shares[shares <= share]
