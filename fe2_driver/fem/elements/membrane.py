"""The membrane of a shell element: in-plane bending, and a stiffness for the drilling rotation.

Quads take Wilson and Taylor's incompatible modes, condensed with the elastic section. Triangles are
Felippa's optimal membrane triangle, in which the drilling rotations at the ends of a side curve it
into a parabola. Operators act on six unknowns per corner, in the element's axes.
"""

import logging
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sca_plate.toolkit import FloatArray

from ...meshes import PlateMesh
from ...meshes.topology import position_text
from ..unknowns import SHELL
from .group import ElementGroup
from .rotation import stacked_matrices

logger = logging.getLogger(__name__)

# The drilling stiffness is the membrane's shear stiffness, but at most this many times D / area.
# Chosen: with far less, twisting moments leak where facets meet. With far more, a thin shell locks.
DRILLING = 100.0
# Fraction of that stiffness which resists a drilling rotation that varies within an element.
# Chosen: with far less, a sharp crease is unstable. With far more, a yielding membrane hardens.
UNEVEN_DRILLING = 0.1
# Felippa's optimal parameters: alpha_b scales the side curvature, and beta_1 to beta_9 give the
# strains along the three sides at the first corner.
_ALPHA_B, _BETAS = 1.5, np.array([[1.0, 2, 1], [0, 1, -1], [-1, -1, -2]])
# Side curvature locks a curved shell of coarse elements, so it is halved where curvature times
# side length squared reaches this many thicknesses, and fades with the fourth power beyond.
# Chosen: smaller values lock less, but make a curved shell's membrane stiffer in its plane.
LOCKING_RISE = 0.8
# Largest squared slenderness of triangles beside quads, as a mean over the shell, that gives no
# warning. A random mix of the two shapes has 2 with equal sides, and raises an I-beam's frequency
# by 2.5 %. With sides of 4:1 it has 7, and raises that frequency by a third.
MIXED_SLENDERNESS = 3.0


class CurvedSides(NamedTuple):
    """How the sides of e triangles curve in their plane. Side i runs from corner i to the next."""

    normals: FloatArray
    """(e, 3, 3): the axis, in the element's axes, of the rotations that curve each side."""
    factors: FloatArray
    """(e, 3): from 1 for a side that curves freely to 0 for one that stays straight."""
    is_fixed: NDArray[np.bool_]
    """(e, 3): whether supports fix both ends of the side in the element's plane."""


def side_curvature_factors(
    mesh: PlateMesh, thicknesses: FloatArray, is_constrained: NDArray[np.bool_]
) -> FloatArray:
    """Return a factor for each side of each element: 1 if it curves freely, 0 if it is straight.

    Both arrays have one value for each side. A side stays straight if it borders a quad or if
    supports constrain it. Elements that meet smoothly get the same factor on their common side.
    """
    topology, surface = mesh.topology, mesh.surface
    edges, rises = topology.side_edge, np.zeros(len(topology.edges))
    own = (surface.curvatures[topology.side_element] * topology.lengths[edges] ** 2) / thicknesses
    np.maximum.at(rises, edges, own)
    factors = 1 / (1 + (rises / LOCKING_RISE) ** 4)
    factors[edges[: 4 * len(mesh.quads)]] = 0
    factors = factors[edges] * ~is_constrained
    pairs = surface.pairs[:, surface.is_smooth]
    np.minimum.at(factors, pairs, factors[pairs[::-1]])
    return factors


def warn_of_triangles_beside_quads(mesh: PlateMesh, areas: FloatArray) -> None:
    """Warn if straight sides beside quads stiffen many slender triangles. Areas are (elements,)."""
    topology, first = mesh.topology, 4 * len(mesh.quads)
    edges, own = topology.side_edge[first:].reshape(-1, 3), areas[len(mesh.quads) :]
    slenderness = topology.lengths[edges].max(axis=1) ** 2 / (2 * own)
    weights = own * slenderness**2 * np.isin(edges, topology.side_edge[:first]).any(axis=1)
    if weights.sum() > MIXED_SLENDERNESS * areas.sum():
        logger.warning(
            "Slender triangles border quads, as at %s, and make the shell too stiff wherever it "
            "bends in its plane. Use one shape of element there, or sides of about equal length.",
            position_text(topology.centres[len(mesh.quads) + weights.argmax()]),
        )


