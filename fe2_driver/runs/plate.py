"""The job of `sca-plate run`."""

from collections.abc import Sequence
from contextlib import ExitStack, nullcontext
from pathlib import Path

import numpy as np

from sca_plate import Section
from sca_plate.toolkit import InputError, IntArray, Progress, require_memory, under

from ..analyses import Analysis, Static
from ..case.sections import PlannedSection, built
from ..plate import Plate
from ..results.plate import Results
from ..scheduler import Scheduler, connected
from ..sharding import sharding
from .check import check_plate
from .inputs import record_inputs
from .messages import collecting_messages
from .recording import Recording
from .store import run_store

# For each increment: four Gauss points and a node, in memory and again while results.h5 is made.
BYTES_PER_ELEMENT = 2500

Sections = Sequence[Section | PlannedSection | None]
"""That of the plate, then that of each region."""


def run_plate(
    plate: Plate,
    analysis: Analysis | None = None,
    *,
    out: str | Path | None = None,
    resume: bool = False,
    check: bool = False,
    scheduler: "Scheduler | None" = None,
    progress: Progress | None = None,
) -> Results:
    """Analyse a plate, by default with `Static()`, and write the results if `out` is a folder.

    A run that does not converge logs a warning and returns what did converge, with
    `summary["converged"]` false. `progress(stage, done, total)` is called as the work goes on.
    `scheduler`, a Dask address or client, spreads the Gauss points over its workers.
    """
    plate, analysis = Plate.from_table(plate), Analysis.from_table(analysis or {})
    sections = _sections_of(plate)
    return run_planned(
        plate,
        analysis,
        sections,
        out=out,
        resume=resume,
        check=check,
        scheduler=scheduler,
        progress=progress,
    )


def run_planned(
    plate: Plate,
    analysis: Analysis,
    sections: Sections,
    *,
    out: str | Path | None,
    resume: bool,
    check: bool,
    scheduler: "Scheduler | None",
    progress: Progress | None,
) -> Results:
    """`run_plate`, with sections that are built only once everything else has been checked."""
    if resume and out is None:
        raise InputError("there is nothing to resume. Give the run's folder as `out`.", "resume")
    with collecting_messages() as messages, ExitStack() as stack:
        check_run(plate, analysis, check)
        if isinstance(analysis, Static) and scheduler is None:
            _require_room_for_histories(plate, sections)
        client = None if scheduler is None else stack.enter_context(connected(scheduler))
        store = None
        if out is not None:
            store = stack.enter_context(run_store(out, record_inputs(plate, analysis, sections)))
        results, state = store.earlier_run() if store and resume else (None, None)
        if results is None or state is not None:
            plate = _with_sections(plate, sections, progress)
            recording = Recording(plate, store, messages, progress)
            if isinstance(analysis, Static):
                shards = sharding(client, _sections_of(plate)) if client else nullcontext()
                microstates = stack.enter_context(shards)
                results = recording.static(analysis, results, state, microstates)
            else:
                results = recording.modes(analysis)
        if check and "check" not in results.summary:
            messages.extend(results.summary)
            results.summary.update(check_plate(results, progress) | messages.summary())
            if store:
                store.write_results(results, finished=True)
        if store:
            store.write_summary(results)
        return results


def check_run(plate: Plate, analysis: Analysis, check: bool) -> None:
    """Raise the mistakes that show without the sections."""
    if check and not isinstance(analysis, Static):
        raise InputError(
            f"--check needs a static analysis, not {analysis.kind!r}.", "analysis.kind"
        )
    analysis.check(plate)
    if isinstance(analysis, Static):
        _require_room(plate, analysis)


def _require_room(plate: Plate, analysis: Static) -> None:
    increments, elements = analysis.increments * len(analysis.factors), plate.geometry.element_count
    with under("analysis", "increments"):
        require_memory(
            BYTES_PER_ELEMENT * increments * elements,
            f"keeping {increments:,} increments of {elements:,} elements",
            "Use fewer of either.",
        )


def _require_room_for_histories(plate: Plate, sections: Sections) -> None:
    sizes = np.array(
        [each.bytes_per_point if each and not each.is_linear else 0 for each in sections]
    )
    mesh = plate.geometry
    points = np.repeat([4, 3], [len(mesh.quads), len(mesh.triangles)])
    with under("section", "method"):
        require_memory(
            points @ sizes[section_of_elements(plate, sections)],
            f"the history of {points.sum():,} Gauss points",
            'Use a coarser mesh, fewer clusters or --scheduler; "fft" suits only a few points.',
        )


def section_of_elements(plate: Plate, sections: Sections) -> IntArray:
    """(elements,): an index into `sections`."""
    mesh = plate.geometry
    index = np.zeros(mesh.element_count, dtype=int)
    for number, region in enumerate(plate.regions, start=1):
        if sections[number] is not None:
            index[mesh.select(region.on).elements] = number
    return index


def _sections_of(plate: Plate) -> list[Section | None]:
    return [plate.section, *(region.section for region in plate.regions)]


def _with_sections(plate: Plate, sections: Sections, progress: Progress | None) -> Plate:
    if all(a is b for a, b in zip(_sections_of(plate), sections, strict=True)):
        return plate
    distinct = {id(each): each for each in sections if each}
    ready = {key: built(each, progress) for key, each in distinct.items()}
    main, *others = (ready.get(id(each)) for each in sections)
    regions = [
        region.replace(section=each) for region, each in zip(plate.regions, others, strict=True)
    ]
    return plate.replace(section=main, regions=regions)
