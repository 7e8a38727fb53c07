"""Rotations between a material's axes and the plate's, in the order 11, 22, 33, 23, 13, 12."""

import numpy as np

from ..toolkit import FloatArray
from .base import Material

_PAIRS = np.array([(0, 0), (1, 1), (2, 2), (1, 2), (0, 2), (0, 1)])
IN_PLANE = [0, 1, 5]
TRANSVERSE = [4, 3]
MIRROR_SIGNS = np.array([1.0, 1, 1, -1, -1, 1])
"""The sign that each strain or stress component takes under a reflection in the mid-plane."""
VON_MISES = np.diag([1.5, 1.5, 1.5, 3, 3, 3]) - np.pad(np.full((3, 3), 0.5), (0, 3))
"""The square of the von Mises stress, as a quadratic form."""


def fibre_angles(fibres: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the angle from x and the tilt out of the plate, in radians, of fibres (m, 3)."""
    x, y, z = np.asarray(fibres, dtype=float).T
    return np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))


def stress_rotation(angle: FloatArray, tilt: FloatArray) -> FloatArray:
    """Return the matrices (m, 6, 6) that rotate a stress from plate axes into material axes."""
    cos, sin = np.cos(angle), np.sin(angle)
    along = np.stack([cos * np.cos(tilt), sin * np.cos(tilt), np.sin(tilt)], axis=-1)
    across = np.stack([-sin, cos, np.zeros_like(cos)], axis=-1)
    axes = np.stack([along, across, np.cross(along, across)], axis=-2)
    i, j = _PAIRS.T
    first, second = axes[:, i], axes[:, j]
    return first[:, :, i] * second[:, :, j] + (i != j) * first[:, :, j] * second[:, :, i]


def strain_rotation(angle: FloatArray, tilt: FloatArray) -> FloatArray:
    """Return the matrices (m, 6, 6) that rotate an engineering strain into material axes.

    Their transposes rotate a stress back into plate axes.
    """
    shear = np.repeat([1.0, 2.0], 3)
    return stress_rotation(angle, tilt) * (shear[:, None] / shear)


def reduced_stiffness(
    material: Material, angle: FloatArray, tilt: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return the plane-stress stiffness (m, 3, 3) and the transverse shear stiffness (m, 2, 2).

    These are Eqs. 16 and 17 of the paper. The transverse components are xz and yz.
    """
    # Weaves and laminates repeat a few directions many times.
    directions, index = np.unique(
        np.zeros(len(angle)) if material.isotropic else angle + 1j * tilt, return_inverse=True
    )
    rotation = stress_rotation(directions.real, directions.imag)
    compliance = rotation.mT @ material.compliance() @ rotation
    in_plane = np.linalg.inv(compliance[:, IN_PLANE][:, :, IN_PLANE])
    transverse = np.linalg.inv(compliance[:, TRANSVERSE][:, :, TRANSVERSE])
    return in_plane[index], transverse[index]


def free_strain(material: Material, angle: FloatArray, tilt: FloatArray) -> FloatArray:
    """Return the in-plane thermal strain (m, 3) of one degree, in plate axes."""
    return (material._free_strain() @ stress_rotation(angle, tilt))[:, IN_PLANE]
