"""The error of an answer that comes from the plate's mesh: where it lies, and how large it is.

Each step has cheap estimates. On a small mesh, a suspect one is corrected by a linear elastic
problem like the step's own, whose error is both estimated and measured on a finer mesh.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from sca_plate.toolkit import FloatArray

from ..analyses import Buckling, Frequencies
from ..fem.model import Model
from ..fem.unknowns import TRANSLATIONS
from ..problem.plate import Plate
from ..results.error_map import StateErrors
from ..results.increments import Increment, all_factors
from ..results.margins import has_yielded
from ..results.plate import Results
from .cracks import crack_indicators
from .finer_mesh import FinerMesh, LinearProblem
from .indicators import Estimator, envelope
from .records import SolveRecord, vibration_radians

# The number of a transient step's increments that are examined, and the number of frequencies that
# stand for the step on a finer mesh. Chosen for speed.
INSTANTS = TRANSIENT_MODES = 3
# Hardening is measured from the last increment whose displacement is below this fraction of the
# present one. Chosen: much less would span the first yield, and more would add noise.
EARLIER = 0.8
# Under a given load, a displacement's error is this many times the hinges' error in strength, or
# half the sensitivity if that is more. The sensitivity alone is too low while a mesh's strong
# hinges delay the collapse mechanism. Set on the fitted models of benchmarks/mesh_error.py.
HINGE_GAIN = 3.0
# The limit of `_softening` in a fully plastic plate. Set on the pulled hole of
# benchmarks/mesh_error.py that hardly hardens, where the true errors stop growing at about this.
MOST_FLOW_GAIN = 30.0
# An estimate above this error is suspect, and is checked on a finer mesh. Chosen: estimates can be
# half the true error, so a larger value would miss warnings. A smaller one would slow more runs.
SUSPECT = 0.07
# The bound for a curved shell, whose estimate can be a quarter of the true error, as at the loaded
# edge of a thin cone.
SUSPECT_IF_CURVED = 0.035
# Any estimate is suspect above this `Estimator.coarseness`, which is that of a half wave on three
# elements each way, or on a mesh of so few nodes. Chosen: there are too few neighbours to compare.
TOO_COARSE, FEW_NODES = 0.13, 9
# The most elements of a mesh that is solved again. Chosen so that this takes a few seconds at most.
MOST_ELEMENTS = 2500
# This error is added to both estimates in a correction's ratio. Chosen to keep the ratio near 1
# where the estimates see nothing, as on a single element.
NEGLIGIBLE = 0.01


@dataclass(frozen=True, eq=False)
class _Estimate:
    """The indicators (elements, 2) of one state, or of the modes of one step."""

    elastic: FloatArray
    inelastic: FloatArray | float = 0.0
    gain: float = 1.0
    """The answer's error over the sum of the indicators."""
    problem: LinearProblem | None = None
    """A linear problem whose error is like the `elastic` one."""
    displacements: FloatArray | None = None
    """(n, d): the displacements of the state, or the highest mode."""


def mesh_indicators(model: Model, results: Results, record: SolveRecord) -> FloatArray:
    """Return each element's part (elements, 2) of the answer's relative error, over all steps.

    The columns are the parts that halving a quad's sides 0 and 2, or 1 and 3, would reduce.
    """
    estimates = _estimates(Estimator(model), results, record)
    none = np.zeros((results.mesh.element_count, 2))
    return envelope([none, *(x.gain * (x.elastic + x.inelastic) for x in estimates)])


def mesh_error(plate: Plate, model: Model, results: Results, record: SolveRecord) -> float:
    """Estimate the relative error of a run's answer that comes from its mesh.

    The `plate` must have its sections. benchmarks/mesh_error.py compares this with the true error.
    """
    estimator, error = Estimator(model), 0.0
    finer, is_small = FinerMesh(plate, estimator), results.mesh.element_count <= MOST_ELEMENTS
    for each in _estimates(estimator, results, record):
        elastic = float(each.elastic.sum())
        if is_small and _is_suspect(each, estimator) and (found := finer.errors(each.problem)):
            measured, estimated = found
            elastic = measured * (elastic + NEGLIGIBLE) / (estimated + NEGLIGIBLE)
        # A gain is the slope of log(answer), so the magnified error stays below 100 %.
        magnified = -math.expm1(-each.gain * (elastic + np.sum(each.inelastic)))
        error = max(error, magnified, min(each.gain, 1.0) * elastic)
    return float(error)


def _is_suspect(estimate: _Estimate, estimator: Estimator) -> bool:
    bound = SUSPECT_IF_CURVED if estimator.is_curved else SUSPECT
    if estimate.gain * estimate.elastic.sum() > bound:
        return True
    if (displacements := estimate.displacements) is None:
        return False
    if len(displacements) <= FEW_NODES or not displacements[:, TRANSLATIONS].any():
        return True
    return estimator.coarseness(displacements).sum() > TOO_COARSE


