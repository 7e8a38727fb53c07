"""The true surface of a mesh, against the formulas of the shapes that were meshed."""

import os
from dataclasses import replace

import meshio
import numpy as np
import pytest
import skfem
from scipy.spatial import Delaunay
from scipy.spatial.transform import Rotation

from fe2_driver import Plate
from fe2_driver.meshes import PlateMesh, as_plate_mesh, read_mesh, rectangle_mesh
from fe2_driver.meshes.mesh import KnownCurves
from fe2_driver.meshes.structured import Cylinder, cylinder_mesh
from fe2_driver.meshes.subdivision import Subdivision
from fe2_driver.meshes.true_shape import TrueShape, true_shape
from fe2_driver.problem.plate import subdivision

KINDS = pytest.mark.parametrize("kind", ["quad", "triangle"])
NO_QUADS = np.empty((0, 4), int)


def mapped(function, divisions, kind="quad", jitter=0.25):
    """Map a grid on the unit square. Its nodes are moved, except across its sides and middle."""
    grid = rectangle_mesh((1, 1), divisions, kind)
    moves = np.random.default_rng(0).uniform(-jitter, jitter, grid.points.shape) / divisions
    u, v = (grid.points + moves * ~np.isin(grid.points.round(9), (0, 0.5, 1))).T
    return PlateMesh(np.column_stack(function(u, v)), grid.quads, grid.triangles)


def extruded(profile, kind="quad", rows=4):
    profile, count = np.asarray(profile, float), len(profile) - 1
    return mapped(
        lambda u, v: (*profile[np.rint(u * count).astype(int)].T, 3 * v), (count, rows), kind, 0
    )


def fan(outline):
    """Mesh a polygon with triangles about the mean of its corners."""
    ring = np.arange(len(outline))
    triangles = np.column_stack([ring, np.roll(ring, -1), 0 * ring + len(ring)])
    return PlateMesh(np.vstack([outline, np.mean(outline, axis=0)]), NO_QUADS, triangles)


def polygon(corners, count):
    corners = np.asarray(corners, float)
    return np.linspace(corners, np.roll(corners, -1, 0), count, False, axis=1).reshape(-1, 2)


def arc(degrees, radius=1.0):
    return radius * np.column_stack([np.cos(np.radians(degrees)), np.sin(np.radians(degrees))])


def rounded_square(straight, curved):
    """Return the outline of a square of side 6 with fillets of radius 1."""
    side = np.linspace((3, -2), (3, 2), straight, endpoint=False)
    quarter = np.vstack([side, 2 + arc(np.arange(curved) * 90 / curved)]) @ [1, 1j]
    return np.concatenate([quarter * 1j**k for k in range(4)]).view(float).reshape(-1, 2)


def off_rounded_square(points):
    return np.linalg.norm(np.maximum(abs(points[:, :2]) - 2, 0), axis=1) - 1


def refined(mesh, lines=()):
    return Subdivision.of(mesh, lines).uniform().uniform().mesh


def remaining(mesh, distance):
    """Return the refined nodes' largest distance from a surface, over that of the chords."""
    chords = mesh.points[mesh.topology.edges].mean(axis=1)
    return abs(distance(*refined(mesh).points.T)).max() / abs(distance(*chords.T)).max()


def revolved(profile):
    def function(u, v):
        x, radius = profile(u)
        return x, radius * np.cos(2 * v), radius * np.sin(2 * v)

    return function


def with_digits(mesh, digits):
    return replace(mesh, points=np.char.mod(f"%.{digits}g", mesh.points).astype(float))


