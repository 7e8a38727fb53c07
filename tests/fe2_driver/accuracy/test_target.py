"""Runs with a target, against closed forms and published values."""

import json
import re
import shutil
from unittest.mock import Mock

import meshio
import numpy as np
import pytest

import fe2_driver as fe
import sca_plate as sp
from fe2_driver.accuracy import adaptation
from fe2_driver.accuracy.deadline import OutOfTimeError
from fe2_driver.jobs import plate_job
from fe2_driver.meshes import PlateMesh, rectangle_mesh

E, NU, DENSITY, SIDE = 200e3, 0.3, 7.85e-9, 100.0
STEEL = {"law": "elastic", "E": E, "nu": NU, "density": DENSITY}
PARTS = ("mesh", "cell_model", "reduction", "grid", "time_step")


def rigidity(thickness):
    return E * thickness**3 / 12 / (1 - NU**2)


def square(support="clamped", thickness=1.0, material=STEEL, **tables):
    """A square under pressure, on a mesh that is far too coarse."""
    return {
        "materials": {"steel": material},
        "cell": {"kind": "laminate", "layers": [{"material": "steel", "thickness": thickness}]},
        "plate": {"rectangle": [SIDE, SIDE], "divisions": [3, 3]},
        "supports": [{"on": "boundary", "kind": support}],
        "loads": [{"kind": "pressure", "value": 1e-3}],
        "analysis": {"increments": 1},
        "probes": {"centre": [SIDE / 2, SIDE / 2]},
        "accuracy": {"target": 0.02},
    } | tables


# Mindlin's theory at a span of 100 thicknesses, which is 0.2 % above Kirchhoff's.
CLAMPED_DEFLECTION = 0.126786e-2 * 1e-3 * SIDE**4 / rigidity(1.0)


@pytest.fixture(autouse=True)
def empty_cache(tmp_path, monkeypatch):
    """A run that has been refined before would take only its last pass."""
    monkeypatch.setenv("SCA_PLATE_CACHE", str(tmp_path / "cache"))


def true_error(case, results):
    """The largest error of a node's deflection, against a mesh that is twelve times as fine."""
    count = round(np.sqrt(results.summary["elements"]))
    fine = fe.run_case(case, {"plate.divisions": [12 * count] * 2}).displacements[-1, :, 2]
    at_nodes = fine.reshape(12 * count + 1, -1)[::12, ::12].ravel()
    return np.abs(results.displacements[-1, :, 2] - at_nodes).max() / fine.max()


def assert_meets(results, found, exact):
    errors = results.summary["error"]
    assert errors["within_target"]
    assert errors["total"] == pytest.approx(np.linalg.norm([errors[name] for name in PARTS]))
    assert errors["total"] <= errors["target"]
    assert found == pytest.approx(exact, rel=errors["target"])


@pytest.mark.parametrize("element", ["quad", "triangle"])
@pytest.mark.parametrize("target", [0.05, 0.005])
def test_a_clamped_square_meets_its_target(element, target):
    results = fe.run_case(square(), {"accuracy.target": target, "plate.element": element})
    assert_meets(results, results.probes["centre"]["w"][-1], CLAMPED_DEFLECTION)
    assert results.summary["elements"] == results.summary["passes"][-1]["elements"] > 18
    assert results.summary["warnings"] == []


def test_a_run_without_a_target_keeps_its_mesh_and_warns_of_its_error():
    case = square(accuracy=None)
    results = fe.run_case(case)
    true = true_error(case, results)
    assert (results.summary["elements"], [*results.summary["error"]]) == (9, ["mesh"])
    assert true / 3 < results.summary["error"]["mesh"] < 3 * true
    assert any("accuracy.target" in text for text in results.summary["warnings"])


def test_leaving_out_divisions_turns_on_a_target():
    results = fe.run_case(square(plate={"rectangle": [SIDE, SIDE]}, accuracy=None))
    assert results.summary["error"]["target"] == 0.03
    assert_meets(results, results.probes["centre"]["w"][-1], CLAMPED_DEFLECTION)


