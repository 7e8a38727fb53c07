"""The slices of a TIFF file: which pages they are, their order, and their spacing."""

import logging
import math
import re
from collections.abc import Iterator
from html import unescape
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from tifffile import PHOTOMETRIC, TiffFile, TiffPage, TiffPageSeries

from ...toolkit import InputError
from ...toolkit.logs import listing_warnings
from ..grid import MAX_SIDE, check_grid
from .colours import Slice, warn_of_white_zero
from .scans import micrometres
from .tiff_pages import GREYS, check_page, on_screen, photometric, white_level

logger = logging.getLogger(__name__)

# A page with its tags, and the samples (rows, columns, count) of one of its slices.
Plane = tuple[TiffPage, NDArray[Any]]

_UNDESCRIBED = ("generic", "uniform")
_KINDS = {"C": "channels", "T": "times", "Z": "slices"}


def read_tiff(path: Path, is_listed: bool) -> tuple[list[Slice], dict[str, float], str]:
    """Return the slices, spacing and OME description. `is_listed` allows a partial stack."""
    # tifffile only logs a warning when it skips something that it cannot read.
    collecting = listing_warnings("tifffile", is_silent=True)
    with collecting as logged, TiffFile(path, _multifile=False) as file:
        pages = _pages(file)
        planes = list(_planes(file, pages, is_listed))
        models = _colour_models(planes, path.name)
        slices = [on_screen(*plane, model) for plane, model in zip(planes, models, strict=True)]
        spacing, description = _spacing(file, pages[0]), file.ome_metadata or ""
        _check_positions(description, path.name)
        if "cf" in (file.imagej_metadata or ()):
            logger.warning("%s is read as stored, without ImageJ's calibration.", path.name)
    # One of many files may describe the whole series, so tifffile's warning of that is no flaw.
    if flaws := [each for each in logged if not (is_listed and " series " in each)]:
        logger.warning("%s has a flaw, so check the cell: %.200s", path.name, flaws[0])
    return slices, spacing, description


def _all_pages(file: TiffFile) -> list[TiffPage]:
    """Return all pages, and refuse a broken or circular chain of them, which tifffile accepts."""
    pages: dict[int, TiffPage] = {}
    for page in file.pages:
        if page.offset in pages:
            raise ValueError("its chain of pages runs in a circle")
        pages[page.offset] = page.aspage()
        if len(pages) > 2 * MAX_SIDE:  # each slice may have a thumbnail or a mask
            raise InputError(f"it has more pages than the limit of {MAX_SIDE:,}. Use fewer.")
    file.filehandle.seek(file.pages.next_page_offset or 0)
    if not pages or file.filehandle.read(file.tiff.offsetsize) != bytes(file.tiff.offsetsize):
        raise ValueError("its chain of pages is broken")
    return list(pages.values())


def _pages(file: TiffFile) -> list[TiffPage]:
    """Return the pages, without thumbnails, masks and the coarser levels of a pyramid."""
    pages = _all_pages(file)
    for page in pages:
        if page.pages and page.pages[0].aspage().imagewidth >= page.imagewidth > 1:
            raise InputError("it keeps whole pictures in SubIFDs. Save them as ordinary pages.")
    if any(page.is_mask for page in pages):
        logger.warning("%s: its transparency masks are not applied.", file.filename)
    pages = [page for page in pages if not page.is_mask]
    area = max(page.imagewidth * page.imagelength for page in pages)
    return [x for x in pages if not (x.is_reduced and x.imagewidth * x.imagelength < area)]


def _planes(file: TiffFile, pages: list[TiffPage], is_listed: bool) -> Iterator[Plane]:
    count = sum(page.imagedepth for page in pages)
    for page in pages:
        check_grid((page.imagewidth, page.imagelength, count))
        check_page(page)
    if file.is_shaped and count == 1 and pages[0].shaped[0] > 1:
        logger.warning(
            "%s is read as one picture in colour, which is how tifffile saves a stack of 3 or 4 "
            "slices. If it is a stack, save it with photometric='minisblack'.",
            file.filename,
        )
    stacks = _stacks(file, pages)
    # ImageJ writes a large stack as one page, with the data of all slices after the first.
    if len(stacks) == 1 and stacks[0].is_truncated:
        _check_axes(stacks, file.filename)
        check_grid((pages[0].imagewidth, pages[0].imagelength, _count(stacks[0])))
        yield from _split(pages[0], stacks[0].asarray())
        return
    described = max(sum(map(_count, stacks)), _imagej_count(file))
    problem = f"describes {described:,} slices and holds {count:,}"
    if described > count and not is_listed:
        raise InputError(
            f"it {problem}. If it is a part of a stack, list all the files in `file`. Otherwise it "
            "is cut short: copy it again."
        )
    if described > count > 1:
        logger.warning("%s %s. Check that the list of files has the rest.", file.filename, problem)
    if count > 1:
        _check_axes(stacks, file.filename)
    elif stacks and stacks[0].axes.endswith("ZYX") and stacks[0].shape[-3] > 1:
        raise InputError("its slices are stored as one picture. Save the grid as a .npy file.")
    for page in _in_order(file, pages, stacks):
        yield from _split(page, page.asarray(maxworkers=1))