# The profile of each surface, the distance from it, and the fraction of the chords' that may stay.
SURFACES = {
    "cylinder": (lambda u: (2 * u, 1), lambda x, r: r - 1, 0.002),
    "sphere": (lambda u: (np.sin(u), np.cos(u)), lambda x, r: np.hypot(x, r) - 1, 0.002),
    "cone": (lambda u: (2 * u, 2 - u), lambda x, r: r - 2 + x / 2, 0.02),
    "torus": (
        lambda u: (np.sin(3 * u), 3 + np.cos(3 * u)),
        lambda x, r: np.hypot(x, r - 3) - 1,
        0.1,
    ),
    "head": (
        lambda u: (
            np.where(u < 0.5, 2 * u - 1, np.sin(2 * u - 1)),
            np.cos(np.maximum(2 * u - 1, 0)),
        ),
        lambda x, r: np.hypot(np.maximum(x, 0), r) - 1,
        0.005,
    ),
    "reducer": (
        lambda u: (2 * u - 1, 1 - 0.6 * np.maximum(u - 0.5, 0)),
        lambda x, r: r - 1 + 0.3 * np.maximum(x, 0),
        0.02,
    ),
    "knuckle": (
        lambda u: (
            1 - np.cos(np.maximum(2 * u - 1, 0)),
            3 + np.where(u < 0.5, 2 * u - 1, np.sin(2 * u - 1)),
        ),
        lambda x, r: np.hypot(x - 1, np.maximum(r - 3, 0)) - 1,
        0.1,
    ),
}


@KINDS
@pytest.mark.parametrize("jitter", [0, 0.25])
@pytest.mark.parametrize("name", SURFACES)
def test_a_fit_finds_the_surface_and_keeps_its_plane_of_symmetry(name, jitter, kind):
    profile, distance, allowed = SURFACES[name]
    mesh = mapped(revolved(profile), (14, 14), kind, jitter)
    assert remaining(mesh, lambda x, y, z: distance(x, np.hypot(y, z))) < allowed
    shape = true_shape(mesh)
    assert shape.is_fitted
    assert abs(shape.rises[(mesh.points[mesh.topology.edges, 2] == 0).all(axis=1), 2]).max() < 1e-12


@KINDS
@pytest.mark.parametrize("rows", [1, 2])
def test_a_narrow_ring(kind, rows):
    mesh = mapped(revolved(lambda u: (u / 3, 1)), (rows, 8), kind)
    assert remaining(mesh, lambda x, y, z: np.hypot(y, z) - 1) < 0.01


def test_a_twisted_surface_of_triangles():
    mesh = mapped(lambda u, v: (3 * u, v, u * v), (6, 4), "triangle", 0)
    assert remaining(mesh, lambda x, y, z: z - x * y / 3) < 0.02


@KINDS
def test_a_built_in_cylinder_is_exact(kind):
    mesh = cylinder_mesh(Cylinder(radius=20, length=900), (3, 12), kind)
    assert np.hypot(*refined(mesh).points[:, 1:].T) == pytest.approx(20, rel=1e-14)
    assert not true_shape(mesh).is_fitted


@KINDS
def test_positions_meet_the_nodes_and_are_continuous(kind):
    mesh = mapped(lambda u, v: (u + v * v / 4, v, np.sin(2 * u) * np.cos(v)), (7, 6), kind)
    topology, shape = mesh.topology, true_shape(mesh)
    corners = [(0, 0), (1, 0), (1, 1), (0, 1)] if kind == "quad" else [(0, 0), (1, 0), (0, 1)]
    start = np.tile(corners, (mesh.element_count, 1)).astype(float)

    def at(fraction):
        local = start + fraction * (start[topology.following] - start)
        return shape.positions(topology.side_element, local)

    first, second = mesh.surface.pairs
    assert at(0) == pytest.approx(mesh.points[topology.sides[:, 0]], abs=1e-14)
    assert at(0.3)[first] == pytest.approx(at(0.7)[second], abs=1e-14)
    assert at(0.5) - (at(0) + at(1)) / 2 == pytest.approx(
        shape.rises[topology.side_edge], abs=1e-14
    )


@KINDS
def test_the_fit_does_not_depend_on_units_or_axes(kind):
    mesh = mapped(revolved(SURFACES["torus"][0]), (12, 12), kind)
    matrix = 1e-3 * Rotation.from_rotvec([0.3, -1, 2]).as_matrix()
    moved = true_shape(replace(mesh, points=mesh.points @ matrix + 0.002)).rises
    rises = true_shape(mesh).rises @ matrix
    assert abs(moved - rises).max() < 1e-3 * abs(rises).max()


