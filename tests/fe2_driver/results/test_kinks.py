"""Peaks where a resultant has a kink or a jump, and those that plate theory makes infinite."""

from functools import cache

import numpy as np
import pytest

import fe2_driver as fe
import sca_plate as sp
from fe2_driver.meshes import PlateMesh, rectangle_mesh

PRESSURE = [fe.Pressure(value=0.01)]
SIMPLE = fe.Support(on="boundary", kind="simple")
BEAM = {"box": [100, 0, 100, 100]}


@cache
def sheet(nu=0.3, theory="mindlin", thickness=2.0):
    steel = sp.Elastic(E=200e3, nu=nu, strength=250, expansion=1e-5, name="steel")
    layers = [sp.Layer(material=steel, thickness=thickness)]
    return sp.build_section(sp.Laminate(layers=layers), theory=theory)


def run(**keys):
    return fe.run_plate(fe.Plate(**{"section": sheet()} | keys), fe.Static(increments=1))


def at(results, *position):
    return results.nodal_resultants[-1, np.abs(results.mesh.points - position).sum(axis=1).argmin()]


def two_bays(kit, kind):
    """Two squares of side 100, meshed irregularly."""
    square = kit.rough_square(12, kind)
    count, left = len(square.points), 100 * square.points + 50
    points = np.vstack([left, [200, 0] + left * [-1, 1]])
    points, merged = np.unique(points.round(8), axis=0, return_inverse=True)
    cells = (np.vstack([x, count + x[:, ::-1]]) for x in (square.quads, square.triangles))
    return PlateMesh(points, *(merged[x] for x in cells))


@pytest.mark.parametrize("shell", [False, True])
@pytest.mark.parametrize("theory", ["mindlin", "kirchhoff"])
@pytest.mark.parametrize("element", ["quad", "triangle"])
def test_the_moment_over_an_interior_support(element, theory, shell):
    """Timoshenko and Woinowsky-Krieger give 0.084 p a^2, for a square with one clamped edge."""
    beam = {"box": [100, 0, 0, 100, 100, 0]} if shell else BEAM
    results = run(
        **dict(rectangle=(200, 100), divisions=(16, 8), element=element, shell=shell),
        section=sheet(theory=theory),
        supports=[SIMPLE, fe.Support(on=beam, kind="simple")],
        loads=PRESSURE,
    )
    assert at(results, 100, 50, *[0] * shell)[3] == pytest.approx(-8.4, rel=0.02)
    assert results.summary["factor_of_safety"] == pytest.approx(22.3, rel=0.02)
    assert results.summary["caveats"] == []


@pytest.mark.parametrize("kind", ["quad", "triangle", "mixed"])
def test_a_row_of_supported_nodes_in_an_irregular_mesh(kit, kind, tmp_path):
    nodes = [{"box": [100, y, 100, y]} for y in np.linspace(0, 100, 13)]
    supports = [SIMPLE, *(fe.Support(on=each, fix={"w": 0}) for each in nodes)]
    plate = fe.Plate(mesh=two_bays(kit, kind), section=sheet(), supports=supports, loads=PRESSURE)
    results = fe.run_plate(plate, fe.Static(increments=1), out=tmp_path)
    assert results.summary["factor_of_safety"] == pytest.approx(22.3, rel=0.06)
    assert results.summary["caveats"] == []
    assert fe.open_results(tmp_path).nodal_resultants == pytest.approx(results.nodal_resultants)


@pytest.mark.parametrize("rows", [1, 2])
@pytest.mark.parametrize("load", ["line", "nodal", "spring"])
def test_the_moment_and_the_shear_under_an_interior_line(load, rows):
    """A beam of span 100 under a central force of 1 per width, or held there by a stiff spring."""
    middle, ends = {"box": [50, 0, 50, 10]}, fe.Support(on=["left", "right"], fix={"w": 0})
    keys = {"loads": [fe.LineLoad(on=middle, force=(0, 0, 1))]}
    if load == "nodal":
        forces = np.convolve(np.ones(rows), [5 / rows] * 2)
        places = np.linspace(0, 10, rows + 1)
        pairs = zip(places, forces, strict=True)
        keys = {"loads": [fe.PointLoad(at=(50, y), force=(0, 0, f)) for y, f in pairs]}
    if load == "spring":
        keys = {"loads": [fe.LineLoad(on=["left", "right"], force=(0, 0, -0.5))]}
        ends = fe.Support(on=middle, spring={"w": 1e3, "theta_x": 1e3})
    results = run(
        rectangle=(100, 10), divisions=(6, rows), section=sheet(0), supports=[ends], **keys
    )
    assert at(results, 50, 0)[3] == pytest.approx(25, rel=1e-3)
    assert results.summary["factor_of_safety"] == pytest.approx(250 / 37.5, rel=1e-3)
    assert results.along((49.9, 5), (50.1, 5), 2)["Qx"] == pytest.approx([0.5, -0.5], rel=1e-3)
    assert results.summary["caveats"] == []