def test_a_script_takes_a_number_or_an_object(caplog):
    layer = sp.Layer(material=sp.Elastic(E=E, nu=NU), thickness=1.0)
    plate = fe.Plate(
        rectangle=(SIDE, SIDE),
        section=sp.build_section(sp.Laminate(layers=[layer])),
        supports=[fe.Support(on="boundary", kind="clamped")],
        loads=[fe.Pressure(value=1e-3)],
    )
    runs = [fe.run_plate(plate, accuracy=x) for x in (0.01, fe.Accuracy(target=0.01))]
    assert np.array_equal(runs[0].displacements, runs[1].displacements)
    assert_meets(runs[0], runs[0].displacements[-1, :, 2].max(), CLAMPED_DEFLECTION)
    fe.Static().solve(plate)
    assert "does not refine the coarse mesh" in caplog.text


@pytest.mark.parametrize("value", [2, 0, "fine", True])
def test_a_bad_target_names_its_key(value):
    with pytest.raises(sp.InputError, match=r"^accuracy\.target"):
        fe.run_case(square(), {"accuracy.target": value})


def test_the_peak_stress_that_gives_a_margin_is_refined_too():
    results = fe.run_case(
        square(material=STEEL | {"strength": 250.0}), {"section.theory": "kirchhoff"}
    )
    # Timoshenko's moment at the middle of an edge is 0.0513 q a^2, and the edge cannot contract.
    exact = 250 / (6 * 0.0513 * 1e-3 * SIDE**2 * np.sqrt(1 - NU + NU**2))
    assert results.summary["error"]["stress"] < 0.05
    assert results.summary["factor_of_safety"] == pytest.approx(exact, rel=0.05)


def test_frequencies_meet_the_target():
    results = fe.run_case(square(thickness=0.1, analysis={"kind": "frequencies", "count": 3}))
    scale = np.sqrt(rigidity(0.1) / (0.1 * DENSITY)) / SIDE**2 / (2 * np.pi)
    assert_meets(results, results.modes.values, scale * np.array([35.9852, 73.3938, 73.3938]))


def test_a_buckling_step_after_a_static_one_meets_the_target():
    loads = [
        {"kind": "pressure", "value": 1e-6, "name": "wind"},
        *(
            {"kind": "line", "on": side, "force": [force, 0, 0], "name": "push"}
            for side, force in (("left", 1), ("right", -1))
        ),
    ]
    steps = [{"loads": {"wind": 1}}, {"kind": "buckling", "count": 1, "loads": {"push": 1}}]
    case = square("simple", 0.2, loads=loads, steps=steps)
    del case["analysis"]
    results = fe.run_case(case)
    assert_meets(
        results, results.summary["buckling_factors"][0], 4 * np.pi**2 * rigidity(0.2) / 1e4
    )


def test_a_transient_refines_its_time_step_and_keeps_its_increments():
    # A sudden pressure in the shape of the first mode gives w = w_static (1 - cos(omega t)).
    omega = 2 * np.pi**2 / SIDE**2 * np.sqrt(rigidity(0.2) / (0.2 * DENSITY))
    pressure = fe.Pressure(
        value=lambda x, y: 1e-6 * np.sin(np.pi * x / SIDE) * np.sin(np.pi * y / SIDE)
    )
    analysis = {"kind": "transient", "duration": 7 / omega, "increments": 6}
    results = fe.run_case(square("simple", 0.2, loads=[pressure], analysis=analysis))
    static = 1e-6 * SIDE**4 / (4 * np.pi**4 * rigidity(0.2))
    exact = static * (1 - np.cos(omega * results.time))
    assert results.summary["error"]["within_target"]
    assert (len(results.time), results.summary["passes"][-1]["substeps"] > 2) == (6, True)
    assert results.probes["centre"]["w"] == pytest.approx(exact, abs=0.02 * exact.max())


