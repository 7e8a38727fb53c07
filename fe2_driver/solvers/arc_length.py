"""Steps along the equilibrium path, on which the load factor may rise and fall."""

import logging
from collections.abc import Iterator

import numpy as np

from sca_plate.toolkit import FloatArray

from ..fem.unknowns import SHELL, TRANSLATIONS
from .equilibrium import Equilibrium, TrialState
from .equilibrium_path import EquilibriumPath
from .load_control import reach

logger = logging.getLogger(__name__)

# The plate has failed when it has lost this fraction of its peak load factor.
FAILURE_DROP = 0.75
MAX_EXTRA_INCREMENTS = 500
# A motion is rigid if its energy is below this fraction of that of moving each unknown alone.
RIGID = 1e-16
# Step lengths are fractions of the distance from the unloaded state. A step may grow to this one,
# or to one increment if that is longer.
LONGEST = 0.2
# The step below which a kink in the path is accepted, and the shortest step. Both are longer for a
# softening cell, since no step would resolve its jumps.
SHORT = (2e-3, 1e-5)
SOFTENING_SHORT = (3e-2, 2e-3)


def has_arc_length(equilibrium: Equilibrium) -> bool:
    """Whether the loads strain the elastic plate, on which the length of a path is measured.

    They do not if they act on held nodes, or if the supports move the plate as a rigid body.
    """
    discrete = equilibrium.discrete
    rate = equilibrium.rate(discrete.elastic)
    # From the strains, since in `rate @ K @ rate` large terms cancel and leave their rounding.
    strains, drilling = discrete.assembler.strains(rate)
    energy = np.einsum(
        "g,gi,gij,gj", discrete.points.areas, strains, discrete.points.stiffness, strains
    )
    energy += rate @ (discrete.spring_matrix @ rate) + (discrete.points.areas @ drilling**2).sum()
    return bool(energy > RIGID * (discrete.elastic.matrix.diagonal() @ rate**2))


