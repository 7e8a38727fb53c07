"""What counts as the answer of a solve."""

from dataclasses import replace

import numpy as np
import pytest

import fe2_driver as fe
import sca_plate as sp
from fe2_driver.accuracy.answers import Answer, sensitivity
from fe2_driver.accuracy.records import plate_record


def answer(labels, motion, **more):
    fields = {"load": 1.0, "has_limit": False, "softens": False, "sensitivity": 1.0} | more
    return Answer(
        np.array(labels), np.reshape(motion, (-1, 1, 1)), np.zeros((len(labels), 0, 1)), **fields
    )


def test_increments_that_arc_length_adds_are_not_compared():
    ours = answer([0.5, 0.61, 0.4, 1.0, 0.5], [1, 2, 3, 9, 7])
    better = answer([0.5, 0.6, 1.0, 0.5], [1, 2.5, 10, 9])
    assert ours.distance(better) == pytest.approx(0.2)


def test_with_damage_only_the_peak_load_counts():
    ours, better = answer([1, 2], [1, 9], load=1.1), answer([1, 2], [1, 3], has_limit=True)
    assert ours.distance(better) == pytest.approx(2)
    assert replace(ours, softens=True).distance(better) == pytest.approx(0.1)


@pytest.mark.parametrize("power", [1, 6])
def test_the_sensitivity_of_a_power_law_is_its_power(power):
    loads = np.linspace(0.25, 1, 4)
    assert sensitivity(loads, loads[:, None, None] ** power) == pytest.approx(power)


@pytest.mark.parametrize(
    ("analysis", "has_limit"),
    [
        (fe.Static(factors=[0.97, 0.97, 0.97, 0.94], increments=1), False),
        (fe.Static(factors=[1.5], increments=4, arc_length=True, duration=1e3), True),
    ],
)
@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.slow
def test_creep_under_a_falling_load_is_no_peak(analysis, has_limit):
    resin = sp.ResinDamage(E=3000, nu=0, strength=60, beta=3, relaxation_time=1)
    first = 1 if has_limit else 1.3
    plate = fe.Plate(
        rectangle=(1, 1),
        divisions=(1, 1),
        section=sp.build_section(sp.Laminate(layers=[sp.Layer(material=resin, thickness=1)])),
        supports=[fe.Support(on="left", kind="clamped")],
        loads=[fe.LineLoad(on="right", force=(60 * first, 0, 0))],
    )
    run = fe.run_plate(plate, analysis)
    assert run.displacements[-1].max() == run.displacements.max()
    record = plate_record(
        replace(run, summary=run.summary | {"converged": True}), analysis.needs.increments
    )
    assert record.answer.has_limit == has_limit
