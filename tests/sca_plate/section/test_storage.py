"""Saved sections, and the cache of the offline stage."""

from pathlib import Path

import h5py
import numpy as np
import pytest

import sca_plate as sp
from sca_plate.reduced.sca import offline as sca_offline
from sca_plate.section import offline, storage

STRAIN = np.array([[4, -1, 3, 2, -3, 1, 1, -1]]) * 1e-3
METHODS = {
    "cell": {"clusters": 4},
    "uniform": {"clusters": 3, "reference": "uniform"},
    "modal": {"clusters": 6, "modes": 4, "method": "modal"},
    "fft": {"method": "fft"},
}
SOLID = {f"solid_{name}": METHODS[name] | {"solid": True} for name in ("cell", "modal", "fft")}


@pytest.fixture
def cell(cross_cell, plastic_steel):
    return cross_cell(8, plastic_steel, thickness=2.0)


@pytest.fixture
def builds(monkeypatch, tmp_path):
    """Counts the offline stages that run, with an empty cache."""
    monkeypatch.setenv("SCA_PLATE_CACHE", str(tmp_path / "cache"))
    calls, original = [], offline.build_model
    monkeypatch.setattr(offline, "build_model", lambda *args: calls.append(1) or original(*args))
    return calls


@pytest.mark.parametrize("name", METHODS | SOLID)
def test_a_saved_section_answers_alike(cell, tmp_path, name):
    section = sp.build_section(cell, cache=False, **(METHODS | SOLID)[name])
    section.save(tmp_path / "séction 1.h5")
    loaded = sp.load_section(tmp_path / "séction 1.h5")
    assert (loaded.key, loaded.options) == (section.key, section.options)
    before, after = (x.microstate(1).trial(STRAIN) for x in (section, loaded))
    assert after.resultants == pytest.approx(before.resultants, rel=1e-10)
    assert after.tangent == pytest.approx(before.tangent, rel=1e-6)


@pytest.mark.parametrize(
    ("version", "name"),
    [
        *((1, name) for name in [*METHODS, "weave"]),
        *((2, name) for name in [*SOLID, "solid_weave", "cut"]),
        *((3, name) for name in ["cell", "refined", "solid_refined"]),
        *((5, name) for name in ["cell", "solid_cell"]),
        *((6, name) for name in ["weave", "layers"]),
    ],
)
def test_files_of_every_format_keep_their_answers(version, name):
    folder = Path(__file__).with_name(f"format_{version}")
    expected = np.loadtxt(folder / f"{name}.txt")
    response = sp.load_section(folder / f"{name}.h5").microstate(1).trial(3 * STRAIN)
    assert response.resultants[0] == pytest.approx(expected, abs=1e-6 * np.abs(expected).max())


@pytest.mark.parametrize("name", ["uniform", "solid_cell"])
def test_files_of_format_4_keep_their_thermal_answers_and_their_peaks(name):
    folder = Path(__file__).with_name("format_4")
    micro = sp.load_section(folder / f"{name}.h5").microstate(1)
    resultants = micro.trial(3 * STRAIN, 1, [[100, 50]]).resultants[0]
    micro.commit()
    found = np.append(resultants, micro.peaks()["utilisation"])
    assert found == pytest.approx(np.loadtxt(folder / f"{name}.txt"), rel=1e-5)


@pytest.mark.parametrize("name", ["format_1/cell", "format_3/cell", "format_4/solid_cell"])
def test_older_files_fade_at_the_rate_that_they_were_solved_with(name):
    assert sp.load_section(Path(__file__).parent / f"{name}.h5")._model.decay_rate == 3


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("FLOW", (0.9, 0.05, 0.15)),
        ("DECAY_RATE", 6.0),
        ("STIFF_SHEAR", 3.0),
        ("SHEAR_POWER", 2),
        ("SHEAR_SCALES", (1.0, 1.01)),
    ],
)
def test_a_saved_section_keeps_the_constants_of_sca(cell, tmp_path, monkeypatch, name, value):
    def answer(section):
        return sp.replay(section, [STRAIN], [1.0]).trial(3 * STRAIN).resultants

    with monkeypatch.context() as patch:
        patch.setattr(sca_offline, name, value)
        section = sp.build_section(cell, cache=False, clusters=8)
        section.save(tmp_path / "refitted.h5")
        expected = answer(section)
    assert answer(sp.load_section(tmp_path / "refitted.h5")) == pytest.approx(expected, rel=1e-8)
    assert answer(sp.build_section(cell, clusters=8)) != pytest.approx(expected, rel=1e-5)


def test_a_file_without_hot_spots_finds_them():
    old = sp.load_section(Path(__file__).with_name("format_2") / "cut.h5")
    new = sp.build_section(old.cell, **dict(old.options))
    loads = STRAIN @ new.stiffness
    assert old.peaks(loads)["utilisation"] == pytest.approx(new.peaks(loads)["utilisation"])


