"""Buckling about a yielded state, against FE² on the full field."""

import numpy as np
import pytest

import fe2_driver as fe
import sca_plate as sp
from fe2_driver.accuracy.answers import Answer

STEEL = sp.Plastic(E=200e3, nu=0.3, yield_stress=250, hardening=2000)
WARNING = "tangent stiffness of a reduced model"


def buckled(force=400, check=False, **options):
    layers, holes = [sp.Layer(material=STEEL, thickness=3)], [sp.Circle(diameter=2.5)]
    cell = sp.Perforated(size=(5, 5), resolution=(16, 16), holes=holes, layers=layers)
    plate = fe.Plate(
        rectangle=(60, 60),
        divisions=(2, 2),
        section=sp.build_section(cell, **options),
        supports=[
            fe.Support(on=["left", "bottom"], kind="simple"),
            fe.Support(on=["right", "top"], kind="symmetry"),
        ],
        loads=[fe.LineLoad(name="n", on="left", force=(force, 0, 0))],
    )
    steps = [fe.Static(loads={"n": 1}, increments=3), fe.Buckling(loads={"n": 1}, count=1)]
    return fe.run_plate(plate, steps, check=check).summary


@pytest.fixture(scope="module")
def exact():
    summary = buckled(method="fft")
    assert WARNING not in str(summary["warnings"])
    return summary["buckling_factors"][0]


@pytest.mark.slow
def test_a_tolerance_holds_for_the_buckling_factor(exact):
    summary = buckled(tolerance=0.01)
    assert exact == pytest.approx(0.466, abs=1e-3)
    assert summary["buckling_factors"][0] == pytest.approx(exact, rel=0.01)
    assert summary["check"]["within_tolerance"]
    assert summary["passes"][0]["tangent_error"] > 0.01
    assert "tolerance" not in str(summary["warnings"])


@pytest.mark.slow
def test_the_check_measures_the_error_of_the_buckling_factor(exact):
    summary = buckled(check=True)
    error = summary["buckling_factors"][0] / exact - 1
    assert summary["check"]["reduction_error"] == pytest.approx(error, rel=0.4)


def test_no_tolerance_is_claimed_if_the_full_field_has_no_tangent(monkeypatch):
    def failing(self, strains, *_):
        return np.full((np.shape(strains)[1], 8, 8), np.nan)

    monkeypatch.setattr(sp.SectionTrainer, "learn_tangents", failing)
    monkeypatch.setattr("fe2_driver.accuracy.refinement.MAX_PASSES", 3)
    check = buckled(tolerance=0.5, clusters=8)["check"]
    assert not check["within_tolerance"]
    assert "could not be measured" in check["advice"]


@pytest.mark.parametrize(("force", "count"), [(50, 0), (400, 1)])
def test_a_reduced_tangent_is_named_only_after_yield(force, count):
    assert str(buckled(force, clusters=8)["warnings"]).count(WARNING) == count


def test_modes_count_in_the_distance_of_answers():
    def answer(frequencies):
        still = Answer(np.ones(1), np.ones((1, 1, 1)), np.ones((1, 0, 1)), 1.0, False, False, 1.0)
        return still.with_modes({"steps": [{"frequencies": frequencies}]}, [])

    assert answer([11, 100]).distance(answer([10, 100])) == pytest.approx(0.1)
    assert answer([10]).distance(answer([10, 100])) == 1