def _split(page: TiffPage, data: NDArray[Any]) -> Iterator[Plane]:
    """Yield a page's slices. `shaped` is (planar samples, depth, rows, columns, samples)."""
    samples = np.moveaxis(data.reshape(-1, *page.shaped), 1, -1)
    for plane in samples.reshape(-1, page.imagelength, page.imagewidth, page.samplesperpixel):
        yield page, plane


def _stacks(file: TiffFile, pages: list[TiffPage]) -> list[TiffPageSeries]:
    """Return the series of pages that the metadata of ImageJ, OME or tifffile describes."""
    for pixels in re.findall(r"<(?:\w+:)?Pixels\b[^>]*", file.ome_metadata or ""):
        # tifffile allocates a list of this length. The 64 allows for channels.
        if math.prod(map(int, re.findall(r"Size[ZCT]=.(\d+)", pixels))) > 64 * MAX_SIDE:
            raise InputError(f"it describes more slices than the limit of {MAX_SIDE:,}. Use fewer.")
    try:
        # Newer releases of tifffile read the series only when they are asked for.
        series = list(file.series)
    except (ValueError, TypeError):
        # tifffile takes any description with the key `shape` for one of its own.
        if not file.is_shaped:
            raise
        logger.warning("%s: the `shape` in its description is not understood.", file.filename)
        return []
    kept = {page.offset for page in pages}
    return [x for x in series if x.kind not in _UNDESCRIBED and x.keyframe.offset in kept]


def _count(stack: TiffPageSeries) -> int:
    return math.prod(stack.shape) // stack.keyframe.size * stack.keyframe.imagedepth