class ArcLength:
    """One increment by Riks's method. Its length is measured on the elastic plate."""

    def __init__(self, path: EquilibriumPath, start: float, target: float, dt: float) -> None:
        self._path, self._target, self._dt = path, target, dt
        self._continuation, self._equilibrium = path.continuation, path.equilibrium
        self._distance = path.equilibrium.distance
        elastic_rate = path.equilibrium.rate(path.equilibrium.discrete.elastic)
        self._length = abs(target - start) * self._distance(elastic_rate)

    def follow(self) -> Iterator[None]:
        """Pauses at a peak, and after each step below it. Ends at the target, or on failure."""
        path, continuation = self._path, self._continuation
        while continuation.load_factor != self._target and not self._has_ended():
            if (found := self._step()) is None:
                self._try_load_control()
                return
            state, rate, stable = found
            is_below = continuation.direction * (state.load_factor - continuation.furthest) < 0
            if is_below and path.steps:
                yield
            path.commit(state, rate, stable)
            if self._has_only_unloaded():
                continuation.last_step = np.zeros_like(continuation.last_step)
            if path.was_easy:
                longest = max(1.0, LONGEST * self._distance(state.displacements) / self._length)
                continuation.step_size = min(1.5 * continuation.step_size, longest)
            if is_below:
                yield
            else:
                continuation.furthest = state.load_factor

    def _has_only_unloaded(self) -> bool:
        """Whether the last step left the path for elastic unloading, so that it must turn round."""
        continuation = self._continuation
        miss = self._distance(continuation.last_step - continuation.last_change * continuation.rate)
        went_back = continuation.direction * continuation.last_change < 0
        return (
            went_back
            and continuation.stable
            and miss < 0.1 * self._distance(continuation.last_step)
        )

    def _has_ended(self) -> bool:
        continuation = self._continuation
        lost = continuation.direction * (continuation.furthest - continuation.load_factor)
        if lost > FAILURE_DROP * abs(continuation.furthest) > 0 and not self._may_snap_through():
            reason = "the plate has failed"
        elif continuation.reported - continuation.targets_reached >= MAX_EXTRA_INCREMENTS:
            reason = f"{MAX_EXTRA_INCREMENTS} increments have been added, which is the limit"
        else:
            return False
        logger.warning(
            "The load factor peaks at %.6g and does not reach %.6g. The run ends at %.6g: %s.",
            continuation.furthest,
            self._target,
            continuation.load_factor,
            reason,
        )
        return True

    def _may_snap_through(self) -> bool:
        """A shell may lose all its load and regain it, unless it has cracked or moved far."""
        equilibrium, mesh = self._equilibrium, self._equilibrium.discrete.layout.mesh
        if not equilibrium.rotates:
            return False
        moves = SHELL.by_node(self._continuation.displacements)[:, TRANSLATIONS]
        has_cracked = equilibrium.softens and any(
            each.any() for each in equilibrium.microstates.maxima().values()
        )
        return not has_cracked and np.abs(moves).max() < np.ptp(mesh.points, axis=0).max()

    def _step(self) -> tuple[TrialState, FloatArray, bool] | None:
        """The next state, its rate, and whether it is stable; or None if no step converges.

        The prediction extends the last step, since a tangent knows nothing of relaxation.
        """
        continuation = self._continuation
        step, change = continuation.last_step, continuation.last_change
        if not step.any():
            step, change = continuation.direction * continuation.rate, continuation.direction
        travelled = self._distance(continuation.displacements) or 1e-3 * self._length
        short, shortest = SOFTENING_SHORT if self._equilibrium.softens else SHORT
        # An increment may be shorter than the shortest cut.
        least = min(shortest * travelled, self._length)
        while (arc := continuation.step_size * self._length) >= least:
            scale = arc / self._distance(step)
            # A step that would end near the target is stretched or cut to end on it.
            overshoot = scale * change / (self._target - continuation.load_factor)
            on_target = overshoot > 0.7
            scale /= overshoot if on_target else 1.0
            arc = scale * self._distance(step)
            state = self._attempt(scale * step, scale * change, on_target=on_target)
            is_short = arc <= short * travelled
            if state is not None and (
                is_short or not self._is_far_off(state, scale * step, scale * change)
            ):
                rate, stable = self._path.predictor(state)
                if is_short or stable or not self._has_branched(state, rate):
                    return state, rate, stable
            continuation.step_size = min(continuation.step_size, arc / self._length) / 2
        return None

    def _try_load_control(self) -> None:
        """Load control may still find the target, across a break in the path."""
        continuation = self._continuation
        continuation.step_size = 1.0
        reach(self._path, continuation.load_factor, self._target, self._dt)
        continuation.furthest = self._target

    def _attempt(self, step: FloatArray, change: float, *, on_target: bool) -> TrialState | None:
        path, continuation = self._path, self._continuation
        if not on_target:
            normal = self._equilibrium.metric @ step
            state = path.attempt(
                step, continuation.load_factor + change, self._time(step), normal=normal
            )
            if state is None or continuation.direction * (state.load_factor - self._target) < 0:
                return state
            share = (self._target - continuation.load_factor) / (
                state.load_factor - continuation.load_factor
            )
            step = share * (state.displacements - continuation.displacements)
        return path.attempt(step, self._target, self._time(step))

    def _time(self, step: FloatArray) -> float:
        """The plate deforms as fast as it would if it were elastic."""
        return self._dt * self._distance(step) / self._length

    def _is_far_off(self, state: TrialState, step: FloatArray, change: float) -> bool:
        """Whether a state is so far from its prediction that the step may have cut a corner."""
        continuation = self._continuation
        miss = self._distance(state.displacements - continuation.displacements - step)
        scale = max(abs(continuation.furthest), abs(state.load_factor), abs(change))
        load_miss = abs(state.load_factor - continuation.load_factor - change)
        return miss > 0.5 * self._distance(step) or load_miss > 0.05 * scale

    def _has_branched(self, state: TrialState, rate: FloatArray) -> bool:
        """Whether an unstable state lies past a bifurcation: the load has not turned back."""
        continuation, equilibrium = self._continuation, self._equilibrium
        step = state.displacements - continuation.displacements
        onwards = continuation.direction * step @ (equilibrium.metric @ rate) > 0
        return bool(equilibrium.large_deflection and continuation.stable and onwards)
