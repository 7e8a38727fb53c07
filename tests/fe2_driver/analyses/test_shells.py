import re

import numpy as np
import pytest
from scipy.special import cosdg, sindg

import fe2_driver as fe
from fe2_driver.meshes import rectangle_mesh
from sca_plate import Elastic, InputError, ResinDamage

ELEMENTS = ["quad", "triangle"]
BEAM = Elastic(E=1000.0, nu=0.0, density=1.0)
CLAMPED = [fe.Support(on="left", kind="clamped", name="root")]


def ring(kit, element="quad", count=48, **more):
    """Of radius 1 and width 0.1, with EI = 1000 t^3 / 12 per width, that stays in its plane."""
    values = {"supports": [fe.Support(on=["left", "right"], kind="symmetry")]} | more
    section = kit.section(0.02, "kirchhoff", BEAM)
    return fe.Plate(
        cylinder={"radius": 1, "length": 0.1},
        divisions=(1, count),
        element=element,
        section=section,
        **values,
    )


RIGIDITY = 1000 * 0.02**3 / 12


def strip(kit, **more):
    values = {"supports": CLAMPED, "probes": {"tip": (10, 0.5, 0)}} | more
    return fe.Plate(
        rectangle=(10, 1),
        divisions=(20, 1),
        shell=True,
        section=kit.section(0.1, material=BEAM),
        **values,
    )


@pytest.mark.parametrize("theory", ["mindlin", "kirchhoff"])
@pytest.mark.parametrize("kind", ["quad", "mixed"])
def test_a_flat_shell_bends_vibrates_and_buckles_as_the_plate(kit, kind, theory):
    values = {
        "mesh": kit.rough_square(16, kind),
        "section": kit.section(0.02, theory, kit.ply),
        "angle": 30,
        "supports": [{"on": "boundary", "kind": "simple"}],
        "loads": [
            fe.Pressure(value=1e-6, name="p"),
            *(
                fe.LineLoad(on=on, force=(x, 0, 0), name="n")
                for on, x in (("left", 1), ("right", -1))
            ),
        ],
    }
    steps = [
        fe.Frequencies(count=2),
        fe.Buckling(count=1, loads={"n": 1}),
        fe.Static(loads={"p": 1}, increments=1),
    ]
    plate, shell = (fe.run_plate(fe.Plate(**values, shell=x), steps) for x in (None, True))
    assert plate.displacements.shape[2] == 5
    w, theta_x, theta_y = plate.displacements[0, :, 2:].T
    assert shell.displacements[0, :, 2:5] == pytest.approx(
        np.column_stack([w, -theta_y, theta_x]), abs=1e-12
    )
    assert shell.summary["frequencies"] == pytest.approx(plate.summary["frequencies"], rel=1e-7)
    # Their elements curve a little differently between the nodes.
    assert shell.summary["buckling_factors"] == pytest.approx(
        plate.summary["buckling_factors"], rel=0.03
    )


