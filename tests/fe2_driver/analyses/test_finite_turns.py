"""Whole turns of a shell, and the weight and inertia of a section that is off its mesh."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import fe2_driver as fe
from sca_plate import (
    ConvergenceError,
    Elastic,
    InputError,
    Laminate,
    Layer,
    ResinDamage,
    build_section,
)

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


def test_a_run_resumes_from_the_increment_that_passes_half_a_turn(kit):
    """With Poisson's ratio the end also rotates about its free axes."""
    plate = wound(kit, 0.7, 10).replace(section=kit.section(1.0, material=STEEL.replace(nu=0.3)))
    analysis = fe.Static(increments=5, large_deflection=True)
    solver = analysis.solve(plate)
    increments, states = zip(*((each, solver.state()) for each in solver), strict=True)
    assert [each["turns"].any() for each in states[2:4]] == [False, True]
    (resumed,) = analysis.solve(plate, restart=states[3])
    assert resumed.displacements == pytest.approx(increments[-1].displacements, abs=1e-3)


def test_a_turn_stays_on_its_branch_in_a_second_step(kit):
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


@pytest.mark.slow
@pytest.mark.parametrize(("turns", "increments"), [(0.7, 1), (1, 2)])
def test_a_turn_in_a_slow_transient_stays_on_its_branch(kit, turns, increments):
    plate = wound(kit, turns, 8)
    analysis = fe.Transient(
        duration=1e3,
        increments=increments,
        loads={"end": [[0, 0], [1e3, 1]]},
        spectral_radius=0,
        large_deflection=True,
    )
    assert_wound(fe.run_plate(plate, analysis), plate, turns)


def pendulum(kit):
    """A stiff block of mass 4 on a hinge, with its centre of mass at (1, 1, 2)."""
    return fe.Plate(
        rectangle=(2, 2),
        divisions=(2, 1),
        shell=True,
        offset=2,
        section=kit.section(1.0, material=Elastic(E=1e6, nu=0.0, density=1.0)),
        supports=[{"on": "left", "fix": HELD, "name": "hinge"}],
        loads=[fe.Gravity(acceleration=(0, 0, -1))],
    )


# Per mass and about the hinge: by the trapezoidal rule along the block, and through its thickness.
GYRATION = 4 / 3 + 1 / 6 + 2**2 + 1 / 12


def test_an_offset_block_swings_as_a_rigid_pendulum(kit):
    analysis = fe.Transient(duration=5, increments=10, substeps=4, large_deflection=True)
    results = fe.run_plate(pendulum(kit), analysis)

    def centre(angle):
        return np.cos(angle) + 2 * np.sin(angle), 2 * np.cos(angle) - np.sin(angle)

    angle, speed = solve_ivp(
        lambda _, y: (y[1], centre(y[0])[0] / GYRATION),
        (0, 6),
        (0, 0),
        t_eval=results.time,
        rtol=1e-9,
    ).y
    assert angle[-1] > np.pi
    assert results.displacements[:, 0, 4] == pytest.approx(angle, abs=0.01)
    x, z = centre(angle)
    lift = 4 * (1 - x * x / GYRATION - speed**2 * z)
    assert results.reactions["hinge"][5:, 2] == pytest.approx(lift[5:], abs=0.02 * lift.max())
    assert results.summary["energy"]["kinetic"] == pytest.approx(2 * GYRATION * speed**2, rel=0.01)


def test_the_frequency_of_an_offset_strip_does_not_change_as_it_turns(kit):
    plate = pendulum(kit).replace(loads=[], supports=[{"on": "left", "fix": HELD | {"ry": 2.0}}])
    steps = [fe.Frequencies(), fe.Static(increments=4, large_deflection=True), fe.Frequencies()]
    before, _, after = fe.run_plate(plate, steps).summary["steps"]
    assert after["frequencies"] == pytest.approx(before["frequencies"], rel=0.01)


def test_advice_after_a_collapse_applies(kit):
    def failure(material, arc_length=False, **values):
        plate = fe.Plate(
            rectangle=(1, 1),
            divisions=(1, 1),
            shell=True,
            section=kit.section(0.1, material=material),
            **values,
        )
        with pytest.raises(ConvergenceError) as error:
            kit.last(plate, large_deflection=not plate.loads, arc_length=arc_length)
        return str(error.value)

    squashed = dict.fromkeys(("v", "w", "rx", "ry"), 0) | {"u": lambda x, y, z: -x}
    text = failure(STEEL, supports=[{"on": "all", "fix": squashed}])
    assert "Prescribe a smaller motion" in text
    assert "prescribe a displacement" not in text and "relaxation_time" not in text
    assert "arc_length" not in failure(STEEL, True, supports=[{"on": "all", "fix": squashed}])
    pulled = {"supports": [CLAMPED], "loads": [fe.LineLoad(on="right", force=(100, 0, 0))]}
    resin = ResinDamage(E=3000, nu=0.0, strength=60, beta=2.0)
    text = failure(resin, **pulled)
    assert "prescribe a displacement or use `arc_length`" in text and "relaxation_time" in text
    assert "relaxation_time" not in failure(resin.replace(relaxation_time=1e-9), **pulled)


def test_a_state_of_the_earlier_membranes_resumes(kit):
    """Its clamp held the drilling rotations, which are out of balance now."""
    plate = wound(kit, 0, 4).replace(
        supports=[CLAMPED], loads=[fe.LineLoad(on="right", force=(0, 1e-3, 1e-4))]
    )
    analysis = fe.Static(increments=2, large_deflection=True)
    solver = analysis.solve(plate)
    next(solver)
    state, expected = solver.state(), next(solver).displacements
    state["displacements"].reshape(-1, 6)[:, 5] = 1e-3
    with pytest.raises(InputError, match="not in equilibrium"):
        analysis.solve(plate, restart=state)
    del state["free_drilling"]
    found = next(analysis.solve(plate, restart=state)).displacements
    assert found == pytest.approx(expected, abs=1e-5)


def test_an_offset_does_not_change_the_buckling_of_a_leaning_column(kit):
    plate = wound(kit, 0).replace(
        supports=[CLAMPED], loads=[fe.Gravity(acceleration=(-1e4, 0, -1e4))]
    )
    # Greenhill's column buckles at a weight of 7.837 EI / L^2.
    expected = 7.837 * 200e3 * 0.1**2 / 12 / (7.85e-9 * 1e4 * 100**3)
    for offset in (3, -3):
        found = fe.Buckling(count=1).solve(plate.replace(offset=offset)).values[0]
        assert found == pytest.approx(expected, rel=0.005)
