"""An HDF5 dataset's values as the program that wrote them shows them."""

import logging
from dataclasses import replace
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from .colours import as_known, encoded, grey_levels, in_eight_bits, warn_of_white_zero
from .hdf5_axes import BIG_DATA_VIEWER, word
from .scans import COMPONENTS, Scan, StoredAxes, Wanted, check_numbers

logger = logging.getLogger(__name__)


def read_values(stored: h5py.Dataset, axes: StoredAxes, source: str, wanted: Wanted) -> Scan:
    """The grid without its padding, with one number for each colour."""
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
    if wanted.grid or not (axes.is_rgb or word(stored, "CLASS") == "IMAGE"):
        return scan
    if axes.is_rgb:
        logger.info("%s is read in colour: its three components are red, green and blue.", source)
        shown, alias = scan.values, in_eight_bits(scan.values, 8 * stored.dtype.itemsize)
    else:
        shown, alias = _on_screen(stored, scan.values, source, wanted)
    if wanted.known is not None and alias is not None:
        shown = as_known(shown, alias, list(wanted.known), source)
    return replace(scan, values=shown, is_picture=axes.is_rgb)


def _is_unsigned(stored: h5py.Dataset) -> bool:
    """BigDataViewer stores uint16 as int16, unless the group of the view's setup names int16."""
    match = BIG_DATA_VIEWER.search(str(stored.name))
    if not match or (stored.dtype.kind, stored.dtype.itemsize) != ("i", 2):
        return False
    setup = stored.parent.parent.parent.parent.get(match[1])
    return setup is None or word(setup, "dataType") != "int16"


def _on_screen(
    stored: h5py.Dataset, values: NDArray[Any], source: str, wanted: Wanted
) -> tuple[NDArray[Any], NDArray[Any] | None]:
    """The pixels of an image of one component, and their aliases in `phases` or None."""
    kind = word(stored, "IMAGE_SUBCLASS")
    is_whole = values.dtype.kind in "biu" and values.min() >= 0
    if is_whole and (palette := _palette(stored)) is not None and values.max() < len(palette):
        # Thresholds divide the stored levels of a scan that is shown in false colours.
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
    """The image's first palette, if that is a table of red, green and blue in 8 bits."""
    try:
        table = stored.file[np.ravel(stored.attrs["PALETTE"])[0]]
    except (KeyError, IndexError, ValueError, TypeError):
        return None
    is_table = isinstance(table, h5py.Dataset) and table.shape[1:] == (3,) and len(table) <= 2**16
    if is_table and table.dtype == np.uint8 and word(table, "PAL_COLORMODEL") in ("", "RGB"):
        return encoded(table[()])
    return None
