"""Plates whose fibres break, against fracture energies, beam theory, a test and other meshes."""

from contextlib import suppress

import meshio
import numpy as np
import pytest
from scipy.spatial import Delaunay

import fe2_driver as fe
import sca_plate as sp
from fe2_driver.cli.printout import show_job
from fe2_driver.meshes import PlateMesh
from fe2_driver.solvers.crack_control import RETRIES
from fe2_driver.solvers.crack_newton import CrackNewton

TAPE = sp.Ply(
    **dict(E1=164e3, E2=8980, nu12=0.32, nu23=0.496, G12=5020, name="tape"),
    **dict(Xt=2900, Xc=1680, Yt=100, Yc=247, S12=80),
    fracture_energy={"tension": 81.5, "compression": 24.5},
)
QUASI_ISOTROPIC = (0, 45, -45, 90, 90, -45, 45, 0)


def stack(*angles, tape=TAPE, **options):
    layers = [sp.Layer(material=tape, thickness=1 / len(angles), angle=x) for x in angles]
    return sp.build_section(sp.Laminate(layers=layers), **options)


def grips(stroke, left=None):
    moving = [fe.Support(on="right", fix={"u": stroke}, name="grip")] if stroke else []
    return [
        fe.Support(on="all", fix={"w": 0}),
        left or fe.Support(on="left", fix={"u": 0}),
        *moving,
    ]


def bar(count=12, across=1, stroke=0.4, tape=TAPE, weak_from=6, left=None, **keys):
    """12 long, 2 wide and 1 thick, with one row of elements that is 3 % weaker."""
    z = [0] * keys.get("shell", False)
    weak = stack(0, tape=tape.replace(Xt=0.97 * tape.Xt, Xc=0.97 * tape.Xc))
    region = fe.Region(on={"box": [weak_from, 0, *z, weak_from + 12 / count, 2, *z]}, section=weak)
    shape = {"rectangle": (12, 2), "divisions": (count, across), "regions": [region]}
    return fe.Plate(section=stack(0, tape=tape), supports=grips(stroke, left), **shape, **keys)


def coupon(hole=6.35, across=6, stroke=0.03, angles=QUASI_ISOTROPIC, **keys):
    width = 6 * hole
    shape = {"rectangle": (2 * width, width), "hole": hole, "divisions": (2 * across, across)}
    return fe.Plate(section=stack(*angles), supports=grips(stroke * width), **shape, **keys)


def area(summary, stroke):
    return stroke * np.trapezoid(*(np.r_[0, summary[x]] for x in ("driving_force", "load_factor")))


def warns(summary, words):
    return any(words in text for text in summary["warnings"])


@pytest.mark.parametrize("count", [4, 12, 96])
@pytest.mark.parametrize("shell", [False, True])
@pytest.mark.parametrize("element", ["quad", "triangle"])
def test_a_bar_dissipates_its_fracture_energy_on_any_mesh(count, element, shell):
    summary = fe.run_plate(bar(count, element=element, shell=shell), fe.Static()).summary
    assert summary["converged"] and not summary["warnings"]
    assert area(summary, 0.4) == pytest.approx(2 * 81.5, rel=0.01)
    assert summary["dissipated_energy"] == pytest.approx(2 * 81.5, rel=0.01)
    assert summary["stabilisation_energy"] == 0
    assert summary["peak_load"] == max(summary["driving_force"]) == pytest.approx(5626, rel=0.003)
    assert summary["peak_displacement"] == pytest.approx(12 * 2813 / 164e3, rel=0.003)
    # It stores more energy than its crack needs, so it snaps back.
    assert summary["load_factor"][-1] * 0.4 == pytest.approx(2 * 81.5 / 2813, rel=0.03)


