"""Holes, rings and circles, against the closed forms of Timoshenko and Woinowsky-Krieger."""

import numpy as np
import pytest
from scipy.spatial import KDTree

from fe2_driver import LineLoad, Plate, PointLoad, Pressure, Region, Support, Temperature, run_case
from fe2_driver.problem.plate import on_mesh, outline_errors, subdivision
from sca_plate import InputError

NU, THICKNESS = 0.3, 0.001
ELEMENTS = pytest.mark.parametrize("element", ["quad", "triangle"])


def refined(plate, times=1):
    divided = subdivision(plate)
    for _ in range(times):
        divided = divided.uniform()
    return on_mesh(plate, divided.mesh)


def area(mesh, on="all"):
    return mesh.topology.areas[mesh.select(on).elements].sum()


def forces(plate):
    return plate.layout.patterns[""].forces[:, 2]


@ELEMENTS
@pytest.mark.parametrize(
    "shape",
    [
        {"rectangle": (38, 300), "hole": 6, "divisions": (8, 8)},
        {"rectangle": (300, 38), "hole": 6},
        {"rectangle": (105, 100), "hole": 0.02, "divisions": (3, 5)},
        {"rectangle": (100, 100), "hole": 99.9, "divisions": (4, 4)},
        {"disc": 100, "hole": 99, "divisions": 7},
        {"disc": 100, "hole": 0.05, "rings": (60, 10, 60.02)},
    ],
)
def test_a_mesh_with_a_hole_is_valid_and_symmetric(shape, element):
    plate = Plate(**shape, element=element)
    mesh, radius = plate.geometry, plate.hole / 2
    centre = np.divide(plate.rectangle or (0, 0), 2)
    for mirror in ([1, -1], [-1, 1]):
        arms = mesh.topology.centres - centre
        assert KDTree(arms).query(arms * mirror)[0].max() < 1e-9
    fine = refined(plate, 2).geometry
    for each in (mesh, fine):
        hole, rim = each.select("hole"), each.select("rim")
        assert np.linalg.norm(each.points[hole.nodes] - centre, axis=1) == pytest.approx(radius)
        assert len(hole.edges) == len(hole.nodes) == len(each.boundary_edges) - len(rim.edges)
        x, y = np.diff(each.points[each.topology.sides], axis=1)[:, 0].T
        assert (x * y[each.topology.following] > y * x[each.topology.following]).all()
    on_axes = centre + radius * np.array([[1, 0], [0, 1]])
    assert KDTree(mesh.points).query(on_axes)[0].max() < 1e-9
    outer = np.prod(plate.rectangle) if plate.rectangle else np.pi * 50**2
    assert area(fine) == pytest.approx(outer - np.pi * radius**2, rel=2e-3)


def test_divisions_count_the_elements_along_the_sides():
    mesh = Plate(rectangle=(38, 300), hole=6, divisions=(8, 64)).geometry
    assert [len(mesh.select(side).edges) for side in ("top", "left")] == [8, 64]


def test_rings_and_zones_are_numbered_as_given():
    mesh = Plate(disc=10, hole=2, rings=(8, 4, 4.01), divisions=24).geometry
    for number, (inner, outer) in enumerate([(4.01, 8), (2, 4), (4, 4.01), (8, 10)], 1):
        expected = np.pi / 4 * (outer**2 - inner**2)
        assert area(mesh, f"zone{number}") == pytest.approx(expected, rel=2e-3)
    ring, circle = mesh.select("ring2"), mesh.select({"circle": [0, 0, 4]})
    assert np.linalg.norm(mesh.points[ring.nodes], axis=1) == pytest.approx(2)
    assert np.array_equal(ring.edges, circle.edges)
    assert np.array_equal(circle.elements, mesh.select("zone2").elements)


