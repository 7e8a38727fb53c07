"""The job of `sca-plate cell`: a cell's properties, coupons, and response along a load path."""

import logging
import re
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from typing import Any

import numpy as np

from sca_plate import (
    Cell,
    ConvergenceError,
    Coupon,
    PathIncrement,
    Section,
    coupon_tests,
    failure_envelope,
    fibre_limits,
    follow_path,
)
from sca_plate.toolkit import RESULTANTS, InputError, limited_blas, under

from ..accuracy.records import SolveRecord, cell_record, with_coupons
from ..accuracy.refinement import Refinement
from ..fem.gauss_points import follows_rupture
from ..io.case.planned_sections import PlannedSection, built
from ..io.case.reader import Case
from ..io.cell_folder import CELL_FILES, write_cell
from ..io.folder import output_folder
from ..io.messages import Messages, collecting_messages
from ..results.cell import CellResults
from ..results.margins import EXTRAPOLATED, increment_peaks
from ..results.summaries import CellResponse, CellSummary
from ..results.validity import SMALL_STRAIN, largest_strain
from .job import BaseJob, BuiltSections, JobOptions, prepare_saving

logger = logging.getLogger(__name__)


class CellJob(BaseJob[CellResults]):
    """One run of a case's cell."""

    def __init__(self, case: Case, options: JobOptions) -> None:
        super().__init__(options)
        self._case = case

    def run(self) -> CellResults:
        """Build the section, follow the case's path, and write the output folder."""
        options, out, save = self._options, self._options.out, self._options.save
        with collecting_messages() as messages, limited_blas():
            planned, path = check_cell_case(self._case, options), self._case.path
            with nullcontext() if out is None else output_folder(out, CELL_FILES) as folder:
                if save:
                    prepare_saving(save, out, CELL_FILES)
                section = built(planned, options.progress)
                if save:
                    section.save(save)
                for file in options.exports:
                    with under("--export"):
                        section.export(file)
                with under("--envelope"):
                    envelopes = [failure_envelope(section, *_pair(x)) for x in options.envelopes]
                if (tolerance := section.options.tolerance) and (path or options.coupons):
                    inputs = {"section": section.key, **load_inputs(self._case, options)}
                    refinement = Refinement([section], options.progress, tolerance, inputs)
                    refinement.restore(resume=False)
                    results = self._refine(refinement, [section], messages)
                else:
                    results = self._solve([section], messages)
                if save and results.section is not section:
                    results.section.save(save)
                if options.check:
                    self._check(results, [results.section], tolerance)
                messages.write_to(results.summary)
                if folder:
                    write_cell(folder, results, envelopes, messages)
            return results

    def _solve(
        self, sections: BuiltSections, messages: Messages, *, is_check: bool = False
    ) -> CellResults:
        (section,), path = sections, self._case.path
        assert section
        self._start_clock()
        solver = follow_path(section, path) if path else iter(())
        increments: list[PathIncrement] = []
        maxima, last = [], None
        try:
            while True:
                self._report_progress(len(increments), path.steps if path else 0)
                with self._online.running():
                    last = next(solver)
                increments.append(last)
                maxima.append(_maxima(last))
        except StopIteration:
            self._failure = None
        except ConvergenceError as error:
            self._report_failure(error)
            last = getattr(error, "reached", last)
        coupons = self._coupons(section) if self._options.coupons else {}
        return self._results(section, increments, maxima, last, coupons, messages)

    def _coupons(self, section: Section) -> dict[str, Coupon]:
        with self._online.running():
            coupons = coupon_tests(section, self._options.progress)
        if unsolved := [name for name, each in coupons.items() if each.mode == "no equilibrium"]:
            problem = (
                "the cell found no equilibrium before the peak of the coupons "
                f"{', '.join(unsolved)}, so their strengths are not known."
            )
            self._report_failure(ConvergenceError(problem))
        return coupons

    def _results(
        self,
        section: Section,
        increments: Sequence[PathIncrement],
        maxima: Sequence[dict[str, float]],
        last: PathIncrement | None,
        coupons: dict[str, Coupon],
        messages: Messages,
    ) -> CellResults:
        """Collect the results. After a failure, the `last` state may lie past the `increments`."""
        time = np.array([each.time for each in increments])
        shape = (len(increments), len(section.stiffness))
        strain = np.reshape([each.strain for each in increments], shape)
        resultants = np.reshape([each.resultants for each in increments], shape)
        if (largest := largest_strain(strain, section.cell.thickness)) > SMALL_STRAIN:
            logger.warning(
                "The path strains the cell by %.3g, and the laws are for small strain. Strains are "
                'fractions, not per cent; a column of resultants needs "stress" in `control`.',
                largest,
            )
        response = _properties(section) | _coupon_summary(coupons)
        loads = np.vstack([resultants, *(each.resultants for each in coupons.values())])
        on_path = section.caveats_under(loads)
        if "caveats" in response:
            # Caveats that begin alike differ only in their figures. Keep the path's version.
            by_opening = {text[:60]: text for text in [*response["caveats"], *on_path]}
            response["caveats"] = list(by_opening.values())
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
            **self._ending(section.offline_seconds),
            **messages.summary(),
        }
        local = last.microstate.local_fields(0) if last else None
        cell, fields = (local.cell, local.fields) if local else _clusters(section)
        layers = last.microstate.layer_fields(0) if last else {}
        return CellResults(
            summary, section, time, strain, resultants, cell, fields, coupons, layers
        )

    def _record(self, results: CellResults, sections: BuiltSections) -> SolveRecord:
        assert sections[0]
        path = self._case.path
        record = cell_record(results, path, sections[0].stiffness) if path else None
        return record if record and not results.coupons else with_coupons(record, results)


