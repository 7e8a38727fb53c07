"""Laying a flat mesh into the x-y plane."""

import logging
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sca_plate.toolkit import FloatArray, InputError

logger = logging.getLogger(__name__)

# Relative to the plate's size: Nastran's short fields keep as few as five digits.
FLATNESS = 1e-4
# Relative to the plate's size and to its z: anything less may be the rounding of coordinates.
_NOISE, _ROUNDING = 1e-6, 1e-5


def in_plane(points: FloatArray, owners: NDArray[Any], *, must: bool) -> FloatArray | None:
    """Coordinates (n, 2) in the plane of `points` or, if they have none and need not, None.

    `owners` labels an element at each point.
    """
    if points.shape[1] == 2:
        return points
    spans = np.ptp(points, axis=0)
    centred = (points - points.mean(axis=0)) / (spans.max() or 1)
    normal = np.linalg.eigh(centred.T @ centred)[1][:, 0]
    heights = np.abs(centred @ normal)
    if spans[2] <= FLATNESS * spans[:2].min():
        height = min(np.ptp(centred @ normal) * spans.max(), spans[2])
        if not must and height > max(_NOISE * spans.max(), _ROUNDING * np.abs(points[:, 2]).max()):
            logger.warning(
                "The mesh departs from a plane by %.3g, and is made flat. If that is meant, as an "
                "imperfection is, set `shell = true`.",
                height,
            )
        return points[:, :2]
    if heights.max() > FLATNESS:
        if not must:
            return None
        raise InputError(
            f"the mesh is a curved or folded shell, not a flat plate: element "
            f"{owners[heights.argmax()]} lies {heights.max() * spans.max():.3g} off the best "
            "plane. Mesh one flat face, or remove `shell = false`."
        )
    if spans.min() <= FLATNESS * np.median(spans):
        normal = np.eye(3)[spans.argmin()]
    axes = _plate_axes(normal)
    logger.warning(
        "The mesh is not in the x-y plane and is mapped into it: the plate's x, y and z are the "
        "file's %s, %s and %s. Loads, boxes, probes and results use the plate's axes. Set "
        "`shell = true` to keep the file's.",
        *map(_direction, axes),
    )
    return points @ axes[:2].T


def _plate_axes(normal: FloatArray) -> FloatArray:
    """Right-handed axes (rows) that follow the two of the file's axes nearest to the plane."""
    nearest = np.delete(np.eye(3), np.abs(normal).argmax(), axis=0)
    first, second = nearest - np.outer(nearest @ normal, normal)
    first /= np.linalg.norm(first)
    second -= (second @ first) * first
    second /= np.linalg.norm(second)
    return np.array([first, second, np.cross(first, second)])


def _direction(axis: FloatArray) -> str:
    if np.count_nonzero(axis) > 1:
        return "({:.4g}, {:.4g}, {:.4g})".format(*axis.round(12) + 0.0)
    return ("-" if axis.sum() < 0 else "") + "xyz"[np.abs(axis).argmax()]
