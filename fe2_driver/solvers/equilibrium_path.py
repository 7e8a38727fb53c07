"""The converged steps of a static or transient analysis so far."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from sca_plate.toolkit import FloatArray

from ..results.increments import Substep
from .equilibrium import Equilibrium, TrialState
from .newton import Newton

# A step that took no more iterations than this lets the next be longer.
EASY = 6
# The cells are solved again on a restart, so the residual may exceed the tolerance a little.
RESTART_SLACK = 100
# The names in a checkpoint that are not those of the fields.
_STORED_AS = {"step_size": "stride"}


@dataclass
class Continuation:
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
    step_size: float = 1.0
    """The length of the next step, in increments."""
    stable: bool = True
    peak_stress: float = 0.0
    targets_reached: int = 0
    reported: int = 0
    furthest: float = 0.0
    """The load factor that has gone furthest in the present direction."""

    def arrays(self) -> dict[str, NDArray[Any]]:
        return {_STORED_AS.get(name, name): np.array(value) for name, value in vars(self).items()}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, NDArray[Any]]) -> Self:
        names = (_STORED_AS.get(field.name, field.name) for field in fields(cls))
        values: list[Any] = [np.array(arrays[name]) for name in names]
        return cls(*(value if value.ndim else value.item() for value in values))


class EquilibriumPath:
    """Tries steps, commits them, and keeps them until they are reported."""

    state: TrialState
    """That of the last committed step."""

    def __init__(self, equilibrium: Equilibrium, continuation: Continuation) -> None:
        self.equilibrium = equilibrium
        self.continuation = continuation
        self._newton = Newton(equilibrium)
        self.steps: list[Substep] = []
        self.iterations = 0
        self.was_easy = True

    def is_in_equilibrium(self) -> bool:
        """Whether the last committed step still holds, as it must after a restart."""
        last, equilibrium = self.continuation, self.equilibrium
        state = equilibrium.evaluate(last.displacements, last.load_factor, 0.0, rough=0.0)
        self._newton.guide = state.resultants if state else None
        # A cell that fails here says nothing of the inputs.
        return state is None or (
            equilibrium.error(state)
            <= RESTART_SLACK * equilibrium.tolerance(state, last.peak_stress)
        )

    def set_direction(self, direction: float, dt: float) -> None:
        """Where the load starts or reverses, the rate is that of unloading."""
        continuation, equilibrium = self.continuation, self.equilibrium
        if direction == continuation.direction:
            return
        state = equilibrium.evaluate(
            continuation.displacements, continuation.load_factor, dt, rough=0.0
        )
        if state is not None:
            continuation.rate, _ = self.predictor(state)
            self._newton.guide = state.resultants
        continuation.direction, continuation.furthest = direction, continuation.load_factor
        continuation.last_step = np.zeros_like(continuation.last_step)
        continuation.last_change, continuation.step_size = 0.0, 1.0

    def predictor(self, state: TrialState) -> tuple[FloatArray, bool]:
        """The rate at a state, which predicts the next step, and whether the state is stable."""
        system = self.equilibrium.linearise(state)
        return self.equilibrium.rate(system, state), self.equilibrium.is_stable(system)

    def attempt(
        self, step: FloatArray, load_factor: float, dt: float, **options: Any
    ) -> TrialState | None:
        """Equilibrium from a guessed `step` of the displacement, by `Newton.solve`."""
        continuation, before = self.continuation, self._newton.iterations
        guess = continuation.displacements + step
        state = self._newton.solve(guess, load_factor, dt, continuation.peak_stress, **options)
        self.was_easy = self._newton.iterations - before <= EASY
        return state

    def commit(self, state: TrialState, rate: FloatArray, stable: bool) -> None:
        """Accept the state of the last attempt."""
        continuation = self.continuation
        self.equilibrium.commit(state)
        self.state, self._newton.guide = state, state.resultants
        self.steps.append(Substep(state.dt, state.strains, state.resultants, state.temperatures))
        # A linear plate's step is one solution, scaled.
        self.iterations += max(self._newton.iterations, 1)
        self._newton.iterations = 0
        continuation.last_step = state.displacements - continuation.displacements
        continuation.last_change = state.load_factor - continuation.load_factor
        continuation.displacements = state.displacements
        continuation.load_factor = state.load_factor
        continuation.rate, continuation.stable = rate, stable
        continuation.time += state.dt
        continuation.peak_stress = max(continuation.peak_stress, self.equilibrium.stress(state))
