"""Recovery of the line loads on a shell's edges from forces and moments at rows of nodes.

Line loads do work on drilling rotations (see `side_loads`). With this recovery, a row of nodal
loads gives the same answer as the line load that it came from.
"""

from collections.abc import Collection

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from sca_plate.toolkit import FloatArray, IntArray

from ..fem.bases import PlateBasis
from ..fem.loading import LoadPattern
from ..fem.side_loads import END_MOMENTS, FIXED_FORCE, FOLLOWER_FORCE
from ..fem.unknowns import SHELL
from ..meshes import PlateMesh
from ..meshes.facets import unit
from ..meshes.surface import FOLD
from ..meshes.topology import edge_keys
from .edge_supports import continues_smoothly, straight_runs
from .symmetry_planes import ROUNDED

# Regularisation that picks the smallest of equally uniform line loads. It is about the square root
# of the machine epsilon, which keeps both its bias and the rounding error near that size.
LEAST_LOAD = 1e-8
# A line up to this many times as long as the shell is deep is a beam's cross-section. Chosen just
# above 1, so that rounding does not decide the case of a square.
SQUARE = 1.01


def add_edge_loads(patterns: Collection[LoadPattern], basis: PlateBasis) -> None:
    """Add the line loads that are equivalent to each pattern's `nodal` loads to its `edges`."""
    mesh = basis.mesh
    if len(mesh.triangles) and len(patterns) > 1:
        _add_rows_of_several_names(patterns, mesh)
    for pattern in patterns:
        if pattern.nodal is None or (on_edges := pattern.edges) is None:
            continue
        forces, moments = np.hsplit(pattern.nodal, 2)
        if len(mesh.triangles) and len(lines := _loaded_edges(mesh, forces)):
            on_edges[lines, FIXED_FORCE] += _tractions(mesh, lines, forces)
        if moments.any():
            lines = _loaded_edges(mesh, moments)
            on_edges[:, END_MOMENTS] = _end_fractions(mesh, lines) * moments[mesh.topology.edges]
            for run, along in straight_runs(mesh.points, mesh.topology.edges[lines]):
                _add_bending_stress(on_edges, pattern.forces, basis, lines[run], along)
        elif not (len(mesh.triangles) and on_edges.any()):
            pattern.edges = None


def _add_rows_of_several_names(patterns: Collection[LoadPattern], mesh: PlateMesh) -> None:
    """Add the line loads of forces that form a row only together with forces of other names."""
    parts = []
    for pattern in patterns:
        if pattern.nodal is not None and pattern.edges is not None:
            forces = pattern.nodal[:, :3].copy()
            forces[mesh.topology.edges[_loaded_edges(mesh, forces)]] = 0
            parts.append((pattern.edges, forces))
    if parts and len(lines := _loaded_edges(mesh, np.sum([np.abs(x) for _, x in parts], axis=0))):
        for on_edges, forces in parts:
            on_edges[lines, FIXED_FORCE] += _line_forces(mesh, lines, forces)


def _loaded_edges(mesh: PlateMesh, loads: FloatArray) -> IntArray:
    """Return the indices of the edges along which nodal loads (n, 3) form a row."""
    topology, is_loaded = mesh.topology, np.abs(loads).sum(axis=1) > 0
    # A load that changes its sign along the boundary may be zero at the node between.
    rim = topology.edges[topology.on_boundary]
    sums, squares = np.zeros_like(loads), np.zeros(len(loads))
    np.add.at(sums, rim, unit(loads)[rim[:, ::-1]])
    np.add.at(squares, rim, is_loaded[rim[:, ::-1]])
    is_loaded |= (squares == 2) & (np.vecdot(sums, sums) < 1)
    return np.searchsorted(topology.keys, edge_keys(topology.edges_along(is_loaded.nonzero()[0])))


