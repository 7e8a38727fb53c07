import json
import os
import subprocess
import sys

import pytest


class Cluster:
    """A real scheduler on loopback. Each worker is a process with its own folder and cache."""

    def __init__(self, folder):
        from distributed import Client, LocalCluster

        self.folder = folder
        self._scheduler = LocalCluster(
            n_workers=0, host="127.0.0.1", scheduler_port=0, dashboard_address=None,
            scheduler_kwargs={"allowed_failures": 1, "dashboard_address": "127.0.0.1:0"},
        )  # fmt: skip
        self.address = self._scheduler.scheduler_address
        self.client = Client(self.address, set_as_default=False)
        self._nannies = [self._start_worker(folder / name) for name in "ab"]

    def _start_worker(self, home):
        home.mkdir()
        options = ["--host", "127.0.0.1", "--nthreads", "1", "--no-dashboard"]
        options += ["--dashboard-address", "127.0.0.1:0", "--local-directory", str(home)]
        return subprocess.Popen(
            [sys.executable, "-m", "distributed.cli.dask_worker", self.address, *options],
            cwd=home,
            env=os.environ | {"SCA_PLATE_CACHE": str(home / "cache"), "SCA_PLATE_THREADS": "1"},
            stderr=subprocess.DEVNULL,
        )

    def pids(self):
        """Those of the two workers, once both are there. A killed one is started again."""
        self.client.wait_for_workers(2, timeout=120)
        return list(self.client.run(os.getpid).values())

    def cached_sections(self):
        return list(self.folder.glob("*/cache/*.h5"))

    def close(self):
        self.client.close()
        for nanny in self._nannies:
            nanny.terminate()
        for nanny in self._nannies:
            nanny.wait(60)
        self._scheduler.close()


@pytest.fixture(scope="session")
def running_cluster(tmp_path_factory):
    pytest.importorskip("distributed")
    cluster = Cluster(tmp_path_factory.mktemp("cluster"))
    yield cluster
    cluster.close()


@pytest.fixture
def cluster(running_cluster):
    running_cluster.pids()
    return running_cluster


@pytest.fixture
def in_this_process(monkeypatch, no_pictures):
    """Tests of the bookkeeping skip the seconds that starting a process takes."""
    from fe2_driver.studies.jobs import run_job
    from fe2_driver.studies.local import LocalWorkers

    def start(self, task):
        from concurrent.futures import Future

        future = Future()
        future.set_result(run_job(task.job, task.folder))
        self._busy[future] = task, None

    monkeypatch.setattr(LocalWorkers, "_start", start)
    monkeypatch.setattr(LocalWorkers, "close", lambda _: None)
    monkeypatch.setattr("fe2_driver.studies.picture.study_picture", lambda _: b"picture")


@pytest.fixture
def with_study(case_file):
    """Sets the text after the small case."""
    text = case_file.read_text()

    def write(study):
        case_file.write_text(f"{text}\n{study}\n")
        return case_file

    return write


@pytest.fixture
def numbers():
    """A summary without timings. Cached kernels round differently from newly compiled ones."""
    read = json.JSONDecoder(parse_float=lambda x: pytest.approx(float(x), 1e-9, 1e-9)).decode
    return lambda summary: read(json.dumps(summary | {"seconds": None, "notices": None}))
