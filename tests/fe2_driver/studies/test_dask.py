"""Studies and sharded plates on a real Dask scheduler."""

import socket
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest

from fe2_driver import open_results, run_case, run_study
from fe2_driver.case.reader import Case
from fe2_driver.case.sections import built
from fe2_driver.sharding import ShardedMicrostate, spread
from sca_plate import ConvergenceError, InputError


def assert_same_plate(results, expected):
    assert results.summary["converged"]
    pairs = [(results.maxima["plastic_strain"], expected.maxima["plastic_strain"])]
    pairs += [(getattr(results, n), getattr(expected, n)) for n in ("displacements", "resultants")]
    for found, wanted in pairs:
        assert wanted.any()
        np.testing.assert_allclose(found, wanted, rtol=0, atol=1e-5 * abs(wanted).max())


def test_a_study_builds_a_section_once_and_its_files_travel(
    cluster, mesh_case_file, tmp_path, numbers
):
    study = {"sweep": {"loads.0.value": [0.2, 0.25], "materials.steel.density": [1.0, 2.0]}}
    study["sweep"]["section.seed"] = [7]  # A section that no other test has cached.
    cached = len(cluster.cached_sections())
    out = tmp_path / "out"
    runs = run_study(mesh_case_file, study, out=out, scheduler=cluster.client).runs
    assert len(cluster.cached_sections()) == cached + 1
    assert sum(run.summary["seconds"]["offline"] > 0 for run in runs) == 1
    for run in runs:
        assert numbers(run.summary) == numbers(run_case(mesh_case_file, run.parameters).summary)
        saved = open_results(run.folder)
        assert saved.summary["probes"] == run.summary["probes"]
        (material,) = saved.points.sections[0].cell.materials
        assert material.density == run.parameters["materials.steel.density"]
    assert all(run.reused for run in run_study(mesh_case_file, study, out=out).runs)


def test_workers_need_none_of_the_input_files(cluster, mesh_case_file, monkeypatch):
    from fe2_driver.studies.remote import DaskWorkers

    folder, start = mesh_case_file.parent, DaskWorkers._start
    np.save(folder / "cell.npy", np.pad([[0]], 2, constant_values=1))
    cell = {
        "kind": "voxels",
        "file": "cell.npy",
        "size": [2, 2, 3],
        "phases": {0: "void", 1: "steel"},
    }

    def start_without_files(self, task):
        folder.rename(folder.with_name("gone"))
        start(self, task)

    monkeypatch.setattr(DaskWorkers, "_start", start_without_files)
    study, out = {"sweep": {"cell": [cell]}}, folder.with_name("out")
    (run,) = run_study(mesh_case_file, study, out=out, scheduler=cluster.address).runs
    assert run.cause is None


def test_a_sharded_plate_gives_the_local_result(
    cluster, case_file, sca_plate_command, finished_run, no_pictures
):
    assert sca_plate_command("run", case_file, "--scheduler", cluster.address).status == 0
    assert_same_plate(open_results("small_out"), finished_run[1])


def test_a_lost_connection_is_explained(cluster, case_file):
    from distributed import Client

    def disconnect(stage, done, total):
        if done == 1 and stage in ("variants", "increments"):
            client.close()

    study = {"study.sweep": {"plate.angle": range(12)}}
    for run in (run_case, run_study):
        client = Client(cluster.address, set_as_default=False)
        with pytest.raises(InputError, match="no longer answers"):
            run(case_file, overrides=study, scheduler=client, progress=disconnect)


def test_a_failed_point_is_flagged_and_cannot_be_committed(cluster, case_file):
    section = built(Case(case_file).section, None)
    strain = np.random.default_rng(0).normal(0, 2e-3, (5, 8))
    strain[3] = np.nan
    sharded = ShardedMicrostate(cluster.client, section, 5)
    response, local = sharded.trial(strain), section.microstate(5).trial(strain)
    np.testing.assert_array_equal(response.converged, [1, 1, 1, 0, 1])
    np.testing.assert_allclose(response.resultants, local.resultants, rtol=1e-5)
    with pytest.raises(ConvergenceError):
        sharded.commit()
    sharded.close()


@pytest.mark.parametrize("has_checkpoints", [False, True])
def test_a_sharded_run_outlives_a_worker(
    cluster, case_file, tmp_path, finished_run, no_pictures, has_checkpoints
):
    victim = psutil.Process(cluster.pids()[0])

    def kill(stage, done, total):
        if (stage, done) == ("increments", 4):
            victim.kill()

    out = tmp_path / "out" if has_checkpoints else None
    results = run_case(case_file, out=out, scheduler=cluster.client, progress=kill)
    assert any("worker was lost" in warning for warning in results.summary["warnings"])
    assert_same_plate(results, finished_run[1])


def test_a_study_outlives_a_worker(cluster, case_file, numbers):
    victim = psutil.Process(cluster.pids()[0])

    def kill(stage, done, total):
        if done == 1:
            victim.kill()

    study = {"sweep": {"loads.0.value": np.linspace(3, 4.5, 7)}}
    for run in run_study(case_file, study, scheduler=cluster.client, progress=kill).runs:
        assert numbers(run.summary) == numbers(run_case(case_file, run.parameters).summary)


def test_only_the_variant_that_kills_its_workers_fails(cluster):
    def work(x):
        return x * x if x else psutil.Process().kill()

    results = run_study(work, {"sweep": {"x": range(5)}}, scheduler=cluster.client)
    assert results.outputs["value"] == [None, 1, 4, 9, 16]
    assert "its worker died" in results.runs[0].cause


@pytest.mark.parametrize("parts", [2, 3, 4, 16])
def test_any_zone_of_a_plate_is_spread_evenly(parts):
    points = np.arange(64 * 64 * 4).reshape(64, 64, 4)
    shards = spread(points.size, parts)
    np.testing.assert_array_equal(np.sort(np.concatenate(shards)), points.ravel())
    for zone in (points[:4], points[:, :4], points[20:36, 20:36], points[:, :16, 0]):
        counts = [np.isin(rows, zone).sum() for rows in shards]
        assert max(counts) < 1.15 * zone.size / parts


@pytest.mark.parametrize("command", ["run", "study"])
def test_a_silent_scheduler_and_a_missing_extra_are_explained(
    with_study, sca_plate_command, monkeypatch, command
):
    pytest.importorskip("distributed")
    monkeypatch.setattr("fe2_driver.scheduler.CONNECT_SECONDS", 0.2)
    case = with_study('[study.sweep]\n"plate.angle" = [0]')
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
        silent = sca_plate_command(command, case, "--scheduler", address)
        monkeypatch.setitem(sys.modules, "distributed", None)
        missing = sca_plate_command(command, case, "--scheduler", address)
    assert (silent.status, missing.status) == (2, 2)
    assert f"no Dask scheduler answers at '{address}'" in silent.stderr
    assert "sca-plate[dask]" in missing.stderr
    assert not Path("small_out").exists()
