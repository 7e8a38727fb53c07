"""The offline stage of the paper (its algorithm 1), in the symbols of docs/theory.md.

It computes the four terms of `D`, one for each modulus of `C0`, from the Fourier symbol of a
homogeneous plate. So it applies only to a plate cell.
"""

from dataclasses import replace

import numpy as np
import scipy.fft

from ...full_field.plate_cell import green
from ...full_field.plate_cell.pixels import PlateCell
from ...solver.elastic_fields import ElasticFields
from ...toolkit import FloatArray, Progress
from ...toolkit.progress import tracked_map
from ..clustering import Clusters
from .online import UniformReference, isotropic_moduli, isotropic_stiffness


def uniform_reference(
    plate_cell: PlateCell,
    clusters: Clusters,
    elastic: ElasticFields,
    shear_reference: float,
    progress: Progress | None,
) -> UniformReference:
    size = plate_cell.components
    moduli = isotropic_moduli(plate_cell.point_stiffness.mean(axis=0))
    shear_ratio = 0.0
    if size == 8:
        shear = np.linalg.eigvalsh(plate_cell.point_stiffness[:, 6:, 6:])
        shear_ratio = shear_reference * (shear.max() + shear.min()) / moduli[3]  # Eq. 37
    symbol = green.strain_symbol(plate_cell.cell.size, plate_cell.grid, size)
    responses = separated_responses(symbol, moduli, shear_ratio)
    strains, energy = _couple_terms(plate_cell, clusters, symbol, responses, moduli, shear_ratio)
    count = len(clusters.fractions)
    model = UniformReference(
        law=plate_cell.cluster_law(clusters.labels, clusters.stiffness, np.eye(size)),
        labels=clusters.labels,
        stiffness=np.zeros((size, size)),
        concentration=np.zeros((size, size, count)),
        free_strains=elastic.free_strains,
        fractions=clusters.fractions,
        cluster_stiffness=clusters.stiffness,
        terms=_interaction(plate_cell.grid, clusters, responses @ symbol.mT, progress),
        couple_strains=strains,
        couple_energy=energy,
        shear_ratio=np.array(shear_ratio),
        elastic_moduli=moduli,
    )
    model = _self_consistent(model)
    return model.heated(_free_strains(plate_cell, clusters)) if len(elastic.thermal) else model


def _free_strains(plate_cell: PlateCell, clusters: Clusters) -> FloatArray:
    """Return each cluster's free thermal strains (2, k, clusters), which are zero for a void."""
    stress = np.array(list(map(plate_cell.stress, plate_cell.eigenstrains())))
    is_void = ~clusters.stiffness.any(axis=(1, 2), keepdims=True)
    stiffness = np.where(is_void, np.eye(plate_cell.components), clusters.stiffness)
    return np.linalg.solve(stiffness, (plate_cell.root @ clusters.mean(stress)).T).T


def separated_responses(symbol: FloatArray, moduli: FloatArray, shear_ratio: float) -> FloatArray:
    """Return the four terms whose sum, each divided by its modulus, is the `response_symbol` of any
    isotropic reference (Eqs. 24 and A8).

    Longitudinal waves depend only on `lambda + 2 mu`, and all others only on `mu`. So doubling
    `lambda + 2 mu` halves one term and leaves the other unchanged, which separates them.
    """
    C0s = (isotropic_stiffness(moduli * x, shear_ratio, symbol.shape[1]) for x in (1, [2, 1, 2, 1]))
    once, twice = (green.response_symbol(symbol, C0) for C0 in C0s)
    longitudinal, membrane = 2 * (once - twice), (np.arange(symbol.shape[1]) < 3)[:, None]
    waves = longitudinal, once - longitudinal
    parts = [wave * part for part in (membrane, ~membrane) for wave in waves]
    return np.array(parts) * moduli[:, None, None, None]


def _interaction(
    grid: green.Grid, clusters: Clusters, operators: FloatArray, progress: Progress | None
) -> FloatArray:
    """Return the terms (4, unknowns, unknowns) of `D`, by Eqs. 22 and 23."""
    count, size = len(clusters.fractions), operators.shape[2]
    phase = np.where(np.arange(size) < 6, 1, -1j)
    entries = np.argwhere(operators.any(axis=1))
    term, row, column = entries[entries[:, 1] <= entries[:, 2]].T
    spectra = operators[term, :, row, column] * (phase[row] * phase[column].conj())[:, None]
    terms = np.zeros((4, size, count, size, count))

    def respond(cluster: int) -> None:
        indicator = scipy.fft.rfft2((clusters.labels == cluster).reshape(grid).astype(float))
        fields = scipy.fft.irfft2(spectra.reshape(-1, *indicator.shape) * indicator, grid)
        means = clusters.mean(fields.reshape(len(fields), -1))
        terms[term, row, :, column, cluster] = means

    tracked_map(respond, range(count), progress, "interaction tensors")
    # Reciprocity gives the entries below the diagonal.
    ratio = clusters.fractions / clusters.fractions[:, None]
    for t, i, j in zip(term, row, column, strict=True):
        if i < j:
            terms[t, j, :, i] = terms[t, i, :, j].T * ratio
    return terms.reshape(4, size * count, -1)


def _couple_terms(
    plate_cell: PlateCell,
    clusters: Clusters,
    symbol: FloatArray,
    responses: FloatArray,
    moduli: FloatArray,
    shear_ratio: float,
) -> tuple[FloatArray, FloatArray]:
    """Return the `couple_strains` and the `couple_energy` of `UniformReference`."""
    if plate_cell.components == 6:
        return np.zeros((2, 6 * len(clusters.fractions), 2)), np.array([np.eye(2)] * 2)
    weight = green.rotation_weight(plate_cell.point_stiffness, plate_cell.grid)
    fields = np.array([green.couple_strains(x, symbol, weight) for x in responses[2:]])
    stresses = isotropic_stiffness(moduli, shear_ratio, 8) @ fields / moduli[2:, None, None, None]
    energy = np.einsum("taip,tbip->tab", fields, stresses) / weight.size
    return clusters.mean(fields).reshape(2, 2, -1).mT.copy(), energy


def _self_consistent(model: UniformReference) -> UniformReference:
    """Iterate until `C0` is the isotropic projection of the model's own elastic stiffness."""
    moduli = model.elastic_moduli
    for _ in range(50):  # The limit and the tolerance are chosen. Any `C0` gives a valid model.
        used = moduli
        de_dE, tangent = model.linearise(used[None], model.cluster_stiffness[None])
        moduli = isotropic_moduli(tangent[0])
        if np.abs(moduli / used - 1).max() < 1e-6:
            break
    return replace(model, stiffness=tangent[0], concentration=de_dE[0].copy(), elastic_moduli=used)
