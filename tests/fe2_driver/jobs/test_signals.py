"""Jobs that are stopped by real signals, sent to this process."""

import signal
import subprocess
import sys
import threading
from contextlib import suppress

import numpy as np
import pytest

from fe2_driver import Frequencies, open_results, run_case
from fe2_driver.accuracy.refinement import Refinement
from fe2_driver.io import signals
from fe2_driver.io.run_folder import RunFolder
from fe2_driver.io.signals import STOPPING, Stopped, stopping_on, uninterrupted
from fe2_driver.io.throttle import Throttle
from fe2_driver.solvers.state import PlateState

pytestmark = [
    pytest.mark.usefixtures("no_pictures", "default_handlers"),
    pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals"),
]


@pytest.fixture
def default_handlers():
    """Whatever started the tests may ignore some. None may be changed afterwards."""
    before = {number: signal.signal(number, signal.SIG_DFL) for number in STOPPING}
    yield
    left = {signal.signal(number, handler) for number, handler in before.items()}
    assert left == {signal.SIG_DFL}


@pytest.fixture
def signal_after(monkeypatch):
    """Sends a signal after one call of a method. Only the first checkpoint is ever due."""
    monkeypatch.setattr(Throttle, "PAUSE", 1e9)

    def arrange(owner, method, call, name="SIGTERM"):
        action, calls = getattr(owner, method), []

        def act(*arguments, **options):
            result = action(*arguments, **options)
            calls.append(None)
            if len(calls) == call:
                assert callable(signal.getsignal(getattr(signal, name)))
                signal.raise_signal(getattr(signal, name))
            return result

        monkeypatch.setattr(owner, method, act)

    return arrange


@pytest.mark.parametrize(
    "name",
    [
        "SIGTERM",
        "SIGINT",
        *(pytest.param(x, marks=pytest.mark.slow) for x in ("SIGHUP", "SIGUSR1", "SIGXCPU")),
    ],
)
def test_a_signal_within_an_increment_saves_all_before_it(
    sca_plate_command, case_file, finished_run, signal_after, name
):
    signal_after(PlateState, "commit", 4, name)
    signal_after(RunFolder, "write_results", 2, name)
    stopped = sca_plate_command("run", case_file)
    assert stopped.status == 128 + getattr(signal, name)
    assert "--resume" in stopped.stderr
    assert "solve again" not in stopped.stderr
    if name == "SIGTERM":
        assert "after increment 3." in sca_plate_command("run", case_file, "--resume").stderr
        expected = finished_run[1].displacements
        found = open_results("small_out").displacements
        np.testing.assert_allclose(found, expected, atol=1e-4 * abs(expected).max())


def test_a_large_plate_keeps_its_last_checkpoint_and_says_so(
    sca_plate_command, case_file, signal_after, monkeypatch
):
    monkeypatch.setattr("fe2_driver.io.run_folder.MAX_COPIED_BYTES", 1)
    signal_after(PlateState, "commit", 4)
    stopped = sca_plate_command("run", case_file)
    assert "have 3 increments, but --resume will solve again from increment 2" in stopped.stderr
    assert "after increment 1." in sca_plate_command("run", case_file, "--resume").stderr


@pytest.mark.slow
def test_a_signal_while_a_section_is_saved_does_not_crash_hdf5(finished_run, tmp_path):
    script = f"""if True:
        import contextlib, pathlib, signal, time, fe2_driver as fe
        section = fe.open_results({str(finished_run[0])!r}).points.sections[0]
        signal.signal(signal.SIGALRM, signal.default_int_handler)
        start = time.perf_counter()
        section.save(file := pathlib.Path({str(tmp_path / "section.h5")!r}))
        seconds = time.perf_counter() - start
        for moment in range(1, 500):
            with contextlib.suppress(KeyboardInterrupt):
                signal.setitimer(signal.ITIMER_REAL, seconds * moment / 500)
                section.save(file)
                signal.setitimer(signal.ITIMER_REAL, 0)"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


@pytest.mark.slow
def test_a_signal_among_the_modes_keeps_the_steps_before(
    sca_plate_command, case_file, signal_after
):
    steps = """[[steps]]\nincrements = 2\n[[steps]]\nkind = "transient"\nduration = 1e-5
        increments = 2\n[[steps]]\nkind = "frequencies"\ncount = 1"""
    case_file.write_text(case_file.read_text().partition("[analysis]")[0] + steps)
    signal_after(Frequencies, "_begin", 1)
    assert sca_plate_command("run", case_file).status == 143
    resumed = sca_plate_command("run", case_file, "--resume", "--json")
    assert "after increment 4." in resumed.stderr
    assert resumed.summary["frequencies"] == pytest.approx(
        run_case(case_file).summary["frequencies"], rel=1e-5
    )


@pytest.mark.slow
def test_a_signal_between_passes_keeps_the_last(sca_plate_command, case_file, signal_after):
    command = "run", case_file, "--set", "section.tolerance=0.021", "--json"
    signal_after(Refinement, "train", 1)
    assert sca_plate_command(*command).status == 143
    assert not open_results("small_out").summary["converged"]
    resumed = sca_plate_command(*command, "--resume")
    assert "after increment 6." in resumed.stderr
    assert resumed.summary["check"]["within_tolerance"]


@pytest.mark.slow
def test_a_script_saves_and_then_dies_of_the_signal(case_file, tmp_path):
    script = f"""if True:
        import signal, fe2_driver as fe, fe2_driver.io.throttle as throttle
        throttle.Throttle.PAUSE = 1e9
        def progress(*stage):
            if stage == ("increments", 4, 6):
                signal.raise_signal(signal.SIGTERM)
        fe.run_case({str(case_file)!r}, out={str(tmp_path / "out")!r}, progress=progress)"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == -signal.SIGTERM
    notices = run_case(case_file, out=tmp_path / "out", resume=True).summary["notices"]
    assert "Resuming after increment 4." in notices


def test_a_stop_that_is_lost_comes_again_and_one_in_disguise_is_known(monkeypatch):
    monkeypatch.setattr(signals, "SECONDS_TO_STOP", 0.02)
    with pytest.raises(Stopped) as stop, stopping_on(STOPPING):
        with suppress(Stopped):
            signal.raise_signal(signal.SIGUSR2)
        try:
            threading.Event().wait(60)
        except Stopped as again:
            raise SystemError from again
    assert isinstance(stop.value.__context__, SystemError)
    assert stop.value.signal == signal.SIGUSR2


def test_a_stop_waits_for_a_write_and_an_ignored_signal_stays_so():
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    with pytest.raises(Stopped) as stop, stopping_on(STOPPING), uninterrupted():
        for number in (signal.SIGHUP, signal.SIGTERM):
            signal.raise_signal(number)
        is_written = True
    assert is_written
    assert stop.value.signal == signal.SIGTERM
    assert signal.signal(signal.SIGHUP, signal.SIG_DFL) == signal.SIG_IGN


def test_the_end_of_a_file_is_not_taken_for_that_of_the_keyboard(
    sca_plate_command, case_file, monkeypatch
):
    def run(*_):
        raise EOFError

    monkeypatch.setattr("fe2_driver.jobs.case_job.run_plate_case", run)
    with pytest.raises(RuntimeError, match="probably damaged"):
        sca_plate_command("run", case_file)
