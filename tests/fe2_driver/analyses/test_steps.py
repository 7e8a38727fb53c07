import numpy as np
import pytest

import fe2_driver as fe
import sca_plate as sp

STEEL = {"E": 200e3, "nu": 0.3, "density": 7.85e-9, "expansion": 12e-6}
ELASTIC, PLASTIC = sp.Elastic(**STEEL), sp.Plastic(**STEEL, yield_stress=300, hardening=10e3)
SIDE, THICKNESS = 1000.0, 2.0
RIGIDITY = 200e3 * THICKNESS**3 / (12 * (1 - 0.3**2))
CRITICAL = 4 * np.pi**2 * RIGIDITY / SIDE**2
FREQUENCY = np.pi / SIDE**2 * np.sqrt(RIGIDITY / (7.85e-9 * THICKNESS))


def pushes(name, axis, force=CRITICAL):
    sides = {"x": ("left", "right"), "y": ("bottom", "top")}[axis]
    along = np.eye(3)["xy".index(axis)]
    return [
        fe.LineLoad(name=name, on=side, force=tuple(sign * force * along))
        for side, sign in zip(sides, (1, -1), strict=True)
    ]


def square(section, loads, divisions=32, kind="simple", side=SIDE, **more):
    return fe.Plate(
        rectangle=(side, side),
        divisions=(divisions, divisions),
        section=section,
        supports=[fe.Support(on="boundary", kind=kind, name="rim")],
        loads=loads,
        probes={"centre": (side / 2, side / 2)},
        **more,
    )


def static(name="", increments=1, **loads):
    return fe.Static(name=name, loads=loads, increments=increments)


@pytest.fixture
def sheet(kit):
    return kit.section(THICKNESS, material=ELASTIC)


@pytest.fixture
def yielding(kit):
    """A thick square that yields under its pressure."""
    loads = [fe.Pressure(name="p", value=9.0), *pushes("x", "x", 500.0)]
    return square(kit.section(10.0, material=PLASTIC), loads, 4, side=150.0)


@pytest.mark.parametrize(("share", "element"), [(0.8, "quad"), (-3.0, "quad"), (0.5, "triangle")])
def test_the_frequency_of_a_prestressed_square(sheet, share, element):
    plate = square(sheet, pushes("x", "x"), element=element)
    results = fe.run_plate(plate, [static(x=share), fe.Frequencies(name="modes", count=1)])
    expected = FREQUENCY * np.sqrt(1 - share)
    assert results.steps["modes"].modes.values == pytest.approx([expected], rel=0.01)
    assert results.summary["frequencies"] == results.summary["steps"][1]["frequencies"]


@pytest.mark.parametrize("dead", [0.4, -0.2])
def test_buckling_over_a_dead_load(sheet, dead):
    plate = square(sheet, pushes("x", "x") + pushes("y", "y"))
    steps = [static(y=dead), fe.Buckling(loads={"x": 0.5}, count=1)]
    expected = 2 * min(((m**2 + 1) ** 2 / 4 - dead) / m**2 for m in (1, 2, 3))
    assert fe.run_plate(plate, steps).summary["buckling_factors"] == pytest.approx([expected], 0.01)


def test_thermal_buckling(sheet):
    plate = square(sheet, [fe.Temperature(value=1.0)], kind="pinned")
    expected = np.pi**2 * (THICKNESS / SIDE) ** 2 / (6 * (1 + 0.3) * 12e-6)
    assert fe.Buckling(count=1).solve(plate).values == pytest.approx([expected], rel=0.01)


def test_a_free_plate_does_not_buckle_by_heat(sheet):
    with pytest.raises(sp.InputError, match="nothing in the plate is compressed"):
        fe.Buckling().solve(square(sheet, [fe.Temperature(value=1.0)], 4))


def test_a_yielded_column_buckles_by_its_tangent_and_vibrates_by_its_modulus(kit):
    steel = sp.Plastic(**STEEL | {"nu": 0.0}, yield_stress=100, hardening=50e3)
    plate = fe.Plate(
        rectangle=(100, 0.5),
        divisions=(40, 1),
        section=kit.section(8.0, "kirchhoff", steel),
        supports=[
            fe.Support(on=["left", "right"], kind="simple"),
            fe.Support(on="bottom", fix={"v": 0}),
        ],
        loads=pushes("x", "x", 8.0),
    )
    euler = np.pi**2 * 8.0**2 / (12 * 100**2)
    steps = [static(x=120, increments=3), fe.Buckling(loads={"x": 1}, count=1), fe.Frequencies()]
    summary = fe.run_plate(plate, steps).summary
    assert 120 + summary["buckling_factors"][0] == pytest.approx(40e3 * euler, rel=0.01)
    unloaded = fe.Frequencies().solve(plate).values
    expected = unloaded[0] * np.sqrt(1 - 120 / (200e3 * euler))
    assert summary["frequencies"][0] == pytest.approx(expected, rel=1e-3)


