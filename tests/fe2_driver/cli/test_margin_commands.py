"""From a datasheet's keys to constants, cards, envelopes and lines, as a user types it."""

import csv
from pathlib import Path

import meshio
import numpy as np
import pytest

import fe2_driver as fe
import sca_plate as sp

PLIES = {
    "materials": {
        "ply": {
            "law": "unidirectional",
            "fibre": "Glass",
            "matrix": "resin",
            "fibre_fraction": 0.6,
        },
        "glass": {"law": "elastic", "E": 74e3, "nu": 0.2},
        "resin": {"law": "elastic", "E": 3350, "nu": 0.35},
    },
    "cells": {"one": {"kind": "laminate", "layers": [{"material": "ply", "thickness": 1}]}},
    "cell": {"kind": "laminate", "layers": [{"cell": "one", "angle": 90}]},
}


def test_names_may_stand_before_their_tables():
    assert fe.run_case(PLIES).summary["constants"]["Ey"] == pytest.approx(45.76e3, rel=1e-3)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"materials.ply.fibre": "ply"}, r"^materials.ply.fibre: .*contain itself"),
        ({"materials.glass.E": -1}, "^materials.glass.E: "),
        ({"cell.layers.0.cell": "on"}, "^cell.layers.0.cell: .*'one'"),
        ({"cells.one.layers.0.thickness": 0}, "^cells.one.layers.0.thickness: "),
        ({"cells.one.layers": [{"cell": "one"}]}, r"^cells.one.layers.0.cell: .*contain itself"),
    ],
)
def test_a_mistake_stands_under_its_own_table(changes, message):
    with pytest.raises(sp.InputError, match=message):
        fe.run_case(PLIES, changes)


def test_cell_prints_exports_and_draws(sca_plate_command, case_file):
    flags = ["--export", "cards/a.inp", "--export", "a.bdf", "--envelope", "Nxx,mxx"]
    done = sca_plate_command("cell", case_file, "--set", "materials.steel.expansion=1.2e-5", *flags)
    for words in ("Engineering constants", "Mass per area", "eps_xx 1.2e-05", "First yield"):
        assert words in done.stdout
    assert "PSHELL" in Path("a.bdf").read_text()
    assert Path("cards/a.inp").exists()
    with Path("small_out/envelope_Nxx_Mxx.csv").open() as file:
        first = next(csv.DictReader(file))
    summary = sca_plate_command("cell", case_file, "--json").summary
    assert float(first["Nxx"]) == pytest.approx(summary["first_failure"]["Nxx"][1])
    assert (first["material"], first["mode"]) == ("steel", "von Mises")
    assert not list(Path("small_out").glob("envelope*"))


@pytest.mark.parametrize(
    "flags", [("--export", "a.txt"), ("--envelope", "Nxx"), ("--envelope", "Nxx,Q")]
)
def test_bad_flags(sca_plate_command, case_file, flags):
    done = sca_plate_command("cell", case_file, *flags)
    assert (done.status, f"{flags[0]}: " in done.stderr) == (2, True)


@pytest.mark.parametrize("increments", [1, 4])
def test_a_failed_path_reports_its_last_converged_state(increments):
    steel = sp.Plastic(E=200e3, nu=0.3, yield_stress=300)
    path = {"points": [[1000, 0, 0, 0, 0, 0]], "control": ["stress"] * 6, "increments": increments}
    results = fe.run_case(
        {"cell": sp.Laminate(layers=[sp.Layer(material=steel, thickness=2)]), "path": path}
    )
    load = results.summary["last_resultants"][0]
    assert len(results.time) == increments // 2
    assert load == pytest.approx(600, rel=0.01)
    assert f"Nxx = {load:.6g}" in results.summary["failure"]
    assert results.summary["last_maxima"]["von_mises"] == pytest.approx(load / 2, rel=1e-5)
    assert results.fields["stress"][..., 0] == pytest.approx(load / 2, rel=1e-5)


def test_the_cell_is_a_solid_without_its_voids(sca_plate_command, case_file, no_pictures):
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkFiltersVerdict import vtkCellSizeFilter
    from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

    summary = sca_plate_command("cell", case_file, "--json").summary
    reader, sizes = vtkXMLUnstructuredGridReader(), vtkCellSizeFilter()
    reader.SetFileName("small_out/cell.vtu")
    sizes.SetInputConnection(reader.GetOutputPort())
    sizes.Update()
    data = sizes.GetOutput().GetCellData()
    volume, fill, stress = (vtk_to_numpy(data.GetArray(x)) for x in ("Volume", "fill", "von_mises"))
    assert volume @ fill == pytest.approx(12 * (1 - summary["void_fraction"]), rel=1e-5)
    assert stress.min() > 0
    assert reader.GetOutput().GetCellData().GetScalars().GetName() == "von_mises"


def test_a_run_names_its_worst_place_everywhere(sca_plate_command, case_file, no_pictures):
    done = sca_plate_command("run", case_file, "--set", "loads.0.value=0.5")
    results = fe.open_results("small_out")
    worst, frame = results.summary["worst"]["utilisation"], meshio.read("small_out/plate_0003.vtu")
    assert f"in increment {worst['increment']}, in steel by von Mises" in done.stdout
    assert (
        f"first yield or failure: {1 / worst.get('edge_value', worst['value']):.3g}" in done.stdout
    )
    assert frame.cell_data["utilisation"][0].max() == pytest.approx(worst["value"])
    assert (frame.cell_data["failure_mode"][0] == results.increments[2].failure_mode[0]).all()
    assert frame.point_data["M"] == pytest.approx(results.nodal_resultants[2, :, 3:6])

    line = sca_plate_command(
        "line",
        "small_out",
        "--from",
        "0",
        "20",
        "--to",
        "60",
        "20",
        "--points",
        "3",
        "--increment",
        "3",
    )
    rows = list(csv.DictReader(line.stdout.splitlines()))
    assert [float(row["distance"]) for row in rows] == [0, 30, 60]
    assert float(rows[1]["w"]) == pytest.approx(results.probes["centre"]["w"][2])

    point = fe.inspect_point(results, worst["position"], 3)
    assert point.fields["utilisation"].max() == pytest.approx(worst["value"], rel=1e-3)
    assert "No factor of safety" in sca_plate_command("run", case_file).stdout


@pytest.mark.slow
def test_a_study_of_margins_draws_a_constant_as_one(case_file, no_pictures):
    outputs = ["peak(reaction_z)", "worst_utilisation", "mass"]
    study = fe.Study(sweep={"cell.holes.0.diameter": [0.8, 1.2]}, outputs=outputs)
    results = fe.run_study(case_file, study, overrides={"loads.0.value": 0.5}, workers=1)
    assert np.diff(results.outputs[outputs[1]]) > 0 > np.diff(results.outputs["mass"])
    assert np.ptp(results.plot().axes[0].get_ylim()) == pytest.approx(0.2 * 1200)
