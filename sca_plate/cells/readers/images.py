"""PNG and TIFF images as they look on screen, with x to the right and y up.

A pixel becomes one whole number: its grey level, `COLOUR` plus 0xRRGGBB, or `TRANSPARENT`.
"""

import logging
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageColor, ImageOps, ImageSequence

from ...toolkit import InputError, IntArray
from ..grid import MAX_SIDE, check_grid
from .guard import reading

logger = logging.getLogger(__name__)

IMAGE_SUFFIXES = (".png", ".tif", ".tiff")
COLOUR = 2**40
TRANSPARENT = COLOUR - 1


def colour_value(name: str) -> int:
    """The number of a colour such as `white`, `#ff8000` or `transparent`; ValueError if none."""
    if name.casefold() == "transparent":
        return TRANSPARENT
    return int(_encode(np.array(ImageColor.getcolor(name, "RGBA"))))


def value_name(value: int) -> str:
    """A value as it is written in `phases`."""
    if value == TRANSPARENT:
        return "transparent"
    return f'"#{value - COLOUR:06x}"' if 0 <= value - COLOUR < 2**24 else str(value)


def read_images(paths: tuple[Path, ...], known: Collection[int]) -> NDArray[Any]:
    """(nx, ny, nz) from the pages of the files, the first at the bottom.

    A palette or 1-bit image gives its stored indices when `known` lacks some of the values on
    screen and has all the indices.
    """
    shown, stored = zip(*_pages(paths), strict=True)
    grid = np.stack(shown, axis=2)
    if any(page is None for page in stored) or np.isin(grid, list(known)).all():
        return grid
    indices = np.stack(stored, axis=2)
    if not np.isin(indices, list(known)).all():
        return grid
    used, first = np.unique(indices, return_index=True)
    pairs = zip(used.tolist(), map(value_name, grid.ravel()[first].tolist()), strict=True)
    legend = ", ".join(f"{index} shows as {name}" for index, name in pairs)
    logger.info("The keys of `phases` are taken as the indices of %s: %s.", paths[0].name, legend)
    return indices


def _pages(paths: tuple[Path, ...]) -> Iterator[tuple[NDArray[Any], NDArray[Any] | None]]:
    """For each page, (nx, ny) values on screen, and its indices if it has a palette."""
    count = 0
    for path in paths:
        with _opened(path) as image:
            count += getattr(image, "n_frames", 1)
            check_grid((*image.size, count))
    size = None
    for path in paths:
        with _opened(path) as image:
            for frame in ImageSequence.Iterator(image):
                check_grid((*frame.size, count))
                page = ImageOps.exif_transpose(frame)
                size = size or page.size
                if page.size != size:
                    raise InputError(
                        f"a page has {page.width} x {page.height} pixels, and the first has "
                        f"{size[0]} x {size[1]}. Crop them all to one size."
                    )
                indices = np.asarray(page).astype(np.uint8) if page.mode in ("1", "P") else None
                yield _on_screen(page)[::-1].T, None if indices is None else indices[::-1].T


@contextmanager
def _opened(path: Path) -> Iterator[Image.Image]:
    with reading(path, "a PNG or TIFF image"), warnings.catch_warnings():
        # Pillow only warns of a stack that is cut short, and returns the pages before the cut.
        warnings.filterwarnings("error", "(?i).*(corrupt|truncated)")
        warnings.simplefilter("ignore", Image.DecompressionBombWarning)
        try:
            with Image.open(path, formats=("PNG", "TIFF")) as image:
                yield image
        except Image.DecompressionBombError:
            raise InputError(
                f"the image is beyond the limit of {MAX_SIDE:,} pixels a side. Scale it down."
            ) from None


def _on_screen(page: Image.Image) -> NDArray[Any]:
    if page.mode.startswith(("I", "F")) or (page.mode == "L" and not page.has_transparency_data):
        return np.asarray(page)
    return _encode(np.asarray(page.convert("RGBA")))


def _encode(rgba: IntArray) -> IntArray:
    red, green, blue, alpha = np.moveaxis(rgba, -1, 0).astype(np.int64)
    colour = COLOUR + (red << 16) + (green << 8) + blue
    return np.where(alpha < 128, TRANSPARENT, np.where((red == green) & (red == blue), red, colour))
