"""The inelastic response of clusters, from the laws at their material points.

The elastic stiffness of a cluster is known exactly, so the laws supply only the *inelastic
resultants*: the elastic resultants less the true ones. Their derivative is the *loss* of stiffness.
Plasticity and damage are kept apart, as *mechanisms*, because they unload differently.

The tangent_reduction of a von Mises point in a solid is `along d d^T / d . d + across D`, with its trial
deviator `d` and the matrix `D` of `DEVIATORIC`. Its *radial* form is the eight numbers `d`, `along`
and `across`. Like the matrix, it can be scaled as a whole.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Generic, NamedTuple, Self, TypeVar

import numpy as np

from ..materials.base import InelasticMaterial, Material, MaterialPoints, checked_update
from ..toolkit import FloatArray, IntArray
from ..toolkit.compiled import inlined, kernel
from .algebra import transform
from .halves import HalfClusters, Spread

Law = TypeVar("Law", bound=Material)
# Not a power of two, at which the rows of an array would compete for the same lines of the cache.
TILE = 1000
# From a strain to the deviatoric stress, at a unit shear modulus.
DEVIATORIC = np.diag([2.0, 2, 2, 1, 1, 1]) - np.pad(np.full((3, 3), 2 / 3), (0, 3))


class LawResponse(NamedTuple):
    """What the laws of n cells answer to their clusters' strains."""

    inelastic: FloatArray
    """(n, mechanisms, 6, clusters)"""
    tangent_reduction: FloatArray
    """(n, mechanisms, 6, 6, clusters), or (n, 1, 1, 8, clusters) in the radial form."""
    histories: tuple[FloatArray, ...]


