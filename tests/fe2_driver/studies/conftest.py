import json

import pytest


@pytest.fixture
def in_this_process(monkeypatch, no_pictures):
    """Tests of the bookkeeping skip the seconds that starting a process takes."""
    from fe2_driver.studies.local import LocalWorkers
    from fe2_driver.studies.variants import run_job

    def start(self, task):
        from concurrent.futures import Future

        future = Future()
        future.set_result(run_job(task.job, task.folder))
        self._busy[future] = task, None

    monkeypatch.setattr(LocalWorkers, "_start", start)
    monkeypatch.setattr(LocalWorkers, "close", lambda _: None)
    monkeypatch.setattr("fe2_driver.studies.picture.study_picture", lambda _: b"picture")


@pytest.fixture
def numbers():
    """A summary without timings. Cached kernels round differently from newly compiled ones."""
    read = json.JSONDecoder(parse_float=lambda x: pytest.approx(float(x), 1e-9, 1e-9)).decode
    return lambda summary: read(json.dumps(summary | {"seconds": None, "notices": None}))
