"""An estimate of the offline stage's memory, made before anything is allocated."""

from ..cells.cell import Cell
from ..full_field.plate_cell.material_points import inelastic_phases, thickness_rule
from ..toolkit import require_memory
from .options import SectionOptions


def check_memory(cell: Cell, options: SectionOptions) -> None:
    pixels, size = cell.phases.shape[0] * cell.phases.shape[1], options.components
    unknowns = size * min(options.clusters, pixels)
    numbers = 10 * size**2 * pixels
    if options.method == "sca" and options.reference == "uniform":
        numbers += 9 * unknowns**2
    elif options.method == "sca" and inelastic_phases(cell):
        numbers += 4 * unknowns**2
    elif inelastic_phases(cell):
        numbers += 80 * len(thickness_rule(cell)[0]) * pixels
        if options.method == "modal":
            numbers += (400 + 4 * options.modes) * size * pixels
    require_memory(
        8 * numbers,
        f"the offline stage of a {' x '.join(map(str, cell.phases.shape))} cell",
        "Lower cell.resolution or section.clusters.",
    )
