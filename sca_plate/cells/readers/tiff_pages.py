"""Converting the samples of one TIFF page to the pixels that a viewer shows."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC, TIFF, TiffPage

from ...toolkit import InputError
from ..grid import MAX_VOXELS
from .colours import Slice, encoded, grey_levels, in_eight_bits, with_alpha

GREYS = (PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.MINISWHITE)
_COLOUR_SAMPLES = {
    **dict.fromkeys((*GREYS, PHOTOMETRIC.PALETTE), 1),
    **dict.fromkeys((PHOTOMETRIC.RGB, PHOTOMETRIC.YCBCR), 3),
    **{PHOTOMETRIC.CIELAB: 3, PHOTOMETRIC.SEPARATED: 4},
}
_PILLOW_MODES = {
    PHOTOMETRIC.YCBCR: "YCbCr",
    PHOTOMETRIC.CIELAB: "LAB",
    PHOTOMETRIC.SEPARATED: "CMYK",
}
_JPEGS = (COMPRESSION.JPEG, COMPRESSION.OJPEG)
_ALPHAS = (EXTRASAMPLE.ASSOCALPHA, EXTRASAMPLE.UNASSALPHA)


def photometric(page: TiffPage) -> int:
    """Return the colour model. If its tag is missing, zero is black except in a 1-bit image."""
    is_missing = "PhotometricInterpretation" not in page.tags and page.bitspersample != 1
    if is_missing and page.photometric == PHOTOMETRIC.MINISWHITE:
        return PHOTOMETRIC.RGB if page.samplesperpixel > 2 else PHOTOMETRIC.MINISBLACK
    return page.photometric


def check_page(page: TiffPage) -> None:
    """Refuse a page that cannot be shown, or whose missing data tifffile would fill with zeros."""
    fix = "Save it as a plain grey or RGB TIFF."
    if page.compression not in TIFF.DECOMPRESSORS:
        raise InputError(f"its compression {_name(page.compression)} is not supported. {fix}")
    needed = _COLOUR_SAMPLES.get(photometric(page))  # type: ignore[call-overload]
    if needed is None or (page.photometric in _PILLOW_MODES and page.bitspersample != 8):
        raise InputError(f"its colour model {_name(page.photometric)} is not supported. {fix}")
    if page.dtype is None or page.dtype.kind not in "biuf" or not np.isscalar(page.bitspersample):
        raise InputError(f"its samples of {page.bitspersample} bits are not plain numbers. {fix}")
    extra = page.samplesperpixel - needed
    if extra > 1 or (extra and needed == 1 and not _has_alpha(page)):
        raise InputError(f"it has {page.samplesperpixel} channels in each pixel. Save only one.")
    if extra < 0 or math.prod(page.chunks) > 4 * MAX_VOXELS:  # up to 4 samples in a pixel
        raise ValueError("its samples or tiles do not fit its pixels")
    parts = list(zip(page.dataoffsets, page.databytecounts, strict=True))
    if len(parts) < math.prod(page.chunked) or max(map(sum, parts)) > page.parent.filehandle.size:
        raise ValueError("the data of a page is incomplete")
    if not all(map(all, parts)):
        raise InputError(f"it is sparse: parts of a page have no data. {fix}")


def _name(code: int) -> str:
    return getattr(code, "name", str(code))


def _has_alpha(page: TiffPage) -> bool:
    """Return whether the page has alpha. Viewers take an undeclared fourth sample as alpha."""
    if not page.extrasamples:
        return page.samplesperpixel == 4 and photometric(page) == PHOTOMETRIC.RGB
    return page.extrasamples[0] in _ALPHAS


def white_level(page: TiffPage) -> int | None:
    """Return the level of white, or None for signed integers and floats, which have none fixed."""
    return 2**page.bitspersample - 1 if page.dtype and page.dtype.kind in "bu" else None


def on_screen(page: TiffPage, samples: NDArray[Any], model: int) -> Slice:
    """Return the image that the samples (rows, columns, count) show in the colour `model`."""
    samples = samples.view(np.uint8) if samples.dtype == bool else samples
    white, alpha = white_level(page), samples[..., -1]
    opaque = white or (1.0 if samples.dtype.kind == "f" else np.iinfo(samples.dtype).max)
    if page.extrasamples[:1] == (EXTRASAMPLE.ASSOCALPHA,):
        plain = np.minimum(samples * (opaque / np.where(alpha > 0, alpha, 1))[..., None], opaque)
        samples = (np.rint(plain) if white else plain).astype(samples.dtype)
    if model in GREYS:
        shown, alias = grey_levels(samples[..., 0], white, model == PHOTOMETRIC.MINISWHITE)
    elif model == PHOTOMETRIC.PALETTE:
        shown, alias, white = _palette(page)[samples[..., 0]], samples[..., 0], 255
    else:
        shown = encoded(_rgb(page, samples, model), page.bitspersample)
        alias = in_eight_bits(shown, page.bitspersample)
    shown = with_alpha(shown, alpha, opaque) if _has_alpha(page) else shown
    return Slice(shown, alias, page.tags.valueof("Orientation", 1), max(white or math.inf, 255))


def _palette(page: TiffPage) -> NDArray[Any]:
    colours = np.transpose(page.colormap)  # type: ignore[arg-type]
    # A palette's entries should have 16 bits, but some writers give them 8.
    return encoded(colours >> 8 if colours.max() > 255 else colours)


def _rgb(page: TiffPage, samples: NDArray[Any], model: Any) -> NDArray[Any]:
    # The JPEG decoder has already converted YCbCr to RGB.
    if model == PHOTOMETRIC.RGB or (model == PHOTOMETRIC.YCBCR and page.compression in _JPEGS):
        return samples[..., :3]
    data = samples[..., : _COLOUR_SAMPLES[model]].tobytes()
    image = Image.frombytes(_PILLOW_MODES[model], samples.shape[1::-1], data)
    return np.asarray(image.convert("RGB"))
