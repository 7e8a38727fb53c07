"""The offline stage, cached on disk under a hash of everything that its result depends on."""

import json
import logging
import os
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from ..cells.cell import Cell
from ..toolkit import InputError, Progress, Stopwatch, atomic_write, cache_file, file_lock
from ..toolkit.machine import Result
from . import storage
from .cell_ply import cell_plies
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
    # The models of a layer follow from its cell, and the choice between them from the options.
    for phase in cell_plies(cell):
        del description["materials"][phase]["models"], description["materials"][phase]["is_fine"]
    return storage.digest(json.dumps(description, sort_keys=True), storage.cell_arrays(cell))


def can_be_cached(cell: Cell) -> bool:
    """A cell with a user's law is never cached, since a change to the law's code cannot be seen."""
    return all(material._is_built_in for material in cell.materials)


def cached_offline(
    cell: Cell, options: SectionOptions, progress: Progress | None, use_cache: bool
) -> tuple[storage.Offline, float]:
    """Return the result of the offline stage, and the seconds that building or loading it took."""
    check_memory(discretise(cell, options), options)
    if not (use_cache and can_be_cached(cell)) or cell.is_laminate:
        return run_offline(cell, options, progress)
    options = options.replace(tolerance=None)

    def read(path: Path) -> tuple[storage.Offline, float]:
        with Stopwatch().running() as stopwatch:
            offline = storage.read(path, cell)[2]
        return offline, stopwatch.seconds

    def write(path: Path, result: tuple[storage.Offline, float]) -> None:
        storage.write(path, cell, options, result[0])

    path = cache_file(content_key(cell, options), "sca_plate").with_suffix(".h5")
    return _cached(path, partial(run_offline, cell, options, progress), read, write)


def cached_arrays(key: str, build: Callable[[], storage.NamedArrays]) -> storage.NamedArrays:
    """Return the arrays that `build` returns, from the cache if it has this hexadecimal `key`."""

    def read(path: Path) -> storage.NamedArrays:
        try:
            with np.load(path) as file:
                return dict(file)
        except (OSError, ValueError, EOFError, TypeError, BadZipFile) as error:
            raise InputError(str(error)) from None

    def write(path: Path, arrays: Any) -> None:
        with atomic_write(path) as scratch, scratch.open("wb") as file:
            np.savez(file, **arrays)

    return _cached(cache_file(key, "sca_plate").with_suffix(".npz"), build, read, write)


def _cached(
    path: Path,
    build: Callable[[], Result],
    read: Callable[[Path], Result],
    write: Callable[[Path, Result], None],
) -> Result:
    """Read a result, or build and write it. A lock keeps two processes from building it at once."""
    with ExitStack() as stack:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            stack.enter_context(file_lock(path.with_suffix(".lock"), "builds the same section"))
        except OSError as error:
            logger.warning(_NOT_CACHED, path.parent, error)
        if os.path.isfile(path):  # noqa: PTH113 (Path.is_file raises in a forbidden folder)
            try:
                return read(path)
            except InputError:
                fault = "is damaged" if os.access(path, os.R_OK) else "cannot be read"
                logger.warning("The cached section %s %s, and is built again.", path, fault)
        result = build()
        try:
            write(path, result)
        except OSError as error:
            logger.warning(_NOT_CACHED, path.parent, error)
        return result
