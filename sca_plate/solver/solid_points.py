"""The material points of a solid cell: a 3-D law at one point for each cluster."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ..materials.base import MaterialPoints, checked_update, solid_points
from ..toolkit import FloatArray, IntArray
from ..toolkit.compiled import kernel
from .cluster_law import LawResponse, PointGroup
from .halves import HalfClusters, Spread, mirroring


@dataclass(frozen=True, eq=False)
class ClusterPoints(PointGroup):
    """One point for each cluster, whose strain is uniform in its material's (varying) axes."""

    clusters: slice
    weight: float
    """The cell's solid volume per unit area of the plate."""

    @property
    def history_shape(self) -> tuple[int, int]:
        size = self.material.solid_history_size or self.material.history_size
        return size, self.clusters.stop - self.clusters.start

    @cached_property
    def stiffness(self) -> FloatArray:
        return np.linalg.inv(self.material.compliance())

    @cached_property
    def points(self) -> MaterialPoints:
        return solid_points(self.material, self.clusters.stop - self.clusters.start)

    @property
    def can_be_radial(self) -> bool:
        return self.material._radial_kernel() is not None

    def strains(self, cluster_strains: FloatArray, temperature: FloatArray) -> FloatArray:
        return np.ascontiguousarray(cluster_strains[:, :, self.clusters])

    def volumes(self, fractions: FloatArray) -> FloatArray:
        return self.weight * fractions[self.clusters]

    def respond(
        self,
        cluster_strains: FloatArray,
        temperature: FloatArray,
        history: FloatArray,
        dt: float,
        sums: LawResponse,
        mechanism: int,
    ) -> FloatArray:
        strain = self.strains(cluster_strains, temperature)
        if sums.tangent_reduction.shape[2] == 1:  # The radial form.
            own = sums.inelastic[:, 0], sums.tangent_reduction[:, 0, 0]
            flow = self.material._radial_kernel()
            return flow(strain, history, self.weight, own, self.clusters.start)
        results = self.law.update(strain, history, self.points, dt)
        stress, tangent, new_history = checked_update(self.material, results, strain, history)
        start = mechanism, self.clusters.start
        _subtract(self.stiffness, self.weight, strain, stress, tangent, sums[:2], start)
        return new_history

    def within(self, clusters: slice) -> tuple[Self, IntArray]:
        ends = self.clusters.start, self.clusters.stop
        first, last = np.clip(ends, clusters.start, clusters.stop).tolist()
        own = slice(first - clusters.start, last - clusters.start)
        return replace(self, clusters=own), np.arange(first, last) - self.clusters.start

    def halved(self, half: HalfClusters) -> tuple[Self, Spread]:
        first, signs = self.clusters.start, self.material._mirror_signs[6]
        own = slice(*np.searchsorted(half.kept, [first, self.clusters.stop]).tolist())
        spread = mirroring(signs, half.kept[own] - first, half.images[own] - first)
        return replace(self, clusters=own), spread


@kernel
def _subtract(
    stiffness: FloatArray,
    weight: float,
    strain: FloatArray,
    stress: FloatArray,
    tangent: FloatArray,
    sums: tuple[FloatArray, FloatArray],
    start: tuple[int, int],
) -> None:
    """Write the elastic response less the true one into `sums`, from a (mechanism, cluster) on."""
    (count, _, m), (mechanism, first) = strain.shape, start
    for n in range(count):
        for a in range(6):
            inelastic = sums[0][n, mechanism, a, first:]
            for j in range(m):
                elastic = 0.0
                for b in range(6):
                    elastic += stiffness[a, b] * strain[n, b, j]
                inelastic[j] = weight * (elastic - stress[n, a, j])
            for b in range(6):
                reduction = sums[1][n, mechanism, a, b, first:]
                for j in range(m):
                    reduction[j] = weight * (stiffness[a, b] - tangent[n, a, b, j])
