"""Newton's method with a line search, on the plate and its cells together."""

from dataclasses import replace

import numpy as np

from sca_plate.toolkit import FloatArray

from ..fem.unknowns import SHELL
from ..linalg.factorisation import SingularError
from .equilibrium import TOLERANCE, Equilibrium, TrialState

# Iterations in all, and without halving the error.
PATIENCE = (30, 5)
LONG_PATIENCE = (150, 30)
SEARCH_TRIALS = 5
# The residual that the cells may keep while the plate is far from equilibrium.
ROUGHEST = 1e-3
# From this multiple of the tolerance, the next iteration is likely to be the last.
NEARLY_THERE = 100


class Newton:
    """Finds equilibrium from a guess, and counts its iterations."""

    def __init__(self, equilibrium: Equilibrium) -> None:
        self.equilibrium = equilibrium
        self.iterations = 0
        self.guide: FloatArray | None = None
        """For the first iteration, as in `TrialState`: the last resultants in equilibrium."""
        self._rough, self._was_far = 0.0, True

    def solve(
        self,
        guess: FloatArray,
        load_factor: float,
        dt: float,
        peak_stress: float,
        *,
        normal: FloatArray | None = None,
        patient: bool = False,
    ) -> TrialState | None:
        """The state of the microstates' last trial, or None if it does not converge.

        Without `normal` the load factor is fixed, and the steps make for a stable state. With it
        the load factor is free, and the displacement stays in the plane normal to it.
        """
        equilibrium = self.equilibrium
        most, idle = LONG_PATIENCE if patient else PATIENCE
        self.iterations += 1
        self._rough = ROUGHEST if self._was_far else 0.0
        state = equilibrium.evaluate(guess, load_factor, dt, self._rough)
        if state and equilibrium.rotates:
            state = replace(state, guide=0 * state.resultants if self.guide is None else self.guide)
        errors: list[float] = []
        while state is not None:
            error, tolerance = equilibrium.error(state), equilibrium.tolerance(state, peak_stress)
            if error <= tolerance:
                if equilibrium.rotates and _has_slipped(state.displacements - guess):
                    break
                self._was_far = bool(errors)
                if equilibrium.microstates.is_final:
                    return replace(state, guide=None)
                self._rough = 0.0
                state = equilibrium.evaluate(state.displacements, state.load_factor, dt, rough=0.0)
                continue
            errors.append(error)
            stalled = min(errors[-idle:]) > 0.5 * min(errors[:-idle], default=np.inf)
            if stalled or len(errors) > most or not np.isfinite(error):
                break
            self.iterations += 1
            self._rough = _cell_tolerance(error / tolerance if tolerance else np.inf)
            try:
                state = self._iterate(state, normal)
            except SingularError:
                break
        return None

    def _iterate(self, state: TrialState, normal: FloatArray | None) -> TrialState | None:
        equilibrium = self.equilibrium
        tangent = equilibrium.linearise(state)
        if normal is None:
            system = equilibrium.stabilised(state, tangent)
            step = -system.solve(state.forces, equilibrium.step_accuracy)
            return self._search(state, step, 0.0, system is not tangent)
        step = -tangent.solve(state.forces, equilibrium.step_accuracy)
        rate = equilibrium.rate(tangent, state)
        change = float(-(normal @ step) / (normal @ rate))
        return self._search(state, step + change * rate, change, False)

    def _search(
        self, start: TrialState, step: FloatArray, change: float, short: bool
    ) -> TrialState | None:
        """Scales a step until the residual does little work along it.

        A step is lengthened only if it is `short`, having come from a stiffened tangent.
        """
        equilibrium = self.equilibrium
        work = step @ equilibrium.residual(start)
        # The residual of a shell that has rotated is mostly a stretch, which the next step removes.
        is_trusted = equilibrium.rotates and equilibrium.microstates.is_elastic and not short
        length, low, low_share, state = 1.0, 0.0, 1.0, None
        for _ in range(SEARCH_TRIALS):
            displacements = start.displacements + length * step
            state = equilibrium.evaluate(
                displacements, start.load_factor + length * change, start.dt, self._rough
            )
            # An arc-length step can start from no residual, which leaves no work to compare with.
            if state and (is_trusted or work == 0):
                break
            share = -np.inf if state is None else float(step @ equilibrium.residual(state) / work)
            if share < -0.5:
                root = low_share / (low_share - share)
                length, short = low + (length - low) * max(root, 0.25), False
            elif share > 0.5 and short:
                length, low, low_share = 3 * length, length, share
            else:
                break
        return state and equilibrium.guided(start, state)


def _has_slipped(correction: FloatArray) -> bool:
    """Whether a shell's node has ended more than half a turn from its predicted rotation.

    Rotations that differ by a whole turn strain an element alike, so that state may lie on another
    branch, or count a turn that never happened.
    """
    return bool(np.linalg.norm(SHELL.by_node(correction)[:, SHELL.rotations], axis=1).max() > np.pi)


def _cell_tolerance(excess: float) -> float:
    """For the next iteration of a plate whose error is `excess` times its tolerance."""
    return 0.0 if excess < NEARLY_THERE else min(excess * TOLERANCE, ROUGHEST)
