"""The loads along a shell's edges that forces and moments at its nodes stand for.

With them, a row of nodal loads gives the same answer as the line load that it came from.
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
from .edge_supports import runs_through, straight_runs
from .symmetry_planes import ROUNDED

# Among equally even line loads, this weight on their size picks the least. It is about the square
# root of rounding, which keeps both its bias and the loss of digits near that size.
LEAST_LOAD = 1e-8
# A run may be this much longer than the shell is deep, so that rounding does not decide a square.
SQUARE = 1.01


def join_named_forces(patterns: Collection[LoadPattern], basis: PlateBasis) -> None:
    """Spread the forces that lie in a row only together with those of other names."""
    mesh, parts = basis.mesh, []
    for pattern in patterns if len(mesh.triangles) and len(patterns) > 1 else ():
        if pattern.nodal is not None and pattern.edges is not None:
            forces = pattern.nodal[:, :3].copy()
            forces[mesh.topology.edges[_loaded_edges(mesh, forces)]] = 0
            parts.append((pattern.edges, forces))
    if parts and len(lines := _loaded_edges(mesh, np.sum([np.abs(x) for _, x in parts], axis=0))):
        for on_edges, forces in parts:
            on_edges[lines, FIXED_FORCE] += _line_forces(mesh, lines, forces)


def spread_along_edges(pattern: LoadPattern, basis: PlateBasis) -> None:
    """Add the `nodal` loads of a pattern to its loads on `edges`."""
    if pattern.nodal is None or pattern.edges is None:
        return
    mesh, (forces, moments) = basis.mesh, np.hsplit(pattern.nodal, 2)
    if len(mesh.triangles) and len(lines := _loaded_edges(mesh, forces)):
        found = _of_uniform_stress(mesh, lines, forces)
        pattern.edges[lines, FIXED_FORCE] += (
            _line_forces(mesh, lines, forces) if found is None else found
        )
    if moments.any():
        lines = _loaded_edges(mesh, moments)
        pattern.edges[:, END_MOMENTS] = _end_fractions(mesh, lines) * moments[mesh.topology.edges]
        for run, along in straight_runs(mesh.points, mesh.topology.edges[lines]):
            _as_on_a_cross_section(pattern.edges, pattern.forces, basis, lines[run], along)
    elif not (len(mesh.triangles) and pattern.edges.any()):
        pattern.edges = None


def _loaded_edges(mesh: PlateMesh, loads: FloatArray) -> IntArray:
    """The indices of the edges along which some loads (n, 3) lie in a row."""
    topology, is_loaded = mesh.topology, np.abs(loads).sum(axis=1) > 0
    # A load that changes its sign along the boundary may be zero at the node between.
    rim = topology.edges[topology.on_boundary]
    sums, squares = np.zeros_like(loads), np.zeros(len(loads))
    np.add.at(sums, rim, unit(loads)[rim[:, ::-1]])
    np.add.at(squares, rim, is_loaded[rim[:, ::-1]])
    is_loaded |= (squares == 2) & (np.vecdot(sums, sums) < 1)
    return np.searchsorted(topology.keys, edge_keys(topology.edges_along(is_loaded.nonzero()[0])))


def _of_uniform_stress(mesh: PlateMesh, lines: IntArray, forces: FloatArray) -> FloatArray | None:
    """(k, 3): the tractions of a uniform stress that has these nodal forces, if there is one.

    They jump at every bend of a boundary, however slight, which evenness alone would not find.
    """
    topology = mesh.topology
    ends, sides = topology.edges[lines], np.unique(topology.side_edge, return_index=True)[1]
    outward, widths = mesh.surface.outward[sides[lines]], np.zeros_like(forces)
    np.add.at(widths, ends, (outward * topology.lengths[lines, None] / 2)[:, None])
    widths, forces = widths[np.unique(ends)], forces[np.unique(ends)]
    stress = np.linalg.lstsq(widths, forces, rcond=ROUNDED)[0]
    fits = np.abs(widths @ stress - forces).max() <= ROUNDED * np.abs(forces).max()
    return outward @ stress if fits else None


def _line_forces(mesh: PlateMesh, lines: IntArray, forces: FloatArray) -> FloatArray:
    """(k, 3): the mean on each edge of the most even line load with these nodal forces.

    It is linear on each edge, and jumps only at corners and junctions.
    """
    ends, lengths = mesh.topology.edges[lines], mesh.topology.lengths[lines]
    apart = len(forces) + np.arange(ends.size).reshape(ends.shape)
    values = np.unique(
        np.where(runs_through(mesh.points, ends, FOLD), ends, apart), return_inverse=True
    )
    nodes, rows = np.unique(ends, return_inverse=True)

    def assembled(blocks: FloatArray, of_rows: IntArray) -> sparse.coo_array:
        places = of_rows.repeat(2, axis=1).ravel(), np.tile(values[1], 2).ravel()
        return sparse.coo_array((blocks.ravel(), places))

    mass = (lengths / lengths.mean())[:, None, None] * np.array([[2, 1], [1, 2]]) / 6
    work = assembled(mass, rows)
    unevenness = assembled(np.array([[1, -1], [-1, 1]]) + LEAST_LOAD * mass, values[1])
    system = sparse.block_array([[unevenness, work.T], [work, None]], format="csc")
    given = np.vstack([np.zeros((len(values[0]), 3)), forces[nodes] / lengths.mean()])
    return splu(system).solve(given)[values[1]].mean(axis=1)


def _end_fractions(mesh: PlateMesh, lines: IntArray) -> FloatArray:
    """(edges, 2, 1): the fraction of its node's moment that each end of each edge carries.

    A moment in a row goes to the edges of that row, and a single one to all edges at its node.
    """
    ends = mesh.topology.edges
    weights = mesh.topology.lengths[:, None] * ~np.isin(ends, ends[lines])
    weights[lines] = mesh.topology.lengths[lines, None]
    return (weights / np.bincount(ends.ravel(), weights.ravel())[ends])[..., None]


def _as_on_a_cross_section(
    loads: FloatArray, forces: FloatArray, basis: PlateBasis, run: IntArray, along: FloatArray
) -> None:
    """Turn the mean moment about the normal on a straight run into a linear normal traction.

    Equal couples on all its edges add up to two forces at its ends. That is right along a beam.
    Across one, where the shell is deeper than the run is long, the moment stands for bending
    stress, whose couples follow a parabola.
    """
    mesh, ends = basis.mesh, basis.mesh.topology.edges[run]
    normal = basis.side_normals[mesh.topology.sides_on(ends[:1])[0]]
    places, across = mesh.points[ends] @ along, np.cross(normal, along)
    length = np.ptp(places)
    if length > SQUARE * np.ptp(mesh.points @ across):
        return
    total = (loads[run, END_MOMENTS] @ normal).sum()
    s = (np.sort(places) - places.min()) / length
    added = total * np.diff(3 * s**2 - 2 * s**3 - s)[..., None] * normal / 2
    loads[run, END_MOMENTS] += added
    np.add.at(forces[:, SHELL.rotations], ends, added)
    loads[run, FOLLOWER_FORCE] = 6 * total / length**2 * (s.sum(axis=1, keepdims=True) - 1) * across
