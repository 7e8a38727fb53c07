"""Steps along the equilibrium path, on which the load factor may rise and fall."""

import logging
from collections.abc import Iterator

import numpy as np

from sca_plate.toolkit import FloatArray

from .equilibrium import State
from .path import Path

logger = logging.getLogger(__name__)

# The plate has failed when it has lost this share of its peak load factor.
LOST = 0.75
MAX_EXTRA_INCREMENTS = 500
# Relative to the distance from the unloaded state: the longest step beyond one increment, the
# step below which a kink or a bifurcation is accepted, and the shortest step.
LONGEST, SHORT, SHORTEST = 0.1, 2e-3, 1e-5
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
            state, rate, stable, heading = self._step()
            is_below = progress.direction * (state.load_factor - progress.furthest) < 0
            if is_below and path.steps:
                yield
            path.commit(state, rate, stable)
            progress.heading = heading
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

    def _step(self) -> tuple[State, FloatArray, bool, float]:
        """The next state, its rate, whether it is stable, and the heading from there."""
        progress, equilibrium = self._progress, self._equilibrium
        travelled = self._distance(progress.displacements) or 1e-3 * self._length
        while (arc := progress.stride * self._length) >= SHORTEST * travelled:
            change = progress.heading * arc / self._distance(progress.rate)
            change, state = self._attempt(change)
            arc = abs(change) * self._distance(progress.rate)
            if state is not None:
                system = equilibrium.linearise(state)
                rate, stable = equilibrium.rate(system), equilibrium.is_stable(system)
                heading = self._heading(state, rate)
                # Losing stability while the load still rises means passing a bifurcation.
                branched = progress.stable and not stable and heading == progress.heading
                if arc <= SHORT * travelled or not (branched or self._strays(state, change)):
                    return state, rate, stable, heading
            progress.stride = arc / self._length / 2
        raise self._path.failure(self._target, ADVICE)

    def _attempt(self, change: float) -> tuple[float, State | None]:
        """A step with this predicted change of the load factor, or less if it meets the target."""
        path, progress = self._path, self._progress
        left = self._target - progress.load_factor
        pace = self._dt * self._distance(progress.rate) / self._length
        if change / left < 1 - 1e-6:
            normal = self._equilibrium.model.elastic.matrix @ progress.rate
            factor = progress.load_factor + change
            state = path.attempt(change * progress.rate, factor, abs(change) * pace, normal)
            if state is None or (reach := (state.load_factor - progress.load_factor) / left) < 1:
                return change, state
            change, step = change / reach, (state.displacements - progress.displacements) / reach
        else:
            change, step = left, left * progress.rate
        return change, path.attempt(step, self._target, abs(change) * pace)

    def _strays(self, state: State, change: float) -> bool:
        """Whether a state is so far from its prediction that the step may have cut a corner."""
        progress = self._progress
        predicted = change * progress.rate
        miss = self._distance(state.displacements - progress.displacements - predicted)
        scale = max(abs(progress.furthest), abs(state.load_factor), abs(change))
        load_miss = abs(state.load_factor - progress.load_factor - change)
        return miss > 0.5 * self._distance(predicted) or load_miss > 0.05 * scale

    def _heading(self, state: State, rate: FloatArray) -> float:
        """The path goes on the way it came."""
        step = state.displacements - self._progress.displacements
        return float(np.sign(step @ (self._equilibrium.model.elastic.matrix @ rate))) or 1.0