@pytest.mark.parametrize("count", [7, 8, 20, 200])
def test_a_circle_becomes_round(count):
    fine = refined(fan(arc(np.arange(count) * 360 / count)))
    assert np.hypot(*fine.points[fine.boundary_edges[:, 0]].T) == pytest.approx(1, rel=1e-12)


@pytest.mark.parametrize("straight", [1, 2, 5])
@pytest.mark.parametrize("curved", [2, 3, 6])
def test_fillets_are_exact_and_straight_runs_stay_straight(straight, curved):
    fine = refined(fan(rounded_square(straight, curved)))
    assert abs(off_rounded_square(fine.points[fine.boundary_edges[:, 0]])).max() < 1e-12


@KINDS
@pytest.mark.parametrize(("straight", "curved"), [(1, 4), (2, 4), (4, 3), (4, 6)])
def test_flat_faces_stay_flat_beside_fillets(kind, straight, curved):
    outline = rounded_square(straight, curved)
    points = refined(extruded(outline[: 2 * (straight + curved) + straight + 1], kind)).points
    is_on_face = abs(points[:, :2]).min(axis=1) <= 2
    assert abs(off_rounded_square(points[is_on_face])).max() < 1e-12
    assert abs(off_rounded_square(points)).max() < 0.02 * (1 - np.cos(np.pi / 4 / curved))


def test_an_ellipse_and_a_quarter_hole():
    fine = refined(fan(arc(np.arange(32) * 360 / 32) * (2, 1)))
    radii = np.hypot(*(fine.points[fine.boundary_edges[:, 0]] / (2, 1)).T)
    assert abs(radii - 1).max() < 0.1 * (1 - np.cos(np.pi / 32))
    fine = refined(mapped(lambda u, v: (arc(90 * v) * (1 + u[:, None])).T, (2, 2), jitter=0))
    radii = np.hypot(*fine.points.T)
    assert (radii.min(), np.isclose(radii, 2).sum()) == pytest.approx((1, 9))


POLYGONS = {
    "rectangle": [(0, 0), (3, 0), (3, 1), (0, 1)],
    "rhombus": [(0, 0), (1, 0), (1.866, 0.5), (0.866, 0.5)],
    "chamfers": [(1, 0), (4, 0), (5, 1), (5, 3), (4, 4), (1, 4), (0, 3), (0, 1)],
    "taper": [(0, 0), (2, 0), (4, 0.5), (4, 1.5), (2, 2), (0, 2)],
    "hexagon": arc(np.arange(6) * 60),
}


@pytest.mark.parametrize(
    ("corners", "count"),
    [(x, count) for x in POLYGONS.values() for count in (1, 2, 5)]
    + [(arc(np.arange(sides) * 360 / sides), count) for sides in (8, 24) for count in (2, 3)],
)
def test_a_polygon_keeps_its_corners(corners, count):
    mesh = fan(polygon(corners, count))
    tilted = replace(mesh, points=mesh.points @ Rotation.from_rotvec([1, 2, 3]).as_matrix()[:2])
    for each in (mesh, with_digits(mesh, 5), tilted, with_digits(tilted, 5)):
        assert not true_shape(each).is_fitted


@KINDS
@pytest.mark.parametrize("count", [1, 2, 4])
@pytest.mark.parametrize(
    "corners",
    [[(0, 0), (2, 0), (4, 1), (6, 1), (8, 0), (10, 0), (12, 1), (14, 1)], arc(np.arange(7) * 45)],
)
def test_folds_and_shallow_creases_stay_sharp(kind, count, corners):
    mesh = extruded(polygon(corners, count)[: count * (len(corners) - 1) + 1], kind)
    tilted = replace(mesh, points=mesh.points @ Rotation.from_rotvec([1, 2, 3]).as_matrix())
    for each in (mesh, tilted, with_digits(tilted, 5)):
        assert not true_shape(each).is_fitted