def test_a_buckled_state_has_no_frequencies_and_keeps_the_steps_before(sheet):
    steps = [static(x=1.5), fe.Frequencies(name="modes")]
    results = fe.run_plate(square(sheet, pushes("x", "x"), 8), steps)
    assert not results.summary["converged"]
    assert [step["converged"] for step in results.summary["steps"]] == [True, False]
    assert "In step 'modes': The state reached is unstable" in results.summary["failure"]
    assert len(results.increments) == 1


def test_a_post_buckled_plate_stiffens_again(sheet):
    plate = square(sheet, pushes("x", "x"), 8)
    steps = [fe.Static(loads={"x": 1.5}, large_deflection=True, imperfection=0.01)]
    summary = fe.run_plate(plate, [*steps, fe.Frequencies(count=1)]).summary
    # Past a symmetric bifurcation, the stiffness is twice that which the flat plate lacks.
    assert summary["frequencies"][0] == pytest.approx(FREQUENCY * np.sqrt(2 * 0.5), rel=0.15)


@pytest.mark.parametrize("large", [False, True])
def test_one_step_is_the_same_load_in_two(yielding, large):
    whole = fe.Static(increments=4, large_deflection=large)
    halves = [whole.replace(increments=2, loads={"p": x, "x": x}) for x in (0.5, 1.0)]
    unnamed = [whole.replace(increments=2, factors=[x]) for x in (0.5, 1.0)]
    one, *others = (fe.run_plate(yielding, each) for each in (whole, [whole], halves, unnamed))
    assert one.maxima["plastic_strain"].max() > 1e-3
    for other in others:
        size = np.abs(one.displacements).max()
        np.testing.assert_allclose(other.displacements, one.displacements, atol=1e-5 * size)


def test_earlier_increments_do_not_count_against_arc_length(kit, monkeypatch):
    monkeypatch.setattr("fe2_driver.solvers.arc_length.MAX_EXTRA_INCREMENTS", 3)
    plate = fe.Plate(
        mesh=kit.rough_square(2, "quad"),
        section=kit.section(0.1),
        supports=[{"on": "left", "kind": "clamped"}],
        loads=[fe.Pressure(name="p", value=1e-3)],
    )
    steps = [
        fe.Static(loads={"p": 1}, increments=3, large_deflection=True),
        fe.Static(loads={"p": 2}, increments=1, arc_length=True),
    ]
    assert fe.run_plate(plate, steps).summary["loads"]["p"][3:] == [2]


def test_steps_hold_what_they_do_not_name_and_carry_the_history(yielding):
    steps = [static("push", x=1), static("press", 3, p=1), fe.Static(name="wait", increments=1)]
    results = fe.run_plate(yielding, [*steps, static("free", 2, p=0, x=0)])
    assert results.summary["loads"] == {
        "p": pytest.approx([0, 1 / 3, 2 / 3, 1, 1, 0.5, 0]),
        "x": pytest.approx([1, 1, 1, 1, 1, 0.5, 0]),
    }
    assert results.time == pytest.approx([1, 4 / 3, 5 / 3, 2, 3, 3.5, 4])
    assert [each.number for each in results.steps["free"].increments] == [6, 7]
    deflection = results.probes["centre"]["w"]
    assert deflection[4] == pytest.approx(deflection[3], rel=1e-4)
    assert 0.1 * deflection[3] < deflection[-1] < 0.9 * deflection[3]
    pressed = results.steps["press"]
    assert pressed.reactions["rim"][-1, 2] == pytest.approx(-9 * 150**2, rel=1e-4)


def test_a_named_support_moves_in_its_own_step(sheet):
    supports = [
        fe.Support(on="left", kind="clamped"),
        fe.Support(on="right", fix={"w": 0.1}, name="jack"),
    ]
    plate = square(sheet, [fe.Pressure(name="p", value=1e-6)], 4).replace(supports=supports)
    results = fe.run_plate(plate, [static(p=1), static("lift", jack=2), static(p=0)])
    assert results.displacements[:, :, 2].max(axis=1)[1:] == pytest.approx(0.2, rel=0.05)
    alone = fe.run_plate(plate.replace(loads=[]), fe.Static(factors=[2], increments=1))
    np.testing.assert_allclose(results.displacements[-1], alone.displacements[-1], atol=1e-10)
    lift = results.steps["lift"]
    assert lift.summary["driving_force"] == pytest.approx(lift.reactions["jack"][:, 2])


@pytest.mark.parametrize(("share", "words"), [(0.6, None), (0.8, "0.8"), (2.65, "2.6")])
def test_a_linear_run_warns_near_and_past_buckling(sheet, share, words):
    plate = square(sheet, pushes("x", "x"), 16)
    warnings = fe.run_plate(plate, fe.Static(factors=[share], increments=2)).summary["warnings"]
    assert len(warnings) == bool(words)
    assert all(f"the membrane forces are {words}" in text for text in warnings)


