"""The material points of a plate cell: Gauss points through the thickness of each cluster.

A cluster's voxels share a point if they have the same height, material and fibre direction. Loading
a saved section computes its points again, so the constants here must not change.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from ...cells.cell import Cell, common_expansion, inelastic_phases, voxel_fill
from ...cells.stiffness import (
    layer_stiffness,
    stack_free_strains,
    voxel_angles,
    with_thermal_stress,
)
from ...materials.axes import IN_PLANE, free_strain, reduced_stiffness
from ...solver.model import CellModel
from ...solver.plate_points import PlyPoints, PointRule
from ...solver.state import CellState
from ...toolkit import FloatArray, IntArray
from ..local_fields import LocalFields, between_faces, von_mises

# Fibre directions in the same bin share a point. Chosen, not fitted: smaller bins give more points.
ANGLE_BIN = np.radians(5.0)


def thickness_rule(cell: Cell) -> tuple[IntArray, FloatArray, FloatArray]:
    """Return the layer, height and weight of each Gauss level, from the bottom up.

    The integration is split at the layers' faces and at the mid-plane, where the stress of a fully
    plastic section jumps. Each interval has 2 to 4 points, about 8 over the thickness, or only 1 in
    a cell of 12 or more thin layers without voids. These counts are chosen, not fitted.
    """
    is_finely_layered = cell.phases.shape[2] >= 12 and cell.phases.min() >= 0
    layers, heights, weights = [], [], []
    for layer, (bottom, top) in enumerate(zip(cell.heights[:-1], cell.heights[1:], strict=True)):
        split = min(-bottom, top) > 1e-6 * cell.thickness
        for low, high in ((bottom, 0.0), (0.0, top)) if split else ((bottom, top),):
            fraction = (high - low) / cell.thickness - 1e-6
            is_thin = is_finely_layered and fraction < 1 / 12
            count = 1 if is_thin else np.clip(np.ceil(8 * fraction), 2, 4)
            nodes, node_weights = np.polynomial.legendre.leggauss(int(count))
            layers += [layer] * len(nodes)
            heights += list((low + high) / 2 + (high - low) / 2 * nodes)
            weights += list((high - low) / 2 * node_weights)
    return np.array(layers), np.array(heights), np.array(weights)


def _face_rule(cell: Cell) -> tuple[IntArray, FloatArray, FloatArray]:
    """Return the layer, height and weight of both faces of each layer."""
    layers = np.arange(cell.phases.shape[2]).repeat(2)
    return layers, cell.heights.repeat(2)[1:-1], np.diff(cell.heights)[layers] / 2


def merge_voxels(
    cell: Cell, labels: IntArray, phase: int, at_faces: bool = False
) -> tuple[PointRule, IntArray]:
    """Return one material's points, and the point (pixels, levels) of each voxel, or -1."""
    layers, heights, weights = _face_rule(cell) if at_faces else thickness_rule(cell)
    sizes = np.bincount(labels[labels >= 0])
    owner = np.full((len(labels), len(layers)), -1, dtype=np.int32)
    fill, columns, count = voxel_fill(cell).reshape(len(labels), -1), [], 0
    for level, layer in enumerate(layers):
        pixels = np.flatnonzero((cell.phases[:, :, layer].ravel() == phase) & (labels >= 0))
        angle, tilt = voxel_angles(cell, pixels, layer)
        if cell.materials[phase].isotropic:
            angle, tilt = np.zeros_like(angle), np.zeros_like(tilt)
        # A fibre's direction has no sign, and in plane stress neither has its tilt. Here and in
        # `thickness_rule`, the 1e-6 keeps rounding from deciding a value on the edge of a bin.
        half_circle = round(np.pi / ANGLE_BIN)
        bins = np.round(angle / ANGLE_BIN + 1e-6).astype(int) % half_circle * half_circle
        bins += (np.abs(tilt) / ANGLE_BIN + 1e-6).astype(int)
        keys, index, voxels = np.unique(
            labels[pixels].astype(np.int64) * half_circle**2 + bins,
            return_inverse=True,
            return_counts=True,
        )
        owner[pixels, level] = count + index
        count += len(keys)
        cluster = keys // half_circle**2
        sin, cos = (np.bincount(index, f(2 * angle)) for f in (np.sin, np.cos))
        columns.append([
            cluster,
            np.full(len(keys), heights[level]),
            weights[level] * np.bincount(index, fill[pixels, layer]) / sizes[cluster],
            np.arctan2(sin, cos) / 2,
            np.sqrt(np.bincount(index, tilt**2) / voxels),
        ])  # fmt: skip
    cluster, *values = (np.concatenate(column) for column in zip(*columns, strict=True))
    order = np.argsort(cluster, kind="stable")
    index_in_cluster = np.arange(count) - np.searchsorted(cluster[order], cluster[order])
    order = order[np.argsort(index_in_cluster, kind="stable")]
    rank = np.append(np.argsort(order), -1).astype(np.int32)
    return PointRule(*(value[order] for value in (cluster, *values))), rank[owner]


