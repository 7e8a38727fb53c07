"""Runs that refine their sections, against FE² on the full field."""

import traceback
from pathlib import Path

import numpy as np
import pytest

import fe2_driver as fe
import sca_plate as sp
from fe2_driver.accuracy import refinement
from fe2_driver.accuracy.records import plate_record
from fe2_driver.io.case.reader import Case
from fe2_driver.io.npz import read_arrays
from fe2_driver.io.run_folder import RunFolder
from fe2_driver.io.throttle import Throttle

pytestmark = pytest.mark.usefixtures("no_pictures", "empty_cache")

# A quarter plate, so that the full field is quick.
SMALL = {
    "plate": {"rectangle": [30, 20], "divisions": [2, 2]},
    "supports": [
        {"on": ["left", "bottom"], "kind": "simple"},
        {"on": ["right", "top"], "kind": "symmetry"},
    ],
    "loads.0.value": 5.5,
}
REFINED = SMALL | {"section.tolerance": 0.01}
RIM = {"kind": "laminate", "layers": [{"material": "steel", "thickness": 3.0}]}
SLOTTED = RIM | {"kind": "perforated", "size": [2, 2], "resolution": [8, 8]}
SLOTTED |= {"holes": [{"shape": "rectangle", "length": 1.0, "width": 0.5}]}
CASES = {
    "plate cell": {},
    "solid cell": {"section.solid": True, "cell.voxels_per_layer": 4, "cell.resolution": [8, 8]},
    "modal, by Kirchhoff, in a cycle": {
        "section": {"method": "modal", "theory": "kirchhoff", "modes": 4, "clusters": 8},
        "analysis.factors": [1.2, -1.2],
    },
    "three sections": {
        "regions": [
            {"on": {"box": [15, 10, 30, 20]}, "cell": SLOTTED, "angle": 30},
            {"on": {"box": [0, 0, 15, 10]}, "cell": RIM},
        ],
        "loads.0.value": 6.5,
    },
    "moved supports": {
        "supports": [{"on": "left", "kind": "clamped"}, {"on": "right", "fix": {"w": 1.5}}],
        "loads": [],
    },
}


@pytest.fixture
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("SCA_PLATE_CACHE", str(tmp_path / "cache"))


def error(results, exact):
    pairs = [(results.displacements[..., :3], exact.displacements[..., :3])]
    if "driving_force" in exact.summary:
        pairs.append([np.array(each.summary["driving_force"]) for each in (results, exact)])
    return max(np.abs(ours - theirs).max() / np.abs(theirs).max() for ours, theirs in pairs)


@pytest.mark.parametrize(
    "name", [x if x == "plate cell" else pytest.param(x, marks=pytest.mark.slow) for x in CASES]
)
def test_the_answer_is_within_the_tolerance(case_file, name):
    case = SMALL | CASES[name]
    rough, exact, refined = (
        fe.run_case(case_file, case | more)
        for more in ({}, {"section.method": "fft"}, {"section.tolerance": 0.005})
    )
    check, passes = refined.summary["check"], refined.summary["passes"]
    assert error(refined, exact) < 0.005 < error(rough, exact) / 2
    assert check["within_tolerance"]
    assert passes[-1]["change"] <= check["answer_error"] <= 0.005
    assert passes[1]["change"] == pytest.approx(error(rough, exact), rel=0.2)
    assert len(refined.summary["warnings"]) == len(exact.summary["warnings"])


