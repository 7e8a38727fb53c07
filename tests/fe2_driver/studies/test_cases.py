"""A study's table, its folder and its mistakes."""

import csv
import json
import tomllib
from pathlib import Path

import numpy as np
import pytest

from fe2_driver import run_case, run_study
from sca_plate import InputError

pytestmark = pytest.mark.usefixtures("in_this_process")

LOADS = '[study.sweep]\n"loads.0.value" = [1.0, 4.5]'
SHEET = {
    "materials": {"m": {"law": "elastic", "E": 91.0, "nu": 0.3, "density": 5.0}},
    "cell": {"kind": "laminate", "layers": [{"material": "m", "thickness": 1.0}]},
}
THICKNESS = "cell.layers.0.thickness"


def rows(folder):
    return list(csv.DictReader((Path(folder) / "study.csv").read_text("utf-8-sig").splitlines()))


def reused(results):
    return [run.reused for run in results.runs]


def test_command_writes_the_table_the_summary_and_a_folder_each(with_study, sca_plate_command):
    done = sca_plate_command("study", with_study(LOADS), "--json", "--set", "section.clusters=3")
    assert done.status == 0
    assert done.summary == json.loads(Path("small_out/summary.json").read_text())
    for run, row, load in zip(done.summary["runs"], rows("small_out"), (1.0, 4.5), strict=True):
        assert (run["parameters"], run["status"]) == ({"loads.0.value": load}, "ok")
        assert float(row["peak(reaction_z)"]) == pytest.approx(-load * 60 * 40, rel=1e-4)
        assert float(row["centre.w"]) == run["summary"]["probes"]["centre"]["w"][-1]
        assert float(row["seconds"]) > float(row["online_seconds"]) > 0
        assert (Path("small_out") / row["folder"] / "plate.pvd").exists()
    assert "0 failed, 0 already done" in sca_plate_command("study", with_study(LOADS)).stdout


def test_outputs_of_cells_against_laminate_theory():
    outputs = {"a": "A11", "b": "D11 / mass_per_area", "status": lambda s: s["thickness"] ** 2}
    frame = run_study(SHEET, {"sweep": {THICKNESS: [1, 2]}, "outputs": outputs}).to_pandas()
    np.testing.assert_allclose(frame["a"], [100, 200])
    np.testing.assert_allclose(frame["b"], [100 / 12 / 5, 400 / 12 / 5])
    assert list(frame["output.status"]) == [1, 4]
    assert list(frame["status"]) == ["ok", "ok"]


def test_a_material_is_varied_by_its_name_in_any_letter_case():
    results = run_study(SHEET, {"sweep": {"materials.M.E": [91, 182]}, "outputs": ["A11"]})
    assert results.outputs["A11"] == pytest.approx([100, 200])


def test_outputs_along_a_path():
    case = SHEET | {"path": {"points": [[-2, 0, 0, 0, 0, 0], [1, 0, 0, 0, 0, 0]], "increments": 1}}
    names = ["Nxx", "peak(Nxx)", "min(Nyy)", "max(eps_xx)"]
    results = run_study(case, {"sweep": {THICKNESS: [1]}, "outputs": names})
    assert [results.outputs[name][0] for name in names] == pytest.approx([100, -200, -60, 1])
    assert "peak(Nxx)" in run_study(case, {"sweep": {THICKNESS: [1]}}).outputs


def test_failed_variants_have_their_cause_and_the_rest_go_on(with_study, sca_plate_command):
    case = with_study("""[study]
        variants = [
            { "cell.holes.0.diameter" = -1 },
            { "materials.steel.hardening" = 0, "loads.0.value" = 40 },
            { "cell.holes.0.shape" = "=1+1" },
            { "cell.holes.0.diameter" = 1.0 },
        ]""")
    done = sca_plate_command("study", case, "--json")
    assert done.status == 3
    invalid, collapsed, _, _ = runs = done.summary["runs"]
    assert [run["status"] for run in runs] == ["failed", "failed", "failed", "ok"]
    assert "cell.holes.0.diameter: -1" in invalid["cause"] in done.stderr
    assert collapsed["cause"] == collapsed["summary"]["failure"]
    assert rows("small_out")[2]["cell.holes.0.shape"] == "'=1+1"
    assert all(Path("small_out", run["folder"], "variant.json").exists() for run in runs)
    again = sca_plate_command("study", case, "--json")
    assert again.status == 3
    assert [run["reused"] for run in again.summary["runs"]] == [False, True, False, True]


