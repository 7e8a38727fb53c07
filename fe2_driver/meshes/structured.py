"""Structured meshes of a rectangle and a cylinder."""

import logging
from collections.abc import Iterable, Sequence
from typing import Annotated, Literal

import numpy as np
from pydantic import Field
from scipy.special import cosdg, sindg

from sca_plate.toolkit import Count, FloatArray, InputError, IntArray, Positive, Spec

from .mesh import KnownCurves, PlateMesh, Selection
from .surface import FOLD

logger = logging.getLogger(__name__)

# A chosen limit on the number of quads, which catches a typing error before it fills the memory.
MAX_DIVISIONS = 4_000_000


class _RectangleInputs(Spec):
    rectangle: tuple[Positive, Positive]
    divisions: tuple[Count, Count]
    element: Literal["quad", "triangle"]


def rectangle_mesh(
    size: Sequence[float], divisions: Sequence[int], element: str = "quad"
) -> PlateMesh:
    """Make a regular mesh of a rectangle with a corner at the origin.

    Args:
        size: The side lengths along x and y.
        divisions: The number of divisions along x and y. Their product is at most 4,000,000.
        element: `"quad"`, or `"triangle"` for two triangles in place of each quad.

    Raises:
        InputError: If a value is invalid.
    """
    table = {"rectangle": size, "divisions": divisions, "element": element}
    given = _RectangleInputs.from_table(table)
    nx, ny = given.divisions
    if nx * ny > MAX_DIVISIONS:
        problem = f"{nx:,} x {ny:,} is above the limit of {MAX_DIVISIONS:,} in all. Use fewer."
        raise InputError(problem, "divisions")
    width, height = given.rectangle
    return grid_mesh((np.linspace(0, width, nx + 1), np.linspace(0, height, ny + 1)), given.element)


def grid_mesh(lines: Iterable[FloatArray], element: str = "quad") -> PlateMesh:
    """Mesh a rectangle, from the increasing values of x and of y at which it has `lines`."""
    xs, ys = lines
    nx, ny = len(xs) - 1, len(ys) - 1
    points = np.column_stack([each.ravel() for each in np.meshgrid(xs, ys)])
    row, column = np.divmod(np.arange(nx * ny), nx)
    quads = (row * (nx + 1) + column)[:, None] + [0, 1, nx + 2, nx + 1]
    return mesh_from_quads(points, quads, row + column, element)


def mesh_from_quads(
    points: FloatArray, quads: IntArray, parities: IntArray, element: str
) -> PlateMesh:
    """Return a mesh of the quads, or split each in two along the diagonal that its parity picks."""
    if element == "quad":
        return PlateMesh(points, quads, np.empty((0, 3), int))
    # Alternating diagonals favour no direction, so a symmetric plate gives symmetric results.
    rolled = np.where(parities[:, None] % 2, np.roll(quads, -1, axis=1), quads)
    return PlateMesh(points, quads[:0], rolled[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3))


class Cylinder(Spec):
    """A cylinder about the x axis from x = 0, centred on +z, with its normal outward.

    The sides `"left"` and `"right"` are its ends. An open cylinder also has the straight edges
    `"bottom"`, towards -y, and `"top"`.
    """

    radius: Positive
    """The radius of the meshed surface, as a length."""
    length: Positive
    """The length along x."""
    angle: Annotated[Positive, Field(le=360)] = 360.0
    """The angle that the cylinder spans, in degrees. With 360 it is closed."""


def cylinder_mesh(cylinder: Cylinder, divisions: tuple[int, int], element: str) -> PlateMesh:
    """Mesh a cylinder. `divisions` are the numbers of elements along it and around it."""
    step = np.radians(cylinder.angle / divisions[1])
    fewest = max(int(cylinder.angle / np.degrees(FOLD)) + 1, 2)
    # A closed section needs at least three sides, of 120 degrees each.
    if divisions[1] == 1 or step > np.radians(120.001):
        problem = f"{divisions[1]} elements around it make no cylinder. Use {fewest} or more."
        raise InputError(problem, "divisions")
    if step >= FOLD:
        logger.warning(
            "With %d elements around it, the cylinder is a prism with folds. Use %d or more.",
            divisions[1],
            fewest,
        )
    return wrapped(rectangle_mesh((cylinder.length, cylinder.angle), divisions), cylinder, element)


def wrapped(grid: PlateMesh, cylinder: Cylinder, element: str) -> PlateMesh:
    """Wrap a `grid_mesh` of quads, whose y is the angle in degrees from 0, round a cylinder."""
    along = int(grid.quads[0, 3]) - 1
    is_closed = cylinder.angle == 360
    # Diagonals that alternate both ways would give some nodes twice the pressure of the others.
    # So a closed cylinder has the same diagonals all around. An open one has them mirrored in both
    # middle lines, so that a symmetric panel snaps symmetrically.
    rows, columns = np.divmod(np.arange(len(grid.quads)), along)
    parities = columns if is_closed else rows + 2 * columns // along
    flat = mesh_from_quads(grid.points, grid.quads, parities, element)
    count = len(flat.points) - is_closed * (along + 1)
    x, angles = (flat.points[:count] - (0, cylinder.angle / 2)).T
    points = np.column_stack([x, cylinder.radius * sindg(angles), cylinder.radius * cosdg(angles)])
    sets = {}
    for name in ("bottom", "top"):
        side = Selection() if is_closed else flat.select(name)
        sets[name] = Selection(side.nodes, side.edges)
    curves = KnownCurves(np.empty((0, 2), int), np.empty((0, 3)), cylinder.radius)
    return PlateMesh(points, flat.quads % count, flat.triangles % count, sets, _curves=curves)
