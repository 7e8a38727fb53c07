"""The job of `sca-plate cell`."""

import logging
import re
from collections.abc import Sequence
from contextlib import nullcontext
from typing import Any

import numpy as np

from sca_plate import Cell, LoadPath, PathIncrement, Section, failure_envelope, follow_path
from sca_plate.toolkit import RESULTANTS, FloatArray, InputError, Progress, limited_blas, under

from ..accuracy.error_check import advise, check_trace
from ..accuracy.refining import Refining
from ..accuracy.traces import Trace, cell_trace
from ..analyses.reporting import SMALL_STRAIN, largest_strain
from ..io.case.planned_sections import PlannedSection, built
from ..io.case.reader import Case
from ..io.cell_folder import CELL_FILES, write_cell
from ..io.folder import output_folder
from ..io.messages import Messages, collecting_messages
from ..results.cell import CellResults
from ..results.margins import increment_peaks
from ..results.summaries import CellResponse, CellSummary
from .job_options import JobOptions
from .saving import prepare_saving
from .watch import Watch

logger = logging.getLogger(__name__)


def run_cell_case(case: Case, options: JobOptions) -> CellResults:
    """The stiffness of a case's cell, and its response along the case's path."""
    out, save, progress = options.out, options.save, options.progress
    with collecting_messages() as messages, limited_blas():
        planned = check_cell_case(case, options)
        with nullcontext() if out is None else output_folder(out, CELL_FILES) as folder:
            if save:
                prepare_saving(save, out, CELL_FILES)
            section = built(planned, progress)
            if save:
                section.save(save)
            for file in options.exports:
                with under("--export"):
                    section.export(file)
            with under("--envelope"):
                envelopes = [failure_envelope(section, *_pair(text)) for text in options.envelopes]
            results = _solve(section, case.path, progress, messages)
            if save and results.section is not section:
                results.section.save(save)
            if options.check and case.path:
                _check(results, case.path, section.options.tolerance, progress)
            messages.write_to(results.summary)
            if folder:
                write_cell(folder, results, envelopes, messages)
        return results


def check_cell_case(case: Case, options: JobOptions) -> Section | PlannedSection:
    """The case's section, after every check that comes before the offline stage."""
    path, planned = case.path, case.section
    if planned is None:
        raise case.missing_cell()
    if options.check and path is None:
        raise InputError("--check needs a path to replay. Add this table.", "path")
    if path:
        with under("path"):
            path.targets(planned.options.components)
    for file in options.exports:
        if file.suffix.lower() not in (".inp", ".bdf", ".mac"):
            raise InputError(
                f"{file} must end in .inp for Abaqus, .bdf for Nastran or .mac for Ansys.",
                "--export",
            )
    with under("--envelope"):
        for text in options.envelopes:
            _pair(text)
    return planned


def _pair(text: str) -> tuple[str, str]:
    names = re.findall(r"[^\s,;:/-]+", text)
    if len(names) != 2:
        raise InputError(f"expected two resultants, as in Nxx,Nyy, got {text!r}.")
    return names[0], names[1]


def _solve(
    section: Section, path: LoadPath | None, progress: Progress | None, messages: Messages
) -> CellResults:
    if not (path and section.options.tolerance):
        return _follow(section, path, progress, messages)

    def solve_pass(sections: Sequence[Section], held: Messages) -> tuple[CellResults, Trace]:
        results = _follow(sections[0], path, progress, held)
        return results, _trace(results, path, section)

    contents = {"section": section.key, "path": path.model_dump_json()}
    refining = Refining([section], section.options.tolerance, contents, None, progress)
    refining.restore(resume=False)
    return refining.run(solve_pass)


def _check(
    results: CellResults, path: LoadPath, tolerance: float | None, progress: Progress | None
) -> None:
    def solve(sections: Sequence[Section]) -> Trace:
        return _trace(_follow(sections[0], path, progress, Messages()), path, results.section)

    trace = _trace(results, path, results.section)
    if checked := check_trace(trace, solve, results.summary, progress):
        results.summary["check"] = checked[0]
        advise(checked[0], trace, tolerance, "")


