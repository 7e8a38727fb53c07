"""A run's own error: its most loaded Gauss points, replayed on the full-field cell."""

import logging
from typing import Any

import numpy as np

from sca_plate import ConvergenceError, Section, full_field_error
from sca_plate.toolkit import FloatArray, IntArray, Progress

from ..results.plate import Results, point_history

logger = logging.getLogger(__name__)

POINTS_PER_SECTION = 3

History = tuple[FloatArray, FloatArray, FloatArray]


def check_plate(results: Results, progress: Progress | None) -> dict[str, Any]:
    """The summary's `check` entry, from the section with the largest error."""
    checks = []
    for index, section in enumerate(results.points.sections):
        points = _most_loaded(results, index)
        history = point_history(results.increments, points)
        if not (entry := check_history(section, history, progress)):
            return {}
        checks.append(entry["check"] | {"positions": results.points.positions[points].tolist()})
    return {"check": max(checks, key=lambda check: check["error"])}


def check_history(section: Section, history: History, progress: Progress | None) -> dict[str, Any]:
    """The summary's `check` entry or, where there can be none, a warning."""
    if len(history[0]) == 0:
        logger.warning("No increment has converged, so there is nothing to check.")
        return {}
    try:
        check = full_field_error(section, *history, progress=progress)
    except ConvergenceError as error:
        logger.warning("The check has no result, since the full-field cell failed: %s", error)
        return {}
    return {
        "check": {"error": check.error, "errors": check.errors.tolist(), "advice": check.advice}
    }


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
