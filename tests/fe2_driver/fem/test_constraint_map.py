"""Constraints that tie several nodes, alone and through every kind of analysis."""

from functools import partial

import numpy as np
import pytest
from scipy import linalg, sparse

import fe2_driver as fe
from fe2_driver.fem.constraints.constraint_map import ConstraintMap, Restraint
from fe2_driver.fem.constraints.ties import Tie
from fe2_driver.meshes import PlateMesh, rectangle_mesh
from fe2_driver.problem.plate import discretised
from sca_plate import Elastic, InputError, Plastic


def tie(size, *equations):
    """Each equation is a dictionary from the index of an unknown to its coefficient."""
    rows = sparse.lil_array((len(equations), size))
    for row, equation in enumerate(equations):
        rows[row, list(equation)] = list(equation.values())
    return Tie("links.0", rows.tocsr())


def rigid_link(points, nodes, reference):
    """A shell's nodes move as one rigid body with a reference node."""
    equations = []
    for node in set(nodes) - {reference}:
        by_rotation = np.cross(np.eye(3), points[node] - points[reference]).T
        for axis in range(3):
            turning = {6 * reference + 3 + k: -x for k, x in enumerate(by_rotation[axis]) if x}
            equations.append({6 * node + axis: 1, 6 * reference + axis: -1} | turning)
            equations.append({6 * node + 3 + axis: 1, 6 * reference + 3 + axis: -1})
    return tie(6 * len(points), *equations)


@pytest.fixture
def tied_plate(monkeypatch):
    def build(ties, **keys):
        with monkeypatch.context() as patch:
            patch.setattr(
                "fe2_driver.problem.plate.ConstraintMap", partial(ConstraintMap, ties=ties)
            )
            return fe.Plate(**keys)

    return build


@pytest.mark.parametrize("seed", range(12))
def test_the_map_gives_the_solution_and_the_reactions_of_lagrange_multipliers(seed):
    """Random ties, chained, repeated and on supported nodes, with oblique and moving supports."""
    random, unit = np.random.default_rng(seed), 10.0 ** (3 * (seed % 3) - 3)
    mesh = rectangle_mesh((unit, unit), (3, 3))
    size, scales = 5 * 16, np.tile([1, 1, 1, 1 / unit, 1 / unit], 16)
    nodes, angles = random.choice(16, 5, replace=False), random.uniform(0, np.pi, 5)
    directions = np.column_stack([np.cos(angles), np.sin(angles), np.zeros((5, 3))])
    values = random.normal(size=5)
    supported = np.zeros((5, 16, 5))
    supported[range(5), nodes] = directions
    rows = random.normal(size=(25, size)) * (random.random((25, size)) < 0.06) / scales
    rows = np.vstack([rows, rows[0] - 2 * rows[1]])
    constraints = ConstraintMap(
        mesh, [Restraint(0, nodes, directions, values)], [Tie("links.0", sparse.csr_array(rows))]
    )
    root = random.normal(size=(size, size)) / scales
    stiffness, loads = root.T @ root + np.diag(scales**-2.0), random.normal(size=size) / scales

    whole = np.vstack([supported.reshape(5, size), rows]) * scales
    bordered = np.block(
        [[scales * stiffness * scales[:, None], whole.T], [whole, np.zeros((31, 31))]]
    )
    expected = linalg.lstsq(bordered, np.r_[loads * scales, values, np.zeros(26)], cond=1e-12)[0]

    free, prescribed = constraints.free.toarray(), constraints.prescribed([1.0])
    reduced = np.linalg.solve(free.T @ stiffness @ free, free.T @ (loads - stiffness @ prescribed))
    found = prescribed + free @ reduced
    assert free.shape[1] == size - np.linalg.matrix_rank(whole)
    assert found / scales == pytest.approx(expected[:size], abs=1e-8)
    assert constraints.free_part(found) / scales == pytest.approx(free @ reduced / scales, abs=1e-8)
    reactions = constraints.support_forces(stiffness @ found - loads)
    assert reactions * scales == pytest.approx(-whole[:5].T @ expected[size : size + 5], abs=1e-6)