def test_a_pulse_that_falls_between_the_time_steps_is_found():
    loads = [{"kind": "pressure", "value": 1e-3, "name": "blow"}]
    pulse = {"blow": [[0, 0], [2e-5, 1], [4e-5, 0]]}
    analysis = {"kind": "transient", "duration": 4e-4, "increments": 2, "loads": pulse}
    case = square("simple", loads=loads, analysis=analysis, accuracy={"target": 0.3})
    summary = fe.run_case(case).summary
    assert summary["passes"][-1]["substeps"] >= 8
    assert summary["largest_displacement"][-1] > 0


@pytest.mark.parametrize("theory", ["mindlin", "kirchhoff"])
@pytest.mark.slow
def test_morleys_skew_plate_from_eight_divisions(theory):
    grid = rectangle_mesh((SIDE, SIDE), (8, 8))
    mesh = PlateMesh(grid.points @ [[1, 0], [0.75**0.5, 0.5]], grid.quads, grid.triangles)
    case = square("simple", plate={"mesh": mesh}, probes={}, section={"theory": theory})
    results = fe.run_case(case)
    exact = 0.408e-3 * 1e-3 * SIDE**4 / rigidity(1.0)
    assert_meets(results, results.summary["largest_displacement"][-1], exact)
    assert "stress" not in results.summary["error"]
    assert any("singular at" in text for text in results.summary["caveats"])


def test_elements_under_a_point_force_stop_at_the_thickness():
    loads = [{"kind": "point", "at": [SIDE / 2, SIDE / 2], "force": [0, 0, 1]}]
    case = square(
        "simple", 10.0, loads=loads, plate={"rectangle": [SIDE, SIDE], "divisions": [4, 4]}
    )
    results = fe.run_case(case)
    assert results.summary["error"]["within_target"]
    distances = np.sort(np.linalg.norm(results.mesh.points - SIDE / 2, axis=1))
    assert distances[1] >= 5
    assert any("point force, as at (50, 50)" in text for text in results.summary["notices"])


@pytest.mark.slow
def test_a_plastic_strip_reaches_the_limit_load_of_its_hinges():
    # A clamped strip in plane strain collapses at q L^2 = 16 Mp, with Mp = 2 / sqrt(3) Y t^2 / 4.
    case = square(
        material=STEEL | {"law": "plastic", "yield_stress": 250.0},
        plate={"rectangle": [SIDE / 2, 20.0], "divisions": [3, 1]},
        supports=[
            {"on": "left", "kind": "clamped"},
            {"on": ["right", "top", "bottom"], "kind": "symmetry"},
        ],
        loads=[{"kind": "pressure", "value": 16 * 250 / (2 * 3**0.5) / SIDE**2}],
        analysis={"factors": [1.6], "increments": 4},
        probes={},
        section={"theory": "kirchhoff"},
    )
    results = fe.run_case(case)
    assert not results.summary["converged"]
    assert_meets(results, results.summary["last_load_factor"], 1.0)


def test_an_imperfection_with_two_equal_peaks_keeps_its_sign_on_every_mesh():
    case = square(
        "simple",
        plate={"rectangle": [2 * SIDE, SIDE], "divisions": [5, 3], "element": "triangle"},
        loads=[
            {"kind": "line", "on": x, "force": [f, 0, 0]} for x, f in (("left", 40), ("right", -40))
        ],
        analysis={"increments": 2, "large_deflection": True, "imperfection": 0.01},
        probes={"peak": [SIDE / 2, SIDE / 2]},
    )
    results = fe.run_case(case)
    # An imperfection grows by N / (N_cr - N) of itself.
    critical = 4 * np.pi**2 * rigidity(1.0) / SIDE**2
    found = abs(results.probes["peak"]["w"][-1])
    assert_meets(results, found, 0.01 * 40 / (critical - 40))
    assert max(each["change"] for each in results.summary["passes"][1:]) < 0.7


