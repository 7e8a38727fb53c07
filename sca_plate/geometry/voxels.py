"""Cells from a grid of numbered phases: an array, a scan or a drawing."""

import logging
import numbers
import reprlib
from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import AfterValidator, BeforeValidator, PlainValidator, model_validator

from ..cells.cell import MAX_MATERIALS, Cell, CellSpec
from ..cells.grid import VOID, check_grid, even_heights, lengths
from ..cells.readers.arrays import read_dataset, read_npy
from ..cells.readers.colours import COLOUR, TRANSPARENT, colour_value, value_name
from ..cells.readers.files import HDF5, NPY, SUFFIXES, VTI, format_of
from ..cells.readers.images import IMAGES, read_images
from ..cells.readers.scans import SPACE, Scan, Wanted, check_spacing
from ..cells.readers.vti import read_vti
from ..materials.base import Material
from ..materials.elastic import is_isotropic
from ..toolkit import FloatArray, InputError, IntArray, Number, Positive, existing_file, under

logger = logging.getLogger(__name__)

MAX_THRESHOLDS = 255
_READERS = {NPY: read_npy, HDF5: read_dataset, VTI: read_vti}
_GRIDS = (*_READERS, *IMAGES)


def _file(name: Any, accepted: tuple[str, ...]) -> Path:
    format_of(path := existing_file(name), accepted)
    return path


def _copy(array: NDArray[Any], grid: tuple[int, ...]) -> NDArray[Any]:
    check_grid(grid or (1,))
    if np.ma.is_masked(array):
        logger.warning("The array's mask is not applied. Give those voxels a value with `filled`.")
    return np.array(array)


def _grid_source(value: Any) -> Path | tuple[Path, ...] | NDArray[Any]:
    if isinstance(value, np.ndarray):
        return _copy(value, value.shape)
    if isinstance(value, list | tuple) and value:
        return tuple(_file(name, IMAGES) for name in value)
    return _file(value, _GRIDS)


def _orientation_source(value: Any) -> Path | str | NDArray[Any] | None:
    if isinstance(value, np.ndarray):
        return _copy(value, value.shape[:-1])
    if value is None or (isinstance(value, str) and not value.lower().endswith(tuple(SUFFIXES))):
        return value
    return _file(value, tuple(_READERS))


def _order(value: Any) -> str | None:
    if value is None:
        return None
    letters = "".join(map(str, value)) if isinstance(value, str | list | tuple) else ""
    order = letters.casefold().replace(",", "").replace(" ", "")
    if len(order) < 2 or len(set(order) & set(SPACE)) != len(order):
        raise InputError(
            f'expected the axes in their stored order, such as "zyx"; got {reprlib.repr(value)}.'
        )
    return order


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, numbers.Real) else value