def test_a_long_link_and_a_long_chain_keep_the_map_sparse(kit):
    mesh = kit.lifted(rectangle_mesh((1, 1), (30, 30)), lambda x, y: (x, y, x * y))
    count = len(mesh.points)
    link = ConstraintMap(mesh, [], [rigid_link(mesh.points, range(count), 7)])
    assert link.free.shape[1] == 6 and link.free.nnz <= 12 * count
    chain = tie(6 * count, *({6 * i: 1, 6 * i + 6: -1} for i in range(count - 1)))
    chained = ConstraintMap(mesh, [], [chain])
    assert chained.free.shape[1] == 5 * count + 1 and chained.free.nnz == 6 * count


@pytest.mark.parametrize("is_moved", [False, True])
def test_a_tied_edge_spreads_a_force_or_a_displacement_at_one_node(kit, tied_plate, is_moved):
    """A strip in uniform tension, although only one corner is pulled."""
    mesh = kit.rough_square(4, "mixed")
    corner, *others = mesh.select("right").nodes
    at, stretch = mesh.points[corner].tolist(), 2.0 / (1000 * 0.1)
    supports = [
        {"on": "left", "fix": {"u": 0}, "name": "root"},
        {"on": "boundary", "fix": {"w": 0}},
        *[{"on": {"box": at * 2}, "fix": {"u": stretch}, "name": "grip"}] * is_moved,
    ]
    plate = tied_plate(
        [tie(5 * len(mesh.points), *({5 * x: 1, 5 * corner: -1} for x in others))],
        mesh=mesh,
        section=kit.section(0.1),
        supports=supports,
        loads=[] if is_moved else [fe.PointLoad(at=at, force=(2, 0, 0))],
    )
    last = kit.last(plate)
    assert last.displacements[:, 0] == pytest.approx(stretch * (mesh.points[:, 0] + 0.5), abs=1e-10)
    assert last.reactions["root"][0] == pytest.approx(-2)
    if is_moved:
        assert (last.reactions["grip"][0], last.driving_force) == pytest.approx((2, 2))


def test_hanging_nodes_pass_the_patch_test(kit, tied_plate):
    """One element beside four. The node between them follows the side of the large one."""
    points = [(0, 0), (1, 0), (1, 1), (0, 1), (1, 0.5), (1.4, 0), (1.6, 0.4), (1.5, 1)]
    points = np.array([*points, (2, 0), (2, 0.5), (2, 1)], float)
    quads = np.array([[0, 1, 2, 3], [1, 5, 6, 4], [4, 6, 7, 2], [5, 8, 9, 6], [6, 9, 10, 7]])
    hanging = tie(55, *({20 + k: 1, 5 + k: -0.5, 10 + k: -0.5} for k in range(5)))
    keys = {
        "mesh": PlateMesh(points, quads, np.zeros((0, 3), int)),
        "section": kit.section(0.1),
        "supports": [{"on": "left", "fix": {"u": 0}}, {"on": "all", "fix": {"w": 0}}],
        "loads": [fe.LineLoad(on="right", force=(3, 0, 0))],
    }
    tied, loose = (kit.last(tied_plate(x, **keys)).resultants[:, :3] for x in ([hanging], []))
    assert tied == pytest.approx(np.tile([3, 0, 0], (20, 1)), abs=1e-9)
    assert np.abs(loose[:, 0] - 3).max() > 0.1


