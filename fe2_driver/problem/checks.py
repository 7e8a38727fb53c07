"""Warnings about inputs that are valid, but are likely mistakes or beyond the plate's theory."""

import logging
import math
from collections.abc import Iterable

import numpy as np
from scipy.spatial import KDTree

from sca_plate.toolkit import FloatArray, IntArray

from ..fem.bases import PlateBasis
from ..fem.gauss_points import GaussPoints
from ..fem.loading import LoadPattern
from ..meshes import PlateMesh
from ..meshes.topology import position_text

logger = logging.getLogger(__name__)

# Homogenisation needs about this many cells across a plate, and a section that is computed flat
# needs a radius of curvature of about this many cells or thicknesses. Both are chosen, not fitted.
FEWEST_CELLS, LEAST_RADIUS = 8, 10
# A thickness outside these fractions of the span suggests mixed units. Chosen so that a mistake of
# a factor of 1000 is caught for any true fraction from 0.0006 to 0.04.
THINNEST, THICKEST = 4e-5, 0.6


def warn_of_proportions(mesh: PlateMesh, points: GaussPoints, real_edges: IntArray) -> None:
    """Warn if the plate's size or curvature does not suit its sections."""
    _warn_of_curvature(mesh, points)
    positions = mesh.points - mesh.points.mean(axis=0)
    axes = np.linalg.eigh(positions.T @ positions)[1]
    spans = np.ptp(np.hstack([positions, positions @ axes]), axis=0).reshape(2, -1)
    for thickness in {section.cell.thickness for section in points.sections}:
        # A single element is a test of its section, and may have any size.
        if mesh.element_count > 1 and not THINNEST < thickness / spans.max() < THICKEST:
            logger.warning(
                "The plate is %g across and %g thick. Check that its size and its thickness are in "
                "the same units.",
                spans.max(),
                thickness,
            )
    if not (size := points.cell_period):
        return
    span = np.sort(spans)[:, -2].min()
    if len(real_edges) < len(mesh.boundary_edges):
        span = _mirrored_width(mesh, real_edges)
    if span < (FEWEST_CELLS - 1e-6) * size:
        logger.warning(
            "The cell (%g) is not small against the plate (%g across). With fewer than %d "
            "cells across, a homogenised plate may differ from the real one by several "
            "per cent or more.",
            size,
            span,
            FEWEST_CELLS,
        )


def _mirrored_width(mesh: PlateMesh, edges: IntArray) -> float:
    """Return the width with mirror images: twice the largest distance from the real `edges`."""
    if not len(edges):
        return math.inf
    ends = mesh.points[edges]
    on_edges = KDTree(np.vstack([ends[:, 0], ends[:, 1], ends.mean(axis=1)]))
    return 2 * float(on_edges.query(np.vstack([mesh.points, mesh.topology.centres]))[0].max())


def _warn_of_curvature(mesh: PlateMesh, points: GaussPoints) -> None:
    if not mesh.surface.curvatures.any():
        return
    cells = [0.0 if x.cell.is_laminate else max(x.cell.size) for x in points.sections]
    curvatures = mesh.surface.curvatures[points.elements]
    for name, sizes in (
        ("cells", np.take(cells, points.section_index)),
        ("thicknesses", points.thicknesses),
        ("times the offset", np.abs(points.offsets)),
    ):
        worst = int((curvatures * sizes).argmax())
        # The 1 % allows for the error of the mesh's curvature at exactly the limit.
        if curvatures[worst] * sizes[worst] * LEAST_RADIUS > 1.01:
            logger.warning(
                "The radius of curvature near %s is about %.3g, which is only %.2g %s. Sections "
                "are computed flat, so below %d the shell may differ from the real one by several "
                "per cent or more.",
                position_text(points.positions[worst]),
                1 / curvatures[worst],
                1 / (curvatures[worst] * sizes[worst]),
                name,
                LEAST_RADIUS,
            )


def warn_of_opposed_normals(
    basis: PlateBasis, patterns: Iterable[LoadPattern], offsets: FloatArray
) -> None:
    """Warn if an offset, a pressure or a temperature gradient reverses with a fold's normals."""
    surface, topology = basis.mesh.surface, basis.mesh.topology
    if surface.agree.all():
        return
    edges = topology.side_edge[surface.pairs[0]]
    is_opposed = ~surface.agree & (topology.neighbour_counts[edges] == 2)
    sided: list[tuple[str, FloatArray | None]] = [("offset", offsets)]
    for each in patterns:
        difference = None if each.temperatures is None else each.temperatures[:, 1]
        sided += [("pressure", each.pressures), ("temperature difference", difference)]
    for name, values in sided:
        if values is None:
            continue
        signs = np.sign(np.bincount(basis.elements, values))[topology.side_element[surface.pairs]]
        if (found := is_opposed & (signs.prod(axis=0) > 0)).any():
            logger.warning(
                "The normals on the two sides of the fold at %s point to opposite faces of the "
                "shell, so the %s reverses there. If that is not meant, reverse the normals of one "
                "side, or give that side the opposite value.",
                position_text(topology.points[topology.edges[edges[found.argmax()]]].mean(axis=0)),
                name,
            )
