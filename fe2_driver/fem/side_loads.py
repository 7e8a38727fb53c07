"""Corrections to the nodal forces of loads along a shell's edges, beyond linear interpolation.

A force across the curved side of a triangle does work on the drilling rotations at its ends. A
moment about the normal is carried as a couple of forces at the ends of a side, since the drilling
stiffness is artificial. Each side's correction is self-equilibrated, and rotates with the side.

The loads of an edge or a side are an array (4, 3). Row `FIXED_FORCE` is the mean force per length
that keeps its direction, and row `FOLLOWER_FORCE` the one that rotates with the side. The rows
`END_MOMENTS` are the parts of the nodal moments at its start and its end that the side carries.
"""

import numpy as np
from scipy import sparse

from sca_plate.toolkit import FloatArray

from .bases import PlateBasis
from .elements.corotation import Pose
from .elements.membrane import side_curvature_moments
from .rotation_vectors import cross_matrices
from .unknowns import SHELL

FIXED_FORCE, FOLLOWER_FORCE, END_MOMENTS = 0, 1, slice(2, 4)
# Two faces at an edge divide its load as if they were coplanar if tan^2 of half their angle is
# below this, which is at 16 degrees. Chosen: nearly parallel faces would get huge opposite loads.
SAME_FACE = 0.02
_STEP = 1e-30  # For complex-step differentiation. Any tiny value gives the same derivative.


def on_sides(basis: PlateBasis, on_edges: FloatArray, factors: FloatArray | float) -> FloatArray:
    """Copy the loads of edges to their sides, and scale forces by the side curvature `factors`."""
    topology = basis.mesh.topology
    loads = on_edges[topology.side_edge]
    is_reversed = topology.sides[:, 0] != topology.edges[topology.side_edge, 0]
    loads[is_reversed, END_MOMENTS] = loads[is_reversed, END_MOMENTS][:, ::-1]
    loads[:, : END_MOMENTS.start] *= np.reshape(factors, (-1, 1, 1))
    return loads


class SideLoads:
    """The corrections for `loads` (sides, 4, 3). Only the m sides on loaded edges are kept."""

    def __init__(self, basis: PlateBasis, loads: FloatArray) -> None:
        topology, self._size = basis.mesh.topology, SHELL.count * len(basis.mesh.points)
        edges = topology.side_edge[loads.any(axis=(1, 2))]
        sides = np.flatnonzero(np.isin(topology.side_edge, edges))
        self._loads, self._ends = loads[sides], topology.sides[sides]
        # Dual normals divide a load among the faces at an edge, so that the in-plane parts add up.
        normals = basis.side_normals[sides]
        edges = np.unique(topology.side_edge[sides], return_inverse=True)[1]
        sums = np.zeros((len(sides), 3, 3))
        np.add.at(sums, edges, normals[:, :, None] * normals[:, None])
        duals = (np.linalg.pinv(sums[edges], rtol=SAME_FACE) @ normals[..., None])[..., 0]
        self._chords = chords = np.diff(topology.points[self._ends], axis=1)
        self._lengths = np.linalg.norm(chords[:, 0], axis=1)
        self._follower = np.vecdot(self._loads[:, FOLLOWER_FORCE], np.cross(chords[:, 0], duals))
        self._normals = np.stack([normals, duals], axis=1)[:, None]

    def _posed(self, pose: Pose | None) -> tuple[FloatArray, FloatArray]:
        """Return each side's chord, normal and dual normal (m, 3, 3), and the last two per end."""
        chords, normals = self._chords, self._normals
        if pose:
            chords = chords + np.diff(pose.translations[self._ends], axis=1)
            normals = normals @ pose.rotations[self._ends].mT
        return np.concatenate([chords, normals.mean(axis=1)], axis=1), normals

    def forces(self, pose: Pose | None = None) -> FloatArray:
        """Return global forces and moments (n, 6) in a `pose`, or on the undeformed shell."""
        forces = SHELL.by_node(np.zeros(self._size))
        np.add.at(forces, self._ends, self._at_ends(self._posed(pose)[0]))
        return forces

    def derivative(self, pose: Pose) -> sparse.csr_array:
        """Differentiate `forces` by the unknowns (6 n, 6 n), with moments times `pose.spins^T`."""
        count, spins = len(self._ends), pose.spins[self._ends]
        vectors, normals = self._posed(pose)
        steps = 1j * _STEP * np.eye(9).reshape(9, 1, 3, 3)
        by_vectors = np.moveaxis(self._at_ends(vectors + steps).imag / _STEP, 0, -1)
        by_vectors[:, :, SHELL.rotations] = spins.mT @ by_vectors[:, :, SHELL.rotations]
        changes = np.zeros((count, 3, 3, 2, SHELL.count))
        changes[:, 0, :, :, :3] = np.stack([-np.eye(3), np.eye(3)], axis=1)
        by_rotations = -cross_matrices(normals) @ spins[:, :, None] / 2
        changes[:, 1:, :, :, 3:] = np.moveaxis(by_rotations, 1, 3)
        blocks = by_vectors.reshape(count, 12, 9) @ changes.reshape(count, 9, 12)
        indices = SHELL.of_elements(self._ends)
        rows, columns = np.broadcast_arrays(indices[:, :, None], indices[:, None])
        entries = blocks.ravel(), (rows.ravel(), columns.ravel())
        return sparse.csr_array(entries, (self._size, self._size))

    def _at_ends(self, vectors: FloatArray) -> FloatArray:
        """Return the end loads (..., m, 2, 6) for chords, normals and duals (..., m, 3, 3)."""
        chords, normals, duals = np.split(vectors, 3, axis=-2)
        signs, lengths = np.array([[-1], [1]]), self._lengths[:, None, None]
        couples = _dot(self._loads[:, END_MOMENTS], duals)
        levers = np.cross(normals, chords) / _dot(chords, chords)
        outward = _dot(self._loads[:, None, FIXED_FORCE], np.cross(chords, duals))
        outward = outward + self._follower[:, None, None]
        drilling = side_curvature_moments(lengths, outward / lengths)
        forces = signs * couples.sum(axis=-2, keepdims=True) * levers
        moments = signs * drilling * normals - couples * np.cross(chords, levers)
        return np.concatenate([forces, moments], axis=-1)


def _dot(first: FloatArray, second: FloatArray) -> FloatArray:
    """Return dot products (..., 1). `np.vecdot` would conjugate the complex step."""
    return (first * second).sum(axis=-1, keepdims=True)