@pytest.mark.parametrize("element", ELEMENTS)
def test_a_model_turned_in_space_gives_the_same_answer(kit, element):
    def run(turn):
        flat = rectangle_mesh((20, 50), (4, 5), element)
        plate = fe.Plate(
            mesh=kit.lifted(flat, lambda x, a: (x, 30 * sindg(a), 30 * cosdg(a)), turn),
            section=kit.section(1.0, material=kit.steel().replace(density=1e-8)),
            direction=turn @ (1, 0.2, 0),
            offset=0.2,
            supports=[
                {"on": ["left", "bottom"], "kind": "symmetry"},
                {"on": "right", "kind": "simple"},
                {"on": "top", "kind": "pinned", "name": "hinge"},
            ],
            loads=[
                fe.Pressure(value=-10.0),
                fe.Gravity(acceleration=turn @ (0, 1e7, 0)),
                fe.PointLoad(
                    at=turn @ (7, 30 * sindg(17), 30 * cosdg(17)),
                    force=turn @ (9, 0, -300),
                    moment=turn @ (9, 9, 9),
                ),
            ],
        )
        return fe.run_plate(
            plate,
            [
                fe.Buckling(count=1),
                fe.Static(increments=2, large_deflection=True),
                fe.Frequencies(count=2),
            ],
        )

    plain, turned = run(np.eye(3)), run(kit.turn)
    assert plain.summary["maxima"]["plastic_strain"][-1] > 1e-3
    for name in ("displacements", "resultants", "nodal_resultants"):
        ours, theirs = getattr(plain, name), getattr(turned, name)
        theirs = (
            (theirs.reshape(-1, 3) @ kit.turn).reshape(ours.shape)
            if name == "displacements"
            else theirs
        )
        assert np.abs(ours - theirs).max() < 1e-6 * np.abs(ours).max(), name
    assert turned.reactions["hinge"].reshape(-1, 3) @ kit.turn == pytest.approx(
        plain.reactions["hinge"].reshape(-1, 3), rel=1e-5, abs=1e-2
    )
    for key in ("frequencies", "buckling_factors"):
        assert turned.summary[key] == pytest.approx(plain.summary[key], rel=1e-6)


@pytest.mark.parametrize("element", ELEMENTS)
def test_a_ring_buckles_under_a_pressure_that_follows_it(kit, element):
    """A load that kept its direction would need a third more."""
    plate = ring(kit, element, 64, loads=[fe.Pressure(value=-1)])
    assert fe.Buckling(count=4).solve(plate).values == pytest.approx(
        RIGIDITY * np.array([3, 3, 8, 8]), rel=0.01
    )


@pytest.mark.parametrize("large", [False, True])
def test_pressure_raises_the_frequencies_of_a_free_ring(kit, large):
    pressure = 3 * RIGIDITY
    steps = [
        fe.Frequencies(count=3),
        fe.Static(increments=1, large_deflection=large),
        fe.Frequencies(count=3),
    ]
    results = fe.run_plate(ring(kit, count=64, loads=[fe.Pressure(value=pressure)]), steps)
    n = np.array([2, 2, 3])
    for step, p in zip(results.summary["steps"][::2], (0, pressure), strict=True):
        squares = n**2 * (n**2 - 1) * (RIGIDITY * (n**2 - 1) + p) / (0.02 * (n**2 + 1))
        assert step["frequencies"] == pytest.approx(np.sqrt(squares) / (2 * np.pi), rel=0.004)
    assert (
        "The shell can move as a rigid body: 3 modes of zero frequency are left out."
        in results.summary["notices"]
    )


def test_pressure_acts_on_the_grown_area(kit):
    last = kit.last(ring(kit, loads=[fe.Pressure(value=2.0)]), large_deflection=True)
    strain = 2.0 * np.cos(np.pi / 48) / (1000 * 0.02)
    assert last.strains[:, 1] == pytest.approx(strain / (1 - strain))


def test_a_free_ring_is_pinched_as_its_quarter_is(kit):
    """Pins in place of the mean motion would turn it against the loads."""
    force = 0.1 * 4 * RIGIDITY
    loads = [fe.PointLoad(at=(0.05, 0, z), force=(0, 0, -z * force)) for z in (1, -1)]
    whole = fe.run_plate(
        ring(kit, count=32, loads=loads, probes={"top": (0, 0, 1)}),
        fe.Static(increments=3, large_deflection=True),
    )
    quarter = fe.Plate(
        mesh=kit.lifted(rectangle_mesh((0.1, 90), (1, 8)), lambda x, a: (x, sindg(a), cosdg(a))),
        section=kit.section(0.02, "kirchhoff", BEAM),
        supports=[{"on": "boundary", "kind": "symmetry"}],
        loads=[fe.PointLoad(at=(0.05, 0, 1), force=(0, 0, -force / 2))],
        probes={"top": (0, 0, 1)},
    )
    expected = kit.last(quarter, increments=3, large_deflection=True).probes["top"]["w"]
    assert expected < -0.3
    assert whole.probes["top"]["w"][-1] == pytest.approx(expected, rel=1e-5)
    assert not whole.summary["warnings"]


