"""PNG and TIFF images as they look on screen, with x to the right and y up."""

import logging
import re
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...toolkit import InputError
from ..grid import check_grid
from .colours import Slice, as_known
from .guard import reading
from .ome_sets import check_members, set_member
from .png_images import read_png
from .scans import Scan, StoredAxes
from .signatures import PNG, TIFF, format_of

logger = logging.getLogger(__name__)

IMAGES = (PNG, TIFF)
_MIRRORED = {1: (), 2: (1,), 3: (0, 1), 4: (0,), 5: (), 6: (1,), 7: (0, 1), 8: (0,)}
"""By orientation, the axes to reverse. From 5 on, rows and columns change places first."""


def read_images(paths: tuple[Path, ...], known: Collection[int] | None) -> Scan:
    """The pages of the files, the first at the bottom.

    Slices give their aliases when `known` lacks some of the values on screen and has all of those.
    """
    _check_order(paths)
    slices, spacing = _slices(paths)
    if len({each.white for each in slices}) > 1:
        logger.warning("The slices differ in their bits per pixel. Each keeps its own levels.")
    grid = np.stack([_upright(each.shown, each) for each in slices], axis=2)
    if known is not None and all(each.alias is not None for each in slices):
        aliases = np.stack([_upright(each.alias, each) for each in slices], axis=2)
        grid = as_known(grid, aliases, list(known), paths[0].name)
    if slices[0].orientation in (5, 6, 7, 8):
        spacing = {{"x": "y", "y": "x"}.get(x, x): step for x, step in spacing.items()}
    axes = StoredAxes(spacing={x: abs(step) for x, step in spacing.items()})
    return Scan(grid, axes, is_picture=True)


def _check_order(paths: tuple[Path, ...]) -> None:
    names = [path.name for path in paths]
    by_number = sorted(names, key=lambda name: re.sub(r"\d+", lambda x: x[0].zfill(12), name))
    if names == sorted(names) != by_number:
        logger.warning(
            "The images are stacked as listed, which puts a 10 before a 2: %.200s", names
        )
    elif _is_out_of_step(names):
        said = "The images are stacked as listed, with numbers out of order or missing: %.200s"
        logger.warning(said, names)


def _is_out_of_step(names: list[str]) -> bool:
    """Whether they differ only in their numbers, and none of those counts in even steps."""
    if not len(set(names)) == len(names) > 2 or len({re.sub(r"\d+", "0", x) for x in names}) > 1:
        return False
    steps = np.diff(np.array([re.findall(r"\d+", name) for name in names], float), axis=0)
    return not ((steps == steps[0]) & (steps != 0)).all(axis=0).any()


def _slices(paths: tuple[Path, ...]) -> tuple[list[Slice], dict[str, float]]:
    slices: list[Slice] = []
    members = []
    for path in paths:
        form = format_of(path, IMAGES)
        with reading(path, f"a {form} image"):
            more, spacing, description = (
                (*read_png(path), "") if form == PNG else _read_tiff(path, len(paths) > 1)
            )
            if member := set_member(description, len(more)):
                members.append(member)
            slices += more
            first = _upright(slices[0].shown, slices[0]).shape
            check_grid((*first, len(slices)))
            for each in more:
                if (size := _upright(each.shown, each).shape) != first:
                    raise InputError(
                        f"a page has {size[0]} x {size[1]} pixels, and the first has "
                        f"{first[0]} x {first[1]}. Crop them all to one size."
                    )
    if members:
        check_members(members, paths[0].name)
    return slices, spacing


def _read_tiff(path: Path, is_listed: bool) -> tuple[list[Slice], dict[str, float], str]:
    # Only those who read a TIFF wait for its library to load.
    from .tiff_stacks import read_tiff

    return read_tiff(path, is_listed)


def _upright(pixels: Any, stored: Slice) -> NDArray[Any]:
    """(nx, ny). Viewers ignore an orientation that is not one of the eight."""
    pixels = pixels.T if stored.orientation in (5, 6, 7, 8) else pixels
    return np.flip(pixels, _MIRRORED.get(stored.orientation, ()))[::-1].T
