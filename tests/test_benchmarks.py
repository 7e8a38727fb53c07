"""The benchmarks reach into the packages, and are too long to run here. This keeps them usable."""

import sys
from functools import partial
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

import sca_plate as sp
from sca_plate.materials import damage

FOLDER = Path(__file__).parents[1] / "benchmarks"
# A peer's script runs in the environment of that program.
NAMES = sorted(file.stem for file in FOLDER.glob("*.py") if not file.stem.startswith("peer_"))

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="they need the module `resource`")


@pytest.fixture(autouse=True)
def benchmarks_on_the_path(monkeypatch):
    monkeypatch.syspath_prepend(FOLDER)
    yield
    for name in NAMES:
        sys.modules.pop(name, None)


def test_every_benchmark_imports():
    for name in NAMES:
        assert Path(import_module(name).__file__).parent == FOLDER


def test_an_unknown_part_is_refused_with_those_that_exist(monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["plate_cell.py", "weave"])
    with pytest.raises(SystemExit):
        import_module("plate_cell").main()
    assert "unknown part: weave. Give some of holes, weaves" in capsys.readouterr().err


def test_every_hurried_model_has_a_converged_answer():
    references = import_module("references")
    for name in references.MODELS:
        answer, uncertainty = references.stored(name)
        assert answer.keys() & {"largest", "modes", "limit"}, name
        assert uncertainty < 0.007, name


def test_a_converged_answer_is_reproduced_and_agrees_with_an_independent_value(tmp_path):
    references = import_module("references")
    model = references.MODELS["thick_square"]
    entry = references.converge(model, model.reference, tmp_path)
    assert entry["largest"] == pytest.approx(references.stored("thick_square")[0]["largest"], 1e-3)
    # A clamped square with h / a = 0.1 deflects by 0.00150463 q a^4 / D.
    rigidity = 200e3 * 20**3 / (12 * (1 - 0.3**2))
    assert entry["largest"][-1] == pytest.approx(0.00150463 * 5 * 200**4 / rigidity, rel=2e-4)


def test_the_true_error_sees_every_part_of_the_answer():
    error_of = import_module("references").error_of
    exact = {"probes": np.ones((1, 3, 2)), "largest": np.array([2.0, 4.0])}
    exact |= {"force": np.array([-10.0, 5.0]), "modes": np.array([1.0, 100.0])}
    for key, error in {
        "probes": 3**0.5 / 40,
        "largest": 0.025,
        "force": 0.01,
        "modes": 0.1,
    }.items():
        assert error_of(exact | {key: exact[key] + 0.1}, exact) == pytest.approx(error)
    assert error_of({"limit": np.array(0.9)}, exact) == 1


@pytest.mark.parametrize("element", ["triangle", "mixed", "quad"])
def test_an_unstructured_mesh_fills_its_patch_without_gaps(element):
    patch = import_module("hurried_models").flat([0, 2, 5], [0, 3])
    for seed in range(5):
        mesh = patch.unstructured((0.6, 0.5), element, seed)
        corners = [mesh.points[block.data] @ [1, 1j] for block in mesh.cells]
        areas = np.concatenate([(z.conj() * np.roll(z, -1, 1)).imag.sum(1) / 2 for z in corners])
        assert areas.min() > 0 and areas.sum() == pytest.approx(15)
        assert len(np.unique(mesh.points.round(9), axis=0)) == len(mesh.points)


def test_the_functions_that_are_timed_for_stresses_are_called():
    stresses = import_module("stresses")
    sheet = sp.Laminate(layers=[sp.Layer(material=stresses.STEEL, thickness=1)])
    build = partial(sp.build_section, sheet, cache=False)
    run = partial(stresses.run_square, build(), 2)
    for work, functions in ((build, stresses.OFFLINE), (run, stresses.ONLINE)):
        for function in functions:
            assert stresses.added_time(work, function) > 0, function