@pytest.mark.parametrize("shell", [False, True])
def test_the_stress_at_a_small_hole_is_kirschs(kit, shell):
    plate = Plate(
        rectangle=(100, 100),
        hole=2,
        divisions=(16, 16),
        shell=shell,
        section=kit.section(1.0),
        loads=[LineLoad(on=on, force=(x, 0, 0)) for on, x in (("left", -1), ("right", 1))],
        supports=[Support(on="all", fix={"w": 0})],
    )
    last = kit.last(plate)
    x, y = last.points.positions[:, :2].T - 50
    ratio, angle = 1 / (x * x + y * y), np.arctan2(y, x)
    twice, four_times = np.cos(2 * angle), np.cos(4 * angle)
    exact = 1 - ratio * (1.5 * twice + four_times) + 1.5 * ratio**2 * four_times
    found, expected = (last.points.element_means(each) for each in (last.resultants[:, 0], exact))
    assert expected.max() > 2.8
    assert found == pytest.approx(expected, abs=0.02)


@ELEMENTS
def test_an_annular_plate_with_a_load_on_its_hole(kit, element):
    a, b = 1.0, 0.25
    plate = Plate(
        disc=2 * a,
        hole=2 * b,
        divisions=24,
        element=element,
        section=kit.section(THICKNESS, "kirchhoff"),
        supports=[Support(on="rim", kind="simple")],
        loads=[LineLoad(on="hole", force=(0, 0, 1 / (2 * np.pi * b)))],
        probes={"centre": (b * np.cos(0.5), b * np.sin(0.5))},
    )
    logs = 4 * (a * b * np.log(a / b)) ** 2 / (a * a - b * b) * (1 + NU) / (1 - NU)
    exact = ((a * a - b * b) * (3 + NU) / (1 + NU) + logs) / (16 * np.pi * kit.rigidity(THICKNESS))
    assert kit.deflection(plate) == pytest.approx(exact, rel=0.01)


@pytest.mark.parametrize(
    ("shape", "times"), [({"rings": (0.6,), "divisions": 24}, 0), ({"shell": True}, 2)]
)
def test_a_ring_load_and_a_central_patch_on_a_disc(kit, shape, times, caplog):
    b, on = 0.3, {"circle": [0, 0, 0.6]}
    ring = 2 * ((1 - b * b) * (3 + NU) / (2 + 2 * NU) + b * b * np.log(b))
    patch = (3 + NU) / (1 + NU) + b * b * (np.log(b) - (7 + 3 * NU) / (4 + 4 * NU))
    for load, exact in (
        (LineLoad(on=on, force=(0, 0, 1 / (2 * np.pi * b))), ring),
        (Pressure(on=on, value=1 / (np.pi * b * b)), patch),
    ):
        plate = Plate(
            disc=2,
            **shape,
            section=kit.section(THICKNESS, "kirchhoff"),
            supports=[Support(on="rim", kind="simple")],
            loads=[load],
            probes={"centre": (0, 0, 0)[: 2 + ("shell" in shape)]},
        )
        found = kit.deflection(refined(plate, times)) * 16 * np.pi * kit.rigidity(THICKNESS)
        assert found == pytest.approx(exact, rel=0.005)
    assert "circle" not in caplog.text


@pytest.mark.parametrize("seed", range(6))
def test_a_circle_of_any_size_gives_the_total_and_the_centre_of_its_load(kit, seed, caplog):
    random = np.random.default_rng(seed)
    scale, radius = 10.0 ** random.integers(-3, 4), 0.3 / 3**seed
    centre, mesh = random.uniform(-0.2, 0.2, 2), kit.rough_square(5, "mixed")
    points, on = scale * mesh.points, {"circle": scale * np.append(centre, 2 * radius)}
    mesh = kit.mapped(mesh, scale * np.eye(2))
    if seed % 2:
        # A sphere whose centre lies off a tilted plate.
        mesh = type(mesh)(mesh.points_in_space @ kit.turn.T, mesh.quads, mesh.triangles)
        middle = kit.turn @ np.append(centre, 0.75 * radius)
        on = {"circle": scale * np.append(middle, 2.5 * radius)}
    plate = Plate(mesh=mesh, loads=[Pressure(on=on, value=1)])
    found = plate.layout.patterns[""].forces[:, :3] @ mesh.surface.normals[0]
    assert found.sum() == pytest.approx(np.pi * (scale * radius) ** 2, rel=5e-4)
    total = refined(plate).layout.patterns[""].forces[:, :3] @ mesh.surface.normals[0]
    assert total.sum() == pytest.approx(found.sum(), rel=5e-4)
    assert found @ points / found.sum() == pytest.approx(scale * centre, abs=1e-3 * scale * radius)
    assert not caplog.records