def test_bad_files_are_refused_by_name(cell, tmp_path):
    good = tmp_path / "good.h5"
    sp.build_section(cell, clusters=4).save(good)
    data = good.read_bytes()
    for name, content in {"empty": b"", "text": b"[cell]", "cut": data[: len(data) // 2]}.items():
        (tmp_path / name).write_bytes(content)
    for name in ("newer", "changed"):
        (tmp_path / name).write_bytes(data)
    with h5py.File(tmp_path / "newer", "r+") as file:
        file.attrs["format_version"] = storage.FORMAT_VERSION + 1
    with h5py.File(tmp_path / "changed", "r+") as file:
        file["model/interaction"][0, 0] += 1e-9
    h5py.File(tmp_path / "foreign", "w").close()
    messages = {"newer": r"version \d+.*Upgrade", "missing": "no file"}
    for name in ("empty", "text", "cut", "changed", "foreign", "newer", "missing"):
        with pytest.raises(sp.InputError, match=messages.get(name, f"{name} is not a saved")):
            sp.load_section(tmp_path / name)


def test_saving_replaces_only_a_section(cell, tmp_path):
    section, notes = sp.build_section(cell, clusters=4), tmp_path / "notes.h5"
    notes.write_text("mine")
    with pytest.raises(sp.InputError, match="is not a saved section"):
        section.save(notes)
    assert notes.read_text() == "mine"
    section.save(tmp_path / "a.h5")
    sp.build_section(cell, clusters=3).save(tmp_path / "a.h5")
    assert sp.load_section(tmp_path / "a.h5").options.clusters == 3


def test_the_cache_serves_equal_content_only(cell, cross_cell, plastic_steel, builds):
    sp.build_section(cell, clusters=4)
    renamed = plastic_steel.replace(name="steel", density=7.8e-9)
    again = sp.build_section(cross_cell(8, renamed, thickness=2.0), clusters=4)
    assert len(builds) == 1
    assert again.inertia()[0] > 0
    changes = [
        {"seed": 1},
        {"clusters": 5},
        {"shear_factor": 1},
        {"theory": "kirchhoff"},
        {"solid": True},
    ]
    for change in changes:
        sp.build_section(cell, **{"clusters": 4} | change)
    others = [
        cross_cell(8, plastic_steel.replace(yield_stress=401), thickness=2.0),
        cross_cell(8, plastic_steel, thickness=2.1),
        cell.replace(holes=[sp.Circle(diameter=3.0)]),
        cell.replace(holes=[sp.Circle(diameter=3.02)]),
        cell.replace(voxels_per_layer=5),
    ]
    for other in others:
        sp.build_section(other, clusters=4)
    assert len(builds) == 1 + len(changes) + len(others)


def test_the_cache_tells_fibre_directions_apart(cross_cell, builds):
    ply = sp.Orthotropic(E1=140e3, E2=10e3, nu12=0.3, G12=5e3, nu23=0.4)
    cell = cross_cell(8, ply).replace(holes=[sp.Circle(diameter=2.0)])
    first, second = (
        sp.build_section(cell.replace(layers=[cell.layers[0].replace(angle=angle)]), clusters=2)
        for angle in (20, 70)
    )
    # The two are mirror images in the diagonal, which swaps x and y.
    swap = [1, 0, 2, 4, 3, 5, 7, 6]
    assert second.stiffness == pytest.approx(first.stiffness[np.ix_(swap, swap)], abs=1e-3)


def test_the_cache_tells_sizes_apart(builds):
    phases, steel = np.pad([[[-1]]], ((2, 2), (2, 2), (0, 0))), sp.Elastic(E=200e3, nu=0.3)
    wide, tall = (
        sp.build_section(sp.Cell(size, [-0.1, 0.1], phases, [steel]), clusters=2).stiffness
        for size in ((3, 1), (1, 3))
    )
    # A slot weakens a sheet more across it than along it.
    assert wide[0, 0] > 1.05 * wide[1, 1]
    assert [tall[0, 0], tall[1, 1]] == pytest.approx([wide[1, 1], wide[0, 0]])


def test_a_damaged_entry_is_rebuilt(cell, builds, tmp_path):
    expected = sp.build_section(cell, clusters=4).stiffness
    (entry,) = (tmp_path / "cache").glob("*.h5")
    entry.write_bytes(entry.read_bytes()[:3000])
    for _ in range(2):
        assert sp.build_section(cell, clusters=4).stiffness == pytest.approx(expected)
    assert len(builds) == 2


def test_a_cache_that_cannot_be_written_is_only_a_warning(cell, monkeypatch, tmp_path, caplog):
    (tmp_path / "file").write_text("")
    monkeypatch.setenv("SCA_PLATE_CACHE", str(tmp_path / "file" / "cache"))
    assert sp.build_section(cell, clusters=4).stiffness.shape == (8, 8)
    assert "SCA_PLATE_CACHE" in caplog.text
