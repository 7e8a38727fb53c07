"""Orients a mesh: chooses each element's top side, and maps a flat mesh into the x-y plane."""

import logging
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sca_plate.toolkit import FloatArray, InputError

from .facets import unit
from .mesh import PlateMesh
from .topology import position_text

logger = logging.getLogger(__name__)

# A mesh is flat if it is within this fraction of its size from a plane. Nastran's short fields keep
# as few as five digits.
FLATNESS = 1e-4
# Flattening gives no warning below these fractions of the plate's size and of its largest z. Both
# are chosen, not fitted: a smaller departure from a plane may be only the rounding of coordinates.
_NOISE, _ROUNDING = 1e-6, 1e-5


def flipped(mesh: PlateMesh, is_flipped: NDArray[np.bool_]) -> PlateMesh:
    """Return the mesh with the corners of the chosen elements in reverse order."""
    if not is_flipped.any():
        return mesh
    of_quads, of_triangles = np.split(is_flipped[:, None], [len(mesh.quads)])
    quads = np.where(of_quads, mesh.quads[:, [0, 3, 2, 1]], mesh.quads)
    triangles = np.where(of_triangles, mesh.triangles[:, [0, 2, 1]], mesh.triangles)
    return replace(mesh, quads=quads, triangles=triangles)


def with_consistent_normals(shell: PlateMesh) -> PlateMesh:
    """Flip the elements whose normal opposes the majority in their smooth piece of the shell."""
    is_reversed, is_one_sided = shell.surface.reversed_elements()
    if is_reversed.any():
        logger.warning(
            "%d elements, the first near %s, had a normal opposite to that of the surface "
            "around them, and are flipped. The normals are in the results, for ParaView.",
            is_reversed.sum(),
            position_text(shell.topology.centres[is_reversed.argmax()]),
        )
    # The cosine allows a tilt of 0.08 degrees, for rounded coordinates.
    if (shell.surface.normals[:, 2] * np.where(is_reversed, -1, 1) < -0.999999).all():
        logger.info("The normal of this flat shell is -z, so a positive pressure acts that way.")
    if is_one_sided.any():
        logger.warning(
            "The surface near %s has only one side, so its normals stay as they are and reverse "
            "along some line. Pressure, `offset`, `angle` and the order of layers reverse with "
            "them.",
            position_text(shell.topology.centres[is_one_sided.argmax()]),
        )
    return flipped(shell, is_reversed)


def as_shell(mesh: PlateMesh) -> PlateMesh:
    """Convert a flat mesh to a shell, with the axes and normals that it had in its source."""
    if mesh._listed is None:
        return replace(mesh, points=mesh.points_in_space)
    return replace(with_consistent_normals(mesh._listed), sets=mesh.sets)


def in_plane(
    points: FloatArray, owners: NDArray[Any], *, must_be_flat: bool
) -> Callable[[FloatArray], FloatArray] | None:
    """Return the map from (n, 3) to (n, 2) in the plane of `points`, or None if they are not flat.

    `owners` has the label of one element at each point, for the error if the mesh `must_be_flat`.
    """
    if points.shape[1] == 2:
        return _without_z
    spans = np.ptp(points, axis=0)
    centred = (points - points.mean(axis=0)) / (spans.max() or 1)
    normal = np.linalg.eigh(centred.T @ centred)[1][:, 0]
    heights = np.abs(centred @ normal)
    if spans[2] <= FLATNESS * spans[:2].min():
        height = min(np.ptp(centred @ normal) * spans.max(), spans[2])
        rounding = max(_NOISE * spans.max(), _ROUNDING * np.abs(points[:, 2]).max())
        if not must_be_flat and height > rounding:
            logger.warning(
                "The mesh departs from a plane by %.3g, and is made flat. To keep its shape, such "
                "as an imperfection, set `shell = true`.",
                height,
            )
        return _without_z
    if heights.max() > FLATNESS:
        if not must_be_flat:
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
    return lambda in_space: in_space @ axes[:2].T


def _without_z(points: FloatArray) -> FloatArray:
    return points[:, :2]


def _plate_axes(normal: FloatArray) -> FloatArray:
    """Return right-handed axes (rows), from the two of the file's that are nearest to the plane."""
    nearest = np.delete(np.eye(3), np.abs(normal).argmax(), axis=0)
    first, second = nearest - np.outer(nearest @ normal, normal)
    first = unit(first)
    second = unit(second - (second @ first) * first)
    return np.array([first, second, np.cross(first, second)])


def _direction(axis: FloatArray) -> str:
    if np.count_nonzero(axis) > 1:
        return "({:.4g}, {:.4g}, {:.4g})".format(*axis.round(12) + 0.0)
    return ("-" if axis.sum() < 0 else "") + "xyz"[np.abs(axis).argmax()]
