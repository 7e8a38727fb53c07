"""Where the laws act: Gauss points through the thickness, shared by a cluster's like voxels."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from ...cells.cell import Cell, inelastic_phases, voxel_fill
from ...cells.stiffness import layer_stiffness, voxel_angles
from ...materials.axes import reduced_stiffness
from ...toolkit import FloatArray, IntArray
from ..cell_model import CellModel
from ..cluster_law import ClusterLaw
from ..local_fields import LocalFields, von_mises
from .through_thickness import PlyPoints, PointRule

ANGLE_BIN = np.radians(5.0)


def thickness_rule(cell: Cell) -> tuple[IntArray, FloatArray, FloatArray]:
    """The layer, height and weight of each level, from the bottom up.

    Gauss panels end at layer faces and at the mid-plane, where a fully plastic section has its
    jump. A solid cell of many thin layers needs only their middles.
    """
    solid_and_fine = cell.phases.shape[2] >= 12 and cell.phases.min() >= 0
    layers, heights, weights = [], [], []
    for layer, (bottom, top) in enumerate(zip(cell.heights[:-1], cell.heights[1:], strict=True)):
        split = min(-bottom, top) > 1e-6 * cell.thickness
        for low, high in ((bottom, 0.0), (0.0, top)) if split else ((bottom, top),):
            share = (high - low) / cell.thickness - 1e-6
            count = 1 if solid_and_fine and share < 1 / 12 else np.clip(np.ceil(8 * share), 2, 4)
            nodes, node_weights = np.polynomial.legendre.leggauss(int(count))
            layers += [layer] * len(nodes)
            heights += list((low + high) / 2 + (high - low) / 2 * nodes)
            weights += list((high - low) / 2 * node_weights)
    return np.array(layers), np.array(heights), np.array(weights)


def merge_voxels(cell: Cell, labels: IntArray, phase: int) -> tuple[PointRule, IntArray]:
    """One material's points, and the point (pixels, levels) of each of its voxels, or -1."""
    layers, heights, weights = thickness_rule(cell)
    sizes = np.bincount(labels[labels >= 0])
    owner = np.full((len(labels), len(layers)), -1, dtype=np.int32)
    fill, columns, count = voxel_fill(cell).reshape(len(labels), -1), [], 0
    for level, layer in enumerate(layers):
        pixels = np.flatnonzero((cell.phases[:, :, layer].ravel() == phase) & (labels >= 0))
        angle, tilt = voxel_angles(cell, pixels, layer)
        if cell.materials[phase].isotropic:
            angle, tilt = np.zeros_like(angle), np.zeros_like(tilt)
        # A fibre has no sense, and in plane stress it acts like its mirror image in the plate.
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
    place_in_cluster = np.arange(count) - np.searchsorted(cluster[order], cluster[order])
    order = order[np.argsort(place_in_cluster, kind="stable")]
    rank = np.append(np.argsort(order), -1).astype(np.int32)
    return PointRule(*(value[order] for value in (cluster, *values))), rank[owner]


def point_groups(cell: Cell, labels: IntArray) -> tuple[PlyPoints, ...]:
    phases = inelastic_phases(cell).items()
    return tuple(PlyPoints(law, merge_voxels(cell, labels, phase)[0]) for phase, law in phases)


def cluster_law(
    cell: Cell,
    labels: IntArray,
    stiffness: FloatArray,
    basis: FloatArray,
    weights: FloatArray | float,
) -> ClusterLaw:
    """As `FullField.cluster_law`."""
    basis = np.broadcast_to(basis, stiffness.shape)[:, :6, :6].copy()
    groups = point_groups(cell, labels)
    if groups:
        _match_stiffness(basis, _stiffness_of_points(cell, labels), stiffness[:, :6, :6])
    basis = basis.transpose(1, 2, 0)
    return ClusterLaw(groups, np.array([basis, basis * weights], order="C"))


def _stiffness_of_points(cell: Cell, labels: IntArray) -> FloatArray:
    abd = np.zeros((3, labels.max() + 1, 3, 3))
    for phase, material in enumerate(cell.materials):
        rule, _ = merge_voxels(cell, labels, phase)
        stiffness = reduced_stiffness(material, rule.angle, rule.tilt)[0]
        for power in range(3):
            weight = rule.weight * rule.height**power
            np.add.at(abd[power], rule.cluster, weight[:, None, None] * stiffness)
    return np.block([[abd[0], abd[1]], [abd[1], abd[2]]])


def _match_stiffness(basis: FloatArray, of_points: FloatArray, exact: FloatArray) -> None:
    """Stretch `basis` a little, so that a cluster's points add up to its exact stiffness.

    Binned directions and one-point layers miss it slightly. A broken cluster would be left with
    the difference, which may be negative.
    """
    diagonal = np.sqrt(np.einsum("jaa->ja", exact))
    bound = 1e-10 * diagonal[:, :, None] * diagonal[:, None, :]
    rows = (np.abs(of_points - exact) > bound).any(axis=(1, 2))
    root = np.linalg.cholesky(exact[rows])
    inverse = np.linalg.inv(root)
    values, vectors = np.linalg.eigh(inverse @ of_points[rows] @ inverse.mT)
    stretch = (vectors / np.sqrt(values)[:, None, :]) @ vectors.mT
    basis[rows] = inverse.mT @ stretch @ root.mT @ basis[rows]


def _at_heights(strains: FloatArray, clusters: IntArray, heights: FloatArray) -> FloatArray:
    return (strains[0, :3][:, clusters] + heights * strains[0, 3:][:, clusters]).T


def plate_fields(
    cell: Cell, model: CellModel, strains: FloatArray, histories: Sequence[FloatArray]
) -> LocalFields:
    """As `FullField.local_fields`."""
    labels, (layers, heights, weights) = model.labels, thickness_rule(cell)
    stress = np.zeros((len(labels), len(layers), 3))
    for level, (layer, z) in enumerate(zip(layers, heights, strict=True)):
        strain = (strains[0, :3] + z * strains[0, 3:]).T
        for pixels, stiffness, _ in layer_stiffness(cell, layer):
            stress[pixels, level] = np.einsum("pab,pb->pa", stiffness, strain[labels[pixels]])

    fields: dict[str, FloatArray] = {"stress": stress}
    for (phase, material), history in zip(inelastic_phases(cell).items(), histories, strict=True):
        rule, owner = merge_voxels(cell, model.law_labels, phase)
        # A voxel without a point of its own shows the one whose strain is nearest to its own.
        pixels, levels = np.nonzero(
            (cell.phases[:, :, layers] == phase).reshape(owner.shape) & (owner < 0)
        )
        if len(pixels):
            tree = KDTree(_at_heights(strains, rule.cluster, rule.height))
            owner[pixels, levels] = tree.query(
                _at_heights(strains, labels[pixels], heights[levels])
            )[1]
        voxels, points = owner >= 0, owner[owner >= 0]
        of_points = PlyPoints(material, rule).in_cell_axes(strains, history, 0.0)[1]
        stress[voxels] = of_points[0].T[points]
        for name, values in material.fields(history).items():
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
