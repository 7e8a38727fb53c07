"""A plate run's folder: what is written when, and what a resumed run finds there."""

import logging
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from time import monotonic
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sca_plate import Section
from sca_plate.toolkit import atomic_write

from ..meshes import PlateMesh
from ..results.folder import OutputFolder, output_folder
from ..results.frames import Frame, frames, mode_value_name
from ..results.hdf5 import FILE_NAME, open_results, read_state, results_image
from ..results.plate import Results
from ..results.tables import SUMMARY, csv_bytes, json_text
from ..results.vtk import plate_vtu, series_pvd
from .inputs import refuse_changes

logger = logging.getLogger(__name__)

State = Mapping[str, NDArray[Any]]

_SERIES, _HISTORY, _REPORT = "plate.pvd", "history.csv", "report.png"
_FRAMES = [f"plate_{'[0-9]' * digits}.vtu" for digits in (4, 5, 6)]
# Each is removed before the files that it refers to.
FILES = (SUMMARY, FILE_NAME, _SERIES, _HISTORY, _REPORT, *_FRAMES)
_LISTS = ("time", "load_factor", "iterations", "driving_force")
_SAVED_INCREMENTS = "saved_increments"


class Throttle:
    """Lets a repeated write take a tenth of the time at most, however large it grows."""

    PAUSE = 10

    def __init__(self) -> None:
        self._next = -np.inf

    @property
    def is_due(self) -> bool:
        return monotonic() >= self._next

    @contextmanager
    def writing(self) -> Iterator[None]:
        start = monotonic()
        yield
        self._next = start + self.PAUSE * (monotonic() - start)


class RunStore:
    """`results.h5` always holds at least the increments that lead up to the checkpoint."""

    def __init__(self, folder: OutputFolder, inputs: Mapping[str, str]) -> None:
        self._folder = folder
        self._inputs = inputs
        self._sections: list[bytes] = []
        self._checkpoint = folder.private / "checkpoint.npz"

    def earlier_run(self) -> tuple[Results | None, State | None]:
        """The results so far, and the solver's state after them unless the run has ended."""
        file = self._folder.path / FILE_NAME
        if not file.exists():
            logger.info("There is no run to resume in %s, so it starts afresh.", self._folder.path)
            return None, None
        inputs, finished = read_state(file)
        refuse_changes(inputs, self._inputs, self._folder.path)
        results = open_results(file)
        if finished:
            logger.info("The run in %s has already ended.", self._folder.path)
            return results, None
        state = self._read_checkpoint()
        if state is None:
            logger.warning("The checkpoint is missing or damaged, so the run starts afresh.")
            return None, None
        increments = results.increments[: int(state.pop(_SAVED_INCREMENTS))]
        logger.info("Resuming after increment %d.", len(increments))
        return Results(results.summary, results.mesh, results.points, increments), state

    def clear(self) -> None:
        self._checkpoint.unlink(missing_ok=True)
        self._folder.clear()

    def write_frame(self, mesh: PlateMesh, frame: Frame) -> None:
        self._folder.write(_frame_name(frame.number), plate_vtu(mesh, frame))

    def write_indexes(self, results: Results) -> None:
        """plate.pvd and history.csv."""
        times = [frame.time for frame in frames(results)] if results.modes else results.time
        files = [(at, _frame_name(number)) for number, at in enumerate(times, 1)]
        self._folder.write(_SERIES, series_pvd(files))
        self._folder.write(_HISTORY, csv_bytes(_history(results)))

    def write_results(self, results: Results, finished: bool = False) -> None:
        self._sections = self._sections or list(map(self._as_file, results.points.sections))
        self._folder.write(
            FILE_NAME, results_image(results, self._sections, self._inputs, finished)
        )

    def write_checkpoint(self, results: Results, state: State) -> None:
        self.write_results(results)
        arrays: dict[str, Any] = {**state, _SAVED_INCREMENTS: len(results.increments)}
        with atomic_write(self._checkpoint) as scratch:
            np.savez(scratch, **arrays)

    def write_ending(self, results: Results) -> None:
        from ..results.report import report_picture  # matplotlib takes half a second to load

        self.write_indexes(results)
        self._folder.write(_REPORT, report_picture(results))
        self.write_results(results, finished=True)

    def write_summary(self, results: Results) -> None:
        """The last file of a run."""
        self._checkpoint.unlink(missing_ok=True)
        self._folder.write(SUMMARY, json_text(results.summary).encode())

    def _as_file(self, section: Section) -> bytes:
        section.save(scratch := self._folder.private / ".partial-section")
        content = scratch.read_bytes()
        scratch.unlink()
        return content

    def _read_checkpoint(self) -> dict[str, NDArray[Any]] | None:
        try:
            with np.load(self._checkpoint, allow_pickle=False) as arrays:
                return dict(arrays)
        except (OSError, ValueError, EOFError, zipfile.BadZipFile):
            return None


@contextmanager
def run_store(out: str | Path, inputs: Mapping[str, str]) -> Iterator[RunStore]:
    with output_folder(out, FILES) as folder:
        yield RunStore(folder, inputs)


def _frame_name(number: int) -> str:
    return f"plate_{number:04d}.vtu"


def _history(results: Results) -> dict[str, Any]:
    if modes := results.modes:
        return {"mode": range(1, len(modes.values) + 1), mode_value_name(results): modes.values}
    summary = results.summary
    return {
        "increment": range(1, len(results.increments) + 1),
        **{key: summary[key] for key in _LISTS if key in summary},
        **{f"reaction_{axis}": results.reaction[:, i] for i, axis in enumerate("xyz")},
        **{f"max_{name}": values for name, values in summary["maxima"].items()},
        **{
            f"{name}.{unknown}": values
            for name, probe in summary["probes"].items()
            for unknown, values in probe.items()
        },
    }
