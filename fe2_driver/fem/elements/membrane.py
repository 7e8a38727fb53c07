"""What a shell's membrane has beyond a plate's: bending in its plane, and a drilling stiffness.

Quads take Wilson and Taylor's incompatible modes, condensed with the elastic section. Triangles are
Felippa's optimal ones, whose sides bow: the drilling rotations at their ends bend them into
parabolas in the element's plane. Operators act on the six unknowns of each corner in the element's
own axes.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sca_plate.toolkit import FloatArray

from ..unknowns import SHELL
from .group import ElementGroup
from .rotation import stacked_matrices

# The drilling stiffness is that of the membrane in shear, but at most this many times D / area.
# With far less, twisting moments leak where facets meet. With far more, a thin curved shell locks.
DRILLING = 100.0
# The share of it that resists a drilling rotation which varies within an element. With far less, a
# sharp crease makes that rotation unstable. With far more, it hardens a yielding membrane.
UNEVEN_DRILLING = 0.1
_BOW = 1.5
# Felippa's parameters, for the strains along the three sides at the first corner.
_OPTIMAL = np.array([[1.0, 2, 1], [0, 1, -1], [-1, -1, -2]])
_DRILL = SHELL.count - 1


class BowedSides(NamedTuple):
    """How the k sides of each element bow. Each runs from its own corner to the next."""

    shares: FloatArray
    """(e, k): from 1 for a free bow to 0 for none."""
    normals: FloatArray
    """(e, k, 3), in the element's axes: the rotations about these bow the sides."""
    is_fixed: NDArray[np.bool_]
    """(e, k): whether supports hold both ends in the element's plane."""


def add_membrane(
    strains: FloatArray, group: ElementGroup, stiffness: FloatArray, sides: BowedSides | None
) -> FloatArray:
    """Improves `strains` (e, q, c, 6 k) in place, for an elastic `stiffness` (e, q, c, c).

    Quads have no `sides`. Returns the drilling strain (e, q, 6 k), scaled so that its stiffness is
    1.
    """
    spin = np.zeros((*strains.shape[:2], strains.shape[3]))
    spin[..., 0 :: SHELL.count] = group.gradients[:, :, 1] / 2
    spin[..., 1 :: SHELL.count] = -group.gradients[:, :, 0] / 2
    spin[..., _DRILL :: SHELL.count] = group.values
    modulus, poisson = _isotropic(stiffness[:, 0, :3, :3])
    shear = modulus * (1 - poisson) / 2
    along_sides = np.zeros_like(spin)
    if sides is None:
        spin += _add_incompatible_modes(strains, group, stiffness)
    else:
        # A fixed side is straight in fact, so it keeps the element's stiffness in bending, and its
        # ends rotate alike. Each Gauss point's row takes one side.
        fixed = sides.is_fixed * sides.shares.max(axis=1, keepdims=True)
        freedom = (sides.shares + fixed).mean(axis=1)
        along_sides = (np.sqrt(3 * shear[:, None]) * fixed)[..., None] * _side_rotations(sides)
        strains[:, :, :3] += _bowing(group, sides)[:, None]
        strains[:, :, :3] += _optimal_gradients(group, spin, sides, poisson, freedom)
        # Those terms are a drilling stiffness already.
        shear *= 1 - 0.999 * freedom**2
    areas = group.areas.sum(axis=1)
    bending = _isotropic(stiffness[:, 0, 3:6, 3:6])[0]
    mean = _mean(spin, group)
    roots = (1 / shear + areas / (DRILLING * bending)) ** -0.5
    return roots[:, None, None] * (mean + UNEVEN_DRILLING**0.5 * (spin - mean)) + along_sides


