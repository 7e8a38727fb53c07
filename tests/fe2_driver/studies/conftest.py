import json

import numpy as np
import pytest


@pytest.fixture
def in_this_process(monkeypatch, no_pictures):
    """Tests of the bookkeeping skip the seconds that starting a process takes."""
    from fe2_driver.studies.local import LocalWorkers
    from fe2_driver.studies.variants import run_locally

    def start(self, task):
        from concurrent.futures import Future

        future = Future()
        future.set_result(run_locally(task.variant, task.folder))
        self._busy[future] = task, None

    monkeypatch.setattr(LocalWorkers, "_start", start)
    monkeypatch.setattr(LocalWorkers, "close", lambda _: None)
    monkeypatch.setattr("fe2_driver.studies.run._png", lambda _: b"picture")


@pytest.fixture
def assert_same_numbers():
    """Of two summaries, to 1e-9. Cached kernels round differently from newly compiled ones."""
    read = json.JSONDecoder(parse_float=lambda x: pytest.approx(float(x), 1e-9, 1e-9)).decode
    left_out = dict.fromkeys(("seconds", "notices", "reaction"))

    def check(found, wanted):
        # An unloaded plate's reaction has the rounding of the loaded one's.
        forces = np.array(wanted["reaction"])
        np.testing.assert_allclose(found["reaction"], forces, 0, 1e-9 * abs(forces).max())
        assert read(json.dumps(found | left_out)) == read(json.dumps(wanted | left_out))

    return check