def test_loads_that_lose_their_balance_are_warned_of(kit):
    """Their moments cancel only while the ring is round."""
    loads = [
        fe.PointLoad(at=(0.05, y, z), force=(0, 2e-4 * z, 2e-4 * y))
        for y, z in ((0, 1), (0, -1), (1, 0), (-1, 0))
    ]
    loads += [fe.PointLoad(at=(0.05, 0, z), force=(0, 0, -z * 1e-4)) for z in (1, -1)]
    results = fe.run_plate(
        ring(kit, loads=[x.replace(force=np.multiply(x.force, 0.3)) for x in loads]),
        fe.Static(increments=2, large_deflection=True),
    )
    assert any("out of balance" in text for text in results.summary["warnings"])


@pytest.mark.parametrize("element", ELEMENTS)
def test_a_strip_rolls_up_twice_and_back(kit, element):
    moment = 4 * np.pi * (1000 * 0.1**3 / 12) / 10
    plate = strip(kit, element=element, loads=[fe.LineLoad(on="right", moment=(0, -moment, 0))])
    results = fe.run_plate(plate, fe.Static(factors=[1, 0], increments=16, large_deflection=True))
    tip = results.probes["tip"]
    assert tip["ry"] == pytest.approx(-4 * np.pi * results.load_factor, abs=2e-3)
    assert (tip["u"][15], tip["w"][15]) == pytest.approx((-10, 0), abs=2e-3)
    assert np.abs(results.displacements[-1]).max() < 1e-4
    assert results.reactions["root"][:, 4] == pytest.approx(moment * results.load_factor, abs=1e-5)
    assert not results.summary["warnings"]


def test_a_support_turns_a_shell_without_straining_it(kit):
    fix = {"u": 0, "v": 0, "w": 0, "rx": 0, "ry": -7.0, "rz": 0}
    results = fe.run_plate(
        strip(kit, supports=[{"on": "left", "fix": fix}]),
        fe.Static(increments=14, large_deflection=True),
    )
    assert results.summary["converged"]
    assert results.probes["tip"]["w"] == pytest.approx(
        10 * np.sin(7 * results.load_factor), abs=1e-7
    )
    assert np.abs(results.strains).max() < 1e-8


def test_reactions_balance_the_loads_where_they_have_gone(kit):
    force, moment = np.array([1e-3, 2e-3, 2e-3]), np.array([4e-3, 0, 1e-3])
    supports = [
        fe.Support(
            on="left",
            fix={"u": 0, "v": 0, "w": 0, "rz": 0},
            spring={"rx": 0.03, "ry": 0.03},
            name="root",
        )
    ]
    plate = strip(
        kit,
        supports=supports,
        loads=[fe.PointLoad(at=(10, 0, 0), force=force, moment=moment)],
        probes={"tip": (10, 0, 0)},
    )
    last = kit.last(plate, increments=4, large_deflection=True)
    tip = np.array([10, 0, 0]) + [last.probes["tip"][name] for name in "uvw"]
    assert tip[2] > 3
    assert -last.reactions["root"] == pytest.approx(
        [*force, *(moment + np.cross(tip, force))], abs=1e-7
    )


@pytest.mark.parametrize("shell", [None, True])
def test_an_offset_moves_the_section_off_the_mesh(kit, shell):
    """A pull on the mesh then bends the strip, and its own weight along it does not."""
    values = {
        "rectangle": (10, 1),
        "divisions": (10, 1),
        "shell": shell,
        "section": kit.section(0.1, material=BEAM),
    }
    plate = fe.Plate(
        **values, offset=0.3, supports=CLAMPED, loads=[fe.LineLoad(on="right", force=(1e-3, 0, 0))]
    )
    assert np.abs(kit.last(plate).resultants[:, [0, 3]] - [1e-3, -0.3e-3]).max() < 1e-12
    hanging = kit.last(plate.replace(loads=[fe.Gravity(acceleration=(1e-3, 0, 0))]))
    assert np.abs(hanging.resultants[:, 3]).max() < 1e-12
    assert hanging.reactions["root"][4] == pytest.approx(-0.3 * 1e-3)
    ours, centred = (
        fe.Frequencies(count=1).solve(plate.replace(offset=x)).values for x in (0.3, 0)
    )
    assert ours == pytest.approx(centred, rel=1e-6)


