"""A shell in a case file, with all that a job does: files, resuming, Dask, errors and studies."""

import csv
import io
import shutil
import tomllib
from pathlib import Path

import h5py
import meshio
import numpy as np
import pytest

import fe2_driver as fe
from fe2_driver.io.throttle import Throttle
from fe2_driver.studies.outputs import default_outputs, known_outputs

CASE = """\
[plate]
cylinder = { radius = 40.0, length = 20.0, angle = 60.0 }
divisions = [2, 4]
angle = 30.0
offset = 0.2

[[supports]]
name = "hinge"
on = "bottom"
kind = "pinned"

[[supports]]
name = "jack"
on = "top"
fix = { u = 0.0, v = -0.5, w = 0.0 }

[[loads]]
name = "p"
kind = "pressure"
value = 0.1

[[steps]]
loads = { jack = 1.0 }
increments = 3
large_deflection = true

[[steps]]
kind = "frequencies"
count = 2

[[steps]]
kind = "transient"
loads = { p = 1.0 }
duration = 4e-5
increments = 4
damping = { stiffness = 1e-7 }

[probes]
crown = [10.0, 0.0, 40.0]
"""


@pytest.fixture(scope="module")
def whole(tmp_path_factory, thin_sheet):
    folder = tmp_path_factory.mktemp("shell")
    (folder / "case.toml").write_text(thin_sheet + CASE)
    return (
        folder / "case.toml",
        folder / "out",
        fe.run_case(folder / "case.toml", out=folder / "out"),
    )


def assert_same(results, expected):
    for name in ("displacements", "resultants"):
        ours, theirs = getattr(results, name), getattr(expected, name)
        assert np.abs(ours - theirs).max() <= 1e-5 * np.abs(theirs).max()
    forces = [x.summary["steps"][0]["driving_force"] for x in (results, expected)]
    assert forces[0] == pytest.approx(forces[1], rel=1e-5)


def test_results_open_again(whole):
    _, out, results = whole
    assert results.summary["maxima"]["plastic_strain"][2] > 1e-3
    assert results.displacements.shape == (7, 15, 6)
    jack = results.reactions["jack"][:3, 1]
    assert results.summary["steps"][0]["driving_force"] == pytest.approx(-jack)
    opened = fe.open_results(out)
    assert_same(opened, results)
    assert (opened.points.axes == results.points.axes).all() and (
        opened.points.offsets == 0.2
    ).all()
    assert opened.nodal_resultants == pytest.approx(results.nodal_resultants)
    assert opened.increments[0].probes == results.increments[0].probes
    assert "crown.rz" in (out / "history.csv").read_text()


def test_paraview_gets_the_surface_and_its_axes(whole, tmp_path):
    _, out, results = whole
    frame = meshio.read(out / "plate_0003.vtu")
    assert frame.points == pytest.approx(results.mesh.points)
    assert frame.point_data["rotation"] == pytest.approx(results.displacements[2, :, 3:])
    normal, direction, cell_x, cell_y = (
        frame.cell_data[x][0] for x in ("normal", "direction", "cell_x", "cell_y")
    )
    outward = results.mesh.points[results.mesh.quads].mean(axis=1) * (0, 1, 1)
    assert normal == pytest.approx(outward / np.linalg.norm(outward, axis=1, keepdims=True))
    assert np.abs(direction - (1, 0, 0)).max() < 1e-12
    assert np.cross(direction, cell_x) == pytest.approx(normal / 2)
    assert np.cross(cell_x, cell_y) == pytest.approx(normal)
    fe.export_xdmf(results, tmp_path)
    with h5py.File(tmp_path / "plate_xdmf.h5") as data:
        assert data["points"][()] == pytest.approx(results.mesh.points)
        assert data["3/rotation"][()] == pytest.approx(frame.point_data["rotation"])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["rx", "von_mises"])
def test_maps(whole, name):
    figure = whole[2].plot(name)
    figure.savefig(io.BytesIO())
    assert len(np.unique(figure.axes[0].collections[0].get_facecolor(), axis=0)) > 2


