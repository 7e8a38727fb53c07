"""Steps along the equilibrium path, on which the load factor may rise and fall."""

import logging
from collections.abc import Iterator

import numpy as np

from sca_plate.toolkit import FloatArray

from .equilibrium import State
from .load_control import reach
from .path import Path

logger = logging.getLogger(__name__)

# The plate has failed when it has lost this share of its peak load factor.
LOST = 0.75
MAX_EXTRA_INCREMENTS = 500
# Steps are relative to the distance from the unloaded state. This is the longest past an increment.
LONGEST = 0.2
# The step below which a kink is accepted, and the shortest. No step resolves a brittle cell's jump.
SHORT = (2e-3, 1e-5)
SOFTENING_SHORT = (3e-2, 2e-3)


class ArcLength:
    """One increment by Riks's method. Its length is measured on the elastic plate."""

    def __init__(self, path: Path, start: float, target: float, dt: float) -> None:
        self._path, self._target, self._dt = path, target, dt
        self._progress, self._equilibrium = path.progress, path.equilibrium
        self._distance = path.equilibrium.distance
        elastic_rate = path.equilibrium.rate(path.equilibrium.model.elastic)
        self._length = abs(target - start) * self._distance(elastic_rate)

    def follow(self) -> Iterator[None]:
        """Pauses at a peak, and after each step below it. Ends at the target, or on failure."""
        path, progress = self._path, self._progress
        while progress.load_factor != self._target and not self._has_ended():
            if (found := self._step()) is None:
                self._leap()
                return
            state, rate, stable = found
            is_below = progress.direction * (state.load_factor - progress.furthest) < 0
            if is_below and path.steps:
                yield
            path.commit(state, rate, stable)
            if self._has_only_unloaded():
                progress.last_step = np.zeros_like(progress.last_step)
            if path.was_easy:
                longest = max(1.0, LONGEST * self._distance(state.displacements) / self._length)
                progress.stride = min(1.5 * progress.stride, longest)
            if is_below:
                yield
            else:
                progress.furthest = state.load_factor

    def _has_only_unloaded(self) -> bool:
        """Whether the last step left the path for elastic unloading, so that it must turn round."""
        progress = self._progress
        miss = self._distance(progress.last_step - progress.last_change * progress.rate)
        went_back = progress.direction * progress.last_change < 0
        return went_back and progress.stable and miss < 0.1 * self._distance(progress.last_step)

    def _has_ended(self) -> bool:
        progress = self._progress
        lost = progress.direction * (progress.furthest - progress.load_factor)
        if lost > LOST * abs(progress.furthest) > 0:
            reason = "the plate has failed"
        elif progress.reported - progress.targets_reached >= MAX_EXTRA_INCREMENTS:
            reason = f"{MAX_EXTRA_INCREMENTS} increments have been added, which is the limit"
        else:
            return False
        logger.warning(
            "The load factor peaks at %.6g and does not reach %.6g. The run ends at %.6g: %s.",
            progress.furthest,
            self._target,
            progress.load_factor,
            reason,
        )
        return True

    def _step(self) -> tuple[State, FloatArray, bool] | None:
        """The next state, its rate, and whether it is stable; or None if the path breaks off.

        The prediction extends the last step, since a tangent knows nothing of relaxation.
        """
        progress = self._progress
        step, change = progress.last_step, progress.last_change
        if not step.any():
            step, change = progress.direction * progress.rate, progress.direction
        travelled = self._distance(progress.displacements) or 1e-3 * self._length
        short, shortest = SOFTENING_SHORT if self._equilibrium.softens else SHORT
        # An increment may be shorter than the shortest cut.
        while (arc := progress.stride * self._length) >= min(shortest * travelled, self._length):
            scale = arc / self._distance(step)
            # A step that would end near the target is stretched or cut to end on it.
            overshoot = scale * change / (self._target - progress.load_factor)
            on_target = overshoot > 0.7
            scale /= overshoot if on_target else 1.0
            arc = scale * self._distance(step)
            state = self._attempt(scale * step, scale * change, on_target=on_target)
            is_short = arc <= short * travelled
            if state is not None and (
                is_short or not self._strays(state, scale * step, scale * change)
            ):
                rate, stable = self._path.outlook(state)
                if is_short or stable or not self._has_branched(state, rate):
                    return state, rate, stable
            progress.stride = min(progress.stride, arc / self._length) / 2
        return None

    def _leap(self) -> None:
        """Load control may still find the target, across a break in the path."""
        progress = self._progress
        progress.stride = 1.0
        reach(self._path, progress.load_factor, self._target, self._dt)
        progress.furthest = self._target

    def _attempt(self, step: FloatArray, change: float, *, on_target: bool) -> State | None:
        path, progress = self._path, self._progress
        if not on_target:
            normal = self._equilibrium.model.elastic.matrix @ step
            state = path.attempt(
                step, progress.load_factor + change, self._time(step), normal=normal
            )
            if state is None or progress.direction * (state.load_factor - self._target) < 0:
                return state
            share = (self._target - progress.load_factor) / (
                state.load_factor - progress.load_factor
            )
            step = share * (state.displacements - progress.displacements)
        return path.attempt(step, self._target, self._time(step))

    def _time(self, step: FloatArray) -> float:
        """The plate deforms as fast as it would if it were elastic."""
        return self._dt * self._distance(step) / self._length

    def _strays(self, state: State, step: FloatArray, change: float) -> bool:
        """Whether a state is so far from its prediction that the step may have cut a corner."""
        progress = self._progress
        miss = self._distance(state.displacements - progress.displacements - step)
        scale = max(abs(progress.furthest), abs(state.load_factor), abs(change))
        load_miss = abs(state.load_factor - progress.load_factor - change)
        return miss > 0.5 * self._distance(step) or load_miss > 0.05 * scale

    def _has_branched(self, state: State, rate: FloatArray) -> bool:
        """Whether an unstable state lies past a bifurcation: the load has not turned back."""
        progress, equilibrium = self._progress, self._equilibrium
        step = state.displacements - progress.displacements
        onwards = progress.direction * step @ (equilibrium.model.elastic.matrix @ rate) > 0
        return bool(equilibrium.large_deflection and progress.stable and onwards)
