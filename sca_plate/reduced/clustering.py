"""k-means on a cell's strain points, in the energy metric, so that units do not matter."""

import warnings
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse

from ..full_field.interface import FullField
from ..solver.cluster_law import ClusterLaw
from ..solver.elastic_fields import ElasticFields
from ..solver.model import CellModel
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
    """(points,): -1 for a void in no cluster. In a cell with a mirror, 2 j + 1 is the image of
    2 j."""
    weights: FloatArray | None = None
    """(points,): in place of the full field's own."""

    @cached_property
    def _sum(self) -> scipy.sparse.csr_array:
        points = np.flatnonzero(self.labels >= 0)
        weights = (self.full_field.weights if self.weights is None else self.weights)[points]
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
        """(clusters, c, c): the mean of the points' stiffness."""
        return self.full_field.mean_stiffness(self.mean)

    @cached_property
    def basis(self) -> FloatArray:
        """(clusters, c, c): the strain of unit coordinates in which the energy is `x . x / 2`."""
        root = np.linalg.cholesky(self.fractions[:, None, None] * self.stiffness)
        return np.linalg.inv(root).mT

    def law(self) -> ClusterLaw:
        """The clusters' inelastic response in the coordinates of `basis`."""
        return self.full_field.cluster_law(self.labels, self.stiffness, self.basis, self.fractions)

    def coordinates(self, field: FloatArray) -> FloatArray:
        """(c, clusters): the uniform cluster strains with the same resultants as a scaled field."""
        stress = self.full_field.root @ self.mean(self.full_field.stress(field))
        return np.einsum("jba,bj->aj", self.basis, stress * self.fractions)


def thermal_means(clusters: Clusters, elastic: ElasticFields, fields: FloatArray) -> FloatArray:
    """The thermal fields on the clusters, without a part along some orthonormal `fields` there.

    In the full field they do no work on any compatible strain. If they did on the clusters, a cell
    that has yielded would gain resultants for as long as it was heated.
    """
    if not len(elastic.thermal):
        return elastic.thermal
    means = np.array(list(map(clusters.coordinates, elastic.thermal)))
    return means - np.tensordot(np.tensordot(means, fields, ([1, 2], [1, 2])), fields, axes=1)


def restored(means: FloatArray) -> FloatArray:
    """The orthonormal fields nearest to the cluster `means` (f, c, clusters) of orthonormal ones.
    They have the elastic energy that averaging loses."""
    left, _, right = np.linalg.svd(means.reshape(len(means), -1), full_matrices=False)
    return (left @ right).reshape(means.shape)


def unit_energy(stiffness: FloatArray, concentration: FloatArray) -> FloatArray:
    """The elastic fields, combined so that they are orthonormal in the cell's energy."""
    return np.tensordot(np.linalg.inv(np.linalg.cholesky(stiffness)), concentration, axes=1)


def yield_features(full_field: FullField, fields: FloatArray) -> FloatArray:
    """The `unit_energy` fields weighted for inelastic accuracy, and the points' own stiffness.

    Transverse shear carries little of a plate's energy, yet at full weight would split every
    cluster of a symmetric cell in two. The stiffness tells the yarns' layouts apart, which decide
    the strength of a weave.
    """
    weighted = np.array(LOAD_WEIGHTS[: len(fields)])[:, None, None] * fields
    if not full_field.has_plate_strains:
        return weighted
    return np.concatenate([weighted, full_field.material_stiffness(np.arange(fields.shape[2]))])


def trained_clusters(
    full_field: FullField, model: CellModel, patterns: FloatArray, options: ClusterOptions
) -> Clusters:
    """By the elastic fields of the full field's `model`, and by the `patterns` of its inelastic
    strain. Those have the sizes that they had in the training, and the first is the largest."""
    features = yield_features(full_field, unit_energy(model.stiffness, model.concentration))
    if len(patterns):
        features = np.concatenate([features, patterns / np.sqrt(full_field.energy(patterns[:1]))])
    return find_clusters(full_field, features, options)


