"""The energy balance of a transient step, and warnings of time steps that are too long."""

import logging

import numpy as np

from sca_plate.toolkit import FloatArray

from ..fem.unknowns import TRANSLATIONS
from ..solvers.time_integration import Motion

logger = logging.getLogger(__name__)

ENERGIES = ("kinetic", "strain", "inelastic", "damping", "external", "numerical")
# The fractions of a load's impulse, and of the peak energy, that the time steps may lose without a
# warning. Both are chosen as errors that a user would want to know of.
LOST_IMPULSE, LOST_ENERGY = 0.02, 0.05
# Warn if one step's error is this fraction of the largest displacement, as it is in a free
# vibration with ten steps to a period.
STEP_ERROR = 0.02
# The fraction by which the reported increments may miss the peak stress between them. Chosen.
MISSED_PEAK = 0.05
# The words by which a run with a target recognises the warning of `warn_of_missed_load`.
MISSED_LOAD = "miss part of the history"


def warn_of_missed_load(name: str, history: FloatArray, times: FloatArray) -> None:
    """Warn if sampling a history (rows of time and factor) at some times changes its impulse."""
    beside_rows = history[:, :1] + np.array([-1e-9, 1e-9]) * times[1]
    fine = np.union1d(times, beside_rows.clip(0, times[-1]))
    exact = np.trapezoid(np.abs(np.interp(fine, *history.T)), fine)
    sampled = np.trapezoid(np.abs(np.interp(fine, times, np.interp(times, *history.T))), fine)
    if abs(sampled - exact) > LOST_IMPULSE * exact:
        logger.warning(
            "Time steps of %.3g %s of %r. Raise `increments` or `substeps`.",
            times[1],
            MISSED_LOAD,
            name,
        )


class MotionRecord:
    """Running totals and maxima over the time steps of a `Motion`, from its present state on."""

    def __init__(self, motion: Motion) -> None:
        self._motion = motion
        kinetic, strain = self._stored_energies()
        self.totals = np.array([kinetic + strain, strain, 0.0, 0.0, kinetic + strain])
        """The energy at the start; the internal work, counted from the first strain energy; the
        work of damping; the external work; and the largest energy so far."""
        self.peaks = np.zeros(4)
        """The largest error of one step, displacement, stress norm, and reported stress norm."""

    def _stored_energies(self) -> tuple[float, float]:
        motion, (state, velocities, *_) = self._motion, self._motion.now
        kinetic = float(velocities @ (motion.mass_at(state) @ velocities)) / 2
        return kinetic, motion.model.energy(state.responses)

    def add_work(self) -> None:
        """Add the work of the last step, by the trapezoidal rule. Supports do external work."""
        motion, before, after = self._motion, self._motion.before, self._motion.now
        model, free_part = motion.model, motion.model.constraints.free_part
        parts = zip(model.contributions, before.state.responses, after.state.responses, strict=True)
        internal, external = np.sum([each.work(*pair) for each, *pair in parts], axis=0)
        step = after.state.displacements - before.state.displacements
        ends = (x._replace(accelerations=free_part(x.accelerations)) for x in (before, after))
        forces = sum(each.state.forces + motion.inertial_forces(each) for each in ends)
        reactions = forces / 2 + after.damping_forces
        external += (step - free_part(step)) @ reactions
        # The supports also set the mass of their own nodes in motion.
        first, last = (x.velocities - free_part(x.velocities) for x in (before, after))
        external += (last - first) @ (motion.mass_at(after.state) @ (first + last)) / 2
        self.totals[1:4] += internal, step @ after.damping_forces, external
        self.totals[4] = max(self.totals[4], self.totals[1:3].sum() + self._stored_energies()[0])

    def add_peaks(self, *, is_reported: bool) -> None:
        """Update the maxima after a whole time step."""
        motion, state = self._motion, self._motion.now.state
        error, size = (
            np.abs(motion.model.layout.unknowns.by_node(each)[:, TRANSLATIONS]).max()
            for each in (motion.step_error(), state.displacements)
        )
        stress = motion.stress_norm(state)
        # The stress of a plate that moves as a rigid body is only the solver's noise.
        stress *= stress > 100 * motion.tolerance(state, 0.0)
        self.peaks = np.maximum(self.peaks, [error, size, stress, stress * is_reported])

    def energies(self) -> dict[str, float]:
        """Return the present `ENERGIES`. The numerical one is what the others leave unbalanced."""
        kinetic, strain = self._stored_energies()
        at_start, internal, damping, external, _ = self.totals.tolist()
        inelastic = 0.0 if self._motion.has_linear_materials else internal - strain
        lost = at_start + external - kinetic - strain - inelastic - damping
        values = kinetic, strain, inelastic, damping, external, lost
        return dict(zip(ENERGIES, values, strict=True))

    def warn(self, label: str) -> None:
        """Warn of the errors of the time steps, at the end of the step with this `label`."""
        error, size, stress, reported = self.peaks
        lost_energy = abs(self.energies()["numerical"]) / (self.totals[4] or 1.0)
        fix = "Raise `increments` or `substeps`."
        if lost_energy > LOST_ENERGY:
            message = "%sThe time integration has changed the energy by %.0f %% of its peak. %s"
            logger.warning(message, label, 100 * lost_energy, fix)
        elif error > STEP_ERROR * size:
            message = (
                "%sThe time steps are too long for the motion: one alone is off by about %.0f %% "
                "of the largest displacement. %s"
            )
            logger.warning(message, label, 100 * error / size, fix)
        if reported < (1 - MISSED_PEAK) * stress:
            logger.warning(
                "%sThe reported increments reach only %.0f %% of the peak stress between them, so "
                "the maxima and the margin are not conservative. Raise `increments`.",
                label,
                100 * reported / stress,
            )