def _tractions(mesh: PlateMesh, lines: IntArray, forces: FloatArray) -> FloatArray:
    """Return the tractions (k, 3) of a uniform stress with these nodal forces, if there is one.

    Such tractions jump at every bend of a boundary, which the fallback `_line_forces` would miss.
    """
    topology = mesh.topology
    ends, widths = topology.edges[lines], np.zeros_like(forces)
    outward = mesh.surface.outward[topology.edge_side[lines]]
    np.add.at(widths, ends, (outward * topology.lengths[lines, None] / 2)[:, None])
    widths, given = widths[np.unique(ends)], forces[np.unique(ends)]
    stress = np.linalg.lstsq(widths, given, rcond=ROUNDED)[0]
    fits = np.abs(widths @ stress - given).max() <= ROUNDED * np.abs(given).max()
    return outward @ stress if fits else _line_forces(mesh, lines, forces)


def _line_forces(mesh: PlateMesh, lines: IntArray, forces: FloatArray) -> FloatArray:
    """Find the most uniform line load with these nodal forces. Return its edge means (k, 3).

    The load is linear on each edge, and jumps only at corners and junctions.
    """
    ends, lengths = mesh.topology.edges[lines], mesh.topology.lengths[lines]
    apart = len(forces) + np.arange(ends.size).reshape(ends.shape)
    labels = np.where(continues_smoothly(mesh.points, ends, FOLD), ends, apart)
    values, columns = np.unique(labels, return_inverse=True)
    nodes, rows = np.unique(ends, return_inverse=True)

    def assembled(blocks: FloatArray, of_rows: IntArray) -> sparse.coo_array:
        indices = of_rows.repeat(2, axis=1).ravel(), np.tile(columns, 2).ravel()
        return sparse.coo_array((blocks.ravel(), indices))

    mass = (lengths / lengths.mean())[:, None, None] * np.array([[2, 1], [1, 2]]) / 6
    work = assembled(mass, rows)
    unevenness = assembled(np.array([[1, -1], [-1, 1]]) + LEAST_LOAD * mass, columns)
    system = sparse.block_array([[unevenness, work.T], [work, None]], format="csc")
    given = np.vstack([np.zeros((len(values), 3)), forces[nodes] / lengths.mean()])
    return splu(system).solve(given)[columns].mean(axis=1)


def _end_fractions(mesh: PlateMesh, lines: IntArray) -> FloatArray:
    """Return the fraction (edges, 2, 1) of its node's moment that each end of each edge carries.

    A moment in a row goes to the edges of that row, and a single one to all edges at its node.
    """
    ends = mesh.topology.edges
    weights = mesh.topology.lengths[:, None] * ~np.isin(ends, ends[lines])
    weights[lines] = mesh.topology.lengths[lines, None]
    return (weights / np.bincount(ends.ravel(), weights.ravel())[ends])[..., None]


def _add_bending_stress(
    loads: FloatArray, forces: FloatArray, basis: PlateBasis, run: IntArray, along: FloatArray
) -> None:
    """Convert the mean moment about the normal on a straight line to a linear bending stress.

    Equal couples on all edges of the `run` add up to two forces at its ends, which is right along
    a beam. If the shell is deeper than the run is long, the run is a cross-section, and its couples
    follow a parabola. `loads` and `forces` are changed in place.
    """
    mesh, ends = basis.mesh, basis.mesh.topology.edges[run]
    normal = basis.side_normals[mesh.topology.sides_on(ends[:1])[0]]
    stations, across = mesh.points[ends] @ along, np.cross(normal, along)
    length = np.ptp(stations)
    if length > SQUARE * np.ptp(mesh.points @ across):
        return
    total = (loads[run, END_MOMENTS] @ normal).sum()
    s = (np.sort(stations) - stations.min()) / length
    added = total * np.diff(3 * s**2 - 2 * s**3 - s)[..., None] * normal / 2
    loads[run, END_MOMENTS] += added
    np.add.at(forces[:, SHELL.rotations], ends, added)
    loads[run, FOLLOWER_FORCE] = 6 * total / length**2 * (s.sum(axis=1, keepdims=True) - 1) * across
