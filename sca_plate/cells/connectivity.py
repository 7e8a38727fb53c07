"""Checks that the material of a periodic cell forms one plate."""

from collections import defaultdict

import numpy as np
from scipy import ndimage

from ..toolkit import InputError, IntArray
from .grid import Mask

# What is left of a plate, by whether its material continues along x, and along y.
_PIECES = (("separate pieces", "strips along y"), ("strips along x", "slanted strips"))


def check_connected(solid: Mask) -> None:
    """Refuse voxels (nx, ny, nz) that do not repeat into one sheet, unbroken along x and y."""
    if solid.all():
        return
    if not solid.any():
        raise InputError(
            "the cell is all void. Make the holes smaller, or give a phase a material."
        )
    levels = np.flatnonzero(solid.any(axis=(0, 1)))
    if len(gaps := levels[:-1][np.diff(levels) > 1] + 1):
        raise InputError(
            f"the material is not connected: the layer of voxels at z index {gaps[0]} is all "
            "void, and splits the plate in two. Give it a material."
        )
    _check_one_piece(np.asarray(solid.any(axis=2)), "pixels", "a corner")


def check_connected_in_space(solid: Mask) -> None:
    """Refuse a solid cell that falls apart. In a solid, only voxels that touch are joined."""
    if not solid.all():
        _check_one_piece(solid, "voxels", "an edge or a corner")


def _check_one_piece(solid: Mask, parts: str, contact: str) -> None:
    rule = f"{parts.title()} that touch only at {contact} are not joined."
    pieces = ndimage.label(solid)[0]
    largest = int(np.bincount(pieces[solid]).argmax())
    joined, periods = _joined_pieces(pieces, largest)
    if np.linalg.matrix_rank(periods) < 2:
        along_x, along_y = (bool(steps.any()) for steps in periods.T)
        raise InputError(
            "the material is not connected: the voids cut the plate into "
            f"{_PIECES[along_x][along_y]}. Make the holes smaller, or raise the resolution from "
            f"{list(solid.shape)} until the ligaments between them are a few {parts} wide. {rule}"
        )
    loose = np.argwhere(solid & ~np.isin(pieces, joined))
    if len(loose):
        raise InputError(
            f"the material is not connected: {len(loose):,} of its {parts} float inside a void, "
            f"the first at index {loose[0].tolist()}. Make them void, or join them to the rest. "
            f"{rule}"
        )


def _joined_pieces(pieces: IntArray, start: int) -> tuple[list[int], IntArray]:
    """Return the pieces joined to `start` across the cell's edges, and the periods (k, 2) spanned.

    A piece that is reached in two different copies of the cell joins those copies. The position of
    a copy is kept as the complex number x + iy.
    """
    neighbours = defaultdict(list)
    for step, last, first in ((1, pieces[-1], pieces[0]), (1j, pieces[:, -1], pieces[:, 0])):
        for here, there in set(zip(last.ravel().tolist(), first.ravel().tolist(), strict=True)):
            if here and there:
                neighbours[here].append((there, step))
                neighbours[there].append((here, -step))
    copies, periods, waiting = {start: 0j}, {0j}, [start]
    while waiting:
        here = waiting.pop()
        for there, step in neighbours[here]:
            if there not in copies:
                copies[there] = copies[here] + step
                waiting.append(there)
            periods.add(copies[here] + step - copies[there])
    return list(copies), np.array([(period.real, period.imag) for period in periods], dtype=int)
