"""The offline stage: from a cell and its options to the tensors of one method."""

import numpy as np

from ..cells.cell import Cell
from ..fft.full_field import FullField
from ..fft.linear import ElasticCell
from ..online.cluster_law import ClusterLaw
from ..online.modal import Modal
from ..online.model import Model
from ..options import SectionOptions
from ..toolkit import FloatArray, IntArray, Progress
from .clustering import find_clusters, unit_energy, yield_features
from .interaction import cell_reference
from .modal import modal, trained_modal
from .points import cluster_law, inelastic_phases
from .uniform import uniform_reference


def build_model(cell: Cell, options: SectionOptions, progress: Progress | None) -> Model:
    elastic = ElasticCell(cell, options.components, options.shear_factor)
    stiffness, concentration = elastic.homogenise(progress)
    # A laminate has no fluctuation, and an elastic cell none that the concentration does not give.
    is_exact = cell.is_laminate or not inelastic_phases(cell)
    if options.method == "fft":
        return (_elastic_field if is_exact else _full_field)(elastic, stiffness, concentration)
    if options.method == "modal" and not is_exact:
        return trained_modal(
            elastic, _full_field(elastic, stiffness, concentration), options, progress
        )

    is_uniform = (options.method, options.reference) == ("sca", "uniform") and not cell.is_laminate
    fields = unit_energy(stiffness, concentration)
    if is_uniform:
        clusters = find_clusters(elastic, fields, options, with_voids=True)
        return uniform_reference(clusters, options.shear_reference, progress)
    clusters = find_clusters(elastic, yield_features(elastic, fields), options)
    if is_exact:
        return modal(clusters, stiffness, concentration, concentration[:0])
    return cell_reference(clusters, stiffness, concentration, progress)


def _pixel_law(elastic: ElasticCell) -> tuple[IntArray, ClusterLaw]:
    """The labels and the law of a cluster for each pixel, in the cell's scaled strain."""
    labels = np.arange(len(elastic.pixel_stiffness))
    basis = np.linalg.inv(elastic.root).T
    return labels, cluster_law(elastic.cell, labels, elastic.pixel_stiffness, basis)


def _elastic_field(elastic: ElasticCell, stiffness: FloatArray, concentration: FloatArray) -> Modal:
    """Every pixel resolved, with no unknowns for a point to keep."""
    labels, law = _pixel_law(elastic)
    strains = law.cluster_strains(concentration)
    fractions = np.full(len(labels), 1 / len(labels))
    return Modal(
        ClusterLaw(law.groups), labels, stiffness, strains, strains[:0], fractions, np.array(np.inf)
    )


def _full_field(
    elastic: ElasticCell, stiffness: FloatArray, concentration: FloatArray
) -> FullField:
    labels, law = _pixel_law(elastic)
    return FullField(
        law=law,
        labels=labels,
        stiffness=stiffness,
        concentration=concentration,
        pixel_stiffness=elastic.stiffness,
        green_matrix=elastic.green.matrix,
        green_excluded=elastic.green.excluded,
        grid=np.array(elastic.grid),
    )
