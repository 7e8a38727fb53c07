"""The unknowns of a node, and their places in the plate's vectors."""

from dataclasses import dataclass

import numpy as np

from sca_plate.toolkit import FloatArray, IntArray

from ..meshes import PlateMesh

TRANSLATIONS = slice(0, 3)
"""Of a plate and of a shell."""


@dataclass(frozen=True, eq=False)
class NodalUnknowns:
    """What each of a node's d unknowns is. Vectors (d n,) list them node by node.

    The slices pick from the last axis of an array (..., d).
    """

    noun: str
    """What messages call a model with these unknowns: "plate" or "shell"."""
    names: tuple[str, ...]
    rotations: slice
    rotation_axes: FloatArray
    """(rotations, 3): the axis about which each rotates, by the right-hand rule."""
    parts: tuple[slice, ...]
    """The sets that a change of axes does not mix."""

    @property
    def count(self) -> int:
        """d"""
        return len(self.names)

    def by_node(self, vector: FloatArray) -> FloatArray:
        """(n, d) from (d n,)."""
        return vector.reshape(-1, self.count)

    def generalised(self, forces: FloatArray, moments: FloatArray) -> FloatArray:
        """(..., d) from two vectors (..., 3). Translations and rotations convert alike."""
        return np.concatenate([forces, moments @ self.rotation_axes.T], axis=-1)

    def in_space(self, values: FloatArray) -> FloatArray:
        """Convert (..., d) to two vectors (..., 6) in the global axes. It undoes `generalised`."""
        about_axes = values[..., self.rotations] @ self.rotation_axes
        return np.concatenate([values[..., TRANSLATIONS], about_axes], axis=-1)

    def mask(self, part: slice, nodes: int) -> FloatArray:
        """(d n,): one at the unknowns of a part, and zero elsewhere."""
        mask = np.zeros((nodes, self.count))
        mask[:, part] = 1
        return mask.ravel()

    def of_elements(self, nodes: IntArray) -> IntArray:
        """(e, d k): the places of the unknowns of elements' nodes (e, k), corner by corner."""
        return (self.count * nodes[..., None] + np.arange(self.count)).reshape(len(nodes), -1)


IN_PLANE, DEFLECTION = slice(0, 2), slice(2, 3)
"""Of a flat plate."""

PLATE = NodalUnknowns(
    noun="plate",
    names=("u", "v", "w", "theta_x", "theta_y"),
    rotations=slice(3, 5),
    rotation_axes=np.array([[0.0, 1, 0], [-1, 0, 0]]),
    parts=(IN_PLANE, DEFLECTION, slice(3, 5)),
)
SHELL = NodalUnknowns(
    noun="shell",
    names=("u", "v", "w", "rx", "ry", "rz"),
    rotations=slice(3, 6),
    rotation_axes=np.eye(3),
    parts=(TRANSLATIONS, slice(3, 6)),
)
ALL_NAMES = tuple(dict.fromkeys((*PLATE.names, *SHELL.names)))


def unknowns_of(mesh: PlateMesh) -> NodalUnknowns:
    return SHELL if mesh.is_shell else PLATE