@pytest.mark.parametrize(
    "analysis", [{"increments": 1}, {"arc_length": True}, {"large_deflection": True}], ids=str
)
@pytest.mark.parametrize("by_force", [False, True])
def test_a_crushed_bar_fails_alike_however_it_is_loaded(by_force, analysis):
    loads = [fe.LineLoad(on="right", force=(-2000, 0, 0))] * by_force
    plate = bar(across=3, stroke=-0.2 * (not by_force), loads=loads)
    summary = fe.run_plate(plate, fe.Static(**analysis)).summary
    first = summary["first_fibre_failure"]
    assert summary["converged"] and (first["mode"], first["ply"]) == ("fibre compression", 1)
    assert 6 < first["position"][0] < 7
    assert (first["load"], summary["peak_load"]) == pytest.approx([2 * 0.97 * 1680] * 2, rel=0.005)
    assert summary["dissipated_energy"] == pytest.approx(2 * 24.5, rel=0.01)
    assert warns(summary, "cannot carry more") == by_force
    if by_force:
        assert summary["fibre_factor_of_safety"] == pytest.approx(0.97 * 1680 / 2000, rel=0.005)


def test_of_many_equal_elements_only_one_row_cracks():
    plate = bar().replace(regions=[])
    results = fe.run_plate(plate, fe.Static())
    assert results.summary["dissipated_energy"] == pytest.approx(2 * 81.5, rel=0.05)
    assert (results.maxima["fibre_damage"][-1] > 0.5).sum() == 4


def test_a_plane_of_symmetry_has_half_of_its_crack():
    mirrored = bar(weak_from=0, left=fe.Support(on="left", kind="symmetry"))
    half, on_rollers = (fe.run_plate(x, fe.Static()).summary for x in (mirrored, bar(weak_from=0)))
    assert half["dissipated_energy"] == pytest.approx(81.5, rel=0.01) and not half["warnings"]
    assert warns(on_rollers, 'kind = "symmetry"')


def test_a_held_bar_that_is_cooled_dissipates_its_fracture_energy():
    plate = bar(stroke=0, tape=TAPE.replace(expansion=1e-4), loads=[fe.Temperature(value=-300)])
    plate = plate.replace(supports=[*plate.supports, fe.Support(on="right", fix={"u": 0})])
    summary = fe.run_plate(plate, fe.Static()).summary
    assert summary["first_fibre_failure"]["load_factor"] == pytest.approx(2813 / 164e3 / 0.03, 0.01)
    assert summary["dissipated_energy"] == pytest.approx(2 * 81.5, rel=0.02)


def test_a_band_in_bending_is_as_wide_as_its_element_along_the_bend():
    supports = [fe.Support(on="bottom", kind="clamped"), fe.Support(on="top", fix={"w": 2.0})]
    plate = fe.Plate(section=stack(90), rectangle=(1, 10), divisions=(1, 20), supports=supports)
    lengths = fe.run_plate(plate, fe.Static()).increments[-1].fracture["length"]
    assert lengths.max() == pytest.approx(0.5, rel=0.01)


@pytest.mark.parametrize("count", [10, 40])
def test_a_bent_strip_breaks_at_the_strength_of_its_face(count):
    ends = [("left", {"u": 0, "w": 0}), ("right", {"w": 0})]
    supports = [fe.Support(on=on, fix=fix) for on, fix in ends]
    supports.append(fe.Support(on={"box": [10, 0, 10, 1]}, fix={"w": -2.0}))
    section = stack(*[0] * 4, tape=TAPE.replace(nu12=0.0), theory="kirchhoff")
    plate = fe.Plate(section=section, rectangle=(20, 1), divisions=(count, 1), supports=supports)
    summary = fe.run_plate(plate, fe.Static()).summary
    first = summary["first_fibre_failure"]
    # The moment at the nearest Gauss point reaches Xc t² / 6, on the face that is pushed down.
    assert first["load"] == pytest.approx(
        1680 / 6 * 2 / (10 - abs(first["position"][0] - 10)), rel=0.01
    )
    assert (first["ply"], first["mode"]) == (4, "fibre compression")
    assert summary["peak_load"] == pytest.approx(1680 / 6 * 4 / 20, rel=0.12 * 10 / count)


