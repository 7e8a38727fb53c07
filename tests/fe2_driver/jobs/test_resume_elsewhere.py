"""Resuming on another machine, in another folder, or with another version."""

import json
import shutil
import zlib
from functools import partial
from pathlib import Path
from typing import ClassVar

import h5py
import numpy as np
import pytest
from PIL import Image

import fe2_driver as fe
import sca_plate as sp
from fe2_driver.analyses import static
from fe2_driver.io.run_inputs import RunInputs
from fe2_driver.io.throttle import Throttle
from sca_plate.cells.readers import hdf5_axes, scans
from sca_plate.geometry import perforated
from sca_plate.reduced import clustering

STEEL = sp.Plastic(E=200e3, nu=0.3, yield_stress=300, hardening=8e3)
SOLID = {"kind": "laminate", "layers": [{"material": "steel", "thickness": 3}]}

pytestmark = pytest.mark.usefixtures("no_pictures")


@pytest.fixture(autouse=True)
def every_increment_saved(monkeypatch):
    monkeypatch.setattr(Throttle, "PAUSE", 0)


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.fixture
def change_the_build(monkeypatch, tmp_path):
    """From the call on, as in another version: other voxels, other clusters and an empty cache."""

    def change(*, voxels=True):
        k_means, shares = clustering._k_means, perforated.solid_fractions
        monkeypatch.setenv("SCA_PLATE_CACHE", str(tmp_path / "other cache"))
        monkeypatch.setattr(clustering, "_k_means", lambda x, *rest: k_means(x[::-1] ** 2, *rest))
        if voxels:
            monkeypatch.setattr(perforated, "solid_fractions", lambda *a: np.roll(shares(*a), 1, 0))

    return change


def stop(run, out, after):
    def progress(stage, done, _):
        if (stage, done) == ("increments", after):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(out=out, progress=progress)


def resumed(run, out):
    results = run(out=out, resume=True)
    assert any("Resuming after" in notice for notice in results.summary["notices"])
    return results


def enter_results(out):
    """As if the run had written its edited results itself."""
    content = (out / "results.h5").read_bytes()
    with (out / ".sca-plate" / "ledger").open("a") as ledger:
        ledger.write(f"\n{zlib.crc32(content):08x} {len(content)} results.h5")


def is_close(found, expected):
    return np.abs(found - expected).max() < 1e-5 * np.abs(expected).max()


def script(material=STEEL, pressure=lambda x, y: x / 3, **options):
    cell = sp.Perforated(
        size=(2, 2),
        resolution=(8, 8),
        layers=[sp.Layer(material=material, thickness=3)],
        holes=[sp.Rectangle(length=1, width=0.5)],
    )
    plate = fe.Plate(
        rectangle=(60, 40),
        divisions=(2, 2),
        section=sp.build_section(cell, method="modal", clusters=6, modes=4),
        supports=[fe.Support(on="boundary", kind="simple")],
        loads=[fe.Pressure(value=pressure)],
    )
    return fe.run_plate(plate, fe.Static(factors=[1, 0], increments=2), **options)


@pytest.fixture
def format_1(tmp_path):
    """Runs that version 0.1 stopped after two increments, each with the last displacements of
    its unbroken run in a text file. They are of three cases, and of `script`."""
    return shutil.copytree(Path(__file__).with_name("format_1"), tmp_path / "format_1")


@pytest.mark.parametrize("name", ["regions", "images", "more_sets", "script"])
def test_stopped_runs_of_format_1_resume(format_1, change_the_build, name):
    change_the_build(voxels=name != "script")
    run = script if name == "script" else partial(fe.run_case, format_1 / f"{name}.toml")
    results = resumed(run, format_1 / name)
    assert is_close(results.displacements[-1], np.loadtxt(format_1 / f"{name}.txt"))


