"""`Microstate.iterate` against `trial`, and what a microstate keeps."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

import sca_plate as sp
from sca_plate.reduced.modal import training as modal_training
from sca_plate.solver import cluster_law, point_states
from sca_plate.solver.point_solver import PointSolver

STEEL = sp.Plastic(
    E=200e3, nu=0.3, yield_stress=300, hardening=4e3, kinematic_hardening=3e3, expansion=1e-5
)
SOFT = sp.Plastic(E=70e3, nu=0.33, yield_stress=100, hardening=1e3, expansion=2e-5)
GLASS = sp.Elastic(E=50e3, nu=0.2, expansion=5e-6)
MODAL = {"method": "modal", "modes": 10}
# The layers, the options, and whether half of the model serves in pure bending.
SECTIONS = {
    "sca": ([STEEL], {}, True),
    "kirchhoff": ([STEEL], {"theory": "kirchhoff"}, True),
    "modal": ([STEEL], MODAL, True),
    "solid": ([STEEL], {"solid": True}, True),
    "solid modal": ([STEEL], MODAL | {"solid": True, "clusters": 24}, True),
    "clad": ([SOFT, STEEL, SOFT], {}, True),
    "solid clad": ([GLASS, STEEL, GLASS], {"solid": True}, True),
    "unsymmetric": ([SOFT, STEEL], {}, False),
    "unequal strengths": ([STEEL, STEEL.replace(yield_stress=200)], {}, False),
    "solid, unequal strengths": ([STEEL, STEEL.replace(yield_stress=200)], {"solid": True}, False),
    "uniform": ([STEEL], {"reference": "uniform"}, False),
}


def cell(materials, resolution=8):
    return sp.Perforated(
        size=(4, 4),
        resolution=(resolution, resolution),
        holes=[sp.Circle(diameter=2)],
        layers=[sp.Layer(material=x, thickness=2 / len(materials)) for x in materials],
        voxels_per_layer=4 // len(materials),
    )


@pytest.fixture(scope="module", params=SECTIONS)
def case(request):
    materials, options, halves = SECTIONS[request.param]
    return sp.build_section(cell(materials), **{"clusters": 12} | options), halves


def bending(section, seed):
    """The last of five points stays elastic."""
    strain = 0.003 * np.random.default_rng(seed).normal(size=(5, len(section.stiffness)))
    strain[:, :3] = 0
    strain[-1] /= 100
    return strain


def distance(section, ours, exact):
    scale = np.linalg.inv(np.linalg.cholesky(section.stiffness)).T
    return np.abs((ours - exact) @ scale).max() / np.abs(exact @ scale).max()


def step_both(section, fast, exact, strain, heat=None):
    fast.iterate(0.8 * strain, 1.0, heat, 1e-2)
    rough = fast.iterate(0.999 * strain, 1.0, heat)[0].tangent
    roots = np.sqrt(np.diag(section.stiffness))
    misses = (rough - exact.trial(0.999 * strain, 1.0, heat).tangent) / np.outer(roots, roots)
    assert np.abs(misses[:, 3:, 3:]).max() < 0.02
    (response, is_final), expected = fast.iterate(strain, 1.0, heat), exact.trial(strain, 1.0, heat)
    assert is_final
    assert distance(section, response.resultants, expected.resultants) < 5e-6
    fast.commit(), exact.commit()


@pytest.mark.parametrize("then", ["stretched", "heated"])
def test_iterations_end_where_trials_do_in_bending_and_after_it(case, then):
    section, halves = case
    fast, exact = section.microstate(5), section.microstate(5)
    for seed in range(3):
        step_both(section, fast, exact, strain := bending(section, seed))
    assert bool(fast._half) == halves
    assert fast.maxima()["plastic_strain"] == pytest.approx(exact.maxima()["plastic_strain"], 1e-4)
    for name, values in exact.peaks().items():
        assert fast.peaks()[name] == pytest.approx(values, 1e-4)
    for name, values in exact.local_fields(0).fields.items():
        assert fast.local_fields(0).fields[name] == pytest.approx(
            values, abs=1e-4 * abs(values).max()
        )
    strain[:, 0] = 0.002 * (then == "stretched")
    step_both(section, fast, exact, strain, np.full((5, 2), 150.0 * (then == "heated")))
    assert not fast._half


def test_a_cell_that_is_free_to_expand_is_not_halved_if_that_stresses_it():
    section, heat = sp.build_section(cell([SOFT, STEEL, SOFT]), clusters=12), np.full((5, 2), 150.0)
    strain = bending(section, 0) + heat @ section.free_strains
    fast, exact = section.microstate(5), section.microstate(5)
    ours, expected = fast.iterate(strain, 1.0, heat)[0], exact.trial(strain, 1.0, heat)
    assert distance(section, ours.resultants, expected.resultants) < 5e-6


def test_unloading_within_the_elastic_reserve_follows_the_elastic_stiffness():
    section = sp.build_section(cell([STEEL]), clusters=12)
    micro, strain = section.microstate(5), bending(section, 0)
    loaded = micro.trial(strain).resultants
    micro.commit()
    for share in (0.02, 0.0201):
        expected = loaded - share * strain @ section.stiffness
        assert distance(section, micro.trial((1 - share) * strain).resultants, expected) < 1e-9


@pytest.mark.parametrize("kind", ["snapshot", "compact_snapshot"])
def test_a_snapshot_is_not_changed_by_later_steps_and_restores_them(case, kind):
    section, halves = case
    first, second = section.microstate(5), section.microstate(5)
    first.iterate(bending(section, 0))
    first.commit()
    saved = getattr(first, kind)()
    expected = first.iterate(bending(section, 1))[0].resultants
    first.commit()
    second.restore(saved)
    assert distance(section, second.iterate(bending(section, 1))[0].resultants, expected) < 5e-6
    assert bool(second._half) == halves
    with pytest.raises(sp.InputError, match="snapshot"):
        section.microstate(4).restore(saved)


def test_a_compact_snapshot_of_other_clusters_or_with_a_part_missing_is_refused():
    first, second = (sp.build_section(cell([STEEL], 16), clusters=12, seed=x) for x in (0, 5))
    micro = first.microstate(5)
    micro.trial(bending(first, 0))
    micro.commit()
    saved = micro.compact_snapshot()
    with pytest.raises(sp.InputError, match=r"snapshot: .*other clusters"):
        second.microstate(5).restore(saved)
    del saved["part_0"]
    with pytest.raises(sp.InputError, match="'part_0' is missing"):
        micro.restore(saved)


def test_a_history_with_stretching_is_never_halved(case):
    section = case[0]
    exact, fast = section.microstate(5), section.microstate(5)
    for strain in (np.roll(bending(section, 0), 3, axis=1), bending(section, 1)):
        exact.trial(strain)
        exact.commit()
    fast.restore(exact.snapshot())
    step_both(section, fast, exact, bending(section, 2))


@pytest.mark.parametrize("options", [{}, MODAL])
def test_a_rough_iteration_is_corrected_and_cannot_be_committed(options):
    section = sp.build_section(cell([STEEL]), clusters=12, **options)
    micro, strain = section.microstate(5), bending(section, 0) + 0.002
    micro.iterate(strain)
    response, is_final = micro.iterate(1.03 * strain, tolerance=0.1)
    exact = section.microstate(5).trial(1.03 * strain).resultants
    assert not is_final
    assert distance(section, response.resultants, exact) < 2e-5
    with pytest.raises(sp.ConvergenceError, match="not final"):
        micro.commit()
    with pytest.raises(sp.InputError, match="tolerance"):
        micro.iterate(strain, tolerance=-1)


def test_a_trial_within_the_elastic_reserve_answers_as_a_new_microstate_does(case, monkeypatch):
    """A random walk in strain and temperature, which crosses the yield surface in small steps."""
    section, rng, looks = case[0], np.random.default_rng(0), []
    micro, screen = section.microstate(40), PointSolver._screen

    def counted(solver, converged, rows):
        looks.extend(rows if solver is micro._solver else ())
        return screen(solver, converged, rows)

    monkeypatch.setattr(PointSolver, "_screen", counted)
    strain, heat = np.zeros((40, len(section.stiffness))), np.zeros((40, 2))
    for step in range(24):
        moves = rng.normal(size=(40, strain.shape[1] + 2)) * (rng.random((40, 1)) < 0.7)
        moves *= np.eye(moves.shape[1])[np.arange(40) % moves.shape[1]] + 0.02
        strain, heat = strain + 2e-4 * moves[:, 2:], heat + 30 * moves[:, :2]
        new = section.microstate(40)
        new.restore(micro.snapshot())
        ours, exact = (x.trial(strain, 1.0, heat).resultants for x in (micro, new))
        assert np.array_equal(micro._solver.solved, new._solver.solved)
        assert distance(section, ours, exact) < 1e-5
        if step % 3 == 2:
            micro.commit()
    assert micro.maxima()["plastic_strain"].any()
    assert len(looks) < 0.8 * 24 * 40


class GeneralPlastic(sp.Plastic):
    """The same law, to which none of the short cuts for `Plastic` applies."""

    law = "general_plastic"


@pytest.mark.parametrize("unit", [pytest.param(1, marks=pytest.mark.slow), 1e6])
def test_the_radial_form_gives_the_tangent_of_the_general_one(unit):
    # On the steep segment, a point loses less stiffness along its flow than across it.
    curve = np.array([[0, 100], [0.004, 101], [0.005, 400]]) * [1, unit]
    steep = sp.Plastic(E=70e3 * unit, nu=0.33, hardening_curve=curve.tolist())
    steel = sp.Plastic(
        E=200e3 * unit, nu=0.3, yield_stress=300 * unit, kinematic_hardening=3e3 * unit
    )
    layers = cell([steel, sp.Elastic(E=50e3 * unit, nu=0.2), steep, steep])
    radial = sp.build_section(layers, solid=True, clusters=24, **MODAL)._model
    groups = [replace(x, material=GeneralPlastic(**dict(x.material))) for x in radial.law.groups]
    general = replace(radial, law=replace(radial.law, groups=tuple(groups)))
    assert (radial._law.is_radial, general._law.is_radial) == (True, False)
    strain, start = np.random.default_rng(0).normal(0, 0.003, (20, 8)), radial.initial_state(20)
    iterates = [x.evaluate(start, strain, start.unknowns, 1.0) for x in (radial, general)]
    assert iterates[0].tangent_reduction[:, 0, 0, 6].min() < 0
    found = [
        [x.correction(x.stiffened(its, np.full(20, 0.3)), None), *x.finish(its).arrays()]
        for x, its in zip((radial, general), iterates, strict=True)
    ]
    for ours, exact in zip(*found, strict=True):
        assert ours == pytest.approx(exact, abs=2e-5 * float(np.abs(exact).max(initial=0)))


def test_only_points_that_have_yielded_take_a_history():
    section = sp.build_section(cell([STEEL], 16), clusters=64)
    strain = np.full((20_000, 8), 1e-5)
    strain[::200] *= 300
    section.microstate(200).trial(strain[:200])
    tracemalloc.start()
    micro = section.microstate(len(strain))
    micro.trial(strain)
    micro.commit()
    kept = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert 100 * section.bytes_per_point < kept < len(strain) * section.bytes_per_point / 50
    assert np.array_equal(
        np.flatnonzero(micro.maxima()["plastic_strain"]), np.arange(0, 20_000, 200)
    )


@pytest.mark.parametrize("seed", range(5))
def test_sparse_rows_act_as_a_whole_table(seed, monkeypatch):
    monkeypatch.setattr(point_states, "BLOCK_SIZE", 1)
    rng, table = np.random.default_rng(seed), np.tile(np.arange(7.0), (70, 1))
    rows_of = point_states.SparseRows(70, [table[:1, :1], table[:1, 1:].reshape(1, 2, 3)])
    handed = []
    for _ in range(8):
        rows, others = (np.flatnonzero(rng.random(70) < rng.random() / 2) for _ in range(2))
        table[rows] = rng.normal(size=(len(rows), 7))
        rows_of.put_whole(rows, table[rows])
        first, rest = rows_of.take(others)
        assert np.array_equal(np.hstack([first, rest.reshape(-1, 6)]), table[others])
        handed += [(values, table[own]) for own, values in rows_of.parts() if rng.random() < 0.5]
    assert all(np.array_equal(*pair) for pair in handed)


@pytest.mark.parametrize("solid", [False, True])
def test_a_full_field_in_tiles_is_the_same(solid, monkeypatch):
    def history():
        section = sp.build_section(
            cell([SOFT, GLASS, STEEL]), method="fft", solid=solid, cache=False
        )
        micro = section.microstate(2)
        micro.trial(bending(section, 0)[3:], 1.0, [[50, 20], [0, 0]])
        micro.commit()
        return micro.snapshot()

    whole = history()
    monkeypatch.setattr(cluster_law, "TILE", 13)
    assert history() == pytest.approx(whole, abs=1e-9 * np.abs(whole).max())


def test_a_fine_cell_is_trained_on_a_coarser_grid_unless_that_loses_a_slot(monkeypatch):
    grids, drive = set(), modal_training.drive
    monkeypatch.setattr(modal_training, "drive", lambda *a: grids.add(a[0].clusters) or drive(*a))
    monkeypatch.setattr(modal_training, "FEWEST_POINTS", 400)
    monkeypatch.setattr(modal_training, "STIFFNESS_CHANGE", 0.1)
    monkeypatch.setattr(modal_training, "SAMPLE", 100)
    monkeypatch.setattr(modal_training, "PATHS", 12)
    options = {"theory": "kirchhoff", "cache": False}
    round_hole = cell([STEEL], 40)
    section = sp.build_section(round_hole, method="modal", **options)
    assert grids == {20**2}
    strain = [[0.004, -0.002, 0.003, 0.002, 0.004, -0.003]]
    exact = sp.build_section(round_hole, method="fft", **options).microstate(1).trial(strain)
    ours = section.microstate(1).trial(strain)
    assert distance(section, ours.resultants, exact.resultants) < 0.03
    monkeypatch.setattr(modal_training, "PATHS", 1)
    phases = np.zeros((40, 40, 1), int)
    phases[5:35, 20] = -1
    slit = sp.Cell(size=(4, 4), heights=[-1, 1], phases=phases, materials=(STEEL,))
    sp.build_section(slit, method="modal", **options)
    assert grids == {20**2, 40**2}
