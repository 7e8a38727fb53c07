"""The equations of one time step, as an equilibrium that includes inertia and damping."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sca_plate import ConvergenceError
from sca_plate.toolkit import FloatArray

from ..fem.configurations import Configuration, LargeDeflection
from ..fem.discrete_plate import DiscretePlate
from ..fem.loading import Schedule
from ..fem.microstates import Microstates
from ..fem.unknowns import SHELL
from ..linalg.linear_system import LinearSystem
from .equilibrium import Equilibrium, TrialState


class Kinematics(NamedTuple):
    state: TrialState
    """With the forces of the plate and its loads alone."""
    velocities: FloatArray
    accelerations: FloatArray
    viscous: FloatArray
    """The forces of damping within the step that ends here."""


class Motion(Equilibrium):
    """Inertia is balanced at one point within a step, and the other forces at another.

    Held unknowns take their accelerations from their history, since Newmark's would ring after each
    kink in it. Their velocities follow as those of the others do, or damping would strain a plate
    that only moves with its supports.
    """

    _before: Kinematics
    _last: Kinematics

    def __init__(
        self,
        discrete: DiscretePlate,
        microstates: Microstates,
        deflection: LargeDeflection | None,
        schedule: Schedule,
        damping: tuple[float, float],
        spectral_radius: float,
    ) -> None:
        super().__init__(discrete, microstates, deflection, schedule)
        self.is_linear, self._mass_damping = False, damping[0]
        self.mass = discrete.mass
        # The undeformed stiffness would damp a finite rotation, so there the strains are damped.
        self._viscosity = damping[1] * self.rotates
        self.damping = (
            damping[0] * self.mass + (damping[1] - self._viscosity) * discrete.elastic.matrix
        )
        self._alpha_m = (2 * spectral_radius - 1) / (spectral_radius + 1)
        self._alpha_f = spectral_radius / (spectral_radius + 1)
        self._gamma = 0.5 - self._alpha_m + self._alpha_f
        self._beta = (self._gamma + 0.5) ** 2 / 4
        self._dt = 0.0

    def started(self, displacements: FloatArray, velocities: FloatArray, dt: float) -> Kinematics:
        """Under the loads of the first instant.

        Modes that are too fast for steps of `dt` start with the supports' acceleration. With their
        own they would overshoot.
        """
        now = self.resumed(displacements, 0.0, velocities, 0 * velocities)
        self._set_step(dt)
        held = self._of_supports(dt)
        forces = self._by_mass * self.unbalanced(now) + self._reference.matrix @ held
        return now._replace(accelerations=held - self._reference.solve(forces))

    def resumed(
        self,
        displacements: FloatArray,
        time: float,
        velocities: FloatArray,
        accelerations: FloatArray,
    ) -> Kinematics:
        if (state := super().evaluate(displacements, time, 0.0, rough=0.0)) is None:
            raise ConvergenceError("A cell cannot take what is applied at once. Give it a history.")
        viscous = self._damped(state, velocities)
        if self._viscosity:
            viscous += self._viscous(state, *state.configuration.assembler.strains(velocities))
        return Kinematics(state, velocities, accelerations, viscous)

    def _damped(self, state: TrialState, velocities: FloatArray) -> FloatArray:
        forces = self.damping @ velocities
        if self._mass_damping and (mass := self.mass_at(state)) is not self.mass:
            forces += self._mass_damping * ((mass - self.mass) @ velocities)
        return forces

    def mass_at(self, state: TrialState) -> sparse.csr_array:
        return self.discrete.mass_about(state.configuration)

    def inertial_forces(self, now: Kinematics) -> FloatArray:
        return self.discrete.inertial_forces(
            now.state.configuration, now.velocities, now.accelerations
        )

    def _viscous(self, state: TrialState, rates: FloatArray, drilling: FloatArray) -> FloatArray:
        resultants = np.einsum("gij,gj->gi", self.discrete.points.stiffness, rates)
        return self._viscosity * state.configuration.assembler.forces(resultants, drilling)

    def _stiffness(self, tangent: FloatArray, about: Configuration) -> sparse.csr_array:
        matrix = super()._stiffness(tangent, about)
        if (mass := self.discrete.mass_about(about)) is not self.mass:
            matrix += self._by_mass * (mass - self.mass)
        if not self._viscosity:
            return matrix
        share = self._viscosity / (self._dt * (1 - self._alpha_f))
        return matrix + share * about.assembler.stiffness(self.discrete.points.stiffness)

    def begin(self, before: Kinematics, time: float, dt: float, end: float) -> FloatArray:
        """Set up the step `dt` to `time`, of a history up to `end`. Returns a first guess."""
        self._set_step(dt)
        self._before = before
        # The method's accelerations are those of a slightly earlier time.
        middle = max(min(time + (self._alpha_m - self._alpha_f) * dt, end - dt), dt)
        self._held_accelerations = self._of_supports(middle)
        moved = before.state.displacements + dt * before.velocities
        return self.on_free(moved) + self.schedule.loading(time).prescribed

    def _of_supports(self, time: float) -> FloatArray:
        """Their accelerations."""
        held = [self.schedule.loading(time + steps * self._dt).prescribed for steps in (-1, 0, 1)]
        return (held[0] - 2 * held[1] + held[2]) / self._dt**2

    def _set_step(self, dt: float) -> None:
        if dt != self._dt:
            self._dt, elastic = dt, self.discrete.elastic.matrix
            self._by_mass = (1 - self._alpha_m) / ((1 - self._alpha_f) * self._beta * dt**2)
            by_damping = self._gamma / (self._beta * dt)
            self._inertia = self._by_mass * self.mass + by_damping * self.damping
            self._reference = self._system(elastic, coupled=self.discrete.is_coupled)

    @property
    def reference(self) -> LinearSystem:
        return self._reference

    def _system(self, matrix: sparse.sparray, *, coupled: bool) -> LinearSystem:
        return self.discrete.system(
            matrix + self._inertia, coupled=coupled or self.discrete.has_coupled_mass
        )

    def _rates(self, displacements: FloatArray) -> tuple[FloatArray, FloatArray]:
        (state, velocities, accelerations, _), dt = self._before, self._dt
        speeds = (displacements - state.displacements) / dt
        new = self.on_free(
            ((speeds - velocities) / dt - (0.5 - self._beta) * accelerations) / self._beta
        )
        new += self._held_accelerations
        return speeds + dt * (
            accelerations / 2 + (self._gamma - self._beta) * (new - accelerations)
        ), new

    def step_error(self, after: Kinematics) -> FloatArray:
        """Zienkiewicz and Xie's estimate for the last step, in which no mode counts for more than
        its amplitude."""
        change = self.on_free(after.accelerations - self._before.accelerations)
        return self._reference.solve(self._inertia @ change) * (self._beta - 1 / 6) * self._dt**2

    def evaluate(
        self, displacements: FloatArray, load_factor: float, dt: float, rough: float | None = None
    ) -> TrialState | None:
        before = self._before
        if self.rotates:
            # An element would take a longer turn of a support for a shorter one the other way.
            step = SHELL.by_node(displacements - before.state.displacements)[:, SHELL.rotations]
            if np.linalg.norm(step, axis=1).max() > np.pi / 2:
                return None
        if (state := super().evaluate(displacements, load_factor, dt, rough)) is None:
            return None
        velocities, accelerations = self._rates(displacements)
        gain = dt * (before.accelerations + self._gamma * (accelerations - before.accelerations))
        viscous = self._damped(state, velocities - self._alpha_f * gain)
        if self._viscosity:
            changes = state.strains - before.state.strains, state.drilling - before.state.drilling
            viscous += self._viscous(state, *changes) / dt
        self._last = Kinematics(state, velocities, accelerations, viscous)
        # The generalised-alpha method takes the inertia at a time within the step.
        within = accelerations + self._alpha_m * (before.accelerations - accelerations)
        first, last = (
            self.inertial_forces(x._replace(accelerations=within)) for x in (before, self._last)
        )
        inertia = last + self._alpha_f * (first - last)
        others = (self._alpha_f * before.state.forces + inertia + viscous) / (1 - self._alpha_f)
        return replace(state, forces=state.forces + others)

    def ended(self) -> Kinematics:
        """At the state that was last evaluated."""
        return self._last

    def unbalanced(self, now: Kinematics) -> FloatArray:
        """At the held unknowns, these are the reactions."""
        return now.state.forces + self.inertial_forces(now) + now.viscous

    def tolerance(self, state: TrialState, peak_stress: float) -> float:
        """A plate may move without any stress."""
        step = state.displacements - self._before.state.displacements
        speed = float(np.sqrt(step @ (self.mass @ step))) / self._dt
        # The errors of many short steps add up.
        return super().tolerance(state, max(peak_stress, speed)) / 10
