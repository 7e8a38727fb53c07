"""Studies on real processes of this machine."""

import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from multiprocessing.process import BaseProcess

import numpy as np
import psutil
import pytest

from fe2_driver import run_case, run_study
from fe2_driver.io.case.planned_sections import built
from fe2_driver.io.case.reader import Case
from fe2_driver.io.signals import unwinding_before_termination


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.slow
def test_a_study_gives_the_numbers_of_single_runs(case_file, assert_same_numbers, workers):
    runs = run_study(case_file, {"sweep": {"loads.0.value": [3.0, 4.5]}}, workers=workers).runs
    for run in runs:
        assert_same_numbers(run.summary, run_case(case_file, run.parameters).summary)


@pytest.mark.slow
def test_variants_that_start_together_build_their_section_once(case_file, tmp_path, monkeypatch):
    def builds(name):
        (tmp_path / f"{name}.ready").touch()
        wait_until(lambda: len(list(tmp_path.glob("*.ready"))) == 2)
        stages = []
        built(Case(case_file).section, lambda *stage: stages.append(stage))
        return bool(stages)

    monkeypatch.setenv("SCA_PLATE_CACHE", str(tmp_path / "cache"))
    results = run_study(builds, {"sweep": {"name": ["a", "b"]}}, workers=2)
    assert sorted(results.outputs["value"]) == [False, True]


@pytest.mark.slow
def test_a_killed_worker_loses_nothing_and_a_killer_is_named(tmp_path, monkeypatch):
    def work(kind):
        mark = tmp_path / kind
        if kind == "killer" or (kind == "victim" and not mark.exists()):
            mark.touch()
            psutil.Process().kill()
        return {"size": 1 / len(kind), "threads": os.environ["SCA_PLATE_THREADS"]}

    monkeypatch.setenv("SCA_PLATE_THREADS", "4")
    results = run_study(work, {"sweep": {"kind": ["killer", "victim", "", "ok"]}}, workers=2)
    assert results.outputs == {
        "size": [None, 1 / 6, None, 1 / 2],
        "threads": [None, "2", None, "2"],
    }
    assert "its worker died" in results.runs[0].cause
    assert results.runs[2].cause.startswith("ZeroDivisionError")


@pytest.mark.slow
def test_workers_save_where_terminate_kills_at_once_as_on_windows(tmp_path, monkeypatch):
    def work(is_long):
        if not is_long:
            return wait_until((tmp_path / "started").exists)
        with unwinding_before_termination():
            try:
                (tmp_path / "started").touch()
                wait_until(lambda: False)
            finally:
                time.sleep(0.5)
                (tmp_path / "saved").touch()

    def interrupt(_, done, total):
        if done:
            raise KeyboardInterrupt

    monkeypatch.setattr(BaseProcess, "terminate", lambda self: psutil.Process(self.pid).kill())
    with pytest.raises(KeyboardInterrupt):
        run_study(work, {"sweep": {"is_long": [True, False]}}, workers=2, progress=interrupt)
    assert (tmp_path / "saved").exists()


def has_ended(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


@pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")
@pytest.mark.parametrize(
    "stop", ["SIGINT", *(pytest.param(x, marks=pytest.mark.slow) for x in ("SIGKILL", "SIGUSR1"))]
)
def test_a_stopped_study_leaves_no_workers_and_keeps_its_results(
    with_study, tmp_path, stop, in_this_process
):
    case = with_study('[study.sweep]\n"analysis.increments" = [1, 20000]')
    command = [sys.executable, "-m", "fe2_driver", "study", case, "--workers", "1", "--out", "out"]
    # A shell's background job ignores SIGINT, and its children would too.
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    with (tmp_path / "log").open("w") as log:
        study = subprocess.Popen(command, cwd=tmp_path, stderr=log, start_new_session=True)
    signal.signal(signal.SIGINT, handler)
    try:
        wait_until(lambda: list(tmp_path.glob("out/variants/*/plate_0005.vtu")))
        wait_until(lambda: list(tmp_path.glob("out/study.csv")))
        workers = psutil.Process(study.pid).children(recursive=True)
        # A terminal sends Ctrl-C to the whole group, as SLURM may its signals.
        (os.kill if stop == "SIGKILL" else os.killpg)(study.pid, number := getattr(signal, stop))
        assert study.wait(60) == (-number if stop == "SIGKILL" else 128 + number)
        wait_until(lambda: all(map(has_ended, workers)))
    finally:
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(study.pid, signal.SIGKILL)
    assert workers
    assert "Traceback" not in (tmp_path / "log").read_text()
    if stop != "SIGKILL":
        (file,) = tmp_path.glob("out/variants/*/.sca-plate/checkpoint.npz")
        with np.load(file) as checkpoint:
            # The signal may fall between a frame and the state that goes with it.
            assert checkpoint["saved_increments"] >= len(list(file.parents[1].glob("*.vtu"))) - 1
    again = run_study(case, {"sweep": {"analysis.increments": [1, 2]}}, out=tmp_path / "out")
    assert [(run.status, run.reused) for run in again.runs] == [("ok", True), ("ok", False)]
