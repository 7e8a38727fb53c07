"""Warnings for cells on which the plate cell is known to be over about 5 % off the solid cell."""

import numpy as np

from ...cells.cell import Cell, can_break, inelastic_phases, voxel_fill
from ...cells.grid import TIE, VOID
from ...cells.stiffness import common_stack, voxel_angles
from ...materials.axes import IN_PLANE, TRANSVERSE, stress_rotation

# Limits on the measures below, read from the errors that benchmarks/plate_cell.py prints. See "When
# the plate cell is not enough" in docs/validation.md.
MAX_WALL_AREA, MAX_KIRCHHOFF_WALL_AREA = 0.5, 0.25
MAX_CRIMP, NOTABLE_CRIMP = 0.08, 0.02
MAX_SHEAR_CONTRAST = 2.0

_FIX = "Set solid = true in [section]."


def elastic_warning(cell: Cell, components: int) -> str | None:
    """Return a warning if this plate cell is inaccurate under any load."""
    # Any porosity counts, because a narrow groove or a flat crack has almost no volume.
    if porosity(cell) > TIE:
        return (
            "The cell has voids that do not run through its thickness, as cores, ribs and pockets "
            "do. A plate cell joins the material above and below such a void rigidly, and can be "
            f"many times too stiff. {_FIX}"
        )
    if not common_stack(cell) and shear_contrast(cell) > MAX_SHEAR_CONTRAST:
        return (
            "The cell has a soft core, and is not a plain stack of layers. A plate cell then can "
            f"be many times too stiff in transverse shear. {_FIX}"
        )
    if is_crimped_with_damage(cell):
        return (
            "The cell has damage, and fibres that are tilted out of its plane, as crimped yarns "
            "are. It then fails by stresses through its thickness, which a plate cell lacks. Its "
            f"strength can be 15 % too low, or far too high. {_FIX}"
        )
    if can_break(cell) and crimp(cell) > TIE:
        return (
            "The cell has crimped yarns that can break. In a plate cell they cannot straighten or "
            "bear on each other, and its tensile strength can be 20 % off. Set solid = true "
            "in [section], or make the weave a layer of a laminate."
        )
    if crimp(cell) > MAX_CRIMP:
        return (
            "The cell has stiff fibres that are tilted out of its plane, as crimped yarns are. A "
            f"plate cell can be 5 to 20 % too soft, and further off in Poisson's ratio. {_FIX}"
        )
    if components == 6 and wall_area(cell) > MAX_KIRCHHOFF_WALL_AREA:
        return (
            "The plate is thick compared with the ligaments between its holes, which then deform "
            f"in transverse shear. A Kirchhoff plate cell is too stiff, above all in twist. {_FIX}"
        )
    return None


def crimp_notice(cell: Cell) -> str | None:
    """Return a notice if slight crimp makes A12 inaccurate, although the moduli are accurate."""
    if crimp(cell) <= NOTABLE_CRIMP:
        return None
    return (
        "With tilted fibres, a plate cell's A12 and Poisson's ratio are 5 to 20 % too low. A solid "
        "cell gives them correctly."
    )


def yield_warning(cell: Cell, components: int) -> str | None:
    """Return a warning if this plate cell becomes inaccurate once it yields or cracks."""
    if components == 6 or wall_area(cell) <= MAX_WALL_AREA:
        return None
    return (
        "The cell has yielded, and is thick compared with the ligaments between its holes. They "
        "carry twist by transverse shear, which never yields in a plate cell. So the cell is too "
        f"strong, and deflections can come out far too small. {_FIX}"
    )


def wall_area(cell: Cell) -> float:
    """Return the area of the walls of the through holes, divided by the solid area of one face."""
    solid, pixel = voxel_fill(cell).max(axis=2), np.divide(cell.size, cell.phases.shape[:2])
    slopes = ((np.roll(solid, 1, a) - np.roll(solid, -1, a)) / (2 * pixel[a]) for a in (0, 1))
    return float(cell.thickness * np.hypot(*slopes).mean() / solid.mean())


def porosity(cell: Cell) -> float:
    """Return the volume fraction of void, not counting through holes and empty layers."""
    fill, thicknesses = voxel_fill(cell), np.diff(cell.heights)
    thicknesses = thicknesses * fill.any(axis=(0, 1))
    return float(1 - (fill @ thicknesses).mean() / (fill.max(axis=2).mean() * thicknesses.sum()))


def shear_contrast(cell: Cell) -> float:
    """Return the ratio of the layers' transverse shear stiffness in parallel to that in series."""
    moduli = np.array([2 / np.trace(m.compliance()[3:5, 3:5]) for m in cell.materials])
    depths = np.diff(cell.heights) * (cell.phases != VOID)
    solid = depths.any(axis=2)
    depths, moduli = depths[solid], moduli[cell.phases[solid]]
    in_series = depths.sum(axis=1) ** 2 / (depths / moduli).sum(axis=1)
    return float((depths * moduli).sum() / in_series.sum())


def is_crimped_with_damage(cell: Cell) -> bool:
    """Return whether the cell has damage and any crimp. Even slight crimp changes the strength."""
    return any(law.softens for law in inelastic_phases(cell).values()) and crimp(cell) > TIE


def crimp(cell: Cell) -> float:
    """Return the fraction by which A11 or A22 would rise if tilted fibres could not shear in z."""
    if cell.fibres is None or not cell.fibres[..., 2].any():
        return 0.0
    # Sample a large cell, with a stride that has no factor 2, 3 or 5 in common with the grid.
    step, sums = 1 + 30 * (cell.phases.size // 200_000), np.zeros((2, 2))
    for layer, thickness in enumerate(np.diff(cell.heights)):
        for phase, material in enumerate(cell.materials):
            pixels = np.flatnonzero(cell.phases[:, :, layer] == phase)[::step]
            rotation = stress_rotation(*voxel_angles(cell, pixels, layer))
            compliance = rotation.mT @ material.compliance() @ rotation
            for index, stressed in enumerate((IN_PLANE + TRANSVERSE, IN_PLANE)):
                stiffness = np.linalg.inv(compliance[:, stressed][:, :, stressed])
                sums[index] += thickness * stiffness.sum(axis=0).diagonal()[:2]
    return float((sums[0] / sums[1]).max() - 1)
