"""Structured meshes of a cylinder, or of a part of one."""

import logging
from typing import Annotated

import numpy as np
from pydantic import Field
from scipy.special import cosdg, sindg

from sca_plate.toolkit import InputError, Positive, Spec

from .mesh import PlateMesh, Selection
from .rectangle import of_quads, rectangle_mesh
from .surface import FOLD

logger = logging.getLogger(__name__)


class Cylinder(Spec):
    """A cylinder about the x axis from x = 0, centred on +z, with its normal outward.

    `"left"` and `"right"` are its ends. `"bottom"`, towards -y, and `"top"` are the straight edges
    of one that is not closed.
    """

    radius: Positive
    """That of the mesh, a length."""
    length: Positive
    """Its length along x."""
    angle: Annotated[Positive, Field(le=360)] = 360.0
    """The angle that it spans, in degrees. With 360 it is closed."""


def cylinder_mesh(cylinder: Cylinder, divisions: tuple[int, int], element: str) -> PlateMesh:
    """With so many elements along it and round it."""
    step = np.radians(cylinder.angle / divisions[1])
    fewest = max(int(cylinder.angle / np.degrees(FOLD)) + 1, 2)
    if divisions[1] == 1 or step > np.radians(120.001):
        problem = f"{divisions[1]} elements round it make no cylinder. Use {fewest} or more."
        raise InputError(problem, "divisions")
    if step >= FOLD:
        logger.warning(
            "With %d elements round it, the cylinder is a prism with folds. Use %d or more.",
            divisions[1],
            fewest,
        )
    grid = rectangle_mesh((cylinder.length, cylinder.angle), divisions)
    is_closed = cylinder.angle == 360
    # Diagonals that alternate both ways would give some nodes twice the pressure of the others. A
    # closed cylinder's are the same all round. An open one's are mirrored in both its middle lines,
    # so that a symmetric panel snaps symmetrically.
    rows, columns = np.indices(divisions[::-1]).reshape(2, -1)
    parities = columns if is_closed else rows + 2 * columns // divisions[0]
    flat = of_quads(grid.points, grid.quads, parities, element)
    count = len(flat.points) - is_closed * (divisions[0] + 1)
    x, angles = (flat.points[:count] - (0, cylinder.angle / 2)).T
    points = np.column_stack([x, cylinder.radius * sindg(angles), cylinder.radius * cosdg(angles)])
    sets = {}
    for name in ("bottom", "top"):
        side = Selection() if is_closed else flat.select(name)
        sets[name] = Selection(side.nodes, side.edges)
    return PlateMesh(points, flat.quads % count, flat.triangles % count, sets)
