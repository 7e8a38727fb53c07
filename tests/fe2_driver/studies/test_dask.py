"""Studies on a real Dask scheduler."""

import numpy as np
import psutil
import pytest

from fe2_driver import open_results, run_case, run_study


@pytest.mark.slow
def test_a_study_builds_a_section_once_and_its_files_travel(
    cluster, mesh_case_file, tmp_path, assert_same_numbers
):
    study = {"sweep": {"loads.0.value": [0.2, 0.25], "materials.steel.density": [1.0, 2.0]}}
    study["sweep"]["section.seed"] = [7]  # A section that no other test has cached.
    cached = len(cluster.cached_sections())
    out = tmp_path / "out"
    runs = run_study(mesh_case_file, study, out=out, scheduler=cluster.client).runs
    assert len(cluster.cached_sections()) == cached + 1
    assert sum(run.summary["seconds"]["offline"] > 0 for run in runs) == 1
    for run in runs:
        assert_same_numbers(run.summary, run_case(mesh_case_file, run.parameters).summary)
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


@pytest.mark.slow
def test_a_study_outlives_a_worker(cluster, case_file, assert_same_numbers):
    victim = psutil.Process(cluster.pids()[0])

    def kill(stage, done, total):
        if done == 1:
            victim.kill()

    study = {"sweep": {"loads.0.value": np.linspace(3, 4.5, 7)}}
    for run in run_study(case_file, study, scheduler=cluster.client, progress=kill).runs:
        assert_same_numbers(run.summary, run_case(case_file, run.parameters).summary)


@pytest.mark.slow
def test_only_the_variant_that_kills_its_workers_fails(cluster):
    def work(x):
        return x * x if x else psutil.Process().kill()

    results = run_study(work, {"sweep": {"x": range(5)}}, scheduler=cluster.client)
    assert results.outputs["value"] == [None, 1, 4, 9, 16]
    assert "its worker died" in results.runs[0].cause
