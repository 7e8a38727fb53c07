"""Corotational frames: axes that rotate with each shell element, so that its strains stay small.

The frame is the rotation in the polar decomposition of the element's mean deformation gradient, so
it does not depend on the order of the corners. Vectors are in the frame's axes unless stated.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from sca_plate.toolkit import FloatArray

from ...meshes.facets import unit
from ..rotation_vectors import (
    cross_matrices,
    rotation_matrices,
    small_rotation_vectors,
    spin_derivatives,
    spin_matrices,
)
from ..unknowns import SHELL
from .group import ElementGroup


class Pose(NamedTuple):
    """The translations (n, 3) and the finite rotations of the n nodes of a shell."""

    translations: FloatArray
    vectors: FloatArray
    """(n, 3): each node's rotation vector since its last restart (see `of`)."""
    rotations: FloatArray
    """(n, 3, 3): the matrices of the total rotations."""
    spins: FloatArray
    """(n, 3, 3): the `spin_matrices` of the `vectors`."""

    @classmethod
    def of(cls, displacements: FloatArray, restarts: FloatArray) -> "Pose":
        """Build the pose from the unknowns (6 n,).

        A rotation vector is singular at 2 pi, so it restarts from zero before that. `restarts`
        (2, n, 3) has each node's rotation unknowns and its total rotation at its last restart.
        """
        translations, angles = np.hsplit(SHELL.by_node(displacements), 2)
        vectors = angles - restarts[0]
        rotations = rotation_matrices(vectors)
        if restarts.any():
            rotations = rotations @ rotation_matrices(restarts[1])
        return cls(translations, vectors, rotations, spin_matrices(vectors))