def add_membrane(
    strains: FloatArray, group: ElementGroup, stiffness: FloatArray, sides: CurvedSides | None
) -> FloatArray:
    """Add in-plane bending to B, `strains` (e, q, c, 6 k), for an elastic stiffness (e, q, c, c).

    Return the drilling strain (e, q, 6 k), scaled to a stiffness of 1. Quads have no `sides`.
    """
    # `spin` is the drilling rotation less the membrane's own rotation, (dv/dx - du/dy) / 2.
    spin = np.zeros((*strains.shape[:2], strains.shape[3]))
    spin[..., 0 :: SHELL.count] = group.gradients[:, :, 1] / 2
    spin[..., 1 :: SHELL.count] = -group.gradients[:, :, 0] / 2
    spin[..., 5 :: SHELL.count] = group.values
    modulus, poisson = _isotropic(stiffness[:, 0, :3, :3])
    shear = modulus * (1 - poisson) / 2
    along_sides = np.zeros_like(spin)
    if sides is None:
        spin += _add_incompatible_modes(strains, group, stiffness)
    else:
        # A fixed side really is straight, so it does not reduce the in-plane bending terms, and a
        # penalty makes its ends rotate equally. Each Gauss point's row has the penalty of one side.
        fixed = sides.is_fixed * sides.factors.max(axis=1, keepdims=True)
        freedom = (sides.factors + fixed).mean(axis=1)
        along_sides = (np.sqrt(3 * shear[:, None]) * fixed)[..., None] * _side_rotations(sides)
        strains[:, :, :3] += _side_curvature_strains(group, sides)[:, None]
        higher_order = _higher_order_strains(group, spin, sides, poisson)
        strains[:, :, :3] += freedom[:, None, None, None] * higher_order
        # Curved sides resist drilling too, so only a chosen thousandth of the penalty remains.
        shear *= 1 - 0.999 * freedom**2
    areas = group.areas.sum(axis=1)
    bending = _isotropic(stiffness[:, 0, 3:6, 3:6])[0]
    mean = _mean(spin, group)
    # The two limits on the drilling stiffness act as springs in series.
    roots = (1 / shear + areas / (DRILLING * bending)) ** -0.5
    return roots[:, None, None] * (mean + UNEVEN_DRILLING**0.5 * (spin - mean)) + along_sides


def _isotropic(stiffness: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Average stiffnesses (e, 3, 3) over all angles. Return the 11 entry and Poisson's ratio."""
    normal = stiffness[:, 0, 0] + stiffness[:, 1, 1]
    cross, shear = stiffness[:, 0, 1], stiffness[:, 2, 2]
    modulus = (3 * normal + 2 * cross + 4 * shear) / 8
    return modulus, (normal + 6 * cross - 4 * shear) / 8 / modulus


def _mean(values: FloatArray, group: ElementGroup) -> FloatArray:
    """Return the mean (e, 1, m) over each element of values (e, q, m)."""
    return (group.areas / group.areas.sum(axis=1, keepdims=True))[:, None] @ values


def _add_incompatible_modes(
    strains: FloatArray, group: ElementGroup, stiffness: FloatArray
) -> FloatArray:
    """Add the condensed modes to `strains` in place. Return their part of the drilling strain."""
    # The Jacobian at the centre makes a constant stress do no work on the modes (the patch test).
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


def _side_rotations(sides: CurvedSides) -> FloatArray:
    """Return the operator (e, 3, 18) for the rotation at each side's end less that at its start."""
    rotations = np.zeros((len(sides.factors), 3, 3, SHELL.count))
    starts = np.arange(3)
    rotations[:, starts, (starts + 1) % 3, SHELL.rotations] = sides.normals
    rotations[:, starts, starts, SHELL.rotations] = -sides.normals
    return rotations.reshape(len(rotations), 3, -1)


def _side_vectors(group: ElementGroup) -> FloatArray:
    """Return the x and y components (2, e, 3) of the sides."""
    return np.moveaxis(group.chords, -1, 0)


def _side_curvature_strains(group: ElementGroup, sides: CurvedSides) -> FloatArray:
    """Return the operator (e, 3, 18) for the mean membrane strain that curved sides add."""
    x, y = _side_vectors(group)
    outward = np.stack([y * y, x * x, -2 * x * y], axis=1)
    weights = _ALPHA_B * sides.factors / (12 * group.areas.sum(axis=1, keepdims=True))
    return outward * weights[:, None] @ _side_rotations(sides)


def side_curvature_moments(lengths: FloatArray, outward_forces: FloatArray) -> FloatArray:
    """Return the drilling moment at a side's end under a uniform load. Its start has minus that."""
    return _ALPHA_B / 12 * lengths**2 * outward_forces


def _higher_order_strains(
    group: ElementGroup, spin: FloatArray, sides: CurvedSides, poisson: FloatArray
) -> FloatArray:
    """Return the operator (e, q, 3, 18) for the higher-order strain: linear, with zero mean."""
    rotations = _side_rotations(sides)
    drills = _mean(spin, group) + (np.roll(rotations, 1, axis=1) - rotations) / 3
    at_corners = np.array([np.roll(_BETAS, corner, axis=(0, 1)) for corner in range(3)])
    x, y = _side_vectors(group)
    from_sides = np.linalg.inv(stacked_matrices([[x * x, y * y, x * y]])[:, :, 0])
    # Felippa's beta_0 = (1 - 4 nu^2) / 2, with a floor that keeps the element stable at nu = 0.5.
    sizes = np.sqrt(np.maximum(0.5 - 2 * poisson**2, 0.01)) * group.areas.sum(axis=1)
    from_sides *= sizes[:, None, None]
    return from_sides[:, None] @ np.tensordot(group.values, at_corners, axes=1) @ drills[:, None]