def point_groups(cell: Cell, labels: IntArray, phases: Iterable[int]) -> tuple[PlyPoints, ...]:
    """Return each phase's material points. An elastic phase needs points only at its faces."""
    groups, of_clusters = [], None
    for phase in phases:
        material = cell.materials[phase]
        rule = merge_voxels(cell, labels, phase, not material.is_inelastic)[0]
        mismatch: FloatArray = np.zeros((0, 3, len(rule.height)))
        if common_expansion(cell) is None:
            if of_clusters is None:
                of_clusters = stack_free_strains(_stiffness_moments(cell, labels), cell.thickness)
            own = free_strain(material, rule.angle, rule.tilt)
            mismatch = _thermal_mismatch(of_clusters[:, :, rule.cluster], own, rule.height, cell)
        groups.append(PlyPoints(material, rule, mismatch))
    return tuple(groups)


def _thermal_mismatch(
    of_stacks: FloatArray, own: FloatArray, height: FloatArray | float, cell: Cell
) -> FloatArray:
    """Return the free strains of stacks (2, 6, m) at a height, minus their materials' `own` free
    strains (m, 3). The result is (2, 3, m), for a unit temperature rise and difference."""
    at_height = of_stacks[:, :3] + height * of_stacks[:, 3:6]
    return at_height - np.array([own.T, own.T * height / cell.thickness])


def _stiffness_moments(cell: Cell, labels: IntArray) -> FloatArray:
    """Return the sums (3, clusters, 3, 4) over each cluster's points of 1, z and z^2 times the
    stiffness, with the thermal stress as a fourth column."""
    sums = np.zeros((3, labels.max() + 1, 3, 4))
    for phase, material in enumerate(cell.materials):
        rule, _ = merge_voxels(cell, labels, phase)
        axes = material, rule.angle, rule.tilt
        moduli = with_thermal_stress(reduced_stiffness(*axes)[0], free_strain(*axes))
        for power in range(3):
            weight = rule.weight * rule.height**power
            np.add.at(sums[power], rule.cluster, weight[:, None, None] * moduli)
    return sums


def matched_basis(
    cell: Cell, labels: IntArray, stiffness: FloatArray, basis: FloatArray
) -> FloatArray:
    """Return `basis` as (clusters, 6, 6), scaled so that the points give the exact `stiffness`.

    Binned directions and one-point layers miss a cluster's stiffness slightly. Without the scaling,
    a fully damaged cluster would keep the difference, which may be negative.
    """
    basis, exact = np.broadcast_to(basis, stiffness.shape)[:, :6, :6].copy(), stiffness[:, :6, :6]
    if not inelastic_phases(cell):
        return basis
    a, b, d = _stiffness_moments(cell, labels)[..., :3]
    of_points, diagonal = np.block([[a, b], [b, d]]), np.sqrt(np.einsum("jaa->ja", exact))
    rounding = 1e-10 * diagonal[:, :, None] * diagonal[:, None, :]
    rows = (np.abs(of_points - exact) > rounding).any(axis=(1, 2))
    root = np.linalg.cholesky(exact[rows])
    inverse = np.linalg.inv(root)
    values, vectors = np.linalg.eigh(inverse @ of_points[rows] @ inverse.mT)
    stretch = (vectors / np.sqrt(values)[:, None, :]) @ vectors.mT
    basis[rows] = inverse.mT @ stretch @ root.mT @ basis[rows]
    return basis


