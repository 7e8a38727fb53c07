import csv
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import sca_plate as sca

pytestmark = pytest.mark.usefixtures("no_pictures")

HUGE_HISTORY = [
    "--set=section.method=fft",
    "--set=cell.resolution=[1000, 1000]",
    "--set=plate.divisions=[100, 100]",
]


def read_csv(path):
    with Path(path).open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("arguments", [["--help"], ["--version"], ["run", "--help"]])
def test_help_loads_no_numerical_library(arguments):
    command = [sys.executable, "-X", "importtime", "-m", "fe2_driver", *arguments]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "sca-plate" in done.stdout
    assert "typer" in imported
    assert not imported & {"numpy", "sca_plate"}


def test_run_prints_only_the_summary_as_json(sca_plate_command, case_file):
    done = sca_plate_command("run", case_file, "--json", "--set", "loads.0.value=4")
    summary = done.summary
    assert done.status == 0
    assert summary == json.loads(Path("small_out/summary.json").read_text())
    assert (summary["converged"], summary["elements"], summary["gauss_points"]) == (True, 12, 48)
    assert summary["load_factor"] == pytest.approx([1 / 3, 2 / 3, 1, 2 / 3, 1 / 3, 0])
    np.testing.assert_allclose(summary["reaction"][2], [0, 0, -4 * 60 * 40], atol=0.1)
    assert list(summary["probes"]["centre"]) == ["u", "v", "w", "theta_x", "theta_y"]
    assert len(summary["iterations"]) == 6
    assert min(summary["seconds"]["offline"], summary["seconds"]["online"]) > 0
    assert "increments 6/6" in done.stderr
    rows = read_csv("small_out/history.csv")
    assert [float(row["centre.w"]) for row in rows] == summary["probes"]["centre"]["w"]


def test_warnings_and_notices_are_shown_once_and_kept(sca_plate_command, case_file):
    keys = [
        "cell.size=[6, 6]",
        "cell.holes.0.diameter=3",
        "supports=[]",
        "loads=[]",
        "plate.divisions=[12, 8]",
        "analysis={kind='frequencies', count=1}",
    ]
    done = sca_plate_command("run", case_file, "--json", *(f"--set={key}" for key in keys))
    (warning,), (notice,) = done.summary["warnings"], done.summary["notices"]
    assert "not small against the plate" in warning
    assert done.stderr.count(f"Warning: {warning}") == done.stderr.count(f"Notice: {notice}") == 1


def test_names_stay_text(sca_plate_command, case_file):
    names = ["=1+1", "[/bold]a/b <é&>", "\x1b[2J"]
    probes = "".join(f"{json.dumps(name)} = [9, 9]\n" for name in names)
    case_file.write_text(case_file.read_text().replace("centre = [30.0, 20.0]", probes))
    done = sca_plate_command("run", case_file, "--out", "é [1]*/out")
    assert "w at [/bold]a/b <é&>" in done.stdout
    assert r"w at \x1b[2J" in done.stdout
    assert {"'=1+1.w", "[/bold]a/b <é&>.w"} <= set(read_csv("é [1]*/out/history.csv")[0])
    assert sca_plate_command("run", case_file, "--out", "é [1]*/out", "--resume", "--json").summary[
        "probes"
    ].keys() == set(names)
    assert "[/red]" in sca_plate_command("run", case_file, "--set", "supports.0.on='[/red]'").stderr


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (
            ["run", "--set", "section.clusters=many"],
            "section.clusters: expected a number, got 'many'",
        ),
        (["run", "--set", "clusters"], "KEY=VALUE"),
        (["run", "--check", "--set", "analysis.kind=buckling"], "static"),
        (["run", "--out", "cases/small.toml/out"], "cannot write to"),
        (["cell", "--save", "cases/small.toml"], "is not overwritten"),
        (["cell", "--save", "cases"], "is not overwritten"),
        (["cell", "--save", "small_out/path.csv"], "is one of the results"),
        (["cell", "--save", "cases/small.toml/a.h5"], "Choose a place that you may write to."),
        (["run", *HUGE_HISTORY], "section.method: the history of 40,000 Gauss points needs"),
        (
            [
                "cell",
                "--set",
                "section.theory=kirchhoff",
                "--set",
                "path.points=[[0,0,0,0,0,0,1,0]]",
            ],
            "path.points",
        ),
    ],
)
def test_bad_input_exits_with_2_before_any_work(sca_plate_command, case_file, arguments, words):
    before = case_file.read_bytes()
    done = sca_plate_command(*arguments, case_file)
    assert (done.status, done.stdout) == (2, "")
    assert done.stderr.splitlines()[-1].startswith("Error: ")
    assert words in done.stderr
    assert "0/" not in done.stderr
    assert case_file.read_bytes() == before