@pytest.mark.parametrize("element", ELEMENTS)
def test_a_free_blade_spins_on_in_spite_of_stiffness_damping(kit, element):
    speed = 0.2
    velocity = (0, 0, lambda x, y, z: speed * (x - 5))
    analysis = fe.Transient(
        duration=2.5 * np.pi / speed,
        increments=10,
        substeps=16,
        initial_velocity=velocity,
        damping={"stiffness": 0.05},
        large_deflection=True,
    )
    results = fe.run_plate(strip(kit, element=element, supports=[]), analysis)
    # It stretches, and so slows a little.
    slowed = speed * (1 - 0.8 * 25 * speed**2 / 1000)
    assert results.probes["tip"]["w"] == pytest.approx(5 * np.sin(slowed * results.time), abs=0.05)
    kinetic = results.summary["energy"]["kinetic"]
    assert kinetic[-1] == pytest.approx(kinetic[0], rel=0.005)
    assert results.resultants[-1, :, 0].max() == pytest.approx(0.1 * speed**2 * 25 / 2, rel=0.03)


def test_stiffness_damping_is_the_same_under_small_and_finite_rotations(kit):
    plate = strip(kit, loads=[fe.LineLoad(on="right", force=(0, 0, 1e-6))])
    analysis = fe.Transient(duration=400, increments=80, damping={"stiffness": 6.0})
    small, finite = (
        fe.run_plate(plate, analysis.replace(large_deflection=x)) for x in (False, True)
    )
    assert finite.probes["tip"]["w"] == pytest.approx(small.probes["tip"]["w"], abs=1e-5)
    assert finite.summary["energy"]["damping"][-1] == pytest.approx(
        small.summary["energy"]["damping"][-1], rel=0.005
    )


def test_energy_is_kept_under_a_sudden_following_pressure(kit):
    results = fe.run_plate(
        strip(kit, loads=[fe.Pressure(value=3e-4)]),
        fe.Transient(duration=120, increments=40, large_deflection=True),
    )
    energy = results.summary["energy"]
    assert results.probes["tip"]["w"].max() > 6
    assert np.abs(energy["numerical"]).max() < 0.01 * max(energy["external"])


def test_an_imperfect_ring_flattens_by_southwell_s_rule(kit):
    plate = ring(kit, loads=[fe.Pressure(value=-1.5 * RIGIDITY)])
    last = kit.last(plate, large_deflection=True, imperfection=1e-3)
    mode = fe.Buckling(count=1).solve(plate).shapes[0]
    assert np.abs(last.displacements[:, :3]).max() == pytest.approx(
        1e-3 * np.abs(mode[:, :3]).max(), rel=0.06
    )


def test_a_linear_shell_is_warned_of_buckling_but_not_of_swelling(kit):
    swollen = fe.run_plate(ring(kit, loads=[fe.Pressure(value=0.4)]), fe.Static(increments=1))
    assert swollen.summary["largest_displacement"][0] > 0.015
    assert not swollen.summary["warnings"]
    pressed = fe.run_plate(
        ring(kit, loads=[fe.Pressure(value=-2.7 * RIGIDITY)]), fe.Static(increments=1)
    )
    share = re.search(r"are (\S+) times those at which", pressed.summary["warnings"][0])[1]
    assert float(share) == pytest.approx(0.9, rel=0.01)
    bent = fe.run_plate(strip(kit, loads=[fe.Pressure(value=1e-4)]), fe.Static(increments=1))
    assert "large_deflection" in bent.summary["warnings"][0]


