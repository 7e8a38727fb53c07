"""The unknowns of a node of a flat plate and of a shell, and their indices in global vectors."""

from dataclasses import dataclass

import numpy as np

from sca_plate.toolkit import FloatArray, IntArray

from ..meshes import PlateMesh

# Parts of a node's unknowns. IN_PLANE and DEFLECTION refer to the x-y plane of a flat plate.
TRANSLATIONS, IN_PLANE, DEFLECTION = slice(0, 3), slice(0, 2), slice(2, 3)


@dataclass(frozen=True, eq=False)
class NodalUnknowns:
    """The meaning of a node's d unknowns. Global vectors (d n,) list them node by node.

    Code that serves both plates and shells works with six components in the global axes, and
    converts them with `generalised` and `in_space`. Slices pick from the last axis of (..., d).
    """

    noun: str
    """What messages call a model with these unknowns: "plate" or "shell"."""
    names: tuple[str, ...]
    rotations: slice
    rotation_axes: FloatArray
    """(rotations, 3): the global axis of each rotation unknown, by the right-hand rule."""
    parts: tuple[slice, ...]
    """The groups of unknowns that a change of axes does not mix with each other."""
    removable_motions: tuple[bool, ...]
    """For the rigid translations along x, y and z and the rotations about them: whether the
    supports may leave that motion free, provided that the loads do no work on it."""
    rotation_advice: str
    """The message for a user who names a rotation that is not among `names`."""

    @property
    def count(self) -> int:
        return len(self.names)

    def by_node(self, vector: FloatArray) -> FloatArray:
        """Reshape a global vector (d n,) to (n, d)."""
        return vector.reshape(-1, self.count)

    def generalised(self, forces: FloatArray, moments: FloatArray) -> FloatArray:
        """Convert forces and moments (..., 3), or translations and rotations, to (..., d)."""
        return np.concatenate([forces, moments @ self.rotation_axes.T], axis=-1)

    def in_space(self, values: FloatArray) -> FloatArray:
        """Convert (..., d) to two vectors (..., 6) in the global axes. It undoes `generalised`."""
        about_axes = values[..., self.rotations] @ self.rotation_axes
        return np.concatenate([values[..., TRANSLATIONS], about_axes], axis=-1)

    def mask(self, part: slice, nodes: int) -> FloatArray:
        """Return a global vector (d n,) that is 1 at the unknowns of a `part`, and 0 elsewhere."""
        mask = np.zeros((nodes, self.count))
        mask[:, part] = 1
        return mask.ravel()

    def of_elements(self, nodes: IntArray) -> IntArray:
        """Return the global indices (e, d k) of the unknowns at the elements' `nodes` (e, k)."""
        shape = len(nodes), self.count * nodes.shape[1]
        return (self.count * nodes[..., None] + np.arange(self.count)).reshape(shape)


PLATE = NodalUnknowns(
    noun="plate",
    names=("u", "v", "w", "theta_x", "theta_y"),
    rotations=slice(3, 5),
    rotation_axes=np.array([[0.0, 1, 0], [-1, 0, 0]]),
    parts=(IN_PLANE, DEFLECTION, slice(3, 5)),
    removable_motions=(True, True, False, False, False, True),
    rotation_advice="a flat plate has `theta_x` and `theta_y`. Use those, or set `shell = true`.",
)
SHELL = NodalUnknowns(
    noun="shell",
    names=("u", "v", "w", "rx", "ry", "rz"),
    rotations=slice(3, 6),
    rotation_axes=np.eye(3),
    parts=(TRANSLATIONS, slice(3, 6)),
    removable_motions=6 * (True,),
    rotation_advice="a shell has `rx`, `ry` and `rz`, about the global axes. Use those.",
)
ALL_NAMES = tuple(dict.fromkeys((*PLATE.names, *SHELL.names)))


def unknowns_of(mesh: PlateMesh) -> NodalUnknowns:
    return SHELL if mesh.is_shell else PLATE