@pytest.mark.parametrize("heat", [50, 200])
def test_a_plate_that_is_heated_and_cooled_without_moving_has_no_error(heat):
    case = square(
        material=STEEL | {"law": "plastic", "yield_stress": 300.0, "expansion": 12e-6},
        loads=[{"kind": "temperature", "value": heat}],
        analysis={"factors": [1, 0], "increments": 2},
        section={"theory": "kirchhoff"},
    )
    assert fe.run_case(case | {"accuracy": None}).summary["error"]["mesh"] < 1e-3
    summary = fe.run_case(case).summary
    assert (summary["error"]["within_target"], summary["elements"]) == (True, 36)


def cantilever(**tables):
    """A wide beam of 200 x 100 x 2, with no contraction across it, on elements of 25."""
    plate = {"rectangle": [200.0, 100.0], "divisions": [8, 4]}
    supports = [{"on": "left", "kind": "clamped"}, *tables.pop("supports", ())]
    material = STEEL | {"nu": 0.0}
    return square("", 2.0, material, plate=plate, supports=supports, probes={}, **tables)


@pytest.mark.parametrize("table", ["supports", pytest.param("regions", marks=pytest.mark.slow)])
def test_springs_and_regions_converge_to_a_box_between_the_mesh_lines(table):
    layers = [{"material": "steel", "thickness": 4.0}]
    entry = {
        "supports": {"on": {"box": [170, 0, 200, 100]}, "spring": {"w": 0.01}},
        "regions": {"on": {"box": [0, 0, 45, 100]}, "cell": {"kind": "laminate", "layers": layers}},
    }[table]
    case = cantilever(**{table: [entry]})
    fitted = fe.run_case(case | {"accuracy": None}, {"plate.divisions": [80, 4]})
    results = fe.run_case(case)
    largest = (each.summary["largest_displacement"][-1] for each in (results, fitted))
    assert_meets(results, *largest)


def test_a_line_load_that_the_mesh_cannot_follow_is_not_called_accurate():
    loads = [{"kind": "line", "on": {"box": [200, 0, 200, 70]}, "force": [0, 0, 0.01]}]
    summary = fe.run_case(cantilever(loads=loads)).summary
    assert (summary["error"]["within_target"], summary["error"]["unmeasured"]) == (False, ["mesh"])


def test_a_support_that_the_mesh_cannot_follow_is_not_called_accurate():
    supports = [{"on": {"circle": [70, 30, 40, 30]}, "kind": "clamped"}]
    tube = {"cylinder": {"radius": 50, "length": 100}}
    case = square(thickness=5.0, plate=tube, supports=supports, probes={})
    errors = fe.run_case(case, {"accuracy.target": 0.5}).summary["error"]
    assert (errors["within_target"], errors["unmeasured"]) == (False, ["mesh"])


def test_time_steps_that_damp_all_motion_away_are_not_called_accurate(monkeypatch):
    monkeypatch.setitem(adaptation.MOST_PASSES, "time_step", 1)
    analysis = {"kind": "transient", "duration": 1.0, "increments": 2, "spectral_radius": 0}
    summary = fe.run_case(square("simple", analysis=analysis)).summary
    assert (summary["error"]["within_target"], summary["error"]["time_step"]) == (False, 1)


# Stopping early


def test_a_run_in_which_nothing_converges_claims_nothing():
    plastic = STEEL | {"law": "plastic", "yield_stress": 250.0}
    summary = fe.run_case(square(material=plastic), {"loads.0.value": 1e7}).summary
    assert (summary["last_load_factor"], summary["error"]["within_target"]) == (0, False)


def test_a_run_that_is_out_of_time_keeps_its_answer_and_claims_nothing():
    results = fe.run_case(square(), {"accuracy.minutes": 1e-9})
    errors = results.summary["error"]
    assert (results.summary["converged"], results.summary["elements"]) == (True, 9)
    assert (errors["within_target"], "mesh" in errors["unmeasured"]) == (False, True)
    assert errors["total"] >= errors["mesh"] > 0.05
    assert re.search(
        "not reached.*not been measured.*accuracy.minutes", results.summary["warnings"][-1]
    )


