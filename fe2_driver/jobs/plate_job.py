"""The job of `sca-plate run`: solve a plate, and pass its increments to the writers."""

import logging
from contextlib import ExitStack, nullcontext
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from sca_plate import ConvergenceError, Section
from sca_plate.toolkit import InputError, IntArray, limited_blas, thread_count, under

from ..accuracy.check import CHECKED_SOURCES, add_collapse_caveat
from ..accuracy.mesh_errors import mesh_error, mesh_indicators
from ..accuracy.mesh_refinement import MeshRefinement
from ..accuracy.records import Solved, SolveRecord, depends_on_steps, plate_record
from ..accuracy.refinement import Refinement
from ..accuracy.totals import SAFETY_FACTOR, error_summary, remaining_error, step_ratio
from ..analyses import Analysis, Restart, Solver, Steps
from ..fem.model import Model
from ..io.case.planned_sections import Sections, built, saved_sections, section_of_elements
from ..io.messages import Messages, collecting_messages, withholding_messages
from ..io.run_folder import FILES, EarlierRun, RunFolder, run_folder
from ..io.run_inputs import RunInputs
from ..io.signals import uninterrupted, unwinding_before_termination
from ..io.spool import Spool
from ..linalg.factorisation import chosen_solver
from ..meshes import PlateMesh
from ..parallel.scheduler import connected
from ..parallel.sharding import sharding
from ..problem.accuracy import Accuracy
from ..problem.plate import Plate, on_mesh, subdivision
from ..results.capacity import (
    require_room_for_increments,
    require_room_for_microstates,
    require_room_for_pass,
)
from ..results.frames import increment_frame
from ..results.increments import Increment
from ..results.margins import SAFETY_FACTORS
from ..results.plate import Results
from ..results.smoothing.edge_moments import ResultantSmoothing
from ..results.summaries import SOURCES, ErrorSummary, PlateSummary
from ..solvers.state import PassChanges
from .job import UNFINISHED, BaseJob, BuiltSections, JobOptions, prepare_saving, replaced

if TYPE_CHECKING:
    from distributed import Client

logger = logging.getLogger(__name__)

# A run warns if the estimate of its mesh's error is above this.
LARGE_MESH_ERROR = 0.1
# The most nodes times increments that the estimate reads. It only bounds the memory.
MOST_SAMPLED_NODES = 2_000_000