def _imagej_count(file: TiffFile) -> int:
    """Return the slice count in ImageJ's metadata, which tifffile ignores in a truncated stack."""
    stated = file.imagej_metadata or {}
    count = max(stated.get("slices", 1) * stated.get("frames", 1), stated.get("images", 1))
    return int(count // file.pages.first.samplesperpixel if "channels" in stated else count)


def _check_axes(stacks: list[TiffPageSeries], name: str) -> None:
    if len(stacks) > 1 and max(map(_count, stacks)) > 1:
        # tifffile describes each block of slices that a script appends as a stack of its own.
        if any(x.kind != "shaped" or x.is_truncated or x.dtype != stacks[0].dtype for x in stacks):
            raise InputError(f"it holds {len(stacks)} separate stacks. Save one of them alone.")
        logger.warning("%s: its %d stacks are taken as one, from the bottom up.", name, len(stacks))
    for stack in stacks:
        axes = stack.axes.replace("S", "")
        spanned = [x for x, count in zip(stack.axes, stack.shape, strict=True) if count > 1]
        if {"X", "Y"} & set(axes) and not re.fullmatch("[^XY]*Y?X?S?", "".join(spanned)):
            raise InputError(
                f"it states the axes {axes}, so its pages are not pictures of x and y. Save it in "
                "the order ZYX, or as a .npy file with the key `axes`."
            )
        # If all axes of a series are unnamed (Q), its last ones are those of a page.
        outer = len(stack.shape) - stack.keyframe.ndim if set(axes) == {"Q"} else None
        counts = zip(stack.axes[:outer], stack.shape[:outer], strict=True)
        outer_axes = [(x, count) for x, count in counts if count > 1 and x not in "YXS"]
        _check_one_series(outer_axes, name, stack.kind)


def _check_one_series(outer_axes: list[tuple[str, int]], name: str, kind: str) -> None:
    contents = " x ".join(f"{count} {_KINDS.get(x, 'pictures')}" for x, count in outer_axes)
    if len(outer_axes) > 1:
        ways = {
            "imagej": ": in ImageJ, with Image > Properties",
            "shaped": ': in tifffile, with metadata={"axes": "ZYX"}',
        }
        raise InputError(
            f"it is a hyperstack of {contents}. Save the slices of one channel at one time or, "
            f"if the pages are slices, label them as slices{ways.get(kind, '')}."
        )
    # Writers label any stack as channels by default.
    if outer_axes and outer_axes[0][0] not in "ZIQ":
        logger.warning(
            "%s: its %s are taken as slices, from the bottom up. If they are not slices, save one "
            "alone.",
            *(name, contents),
        )


def _in_order(
    file: TiffFile, pages: list[TiffPage], stacks: list[TiffPageSeries]
) -> list[TiffPage]:
    """Return the pages in the order of the slices, which OME metadata may change."""
    if len(stacks) == 1 and stacks[0].kind == "ome":
        by_offset = {page.offset: page for page in pages}
        ordered = [by_offset[page.offset] for page in stacks[0] if page is not None]
        if len(ordered) < len(pages):
            logger.warning("%s: the pages that OME does not name are not read.", file.filename)
        return ordered
    numbers = [np.ravel(page.tags.valueof("PageNumber", 0))[0] for page in pages]
    if len(set(numbers)) == len(numbers) and numbers != sorted(numbers):
        logger.warning("%s: its pages are stacked as stored, not by PageNumber.", file.filename)
    return pages


def _colour_models(planes: list[Plane], name: str) -> list[int]:
    models = [photometric(page) for page, _ in planes]
    if PHOTOMETRIC.MINISWHITE not in models:
        return models
    if PHOTOMETRIC.MINISBLACK in models:
        _check_tags_are_spurious(planes)
        logger.warning(
            "%s: some pages are tagged white-is-zero and others black-is-zero, as PuMA writes "
            "them. The tags are ignored, and all levels are read as stored.",
            name,
        )
        return [PHOTOMETRIC.MINISBLACK if model in GREYS else model for model in models]
    warn_of_white_zero(name, white_level(planes[0][0]))
    return models


def _check_tags_are_spurious(planes: list[Plane]) -> None:
    """Refuse mixed white-is-zero tags, unless neighbouring slices agree better without them."""
    stored = shown = 0.0
    for (page, lower), (other, upper) in pairwise(planes):
        if {photometric(page), photometric(other)} == set(GREYS) and lower.shape == upper.shape:
            white = white_level(page) or math.inf
            stored += np.abs(lower.astype(float) - upper).sum()
            shown += np.abs(lower.astype(float) + upper - white).sum()
    if not stored < shown:
        raise InputError(
            "some pages are tagged white-is-zero and others black-is-zero, and it is not clear "
            "whether the tags are meant. Save all pages with the same photometric interpretation."
        )


def _check_positions(description: str, name: str) -> None:
    heights = np.array(re.findall(r"<(?:\w+:)?Plane\b[^<>]*PositionZ=.([-+.\deE]+)", description))
    steps = np.diff(heights.astype(float))
    # A spread of 20 % of the step is chosen to allow for the jitter of measured positions.
    if steps.any() and not np.ptp(steps) < 0.2 * steps.mean():
        logger.warning(
            "%s: its slices are stacked evenly from the bottom up, though their PositionZ falls "
            "or is uneven.",
            name,
        )


def _spacing(file: TiffFile, page: TiffPage) -> dict[str, float]:
    """Return the spacing by axis, or {} for the writers' default: square pixels and no z step."""
    if pixels := re.search(r"<(?:\w+:)?Pixels\b[^>]*", file.ome_metadata or ""):
        sizes = dict(re.findall(r"PhysicalSize([XYZ])=.([-+.\deE]+)", pixels[0]))
        units = dict(re.findall(r"PhysicalSize([XYZ])Unit=.([^\"']+)", pixels[0]))
        if sizes:
            return {
                x.lower(): float(sizes[x]) * micrometres(unescape(units.get(x, ""))) for x in sizes
            }
    spacing = {}
    for letter in "xy":
        count, length = page.tags.valueof(f"{letter.upper()}Resolution", (1, 1))[:2]
        spacing[letter] = length / count if count else 0.0
    stated = file.imagej_metadata or {}
    # In a calibrated stack, ImageJ leaves out a spacing of 1.
    if "spacing" in stated or ("unit" in stated and "slices" in stated):
        unit = str(stated.get("unit"))
        scale = micrometres(str(stated.get("zunit", unit))) / micrometres(unit)
        return spacing | {"z": abs(float(stated.get("spacing", 1))) * scale}
    return {} if spacing["x"] == spacing["y"] else spacing