@pytest.mark.parametrize("error", [MemoryError, OutOfTimeError])
def test_an_abandoned_pass_leaves_the_files_of_the_one_before(tmp_path, no_pictures, error):
    calls = []

    def fail_in_third_pass(stage, done, total):
        calls.append((stage, done))
        if calls.count(("increments", 2)) == 3:
            raise error

    case = square(analysis={"increments": 3}, accuracy={"target": 0.001})
    results = fe.run_case(case, out=tmp_path, progress=fail_in_third_pass)
    assert (len(results.summary["passes"]), results.summary["converged"]) == (2, True)
    assert not results.summary["error"]["within_target"]
    assert np.array_equal(fe.open_results(tmp_path).displacements, results.displacements)
    for number in (1, 2, 3):
        frame = meshio.read(tmp_path / f"plate_000{number}.vtu")
        assert frame.point_data["displacement"] == pytest.approx(
            results.displacements[number - 1, :, :3], rel=1e-5, abs=1e-12
        )


def test_a_mesh_that_would_not_fit_in_memory_is_not_begun(monkeypatch):
    monkeypatch.setattr("sca_plate.toolkit.machine.memory_limits", lambda: [(2e7, "this machine")])
    summary = fe.run_case(square(), {"accuracy.target": 0.0001}).summary
    assert 100 < summary["elements"] < 700
    assert "GB of memory" in summary["warnings"][-1]


# Other ways to run


@pytest.mark.parametrize("stop_at", [(1, 2), (2, 0), (3, 2)])
def test_a_stopped_run_resumes_within_its_pass(tmp_path, no_pictures, stop_at):
    case = square(
        material=STEEL | {"law": "plastic", "yield_stress": 250.0, "hardening": 2e4},
        loads=[{"kind": "pressure", "value": 0.2}],
        analysis={"increments": 4},
        accuracy={"target": 0.1},
        section={"theory": "kirchhoff"},
    )
    calls = []

    def stop(stage, done, total):
        calls.extend([done] * (stage == "increments"))
        if (calls.count(0), done) == stop_at:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fe.run_case(case, out=tmp_path, progress=stop)
    if stop_at[1]:
        with pytest.raises(sp.InputError, match=r"accuracy\.target was 0\.1 and is now 0\.2"):
            fe.run_case(case, {"accuracy.target": 0.2}, out=tmp_path, resume=True)
    calls, stop_at, (number, done) = [], None, stop_at
    resumed = fe.run_case(case, {"accuracy.minutes": 9}, out=tmp_path, resume=True, progress=stop)
    shutil.rmtree(tmp_path / "cache")
    whole = fe.run_case(case)
    assert calls[0] == done
    assert calls.count(4) == len(whole.summary["passes"]) - number + 1
    assert resumed.summary["error"] == pytest.approx(whole.summary["error"], rel=1e-2, abs=1e-5)
    assert resumed.displacements == pytest.approx(whole.displacements, rel=1e-4, abs=1e-6)


def test_the_command_prints_the_total_and_checks_a_finished_run(
    sca_plate_command, mesh_case_file, no_pictures
):
    settings = "--set", "cell={kind='laminate', layers=[{material='steel', thickness=3}]}"
    settings += "--set", "loads.0.value=0.01", "--accuracy", 0.05
    outcome = sca_plate_command("run", mesh_case_file, *settings)
    assert re.search(
        r"Total error of the answer: \d\.\d\d%, within the target of 5%", outcome.stdout
    )
    checked = sca_plate_command("run", mesh_case_file, *settings, "--resume", "--check", "--json")
    assert checked.summary["check"]["mesh_error"] == checked.summary["error"]["mesh"]
    assert checked.summary["check"]["answer_error"] == 0


