"""Arrays in NumPy and HDF5 files. Shapes and types are checked before anything is loaded."""

import logging
import posixpath
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from ...toolkit import InputError, read_hdf5, require_memory
from .colours import encoded, grey_levels, in_eight_bits, match_phase_keys, warn_of_white_zero
from .files import reading
from .hdf5_axes import BIG_DATA_VIEWER, attribute_text, stated_axes
from .scans import COMPONENTS, Scan, StoredAxes, Wanted, check_numbers

logger = logging.getLogger(__name__)

_UNSCALED = {"scale_factor": 1, "add_offset": 0}
# The tables, thumbnails and coarser levels that ITK, BigDataViewer and Imaris keep beside a grid.
_AUXILIARY = re.compile(
    r"ITKImage/\d+/Directions|s\d+/(resolutions|subdivisions)|t\d{5}/s\d+/[1-9]\d*/cells"
    r"|Thumbnail/Data|DataSet/ResolutionLevel [1-9].*"
)


def read_npy(path: Path, wanted: Wanted) -> Scan:
    with reading(path, "a NumPy array of numbers"):
        with path.open("rb") as file:
            if b"'|O'" in file.read(128):
                raise InputError("it holds pickled objects. Save a plain array of numbers.")
            stored = np.lib.format.open_memmap(path, mode="r")
            file.seek(stored.offset + stored.nbytes)
            if file.read(6) == np.lib.format.MAGIC_PREFIX:
                raise InputError("it holds several arrays. Stack them, and save them as one.")
        return wanted.load(stored)


def read_dataset(path: Path, wanted: Wanted) -> Scan:
    with reading(path, "HDF5"), read_hdf5(path, is_foreign=True) as file:
        datasets, external = _datasets(file)
        names = _choices(datasets, external, wanted)
        if (name := wanted.choose(names)) in external:
            raise InputError(f"{name} is a link that leads out of this file. Store its data here.")
        stored = datasets[name]
        _check_storage(stored)
        source = f"{path.name}:{stored.name}"
        links = [stored, *(x for other, x in datasets.items() if x == stored and other != name)]
        scan = _read_values(stored, stated_axes(links, source, wanted), source, wanted)
        _warn_of_values(stored, scan, source)
        fitting = {x for x, y in datasets.items() if 3 in y.shape and y.size == 3 * stored.size}
        vectors = [name for name in names if name in fitting or name == "orientations"]
        return replace(scan, vectors=vectors)


def _datasets(file: h5py.File) -> tuple[dict[str, h5py.Dataset], list[str]]:
    """Return the datasets of two or more axes by every name, and the links to other files."""
    links: list[bytes] = []
    file.id.links.visit(links.append)
    kinds = {name: file.id.links.get_info(name).type for name in links}
    datasets, external = {}, []
    for name, kind in kinds.items():
        if kind == h5py.h5l.TYPE_SOFT:
            target = posixpath.join(b"/", posixpath.dirname(name), file.id.links.get_val(name))
            kind = kinds.get(posixpath.normpath(target).lstrip(b"/"))
        if kind != h5py.h5l.TYPE_HARD:
            external.append(_decoded(name))
        elif isinstance(item := file[name], h5py.Dataset) and item.ndim >= 2:
            datasets[_decoded(name)] = item
    return datasets, external


def _choices(datasets: dict[str, h5py.Dataset], external: list[str], wanted: Wanted) -> list[str]:
    """Return one name for each grid, and any other name that is requested or is a default."""
    first: dict[h5py.Dataset, str] = {}
    for name, dataset in datasets.items():
        if not _AUXILIARY.fullmatch(name) and attribute_text(dataset, "CLASS") != "PALETTE":
            first.setdefault(dataset, name)
    meant = ((wanted.name or "").strip("/"), "phases", "orientations")
    others = (name for name in (*datasets, *external) if name in meant)
    if not (names := list(dict.fromkeys([*first.values(), *others]))):
        raise InputError(
            "it holds no dataset with two axes or more, and links to other files are not "
            "followed. Store the grid in it."
        )
    return names


def _decoded(name: bytes) -> str:
    try:
        return name.decode()
    except UnicodeError:
        return name.decode("latin-1")


def _warn_of_values(stored: h5py.Dataset, scan: Scan, source: str) -> None:
    """Warn if the file scales its values or marks some as missing or hidden, which is ignored."""
    if any(np.any(stored.attrs.get(key, x) != x) for key, x in _UNSCALED.items()):
        logger.warning("%s is read as stored, without its scale_factor and add_offset.", source)
    if stored.id.get_space_status() != h5py.h5d.SPACE_STATUS_ALLOCATED:
        message = "Some voxels of %s were never written, and are read as %s."
        logger.warning(message, source, stored.fillvalue)
    for key in ("_FillValue", "missing_value"):
        if key in stored.attrs and (count := np.isin(scan.values, stored.attrs[key]).sum()):
            message = "%d voxels of %s are marked as missing, and are read as its %s, %s."
            logger.warning(message, count, source, key, np.ravel(stored.attrs[key])[0])
    if isinstance(stored.parent.get("vtkGhostType", getlink=True), h5py.HardLink):
        logger.warning("%s: any voxels that vtkGhostType hides keep their stored values.", source)


