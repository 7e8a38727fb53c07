"""What makes a run fast and small changes none of its answers."""

import pickle
import shutil
import tracemalloc
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest

import fe2_driver as fe
import sca_plate as sp
from fe2_driver.fem.elements import operators
from fe2_driver.io import hdf5, spool
from fe2_driver.meshes import PlateMesh

STEEL = sp.Plastic(E=200e3, nu=0.3, yield_stress=300, hardening=8e3, expansion=1e-5)
CELL = sp.Perforated(
    size=(2, 2),
    resolution=(10, 10),
    holes=[sp.Circle(diameter=1)],
    layers=[sp.Layer(material=STEEL, thickness=3)],
)
THERE_AND_BACK = fe.Static(factors=[1, -0.5], increments=3)


def pressed(section, divisions=(4, 3), **changes):
    return fe.Plate(
        rectangle=(60, 40),
        divisions=divisions,
        section=section,
        supports=[fe.Support(on="boundary", kind="pinned")],
        loads=[fe.Pressure(value=4)],
    ).replace(**changes)


class OnlyTrials:
    def __init__(self, section, count):
        self.micro = section.microstate(count)

    def __getattr__(self, name):
        return getattr(self.micro, name)


@pytest.mark.parametrize("large_deflection", [False, True])
@pytest.mark.parametrize("options", [{}, {"method": "modal", "modes": 10}, {"solid": True}])
def test_cells_that_iterate_with_the_plate_give_the_same_answers(options, large_deflection):
    plate = pressed(sp.build_section(CELL, clusters=12, **options))
    analysis = THERE_AND_BACK.replace(large_deflection=large_deflection)
    ours, exact = (list(analysis.solve(plate, microstates=x)) for x in (None, OnlyTrials))
    assert exact[-1].maxima["plastic_strain"].max() > 1e-3
    moves, expected = (np.array([each.displacements for each in x]) for x in (ours, exact))
    assert moves == pytest.approx(expected, abs=2e-5 * np.abs(expected).max())
    assert sum(x.iterations for x in ours) <= 3 + sum(x.iterations for x in exact)


def test_a_stand_in_resumes_from_a_compact_state():
    plate = pressed(sp.build_section(CELL, clusters=12))
    solver = THERE_AND_BACK.solve(plate)
    state = [solver.state() for _ in zip(range(3), solver, strict=False)][-1]
    *_, expected = solver
    *_, last = THERE_AND_BACK.solve(plate, microstates=OnlyTrials, restart=state)
    assert last.displacements == pytest.approx(expected.displacements, abs=1e-4)


@pytest.mark.parametrize("name", ["SCA_PLATE_SOLVER", "SCA_PLATE_THREADS"])
def test_a_mistake_in_the_environment_leaves_earlier_results(name, tmp_path, monkeypatch):
    plate = pressed(sp.build_section(CELL, clusters=4))
    fe.run_plate(plate, fe.Static(increments=1), out=tmp_path)
    monkeypatch.setenv(name, "mumps")
    with pytest.raises(sp.InputError, match=f"^{name}: "), sp.toolkit.under("section"):
        fe.run_plate(plate, fe.Static(increments=1), out=tmp_path)
    assert len(fe.open_results(tmp_path).increments) == 1


def assert_same(first, second):
    for ours, theirs in zip(first, second, strict=True):
        for name in (x.name for x in fields(ours) if x.name not in ("points", "steps")):
            np.testing.assert_equal(getattr(ours, name), getattr(theirs, name))
        assert_same(getattr(ours, "steps", ()), getattr(theirs, "steps", ()))


def test_spooled_increments_are_the_same(tmp_path, monkeypatch):
    loads = [fe.Pressure(value=4), fe.Temperature(value=30)]
    plate = pressed(sp.build_section(CELL, clusters=4), angle=30, loads=loads)
    kept = fe.run_plate(plate, THERE_AND_BACK)
    for module in (spool, hdf5):
        monkeypatch.setattr(module, "IN_MEMORY", 0)
    spooled = fe.run_plate(plate, THERE_AND_BACK, out=tmp_path)
    for results in (spooled, fe.open_results(tmp_path), pickle.loads(pickle.dumps(spooled))):
        assert_same(results.increments, kept.increments)
    assert type(spooled.increments[0]) is not type(kept.increments[0])


