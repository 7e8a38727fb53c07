"""Warnings of time steps, or of reported increments, that are too long for a motion."""

import logging

import numpy as np

from sca_plate.toolkit import FloatArray

from ..fem.unknowns import TRANSLATIONS
from ..solvers.motion import Kinematics, Motion

logger = logging.getLogger(__name__)

# The shares of a load's impulse and of the largest energy that the time steps may lose.
LOST_IMPULSE, LOST_ENERGY = 0.02, 0.05
# One step's error over the largest displacement, in a free vibration of ten steps a period.
STEP_ERROR = 0.02
# The most by which the stress between the reported increments may pass theirs.
MISSED_PEAK = 0.05


def warn_of_missed_load(name: str, history: FloatArray, times: FloatArray) -> None:
    kinks = history[:, :1] + np.array([-1e-9, 1e-9]) * times[1]
    fine = np.union1d(times, kinks.clip(0, times[-1]))
    exact = np.trapezoid(np.abs(np.interp(fine, *history.T)), fine)
    seen = np.trapezoid(np.abs(np.interp(fine, times, np.interp(times, *history.T))), fine)
    if abs(seen - exact) > LOST_IMPULSE * exact:
        logger.warning(
            "Time steps of %.3g miss part of the history of %r. Raise `increments` or `substeps`.",
            times[1],
            name,
        )


class TimeStepWatch:
    def __init__(self, motion: Motion) -> None:
        self._motion = motion
        self.peaks = np.zeros(4)
        """The largest error of a step, displacement, stress, and reported stress so far."""

    def add(self, after: Kinematics, *, is_reported: bool) -> None:
        """After each time step."""
        moves = self._motion.step_error(after), after.state.displacements
        error, size = (
            np.abs(self._motion.discrete.layout.unknowns.by_node(x)[:, TRANSLATIONS]).max()
            for x in moves
        )
        stress = self._motion.stress(after.state)
        # A plate that moves as a rigid body has rounding for its stress.
        stress *= stress > 100 * self._motion.tolerance(after.state, 0.0)
        self.peaks = np.maximum(self.peaks, [error, size, stress, stress * is_reported])

    def warn(self, label: str, lost_energy: float) -> None:
        """At the end of the step of this `label`."""
        error, size, stress, reported = self.peaks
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
                "%sThe reported increments reach only %.0f %% of the stress between them, so the "
                "peaks and the margin are not on the safe side. Raise `increments`.",
                label,
                100 * reported / stress,
            )
