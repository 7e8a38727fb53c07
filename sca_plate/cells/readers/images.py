"""PNG and TIFF images as they look on screen, with x to the right and y up."""

import logging
import re
import warnings
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import ExifTags, Image, PngImagePlugin

from ...toolkit import InputError
from ..grid import check_grid
from .colours import Slice, encoded, in_eight_bits, match_phase_keys, with_alpha
from .files import PNG, TIFF, format_of, reading
from .scans import Scan, StoredAxes

logger = logging.getLogger(__name__)

IMAGES = (PNG, TIFF)
# One file of an OME-TIFF stack: its slices, its channel and time, and the stack's slice count.
_OmePart = tuple[range, tuple[int, int], int]
# The axes to reverse for each EXIF orientation. From 5 on, the image is transposed first.
_MIRRORED = {1: (), 2: (1,), 3: (0, 1), 4: (0,), 5: (), 6: (1,), 7: (0, 1), 8: (0,)}


def read_images(paths: tuple[Path, ...], known: Collection[int] | None) -> Scan:
    """Stack the files' pages from the bottom up. `known` are the keys of `phases`, or None."""
    _check_order(paths)
    slices, spacing = _slices(paths)
    if len({each.white for each in slices}) > 1:
        logger.warning("The slices differ in their bits per pixel. Each keeps its own levels.")
    grid = np.stack([_upright(each.shown, each) for each in slices], axis=2)
    if known is not None and all(each.alias is not None for each in slices):
        aliases = np.stack([_upright(each.alias, each) for each in slices], axis=2)
        grid = match_phase_keys(grid, aliases, list(known), paths[0].name)
    if slices[0].orientation in (5, 6, 7, 8):
        spacing = {{"x": "y", "y": "x"}.get(x, x): step for x, step in spacing.items()}
    axes = StoredAxes(spacing={x: abs(step) for x, step in spacing.items()})
    return Scan(grid, axes, is_picture=True)


def _check_order(paths: tuple[Path, ...]) -> None:
    names = [path.name for path in paths]
    by_number = sorted(names, key=lambda name: re.sub(r"\d+", lambda x: x[0].zfill(12), name))
    if names == sorted(names) != by_number:
        message = "The images are stacked as listed, which puts a 10 before a 2: %.200s"
        logger.warning(message, names)
    elif _has_irregular_numbers(names):
        message = "The images are stacked as listed, with numbers out of order or missing: %.200s"
        logger.warning(message, names)


def _has_irregular_numbers(names: list[str]) -> bool:
    """Return whether the names differ only in numbers, none of which changes in equal steps."""
    if not len(set(names)) == len(names) > 2 or len({re.sub(r"\d+", "0", x) for x in names}) > 1:
        return False
    steps = np.diff(np.array([re.findall(r"\d+", name) for name in names], float), axis=0)
    return not ((steps == steps[0]) & (steps != 0)).all(axis=0).any()


def _slices(paths: tuple[Path, ...]) -> tuple[list[Slice], dict[str, float]]:
    slices: list[Slice] = []
    parts: list[_OmePart] = []
    for path in paths:
        form = format_of(path, IMAGES)
        with reading(path, f"a {form} image"):
            if form == PNG:
                more, spacing = _read_png(path)
            else:
                from .tiff_stacks import read_tiff  # tifffile is loaded only when it is needed

                more, spacing, description = read_tiff(path, len(paths) > 1)
                parts += filter(None, [_ome_part(description, len(more))])
            slices += more
            first = _upright(slices[0].shown, slices[0]).shape
            check_grid((*first, len(slices)))
            for each in more:
                if (size := _upright(each.shown, each).shape) != first:
                    raise InputError(
                        f"a page has {size[0]} x {size[1]} pixels, and the first has "
                        f"{first[0]} x {first[1]}. Crop them all to one size."
                    )
    if parts:
        _check_ome_parts(parts, paths[0].name)
    return slices, spacing


def _upright(pixels: Any, stored: Slice) -> NDArray[Any]:
    """Return the pixels as (nx, ny), as viewers orient them. An invalid orientation is ignored."""
    pixels = pixels.T if stored.orientation in (5, 6, 7, 8) else pixels
    return np.flip(pixels, _MIRRORED.get(stored.orientation, ()))[::-1].T


