"""The force with which supports move a plate. The total reaction hides it, since that is zero."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sca_plate.toolkit import FloatArray

from ..fem.constraints.constraint_map import SAME_DIRECTION, ConstraintMap
from ..fem.layout import Layout
from ..fem.loading import Factors, Schedule
from ..fem.unknowns import TRANSLATIONS, unknowns_of


def driving_weights(
    layout: Layout, schedule: Schedule, first_factors: Factors
) -> FloatArray | None:
    """Return the weights (d n,) whose product with the reactions is a static step's driving force.

    The force is positive along the first movement of the supports, also in a step that stops or
    reverses them. `first_factors` come from earlier steps. Return None if no support moves.
    """
    direction = schedule.direction
    first = {**direction.factors, **first_factors}
    moving = (schedule.constant if direction.is_zero else direction).factors
    forward = layout.loading({name: first.get(name) or x for name, x in moving.items() if x})
    motion = forward.prescribed if direction.is_zero else direction.prescribed
    weights = _work_per_stroke(layout.constraints, motion)
    return weights if weights is None or weights @ forward.prescribed >= 0 else -weights


def _work_per_stroke(constraints: ConstraintMap, prescribed: FloatArray) -> FloatArray | None:
    """Return the weights whose product with the reactions is the supports' work per unit stroke.

    The stroke is the largest motion of one support against another, so two grips that both move
    give the force between them.
    """
    unknowns = unknowns_of(constraints.mesh)
    motion = unknowns.by_node(prescribed)[:, TRANSLATIONS]
    if not motion.any():
        return None
    is_held = _constrained_axes(constraints, _longest(motion)) | (motion != 0)
    held = np.ma.masked_array(motion, ~is_held)
    low, high = held.min(axis=0).filled(0), held.max(axis=0).filled(0)
    # A translation that all supports share strains nothing, and counts only if there is no other.
    relative = is_held * (motion - np.clip(0, low, high))
    if np.abs(relative).max() < 1e-9 * np.abs(motion).max():
        relative = motion
    outermost = np.linalg.norm(is_held * (motion - (low + high) / 2), axis=1).argmax()
    against_it = is_held * is_held[outermost] * (motion - motion[outermost])
    stroke = max(*(high - low), *(np.linalg.norm(_longest(x)) for x in (relative, against_it)))
    weights = np.zeros_like(prescribed)
    unknowns.by_node(weights)[:, TRANSLATIONS] = relative / stroke
    return weights


def _longest(vectors: FloatArray) -> FloatArray:
    return vectors[np.linalg.norm(vectors, axis=1).argmax()]


def _constrained_axes(constraints: ConstraintMap, motion: FloatArray) -> NDArray[Any]:
    """Flag the constrained axes (n, 3). An oblique restraint counts if it resists `motion`."""
    unknowns = unknowns_of(constraints.mesh)
    held, along = constraints.held, np.zeros(constraints.held.shape[0])
    unknowns.by_node(along)[:, TRANSLATIONS] = motion / np.linalg.norm(motion)
    is_fixed = held.power(2).sum(axis=1) > 1 - SAME_DIRECTION**2
    resists = np.abs(held @ (held.T @ along)) > SAME_DIRECTION
    return unknowns.by_node(is_fixed | resists)[:, TRANSLATIONS]
