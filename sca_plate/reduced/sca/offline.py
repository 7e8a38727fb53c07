"""The offline stage of the cell reference: the cell's response to polarising each cluster."""

from dataclasses import replace

import numpy as np
import scipy.linalg

from ...full_field.interface import ElasticBlock, FullField
from ...solver.elastic_fields import ElasticFields
from ...toolkit import FloatArray, Progress
from ...toolkit.progress import tracked_map
from ..clustering import Clusters, restored, thermal_means, unit_energy
from .online import PLAIN_FLOW, CellReference

# The error of conjugate gradients in an energy is the square of that in the residual. The elastic
# answer does not depend on these solves at all.
TOLERANCE = 1e-5
# A section is saved with the constants below, or with the tensors that they give, so a new fit
# changes no saved section. docs/theory.md has their errors.

# The power of the tangent ratio in the reference's scale, and the reference's stiffness across the
# direction of flow in bending and in stretching. Fitted by benchmarks/fit_sca.py.
FLOW = (1.0, 0.02, 0.07)
# The rate at which the reference forgets its old stress during plastic flow, which sets what it
# adds to a limit load. Fitted by benchmarks/fit_sca.py.
FADING = 3.0
# The reference is stiffer in transverse shear by this power of what the cell's ABD gains when it is
# this many times as stiff in shear. Both are fitted by benchmarks/fit_sca.py.
SHEAR_POWER, STIFF_SHEAR = 5, 20.0
# The range of that factor. Below it the factor is 1, which saves a solve of the elastic cell. The
# upper end is fitted by benchmarks/fit_sca.py.
SHEAR_SCALES = (1.1, 40.0)


def cell_reference(
    clusters: Clusters, elastic: ElasticFields, progress: Progress | None
) -> CellReference:
    full_field = clusters.full_field
    stiffness, concentration = elastic.stiffness, elastic.concentration
    if full_field.has_plate_strains:
        loads = np.array([clusters.coordinates(field) for field in concentration])
        average = np.linalg.inv(clusters.basis).transpose(1, 0, 2).reshape(-1, len(stiffness))
        thermal = thermal_means(clusters, elastic, loads[:0])
    else:
        # The plate's resultants are the work of the clusters' stresses on the elastic fields.
        means = [clusters.coordinates(field) for field in unit_energy(stiffness, concentration)]
        loads = np.tensordot(
            np.linalg.cholesky(stiffness), unit := restored(np.array(means)), axes=1
        )
        thermal = thermal_means(clusters, elastic, unit)
        average = loads.reshape(len(loads), -1).T.copy()
    law = clusters.law()
    scale = 1.0 if law.softens else _shear_scale(full_field, stiffness)
    reference = full_field if scale == 1 else full_field.stiffer_in_elastic_shear(scale)
    model = CellReference(
        law=law,
        labels=clusters.labels,
        stiffness=stiffness,
        concentration=loads,
        free_strains=elastic.free_strains,
        thermal=thermal,
        interaction=_interaction(stiffer := Clusters(reference, clusters.labels), progress),
        average=average,
        # With a cluster for each point the reference does not matter, and this one converges best.
        flow=np.array(PLAIN_FLOW if len(clusters.fractions) == len(clusters.labels) else FLOW),
        fading=np.array(FADING),
    )
    if reference is full_field:
        return model
    roots = np.repeat([1, np.sqrt(scale)], [6, 2])[:, None]
    return replace(
        model,
        concentration=roots * loads,
        thermal=roots * thermal if len(thermal) else thermal,
        average=average / roots.repeat(model.clusters, axis=0),
        shear_stiffness=np.array(1 / scale),
        reference_concentration=np.array(list(map(stiffer.coordinates, reference.homogenise()[1]))),
    )


def _shear_scale(full_field: FullField, stiffness: FloatArray) -> float:
    """How much stiffer in transverse shear the reference must be than the cell.

    That grows with what the cell's bending stiffness would gain if it could hardly shear.
    """
    stiffer = full_field.stiffer_in_elastic_shear(STIFF_SHEAR)
    if stiffer is full_field:
        return 1.0
    gain = scipy.linalg.eigvalsh(stiffer.homogenise()[0][:6, :6], stiffness[:6, :6])[-1]
    least, most = SHEAR_SCALES
    return min(float(gain**SHEAR_POWER), most) if gain**SHEAR_POWER > least else 1.0


def _interaction(clusters: Clusters, progress: Progress | None) -> FloatArray:
    full_field, count = clusters.full_field, len(clusters.fractions)
    size, mirror = len(full_field.root), full_field.mirror
    eigenstrains = full_field.root.T @ clusters.basis
    interaction = np.zeros((size, count, size, count))

    def respond(task: tuple[ElasticBlock, int]) -> None:
        block, cluster = task
        part, inside = block.components, clusters.labels == cluster
        for component in range(size)[part]:
            eigenstrain = np.outer(eigenstrains[cluster, part, component], inside)
            strain = block.relax(block.stress(eigenstrain), TOLERANCE)
            stress = clusters.mean(block.stress(strain)) * clusters.fractions
            work = np.einsum("jba,bj->aj", eigenstrains[:, part, part], stress)
            interaction[component, cluster, part] = work

    solved = range(0, count, 2 if mirror else 1)
    tasks = [(block, cluster) for cluster in solved for block in full_field.blocks]
    tracked_map(respond, tasks, progress, "interaction tensors")
    if mirror:
        signs = np.outer(mirror.signs, mirror.signs)[:, None, :, None]
        interaction[:, 1::2] = signs * interaction[:, ::2][..., np.arange(count) ^ 1]
    matrix = interaction.reshape(size * count, -1)
    return (matrix + matrix.T) / 2
