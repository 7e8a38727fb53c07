"""The normals of the smooth surface that a shell's flat elements approximate."""

import numpy as np
from scipy import sparse

from sca_plate.toolkit import FloatArray, IntArray

from .facets import tangent_axes, unit
from .surface import Surface

# Iterations of the fit, each from the last one's normal and curvature. Chosen, not fitted: more
# only take longer. tests/fe2_driver/meshes/test_shell_meshes.py checks the normals that result.
PASSES = 12
# The nodes determine a component of curvature if its eigenvalue in the normal equations is above
# this. Chosen between the 0 of a single row of elements and the 0.1 or so of two rings.
MIN_EIGENVALUE = 1e-3


def true_normals(surface: Surface, corners: IntArray) -> FloatArray:
    """Return normals (c, 3) at `corners`, from a quadric fitted to two rings of elements round
    each.

    They are exact for a cylinder or a sphere, even at its edge, where the mean of the elements'
    normals is tilted by half the angle that an element spans.
    """
    if not surface.curvatures.any():
        return surface.corner_normals[corners]
    topology, groups = surface.topology, surface.smooth_nodes
    touches = sparse.csr_array((np.ones(len(groups)), (groups, topology.side_element)))
    rings = sparse.csr_array(touches[groups[corners]] @ touches.T @ touches @ touches.T)
    node_of_group = np.empty(touches.shape[0], int)
    node_of_group[groups] = topology.sides[:, 0]
    starts, counts = rings.indptr[:-1], np.diff(rings.indptr)
    rows = np.arange(len(corners)).repeat(counts)
    offsets = topology.points[node_of_group[rings.indices]]
    offsets = offsets - topology.points[topology.sides[corners[rows], 0]]
    centred = offsets - (np.add.reduceat(offsets, starts) / counts[:, None])[rows]
    spreads = np.add.reduceat(centred[:, :, None] * centred[:, None], starts)
    normals = surface.corner_normals[corners]
    curvatures: FloatArray = np.zeros(len(corners))
    for _ in range(PASSES):
        # Scale the tangent plane so that the patch is about round, even with stretched elements.
        plane = tangent_axes(normals)[:, :2]
        whiten = np.linalg.inv(np.linalg.cholesky(plane @ spreads @ plane.mT)) @ plane
        (x, y), z = (
            np.einsum("pij,pj->ip", whiten[rows], offsets),
            np.vecdot(normals[rows], offsets),
        )
        # A circle of curvature k has z - k z^2 / 2 = k x^2 / 2.
        heights = z - curvatures[rows] * z * z / 2
        terms = np.column_stack([x, y, x * x, 2**0.5 * x * y, y * y, heights])
        slopes, curvatures = _fit(
            np.add.reduceat(terms[:, :, None] * terms[:, None], starts), whiten
        )
        normals = unit(normals - slopes)
    return normals


def _fit(gram: FloatArray, whiten: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Solve the fit's normal equations for the slope (c, 3) and the larger principal curvature."""

    def in_space(squares: FloatArray) -> FloatArray:
        return whiten.mT @ (squares[:, [[0, 1], [1, 2]], 0] * [[2, 2**0.5], [2**0.5, 2]]) @ whiten

    linear = np.linalg.solve(gram[:, :2, :2], gram[:, :2, 2:])
    rest = gram[:, 2:5, 2:] - gram[:, 2:5, :2] @ linear
    values, vectors = np.linalg.eigh(rest[..., :3])
    is_known = values > MIN_EIGENVALUE
    squares = vectors / np.where(is_known, values, np.inf)[:, None] @ vectors.mT @ rest[..., 3:]
    least, _, most = np.linalg.eigvalsh(in_space(squares)).T
    slopes = ((linear[..., 3:] - linear[..., :3] @ squares).mT @ whiten)[:, 0]
    # Across a single row of elements the curvature is unknown, and the elements' normal stays.
    across = np.linalg.svd(in_space(vectors[..., :1]))[0][..., 0] * ~is_known[:, :1]
    slopes = (slopes - across * np.vecdot(across, slopes)[:, None]) * is_known[:, 1:2]
    return slopes, np.where(least + most > 0, most, least)