def test_a_crack_in_a_second_step_ends_the_run_before_the_third():
    legs = [("preload", 0.3), ("pull", 1.0), ("unload", 0.0)]
    steps = [fe.Static(name=name, loads={"grip": x}) for name, x in legs]
    results = fe.run_plate(bar(), steps)
    assert results.summary["converged"] and list(results.steps) == ["preload", "pull"]
    assert warns(results.summary, "these steps are not run: unload")
    assert "peak_load" not in results.steps["preload"].summary
    curve, *marks = results.plot().axes[0].lines
    assert curve.get_ydata()[0] == results.steps["pull"].summary["driving_force"][0]
    assert [x.get_ydata()[0] for x in marks] == pytest.approx([5626] * 3, rel=0.003)
    for summary in (results.summary, results.steps["pull"].summary):
        assert summary["peak_load"] == pytest.approx(5626, rel=0.003)
        assert summary["peak_displacement"] == pytest.approx(12 * 2813 / 164e3, rel=0.003)


def test_a_plate_that_is_unloaded_with_a_short_crack_has_no_peak():
    summary = fe.run_plate(coupon(stroke=0.016), fe.Static(factors=(1, 0), increments=4)).summary
    assert "first_fibre_failure" in summary and "peak_load" not in summary
    assert summary["load_factor"][-1] == 0 and summary["dissipated_energy"] > 0


def test_a_run_warns_of_wide_elements_and_of_a_missing_fracture_energy():
    wide = fe.run_plate(bar(2), fe.Static()).summary
    assert wide["converged"] and warns(
        wide, "band 6 wide, and their fracture energy allows at most 3.3"
    )
    brittle = fe.run_plate(bar(tape=TAPE.replace(fracture_energy=None)), fe.Static()).summary
    assert brittle["converged"] and warns(
        brittle, "the peak load and all that follows depend on the mesh"
    )


def test_a_target_refines_elements_that_are_too_wide():
    summary = fe.run_plate(bar(2), fe.Static(), accuracy=0.05).summary
    assert summary["error"]["within_target"] and not warns(summary, "allows at most")
    assert summary["dissipated_energy"] < 1.3 * 2 * 81.5


def test_a_step_that_cannot_be_solved_is_forced_and_its_energy_is_reported(monkeypatch):
    solve, calls = CrackNewton.solve, []

    def failing(self, *arguments, **keys):
        found = solve(self, *arguments, **keys)
        calls.extend([found] * (softens := bool(found and found.shells.softening.any())))
        return None if softens and 7 <= len(calls) <= 7 + len(RETRIES) else found

    monkeypatch.setattr(CrackNewton, "solve", failing)
    summary = fe.run_plate(bar(), fe.Static()).summary
    assert 0.05 < summary["stabilisation_energy"] / summary["dissipated_energy"] < 0.4
    assert warns(summary, "forced out of equilibrium")
    assert summary["dissipated_energy"] == pytest.approx(2 * 81.5, rel=0.01)


def test_a_run_to_failure_is_printed_drawn_saved_and_inspected(tmp_path, capsys):
    results = fe.run_plate(coupon(across=4), fe.Static(increments=4), out=tmp_path)
    summary, saved = results.summary, fe.open_results(tmp_path)
    show_job(summary, tmp_path, as_json=False)
    printed = capsys.readouterr().out
    assert (
        "in ply 1 by fibre tension" in printed
        and f"Peak load {summary['peak_load']:.5g}" in printed
    )
    assert (
        summary["first_crack"]["load"]
        < summary["first_fibre_failure"]["load"]
        < summary["peak_load"]
    )
    assert summary["driving_force"][-1] < 0.005 * summary["peak_load"]
    labels = [x.get_label() for x in saved.plot().axes[0].lines]
    assert {"first crack or yield", "first fibre failure"} <= set(labels)
    arrays = meshio.read(tmp_path / f"plate_{summary['peak_increment']:04}.vtu").cell_data
    assert arrays["fibre_damage_ply_1"][0].max() > 0.5 and not arrays["fibre_damage_ply_4"][0].any()
    assert arrays["matrix_damage_ply_4"][0].max() > 0.5
    # A replay needs the width of the band to find the same damage.
    peak = saved.increments[summary["peak_increment"] - 1]
    point = peak.maxima["fibre_damage"].argmax()
    view = fe.inspect_point(saved, at=saved.points.positions[point], increment=peak.number)
    assert view.fields["fibre_damage"].max() == pytest.approx(peak.maxima["fibre_damage"][point])


