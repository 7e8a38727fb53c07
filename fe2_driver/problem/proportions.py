"""Warnings of a plate whose size or curvature does not suit its sections."""

import logging
import math
from collections.abc import Sequence
from weakref import WeakKeyDictionary

import numpy as np
from scipy.spatial import KDTree

from sca_plate import Cell, Section
from sca_plate.toolkit import IntArray

from ..fem.gauss_points import GaussPoints
from ..meshes import PlateMesh
from ..meshes.topology import position_text

logger = logging.getLogger(__name__)

# With fewer cells than this across a plate, homogenisation is in doubt.
FEWEST_CELLS = 8
# A cell repeats within itself if this fraction of its voxels match, as grids cut holes unevenly.
SAME_VOXELS = 0.97
# A thickness beyond these shares of the span suggests a mistake in the units.
THINNEST, THICKEST = 4e-5, 0.6
# A section is flat, which needs a radius of curvature of about this many cells and thicknesses.
LEAST_RADIUS = 10
# A transient asks for these in every increment, and each takes a pass over all voxels.
_PERIODS: WeakKeyDictionary[Section, float] = WeakKeyDictionary()


def warn_of_proportions(mesh: PlateMesh, points: GaussPoints, mirrors: IntArray) -> None:
    """`mirrors` are the indices of the edges that lie on lines of symmetry."""
    sections = points.sections
    if mesh.is_shell:
        _warn_of_curvature(mesh, points)
    positions = mesh.points - mesh.points.mean(axis=0)
    axes = np.linalg.eigh(positions.T @ positions)[1]
    spans = np.ptp(np.hstack([positions, positions @ axes]), axis=0).reshape(2, -1)
    for thickness in {section.cell.thickness for section in sections}:
        # A single element is a test of its section, and may have any size.
        if mesh.element_count > 1 and not THINNEST < thickness / spans.max() < THICKEST:
            logger.warning(
                "The plate is %g across and %g thick. Check that its size and its thickness are in "
                "the same units.",
                spans.max(),
                thickness,
            )
    if not (size := longest_period(sections)):
        return
    span = _mirrored_width(mesh, mirrors) if len(mirrors) else np.sort(spans)[:, -2].min()
    if span < (FEWEST_CELLS - 1e-6) * size:
        logger.warning(
            "The cell (%g) is not small against the plate (%g across). With fewer than %d "
            "cells across, a homogenised plate may differ from the real one by several "
            "per cent or more.",
            size,
            span,
            FEWEST_CELLS,
        )


def longest_period(sections: Sequence[Section]) -> float:
    """The largest length over which any of their cells repeats. Zero for laminates alone."""
    for section in sections:
        if section not in _PERIODS:
            _PERIODS[section] = 0.0 if section.cell.is_laminate else _period(section.cell)
    return max(_PERIODS[section] for section in sections)


def _period(cell: Cell) -> float:
    """The longer period of the pattern. The cell of a staggered pattern holds two of its own."""
    shifted = np.roll(cell.phases, [count // 2 for count in cell.phases.shape[:2]], axis=(0, 1))
    varies = (cell.phases != cell.phases[:1]).any() and (cell.phases != cell.phases[:, :1]).any()
    if varies and (shifted == cell.phases).mean() > SAME_VOXELS:
        return max(min(cell.size), math.hypot(*cell.size) / 2)
    return max(cell.size)


def _mirrored_width(mesh: PlateMesh, mirrors: IntArray) -> float:
    """Twice the largest distance from a real edge: the plate goes on beyond its `mirrors`."""
    topology = mesh.topology
    edges = topology.edges[np.setdiff1d(np.flatnonzero(topology.on_boundary), mirrors)]
    if not len(edges):
        return math.inf
    ends = mesh.points[edges]
    on_edges = KDTree(np.vstack([ends[:, 0], ends[:, 1], ends.mean(axis=1)]))
    return 2 * float(on_edges.query(np.vstack([mesh.points, topology.centres]))[0].max())


def _warn_of_curvature(mesh: PlateMesh, points: GaussPoints) -> None:
    cells = [0.0 if x.cell.is_laminate else max(x.cell.size) for x in points.sections]
    curvatures = mesh.surface.curvatures[points.elements]
    for name, sizes in (
        ("cells", np.take(cells, points.section_index)),
        ("thicknesses", points.thicknesses),
        ("times the offset", np.abs(points.offsets)),
    ):
        worst = int((curvatures * sizes).argmax())
        if curvatures[worst] * sizes[worst] * LEAST_RADIUS > 1.01:
            logger.warning(
                "The radius of curvature near %s is about %.3g, which is only %.2g %s. Sections "
                "are computed flat, so under %d the shell may differ from the real one by several "
                "per cent or more.",
                position_text(points.positions[worst]),
                1 / curvatures[worst],
                1 / (curvatures[worst] * sizes[worst]),
                name,
                LEAST_RADIUS,
            )