def test_loads_may_not_drive_a_free_motion(kit):
    with pytest.raises(
        InputError, match=r"supports: the shell is free to slide or rotate.*along \(0, 0, -1\)"
    ):
        kit.last(ring(kit, loads=[fe.Gravity(acceleration=(0, 0, -1))]))


def test_a_coarse_square_buckles_near_its_closed_form(kit):
    plate = fe.Plate(
        rectangle=(1, 1),
        divisions=(8, 8),
        shell=True,
        section=kit.section(0.01, "kirchhoff"),
        supports=[{"on": "boundary", "kind": "simple"}],
        loads=[fe.LineLoad(on=on, force=(x, 0, 0)) for on, x in (("left", 1), ("right", -1))],
    )
    assert fe.Buckling(count=1).solve(plate).values[0] == pytest.approx(
        4 * np.pi**2 * kit.rigidity(0.01), rel=0.02
    )


@pytest.mark.slow
def test_a_helix_goes_on_from_a_saved_state(kit, caplog):
    plate = strip(kit, loads=[fe.LineLoad(on="right", moment=(0.02, -0.04, 0))])
    analysis = fe.Static(increments=8, large_deflection=True)
    solver = analysis.solve(plate)
    assert np.linalg.norm([next(solver) for _ in range(7)][-1].displacements[-1, 3:]) > 4
    state, expected = solver.state(), next(solver).displacements
    assert "no longer its total rotation" in caplog.text
    assert next(analysis.solve(plate, restart=state)).displacements == pytest.approx(
        expected, abs=1e-6
    )


def test_a_static_step_leaves_a_free_shell_where_it_has_turned(kit):
    spin = fe.Transient(
        duration=10,
        increments=10,
        initial_velocity=(0, 0, lambda x, y, z: 0.05 * (x - 5)),
        large_deflection=True,
    )
    results = fe.run_plate(strip(kit, supports=[]), [spin, fe.Static(increments=1)])
    assert results.probes["tip"]["w"][-2:] == pytest.approx(5 * np.sin(0.5), rel=0.005)
    assert np.abs(results.strains[-1]).max() < 1e-8


def test_the_drilling_stiffness_dissipates_nothing(kit):
    steel = kit.section(0.1, material=kit.steel().replace(density=1e-8))
    plate = strip(kit, loads=[fe.PointLoad(at=(1, 0, 0), moment=(0, 0, 0.01))]).replace(
        section=steel
    )
    energy = fe.run_plate(plate, fe.Transient(duration=1e-6, increments=5)).summary["energy"]
    assert np.abs(energy["inelastic"]).max() < 1e-6 * max(energy["strain"])


def test_arc_length_ends_once_a_shell_has_cracked(kit):
    resin = ResinDamage(E=3000, nu=0.3, strength=60, beta=2.0)
    plate = fe.Plate(
        rectangle=(1, 1),
        divisions=(1, 1),
        shell=True,
        section=kit.section(0.5, material=resin),
        loads=[fe.LineLoad(on=on, force=(x, 0, 0)) for on, x in (("left", -40), ("right", 40))],
    )
    results = fe.run_plate(plate, fe.Static(arc_length=True, large_deflection=True))
    assert "the plate has failed" in results.summary["warnings"][-1]
    assert 0.15 < results.load_factor[-1] / results.load_factor.max() < 0.25


def test_a_shell_that_is_squashed_to_nothing_ends_with_a_message(kit):
    supports = [
        {
            "on": "all",
            "fix": dict.fromkeys(("v", "w", "rx", "ry", "rz"), 0) | {"u": lambda x, y, z: -x},
        }
    ]
    results = fe.run_plate(
        strip(kit, supports=supports), fe.Static(increments=1, large_deflection=True)
    )
    assert "No equilibrium was found" in results.summary["failure"]
