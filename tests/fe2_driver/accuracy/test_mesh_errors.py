"""The mesh error that every run states, against closed forms, and where it is shown to lie."""

from dataclasses import replace
from unittest.mock import Mock

import meshio
import numpy as np
import pytest

import fe2_driver as fe
from fe2_driver.accuracy import finer_mesh, mesh_errors
from fe2_driver.accuracy.records import plate_record
from fe2_driver.meshes import PlateMesh, rectangle_mesh
from fe2_driver.problem.plate import discretised

ONCE = fe.Static(increments=1)
# The centre's deflection of a thin clamped square, in q a⁴ / D.
CLAMPED = 0.00126532


def stated(results):
    return results.summary["error"]["mesh"]


def has_warned(results):
    return any("mesh is too coarse" in text for text in results.summary["warnings"])


def assert_follows(results, value, exact):
    true = abs(value / exact - 1)
    assert true > 0.05 and 1 / 3 < stated(results) / true < 3


def indicators(plate, analysis=ONCE):
    results = fe.run_plate(plate, analysis)
    record = plate_record(results, len(results.increments))
    return mesh_errors.mesh_indicators(discretised(plate), results, record)


def square(kit, divisions, kind="clamped", theory="mindlin", element="quad"):
    mesh = rectangle_mesh((1, 1), (divisions, divisions), element)
    return kit.pressed(mesh, kit.section(0.001, theory), kind, 1e-9)


def beam(kit, divisions, pressure, hardening=0.0):
    """Half of a clamped beam of span 200 in plane strain, whose plastic moment is 400 / sqrt(3)."""
    return fe.Plate(
        rectangle=(100, 10),
        divisions=(divisions, 1),
        section=kit.section(2**0.5, material=kit.steel(hardening)),
        supports=[
            fe.Support(on="left", kind="clamped"),
            fe.Support(on=["right", "top", "bottom"], kind="symmetry"),
        ],
        loads=[fe.Pressure(value=pressure)],
    )


def drum(kit, jitter):
    """Half of an open drum under pressure, which expands by 0.01."""
    mesh, random = rectangle_mesh((1, 1), (6, 24)), np.random.default_rng(1)
    moves = random.uniform(-jitter, jitter, mesh.points.shape) / (6, 24)
    mesh = replace(mesh, points=mesh.points + moves * (np.abs(mesh.points - 0.5) < 0.499))
    return fe.Plate(
        mesh=kit.lifted(
            mesh, lambda s, t: (80 * s, 100 * np.sin(np.pi * t), 100 * np.cos(np.pi * t))
        ),
        section=kit.section(0.2),
        supports=[fe.Support(on=["left", "top", "bottom"], kind="symmetry")],
        loads=[fe.Pressure(value=2e-4)],
    )


@pytest.fixture
def no_finer_mesh(monkeypatch):
    monkeypatch.setattr(mesh_errors, "MOST_ELEMENTS", 0)


@pytest.mark.parametrize(("theory", "divisions"), [("mindlin", 2), ("kirchhoff", 4)])
def test_a_coarse_clamped_square_states_its_error_and_warns(kit, theory, divisions):
    results = fe.run_plate(square(kit, divisions, theory=theory), ONCE)
    assert_follows(results, results.probes["centre"]["w"][0], CLAMPED * 1e-9 / kit.rigidity(0.001))
    assert has_warned(results)


def test_a_sound_mesh_is_solved_only_once_and_gives_no_warning(kit, monkeypatch):
    monkeypatch.setattr(finer_mesh, "subdivision", subdivision := Mock())
    for plate, analysis in (
        (square(kit, 12), ONCE),
        (square(kit, 12, "simple", element="triangle"), fe.Frequencies(count=3)),
        (drum(kit, 0), ONCE),
    ):
        results = fe.run_plate(plate, analysis)
        assert 0 < stated(results) < 0.05 and not has_warned(results)
        subdivision.assert_not_called()


def test_a_false_alarm_is_cleared_on_the_finer_mesh(kit):
    plate = square(kit, 4, "simple").replace(
        loads=[fe.LineLoad(on=on, force=(x, 0, 0)) for on, x in (("left", 1e-9), ("right", -1e-9))]
    )
    assert indicators(plate, fe.Buckling(count=2)).sum() > 0.15
    results = fe.run_plate(plate, fe.Buckling(count=2))
    exact = np.array([4, 6.25]) * np.pi**2 * kit.rigidity(0.001) / 1e-9
    true = np.abs(results.modes.values / exact - 1).max()
    assert stated(results) == pytest.approx(true, rel=0.3) and not has_warned(results)


@pytest.mark.parametrize("most_elements", [mesh_errors.MOST_ELEMENTS, 0])
def test_dents_are_found_with_or_without_a_finer_mesh(kit, monkeypatch, most_elements):
    monkeypatch.setattr(mesh_errors, "MOST_ELEMENTS", most_elements)
    results = fe.run_plate(drum(kit, 0.08), ONCE)
    _, y, z = results.mesh.points.T
    radial = np.vecdot(results.displacements[0, :, 1:3], np.column_stack([y, z])) / 100
    assert_follows(results, 0.01 + np.abs(radial - 0.01).max(), 0.01)


