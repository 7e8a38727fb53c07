"""The balance of energy in a transient step, by the trapezoidal rule."""

import numpy as np

from sca_plate.toolkit import FloatArray

from ..solvers.motion import Kinematics, Motion

ENERGIES = ("kinetic", "strain", "inelastic", "damping", "external", "numerical")


class EnergyBalance:
    def __init__(self, motion: Motion, start: Kinematics) -> None:
        self._motion = motion
        kinetic, strain = self._stored(start)
        self.totals = np.array([kinetic + strain, strain, 0.0, 0.0, kinetic + strain])
        """The energy at the start; the internal, damping and external work, the first from
        the strain energy at the start; and the largest energy so far."""

    def _stored(self, now: Kinematics) -> tuple[float, float]:
        kinetic = float(now.velocities @ (self._motion.mass_at(now.state) @ now.velocities)) / 2
        return kinetic, self._motion.stress(now.state) ** 2 / 2

    def add(self, before: Kinematics, after: Kinematics) -> None:
        """The work of one time step. That of temperature, and of moving supports, is external."""
        motion, (first, second) = self._motion, (before.state, after.state)
        points, step = motion.discrete.points, second.displacements - first.displacements
        resultants = points.areas[:, None] * (first.resultants + second.resultants) / 2
        free = [points.thermal_strains(each.temperatures) for each in (first, second)]
        heating = float((resultants * (free[1] - free[0])).sum())
        internal = float(np.vdot(resultants, second.strains - first.strains)) - heating
        internal += float((points.areas @ (second.drilling**2 - first.drilling**2)).sum()) / 2
        springs = motion.discrete.spring_matrix @ (first.displacements + second.displacements) / 2
        internal += float(step @ springs)
        viscous, held_step = step @ after.viscous, step - motion.on_free(step)
        loads = sum(
            each.configuration.loads(motion.schedule.loading(each.load_factor))
            for each in (first, second)
        )
        inertia = sum(
            motion.inertial_forces(x._replace(accelerations=motion.on_free(x.accelerations)))
            for x in (before, after)
        )
        reactions = first.forces + second.forces + inertia + 2 * after.viscous
        # The supports also set the mass of their own nodes in motion.
        held = [x.velocities - motion.on_free(x.velocities) for x in (before, after)]
        external = step @ loads + held_step @ reactions
        external += (held[1] - held[0]) @ (motion.mass_at(second) @ sum(held))
        self.totals[1:4] += internal, viscous, external / 2 - heating
        self.totals[4] = max(self.totals[4], self.totals[1:3].sum() + self._stored(after)[0])

    def energies(self, now: Kinematics) -> FloatArray:
        """In the order of `ENERGIES`."""
        kinetic, strain = self._stored(now)
        at_start, internal, viscous, external, _ = self.totals
        inelastic = 0.0 if self._motion.microstates.is_elastic else internal - strain
        lost = at_start + external - kinetic - strain - inelastic - viscous
        return np.array([kinetic, strain, inelastic, viscous, external, lost])

    def lost_share(self, now: Kinematics) -> float:
        return float(abs(self.energies(now)[-1]) / (self.totals[4] or 1.0))
