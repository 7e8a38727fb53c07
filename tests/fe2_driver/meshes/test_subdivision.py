import numpy as np
import pytest

import fe2_driver as fe
import sca_plate as sp
from fe2_driver.meshes import PlateMesh, Selection, rectangle_mesh
from fe2_driver.meshes.checks import require_convex
from fe2_driver.meshes.subdivision import Subdivision
from fe2_driver.problem.edge_supports import twist_restraints
from fe2_driver.problem.plate import discretised, on_mesh, subdivision


def untidy_mesh(seed, triangles):
    """A 4 x 3 rectangle with shifted interior nodes, and some of its quads cut in two."""
    rng, grid = np.random.default_rng(seed), rectangle_mesh((4, 3), (4, 3))
    points = grid.points + rng.uniform(-0.2, 0.2, grid.points.shape)
    outline = np.unique(grid.boundary_edges)
    points[outline] = grid.points[outline]
    is_cut = rng.random(12) < triangles
    cut = grid.quads[is_cut][:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)
    return PlateMesh(points, grid.quads[~is_cut], cut)


def randomly_split(division, seed, levels=5):
    rng = np.random.default_rng(seed)
    for _ in range(levels):
        division = division.split(rng.random((division.mesh.element_count, 2)) < 0.12)
    return division


def areas(mesh):
    a, b, c, d = np.moveaxis(mesh.points_in_space[mesh.topology.four_corners], 1, 0)
    return np.linalg.norm(np.cross(c - a, d - b), axis=1) / 2


def length(mesh, edges):
    return np.linalg.norm(np.diff(mesh.points[edges], axis=1), axis=2).sum()


@pytest.mark.parametrize("seed", range(9))
def test_random_refinement_conforms_and_keeps_the_area(seed):
    base = untidy_mesh(seed, triangles=seed % 3 / 2)
    mesh = randomly_split(Subdivision.of(base), seed).mesh
    assert mesh.element_count > 5 * base.element_count
    assert np.array_equal(mesh.points[: len(base.points)], base.points)
    assert len(np.unique(mesh.topology.sides)) == len(mesh.points)
    # A hanging node would leave edges inside the plate with an element on one side only.
    assert length(mesh, mesh.boundary_edges) == pytest.approx(14)
    assert np.bincount(mesh._origin.parents, areas(mesh)) == pytest.approx(areas(base))
    for corners in (mesh.quads, mesh.triangles):
        assert not require_convex(mesh.points, corners, np.arange(len(corners))).any()


def test_uniform_refinement_of_a_rectangle_doubles_its_divisions():
    mesh = Subdivision.of(rectangle_mesh((4, 3), (2, 3))).uniform().mesh
    expected = rectangle_mesh((4, 3), (4, 6))
    assert (len(mesh.quads), len(mesh.triangles)) == (24, 0)
    assert np.unique(mesh.points, axis=0) == pytest.approx(np.unique(expected.points, axis=0))


def test_a_boundary_layer_is_refined_across_its_width_only():
    division = Subdivision.of(rectangle_mesh((4, 4), (4, 4)))
    for _ in range(6):
        mesh = division.mesh
        at_left = (mesh.points[mesh.quads, 0] == 0).any(axis=1)
        division = division.split(at_left[:, None] & [True, False])
    assert (len(division.mesh.quads), len(division.mesh.triangles)) == (40, 0)
    assert np.unique(division.mesh.points[:, 0])[1] == 2**-6


@pytest.mark.parametrize("element", ["quad", "triangle"])
def test_deep_refinement_at_a_corner_adds_few_elements_and_keeps_their_angles(element):
    division = Subdivision.of(rectangle_mesh((4, 4), (4, 4), element))
    for _ in range(12):
        at_corner = (division.mesh.topology.four_corners == 0).any(axis=1)
        division = division.split(at_corner[:, None] & [True, True])
    topology = division.mesh.topology
    assert topology.lengths.min() == pytest.approx(2**-12)
    assert len(topology.centres) < 150
    longest = np.maximum.reduceat(topology.lengths[topology.side_edge], topology.first_sides)
    assert (longest**2 / areas(division.mesh)).max() < 12


@pytest.mark.parametrize("seed", range(3))
def test_sets_and_boxes_follow_refinement(seed):
    base = untidy_mesh(seed, triangles=seed / 2)
    patch, row = np.array([1, 2, 5]), np.arange(5, 10)
    sets = {"patch": Selection(elements=patch), "row": Selection(row), "pin": Selection(row[2:3])}
    base = PlateMesh(base.points, base.quads, base.triangles, sets)
    mesh = randomly_split(Subdivision.of(base), seed).uniform().uniform().mesh
    found = mesh.select("patch")
    assert areas(mesh)[found.elements].sum() == pytest.approx(areas(base)[patch].sum())
    assert np.array_equal(found.nodes, mesh.topology.corners_of(found.elements))
    found = mesh.select("row")
    assert length(mesh, found.edges) == pytest.approx(length(base, base.select("row").edges))
    assert len(found.nodes) == len(found.edges) + 1
    assert mesh.select("pin").nodes.tolist() == [7]
    # A box that caught one row of nodes must not catch two, or a hinge would become a clamp.
    caught = mesh.select({"box": [-1, -1, 0.3, 4]}).nodes
    assert np.array_equal(caught, np.flatnonzero(mesh.points[:, 0] == 0))