def test_overlapping_areas_are_loaded_once_and_functions_only_within():
    grid = {"rectangle": (10, 10), "divisions": (20, 20)}
    on = [{"circle": [5, 5, 6]}, {"circle": [5.5, 5, 3]}, {"box": [0, 0, 5, 10]}]
    total = forces(Plate(**grid, loads=[Pressure(on=on, value=1)])).sum()
    assert total == pytest.approx(50 + np.pi * 4.5, rel=1e-3)
    hertz = Pressure(on=on[0], value=lambda x, y: np.sqrt(9 - (x - 5) ** 2 - (y - 5) ** 2))
    assert forces(Plate(**grid, loads=[hertz])).sum() == pytest.approx(18 * np.pi, rel=0.01)
    layout = Plate(**grid, loads=[Temperature(on=on[0], value=1)]).layout
    heat = layout.patterns[""].temperatures[:, 0]
    assert (heat.min(), heat.max()) == (0, 1)
    assert heat @ layout.basis.areas == pytest.approx(9 * np.pi, rel=1e-3)


def test_a_box_loads_whole_elements_until_the_mesh_is_refined(caplog):
    on = {"box": [1.5, 2, 6.7, 8]}
    plate = Plate(rectangle=(10, 10), divisions=(5, 5), loads=[Pressure(on=on, value=1)])
    assert forces(plate).sum() == pytest.approx(24)
    assert "whole elements" in caplog.text
    caplog.clear()
    assert forces(refined(plate)).sum() == pytest.approx(31.2, rel=1e-3)
    assert not caplog.records


@pytest.mark.parametrize("shell", [False, True])
def test_a_narrow_box_across_a_disc_has_its_whole_load(shell):
    box = [-30, 11, 0, 40, 11.02, 0] if shell else [-30, 11, 40, 11.02]
    plate = Plate(disc=100, shell=shell, loads=[Pressure(on={"box": box}, value=1)])
    assert forces(plate).sum() == pytest.approx(1.4, rel=0.005)


def test_a_line_that_ends_within_an_edge_still_warns_when_refined(caplog):
    load = LineLoad(on={"box": [10, 1, 10, 7.5]}, force=(0, 0, 1))
    plate = Plate(rectangle=(10, 10), divisions=(5, 5), loads=[load])
    caplog.clear()
    refined(plate, 2)
    assert "whole edges" in caplog.text


def test_cut_elements_lie_on_the_outlines_of_regions(caplog):
    regions = [Region(on={"circle": [0, 0, 4]}, angle=5)]
    assert not outline_errors(Plate(disc=10, rings=(4,), divisions=8, regions=regions)).any()
    plate = Plate(rectangle=(4, 4), divisions=(4, 4), regions=regions)
    assert np.flatnonzero(outline_errors(plate)).tolist() == [1, 4, 5]
    plate = Plate(rectangle=(4, 4), divisions=(2, 2), regions=regions)
    assert "The circle [0.0, 0.0, 4.0] acts on whole elements" in caplog.text


