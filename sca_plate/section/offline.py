"""The offline stage: from a cell and its options to the tensors of one method."""

from dataclasses import replace
from functools import partial

from threadpoolctl import threadpool_limits

from ..cells.cell import Cell, can_break, inelastic_phases
from ..full_field.interface import FullField
from ..full_field.plate_cell.pixels import PlateCell
from ..full_field.solid_cell.solid import SolidCell
from ..full_field.solid_cell.thin_walls import with_resolved_walls
from ..paths.control import MixedControl
from ..paths.load_path import LoadPath
from ..reduced import clustering
from ..reduced.modal.offline import modal, resolved_elastic, trained_modal
from ..reduced.modal.training import train
from ..reduced.sca.offline import cell_reference
from ..reduced.uniform.offline import uniform_reference
from ..solver.elastic_fields import ElasticFields
from ..solver.model import CellModel
from ..stresses.cell_stresses import CellStresses
from ..stresses.fibre_samples import find_fibres, with_fibres
from ..stresses.hot_spots import find_hot_spots
from ..toolkit import FloatArray, InputError, Progress, Stopwatch, thread_count, threaded_map
from .discretisation import WHOLE, check_memory, discretise
from .microstate import Microstate
from .options import SectionOptions
from .storage import Offline


def run_offline(
    cell: Cell, options: SectionOptions, progress: Progress | None
) -> tuple[Offline, float]:
    """Run the offline stage. Return its result and its seconds, without the time of imports."""
    if not cell.is_laminate:
        clustering.import_clustering()
    with threadpool_limits(thread_count()), Stopwatch().running() as stopwatch:
        full_field, subdivision = discretise(cell, options), WHOLE
        if isinstance(full_field, SolidCell):
            full_field = with_resolved_walls(
                full_field, lambda finer, fix: check_memory(finer, options, fix), progress
            )
            subdivision = full_field.subdivision
        elastic = full_field.elastic_fields(progress)
        maps = find_hot_spots(full_field, elastic).maps
        model, patterns = build_model(full_field, elastic, options, progress)
        model = with_fibres(model, full_field, elastic, patterns)
    return Offline(model, subdivision, hot_spots=maps), stopwatch.seconds


def build_model(
    full_field: FullField,
    elastic: ElasticFields,
    options: SectionOptions,
    progress: Progress | None,
) -> tuple[CellModel, FloatArray | None]:
    """Choose the method that suits the cell and its options, and run its offline stage. Also return
    the strain patterns that a modal model is made from."""
    cell, method = full_field.cell, options.method
    settings = clustering.ClusterOptions(options.clusters, options.material_clusters, options.seed)
    # The elastic strain concentration is exact for an elastic cell, and for a cell of one point.
    is_exact = len(full_field.weights) == 1 or not inelastic_phases(cell)
    if cell.is_laminate and not is_exact:
        # With a cluster for each of a laminate's few points, SCA equals the full field.
        count = len(full_field.weights) if method == "fft" else options.clusters
        method, settings = "sca", replace(settings, clusters=count, material_clusters=None)
    if method == "fft" and is_exact:
        return resolved_elastic(full_field, elastic), None
    if method == "fft":
        return full_field.nonlinear_model(elastic), None
    if method == "modal" and not is_exact:
        model = full_field.nonlinear_model(elastic)
        strains_of = partial(_strains_of, full_field, model)
        paths = threaded_map(strains_of, enumerate(options.training_paths))
        fibres = find_fibres(full_field, elastic) if can_break(cell) else None
        training = train(full_field, model, paths, options.modes, options.seed, progress, fibres)
        return trained_modal(full_field, model, training, settings), training.patterns.strains

    is_uniform = (method, options.reference) == ("sca", "uniform") and not cell.is_laminate
    fields = clustering.unit_energy(elastic.stiffness, elastic.concentration)
    if is_uniform and isinstance(full_field, PlateCell):
        clusters = clustering.find_clusters(full_field, fields, settings, with_voids=True)
        ratio = options.shear_reference
        return uniform_reference(full_field, clusters, elastic, ratio, progress), None
    fields = clustering.yield_features(full_field, fields)
    clusters = clustering.find_clusters(full_field, fields, settings)
    del fields
    if is_exact:
        return modal(clusters, elastic, elastic.concentration[:0]), None
    return cell_reference(clusters, elastic, progress), None


def _strains_of(
    full_field: FullField, model: CellModel, numbered: tuple[int, LoadPath]
) -> FloatArray:
    """Return a training path's strains (steps, c), solving for them where it gives resultants."""
    number, path = numbered
    targets, is_stress = path.targets(model.components)
    if is_stress.any():
        microstate = Microstate(CellStresses(full_field, model), 1)
        control = MixedControl(microstate, model.stiffness, full_field.cell.thickness, is_stress)
        for target in targets:
            if not control.reach(target, path.duration / path.steps):
                problem = "the cell cannot follow this path. Lower its resultants."
                raise InputError(problem, f"training_paths.{number}")
            target[:] = control.strain
    return targets