def load_inputs(case: Case, options: JobOptions) -> dict[str, str]:
    """Describe how a job loads its cell, so that its results can be recognised and reused."""
    inputs = {"path": case.path.model_dump_json() if case.path else ""}
    return inputs | ({"coupons": "all"} if options.coupons else {})


def check_cell_case(case: Case, options: JobOptions) -> Section | PlannedSection:
    """Make every check that is possible before the offline stage. Return the case's section."""
    path, planned = case.path, case.section
    if planned is None:
        raise case.missing_cell()
    if "accuracy" in case.tables and "plate" not in case.tables:
        problem = "a target refines a plate. For a cell's path use section.tolerance, and --check."
        raise InputError(problem, "accuracy")
    if options.check and path is None and not options.coupons:
        raise InputError("--check needs a path to replay. Add this table, or --coupons.", "path")
    if options.coupons and not planned.cell.can_fail:
        problem = "no material has a strength. Give `strength`, `yield_stress` or `Xt`."
        raise InputError(problem, "--coupons")
    if path:
        with under("path"):
            path.targets(planned.options.components)
    for file in options.exports:
        if file.suffix.lower() not in (".inp", ".bdf", ".mac"):
            problem = f"{file} must end in .inp for Abaqus, .bdf for Nastran or .mac for Ansys."
            raise InputError(problem, "--export")
    with under("--envelope"):
        for text in options.envelopes:
            _pair(text)
    return planned


def _pair(text: str) -> tuple[str, str]:
    names = re.findall(r"[^\s,;:/-]+", text)
    if len(names) != 2:
        raise InputError(f"expected two resultants, as in Nxx,Nyy, got {text!r}.")
    return names[0], names[1]


def _maxima(increment: PathIncrement) -> dict[str, float]:
    found = increment_peaks(increment.microstate.peaks(), increment.microstate.maxima())["maxima"]
    return {name: values.item() for name, values in found.items()}


def _coupon_summary(coupons: Mapping[str, Coupon]) -> CellResponse:
    if not coupons:
        return {}
    strengths = {name: each.strength for name, each in coupons.items()}
    strengths |= {"S12_offset": coupons["S12"].offset_stress, "S12": strengths.pop("S12")}
    return {
        "coupons": {name: x for name, x in strengths.items() if x},
        "coupon_modes": {name: x.mode for name, x in coupons.items()},
        "coupon_moduli": {name: x.modulus for name, x in coupons.items()},
        "coupon_first_failure": {k: x.first_failure for k, x in coupons.items() if x.first_failure},
    }


def _properties(section: Section) -> CellResponse:
    """Return the mass, thermal expansion and first-failure loads, where the materials give them."""
    properties = CellResponse()
    if all(material.density is not None for material in section.cell.materials):
        properties["mass_per_area"] = float(section.inertia()[0])
    if section.expansion is not None:
        properties["expansion"] = section.expansion.tolist()
    loads = np.kron(np.eye(section.options.components), [[-1], [1]])
    if "utilisation" in (peaks := section.peaks(loads)):
        # Each row has one resultant, at the size at which the cell first fails.
        limits = loads / np.where(peaks["utilisation"] > 0, peaks["utilisation"], np.inf)[:, None]
        properties["caveats"] = [*section.caveats, *section.caveats_under(limits, at_limits=True)]
        properties["first_failure"] = {
            name: (np.array([-1, 1]) / pair).tolist()
            for name, pair in zip(RESULTANTS, peaks["utilisation"].reshape(-1, 2), strict=False)
            if pair.all()
        }
    can_break = follows_rupture(section)
    # Loading a full field to rupture in twelve ways would take far longer than the job itself.
    is_slow = can_break and section.options.method == "fft" and not section.cell.is_laminate
    if "fibre_utilisation" in peaks and not is_slow:
        factors, breaks = (x.reshape(-1, 2) for x in fibre_limits(section, loads[:12]))
        rows = np.flatnonzero(breaks.all(axis=1))
        properties["fibre_failure"] = {RESULTANTS[x]: (factors[x] * [-1, 1]).tolist() for x in rows}
        properties.setdefault("caveats", []).extend([] if can_break else [EXTRAPOLATED])
    return properties


def _clusters(section: Section) -> tuple[Cell, dict[str, Any]]:
    """Return the grid and the fields of an unloaded cell: its clusters, if it has any."""
    if section.options.method == "fft":
        return section.cell, {}
    local = section.microstate(1).local_fields(0)
    clusters = local.fields["cluster"].astype(np.int32)
    if section.options.solid:
        return local.cell, {"cluster": clusters}
    return section.cell, {"cluster": np.broadcast_to(clusters[:, :, :1], section.cell.phases.shape)}