def _ome_part(description: str, page_count: int) -> _OmePart | None:
    """Return the file's part of an OME-TIFF stack, or None if no other file is described."""
    own = re.search(r"<(?:\w+:)?OME\b[^>]*\sUUID=.([^\"']+)", description)
    entries = re.findall(r"<(?:\w+:)?TiffData\b([^<>]*)>\s*<[^<>]*>\s*(urn:[^<\s]+)", description)
    here = [attributes for attributes, name in entries if own and name == own[1]]
    if len(here) in (0, len(entries)):
        return None
    z, channel, time = min(tuple(_ome_number(f"First{x}", each) for x in "ZCT") for each in here)
    return range(z, z + page_count), (channel, time), _ome_number("SizeZ", description)


def _ome_number(attribute: str, text: str) -> int:
    found = re.search(rf"\s{attribute}=.(\d+)", text)
    return int(found[1]) if found else 0


def _check_ome_parts(parts: list[_OmePart], name: str) -> None:
    """Check that the files, in their listed order, make the one stack that they describe."""
    ranges, channels_and_times, (count, *_) = zip(*parts, strict=True)
    slices = [z for part in ranges for z in part]
    if count > 1 and len(set(channels_and_times)) > 1:
        raise InputError(
            f"{name} and the other files hold several channels or times. List the slices of one."
        )
    if len(parts) == 1 and len(slices) < count:
        raise InputError(
            f"{name} holds {len(slices):,} of {count:,} slices. List all the files in `file`."
        )
    if len(slices) != count or slices != list(range(len(slices))):
        logger.warning(
            "%s describes %d slices. The files are stacked as listed, which gives: %.200s",
            *(name, count, slices),
        )


def _read_png(path: Path) -> tuple[list[Slice], dict[str, float]]:
    """Return the frames, and the spacing along the stored axes unless the pixels are square."""
    with warnings.catch_warnings(), path.open("rb") as file:
        # Pillow only warns of a broken animation, and returns its first frame.
        warnings.filterwarnings("error", "(?i).*(corrupt|truncated|invalid)")
        with PngImagePlugin.PngImageFile(path) as image:
            check_grid((*image.size, image.n_frames))
            slices = list(_frames(image, path, bits=file.read(25)[24]))
            across, down = image.info.get("dpi") or image.info.get("aspect") or (1, 1)
    return slices, {} if across == down else {"x": down, "y": across}


def _frames(image: PngImagePlugin.PngImageFile, path: Path, bits: int) -> Iterator[Slice]:
    # An animation's default image, shown by viewers that cannot animate, is not one of its frames.
    frames = range(bool(image.default_image), image.n_frames)
    if image.n_frames > 1:
        logger.warning(
            "%s is an animation, whose %d frames are taken as slices from the bottom up. Check "
            "that count, since writers merge equal frames.",
            *(path.name, len(frames)),
        )
    for frame in frames:
        image.seek(frame)
        orientation = image.getexif().get(ExifTags.Base.Orientation, 1)
        pixels = _in_16_bits(image, path) if bits == 16 else _up_to_8_bits(image, bits)
        yield Slice(*pixels, orientation, white=max(2**bits - 1, 255))


def _up_to_8_bits(image: Image.Image, bits: int) -> tuple[Any, Any]:
    """Return a frame as displayed, and its palette indices or unscaled grey levels, or None."""
    if image.mode in ("1", "L"):
        step = 255 // (2**bits - 1)  # Pillow scales the greys by this, but not the transparent one
        grey = np.asarray(image.convert("L"))
        clear = np.int64(image.info.get("transparency", -1))
        shown = with_alpha(grey, (grey != clear * step) & (grey != clear), 1)
        return shown, grey // step if bits < 8 else None
    rgba = np.asarray(image.convert("RGBA"))
    indices = np.asarray(image) if image.mode == "P" else None
    return with_alpha(encoded(rgba[..., :3]), rgba[..., 3]), indices


def _in_16_bits(image: PngImagePlugin.PngImageFile, path: Path) -> tuple[Any, Any]:
    if image.mode.startswith("I"):
        grey = np.asarray(image)
        return with_alpha(grey, grey != np.int64(image.info.get("transparency", -1)), 1), None
    if image.n_frames > 1:
        raise InputError("it is an animation in 16-bit colour. Save it as a TIFF stack.")
    import imagecodecs

    # Pillow drops the low byte of 16-bit colours.
    samples = imagecodecs.png_decode(path.read_bytes())
    shown = encoded(samples[..., :3], 16) if samples.shape[2] > 2 else samples[..., 0]
    if samples.shape[2] in (2, 4):
        shown = with_alpha(shown, samples[..., -1], 2**16 - 1)
    return shown, in_eight_bits(shown, 16)