@pytest.mark.parametrize(
    ("study", "options", "message"),
    [
        ("", [], "study: nothing varies"),
        ('[study.sweep]\n"cell.holes.0.diamter" = [1]', [], "Did you mean 'diameter'"),
        ('[study.sweep]\n"sectoin.clusters" = [2, 3]', [], "Did you mean 'section'"),
        ('[study.sweep]\n"materials.stel.E" = [2, 3]', [], "Did you mean 'steel'"),
        ('[study.sweep]\n"cell.holes.3.diameter" = [1, 2]', [], "this list has 1 items"),
        ('[study.sweep]\n"cell.holes.1.diameter" = [1, 2]', [], "cell.holes.1.shape"),
        ('[study.sweep]\n"path.increments" = [1, 2]', [], "does not vary [path]"),
        ('[study.sweep]\n"a..b" = [1, 2]', [], "not a dotted key"),
        ('[study]\nvariants = [{"plate.angle" = 1}, {"plate.angel" = 2}]', [], "'angle'"),
        (LOADS, ["--set", "materials.steel.E=-1"], "materials.steel.E"),
        (LOADS, ["--set", "supports=[]"], "supports"),
        (LOADS, ["--set", 'study.outputs=["center.w"]'], "Did you mean 'centre.w'"),
        (LOADS, ["--set", 'study.outputs=["peek(centre.w)"]'], "Did you mean 'peak'"),
        (LOADS, ["--workers", "0"], "workers: 0"),
        (LOADS, ["--workers", "2", "--scheduler", "tcp://127.0.0.1:8786"], "one of the two"),
    ],
)
def test_mistakes_of_the_study_stop_it_at_once(
    with_study, sca_plate_command, study, options, message
):
    done = sca_plate_command("study", with_study(study), *options)
    assert done.status == 2
    assert message in done.stderr
    assert not Path("small_out").exists()


def test_values_are_to_blame_even_if_all_fail_alike(case_file):
    runs = run_study(case_file, {"sweep": {"cell.holes.0.diameter": [9, 9]}}).runs
    assert [run.status for run in runs] == ["failed", "failed"]


def test_running_again_does_only_what_is_missing_or_changed(tmp_path):
    def run(thicknesses, outputs=("A11",), **changes):
        study = {"sweep": {THICKNESS: thicknesses}, "outputs": outputs}
        return run_study(SHEET, study, overrides=changes, out=tmp_path)

    first = run([1, 3])
    written = (first.runs[1].folder / "cell.vtr").stat().st_mtime_ns
    second = run([1.0, 2.0, 3.0], outputs=["D11"])
    assert reused(second) == [True, False, True]
    assert second.outputs["D11"] == pytest.approx([100 / 12, 800 / 12, 2700 / 12])
    assert (second.runs[2].folder / "cell.vtr").stat().st_mtime_ns == written
    (second.runs[0].folder / "cell.vtr").unlink()
    assert reused(run([1, 2])) == [False, True]
    assert reused(run([1, 2], **{"materials.m.density": 6})) == [False, False]


def test_files_count_by_their_contents(mesh_case_file, tmp_path):
    (curve := mesh_case_file.parent / "curve.csv").write_text("0,300\n0.1,400\n")
    steel = {"law": "plastic", "E": 2e5, "nu": 0.3, "hardening_curve": "curve.csv"}
    mesh = mesh_case_file.parent / "meshes" / "new.msh"

    def is_reused():
        study, changes = {"sweep": {"analysis.increments": [1]}}, {"materials.steel": steel}
        (run,) = run_study(mesh_case_file, study, overrides=changes, out=tmp_path / "out").runs
        assert run.status == "ok"
        return run.reused

    assert not is_reused()
    mesh.touch()
    assert is_reused()
    mesh.write_text(mesh.read_text().replace("2 30 0 0", "2 31 0 0"))
    assert not is_reused()
    curve.write_text("0,300\n0.1,500\n")
    assert not is_reused()


