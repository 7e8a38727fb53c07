"""The plate's equations: what is out of balance at a displacement, and its derivative."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sca_plate.toolkit import FloatArray

from ..assembly import stretching
from ..gauss_points import NEGLIGIBLE, couples, negligible
from ..linear_system import LinearSystem
from ..model import Model
from .histories import Histories

TOLERANCE = 3e-6
# Multiples of the elastic stiffness that are added in turn until an unstable tangent is stable.
STIFFENINGS = 4.0 ** np.arange(-5, 10)


@dataclass(frozen=True, eq=False)
class State:
    """The plate at a trial displacement (5 n,)."""

    displacements: FloatArray
    load_factor: float
    dt: float
    strains: FloatArray
    slopes: FloatArray | None
    """Of the deflected shape, under large deflection."""
    resultants: FloatArray
    tangent: FloatArray
    forces: FloatArray
    """The internal forces less the loads: at equilibrium, the reactions."""


class Equilibrium:
    """Sizes are roots of elastic energies, so that they weigh forces and moments in any units."""

    def __init__(self, model: Model, histories: Histories, shape: FloatArray | None) -> None:
        """`shape` (5 n,) is the unloaded plate's under large deflection, and otherwise None."""
        self.model = model
        self.histories = histories
        self._initial_slopes = None if shape is None else model.assembler.slopes(shape)
        self.large_deflection = shape is not None
        self.softens = any(section.softens for section in model.points.sections)
        self.is_linear = shape is None and histories.is_elastic

    def evaluate(self, displacements: FloatArray, load_factor: float, dt: float) -> State | None:
        """One trial of the microstates. None means that a point has failed."""
        assembler = self.model.assembler
        strains, slopes = assembler.strains(displacements), None
        if self._initial_slopes is not None:
            slopes = self._initial_slopes + assembler.slopes(displacements)
            strains[:, :3] += stretching(slopes) - stretching(self._initial_slopes)
        if (response := self.histories.trial(strains, dt)) is None:
            return None
        forces = assembler.forces(response[0], slopes) - load_factor * self.model.layout.forces
        return State(displacements, load_factor, dt, strains, slopes, *response, forces)

    def residual(self, state: State) -> FloatArray:
        """The forces that neither the plate nor its supports carry."""
        return -self.model.free @ (self.model.free.T @ state.forces)

    def error(self, state: State) -> float:
        """The size of the residual."""
        return float(np.sqrt(abs(state.forces @ self.model.elastic.solve(state.forces))))

    def stress(self, state: State) -> float:
        """The size of the resultants."""
        points = self.model.points
        energy = 0.0
        for number, section in enumerate(points.sections):
            own = points.section_index == number
            resultants = state.resultants[own]
            strains = resultants @ np.linalg.inv(section.stiffness)
            energy += points.areas[own] @ (strains * resultants).sum(axis=1)
        return float(np.sqrt(energy))

    def distance(self, displacements: FloatArray) -> float:
        """The size of a displacement."""
        return float(np.sqrt(abs(displacements @ (self.model.elastic.matrix @ displacements))))

    def tolerance(self, state: State, peak_stress: float) -> float:
        """Relative to the largest stress so far, and above rounding where there is no stress."""
        rounding = 1e-14 * float(np.sqrt(self._diagonal @ state.displacements**2))
        return max(TOLERANCE * max(self.stress(state), peak_stress), rounding)

    def linearise(self, state: State, stiffening: float = NEGLIGIBLE) -> LinearSystem:
        """The tangent stiffness. The least `stiffening` keeps perfect plasticity solvable."""
        assembler, elastic = self.model.assembler, self.model.points.stiffness
        if state.slopes is None and self._is_elastic(state.tangent):
            return self.model.elastic
        tangent = state.tangent + stiffening * elastic
        matrix = assembler.stiffness(tangent, state.slopes)
        if state.slopes is None:
            return self.model.system(matrix, coupled=couples(tangent, elastic))
        matrix.data += assembler.geometric_stiffness(state.resultants, curved=False).data
        return self.model.system(matrix, coupled=True)

    def is_stable(self, system: LinearSystem) -> bool:
        return not (self.softens or self.large_deflection) or system.is_stable

    def stabilised(self, state: State, system: LinearSystem) -> LinearSystem:
        """The tangent `system`, stiffened if need be so that its steps lower the energy."""
        for stiffening in STIFFENINGS:
            if self.is_stable(system):
                break
            system = self.linearise(state, stiffening)
        return system

    def rate(self, system: LinearSystem) -> FloatArray:
        """The change of displacement with the load factor."""
        layout = self.model.layout
        prescribed = layout.constraints.prescribed
        return prescribed + system.solve(layout.forces - system.matrix @ prescribed)

    def _is_elastic(self, tangent: FloatArray) -> bool:
        elastic = self.model.points.stiffness
        return tangent is elastic or bool((np.abs(tangent - elastic) <= negligible(elastic)).all())

    @cached_property
    def _diagonal(self) -> FloatArray:
        return self.model.elastic.matrix.diagonal()
