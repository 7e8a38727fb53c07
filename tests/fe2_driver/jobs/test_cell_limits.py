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


def test_a_run_with_a_tolerance_does_not_advise_one(case_file, monkeypatch):
    monkeypatch.setattr("sca_plate.section.model_limits.FAR_OUTSIDE_TRAINING", 0.0)
    modal = {"section.method": "modal", "section.modes": 4}
    for more, is_advised in (({}, True), ({"section.tolerance": 0.05}, False)):
        warnings = fe.run_case(case_file, modal | more).summary["warnings"]
        assert ("Set section.tolerance" in str(warnings)) == is_advised


@pytest.mark.parametrize("count", [2, 8])
def test_the_layers_of_a_case_give_each_message_once(count, caplog):
    resin = {"law": "plastic", "E": 3e3, "nu": 0.35, "yield_stress": 60}
    weave = {"kind": "woven", "weave": "plain", "yarn": "resin", "matrix": "resin", "spacing": 2}
    weave |= {"yarn_width": 1.8, "yarn_height": 0.1, "resolution": [8, 8, 4]}
    cell = {"kind": "laminate", "layers": [{"cell": "weave"}] * count}
    run = fe.run_case({"materials": {"resin": resin}, "cells": {"weave": weave}, "cell": cell})
    assert len(caplog.messages) == len(set(caplog.messages))
    assert any("full field by up to 0.0 % in its stress" in x for x in run.summary["caveats"])
    assert ("thick stack" in caplog.text) == (count == 2)
    cell["layers"] = [{"material": "weave"}]
    with pytest.raises(sp.InputError, match=r'layers\.0\.material.*Write cell = "weave"'):
        fe.run_case({"materials": {"resin": resin}, "cells": {"weave": weave}, "cell": cell})


@pytest.mark.parametrize("kind", ["hardening_curve", "stress_strain_curve"])
@pytest.mark.parametrize(("end", "is_said"), [(0.005, True), (0.1, False)])
@pytest.mark.parametrize("job", ["stretched", "bent", "path"])
def test_a_run_says_once_that_it_has_passed_the_end_of_a_curve(kind, end, is_said, job):
    curve = [[0, 300], [end, 350]]
    if kind == "stress_strain_curve":
        curve = [[0, 0], *([strain + stress / 200e3, stress] for strain, stress in curve)]
    case = {
        "materials": {"steel": {"law": "plastic", "E": 200e3, "nu": 0.3, kind: curve}},
        "cell": {"kind": "laminate", "layers": [{"material": "steel", "thickness": 1}]},
    }
    if job == "path":
        case["path"] = {"points": [[0.02, 0, 0, 0, 0, 0]]}
    else:
        case["plate"] = {"rectangle": [10, 10], "divisions": [1, 1]}
        moved = {"u": 0.2} if job == "stretched" else {"theta_y": 0.3}
        case["supports"] = [{"on": "left", "kind": "clamped"}, {"on": "right", "fix": moved}]
        case["steps"] = [{"factors": [0.5], "increments": 3}, {"factors": [1], "increments": 3}]
    summary = fe.run_case(case).summary
    assert summary["converged"]
    said = [x for x in (*summary["caveats"], *summary["warnings"]) if "curve ends" in x]
    assert len(said) == is_said
    assert all("steel has passed 0.005" in text for text in said)


@pytest.mark.parametrize("has_cell", [False, True])
def test_a_check_says_that_it_leaves_out_the_grid_of_a_layer(has_cell):
    resin = sp.Elastic(E=3e3, nu=0.35)
    sheet = [sp.Layer(material=resin, thickness=1)]
    holed = sp.Perforated(pitch=1, resolution=8, layers=sheet, holes=[sp.Circle(diameter=0.5)])
    cell = sp.Laminate(layers=[sp.Layer(cell=holed)] * 4 if has_cell else sheet)
    case = {"cell": cell, "path": {"points": [[1e-3, 0, 0, 0, 0, 0]], "increments": 1}}
    advice = fe.run_case(case, check=True).summary["check"]["advice"]
    assert advice.count("grid is not checked") == has_cell
