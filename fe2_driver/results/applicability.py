"""Checks of a solution against the assumptions of a homogenised plate and of its elements."""

import numpy as np

from sca_plate.toolkit import FloatArray

from ..fem.model import Model
from ..fem.recovery import recovery_residual
from ..fem.unknowns import TRANSLATIONS
from ..problem.checks import FEWEST_CELLS

# Warn if the jumps in membrane forces between elements do this fraction of all work, which is about
# the error in deflection. Chosen to catch a beam two square quads deep: 0.098, and 11 % too stiff.
MEMBRANE_JUMPS = 0.09
SHORT_WAVES = (
    f"waves that are shorter than {FEWEST_CELLS} cells. A homogenised plate has no motion within "
    "its cells, so it may differ from the real one by several per cent or more."
)


def has_short_waves(model: Model, displacements: FloatArray) -> bool:
    """Return whether a motion (n, d) has `SHORT_WAVES`, judging their length by the mean slope."""
    if not (period := model.points.cell_period):
        return False
    squares = slopes = 0.0
    for group in model.layout.basis.groups:
        at_corners = displacements[group.nodes][..., TRANSLATIONS]
        squares += float(np.vdot(group.areas, ((group.values @ at_corners) ** 2).sum(axis=-1)))
        gradients = group.gradients @ at_corners[:, None]
        slopes += float(np.vdot(group.areas, (gradients**2).sum(axis=(-2, -1))))
    return (2 * np.pi) ** 2 * squares < (FEWEST_CELLS * period) ** 2 * slopes


def has_stiff_membrane(model: Model, strains: FloatArray, resultants: FloatArray) -> bool:
    """Return whether a flat plate bends in its plane over too few elements. Inputs are in x-y."""
    points = model.points
    work = points.areas @ np.abs(np.vecdot(strains, resultants))
    membrane = np.stack([strains[:, :3], resultants[:, :3]], axis=1)
    if points.areas @ np.abs(np.vecdot(membrane[:, 0], membrane[:, 1])) <= work / 2:
        return False  # Bending does most of the work.
    jumps = recovery_residual(model.layout.basis, points, membrane)
    return bool(points.areas @ np.abs(np.vecdot(jumps[:, 0], jumps[:, 1])) > MEMBRANE_JUMPS * work)
