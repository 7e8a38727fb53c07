"""The plate's equations: what is out of balance at a displacement, and its derivative."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from sca_plate.toolkit import FloatArray

from ..fem.configurations import Configuration, Deformation, LargeDeflection, Rotated
from ..fem.discrete_plate import DiscretePlate
from ..fem.gauss_points import NEGLIGIBLE, couples, negligible, restrained_thermal_work
from ..fem.loading import Loading, Schedule
from ..fem.microstates import Microstates
from ..linalg.linear_system import LinearSystem

TOLERANCE = 3e-6
STEP_ACCURACY = 1e-3
# A plate that is free to expand counts as having this share of the stress of one that is held.
HELD_SHARE = 0.1
# Multiples of the elastic stiffness that are added in turn until an unstable tangent is stable.
STIFFENINGS = 4.0 ** np.arange(-5, 10)


@dataclass(frozen=True, eq=False)
class TrialState:
    """The plate at a trial displacement (d n,)."""

    displacements: FloatArray
    load_factor: float
    dt: float
    strains: FloatArray
    drilling: FloatArray
    """As in `Assembler.split`."""
    configuration: Configuration
    resultants: FloatArray
    tangent: FloatArray
    forces: FloatArray
    """The internal forces less the loads: at equilibrium, the reactions."""
    temperatures: FloatArray | None
    guide: FloatArray | None = None
    """The resultants of the geometric stiffness, if they are not its own: see `guided`."""


class Equilibrium:
    """Sizes are roots of elastic energies, so that they weigh forces and moments in any units."""

    def __init__(
        self,
        discrete: DiscretePlate,
        microstates: Microstates,
        deflection: LargeDeflection | None,
        schedule: Schedule,
    ) -> None:
        self.discrete = discrete
        self.microstates = microstates
        self._deflection, self.schedule = deflection, schedule
        self.large_deflection = deflection is not None
        self.rotates = self.large_deflection and discrete.layout.mesh.is_shell
        """Whether the rotations are finite."""
        self.softens = any(section.softens for section in discrete.points.sections)
        self.is_linear = deflection is None and microstates.is_elastic
        self.step_accuracy = 0.0 if self.softens or self.large_deflection else STEP_ACCURACY
        """That of solutions with a tangent. One that may be unstable is factorised in any case."""

    def evaluate(
        self, displacements: FloatArray, load_factor: float, dt: float, rough: float | None = None
    ) -> TrialState | None:
        """One trial of the microstates, or with a `rough` tolerance one of their iterations.

        None means that a point has failed, or that a shell has rotated too far in one step.
        """
        try:
            strains, drilling, configuration = self.deformation(displacements)
        except np.linalg.LinAlgError:
            # An element of a shell has no area left, and so no frame.
            return None
        if isinstance(configuration, Rotated) and configuration.is_near_singular:
            return None
        loading = self.schedule.loading(load_factor)
        if (answer := self.microstates.trial(strains, dt, loading.temperatures, rough)) is None:
            return None
        forces = configuration.assembler.forces(answer[0], drilling) - configuration.loads(loading)
        forces += self.discrete.spring_matrix @ displacements
        return TrialState(
            displacements,
            load_factor,
            dt,
            strains,
            drilling,
            configuration,
            *answer,
            forces,
            loading.temperatures,
        )

    def deformation(self, displacements: FloatArray) -> Deformation:
        if self._deflection:
            return self._deflection.at(displacements)
        return Deformation(
            *self.discrete.assembler.strains(displacements), self.discrete.undeformed
        )

    def commit(self, state: TrialState) -> None:
        self.microstates.commit()
        if self._deflection:
            self._deflection.commit(state.configuration)

    def guided(self, start: TrialState, state: TrialState) -> TrialState:
        """The `state` that a Newton step from `start` has led to, with the resultants that it aimed
        at.

        A straight step stretches a thin shell that should have rotated. With those membrane forces
        in its geometric stiffness, Newton's method would need far shorter load steps.
        """
        if not self.rotates:
            return state
        change = start.configuration.assembler.strains(state.displacements - start.displacements)[0]
        if state.load_factor != start.load_factor:
            free = self.discrete.points.thermal_strains
            change += free(start.temperatures) - free(state.temperatures)
        return replace(
            state, guide=start.resultants + np.einsum("gij,gj->gi", start.tangent, change)
        )

    @property
    def reference(self) -> LinearSystem:
        """The tangent of the elastic, undeformed plate."""
        return self.discrete.elastic

    def _stiffness(self, tangent: FloatArray, about: Configuration) -> sparse.csr_array:
        return self.discrete.stiffness(tangent, about)

    def _system(self, matrix: sparse.sparray, *, coupled: bool) -> LinearSystem:
        return self.discrete.system(matrix, coupled=coupled)

    def centred(self, displacements: FloatArray) -> FloatArray:
        """Without the mean rigid motion. Finite rotations are not linear, and have gained none."""
        return displacements if self.rotates else self.discrete.centred(displacements)

    def on_free(self, vector: FloatArray) -> FloatArray:
        return self.discrete.free @ (self.discrete.free.T @ vector)

    def residual(self, state: TrialState) -> FloatArray:
        """The forces that neither the plate nor its supports carry."""
        return -self.on_free(state.forces)

    def error(self, state: TrialState) -> float:
        """The size of the residual."""
        return float(np.sqrt(abs(state.forces @ self.reference.solve(state.forces))))

    def stress(self, state: TrialState) -> float:
        """The size of the resultants, and of the springs' forces."""
        points = self.discrete.points
        energy = abs(state.displacements @ (self.discrete.spring_matrix @ state.displacements))
        energy += (points.areas @ state.drilling**2).sum()
        for number, section in enumerate(points.sections):
            own = points.section_index == number if len(points.sections) > 1 else slice(None)
            resultants = state.resultants[own]
            products = (points.areas[own, None] * resultants).T @ resultants
            energy += np.vdot(products, np.linalg.inv(section.stiffness))
        return float(np.sqrt(energy))

    @property
    def metric(self) -> sparse.csr_array:
        """That of `distance`. The elastic energy would count a finite rotation as a stretch."""
        return self.discrete.unit_mass if self.rotates else self.discrete.elastic.matrix

    def distance(self, displacements: FloatArray) -> float:
        """The size of a displacement."""
        return float(np.sqrt(abs(displacements @ (self.metric @ displacements))))

    def tolerance(self, state: TrialState, peak_stress: float) -> float:
        """Relative to the largest stress so far, and above rounding where there is no stress."""
        rounding = 1e-14 * float(np.sqrt(self._diagonal @ state.displacements**2))
        if self.rotates:
            # The undeformed shell takes the rounding of a rotated one's membrane forces in bending.
            rounding = (rounding + self._rounding_of_places) * self._slenderness
        if state.temperatures is not None:
            held = restrained_thermal_work(self.discrete.points, state.temperatures)
            peak_stress = max(peak_stress, HELD_SHARE * float(np.sqrt(held)))
        return max(TOLERANCE * max(self.stress(state), peak_stress), rounding)

    def linearise(self, state: TrialState, stiffening: float = NEGLIGIBLE) -> LinearSystem:
        """The tangent stiffness. The least `stiffening` keeps perfect plasticity solvable."""
        elastic, configuration = self.discrete.points.stiffness, state.configuration
        if not configuration.is_deflected and self._is_elastic(state.tangent):
            return self.reference
        tangent = state.tangent + stiffening * elastic
        matrix = self._stiffness(tangent, configuration)
        if not configuration.is_deflected:
            return self._system(matrix, coupled=couples(tangent, elastic))
        resultants = state.resultants if state.guide is None else state.guide
        loading = self.schedule.loading(state.load_factor)
        matrix += configuration.stress_stiffness(
            resultants, state.drilling, loading, for_modes=False
        )
        return self._system(matrix, coupled=True)

    def is_stable(self, system: LinearSystem) -> bool:
        return not (self.softens or self.large_deflection) or system.is_stable

    def stabilised(self, state: TrialState, system: LinearSystem) -> LinearSystem:
        """The tangent `system`, stiffened if need be so that its steps lower the energy."""
        for stiffening in STIFFENINGS:
            if self.is_stable(system):
                break
            system = self.linearise(state, stiffening)
        return system

    def rate(self, system: LinearSystem, state: TrialState | None = None) -> FloatArray:
        """The change of displacement with the load factor, at a `state` or for the elastic
        plate."""
        tangent = state.tangent if state else self.discrete.points.stiffness
        about = state.configuration if state else self.discrete.undeformed
        accuracy = self.step_accuracy if state else 0.0
        return response(self.discrete, system, self.schedule.direction, tangent, about, accuracy)

    def _is_elastic(self, tangent: FloatArray) -> bool:
        elastic = self.discrete.points.stiffness
        return tangent is elastic or bool((np.abs(tangent - elastic) <= negligible(elastic)).all())

    @cached_property
    def _diagonal(self) -> FloatArray:
        return self.discrete.elastic.matrix.diagonal()

    @cached_property
    def _rounding_of_places(self) -> float:
        points = self.discrete.points
        return 1e-16 * float(np.sqrt(points.areas @ points.stiffness[:, 0, 0]))

    @cached_property
    def _slenderness(self) -> float:
        points = self.discrete.points
        return float(np.ptp(points.positions, axis=0).max() / points.thicknesses.min() + 1)


def response(
    discrete: DiscretePlate,
    system: LinearSystem,
    loading: Loading,
    tangent: FloatArray,
    about: Configuration,
    accuracy: float = 0.0,
) -> FloatArray:
    """The displacements under a small `loading`, of a `system` with this tangent (g, c, c)."""
    forces = about.loads(loading) - system.matrix @ loading.prescribed
    if loading.temperatures is not None:
        free = discrete.points.thermal_strains(loading.temperatures)
        forces += about.assembler.forces(np.einsum("gij,gj->gi", tangent, free))
    return loading.prescribed + system.solve(forces, accuracy)
