"""Steps along the equilibrium path, on which the load factor may rise and fall."""

import logging
from collections.abc import Iterator

from sca_plate.toolkit import FloatArray

from .equilibrium import State
from .path import Path

logger = logging.getLogger(__name__)

# The plate has failed when it has lost this share of its peak load factor.
LOST = 0.75
MAX_EXTRA_INCREMENTS = 500
# Relative to the distance from the unloaded state: the longest step beyond one increment, the
# step below which a kink or a bifurcation is accepted, and the shortest step.
LONGEST, SHORT, SHORTEST = 0.2, 2e-3, 1e-5
ADVICE = "The plate has probably collapsed; if it is still sound, try more `increments`."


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
            state, rate, stable = self._step()
            is_below = progress.direction * (state.load_factor - progress.furthest) < 0
            if is_below and path.steps:
                yield
            path.commit(state, rate, stable)
            if path.was_easy:
                longest = max(1.0, LONGEST * self._distance(state.displacements) / self._length)
                progress.stride = min(1.5 * progress.stride, longest)
            if is_below:
                yield
            else:
                progress.furthest = state.load_factor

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

    def _step(self) -> tuple[State, FloatArray, bool]:
        """The next state, its rate, and whether it is stable.

        The prediction extends the last step, since a tangent knows nothing of relaxation.
        """
        progress = self._progress
        step, change = progress.last_step, progress.last_change
        if not step.any():
            step, change = progress.direction * progress.rate, progress.direction
        travelled = self._distance(progress.displacements) or 1e-3 * self._length
        while (arc := progress.stride * self._length) >= SHORTEST * travelled:
            scale = arc / self._distance(step)
            # A step that would end near the target is stretched or cut to end on it.
            reach = scale * change / (self._target - progress.load_factor)
            scale /= reach if reach > 0.7 else 1.0
            arc = scale * self._distance(step)
            state = self._attempt(scale * step, scale * change, on_target=reach > 0.7)
            is_short = arc <= SHORT * travelled
            if state is not None and (
                is_short or not self._strays(state, scale * step, scale * change)
            ):
                rate, stable = self._path.outlook(state)
                if is_short or stable or not self._has_branched(state, rate):
                    return state, rate, stable
            progress.stride = min(progress.stride, arc / self._length) / 2
        raise self._path.failure(self._target, ADVICE)

    def _attempt(self, step: FloatArray, change: float, *, on_target: bool) -> State | None:
        path, progress = self._path, self._progress
        if not on_target:
            normal = self._equilibrium.model.elastic.matrix @ step
            state = path.attempt(step, progress.load_factor + change, self._time(step), normal)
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