def _isotropic(stiffness: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The entry 11 and Poisson's ratio of the mean of stiffnesses (e, 3, 3) over all angles."""
    normal, cross, shear = (
        stiffness[:, 0, 0] + stiffness[:, 1, 1],
        stiffness[:, 0, 1],
        stiffness[:, 2, 2],
    )
    modulus = (3 * normal + 2 * cross + 4 * shear) / 8
    return modulus, (normal + 6 * cross - 4 * shear) / 8 / modulus


def _mean(values: FloatArray, group: ElementGroup) -> FloatArray:
    """(e, 1, m) from (e, q, m)."""
    return (group.areas / group.areas.sum(axis=1, keepdims=True))[:, None] @ values


def _add_incompatible_modes(
    strains: FloatArray, group: ElementGroup, stiffness: FloatArray
) -> FloatArray:
    """Returns what they add to the drilling strain."""
    # With the mapping at the centre, constant stress does no work on them.
    centre = np.linalg.inv(np.linalg.inv(group.to_plate).mean(axis=1))
    scales = group.areas.mean(axis=1, keepdims=True) / group.areas
    gradients = centre[:, None] * (1 - 2 * group.local.T)[:, None] * scales[..., None, None]
    by_x, by_y = np.moveaxis(gradients, 2, 0)
    modes = np.zeros((*group.areas.shape, 3, 4))
    modes[..., 0, :2] = modes[..., 2, 2:] = by_x
    modes[..., 1, 2:] = modes[..., 2, :2] = by_y
    working = modes.mT @ (stiffness[..., :3, :] * group.areas[..., None, None])
    amplitudes = -np.linalg.solve(
        (working[..., :3] @ modes).sum(axis=1), (working @ strains).sum(axis=1)
    )
    strains[:, :, :3] += modes @ amplitudes[:, None]
    return np.concatenate([by_y, -by_x], axis=-1) / 2 @ amplitudes


def _side_rotations(sides: BowedSides) -> FloatArray:
    """(e, 3, 18): how much more the end of each side of a triangle rotates than its start."""
    rotations = np.zeros((len(sides.shares), 3, 3, SHELL.count))
    starts = np.arange(3)
    rotations[:, starts, (starts + 1) % 3, SHELL.rotations] = sides.normals
    rotations[:, starts, starts, SHELL.rotations] = -sides.normals
    return rotations.reshape(len(rotations), 3, -1)


def _side_vectors(group: ElementGroup) -> FloatArray:
    """(2, e, 3)"""
    return np.moveaxis(np.roll(group.corners, -1, axis=1) - group.corners, -1, 0)


def _bowing(group: ElementGroup, sides: BowedSides) -> FloatArray:
    """(e, 3, 18): the mean strain from the bows."""
    x, y = _side_vectors(group)
    outward = np.stack([y * y, x * x, -2 * x * y], axis=1)
    weights = _BOW * sides.shares / (12 * group.areas.sum(axis=1, keepdims=True))
    return outward * weights[:, None] @ _side_rotations(sides)


def bowing_moments(lengths: FloatArray, outward_forces: FloatArray) -> FloatArray:
    """The moment about the normal at the end of free sides under an even force per length.
    That at their start is its opposite."""
    return _BOW / 12 * lengths**2 * outward_forces


def _optimal_gradients(
    group: ElementGroup, spin: FloatArray, sides: BowedSides, poisson: FloatArray, scale: FloatArray
) -> FloatArray:
    """(e, q, 3, 18): the strain that varies linearly, with a mean of zero."""
    rotations = _side_rotations(sides)
    drills = _mean(spin, group) + (np.roll(rotations, 1, axis=1) - rotations) / 3
    at_corners = np.array([np.roll(_OPTIMAL, corner, axis=(0, 1)) for corner in range(3)])
    x, y = _side_vectors(group)
    from_sides = np.linalg.inv(stacked_matrices([[x * x, y * y, x * y]])[:, :, 0])
    sizes = np.sqrt(np.maximum(0.5 - 2 * poisson**2, 0.01)) * group.areas.sum(axis=1)
    from_sides *= (sizes * scale)[:, None, None]
    return from_sides[:, None] @ np.tensordot(group.values, at_corners, axes=1) @ drills[:, None]
