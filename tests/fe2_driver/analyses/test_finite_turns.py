"""Whole turns of a shell, and the weight and inertia of a section that is off its mesh."""

import numpy as np
import pytest

import fe2_driver as fe
from sca_plate import ConvergenceError, Elastic, Laminate, Layer, ResinDamage, build_section

STEEL = Elastic(E=200e3, nu=0.0, density=7.85e-9)
CLAMPED = {"on": "left", "kind": "clamped", "name": "root"}
HELD = dict.fromkeys(["u", "v", "w", "rx", "rz"], 0)


def wound(kit, turns, count=24):
    return fe.Plate(
        rectangle=(100, 10),
        divisions=(count, 1),
        shell=True,
        section=kit.section(0.1, material=STEEL),
        supports=[CLAMPED, {"name": "end", "on": "right", "fix": {"ry": 2 * np.pi * turns}}],
    )


def assert_wound(results, plate, turns):
    """The moment is EI times the curvature, which is 10.47 for one turn."""
    angle = 2 * np.pi * turns
    moment = 200e3 * 10 * 0.1**3 / 12 * angle / 100
    assert results.reactions["end"][-1][4] == pytest.approx(moment, rel=1e-3)
    expected = angle * plate.geometry.points[:, 0] / 100
    assert results.displacements[-1, :, 4] == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize(("turns", "increments"), [(1, 2), (1, 1), (-1, 3), (2, 1), (3, 2)])
def test_a_prescribed_turn_stays_on_its_branch(kit, turns, increments):
    plate = wound(kit, turns)
    results = fe.run_plate(plate, fe.Static(increments=increments, large_deflection=True))
    assert_wound(results, plate, turns)


def test_so_it_does_in_a_second_step(kit):
    plate = wound(kit, 1)
    steps = [fe.Static(loads={"end": x}, increments=1, large_deflection=True) for x in (0.1, 1.1)]
    assert_wound(fe.run_plate(plate, steps), plate, 1.1)


def heavy_on_top():
    """Its centre of mass is 0.5 above mid-thickness."""
    layers = [Layer(material=STEEL.replace(density=x), thickness=2.0) for x in (1e-9, 3e-9)]
    return build_section(Laminate(layers=layers))


@pytest.mark.parametrize("element", ["quad", "triangle"])
@pytest.mark.parametrize(("offset", "arm"), [(1.9, 1.9), (0, 0.5), (-1.9, -1.4)])
def test_weight_keeps_its_arm_as_a_strip_turns_to_hang(kit, element, offset, arm):
    plate = fe.Plate(
        rectangle=(200, 20),
        divisions=(8, 1),
        element=element,
        shell=True,
        offset=offset,
        section=kit.section(3.8, material=STEEL) if arm == offset else heavy_on_top(),
        supports=[{"name": "hinge", "on": "left", "fix": HELD | {"ry": np.pi / 2}}],
        loads=[fe.Gravity(acceleration=(0, 0, -9810))],
    )
    reaction = kit.last(plate, increments=3, large_deflection=True).reactions["hinge"]
    assert reaction[4] / reaction[2] == pytest.approx(-arm, rel=1e-4)


def test_weight_above_a_sprung_hinge_topples_it(kit):
    """An inverted pendulum falls once its weight times its height passes the spring."""
    plate = fe.Plate(
        rectangle=(2, 2),
        divisions=(2, 1),
        shell=True,
        offset=5,
        section=kit.section(1.0, material=STEEL.replace(density=1.0)),
        supports=[{"on": {"box": (1, 0, 0, 1, 2, 0)}, "fix": HELD, "spring": {"ry": 1e-3}}],
        loads=[fe.Gravity(acceleration=(0, 0, -1e-4))],
    )
    last = kit.last(plate, factors=[0.9], large_deflection=True)
    assert np.abs(last.displacements[:, 4]).max() < 1e-6
    steps = [fe.Static(increments=1, factors=[1.1], large_deflection=True), fe.Frequencies(count=1)]
    assert "unstable" in fe.run_plate(plate, steps).summary["failure"]


def test_advice_after_a_collapse_applies(kit):
    def failure(material, **values):
        plate = fe.Plate(
            rectangle=(1, 1),
            divisions=(1, 1),
            shell=True,
            section=kit.section(0.1, material=material),
            **values,
        )
        with pytest.raises(ConvergenceError) as error:
            kit.last(plate, large_deflection=not plate.loads)
        return str(error.value)

    squashed = dict.fromkeys(("v", "w", "rx", "ry"), 0) | {"u": lambda x, y, z: -x}
    text = failure(STEEL, supports=[{"on": "all", "fix": squashed}])
    assert "Prescribe a smaller motion" in text
    assert "prescribe a displacement" not in text and "relaxation_time" not in text
    pulled = {"supports": [CLAMPED], "loads": [fe.LineLoad(on="right", force=(100, 0, 0))]}
    resin = ResinDamage(E=3000, nu=0.0, strength=60, beta=2.0)
    text = failure(resin, **pulled)
    assert "prescribe a displacement" in text and "relaxation_time" in text
    assert "relaxation_time" not in failure(resin.replace(relaxation_time=1e-9), **pulled)
