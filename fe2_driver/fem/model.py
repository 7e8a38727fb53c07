"""The discrete model: a list of contributions, and one constraint map."""

from collections.abc import Iterable, Iterator, Sequence
from copy import copy
from functools import cached_property, reduce
from operator import add
from typing import Any, Self

import numpy as np
from scipy import linalg, sparse

from sca_plate import Cell
from sca_plate.toolkit import FloatArray, InputError

from ..linalg.factorisation import Directions
from ..linalg.linear_system import CentredSystem, LinearSystem, Projection
from ..linalg.ordering import node_ranks
from .configurations import Configuration, Geometry
from .contributions.base import Contribution, Trial
from .contributions.loads import FollowerPressure, Loads
from .contributions.shells import Shells
from .contributions.springs import Springs
from .gauss_points import GaussPoints
from .layout import Layout
from .loading import Factors, Loading, Schedule
from .microstates import MicrostateFactory
from .unknowns import IN_PLANE, TRANSLATIONS

Responses = Sequence[Any]
"""The `Response` of each contribution of a model, in their order. The shells come first."""


class Model:
    """A plate with its sections, ready to be solved. Its contributions hold the history of a run.

    A rigid motion that the supports leave free is stopped by fixing one more coordinate, a pin.
    """

    def __init__(
        self, layout: Layout, points: GaussPoints, factory: MicrostateFactory | None = None
    ) -> None:
        self.layout, self.points, patterns = layout, points, layout.patterns.values()
        for temperatures in (x.temperatures for x in patterns if x.temperatures is not None):
            for index in np.unique(points.section_index[temperatures.any(axis=1)]):
                if (section := points.sections[index]).free_strains is None:
                    raise missing_expansion(section.cell)
        # This is the model's one choice between the formulations of a shell and of a flat plate.
        is_shell = self._weight_rotates = self._constrains_mean_motion = layout.mesh.is_shell
        self.geometry = Geometry(layout.basis, finite_rotations=is_shell)
        self.shells = Shells(layout, points, factory, curved_sides=is_shell)
        self.contributions: list[Contribution[Any]] = [self.shells, Loads(layout.basis)]
        if any(each.pressures is not None for each in patterns):
            self.contributions.append(FollowerPressure(layout.basis, self.shells.assembler))
        if layout.springs:
            self.contributions.append(Springs(layout.mesh, layout.springs))
        self._has_weight = any(each.accelerations is not None for each in patterns)
        neighbours = _total(each.neighbours for each in self.contributions)
        self._ranks = node_ranks(layout.constraints.graph(neighbours))
        self._pin(np.hstack([layout.motions.removable, layout.motions.out_of_plane]))

    def _pin(self, motions: FloatArray) -> None:
        """Pin some rigid motions (d n, k), and order the coordinates that stay free."""
        self.motions, self.constraints = motions, self.layout.constraints
        unknowns, nodes = self.layout.unknowns, len(self.layout.mesh.points)
        if motions.size:
            # A rotation is pinned only as a last resort, where ties have left too few translations.
            weights = np.maximum(unknowns.mask(TRANSLATIONS, nodes), 1e-6 / self.constraints.scales)
            amounts = self.constraints.coordinates.T @ (weights[:, None] * motions)
            pins = linalg.qr(amounts.T, mode="r", pivoting=True)[1][: motions.shape[1]]
            self.constraints = self.constraints.without(pins)
        free, ranks = self.constraints.free, self._ranks[self.constraints.nodes]
        in_plane = abs(free).T @ unknowns.mask(IN_PLANE, nodes) > 0
        self._whole, self._stretching, self._bending = (
            Directions(free[:, own], ranks[own]) for own in (slice(None), in_plane, ~in_plane)
        )

    def unpinned(self) -> Self:
        """Return the model without pins, for a transient step, where mass resists rigid motions."""
        if not self.motions.size:
            return self
        model = copy(self)
        model._pin(self.motions[:, :0])
        vars(model).pop("centred", None)
        vars(model)["elastic"] = model.system(self.elastic.matrix)
        return model

    def paired(self, responses: Responses) -> Iterator[tuple[Contribution[Any], Any]]:
        """Pair each contribution with its response."""
        return zip(self.contributions, responses, strict=True)

    def loading(self, factors: Factors) -> Loading:
        inertia = self.shells.inertia if self._has_weight else None
        return self.layout.loading(
            factors, inertia, self.shells.side_curvatures, weight_rotates=self._weight_rotates
        )

    def schedule(self, constant: Factors, direction: Factors) -> Schedule:
        """Return the loading of a static step: `constant`, plus load factor times `direction`."""
        constant = dict.fromkeys(self.layout.unit_factors, 0.0) | dict(constant)
        return Schedule(self.loading(constant), self.loading(direction))

    @cached_property
    def at_rest(self) -> Responses:
        """The responses of the undeformed, unloaded and elastic model."""
        zeros = np.zeros(self.constraints.free.shape[0])
        trial = Trial(zeros, self.geometry.undeformed, Loading({}, zeros, zeros), is_elastic=True)
        return [each.at_rest(trial) for each in self.contributions]

    def perturbed(self, responses: Responses, change: FloatArray, loading: Loading) -> list[Any]:
        """Linearise each response, for a small change of displacement and an extra loading."""
        trial = Trial(change, responses[0].trial.configuration, loading)
        return [each.perturbed(own, trial) for each, own in self.paired(responses)]

    def stiffness(self, responses: Responses, stiffening: float = 0.0) -> sparse.csr_array:
        return _total(each.stiffness(own, stiffening) for each, own in self.paired(responses))

    def geometric_stiffness(self, responses: Responses, *, for_modes: bool) -> sparse.csr_array:
        pairs = self.paired(responses)
        return _total(each.geometric_stiffness(own, for_modes=for_modes) for each, own in pairs)

    def damping_matrix(self, responses: Responses) -> sparse.csr_array:
        return _total(each.damping_matrix(own) for each, own in self.paired(responses))

    def energy(self, responses: Responses) -> float:
        return sum(each.energy(own) for each, own in self.paired(responses))

    @cached_property
    def elastic(self) -> LinearSystem:
        """The stiffness of the undeformed, elastic model."""
        return self.system(self.stiffness(self.at_rest))

    def system(self, matrix: sparse.sparray) -> LinearSystem:
        """Constrain a stiffness. Stretching and bending are solved separately where possible."""
        if self._constrains_mean_motion and self.motions.size:
            return CentredSystem(matrix, self._whole, self.centred)
        is_coupled = self._stretching.is_coupled_to(self._bending, matrix)
        groups = [self._whole] if is_coupled else [self._stretching, self._bending]
        return LinearSystem(matrix, groups)

    def linear_response(
        self, system: LinearSystem, responses: Responses, loading: Loading, accuracy: float = 0.0
    ) -> FloatArray:
        """Return the displacements under a small extra loading, given the tangent `system`."""
        forces = sum(each.load_forces(own, loading) for each, own in self.paired(responses))
        forces = forces - system.matrix @ loading.prescribed
        return loading.prescribed + system.solve(forces, accuracy)

    @cached_property
    def mass(self) -> sparse.csr_array:
        """The mass matrix of the undeformed model."""
        return _total(each.mass(self.geometry.undeformed) for each in self.contributions)

    def mass_about(self, configuration: Configuration) -> sparse.csr_array:
        """Return the mass matrix in a configuration: `mass` itself, unless some of it rotates."""
        if configuration.pose and any(each.has_rotating_mass for each in self.contributions):
            return _total(each.mass(configuration) for each in self.contributions)
        return self.mass

    @cached_property
    def unit_mass(self) -> sparse.csr_array:
        """The mass matrix of homogeneous sheets with a mass of 1 per area."""
        ones, thicknesses = np.ones(len(self.points)), self.points.thicknesses
        inertia = np.column_stack([ones, 0 * ones, thicknesses**2 / 12])
        return self.layout.basis.lumped_mass(inertia).tocsr()

    @cached_property
    def centred(self) -> Projection:
        """The projection that takes the mean of the free rigid motions out of a displacement."""
        no_mass = sparse.csr_array(2 * self.motions.shape[:1])
        return Projection(self.motions, self.unit_mass if self.motions.size else no_mass)

    def reactions(self, responses: Responses, forces: FloatArray) -> dict[str, FloatArray]:
        """Return the force and the moment about the origin (6,) of the supports of each name.

        The `forces` are the internal and inertial forces less the loads, at equilibrium.
        """
        forces = self.constraints.support_forces(forces)
        nodal = {name: matrix @ forces for name, matrix in self._reaction_matrices.items()}
        for contribution, response in self.paired(responses):
            for name, values in contribution.reactions(response).items():
                nodal[name] = nodal.get(name, 0.0) + values
        totals, unknowns, configuration = {}, self.layout.unknowns, responses[0].trial.configuration
        for name, values in nodal.items():
            forces, moments = np.hsplit(unknowns.in_space(unknowns.by_node(values)), 2)
            if pose := configuration.pose:
                moments = np.linalg.solve(pose.spins.mT, moments[..., None])[..., 0]
            moments = moments + np.cross(configuration.positions, forces)
            totals[name] = np.hstack([forces, moments]).sum(axis=0)
        return totals

    @cached_property
    def _reaction_matrices(self) -> dict[str, sparse.csr_array]:
        names, matrix = self.layout.support_names, self.constraints.reaction_matrix
        return {name: matrix(np.array(names) == name) for name in dict.fromkeys(names)}


def _total(matrices: Iterable[sparse.csr_array | None]) -> sparse.csr_array:
    return reduce(add, (each for each in matrices if each is not None))


def missing_expansion(cell: Cell) -> InputError:
    """Return the error for a cell that is heated, but has no coefficient of thermal expansion."""
    name = cell.materials[0].name
    key = f"materials.{name}.expansion" if name else "expansion"
    return InputError(
        "this key is missing, and a temperature load needs it. Add it: 12e-6 for steel.", key
    )
