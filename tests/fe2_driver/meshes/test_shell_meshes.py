import logging

import meshio
import numpy as np
import pytest
from scipy.sparse.linalg import eigsh

import fe2_driver as fe
from fe2_driver.meshes import as_plate_mesh, rectangle_mesh
from fe2_driver.meshes.facets import unit
from fe2_driver.meshes.surface import true_normals
from fe2_driver.meshes.topology import components
from fe2_driver.problem.plate import discretised
from sca_plate import InputError


def source(mesh, points=None):
    cells = [
        (name, x) for name, x in (("quad", mesh.quads), ("triangle", mesh.triangles)) if len(x)
    ]
    return meshio.Mesh(mesh.points if points is None else points, cells)


def tube(element="quad", divisions=(3, 16), **shape):
    return fe.Plate(
        cylinder={"radius": 2, "length": 5} | shape, divisions=divisions, element=element
    ).geometry


def outwardness(mesh):
    return np.vecdot(mesh.surface.normals, unit(mesh.topology.centres * (0, 1, 1)))


@pytest.mark.parametrize("element", ["quad", "triangle"])
def test_a_closed_cylinder(element):
    mesh = tube(element)
    assert mesh.points.shape == (4 * 16, 3) and len(mesh.boundary_edges) == 32
    assert np.hypot(*mesh.points[:, 1:].T) == pytest.approx(2)
    assert outwardness(mesh).min() > 0.99
    assert mesh.points[mesh.select("right").nodes, 0].tolist() == [5] * 16
    with pytest.raises(InputError, match="'top' contains no part"):
        mesh.select("top")


@pytest.mark.parametrize("angle", [60, 270])
def test_the_straight_edges_of_an_open_cylinder(angle):
    mesh, half = tube(angle=angle), np.radians(angle / 2)
    for name, sign in (("bottom", -1), ("top", 1)):
        side = mesh.select(name)
        assert len(side.edges) == 3
        assert (
            np.abs(mesh.points[side.nodes, 1:] - [sign * 2 * np.sin(half), 2 * np.cos(half)]).max()
            < 1e-12
        )


@pytest.mark.parametrize(("share", "sign"), [(0.3, 1), (0.7, -1)])
@pytest.mark.parametrize("element", ["quad", "triangle"])
def test_normals_follow_the_majority(caplog, element, share, sign):
    listed = source(tube(element))
    corners = listed.cells[0].data
    turned = np.random.default_rng(0).permutation(len(corners))[: int(share * len(corners))]
    corners[turned] = corners[turned, ::-1]
    assert (sign * outwardness(as_plate_mesh(listed))).min() > 0.99
    assert f"{min(len(turned), len(corners) - len(turned))} elements, the first near" in caplog.text


def test_a_tie_follows_the_first_element():
    points = [(x, y, 0.1 * x * x) for x in range(5) for y in (0, 1)]
    quads = [[0, 1, 3, 2], [2, 4, 5, 3], [4, 6, 7, 5], [6, 7, 9, 8]]
    assert (as_plate_mesh(meshio.Mesh(points, {"quad": quads})).surface.normals[:, 2] < 0).all()


def tee(skin):
    """Three strips of skin with a blade between the first two."""
    points = [(x, y, z) for y, z in ((0, 0), (1, 0), (2, 0), (3, 0), (1, 1)) for x in (0, 1)]
    return meshio.Mesh(points, {"quad": [*skin, [2, 8, 9, 3]]})


def test_a_skin_is_one_piece_under_its_stiffener():
    mesh = as_plate_mesh(tee([[0, 2, 3, 1], [2, 3, 5, 4], [4, 5, 7, 6]]))
    assert mesh.surface.normals.tolist() == [[0, 0, 1]] * 3 + [[0, 1, 0]]
    assert len(mesh.boundary_edges) == 11


def test_a_band_with_one_side_is_warned_of(caplog):
    angles, across = np.repeat(np.arange(24) * np.pi / 12, 2), np.tile([-0.1, 0.1], 24)
    radii = 1 + across * np.cos(angles / 2)
    points = np.column_stack(
        [radii * np.cos(angles), radii * np.sin(angles), across * np.sin(angles / 2)]
    )
    quads = [[i, i + 2, i + 3, i + 1] for i in range(0, 46, 2)] + [[46, 1, 0, 47]]
    assert as_plate_mesh(meshio.Mesh(points, {"quad": quads})).quads.tolist() == quads
    assert "only one side" in caplog.text


def test_a_flat_mesh_keeps_its_own_axes_as_a_shell(caplog, tmp_path):
    flat = rectangle_mesh((2, 1), (2, 2))
    points = np.insert(flat.points, 1, 3.0, axis=1)
    source(flat, points).write(file := tmp_path / "wall.vtu")
    for shell in (
        fe.read_mesh(file, shell=True),
        fe.Plate(mesh=file, shell=True, direction=(0, 0, 1)).geometry,
    ):
        assert shell.points.tolist() == points.tolist()
    assert not caplog.text
    mapped = fe.Plate(mesh=file)
    assert mapped.geometry.points.shape[1] == 2 and "`shell = true`" in caplog.text
    assert mapped.replace(shell=True).geometry.points.tolist() == points.tolist()


def test_a_clockwise_flat_shell_keeps_its_normal():
    flat = rectangle_mesh((2, 1), (2, 2))
    mirrored = source(flat, flat.points * (1, -1))
    for mesh in (as_plate_mesh(mirrored, True), as_plate_mesh(as_plate_mesh(mirrored), True)):
        assert (mesh.surface.normals[:, 2] == -1).all()