def test_a_run_of_format_2_that_stopped_in_a_transient_resumes(tmp_path):
    folder = shutil.copytree(Path(__file__).with_name("format_2"), tmp_path / "format_2")
    stopped = fe.open_results(folder / "steps")
    assert stopped.increments[-1].steps[-1].temperatures[0] == pytest.approx([200, 50])
    results = resumed(partial(fe.run_case, folder / "steps.toml"), folder / "steps")
    assert is_close(results.displacements[-1], np.loadtxt(folder / "steps.txt"))
    assert results.steps["step_2"].modes.values == stopped.steps["step_2"].modes.values


def test_the_driving_force_of_a_resumed_run_is_right_from_its_start(format_1):
    results = resumed(partial(fe.run_case, format_1 / "regions.toml"), format_1 / "regions")
    force = 20 * results.resultants[:, :, 0].mean(axis=1)
    assert results.summary["driving_force"] == pytest.approx(force, rel=1e-4)


def test_changes_to_runs_of_format_1_are_refused(format_1):
    with pytest.raises(sp.InputError, match=r"contents of loads\.0\.value"):
        script(pressure=lambda x, y: x / 4, out=format_1 / "script", resume=True)
    Image.new("L", (6, 6)).save(format_1 / "upper.png")
    with pytest.raises(sp.InputError, match="contents of cell differ"):
        fe.run_case(format_1 / "images.toml", out=format_1 / "images", resume=True)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("GRID,3,,40.", "GRID,3,,41.", r"plate\.mesh differ"),
        ("SPC1,1,123456,1,4", "SPC1,1,123456,1,4,2,5", r"plate\.mesh differ"),
        ("CQUAD4,2,2", "CQUAD4,2,1", "not in equilibrium"),
    ],
)
def test_an_edited_mesh_cannot_resume_a_run_of_format_1(format_1, old, new, message):
    """That version read fewer sets of this file, so its record cannot tell."""
    file = format_1 / "more_sets.bdf"
    assert old in file.read_text()
    file.write_text(file.read_text().replace(old, new))
    with pytest.raises(sp.InputError, match=message):
        fe.run_case(format_1 / "more_sets.toml", out=format_1 / "more_sets", resume=True)


def test_a_finished_run_of_format_1_with_other_sets_is_refused(format_1):
    """It has no state whose equilibrium could show that its loads are the same."""
    with h5py.File(format_1 / "more_sets/results.h5", "a") as file:
        file.attrs["finished"] = True
    enter_results(format_1 / "more_sets")
    with pytest.raises(sp.InputError, match=r"plate\.mesh differ"):
        fe.run_case(format_1 / "more_sets.toml", out=format_1 / "more_sets", resume=True)


def test_a_function_that_changed_between_the_nodes_cannot_resume_a_run_of_format_1(format_1):
    """That format holds only the values at the nodes."""

    def pressure(x, y):
        return x / 3 + (x % 30 > 1)

    before = (format_1 / "script" / "results.h5").read_bytes()
    with pytest.raises(sp.InputError, match="not in equilibrium"):
        script(pressure=pressure, out=format_1 / "script", resume=True)
    assert (format_1 / "script" / "results.h5").read_bytes() == before


def test_a_case_goes_on_with_its_saved_sections(case_file, out, change_the_build):
    regions = [
        {"on": {"box": [0, 0, 15, 40]}, "cell": "covered"},
        {"on": {"box": [0, 0, 30, 40]}, "cell": "solid"},
        {"on": {"box": [0, 0, 45, 14]}, "angle": 30},
    ]
    run = partial(
        fe.run_case, case_file, {"cells": {"covered": SOLID, "solid": SOLID}, "regions": regions}
    )
    unbroken = run().displacements
    stop(run, out, after=3)
    change_the_build()
    assert not is_close(run().displacements, unbroken)
    assert is_close(resumed(run, out).displacements, unbroken)


def test_a_script_goes_on_with_its_saved_sections(out, change_the_build):
    unbroken = script().displacements
    stop(script, out, after=2)
    change_the_build(voxels=False)
    assert not is_close(script().displacements, unbroken)
    assert is_close(resumed(script, out).displacements, unbroken)


