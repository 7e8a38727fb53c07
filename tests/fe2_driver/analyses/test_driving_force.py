"""The force with which supports move a plate, against bars and beams."""

from dataclasses import replace

import numpy as np
import pytest

import fe2_driver as fe
from fe2_driver.meshes import rectangle_mesh
from sca_plate import Elastic

SHEET = Elastic(E=1000.0, nu=0.0)
LENGTH, WIDTH, THICKNESS = 10, 2, 0.1
BAR = 1000 * WIDTH * THICKNESS / LENGTH
NOSE = {"box": [5, 0, 5, 2]}


@pytest.fixture
def force(kit):
    def run(supports, loads=(), degrees=0, **analysis):
        mesh = rectangle_mesh((LENGTH, WIDTH), (10, 2))
        sets = {side: mesh.select(side) for side in ("left", "right", "bottom", "top")}
        plate = fe.Plate(
            mesh=replace(kit.mapped(mesh, kit.rotation(degrees)), sets=sets),
            section=kit.section(THICKNESS, "kirchhoff", SHEET),
            supports=supports,
            loads=loads,
        )
        results = fe.run_plate(plate, fe.Static(increments=1, **analysis))
        return results.summary["driving_force"][-1]

    return run


def grip(on, **fix):
    return fe.Support(on=on, fix={"w": 0} | fix)


@pytest.mark.parametrize("left", [0, -0.005, -0.002, -0.01, 0.01, 3])
@pytest.mark.parametrize("degrees", [0, 30, 90, 135])
def test_two_grips_give_the_force_in_the_bar_however_they_share_the_motion(force, left, degrees):
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    moves = {"left": left, "right": left + 0.01}
    grips = [grip(side, u=cos * move, v=sin * move) for side, move in moves.items()]
    assert force(grips, degrees=degrees) == pytest.approx(BAR * 0.01)


@pytest.mark.parametrize("degrees", [0, 30])
def test_lines_of_symmetry_are_at_rest_only_across_themselves(force, degrees):
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    right = grip("right", u=0.02 * cos, v=0.02 * sin)
    half = [fe.Support(on=["left", "bottom"], kind="symmetry"), right]
    assert force(half, degrees=degrees) == pytest.approx(BAR * 0.02)
    side = [fe.Support(on="bottom", kind="symmetry"), right, grip("left", u=cos / 100, v=sin / 100)]
    assert force(side, degrees=degrees) == pytest.approx(BAR * 0.01)


@pytest.mark.parametrize("ends", [0, 0.01, 0.03, -1])
def test_three_point_bending_with_supports_that_move(force, ends):
    supports = [grip(["left", "right"], w=ends), grip(NOSE, w=ends - 0.03)]
    expected = 48 * 1000 * WIDTH * THICKNESS**3 / 12 * 0.03 / LENGTH**3
    assert force(supports) == pytest.approx(expected, rel=1e-3)


def test_a_biaxial_pull_is_the_same_from_one_side_as_from_both(force):
    one, both = (
        force(
            [
                grip("left", u=-0.01 * share),
                grip("right", u=0.01 * (1 - share)),
                grip("bottom", v=-0.002 * share),
                grip("top", v=0.002 * (1 - share)),
            ]
        )
        for share in (0, 0.5)
    )
    work = 2 * 1000 * 0.001**2 * LENGTH * WIDTH * THICKNESS
    assert [one, both] == pytest.approx(2 * [work / np.hypot(0.01, 0.002)])


def test_a_settlement_gives_the_reaction_along_it(force):
    supports = [grip(["left", "right"], w=-0.01)]
    assert force(supports, [fe.Pressure(value=1e-5)]) == pytest.approx(1e-5 * LENGTH * WIDTH)


def test_the_force_that_lifts_the_end_of_an_imperfect_strut(kit):
    strut = fe.Plate(
        rectangle=(LENGTH, WIDTH),
        divisions=(10, 1),
        section=kit.section(THICKNESS, "kirchhoff", SHEET),
        supports=[fe.Support(on="left", kind="clamped"), grip("right", w=0.02)],
        loads=[fe.LineLoad(on="right", force=(-0.005, 0, 0))],
    )
    analysis = fe.Static(increments=1, large_deflection=True, imperfection=0.2)
    results = fe.run_plate(strut, analysis)
    # About the root, the end's force and the thrust at its height balance the root's moment.
    x, moments = results.points.positions[:4, 0], results.resultants[-1, :4, 3]
    at_root = -WIDTH * np.polyval(np.polyfit(x, moments, 1), 0)
    expected = (at_root - 0.005 * WIDTH * 0.02) / LENGTH
    assert results.summary["driving_force"][-1] == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("first", [1, -2])
def test_steps_give_the_force_of_one_step_that_eases_holds_and_reverses(kit, first):
    plate = fe.Plate(
        rectangle=(LENGTH, WIDTH),
        divisions=(4, 1),
        section=kit.section(THICKNESS, "kirchhoff", SHEET),
        supports=[grip("left", u=0), fe.Support(name="ram", on="right", fix={"u": 0.01, "w": 0})],
    )
    factors = [1, 0.5, 0.5, 0, -1]
    steps = [fe.Static(loads={"ram": first * each}, increments=1) for each in factors]
    for analysis in (steps, fe.Static(loads={"ram": first}, factors=factors, increments=1)):
        found = fe.run_plate(plate, analysis).summary["driving_force"]
        assert found == pytest.approx(BAR * 0.01 * abs(first) * np.array(factors), abs=1e-12)
