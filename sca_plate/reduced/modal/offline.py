"""From full-field modes to the modal model on clusters."""

from dataclasses import replace

import numpy as np

from ...full_field.interface import FullField
from ...solver.cluster_law import ClusterLaw
from ...solver.elastic_fields import ElasticFields
from ...solver.model import CellModel, square_norm
from ...toolkit import FloatArray
from ..clustering import (
    ClusterOptions,
    Clusters,
    restored,
    thermal_means,
    trained_clusters,
    unit_energy,
)
from ..snapshots import Snapshots
from .cubature import cubature_weights, nearest_points
from .online import Modal, sampled
from .training import Training

# Modes are dropped while some combination of them keeps less of its energy on the clusters.
LEAST_ENERGY = 0.1
# The weight of the strains against the stresses, when a voxel is matched to a cubature point.
LIKE_STRAIN = 0.2


def trained_modal(
    full_field: FullField, model: CellModel, training: Training, options: ClusterOptions
) -> Modal:
    """`model` is the nonlinear full field that gave the `training`."""
    patterns, count = training.patterns, options.clusters
    # On a plate cell, or on few points, cubature has not measured better than clusters.
    if not full_field.has_plate_strains and count >= 2 * len(patterns.strains) > 0:
        reduced = cubature_modal(
            full_field, model, patterns, count, np.random.default_rng(options.seed)
        )
    else:
        clusters = trained_clusters(full_field, model, patterns.strains, options)
        modes = _unit_modes(full_field, patterns.strains)[0]
        reduced = modal(clusters, model, modes)
    return replace(reduced, trained_range=np.array(training.largest_strain))


def _unit_modes(full_field: FullField, patterns: FloatArray) -> tuple[FloatArray, FloatArray]:
    """At unit energy, and the size of each over that of the first."""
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
    """The modal model on about `count` points. The strain `patterns` are its modes, times sizes."""
    elastic = unit_energy(model.stiffness, model.concentration).astype(np.float32)
    modes, sizes = _unit_modes(full_field, patterns.strains)
    sizes = np.append(np.ones(len(elastic)), sizes)
    fields = np.concatenate([elastic, modes])
    stresses = patterns.stresses / np.sqrt(square_norm(patterns.stresses).max() / fields.shape[2])
    weights = cubature_weights(full_field, fields, sizes, stresses, count, rng)
    points = np.flatnonzero(weights)
    # Local fields show each voxel the point whose stress and strain are most like its own.
    features = np.concatenate(
        [stresses, (LIKE_STRAIN * sizes).astype(np.float32)[:, None, None] * fields]
    )
    labels = nearest_points(full_field, features, points)
    clusters = Clusters(full_field, sampled(labels, points), weights)
    return replace(modal(clusters, model, modes), labels=labels, points=points)


def resolved_elastic(full_field: FullField, elastic: ElasticFields) -> Modal:
    """Every point resolved, for a cell that needs no modes and so has no unknowns to keep."""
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
        trained_range=np.array(np.inf),
    )


def modal(clusters: Clusters, elastic: ElasticFields, modes: FloatArray) -> Modal:
    """Average the fields over the clusters, and restore the elastic energy that this loses."""
    stiffness, concentration = elastic.stiffness, elastic.concentration
    size = len(stiffness)
    fields = [*unit_energy(stiffness, concentration), *modes]
    means = np.array([clusters.coordinates(field.astype(float)) for field in fields])
    overlaps = np.tensordot(means, means, axes=([1, 2], [1, 2]))
    count = len(means)
    while count > size and np.linalg.eigvalsh(overlaps[:count, :count])[0] < LEAST_ENERGY:
        count -= 1
    law = clusters.law()
    strains = law.cluster_strains(unit := restored(means[:count]))
    thermal = thermal_means(clusters, elastic, unit)
    return Modal(
        law=ClusterLaw(law.groups),
        labels=clusters.labels,
        stiffness=stiffness,
        concentration=np.tensordot(np.linalg.cholesky(stiffness), strains[:size], axes=1),
        free_strains=elastic.free_strains,
        thermal=law.cluster_strains(thermal) if len(thermal) else thermal,
        modes=strains[size:],
        fractions=clusters.fractions,
        trained_range=np.array(np.inf),
    )