@pytest.mark.parametrize("stop", [3, 9, 16])
def test_a_run_resumes_along_its_crack(tmp_path, no_pictures, stop):
    def interrupt(stage, done, total):
        if (stage, done) == ("increments", stop):
            raise KeyboardInterrupt

    with suppress(KeyboardInterrupt):
        fe.run_plate(bar(), fe.Static(), out=tmp_path, progress=interrupt)
    assert len(fe.open_results(tmp_path).increments) == stop
    resumed = fe.run_plate(bar(), fe.Static(), out=tmp_path, resume=True).summary
    whole = fe.run_plate(bar(), fe.Static()).summary
    for key in ("driving_force", "dissipated_energy"):
        assert resumed[key] == pytest.approx(whole[key], rel=1e-3, abs=0.1)


def test_workers_break_a_plate_as_one_process_does(cluster):
    sharded = fe.run_plate(bar(4), fe.Static(), scheduler=cluster.address).summary
    assert sharded["dissipated_energy"] == pytest.approx(2 * 81.5, rel=0.01)


def test_a_cross_ply_says_that_it_splits():
    plates = coupon(across=10, stroke=0.012, angles=(0, 90, 90, 0)), coupon(stroke=0.016)
    cross_ply, quasi_isotropic = (fe.run_plate(x, fe.Static(increments=2)).summary for x in plates)
    assert warns(cross_ply, "splits") and not warns(quasi_isotropic, "splits")


def strength(plate, increments=4):
    summary = fe.run_plate(plate, fe.Static(increments=increments)).summary
    assert (
        summary["converged"]
        and summary["stabilisation_energy"] < 0.05 * summary["dissipated_energy"]
    )
    return summary["peak_load"] / np.ptp(plate.geometry.points[:, 1])


@pytest.mark.slow
@pytest.mark.parametrize(("stroke", "measured"), [(0.03, 554), (-0.03, 341)])
def test_an_open_hole_has_its_tested_strength_on_any_mesh(stroke, measured):
    """IM7/977-3, from US Air Force tests as Wang, Pineda, Ranatunga and Smeltzer quote them."""
    found = strength(coupon(across=10, stroke=stroke))
    assert found == pytest.approx(measured, rel=0.12)
    assert strength(coupon(across=10, stroke=stroke), 40) == pytest.approx(found, rel=0.01)
    assert strength(coupon(across=20, stroke=stroke)) == pytest.approx(found, rel=0.05)
    assert strength(coupon(across=10, stroke=stroke, element="triangle")) == pytest.approx(
        found, rel=0.08
    )


@pytest.mark.slow
def test_a_larger_hole_is_weaker_between_its_two_limits():
    strengths = [strength(coupon(hole, 8)) for hole in (3, 6, 12, 24)]
    plain = sp.coupon_tests(stack(*QUASI_ISOTROPIC))["Xt"].strength
    # Howland's factor for a hole of a sixth of the width is 3.1 on the gross section.
    assert (np.diff([plain * 5 / 6, *strengths, plain / 3.1]) < -20).all()


@pytest.mark.slow
def test_an_unstructured_mesh_gives_the_same_strength():
    regular = coupon(across=10)
    mesh, centre = regular.geometry, np.array([38.1, 19.05])
    radii = np.linalg.norm(mesh.points - centre, axis=1, keepdims=True)
    shifts = 0.04 * radii.clip(max=20) * np.random.default_rng(0).uniform(-1, 1, mesh.points.shape)
    shifts[mesh.boundary_edges] = 0
    triangles = Delaunay(points := mesh.points + shifts).simplices
    triangles = triangles[np.linalg.norm(points[triangles].mean(axis=1) - centre, axis=1) > 3.17]
    irregular = PlateMesh(points, np.empty((0, 4), int), triangles)
    plate = fe.Plate(mesh=irregular, section=regular.section, supports=regular.supports)
    assert strength(plate) == pytest.approx(strength(regular), rel=0.08)