def test_loads_that_no_step_uses_are_named(sheet):
    plate = square(sheet, [*pushes("x", "x", 0.01), fe.Pressure(value=1e-7)], 16)
    for analysis, words in ((fe.Frequencies(), "'x', loads.2."), ([static(x=1)], ": loads.2.")):
        (warning,) = fe.run_plate(plate, analysis).summary["warnings"]
        assert words in warning
    assert not fe.run_plate(plate, [fe.Static(), fe.Frequencies()]).summary["warnings"]


BENT = {"large_deflection": True, "imperfection": 0.1}


@pytest.mark.parametrize(
    ("steps", "key", "words"),
    [
        ([], "steps", "at least"),
        ([static(x=1), static(xx=1)], "steps.1.loads.xx", "'x'"),
        ([static(rim=1)], "steps.0.loads.rim", "nothing but zero"),
        ([static("a"), static("a")], "steps.1.name", "earlier step"),
        ([fe.Static(**BENT), fe.Static(**BENT)], "steps.1.imperfection", "one shape"),
        ([static(x=1), fe.Buckling()], "steps.1.loads", "name the loads"),
        ([fe.Static(loads={"x": -1}, **BENT)], "steps.0.imperfection", "compressed"),
        ([{"kind": "transient"}], "steps.0.duration", "missing"),
    ],
)
def test_mistakes_in_steps(sheet, steps, key, words):
    with pytest.raises(sp.InputError, match=words) as caught:
        fe.run_plate(square(sheet, pushes("x", "x"), 2), steps)
    assert caught.value.key == key


def test_thermal_buckling_on_top_of_a_temperature(sheet):
    plate = square(sheet, [fe.Temperature(name="heat", value=1.0)], 8).replace(
        supports=[
            fe.Support(on="boundary", kind="simple"),
            fe.Support(on=["left", "right"], fix={"u": 0}),
        ]
    )
    buckling = fe.Buckling(loads={"heat": 1}, count=1)
    alone, on_top = (fe.run_plate(plate, x) for x in (buckling, [static(heat=0.5), buckling]))
    assert on_top.summary["buckling_factors"] == pytest.approx(alone.modes.values - 0.5)
    assert alone.modes.values == pytest.approx(CRITICAL / (200e3 * 12e-6 * THICKNESS), rel=0.03)


def test_large_deflection_stays_on_and_an_imperfection_is_there_from_the_start(sheet):
    plate = square(sheet, pushes("x", "x"), 4)
    bent = fe.Static(loads={"x": 0.6}, increments=1, **BENT)
    steps = [fe.Static(loads={"x": 0.3}, increments=1, large_deflection=True), bent, static(x=0.9)]
    one = fe.run_plate(plate, bent.replace(loads={"x": 0.9}, increments=3)).probes["centre"]["w"]
    assert fe.run_plate(plate, steps).probes["centre"]["w"] == pytest.approx(one, rel=1e-4)
    assert abs(one[0]) > 0.03


def test_an_imperfection_is_the_mode_of_all_loads_so_far(sheet):
    plate = square(sheet, [*pushes("x", "x"), fe.Pressure(name="p", value=1e-9)], 8)
    steps = [static(x=0.5), fe.Static(loads={"p": 1}, increments=1, **BENT)]
    assert abs(fe.run_plate(plate, steps).probes["centre"]["w"][-1]) == pytest.approx(0.1, rel=0.05)


@pytest.mark.parametrize(("factors", "reached"), [([-1], 0.5), ([1, 0], 0.0), ([1, -0.5], 0.25)])
def test_an_imperfection_takes_earlier_loads_as_their_factors_leave_them(sheet, factors, reached):
    """Under a pull of 0.5 the mode would have two half waves, and no deflection at the centre."""
    plate = square(sheet, [*pushes("x", "x"), *pushes("y", "y")], 6)
    bent = fe.Static(loads={"x": 0.2}, increments=1, **BENT)
    found, expected = (
        fe.run_plate(plate, [first, bent]).probes["centre"]["w"][-1]
        for first in (static(y=-0.5).replace(factors=factors), static(y=reached))
    )
    assert found == pytest.approx(expected, rel=1e-4)
    assert expected > 0.02


def test_a_plate_that_collapses_has_no_factor_of_safety(kit, yielding):
    plate = yielding.replace(section=kit.section(10.0, material=PLASTIC.replace(hardening=0.0)))
    summary = fe.run_plate(plate, [static(x=1), static(x=9)]).summary
    assert not summary["converged"]
    assert "factor_of_safety" in summary["steps"][0].keys() - summary.keys()
