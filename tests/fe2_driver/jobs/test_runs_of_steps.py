"""Steps in case files, with all that a job does: files, resuming, Dask, errors and studies."""

import csv
from xml.etree import ElementTree

import meshio
import numpy as np
import pytest

import fe2_driver as fe
from fe2_driver.io.throttle import Throttle
from sca_plate import InputError

pytestmark = pytest.mark.usefixtures("no_pictures")

CASE = """\
[plate]
rectangle = [30.0, 20.0]
divisions = [2, 2]

[[supports]]
name = "rim"
on = ["left", "bottom"]
kind = "pinned"

[[supports]]
on = ["right", "top"]
kind = "symmetry"

[[loads]]
name = "p"
kind = "pressure"
value = 0.7

[[loads]]
name = "heat"
kind = "temperature"
value = 30.0
difference = 120.0

[[steps]]
name = "warm"
loads = { heat = 1.0 }
increments = 2

[[steps]]
name = "ring"
kind = "frequencies"
count = 2

[[steps]]
name = "hit"
kind = "transient"
duration = 2e-4
increments = 3
substeps = 6
loads = { p = "pulse.csv" }

[[steps]]
name = "hold"
loads = { p = 1.2 }
increments = 2

[[steps]]
name = "margin"
kind = "buckling"
loads = { heat = 1.0 }
count = 1

[probes]
centre = [30.0, 20.0]
"""


def written(folder, sheet):
    (folder / "pulse.csv").write_text("time,factor\n0,0\n1e-4,1\n2e-4,0.5\n")
    (folder / "steps.toml").write_text(f"{sheet}expansion = 12e-6\n{CASE}")
    return folder / "steps.toml"


@pytest.fixture
def case(tmp_path, thin_sheet):
    return written(tmp_path, thin_sheet)


@pytest.fixture(scope="module")
def whole(tmp_path_factory, thin_sheet):
    folder = tmp_path_factory.mktemp("steps")
    return folder / "out", fe.run_case(written(folder, thin_sheet), out=folder / "out")


def error(results, exact):
    ours, theirs = (each.displacements[..., :3] for each in (results, exact))
    return np.abs(ours - theirs).max() / np.abs(theirs).max()


def assert_same(results, expected):
    assert error(results, expected) < 1e-4
    assert results.time == pytest.approx(expected.time)
    for key in ("frequencies", "buckling_factors"):
        assert results.summary[key] == pytest.approx(expected.summary[key], rel=1e-3)
    for name, step in expected.steps.items():
        assert results.steps[name].summary.keys() == step.summary.keys()
    ours, theirs = (each.steps["hit"].increments[-1] for each in (results, expected))
    assert ours.energy == pytest.approx(theirs.energy, abs=1e-4 * theirs.energy["external"])
    assert ours.reactions["rim"] == pytest.approx(theirs.reactions["rim"], rel=1e-3)


