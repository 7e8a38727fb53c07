import contextvars
import errno
import logging
import os
from pathlib import Path

import pytest

from fe2_driver import run_study
from fe2_driver.studies.case_variants import CaseVariant

pytestmark = pytest.mark.usefixtures("in_this_process")


def test_a_table_that_is_held_costs_a_study_nothing(tmp_path, monkeypatch, caplog):
    def replace(source, target, action=os.replace):
        if Path(target).name == "study.csv":
            raise PermissionError(errno.EACCES, "used by another process")
        action(source, target)

    monkeypatch.setattr("sca_plate.toolkit.files.RETRY_PAUSES", ())
    monkeypatch.setattr(os, "replace", replace)
    run_study(lambda x: x, {"sweep": {"x": [1, 2, 3]}}, out=tmp_path)
    assert len((tmp_path / "study.pending.csv").read_text().splitlines()) == 4
    assert "go to study.pending.csv" in caplog.text


def test_a_study_without_locks_says_so_once(case_file, tmp_path, monkeypatch, caplog):
    def flock(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    def in_a_worker(job, folder, run=CaseVariant.run):
        with caplog.filtering(logging.Filter("nothing")):
            return contextvars.Context().run(run, job, folder)

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", flock)
    monkeypatch.setattr(CaseVariant, "run", in_a_worker)
    study = {"sweep": {"loads.0.value": [0.5, 1], "analysis.increments": [1]}}
    runs = run_study(case_file, study, out=tmp_path / "out").runs
    assert ["gives no locks" in message for message in caplog.messages] == [True]
    assert [run.summary["warnings"] for run in runs] == 2 * [caplog.messages]
