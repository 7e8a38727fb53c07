"""The offline stage of `modal`: `A` and `M` of docs/theory.md, on clusters or cubature points."""

from dataclasses import replace

import numpy as np

from ...full_field.interface import FullField
from ...solver.cluster_law import ClusterLaw
from ...solver.elastic_fields import ElasticFields
from ...solver.model import CellModel, square_norm
from ...toolkit import FloatArray
from .. import clustering
from ..clustering import ClusterOptions, Clusters, unit_energy
from ..snapshots import Snapshots
from .cubature import cubature_weights, nearest_points
from .online import Modal, sampled
from .training import Training

# The last modes are dropped until every combination of fields keeps this fraction of its energy on
# the clusters. Chosen, not fitted: a smaller value keeps modes that the clusters barely resolve.
LEAST_ENERGY = 0.1
# Weight of strain against stress in matching voxels to cubature points. Chosen, not fitted.
STRAIN_WEIGHT = 0.2


def trained_modal(
    full_field: FullField, model: CellModel, training: Training, options: ClusterOptions
) -> Modal:
    """Reduce the full-field `model` to the modes of its `training`."""
    patterns, count = training.patterns, options.clusters
    # On a plate cell, or with few points, cubature was no more accurate than clusters.
    if not full_field.has_plate_strains and count >= 2 * len(patterns.strains) > 0:
        rng = np.random.default_rng(options.seed)
        reduced = cubature_modal(full_field, model, patterns, count, rng)
    else:
        clusters = clustering.trained_clusters(full_field, model, patterns.strains, options)
        reduced = modal(clusters, model, unit_modes(full_field, patterns.strains)[0])
    return replace(reduced, trained_range=np.array(training.largest_strain))


def unit_modes(full_field: FullField, patterns: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the patterns scaled to unit energy, and their norms relative to the first."""
    if not len(patterns):
        return patterns, np.zeros(0)
    sizes = np.sqrt([full_field.energy(pattern[None]).item() for pattern in patterns])
    return np.divide(patterns, sizes[:, None, None], dtype=np.float32), sizes / sizes[0]


def cubature_modal(
    full_field: FullField,
    model: CellModel,
    patterns: Snapshots,
    count: int,
    rng: np.random.Generator,
) -> Modal:
    """Build the model on about `count` cubature points, with the strain `patterns` as modes."""
    elastic = unit_energy(model.stiffness, model.concentration).astype(np.float32)
    modes, sizes = unit_modes(full_field, patterns.strains)
    sizes = np.append(np.ones(len(elastic)), sizes)
    fields = np.concatenate([elastic, modes])
    stresses = patterns.stresses / np.sqrt(square_norm(patterns.stresses).max() / fields.shape[2])
    weights = cubature_weights(full_field, fields, sizes, stresses, count, rng)
    points = np.flatnonzero(weights)
    # In local fields, each voxel shows the point whose stress and strain are nearest to its own.
    scales = (STRAIN_WEIGHT * sizes).astype(np.float32)[:, None, None]
    labels = nearest_points(full_field, np.concatenate([stresses, scales * fields]), points)
    clusters = Clusters(full_field, sampled(labels, points), weights)
    return replace(modal(clusters, model, modes), labels=labels, points=points)


def resolved_elastic(full_field: FullField, elastic: ElasticFields) -> Modal:
    """Build the model with a cluster for each point, for a cell that needs no modes."""
    law, fractions = full_field.point_law(), full_field.weights / len(full_field.weights)
    strains, size = law.cluster_strains(elastic.load_fields), elastic.components
    return Modal(
        law=ClusterLaw(law.groups),
        labels=np.arange(len(fractions)),
        stiffness=elastic.stiffness,
        concentration=strains[:size],
        free_strains=elastic.free_strains,
        thermal=strains[size:],
        modes=strains[:0],
        fractions=fractions,
    )


def modal(clusters: Clusters, elastic: ElasticFields, modes: FloatArray) -> Modal:
    """Average the fields over the clusters, and restore the elastic energy that this removes."""
    stiffness, concentration = elastic.stiffness, elastic.concentration
    size = len(stiffness)
    fields = [*unit_energy(stiffness, concentration), *modes]
    means = np.array([clusters.coordinates(field.astype(float)) for field in fields])
    overlaps = np.tensordot(means, means, axes=([1, 2], [1, 2]))
    count = len(means)
    while count > size and np.linalg.eigvalsh(overlaps[:count, :count])[0] < LEAST_ENERGY:
        count -= 1
    law = clusters.law()
    strains = law.cluster_strains(unit := clustering.orthonormalised(means[:count]))
    thermal = clustering.thermal_means(clusters, elastic, unit)
    return Modal(
        law=ClusterLaw(law.groups),
        labels=clusters.labels,
        stiffness=stiffness,
        concentration=np.tensordot(np.linalg.cholesky(stiffness), strains[:size], axes=1),
        free_strains=elastic.free_strains,
        thermal=law.cluster_strains(thermal) if len(thermal) else thermal,
        modes=strains[size:],
        fractions=clusters.fractions,
    )