@pytest.mark.slow
def test_a_target_refines_along_the_crack_until_the_peak_load_converges():
    """509 MPa is extrapolated from uniform meshes of up to 40 elements across."""
    first = fe.run_plate(coupon(), fe.Static(increments=4))
    assert first.summary["error"]["mesh"] == pytest.approx(
        first.summary["peak_load"] / 38.1 / 509 - 1, rel=0.4
    )
    results = fe.run_plate(coupon(), fe.Static(increments=4), accuracy=0.04)
    summary, passes = (
        results.summary,
        sum(x.get("refined") == "mesh" for x in results.summary["passes"]),
    )
    assert summary["error"]["within_target"] and summary["peak_load"] / 38.1 == pytest.approx(
        509, rel=0.04
    )
    assert summary["elements"] < 4**passes * first.summary["elements"] / 2


def test_the_energy_of_a_crack_does_not_depend_on_the_increments():
    runs = [fe.run_plate(coupon(), fe.Static(increments=count)) for count in (1, 3, 10, 40)]
    energies = np.array([each.summary["dissipated_energy"] for each in runs])
    assert np.ptp(energies) < 0.08 * energies.mean()


def pulled(*steps, **forces):
    loads = [fe.LineLoad(name=name, on="right", force=(x, 0, 0)) for name, x in forces.items()]
    plate = coupon(across=4, stroke=0, loads=loads)
    return fe.run_plate(plate, [fe.Static(loads=x, increments=n) for x, n in steps]).summary


def test_a_preload_changes_neither_the_first_crack_nor_the_peak():
    whole = pulled(({"a": 1}, 10), a=900)
    for summary in (
        pulled(({"a": 1}, 2), ({"b": 1}, 4), a=200, b=700),
        pulled(({"a": 0.2}, 2), ({"a": 1}, 4), a=900),
    ):
        assert summary["first_crack"]["increment"] == 3
        assert summary["first_crack"]["load"] == pytest.approx(whole["first_crack"]["load"], 0.01)
        assert summary["peak_load"] == pytest.approx(whole["peak_load"], rel=0.01)
        assert warns(summary, f"load factor {summary['peak_load_factor']:g} the plate has failed")
    # Just below the peak, the run says that it has not found the strength.
    near = pulled(({"a": 1}, 10), a=0.97 * whole["peak_load"] / 38.1)
    assert "peak_load" not in near
    assert [any("has not peaked" in x for x in s["caveats"]) for s in (near, whole)] == [
        True,
        False,
    ]


def test_a_constant_load_from_the_side_is_no_part_of_the_peak():
    loads = [
        fe.LineLoad(name="pull", on="right", force=(3500, 0, 0)),
        fe.LineLoad(name="side", on="top", force=(0, -90, 0)),
    ]
    plate = bar(stroke=0, loads=loads)
    plate = plate.replace(supports=[*plate.supports, fe.Support(on="bottom", fix={"v": 0})])
    summary = fe.run_plate(plate, [fe.Static(loads={x: 1}) for x in ("side", "pull")]).summary
    assert summary["peak_load"] == pytest.approx(7000 * summary["peak_load_factor"], rel=1e-4)
    first = summary["first_fibre_failure"]
    assert first["load"] == pytest.approx(7000 * first["load_factor"], rel=1e-4)


@pytest.mark.slow
def test_an_evenly_stressed_tube_bursts_at_its_hoop_strength():
    section = stack(90, 30, -30, -30, 30, 90)
    shape = {"cylinder": {"radius": 12, "length": 8}, "divisions": (3, 32)}
    tube = fe.Plate(section=section, loads=[fe.Pressure(value=120)], **shape)
    summary = fe.run_plate(tube, fe.Static()).summary
    assert summary["converged"] and warns(summary, "cannot carry more")
    hoop = sp.coupon_tests(section)["Yt"].strength
    assert 120 * 12 * summary["peak_load_factor"] == pytest.approx(hoop, rel=0.015)
    assert summary["stabilisation_energy"] < 0.05 * summary["dissipated_energy"]
    # A pressure all round has no resultant.
    assert "peak_load" not in summary