def test_increments_stay_in_memory_if_they_cannot_be_spooled(tmp_path, monkeypatch):
    increment = next(THERE_AND_BACK.solve(pressed(sp.build_section(CELL, clusters=4))))
    monkeypatch.setattr(spool, "IN_MEMORY", 0)
    assert spool.Spool(tmp_path / "missing").store(increment) is increment


@pytest.mark.parametrize("missing", [8, 100, 5000])
def test_a_disk_that_fills_within_an_array_loses_none_of_it(missing):
    resource = pytest.importorskip("resource")
    store, values = spool.Spool(), np.arange(20_000.0)
    first, limits = store._write(values), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (2 * store._file.tell() - missing, limits[1]))
    try:
        with pytest.raises(OSError, match="too large"):
            store._write(values)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert np.array_equal(store._write(-values)(), -first())


@pytest.mark.parametrize("shell", [False, True])
def test_batches_of_elements_change_nothing(shell, monkeypatch):
    layer = sp.Layer(
        material=sp.Orthotropic(E1=9e4, E2=1e4, nu12=0.3, nu23=0.4, G12=4e3), thickness=1
    )
    grid = fe.Plate(rectangle=(60, 40), divisions=(5, 4)).geometry
    points = grid.points + np.random.default_rng(0).uniform(-1, 1, grid.points.shape)
    points = np.column_stack([points, points[:, 0] ** 2 / 200]) if shell else points
    triangles = grid.quads[12:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)

    def answers():
        plate = fe.Plate(
            mesh=PlateMesh(points, grid.quads[:12], triangles),
            section=sp.build_section(sp.Laminate(layers=[layer])),
            angle=lambda x, *_: np.where(x > 30, x, 0),
            offset=0.3,
            supports=[
                fe.Support(
                    on={"box": [-2, -2, -1, 2, 42, 1] if shell else [-2, -2, 2, 42]}, kind="clamped"
                )
            ],
            loads=[fe.SurfaceLoad(force=(-1e-3, 0, 1e-4))],
        )
        *_, last = fe.Static(increments=1, large_deflection=True).solve(plate)
        return np.append(last.displacements, fe.Buckling(count=1).solve(plate).values)

    whole = answers()
    monkeypatch.setattr(operators, "BATCH", 5)
    monkeypatch.setattr(operators, "WINDOW", 2)
    assert answers() == pytest.approx(whole, rel=1e-7, abs=1e-10)


@pytest.mark.slow
def test_memory_does_not_grow_with_the_increments(tmp_path, monkeypatch):
    elastic = sp.Laminate(layers=[sp.Layer(material=sp.Elastic(E=200e3, nu=0.3), thickness=3)])
    plate = pressed(sp.build_section(elastic), (24, 24))
    monkeypatch.setattr(hdf5, "BATCH_BYTES", 1)
    for module in (spool, hdf5):
        monkeypatch.setattr(module, "IN_MEMORY", 0)

    def peak(increments):
        tracemalloc.start()
        fe.run_plate(plate, fe.Static(increments=increments), out=tmp_path)
        last = fe.open_results(tmp_path).increments[-1]
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most / last.strains.nbytes

    peak(1)
    # In memory, each further increment would add more than four.
    assert peak(25) - peak(5) < 10


@pytest.mark.parametrize(
    ("kind", "deflections"),
    [("plate", [0.161991, -0.349678]), ("solid", [0.004854, -0.314152])],
)
def test_a_compact_checkpoint_of_format_3_resumes(kind, deflections, tmp_path):
    folder = shutil.copytree(Path(__file__).with_name("format_3"), tmp_path / "format_3")
    solid, out = {"section.solid": kind == "solid"}, folder / f"bent_{kind}"
    results = fe.run_case(folder / "bent.toml", solid, out=out, resume=True)
    assert "Resuming after increment 2." in results.summary["notices"]
    assert results.probes["centre"]["w"][2:] == pytest.approx(deflections, abs=1e-5)
