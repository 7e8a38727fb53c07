"""Cells from a grid of numbered phases: an array, a scan or a drawing."""

import reprlib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import PlainValidator, model_validator

from ..materials.base import Material
from ..toolkit import FloatArray, InputError, IntArray, Positive, existing_file, under
from .cell import MAX_MATERIALS, Cell, CellSpec
from .grid import VOID, check_grid, even_heights, lengths
from .readers.arrays import ARRAY_SUFFIXES, dataset_names, is_hdf5, load, read_array
from .readers.images import IMAGE_SUFFIXES, colour_value, read_images, value_name


def _file(name: Any, suffixes: tuple[str, ...]) -> Path:
    path = existing_file(name)
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{path} is of another kind. Save it as one of: {', '.join(suffixes)}.")
    return path


def _grid_source(value: Any) -> Path | tuple[Path, ...] | NDArray[Any]:
    if isinstance(value, np.ndarray):
        return load(value, _check_grid_shape)
    if isinstance(value, list | tuple) and value:
        return tuple(_file(name, IMAGE_SUFFIXES) for name in value)
    return _file(value, ARRAY_SUFFIXES + IMAGE_SUFFIXES)


def _orientation_source(value: Any) -> Path | str | NDArray[Any] | None:
    if isinstance(value, np.ndarray):
        return load(value, lambda shape: _check_grid_shape(shape[:-1]))
    if value is None or (isinstance(value, str) and not value.lower().endswith(ARRAY_SUFFIXES)):
        return value
    return _file(value, ARRAY_SUFFIXES)


def _check_grid_shape(shape: tuple[int, ...]) -> None:
    if len(shape) not in (2, 3):
        raise InputError(f"expected a grid indexed x, y or x, y, z; got the shape {shape}.")
    check_grid(shape)


def _phases(table: Any) -> dict[int, Material | str]:
    if not isinstance(table, Mapping) or not 0 < len(table) <= MAX_MATERIALS:
        raise InputError(
            f'expected a table such as {{0 = "void", 1 = "steel"}}, of at most {MAX_MATERIALS:,} '
            f"entries; got {reprlib.repr(table)}."
        )
    phases: dict[int, Material | str] = {}
    for key, filling in table.items():
        with under(str(key)):
            if (value := _phase_value(key)) in phases:
                raise InputError(f"the value {value_name(value)} is given twice. Remove one.")
            is_void = isinstance(filling, str) and filling.strip().casefold() == "void"
            phases[value] = "void" if is_void else Material.from_table(filling)
    return phases


def _phase_value(key: Any) -> int:
    try:
        number = float(key)
    except (TypeError, ValueError, OverflowError):
        try:
            return colour_value(str(key).strip())
        except ValueError:
            number = np.nan
    if not (abs(number) < 2**53 and number.is_integer()):
        raise InputError('expected a whole number, or a colour such as "white" or "#ff0000".')
    return int(number)


class Voxels(CellSpec):
    """A cell from an array, a scan or a drawing, whose values `phases` maps to materials."""

    kind: ClassVar[str] = "voxels"

    file: Annotated[Path | tuple[Path, ...] | NDArray[Any], PlainValidator(_grid_source)]
    """The grid of whole numbers (nx, ny, nz), or (nx, ny) for a cell one voxel thick.

    Give an array, a `.npy`, HDF5, PNG or TIFF file, or a list of images from the bottom up. An
    image is read as it looks on screen, with x to the right and y up.
    """
    size: tuple[Positive, Positive, Positive]
    """The lengths along x and y, and the thickness."""
    phases: Annotated[dict[int, Material | str], PlainValidator(_phases)]
    """A `Material` or `"void"` for every value in the grid. For an image, a key is a grey level or
    a colour, such as `255`, `"white"` or `"#ff8000"`."""
    orientations: Annotated[
        Path | str | NDArray[Any] | None, PlainValidator(_orientation_source)
    ] = None
    """(nx, ny, nz, 3): a fibre vector of any length for each voxel.

    Give an array, a `.npy` or HDF5 file, or the name of a dataset in `file`. None means the dataset
    `orientations` if `file` has one, and otherwise fibres along x.
    """
    dataset: str | None = None
    """The grid's name in an HDF5 file, if it is neither `phases` nor the only dataset."""

    @model_validator(mode="after")
    def _check_datasets(self) -> Self:
        for key in ("dataset", "orientations"):
            if isinstance(name := getattr(self, key), str) and not is_hdf5(self.file):
                fix = "Remove this key" if key == "dataset" else "Name a .npy or .h5 file"
                raise InputError(f"{name!r} names a dataset, but `file` is not HDF5. {fix}.", key)
        return self

    def build(self) -> Cell:
        with under("file"):
            values = np.atleast_3d(self._values())
            _check_whole(values)
        with under("phases"):
            phases = self._indices(values)
        with under("orientations"):
            fibres = self._fibres(values.shape)
        try:
            return Cell(
                size=self.size[:2],
                heights=even_heights(self.size[2], values.shape[2]),
                phases=phases,
                materials=tuple(item for item in self.phases.values() if not isinstance(item, str)),
                fibres=fibres,
            )
        except InputError as error:
            key = "orientations" if error.key == "fibres" else "phases"
            raise InputError(error.problem, key) from None

    def _values(self) -> NDArray[Any]:
        if isinstance(self.file, np.ndarray):
            return self.file
        if isinstance(self.file, tuple):
            return read_images(self.file, self.phases)
        if self.file.suffix.lower() in IMAGE_SUFFIXES:
            return read_images((self.file,), self.phases)
        return read_array(self.file, self.dataset, "phases", _check_grid_shape)

    def _indices(self, values: NDArray[Any]) -> IntArray:
        """Each voxel's place among the materials of `phases`."""
        solids = [value for value, item in self.phases.items() if not isinstance(item, str)]
        present = np.unique(values)
        unknown = [int(value) for value in present[~np.isin(present, list(self.phases))][:9]]
        if unknown:
            listed = ", ".join(map(value_name, unknown[:8])) + (", ..." if unknown[8:] else "")
            raise InputError(
                f"the grid has {len(present):,} distinct values, and these are not listed: "
                f'{listed}. Give each a material or "void", or segment the grid into fewer values.'
            )
        index = {value: place for place, value in enumerate(solids)}
        table = np.array([index.get(value, VOID) for value in present.tolist()], dtype=np.int16)
        return table[np.searchsorted(present, values)]

    def _fibres(self, grid: tuple[int, ...]) -> FloatArray | None:
        def check(shape: tuple[int, ...]) -> None:
            if shape != (*grid, 3) and (*shape, grid[2]) != (*grid[:2], 3, 1):
                raise InputError(
                    f"expected a vector for each voxel, the shape {(*grid, 3)}; got {shape}."
                )

        source = self.orientations
        if isinstance(source, np.ndarray):
            vectors = load(source, check)
        elif isinstance(source, Path):
            vectors = read_array(source, None, "orientations", check)
        elif is_hdf5(self.file) and (source or "orientations" in dataset_names(self.file)):
            vectors = read_array(self.file, source, "orientations", check)
        else:
            return None
        fibres = vectors.astype(float, copy=False).reshape(*grid, 3)
        length = lengths(fibres)[..., None]
        return np.divide(fibres, length, out=fibres, where=(length > 0) & np.isfinite(length))


def _check_whole(values: NDArray[Any]) -> None:
    if values.dtype.kind == "f":
        odd = values[~np.isfinite(values) | (values != np.rint(values))]
        if odd.size:
            raise InputError(
                f"the grid holds {odd[0]:g}, which is not a whole number. Segment it into phases."
            )
