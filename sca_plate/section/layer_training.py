"""The offline stage of a layer that is made from a cell: two modal models, and their errors."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from ..cells.cell import Cell, can_break
from ..full_field.nonlinear import ResolvedModel
from ..full_field.solid_cell.stacked import StackedCell
from ..reduced.clustering import import_clustering, unit_energy
from ..reduced.modal.offline import cubature_modal
from ..reduced.modal.training import AMPLITUDES, SLOW, until_rupture, yield_strains
from ..reduced.snapshots import NOISE, Snapshots, compressed, energy_norms
from ..solver.model import CellModel
from ..solver.newton import states_along
from ..solver.state import CellState
from ..stresses.fibre_samples import Model, find_fibres, strains_under_forces
from ..toolkit import FloatArray, Progress, thread_count
from ..toolkit.progress import tracked_map
from . import storage
from .cache import cached_arrays, content_key
from .cell_ply import cell_plies, in_plane_stress, packed, packed_cell
from .options import SectionOptions

# The constants of this file are chosen, not fitted. Each model measures the error that they leave.
# The relative residual of the full field. One of 3e-4 changes a weave's strength by about 0.1 %.
TOLERANCE = 1e-2
# The relative residual on the paths that measure the error. At 1e-2, a metal's stress is 1.5 % off.
TEST_TOLERANCE = 1e-3
# The modes and the cubature points of the default model, and of the fine one.
SIZES = ((16, 96), (32, 256))
# The largest strain of a path, and the fractions of its end at which its steps lie. The last step
# goes back, since a cell unloads in other patterns than it yields in.
LARGEST_STRAIN, STEPS = 0.06, (0.25, 0.6, 1.0, 0.3)
# The ends of the training paths, as fractions of the largest strain under each of the six loads.
# Shear in the plane is combined with every stretch, since the plies of a laminate see that.
_STRETCHES = [(1, 0), (0, 1), (-1, 0), (0, -1), (1, 1), (-1, -1), (1, -1), (-1, 1)]
TRAINING_ENDS = [
    *((*x, 0, 0, 0, 0) for x in _STRETCHES),
    *((0.15 * a, 0.15 * a, b, 0, 0, 0) for a, b in product((1, -1), repeat=2)),
    *((*x, 0.5 * (-1) ** i, 0, 0, 0) for i, x in enumerate(_STRETCHES[:4])),
    (0, 0, 0, 0, 0, 0.5),
    (0, 0, 0, 0, 0.5, 0),
]
# The ends of the paths on which the errors are measured. The last counts only in a solid cell.
TEST_ENDS = [
    (0.9, -0.3, 0.2, 0, 0, 0),
    (0.4, 0.8, -0.4, 0, 0, 0),
    (-0.5, 0.1, 0.8, 0, 0, 0),
    (0, 0, 0, 0, 0.3, -0.4),
]


def with_trained_layers(
    cell: Cell, options: SectionOptions, progress: Progress | None, use_cache: bool
) -> Cell:
    """Return the cell with a model in each of its layers that is made from an inelastic cell. The
    method `fft` and a `tolerance` get the fine model."""
    is_fine, materials = options.method == "fft" or bool(options.tolerance), list(cell.materials)
    for phase, law in cell_plies(cell).items():
        models = law.models or _models(law.inner_cell, progress, use_cache)
        materials[phase] = law.replace(models=models, is_fine=is_fine)
    if materials == list(cell.materials):
        return cell
    vars(cell := copy(cell)).update(materials=tuple(materials))
    return cell


def _models(cell: Cell, progress: Progress | None, use_cache: bool) -> str:
    def train() -> storage.NamedArrays:
        inner = with_trained_layers(cell, SectionOptions(), progress, use_cache)
        import_clustering()
        with threadpool_limits(thread_count()):
            arrays = _train(StackedCell(inner, 6), progress)
        # A cell that has such layers itself is kept with their models.
        cells = {f"{x}/cell": np.array(packed_cell(inner)) for x in "01" if inner is not cell}
        return arrays | cells

    key = storage.digest("layer" + content_key(cell, SectionOptions()), {})
    return packed(cached_arrays(key, train) if use_cache else train())


class _Path(NamedTuple):
    """A model's response along a path, as far as it found equilibrium."""

    loads: FloatArray
    resultants: FloatArray
    ratios: FloatArray
    """(steps,): the largest of `CellModel.fibre_ratios`."""

    @classmethod
    def of(cls, model: CellModel, states: list[CellState]) -> "_Path":
        state = model.initial_state(len(states))
        for row, each in enumerate(states):
            state.put(np.array([row]), each)
        ratios = model.fibre_ratios(state).max(axis=(1, 2)) if model.fibres else state.strain[:, :0]
        return cls(state.strain, model.elastic_resultants(state.strain) + state.offset, ratios)