@pytest.mark.parametrize(
    ("command", "setting", "words"),
    [
        ("cell", "path.points=[[0.1, 0, 0, 0.1, 0, 0]]", "strains the cell by 0.25"),
        ("run", 'loads.0={kind = "line", on = "left", force = [0, 0, 1]}', "on held nodes"),
    ],
)
def test_likely_slips_give_a_warning(sca_plate_command, case_file, command, setting, words):
    elastic = ["--set", 'materials.steel={law = "elastic", E = 2e5, nu = 0.3}']
    assert words not in sca_plate_command(command, case_file, *elastic).stderr
    assert words in sca_plate_command(command, case_file, *elastic, "--set", setting).stderr


def test_collapse_exits_with_3_and_keeps_the_results(sca_plate_command, mesh_case_file):
    settings = [
        "--set",
        "materials.steel.hardening=0",
        "--set",
        "analysis.factors=[4]",
        "--set",
        "analysis.increments=6",
    ]
    done = sca_plate_command("run", mesh_case_file, "--json", *settings)
    summary = done.summary
    assert (done.status, summary["converged"]) == (3, False)
    assert 0 < summary["load_factor"][-1] <= summary["last_load_factor"] < 4
    assert "last converged load factor" in done.stderr
    assert len(list(Path("small_out").glob("*.vtu"))) == len(summary["load_factor"])
    assert sca_plate_command("run", mesh_case_file, "--resume", *settings).status == 3


def test_cell(sca_plate_command, case_file):
    done = sca_plate_command("cell", case_file, "--json", "--check", "--save", "kept/a.h5")
    summary = done.summary
    assert done.status == 0
    assert summary["stiffness"] == sca.load_section("kept/a.h5").stiffness.tolist()
    assert np.array(summary["strain"])[:, 0] == pytest.approx([0.001, 0.002, 0.003, 0.004])
    assert [float(row["Nxx"]) for row in read_csv("small_out/path.csv")] == [
        row[0] for row in summary["resultants"]
    ]
    assert summary["thickness"] == 3
    exact = sca_plate_command("cell", case_file, "--json", "--set", "section.method=fft").summary
    compliance = np.linalg.inv(exact["stiffness"])
    full = np.array(exact["resultants"])
    miss, size = (
        np.vecdot(x @ compliance, x).max() ** 0.5 for x in (summary["resultants"] - full, full)
    )
    assert summary["check"]["error"] == pytest.approx(miss / size, rel=1e-3)
    assert "Elastic stiffness" in sca_plate_command("cell", case_file, "--save", "kept/a.h5").stdout


def test_a_failed_path_exits_with_3_and_keeps_what_converged(sca_plate_command, case_file):
    solid = 'cell={kind = "laminate", layers = [{material = "steel", thickness = 1}]}'
    path = f"path={{points = [[440, 0, 0, 0, 0, 0]], increments = 4, control = {['stress'] * 6}}}"
    settings = ["--set", solid, "--set", path, "--set", "materials.steel.hardening=0"]
    done = sca_plate_command("cell", case_file, "--json", *settings)
    assert done.status == 3
    assert [row[0] for row in done.summary["resultants"]] == pytest.approx([110, 220])
    assert len(read_csv("small_out/path.csv")) == 2


def test_cell_and_run_share_a_folder(sca_plate_command, case_file):
    for command in ("cell", "run", "cell"):
        assert sca_plate_command(command, case_file).status == 0
    assert {"cell.vtr", "plate.pvd", "results.h5"} <= {
        file.name for file in Path("small_out").iterdir()
    }


def test_inspect_and_xdmf(sca_plate_command, finished_run):
    folder, _ = finished_run
    done = sca_plate_command("inspect", folder, "--at", 30, 20, "--increment", 3, "--out", "look")
    assert "largest plastic_strain" in done.stdout
    assert len(list(Path("look").glob("point_*_increment_3.vtr"))) == 1
    assert sca_plate_command("xdmf", folder / "results.h5", "--out", "look").status == 0
    assert Path("look/plate.xdmf").exists()
    assert sca_plate_command("inspect", folder, "--at", -5, 20).status == 2
    assert sca_plate_command("xdmf", "nowhere").status == 2


def test_ctrl_c_exits_with_130(sca_plate_command, case_file, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr("fe2_driver.io.case.planned_sections.build_section", interrupt)
    assert sca_plate_command("run", case_file).status == 130


def test_example_copies_a_case_with_its_mesh_and_overwrites_nothing(sca_plate_command):
    assert "tubesheet" in sca_plate_command("example").stdout
    for _ in range(2):
        assert sca_plate_command("example", "tubesheet").status == 0
    assert sorted(file.name for file in Path().iterdir()) == ["tubesheet.msh", "tubesheet.toml"]
    Path("demo.toml").write_text("mine")
    assert sca_plate_command("example", "demo").status == 2
    assert Path("demo.toml").read_text() == "mine"
    assert "'tubesheet'" in sca_plate_command("example", "tubeshet").stderr
