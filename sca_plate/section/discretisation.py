"""The choice of a plate cell or a solid cell, and the checks that a cell can be solved as one."""

import math

import numpy as np

from ..cells.cell import Cell, inelastic_phases
from ..cells.connectivity import check_connected_in_space
from ..cells.grid import VOID
from ..full_field.interface import FullField
from ..full_field.plate_cell.material_points import thickness_rule
from ..full_field.plate_cell.pixels import PlateCell
from ..full_field.solid_cell.solid import SolidCell
from ..materials.elastic import is_incompressible
from ..toolkit import InputError, require_memory
from .options import SectionOptions

# The number of parts into which a solid cell divides each voxel, along x and y.
Subdivision = tuple[int, int]
WHOLE = (1, 1)

# The largest width over thickness of a solid cell. Chosen: the bending stiffness of a thinner one
# is lost in the rounding error of its stiffness through the thickness.
MAX_SLENDERNESS = 1000
_LOWER_SIZE = "Lower cell.resolution or section.clusters."
_INCOMPRESSIBLE = (
    "the material {!r} is incompressible, which {} cannot be. Lower its Poisson's ratio a little, "
    "for example from 0.5 to 0.499."
)


def discretise(cell: Cell, options: SectionOptions, subdivision: Subdivision = WHOLE) -> FullField:
    """Return the cell's full field, which computes nothing until it is used."""
    if options.solid:
        return SolidCell(cell, options.components, subdivision)
    return PlateCell(cell, options.components, options.shear_factor)


def check_suited(cell: Cell, options: SectionOptions) -> None:
    """Refuse options with which the cell's laws or geometry cannot be solved."""
    laws = inelastic_phases(cell).values()
    for law in laws:
        if options.solid and 3 not in law.dimensions:
            raise InputError(
                f"the law {law.law!r} is written for plane stress only. Let its `update` take six "
                "components and set `dimensions = (2, 3)` in its class, or remove solid = true.",
                "solid",
            )
        if not options.solid and 2 not in law.dimensions and is_incompressible(law):
            raise InputError(_INCOMPRESSIBLE.format(law.name or law.law, "a law written in 3-D"))
    if options.method == "modal" and any(law.softens for law in laws) and not cell.is_laminate:
        raise InputError(
            '"modal" cannot follow cracks, and would overestimate the strength of a cell with '
            'damage by about a third. Use "sca".',
            "method",
        )
    if options.solid:
        check_solid(cell)


def check_solid(cell: Cell) -> None:
    for material in cell.materials:
        if is_incompressible(material):
            problem = _INCOMPRESSIBLE.format(material.name or material.law, "a solid cell")
            raise InputError(problem, "solid")
    spans = np.compress(np.greater(cell.phases.shape[:2], 1), cell.size)
    if spans.max(initial=0) > MAX_SLENDERNESS * cell.thickness:
        raise InputError(
            f"the cell is {spans.max():g} across and only {cell.thickness:g} thick, which is too "
            "slender for a solid. Check the units, or remove solid = true.",
            "solid",
        )
    try:
        check_connected_in_space(cell.phases != VOID)
    except InputError as error:
        raise InputError(f"as a solid, {error.problem}", "solid") from None


def check_memory(full_field: FullField, options: SectionOptions, fix: str = _LOWER_SIZE) -> None:
    """Refuse an offline stage that would not fit in memory. The factors are rough estimates, not
    fitted, of the double-precision numbers that each method stores for each point."""
    cell, grid = full_field.cell, full_field.resolution
    if isinstance(full_field, SolidCell):
        layers = np.count_nonzero(cell.phases >= 0, axis=(0, 1)) * math.prod(full_field.subdivision)
        points, size = 2 * int(layers @ full_field.layer_voxels), 6
        numbers, law_numbers = 300 * points + 60 * math.prod(grid), 250
    else:
        points, size = grid[0] * grid[1], options.components
        numbers, law_numbers = 10 * size**2 * points, 80 * len(thickness_rule(cell)[0])
    is_fine_laminate = cell.is_laminate and options.method == "fft"
    unknowns = size * (points if is_fine_laminate else min(options.clusters, points))
    if options.method == "sca" and options.reference == "uniform":
        numbers += 9 * unknowns**2
    elif (options.method == "sca" or cell.is_laminate) and inelastic_phases(cell):
        numbers += 4 * unknowns**2
    elif inelastic_phases(cell):
        numbers += law_numbers * points
        if options.method == "modal":
            numbers += (600 + 4 * options.modes) * size * points
    require_memory(8 * numbers, f"the offline stage of a {' x '.join(map(str, grid))} cell", fix)