@pytest.mark.parametrize("shell", [False, True])
def test_positions_on_the_true_edges_are_found_on_every_mesh(shell, caplog):
    def at(radius, angle):
        return (radius * np.cos(angle), radius * np.sin(angle), 0)[: 2 + shell]

    # The first mesh's polygon reaches into the hole.
    probes = {"rim": at(50, 0.4), "hole": at(10, 0.4), "chord": at(9.93, 0.39)}
    loads = [PointLoad(at=each, force=(0, 0, 1)) for each in probes.values()]
    plate = Plate(disc=100, hole=20, divisions=8, shell=shell, probes=probes, loads=loads)
    for each, gap in ((plate, 0.5), (refined(plate, 3), 0.1)):
        for name, (_, nodes, weights) in each.layout.probes.items():
            found = weights[0, :, 0] @ each.geometry.points[nodes]
            assert found == pytest.approx(probes[name], abs=gap)
        for radius in (50.2, 9.8):
            with pytest.raises(InputError, match="not on the plate"):
                each.replace(probes={"off": at(radius, 0.4)})
    assert not caplog.records


def test_a_clamp_on_a_circle_that_cuts_triangles_holds_the_new_nodes():
    on = {"circle": [4, 4, 6.1]}
    grid = {"rectangle": (10, 10), "divisions": (10, 10), "element": "triangle"}
    mesh = refined(Plate(**grid, supports=[Support(on=on, kind="clamped")])).geometry
    inner = np.flatnonzero(np.linalg.norm(mesh.points - (4, 4), axis=1) < 1.9)
    assert np.isin(inner, mesh.select(on).nodes).all()


def test_a_simple_support_on_a_whole_circle_warns(caplog):
    Plate(disc=10, supports=[Support(on={"circle": [0, 0, 6]}, kind="simple")])
    assert "acts as a clamp" in caplog.text


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"rectangle": (10, 4), "hole": 4}, "hole: .*does not fit"),
        ({"cylinder": {"radius": 1, "length": 1}, "hole": 0.1}, "hole: only"),
        ({"rectangle": (4, 4), "rings": (2,)}, "rings: only"),
        ({"disc": 4, "hole": 2, "rings": (1,)}, "rings: .*between 2 and 4"),
        ({"disc": 4, "rings": (2, 2)}, "rings: expected different"),
        ({"disc": 4, "on": {"circle": [0, 0]}}, "loads.0.on.circle: expected three"),
        ({"disc": 4, "on": {"circle": [0, 0, -1]}}, "loads.0.on.circle: .*positive"),
        ({"disc": 4, "on": {"circle": [0, 0, 0, 1]}}, "loads.0.on: .*flat plate"),
        ({"disc": 4, "on": {"circel": [0, 0, 1]}}, "loads.0.on.circel: .*'circle'"),
        ({"disc": 4, "on": {"circle": [9, 0, 1]}}, "loads.0.on: .*contains no node"),
        ({"disc": 4, "divisions": 8, "on": {"circle": [0, 0, 1.7]}}, "loads.0.on: .*`rings`"),
    ],
)
def test_mistakes_are_named(keys, words):
    load = {"kind": "line", "force": (0, 0, 1), "on": keys.get("on", "boundary")}
    with pytest.raises(InputError, match=words):
        Plate(**{key: x for key, x in keys.items() if key != "on"}, loads=[load])


@pytest.mark.slow
@pytest.mark.usefixtures("no_pictures")
def test_a_case_file_with_a_hole_and_a_circle(case_file, tmp_path):
    text = case_file.read_text().replace("value = 4.5", "value = 0.1\non = {circle = [30, 20, 9]}")
    case_file.write_text(text.replace("centre = [30.0, 20.0]", "edge = [35.0, 20.0]"))
    keys = {"plate.hole": 10, "loads.0.on.circle.2": 30, "analysis.factors": [1.0]}
    results = run_case(case_file, keys, out=tmp_path / "out")
    assert -results.reaction[-1, 2] == pytest.approx(0.1 * np.pi * (15**2 - 5**2), rel=0.005)
    line = results.along((0, 20), (60, 20), 13)["w"]
    assert np.flatnonzero(np.isnan(line)).tolist() == [6]
    with pytest.raises(InputError, match=r"loads.0.on.circle was"):
        run_case(case_file, keys | {"loads.0.on.circle.2": 31}, out=tmp_path / "out", resume=True)