@pytest.mark.parametrize("control", ["strain", "stress"])
def test_a_cells_path(case_file, control):
    end = {"strain": 0.006, "stress": 560}[control]
    path = {"points": [[end, 0, 0, 0, 0, 0]], "control": [control] + 5 * ["stress"]}
    case = Case(case_file, {"path": path | {"increments": 4}}).tables
    del case["plate"]
    rough, exact, refined = (
        fe.run_case(case, more)
        for more in ({}, {"section.method": "fft"}, {"section.tolerance": 0.005})
    )
    free = "resultants" if control == "strain" else "strain"
    before, after = (
        getattr(x, free)[-1, 0] / getattr(exact, free)[-1, 0] for x in (rough, refined)
    )
    assert abs(after - 1) < 0.005 < abs(before - 1) / 2
    assert refined.summary["passes"][1]["change"] == pytest.approx(abs(before - 1), rel=0.5)
    *_, last = sp.follow_path(refined.section, Case(case).path)
    assert getattr(last, free)[0] == pytest.approx(getattr(refined, free)[-1, 0], rel=1e-6)


@pytest.mark.slow
def test_with_damage_the_clusters_are_doubled_until_the_peak_load_holds():
    resin = sp.ResinDamage(E=3000, nu=0.35, strength=60, beta=3, relaxation_time=0.05)
    layers, holes = [sp.Layer(material=resin, thickness=0.2)], [sp.Circle(diameter=1)]
    case = {
        "cell": sp.Perforated(size=(2, 2), resolution=(12, 12), layers=layers, holes=holes),
        "section": {"theory": "kirchhoff", "clusters": 3},
        "plate": {"rectangle": [20, 20], "divisions": [1, 1]},
        "supports": [
            {"on": "left", "fix": {"u": 0, "w": 0}},
            {"on": "right", "fix": {"u": 0.7, "w": 0}},
        ],
        "analysis": {"increments": 20},
    }
    runs = [
        fe.run_case(case, x) for x in ({}, {"section.method": "fft"}, {"section.tolerance": 0.02})
    ]
    rough, exact, refined = (max(each.summary["driving_force"]) for each in runs)
    assert abs(refined / exact - 1) < 0.02 < abs(rough / exact - 1)
    assert [each["points"] for each in runs[2].summary["passes"][:3]] == [3, 6, 12]
    checked = fe.run_case(case, check=True).summary["check"]
    assert checked["reduction_error"] == pytest.approx(abs(rough / exact - 1), rel=0.05)


def test_a_tolerance_that_is_not_reached_is_said_to_be(case_file, monkeypatch):
    monkeypatch.setattr(refinement, "MAX_PASSES", 2)
    summary = fe.run_case(case_file, REFINED).summary
    assert not summary["check"]["within_tolerance"]
    assert summary["check"]["answer_error"] > 0.01
    assert any("not reached: after 2 passes" in text for text in summary["warnings"])


def test_a_plate_that_collapses_at_once_claims_no_error(case_file):
    overload = {"materials.steel.hardening": 0, "loads.0.value": 50, "analysis.increments": 1}
    summary = fe.run_case(case_file, REFINED | overload).summary
    assert not summary["converged"]
    assert "answer_error" not in summary["check"]
    assert "could not be measured" in summary["warnings"][-1]


@pytest.mark.slow
def test_a_collapse_load_is_refined(case_file):
    overload = SMALL | {"materials.steel.hardening": 0, "loads.0.value": 8, "analysis.factors": [1]}
    coarse, fine = (
        fe.run_case(case_file, overload | {"section.tolerance": 0.02, "section.clusters": count})
        for count in (2, 24)
    )
    assert coarse.summary["passes"][1]["change"] > 0.04
    assert coarse.summary["last_load_factor"] == pytest.approx(
        fine.summary["last_load_factor"], rel=0.02
    )
    assert str(coarse.summary["warnings"]).count("Not converged") == 1


@pytest.mark.parametrize(
    ("change", "passes"),
    [
        ({"materials.steel": {"law": "elastic", "E": 2e5, "nu": 0.3}}, 1),
        ({"cell": RIM}, 1),
        ({"loads.0.value": 0.1}, 2),
        ({"loads.0.value": 0}, 2),
        ({"analysis.kind": "frequencies"}, 0),
    ],
)
def test_what_is_exact_is_left_as_it_is(case_file, change, passes):
    plain, refined = (fe.run_case(case_file, case | change) for case in (SMALL, REFINED))
    assert len(refined.summary.get("passes", ())) == passes
    assert refined.displacements == pytest.approx(plain.displacements)
    assert not passes or refined.summary["check"]["answer_error"] < 1e-9