@pytest.mark.usefixtures("no_finer_mesh")
def test_slender_triangles_stiffen_a_tube(kit):
    plate = fe.Plate(
        cylinder={"radius": 20, "length": 1000},
        divisions=(20, 16),
        element="triangle",
        section=kit.section(1.0),
        supports=[fe.Support(on="left", kind="clamped")],
        loads=[fe.LineLoad(on="right", force=(0, 0, 1e-3 / (40 * np.pi)))],
    )
    results = fe.run_plate(plate, ONCE)
    assert_follows(results, results.displacements[0, :, 2].max(), 1e6 / (3e3 * np.pi * 20**3))


@pytest.mark.usefixtures("no_finer_mesh")
def test_a_twisted_thick_strip_lacks_its_boundary_layer(kit):
    corners = {(0, 0): 1e-4, (100, 0): -1e-4, (100, 10): 1e-4, (0, 10): -1e-4}
    plate = fe.Plate(
        rectangle=(100, 10),
        divisions=(10, 1),
        section=kit.section(2.0),
        supports=[fe.Support(on={"box": (*at, *at)}, fix={"w": 0}) for at in [*corners][1:]],
        loads=[fe.PointLoad(at=(0, 0), force=(0, 0, 1e-4))],
    )
    results = fe.run_plate(plate, ONCE)
    # Saint-Venant's torsion constant of a rectangle.
    rigidity = 1000 / 2.6 * 10 * 2**3 / 3 * (1 - 0.63 * 2 / 10)
    assert_follows(results, results.displacements[0, :, 2].max(), 1e-4 * 10**2 * 100 / rigidity)


def test_a_hinge_raises_the_limit_load_and_is_refined_across_itself(kit):
    limit = 4 * 400 / 3**0.5 / 100**2
    plate, analysis = beam(kit, 6, 1.5 * limit), fe.Static(increments=15)
    results = fe.run_plate(plate, analysis)
    assert_follows(results, 1.5 * results.summary["last_load_factor"], 1)
    coarse, fine = (indicators(beam(kit, n, 1.5 * limit), analysis) for n in (12, 24))
    assert coarse[0, 0] == coarse.max() and coarse[:, 1].sum() < 0.01 * coarse.sum()
    assert 0.35 < fine.sum() / coarse.sum() < 0.65


def test_a_hinge_lowers_the_deflection_of_a_hardening_beam(kit):
    coarse, fine = (fe.run_plate(beam(kit, n, 0.1, 2e3), fe.Static()) for n in (6, 96))
    assert_follows(coarse, coarse.displacements[-1, :, 2].max(), fine.displacements[-1, :, 2].max())
    assert stated(fine) < 0.03


def test_plastic_flow_between_moving_supports_is_covered(kit):
    def pulled(divisions):
        plate = fe.Plate(
            rectangle=(100, 100),
            divisions=(divisions, divisions),
            section=kit.section(1.0, material=kit.steel(1e3)),
            supports=[fe.Support(on="left", kind="clamped"), fe.Support(on="right", fix={"u": 1})],
        )
        return fe.run_plate(plate, fe.Static(increments=4))

    coarse, fine = pulled(3), pulled(24)
    moves = [x.displacements[-1, np.lexsort(x.mesh.points.T), :2] for x in (coarse, fine)]
    misses = moves[0].reshape(4, 4, 2) - moves[1].reshape(25, 25, 2)[::8, ::8]
    assert_follows(coarse, 1 + np.abs(misses).max(), 1)


def test_frequencies_and_the_phase_of_a_vibration_are_covered(kit):
    plate = square(kit, 6, "simple", "kirchhoff").replace(supports=[])
    results = fe.run_plate(plate, fe.Frequencies(count=3))
    unit = np.sqrt(kit.rigidity(0.001) / 0.001) / (2 * np.pi)
    assert_follows(results, results.modes.values[2], 24.270 * unit)

    omega, shape = 2 * np.pi * 19.7392 * unit, lambda x, y: np.sin(np.pi * x) * np.sin(np.pi * y)
    swing = fe.Transient(
        duration=10 * np.pi / omega, increments=50, substeps=6, initial_velocity=(0, 0, shape)
    )
    results = fe.run_plate(square(kit, 8, "simple", "kirchhoff").replace(loads=[]), swing)
    misses = omega * results.probes["centre"]["w"] - np.sin(omega * results.time)
    assert_follows(results, 1 + np.abs(misses).max(), 1)


@pytest.mark.parametrize("analysis", [ONCE, fe.Frequencies(count=2)])
def test_the_indicators_of_a_smooth_solution_fall_to_a_quarter(kit, analysis):
    coarse, fine = (indicators(square(kit, n, "simple"), analysis).sum() for n in (8, 16))
    assert 0.2 < fine / coarse < 0.3


