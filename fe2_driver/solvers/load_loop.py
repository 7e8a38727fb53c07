"""The load loop of a static analysis.

For each target load factor: predict the displacements, correct them by Newton's method, and commit.
A load step that fails is halved, and one that was easy is doubled, up to one whole increment.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sca_plate import ConvergenceError
from sca_plate.toolkit import FloatArray

from ..fem.loading import Schedule
from .equilibrium import Equilibrium, TrialState
from .linear import linear_state, strains_the_model, superposed
from .newton import Newton
from .state import PlateState, Restart, restored

# The loop gives up once a failed step is below 1/16 of an increment and below this fraction of the
# load factor. Chosen so that the last converged factor brackets a collapse load to 0.1 %.
SMALLEST_RELATIVE_STEP = 1e-3
# Near a load factor of zero, it gives up below this fraction of an increment. Chosen: 20 halvings.
SMALLEST_STEP = 1e-6
# A restart solves the cells again, so its residual may be this multiple of the tolerance. Chosen
# above the cells' noise, and far below the residual that a changed load leaves.
RESTART_SLACK = 100

# The attributes that a checkpoint holds, and their keys in it.
_SAVED = {name: name for name in ("load_factor", "rate", "last_step", "last_change", "direction")}
_SAVED |= {"furthest": "furthest", "stable": "stable", "step_size": "stride"}


class LoadLoop:
    """Takes a plate through the load factors `targets`, of which the first is the present one."""

    passes_peaks = False

    def __init__(
        self, equilibrium: Equilibrium, state: PlateState, targets: Sequence[float], duration: float
    ) -> None:
        self.equilibrium, self.state, self._newton = equilibrium, state, Newton(equilibrium)
        self._targets, self._start_time, self._duration = targets, state.time, duration
        self._dt, self._reported_before = duration / (len(targets) - 1), state.reported
        self.load_factor = targets[0]
        """The last converged load factor."""
        self.rate = np.zeros_like(state.displacements)
        """The derivative of the displacements by the load factor, at the last converged state."""
        self.last_step, self.last_change = self.rate, 0.0
        """The change of the displacements, and of the load factor, in the last step."""
        self.direction = 0.0
        """Whether the present leg raises (1), lowers (-1) or keeps (0) the load factor."""
        self.furthest = 0.0
        """Under arc-length control: the peak load factor so far in the present direction."""
        self.step_size = self._longest = 1 / state.changes.parts
        """The length of the next step, and its limit, as fractions of an increment."""
        self.stable = True
        self.has_ended = False
        """Whether the path has ended before its last target, as arc-length control allows."""
        self.has_failed = False
        """Whether a crack has run through the plate, so that no further load can be applied."""

    def increments(self) -> Iterator[None]:
        """Run the loop, and yield whenever the state is an increment to report."""
        state, targets = self.state, self._targets
        # An earlier release's arc-length checkpoint may have a time beyond its next target.
        ahead = 0.0
        if state.time >= self._time_at(state.targets_reached + 1):
            ahead = state.time - self._time_at(state.targets_reached)
        for number in range(state.targets_reached, len(targets) - 1):
            start, target = targets[number : number + 2]
            end_time = self._time_at(number + 1) + ahead
            if self.equilibrium.is_linear:
                solution = superposed(*self._linear_states, target, self._dt)
                self._commit(solution, self.rate, stable=True)
            else:
                self._set_direction(float(np.sign(target - start)))
                yield from self._advance(start, target, end_time)
                if self.has_ended:
                    return
            state.targets_reached += 1
            state.time = end_time
            yield

    def _advance(self, start: float, target: float, end_time: float) -> Iterable[None]:
        """Commit the steps of one increment by load control.

        The result has one item for each extra increment to report on the way. Load control has
        none, and `ArcLengthLoop` overrides this method with a generator.
        """
        equilibrium, left, was_cut = self.equilibrium, 1.0, False
        while left > 0:
            size = min(self.step_size, left)
            factor = target - (left - size) * (target - start)
            change = factor - self.load_factor
            # If the plate softens or snaps, even a short load step may need many iterations.
            may_snap = equilibrium.softens or (equilibrium.has_finite_rotations and size <= 1 / 8)
            guess = self.state.displacements + self._predicted_step(change)
            found = self._newton.solve(
                guess, factor, size * self._dt, self.state.peak_stress, may_snap=may_snap
            )
            if found is None:
                is_small = size <= 1 / 16 and abs(change) <= SMALLEST_RELATIVE_STEP * abs(factor)
                if is_small or size <= SMALLEST_STEP:
                    raise self._failure(start, target)
                self.step_size, was_cut = size / 2, True
                continue
            self._commit(found, *self._rate_and_stability(found))
            if self._newton.was_easy and not was_cut:
                self.step_size = min(2 * self.step_size, self._longest)
            left, was_cut = left - size, False
        return ()

    def _set_direction(self, direction: float) -> None:
        """Reset the predictor from the unloading tangent, if the load starts or reverses."""
        if direction == self.direction:
            return
        here = self.equilibrium.evaluate(self.state.displacements, self.load_factor, self._dt, 0.0)
        if here is not None:
            self.rate, _ = self._rate_and_stability(here)
            self._newton.start_from(here)
        self.direction, self.furthest = direction, self.load_factor
        self.last_step, self.last_change = np.zeros_like(self.rate), 0.0
        self.step_size = self._longest

    def _predicted_step(self, change: float) -> FloatArray:
        """Extrapolate the displacements for a change of the load factor.

        The path is taken as the parabola that has the present rate and passes through the previous
        state. If that bends by half its length or more, the path has a kink, and a line is safer.
        """
        distance, straight = self.equilibrium.distance, self.last_change * self.rate
        bend = straight - self.last_step
        if not distance(bend) < 0.5 * distance(straight):
            return change * self.rate
        return change * self.rate + min((change / self.last_change) ** 2, 1.0) * bend

    def _rate_and_stability(self, found: TrialState) -> tuple[FloatArray, bool]:
        tangent = self.equilibrium.tangent(found)
        return self.equilibrium.rate(tangent, found), self.equilibrium.is_stable(tangent)

    def _commit(self, found: TrialState, rate: FloatArray, stable: bool) -> None:
        self.last_step = found.displacements - self.state.displacements
        self.last_change = found.load_factor - self.load_factor
        self.load_factor, self.rate, self.stable = found.load_factor, rate, stable
        self.state.commit(self._newton, found)

    def _time_at(self, targets: int) -> float:
        """Return the time after some targets, free of the rounding that a sum of steps has."""
        return self._start_time + self._duration * (targets / (len(self._targets) - 1))

    @cached_property
    def _linear_states(self) -> tuple[Schedule, TrialState | None, TrialState]:
        """The schedule, the solution under its constant loads, and that for a unit load factor."""
        model, schedule = self.equilibrium.model, self.equilibrium.schedule
        constant = None if schedule.constant.is_zero else linear_state(model, schedule.constant)
        return schedule, constant, linear_state(model, schedule.direction)

    @property
    def is_past_peak(self) -> bool:
        """Whether a crack has brought the load well below its peak."""
        return False

    @property
    def has_missed_buckling(self) -> bool:
        """Whether the state is unstable though the load still rises, as past a bifurcation."""
        # Past a peak, or with damage, an unstable state is what the user has asked to see.
        if self.stable or self.equilibrium.has_softened:
            return False
        ahead = self.last_step @ (self.equilibrium.metric @ self.rate)
        return min(self.direction * self.last_change, self.direction * ahead) >= 0

    def _failure(self, start: float, target: float) -> ConvergenceError:
        """Say what has probably happened, and name the remedies that apply."""
        equilibrium, direction = self.equilibrium, self.equilibrium.schedule.direction
        has_forces = (equilibrium.model.constraints.free.T @ direction.forces).any()
        advice = "the plate has probably collapsed. Lower the load."
        if not has_forces and direction.prescribed.any():
            advice = "the plate has probably collapsed or snapped back. Prescribe a smaller motion."
        remedies = ["prescribe a displacement"] if has_forces else []
        if not self.passes_peaks and strains_the_model(equilibrium):
            remedies.append("use `arc_length`")
        # A load that stays constant has no peak to pass.
        if remedies and target != start:
            advice += f" To go past a peak, {' or '.join(remedies)}."
        return ConvergenceError(
            f"No equilibrium was found on the way to the load factor {target:.6g}. The last "
            f"converged load factor is {self.load_factor:.6g}, where {advice}"
            + relaxation_advice(equilibrium)
        )

    def snapshot(self) -> dict[str, NDArray[Any]]:
        return {key: np.array(getattr(self, name)) for name, key in _SAVED.items()}

    def restore(self, arrays: Restart) -> bool:
        """Continue from a checkpoint. Returns whether its state is in equilibrium."""
        for name, key in _SAVED.items():
            setattr(self, name, restored(arrays, key, getattr(self, name)))
        self.state.restore(arrays)
        equilibrium = self.equilibrium
        here = equilibrium.evaluate(self.state.displacements, self.load_factor, 0.0, 0.0)
        if here is None:
            # A cell that fails here does not show that the inputs have changed.
            return True
        self._newton.start_from(here)
        if equilibrium.model.geometry.has_new_origins(here.trial.configuration):
            # A node has just passed half a turn, and its rotation vector has been restarted. Its
            # supports now act on the restarted vector, so a small residual is normal.
            return True
        tolerance = equilibrium.tolerance(here, self.state.peak_stress)
        return equilibrium.residual_norm(here) <= RESTART_SLACK * tolerance


def relaxation_advice(equilibrium: Equilibrium) -> str:
    """Return a sentence to append to a failure if a law softens without viscosity, else nothing."""
    laws = (law for each in equilibrium.model.points.sections for law in each.cell.materials)
    if any(getattr(law, "relaxation_time", None) == 0 for law in laws):
        return " Damage may need a `relaxation_time`."
    return ""