@pytest.mark.parametrize("others", ["weight", "opposed", "nudged"])
def test_the_peak_of_an_applied_force_is_that_force(others):
    plate = bar(stroke=0, tape=TAPE.replace(density=1.6e-9))
    loads, supports = [fe.LineLoad(on="right", force=(3500, 0, 0))], list(plate.supports)
    if others == "weight":
        loads.append(fe.Gravity(acceleration=(0, 0, -9810)))
    elif others == "opposed":
        loads.append(fe.LineLoad(on="left", force=(-3500, 0, 0)))
        supports.pop()
    else:
        supports += [fe.Support(on=on, fix={"v": v}) for on, v in (("top", -0.01), ("bottom", 0))]
    results = fe.run_plate(plate.replace(loads=loads, supports=supports), fe.Static())
    summary = results.summary
    assert summary["applied_force"] == pytest.approx(7000 * np.abs(summary["load_factor"]))
    assert summary["peak_load"] == pytest.approx(5626, rel=0.01)
    assert summary["peak_displacement"] > 0.09 and warns(summary, "cannot carry more")
    assert results.plot().axes[0].lines[0].get_ydata().max() == summary["peak_load"]


@pytest.mark.parametrize("increments", [10, 23])
def test_straps_of_metal_carry_on_once_the_laminate_has_cracked(increments):
    metal = sp.Plastic(E=72e3, nu=0.33, yield_stress=350)
    strap = sp.build_section(sp.Laminate(layers=[sp.Layer(material=metal, thickness=2.0)]))
    edges = fe.Region(on=[{"box": [0, y, 12, y + 1]} for y in (0, 3)], section=strap)
    weak = bar().regions[0].replace(on={"box": [6, 1, 7, 3]})
    plate = bar().replace(rectangle=(12, 4), divisions=(12, 4), regions=[edges, weak])
    summary = fe.run_plate(plate, fe.Static(increments=increments)).summary
    assert summary["converged"] and summary["load_factor"][-1] == 1
    # The straps flow, between uniaxial stress and plane strain.
    assert 0.99 < summary["driving_force"][-1] / (350 * 2 * 2) < 1.25
    assert summary["peak_load"] == max(summary["driving_force"]) > 5626


def test_the_factor_of_safety_is_that_of_the_first_crack_even_after_much_flow():
    summary = fe.run_plate(coupon(across=4, angles=(45, -45, -45, 45)), fe.Static()).summary
    small = coupon(across=4, stroke=0.0003, angles=(45, -45, -45, 45))
    elastic = fe.run_plate(small, fe.Static(increments=1)).summary["factor_of_safety"] / 100
    # The elastic one is extrapolated to the edge of the hole.
    assert elastic <= summary["factor_of_safety"] < 1.5 * elastic


def test_faces_of_metal_flow_without_a_split_and_carry_on():
    metal = sp.Layer(material=sp.Plastic(E=72e3, nu=0.33, yield_stress=350), thickness=0.5)
    core = sp.Layer(material=TAPE, thickness=0.25)
    section = sp.build_section(sp.Laminate(layers=[metal, core, metal]))
    summary = fe.run_plate(bar(4).replace(section=section, regions=[]), fe.Static()).summary
    assert summary["converged"] and not warns(summary, "splits")
    assert summary["peak_load"] == pytest.approx(2 * (350 + 2900 / 4), rel=0.03)
    assert 0.99 < summary["driving_force"][-1] / (2 * 350) < 1.2


def test_a_plate_has_not_failed_if_a_soft_liner_takes_up_the_load_again():
    liner = sp.Layer(material=sp.Elastic(E=150, nu=0), thickness=0.5)
    section = sp.build_section(
        sp.Laminate(layers=[liner, sp.Layer(material=TAPE, thickness=1), liner])
    )
    plate = bar(stroke=3.0).replace(section=section, regions=[])
    forces = fe.run_plate(plate, fe.Static(increments=2)).summary["driving_force"]
    assert min(forces) < 0.005 * max(forces)
    # Nearly all of the stroke stretches the liner across the one cracked element.
    assert forces[-1] == pytest.approx(150 * 2 * 3.0, rel=0.03)
