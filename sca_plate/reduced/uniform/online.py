"""SCA as in the paper: an isotropic reference that follows the projection of the tangent.

A reference is four moduli: `lambda + 2 mu` and `mu` of the membrane, and the same two of bending.
Its shear modulus keeps a fixed ratio to the last (Eq. 27), so the interaction is the sum of four
stored tensors over the four moduli (Eqs. 24 and A8). Strains and resultants are unscaled.

The polarisation is `stress - C0 fluctuation`, where the paper has `stress - C0 strain`. They differ
by a uniform stress, whose shear force our operator feels, since it weights the mean rotation.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from ...solver.model import CellModel, relative_size, square_norm, total
from ...solver.state import CellState, Inexact, Iterate, Solution
from ...toolkit import FloatArray, IntArray


def isotropic_moduli(stiffness: FloatArray) -> FloatArray:
    """(..., 4): the projection of A and D on the isotropic tensors of the plane (Eq. A14)."""
    moduli = []
    for part in (stiffness[..., :3, :3], stiffness[..., 3:6, 3:6]):
        normal, cross = part[..., 0, 0] + part[..., 1, 1], part[..., 0, 1] + part[..., 1, 0]
        bulk, shear = (normal + cross) / 4, (normal - cross) / 8 + part[..., 2, 2] / 2
        moduli += [bulk + shear, shear]
    return np.stack(moduli, axis=-1)


def isotropic_stiffness(moduli: FloatArray, shear_ratio: float, components: int) -> FloatArray:
    """(..., k, k): the ABD-S of a reference."""
    unit = np.zeros((4, 8, 8))
    for index, part in ((0, slice(0, 3)), (2, slice(3, 6))):
        unit[index, part, part] = [[1, 1, 0], [1, 1, 0], [0, 0, 0]]
        unit[index + 1, part, part] = [[0, -2, 0], [-2, 0, 0], [0, 0, 1]]
    unit[3, 6:, 6:] = shear_ratio * np.eye(2)
    return np.tensordot(moduli, unit[:, :components, :components], axes=1)


@dataclass(frozen=True, eq=False)
class UniformState(CellState):
    inelastic: FloatArray
    """(n, mechanisms, 6, clusters): the inelastic resultants."""
    moduli: FloatArray
    """(n, 4): the reference of the next step."""


UniformIterate = Iterate[UniformState]


@dataclass(frozen=True, eq=False)
class UniformReference(CellModel[UniformState, UniformIterate]):
    name: ClassVar[str] = "uniform"

    fractions: FloatArray
    cluster_stiffness: FloatArray
    """(clusters, k, k)."""
    terms: FloatArray
    """(4, k * clusters, k * clusters): the interaction at a unit value of each modulus."""
    couple_strains: FloatArray
    """(2, k * clusters, 2): the cluster means of the strains under the two weighted couples, at a
    unit value of each bending modulus. See `plate_cell.green`."""
    couple_energy: FloatArray
    """(2, 2, 2): the work of those couples on each other's strains."""
    shear_ratio: FloatArray
    elastic_moduli: FloatArray
    """(4,): the self-consistent reference of the elastic cell."""
    mismatch: FloatArray = field(default_factory=lambda: np.zeros(0))
    """(2, k, clusters), with `thermal` fields: the clusters' free strains less the cell's."""

    @property
    def work_size(self) -> int:
        return super().work_size + self.unknown_count**2 // 2

    @cached_property
    def _weights(self) -> FloatArray:
        """(k, clusters): their product with a strain has the units of the root of an energy."""
        reference = self._reference(self.elastic_moduli)
        return np.sqrt(np.outer(np.diag(reference), self.fractions))

    @cached_property
    def _hold_of_voids(self) -> tuple[IntArray, FloatArray]:
        """Unknowns, and the block that is added to the Jacobian there to make it regular.

        Where the clusters of a void are as small as pixels, a point inside it can move without
        straining any solid. The block projects on those motions, so it changes no other.
        """
        voids = np.flatnonzero(np.tile(~self.cluster_stiffness.any(axis=(1, 2)), self.components))
        interaction = self._interaction(self.elastic_moduli[None])[0, voids]
        response = (self._reference(self.elastic_moduli) @ interaction).reshape(
            len(voids), self.unknown_count
        )
        weights = self._weights.ravel()[voids]
        scale = weights[:, None] / weights
        _, sizes, motions = np.linalg.svd(np.eye(len(voids)) - scale * response[:, voids])
        free = motions[sizes < 1e-10]
        return (voids, free.T @ free / scale) if len(free) else (voids[:0], np.zeros((0, 0)))

    def _reference(self, moduli: FloatArray) -> FloatArray:
        return isotropic_stiffness(moduli, float(self.shear_ratio), self.components)

    def _interact(self, moduli: FloatArray, stress: FloatArray) -> FloatArray:
        """The interaction of each point's reference times its `stress` (n, unknowns)."""
        result = np.einsum("nt,tin->ni", 1 / moduli, self.terms @ stress.T)
        strains, work = self._constraint(moduli)
        return result - (strains @ (work @ stress[:, :, None]))[:, :, 0]

    def _constraint(self, moduli: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The two factors of the part of the interaction that holds the mean rotation."""
        strains = np.tensordot(1 / moduli[:, 2:], self.couple_strains, axes=1)
        energy = np.tensordot(1 / moduli[:, 2:], self.couple_energy, axes=1)
        return strains, np.linalg.solve(
            energy, strains.mT * np.tile(self.fractions, self.components)
        )

    def initial_state(self, count: int) -> UniformState:
        inelastic = np.zeros((count, len(self.law.mechanisms), 6, self.clusters))
        moduli = np.tile(self.elastic_moduli, (count, 1))
        return UniformState(**vars(self._unloaded(count)), inelastic=inelastic, moduli=moduli)

    def yield_ratio(self, start: UniformState, strain: FloatArray, dt: float) -> FloatArray:
        # The stored concentration holds only for the elastic reference.
        unchanged = (start.moduli == self.elastic_moduli).all(axis=1)
        return np.where(unchanged, super().yield_ratio(start, strain, dt), np.inf)

    def _stress(self, strains: FloatArray, inelastic: FloatArray) -> FloatArray:
        stress = np.einsum("jab,nbj->naj", self.cluster_stiffness, strains)
        stress[:, :6] -= total(inelastic)
        return stress

    def evaluate(
        self, start: UniformState, strain: FloatArray, unknowns: FloatArray, dt: float
    ) -> UniformIterate:
        strains = self.strains(strain, unknowns)
        before = self.strains(start.strain, start.unknowns)
        response = self.law.update(strains, self.temperature(strain), start.histories, dt)
        step = strains - before
        polarisation = self._stress(step, response.inelastic - start.inelastic)
        fluctuation = step - (strain - start.strain)[:, : self.components, None]
        if (heating := self.temperature(strain - start.strain)).any():
            fluctuation += np.tensordot(heating, self.mismatch, axes=1)
        polarisation -= self._reference(start.moduli) @ fluctuation
        residual = fluctuation.reshape(len(step), -1)
        residual += self._interact(start.moduli, polarisation.reshape(len(step), -1))
        size = np.sqrt(np.maximum(*(square_norm(self._weights * x) for x in (strains, before))))
        state = UniformState(
            strain=strain,
            offset=np.zeros_like(start.offset),
            unknowns=unknowns,
            histories=response.histories,
            inelastic=response.inelastic,
            moduli=start.moduli.copy(),
        )
        error = relative_size(residual * self._weights.ravel(), size)
        return Iterate(state, response.tangent_reduction, residual, error)

    def _tangents(self, iterate: UniformIterate) -> FloatArray:
        """(n, clusters, k, k)."""
        tangents = np.tile(self.cluster_stiffness, (len(iterate.tangent_reduction), 1, 1, 1))
        tangents[:, :, :6, :6] -= total(iterate.tangent_reduction).transpose(0, 3, 1, 2)
        return tangents

    def _interaction(self, moduli: FloatArray) -> FloatArray:
        """(n, unknowns, k, clusters)."""
        strains, work = self._constraint(moduli)
        interaction = np.tensordot(1 / moduli, self.terms, axes=1)
        interaction -= strains @ work
        return interaction.reshape(len(moduli), self.unknown_count, self.components, -1)

    def _jacobian(self, interaction: FloatArray, contrast: FloatArray) -> FloatArray:
        """The full Jacobian of Eq. 28, for tangents that exceed the reference by `contrast`."""
        count, size = interaction.shape[:2]
        by_cluster = interaction.transpose(0, 3, 1, 2) @ contrast
        jacobian = by_cluster.transpose(0, 2, 3, 1).reshape(count, size, size)
        jacobian[:, np.arange(size), np.arange(size)] += 1
        voids, hold = self._hold_of_voids
        jacobian[:, voids[:, None], voids] += hold
        return jacobian

    def correction(self, iterate: UniformIterate, accuracy: FloatArray) -> FloatArray:
        moduli = iterate.state.moduli
        contrast = self._tangents(iterate) - self._reference(moduli)[:, None]
        jacobian = self._jacobian(self._interaction(moduli), contrast)
        return -np.linalg.solve(jacobian, iterate.residual[:, :, None])[:, :, 0]

    def slope(self, iterate: UniformIterate, step: FloatArray) -> FloatArray:
        return np.vecdot(iterate.residual * self._weights.ravel() ** 2, step)

    def linearise(self, moduli: FloatArray, tangents: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The concentration (n, k, k, clusters) and the cell's tangent (n, k, k) of Eq. A12."""
        unit = np.repeat(np.eye(self.components), self.clusters, axis=0)
        interaction, reference = self._interaction(moduli), self._reference(moduli)
        jacobian = self._jacobian(interaction, tangents - reference[:, None])
        rates = np.linalg.solve(jacobian, unit - interaction.sum(axis=3) @ reference).mT
        rates = rates.reshape(len(moduli), self.components, self.components, -1)
        return rates, np.einsum("j,njab,nlbj->nal", self.fractions, tangents, rates, optimize=True)

    def heated(self, of_clusters: FloatArray) -> "UniformReference":
        """The model whose clusters, each on its own, have these free strains (2, k, clusters)."""
        interaction, reference = (
            self._interaction(self.elastic_moduli[None]),
            self._reference(self.elastic_moduli),
        )
        jacobian = self._jacobian(interaction, (self.cluster_stiffness - reference)[None])[0]
        right = np.tensordot(interaction[0], reference @ of_clusters, ([1, 2], [1, 2]))
        held = np.linalg.solve(jacobian, right - of_clusters.reshape(2, -1).T).T.reshape(
            of_clusters.shape
        )
        resultants = np.einsum("j,jab,tbj->at", self.fractions, self.cluster_stiffness, held)
        free = -np.linalg.solve(self.stiffness, resultants).T
        thermal = held + np.tensordot(free, self.concentration, axes=1)
        return replace(
            self, free_strains=free, thermal=thermal, mismatch=of_clusters - free[:, :, None]
        )

    def offset(self, state: UniformState) -> FloatArray:
        stress = self._stress(self.strains(state.strain, state.unknowns), state.inelastic)
        return stress @ self.fractions - self.elastic_resultants(state.strain)

    def finish(self, iterate: UniformIterate, inexact: Inexact | None = None) -> Solution:
        state = iterate.state
        rates, tangent = self.linearise(state.moduli, self._tangents(iterate))
        moduli = isotropic_moduli(tangent)
        # Positive definite: the shear moduli, and the bulk moduli by which the others exceed them.
        margins = np.concatenate([moduli[:, 1::2], moduli[:, ::2] - moduli[:, 1::2]], axis=1)
        admissible = (margins / np.tile(self.elastic_moduli[1::2], 2)).min(axis=1) > 1e-6
        sensitivity = (rates - self.concentration).reshape(len(rates), self.components, -1)
        final = replace(
            state,
            offset=self.offset(state),
            moduli=np.where(admissible[:, None], moduli, state.moduli),
        )
        return Solution.of(replace(iterate, state=final), tangent, sensitivity)
