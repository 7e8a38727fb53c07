import tomllib

import numpy as np
import pytest

import sca_plate as sca
from fe2_driver import run_case
from fe2_driver.io.case.reader import Case
from sca_plate import InputError

SOLID = {"kind": "laminate", "layers": [{"material": "steel", "thickness": 3}]}


@pytest.fixture
def no_offline_stage(monkeypatch):
    monkeypatch.setattr(
        "fe2_driver.io.case.planned_sections.build_section", lambda *_, **__: pytest.fail("built")
    )


@pytest.mark.parametrize(
    ("overrides", "key", "words"),
    [
        ({"suports": []}, "suports", "'supports'"),
        ({"materials.steel.yeild_stress": 1}, "materials.steel.yeild_stress", "'yield_stress'"),
        ({"materials.steel.E": float("nan")}, "materials.steel.E", "nan"),
        ({"materials.steel.E": "200 GPa"}, "materials.steel.E", "200 GPa"),
        ({"materials": 3}, "materials", "table"),
        ({"cell.layers.0.material": "steal"}, "cell.layers.0.material", "'steel'"),
        ({"cell.holes.0.diameter": -1}, "cell.holes.0.diameter", "-1"),
        ({"cell.holes.0.diameter": 2.2}, "cell.holes", "connected"),
        ({"cell.resolution": [10**6, 10**6]}, "cell.resolution", "limit"),
        ({"section.cluster": 3}, "section.cluster", "'clusters'"),
        ({"section.fil": "a.h5"}, "section.fil", "'file'"),
        ({"section.file": "none.h5"}, "section.file", "no file"),
        ({"section.file": "small.toml"}, "section.file", "not a saved section"),
        ({"section.theory": "kirchoff"}, "section.theory", "'kirchhoff'"),
        ({"plate.divisions": [0, 1]}, "plate.divisions.0", "0"),
        ({"plate.section": 1}, "plate.section", "unknown key"),
        ({"supports.0.on": "boundry"}, "supports.0.on", "'boundary'"),
        ({"supports": {"on": "left"}}, "supports", r"\[\[supports\]\]"),
        ({"supports": []}, "supports", "free"),
        ({"loads.0.kind": "presure"}, "loads.0.kind", "'pressure'"),
        ({"probes.centre": [99, 0]}, "probes.centre", "not on the plate"),
        ({"regions": [{"on": "all", "cel": "a"}]}, "regions.0.cel", "'cell'"),
        (
            {"regions": [{"on": "all", "cell": "rin"}], "cells.rim": SOLID},
            "regions.0.cell",
            "'rim'",
        ),
        (
            {"regions": [{"on": "all", "cell": "rim"}], "cells.rim.kind": "laminate"},
            "cells.rim.layers",
            "missing",
        ),
        ({"analysis.increments": 10**9}, "analysis.increments", "limit"),
        (
            {"analysis.increments": 50_000, "plate.divisions": [400, 400]},
            "analysis.increments",
            "on disk",
        ),
        (
            {"analysis.kind": "frequencies", "materials.steel.density": None},
            "materials.steel.density",
            "missing",
        ),
    ],
)
def test_mistakes_are_named_before_the_offline_stage(
    case_file, no_offline_stage, overrides, key, words
):
    with pytest.raises(InputError, match=words) as caught:
        run_case(case_file, overrides, out=case_file.parent / "out")
    assert caught.value.key == key
    assert not (case_file.parent / "out").exists()


def test_every_value_of_a_wrong_type_is_an_input_error(case_file):
    def keys(value, prefix):
        items = value.items() if isinstance(value, dict) else enumerate(value)
        for name, item in items:
            yield f"{prefix}{name}"
            if isinstance(item, dict | list):
                yield from keys(item, f"{prefix}{name}.")

    tables = tomllib.loads(case_file.read_text())
    for key in keys(tables, ""):
        for wrong in ("text", [["text"]], {"text": "text"}):
            with pytest.raises(InputError) as caught:
                case = Case(tables, {key: wrong})
                _ = case.path, case.analysis, case.plate, case.section
            assert caught.value.key.partition(".")[0] == key.partition(".")[0]


def test_a_script_raises_the_same_error(case_file):
    with pytest.raises(InputError) as from_file:
        run_case(case_file, {"materials.steel.nu": 0.7})
    with pytest.raises(InputError) as from_script:
        sca.Plastic(E=1, nu=0.7, yield_stress=1)
    assert from_file.value.problem == from_script.value.problem


def test_each_job_reads_only_its_own_tables(case_file):
    assert Case(case_file, {"plate.divisions": "?", "study.sweep": 1}).section.cell.thickness == 3
    assert Case(case_file, {"path.points": "?"}).plate.geometry.element_count == 12


def test_materials_by_name(case_file):
    np.save(case_file.parent / "grid.npy", np.pad(np.zeros((2, 2), int), 2, constant_values=1))
    voxels = {
        "kind": "voxels",
        "file": "grid.npy",
        "size": [1, 1, 1],
        "phases": {"0": "Void", "1": "STEEL"},
    }
    cell = Case(case_file, {"cell": voxels}).section.cell
    assert [material.name for material in cell.materials] == ["steel"]
    assert (cell.phases < 0).sum() == 4


def test_the_cell_may_be_a_named_one(case_file):
    assert Case(case_file, {"cells.solid": SOLID, "cell": "solid"}).section.cell.is_laminate


def test_a_cell_is_needed_unless_regions_cover_the_plate(case_file):
    tables = tomllib.loads(case_file.read_text()) | {"cells": {"solid": SOLID}}
    del tables["cell"]
    with pytest.raises(InputError, match="cell: this table is missing"):
        run_case(tables, {"regions": [{"on": {"box": [0, 0, 30, 40]}, "cell": "solid"}]})
    assert run_case(tables, {"regions": [{"on": "all", "cell": "solid"}]}).summary["converged"]


def test_files_are_found_from_the_case_or_for_overrides_from_the_working_directory(
    mesh_case_file, monkeypatch
):
    monkeypatch.chdir(mesh_case_file.parents[1])
    mesh_case_file.write_text(mesh_case_file.read_text().replace("meshes/new", r"meshes\new"))
    assert Case("cases/small.toml").plate.geometry.element_count == 3
    assert Case("cases/small.toml", {"plate.mesh": "cases/meshes/new.msh"}).plate.mesh


def test_a_saved_section_stands_for_the_cell(case_file, finished_run):
    _, results = finished_run
    results.points.sections[0].save(case_file.parent / "saved.h5")
    again = run_case(case_file, {"section.file": "saved.h5", "materials.steel.E": 1.0})
    np.testing.assert_allclose(again.displacements, results.displacements, atol=1e-9)
    assert any("[cell] is not used" in notice for notice in again.summary["notices"])
    with pytest.raises(InputError, match=r"section\.theory: 'kirchhoff' differs"):
        run_case(case_file, {"section.file": "saved.h5", "section.theory": "kirchhoff"})
