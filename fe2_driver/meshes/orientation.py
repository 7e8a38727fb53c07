"""Orients the elements of a mesh, which decides which side of each is its top."""

import logging
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from .mesh import PlateMesh
from .topology import position_text

logger = logging.getLogger(__name__)


def flipped(mesh: PlateMesh, is_flipped: NDArray[np.bool_]) -> PlateMesh:
    """Return the mesh with the corners of the chosen elements in reverse order."""
    if not is_flipped.any():
        return mesh
    quads, triangles = (
        np.where(own[:, None], np.roll(corners[:, ::-1], 1, axis=1), corners)
        for own, corners in zip(
            np.split(is_flipped, [len(mesh.quads)]), (mesh.quads, mesh.triangles), strict=True
        )
    )
    return replace(mesh, quads=quads, triangles=triangles)


def with_consistent_normals(shell: PlateMesh) -> PlateMesh:
    """Flip the elements whose normal opposes the majority in their smooth piece of the shell."""
    is_reversed, is_one_sided = shell.surface.reversed_elements()
    if is_reversed.any():
        logger.warning(
            "%d elements, the first near %s, had a normal opposite to that of the surface round "
            "them, and are flipped. The normals are in the results, for ParaView.",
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