def test_another_cell_of_the_same_case_is_a_change(case_file, out, change_the_build):
    holed = dict(SOLID, kind="perforated", size=[2, 2], resolution=[8, 8])
    cells = {str(d): holed | {"holes": [{"shape": "circle", "diameter": d}]} for d in (1, 1.5)}

    def run(*names, **options):
        boxes = ([0, 0, 15, 40], [45, 0, 60, 40])
        regions = [{"on": {"box": b}, "cell": n} for b, n in zip(boxes, names, strict=True)]
        return fe.run_case(case_file, {"cells": cells, "regions": regions}, **options)

    stop(partial(run, "1", "1.5"), out, after=1)
    for change in (lambda: None, change_the_build):
        change()
        with pytest.raises(sp.InputError, match=r"regions\.0\.cell"):
            run("1.5", "1", out=out, resume=True)


def test_another_class_under_the_name_of_a_law_is_a_change(case_file, out):
    class Stronger(sp.Plastic):
        law: ClassVar[str] = "plastic"

    stop(partial(fe.run_case, case_file), out, after=1)
    steel = Stronger(E=200e3, nu=0.3, yield_stress=300, hardening=8e3, density=7.85e-9)
    with pytest.raises(sp.InputError, match="contents of cell differ"):
        fe.run_case(case_file, {"materials.steel": steel}, out=out, resume=True)


def test_a_key_that_the_saved_run_did_not_know_may_only_have_its_default(case_file, out):
    stop(partial(fe.run_case, case_file), out, after=1)
    with h5py.File(out / "results.h5", "r+") as file:
        record = json.loads(file.pop("inputs")[()])
        del record["section.seed"], record["analysis.duration"]
        file["inputs"] = json.dumps(record)
    enter_results(out)
    with pytest.raises(sp.InputError, match=r"analysis\.duration was added"):
        fe.run_case(case_file, {"analysis.duration": 2}, out=out, resume=True)
    assert resumed(partial(fe.run_case, case_file), out).summary["converged"]


def test_the_imperfection_is_saved_with_the_run(kit, out, monkeypatch):
    pushes = [fe.LineLoad(on=side, force=(f, 0, 0)) for side, f in (("left", 2), ("right", -2))]
    plate = fe.Plate(
        rectangle=(1, 1),
        divisions=(4, 4),
        section=kit.section(0.1),
        supports=[fe.Support(on="boundary", kind="simple")],
        loads=pushes,
    )
    analysis = fe.Static(increments=3, large_deflection=True, imperfection=0.01)
    run = partial(fe.run_plate, plate, analysis)
    unbroken, modes = run().displacements, static.buckling_modes
    stop(run, out, after=1)
    monkeypatch.setattr(static, "buckling_modes", lambda *given: modes(*given[:-1], 2))
    assert not is_close(run().displacements, unbroken)
    assert is_close(resumed(run, out).displacements, unbroken)


def test_a_case_with_a_list_of_images_may_move_but_not_change(format_1, tmp_path):
    stop(partial(fe.run_case, format_1 / "images.toml"), format_1 / "out", after=1)
    moved = format_1.rename(tmp_path / "moved")
    run = partial(fe.run_case, moved / "images.toml")
    assert resumed(run, moved / "out").summary["converged"]
    Image.new("L", (6, 6)).save(moved / "upper.png")
    with pytest.raises(sp.InputError, match=r"contents of cell\.file differ"):
        run(out=moved / "out", resume=True)


def test_a_run_whose_scan_was_read_mirrored_resumes_with_a_warning(case_file, out, monkeypatch):
    with h5py.File(scan := case_file.with_name("scan.h5"), "w") as file:
        file["stack"] = np.tri(4, k=-2, dtype=np.uint8)[None]
        file["stack"].attrs["element_size_um"] = [1, 1, 1]
    phases = {"0": "steel", "1": "void"}
    cell = {"kind": "voxels", "file": scan.name, "size": [4, 4, 3], "phases": phases}
    run = partial(fe.run_case, case_file, {"cell": cell})
    with monkeypatch.context() as earlier:
        earlier.setattr(hdf5_axes, "_imagej", lambda *_: scans.StoredAxes("zyx"))
        unbroken = run().displacements
        stop(run, out, after=1)
    results = resumed(run, out)
    assert is_close(results.displacements, unbroken)
    assert any("read other voxels" in warning for warning in results.summary["warnings"])