def _estimates(estimator: Estimator, results: Results, record: SolveRecord) -> Iterator[_Estimate]:
    """Yield the estimates of the worst increments of each step, and of each step's modes."""
    increments, answer, before = results.increments, record.answer, None
    sizes = np.abs(answer.motion).max(axis=(1, 2))
    loaded = _loaded_fractions(increments)
    weights = loaded * sizes / sizes.max() if sizes.any() else loaded
    for step in results.steps.values() or [results]:
        if step.modes and len(step.modes.values):
            kind = Frequencies if "frequencies" in step.summary else Buckling
            elastic = estimator.of_modes(step.modes, before, vibrates=kind is Frequencies)
            problem = kind(count=len(step.modes.values))
            yield _Estimate(elastic, problem=problem, displacements=step.modes.shapes[-1])
        if not step.increments:
            continue
        before, own = step.increments[-1], np.array([x.number - 1 for x in step.increments])
        forces = np.abs([x.driving_force or 0.0 for x in step.increments])
        worst = own[sizes[own].argmax()]
        smaller = np.flatnonzero(sizes[:worst] < EARLIER * sizes[worst])
        earlier = increments[smaller[-1]] if len(smaller) else None
        if before.energy:
            radians = vibration_radians(step, answer.motion)
            yield from _of_vibration(estimator, step, radians * weights[own])
            yield _of_state(estimator, increments[worst], earlier, weights[worst], HINGE_GAIN)
        elif "peak_increment" in step.summary:
            of_crack = crack_indicators(estimator, results, step)
            yield _Estimate(np.zeros_like(of_crack), of_crack)
        elif answer.has_limit and before is increments[-1]:
            # The error of a limit load is that of the strength, and a collapse does not harden.
            loads = forces if forces.any() else np.abs(step.load_factor)
            yield _of_state(estimator, increments[own[loads.argmax()]], None, 1.0, 1.0)
        elif forces.any():
            gain = loaded[worst] * answer.sensitivity
            yield _of_state(estimator, increments[worst], earlier, gain, 1.0)
        else:
            gain, hinges = answer.sensitivity, max(HINGE_GAIN / answer.sensitivity, 0.5)
            yield _of_state(estimator, increments[worst], earlier, weights[worst] * gain, hinges)


def _loaded_fractions(increments: Sequence[Increment]) -> FloatArray:
    """Return the squared ratio (k,) of each increment's work to the largest so far, after yield.

    Residual stresses are rough but small, so their energy counts against that of the peak load.
    """
    fractions, largest = np.ones(len(increments)), np.finfo(float).tiny
    for index, each in enumerate(increments if increments and has_yielded(increments[-1]) else ()):
        work = each.points.areas @ np.abs(np.vecdot(each.strains, each.resultants))
        largest = max(largest, work)
        fractions[index] = (work / largest) ** 2 if has_yielded(each) else 1.0
    return fractions


def _of_state(
    estimator: Estimator,
    increment: Increment,
    earlier: Increment | None,
    gain: float,
    hinge_weight: float,
) -> _Estimate:
    """Estimate one increment. An `earlier` one, which has moved less, shows the hardening."""
    errors, moves = StateErrors(estimator, increment.steps[-1]), increment.displacements
    is_driven, softening = bool(increment.driving_force), _softening(increment, earlier, errors)
    elastic = estimator.of_displacements(errors, moves, is_driven=is_driven, softening=softening)
    hinges = errors.hinges(earlier.steps[-1] if earlier else None)
    inelastic = hinge_weight * hinges + estimator.of_lumped_loads(errors, moves)
    factors = None if increment.energy else all_factors(increment)
    return _Estimate(elastic, inelastic, gain, factors, moves)


def _softening(increment: Increment, earlier: Increment | None, errors: StateErrors) -> float:
    """Return the secant over the tangent stiffness of a yielded plate whose supports move.

    The supports fix its largest displacement, but a small error in strength still shifts the
    plastic flow between them, as beside a hole. Under a given load, the sensitivity covers this.
    """
    if not (earlier and earlier.step == increment.step and increment.driving_force):
        return 1.0
    before, now = (np.abs(x.displacements[:, TRANSLATIONS]).max() for x in (earlier, increment))
    slope = (1 - (earlier.driving_force or 0.0) / increment.driving_force) / (1 - before / now)
    return 1 / float(np.clip(slope, 1 / (1 + MOST_FLOW_GAIN * errors.inelastic_fraction), 1))


def _of_vibration(estimator: Estimator, step: Results, gains: FloatArray) -> Iterator[_Estimate]:
    """Estimate a transient's error in phase: that of its frequency, times the `gains` (k,)."""
    for part in filter(len, np.array_split(np.arange(len(gains)), INSTANTS)):
        increment = step.increments[index := part[gains[part].argmax()]]
        errors = StateErrors(estimator, increment.steps[-1])
        elastic = estimator.of_value(errors, increment.displacements, 0.5)
        yield _Estimate(elastic, gain=gains[index], problem=Frequencies(count=TRANSIENT_MODES))
