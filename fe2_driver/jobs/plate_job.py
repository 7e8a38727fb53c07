"""The job of `sca-plate run`."""

from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from sca_plate.toolkit import (
    InputError,
    Progress,
    limited_blas,
    require_memory,
    thread_count,
    under,
)

from ..accuracy.error_check import is_checked
from ..analyses import Analysis, Steps
from ..analyses.disk import require_disk
from ..io.case.planned_sections import Sections, section_of_elements
from ..io.messages import collecting_messages
from ..io.run_folder import FILES, run_folder
from ..io.signals import unwinding_before_termination
from ..linalg.factorisation import chosen_solver
from ..parallel.scheduler import Scheduler, connected
from ..problem.plate import Plate
from ..results.plate import Results
from .job_options import JobOptions
from .plate_run import PlateRun, sections_of
from .saving import prepare_saving, save_sections

# For each increment: four Gauss points and a node, on disk.
BYTES_PER_ELEMENT = 2000
# A run is refused from the start if not even this share of its points could yield.
FEWEST_YIELDING = 0.1


def run_plate(
    plate: Plate,
    analysis: Analysis | Sequence[Analysis] | None = None,
    *,
    out: str | Path | None = None,
    resume: bool = False,
    check: bool = False,
    scheduler: "Scheduler | None" = None,
    progress: Progress | None = None,
) -> Results:
    """Analyse a plate, and collect its results.

    Args:
        plate: The plate, with its sections.
        analysis: A `Static`, `Transient`, `Frequencies` or `Buckling`, or a list of them as steps.
            None means `Static()`.
        out: The output folder. With None, no results are written.
        resume: Whether to continue the run in `out` from its last checkpoint.
        check: Whether to estimate the error of the answer and its sources, for
            `summary["check"]`. It needs a static or transient analysis.
        scheduler: A Dask address or client whose workers share the Gauss points.
        progress: Called as `progress(stage, done, total)` during the work.

    Returns:
        The results. A run that does not converge logs a warning and returns the converged
        increments, with `summary["converged"]` false.

    Raises:
        InputError: If the input is invalid or differs from that of the run to resume, or if the
            output cannot be written.
    """
    with collecting_messages():
        if isinstance(analysis, Sequence) and not isinstance(analysis, str):
            analysis = Steps(steps=tuple(analysis))
        plate, analysis = Plate.from_table(plate), Analysis.from_table(analysis or {})
        options = JobOptions(
            out=out, resume=resume, check=check, scheduler=scheduler, progress=progress
        )
        return run_planned(plate, analysis, sections_of(plate), options)


def run_planned(
    plate: Plate, analysis: Analysis, sections: Sections, options: JobOptions
) -> Results:
    """`run_plate`, with sections that are built only once everything else has been checked."""
    if options.resume and options.out is None:
        raise InputError("there is nothing to resume. Give the run's folder as `out`.", "resume")
    with collecting_messages() as messages, limited_blas(), ExitStack() as stack:
        if options.out is not None:
            stack.enter_context(unwinding_before_termination())
        messages.extend({"warnings": plate._warnings, "notices": []})
        check_run(plate, analysis, options)
        client = folder = None
        if options.scheduler is not None:
            client = stack.enter_context(connected(options.scheduler))
        elif analysis.needs.microstates:
            _require_room_for_histories(plate, sections)
        run = PlateRun(plate, analysis, sections, options, client)
        if options.out is not None:
            folder = stack.enter_context(run_folder(options.out, run.inputs))
        if options.save:
            prepare_saving(options.save, options.out, FILES)
        earlier = folder.earlier_run() if folder and options.resume else None
        if earlier and earlier.restart is None:
            results = earlier.results
            messages.extend(results.summary)
        else:
            results = run.solve(folder, earlier, messages)
            messages.write_to(results.summary)
            if folder:
                folder.write_ending(results)
                messages.write_to(results.summary)
        if options.save:
            save_sections(results.points.sections, options.save)
        if options.check and not is_checked(results.summary):
            run.check(results)
            messages.write_to(results.summary)
            if folder:
                folder.write_results(results, finished=True)
        if folder:
            folder.write_summary(results)
        return results


def check_run(plate: Plate, analysis: Analysis, options: JobOptions) -> None:
    """Raise the mistakes that show without the sections."""
    # These two refuse a mistake in the environment, before the output folder is cleared.
    chosen_solver()
    thread_count()
    place = "steps" if isinstance(analysis, Steps) else "analysis"
    if options.check and not analysis.needs.microstates:
        raise InputError(
            "--check needs a static analysis or a transient one, not modes alone.",
            place if place == "steps" else "analysis.kind",
        )
    analysis.check(plate)
    increments, elements = analysis.needs.increments, plate.geometry.element_count
    with under(place, "increments" * (place == "analysis")):
        what = f"keeping {increments:,} increments of {elements:,} elements"
        require_disk(
            BYTES_PER_ELEMENT * increments * elements, what, "Use fewer of either.", options.out
        )


def _require_room_for_histories(plate: Plate, sections: Sections) -> None:
    sizes = np.array(
        [each.bytes_per_point if each and not each.is_linear else 0 for each in sections]
    )
    points = np.bincount(plate.layout.basis.elements)
    with under("section", "method"):
        require_memory(
            FEWEST_YIELDING * points @ sizes[section_of_elements(plate, sections)],
            f"the history of {points.sum():,} Gauss points",
            'Use a coarser mesh, fewer clusters or --scheduler; "fft" suits only a few points.',
        )
