"""The offline stage, cached on disk under a hash of everything that its result depends on."""

import json
import logging
import os
from contextlib import ExitStack

from ..cells.cell import Cell
from ..toolkit import InputError, Progress, Stopwatch, cache_file, file_lock
from . import storage
from .discretisation import check_memory, discretise
from .offline import run_offline
from .options import SectionOptions

logger = logging.getLogger(__name__)

_NOT_CACHED = "Cannot write to the cache %s (%s). Set SCA_PLATE_CACHE."


def content_key(cell: Cell, options: SectionOptions) -> str:
    description = storage.describe(cell, options)
    # Names and densities change no stiffness, so cells that differ only in them share a section.
    for material in description["materials"]:
        del material["name"], material["density"]
    return storage.digest(json.dumps(description, sort_keys=True), storage.cell_arrays(cell))


def can_be_cached(cell: Cell) -> bool:
    """A cell with a user's law is never cached, since a change to the law's code cannot be seen."""
    return all(material._is_built_in for material in cell.materials)


def cached_offline(
    cell: Cell, options: SectionOptions, progress: Progress | None, use_cache: bool
) -> tuple[storage.Offline, float]:
    """Return the result of the offline stage, and the seconds that building or loading it took. A
    lock keeps two processes from building the same section at once."""
    check_memory(discretise(cell, options), options)
    if not (use_cache and can_be_cached(cell)) or cell.is_laminate:
        return run_offline(cell, options, progress)
    options = options.replace(tolerance=None)
    path = cache_file(content_key(cell, options), "sca_plate").with_suffix(".h5")
    with ExitStack() as stack:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            stack.enter_context(file_lock(path.with_suffix(".lock"), "builds the same section"))
        except OSError as error:
            logger.warning(_NOT_CACHED, path.parent, error)
        if os.path.isfile(path):  # noqa: PTH113 (Path.is_file raises in a forbidden folder)
            try:
                with Stopwatch().running() as stopwatch:
                    offline = storage.read(path, cell)[2]
                return offline, stopwatch.seconds
            except InputError:
                fault = "is damaged" if os.access(path, os.R_OK) else "cannot be read"
                logger.warning("The cached section %s %s, and is built again.", path, fault)
        offline, seconds = run_offline(cell, options, progress)
        try:
            storage.write(path, cell, options, offline)
        except OSError as error:
            logger.warning(_NOT_CACHED, path.parent, error)
        return offline, seconds
