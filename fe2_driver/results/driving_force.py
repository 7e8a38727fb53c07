"""The load on a plate that its supports move. Their total force is zero, and hides it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sca_plate.toolkit import FloatArray

from ..fem.constraints.restraints import SAME_DIRECTION, Constraints
from ..fem.unknowns import TRANSLATIONS, unknowns_of


def driving_weights(constraints: Constraints, prescribed: FloatArray) -> FloatArray | None:
    """(d n,): their product with the reactions is the supports' work per unit of stroke.

    The stroke is the largest motion of one support against another, so two grips that both move
    give the force between them. None if no support moves.
    """
    unknowns = unknowns_of(constraints.mesh)
    motion = unknowns.by_node(prescribed)[:, TRANSLATIONS]
    if not motion.any():
        return None
    holds = _holds(constraints, _longest(motion)) | (motion != 0)
    held = np.ma.masked_array(motion, ~holds)
    low, high = held.min(axis=0).filled(0), held.max(axis=0).filled(0)
    # A translation that all supports share strains nothing. Without more, it is a settlement.
    relative = holds * (motion - np.clip(0, low, high))
    if np.abs(relative).max() < 1e-9 * np.abs(motion).max():
        relative = motion
    outermost = np.linalg.norm(holds * (motion - (low + high) / 2), axis=1).argmax()
    against_it = holds * holds[outermost] * (motion - motion[outermost])
    stroke = max(*(high - low), *(np.linalg.norm(_longest(x)) for x in (relative, against_it)))
    weights = np.zeros_like(prescribed)
    unknowns.by_node(weights)[:, TRANSLATIONS] = relative / stroke
    return weights


def _longest(vectors: FloatArray) -> FloatArray:
    return vectors[np.linalg.norm(vectors, axis=1).argmax()]


def _holds(constraints: Constraints, motion: FloatArray) -> NDArray[Any]:
    """(n, 3): the axes that each node holds. A slanted restraint counts if it resists `motion`."""
    unknowns = unknowns_of(constraints.mesh)
    held, along = constraints.held, np.zeros(constraints.held.shape[0])
    unknowns.by_node(along)[:, TRANSLATIONS] = motion / np.linalg.norm(motion)
    is_fixed = held.power(2).sum(axis=1) > 1 - SAME_DIRECTION**2
    resists = np.abs(held @ (held.T @ along)) > SAME_DIRECTION
    return unknowns.by_node(is_fixed | resists)[:, TRANSLATIONS]
