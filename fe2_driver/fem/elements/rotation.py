"""Transformations from an element's axes to a cell's, at angles in degrees anticlockwise."""

import numpy as np
from scipy.special import cosdg, sindg

from sca_plate.toolkit import FloatArray


def stacked_matrices(rows: list[list[FloatArray]]) -> FloatArray:
    """Build matrices (..., r, s) from r rows of s arrays (...)."""
    return np.moveaxis(np.array(rows), (0, 1), (-2, -1))


def vector_rotation(angles: FloatArray) -> FloatArray:
    """Return the matrices (..., 2, 2) that transform slopes and transverse shear."""
    cos, sin = cosdg(angles), sindg(angles)
    return stacked_matrices([[cos, sin], [-sin, cos]])


def strain_rotation(angles: FloatArray, components: int) -> FloatArray:
    """Return the matrices (..., c, c) for strains. Their transposes transform resultants back."""
    cos, sin = cosdg(angles), sindg(angles)
    in_plane = [
        [cos**2, sin**2, cos * sin],
        [sin**2, cos**2, -cos * sin],
        [-2 * cos * sin, 2 * cos * sin, cos**2 - sin**2],
    ]
    rotation = np.zeros((*angles.shape, 8, 8))
    rotation[..., :3, :3] = rotation[..., 3:6, 3:6] = stacked_matrices(in_plane)
    rotation[..., 6:, 6:] = vector_rotation(angles)
    return rotation[..., :components, :components]
