"""A pixel as one number: its grey level, `COLOUR` plus 0xRRGGBB, or `TRANSPARENT`."""

import logging
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import ImageColor

from ...toolkit import InputError, IntArray

logger = logging.getLogger(__name__)

COLOUR = 2**40
TRANSPARENT = COLOUR - 1


@dataclass(frozen=True)
class Slice:
    """One picture (rows, columns), as it is stored."""

    shown: NDArray[Any]
    """Its pixels on screen."""
    alias: NDArray[Any] | None = None
    """Other numbers by which `phases` may call them, such as the indices of a palette."""
    orientation: int = 1
    """The tag of TIFF and EXIF by which a viewer rotates and mirrors it."""
    white: float = 255
    """The largest grey level that it could hold."""


def colour_value(name: str) -> int:
    """The number of a colour such as `white`, `#ff8000` or `transparent`; ValueError if none."""
    if name.casefold() == "transparent":
        return TRANSPARENT
    *rgb, alpha = np.array(ImageColor.getcolor(name, "RGBA"))
    return int(with_alpha(encoded(np.array(rgb)), alpha))


def value_name(value: int) -> str:
    """A value as it is written in `phases`."""
    if value == TRANSPARENT:
        return "transparent"
    return f'"#{value - COLOUR:06x}"' if 0 <= value - COLOUR < 2**24 else str(value)


def encoded(rgb: NDArray[Any], bits: int = 8) -> IntArray:
    """Of colours (..., 3). A grey keeps all its bits, and any other colour its first eight."""
    red, green, blue = np.moveaxis(rgb, -1, 0)
    is_grey = (red == green) & (red == blue)
    if is_grey.all():
        return red
    if rgb.dtype.kind == "f" or rgb.min() < 0:
        raise InputError("its colours are fractions or signed. Save it in grey, or with 8 bits.")
    colour = COLOUR + (rgb.astype(np.int64) * 256 >> bits) @ (2**16, 2**8, 1)
    if bits > 8:
        exact = np.unique(rgb[~is_grey].astype(np.int64) @ (2**32, 2**16, 1))
        if len(exact) > len(np.unique(colour[~is_grey])):
            raise InputError(
                f"some of its {bits}-bit colours are alike in the 8 bits by which `phases` names a "
                "colour. Save it in grey, or in colours that differ more."
            )
    return np.where(is_grey, red, colour)


def with_alpha(values: NDArray[Any], alpha: NDArray[Any], opaque: float = 255) -> NDArray[Any]:
    is_clear = alpha < opaque / 2
    return np.where(is_clear, np.int64(TRANSPARENT), values) if is_clear.any() else values


def in_eight_bits(shown: NDArray[Any], bits: int) -> NDArray[Any] | None:
    """The alias of a deep colour image, by which its white is `"white"`."""
    if bits <= 8 or shown.dtype.kind == "f":
        return None
    # NumPy 2.0 crashes on comparing a strided array with a Python integer beyond its type.
    return np.where(shown < np.int64(TRANSPARENT), shown >> (bits - 8), shown)


def grey_levels(stored: NDArray[Any], white: int | None, is_inverted: bool) -> tuple[Any, Any]:
    """The levels on screen, and their aliases or None. `white` is the largest possible level."""
    shown = white - stored if white and is_inverted else stored
    if white and white < 255:
        return (shown.astype(int) * 255 // white).astype(np.uint8), shown
    return shown, None if shown is stored else stored


def warn_of_white_zero(name: str, white: int | None) -> None:
    if white is None:
        logger.warning("%s is tagged white-is-zero, but its levels are read as stored.", name)
    else:
        said = "%s is tagged white-is-zero. It is read as on screen, where a stored 0 is %s."
        logger.warning(said, name, max(white, 255) if white > 1 else "white: 1 or 255")


def as_known(
    shown: NDArray[Any], aliases: NDArray[Any], known: list[int], name: str
) -> NDArray[Any]:
    """The aliases if `known` has all of them and lacks a value on screen, or else those values."""
    if not np.isin(aliases, known).all():
        return shown
    used, first, places = np.unique(aliases, return_index=True, return_inverse=True)
    looks = shown.ravel()[first]
    if not np.array_equal(looks[places.ravel()], shown.ravel()) or np.array_equal(looks, used):
        return shown
    pairs = zip(used.tolist(), map(value_name, looks.tolist()), strict=True)
    legend = ", ".join(f"{index} shows as {look}" for index, look in pairs)
    if np.isin(looks, known).all():
        if len(set(looks.tolist())) < len(used):
            said = "%s is read as on screen, where some of its indices look alike: %.300s."
            logger.warning(said, name, legend)
        return shown
    logger.info("The keys of `phases` are taken as the indices of %s: %.300s.", name, legend)
    return aliases
