"""A run's own error: its most loaded Gauss points, replayed on the full-field cell."""

import logging

import numpy as np

from sca_plate import ConvergenceError, Section, full_field_error
from sca_plate.toolkit import IntArray, Progress

from ..io.plate_results import Results, StrainHistory, point_history
from ..io.summaries import CheckSummary

logger = logging.getLogger(__name__)

POINTS_PER_SECTION = 3


def check_plate(results: Results, progress: Progress | None) -> CheckSummary | None:
    """The check of the section with the largest error."""
    checks = []
    for index, section in enumerate(results.points.sections):
        points = _most_loaded(results, index)
        check = check_history(section, point_history(results.increments, points), progress)
        if check is None:
            return None
        check["positions"] = results.points.positions[points].tolist()
        checks.append(check)
    return max(checks, key=lambda check: check["error"])


def check_history(
    section: Section, history: StrainHistory, progress: Progress | None
) -> CheckSummary | None:
    """The check or, where there can be none, a warning."""
    if len(history.strains) == 0:
        logger.warning("No increment has converged, so there is nothing to check.")
        return None
    try:
        check = full_field_error(section, *history, progress=progress)
    except ConvergenceError as error:
        logger.warning("The check has no result, since the full-field cell failed: %s", error)
        return None
    return CheckSummary(error=check.error, errors=check.errors.tolist(), advice=check.advice)


def _most_loaded(results: Results, section_index: int) -> IntArray:
    """The points of largest peak strain in the energy norm, one for each set of mirror images."""
    own = np.flatnonzero(results.points.section_index == section_index)
    stiffness = results.points.sections[section_index].stiffness
    peaks = np.zeros(len(own))
    for increment in results.increments:
        strains = increment.steps[-1].strains[own]
        peaks = np.maximum(peaks, np.vecdot(strains @ stiffness, strains))
    order = np.argsort(-peaks)
    is_distinct = np.r_[True, peaks[order[1:]] < 0.999 * peaks[order[:-1]]]
    return own[order[is_distinct][:POINTS_PER_SECTION]]