def _check_storage(stored: h5py.Dataset) -> None:
    if stored.external or stored.is_virtual:
        raise InputError(f"{stored.name} keeps its data in other files. Store it in this one.")
    chunk = np.prod(stored.chunks or 0, dtype=float) * stored.dtype.itemsize
    require_memory(chunk, f"a chunk of {stored.name}", "Store it in smaller chunks.")
    options = stored.id.get_create_plist()
    for code, *_ in map(options.get_filter, range(options.get_nfilters())):
        if not h5py.h5z.filter_avail(code):
            raise InputError(
                f"{stored.name} is compressed by HDF5's filter {code}, which is a plug-in. "
                "Store it with gzip, as `h5repack -f GZIP=4` does."
            )


def _read_values(stored: h5py.Dataset, axes: StoredAxes, source: str, wanted: Wanted) -> Scan:
    """Read the grid as its program shows it: without padding, and with one number per colour."""
    check_numbers(stored)
    shape = axes.unpadded or stored.shape
    colour_axis = axes.order.index(COMPONENTS) if axes.is_rgb else None

    def read() -> NDArray[Any]:
        values = stored[tuple(map(slice, shape))]
        if colour_axis is None:
            return values.astype(np.uint16) if _is_unsigned(stored) else values
        colours = encoded(np.moveaxis(values, colour_axis, -1), 8 * values.itemsize)
        return np.expand_dims(colours, colour_axis)

    merged = tuple(1 if axis == colour_axis else count for axis, count in enumerate(shape))
    scan = wanted.arrange(merged, read, axes, source)
    if wanted.grid or not (axes.is_rgb or attribute_text(stored, "CLASS") == "IMAGE"):
        return scan
    if axes.is_rgb:
        logger.info("%s is read in colour: its three components are red, green and blue.", source)
        shown, alias = scan.values, in_eight_bits(scan.values, 8 * stored.dtype.itemsize)
    else:
        shown, alias = _on_screen(stored, scan.values, source, wanted)
    if wanted.known is not None and alias is not None:
        shown = match_phase_keys(shown, alias, list(wanted.known), source)
    return replace(scan, values=shown, is_picture=axes.is_rgb)


def _is_unsigned(stored: h5py.Dataset) -> bool:
    """Return whether int16 data mean uint16, as in BigDataViewer unless `dataType` is int16."""
    match = BIG_DATA_VIEWER.search(str(stored.name))
    if not match or (stored.dtype.kind, stored.dtype.itemsize) != ("i", 2):
        return False
    setup = stored.parent.parent.parent.parent.get(match[1])
    return setup is None or attribute_text(setup, "dataType") != "int16"


def _on_screen(
    stored: h5py.Dataset, values: NDArray[Any], source: str, wanted: Wanted
) -> tuple[NDArray[Any], NDArray[Any] | None]:
    """Return a one-component image as displayed, and its palette indices or stored levels."""
    kind = attribute_text(stored, "IMAGE_SUBCLASS")
    is_whole = values.dtype.kind in "biu" and values.min() >= 0
    if is_whole and (palette := _palette(stored)) is not None and values.max() < len(palette):
        # Thresholds apply to the stored levels of a scan that is shown in false colours.
        if wanted.known is None and palette.max() > 255:
            return values, None
        return palette[values.astype(np.intp)], values
    white = np.iinfo(values.dtype).max if values.dtype.kind == "u" else None
    if is_whole and (kind == "IMAGE_BITMAP" or values.dtype == bool) and values.max() <= 1:
        values, white = values.astype(np.uint8), 1
    is_inverted = bool(np.any(stored.attrs.get("IMAGE_WHITE_IS_ZERO", 0) == 1))
    if is_inverted:
        warn_of_white_zero(source, white)
    return grey_levels(values, white, is_inverted)


def _palette(stored: h5py.Dataset) -> NDArray[Any] | None:
    """Return the image's first palette as encoded colours, or None unless it is 8-bit RGB."""
    try:
        table = stored.file[np.ravel(stored.attrs["PALETTE"])[0]]
    except (KeyError, IndexError, ValueError, TypeError):
        return None
    if not isinstance(table, h5py.Dataset) or table.shape[1:] != (3,) or len(table) > 2**16:
        return None
    is_rgb = table.dtype == np.uint8 and attribute_text(table, "PAL_COLORMODEL") in ("", "RGB")
    return encoded(table[()]) if is_rgb else None