def _states(model: CellModel, loads: FloatArray, tolerance: float) -> list[CellState]:
    return list(states_along(model, loads, np.full(len(loads), SLOW), tolerance))


def unbreakable(model: Model, stack: StackedCell, patterns: FloatArray | None = None) -> Model:
    """Give a model its fibres. Their rupture is followed by the cell that the layer is part of."""
    fibres = find_fibres(stack, stack.elastic_fields(), model, patterns, as_one_ply=True)
    return replace(model, fibres=fibres and replace(fibres, breaks=np.zeros_like(fibres.breaks)))


def _train(stack: StackedCell, progress: Progress | None) -> storage.NamedArrays:
    full = unbreakable(stack.nonlinear_model(stack.elastic_fields()), stack)
    tied = replace(full, ties=stack.ties)
    through = unit_energy(full.stiffness, full.concentration)[3:]
    paths, count = _paths(stack, full, [*TRAINING_ENDS, *TEST_ENDS]), len(TRAINING_ENDS)

    def follow(index: int) -> tuple[Snapshots, _Path]:
        loads, tolerance = paths[index], TOLERANCE if index < count else TEST_TOLERANCE
        states = _states(tied if loads[:, 3:].any() else full, loads, tolerance)
        fields = np.zeros((2, len(states), *through.shape[1:]), np.float32)
        for step, state in enumerate(states):
            strain = full.fluctuation(state.unknowns[0])
            # The jump between the faces is a load of the model, and no part of its modes.
            jump = np.tensordot(through, strain * stack.weights, axes=2) / len(stack.weights)
            strain -= np.tensordot(jump, through, axes=1)
            fields[:, step] = strain, full.stress(state)
        path = _Path.of(full, states)
        # Each snapshot counts by its stress, so that flow in shear weighs as much as a stretch.
        sizes = energy_norms(full, path.resultants @ np.linalg.inv(full.stiffness))
        fields /= np.sqrt(sizes.max(initial=0) * energy_norms(full, loads).max()) or 1.0
        return Snapshots(*fields), path

    results = tracked_map(follow, range(len(paths)), progress, "layer's paths")
    snapshots, followed = zip(*results, strict=True)
    arrays: storage.NamedArrays = {}
    patterns = compressed(stack, snapshots[:count], SIZES[-1][0], SIZES[-1][0])
    # The snapshots have about unit size. Those of a uniform cell hold nothing but rounding.
    real = int((np.diag(stack.energy(patterns.strains)) > NOISE).sum())
    for level, (modes, points) in enumerate(SIZES):
        own = Snapshots(patterns.strains[: min(modes, real)], patterns.stresses[:modes])
        model = cubature_modal(stack, full, own, points, np.random.default_rng(level))
        model = unbreakable(model, stack, own.strains)
        in_plane = [_errors(in_plane_stress(model), exact) for exact in followed[count:-1]]
        errors = np.append(np.max(in_plane, axis=0), _errors(model, followed[-1])[0])
        own_arrays = storage.model_arrays(model) | {"errors": errors}
        arrays |= {f"{level}/{name}": values for name, values in own_arrays.items()}
    return arrays


def _paths(
    stack: StackedCell, full: ResolvedModel, ends: Sequence[Sequence[float]]
) -> list[FloatArray]:
    """Return the loads (steps, 6) of paths with these `ends`."""
    fibres = find_fibres(stack, full, as_one_ply=True) if can_break(stack.cell) else None
    at_yield, units = yield_strains(stack, full), np.eye(6)

    def reach(direction: FloatArray) -> FloatArray:
        size = min(AMPLITUDES[1] * np.abs(at_yield(direction)).max(), LARGEST_STRAIN)
        return until_rupture(size * direction[None] / np.abs(direction).max(), fibres)[0]

    # A stretch leaves the cell free to contract.
    units[:2, :3] = strains_under_forces(full.stiffness, 0.0)[:2, :3]
    limits = np.array([[reach(sign * unit) for unit in units] for sign in (1, -1)])
    corners = [np.abs(x) @ limits[(np.array(x) < 0) * 1, np.arange(6)] for x in ends]
    return [until_rupture(np.outer(STEPS, corner), fibres) for corner in corners]


def _errors(model: CellModel, exact: _Path) -> tuple[float, float]:
    """Return the relative errors of a model in the stress and in the strain of the fibres."""
    own = slice(model.components)
    found = _Path.of(model, _states(model, exact.loads[:, own].copy(), model.tolerance))
    if not 0 < len(exact.loads) == len(found.loads):
        return 1.0, 1.0
    compliance = np.linalg.inv(model.stiffness)
    resultants = found.resultants - exact.resultants[:, own], exact.resultants[:, own]
    error, size = (energy_norms(model, x @ compliance).max() for x in resultants)
    used = exact.ratios.max(initial=0)
    return error / size, abs(found.ratios.max() / used - 1) if used else 0.0