def find_clusters(
    full_field: FullField, fields: FloatArray, options: ClusterOptions, with_voids: bool = False
) -> Clusters:
    """Group points by material, and then by their scaled strain `fields` (f, c, points).

    Clusters keep a cell's mirror symmetry, or else bending would cause membrane forces.
    """
    rng, mirror = np.random.default_rng(options.seed), full_field.mirror
    is_void, everywhere = full_field.importance == 0, np.arange(fields.shape[2])
    void_count = max(round(VOID_SHARE * options.clusters), 1) if with_voids and is_void.any() else 0
    count, chosen = max(options.clusters - void_count, 1), np.flatnonzero(~is_void)
    if mirror:
        count, chosen = max(count // 2, 1), np.flatnonzero(everywhere > mirror.images)
    groups = _material_groups(full_field, chosen, count, options, rng)
    work = list(zip(groups, _shares([len(group) for group in groups], count), strict=True))
    if void_count:
        work.append((np.flatnonzero(is_void), void_count))

    labels = np.full(len(is_void), -1)
    for points, share in work:
        features = np.moveaxis(fields, 2, 0)[points]
        if full_field.has_plate_strains and not is_void[points[0]]:
            features = features @ np.linalg.cholesky(
                full_field.material_stiffness(points).mean(axis=2)
            )
        found = _k_means(
            features.reshape(len(points), -1), share, rng, full_field.importance[points]
        )
        labels[points] = labels.max() + 1 + found
    if mirror:
        labels[chosen] *= 2
        labels[mirror.images[chosen]] = labels[chosen] + 1
    return Clusters(full_field, labels)


def _material_groups(
    full_field: FullField,
    points: IntArray,
    count: int,
    options: ClusterOptions,
    rng: np.random.Generator,
) -> list[IntArray]:
    """The first step: by stiffness if asked for, or else by stack where there are only a few."""

    def stiffness() -> FloatArray:
        return full_field.material_stiffness(points).reshape(-1, len(points)).T

    labels, phases = np.zeros(len(points), dtype=int), full_field.phases(points)
    if options.material_clusters:
        share = min(options.material_clusters, count)
        labels = _k_means(stiffness(), share, rng, full_field.importance[points])
    elif full_field.has_plate_strains:
        stacks = _distinct(np.hstack([phases, stiffness()]), rng)
        labels = stacks if stacks.max() < max(count // 4, min(count, 8)) else labels
    if not full_field.has_plate_strains:
        labels = labels + (labels.max() + 1) * phases[:, 0]
    return [points[labels == label] for label in np.unique(labels)]


def _shares(sizes: list[int], count: int) -> list[int]:
    """`count` clusters dealt out to groups, at least one each, more to the larger."""
    shares = np.ones(len(sizes), dtype=int)
    for _ in range(count - len(sizes)):
        shares[np.argmax(np.sqrt(sizes) / shares * (shares < sizes))] += 1
    return shares.tolist()


def _distinct(features: FloatArray, rng: np.random.Generator) -> IntArray:
    """Labels that are equal for rows that differ only by the solver's error."""
    signature = features @ rng.normal(size=features.shape[1])
    order = np.argsort(signature)
    labels = np.empty(len(features), dtype=int)
    labels[order] = np.cumsum(np.diff(signature[order], prepend=signature[order[0]]) > 1e-7)
    return labels


def import_clustering() -> None:
    """Before threads are limited, which holds only for libraries that have been loaded."""
    import sklearn.cluster  # noqa: F401


def _k_means(
    features: FloatArray, count: int, rng: np.random.Generator, weights: FloatArray
) -> IntArray:
    labels = _distinct(features, rng)
    if labels.max() < count:
        return labels
    # scikit-learn takes a second and 80 MB to import, which a laminate can spare.
    from sklearn.cluster import KMeans
    from sklearn.exceptions import ConvergenceWarning

    # A symmetric cell is full of ties, which rounding must not be left to decide.
    features = features + rng.normal(scale=1e-5 * features.std(), size=features.shape)
    sample = rng.permutation(len(features))[: max(SAMPLE, 40 * count)]
    k_means = KMeans(count, n_init=4, random_state=int(rng.integers(2**32)))
    counts = weights[sample] if np.ptp(weights) else None
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        labels = k_means.fit(features[sample], sample_weight=counts).predict(features)
    return np.unique(labels, return_inverse=True)[1]
