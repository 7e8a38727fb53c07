"""What the manual states as a limit, a run must say when it passes it, and only then."""

import csv

import numpy as np
import pytest

import fe2_driver as fe
import sca_plate as sp
from fe2_driver.results.smoothing.edge_moments import ResultantSmoothing

STEEL = sp.Elastic(E=200e3, nu=0.3, density=7.85e-9, strength=250, name="steel")
METAL = sp.Plastic(E=200e3, nu=0.3, density=7.85e-9, yield_stress=250, hardening=2e3)
SIMPLE = [fe.Support(on="boundary", kind="simple")]
ONCE = fe.Static(increments=1)


def sheet(thickness, material=STEEL, **options):
    layers = [sp.Layer(material=material, thickness=thickness)]
    return sp.build_section(sp.Laminate(layers=layers), **options)


def perforated(**shape):
    keys = dict(layers=[sp.Layer(material=STEEL, thickness=2)], holes=[sp.Circle(diameter=6)])
    return sp.build_section(sp.Perforated(**shape, **keys), clusters=2)


def said(summary, words):
    return sum(words in text for text in (*summary["warnings"], *summary.get("caveats", ())))


def pushed(section, force):
    loads = [
        fe.LineLoad(name="n", on=x, force=(f, 0, 0))
        for x, f in (("left", force), ("right", -force))
    ]
    return fe.Plate(
        rectangle=(100, 100), divisions=(8, 8), section=section, supports=SIMPLE, loads=loads
    )


@pytest.mark.parametrize(("thickness", "buckles_first"), [(1, True), (3, False)])
def test_whichever_of_yield_and_buckling_comes_first_is_said(thickness, buckles_first):
    plate = pushed(sheet(thickness), 10)
    critical = 4 * np.pi**2 * 200e3 * thickness**3 / 10.92 / 100**2 / 10
    static = fe.run_plate(plate, fe.Static(factors=[-1.5, 1], increments=1)).summary
    assert said(static, "buckles before it yields") == buckles_first
    if buckles_first:
        factor = float(static["caveats"][0].split(" at ")[1].split()[0])
        assert factor == pytest.approx(critical, rel=0.03)
    buckling = fe.run_plate(plate, fe.Buckling(count=1)).summary
    assert said(buckling, f"fails at a factor of about {25 * thickness},") == (not buckles_first)
    assert len(buckling["warnings"]) == (not buckles_first)


def test_a_buckling_factor_after_yield_is_linear():
    steps = [fe.Static(loads={"n": 1}, increments=2), fe.Buckling(loads={"n": 1}, count=1)]
    assert said(fe.run_plate(pushed(sheet(5, METAL), 1300), steps).summary, "further yield") == 1


def test_a_curved_shell_may_collapse_below_its_buckling_factor():
    drum = fe.Plate(
        **dict(cylinder=fe.Cylinder(radius=100, length=40), divisions=(3, 16), section=sheet(0.1)),
        supports=[fe.Support(on="left", kind="clamped")],
        loads=[fe.LineLoad(on="right", force=(-0.01, 0, 0))],
    )
    for analysis in (fe.Buckling(count=1), [ONCE, fe.Buckling(count=1)]):
        assert said(fe.run_plate(drum, analysis).summary, "sensitive to imperfections") == 1
    flat = pushed(sheet(1), 1).replace(shell=True)
    assert "caveats" not in fe.run_plate(flat, fe.Buckling(count=1)).summary


def test_modes_whose_waves_are_not_much_longer_than_the_cells():
    """The wavelength of mode (m, n) is 2 a / sqrt(m^2 + n^2), which is 141, 89, 89 and 71."""
    section = perforated(size=(10, 10), resolution=(8, 8))
    plate = fe.Plate(rectangle=(100, 100), divisions=(12, 12), section=section, supports=SIMPLE)
    assert fe.run_plate(plate, fe.Frequencies(count=3)).summary["warnings"] == []
    assert said(fe.run_plate(plate, fe.Frequencies(count=6)).summary, "Mode 4 is the first") == 1
    struck = plate.replace(loads=[fe.PointLoad(at=(50, 50), force=(0, 0, 1))])
    assert (
        said(fe.run_plate(struck, fe.Transient(duration=2e-6, increments=4)).summary, "waves") == 1
    )