@dataclass(frozen=True, eq=False)
class PointGroup(ABC, Generic[Law]):
    """A law at its m material points. Each kind of cell links them to the clusters in its way."""

    material: Law

    @property
    @abstractmethod
    def history_shape(self) -> tuple[int, int]:
        """The number of history variables, and m."""

    @cached_property
    @abstractmethod
    def points(self) -> MaterialPoints: ...

    @property
    def can_be_radial(self) -> bool:
        """Whether `respond` also takes sums with a radial tangent_reduction."""
        return False

    @abstractmethod
    def strains(self, cluster_strains: FloatArray, temperature: FloatArray) -> FloatArray:
        """(n, 3 or 6, m) in the law's axes, from (n, 6, clusters) and (n, 2 or 0)."""

    @abstractmethod
    def respond(
        self,
        cluster_strains: FloatArray,
        temperature: FloatArray,
        history: FloatArray,
        dt: float,
        sums: LawResponse,
        mechanism: int,
    ) -> FloatArray:
        """Add these points' part to the `sums` of a mechanism. Returns their new history."""

    @abstractmethod
    def within(self, clusters: slice) -> tuple[Self, IntArray]:
        """The group in these clusters, which it numbers from 0, and which of its points that is."""

    @abstractmethod
    def halved(self, half: HalfClusters) -> tuple[Self, Spread]:
        """The points of a `Plastic` that pure bending needs, and the spread of their history."""

    def update(
        self: "PointGroup[InelasticMaterial]", strain: FloatArray, history: FloatArray, dt: float
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        results = self.material.update(strain, history, self.points, dt)
        return checked_update(self.material, results, strain, history)

    def yield_ratio(
        self: "PointGroup[InelasticMaterial]", strain: FloatArray, history: FloatArray, dt: float
    ) -> FloatArray:
        return self.material._yield_ratio(strain, history, self.points, dt)

    def stress_and_history(
        self: "PointGroup[InelasticMaterial]", strain: FloatArray, history: FloatArray, dt: float
    ) -> tuple[FloatArray, FloatArray]:
        """The stress and the history of `update`."""
        return self.material._stress_and_history(strain, history, self.points, dt)


class _Tile(NamedTuple):
    """Some consecutive clusters, few enough for the processor's cache."""

    clusters: slice
    bases: FloatArray | None
    groups: list[tuple[int, PointGroup[InelasticMaterial], IntArray | None]]
    """The index of each group, its part here, and the points of that part. None means all."""

    def cluster_strains(self, strains: FloatArray) -> FloatArray:
        own = np.ascontiguousarray(strains[..., self.clusters])
        return own if self.bases is None else transform(self.bases[0], own)


def _at(history: FloatArray, points: IntArray | None) -> FloatArray:
    return history if points is None else history.take(points, axis=2, mode="clip")


@dataclass(frozen=True, eq=False)
class ClusterLaw:
    """All inelastic points of a cell, seen from a solver's own coordinates of cluster strain."""

    groups: tuple[PointGroup[InelasticMaterial], ...]
    bases: FloatArray | None = None
    """(2, 6, 6, clusters). The first maps those coordinates to the strains that the groups take.
    The second's transpose maps the groups' resultants back. None where they are the same."""
    components: int = 6
    """Where shapes say 6. In the half model of a plate cell there are only the 3 curvatures."""
    is_radial: bool = False
    """Whether the tangent_reduction has that form. It needs groups that `can_be_radial`, and no `bases`."""

    @cached_property
    def mechanisms(self) -> list[bool]:
        """For each mechanism in the cell, whether it softens. Plasticity comes first."""
        return sorted({group.material.softens for group in self.groups})

    @property
    def softens(self) -> bool:
        return any(self.mechanisms)

    @cached_property
    def users_laws(self) -> list[InelasticMaterial]:
        """The laws that are not built in, of which nothing may be assumed."""
        return [x.material for x in self.groups if not x.material._is_built_in]

    def initial_histories(self, count: int) -> tuple[FloatArray, ...]:
        return tuple(np.zeros((count, *group.history_shape)) for group in self.groups)

    def cluster_strains(self, strains: FloatArray) -> FloatArray:
        """The groups' (n, 6, clusters) from a solver's (n, 6 or 8, clusters)."""
        return strains if self.bases is None else transform(self.bases[0], strains)

    def yield_ratio(
        self,
        strains: FloatArray,
        temperature: FloatArray,
        histories: Sequence[FloatArray],
        dt: float,
    ) -> FloatArray:
        """(n,): the largest of `PointGroup.usage`, or if that is over 1 perhaps a lesser one."""
        usage = np.zeros(len(strains))
        for tile in self._tiles:
            cluster_strains = tile.cluster_strains(strains)
            for index, group, points in tile.groups:
                strain, history = group.strains(cluster_strains, temperature), histories[index]
                usage = np.maximum(usage, group.yield_ratio(strain, _at(history, points), dt))
            if (usage > 1).all():
                break
        return usage

    def update(
        self,
        strains: FloatArray,
        temperature: FloatArray,
        histories: Sequence[FloatArray],
        dt: float,
    ) -> LawResponse:
        """The response at `strains`, a step `dt` after the `histories`."""
        if len(self._tiles) == 1:
            return self._respond(self._tiles[0], strains, temperature, histories, dt)
        whole = self._sums(np.empty, len(strains), strains.shape[2])
        new_histories = tuple(map(np.empty_like, histories))
        for tile in self._tiles:
            part = self._respond(tile, strains, temperature, histories, dt)
            whole.inelastic[..., tile.clusters], whole.tangent_reduction[..., tile.clusters] = part[
                :2
            ]
            for (index, _, points), history in zip(tile.groups, part.histories, strict=True):
                _scatter(history, points, new_histories[index])
        return whole._replace(histories=new_histories)

    def _respond(
        self,
        tile: _Tile,
        strains: FloatArray,
        temperature: FloatArray,
        histories: Sequence[FloatArray],
        dt: float,
    ) -> LawResponse:
        cluster_strains = tile.cluster_strains(strains)
        c, clusters = self.components, cluster_strains.shape[2]
        sums, new_histories = self._sums(np.zeros, len(strains), clusters), []
        for index, group, points in tile.groups:
            history, mechanism = (
                _at(histories[index], points),
                self.mechanisms.index(group.material.softens),
            )
            new_histories.append(
                group.respond(cluster_strains, temperature, history, dt, sums, mechanism)
            )
        if tile.bases is not None:
            inelastic, tangent_reduction = sums.inelastic, sums.tangent_reduction
            _to_basis(
                tile.bases,
                inelastic.reshape(-1, c, clusters),
                tangent_reduction.reshape(-1, c, c, clusters),
            )
        return sums._replace(histories=tuple(new_histories))

    def _sums(self, make: Callable[..., FloatArray], count: int, clusters: int) -> LawResponse:
        shape, c = (count, len(self.mechanisms)), self.components
        tangent_reduction = (1, 8) if self.is_radial else (c, c)
        return LawResponse(
            make((*shape, c, clusters)), make((*shape, *tangent_reduction, clusters)), ()
        )

    @cached_property
    def _tiles(self) -> list[_Tile]:
        if self.bases is None or self.bases.shape[3] <= 2 * TILE:
            return [
                _Tile(slice(None), self.bases, [(i, x, None) for i, x in enumerate(self.groups)])
            ]
        tiles: list[_Tile] = []
        for start in range(0, self.bases.shape[3], TILE):
            own = slice(start, start + TILE)
            bases = np.ascontiguousarray(self.bases[..., own])
            # Those of a full field are mostly the same, and so can stay in the cache.
            last = tiles[-1].bases if tiles else None
            bases = last if last is not None and np.array_equal(bases, last) else bases
            parts = ((i, *group.within(own)) for i, group in enumerate(self.groups))
            tiles.append(_Tile(own, bases, [part for part in parts if len(part[2])]))
        return tiles

    def histories(
        self, strains: FloatArray, temperature: FloatArray, before: Sequence[FloatArray], dt: float
    ) -> tuple[FloatArray, ...]:
        """Those of `update`, without the rest."""
        cluster_strains = self.cluster_strains(strains)
        return tuple(
            group.stress_and_history(group.strains(cluster_strains, temperature), history, dt)[1]
            for group, history in zip(self.groups, before, strict=True)
        )

    def fields(self, histories: Sequence[FloatArray]) -> list[dict[str, FloatArray]]:
        """Each group's measures (n, m) for output."""
        pairs = zip(self.groups, histories, strict=True)
        return [group.material.fields(history) for group, history in pairs]


@kernel
def _scatter(part: FloatArray, points: Any, whole: FloatArray) -> None:
    for n in range(len(part)):
        for a in range(part.shape[1]):
            for j, point in enumerate(points):
                whole[n, a, point] = part[n, a, j]


@kernel
def _to_basis(bases: FloatArray, inelastic: FloatArray, tangent_reduction: FloatArray) -> None:
    """In place, dual^T inelastic and dual^T tangent_reduction basis."""
    if inelastic.shape[1] == 3:
        _transform(3, bases, inelastic, tangent_reduction)
    else:
        _transform(6, bases, inelastic, tangent_reduction)


@inlined
def _transform(
    size: int, bases: FloatArray, inelastic: FloatArray, tangent_reduction: FloatArray
) -> None:
    """A constant `size` lets the innermost loops be unrolled."""
    basis, dual, clusters = bases[0], bases[1], bases.shape[3]
    vector, half = np.empty((size, clusters)), np.empty((size, size, clusters))
    for n in range(len(inelastic)):
        for a in range(size):
            for j in range(clusters):
                total = 0.0
                for c in range(size):
                    total += dual[c, a, j] * inelastic[n, c, j]
                vector[a, j] = total
            for b in range(size):
                for j in range(clusters):
                    total = 0.0
                    for c in range(size):
                        total += dual[c, a, j] * tangent_reduction[n, c, b, j]
                    half[a, b, j] = total
        for a in range(size):
            for j in range(clusters):
                inelastic[n, a, j] = vector[a, j]
            for b in range(size):
                for j in range(clusters):
                    total = 0.0
                    for c in range(size):
                        total += half[a, c, j] * basis[c, b, j]
                    tangent_reduction[n, a, b, j] = total
