"""A run repeats what its cell leaves out, once."""

import pytest

import fe2_driver as fe
import sca_plate as sp


def test_the_ligament_stress_of_a_thick_tubesheet_counts_its_shear():
    steel = sp.Elastic(E=179e3, nu=0.3, strength=192)
    cell = sp.Perforated(
        pattern="triangular",
        pitch=31.75,
        resolution=40,
        layers=[sp.Layer(material=steel, thickness=250)],
        holes=[sp.Circle(diameter=25.4)],
    )
    plate = fe.Plate(
        disc=600,
        divisions=24,
        section=sp.build_section(cell, method="fft"),
        supports=[
            fe.Support(on="boundary", kind="clamped"),
            fe.Support(on="all", spring={"w": 15.8}),
        ],
        loads=[fe.Pressure(value=15)],
    )
    worst = fe.run_plate(plate, fe.Static(increments=1)).summary["worst"]["ligament_stress"]
    # The solid cell gives 110.
    assert worst["edge_value"] == pytest.approx(110, rel=0.03)


def clamped(section):
    supports, loads = [fe.Support(on="boundary", kind="clamped")], [fe.Pressure(value=0.01)]
    plate = fe.Plate(disc=400, divisions=8, section=section, supports=supports, loads=loads)
    return fe.run_plate(plate, fe.Static(increments=1)).summary


def test_a_sandwich_fails_in_its_core_or_says_that_it_may():
    skin = sp.Layer(material=sp.Elastic(E=70e3, nu=0.3, strength=200), thickness=1)
    foam = sp.Layer(material=sp.Elastic(E=80, nu=0.3, strength=1), thickness=19)
    cell = sp.Laminate(layers=[skin, foam, skin])
    mindlin, kirchhoff = (
        clamped(sp.build_section(cell, theory=x)) for x in ("mindlin", "kirchhoff")
    )
    # The edge carries Q = q R / 2, which the core spreads over the distance between the faces.
    assert mindlin["factor_of_safety"] == pytest.approx(20 / 3**0.5, rel=0.05)
    assert ["Kirchhoff" in str(x["caveats"]) for x in (mindlin, kirchhoff)] == [False, True]


def test_a_script_sees_a_section_s_warning_once(caplog, tmp_path):
    layers = [sp.Layer(material=sp.Elastic(E=70e3, nu=0.3), thickness=x) for x in (1e-3, 10)]
    section = sp.build_section(sp.Laminate(layers=layers))
    section.save(tmp_path / "a.h5")
    (warning,) = section.warnings
    for count, each in enumerate((section, sp.load_section(tmp_path / "a.h5")), start=1):
        assert warning in clamped(each)["warnings"]
        assert caplog.messages.count(warning) == count
