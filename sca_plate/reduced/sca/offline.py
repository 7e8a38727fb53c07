"""The offline stage of SCA with the `cell` reference: `A` and `D` of docs/theory.md.

`A` is the cell's elastic solution, and `D` its response to a uniform eigenstrain in each cluster.
Both are averaged over the clusters with the stiffness as the weight, in energy coordinates.
"""

from dataclasses import replace

import numpy as np
import scipy.linalg

from ...full_field.interface import ElasticBlock, FullField
from ...materials.axes import MIRROR_SIGNS
from ...solver.elastic_fields import ElasticFields
from ...toolkit import FloatArray, Progress
from ...toolkit.progress import tracked_map
from ..clustering import Clusters, orthonormalised, thermal_means, unit_energy
from .online import PLAIN_FLOW, CellReference

# Relative residual of the solves for `D`. Chosen: halving or doubling it changes the answers of
# benchmarks/constants.py by 0.02 % with damage, and by less than 0.0001 % without.
TOLERANCE = 1e-5

# The constants below are fitted by benchmarks/fit_sca.py, and docs/theory.md has their errors. A
# section is saved with them, or with the tensors that they give, so a new fit changes no file.
# The exponent `m`, and the stiffness `c` across the direction of flow in bending and in stretching.
FLOW = (1.0, 0.02, 0.07)
# The rate `f` at which the reference forgets its old stress during plastic flow.
DECAY_RATE = 3.0
# The reference is stiffer in transverse shear by the factor `gain ** SHEAR_POWER`. `gain` is the
# largest ratio by which the cell's ABD rises if its shear stiffness is multiplied by `STIFF_SHEAR`.
SHEAR_POWER, STIFF_SHEAR = 5, 20.0
# The range of the factor. Its lower end is chosen: below it the factor is 1, which saves a solve.
SHEAR_SCALES = (1.1, 40.0)


def cell_reference(
    clusters: Clusters, elastic: ElasticFields, progress: Progress | None
) -> CellReference:
    full_field = clusters.full_field
    stiffness, concentration = elastic.stiffness, elastic.concentration
    if full_field.has_plate_strains:
        A = np.array([clusters.coordinates(field) for field in concentration])
        average = np.linalg.inv(clusters.basis).transpose(1, 0, 2).reshape(-1, len(stiffness))
        thermal = thermal_means(clusters, elastic, A[:0])
    else:
        # The plate's resultants are the work of the clusters' stresses on the elastic fields.
        means = [clusters.coordinates(field) for field in unit_energy(stiffness, concentration)]
        unit = orthonormalised(np.array(means))
        A = np.tensordot(np.linalg.cholesky(stiffness), unit, axes=1)
        thermal = thermal_means(clusters, elastic, unit)
        average = A.reshape(len(A), -1).T.copy()
    law = clusters.law()
    scale = 1.0 if law.softens else _shear_scale(full_field, stiffness)
    reference = full_field if scale == 1 else full_field.stiffer_in_elastic_shear(scale)
    model = CellReference(
        law=law,
        labels=clusters.labels,
        stiffness=stiffness,
        concentration=A,
        free_strains=elastic.free_strains,
        thermal=thermal,
        interaction=_interaction(stiffer := Clusters(reference, clusters.labels), progress),
        average=average,
        # With a cluster for each point any constants are exact, and `PLAIN_FLOW` converges best.
        flow=np.array(PLAIN_FLOW if len(clusters.fractions) == len(clusters.labels) else FLOW),
        decay_rate=np.array(DECAY_RATE),
    )
    if reference is full_field:
        return model
    # Convert transverse shear to the energy coordinates of the stiffer reference.
    roots = np.repeat([1, np.sqrt(scale)], [6, 2])[:, None]
    return replace(
        model,
        concentration=roots * A,
        thermal=roots * thermal if len(thermal) else thermal,
        average=average / roots.repeat(model.clusters, axis=0),
        shear_stiffness=np.array(1 / scale),
        reference_concentration=np.array(list(map(stiffer.coordinates, reference.homogenise()[1]))),
    )


def _shear_scale(full_field: FullField, stiffness: FloatArray) -> float:
    """Return the factor by which the reference is stiffer in transverse shear than the cell."""
    stiffer = full_field.stiffer_in_elastic_shear(STIFF_SHEAR)
    if stiffer is full_field:
        return 1.0
    gain = scipy.linalg.eigvalsh(stiffer.homogenise()[0][:6, :6], stiffness[:6, :6])[-1]
    least, most = SHEAR_SCALES
    return min(float(gain**SHEAR_POWER), most) if gain**SHEAR_POWER > least else 1.0


def _interaction(clusters: Clusters, progress: Progress | None) -> FloatArray:
    """Compute `D`, by one elastic solve for each cluster and strain component."""
    full_field, count = clusters.full_field, len(clusters.fractions)
    size, is_symmetric = len(full_field.root), full_field.mirror_images is not None
    eigenstrains = full_field.root.T @ clusters.basis
    D: FloatArray = np.zeros((size, count, size, count))

    def respond(task: tuple[ElasticBlock, int]) -> None:
        block, cluster = task
        part, inside = block.components, clusters.labels == cluster
        for component in range(size)[part]:
            eigenstrain = np.outer(eigenstrains[cluster, part, component], inside)
            strain = block.relax(block.stress(eigenstrain), TOLERANCE)
            stress = clusters.mean(block.stress(strain)) * clusters.fractions
            work = np.einsum("jba,bj->aj", eigenstrains[:, part, part], stress)
            D[component, cluster, part] = work

    solved = range(0, count, 2 if is_symmetric else 1)
    tasks = [(block, cluster) for cluster in solved for block in full_field.blocks]
    tracked_map(respond, tasks, progress, "interaction tensors")
    if is_symmetric:
        signs = np.outer(MIRROR_SIGNS, MIRROR_SIGNS)[:, None, :, None]
        D[:, 1::2] = signs * D[:, ::2][..., np.arange(count) ^ 1]  # j ^ 1 is the image of j.
    D = D.reshape(size * count, -1)
    return (D + D.T) / 2
