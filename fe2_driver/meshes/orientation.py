"""Which side of each element is its top."""

import logging
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from .mesh import PlateMesh
from .topology import position_text

logger = logging.getLogger(__name__)


def turned_over(mesh: PlateMesh, is_turned: NDArray[np.bool_]) -> PlateMesh:
    """With the corners of some elements in the reverse order."""
    if not is_turned.any():
        return mesh
    quads, triangles = (
        np.where(own[:, None], np.roll(corners[:, ::-1], 1, axis=1), corners)
        for own, corners in zip(
            np.split(is_turned, [len(mesh.quads)]), (mesh.quads, mesh.triangles), strict=True
        )
    )
    return replace(mesh, quads=quads, triangles=triangles)


def consistent(shell: PlateMesh) -> PlateMesh:
    """With the normals of each smooth piece on the side where most of them are."""
    is_reversed, is_one_sided = shell.surface.reversed_elements()
    if is_reversed.any():
        logger.warning(
            "%d elements, the first near %s, had their normal against those of their smooth piece, "
            "and are turned over. The normals are in the results, for ParaView.",
            is_reversed.sum(),
            position_text(shell.topology.centres[is_reversed.argmax()]),
        )
    if (shell.surface.normals[:, 2] * np.where(is_reversed, -1, 1) < -0.999999).all():
        logger.info("The normal of this flat shell is -z, so a positive pressure acts that way.")
    if is_one_sided.any():
        logger.warning(
            "The surface near %s has only one side, so its normals stay as they are and reverse "
            "along some line. Pressure, `offset`, `angle` and the order of layers reverse with "
            "them.",
            position_text(shell.topology.centres[is_one_sided.argmax()]),
        )
    return turned_over(shell, is_reversed)


def as_shell(mesh: PlateMesh) -> PlateMesh:
    """A flat mesh in the axes of its source, and with the normals that it had there."""
    if mesh.is_shell:
        return mesh
    if mesh._listed is None:
        return replace(mesh, points=mesh.points_in_space)
    return replace(consistent(mesh._listed), sets=mesh.sets)
