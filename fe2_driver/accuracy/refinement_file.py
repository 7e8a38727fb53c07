"""The state of a refinement as one file, in a run's folder or in the cache."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sca_plate import InputError
from sca_plate.toolkit import atomic_write, cache_file

from ..io.hdf5 import section_from_image, section_image
from ..io.npz import read_arrays
from .refinement import Refinement


def cached_refinement(contents: Mapping[str, str]) -> Path:
    """The cache's file for a run's refinement, named by a hash of the inputs and the code."""
    key = hashlib.sha256(json.dumps(sorted(contents.items())).encode()).hexdigest()
    return cache_file(key, "fe2_driver").with_suffix(".npz")


def write_refinement(file: Path, refinement: Refinement, name: str) -> None:
    file.parent.mkdir(parents=True, exist_ok=True)
    arrays: dict[str, Any] = {"name": name, **refinement.state()}
    for index, section in enumerate(refinement.sections):
        arrays[f"section_{index}"] = np.frombuffer(section_image(section, file.parent), np.uint8)
    with atomic_write(file) as scratch, scratch.open("wb") as stream:
        np.savez(stream, **arrays)


def read_refinement(file: Path, refinement: Refinement, name: str) -> bool:
    """Restore a new `refinement`, if the file is whole and was written under this `name`."""
    arrays = read_arrays(file)
    try:
        if arrays["name"] != name:
            return False
        sections = [
            # A cell that has been saved no longer knows its description.
            replace(
                section_from_image(arrays[f"section_{index}"]),
                cell=own.cell,
                uses_cache=own.uses_cache,
            )
            for index, own in enumerate(refinement.sections)
        ]
    except (OSError, KeyError, InputError):
        return False
    refinement.restore(sections, arrays)
    return True
