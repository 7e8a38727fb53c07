"""Rough estimates of what the plate's mesh and the cells' grids add to the error of an answer."""

import math

import numpy as np

from sca_plate import ConvergenceError, InputError, Section, build_section
from sca_plate.toolkit import FloatArray, Progress

from ..fem.bases import PlateBasis
from ..fem.gauss_points import GaussPoints, restrained_thermal_work
from ..fem.recovery import recovery_residual
from .traces import Trace

# A plate that yields is more sensitive to its mesh than to its strength, as hinges are narrow.
SENSITIVITY_POWER = 1.5
# So few nodes leave nothing to smooth. This is the usual error of such a mesh.
FEW_NODES, FEW_NODES_ERROR = 9, 0.2
# Work below this share of that which would hold a thermal expansion counts as none.
FREE_SHARE = 1e-8
# A finer grid than this is not tried: it would take minutes, and seldom matters.
MOST_VOXELS = 140_000


def mesh_error(basis: PlateBasis, points: GaussPoints, trace: Trace) -> float:
    """From the share of the work that the jumps between elements do, at the largest load."""
    peak = trace.steps[trace.peak]
    strains, resultants = peak.strains, peak.resultants
    noise = float(np.finfo(float).tiny)
    if peak.temperatures is not None:
        strains = strains - points.thermal_strains(peak.temperatures)
        noise += FREE_SHARE * restrained_thermal_work(points, peak.temperatures)
    strains, resultants = points.in_element_axes(strains, resultants)
    rough = recovery_residual(basis, points, np.stack([strains, resultants], axis=1))
    work = max(points.areas @ np.abs(np.vecdot(strains, resultants)), noise)
    share = points.areas @ np.abs(np.vecdot(rough[:, 0], rough[:, 1])) / work
    error = share * trace.answer.sensitivity**SENSITIVITY_POWER
    if basis.mesh.is_shell:
        # Flat elements cut inside a curved surface, and leave no jumps for it.
        kinks = np.zeros(basis.mesh.element_count)
        surface = basis.mesh.surface
        for sides in surface.pairs:
            np.maximum.at(
                kinks, surface.topology.side_element[sides], surface.kinks * surface.is_smooth
            )
        error += (
            points.areas
            @ (np.abs(np.vecdot(strains, resultants)) * kinks[points.elements] ** 2 / 8)
            / work
        )
    # Transverse shear comes with moments that vary.
    uneven = [
        x - np.append(x[:, :6].mean(axis=0), np.zeros(x.shape[1] - 6))
        for x in (strains, resultants)
    ]
    if len(basis.mesh.points) <= FEW_NODES and points.areas @ np.vecdot(*uneven) > 1e-4 * work:
        error = max(error, FEW_NODES_ERROR)
    return float(min(error, 1.0))


def grid_error(trace: Trace, progress: Progress | None) -> float | None:
    """From the elastic energy of the resultants at the largest load, on grids twice as fine."""
    change = energy = 0.0
    for section, own in trace.points.items():
        resultants = trace.steps[trace.peak].resultants[own]
        if (finer := _finer_stiffness(section, progress)) is None:
            return None
        before, after = (
            trace.areas[own] @ np.vecdot(resultants @ np.linalg.inv(each), resultants)
            for each in (section.stiffness, finer)
        )
        change, energy = change + abs(after - before), energy + after
    return float(min(change / (energy or 1) * trace.answer.sensitivity, 1.0))


def _finer_stiffness(section: Section, progress: Progress | None) -> FloatArray | None:
    options = section.options
    # A layer that was made from a cell no longer knows that cell's grid.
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
