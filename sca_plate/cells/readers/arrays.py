"""Arrays in NumPy and HDF5 files. Shapes and types are checked before anything is loaded."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeGuard

import h5py
import numpy as np
from numpy.typing import NDArray

from ...toolkit import InputError, require_memory, suggest
from .guard import reading

HDF5_SUFFIXES = (".h5", ".hdf5", ".hdf")
ARRAY_SUFFIXES = (".npy", *HDF5_SUFFIXES)

ShapeCheck = Callable[[tuple[int, ...]], None]


def load(stored: Any, check_shape: ShapeCheck) -> NDArray[Any]:
    """A copy in memory of an array, a mapped file or a dataset."""
    if stored.dtype.kind not in "biuf":
        raise InputError(f"expected an array of numbers, got one of {stored.dtype}.")
    check_shape(stored.shape)
    return np.array(stored)


def read_array(path: Path, dataset: str | None, usual: str, check: ShapeCheck) -> NDArray[Any]:
    """The array in a `.npy` file, or a dataset of an HDF5 file.

    Without a `dataset`, it is the one of the `usual` name, or else the only one.
    """
    if not is_hdf5(path):
        with reading(path, "a NumPy array of numbers"):
            return load(np.lib.format.open_memmap(path, mode="r"), check)
    names = dataset_names(path)
    with reading(path, "HDF5"), h5py.File(path, "r") as file:
        stored = file[_choose(names, dataset, usual)]
        if stored.external or stored.is_virtual:
            raise InputError(f"{stored.name} keeps its data in other files. Store it in this one.")
        chunk = np.prod(stored.chunks or 0, dtype=float) * stored.dtype.itemsize
        require_memory(chunk, f"a chunk of {stored.name}", "Store it in smaller chunks.")
        return load(stored, check)


def is_hdf5(source: object) -> TypeGuard[Path]:
    return isinstance(source, Path) and source.suffix.lower() in HDF5_SUFFIXES


def dataset_names(path: Path) -> list[str]:
    """The datasets of an HDF5 file that have two axes or more. Links are not followed."""
    names = []

    def note(name: str, item: h5py.HLObject) -> None:
        if isinstance(item, h5py.Dataset) and item.ndim >= 2:
            names.append(name)

    with reading(path, "HDF5"), h5py.File(path, "r") as file:
        file.visititems(note)
    return names


def _choose(names: list[str], dataset: str | None, usual: str) -> str:
    if not names:
        raise InputError("it holds no dataset with two axes or more. Store the grid as one.")
    if dataset is None and usual not in names:
        others = [name for name in names if name not in ("phases", "orientations")]
        if len(others) != 1:
            fix = "with the key `dataset`" if usual == "phases" else "alone in a file"
            raise InputError(
                f"it has no dataset {usual!r}. Name it so, or give it {fix}. "
                f"It holds: {', '.join(names[:24])}."
            )
        return others[0]
    name = (dataset or usual).strip("/")
    if name not in names:
        raise InputError(f"it has no dataset {name!r}. {suggest(name, names)}")
    return name
