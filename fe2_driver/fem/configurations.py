"""Where the n nodes are, under small deflection, von Karman's theory or finite rotations."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from sca_plate.toolkit import FloatArray

from .bases import PlateBasis
from .elements.corotation import Pose
from .unknowns import DEFLECTION, TRANSLATIONS

# A rotation vector is singular at a length of 2 pi. A step starts from a length of at most pi, so
# this limit, halfway between the two, always allows a quarter of a turn.
LONGEST_ROTATION_VECTOR = 1.5 * np.pi


@dataclass(frozen=True, eq=False)
class Configuration:
    """The shape about which the equations of equilibrium are written."""

    positions: FloatArray
    """(n, 3): the points at which the nodal forces act."""
    total_displacements: FloatArray | None = None
    """(d n,): the displacements plus any imperfection. None under small deflection."""
    pose: Pose | None = None
    """The finite rotations of a shell's nodes. None if rotations are small or moderate."""
    stress_free: "Configuration | None" = None
    """The imperfect shape from which strains are measured. None without an imperfection."""

    @property
    def is_deformed(self) -> bool:
        return self.total_displacements is not None

    @property
    def is_near_singular(self) -> bool:
        """Whether a node has rotated so far in one step that the step must be cut."""
        lengths = np.linalg.norm(self.pose.vectors, axis=1) if self.pose else 0.0
        return bool(np.max(lengths) > LONGEST_ROTATION_VECTOR)


class Geometry:
    """Computes the configuration under large deflection, and keeps the history of the rotations.

    Without `finite_rotations`, the theory is von Karman's.
    """

    def __init__(self, basis: PlateBasis, *, finite_rotations: bool) -> None:
        self._unknowns, nodes = basis.unknowns, len(basis.mesh.points)
        self.undeformed = Configuration(basis.mesh.points_in_space)
        self.rotation_origins = np.zeros((2, nodes, 3)) if finite_rotations else None
        """Once a shell's node has rotated by pi, its rotation vector is measured from that state.
        (2, n, 3): each node's rotational unknowns in that state, and its total rotation vector."""
        self.set_imperfection(np.zeros(self._unknowns.count * nodes))

    def set_imperfection(self, shape: FloatArray) -> None:
        """Give the unloaded structure a stress-free shape (d n,)."""
        self.imperfection, self._stress_free = shape, None
        if shape.any():
            origins = None if self.rotation_origins is None else 0 * self.rotation_origins
            self._stress_free = self._deformed(shape, origins)

    def at(self, displacements: FloatArray) -> Configuration:
        """Return the deformed configuration at some displacements from the unloaded shape."""
        return self._deformed(self.imperfection + displacements, self.rotation_origins)

    def _deformed(self, total: FloatArray, origins: FloatArray | None) -> Configuration:
        # Von Karman's theory takes moments with the deflection, but not with in-plane motion.
        moving = DEFLECTION if origins is None else TRANSLATIONS
        positions = self.undeformed.positions.copy()
        positions[:, moving] += self._unknowns.by_node(total)[:, moving]
        pose = None if origins is None else Pose.of(total, origins)
        return Configuration(positions, total, pose, self._stress_free)

    def commit(self, configuration: Configuration) -> None:
        """Restart the rotation vector of each node that has rotated by more than pi."""
        pose, origins = configuration.pose, self.rotation_origins
        if pose is None or origins is None:
            return
        if (far := np.linalg.norm(pose.vectors, axis=1) > np.pi).any():
            origins[0, far] += pose.vectors[far]
            origins[1, far] = Rotation.from_matrix(pose.rotations[far]).as_rotvec()

    def has_new_origins(self, configuration: Configuration) -> bool:
        """Return whether `commit` has restarted a rotation vector in this very configuration."""
        pose, origins = configuration.pose, self.rotation_origins
        if pose is None or origins is None:
            return False
        return bool(np.isclose(pose.vectors[origins[0].any(axis=1)], 0).all(axis=1).any())