@pytest.mark.parametrize(
    "suffix", ["vtu", "vtk", "msh", "inp", "bdf", "stl", "obj", "ply", "med", "xdmf"]
)
def test_formats(tmp_path, suffix):
    mesh, file = tube("triangle"), tmp_path / f"tube.{suffix}"
    listed = meshio.Mesh(mesh.points.round(6), {"triangle": mesh.triangles.astype(np.int32)})
    listed.write(file, {"msh": "gmsh22"}.get(suffix))
    read = fe.read_mesh(file)
    assert read.is_shell and len(read.points) == 64
    assert np.abs(read.topology.centres - mesh.topology.centres).max() < 1e-5
    assert outwardness(read).min() > 0.99


@pytest.mark.parametrize(
    ("points", "quads", "message"),
    [
        ([(0, 0, 0), (1, 0, 1), (0, 1, 0), (1, 1, 1)], [[0, 1, 2, 3]], "two of its sides cross"),
        ([(0, 0, 0), (2, 0, 2), (0.5, 0.5, 0.5), (0, 2, 0)], [[0, 1, 2, 3]], "not convex"),
        (
            [(0, 0, 0), (0, 1, 0), (1, 0, 1), (1, 1, 1), (2, 0, 2), (2, 1, 2)],
            [[0, 2, 3, 1], [0, 1, 5, 4]],
            "overlaps its neighbour",
        ),
    ],
)
def test_refusals(points, quads, message):
    with pytest.raises(InputError, match=message):
        as_plate_mesh(meshio.Mesh(points, {"quad": quads}), True)


def test_a_curved_mesh_is_no_plate():
    with pytest.raises(InputError, match=r"mesh: .*curved or folded shell.*remove `shell = false`"):
        fe.Plate(mesh=source(tube()), shell=False)


@pytest.mark.parametrize(("lift", "is_warned"), [(0.1, False), (0.4, True)])
def test_warped_quads_are_warned_of(caplog, lift, is_warned):
    as_plate_mesh(
        meshio.Mesh([(0, 0, 0), (1, 0, 0), (1, 1, lift), (0, 1, 0)], {"quad": [[0, 1, 2, 3]]})
    )
    assert ("1 quads are badly warped" in caplog.text) == is_warned


def test_a_stiffener_that_is_not_joined_is_warned_of(caplog):
    skin = rectangle_mesh((4, 4), (4, 4))
    points = np.vstack([skin.points_in_space, [(1, 2, 0), (2, 2, 0), (2, 2, 1), (1, 2, 1)]])
    as_plate_mesh(meshio.Mesh(points, {"quad": np.vstack([skin.quads, [25, 26, 27, 28]])}))
    assert "2 nodes, the first at (1, 2, 0), are coincident" in caplog.text


@pytest.mark.parametrize("kind", ["quad", "mixed"])
@pytest.mark.parametrize("is_sphere", [False, True])
def test_true_normals_are_exact_even_at_an_edge(kit, kind, is_sphere):
    mesh = kit.lifted(
        kit.rough_square(5, kind), lambda x, y: (x, y, np.sqrt(1 - is_sphere * x * x - y * y))
    )
    nodes = mesh.topology.sides[:, 0]
    exact = mesh.points[nodes] * (is_sphere, 1, 1)
    assert np.abs(true_normals(mesh.surface, np.arange(len(nodes))) - exact).max() < 1e-7
    assert np.abs(mesh.surface.corner_normals - exact).max() > 0.05


@pytest.mark.parametrize("width", [0.01, 0.1, 3.0])
def test_true_normals_of_a_single_row(width):
    mesh = tube(divisions=(1, 8), length=width, angle=90)
    exact = mesh.points[mesh.topology.sides[:, 0]] * (0, 0.5, 0.5)
    assert np.abs(true_normals(mesh.surface, np.arange(32)) - exact).max() < 1e-7


@pytest.mark.parametrize(
    ("name", "elements", "area"),
    [
        ("raasch_s4_10x72.inp", 720, 2701.39),
        ("nle5-q4.inp", 24, 40),
        ("hemisphere.bdf", 256, 149.162),
        ("closed_cylinder.bdf", 96, 12.3658),
        pytest.param("wingbox_stitched_together-000.bdf", 2464, 16690.1, marks=pytest.mark.slow),
    ],
)
def test_meshes_of_other_programs(kit, foreign_files, caplog, name, elements, area):
    """Each piece has six rigid modes, and no other mode is anywhere near zero."""
    caplog.set_level(logging.INFO)
    plate = fe.Plate(mesh=foreign_files / "shells" / name, section=kit.section(area**0.5 / 200))
    discrete, mesh = discretised(plate), plate.geometry
    assert (mesh.element_count, discrete.points.areas.sum()) == (
        elements,
        pytest.approx(area, rel=1e-5),
    )
    rigid = 6 * (components(mesh.topology.edges.T, len(mesh.points)).max() + 1)
    first = (2 * np.pi * fe.Frequencies(count=1).solve(plate).values[0]) ** 2
    assert f"{rigid} modes of zero frequency" in caplog.text
    start = np.random.default_rng(0).normal(size=6 * len(mesh.points))
    values = eigsh(discrete.elastic.matrix, rigid + 1, discrete.mass, sigma=-first, v0=start)[0]
    assert np.sort(values) / first == pytest.approx([0] * rigid + [1], abs=1e-3)


@pytest.mark.parametrize("mirror", [(-1, 1, 1), (1, -1, 1)])
def test_the_triangles_of_a_panel_are_symmetric(mirror):
    centres = tube("triangle", (4, 6), angle=60).topology.centres - (2.5, 0, 0)
    ours, mirrored = (sorted(x.round(9).tolist()) for x in (centres, centres * mirror))
    assert ours == mirrored
