"""The error of an answer that comes from the plate's mesh: where it lies, and how large it is."""

from collections.abc import Iterator

import numpy as np

from sca_plate.toolkit import FloatArray

from ..fem.model import Model
from ..problem.plate import Plate
from ..results.error_map import ErrorMap
from ..results.plate import Results
from .records import SolveRecord

# The instants of a transient step that are examined. Chosen: each costs one recovery.
INSTANTS = 4


def mesh_indicators(model: Model, results: Results, record: SolveRecord) -> FloatArray:
    """Return each element's part (elements, 2) of the answer's relative error, over all steps.

    The columns are the parts that halving a quad's sides 0 and 2, or 1 and 3, would reduce.
    """
    found = [np.zeros((results.mesh.element_count, 2)), *_indicators(model, results, record)]
    largest = np.max(found, axis=0)
    return largest * max(each.sum() for each in found) / (largest.sum() or 1)


def mesh_error(plate: Plate, model: Model, results: Results, record: SolveRecord) -> float:
    """Estimate the relative error of a run's answer that comes from its mesh."""
    return float(mesh_indicators(model, results, record).sum())


def _indicators(model: Model, results: Results, record: SolveRecord) -> Iterator[FloatArray]:
    """Yield the indicators of the worst increments of each step, and of each mode."""
    errors, answer, points = ErrorMap(results.mesh, model.points), record.answer, model.points
    sizes = np.abs(answer.motion).max(axis=(1, 2))
    surface, kinks = results.mesh.surface, np.zeros(results.mesh.element_count)
    for elements in results.mesh.topology.side_element[surface.pairs]:
        np.maximum.at(kinks, elements, surface.kinks * surface.is_smooth)
    for step in results.steps.values() or [results]:
        own = np.array([each.number - 1 for each in step.increments], int)
        count = INSTANTS if "energy" in step.summary else 1
        for part in filter(len, np.array_split(own, count)):
            index = part[sizes[part].argmax()]
            state = results.increments[index].steps[-1]
            elastic, inelastic = errors.of_state(state)
            work = np.bincount(
                points.elements, points.areas * np.abs(np.vecdot(state.strains, state.resultants))
            )
            elastic += (work * kinks**2 / 16 / (work.sum() or 1))[:, None]
            yield (elastic + answer.sensitivity * inelastic) * sizes[index] / (sizes.max() or 1)
        for shape in step.modes.shapes if step.modes else ():
            power = 0.5 if "frequencies" in step.summary else 1.0
            yield power * errors.of_mode(shape, model.shells.assembler)