class Corotation:
    """The corotational frames of a `batch` of e elements with k corners each."""

    def __init__(self, group: ElementGroup, batch: slice, pose: Pose) -> None:
        self._nodes, self._pose = group.nodes[batch], pose
        self._gradients = group.mean_gradients[batch]
        initial_arms, initial_axes = group.arms[batch], group.axes[batch]
        moves = pose.translations[self._nodes]
        arms = initial_arms @ initial_axes + (moves - moves.mean(axis=1, keepdims=True))
        # Closed form of the polar decomposition, from the two deformed tangent vectors.
        first, second = np.moveaxis(self._gradients.mT @ arms, 1, 0)
        normals = unit(np.cross(first, second))
        along = unit(first + np.cross(second, normals))
        self._axes = np.stack([along, np.cross(normals, along), normals], axis=1)
        self._arms = arms @ self._axes.mT
        self._stretches = self._arms[..., :2].mT @ self._gradients
        self._traces = np.trace(self._stretches, axis1=1, axis2=2)[:, None, None]
        relative = self._axes[:, None] @ pose.rotations[self._nodes] @ initial_axes.mT[:, None]
        self._angles = small_rotation_vectors(relative)
        by_corner = np.dstack([self._arms - initial_arms, self._angles])
        self.deformation = by_corner.reshape(len(arms), -1)
        """(e, 6 k): the translations and rotations of the corners, less the rigid motion."""

    @cached_property
    def _to_frame(self) -> FloatArray:
        """(e, 6 k, 6 k): maps a change of the unknowns to small translations and rotations."""
        axes, spins = self._axes[:, None], self._pose.spins[self._nodes]
        return _corner_blocks(axes, axes @ spins)

    @cached_property
    def _deformed_gradients(self) -> FloatArray:
        return self._gradients @ np.linalg.inv(self._stretches)

    @cached_property
    def _frame_spin(self) -> FloatArray:
        """(e, 3, 6 k): maps small translations and rotations to the frame's small rotation."""
        spin = np.zeros((len(self._arms), 3, self._arms.shape[1], SHELL.count))
        spin[:, 0, :, 2] = self._deformed_gradients[..., 1]
        spin[:, 1, :, 2] = -self._deformed_gradients[..., 0]
        spin[:, 2, :, :2] = self._gradients[..., ::-1] * (-1, 1) / self._traces
        return spin.reshape(len(spin), 3, -1)

    @cached_property
    def _relative(self) -> FloatArray:
        """(e, k, 6, 6 k): maps small translations and rotations to those relative to the frame."""
        levers, size = -cross_matrices(self._arms), self.deformation.shape[1]
        rigid = np.concatenate([levers, np.broadcast_to(np.eye(3), levers.shape)], axis=2)
        return np.eye(size).reshape(-1, SHELL.count, size) - rigid @ self._frame_spin[:, None]

    @cached_property
    def _to_angles(self) -> FloatArray:
        return np.linalg.inv(spin_matrices(self._angles))

    @cached_property
    def derivative(self) -> FloatArray:
        """(e, 6 k, 6 k): the derivative of `deformation` by the unknowns, up to a translation."""
        changes = self._relative.copy()
        changes[:, :, 3:] = self._to_angles @ changes[:, :, 3:]
        return changes.reshape(self._to_frame.shape) @ self._to_frame

    def geometric_stiffness(self, forces: FloatArray) -> FloatArray:
        """Differentiate `derivative^T forces` by the unknowns, for fixed forces (e, 6 k)."""
        count, corners = self._nodes.shape
        nodal_forces, own_moments = np.dsplit(forces.reshape(count, corners, -1), 2)
        moments = (own_moments[:, :, None] @ self._to_angles)[:, :, 0]
        unbalanced = (np.cross(self._arms, nodal_forces) + moments).sum(axis=1)
        spin, relative = self._frame_spin, self._relative
        moves, rotations = relative[:, :, :3], relative[:, :, 3:]
        # The moments depend on the corners' angles. The unbalanced moment also depends on the arms.
        to_angles = self._to_angles
        by_angles = -to_angles.mT @ spin_derivatives(self._angles, moments) @ to_angles @ rotations
        by_unbalanced = (by_angles - cross_matrices(nodal_forces) @ moves).sum(axis=1)
        stiffness = np.concatenate([-self._spin_change(unbalanced, moves), by_angles], axis=2)
        # The balanced forces rotate with the frame.
        balanced = np.dstack([nodal_forces, moments]).reshape(count, -1, 3)
        balanced -= (unbalanced[:, None] @ spin).reshape(balanced.shape)
        matrix = stiffness.reshape(self._to_frame.shape) - spin.mT @ by_unbalanced
        matrix -= cross_matrices(balanced).reshape(count, -1, 3) @ spin
        by_vectors = spin_derivatives(self._pose.vectors[self._nodes], moments @ self._axes)
        matrix = self._to_frame.mT @ matrix @ self._to_frame
        return matrix + _corner_blocks(0 * by_vectors, by_vectors)

    def _spin_change(self, moment: FloatArray, moves: FloatArray) -> FloatArray:
        """Return the change (e, k, 3, 6 k) of `_frame_spin^T moment` as the element stretches."""
        stretching = np.einsum("ekam,ekb->eabm", moves[:, :, :2], self._gradients, optimize=True)
        across = np.linalg.solve(self._stretches, (moment[:, 1::-1] * (-1, 1))[..., None])
        change = np.empty_like(moves)
        change[:, :, 2] = -self._deformed_gradients @ (across[:, None].mT @ stretching)[:, :, 0]
        dilatation = (stretching[:, 0, 0] + stretching[:, 1, 1])[:, None, None]
        in_plane = self._gradients[..., ::-1] * (-1, 1) * moment[:, 2, None, None] / self._traces**2
        change[:, :, :2] = -in_plane[..., None] * dilatation
        return change


def _corner_blocks(on_translations: FloatArray, on_rotations: FloatArray) -> FloatArray:
    """Return block-diagonal matrices (e, 6 k, 6 k) from two blocks (e, k, 3, 3) at each corner."""
    count, corners = on_rotations.shape[:2]
    matrix = np.zeros((count, 2 * corners, 3, 2 * corners, 3))
    diagonal = np.einsum("eiaib->eiab", matrix)
    diagonal[:, 0::2], diagonal[:, 1::2] = on_translations, on_rotations
    return matrix.reshape(count, 6 * corners, -1)
