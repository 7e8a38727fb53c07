"""The offline stage: from a cell and its options to the tensors of one method."""

from functools import partial

from ..cells.cell import Cell
from ..full_field.cell_model import CellModel
from ..full_field.plate_cell.material_points import inelastic_phases
from ..full_field.plate_cell.pixels import PlateCell
from ..paths.control import MixedControl
from ..paths.load_path import LoadPath
from ..reduced.clustering import ClusterOptions, find_clusters, unit_energy, yield_features
from ..reduced.modal_offline import modal, resolved_elastic, trained_modal
from ..reduced.modal_training import train
from ..reduced.sca_offline import cell_reference
from ..reduced.uniform_offline import uniform_reference
from ..toolkit import FloatArray, InputError, Progress
from ..toolkit.machine import threaded_map
from .microstate import Microstate
from .options import SectionOptions


def build_model(cell: Cell, options: SectionOptions, progress: Progress | None) -> CellModel:
    full_field = PlateCell(cell, options.components, options.shear_factor)
    stiffness, concentration = full_field.homogenise(progress)
    clustering = ClusterOptions(options.clusters, options.material_clusters, options.seed)
    # A laminate has no fluctuation, and an elastic cell none that the concentration does not give.
    is_exact = cell.is_laminate or not inelastic_phases(cell)
    if options.method == "fft" and is_exact:
        return resolved_elastic(full_field, stiffness, concentration)
    if options.method == "fft":
        return full_field.nonlinear_model(stiffness, concentration)
    if options.method == "modal" and not is_exact:
        model = full_field.nonlinear_model(stiffness, concentration)
        paths = threaded_map(partial(_strains_of, cell, model), enumerate(options.training_paths))
        training = train(full_field, model, paths, options.modes, options.seed, progress)
        return trained_modal(full_field, model, training, clustering)

    is_uniform = (options.method, options.reference) == ("sca", "uniform") and not cell.is_laminate
    fields = unit_energy(stiffness, concentration)
    if is_uniform:
        clusters = find_clusters(full_field, fields, clustering, with_voids=True)
        return uniform_reference(full_field, clusters, options.shear_reference, progress)
    clusters = find_clusters(full_field, yield_features(full_field, fields), clustering)
    if is_exact:
        return modal(clusters, stiffness, concentration, concentration[:0])
    return cell_reference(clusters, stiffness, concentration, progress)


def _strains_of(cell: Cell, model: CellModel, numbered: tuple[int, LoadPath]) -> FloatArray:
    """(steps, k): a training path, with the strains found where it prescribes resultants."""
    number, path = numbered
    targets, is_stress = path.targets(model.components)
    if is_stress.any():
        microstate = Microstate(cell, model, 1)
        control = MixedControl(microstate, model.stiffness, cell.thickness, is_stress)
        for target in targets:
            if not control.reach(target, path.duration / path.steps):
                problem = "the cell cannot follow this path. Lower its resultants."
                raise InputError(problem, f"training_paths.{number}")
            target[:] = control.strain
    return targets