@pytest.mark.parametrize("kind", ["quad", "triangle", "mixed"])
def test_the_indicators_do_not_depend_on_units_or_rotation(kit, kind):
    def found(turn, scale):
        mesh = kit.saddle(kind, 5, turn)
        plate = fe.Plate(
            mesh=replace(mesh, points=scale * mesh.points),
            section=kit.section(0.01 * scale),
            direction=tuple(turn[:, 0]),
            supports=[fe.Support(on="left", kind="clamped")],
            loads=[fe.Pressure(value=1e-6)],
        )
        return indicators(plate, [ONCE, fe.Frequencies(count=2)])

    # The largest of u, v and w is unchanged only by a rotation that exchanges the axes.
    exchange = np.roll(np.eye(3), 1, axis=0)
    assert found(exchange, 1000) == pytest.approx(found(np.eye(3), 1), rel=1e-3)


def test_a_rigid_motion_and_an_unloaded_plate_have_no_error(kit):
    plate = square(kit, 5).replace(loads=[])
    tilted = plate.replace(supports=[fe.Support(on="boundary", fix={"w": lambda x, y: 1e-5 * x})])
    for each in (plate, tilted):
        assert stated(fe.run_plate(each, ONCE)) < 1e-6


@pytest.mark.parametrize("divisions", [2, 5])
def test_a_heated_plate_that_cannot_move_has_no_error(kit, divisions):
    section = kit.section(0.1, material=kit.elastic.replace(expansion=1e-5))
    heat = [fe.Temperature(value=1.0, difference=1.0)]
    plate = kit.pressed(kit.rough_square(divisions, "mixed"), section, "clamped", loads=heat)
    assert stated(fe.run_plate(plate, ONCE)) < 1e-6
    accuracy = fe.Accuracy(minutes=0.5)
    assert fe.run_plate(plate, ONCE, accuracy=accuracy).summary["error"]["total"] < 1e-6


def test_a_load_that_is_known_only_on_its_own_mesh_keeps_the_cheap_estimate(kit):
    plate = square(kit, 4, theory="kirchhoff")
    table = dict.fromkeys(plate.layout.basis.positions[:, 0], 1e-9)
    plate = plate.replace(loads=[fe.Pressure(value=lambda x, y: table[x])])
    assert stated(fe.run_plate(plate, ONCE)) == pytest.approx(indicators(plate).sum())


def test_a_plate_whose_nodes_are_all_held_has_no_answer_at_all(kit):
    assert stated(fe.run_plate(square(kit, 1), ONCE)) == 1
    held = fe.Support(on="boundary", fix=dict.fromkeys("uvw", 0))
    only_rotations = square(kit, 1).replace(supports=[held])
    assert has_warned(fe.run_plate(only_rotations, fe.Frequencies(count=1)))


def test_a_run_keeps_its_results_if_the_estimate_does_not_fit_in_memory(kit, monkeypatch):
    monkeypatch.setattr(mesh_errors, "Estimator", Mock(side_effect=MemoryError))
    summary = fe.run_plate(square(kit, 4), ONCE).summary
    assert summary["converged"] and "error" not in summary
    assert any("memory" in text for text in summary["warnings"])


def test_files_and_pictures_show_the_error_at_a_point_load(kit, tmp_path, no_pictures):
    grid = rectangle_mesh((1, 1), (8, 8))
    triangles = grid.quads[-8:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)
    plate = kit.pressed(
        PlateMesh(grid.points, grid.quads[:-8], triangles),
        kit.section(0.001),
        "simple",
        loads=[fe.PointLoad(at=(0.25, 0.5), force=(0, 0, 1e-9))],
    )
    results = fe.run_plate(plate, [ONCE, fe.Frequencies(count=1)], out=tmp_path)
    of_load, of_mode = (
        np.concatenate(meshio.read(tmp_path / name).cell_data["mesh_error"])
        for name in ("plate_0001.vtu", "modes_2_0001.vtu")
    )
    assert np.abs(results.mesh.topology.centres[of_load.argmax()] - (0.25, 0.5)).max() < 0.07
    for shown, values in ((results, of_load), (results.steps["step_2"], of_mode)):
        for figure in (shown.plot("mesh_error"), shown.plot()):
            (axes,) = (x for x in figure.axes if x.get_title().startswith("Mesh error"))
            assert np.asarray(axes.collections[0].get_array()) == pytest.approx(values, rel=1e-5)


def test_a_step_that_only_unloads_adds_no_error(kit):
    section, loads = kit.section(0.02, material=kit.steel()), [fe.Pressure(value=1.2, name="p")]
    plate = kit.pressed(rectangle_mesh((1, 1), (8, 8)), section, "simple", loads=loads)
    loading, unloading = (fe.Static(loads={"p": x}, increments=3 * x + 1) for x in (1, 0))
    alone, both = (stated(fe.run_plate(plate, x)) for x in ([loading], [loading, unloading]))
    assert both == pytest.approx(alone, rel=0.1)
