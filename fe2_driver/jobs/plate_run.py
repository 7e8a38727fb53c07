"""The solves of one plate job: its own, the passes of a tolerance, and those of a check."""

from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from sca_plate import Section

from ..accuracy.answers import sensitivity
from ..accuracy.discretisation_errors import mesh_error
from ..accuracy.error_check import advise, check_trace
from ..accuracy.refining import Refining
from ..accuracy.traces import Trace, plate_trace
from ..analyses import Analysis
from ..io.case.planned_sections import Sections, built, saved_sections
from ..io.messages import Messages
from ..io.run_folder import EarlierRun, RunFolder
from ..io.run_inputs import RunInputs
from ..parallel.sharding import sharding
from ..problem.plate import Plate
from ..results.plate import Results
from .job_options import JobOptions
from .recording import Recording

if TYPE_CHECKING:
    from distributed import Client

Place = TypeVar("Place")
# At this `sensitivity`, the usual error of 5 % in the strength of clusters is 20 % in deflection.
NEAR_COLLAPSE = 4.0


@dataclass(frozen=True)
class PlateRun:
    plate: Plate
    analysis: Analysis
    sections: Sections
    options: JobOptions
    client: "Client | None"

    @cached_property
    def inputs(self) -> RunInputs:
        return RunInputs(self.plate, self.analysis, self.sections)

    @property
    def _tolerance(self) -> float | None:
        """The answer is the whole plate's, so the least of any section holds for all."""
        given = (each.options.tolerance for each in self.sections if each)
        return min(filter(None, given), default=None) if self.analysis.needs.microstates else None

    def solve(
        self, folder: RunFolder | None, earlier: EarlierRun | None, messages: Messages
    ) -> Results:
        """The whole job, or what an `earlier` run has left of it."""
        # The saved history belongs to these clusters, which a new build need not find.
        saved = saved_sections(self.plate, self.sections, earlier.results.points) if earlier else []
        if not self._tolerance:
            results = self._record(saved or self._built(), folder, earlier, messages)
            _note_near_collapse(results)
            return results
        places = self._built()
        refining = self._refining(places, folder)
        if not refining.restore(self.options.resume) and earlier:
            places, refining = saved, self._refining(saved, folder)
        elif earlier and not _is_pass_of(earlier.results, refining.refinement.sections):
            earlier = None

        def solve_pass(sections: Sequence[Section], held: Messages) -> tuple[Results, Trace]:
            nonlocal earlier
            replaced = _replaced(places, dict(zip(_distinct(places), sections, strict=True)))
            results, earlier = self._record(replaced, folder, earlier, held), None
            return results, self._trace(results)

        return refining.run(solve_pass)

    def check(self, results: Results) -> None:
        """Add the check to the summary."""
        trace, points = self._trace(results), results.points
        places = saved_sections(self.plate, self.sections, points)

        def solve(sections: Sequence[Section]) -> Trace:
            replaced = _replaced(places, dict(zip(trace.points, sections, strict=True)))
            return self._trace(self._record(replaced, None, None, Messages()))

        if checked := check_trace(trace, solve, results.summary, self.options.progress):
            check = results.summary["check"] = checked[0]
            check["positions"] = points.positions[checked[1]].tolist()
            check["mesh_error"] = mesh_error(self.plate.layout.basis, points, trace)
            key = "plate.divisions" if self.plate.mesh is None else "plate.mesh"
            advise(check, trace, self._tolerance, key)

    def _trace(self, results: Results) -> Trace:
        summary, expected = results.summary, self.analysis.needs.increments
        return plate_trace(
            results.points, results.increments, summary, summary["converged"], expected
        )

    def _built(self) -> list[Section | None]:
        distinct = _distinct(self.sections)
        return _replaced(self.sections, {x: built(x, self.options.progress) for x in distinct})

    def _refining(self, places: Sequence[Section | None], folder: RunFolder | None) -> Refining:
        assert self._tolerance
        file, progress = folder.refinement if folder else None, self.options.progress
        return Refining(_distinct(places), self._tolerance, self.inputs.contents, file, progress)

    def _record(
        self,
        places: Sequence[Section | None],
        folder: RunFolder | None,
        earlier: EarlierRun | None,
        messages: Messages,
    ) -> Results:
        """One solve, with a section for the plate and for each region."""
        plate, client = self.plate, self.client if self.analysis.needs.microstates else None
        if list(places) != sections_of(plate):
            pairs = zip(plate.regions, places[1:], strict=True)
            regions = [region.replace(section=section) for region, section in pairs]
            plate = plate.replace(section=places[0], regions=regions)
        with sharding(client, places) if client else nullcontext() as microstates:
            recording = Recording(plate, folder, messages, self.options.progress)
            return recording.run(self.analysis, earlier, microstates)


def _note_near_collapse(results: Results) -> None:
    """Add a caveat if the deflection of an unrefined model magnifies the error of its strength."""
    summary = results.summary
    is_elastic = max(summary.get("maxima", {}).get("utilisation", [2.0])) <= 1
    if is_elastic or all(x.is_exact or x.is_linear for x in results.points.sections):
        return
    steps: Sequence[Any] = summary.get("steps", [summary])
    static = (x for x in steps if x.get("load_factor") and "energy" not in x)
    curves = ((x["load_factor"], x["largest_displacement"]) for x in static)
    if any(sensitivity(np.array(x), np.reshape(y, (-1, 1, 1))) > NEAR_COLLAPSE for x, y in curves):
        summary.setdefault("caveats", []).append(
            "The plate is near collapse, where a reduced model's deflection can be off by tens of "
            "per cent. Set section.tolerance."
        )


def sections_of(plate: Plate) -> list[Section | None]:
    return [plate.section, *(region.section for region in plate.regions)]


def _distinct(places: Sequence[Place | None]) -> list[Place]:
    return list(dict.fromkeys(filter(None, places)))


def _replaced(places: Sections, by: Mapping[Any, Section]) -> list[Section | None]:
    return [by.get(each) for each in places]


def _is_pass_of(results: Results, sections: Sequence[Section]) -> bool:
    return {each.key for each in results.points.sections} <= {each.key for each in sections}
