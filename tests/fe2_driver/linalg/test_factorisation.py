"""The sparse solvers, against dense algebra."""

import subprocess
import sys

import numpy as np
import pytest
from scipy import sparse

import fe2_driver as fe
import sca_plate as sp
from fe2_driver.linalg import factorisation, multifrontal, pardiso
from fe2_driver.linalg.factorisation import Directions
from fe2_driver.linalg.krylov import preconditioned_solution
from fe2_driver.linalg.linear_system import LinearSystem
from fe2_driver.linalg.ordering import node_ranks


@pytest.fixture(params=factorisation.SOLVERS)
def solver(request, monkeypatch):
    """Each is used at any size."""
    if request.param == "pardiso" and not pardiso.is_installed():
        pytest.skip("Pardiso has no wheel for this system")
    monkeypatch.setenv("SCA_PLATE_SOLVER", request.param)
    monkeypatch.setattr(factorisation, "LARGE", 0)
    return request.param


def grid(side):
    line = sparse.diags_array([1.0, 1, 1], offsets=[-1, 0, 1], shape=(side, side))
    return sparse.csr_array(sparse.kron(line, line, "csr") - sparse.eye_array(side**2))


def stiffness(seed, side=12, skew=0.0):
    """Three unknowns at each node of a grid, in mixed units. Its least value, scaled, is near 0."""
    rng, pattern = np.random.default_rng(seed), np.kron(grid(side).toarray(), np.ones((3, 3)))
    values = rng.normal(size=pattern.shape) * (pattern + np.eye(len(pattern)))
    matrix = values + values.T + skew * (values - values.T)
    matrix += (0.1 - np.linalg.eigvalsh(values + values.T)[0]) * np.eye(len(matrix))
    units = np.tile([1.0, 1e4, 1e-3], side**2)
    return matrix * np.outer(units, units), units


def all_free(side=12):
    return Directions(sparse.eye_array(3 * side**2, format="csc"), node_ranks(grid(side)).repeat(3))


@pytest.mark.parametrize("skew", [0, 1e-3, 0.8])
@pytest.mark.parametrize("shift", [0, -0.099, -0.101, -3])
def test_solutions_and_stability(solver, skew, shift):
    matrix, units = stiffness(0, skew=skew)
    matrix += shift * np.diag(units**2)
    system = LinearSystem(sparse.csr_array(matrix), [all_free()])
    forces = units[:, None] * np.random.default_rng(1).normal(size=(len(units), 3)) * [1, 0, 1]
    exact = units[:, None] * np.linalg.solve(matrix, forces)
    assert units[:, None] * system.solve(forces) == pytest.approx(
        exact, abs=1e-7 * abs(exact).max()
    )
    assert system.solve(forces[:, 0]) == pytest.approx(system.solve(forces)[:, 0])
    if skew < 0.1:
        assert system.is_stable == (shift > -0.1)


