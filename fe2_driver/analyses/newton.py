"""Newton's method with a line search."""

from dataclasses import replace

import numpy as np

from sca_plate.toolkit import FloatArray

from ..fem.linear_system import SingularError
from .equilibrium import Equilibrium, TrialState

# Iterations in all, and without halving the error.
PATIENCE = (30, 5)
LONG_PATIENCE = (150, 30)
SEARCH_TRIALS = 5


class Newton:
    """Finds equilibrium from a guess, and counts its iterations."""

    def __init__(self, equilibrium: Equilibrium) -> None:
        self.equilibrium = equilibrium
        self.iterations = 0
        self.guide: FloatArray | None = None
        """For the first iteration, as in `TrialState`: the last resultants in equilibrium."""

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
        state = equilibrium.evaluate(guess, load_factor, dt)
        if state and equilibrium.rotates:
            state = replace(state, guide=0 * state.resultants if self.guide is None else self.guide)
        errors: list[float] = []
        while state is not None:
            errors.append(equilibrium.error(state))
            if errors[-1] <= equilibrium.tolerance(state, peak_stress):
                return replace(state, guide=None)
            stalled = min(errors[-idle:]) > 0.5 * min(errors[:-idle], default=np.inf)
            if stalled or len(errors) > most or not np.isfinite(errors[-1]):
                break
            self.iterations += 1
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
            return self._search(state, -system.solve(state.forces), 0.0, system is not tangent)
        step, rate = -tangent.solve(state.forces), equilibrium.rate(tangent, state)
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
        # The residual of a shell that has turned is mostly a stretch, which the next step removes.
        is_trusted = equilibrium.rotates and equilibrium.microstates.is_elastic and not short
        length, low, low_share, state = 1.0, 0.0, 1.0, None
        for _ in range(SEARCH_TRIALS):
            displacements = start.displacements + length * step
            state = equilibrium.evaluate(
                displacements, start.load_factor + length * change, start.dt
            )
            if state and is_trusted:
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