def test_the_honeycomb_of_the_experiments_has_the_shear_modulus_of_its_foil():
    experiments = import_module("experiments")
    found = experiments.core_properties(1 / 4, 1.6, resolution=32)
    # Across the ribbons G = 3/8 of the foil's, times the relative density of 1.6 / 167.3.
    assert found["G_W"] == pytest.approx(3 / 8 * 1.6 / 167.3 * 3817, rel=0.05)
    assert found["strength L"] > found["strength W"]


def test_a_fabric_of_the_experiments_is_compared_with_all_its_measurements(monkeypatch, capsys):
    experiments = import_module("experiments")
    weave, measured = experiments.ELASTIC["t300"]
    coarse = experiments.Fabric(weave.replace(resolution=(12, 12, 4)), measured)
    monkeypatch.setitem(experiments.ELASTIC, "t300", coarse)
    experiments.elastic("t300")
    rows = [line.split() for line in capsys.readouterr().out.splitlines()[1:]]
    assert {row[0]: float(row[1]) for row in rows} == pytest.approx(measured, rel=0.5)


@pytest.mark.parametrize(("load", "key"), [("tension", "Xt"), ("bending", "Xc")])
def test_the_strength_that_the_weaves_are_compared_by_is_that_of_a_flat_tape(load, key):
    tape = import_module("experiments").TAPE
    sheet = sp.Laminate(layers=[sp.Layer(material=tape, thickness=2)])
    assert import_module("weaves").strength(sheet, load) == pytest.approx(getattr(tape, key))


@pytest.fixture
def case_of_constants(monkeypatch, tmp_path):
    """Make a case of benchmarks/constants.py from any function of a plastic sheet's section."""
    constants = import_module("constants")

    def change(constant, solve):
        monkeypatch.setitem(constants.CASES, "own", (constants.SHEET, {}, solve))
        variants = [constants.replacements(constant, factor) for factor in (0.5, 2)]
        return constants.Case("own", [constant], tmp_path).change(variants)

    return change


def test_every_listed_constant_exists():
    constants = import_module("constants")
    for modules in constants.PARTS.values():
        for module, names in modules.items():
            assert all(constants.replacements((module, name), 2) for name in names.split())


def test_a_constant_is_changed_where_it_was_imported_and_not_where_its_name_recurs():
    replacements = import_module("constants").replacements
    modules = [f"fe2_driver.solvers.{name}" for name in ("equilibrium", "newton")]
    changed = replacements((modules[0], "TOLERANCE"), 2)
    assert [changed[module, "TOLERANCE"] for module in modules] == [6e-6, 6e-6]
    cuts = [(f"sca_plate.{name}", "MAX_CUTS") for name in ("paths.control", "section.envelopes")]
    assert replacements(cuts[0], 0.5) == dict.fromkeys(cuts, 4)


def test_a_constant_is_changed_inside_kernels(case_of_constants):
    def least_stiffness(_):
        intact = 1 - damage._evolve(1e6, 4.0, 0.0, 0.0, 1.0)[0]
        return {"motion": np.array([1e-3 + intact])}

    change = case_of_constants((damage.__name__, "_RESIDUAL"), least_stiffness)
    assert float(change) == pytest.approx(1 / 11, rel=0.01)
    assert least_stiffness(None)["motion"] == pytest.approx(1.1e-3)


@pytest.mark.parametrize(
    ("constant", "expected"),
    [
        (("sca_plate.solver.newton", "MAX_ITERATIONS"), "same"),
        (("sca_plate.reduced.modal.online", "Modal.tolerance"), "same"),
        (("sca_plate.paths.control", "MAX_SNAP_STEPS"), "not read"),
        (("sca_plate.solver.point_solver", "WARM_START_WITH_DAMAGE"), "not read"),
    ],
)
def test_a_constant_that_is_never_read_is_not_reported_as_harmless(
    case_of_constants, constant, expected
):
    def stretch(section):
        *_, last = sp.follow_path(section, sp.LoadPath(points=[[0.01, 0, 0, 0, 0, 0]]))
        return {"motion": last.resultants}

    assert case_of_constants(constant, stretch) == expected