def test_an_elastic_section_with_the_uniform_reference_is_refined_and_checked(case_file):
    elastic = SMALL | {"materials.steel": {"law": "elastic", "E": 2e5, "nu": 0.3}}
    uniform = elastic | {"section.reference": "uniform", "section.clusters": 8}
    exact = fe.run_case(case_file, elastic).displacements
    assert fe.run_case(case_file, uniform | REFINED).displacements == pytest.approx(exact)
    plain = fe.run_case(case_file, uniform, check=True)
    error = np.abs(plain.displacements - exact)[..., 2].max() / np.abs(exact[..., 2]).max()
    assert error > 0.01
    assert plain.summary["check"]["reduction_error"] == pytest.approx(error, rel=0.01)


@pytest.mark.slow
def test_the_same_run_starts_from_its_refined_section_and_another_does_not(case_file):
    def run(more):
        stages = []
        results = fe.run_case(case_file, REFINED | more, progress=lambda *x: stages.append(x))
        return results, stages.count(("increments", 0, 6))

    (first, solves), (again, one), (_, others) = run({}), run({}), run({"loads.0.value": 5})
    assert one == 1 < min(solves, others)
    assert again.displacements == pytest.approx(first.displacements, abs=1e-6)
    assert again.summary["passes"] == first.summary["passes"]


def test_a_section_built_without_the_cache_writes_none(case_file, tmp_path):
    case = Case(case_file, SMALL)
    section = sp.build_section(case.section.cell, cache=False, clusters=4, tolerance=0.05)
    assert fe.run_plate(case.plate.replace(section=section), case.analysis).summary["passes"][1:]
    assert not (tmp_path / "cache").exists()


@pytest.mark.parametrize(
    ("stop", "time"),
    [
        pytest.param(("increments", 4), 1, marks=pytest.mark.slow),
        (("increments", 4), 2),
        pytest.param(("full-field replays", 0), 2, marks=pytest.mark.slow),
    ],
)
def test_a_stopped_refinement_resumes(case_file, tmp_path, monkeypatch, stop, time):
    stages = []

    def interrupt(stage, done, _):
        stages.append((stage, done))
        if stages.count(stop) == time:
            raise KeyboardInterrupt

    monkeypatch.setattr(Throttle, "PAUSE", 0)
    with pytest.raises(KeyboardInterrupt):
        fe.run_case(case_file, REFINED, out=tmp_path / "out", progress=interrupt)
    resumed = fe.run_case(
        case_file,
        REFINED,
        out=tmp_path / "out",
        resume=True,
        progress=lambda *x: stages.append(x[:2]),
    )
    monkeypatch.setenv("SCA_PLATE_CACHE", str(tmp_path / "other"))
    unbroken = fe.run_case(case_file, REFINED)
    assert stages.count(("increments", 0)) == len(unbroken.summary["passes"])
    assert resumed.displacements == pytest.approx(unbroken.displacements, abs=1e-3)
    assert fe.open_results(tmp_path / "out").summary["passes"] == resumed.summary["passes"]
    assert not list((tmp_path / "out").glob(".sca-plate/*.npz"))


def test_a_restored_refinement_has_all_that_was_learnt(case_file, tmp_path):
    run = fe.run_case(case_file, SMALL)
    arguments = run.sections, None, 0.01, {"case": "small"}, tmp_path / "state.npz"
    first, second = (refinement.Refinement(*arguments) for _ in range(2))
    first.advance(plate_record(run, 6), 1.0)
    assert second.restore(resume=True)
    assert second.sections[0].key == first.sections[0].key != run.sections[0].key
    second._write(tmp_path / "again.npz")
    written, again = (read_arrays(tmp_path / name) for name in ("state.npz", "again.npz"))
    assert written["trainer_0.strains"].any()
    np.testing.assert_equal(again, written)