def test_a_rigid_end_gives_the_tip_of_a_guided_beam(kit, tied_plate):
    """Only one node of the end is kept from rotating, and another is loaded."""
    mesh = kit.lifted(rectangle_mesh((10, 1), (40, 2)), lambda x, y: (x, y, 0 * x))
    first, middle, last = mesh.select("right").nodes[
        np.argsort(mesh.points[mesh.select("right").nodes, 1])
    ]
    material = Elastic(E=1000.0, nu=0.0)
    plate = tied_plate(
        [rigid_link(mesh.points, [first, last], middle)],
        mesh=mesh,
        shell=True,
        section=kit.section(0.1, "kirchhoff", material),
        supports=[
            {"on": "left", "kind": "clamped"},
            {
                "on": {"box": mesh.points[first].tolist() * 2},
                "fix": {"rx": 0, "ry": 0},
                "name": "guide",
            },
        ],
        loads=[fe.PointLoad(at=mesh.points[last].tolist(), force=(0, 0, 1e-5))],
    )
    found = kit.last(plate)
    expected = 1e-5 * 10**3 / (12 * 1000 * 0.1**3 / 12)
    assert found.displacements[[first, middle, last], 2] == pytest.approx(expected, rel=1e-6)
    assert found.reactions["guide"] == pytest.approx([0, 0, 0, -0.5e-5, 5e-5, 0], abs=1e-10)


def cut_in_two(mesh):
    """A mesh of quads with new nodes along a ragged cut, and the old node of each of its nodes."""
    is_right, nodes = mesh.points[mesh.quads, 0].mean(axis=1) > 0.01, np.arange(len(mesh.points))
    shared, renumbered = np.intersect1d(mesh.quads[is_right], mesh.quads[~is_right]), nodes.copy()
    renumbered[shared] = len(nodes) + np.arange(len(shared))
    old, quads = (
        np.r_[nodes, shared],
        np.where(is_right[:, None], renumbered[mesh.quads], mesh.quads),
    )
    return PlateMesh(mesh.points[old], quads, mesh.triangles), old


@pytest.mark.parametrize(("shell", "divisions"), [(False, 12), (True, 4)])
def test_two_halves_tied_together_are_the_whole_plate(kit, tied_plate, shell, divisions):
    """One half hangs from the other, through yield, large deflection, modes and motion."""
    whole = kit.rough_square(divisions, "quad")
    halves, old = cut_in_two(whole)
    d, nodes = 5 + shell, len(whole.points)
    pairs = [(d * x + k, d * old[x] + k) for x in range(nodes, len(old)) for k in range(d)]
    steel = Plastic(E=200e3, nu=0.3, yield_stress=400.0, hardening=10e3, density=1.0)
    keys = {
        "shell": shell,
        "section": kit.section(0.05, "mindlin", steel),
        "supports": [
            {"on": "left", "kind": "clamped", "name": "wall"},
            {"on": {"box": [0.5, 0.5, 0][: 2 + shell] * 2}, "spring": {"w": 0.5}, "name": "stay"},
        ],
        "loads": [
            fe.Pressure(name="p", value=0.7),
            fe.LineLoad(name="push", on="right", force=(-1, 0, 0)),
        ],
    }
    steps = [
        fe.Static(loads={"p": 1}, increments=2, large_deflection=True),
        fe.Frequencies(count=3),
        fe.Buckling(loads={"push": 1}, count=1),
        fe.Transient(loads={"p": 0.5}, duration=0.02, increments=3),
    ]
    glue = tie(d * len(old), *({a: 1, b: -1} for a, b in pairs))
    expected = fe.run_plate(fe.Plate(mesh=whole, **keys), steps)
    found = fe.run_plate(tied_plate([glue], mesh=halves, **keys), steps)
    assert found.summary["converged"] and expected.summary["maxima"]["plastic_strain"][-1] > 0
    scale = np.abs(expected.displacements).max()
    assert found.displacements == pytest.approx(expected.displacements[:, old], abs=1e-4 * scale)
    for key in ("frequencies", "buckling_factors"):
        assert found.summary[key] == pytest.approx(expected.summary[key], rel=1e-4)
    for name in ("wall", "stay"):
        assert found.reactions[name] == pytest.approx(expected.reactions[name], abs=1e-4)
    ours, theirs = (x.summary["steps"][-1]["energy"] for x in (found, expected))
    assert ours["external"] == pytest.approx(theirs["external"], rel=1e-3)
    with pytest.raises(InputError, match="free to"):
        fe.Static().check(tied_plate([], mesh=halves, **keys))


