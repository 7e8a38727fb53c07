"""Limits and tolerances of voxel grids, and the division of layers into voxels."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from ..toolkit import FloatArray, InputError, IntArray, require_memory

VOID = -1
# Lengths that differ by less than this fraction are equal. Chosen far above rounding error.
TIE = 1e-9
MAX_SIDE, MAX_VOXELS = 8192, 2**27
# An estimate of the memory that building a cell takes.
BYTES_PER_VOXEL = 80
# The smallest solid fraction of a cut voxel. Chosen, not fitted: thinner slivers slow the solvers.
MIN_FRACTION = 0.1
# The voxels through a plain sheet in a solid cell. Its plastic moment is then exact, and its shear
# stiffness 1.3 % too high, by the formula in `stiffness.shear_compliance`.
SHEET_VOXELS = 8

Mask = NDArray[np.bool_]


def check_grid(shape: tuple[int, ...]) -> None:
    """Refuse a grid that is empty, beyond the limits, or more than this machine can build."""
    grid = f"a grid of {' x '.join(f'{count:.10g}' for count in shape)} voxels"
    if min(shape) < 1:
        raise InputError(f"{grid} is empty. Give at least one voxel along each axis.")
    if max(shape) > MAX_SIDE or math.prod(shape) > MAX_VOXELS:
        raise InputError(
            f"{grid} is beyond the limits of {MAX_SIDE:,} a side and {MAX_VOXELS:,} in all. "
            "Use a coarser grid."
        )
    require_memory(BYTES_PER_VOXEL * math.prod(shape), grid, "Use a coarser grid.")


def friendly_count(least: float, multiple: int = 2) -> int:
    """Return a count of at least `least`: `multiple` times a number that suits the FFT."""
    return multiple * int(fft.next_fast_len(max(math.ceil(least / multiple * (1 - TIE)), 1)))


def scaled_count(count: int, factor: float, multiple: int = 2) -> int:
    """Return `count` times a whole `factor`, or else the nearest `friendly_count` beyond that.

    It keeps the divisors that `count` shares with `multiple`, and so the grid's symmetry.
    """
    if factor == int(factor):
        return count * int(factor)
    multiple = math.gcd(count, multiple)
    if factor > 1:
        return friendly_count(count * factor, multiple)
    lower = range(int(count * factor * (1 + TIE) / multiple) * multiple, 0, -multiple)
    return next((each for each in lower if each == friendly_count(each, multiple)), multiple)


def even_heights(thickness: float, count: int) -> FloatArray:
    """Return the faces (count + 1,) of equal voxels, exactly symmetric about the mid-plane."""
    return (np.arange(count + 1) - count / 2) * (thickness / count)


def default_layer_voxels(phases: IntArray) -> IntArray:
    """Return the default number of voxels (nz,) into which a solid cell divides each layer.

    A skin of up to three voxels beside a void gets six, a chosen count that keeps the error in its
    own shear stiffness near 2 %. A layer counts as skin if most of its voxels do.
    """
    count, is_solid = phases.shape[2], phases != VOID
    parts = np.full(count, SHEET_VOXELS if count == 1 else 1)
    if not is_solid.all():
        for depth in range(min(3, count - 1), 0, -1):
            is_deeper = ndimage.binary_opening(is_solid, np.ones((1, 1, depth + 1)))
            parts[2 * is_deeper.sum(axis=(0, 1)) < is_solid.sum(axis=(0, 1))] = 6 // depth
    return parts


def without_slivers(fractions: FloatArray) -> FloatArray:
    """Round solid fractions below `MIN_FRACTION` up to it, or down to zero."""
    return np.where(fractions < MIN_FRACTION / 2, 0.0, np.maximum(fractions, MIN_FRACTION))


def lengths(vectors: FloatArray) -> FloatArray:
    """Return the norms along the last axis, without a temporary array as large as `vectors`."""
    return np.sqrt(np.einsum("...i,...i->...", vectors, vectors))