@pytest.mark.usefixtures("no_pictures")
@pytest.mark.parametrize("after", [2, 5])
def test_a_run_resumes(whole, after, monkeypatch, tmp_path):
    def stop(stage, done, _):
        if (stage, done) == ("increments", after):
            raise KeyboardInterrupt

    monkeypatch.setattr(Throttle, "PAUSE", 0)
    with pytest.raises(KeyboardInterrupt):
        fe.run_case(whole[0], out=tmp_path, progress=stop)
    resumed = fe.run_case(whole[0], out=tmp_path, resume=True)
    assert f"Resuming after increment {after}." in resumed.summary["notices"]
    assert_same(resumed, whole[2])


@pytest.mark.usefixtures("no_pictures")
def test_a_run_of_format_3_that_stopped_beyond_half_a_turn_resumes(tmp_path):
    folder = shutil.copytree(Path(__file__).with_name("format_3"), tmp_path / "format_3")
    results = fe.run_case(folder / "roll.toml", out=folder / "roll", resume=True)
    assert "Resuming after increment 6." in results.summary["notices"]
    assert results.probes["tip"]["ry"] == pytest.approx(-np.pi / 4 * np.arange(1, 9), rel=1e-5)
    assert results.probes["tip"]["u"][-1] == pytest.approx(-10, abs=1e-4)


@pytest.mark.usefixtures("no_pictures")
def test_a_run_of_format_4_keeps_its_kinks_and_resumes(tmp_path):
    folder = shutil.copytree(Path(__file__).with_name("format_4"), tmp_path / "format_4")
    stopped = fe.open_results(folder / "bays")
    assert stopped.mesh.points[stopped.points.kinks, 0].tolist() == [[100, 100]]
    results = fe.run_case(folder / "bays.toml", out=folder / "bays", resume=True)
    assert "Resuming after increment 2." in results.summary["notices"]
    whole = fe.run_case(folder / "bays.toml")
    assert results.displacements == pytest.approx(whole.displacements, rel=1e-4, abs=1e-8)


def test_workers_give_the_same(whole, cluster):
    assert_same(fe.run_case(whole[0], scheduler=cluster.client), whole[2])


@pytest.mark.slow
def test_a_tolerance_and_a_check(whole):
    exact = fe.run_case(whole[0], {"section.method": "fft"})
    refined = fe.run_case(whole[0], {"section.tolerance": 0.005}, check=True)
    size = np.abs(exact.displacements[..., :3]).max()
    assert np.abs(refined.displacements - exact.displacements)[..., :3].max() < 0.005 * size
    check = refined.summary["check"]
    assert check["within_tolerance"] and 0 < check["mesh_error"] < 1
    assert np.shape(check["positions"])[1] == 3


def test_commands_take_three_coordinates(whole, sca_plate_command):
    _, out, results = whole
    done = sca_plate_command("inspect", "--at", 4, -3, 39.9, out, "--out", "here")
    assert done.status == 0 and "The Gauss point at (2.11325, -2.1878, 39.712)" in done.stdout
    done = sca_plate_command("line", out, "--from=0", 0, 40, "--to", 20, 0, 40, "--points", 3)
    middle = list(csv.DictReader(io.StringIO(done.stdout)))[1]
    assert (float(middle["z"]), float(middle["w"])) == pytest.approx(
        (40, results.probes["crown"]["w"][-1])
    )
    done = sca_plate_command("inspect", out, "--at", 4, -3)
    assert done.status == 2 and "at: expected [x, y, z] on a shell" in done.stderr
    assert sca_plate_command("inspect", out, "--at", 4).status == 2


def test_a_folder_may_be_named_by_a_number(finished_run, sca_plate_command):
    shutil.copytree(finished_run[0], "3")
    assert sca_plate_command("inspect", "--at", 30, 20, "3").status == 0


def test_a_study_knows_the_rotations_of_a_shell(whole):
    assert "crown.rz" in known_outputs(tomllib.loads(CASE), [])
    assert {"crown.u", "crown.v", "crown.w"} <= set(default_outputs(whole[2].summary))