def test_a_ring_stiffener_is_round_and_flat():
    skin = mapped(revolved(SURFACES["cylinder"][0]), (6, 8))
    ring = mapped(revolved(lambda u: (1 + 0 * u, 1 + u / 2)), (1, 8), jitter=0)
    ring.points[::2] = skin.points[3::7]
    ring.points[1::2] = skin.points[3::7] * (1, 1.5, 1.5)
    points, numbers = np.unique(np.vstack([skin.points, ring.points]), axis=0, return_inverse=True)
    quads = numbers[np.vstack([skin.quads, ring.quads + len(skin.points)])]
    x, y, z = refined(PlateMesh(points, quads, skin.triangles)).points.T
    is_ring = abs(np.hypot(y, z) - 1) > 1e-4
    assert x[is_ring] == pytest.approx(1, abs=1e-12)
    assert np.isclose(np.hypot(y, z), 1.5).sum() == 33


@pytest.mark.parametrize("seed", range(4))
def test_the_outline_of_a_region_is_curved_only_if_it_is_a_curve(seed):
    rng = np.random.default_rng(seed)
    for kind in ("quad", "triangle"):
        for jitter in (0, 0.3):
            mesh = mapped(lambda u, v: (u, v), (30, 30), kind, jitter)
            radii = np.linalg.norm(mesh.topology.centres - rng.uniform(0.4, 0.6, 2), axis=1)
            assert not true_shape(
                mesh, [mesh.topology.outline(np.flatnonzero(radii < 0.35))]
            ).is_fitted
    circle = arc(np.arange(12) * 30 + rng.uniform(-8, 8, 12))
    points = np.vstack([circle, (0, 0), polygon([(-2, -2), (2, -2), (2, 2), (-2, 2)], 3)])
    mesh = PlateMesh(points, NO_QUADS, Delaunay(points).simplices)
    line = mesh.topology.outline(np.flatnonzero((mesh.triangles == 12).any(axis=1)))
    spoke = np.array([[0, 12]])
    assert np.isclose(np.hypot(*refined(mesh, [line, spoke]).points.T), 1).sum() == 48


@KINDS
def test_rounded_coordinates_make_no_waves(kind):
    mesh = with_digits(mapped(revolved(SURFACES["cylinder"][0]), (14, 14), kind), 5)
    assert abs(np.hypot(*refined(mesh).points[:, 1:].T) - 1).max() < 3e-5


def corner_areas(mesh):
    topology = mesh.topology
    x, y = np.diff(mesh.points[topology.sides], axis=1)[:, 0].T
    return x * y[topology.following] - y * x[topology.following]


@KINDS
def test_thin_elements_at_a_hole_bend_with_it(kind, caplog):
    mesh = mapped(lambda u, v: (arc(180 * v) * (1 + u[:, None] ** 3)).T, (6, 5), kind, 0)
    fine = refined(mesh)
    assert corner_areas(fine).min() > 0
    assert np.hypot(*fine.points.T).min() == pytest.approx(1)
    assert not caplog.text


def test_a_curve_is_flattened_with_a_warning_if_its_element_would_invert(caplog):
    points = np.array([(0, 0), (2, 0), (1, 0.2), (1, 0.3), (1.5, 0.1), (0.5, 0.1)])
    mesh = as_plate_mesh(meshio.Mesh(points, [("triangle6", [range(6)])]))
    assert corner_areas(refined(mesh)).min() > 0
    assert "refined straighter" in caplog.text


@pytest.mark.parametrize("kind", [skfem.MeshTri2, skfem.MeshQuad2])
def test_midside_nodes_of_scikit_fem(kind):
    source = kind()
    x, y = source.doflocs
    mesh = as_plate_mesh(
        replace(source, doflocs=np.array([x, y - 0.4 * x * (1 - x) * (1 - y) * (y == 0)]))
    )
    shape = true_shape(mesh)
    is_bottom = (mesh.points[mesh.topology.edges, 1] == 0).all(axis=1)
    assert shape.rises == pytest.approx(np.outer(is_bottom, (0, -0.1)))
    assert not shape.is_fitted