def test_the_checkpoint_of_an_earlier_pass_is_not_resumed(case_file, tmp_path, monkeypatch):
    def interrupt(folder):
        if folder.refinement.exists():
            raise KeyboardInterrupt

    monkeypatch.setattr(Throttle, "PAUSE", 0)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(RunFolder, "clear", interrupt)
        fe.run_case(case_file, REFINED, out=tmp_path / "out")
    summary = fe.run_case(case_file, REFINED, out=tmp_path / "out", resume=True).summary
    assert summary["check"]["within_tolerance"]


def test_without_its_state_a_refinement_goes_on_from_the_saved_sections(
    case_file, tmp_path, monkeypatch
):
    def interrupt(stage, done, _):
        if (stage, done) == ("increments", 4) and state.exists():
            raise KeyboardInterrupt

    state = tmp_path / "out" / ".sca-plate" / "refinement.npz"
    monkeypatch.setattr(Throttle, "PAUSE", 0)
    with pytest.raises(KeyboardInterrupt):
        fe.run_case(case_file, REFINED, out=tmp_path / "out", progress=interrupt)
    state.write_bytes(state.read_bytes()[:1000])
    summary = fe.run_case(case_file, REFINED, out=tmp_path / "out", resume=True).summary
    assert summary["passes"][0]["points"] > 4
    assert summary["check"]["within_tolerance"]


def test_a_refined_section_is_exported_and_warns_of_other_loads(case_file, sca_plate_command):
    first = sca_plate_command("run", case_file, "--set", "section.tolerance=0.01", "--save", "a.h5")
    assert "within the tolerance of 1 %" in first.stdout
    results, saved = fe.open_results("small_out"), {"section": {}, "section.file": "a.h5"}
    again = fe.run_case(case_file, saved)
    assert "passes" not in again.summary
    assert "trained" not in str(again.summary["warnings"])
    assert again.displacements == pytest.approx(results.displacements, abs=1e-5)
    view = fe.inspect_point(results, (30, 20), 3)
    assert view.fields["plastic_strain"].max() == pytest.approx(
        results.maxima["plastic_strain"][2, view.point], rel=1e-3
    )
    assert view.fields["von_mises"][view.cell.phases >= 0].min() > 0

    assert "trained" in sca_plate_command("cell", case_file, "--set", "section.file=a.h5").stderr
    anew = sca_plate_command(
        "cell", case_file, "--json", "--set", "section.file=a.h5", "--set", "section.tolerance=0.01"
    )
    assert anew.summary["check"]["within_tolerance"]
    assert "trained" not in anew.stderr


def test_a_script_reuses_the_refined_sections_of_a_run(case_file, tmp_path):
    """The region is a laminate, which is exact, so refinement leaves its section alone."""
    rim = {"regions": [{"on": {"box": [0, 0, 15, 10]}, "cell": RIM}], "loads.0.value": 6.5}
    run = fe.run_case(case_file, REFINED | rim, out=tmp_path / "out")
    assert [each.cell.is_laminate for each in run.sections] == [False, True]
    assert run.sections[0].size["points"] == run.summary["passes"][-1]["points"] > 4
    in_region = (run.points.positions < (15, 10)).all(axis=1)
    assert (run.points.section_index == in_region).all()

    for index, section in enumerate(run.sections):
        section.save(tmp_path / f"{index}.h5")
    loaded = [sp.load_section(tmp_path / f"{index}.h5") for index in range(2)]
    case, stages = Case(case_file, SMALL | rim), set()
    for main, laminate in (run.sections, fe.open_results(tmp_path / "out").sections, loaded):
        regions = [case.plate.regions[0].replace(section=laminate)]
        plate = case.plate.replace(section=main, regions=regions)
        again = fe.run_plate(plate, case.analysis, progress=lambda name, *_: stages.add(name))
        assert "passes" not in again.summary
        assert again.sections == (main, laminate)
        assert again.displacements == pytest.approx(run.displacements, abs=1e-6)
    assert stages == {"increments"}

    own = run.points.section_index == 0
    cells = run.sections[0].microstate(int(own.sum()))
    for step in (step for increment in run.increments for step in increment.steps):
        resultants = cells.trial(step.strains[own], step.dt).resultants
        cells.commit()
    assert resultants == pytest.approx(step.resultants[own], abs=1e-3 * abs(run.resultants).max())


