import logging
from dataclasses import replace

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

import fe2_driver as fe
import sca_plate as sca

STEEL = sca.Elastic(E=200e3, nu=0.0, density=7.85e-9)


def strip(supports, loads=()):
    return fe.Plate(
        rectangle=(100, 10),
        divisions=(20, 1),
        section=sca.build_section(
            sca.Laminate(layers=[sca.Layer(material=STEEL, thickness=1)]), theory="kirchhoff"
        ),
        supports=supports,
        loads=loads,
    )


def test_typed_objects_give_the_result_of_the_case_file(finished_run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    steel = sca.Plastic(E=200e3, nu=0.3, yield_stress=300, hardening=8e3)
    layers, holes = [sca.Layer(material=steel, thickness=3)], [sca.Circle(diameter=1)]
    cell = sca.Perforated(size=(2, 2), resolution=(10, 10), layers=layers, holes=holes)
    plate = fe.Plate(
        rectangle=(60, 40),
        divisions=(4, 3),
        section=sca.build_section(cell, clusters=4),
        supports=[fe.Support(on="boundary", kind="simple")],
        loads=[fe.Pressure(value=4.5)],
    )
    results = fe.run_plate(plate, fe.Static(factors=[1, 0], increments=3))
    np.testing.assert_allclose(results.displacements, finished_run[1].displacements, atol=1e-9)
    assert results.maxima["plastic_strain"].shape == (6, 48)
    assert results.maxima["plastic_strain"].max() > 1e-3
    assert not list(tmp_path.iterdir())


def test_a_case_without_a_plate_is_a_cell():
    results = fe.run_case({"cell": sca.Laminate(layers=[sca.Layer(material=STEEL, thickness=2)])})
    assert results.stiffness[0, 0] == pytest.approx(400e3)
    assert results.strain.shape == (0, 8)


def test_the_driving_force_of_three_point_bending():
    nose = fe.Support(on={"box": [50, 0, 50, 10]}, fix={"w": -0.4})
    plate = strip([fe.Support(on=["left", "right"], kind="simple"), nose])
    summary = fe.run_plate(plate, fe.Static(increments=2)).summary
    force = 48 * 200e3 * (10 / 12) * 0.4 / 100**3
    assert summary["driving_force"] == pytest.approx([force / 2, force], rel=1e-3)


def test_the_driving_force_under_large_deflection_is_the_point_load_that_it_replaces():
    ends, analysis = (
        fe.Support(on=["left", "right"], kind="pinned"),
        fe.Static(large_deflection=True),
    )
    load = fe.PointLoad(at=(50, 0), force=(0, 0, 100))
    loaded = fe.run_plate(strip([ends], [load]).replace(probes={"nose": (50, 0)}), analysis)
    nose = fe.Support(on={"box": [50, 0, 50, 0]}, fix={"w": loaded.probes["nose"]["w"][-1]})
    assert "driving_force" not in loaded.summary
    assert fe.run_plate(strip([ends, nose]), analysis).summary["driving_force"][
        -1
    ] == pytest.approx(100, rel=1e-4)


def test_a_run_resumes_if_its_woven_cell_was_saved_without_plies(tmp_path, no_pictures):
    strengths = dict(Xt=2000, Xc=1200, Yt=50, Yc=200, S12=80)
    yarn = sca.Orthotropic(E1=150e3, E2=10e3, nu12=0.3, nu23=0.4, G12=5e3, **strengths)
    sizes = dict(spacing=2, yarn_width=1.8, yarn_height=0.5, resolution=(8, 8, 4))
    cell = sca.Woven(weave="plain", **sizes, yarn=yarn, matrix=STEEL).build()
    assert cell.plies == 1
    plate = strip([fe.Support(on="left", kind="clamped")], [fe.Pressure(value=1e-5)])
    before, now = (
        fe.run_plate(
            plate.replace(section=sca.build_section(each, theory="kirchhoff", solid=False)),
            fe.Static(increments=1),
            out=tmp_path,
            resume=True,
        )
        for each in (replace(cell, plies=None), cell)
    )
    assert np.array_equal(before.displacements, now.displacements)


def test_a_script_resumes_only_with_the_same_load_function(tmp_path, no_pictures):
    def run(slope):
        plate = strip(
            [fe.Support(on="left", kind="clamped")], [fe.Pressure(value=lambda x, y: slope * x)]
        )
        return fe.run_plate(plate, fe.Static(increments=1), out=tmp_path, resume=True)

    assert run(1e-6).summary == run(1e-6).summary
    with pytest.raises(sca.InputError, match=r"loads\.0\.value"):
        run(2e-6)


def test_a_script_without_logging_still_sees_warnings(capsys, monkeypatch):
    monkeypatch.setattr(logging.root, "handlers", [])
    summary = fe.run_plate(strip([fe.Support(on="left", kind="clamped")])).summary
    assert capsys.readouterr().err.splitlines() == summary["warnings"] != []


@pytest.mark.slow
def test_the_check_falls_with_more_clusters_and_looks_where_the_plate_yields(case_file):
    coarse, fine = (
        fe.run_case(case_file, {"section.clusters": count}, check=True) for count in (2, 24)
    )
    assert 0 < fine.summary["check"]["error"] < coarse.summary["check"]["error"] / 2
    worst = fine.points.positions.tolist().index(fine.summary["check"]["positions"][0])
    plastic = fine.maxima["plastic_strain"][-1]
    assert plastic[worst] > 0.8 * plastic.max()


@pytest.mark.slow
def test_a_finished_run_can_be_checked_afterwards(case_file, tmp_path, no_pictures):
    first = fe.run_case(case_file, out=tmp_path / "out")
    checked = fe.run_case(case_file, out=tmp_path / "out", resume=True, check=True)
    assert checked.summary["seconds"] == first.summary["seconds"]
    assert fe.open_results(tmp_path / "out").summary["check"]["advice"]


@pytest.mark.parametrize(
    "material", [STEEL, sca.Plastic(E=200e3, nu=0, yield_stress=1, hardening=4e3)]
)
@pytest.mark.parametrize("unknown", ["u", "w", "theta_x"])
@pytest.mark.parametrize(("strain", "warns"), [(0.15, False), (0.25, True)])
def test_large_strain_warns_in_stretching_shear_and_bending(material, unknown, strain, warns):
    """Every unknown is held, so that the strain is known: u / L, w / L or theta h / 2 L."""
    fix = dict.fromkeys(("u", "v", "w", "theta_x", "theta_y"), 0)
    moved = fix | {unknown: strain * (0.2 if unknown == "theta_x" else 1)}
    plate = fe.Plate(
        rectangle=(1, 1),
        divisions=(1, 1),
        section=sca.build_section(
            sca.Laminate(layers=[sca.Layer(material=material, thickness=10)])
        ),
        supports=[fe.Support(on="left", fix=fix), fe.Support(on="right", fix=moved)],
    )
    warnings = fe.run_plate(plate, fe.Static(increments=2)).summary["warnings"]
    others = [text for text in warnings if "mesh is too coarse" not in text]
    assert ["small strain" in text for text in others] == [True] * warns


def test_blas_keeps_to_the_threads_of_the_job(case_file, monkeypatch, blas_threads):
    def progress(stage, *_):
        if stage == "increments":
            seen.update(blas_threads())

    seen = set()
    monkeypatch.setenv("SCA_PLATE_THREADS", "1")
    with threadpool_limits(2, "blas"):
        fe.run_case(case_file, {"loads.0.value": 1, "analysis.increments": 1}, progress=progress)
    assert seen == {1}
