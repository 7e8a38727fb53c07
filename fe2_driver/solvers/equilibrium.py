"""The equations of equilibrium in one step: the residual, its derivative, and their norms."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from sca_plate.toolkit import FloatArray

from ..fem.contributions.base import Trial
from ..fem.contributions.shells import ShellResponse
from ..fem.gauss_points import NEGLIGIBLE, has_damage_law, restrained_thermal_work
from ..fem.loading import Schedule
from ..fem.model import Model, Responses
from ..linalg.linear_system import LinearSystem

# Halving or doubling TOLERANCE, STEP_ACCURACY or STIFFENINGS changes the answers of
# `benchmarks/constants.py plate` by less than 0.0001 %.

# The residual at convergence, relative to the stresses, both in the energy norm. Chosen far below
# the error of any mesh or reduced cell, and above the noise that the cells' iterations leave.
TOLERANCE = 3e-6
# The relative accuracy of one Newton step, where earlier factors can precondition it. Chosen so
# that two such steps gain about as much as the whole tolerance needs.
STEP_ACCURACY = 1e-3
# A plate that expands freely has no stress to measure the residual against. It counts as having
# this fraction of the stress of a restrained plate. Chosen: it only scales the tolerance.
THERMAL_STRESS_FRACTION = 0.1
# Multiples of the elastic stiffness that are added in turn until an unstable tangent is stable.
# Chosen to span 0.001 to 260,000 in few tries. They steer the iterations, but not the equilibrium.
STIFFENINGS = 4.0 ** np.arange(-5, 10)


@dataclass(frozen=True, eq=False)
class TrialState:
    """The responses of all contributions to one trial."""

    trial: Trial
    load_factor: float
    responses: Responses
    forces: FloatArray
    """(d n,): the internal forces less the loads. At equilibrium, these are the reactions."""
    predicted_stresses: list[Any] | None = None
    """For each contribution: stresses to use in the geometric stiffness, in place of its own."""

    @property
    def displacements(self) -> FloatArray:
        return self.trial.displacements

    @property
    def shells(self) -> ShellResponse:
        return self.responses[0]


class Equilibrium:
    """A model under the loads of one step. With `is_elastic`, all history is ignored.

    Every norm is the square root of an elastic energy, so that it weighs forces and moments alike
    in any units.
    """

    def __init__(
        self,
        model: Model,
        schedule: Schedule,
        *,
        large_deflection: bool = False,
        is_elastic: bool = False,
    ) -> None:
        self.model, self.schedule, self.large_deflection = model, schedule, large_deflection
        self._is_elastic, parts = is_elastic, () if is_elastic else model.contributions
        self.time = 0.0
        """The time since the start of the step, at which load histories are evaluated."""
        self.has_finite_rotations = large_deflection and model.geometry.rotation_origins is not None
        self.has_linear_materials = all(each.is_linear for each in parts)
        self.is_linear = self.has_linear_materials and not large_deflection
        self.softens = any(each.softens for each in parts)
        self.is_brittle = self.softens and not any(
            has_damage_law(section.cell) for section in model.points.sections
        )
        """Whether the rupture of fibres is all that can soften the plate."""
        self.may_be_unstable = self.softens or large_deflection
        # A tangent that may be unstable is factorised in any case, to test its stability.
        self.step_accuracy = 0.0 if self.may_be_unstable else STEP_ACCURACY

    @property
    def has_softened(self) -> bool:
        """Whether damage may be what makes the committed state unstable."""
        if not self.is_brittle:
            return self.softens
        return bool(self.model.shells.microstates.maxima()["fibre_damage"].any())

    def evaluate(
        self,
        displacements: FloatArray,
        load_factor: float,
        dt: float,
        cell_tolerance: float | None = None,
    ) -> TrialState | None:
        """Sum the contributions. Returns None if one fails, or if a node has rotated too far."""
        geometry = self.model.geometry
        configuration = geometry.at(displacements) if self.large_deflection else geometry.undeformed
        if configuration.is_near_singular:
            return None
        loading = self.schedule.loading(load_factor, self.time)
        trial = Trial(displacements, configuration, loading, dt, cell_tolerance, self._is_elastic)
        responses, forces = [], np.zeros_like(displacements)
        for contribution in self.model.contributions:
            if (response := contribution.evaluate(trial)) is None:
                return None
            responses.append(response)
            forces += response.forces
        return TrialState(trial, load_factor, responses, forces)

    def with_predicted_stresses(self, start: TrialState, state: TrialState) -> TrialState:
        """Attach the stresses that the linearised step from `start` to `state` has predicted.

        A straight step stretches a thin shell that should have rotated. With the resulting membrane
        forces in its geometric stiffness, Newton's method would need far shorter load steps.
        """
        if not self.has_finite_rotations:
            return state
        changes = self.model.perturbed(
            start.responses,
            state.displacements - start.displacements,
            state.trial.loading.plus(-1.0, start.trial.loading),
        )
        pairs = zip(start.responses, changes, strict=True)
        return replace(state, predicted_stresses=[x.stresses + dx.stresses for x, dx in pairs])

    @cached_property
    def reference(self) -> LinearSystem:
        """The tangent of the elastic, undeformed model, which defines the norm of the residual."""
        return self.model.elastic

    def tangent(self, state: TrialState, stiffening: float = NEGLIGIBLE) -> LinearSystem:
        """Return the tangent stiffness. A slight `stiffening` keeps perfect plasticity regular."""
        model, responses = self.model, state.responses
        is_elastic = (each.is_elastic(own) for each, own in model.paired(responses))
        if not self.large_deflection and all(is_elastic):
            return self.reference
        matrix = model.stiffness(responses, stiffening)
        if self.large_deflection:
            if state.predicted_stresses:
                pairs = zip(responses, state.predicted_stresses, strict=True)
                responses = [replace(own, stresses=stresses) for own, stresses in pairs]
            matrix = matrix + model.geometric_stiffness(responses, for_modes=False)
        return self._system(matrix, state)

    def _system(self, stiffness: sparse.csr_array, state: TrialState) -> LinearSystem:
        """Constrain a tangent stiffness. A time step first adds its inertia and damping."""
        return self.model.system(stiffness)

    def is_stable(self, system: LinearSystem) -> bool:
        return not self.may_be_unstable or system.is_stable

    def stabilised(self, state: TrialState, system: LinearSystem) -> LinearSystem:
        """Stiffen the tangent `system`, if need be, until its steps lower the potential energy."""
        for stiffening in STIFFENINGS:
            if self.is_stable(system):
                break
            system = self.tangent(state, stiffening)
        return system

    def rate(self, system: LinearSystem, state: TrialState) -> FloatArray:
        """Return the derivative of the displacements by the load factor, from the tangent."""
        direction = self.schedule.direction
        return self.model.linear_response(system, state.responses, direction, self.step_accuracy)

    @cached_property
    def elastic_rate(self) -> FloatArray:
        """The displacements of the linear elastic model for a unit change of the load factor."""
        model = self.model
        return model.linear_response(model.elastic, model.at_rest, self.schedule.direction)

    def centred(self, displacements: FloatArray) -> FloatArray:
        """Remove the mean rigid motion. Under finite rotations, each step has already done so."""
        return displacements if self.has_finite_rotations else self.model.centred(displacements)

    def residual_norm(self, state: TrialState) -> float:
        return float(np.sqrt(abs(state.forces @ self.reference.solve(state.forces))))

    def stress_norm(self, state: TrialState) -> float:
        return float(np.sqrt(2 * self.model.energy(state.responses)))

    @property
    def metric(self) -> sparse.csr_array:
        """The matrix of `distance`. The stiffness would count a finite rotation as a stretch."""
        return self.model.unit_mass if self.has_finite_rotations else self.model.elastic.matrix

    def distance(self, displacements: FloatArray) -> float:
        """Return the norm of a displacement, in which arc lengths are measured."""
        return float(np.sqrt(abs(displacements @ (self.metric @ displacements))))

    def tolerance(self, state: TrialState, peak_stress: float) -> float:
        """Return the residual norm at convergence, given the peak stress norm so far."""
        # About 100 machine epsilons of the terms that cancel in the forces of a rigid motion.
        rounding = 1e-14 * float(np.sqrt(self._diagonal @ state.displacements**2))
        if self.has_finite_rotations:
            # Rounding errors in a rotated shell's membrane forces bend the undeformed `reference`.
            of_unit_strain, slenderness = self._shell_scales
            rounding = (rounding + 1e-16 * of_unit_strain) * slenderness
        if (temperatures := state.trial.loading.temperatures) is not None:
            restrained = float(np.sqrt(restrained_thermal_work(self.model.points, temperatures)))
            peak_stress = max(peak_stress, THERMAL_STRESS_FRACTION * restrained)
        return max(TOLERANCE * max(self.stress_norm(state), peak_stress), rounding)

    @cached_property
    def _diagonal(self) -> FloatArray:
        return self.model.elastic.matrix.diagonal()

    @cached_property
    def _shell_scales(self) -> tuple[float, float]:
        """The stress norm of a membrane strain of 1, and the ratio of the span to the thickness."""
        points = self.model.points
        slenderness = np.ptp(points.positions, axis=0).max() / points.thicknesses.min() + 1
        return float(np.sqrt(points.areas @ points.stiffness[:, 0, 0])), float(slenderness)
