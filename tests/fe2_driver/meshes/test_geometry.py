import meshio
import numpy as np
import pytest
import skfem
from scipy.spatial.transform import Rotation

from fe2_driver.meshes import as_plate_mesh, rectangle_mesh
from sca_plate.toolkit import InputError

SQUARE = [[0, 0], [1, 0], [1, 1], [0, 1]]


def build(points, **cells):
    return as_plate_mesh(meshio.Mesh(np.array(points, float), cells))


@pytest.mark.parametrize("seed", range(12))
def test_numbering_sense_units_and_rigid_motion_change_nothing(seed, areas, caplog):
    random = np.random.default_rng(seed)
    grid = rectangle_mesh((4, 3), (4, 3))
    flat = grid.points + random.uniform(-0.2, 0.2, grid.points.shape)
    quads, triangles = grid.quads[:7], grid.quads[7:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)
    expected = areas(type(grid)(flat, quads, triangles))
    scale = 10.0 ** random.integers(-6, 7)
    points = np.pad(flat, ((0, 5), (0, 1))) @ Rotation.from_quat(random.normal(size=4)).as_matrix()
    order = random.permutation(len(points))
    new = np.argsort(order)
    cells = [
        (kind, new[np.where(random.random((len(nodes), 1)) < 0.5, nodes, nodes[:, ::-1])])
        for kind, nodes in (("triangle", triangles), ("quad", quads))
    ]
    source = meshio.Mesh(
        scale * (points[order] + 100 * random.normal(size=3)),
        cells,
        point_sets={"wall": new[[0, 5, 10, 15]]},
        cell_sets={"patch": [[1], [2]]},
    )
    mesh = as_plate_mesh(source)
    assert areas(mesh) / scale**2 == pytest.approx(expected, rel=1e-6)
    assert mesh.select("patch").elements.tolist() == [2, 8]
    assert (len(mesh.points), len(mesh.select("wall").edges)) == (20, 3)
    assert ["mapped" in message for message in caplog.messages] == [True]


@pytest.mark.parametrize(("normal", "notice"), [(0, "y, z and x"), (1, "x, z and -y"), (2, "")])
def test_coordinate_planes_keep_their_coordinates(normal, notice, caplog):
    points = np.array(SQUARE) * [2, 1] + [5, 7]
    mesh = build(np.insert(points, normal, 3, axis=1), quad=[[0, 1, 2, 3]])
    assert np.array_equal(mesh.points, points)
    assert notice in caplog.text if notice else not caplog.text


@pytest.mark.parametrize(
    ("points", "cells", "message"),
    [
        (SQUARE, {"quad": [[0, 1, 3, 2]]}, "element 0.*inverted"),
        ([[0, 0], [1, 0], [0.2, 0.2], [0, 1]], {"quad": [[0, 1, 2, 3]]}, "element 0.*not convex"),
        ([*SQUARE, [2, 0]], {"triangle": [[0, 1, 2], [0, 1, 4]]}, "element 1.*degenerate"),
        (SQUARE, {"quad": [[0, 0, 1, 1]]}, "degenerate"),
        (np.zeros((3, 3)), {"triangle": [[0, 1, 2]]}, "degenerate"),
        (np.outer([0, 1, 2], [0, 0, 1]), {"triangle": [[0, 1, 2]]}, "degenerate"),
        (SQUARE, {"triangle": [[0, 1, 9]]}, "node 9"),
        ([[0, 0], [1, 0], [np.nan, 1]], {"triangle": [[0, 1, 2]]}, "finite"),
        (SQUARE, {"line": [[0, 1]]}, "no triangles or quads"),
        ([*SQUARE, [-1, 0.5]], {"polygon": [[0, 1, 2, 3, 4]]}, "polygon of 5"),
        (np.eye(4, 3), {"triangle": [[0, 1, 2]], "tetra": [[0, 1, 2, 3]]}, "element 1 is a solid"),
    ],
)
def test_refusals(points, cells, message):
    with pytest.raises(InputError, match=message):
        build(points, **cells)


def test_a_flipped_element_is_named():
    points = [*SQUARE, [0.5, -0.1]]
    with pytest.raises(InputError, match=r"element 2.*inverted"):
        build(points, triangle=[[2, 3, 4], [1, 2, 4], [0, 1, 4], [3, 0, 4]])


def test_quad_with_a_repeated_node_is_a_triangle(areas, caplog):
    mesh = build(SQUARE, quad=[[0, 1, 1, 2], [0, 2, 3, 0]])
    assert areas(mesh).tolist() == [0.5, 0.5]
    assert "used as triangles" in caplog.text


def test_unmerged_and_hanging_nodes_are_reported(caplog):
    build([*SQUARE, [1, 1]], triangle=[[0, 1, 2], [0, 4, 3]])
    build([*SQUARE, [0.5, 0.5]], triangle=[[0, 1, 2], [0, 4, 3], [4, 2, 3]])
    assert ["coincident" in message for message in caplog.messages] == [True, True]
    caplog.clear()
    build(np.array(SQUARE) * [1e5, 1], quad=[[0, 1, 2, 3]])
    assert not caplog.text


def test_sets_off_the_plate_are_reported(caplog):
    cells = [("triangle", [[0, 1, 2]]), ("line", [[0, 1], [2, 3]])]
    source = meshio.Mesh(
        SQUARE, cells, point_sets={"pins": [0, 3]}, cell_sets={"rail": [None, [0, 1]]}
    )
    assert len(as_plate_mesh(source).select("rail").edges) == 1
    assert "rail, pins" in caplog.text


@pytest.mark.parametrize("kind", [skfem.MeshTri, skfem.MeshQuad, skfem.MeshTri2, skfem.MeshQuad2])
def test_skfem_meshes_keep_their_names(kind, areas, places, caplog):
    source = kind().refined(1).with_boundaries({"wall": lambda x: x[0] == 1})
    mesh = as_plate_mesh(source.with_subdomains({"low": lambda x: x[1] < 0.5}))
    assert places(mesh, "Wall") == [(1, 0), (1, 0.5), (1, 1)]
    assert areas(mesh)[mesh.select("low").elements].sum() == pytest.approx(0.5)
    assert ("second-order" in caplog.text) == (kind in (skfem.MeshTri2, skfem.MeshQuad2))


@pytest.mark.parametrize(
    ("source", "message"),
    [(skfem.MeshTet(), "solid"), (skfem.MeshLine(), "no triangles"), (3, "expected a file name")],
)
def test_other_objects_are_refused(source, message):
    with pytest.raises(InputError, match=message):
        as_plate_mesh(source)


@pytest.mark.parametrize(
    ("level", "bump", "is_told"), [(0, 5e-5, True), (0, 1e-12, False), (10, 5e-5, False)]
)
def test_an_imperfection_is_not_flattened_in_silence(level, bump, is_told, caplog):
    flat = rectangle_mesh((1, 1), (4, 4))
    heights = level + bump * np.sin(np.pi * flat.points).prod(axis=1)
    assert not build(np.column_stack([flat.points, heights]), quad=flat.quads).is_shell
    assert ("departs from a plane by 5e-05" in caplog.text) == is_told