@pytest.mark.parametrize(
    ("divisions", "shell", "is_stiff"),
    [((20, 2), False, True), ((40, 4), False, False), ((20, 2), True, False)],
)
def test_a_flat_plate_that_bends_in_its_plane(divisions, shell, is_stiff):
    plate = fe.Plate(
        **dict(rectangle=(100, 10), divisions=divisions, shell=shell, section=sheet(1)),
        supports=[fe.Support(on="left", kind="clamped")],
        loads=[fe.LineLoad(on="right", force=(0, 0.1, 0))],
    )
    results = fe.run_plate(plate, fe.Static(increments=2))
    assert (results.displacements[-1, :, 1].max() < 0.9 * 0.02013) == is_stiff
    assert said(results.summary, "too stiff in its plane") == is_stiff


@pytest.mark.parametrize("element", ["quad", "triangle"])
def test_the_shear_forces_of_a_kirchhoff_plate_balance_its_pressure(element):
    plate = fe.Plate(
        **dict(disc=100, divisions=16, element=element, section=sheet(1, theory="kirchhoff")),
        supports=[fe.Support(on="boundary", kind="clamped")],
        loads=[fe.Pressure(value=0.01)],
    )
    results = fe.run_plate(plate, ONCE)
    found = ResultantSmoothing(results.mesh, results.points).shear_forces(results.resultants[0])
    assert np.median(np.abs(found + 0.01 * results.mesh.topology.centres / 2)) < 0.03 * 0.25


@pytest.mark.parametrize(("span", "matters"), [(20, True), (400, False)])
def test_a_kirchhoff_plate_says_when_its_shear_could_govern(span, matters):
    plate = fe.Plate(
        **dict(rectangle=(span, 20), divisions=(8, 2), section=sheet(12, theory="kirchhoff")),
        supports=[fe.Support(on=["left", "right"], kind="clamped")],
        loads=[fe.Pressure(value=0.1)],
    )
    assert bool(said(fe.run_plate(plate, ONCE).summary, "shear")) == matters


@pytest.mark.parametrize(
    ("size", "mirrors", "is_small"),
    [
        ((60, 60), ["right", "top"], False),
        ((40, 40), ["right", "top"], True),
        ((300, 40), ["right"], True),
        ((100, 10), ["bottom", "top"], False),
        ((100, 100), [], False),
        ((90, 90), [], True),
    ],
)
def test_cells_are_counted_in_pitches_across_the_whole_plate(size, mirrors, is_small):
    sides = [side for side in ("left", "right", "bottom", "top") if side not in mirrors]
    plate = fe.Plate(
        **dict(rectangle=size, divisions=(4, 4), loads=[fe.Pressure(value=0.01)]),
        section=perforated(pattern="triangular", pitch=12, resolution=12),
        supports=[
            fe.Support(on=sides, kind="clamped"),
            *(fe.Support(on=side, kind="symmetry") for side in mirrors),
        ],
    )
    summary = fe.run_plate(plate, ONCE).summary
    assert said(summary, "not small against the plate") == is_small
    assert said(summary, "A cell that the edge cuts") == 1


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"kind": "transient", "duration": 1, "factors": [5]}, "use: factors. Remove this key"),
        ({"damping": {"mass": 1}}, "use: damping. Remove this key, or set `kind` to 'transient'"),
    ],
)
def test_keys_of_another_kind_of_analysis(table, words):
    assert said(fe.run_plate(pushed(sheet(3), 1), table | {"increments": 1}).summary, words) == 1


def test_measures_after_yield_are_called_elastic_equivalents(sca_plate_command, case_file):
    yielded = sca_plate_command("run", case_file).stdout
    assert "Largest ligament stress (elastic equivalent): " in yielded
    assert "Largest utilisation (elastic equivalent): " in yielded
    assert "does not say how near the plate is to collapse" in yielded
    assert "equivalent" not in sca_plate_command("run", case_file, "--set=loads.0.value=0.1").stdout