def _at_heights(strains: FloatArray, clusters: IntArray, heights: FloatArray) -> FloatArray:
    return (strains[0, :3][:, clusters] + heights * strains[0, 3:][:, clusters]).T


def layer_stresses(
    cell: Cell, strains: FloatArray, temperatures: FloatArray, free_strains: FloatArray | None
) -> Iterator[FloatArray]:
    """Yield each layer's elastic stress (pixels, 6, 2, f) at its two faces. `strains`
    (f, 6, pixels) are the pixels' strains minus their thermal `free_strains` (2, 6, pixels)."""
    for layer in range(cell.phases.shape[2]):
        stress = np.zeros((strains.shape[2], 6, 2, len(strains)))
        for material, (pixels, stiffness, _) in zip(
            cell.materials, layer_stiffness(cell, layer), strict=True
        ):
            own = strains[:, :, pixels]
            for side, z in enumerate(cell.heights[layer : layer + 2]):
                strain = own[:, :3] + z * own[:, 3:]
                if free_strains is not None:
                    free = free_strain(material, *voxel_angles(cell, pixels, layer))
                    mismatch = _thermal_mismatch(free_strains[:, :, pixels], free, z, cell)
                    strain += np.tensordot(temperatures, mismatch, axes=1)
                stress[pixels[:, None], IN_PLANE, side] = stiffness @ strain.T
        yield stress


def plate_fields(cell: Cell, model: CellModel, state: CellState) -> LocalFields:
    """Return the stress and the laws' variables at each pixel and Gauss level, for one state."""
    labels, (layers, heights, weights) = model.labels, thickness_rule(cell)
    strains, temperature = model.law_strains(state), model.temperature(state.strain)
    of_clusters = None
    if temperature.any():
        sums = _stiffness_moments(cell, model.law_labels)
        of_clusters = stack_free_strains(sums, cell.thickness)[:, :, labels]
    faces = layer_stresses(cell, strains[:, :, labels], temperature, of_clusters)
    stress = between_faces(cell, faces, layers, heights)[..., IN_PLANE]

    fields: dict[str, FloatArray] = {"stress": stress}
    groups = zip(inelastic_phases(cell), model.law.groups, state.histories, strict=True)
    for phase, group, history in groups:
        assert isinstance(group, PlyPoints)
        rule, owner = merge_voxels(cell, model.law_labels, phase)
        # With cubature, most voxels have no point. Each shows the point with the nearest strain.
        is_phase = (cell.phases[:, :, layers] == phase).reshape(owner.shape)
        pixels, levels = np.nonzero(is_phase & (owner < 0))
        if len(pixels):
            tree = KDTree(_at_heights(strains, rule.cluster, rule.height))
            wanted = _at_heights(strains, labels[pixels], heights[levels])
            owner[pixels, levels] = tree.query(wanted)[1]
        voxels, points = owner >= 0, owner[owner >= 0]
        of_points = group.stress_in_cell_axes(strains, temperature, history)
        stress[voxels] = of_points[0].T[points]
        for name, values in group.law.fields(history).items():
            fields.setdefault(name, np.zeros(owner.shape))[voxels] = values[0, points]
    fields["von_mises"] = von_mises(stress)
    fields["cluster"] = np.repeat(labels[:, None], len(layers), axis=1).astype(float)

    sliced = replace(
        cell,
        heights=cell.heights[0] + np.append(0.0, np.cumsum(weights)),
        phases=cell.phases[:, :, layers],
        fibres=None if cell.fibres is None else cell.fibres[:, :, layers],
        fill=None if cell.fill is None else cell.fill[:, :, layers],
        layer_voxels=None,
    )
    grid = cell.phases.shape[:2]
    return LocalFields(sliced, {key: x.reshape(*grid, *x.shape[1:]) for key, x in fields.items()})