def test_supports_that_fight_a_tie_are_refused(kit, tied_plate):
    supports = [{"on": "left", "kind": "clamped"}, {"on": "right", "fix": {"u": 0.1}}]
    mesh = rectangle_mesh((1, 1), (2, 2))
    left, right = (mesh.select(each).nodes[0] for each in ("left", "right"))
    with pytest.raises(InputError, match=r"links\.0.*do not agree"):
        tied_plate([tie(45, {5 * left: 1, 5 * right: -1})], mesh=mesh, supports=supports)


def test_a_tie_without_equations_changes_nothing(kit, tied_plate):
    supports = [{"on": "left", "kind": "clamped"}, {"on": "right", "fix": {"u": 0.01}}]
    keys = {"rectangle": (1, 1), "divisions": (2, 2), "section": kit.section(0.1)}
    tied, loose = (kit.last(tied_plate(x, supports=supports, **keys)) for x in ([tie(45)], []))
    assert np.array_equal(tied.displacements, loose.displacements)


@pytest.mark.parametrize("is_free", [False, True])
@pytest.mark.parametrize("kind", ["lever", "rigid edge", "nearly rigid"])
def test_frequencies_with_ties_are_those_in_the_null_space(kit, tied_plate, kind, is_free):
    """The lever couples the stretching and the bending of a flat plate."""
    mesh = rectangle_mesh((1, 1), (3, 3))
    right = mesh.select("right").nodes
    link = tie(80, {5 * right[0]: 1, 5 * right[1] + 2: -0.5})
    if kind != "lever":
        mesh = kit.lifted(mesh, lambda x, y: (x, y, 0.3 * y**2))
        link = rigid_link(mesh.points, right if kind == "rigid edge" else range(15), right[1])
    plate = tied_plate(
        [link],
        mesh=mesh,
        section=kit.section(0.1, material=Elastic(E=1000.0, nu=0.3, density=1.0)),
        supports=[] if is_free else [{"on": "left", "kind": "clamped"}],
    )
    model = discretised(plate)
    free = linalg.null_space(sparse.vstack([model.constraints.held.T, link.rows]).toarray())
    squares = linalg.eigvalsh(*(free.T @ (x @ free) for x in (model.elastic.matrix, model.mass)))
    expected = np.sqrt(squares[squares > 1e-9 * squares.max()][:3]) / (2 * np.pi)
    assert fe.Frequencies(count=3).solve(plate).values == pytest.approx(expected, rel=1e-6)


def test_cholesky_factors_accept_ties_between_distant_nodes(kit, tied_plate, monkeypatch):
    monkeypatch.setattr("fe2_driver.linalg.factorisation.LARGE", 0)
    mesh = kit.lifted(rectangle_mesh((1, 1), (9, 9)), lambda x, y: (x, y, 0.3 * y**2))
    right = mesh.select("right").nodes
    ties = [rigid_link(mesh.points, right, right[3])]
    ties.append(tie(600, *({6 * x + 2: 1, 6 * (x + 40) + 2: -1} for x in range(11, 40, 7))))
    keys = {"supports": [{"on": "left", "kind": "clamped"}], "loads": [fe.Pressure(value=1e-3)]}
    found = []
    for solver in ("superlu", "multifrontal"):
        monkeypatch.setenv("SCA_PLATE_SOLVER", solver)
        plate = tied_plate(ties, mesh=mesh, section=kit.section(0.1), **keys)
        found.append(kit.last(plate).displacements)
    assert found[1] == pytest.approx(found[0], abs=1e-9 * np.abs(found[0]).max())