class PlateJob(BaseJob[Results]):
    """One run of a plate. Its sections are built only after every other input has been checked."""

    def __init__(
        self,
        plate: Plate,
        analysis: Analysis,
        sections: Sections,
        accuracy: Accuracy | None,
        options: JobOptions,
    ) -> None:
        super().__init__(options)
        self._plate, self._analysis, self._sections = plate, analysis, sections
        self._accuracy, self._meshed, self._changes = accuracy, plate, PassChanges()
        """A solve is of the plate `_meshed`, which takes its sections, with these `_changes`."""
        self._nodes: slice | None = None
        """The nodes at which solves on different meshes are compared."""
        self._model: Model | None = None
        """The model of the last solve."""
        # The answer belongs to the whole plate, so the smallest tolerance applies to every section.
        given = (each.options.tolerance for each in sections if each and analysis.needs.microstates)
        self._tolerance = min(filter(None, given), default=None)
        self._client: Client | None = None
        self._folder: RunFolder | None = None
        self._earlier: EarlierRun | None = None
        """A stopped run, which the next solve continues."""

    @cached_property
    def _inputs(self) -> RunInputs:
        return RunInputs(self._plate, self._analysis, self._sections, self._accuracy)

    def run(self) -> Results:
        """Solve or resume, refine and check as the options ask, and write the output folder."""
        options = self._options
        if options.resume and options.out is None:
            problem = "there is nothing to resume. Give the run's folder as `out`."
            raise InputError(problem, "resume")
        with collecting_messages() as messages, limited_blas(), ExitStack() as stack:
            messages.extend({"warnings": self._plate._warnings, "notices": []})
            self._prepare(stack)
            folder, earlier = self._folder, self._earlier
            if earlier and earlier.restart is None:
                results = earlier.results
                messages.extend(results.summary)
            else:
                if met := self._meet_target(messages):
                    results = met
                elif self._tolerance:
                    results = self._refine(*self._start_refinement(self._tolerance), messages)
                else:
                    sections = self._saved(earlier.results) if earlier else self._built()
                    results = self._solve(sections, messages)
                    add_collapse_caveat(results)
                if "error" not in results.summary:
                    self._estimate_mesh_error(results)
                messages.write_to(results.summary)
                results = replace(results)  # Its cached `steps` have copies of an earlier summary.
                if folder:
                    folder.write_ending(results)
                    messages.write_to(results.summary)
            if file := options.save:
                for number, section in enumerate(results.points.sections, start=1):
                    section.save(file if number == 1 else file.with_stem(f"{file.stem}_{number}"))
            # A tolerance also leaves a `check` in the summary, but not the sources of the error.
            if options.check and "reduction_error" not in results.summary.get("check", ()):
                self._check_results(results)
                messages.write_to(results.summary)
                if folder:
                    folder.write_results(results, finished=True)
            if folder:
                folder.write_summary(results)
            return results

    def _meet_target(self, messages: Messages) -> Results | None:
        """Solve in passes until the target is met. Only a `TargetJob` has one."""
        return None

    def _estimate_mesh_error(self, results: Results) -> None:
        # A sample of the nodes is enough here, and all increments of them may not fit in memory.
        stride = 1 + len(results.increments) * len(results.mesh.points) // MOST_SAMPLED_NODES
        record = plate_record(results, self._analysis.needs.increments, slice(None, None, stride))
        assert self._model
        try:
            error = mesh_error(self._meshed, self._model, results, record)
        except MemoryError:
            logger.warning("The mesh's error is not estimated, since that does not fit in memory.")
            return
        results.summary["error"] = ErrorSummary(mesh=error)
        if error > LARGE_MESH_ERROR:
            logger.warning(
                "The mesh is too coarse: its error is roughly %.0f %% of the answer. Set "
                "accuracy.target = 0.02, or add --accuracy 0.02, to have it refined.",
                100 * error,
            )

    def _prepare(self, stack: ExitStack) -> None:
        """Check the inputs, connect to Dask, lock the output folder and find a run to resume."""
        options = self._options
        if options.out is not None:
            stack.enter_context(unwinding_before_termination())
        check_run(self._plate, self._analysis, options)
        if options.scheduler is not None:
            self._client = stack.enter_context(connected(options.scheduler))
        elif self._analysis.needs.microstates:
            sizes = [x.bytes_per_point if x and not x.is_linear else 0 for x in self._sections]
            of_elements = np.array(sizes)[section_of_elements(self._plate, self._sections)]
            require_room_for_microstates(of_elements[self._plate.layout.basis.elements])
        if options.out is not None:
            self._folder = stack.enter_context(run_folder(options.out, self._inputs))
        if options.save:
            prepare_saving(options.save, options.out, FILES)
        if self._folder and options.resume:
            self._earlier = self._folder.earlier_run()

    def _built(self) -> BuiltSections:
        planned = list(dict.fromkeys(filter(None, self._sections)))
        sections = [built(each, self._options.progress) for each in planned]
        return replaced(self._sections, planned, sections)

    def _saved(self, results: Results) -> BuiltSections:
        """Return the sections of saved results. A new build might find other clusters."""
        return saved_sections(self._plate, self._sections, results.points)

    def _start_refinement(self, tolerance: float) -> tuple[Refinement, BuiltSections]:
        """Return a new, cached or resumed refinement, and the sections that it replaces."""
        file = self._folder.refinement if self._folder else None
        settings = self._options.progress, tolerance, self._inputs.contents, file
        sections = self._built()
        refinement = Refinement(sections, *settings)
        is_restored = refinement.restore(self._options.resume)
        if self._earlier and not is_restored:
            sections = self._saved(self._earlier.results)
            refinement = Refinement(sections, *settings)
        elif self._earlier:
            saved = {each.key for each in self._earlier.results.points.sections}
            if not saved <= {each.key for each in refinement.sections}:
                self._earlier = None  # The checkpoint is from a pass that has been completed.
        return refinement, sections

    def _solve(
        self, sections: BuiltSections, messages: Messages, *, is_check: bool = False
    ) -> Results:
        plate = self._meshed = with_sections(self._meshed, sections)
        needs = self._analysis.needs
        self._model = None  # This frees its memory before the next one is built.
        folder, earlier = (None, None) if is_check else (self._folder, self._earlier)
        self._earlier = None
        self._start_clock()
        self._increments: list[Increment] = []
        self._spool = Spool(folder.private if folder else None)
        self._messages = messages
        client = self._client if needs.microstates else None
        with sharding(client, sections) if client else nullcontext() as microstates:
            restart = earlier.restart if earlier else None
            with self._online.running():
                solver = self._analysis.start(plate, microstates, restart, self._changes)
            self._model = solver._state.model
            smoothing = ResultantSmoothing(plate.geometry, solver.points)
            is_heated = any(x.temperatures is not None for x in plate.layout.patterns.values())
            if earlier:
                saved = earlier.results
                self._increments += map(self._spool.store, solver.completed(saved.increments))
                self._online.seconds += saved.summary["seconds"]["online"]
                messages.extend(saved.summary)
            elif folder:
                folder.clear()
            resumed_count, increments = len(self._increments), iter(solver)
            try:
                while True:
                    self._report_progress(len(self._increments), needs.increments)
                    try:
                        with self._online.running():
                            increment = next(increments)
                    except StopIteration:
                        self._failure = None
                        break
                    except ConvergenceError as error:
                        self._report_failure(error)
                        break
                    if folder:
                        frame = increment_frame(increment, smoothing, is_heated)
                        folder.write_frame(plate.geometry, frame)
                        self._save(folder, solver, increment)
                    else:
                        self._increments.append(self._spool.store(increment))
            finally:
                if folder and len(self._increments) > resumed_count:
                    with uninterrupted():
                        folder.unsaved = _as_unfinished(self._results(solver))
            return self._results(solver)

    def _save(self, folder: RunFolder, solver: Solver, increment: Increment) -> None:
        """Add an increment, and write the checkpoint and the index files if they are due."""
        is_last = increment.number == self._analysis.needs.increments
        if folder.checkpoints.is_due and not is_last:
            with folder.checkpoints.writing():
                self._add(folder, increment, state := solver.state())
                folder.write_checkpoint(self._results(solver), state)
        else:
            self._add(folder, increment, solver.state() if folder.copies_state else {})
        if folder.indexes.is_due and not is_last:
            with folder.indexes.writing():
                folder.write_indexes(self._results(solver))

    @uninterrupted()  # The copied state must belong to the last increment in the list.
    def _add(self, folder: RunFolder, increment: Increment, state: Restart) -> None:
        folder.copy_state(state)
        self._increments.append(self._spool.store(increment))

    def _results(self, solver: Solver) -> Results:
        """Return the results of the current solve, as far as it has come."""
        mesh, points, increments = self._meshed.geometry, solver.points, tuple(self._increments)
        summary: PlateSummary = {
            **self._ending(sum(section.offline_seconds for section in points.sections)),
            "elements": mesh.element_count,
            "gauss_points": len(points),
            **solver.summary(increments),
            **self._messages.summary(),
        }
        for key in SAFETY_FACTORS if "failure" in summary else ():
            summary.pop(key, None)
        if all(each.density for section in points.sections for each in section.cell.materials):
            per_area = np.array([section.inertia()[0] for section in points.sections])
            summary["mass"] = float(points.areas @ per_area[points.section_index])
        return Results(summary, mesh, points, increments, solver.modes, dict(solver.step_modes))

    def _record(self, results: Results, sections: BuiltSections) -> SolveRecord:
        return plate_record(results, self._analysis.needs.increments, self._nodes)

    def _check_results(self, results: Results) -> None:
        self._check(results, self._saved(results), self._tolerance)

    def _check_plate(self, results: Results, sections: BuiltSections, points: IntArray) -> str:
        check, model = results.summary["check"], Model(self._plate.layout, results.points)
        check["positions"] = results.points.positions[points].tolist()
        meshes = MeshRefinement(subdivision(self._plate))
        self._nodes = slice(meshes.lasting_nodes)
        record = self._record(results, sections)
        meshes.observe(indicators := mesh_indicators(model, results, record))
        errors: dict[str, Any] = {name: check.get(key) for key, name in CHECKED_SOURCES.items()}
        if not depends_on_steps(results, record):
            errors["time_step"] = 0.0
        elif shorter := self._solved_again(sections, self._plate.geometry, PassChanges(2)):
            change = record.answer.distance(shorter.record.answer)
            errors["time_step"] = change + remaining_error(change, step_ratio(record))
        solved = self._model or model  # A resumed run that had ended has no imperfect shape.
        shape = solved.layout.unknowns.by_node(solved.geometry.imperfection)
        meshes.refine(np.ones_like(indicators, bool), is_uniform=True)
        if finer := self._solved_again(sections, meshes.mesh, PassChanges(1, shape)):
            change = record.answer.distance(finer.record.answer)
            meshes.measure(mesh_indicators(*finer[1:]), change)
            errors["mesh"] = change + (meshes.error or 0.0) / SAFETY_FACTOR
        summary = results.summary["error"] = error_summary(errors, check.get("answer_error"))
        if "mesh" not in summary:
            plate = with_sections(self._plate, sections)
            summary["mesh"] = mesh_error(plate, model, results, record)
        check["mesh_error"] = summary["mesh"]
        return "plate.divisions" if self._plate.mesh is None else "plate.mesh"

    def _solved_again(
        self, sections: BuiltSections, mesh: PlateMesh, changes: PassChanges
    ) -> Solved | None:
        """Solve for a check, on another mesh or in shorter steps, or warn why that cannot be."""
        try:
            with withholding_messages():
                require_room_for_pass(self._plate, mesh)
                self._meshed, self._changes = on_mesh(self._plate, mesh), changes
                return self._solved(sections, Messages(), is_check=True)
        except (InputError, ConvergenceError, MemoryError) as error:
            reason = getattr(error, "problem", str(error) or "it does not fit in memory.")
            source = SOURCES["time_step" if changes.parts > 1 else "mesh"]
            logger.warning("The check cannot measure the error of %s: %s", source, reason)
            return None

    def _solved(
        self, sections: BuiltSections, messages: Messages, *, is_check: bool = False
    ) -> Solved:
        results = self._solve(sections, messages, is_check=is_check)
        assert self._model
        return Solved(self._meshed, self._model, results, self._record(results, sections))


