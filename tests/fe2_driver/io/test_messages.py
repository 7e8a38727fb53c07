"""A job keeps its messages without changing what the user's logging shows."""

import logging
from concurrent.futures import ThreadPoolExecutor
from threading import Barrier

import pytest

import fe2_driver as fe
from fe2_driver.io.messages import collecting_messages
from sca_plate import InputError

LOGGERS = [logging.getLogger(name) for name in ("", "sca_plate", "fe2_driver")]
# It gives a notice that the plate is free to lift, and a warning of the unused key.
CASE = {
    "materials": {"steel": {"law": "elastic", "E": 1.0, "nu": 0.3, "density": 1e-9}},
    "cell": {"kind": "laminate", "layers": [{"material": "steel", "thickness": 1}]},
    "plate": {"rectangle": [9, 9], "divisions": [12, 12]},
    "analysis": {"kind": "frequencies", "increments": 1, "count": 2},
}


def settings():
    return [(x.level, [(each, list(each.filters)) for each in x.handlers]) for x in LOGGERS]


def test_a_job_leaves_the_loggers_as_they_were_also_when_it_fails(sca_plate_command, case_file):
    before = settings()
    fe.run_case(CASE)
    assert settings() == before
    with pytest.raises(InputError):
        fe.run_case(CASE, {"analysis": {}, "loads": [{"kind": "pressure", "value": 1}]})
    assert settings() == before
    assert sca_plate_command("run", case_file, "--set", "supports=[]").status == 2
    assert settings() == before


@pytest.mark.parametrize(
    ("name", "level", "shown"),
    [
        ("", logging.INFO, ["WARNING", "INFO"]),
        ("", logging.WARNING, ["WARNING"]),
        ("", logging.ERROR, []),
        ("fe2_driver.analyses", logging.INFO, ["WARNING", "INFO"]),
    ],
)
def test_the_user_sees_the_level_asked_for_and_the_summary_has_all(caplog, name, level, shown):
    caplog.set_level(level, name)
    caplog.handler.setLevel(logging.NOTSET)
    summary = fe.run_case(CASE).summary
    assert [x.levelname for x in caplog.records if x.name.startswith("fe2_driver")] == shown
    assert (len(summary["notices"]), len(summary["warnings"])) == (1, 1)


def test_jobs_in_threads_keep_their_own_messages_until_the_last_ends():
    before, both_running, one_ended = settings(), Barrier(2, timeout=30), Barrier(2, timeout=30)

    def job(name):
        with collecting_messages() as messages:
            both_running.wait()
            if name == "late":
                one_ended.wait()
            logging.getLogger("sca_plate.cells").info(name)
        if name == "early":
            one_ended.wait()
        return messages.summary()["notices"]

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(job, ["early", "late"])) == [["early"], ["late"]]
    assert settings() == before