def test_files_of_the_user_are_never_overwritten(tmp_path):
    study = {"sweep": {THICKNESS: [1, 2]}}
    edited = run_study(SHEET, study, out=tmp_path).runs[0].folder / "cell.vtr"
    edited.write_text("mine")
    blocked, kept = run_study(SHEET, study, out=tmp_path).runs
    assert "never overwritten" in blocked.cause
    assert kept.reused
    (tmp_path / "study.csv").write_text("mine")
    with pytest.raises(InputError, match="never overwritten"):
        run_study(SHEET, study, out=tmp_path)
    assert edited.read_text() == (tmp_path / "study.csv").read_text() == "mine"


def test_a_variant_that_was_stopped_goes_on_from_its_checkpoint(case_file, tmp_path):
    study = {"sweep": {"plate.angle": [10.0]}}
    (whole,) = run_study(case_file, study, out=tmp_path / "out").runs

    def stop(stage, done, total):
        if (stage, done) == ("increments", 2):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run_case(case_file, whole.parameters, out=whole.folder, progress=stop)
    (resumed,) = run_study(case_file, study, out=tmp_path / "out").runs
    assert any("Resuming" in notice for notice in resumed.summary["notices"])
    deflections = (run.summary["probes"]["centre"]["w"] for run in (resumed, whole))
    np.testing.assert_allclose(*deflections, rtol=1e-4)


def test_modes_are_outputs(case_file):
    tables = tomllib.loads(case_file.read_text()) | {"analysis": {"kind": "frequencies"}}
    results = run_study(tables, {"sweep": {"materials.steel.density": [1e-9, 4e-9]}})
    light, heavy = results.outputs["frequency_1"]
    assert light == pytest.approx(2 * heavy)


def test_a_function_runs_again_when_its_code_or_its_values_change(tmp_path):
    def scaled(factor):
        return lambda x: {"y": factor * x, "more": {"z": np.float32(x)}}

    def run(function):
        return run_study(function, {"sweep": {"x": [1, 2]}}, out=tmp_path)

    assert run(scaled(3)).outputs == {"y": [3, 6], "more.z": [1, 2]}
    assert reused(run(scaled(3))) == [True, True]
    assert run(scaled(4)).outputs["y"] == [4, 8]
    assert run(lambda x: x + 1).outputs == {"value": [2, 3]}
    assert run(lambda x: x - 1).outputs == {"value": [0, 1]}


def test_reuse_that_may_be_out_of_date_is_told(tmp_path, caplog, monkeypatch):
    study = {"sweep": {THICKNESS: [1, 2]}}
    for _ in range(2):
        run_study(SHEET, study, out=tmp_path / "case")
    run_study(lambda x: x, {"sweep": {"x": [1]}}, out=tmp_path / "function")
    assert "reused" not in caplog.text
    run_study(lambda x: x, {"sweep": {"x": [1]}}, out=tmp_path / "function")
    assert "another module or a file" in caplog.text
    monkeypatch.setattr("fe2_driver.studies.records._code", lambda: "other")
    assert reused(run_study(SHEET, study, out=tmp_path / "case")) == [True, True]
    assert "2 variants are reused from another commit" in caplog.text


def test_a_warning_of_several_variants_is_given_once(caplog):
    run_study(lambda x: {"warnings": ["Thin."] * (x > 1)}, {"sweep": {"x": [1, 2, 3, 4]}})
    first, others = (x for x in caplog.messages if "ariant" in x and "output" not in x)
    assert first.endswith(": Thin.")
    assert {first.split()[1][0], *others.partition(".")[0].replace(",", "").split()[-2:]} == {
        *"234"
    }


def test_a_function_must_take_the_keys():
    with pytest.raises(InputError, match="Did you mean 'width'"):
        run_study(lambda width: width, {"sweep": {"widht": [1]}})