def test_the_files_hold_every_step(whole):
    folder, results = whole
    assert results.summary["converged"]
    assert results.maxima["plastic_strain"][-1].max() > 1e-4
    assert_same(saved := fe.open_results(folder), results)
    np.testing.assert_array_equal(
        saved.steps["ring"].modes.shapes, results.steps["ring"].modes.shapes
    )
    with (folder / "history.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [row["step"] for row in rows] == ["warm"] * 2 + ["hit"] * 3 + ["hold"] * 2
    assert [bool(row["energy.kinetic"]) for row in rows] == [row["step"] == "hit" for row in rows]
    assert float(rows[-1]["rim.Fz"]) == pytest.approx(-1.2 * 0.7 * 600, rel=1e-4)
    for series, count in (("plate", 7), ("modes_2", 2), ("modes_5", 1)):
        entries = list(ElementTree.parse(folder / f"{series}.pvd").iter("DataSet"))
        assert len({entry.get("timestep") for entry in entries}) == count
        assert all((folder / entry.get("file")).exists() for entry in entries)
    first = meshio.read(folder / "plate_0001.vtu")
    assert first.cell_data["temperature_difference"][0] == pytest.approx(60)


def test_a_heated_point_is_replayed_with_its_temperature(whole):
    results = fe.open_results(whole[0])
    worst = results.maxima["plastic_strain"][-1].argmax()
    inside = fe.inspect_point(results, results.points.positions[worst]).fields
    expected = results.maxima["plastic_strain"][-1].max()
    assert np.nanmax(inside["plastic_strain"]) == pytest.approx(expected, rel=1e-4)
    with pytest.raises(InputError, match="whole run"):
        fe.inspect_point(results.steps["hold"], (1, 1))


@pytest.mark.parametrize("after", range(1, 8))
def test_a_run_resumes_in_any_step(case, whole, after, monkeypatch):
    def stop(stage, done, _):
        if (stage, done) == ("increments", after):
            raise KeyboardInterrupt

    def count(stage, done, _):
        seen.extend([done] * (stage == "increments"))

    monkeypatch.setattr(Throttle, "PAUSE", 0)
    out, seen = case.parent / "out", []
    with pytest.raises(KeyboardInterrupt):
        fe.run_case(case, out=out, progress=stop)
    assert_same(fe.run_case(case, out=out, resume=True, progress=count), whole[1])
    assert min(seen) >= after - 1
    assert {x.name for x in out.iterdir()} == {x.name for x in whole[0].iterdir()}


def test_a_changed_history_does_not_resume(case):
    fe.run_case(case, out=case.parent / "out")
    (case.parent / "pulse.csv").write_text("0,0\n1e-4,0.9\n2e-4,0.5\n")
    with pytest.raises(InputError, match=r"steps\.2\.loads"):
        fe.run_case(case, out=case.parent / "out", resume=True)


@pytest.mark.slow
def test_workers_give_the_same(case, whole, cluster):
    assert_same(fe.run_case(case, scheduler=cluster.client), whole[1])


@pytest.mark.slow
def test_a_tolerance_and_a_check_cover_all_steps(case, whole):
    exact = fe.run_case(case, {"section.method": "fft"})
    refined = fe.run_case(case, {"section.tolerance": 0.003})
    assert error(refined, exact) < 0.003 < error(whole[1], exact)
    assert refined.summary["check"]["within_tolerance"]
    stated = fe.run_case(case, check=True).summary["check"]["reduction_error"]
    assert stated == pytest.approx(error(whole[1], exact), rel=0.5)


@pytest.mark.slow
def test_a_study_varies_and_reads_a_step(case, whole):
    outputs = {"f": "ring.frequency_1", "w": "max(hit.centre.w)", "F": "rim.Fz"}
    study = {"sweep": {"steps.3.loads.p": [0.6, 1.2]}, "outputs": outputs}
    low, high = (run["outputs"] for run in fe.run_study(case, study, workers=1).summary["runs"])
    steps = whole[1].steps
    assert high["f"] == pytest.approx(steps["ring"].modes.values[0])
    assert high["w"] == pytest.approx(steps["hit"].probes["centre"]["w"].max())
    assert low["F"] == pytest.approx(high["F"] / 2, rel=1e-4)


def test_the_printout_goes_by_steps(case, sca_plate_command):
    text = sca_plate_command("run", case).stdout
    for words in ("Step ring: frequencies", "Energy at the end", "buckling factor", "rim"):
        assert words in text


@pytest.mark.parametrize(
    ("changes", "key"),
    [
        ({"analysis.increments": 2}, "analysis"),
        ({"steps.0.loads.haet": 2}, "steps.0.loads.haet"),
        ({"steps.2.loads.p": "none.csv"}, "steps.2.loads.p"),
        ({"steps.2.damping.mas": 1}, "steps.2.damping.mas"),
        ({"steps": {"increments": 1}}, "steps"),
        ({"materials.steel.expansion": None}, "materials.steel.expansion"),
        ({"materials.steel.density": None}, "materials.steel.density"),
    ],
)
def test_mistakes_are_named(case, changes, key):
    with pytest.raises(InputError) as caught:
        fe.run_case(case, changes)
    assert caught.value.key == key
