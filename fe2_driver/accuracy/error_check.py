"""`--check`: the errors of a finished job, and the one change that would lower them most."""

import logging
from collections.abc import Callable
from functools import reduce

import numpy as np

from sca_plate import ConvergenceError, InputError, Section, SectionOptions, full_field_error
from sca_plate.toolkit import IntArray, Progress

from ..io.messages import holding_messages
from ..results.increments import point_history
from ..results.summaries import CheckSummary, JobSummary
from .discretisation_errors import grid_error
from .model_errors import BestAnswer, Solve, own_full_field, solid_full_field
from .traces import Trace

logger = logging.getLogger(__name__)

POINTS_PER_SECTION = 3
ACCEPTABLE = 0.03


def is_checked(summary: JobSummary) -> bool:
    """Whether `--check` has run. A tolerance alone leaves a check too, without the sources."""
    return "reduction_error" in summary.get("check", ())


def check_trace(
    trace: Trace,
    solve: Solve,
    summary: JobSummary,
    progress: Progress | None,
) -> tuple[CheckSummary, IntArray] | None:
    """The check without its advice, and the points of its `errors`; or a warning and None.

    The `summary` holds what a tolerance has already found.
    """
    if not trace.steps:
        logger.warning("No increment has converged, so there is nothing to check.")
        return None
    try:
        worst = max((_resultant_check(trace, each, progress) for each in trace.points), key=_error)
    except ConvergenceError as error:
        logger.warning("The check has no result, since the full-field cell failed: %s", error)
        return None
    check = worst[0]
    if (refined := summary.get("check")) and "within_tolerance" in refined:
        check["within_tolerance"] = refined["within_tolerance"]
    if (passes := summary.get("passes")) and "answer_error" in passes[-1]:
        own: BestAnswer | None = BestAnswer(trace.answer, passes[-1]["answer_error"])
    else:
        own = _measured("reduction", lambda: own_full_field(trace, solve, progress))
    solid = own
    if own:
        check["reduction_error"] = own.error_of(trace.answer)
    if not all(section.options.solid for section in trace.points):
        solid = _measured("plate cell", lambda: solid_full_field(trace, solve, progress))
    if solid:
        check["answer_error"] = solid.error_of(trace.answer)
    if solid and own:
        check["plate_cell_error"] = 0.0 if solid is own else solid.error_of(own.answer)
    with holding_messages():
        if (grid := grid_error(trace, progress)) is not None:
            check["grid_error"] = grid
    return worst


def advise(check: CheckSummary, trace: Trace, tolerance: float | None, mesh_key: str) -> None:
    """Name the largest of a check's errors, and the key that lowers it."""
    bound = tolerance or ACCEPTABLE
    sources = {
        "the reduction": (check.get("reduction_error"), _reduction_fix(trace, tolerance)),
        "the plate cell": (check.get("plate_cell_error"), "Set section.solid = true."),
        "the plate's mesh": (check.get("mesh_error"), f"Refine {mesh_key}."),
        "the cell's grid": (check.get("grid_error"), _grid_fix(trace)),
    }
    errors = {name: error for name, (error, _) in sources.items() if error is not None}
    largest = max(errors, key=errors.__getitem__, default="")
    if errors and max(errors[largest], check.get("answer_error", 0)) > bound:
        check["advice"] = (
            f"The largest error, about {100 * errors[largest]:.1f} %, comes from {largest}. "
            f"{sources[largest][1]}"
        )
    elif "answer_error" in check:
        check["advice"] = f"Every error is within {100 * bound:g} %: nothing needs changing."
    else:
        check["advice"] = "The error of the answer could not be measured: see the warnings."
    if "grid_error" not in check:
        check["advice"] += " The cell's grid is not checked: compare a run on a finer one."
    elif not all(x.cell.has_resolution or x.cell.is_laminate for x in trace.points):
        check["advice"] += " The estimate for the cell's grid misses the staircases of its voxels."
    if trace.has_inertia:
        check["advice"] += " The time step is not checked: compare a run with twice the `substeps`."


def _reduction_fix(trace: Trace, tolerance: float | None) -> str:
    if tolerance:
        return 'Only section.method = "fft" would lower it.'
    for options in (section.options for section in trace.points if not section.is_exact):
        if options.clusters < (default := SectionOptions(solid=options.solid).clusters) / 2:
            return f"Raise section.clusters from {options.clusters} to {default}."
    return "Set section.tolerance = 0.01."


def _grid_fix(trace: Trace) -> str:
    if any(section.cell.has_resolution for section in trace.points):
        return "Double cell.resolution."
    return "Give cell.file a finer grid."


def _measured(source: str, measure: Callable[[], BestAnswer | None]) -> BestAnswer | None:
    """The warnings of these further solves are not the job's."""
    try:
        with holding_messages():
            best = measure()
        reason = "the full field cannot follow the run's strains."
    except (InputError, ConvergenceError) as error:
        best, reason = None, getattr(error, "problem", str(error))
    if best is None:
        logger.warning("The check cannot measure the error of the %s: %s", source, reason)
    return best


def _error(checked: tuple[CheckSummary, IntArray]) -> float:
    return checked[0]["error"]


def _resultant_check(
    trace: Trace, section: Section, progress: Progress | None
) -> tuple[CheckSummary, IntArray]:
    """At the points of largest peak strain in the energy norm, one of each set of mirror images."""
    own = trace.points[section]
    energies = (
        np.vecdot(x.mechanical @ section.stiffness, x.mechanical) for x in trace.of_section(section)
    )
    peaks = reduce(np.maximum, energies)
    order = np.argsort(-peaks)
    is_distinct = np.r_[True, peaks[order[1:]] < 0.999 * peaks[order[:-1]]]
    points = own[order[is_distinct][:POINTS_PER_SECTION]]
    strains, resultants, time_steps, heat = point_history(trace.steps, points)
    found = full_field_error(section, strains, resultants, time_steps, progress, heat)
    return CheckSummary(error=found.error, errors=found.errors.tolist(), advice=""), points