@pytest.mark.parametrize("element", ["quad", "triangle"])
@pytest.mark.parametrize("degrees", [5, 20, 60])
def test_the_moment_at_a_fold_however_shallow(kit, degrees, element):
    """A roof that slides on its eaves is a beam under its weight, and a tie force bends it too."""
    cos, sin = np.cos(np.radians(degrees / 2)), np.sin(np.radians(degrees / 2))
    flat = rectangle_mesh((200, 20), (10, 2), element)
    mesh = kit.lifted(flat, lambda x, y: (x * cos, y, (100 - abs(x - 100)) * sin))
    results = run(
        mesh=mesh,
        section=sheet(0),
        supports=[
            fe.Support(on="left", fix={"u": 0, "w": 0}),
            fe.Support(on="right", fix={"w": 0}),
        ],
        loads=[fe.LineLoad(on="right", force=(1, 0, 0))],
    )
    assert abs(at(results, 100 * cos, 10, 100 * sin)[3]) == pytest.approx(100 * sin, rel=0.02)


def test_a_curved_surface_is_not_cut_into_its_facets(kit):
    from fe2_driver.fem.recovery import cut_nodes

    for kind in ("quad", "triangle", "mixed"):
        mesh = kit.lifted(kit.rough_square(8, kind), lambda x, y: (x, y, x * x - y * y / 3))
        clamped = [fe.Support(on="boundary", kind="clamped")]
        points = run(
            mesh=mesh, section=sheet(thickness=0.01), supports=clamped, loads=PRESSURE
        ).points
        assert cut_nodes(mesh, points).max() + 1 == len(mesh.points)


@pytest.mark.parametrize("value", [100, lambda x, y: 60 + x])
def test_the_stress_at_the_border_of_a_heated_area(value):
    """The strip is held across its width, so its stress is E alpha T up to x = 40."""
    results = run(
        **dict(rectangle=(100, 10), divisions=(20, 1), section=sheet(0)),
        supports=[fe.Support(on="all", fix={"v": 0, "w": 0})],
        loads=[fe.Temperature(on={"box": [0, 0, 40, 10]}, value=value)],
    )
    line = results.along((39.99, 5), (40.01, 5), 2)
    assert line["Nyy"] == pytest.approx([-400, 0], abs=0.1)


def test_the_jump_at_a_step_of_an_angle_that_also_varies():
    from fe2_driver.results.smoothing.patches import Smoothing

    results = run(
        **dict(rectangle=(100, 100), divisions=(8, 8), supports=[SIMPLE], loads=PRESSURE),
        angle=lambda x, y: y / 10 + 45 * (x > 50),
    )
    corners = Smoothing(results.mesh, results.points).at_corners(results.points.angles[:, None])
    assert np.abs(corners - 27.5).min() == pytest.approx(17.5, abs=0.01)


def test_the_factor_of_safety_is_that_of_the_worst_step():
    """The pull has the larger stress at the Gauss points, and the pressure at the edge."""
    plate = fe.Plate(
        **dict(rectangle=(100, 100), divisions=(8, 8), section=sheet()),
        supports=[fe.Support(on="boundary", fix={"w": 0, "theta_x": 0, "theta_y": 0})],
        loads=[
            fe.Pressure(name="p", value=0.2),
            fe.LineLoad(name="n", on="left", force=(-200, 0, 0)),
            fe.LineLoad(name="n", on="right", force=(200, 0, 0)),
        ],
    )
    steps = [fe.Static(loads=x, increments=1) for x in ({"p": 1}, {"p": 0, "n": 1})]
    summary = fe.run_plate(plate, steps).summary
    pressed = 250 / (6 * 0.05133 * 0.2 * 100**2 / 4 * (1 - 0.3 + 0.09) ** 0.5)
    assert [x["factor_of_safety"] for x in summary["steps"]] == pytest.approx([pressed, 2.5], 0.01)
    assert summary["factor_of_safety"] == summary["steps"][0]["factor_of_safety"]
    worst = summary["worst"]["utilisation"]
    assert (worst["increment"], worst["edge_increment"]) == (2, 1)


