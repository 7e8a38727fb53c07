"""Estimates of memory, made before anything is allocated."""

import math

import numpy as np

from ..cells.cell import inelastic_phases
from ..full_field.interface import FullField
from ..full_field.plate_cell.material_points import thickness_rule
from ..full_field.solid_cell.solid import SolidCell
from ..toolkit import require_memory
from .options import SectionOptions

# A microstate is refused from the start if not even this share of its points could yield.
FEWEST_YIELDING = 0.1


def check_memory(full_field: FullField, options: SectionOptions) -> None:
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
    require_memory(
        8 * numbers,
        f"the offline stage of a {' x '.join(map(str, grid))} cell",
        "Lower cell.resolution or section.clusters.",
    )
