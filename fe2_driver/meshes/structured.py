"""Structured meshes of a rectangle, a disc and a cylinder."""

import logging
from collections.abc import Sequence
from typing import Annotated, Literal

import numpy as np
from pydantic import Field
from scipy.special import cosdg, sindg

from sca_plate.toolkit import Count, FloatArray, InputError, IntArray, Positive, Spec

from .mesh import PlateMesh, Selection
from .surface import FOLD

logger = logging.getLogger(__name__)

# A chosen limit on the number of quads, which catches a typing error before it fills the memory.
MAX_DIVISIONS = 4_000_000
# A disc needs one element across its core and one ring. The upper limit is sqrt(MAX_DIVISIONS).
MIN_DISC_DIVISIONS, MAX_DISC_DIVISIONS = 3, 2000
# The shape of a disc's core, from 0 for a square to 1 for a circle. Chosen, not fitted: a square
# distorts the rings, and a circle flattens the core's corner elements to 180 degrees.
CORE_ROUNDNESS = 0.55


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
    x, y = np.meshgrid(np.linspace(0, width, nx + 1), np.linspace(0, height, ny + 1))
    points = np.column_stack([x.ravel(), y.ravel()])
    row, column = np.divmod(np.arange(nx * ny), nx)
    quads = (row * (nx + 1) + column)[:, None] + [0, 1, nx + 2, nx + 1]
    return _mesh_from_quads(points, quads, row + column, given.element)


def _mesh_from_quads(
    points: FloatArray, quads: IntArray, parities: IntArray, element: str
) -> PlateMesh:
    """Return a mesh of the quads, or split each in two along the diagonal that its parity picks."""
    if element == "quad":
        return PlateMesh(points, quads, np.empty((0, 3), int))
    # Alternating diagonals favour no direction, so a symmetric plate gives symmetric results.
    rolled = np.where(parities[:, None] % 2, np.roll(quads, -1, axis=1), quads)
    return PlateMesh(points, quads[:0], rolled[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3))


def disc_mesh(diameter: float, divisions: int, element: str) -> PlateMesh:
    """Mesh a disc about the origin as a rounded square with rings of elements around it.

    `divisions` is the number of elements along the diameters on the x and y axes.
    """
    if not MIN_DISC_DIVISIONS <= divisions <= MAX_DISC_DIVISIONS:
        limits = f"from {MIN_DISC_DIVISIONS} to {MAX_DISC_DIVISIONS:,}"
        raise InputError(f"a disc takes {limits}, not {divisions:,}.", "divisions")
    # The rings take the outer third of the radius, which is chosen for elements of similar size.
    rings = max(round(divisions / 6), 1)
    side = divisions - 2 * rings
    square = rectangle_mesh((2.0, 2.0), (side, side))
    flat = square.points - 1
    rounded = flat * np.sqrt(1 - flat[:, ::-1] ** 2 / 2)
    core = (flat + CORE_ROUNDNESS * (rounded - flat)) * side / divisions

    # The core's outline, anticlockwise from its corner at -135 degrees.
    grid = np.arange(len(flat)).reshape(side + 1, -1)
    outline = np.concatenate([np.rot90(grid, k)[0, :-1] for k in range(4)])
    angles = (np.arange(4 * side) / side - 1.5) * np.pi / 2
    rim = np.column_stack([np.cos(angles), np.sin(angles)])
    fractions = np.arange(1, rings + 1)[:, None, None] / rings
    outer = ((1 - fractions) * core[outline] + fractions * rim).reshape(-1, 2)
    nodes = np.vstack([outline, len(core) + np.arange(len(outer)).reshape(rings, -1)])
    following = np.roll(nodes, -1, axis=1)
    ring_quads = np.stack([nodes[:-1], nodes[1:], following[1:], following[:-1]], axis=-1)
    parities = [np.indices(x).sum(axis=0).ravel() for x in ((side, side), (rings, 4 * side))]
    points = np.vstack([core, outer])
    points[np.abs(points) < 1e-14] = 0  # Remove rounding error from the nodes on the axes.
    quads = np.vstack([square.quads, ring_quads.reshape(-1, 4)])
    return _mesh_from_quads(points * diameter / 2, quads, np.concatenate(parities), element)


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
    grid = rectangle_mesh((cylinder.length, cylinder.angle), divisions)
    is_closed = cylinder.angle == 360
    # Diagonals that alternate both ways would give some nodes twice the pressure of the others.
    # So a closed cylinder has the same diagonals all around. An open one has them mirrored in both
    # middle lines, so that a symmetric panel snaps symmetrically.
    rows, columns = np.indices(divisions[::-1]).reshape(2, -1)
    parities = columns if is_closed else rows + 2 * columns // divisions[0]
    flat = _mesh_from_quads(grid.points, grid.quads, parities, element)
    count = len(flat.points) - is_closed * (divisions[0] + 1)
    x, angles = (flat.points[:count] - (0, cylinder.angle / 2)).T
    points = np.column_stack([x, cylinder.radius * sindg(angles), cylinder.radius * cosdg(angles)])
    sets = {}
    for name in ("bottom", "top"):
        side = Selection() if is_closed else flat.select(name)
        sets[name] = Selection(side.nodes, side.edges)
    return PlateMesh(points, flat.quads % count, flat.triangles % count, sets)
