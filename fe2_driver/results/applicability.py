"""Checks of a solution against the assumptions of a homogenised plate and of its elements."""

import numpy as np

from sca_plate.toolkit import FloatArray

from ..fem.discrete_plate import DiscretePlate
from ..fem.recovery import recovery_residual
from ..fem.unknowns import TRANSLATIONS
from ..problem.proportions import FEWEST_CELLS, longest_period

# The fraction of all work that is done by the jumps of the membrane forces between elements. It is
# about the error in deflection: a beam of square quads, two deep, has 0.098 and is 11 % too stiff.
ROUGH_MEMBRANE = 0.09
SHORT_WAVES = (
    f"waves that are shorter than {FEWEST_CELLS} cells. A homogenised plate has no motion within "
    "its cells, so it may differ from the real one by several per cent or more."
)


def has_short_waves(discrete: DiscretePlate, displacements: FloatArray) -> bool:
    """Whether a motion (n, d) has `SHORT_WAVES`. Their length follows from the mean slope."""
    if not (period := longest_period(discrete.points.sections)):
        return False
    squares = slopes = 0.0
    for group in discrete.layout.basis.groups:
        at_corners = displacements[group.nodes][..., TRANSLATIONS]
        squares += float(np.vdot(group.areas, ((group.values @ at_corners) ** 2).sum(axis=-1)))
        gradients = group.gradients @ at_corners[:, None]
        slopes += float(np.vdot(group.areas, (gradients**2).sum(axis=(-2, -1))))
    return (2 * np.pi) ** 2 * squares < (FEWEST_CELLS * period) ** 2 * slopes


def has_stiff_membrane(
    discrete: DiscretePlate, strains: FloatArray, resultants: FloatArray
) -> bool:
    """Whether a flat plate bends in its plane over too few elements.

    The `strains` and the `resultants` are in the plate's axes.
    """
    points = discrete.points
    work = points.areas @ np.abs(np.vecdot(strains, resultants))
    membrane = np.stack([strains[:, :3], resultants[:, :3]], axis=1)
    if points.areas @ np.abs(np.vecdot(membrane[:, 0], membrane[:, 1])) <= work / 2:
        return False
    rough = recovery_residual(discrete.layout.basis, points, membrane)
    return bool(points.areas @ np.abs(np.vecdot(rough[:, 0], rough[:, 1])) > ROUGH_MEMBRANE * work)