def test_a_plastic_transient_has_no_rate_effect():
    for force, count in ((10, 0), (1500, 1)):
        summary = fe.run_plate(
            pushed(sheet(5, METAL), -force), fe.Transient(duration=4e-5, increments=5)
        ).summary
        assert said(summary, "strain rate") == count


def test_no_two_quantities_share_a_column_of_the_history(tmp_path, no_pictures):
    plate = fe.Plate(
        **dict(
            rectangle=(100, 100), divisions=(2, 2), section=sheet(3), probes={"loads": (50, 50)}
        ),
        supports=[fe.Support(name="loads", on="boundary", kind="simple")],
        loads=[fe.Pressure(name=name, value=0.01) for name in ("w", "Fz")],
    )
    results = fe.run_plate(plate, ONCE, out=tmp_path)
    (row,) = csv.DictReader((tmp_path / "history.csv").read_text().splitlines())
    found = [float(row[f"loads.{key}"]) for key in ("w", "Fz", "w.factor", "Fz.factor")]
    assert found == pytest.approx([results.probes["loads"]["w"][0], -200, 1, 1])


def test_a_warning_is_given_once_in_a_run_of_many_steps():
    plate = pushed(sheet(1), 0).replace(loads=[fe.Pressure(name="p", value=0.1)])
    steps = [fe.Static(loads={"p": x}, increments=2) for x in (1, -1, 1)]
    assert said(fe.run_plate(plate, steps).summary, "half the thickness") == 1


@pytest.mark.parametrize("length", [1e-9, 1e6])
def test_a_slight_unloading_is_no_hold_in_any_units(length):
    """It decides whether a buckling factor has the tangent of yield or that of unloading."""

    def factor(length):
        metal = sp.Plastic(E=200e3, nu=0.3, yield_stress=250, hardening=20e3)
        plate = fe.Plate(
            **dict(
                rectangle=(20 * length, 4 * length),
                divisions=(4, 1),
                section=sheet(4 * length, metal),
            ),
            supports=[fe.Support(on="left", fix={"u": 0, "w": 0, "theta_x": 0})],
            loads=[
                fe.LineLoad(name="n", on="right", force=(-1100 * length, 0, 0)),
                fe.LineLoad(name="m", on="right", moment=(0, length**2, 0)),
            ],
        )
        loadings = {"n": 1}, {"n": 0.999}
        steps = [fe.Static(loads={"m": 100}, increments=1)]
        steps += [fe.Static(loads=each, increments=2) for each in loadings]
        return fe.run_plate(plate, [*steps, fe.Buckling(loads={"n": 1}, count=1)]).summary[
            "buckling_factors"
        ]

    assert factor(length) == pytest.approx(factor(10), rel=1e-3)


@pytest.mark.parametrize(
    ("kind", "pressure", "count"), [("clamped", 12, 1), ("clamped", 4, 0), ("simple", 5, 0)]
)
def test_a_plastic_hinge_along_a_clamped_edge(kind, pressure, count):
    plate = fe.Plate(
        **dict(rectangle=(100, 100), divisions=(6, 6), section=sheet(5, METAL)),
        supports=[fe.Support(on="boundary", kind=kind)],
        loads=[fe.Pressure(value=pressure)],
    )
    summary = fe.run_plate(plate, fe.Static(increments=2)).summary
    assert said(summary, "plastic hinge") == count


@pytest.mark.parametrize(
    ("keys", "count"),
    [({}, 1), ({"section.tolerance": 0.1}, 0), ({"loads.0.value": 2.5}, 0)],
)
@pytest.mark.slow
def test_a_reduced_model_near_collapse(case_file, keys, count):
    keys = {"materials.steel.hardening": 500, "loads.0.value": 6.0, "analysis.factors": [1]} | keys
    assert said(fe.run_case(case_file, keys).summary, "The plate is near collapse") == count


def test_a_box_that_cuts_loaded_elements_is_said_once():
    plate = pushed(sheet(3), 0).replace(loads=[fe.Pressure(value=0.01, on={"box": [0, 0, 30, 30]})])
    (warning,) = fe.run_plate(plate, ONCE).summary["warnings"]
    assert "whole elements" in warning