def without_a_quarter(divisions, element="quad"):
    mesh = rectangle_mesh((100, 100), (divisions, divisions), element)
    is_kept = (mesh.topology.centres < 50).any(axis=1)
    cells = np.vstack([x for x in (mesh.quads, mesh.triangles) if len(x)])[is_kept]
    nodes, cells = np.unique(cells, return_inverse=True)
    cells = cells.reshape(is_kept.sum(), -1)
    quads, triangles = (cells if cells.shape[1] == k else np.empty((0, k), int) for k in (4, 3))
    return PlateMesh(mesh.points[nodes], quads, triangles)


def skew(divisions, element):
    mesh = rectangle_mesh((100, 100), (divisions, divisions), element)
    return PlateMesh(mesh.points @ [[1, 0], [0.866, 0.5]], mesh.quads, mesh.triangles)


def square(divisions, element):
    return rectangle_mesh((100, 100), (divisions, divisions), element)


def held(*box, **keys):
    return fe.Support(on={"box": list(box)}, **keys or {"fix": {"w": 0}})


BOLTS = [(x, y) * 2 for x in (100 / 6, 500 / 6) for y in (100 / 6, 500 / 6)]
PULL = [fe.LineLoad(on="right", force=(10, 0, 0))]
SINGULAR = {
    "bolts": ("a point support", square, [held(*x) for x in BOLTS], PRESSURE),
    "mounts": ("a point support", square, [held(*x, spring={"w": 1e3}) for x in BOLTS], PRESSURE),
    "force": ("a point load", square, [SIMPLE], [fe.PointLoad(at=(42, 53), force=(0, 0, 9))]),
    "wall": ("the end or the corner", square, [SIMPLE, held(50, 0, 50, 50)], PRESSURE),
    "part": ("the end or the corner", square, [held(0, 0, 0, 50, kind="clamped")], PRESSURE),
    "column": ("the end or the corner", square, [held(33, 33, 67, 67, kind="clamped")], PRESSURE),
    "notch": ("re-entrant", without_a_quarter, [SIMPLE], PRESSURE),
    "skew": ("an obtuse corner", skew, [SIMPLE], PRESSURE),
    "grip": ("a fixed edge and a free", square, [fe.Support(on="left", kind="clamped")], PULL),
}


@pytest.mark.parametrize("element", ["quad", "triangle"])
@pytest.mark.parametrize("name", SINGULAR)
def test_a_peak_that_grows_with_the_mesh_is_called_singular(name, element):
    cause, mesh, supports, loads = SINGULAR[name]
    coarse, fine = (
        run(mesh=mesh(n, element), supports=supports, loads=loads).summary for n in (12, 48)
    )
    assert fine["factor_of_safety"] < 0.92 * coarse["factor_of_safety"]
    for summary in (coarse, fine):
        assert "singular" in summary["caveats"][0]
        assert cause in summary["caveats"][0]


CORNERS = [(x, y) * 2 for x in (0, 100) for y in (0, 100)]
SMOOTH = {
    "clamped": ([fe.Support(on="boundary", kind="clamped")], PRESSURE),
    "simple": ([SIMPLE], PRESSURE),
    "idle pin": ([SIMPLE, held(50, 50, 50, 50, fix={"u": 0, "v": 0})], PRESSURE),
    "quarter": (
        [
            fe.Support(on=["left", "bottom"], kind="clamped"),
            fe.Support(on=["right", "top"], kind="symmetry"),
        ],
        PRESSURE,
    ),
    "cantilever": (
        [fe.Support(on="left", kind="clamped")],
        [fe.LineLoad(on="right", force=(0, 0, 1))],
    ),
    "foundation": ([fe.Support(on="all", spring={"w": 1.0}), SIMPLE], PRESSURE),
    "coupon": ([fe.Support(on="left", fix={"u": 0}), held(0, 0, 100, 100)], PULL),
}


