"""Pixels encoded as one number each: a grey level, `COLOUR` plus 0xRRGGBB, or `TRANSPARENT`.

A pixel's alias is a second number by which `phases` may name it, such as its index in a palette.
"""

import logging
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import ImageColor

from ...toolkit import InputError, IntArray

logger = logging.getLogger(__name__)

COLOUR = 2**40  # an offset above every grey level of up to 32 bits
TRANSPARENT = COLOUR - 1


@dataclass(frozen=True)
class Slice:
    """One image (rows, columns), in its stored orientation."""

    shown: NDArray[Any]  # the encoded pixels, as a viewer shows them
    alias: NDArray[Any] | None = None  # a second number for each pixel, such as a palette index
    orientation: int = 1  # the TIFF and EXIF tag by which a viewer rotates and mirrors it
    white: float = 255  # the largest grey level that its bit depth allows


def colour_value(name: str) -> int:
    """Encode a colour such as `white`, `#ff8000` or `transparent`, or raise `ValueError`."""
    if name.casefold() == "transparent":
        return TRANSPARENT
    *rgb, alpha = np.array(ImageColor.getcolor(name, "RGBA"))
    return int(with_alpha(encoded(np.array(rgb)), alpha))


def value_name(value: int) -> str:
    """Format an encoded pixel as a key of `phases`."""
    if value == TRANSPARENT:
        return "transparent"
    return f'"#{value - COLOUR:06x}"' if 0 <= value - COLOUR < 2**24 else str(value)


def encoded(rgb: NDArray[Any], bits: int = 8) -> IntArray:
    """Encode colours (..., 3). A grey keeps all its bits, and any other colour its top eight."""
    red, green, blue = np.moveaxis(rgb, -1, 0)
    is_grey = (red == green) & (red == blue)
    if is_grey.all():
        return red
    if rgb.dtype.kind == "f" or rgb.min() < 0:
        raise InputError("its colours are floats or signed. Save it in grey, or with 8 bits.")
    colour = COLOUR + (rgb.astype(np.int64) * 256 >> bits) @ (2**16, 2**8, 1)
    if bits > 8:
        exact = np.unique(rgb[~is_grey].astype(np.int64) @ (2**32, 2**16, 1))
        if len(exact) > len(np.unique(colour[~is_grey])):
            raise InputError(
                f"some of its {bits}-bit colours are alike in the 8 bits that `phases` uses to "
                "name a colour. Save it in grey, or in colours that differ more."
            )
    return np.where(is_grey, red, colour)


def with_alpha(values: NDArray[Any], alpha: NDArray[Any], opaque: float = 255) -> NDArray[Any]:
    """Mark the pixels that are less than half opaque as `TRANSPARENT`."""
    is_clear = alpha < opaque / 2
    return np.where(is_clear, np.int64(TRANSPARENT), values) if is_clear.any() else values


def in_eight_bits(shown: NDArray[Any], bits: int) -> NDArray[Any] | None:
    """Return 8-bit aliases for the greys of a deeper image, so that `"white"` matches its white."""
    if bits <= 8 or shown.dtype.kind == "f":
        return None
    # NumPy 2.0 crashes on comparing a strided array with a Python integer beyond its type.
    return np.where(shown < np.int64(TRANSPARENT), shown >> (bits - 8), shown)


def grey_levels(stored: NDArray[Any], white: int | None, is_inverted: bool) -> tuple[Any, Any]:
    """Return the displayed levels, and their aliases or None. `white` is the largest level."""
    shown = white - stored if white and is_inverted else stored
    if white and white < 255:
        return (shown.astype(int) * 255 // white).astype(np.uint8), shown
    return shown, None if shown is stored else stored


def warn_of_white_zero(name: str, white: int | None) -> None:
    if white is None:
        logger.warning("%s is tagged white-is-zero, but its levels are read as stored.", name)
    else:
        message = "%s is tagged white-is-zero. It is read as on screen, where a stored 0 is %s."
        logger.warning(message, name, max(white, 255) if white > 1 else "white: 1 or 255")


def match_phase_keys(
    shown: NDArray[Any], aliases: NDArray[Any], known: list[int], name: str
) -> NDArray[Any]:
    """Return the aliases if the `known` keys cover them but not `shown`, and otherwise `shown`."""
    if not np.isin(aliases, known).all():
        return shown
    used, first, inverse = np.unique(aliases, return_index=True, return_inverse=True)
    displayed = shown.ravel()[first]
    is_consistent = np.array_equal(displayed[inverse.ravel()], shown.ravel())
    if not is_consistent or np.array_equal(displayed, used):
        return shown
    pairs = zip(used.tolist(), map(value_name, displayed.tolist()), strict=True)
    legend = ", ".join(f"{index} shows as {look}" for index, look in pairs)
    if np.isin(displayed, known).all():
        if len(set(displayed.tolist())) < len(used):
            message = "%s is read as on screen, where some of its indices look alike: %.300s."
            logger.warning(message, name, legend)
        return shown
    logger.info("The keys of `phases` are taken as the indices of %s: %.300s.", name, legend)
    return aliases