def test_a_check_leads_with_the_total_and_measures_the_mesh():
    case = square(plate={"rectangle": [SIDE, SIDE], "divisions": [4, 4]}, accuracy=None)
    results = fe.run_case(case, check=True)
    errors = results.summary["error"]
    true = true_error(case, results)
    assert errors["total"] == pytest.approx(errors["mesh"])
    assert errors["mesh"] == pytest.approx(true, rel=0.3)
    assert "plate.divisions" in results.summary["check"]["advice"]


def test_a_study_refines_each_variant():
    study = {"sweep": {"accuracy.target": [0.05, 0.005]}}
    table = fe.run_study(square(study=study, plate={"rectangle": [SIDE, SIDE]}), workers=1).table
    assert table["error.total"][0] > table["error.total"][1]
    assert table["peak(centre.w)"][1] == pytest.approx(CLAMPED_DEFLECTION, rel=0.005)


def test_a_cell_alone_refuses_a_target():
    case = {key: x for key, x in square().items() if key in ("materials", "cell", "accuracy")}
    with pytest.raises(sp.InputError, match=r"^accuracy: .*section\.tolerance"):
        fe.run_case(case)


# Cells


@pytest.fixture
def strip(case_file):
    """Half of a perforated strip that is bent into yield, and a function that runs it."""
    tables = {
        "plate": {"rectangle": [30.0, 10.0], "divisions": [3, 1]},
        "supports": [
            {"on": "left", "kind": "simple"},
            {"on": ["right", "top", "bottom"], "kind": "symmetry"},
        ],
        "loads.0.value": 1.2,
        "probes.centre": [30.0, 0.0],
        "analysis": {"increments": 3},
        "accuracy.target": 0.1,
    }
    return lambda changes={}, **options: fe.run_case(case_file, tables | changes, **options)


@pytest.mark.slow
def test_a_yielding_cell_becomes_a_trained_solid_and_is_cached(strip, tmp_path, no_pictures):
    results = strip(out=tmp_path / "out")
    (section,) = results.sections
    assert (section.options.solid, results.summary["error"]["cell_model"]) == (True, 0)
    plain = {"accuracy": None, "plate.divisions": [24, 1], "analysis.increments": 12}
    fine = {"cell.resolution": [20, 20], "section": {"solid": True, "tolerance": 0.01}}
    exact = strip(plain | fine).probes["centre"]["w"][-1]
    assert_meets(results, results.probes["centre"]["w"][-1], exact)
    assert json.loads((tmp_path / "out" / "summary.json").read_text()) == results.summary
    stages = []
    again = strip(progress=lambda stage, done, _: stages.extend([stage] * (done == 0)))
    assert stages == ["increments"]
    assert again.displacements == pytest.approx(results.displacements, abs=1e-6)


@pytest.mark.slow
def test_an_explicit_plate_cell_is_kept_and_its_error_is_counted(strip):
    # A short span deflects mostly in shear, for which the two cells differ.
    short = {"plate.rectangle": [4.0, 4.0], "probes.centre": [4.0, 0.0], "accuracy.target": 0.05}
    short |= {"cell.holes.0.diameter": 1.5, "cell.resolution": [16, 16], "loads.0.value": 0.1}
    results, solid = strip(short | {"section.solid": False}), strip(short)
    true = abs(results.probes["centre"]["w"][-1] / solid.probes["centre"]["w"][-1] - 1)
    assert not results.sections[0].options.solid
    assert results.summary["error"]["cell_model"] == pytest.approx(true, abs=0.015)
    assert results.summary["error"]["cell_model"] > 0.01


@pytest.mark.slow
def test_dask_workers_solve_every_pass(strip, cluster, monkeypatch):
    monkeypatch.setattr(plate_job, "sharding", sharding := Mock(wraps=plate_job.sharding))
    shared = strip({"section.seed": 5}, scheduler=cluster.address)
    assert sharding.call_count == len(shared.summary["passes"]) > 1
    assert_meets(shared, shared.probes["centre"]["w"], strip().probes["centre"]["w"])