@pytest.mark.parametrize("run", ["1/regions", "2/steps", "3/roll", "4/bays"])
def test_results_of_every_format_have_their_sections(run):
    results = fe.open_results(Path(__file__).parent / f"format_{run}")
    assert len(results.sections) == results.points.section_index.max() + 1
    first = results.increments[0]
    for index, section in enumerate(results.sections):
        step, own = first.steps[0], results.points.section_index == index
        heat = None if step.temperatures is None else step.temperatures[own]
        found = section.microstate(int(own.sum())).trial(step.strains[own], step.dt, heat)
        size = abs(step.resultants).max()
        assert found.resultants == pytest.approx(step.resultants[own], abs=0.01 * size)


@pytest.mark.slow
def test_dask_and_studies(case_file, cluster):
    remote = fe.run_case(case_file, REFINED, scheduler=cluster.client)
    study = fe.Study(sweep={"loads.0.value": [5.5, 5.0]})
    overrides = {key: value for key, value in REFINED.items() if key != "loads.0.value"}
    outputs = fe.run_study(
        case_file, study, overrides=overrides | {"section.clusters": 5}, workers=1
    ).outputs
    assert max(outputs["answer_error"]) < 0.01
    assert outputs["peak(centre.w)"][0] == pytest.approx(
        remote.probes["centre"]["w"].max(), rel=0.01
    )


@pytest.mark.parametrize("tolerance", [0, 1, -0.01, "1 %", 1e-6, True])
def test_a_bad_tolerance_is_named(case_file, tolerance):
    with pytest.raises(sp.InputError, match=r"section\.tolerance"):
        fe.run_case(case_file, {"section.tolerance": tolerance})


@pytest.mark.parametrize(("tolerance", "most"), [([], 5), (["--set", "section.tolerance=0.2"], 6)])
def test_few_calls_lead_from_the_command_to_the_solver(
    case_file, sca_plate_command, monkeypatch, tolerance, most
):
    def report(*_):
        files = [Path(frame.filename) for frame in traceback.extract_stack()]
        first = next(i for i, file in enumerate(files) if file.name == "analyse.py")
        depths.append(len(files) - 1 - first)
        raise KeyboardInterrupt

    # The count ends with the solver's own generator, which calls this method and the load loop.
    depths = []
    monkeypatch.setattr("fe2_driver.results.reporting.Reporter.increment", report)
    sca_plate_command("run", case_file, *tolerance)
    assert depths == [most]


def test_a_script_that_solves_without_a_job_is_told_that_nothing_is_refined(kit, caplog):
    layers = [sp.Layer(material=kit.steel(), thickness=1)]
    cell = sp.Perforated(
        size=(2, 2), resolution=(8, 8), holes=[sp.Circle(diameter=1)], layers=layers
    )
    for tolerance in (None, 0.01):
        section = sp.build_section(cell, clusters=4, tolerance=tolerance)
        supports = [{"on": "boundary", "kind": "simple"}]
        fe.Static().solve(
            fe.Plate(rectangle=(30, 30), divisions=(2, 2), section=section, supports=supports)
        )
        assert ("does not refine" in caplog.text) == bool(tolerance)