def _rising(levels: tuple[float, ...] | None) -> tuple[float, ...] | None:
    if levels is not None and (
        not 0 < len(levels) <= MAX_THRESHOLDS or any(a >= b for a, b in pairwise(levels))
    ):
        raise InputError(
            f"expected 1 to {MAX_THRESHOLDS} grey levels, each above the one before; got "
            f"{reprlib.repr(list(levels))}."
        )
    return levels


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
    """The grid (nx, ny, nz), or (nx, ny) for a cell one voxel thick.

    Give an array, a `.npy`, HDF5, `.vti`, PNG or TIFF file, or a list of images from the bottom up.
    An image is read as it looks on screen, with x to the right and y up.
    """
    size: tuple[Positive, Positive, Positive]
    """The lengths along x and y, and the thickness."""
    phases: Annotated[dict[int, Material | str], PlainValidator(_phases)]
    """A `Material` or `"void"` for every value in the grid, or every phase that `thresholds` makes.
    For an image, a key is a grey level or a colour, such as `255`, `"white"` or `"#ff8000"`."""
    orientations: Annotated[
        Path | str | NDArray[Any] | None, PlainValidator(_orientation_source)
    ] = None
    """(nx, ny, nz, 3): a fibre vector of any length for each voxel.

    Give an array, a `.npy`, HDF5 or `.vti` file, or the name of a dataset in `file`. None means the
    dataset `orientations` if `file` has one, and otherwise fibres along x.
    """
    dataset: str | None = None
    """The grid's name in an HDF5 or `.vti` file, if it is neither `phases` nor the only one."""
    axes: Annotated[str | None, PlainValidator(_order)] = None
    """The order in which an array, a `.npy` or an HDF5 file stores its axes, such as `"zyx"`.

    None means the order that the file states, or else `"xyz"`. It applies to the grid of
    `orientations` too, whose vector components are always x, y and z.
    """
    thresholds: Annotated[
        tuple[Number, ...] | None, BeforeValidator(_listed), AfterValidator(_rising)
    ] = None
    """Rising grey levels that divide a scan into the phases 0, 1, ... Each is the lowest level of
    the phase above it."""

    @model_validator(mode="after")
    def _check_against_format(self) -> Self:
        form = self._format()
        for key in ("dataset", "orientations"):
            if isinstance(name := getattr(self, key), str) and form not in (HDF5, VTI):
                fix = "Remove this key" if key == "dataset" else "Name a .npy or .h5 file"
                problem = f"{name!r} names a dataset, but `file` is not HDF5 or .vti."
                raise InputError(f"{problem} {fix}.", key)
        if self.axes not in (None, SPACE) and form in (*IMAGES, VTI):
            raise InputError(
                f"a {form} file has axes of its own. Remove this key. To reorder them, save the "
                "grid as a .npy file.",
                "axes",
            )
        return self

    def build(self) -> Cell:
        with under("file"):
            scan = self._scan()
            values = self._segmented(scan)
        check_spacing(scan, self.size, self._name())
        with under("phases"):
            phases = self._indices(values)
        with under("orientations"):
            fibres = self._fibres(scan)
        try:
            return Cell(
                size=self.size[:2],
                heights=even_heights(self.size[2], values.shape[2]),
                phases=phases,
                materials=self._materials(),
                fibres=fibres,
            )
        except InputError as error:
            key = "orientations" if error.key == "fibres" else "phases"
            raise InputError(error.problem, key) from None

    def _materials(self) -> tuple[Material, ...]:
        return tuple(item for item in self.phases.values() if not isinstance(item, str))

    def _paths(self) -> tuple[Path, ...]:
        if isinstance(self.file, np.ndarray):
            return ()
        return self.file if isinstance(self.file, tuple) else (self.file,)

    def _format(self) -> str:
        return next((format_of(path, _GRIDS) for path in self._paths()), NPY)

    def _name(self) -> str:
        return next((path.name for path in self._paths()), "the array")

    def _scan(self) -> Scan:
        known = None if self.thresholds else self.phases
        if self._format() in IMAGES:
            return read_images(self._paths(), known)
        return _read(self.file, Wanted(self.dataset, self.axes, known=known))

    def _segmented(self, scan: Scan) -> NDArray[Any]:
        values = scan.values
        if self.thresholds is None:
            _check_whole(values)
            return values
        if not np.isfinite(values).all():
            raise InputError("the grid holds nan or inf. Give those voxels a grey level.")
        is_image = scan.is_picture and values.dtype.itemsize == 8
        if is_image and values.max() >= COLOUR:
            raise InputError(
                f"`thresholds` divides grey levels, and the image has the colour "
                f"{value_name(int(values.max()))}. Save it in grey, without a colour table."
            )
        phases = np.zeros(values.shape, np.uint8)
        for level in self.thresholds:
            phases += values >= level
        if empty := sorted(set(range(len(self.thresholds) + 1)) - set(np.unique(phases).tolist())):
            logger.warning(
                "`thresholds` leaves phase %d empty. The levels of %s run from %g to %g.",
                *(empty[0], self._name(), values.min(), values.max()),
            )
        if is_image and (is_clear := values == TRANSPARENT).any():
            return np.where(is_clear, np.int64(TRANSPARENT), phases)
        return phases

    def _indices(self, values: NDArray[Any]) -> IntArray:
        """Return each voxel's index among the solid materials of `phases`, or `VOID`."""
        solids = [value for value, item in self.phases.items() if not isinstance(item, str)]
        present = np.unique(values)
        unknown = [int(value) for value in present[~np.isin(present, list(self.phases))][:9]]
        if unknown:
            listed = ", ".join(map(value_name, unknown[:8])) + (", ..." if unknown[8:] else "")
            has, fix = "the grid has", ", or divide a grey scan into phases with `thresholds`"
            if self.thresholds:
                has, fix = "`thresholds` numbers the phases from 0. It gives", ""
            raise InputError(
                f"{has} {len(present):,} distinct values, and these are not listed: {listed}. "
                f'Give each a material or "void"{fix}.'
            )
        index = {value: position for position, value in enumerate(solids)}
        table = np.array([index.get(value, VOID) for value in present.tolist()], dtype=np.int16)
        return table[np.searchsorted(present, values)]

    def _fibres(self, scan: Scan) -> FloatArray | None:
        source = self.orientations
        if source is None and "orientations" not in scan.vectors:
            if scan.vectors and not all(map(is_isotropic, self._materials())):
                said = "Fibres lie along x. If %r in %s holds fibres, name it in `orientations`."
                logger.warning(said, scan.vectors[0], self._name())
            return None
        if isinstance(source, str) and "euler" in source.rpartition("/")[2].casefold():
            raise InputError(f"{source!r} holds angles. Convert them to a vector along each fibre.")
        wanted = Wanted(order=self.axes, grid=scan.values.shape)
        if source is None or isinstance(source, str):
            wanted, source = replace(wanted, name=source), self._paths()[0]
        if self._format() == HDF5:
            wanted = replace(wanted, like=scan.axes)
        fibres = _read(source, wanted).values.astype(float, copy=False)
        length = lengths(fibres)[..., None]
        return np.divide(fibres, length, out=fibres.copy(), where=(length > 0) & (length < np.inf))


def _read(source: Any, wanted: Wanted) -> Scan:
    if isinstance(source, np.ndarray):
        return wanted.load(source)
    return _READERS[format_of(source, _READERS)](source, wanted)


def _check_whole(values: NDArray[Any]) -> None:
    if values.dtype.kind == "f":
        odd = values[~np.isfinite(values) | (values != np.rint(values))]
        if odd.size:
            raise InputError(
                f"the grid holds {odd[0]:g}, which is not a whole number. Divide a grey scan into "
                "phases with `thresholds`."
            )
