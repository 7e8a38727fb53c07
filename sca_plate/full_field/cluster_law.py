"""The inelastic response of clusters, integrated through their thickness (Eq. 33).

The elastic stiffness of a cluster is known exactly, so the laws supply only the *inelastic
resultants*: the elastic resultants less the true ones. Their derivative is the *loss* of stiffness.
Plasticity and damage are kept apart, as *mechanisms*, because they unload differently.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..materials.axes import IN_PLANE, reduced_stiffness, stress_rotation
from ..materials.base import InelasticMaterial, MaterialPoints
from ..toolkit import FloatArray, IntArray
from ..toolkit.compiled import kernel


class PointRule(NamedTuple):
    """The m points of one material, each of which stands for several voxels of a cluster.

    They are listed as every cluster's first point, then every cluster's second, and so on.
    """

    cluster: IntArray
    height: FloatArray
    weight: FloatArray
    """The thickness that a point stands for, averaged over its cluster."""
    angle: FloatArray
    tilt: FloatArray


@dataclass(frozen=True, eq=False)
class PointGroup:
    """A law at its points."""

    material: InelasticMaterial
    rule: PointRule

    @cached_property
    def points(self) -> MaterialPoints:
        along_x = np.zeros_like(self.rule.tilt)
        stiffness = reduced_stiffness(self.material, along_x, self.rule.tilt)[0]
        tilts, index = np.unique(self.rule.tilt, return_inverse=True)
        rotation = stress_rotation(np.zeros_like(tilts), tilts)[:, :, IN_PLANE][index]
        return MaterialPoints(_points_last(stiffness), _points_last(rotation))

    @cached_property
    def rotation(self) -> FloatArray | None:
        """(3, 3, m): rotates a strain into ply axes. None where they are the cell's."""
        if not self.rule.angle.any():
            return None
        back = stress_rotation(-self.rule.angle, np.zeros_like(self.rule.angle))
        return _points_last(back[:, IN_PLANE][:, :, IN_PLANE].mT)

    @cached_property
    def stiffness(self) -> FloatArray:
        """(3, 3, m): the elastic stiffness in the cell's axes."""
        return _points_last(reduced_stiffness(self.material, self.rule.angle, self.rule.tilt)[0])

    @cached_property
    def runs(self) -> IntArray:
        """(runs, 3): first point, first cluster and length of each stretch where both count up."""
        cluster = self.rule.cluster
        starts = np.flatnonzero(np.diff(cluster, prepend=-2) != 1)
        lengths = np.diff(starts, append=len(cluster))
        return np.column_stack([starts, cluster[starts], lengths]).astype(np.uint64)

    def strains(self, cluster_strains: FloatArray) -> FloatArray:
        """(n, 3, m) in the cell's axes, from (n, 6, clusters)."""
        return _spread(cluster_strains, self.runs, self.rule.height)

    def in_ply_axes(self, strain: FloatArray) -> FloatArray:
        return strain if self.rotation is None else _transform(self.rotation, strain)

    def update(
        self, strain: FloatArray, history: FloatArray, dt: float
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The material's `update`, in the cell's axes."""
        results = self.material.update(self.in_ply_axes(strain), history, self.points, dt)
        stress, tangent, new_history = (np.ascontiguousarray(x, dtype=float) for x in results)
        # The kernels do not check bounds, and the law may be a user's.
        shapes = (strain.shape, (len(strain), 3, *strain.shape[1:]), history.shape)
        if (stress.shape, tangent.shape, new_history.shape) != shapes:
            raise ValueError(f"the law {self.material.law!r} must return the shapes {shapes}.")
        if self.rotation is not None:
            stress, tangent = _rotate_back(self.rotation, stress, tangent)
        return stress, tangent, new_history


class LawResponse(NamedTuple):
    """What the laws of n cells answer to their clusters' strains."""

    inelastic: FloatArray
    """(n, mechanisms, 6, clusters)"""
    loss: FloatArray
    """(n, mechanisms, 6, 6, clusters)"""
    histories: tuple[FloatArray, ...]


@dataclass(frozen=True, eq=False)
class ClusterLaw:
    """All inelastic points of a cell, seen from a solver's own coordinates of cluster strain."""

    groups: tuple[PointGroup, ...]
    bases: FloatArray | None = None
    """(2, 6, 6, clusters). The first maps those coordinates to membrane strain and curvature.
    The second's transpose maps N and M to the solver's. None where they are the same."""

    @cached_property
    def mechanisms(self) -> list[bool]:
        """For each mechanism in the cell, whether it softens. Plasticity comes first."""
        return sorted({group.material.softens for group in self.groups})

    @property
    def softens(self) -> bool:
        return any(self.mechanisms)

    def initial_histories(self, count: int) -> tuple[FloatArray, ...]:
        return tuple(
            np.zeros((count, group.material.history_size, len(group.rule.height)))
            for group in self.groups
        )

    def cluster_strains(self, strains: FloatArray) -> FloatArray:
        """Membrane strain and curvature (n, 6, clusters) from a solver's (n, 6 or 8, clusters)."""
        return strains if self.bases is None else _transform(self.bases[0], strains)

    def stays_elastic(
        self, strains: FloatArray, histories: Sequence[FloatArray], dt: float
    ) -> NDArray[np.bool_]:
        cluster_strains = self.cluster_strains(strains)
        elastic = np.ones(len(strains), dtype=bool)
        for group, history in zip(self.groups, histories, strict=True):
            strain = group.in_ply_axes(group.strains(cluster_strains))
            elastic &= group.material.stays_elastic(strain, history, group.points, dt)
        return elastic

    def update(
        self, strains: FloatArray, histories: Sequence[FloatArray], dt: float
    ) -> LawResponse:
        """The response at `strains`, a step `dt` after the `histories`."""
        cluster_strains = self.cluster_strains(strains)
        count, _, clusters = strains.shape
        inelastic = np.zeros((count, len(self.mechanisms), 6, clusters))
        loss = np.zeros((count, len(self.mechanisms), 6, 6, clusters))
        new_histories = []
        for group, history in zip(self.groups, histories, strict=True):
            strain = group.strains(cluster_strains)
            stress, tangent, new_history = group.update(strain, history, dt)
            new_histories.append(new_history)
            mechanism = self.mechanisms.index(group.material.softens)
            _integrate_stress(
                group.runs, group.rule, group.stiffness, strain, stress, inelastic, mechanism
            )
            _integrate_tangent(group.runs, group.rule, group.stiffness, tangent, loss, mechanism)
        if self.bases is not None:
            _to_basis(
                self.bases, inelastic.reshape(-1, 6, clusters), loss.reshape(-1, 6, 6, clusters)
            )
        return LawResponse(inelastic, loss, tuple(new_histories))

    def fields(self, histories: Sequence[FloatArray]) -> list[dict[str, FloatArray]]:
        """Each group's measures (n, m) for output."""
        pairs = zip(self.groups, histories, strict=True)
        return [group.material.fields(history) for group, history in pairs]


def _points_last(values: FloatArray) -> FloatArray:
    return np.ascontiguousarray(np.moveaxis(values, 0, -1))


@kernel
def _transform(matrices: FloatArray, vectors: FloatArray) -> FloatArray:
    """(k, k, m) times the first k components of (n, ..., m), for each of the m."""
    size, _, m = matrices.shape
    result = np.zeros((len(vectors), size, m))
    for n in range(len(vectors)):
        for a in range(size):
            for b in range(size):
                for j in range(m):
                    result[n, a, j] += matrices[a, b, j] * vectors[n, b, j]
    return result


@kernel
def _rotate_back(
    rotation: FloatArray, stress: FloatArray, tangent: FloatArray
) -> tuple[FloatArray, FloatArray]:
    m = stress.shape[2]
    new_stress, new_tangent, half = np.zeros_like(stress), np.empty_like(tangent), np.empty((3, m))
    for n in range(len(stress)):
        for a in range(3):
            for b in range(3):
                for j in range(m):
                    new_stress[n, a, j] += rotation[b, a, j] * stress[n, b, j]
                for j in range(m):
                    half[b, j] = 0.0
                    for c in range(3):
                        half[b, j] += rotation[c, a, j] * tangent[n, c, b, j]
            for b in range(3):
                for j in range(m):
                    total = 0.0
                    for c in range(3):
                        total += half[c, j] * rotation[c, b, j]
                    new_tangent[n, a, b, j] = total
    return new_stress, new_tangent


# The next three kernels pair a run's points with its clusters. Unsigned offsets spare the check for
# negative indices, which would keep their loops from vectorising.


@kernel
def _spread(cluster_strains: FloatArray, runs: IntArray, height: FloatArray) -> FloatArray:
    strain = np.empty((len(cluster_strains), 3, len(height)))
    for n in range(len(strain)):
        for a in range(3):
            for run in range(len(runs)):
                point, cluster = runs[run, 0], runs[run, 1]
                for j in range(runs[run, 2]):
                    bending = height[point + j] * cluster_strains[n, a + 3, cluster + j]
                    strain[n, a, point + j] = cluster_strains[n, a, cluster + j] + bending
    return strain


@kernel
def _integrate_stress(
    runs: IntArray,
    rule: PointRule,
    stiffness: FloatArray,
    strain: FloatArray,
    stress: FloatArray,
    inelastic: FloatArray,
    mechanism: int,
) -> None:
    height, weight, missing = rule.height, rule.weight, np.empty(len(rule.height))
    for n in range(len(strain)):
        for a in range(3):
            for j in range(len(missing)):
                elastic = 0.0
                for b in range(3):
                    elastic += stiffness[a, b, j] * strain[n, b, j]
                missing[j] = weight[j] * (elastic - stress[n, a, j])
            for run in range(len(runs)):
                point, cluster = runs[run, 0], runs[run, 1]
                for j in range(runs[run, 2]):
                    force = missing[point + j]
                    inelastic[n, mechanism, a, cluster + j] += force
                    inelastic[n, mechanism, a + 3, cluster + j] += force * height[point + j]


@kernel
def _integrate_tangent(
    runs: IntArray,
    rule: PointRule,
    stiffness: FloatArray,
    tangent: FloatArray,
    loss: FloatArray,
    mechanism: int,
) -> None:
    height, weight, clusters = rule.height, rule.weight, loss.shape[4]
    membrane, coupling, bending = np.zeros(clusters), np.zeros(clusters), np.zeros(clusters)
    for n in range(len(tangent)):
        for a in range(3):
            for b in range(3):
                for run in range(len(runs)):
                    point, cluster = runs[run, 0], runs[run, 1]
                    for j in range(runs[run, 2]):
                        p, z = point + j, height[point + j]
                        missing = weight[p] * (stiffness[a, b, p] - tangent[n, a, b, p])
                        membrane[cluster + j] += missing
                        coupling[cluster + j] += missing * z
                        bending[cluster + j] += missing * z * z
                for j in range(clusters):
                    loss[n, mechanism, a, b, j] += membrane[j]
                    loss[n, mechanism, a, b + 3, j] += coupling[j]
                    loss[n, mechanism, a + 3, b, j] += coupling[j]
                    loss[n, mechanism, a + 3, b + 3, j] += bending[j]
                    membrane[j] = coupling[j] = bending[j] = 0.0


@kernel
def _to_basis(bases: FloatArray, inelastic: FloatArray, loss: FloatArray) -> None:
    """In place, dual^T inelastic and dual^T loss basis."""
    basis, dual, clusters = bases[0], bases[1], bases.shape[3]
    vector, half = np.empty((6, clusters)), np.empty((6, 6, clusters))
    for n in range(len(inelastic)):
        for a in range(6):
            for j in range(clusters):
                total = 0.0
                for c in range(6):
                    total += dual[c, a, j] * inelastic[n, c, j]
                vector[a, j] = total
            for b in range(6):
                for j in range(clusters):
                    total = 0.0
                    for c in range(6):
                        total += dual[c, a, j] * loss[n, c, b, j]
                    half[a, b, j] = total
        for a in range(6):
            for j in range(clusters):
                inelastic[n, a, j] = vector[a, j]
            for b in range(6):
                for j in range(clusters):
                    total = 0.0
                    for c in range(6):
                        total += half[a, c, j] * basis[c, b, j]
                    loss[n, a, b, j] = total