@pytest.mark.parametrize("element", ["quad", "triangle"])
@pytest.mark.parametrize("name", SMOOTH)
def test_a_peak_that_converges_has_no_caveat(name, element):
    supports, loads = SMOOTH[name]
    section = sheet(theory="kirchhoff")
    coarse, fine = (
        run(mesh=square(n, element), section=section, supports=supports, loads=loads).summary
        for n in (12, 36)
    )
    assert fine["factor_of_safety"] == pytest.approx(coarse["factor_of_safety"], rel=0.06)
    assert coarse["caveats"] == fine["caveats"] == []


def test_forces_that_only_twist_a_plate_are_not_singular():
    results = run(
        **dict(rectangle=(100, 100), divisions=(6, 6), section=sheet(theory="kirchhoff")),
        supports=[held(*x) for x in CORNERS[:3]],
        loads=[fe.PointLoad(at=(100, 100), force=(0, 0, 2))],
    )
    assert results.summary["factor_of_safety"] == pytest.approx(250 / (1.5 * 3**0.5))
    assert results.summary["caveats"] == []


def test_a_point_load_is_singular_only_in_the_steps_that_apply_it():
    loads = [
        fe.Pressure(name="p", value=0.01),
        fe.PointLoad(name="f", at=(50, 50), force=(0, 0, 20)),
    ]
    bare = sp.Laminate(layers=[sp.Layer(material=sp.Elastic(E=200e3, nu=0.3), thickness=2)])
    plate = fe.Plate(
        mesh=square(8, "quad"), section=sp.build_section(bare), supports=[SIMPLE], loads=loads
    )
    steps = [fe.Static(loads={name: 1}, increments=1) for name in "pf"]
    summary = fe.run_plate(plate, steps).summary
    assert "caveats" not in summary["steps"][0]
    assert summary["caveats"] == summary["steps"][1]["caveats"]
    assert "singular at (50, 50), which is a point load" in summary["caveats"][0]


def test_corner_posts_are_singular_in_shear():
    results = run(mesh=square(8, "quad"), supports=[held(*x) for x in CORNERS], loads=PRESSURE)
    assert "a point support" in results.summary["caveats"][0]


def test_the_end_of_a_shear_load_is_singular():
    ends = [(100, 40, 100, 60), (0, 40, 0, 60)]
    loads = [fe.LineLoad(on={"box": list(x)}, force=(0, 1, 0)) for x in ends]
    supports = [fe.Support(on="bottom", kind="symmetry"), held(0, 0, 100, 100)]
    results = run(mesh=square(40, "quad"), supports=supports, loads=loads)
    assert "the end of a line load" in results.summary["caveats"][0]


@pytest.mark.parametrize("divisions", [4, 8])
def test_a_line_of_symmetry_is_no_free_edge(divisions):
    supports, loads = SMOOTH["quarter"]
    assert (
        run(mesh=square(divisions, "quad"), supports=supports, loads=loads).summary["caveats"] == []
    )


@pytest.mark.parametrize(("keys", "count"), [({"angle": 45}, 0), ({"offset": 0}, 0), ({}, 1)])
def test_the_corner_of_a_region_is_singular_only_if_its_stiffness_differs(keys, count):
    region = fe.Region(on={"box": [0, 0, 50, 50]}, **keys or {"section": sheet(thickness=3)})
    results = run(mesh=square(16, "quad"), regions=[region], supports=[SIMPLE], loads=PRESSURE)
    assert sum("corner of a region" in x for x in results.summary["caveats"]) == count


def test_a_curved_row_of_elements_has_no_slope_across_it():
    from fe2_driver.results.smoothing.patches import Smoothing

    grid = rectangle_mesh((5, 90), (1, 16))
    radii, angles = 95 + grid.points[:, :1], np.radians(grid.points[:, 1])
    mesh = PlateMesh(
        radii * np.column_stack([np.cos(angles), np.sin(angles)]), grid.quads, grid.triangles
    )
    points = run(mesh=mesh, supports=[SIMPLE], loads=PRESSURE).points
    hoop = np.cos(2 * np.arctan2(*points.positions.T[::-1]))
    found = Smoothing(mesh, points).nodal(hoop[:, None])[:, 0]
    assert found == pytest.approx(np.cos(2 * angles), abs=0.02)
