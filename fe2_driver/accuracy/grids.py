"""The error of an answer that comes from the cells' grids."""

import math
from typing import NamedTuple

import numpy as np

from sca_plate import Cell, ConvergenceError, InputError, Section, build_section
from sca_plate.toolkit import FloatArray, Progress

from .records import SolveRecord

# A cell with more voxels is not solved on a finer grid. Chosen: that would take minutes, and the
# error of so fine a grid seldom matters.
MOST_VOXELS = 140_000


class GridError(NamedTuple):
    error: float
    stress: float | None
    order: float


def starting_cell(cell: Cell) -> Cell:
    return cell


def finer_cell(section: Section, factor: float) -> Cell | None:
    return None


def grid_error(record: SolveRecord, progress: Progress | None) -> GridError | None:
    """Estimate the relative error from the cells' grids. Return None if one cannot be refined.

    It is the change in elastic energy at the largest load, on grids twice as fine.
    """
    change = energy = 0.0
    for section, own in record.points.items():
        resultants = (record.steps[record.peak].resultants if record.steps else record.states[0])[
            own
        ]
        if (finer := _finer_stiffness(section, progress)) is None:
            return None
        before, after = (
            record.areas[own] @ np.vecdot(resultants @ np.linalg.inv(each), resultants)
            for each in (section.stiffness, finer)
        )
        change, energy = change + abs(after - before), energy + after
    return GridError(float(min(change / (energy or 1) * record.answer.sensitivity, 1.0)), 0.0, 1.0)


def _finer_stiffness(section: Section, progress: Progress | None) -> FloatArray | None:
    options = section.options
    # A layer that was homogenised from a cell has lost that cell's grid.
    if any(material.is_homogenised for material in section.cell.materials):
        return None
    if section.cell.is_laminate:
        return section.stiffness
    if math.prod(section.resolution[: 3 if options.solid else 2]) > MOST_VOXELS:
        return None
    try:
        return build_section(
            section.cell.finer(),
            cache=False,
            progress=progress,
            method="fft",
            theory=options.theory,
            solid=options.solid,
            shear_factor=options.shear_factor,
        ).stiffness
    except (InputError, ConvergenceError):
        return None
