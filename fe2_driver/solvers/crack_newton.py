"""Newton's method for a plate whose fibres break, with the dissipated energy as its control.

The load factor stays fixed as long as the plate is stable and dissipates little. Otherwise it is
set free, and the energy that the step dissipates is held instead (Gutiérrez 2004). That energy only
ever grows, so it leads through a peak and a snap-back. No artificial force is added.

The constants were chosen on the open holes of benchmarks/notches.py, for few iterations. They
change the number of steps, and not the tolerance that a converged state meets.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sca_plate.toolkit import FloatArray

from ..fem.contributions.shells import ShellResponse
from ..linalg.linear_system import LinearSystem
from ..meshes.topology import components
from .equilibrium import Equilibrium, TrialState
from .newton import NEARLY_CONVERGED, Correction, Newton

# The fractions of the softening points' negative stiffness that are removed in turn, until the
# tangent is stable under its control. They steer the iterations, but not the equilibrium.
STIFFENINGS = (0.0, 0.05, 0.15, 0.3, 0.5, 0.75, 1.0, 2.0)
# The iterations raise the dissipation if it is below the first fraction of the predicted one, and
# lower it if it is above the second multiple of the budget.
TOO_LITTLE, TOO_MUCH = 0.3, 2.0
# The first budget, over the energy that the first softening points store.
FIRST_BUDGET = 0.04
# The most by which one iteration changes the plate's displacements, as a fraction of them.
LARGEST_CORRECTION = 0.25
# An unstable equilibrium is left by this fraction of the step's change of strain, along a mode that
# takes this many inverse iterations to find.
PERTURBATION, MODE_ITERATIONS = 0.5, 6


class _Linearised(NamedTuple):
    """The tangent at an iterate whose fibres soften."""

    state: TrialState
    dissipation: float
    gradient: FloatArray
    """(d n,): the derivative of the dissipation by the displacements."""
    system: LinearSystem
    """The tangent stiffness, stiffened if it is unstable even under its control."""
    opening: FloatArray
    """(d n,): the displacements under the `gradient` as a force."""


class CrackNewton(Newton):
    """Call `plan` before each `solve`."""

    # Points flip between softening and unloading for longer than they do between flow and rest.
    _usual_limits = (20, 10)

    def __init__(self, equilibrium: Equilibrium) -> None:
        super().__init__(equilibrium)
        self.budget = 0.0
        """The energy that a step should dissipate at most, or zero before any fibres break."""
        self._level = 0
        self.plan(0.0, 0.0)

    def plan(
        self,
        predicted: float,
        target: float,
        *,
        may_soften: bool = True,
        is_controlled: bool = False,
    ) -> None:
        """Prepare a step that is `predicted` to dissipate so much, and may not pass the load factor
        `target`. Unless it `may_soften`, it is given up as soon as fibres do."""
        self._predicted, self._target, self._may_soften = predicted, target, may_soften
        self.is_controlled, self._was_perturbed = is_controlled, False
        """Whether the dissipation is held, and the load factor is free."""
        self.last: _Linearised | None = None
        """The last iterate in which fibres have softened."""
        self.was_too_long = False
        self.keeps_even = True
        """Whether a single band may open evenly, even if it would rather open from one end."""

    def start_from(self, state: TrialState) -> None:
        super().start_from(state)
        self._start, self._heading = state.shells, state.load_factor

    def dissipation(self, start: ShellResponse, end: ShellResponse) -> tuple[float, FloatArray]:
        """Return the energy that the softening points dissipate in a step, and its gradient (d n,).

        It is the area between the step's chord and the two secants, by which broken fibres unload.
        """
        points, halves = self.equilibrium.model.points, (end.softening > 0)[:, None] / 2
        before, after = (
            x.strains - points.thermal_strains(x.trial.loading.temperatures) for x in (start, end)
        )
        densities = halves * (start.stresses * after - end.stresses * before)
        slopes = halves * (start.stresses - np.vecdot(end.tangent.mT, before[:, None]))
        # Rounding must not bend a plate that is only stretched, which would double the work.
        slopes *= end.stresses.any(axis=0)
        return float(points.areas @ densities.sum(axis=1)), end.assembler.forces(slopes)

    def _examined(self, state: TrialState, excess: float) -> TrialState | None:
        """Choose the control for an iterate. Leave an unstable equilibrium for a stable one.

        Without that, two rows of elements that are loaded alike would both crack, and dissipate
        twice the fracture energy.
        """
        shells = state.shells
        if not shells.softening.any():
            # Under its control a step cannot end without softening. It has only unloaded the plate.
            return None if self.is_controlled else state
        if not self._may_soften:
            self.was_too_long = True
            return None
        own = self.last = self._linearised(state)
        if excess > NEARLY_CONVERGED or not self._level or self._was_perturbed:
            return state
        self._was_perturbed = True
        displacements = state.displacements + self._unstable_mode(own)
        moved = self.equilibrium.evaluate(
            displacements, state.load_factor, state.trial.dt, self._cell_tolerance
        )
        return moved and self.equilibrium.with_predicted_stresses(state, moved)

    def _linearised(self, state: TrialState) -> _Linearised:
        equilibrium, shells = self.equilibrium, state.shells
        dissipation, gradient = self.dissipation(self._start, shells)
        if not self.budget:
            areas = equilibrium.model.points.areas * (shells.softening > 0)
            self.budget = FIRST_BUDGET * abs(areas @ np.vecdot(shells.stresses, shells.strains)) / 2
        self._predicted = self._predicted or float(np.clip(dissipation, 0, self.budget))
        system = equilibrium.tangent(state)
        self.is_controlled |= dissipation > TOO_MUCH * self.budget
        self.is_controlled |= system.unstable_modes(gradient) > 0
        # The search starts just below the stiffening of the last iteration.
        levels = [0, *range(max(self._level - 1, 1), len(STIFFENINGS))]
        if self.keeps_even and self.is_controlled and self._is_one_band(shells):
            levels = [0]
        for self._level in levels:
            if self._level:
                tangent = shells.tangent + STIFFENINGS[self._level] * self._negative_part(shells)
                responses = [replace(shells, tangent=tangent), *state.responses[1:]]
                system = equilibrium.tangent(replace(state, responses=responses))
            # The control can hold one unstable mode, and only if that mode dissipates.
            opening, count = system.solve(gradient), system.unstable_modes(gradient)
            if count == 0 or (count == 1 and gradient @ opening < 0):
                break
        return _Linearised(state, dissipation, gradient, system, opening)

    def _is_one_band(self, shells: ShellResponse) -> bool:
        """Return whether the softening elements are connected, and surround none of their nodes."""
        model = self.equilibrium.model
        topology = model.layout.mesh.topology
        is_soft = (model.points.element_maxima(shells.softening) > 0)[topology.side_element]
        sides, count = topology.sides[is_soft], len(topology.points)
        soft, around = (np.bincount(x[:, 0], minlength=count) for x in (sides, topology.sides))
        pieces = np.unique(components(sides.T, count)[sides])
        return len(pieces) == 1 and not ((soft == around) & (around > 1)).any()

    def _negative_part(self, shells: ShellResponse) -> FloatArray:
        """Return the stiffness (g, c, c) that would make each softening point's tangent stable."""
        rows, part = shells.softening > 0, np.zeros_like(shells.tangent)
        roots = np.linalg.cholesky(self.equilibrium.model.points.stiffness[rows])
        relative = np.linalg.solve(roots, np.linalg.solve(roots, shells.tangent[rows]).mT)
        values, vectors = np.linalg.eigh((relative + relative.mT) / 2)
        part[rows] = (roots @ vectors) * np.maximum(-values, 0)[:, None] @ (roots @ vectors).mT
        return part

    def _unstable_mode(self, own: _Linearised) -> FloatArray:
        """Return a displacement (d n,) that lowers the energy without changing the dissipation."""
        shells, elastic = own.state.shells, self.equilibrium.model.points.stiffness
        negative, assembler = self._negative_part(shells), shells.assembler

        def size(strains: FloatArray) -> float:
            energies = np.vecdot(np.vecdot(elastic, strains[:, None]), strains)
            return float(np.sqrt(energies[shells.softening > 0].max()))

        noise = np.random.default_rng(0).normal(size=shells.strains.shape)
        strains: FloatArray = noise * shells.strains
        for _ in range(MODE_ITERATIONS):
            forces = assembler.forces(np.vecdot(negative, strains[:, None]))
            strains = assembler.strains(mode := _held(own, own.system.solve(forces)))[0]
        return (
            mode * PERTURBATION * size(shells.strains - self._start.strains) / (size(strains) or 1)
        )

    def _correction(self, state: TrialState, normal: FloatArray | None) -> Correction:
        own, equilibrium = self.last, self.equilibrium
        if own is None or own.state is not state:
            return super()._correction(state, normal)
        step = -own.system.solve(state.forces)
        if not self.is_controlled:
            return Correction(step, 0.0, step, may_grow=False)
        wanted, rate = 0.0, equilibrium.rate(own.system, state)
        if own.dissipation > TOO_MUCH * self.budget:
            wanted = max(self.budget, TOO_LITTLE * own.dissipation) - own.dissipation
        elif own.dissipation < TOO_LITTLE * self._predicted:
            wanted = self._predicted - own.dissipation
        change = float((wanted - own.gradient @ step) / (own.gradient @ rate))
        if (state.load_factor + change - self._target) * (self._target - self._heading) > 0:
            change = self._target - state.load_factor
        whole = step + change * rate
        size = equilibrium.distance(whole) / equilibrium.distance(state.displacements)
        scale = LARGEST_CORRECTION / max(size, LARGEST_CORRECTION)
        return Correction(scale * whole, scale * change, _held(own, step), self._level > 0)


def _held(own: _Linearised, displacements: FloatArray) -> FloatArray:
    """Return a response to some forces, less that to the force which keeps it from dissipating."""
    return displacements - own.opening * (own.gradient @ displacements) / (
        own.gradient @ own.opening
    )