@pytest.mark.parametrize("seed", range(30))
def test_the_multifrontal_method_takes_any_pattern(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    monkeypatch.setattr(multifrontal, "LEAF", rng.choice([1, 8, 48]))
    monkeypatch.setattr(multifrontal, "BRANCH", rng.choice([0, 0.05, 0.3, 1]))
    size = rng.integers(1, 200)
    links = rng.normal(size=(size, size)) * (rng.random((size, size)) < rng.uniform(0, 3) / size)
    matrix = links + links.T + np.diag(1 + 2 * np.abs(links + links.T).sum(axis=1))
    upper, factors = sparse.csr_array(np.triu(matrix)), multifrontal.Multifrontal()
    factors.analyse(upper)
    assert factors.factorise(upper)
    assert factors.solve(matrix) == pytest.approx(np.eye(size), abs=1e-12)
    # The least change of one entry that makes the matrix singular.
    row = rng.integers(size)
    for factor, is_positive in ((0.999, True), (1.001, False)):
        changed = upper.copy()
        changed[row, row] -= factor / np.linalg.inv(matrix)[row, row]
        assert factors.factorise(changed) == is_positive


@pytest.mark.parametrize("solver", ["pardiso"], indirect=True)
@pytest.mark.parametrize("layer", ["LP64", "ILP64"])
def test_pardiso_works_whichever_integers_the_environment_asks_of_mkl(solver, layer, monkeypatch):
    script = """
import numpy as np, scipy.sparse
from fe2_driver.linalg.pardiso import Pardiso
upper, factors = scipy.sparse.csr_array([[4.0, 1], [0, 3]]), Pardiso()
factors.analyse(upper)
assert factors.factorise(upper) and np.allclose(factors.solve(np.array([6.0, 7])), [1, 2])
"""
    monkeypatch.setenv("MKL_INTERFACE_LAYER", layer)
    subprocess.run([sys.executable, "-c", script], check=True, timeout=120)


def test_pardiso_is_loaded_only_for_very_large_systems(monkeypatch):
    monkeypatch.delenv("SCA_PLATE_SOLVER", raising=False)
    for is_installed, expected in ((False, multifrontal.Multifrontal), (True, pardiso.Pardiso)):
        monkeypatch.setattr(pardiso, "is_installed", lambda answer=is_installed: answer)
        chosen = [factorisation._cholesky_solver(size) for size in (7_999, 99_999, 100_000)]
        assert chosen == [None, multifrontal.Multifrontal, expected]


@pytest.mark.parametrize("solver", ["multifrontal", "pardiso"], indirect=True)
def test_a_pattern_is_analysed_once(solver, monkeypatch):
    kind = multifrontal.Multifrontal if solver == "multifrontal" else pardiso.Pardiso
    analysed, analyse, directions = [], kind.analyse, all_free()
    monkeypatch.setattr(kind, "analyse", lambda *a: analysed.append(1) or analyse(*a))
    for matrix, units in [stiffness(0), stiffness(1), (np.diag(stiffness(2)[1]), np.ones(432))]:
        solution = LinearSystem(sparse.csr_array(matrix), [directions]).solve(units)
        assert matrix @ solution == pytest.approx(units)
    assert len(analysed) == 2


def test_earlier_factors_serve_a_nearby_matrix_and_no_other(solver, monkeypatch):
    made, factorised, directions = [], Directions.factorised, all_free()
    monkeypatch.setattr(Directions, "factorised", lambda *a: made.append(1) or factorised(*a))
    (first, units), other = stiffness(0), stiffness(1, skew=0.01)[0]
    for matrix, count in [(first, 1), (first + 1e-3 * other, 1), (other, 2)]:
        found = LinearSystem(sparse.csr_array(matrix), [directions]).solve(units, 1e-3)
        miss = found - (exact := np.linalg.solve(matrix, units))
        assert miss @ matrix @ miss <= 2e-6 * (exact @ units)
        assert len(made) == count


def test_iterations_do_not_depend_on_units():
    (first, units), other = stiffness(0, 5), stiffness(1, 5, 0.1)[0]

    def solution(scale):
        near, matrix = (x * np.outer(scale, scale) for x in (first, first + 0.1 * other))
        inverse = np.linalg.inv(near)
        return scale * preconditioned_solution(matrix, inverse.dot, scale * units, 1e-2, 30)

    assert solution(1 / units) == pytest.approx(solution(units**0), rel=1e-6)


@pytest.mark.parametrize("has_metis", [True, False])
def test_the_order_halves_the_fill_of_a_band(has_metis, monkeypatch):
    if not has_metis:
        monkeypatch.setitem(sys.modules, "pymetis", None)
    neighbours = grid(60)
    order = np.argsort(node_ranks(neighbours))
    assert sorted(order) == list(range(3600))
    matrix = sparse.csc_array(9 * sparse.eye_array(3600) - neighbours)[order][:, order]
    assert sparse.linalg.splu(matrix, "NATURAL").L.nnz < 0.5 * 3600 * 61


@pytest.mark.parametrize("has_metis", [True, False])
def test_the_order_ignores_the_weights_of_the_graph(has_metis, monkeypatch):
    if not has_metis:
        monkeypatch.setitem(sys.modules, "pymetis", None)
    neighbours = grid(12)
    weighted = neighbours.astype(float)
    weighted.data = np.random.default_rng(0).choice([-1.0, 0.5, 3.0], weighted.nnz)
    assert node_ranks(weighted).tolist() == node_ranks(neighbours).tolist()


def test_each_solver_buckles_a_plate_and_bends_a_free_shell(solver):
    steel = sp.Elastic(E=200e3, nu=0.3)
    section = sp.build_section(sp.Laminate(layers=[sp.Layer(material=steel, thickness=0.1)]))
    plate = fe.Plate(
        rectangle=(100, 100),
        divisions=(16, 16),
        section=section,
        supports=[fe.Support(on="boundary", kind="simple")],
        loads=[fe.LineLoad(on="left", force=(1, 0, 0)), fe.LineLoad(on="right", force=(-1, 0, 0))],
    )
    critical = 4 * np.pi**2 * section.stiffness[3, 3] / 100**2
    assert fe.Buckling(count=1).solve(plate).values[0] == pytest.approx(critical, rel=0.01)
    drum = fe.Plate(
        cylinder=fe.Cylinder(radius=50, length=20),
        divisions=(2, 64),
        section=section,
        loads=[fe.Pressure(value=0.1)],
    )
    moves = fe.run_plate(drum, fe.Static(increments=1)).displacements[0, :, 1:3]
    assert np.linalg.norm(moves, axis=1) == pytest.approx(0.1 * 50**2 / 200e3 / 0.1, rel=0.005)


def test_a_solver_that_is_unknown_or_missing_is_refused(monkeypatch):
    monkeypatch.setattr(pardiso, "is_installed", lambda: False)
    for name, message in [("mumps", "none of pardiso"), ("pardiso", "Install the extra")]:
        monkeypatch.setenv("SCA_PLATE_SOLVER", name)
        with pytest.raises(sp.InputError, match=f"SCA_PLATE_SOLVER: .*{message}"):
            LinearSystem(sparse.eye_array(12, format="csr"), [all_free(2)]).solve(np.ones(12))
