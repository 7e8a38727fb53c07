"""Approximate errors of an answer that come from the plate's mesh and from the cells' grids."""

import math

import numpy as np

from sca_plate import ConvergenceError, InputError, Section, build_section
from sca_plate.toolkit import FloatArray, Progress

from ..fem.bases import PlateBasis
from ..fem.gauss_points import GaussPoints, restrained_thermal_work
from ..fem.recovery import recovery_residual
from .records import SolveRecord

# The mesh error grows with this power of `Answer.sensitivity`. Chosen, not fitted: it is above 1
# because plastic hinges are narrow, so a yielding plate depends more on its mesh than its strength.
SENSITIVITY_POWER = 1.5
# A mesh of this many nodes or fewer (2 x 2 quads) is too coarse for a recovery estimate, and is
# given at least this error. Chosen as typical of such a mesh, not fitted.
FEW_NODES, FEW_NODES_ERROR = 9, 0.2
# Work below this fraction of the energy of a fully restrained thermal expansion is rounding noise.
# Chosen so that a freely expanding plate has no mesh error.
THERMAL_NOISE = 1e-8
# A cell with more voxels is not solved on a finer grid. Chosen: that would take minutes, and the
# error of so fine a grid seldom matters.
MOST_VOXELS = 140_000


def mesh_error(basis: PlateBasis, points: GaussPoints, record: SolveRecord) -> float:
    """Estimate the relative error from the plate's mesh, at the largest load.

    It is the work of the differences between the raw and the smoothed fields, over the whole work.
    tests/fe2_driver/jobs/test_error_check.py compares it with the true error of elastic plates.
    """
    peak = record.steps[record.peak]
    strains, resultants = peak.strains, peak.resultants
    noise = float(np.finfo(float).tiny)
    if peak.temperatures is not None:
        strains = strains - points.thermal_strains(peak.temperatures)
        noise += THERMAL_NOISE * restrained_thermal_work(points, peak.temperatures)
    strains, resultants = points.in_element_axes(strains, resultants)
    jumps = recovery_residual(basis, points, np.stack([strains, resultants], axis=1))
    density = np.abs(np.vecdot(strains, resultants))
    work = max(points.areas @ density, noise)
    fraction = points.areas @ np.abs(np.vecdot(jumps[:, 0], jumps[:, 1])) / work
    error = fraction * record.answer.sensitivity**SENSITIVITY_POWER
    # Flat elements lie inside a curved surface, which causes no jumps. With an angle a between
    # neighbours, the radius is too small by 1 - cos(a / 2), or about a² / 8.
    surface, kinks = basis.mesh.surface, np.zeros(basis.mesh.element_count)
    for elements in basis.mesh.topology.side_element[surface.pairs]:
        np.maximum.at(kinks, elements, surface.kinks * surface.is_smooth)
    error += points.areas @ (density * kinks[points.elements] ** 2 / 8) / work
    # One element is exact for a uniform state, here taken as one whose varying part does less than
    # 1e-4 of the work. Any transverse shear counts as varying, since it implies varying moments.
    uneven = [
        x - np.append(x[:, :6].mean(axis=0), np.zeros(x.shape[1] - 6))
        for x in (strains, resultants)
    ]
    if len(basis.mesh.points) <= FEW_NODES and points.areas @ np.vecdot(*uneven) > 1e-4 * work:
        error = max(error, FEW_NODES_ERROR)
    return float(min(error, 1.0))


def grid_error(record: SolveRecord, progress: Progress | None) -> float | None:
    """Estimate the relative error from the cells' grids. Return None if one cannot be refined.

    It is the change in elastic energy at the largest load, on grids twice as fine.
    """
    change = energy = 0.0
    for section, own in record.points.items():
        resultants = record.steps[record.peak].resultants[own]
        if (finer := _finer_stiffness(section, progress)) is None:
            return None
        before, after = (
            record.areas[own] @ np.vecdot(resultants @ np.linalg.inv(each), resultants)
            for each in (section.stiffness, finer)
        )
        change, energy = change + abs(after - before), energy + after
    return float(min(change / (energy or 1) * record.answer.sensitivity, 1.0))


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