def between_nodes(size):
    return lambda x, y: size * np.sin(np.pi * x) ** 2 * (np.abs(x - np.round(x)) > 0.01)


def left_half(size):
    return lambda x, y: size * np.where(x <= 1, 1 + y, np.nan)


LEFT, RIGHT = {"box": [0, 0, 1, 1]}, {"box": [1, 0, 2, 1]}
FUNCTIONS = {
    "loads.0.value": lambda f: {"loads": [fe.Pressure(value=f, on=LEFT)]},
    "loads.0.force.2": lambda f: {
        "loads": [fe.LineLoad(on={"box": [0, 1, 1, 1]}, force=(0, 0, f))]
    },
    "regions.0.angle": lambda f: {"regions": [fe.Region(on=LEFT, angle=f)]},
    "plate.angle": lambda f: {"angle": f, "regions": [fe.Region(on=RIGHT, angle=0)]},
    "supports.0.fix.w": lambda f: {"supports": [fe.Support(on=LEFT, fix={"w": f})]},
}


@pytest.mark.parametrize(
    ("key", "function"),
    [
        *((key, left_half) for key in FUNCTIONS),
        *((key, between_nodes) for key in FUNCTIONS if "fix" not in key),
    ],
)
def test_functions_count_where_they_act(kit, out, key, function):
    def run(size):
        values = {"supports": [fe.Support(on="right", kind="clamped")]}
        values |= FUNCTIONS[key](function(size))
        plate = fe.Plate(rectangle=(2, 1), divisions=(2, 1), section=kit.section(0.5), **values)
        return fe.run_plate(plate, fe.Static(increments=1), out=out, resume=True)

    first = run(0.01)
    assert run(0.01 * (1 + 1e-15)).summary == first.summary
    with pytest.raises(sp.InputError, match=f"contents of {key} differ"):
        run(0.01 * (1 + 1e-8))


@pytest.mark.parametrize("is_own", [False, True])
def test_a_resumed_run_says_that_the_code_of_a_law_is_not_compared(case_file, out, is_own):
    class Edited(sp.Plastic):
        law: ClassVar[str] = "edited"

    steel = (Edited if is_own else sp.Plastic)(E=200e3, nu=0.3, yield_stress=300, hardening=8e3)
    run = partial(fe.run_case, case_file, {"materials.steel": steel})
    stop(run, out, after=1)
    warnings = str(resumed(run, out).summary["warnings"])
    assert warnings.count("(Edited) is not compared") == is_own
    assert "Version 0.1" not in warnings


@pytest.mark.parametrize(
    ("name", "kept"),
    [("regions", ["whole pixels at the edges of holes"]), ("images", []), ("script", [])],
)
def test_a_run_of_format_1_says_what_it_keeps_of_that_version(format_1, name, kept):
    run = script if name == "script" else partial(fe.run_case, format_1 / f"{name}.toml")
    warnings = resumed(run, format_1 / name).summary["warnings"]
    said = [text for text in warnings if text.startswith("Version 0.1 began")]
    assert [text.partition("version's ")[2].partition(".")[0] for text in said] == kept


@pytest.mark.parametrize(
    ("angles", "theory", "is_said"),
    [((0, 90), "mindlin", True), ((0, 90), "kirchhoff", False), ((0, 0), "mindlin", False)],
)
def test_the_old_shear_factor_is_told_where_it_counts(kit, caplog, angles, theory, is_said):
    old = kit.section(0.1, theory, kit.ply, angles)
    new = sp.build_section(old.cell, theory=theory)
    assert np.allclose(old.stiffness, new.stiffness) != is_said
    plate = kit.pressed(kit.rough_square(2, "quad"), old, "simple", 1e-6)
    RunInputs(plate, fe.Static(), [new]).warn_of_resuming(kit.last(plate).points)
    assert ("shear factor of 5/6" in caplog.text) == is_said
