"""k-means on a cell's strain points, in the energy metric, so that units do not matter."""

import warnings
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse
from sklearn.cluster import KMeans
from sklearn.exceptions import ConvergenceWarning

from ..full_field.algebra import multiply
from ..full_field.cluster_law import ClusterLaw
from ..full_field.interface import FullField
from ..toolkit import FloatArray, IntArray

# Centres are fitted to a sample of this many points, or of 40 a cluster.
SAMPLE = 20_000
# With the uniform reference, voids need this share of the clusters.
VOID_SHARE = 1 / 4
LOAD_WEIGHTS = (1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 0.1, 0.1)


@dataclass(frozen=True)
class ClusterOptions:
    """As the keys of the same names in `[section]`."""

    clusters: int
    material_clusters: int | None
    seed: int


@dataclass(frozen=True, eq=False)
class Clusters:
    """A partition of a cell's points."""

    full_field: FullField
    labels: IntArray
    """(points,): -1 for a void in no cluster."""

    @cached_property
    def _sum(self) -> scipy.sparse.csr_array:
        points = np.flatnonzero(self.labels >= 0)
        weights = self.full_field.weights[points]
        shape = (self.labels.max() + 1, len(self.labels))
        return scipy.sparse.csr_array((weights, (self.labels[points], points)), shape)

    @cached_property
    def fractions(self) -> FloatArray:
        return self._sum.sum(axis=1) / len(self.labels)

    def mean(self, fields: FloatArray) -> FloatArray:
        """(..., clusters) from (..., points)."""
        sums = (self._sum @ fields.reshape(-1, len(self.labels)).T).T
        return sums.reshape(*fields.shape[:-1], -1) / (self.fractions * len(self.labels))

    @cached_property
    def stiffness(self) -> FloatArray:
        """(clusters, k, k): the mean of the points' stiffness."""
        return np.ascontiguousarray(self.mean(self.full_field.point_stiffness.T).T)

    @cached_property
    def basis(self) -> FloatArray:
        """(clusters, k, k): the strain of unit coordinates in which the energy is `x . x / 2`."""
        root = np.linalg.cholesky(self.fractions[:, None, None] * self.stiffness)
        return np.linalg.inv(root).mT

    def law(self) -> ClusterLaw:
        """The clusters' inelastic response in the coordinates of `basis`."""
        return self.full_field.cluster_law(self.labels, self.stiffness, self.basis, self.fractions)

    def coordinates(self, field: FloatArray) -> FloatArray:
        """(k, clusters): the uniform cluster strains with the same resultants as a scaled field."""
        stress = self.full_field.root @ self.mean(multiply(self.full_field.stiffness, field))
        return np.einsum("jba,bj->aj", self.basis, stress * self.fractions)


def unit_energy(stiffness: FloatArray, concentration: FloatArray) -> FloatArray:
    """The elastic fields, combined so that they are orthonormal in the cell's energy."""
    return np.tensordot(np.linalg.inv(np.linalg.cholesky(stiffness)), concentration, axes=1)


def yield_features(full_field: FullField, fields: FloatArray) -> FloatArray:
    """The `unit_energy` fields weighted for inelastic accuracy, and the points' own stiffness.

    Transverse shear carries little of a plate's energy, yet at full weight would split every
    cluster of a symmetric cell in two. The stiffness tells the yarns' layouts apart, which decide
    the strength of a weave.
    """
    weights = np.array(LOAD_WEIGHTS[: len(fields)])
    return np.concatenate([weights[:, None, None] * fields, full_field.stiffness])


def find_clusters(
    full_field: FullField, fields: FloatArray, options: ClusterOptions, with_voids: bool = False
) -> Clusters:
    """Group points by material stack, and then by their scaled strain `fields` (f, k, points)."""
    rng = np.random.default_rng(options.seed)
    features = np.ascontiguousarray(fields.reshape(-1, fields.shape[2]).T)
    is_void = full_field.phases.max(axis=1) < 0
    void_count = max(round(VOID_SHARE * options.clusters), 1) if with_voids and is_void.any() else 0
    count = max(options.clusters - void_count, 1)
    groups = _material_groups(full_field, np.flatnonzero(~is_void), count, options, rng)
    work = list(zip(groups, _shares([len(group) for group in groups], count), strict=True))
    if void_count:
        work.append((np.flatnonzero(is_void), void_count))

    labels = np.full(len(is_void), -1)
    for points, share in work:
        stiffness = full_field.stiffness[:, :, points].mean(axis=2)
        metric = np.linalg.cholesky(stiffness) if stiffness.any() else np.eye(len(stiffness))
        weighted = features[points].reshape(len(points), len(fields), -1) @ metric
        labels[points] = labels.max() + 1 + _k_means(weighted.reshape(len(points), -1), share, rng)
    return Clusters(full_field, labels)


def _material_groups(
    full_field: FullField,
    points: IntArray,
    count: int,
    options: ClusterOptions,
    rng: np.random.Generator,
) -> list[IntArray]:
    """The first step: by stiffness if asked for, or else by stack where there are only a few."""
    stiffness = full_field.stiffness[:, :, points].reshape(-1, len(points)).T
    if options.material_clusters:
        labels = _k_means(stiffness, min(options.material_clusters, count), rng)
    else:
        stacks = full_field.phases[points]
        labels = _distinct(np.hstack([stacks, stiffness]), rng)
        if labels.max() >= max(count // 4, min(count, 8)):
            labels = np.zeros_like(labels)
    return [points[labels == label] for label in range(labels.max() + 1)]


def _shares(sizes: list[int], count: int) -> list[int]:
    """`count` clusters dealt out to groups, at least one each, more to the larger."""
    shares = np.ones(len(sizes), dtype=int)
    for _ in range(count - len(sizes)):
        shares[np.argmax(np.sqrt(sizes) / shares)] += 1
    return shares.tolist()


def _distinct(features: FloatArray, rng: np.random.Generator) -> IntArray:
    """Labels that are equal for rows that differ only by the solver's error."""
    signature = features @ rng.normal(size=features.shape[1])
    order = np.argsort(signature)
    labels = np.empty(len(features), dtype=int)
    labels[order] = np.cumsum(np.diff(signature[order], prepend=signature[order[0]]) > 1e-7)
    return labels


def _k_means(features: FloatArray, count: int, rng: np.random.Generator) -> IntArray:
    labels = _distinct(features, rng)
    if labels.max() < count:
        return labels
    # A symmetric cell is full of ties, which rounding must not be left to decide.
    features = features + rng.normal(scale=1e-5 * features.std(), size=features.shape)
    sample = rng.permutation(len(features))[: max(SAMPLE, 40 * count)]
    k_means = KMeans(count, n_init=4, random_state=int(rng.integers(2**32)))
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        labels = k_means.fit(features[sample]).predict(features)
    return np.unique(labels, return_inverse=True)[1]
