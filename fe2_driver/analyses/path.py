"""The converged steps of a static analysis so far."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from sca_plate.toolkit import FloatArray

from .equilibrium import Equilibrium, State
from .newton import Newton
from .outcomes import Step

# A step that took no more iterations than this lets the next be longer.
EASY = 6


@dataclass
class Progress:
    """All that the next step depends on, besides the microstates."""

    displacements: FloatArray
    rate: FloatArray
    """The change of displacement with the load factor, at the end of the last step."""
    last_step: FloatArray
    last_change: float = 0.0
    """Of the load factor."""
    load_factor: float = 0.0
    time: float = 0.0
    direction: float = 0.0
    """Whether the present leg raises (1), lowers (-1) or holds (0) the load factor."""
    stride: float = 1.0
    """The length of the next step, in increments."""
    stable: bool = True
    peak_stress: float = 0.0
    targets_reached: int = 0
    reported: int = 0
    furthest: float = 0.0
    """The load factor that has gone furthest in the present direction."""

    def arrays(self) -> dict[str, NDArray[Any]]:
        return {field.name: np.array(getattr(self, field.name)) for field in fields(self)}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, NDArray[Any]]) -> Self:
        values: list[Any] = [np.array(arrays[field.name]) for field in fields(cls)]
        return cls(*(value if value.ndim else value.item() for value in values))


class Path:
    """Tries steps, commits them, and keeps them until they are reported."""

    state: State
    """That of the last committed step."""

    def __init__(self, equilibrium: Equilibrium, progress: Progress) -> None:
        self.equilibrium = equilibrium
        self.progress = progress
        self._newton = Newton(equilibrium)
        self.steps: list[Step] = []
        self.iterations = 0
        self.was_easy = True

    def turn(self, direction: float, dt: float) -> None:
        """Where the load starts or reverses, the rate is that of unloading."""
        progress, equilibrium = self.progress, self.equilibrium
        if direction == progress.direction:
            return
        state = equilibrium.evaluate(progress.displacements, progress.load_factor, dt)
        if state is not None:
            progress.rate, _ = self.outlook(state)
        progress.direction, progress.furthest = direction, progress.load_factor
        progress.last_step = np.zeros_like(progress.last_step)
        progress.last_change, progress.stride = 0.0, 1.0

    def outlook(self, state: State) -> tuple[FloatArray, bool]:
        """The rate at a state, and whether that state is stable."""
        system = self.equilibrium.linearise(state)
        return self.equilibrium.rate(system), self.equilibrium.is_stable(system)

    def attempt(
        self, step: FloatArray, load_factor: float, dt: float, **options: Any
    ) -> State | None:
        """Equilibrium from a guessed `step` of the displacement, by `Newton.solve`."""
        progress, before = self.progress, self._newton.iterations
        guess = progress.displacements + step
        state = self._newton.solve(guess, load_factor, dt, progress.peak_stress, **options)
        self.was_easy = self._newton.iterations - before <= EASY
        return state

    def commit(self, state: State, rate: FloatArray, stable: bool) -> None:
        """Accept the state of the last attempt."""
        progress = self.progress
        self.equilibrium.histories.commit()
        self.state = state
        self.steps.append(Step(state.dt, state.strains, state.resultants))
        # A linear plate's step is one solution, scaled.
        self.iterations += max(self._newton.iterations, 1)
        self._newton.iterations = 0
        progress.last_step = state.displacements - progress.displacements
        progress.last_change = state.load_factor - progress.load_factor
        progress.displacements, progress.load_factor = state.displacements, state.load_factor
        progress.rate, progress.stable = rate, stable
        progress.time += state.dt
        progress.peak_stress = max(progress.peak_stress, self.equilibrium.stress(state))
