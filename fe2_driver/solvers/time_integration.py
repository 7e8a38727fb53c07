"""Implicit time integration by the generalised-alpha method of Chung and Hulbert.

One time step is an equilibrium that includes inertia and damping, and Newton's method solves it.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sca_plate import ConvergenceError
from sca_plate.toolkit import FloatArray

from ..fem.loading import Schedule
from ..fem.model import Model
from ..fem.unknowns import SHELL
from ..linalg.linear_system import LinearSystem
from .equilibrium import Equilibrium, TrialState
from .load_loop import relaxation_advice
from .newton import Newton
from .state import PlateState

# A failed time step is halved at most this many times. Chosen: more halvings could rescue a
# harder step, but delay the report of a collapse.
MAX_CUTS = 8
# The tolerance of a time step is this many times tighter than that of a static step, because the
# errors of many short steps add up. Chosen, not fitted: halving or doubling it changes the answer
# of the snapping panel in `benchmarks/constants.py plate` by less than 0.0001 %.
TIGHTER = 10


class Kinematics(NamedTuple):
    """The motion at the end of a time step."""

    state: TrialState
    """The trial state, whose forces leave out inertia and damping."""
    velocities: FloatArray
    accelerations: FloatArray
    damping_forces: FloatArray
    """The damping forces within the step."""


class Motion(Equilibrium):
    """The equations of one time step, with Rayleigh's `damping` factors on mass and stiffness.

    Inertia is balanced at one instant within the step, and the other forces at another. Supports
    take their accelerations from their load history, since Newmark's formula would ring after each
    kink in it. Their velocities do follow from that formula, or damping would strain a plate that
    only moves with its supports.
    """

    before: Kinematics
    """The motion at the start of the step."""
    now: Kinematics
    """The motion at the last trial, which is the end of the step once that has converged."""

    def __init__(
        self,
        model: Model,
        schedule: Schedule,
        large_deflection: bool,
        damping: tuple[float, float],
        spectral_radius: float,
    ) -> None:
        super().__init__(model, schedule, large_deflection=large_deflection)
        self.is_linear, self._mass_damping = False, damping[0]
        # The undeformed stiffness would damp a finite rotation, so there the strains are damped.
        self._strain_damping = damping[1] * self.has_finite_rotations
        self._damping = (
            damping[0] * model.mass + (damping[1] - self._strain_damping) * model.elastic.matrix
        )
        self._alpha_m = (2 * spectral_radius - 1) / (spectral_radius + 1)
        self._alpha_f = spectral_radius / (spectral_radius + 1)
        self._gamma = 0.5 - self._alpha_m + self._alpha_f
        self._beta = (self._gamma + 0.5) ** 2 / 4
        self._dt = 0.0

    def start(self, displacements: FloatArray, velocities: FloatArray, dt: float) -> None:
        """Find the accelerations under the loads of the first instant.

        Modes that are too fast for steps of `dt` start with the supports' acceleration. With their
        exact accelerations they would overshoot.
        """
        self.resume(displacements, 0.0, velocities, 0 * velocities)
        self._set_step(dt)
        imposed = self._support_accelerations(dt)
        forces = self._mass_factor * self.unbalanced(self.now) + self.reference.matrix @ imposed
        self.now = self.now._replace(accelerations=imposed - self.reference.solve(forces))

    def resume(
        self,
        displacements: FloatArray,
        time: float,
        velocities: FloatArray,
        accelerations: FloatArray,
    ) -> None:
        """Continue from a known motion at some time."""
        self.time = time
        if (state := super().evaluate(displacements, 0.0, 0.0, 0.0)) is None:
            raise ConvergenceError(
                "A cell does not converge under the loads that are applied at once. Give them a "
                "history that starts from zero."
            )
        damping = self._rayleigh_forces(state, velocities)
        if self._strain_damping:
            matrix = self.model.damping_matrix(state.responses)
            damping += self._strain_damping * (matrix @ velocities)
        self.now = Kinematics(state, velocities, accelerations, damping)

    def begin(self, before: Kinematics, time: float, dt: float, end: float) -> FloatArray:
        """Set up a step `dt` to `time`, in a history that lasts until `end`. Returns a guess."""
        self._set_step(dt)
        self.before, self.time = before, time
        # The method's accelerations belong to a time slightly before the end of the step.
        middle = max(min(time + (self._alpha_m - self._alpha_f) * dt, end - dt), dt)
        self._imposed_accelerations = self._support_accelerations(middle)
        moved = before.state.displacements + dt * before.velocities
        return self.model.constraints.free_part(moved) + self.schedule.loading(0.0, time).prescribed

    def _set_step(self, dt: float) -> None:
        if dt != self._dt:
            self._dt, model = dt, self.model
            self._mass_factor = (1 - self._alpha_m) / ((1 - self._alpha_f) * self._beta * dt**2)
            damping_factor = self._gamma / (self._beta * dt)
            self._inertia = self._mass_factor * model.mass + damping_factor * self._damping
            self.reference = model.system(model.elastic.matrix + self._inertia)

    def _support_accelerations(self, time: float) -> FloatArray:
        """Differentiate the prescribed displacements twice, by central differences."""
        g = [self.schedule.loading(0.0, time + x * self._dt).prescribed for x in (-1, 0, 1)]
        return (g[0] - 2 * g[1] + g[2]) / self._dt**2

    def evaluate(
        self,
        displacements: FloatArray,
        load_factor: float,
        dt: float,
        cell_tolerance: float | None = None,
    ) -> TrialState | None:
        before = self.before
        if self.has_finite_rotations:
            # An element would mistake a longer rotation step for a short one in the other sense.
            step = SHELL.by_node(displacements - before.state.displacements)[:, SHELL.rotations]
            if np.linalg.norm(step, axis=1).max() > np.pi / 2:
                return None
        if (state := super().evaluate(displacements, load_factor, dt, cell_tolerance)) is None:
            return None
        velocities, accelerations = self._rates(displacements)
        gain = dt * (before.accelerations + self._gamma * (accelerations - before.accelerations))
        damping = self._rayleigh_forces(state, velocities - self._alpha_f * gain)
        if self._strain_damping:
            parts = self.model.contributions, before.state.responses, state.responses
            forces = sum(each.damping_forces(*ends) for each, *ends in zip(*parts, strict=True))
            damping += self._strain_damping * forces / dt
        self.now = Kinematics(state, velocities, accelerations, damping)
        # The generalised-alpha method takes the inertia at a time within the step.
        within = accelerations + self._alpha_m * (before.accelerations - accelerations)
        ends = (each._replace(accelerations=within) for each in (before, self.now))
        first, last = map(self.inertial_forces, ends)
        inertia = last + self._alpha_f * (first - last)
        others = (self._alpha_f * before.state.forces + inertia + damping) / (1 - self._alpha_f)
        return replace(state, forces=state.forces + others)

    def _rates(self, displacements: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the velocities and accelerations at the end of the step, by Newmark's formulas."""
        (state, velocities, accelerations, _), dt = self.before, self._dt
        mean = (displacements - state.displacements) / dt
        new = self._imposed_accelerations + self.model.constraints.free_part(
            ((mean - velocities) / dt - (0.5 - self._beta) * accelerations) / self._beta
        )
        correction = accelerations / 2 + (self._gamma - self._beta) * (new - accelerations)
        return mean + dt * correction, new

    def _rayleigh_forces(self, state: TrialState, velocities: FloatArray) -> FloatArray:
        forces, model = self._damping @ velocities, self.model
        if self._mass_damping and (mass := self.mass_at(state)) is not model.mass:
            forces += self._mass_damping * ((mass - model.mass) @ velocities)
        return forces

    def mass_at(self, state: TrialState) -> sparse.csr_array:
        return self.model.mass_about(state.trial.configuration)

    def inertial_forces(self, motion: Kinematics) -> FloatArray:
        configuration, parts = motion.state.trial.configuration, self.model.contributions
        centripetal = sum(x.centripetal_forces(configuration, motion.velocities) for x in parts)
        return self.mass_at(motion.state) @ motion.accelerations + centripetal

    def unbalanced(self, motion: Kinematics) -> FloatArray:
        """Return the sum of all nodal forces, which at the supports are the reactions."""
        return motion.state.forces + self.inertial_forces(motion) + motion.damping_forces

    def _system(self, stiffness: sparse.csr_array, state: TrialState) -> LinearSystem:
        model, matrix = self.model, stiffness + self._inertia
        if (mass := self.mass_at(state)) is not model.mass:
            matrix += self._mass_factor * (mass - model.mass)
        if self._strain_damping:
            factor = self._strain_damping / (self._dt * (1 - self._alpha_f))
            matrix += factor * model.damping_matrix(state.responses)
        return model.system(matrix)

    def tolerance(self, state: TrialState, peak_stress: float) -> float:
        """Count the kinetic energy too, because a plate may move without any stress."""
        step = state.displacements - self.before.state.displacements
        speed = float(np.sqrt(step @ (self.model.mass @ step))) / self._dt
        return super().tolerance(state, max(peak_stress, speed)) / TIGHTER

    def step_error(self) -> FloatArray:
        """Estimate the error of the last step's displacements, after Zienkiewicz and Xie.

        The estimate is filtered, so that no mode counts for more than its amplitude.
        """
        free_part = self.model.constraints.free_part
        change = free_part(self.now.accelerations - self.before.accelerations)
        return self.reference.solve(self._inertia @ change) * (self._beta - 1 / 6) * self._dt**2


def time_step(
    motion: Motion, newton: Newton, state: PlateState, time: float, dt: float, end: float
) -> Iterator[None]:
    """Commit one time step up to `time`, halving it on failure. Yield after each part."""
    pending, before = [(time, dt)], motion.now
    while pending:
        time, length = pending.pop()
        guess = motion.begin(before, time, length, end)
        if found := newton.solve(guess, 0.0, length, state.peak_stress):
            before = motion.now
            state.commit(newton, replace(found, forces=motion.unbalanced(before)))
            yield
        elif length > dt / 2**MAX_CUTS:
            pending += [(time, length / 2), (time - length / 2, length / 2)]
        else:
            raise ConvergenceError(
                f"No equilibrium was found beyond the time {state.time:.6g}. Lower the load."
                + relaxation_advice(motion)
            )
