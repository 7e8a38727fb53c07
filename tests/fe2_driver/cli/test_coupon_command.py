"""`cell --coupons`, and the same from scripts and studies."""

import csv
import json

import pytest
from typer.testing import CliRunner

from fe2_driver import run_case, run_study
from fe2_driver.cli import app
from sca_plate import InputError

DATASHEET = {"Xt": 2063, "Xc": 1484, "Yt": 63.9, "Yc": 268, "S12_offset": 55.2, "S12": 91.6}
TAPE = {"law": "ply", "E1": 131.6e3, "E2": 9240, "nu12": 0.302, "nu23": 0.45, "G12": 4830}
SHEET = {"kind": "laminate", "layers": [{"material": "own", "thickness": 0.5}]}
RESIN = {"law": "resin_damage", "E": 3500, "nu": 0.35, "strength": 80, "beta": 1}
BENT = {"path": {"points": [[0, 0, 0, 0.02, 0, 0]]}}
PERFORATED = {
    "section": {"theory": "kirchhoff"},
    "materials": {"own": {"law": "plastic", "E": 2e5, "nu": 0.3, "yield_stress": 250}},
    "cell": SHEET
    | {"kind": "perforated", "pitch": 10, "resolution": [8, 8]}
    | {"holes": [{"shape": "ellipse", "length": 6, "width": 4}]},
}


def test_the_command_writes_strengths_and_curves(tmp_path):
    keys = "\n".join(f"{key} = {json.dumps(x)}" for key, x in (TAPE | DATASHEET).items())
    cell = 'kind = "laminate"\nlayers = [{material = "own", thickness = 0.5}]'
    (case := tmp_path / "tape.toml").write_text(f"[materials.own]\n{keys}\n[cell]\n{cell}\n")
    out = tmp_path / "out"
    result = CliRunner().invoke(app, ["cell", str(case), "--coupons", "--out", str(out)])
    assert result.exit_code == 0, result.output
    assert "fibre compression" in result.output
    summary = json.loads((out / "summary.json").read_text())
    assert summary["coupons"] == pytest.approx(DATASHEET, rel=2e-3)
    assert summary["warnings"] == summary["notices"] == []
    rows = csv.DictReader((out / "coupons.csv").read_text().splitlines())
    peak = max((x for x in rows if x["test"] == "Xc"), key=lambda x: float(x["stress"]))
    assert float(peak["strain"]) == pytest.approx(1484 / 131.6e3, rel=1e-3)
    assert (out / "coupons.png").stat().st_size


def test_a_cell_without_strengths_is_refused_before_the_offline_stage():
    case = PERFORATED | {"materials": {"own": {"law": "elastic", "E": 2e5, "nu": 0.3}}}
    with pytest.raises(InputError, match=r"--coupons.*no material has a strength"):
        run_case(case, coupons=True, progress=lambda *_: pytest.fail("the work has begun"))


@pytest.mark.parametrize("path", [{}, pytest.param(BENT, marks=pytest.mark.slow)])
def test_a_tolerance_refines_every_strength(path):
    exact = run_case(PERFORATED, {"section.method": "fft"}, coupons=True).summary["coupons"]
    coarse = {"section.clusters": 3, "section.tolerance": 0.005}
    summary = run_case(PERFORATED | path, coarse, coupons=True).summary
    assert summary["check"]["within_tolerance"]
    assert summary["coupons"] == pytest.approx(exact, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("law", [PERFORATED["materials"]["own"], RESIN])
def test_the_check_finds_the_error_of_the_worst_strength(law):
    case = PERFORATED | {"materials": {"own": law}}
    exact = run_case(case, {"section.method": "fft"}, coupons=True).summary["coupons"]
    summary = run_case(case, {"section.clusters": 3}, coupons=True, check=True).summary
    error = max(abs(x / exact[name] - 1) for name, x in summary["coupons"].items())
    assert error > 0.03
    assert summary["check"]["reduction_error"] == pytest.approx(error, rel=0.2)


@pytest.mark.slow
def test_a_study_makes_the_coupons_that_its_outputs_name():
    case = {"materials": {"own": TAPE | DATASHEET}, "cell": SHEET}
    study = {"sweep": {"cell.layers.0.angle": [0, 90]}, "outputs": ["coupons.Xt"]}
    results = run_study(case, study, workers=1)
    assert list(results.table["coupons.Xt"]) == pytest.approx([2063, 63.9], rel=2e-3)