@pytest.mark.parametrize("sense", [1, -1])
@pytest.mark.parametrize("axes", [np.eye(3)[:2], np.eye(3)[1:], [[0.6, 0, 0.8], [0, 1, 0]]])
@pytest.mark.parametrize(
    ("kind", "along"), [("quad8", [0.5]), ("quad8", [0.4]), ("quad16", [1 / 3, 2 / 3])]
)
def test_midside_nodes_survive_flipping_and_mapping(kind, along, axes, sense):
    corners = np.array([(1, 0), (2, 0), (2, 60 * sense), (1, 60 * sense)])
    sides = [
        a + x * (b - a)
        for a, b in zip(corners, np.roll(corners, -1, 0), strict=True)
        for x in along
    ]
    polar = np.vstack([corners, sides, *[corners.mean(axis=0)] * 4 * (kind == "quad16")])
    points = arc(polar[:, 1]) * polar[:, :1] @ axes
    source = meshio.Mesh(points, [(kind, [range(len(points))])])
    flat = as_plate_mesh(source)
    for mesh in (flat, as_plate_mesh(flat, shell=True), as_plate_mesh(source, shell=True)):
        radii = np.linalg.norm(refined(mesh).points, axis=1)
        assert [np.isclose(radii, x).sum() for x in (1, 2)] == [5, 5]


def test_nastran_may_omit_midside_nodes(tmp_path):
    grids = [(0, 0), (2, 0), (2, 2), (0, 2), (1, 2.25)]
    cards = [f"GRID,{i + 1},,{x:.2f},{y:.2f},0." for i, (x, y) in enumerate(grids)]
    (tmp_path / "a.bdf").write_text("\n".join([*cards, "CQUAD8,1,1,1,2,3,4,,", ",5", "ENDDATA\n"]))
    rises = true_shape(read_mesh(tmp_path / "a.bdf")).rises
    assert rises[rises.any(axis=1)] == pytest.approx(np.array([[0, 0.25]]))


def test_an_arch_whose_corners_are_flat_gives_a_warning(caplog):
    x, y = np.array([(0, 2, 2, 0, 1, 2, 1, 0), (0, 0, 2, 2, 0, 1, 2, 1)])
    source = meshio.Mesh(np.column_stack([x, y, 0.25 * (x == 1)]), [("quad8", [range(8)])])
    assert not true_shape(as_plate_mesh(source)).rises.any()
    assert "0.25 off the plane" in caplog.text
    assert refined(as_plate_mesh(source, shell=True)).points[:, 2].max() == pytest.approx(0.25)


@pytest.mark.filterwarnings("error")
def test_crumpled_meshes_refine_near_their_facets():
    rng = np.random.default_rng(1)
    for _ in range(int(os.environ.get("FUZZ", 1)) * 20):
        kind, divisions = rng.choice(["quad", "triangle"]), rng.integers(1, 7, 2)
        stretch, height = 10 ** rng.uniform(-1, 1), 10 ** rng.uniform(-6, -0.7)
        mesh = mapped(lambda u, v: (u, v, 0 * u), tuple(divisions), str(kind), rng.choice([0, 0.2]))
        mesh.points[:, 2] = height * rng.integers(0, 3, len(mesh.points)) / divisions.max()
        mesh.points[:, 0] *= stretch
        assert abs(refined(mesh).points[:, 2]).max() < 5 * height + 1e-12


def test_a_thin_curved_triangle_is_not_inverted_by_a_hanging_node():
    points = np.array([(0, 0), (2, 0), (2, 0.04), (1, -1)])
    mesh = PlateMesh(points, NO_QUADS, np.array([(0, 1, 2), (0, 3, 1)]))
    curves = KnownCurves(np.array([(0, 1), (0, 2)]), np.array([(1, 0.1), (1, 0.12)]))
    division = Subdivision.of(replace(mesh, _curves=curves))
    assert corner_areas(division.split(np.array([[0, 0], [1, 1]], bool)).mesh).min() > 0


def test_a_sliver_that_no_straightening_helps_ends_in_a_warning(caplog, monkeypatch):
    passes = iter(range(500))  # An endless loop would use these up.

    def always_squeezed(self, rises, elements):
        next(passes)
        return elements

    monkeypatch.setattr(TrueShape, "_squeezed", always_squeezed)
    subdivision(Plate(disc=1, divisions=3))
    assert "refined straighter" in caplog.text