@pytest.mark.parametrize("theory", ["mindlin", "kirchhoff"])
@pytest.mark.parametrize("shell", [False, True])
def test_a_refined_mesh_passes_the_patch_test(theory, shell):
    layer = sp.Layer(material=sp.Elastic(E=12e3, nu=0.0), thickness=0.1)
    plate = fe.Plate(
        mesh=untidy_mesh(1, triangles=0.3),
        shell=shell,
        section=sp.build_section(sp.Laminate(layers=[layer]), theory=theory),
        supports=[fe.Support(on="left", kind="clamped")],
        loads=[fe.LineLoad(on="right", force=(6, 0, 0), moment=(0, 2, 0))],
    )
    results = fe.run_plate(
        on_mesh(plate, randomly_split(subdivision(plate), 4, 3).mesh), fe.Static(increments=1)
    )
    x = results.mesh.points[:, 0]
    assert results.displacements[0, :, 0] == pytest.approx(6 / 1200 * x, abs=1e-8)
    assert results.displacements[0, :, 2] == pytest.approx(-(x**2), abs=1e-6)


@pytest.mark.parametrize("triangles", [0.0, 1.0])
def test_an_irregular_drum_under_pressure_stays_round_once_it_knows_its_surface(triangles):
    rng, grid = np.random.default_rng(0), rectangle_mesh((500, 2 * np.pi), (10, 60))
    x, angles = grid.points[:-11].T
    # The mesh lines wander by an amount that varies twice around, which is what ovalises a drum.
    angles = (
        angles + 0.12 * np.sin(2 * angles) * np.sin(np.pi * x / 250) + rng.normal(0, 0.004, 660)
    )
    points = np.column_stack([x, 500 * np.sin(angles), 500 * np.cos(angles)])
    quads, is_cut = grid.quads % 660, rng.random(600) < triangles
    halves = quads[is_cut][:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)
    layer = sp.Layer(material=sp.Elastic(E=200e3, nu=0.3), thickness=2.0)
    plate = fe.Plate(
        mesh=PlateMesh(points, quads[~is_cut], halves),
        section=sp.build_section(sp.Laminate(layers=[layer])),
        supports=[fe.Support(on="left", kind="symmetry")],
        loads=[fe.Pressure(value=0.1)],
    )
    errors = []
    for each in (plate, on_mesh(plate, subdivision(plate).mesh)):
        (increment,) = fe.Static(increments=1).solve(each)
        radial = np.vecdot(increment.displacements[:, 1:3], points[:, 1:]) / 500
        errors.append(np.abs(radial / (0.1 * 500**2 / (200e3 * 2)) - 1).max())
    assert errors[0] > 1
    assert errors[1] < 0.2


@pytest.mark.parametrize("kind", ["quad", "triangle", "mixed"])
def test_rigid_motions_do_not_strain_a_refined_shell(kit, kind):
    division = Subdivision.of(kit.saddle(kind, 5, kit.turn))
    mesh = randomly_split(division, 0, 2).mesh
    assert np.abs(mesh._origin.rises).max() > 1e-3
    stiffness = discretised(fe.Plate(mesh=mesh, section=kit.section(0.01))).elastic.matrix
    for shift, axis in np.eye(6).reshape(6, 2, 3):
        motion = np.hstack([shift + np.cross(axis, mesh.points), 0 * mesh.points + axis]).ravel()
        assert np.abs(stiffness @ motion).max() < 1e-12 * stiffness.diagonal().max()


def test_a_box_without_area_keeps_the_elements_that_it_picked():
    base, line = rectangle_mesh((4, 3), (4, 3)), {"box": [0, 1.5, 4, 1.5]}
    mesh = Subdivision.of(base).split(np.arange(12)[:, None] == [4, 4]).mesh
    assert areas(mesh)[mesh.select(line).elements].sum() == pytest.approx(4)


@pytest.mark.parametrize(("end", "warns"), [(50, False), (51, True)])
def test_a_refined_line_load_warns_of_a_small_error_in_its_length(kit, end, warns):
    plate = fe.Plate(
        rectangle=(100, 100),
        divisions=(4, 4),
        section=kit.section(1.0),
        supports=[fe.Support(on="top", kind="clamped")],
        loads=[fe.LineLoad(on={"box": [0, 0, end, 0]}, force=(0, 0, 1))],
    )
    plain, refined = (
        any("a length of 50," in text for text in run.summary["warnings"])
        for run in (fe.run_plate(plate, fe.Static(increments=1), accuracy=x) for x in (None, 0.3))
    )
    assert (plain, refined) == (False, warns)


def test_a_finely_divided_curve_has_no_corner_that_would_hold_its_slope():
    # The arc bends by 0.18 degrees between a short and a long edge, and by 0.24 between long ones.
    angles = np.radians(np.cumsum([0, *[0.12, 0.12, 0.24, 0.24] * 3]))
    grid = rectangle_mesh((12, 1), (12, 1))
    turned = np.exp(1j * np.tile(angles, 2)) * (1 - 0.01 * grid.points[:, 1])
    mesh = PlateMesh(np.column_stack([turned.real, turned.imag]), grid.quads, grid.triangles)
    refined, rim = Subdivision.of(mesh).mesh, grid.select("bottom").edges
    counts = [len(next(twist_restraints({0: rim}, each)).nodes) for each in (mesh, refined)]
    assert counts[0] == counts[1]