def check_run(plate: Plate, analysis: Analysis, options: JobOptions) -> None:
    """Raise an `InputError` for any mistake that can be found without building the sections."""
    # Both calls reject a bad environment variable, before the output folder is cleared.
    chosen_solver()
    thread_count()
    table = "steps" if isinstance(analysis, Steps) else "analysis"
    if options.check and not analysis.needs.microstates:
        raise InputError(
            "--check needs a static analysis or a transient one, not modes alone. For the error "
            "of modes, use --accuracy.",
            table if table == "steps" else "analysis.kind",
        )
    analysis.check(plate)
    with under(table, "increments" * (table == "analysis")):
        elements = plate.geometry.element_count
        require_room_for_increments(analysis.needs.increments, elements, options.out)


def sections_of(plate: Plate) -> list[Section | None]:
    return [plate.section, *(region.section for region in plate.regions)]


def with_sections(plate: Plate, sections: BuiltSections) -> Plate:
    if list(sections) == sections_of(plate):
        return plate
    pairs = zip(plate.regions, sections[1:], strict=True)
    regions = [region.replace(section=section) for region, section in pairs]
    return plate.replace(section=sections[0], regions=regions)


def _as_unfinished(results: Results) -> Results:
    """Label results as unfinished. Even a solve that has ended may be only one pass of the job."""
    summary = results.summary.copy()
    summary.update({"converged": False, "failure": UNFINISHED})
    summary["seconds"] = summary["seconds"].copy()
    for key in SAFETY_FACTORS:
        summary.pop(key, None)
    return replace(results, summary=summary)