def _trace(results: CellResults, path: LoadPath, first: Section) -> Trace:
    return cell_trace(results.section, path, results.strain, results.resultants, first.stiffness)


def _follow(
    section: Section, path: LoadPath | None, progress: Progress | None, messages: Messages
) -> CellResults:
    watch = Watch(progress)
    solver = follow_path(section, path) if path else iter(())
    increments, maxima = [], []
    for increment in watch.increments(solver, 0, path.steps if path else 0):
        increments.append(increment)
        maxima.append(_maxima(increment))
    last: PathIncrement | None = getattr(
        watch.error, "reached", increments[-1] if increments else None
    )
    time = np.array([each.time for each in increments])
    shape = (len(increments), len(section.stiffness))
    strain = np.reshape([each.strain for each in increments], shape)
    resultants = np.reshape([each.resultants for each in increments], shape)
    _warn_of_large_strain(strain, section.cell.thickness)
    response = _properties(section)
    on_path = section.caveats_under(resultants)
    if "caveats" in response:
        # A caveat of the path replaces its like, which differs only in the figures at its end.
        response["caveats"] = list({x[:60]: x for x in [*response["caveats"], *on_path]}.values())
    else:
        for caveat in on_path:
            logger.warning("%s", caveat)
    if last:
        response |= {
            "time": time.tolist(),
            "strain": strain.tolist(),
            "resultants": resultants.tolist(),
            "maxima": {name: [x[name] for x in maxima] for name in (maxima or [{}])[0]},
            "last_maxima": _maxima(last),
            "last_strain": last.strain.tolist(),
            "last_resultants": last.resultants.tolist(),
        }
    summary: CellSummary = {
        "stiffness": section.stiffness.tolist(),
        "constants": section.constants,
        **section.cell.summary(),
        "resolution": list(section.resolution),
        **response,
        **watch.ending(section.offline_seconds),
        **messages.summary(),
    }
    if not last:
        return CellResults(summary, section, time, strain, resultants, *_clusters(section))
    local = last.microstate.local_fields(0)
    return CellResults(summary, section, time, strain, resultants, local.cell, local.fields)


def _maxima(increment: PathIncrement) -> dict[str, float]:
    found = increment_peaks(increment.microstate.peaks(), increment.microstate.maxima())["maxima"]
    return {name: values.item() for name, values in found.items()}


def _properties(section: Section) -> CellResponse:
    properties = CellResponse()
    if all(material.density is not None for material in section.cell.materials):
        properties["mass_per_area"] = float(section.inertia()[0])
    if section.expansion is not None:
        properties["expansion"] = section.expansion.tolist()
    loads = np.kron(np.eye(section.options.components), [[-1], [1]])
    if "utilisation" in (peaks := section.peaks(loads)):
        # Each resultant alone, at the size at which it first fails.
        limits = loads / np.where(peaks["utilisation"] > 0, peaks["utilisation"], np.inf)[:, None]
        properties["caveats"] = [*section.caveats, *section.caveats_under(limits, at_limits=True)]
        properties["first_failure"] = {
            name: (np.array([-1, 1]) / pair).tolist()
            for name, pair in zip(RESULTANTS, peaks["utilisation"].reshape(-1, 2), strict=False)
            if pair.all()
        }
    return properties


def _warn_of_large_strain(strain: FloatArray, thickness: float) -> None:
    largest = largest_strain(strain, thickness)
    if largest > SMALL_STRAIN:
        logger.warning(
            "The path strains the cell by %.3g, and the laws are for small strain. Strains are "
            'fractions, not per cent; a column of resultants needs "stress" in `control`.',
            largest,
        )


def _clusters(section: Section) -> tuple[Cell, dict[str, Any]]:
    """An unloaded cell has no other field worth showing."""
    if section.options.method == "fft":
        return section.cell, {}
    local = section.microstate(1).local_fields(0)
    clusters = local.fields["cluster"].astype(np.int32)
    if section.options.solid:
        return local.cell, {"cluster": clusters}
    return section.cell, {"cluster": np.broadcast_to(clusters[:, :, :1], section.cell.phases.shape)}
