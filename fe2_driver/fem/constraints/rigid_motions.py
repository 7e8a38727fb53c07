"""The rigid-body motions that the supports leave free."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sca_plate.toolkit import FloatArray, InputError, IntArray

from ...meshes import PlateMesh
from ...meshes.facets import unit
from ...meshes.topology import components, position_text
from ..rotation_vectors import cross_matrices
from ..unknowns import TRANSLATIONS, NodalUnknowns, unknowns_of
from .constraint_map import SAME_DIRECTION, ConstraintMap
from .drilling import spring_matrix

# Chosen to bound a dense eigenproblem that has six unknowns for each separate piece of the mesh.
MAX_PIECES = 200
# Fraction of the loads that may be out of balance. Chosen to allow for coordinates with six digits.
IMBALANCE = 1e-5
# A motion is exactly free below this relative eigenvalue, which is IMBALANCE squared.
EXACTLY_FREE = 1e-10


@dataclass(frozen=True, eq=False)
class RigidMotions:
    """The free rigid-body motions, as columns (d n, k) with displacements of order one."""

    removable: FloatArray
    """Motions that may stay free under balanced loads: all on a shell, in-plane on a plate."""
    out_of_plane: FloatArray
    """Motions that lift or tilt a flat plate."""
    scales: FloatArray
    """(d n,): the typical size of each unknown in a removable motion."""
    misfit: float = 0.0
    """The largest component of a removable motion along a direction that a support constrains."""

    def require_held(self, forces: FloatArray, mesh: PlateMesh) -> None:
        """Raise an `InputError` unless every motion is removable and `forces` do no work on it."""
        if self.out_of_plane.size:
            raise InputError(
                f"the plate is free to lift or tilt, {_describe(self.out_of_plane[:, 0], mesh)}. "
                "Constrain w at three points that are not in line, clamp an edge, or add springs, "
                "on each of its pieces.",
                "supports",
            )
        work = forces @ self.removable
        if np.linalg.norm(work) > (IMBALANCE + self.misfit) * (np.abs(forces) @ self.scales):
            raise InputError(
                f"the {unknowns_of(mesh).noun} is free to slide or rotate, "
                f"{_describe(self.removable @ work, mesh)}, and the loads push it that way. "
                "Constrain its displacements, as `pinned` does and `simple` does not, or balance "
                "the loads. A rotation about its normal is constrained only by displacements at "
                "two nodes or more.",
                "supports",
            )


def _describe(motion: FloatArray, mesh: PlateMesh) -> str:
    translations = unknowns_of(mesh).by_node(motion)[:, TRANSLATIONS]
    node = np.linalg.norm(translations, axis=1).argmax()
    along = position_text(unit(translations[node]).round(3))
    return f"most of all at {position_text(mesh.points[node])} along {along}"


def rigid_motions(
    mesh: PlateMesh, constraints: ConstraintMap, is_sprung: NDArray[np.bool_]
) -> RigidMotions:
    """Find the free motions. Pieces with no common edge move separately, tied at common nodes."""
    (nodes, pieces), unknowns, points = _pieces(mesh), unknowns_of(mesh), mesh.points_in_space
    size = np.ptp(points, axis=0).max()
    motions = _piece_motions((points[nodes] - points.mean(axis=0)) / size, pieces, unknowns)
    firsts = np.flatnonzero(np.diff(nodes, prepend=-1))
    at_nodes = motions[unknowns.of_elements(firsts[:, None]).ravel()]
    units = constraints.scales
    is_sprung = np.broadcast_to(is_sprung, units.shape)
    springs = spring_matrix(mesh, 1.0 * is_sprung)[np.flatnonzero(is_sprung)]
    # A free motion moves no support, spring or tie, and opens no gap at a node of several pieces.
    resisted = sparse.vstack([constraints.held.T, springs, constraints.ties * units])
    repeats = np.delete(np.arange(len(nodes)), firsts)
    own, common = (unknowns.of_elements(x[:, None]).ravel() for x in (repeats, nodes[repeats]))
    mismatch = sparse.vstack([resisted @ at_nodes, motions[own] - at_nodes[common]], format="csc")
    removable = np.tile(unknowns.removable_motions, motions.shape[1] // 6)
    found, misfit = _nearly_free(at_nodes[:, removable], mismatch[:, removable], constraints)
    # A tie with an offset may make one piece slide as another tilts, so all motions are searched.
    free = _null_space(mismatch, EXACTLY_FREE)[0]
    sizes, mixes = np.linalg.eigh(free[~removable].T @ free[~removable])
    lifting = at_nodes @ free @ mixes[:, sizes > EXACTLY_FREE]
    is_moved = unknowns.generalised(*np.reshape(unknowns.removable_motions, (2, 3))) != 0
    scales = units * np.tile(is_moved, len(points))
    return RigidMotions(found, units[:, None] * lifting, scales, misfit)


def _nearly_free(
    at_nodes: sparse.csr_array, mismatch: sparse.csc_array, constraints: ConstraintMap
) -> tuple[FloatArray, float]:
    """Return the motions that are free or nearly so, and their largest constrained component.

    Support directions on a curved or slanted edge come from a fit, so they slightly resist sliding
    along it. If that motion counted as constrained, it would take almost any size.
    """
    vectors, values = _null_space(mismatch, SAME_DIRECTION**2)
    motions, held = at_nodes @ vectors, constraints.held
    count = unknowns_of(constraints.mesh).count
    by_node = motions.reshape(len(motions) // count, count, -1)
    sizes = np.linalg.norm(by_node[:, TRANSLATIONS], axis=1)
    misses = np.abs(mismatch @ vectors)
    allowed = np.full_like(misses, IMBALANCE)
    allowed[: held.shape[1]] += SAME_DIRECTION * sizes[held.indices[held.indptr[:-1]] // count]
    is_free = (values <= EXACTLY_FREE) | (misses <= allowed).all(axis=0)
    free = constraints.free_part(constraints.scales[:, None] * motions[:, is_free])
    return free, float(misses[:, is_free].max(initial=0))


def _pieces(mesh: PlateMesh) -> tuple[IntArray, IntArray]:
    """Return the node and the piece for every pair of a node and a piece that contains it."""
    topology = mesh.topology
    elements, first_edge = topology.side_element, mesh.element_count
    links = np.array([elements, first_edge + topology.side_edge])
    pieces = components(links, first_edge + len(topology.edges))
    if (count := pieces.max() + 1) > MAX_PIECES:
        raise InputError(
            f"the mesh falls into {count:,} separate pieces, and the limit is {MAX_PIECES}. "
            "Merge its coincident nodes.",
            "mesh",
        )
    return np.divmod(np.unique(topology.sides[:, 0].astype(int) * count + pieces[elements]), count)


def _piece_motions(
    positions: FloatArray, pieces: IntArray, unknowns: NodalUnknowns
) -> sparse.csr_array:
    """Return the six rigid motions of each piece as columns, with d rows for each position."""
    blocks = np.tile(unknowns.generalised(*np.hsplit(np.eye(6), 2)).T, (len(pieces), 1, 1))
    blocks[:, TRANSLATIONS, 3:] = -cross_matrices(positions)
    motions = sparse.bsr_array((blocks, pieces, np.arange(len(pieces) + 1))).tocsr()
    motions.eliminate_zeros()
    return motions


def _null_space(matrix: sparse.csc_array, limit: float) -> tuple[FloatArray, FloatArray]:
    """Return the eigenvectors and relative eigenvalues of `matrix^T matrix`, up to a `limit`."""
    values, vectors = np.linalg.eigh((matrix.T @ matrix).toarray())
    # The rows are of order one, or only rounding where a tie allows every rigid motion.
    values = values / values.max(initial=1)
    return vectors[:, values <= limit], values[values <= limit]
