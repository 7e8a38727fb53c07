from itertools import pairwise

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import fe2_driver as fe
from fe2_driver.fem import rotation_vectors
from fe2_driver.meshes import PlateMesh, rectangle_mesh
from fe2_driver.problem.plate import discretised
from fe2_driver.results.smoothing.patches import Smoothing
from fe2_driver.solvers.equilibrium import Equilibrium
from sca_plate import Elastic

KINDS = ["quad", "triangle", "mixed"]
THEORIES = ["mindlin", "kirchhoff"]
SIDES = {"left": (-1, 0), "right": (1, 0), "bottom": (0, -1), "top": (0, 1)}


def flat(x, y):
    return x, y, 0


@pytest.mark.parametrize("theory", THEORIES)
@pytest.mark.parametrize("kind", KINDS)
def test_even_edge_loads_give_even_resultants(kit, kind, theory):
    """On a coupled laminate that stands askew in space, with no support at all."""
    forces, moments, turn = np.array([[3, 1], [1, -2.0]]), np.array([[0.2, 0], [0, 0.4]]), kit.turn
    loads = [
        fe.LineLoad(
            on=side,
            force=turn[:, :2] @ forces @ normal,
            moment=np.cross(turn[:, 2], turn[:, :2] @ moments @ normal),
        )
        for side, normal in SIDES.items()
    ]
    plate = fe.Plate(
        mesh=kit.lifted(kit.rough_square(4, kind), flat, turn),
        section=kit.section(0.1, theory, kit.ply, (0.0, 60.0)),
        direction=turn[:, 0] + turn[:, 2],
        angle=20,
        loads=loads,
    )
    resultants = kit.last(plate).resultants
    expected = np.array([3, -2, 1, 0.2, 0.4, 0, 0, 0])[: resultants.shape[1]]
    assert resultants == pytest.approx(np.broadcast_to(expected, resultants.shape), abs=1e-9)


@pytest.mark.parametrize("theory", THEORIES)
@pytest.mark.parametrize("kind", KINDS)
def test_a_linear_field_on_the_boundary_gives_even_strains(kit, kind, theory):
    """The drilling rotations there are free, and find the rotation of the field."""
    fix = {"u": lambda x, y, z: 0.01 * x + 0.03 * y, "v": lambda x, y, z: 0.02 * y - 0.01 * x}
    fix |= {
        "w": lambda x, y, z: x * y + x * x,
        "rx": lambda x, y, z: x,
        "ry": lambda x, y, z: -y - 2 * x,
    }
    mesh = kit.rough_square(4, kind)
    plate = fe.Plate(
        mesh=mesh,
        shell=True,
        section=kit.section(0.1, theory),
        supports=[{"on": "boundary", "fix": fix}],
    )
    last = kit.last(plate)
    assert (
        np.abs(last.strains - [0.01, 0.02, 0.02, -2, 0, -2, 0, 0][: last.strains.shape[1]]).max()
        < 1e-12
    )
    assert last.displacements[:, 5] == pytest.approx(-0.02)


@pytest.mark.parametrize("theory", THEORIES)
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("divisions", [1, 3])
def test_only_six_motions_are_free_of_strain(kit, kind, theory, divisions):
    mesh = kit.saddle(kind, divisions, kit.turn)
    plate = fe.Plate(mesh=mesh, section=kit.section(0.05, theory), offset=0.03)
    stiffness = discretised(plate).elastic.matrix.toarray()
    values = np.linalg.eigvalsh(stiffness)
    assert np.abs(values[:6]).max() < 1e-14 * values[-1]
    assert values[6] > 1e-8 * values[-1]
    spin = np.array([0.3, -0.2, 0.5])
    rigid = np.hstack([np.cross(spin, mesh.points) + 1, np.tile(spin, (len(mesh.points), 1))])
    assert np.abs(stiffness @ rigid.ravel()).max() < 1e-13 * values[-1]


@pytest.mark.parametrize("large", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_a_warped_shell_expands_without_stress(kit, kind, large):
    section = kit.section(0.05, material=Elastic(E=1000, nu=0.3, expansion=1e-5))
    plate = fe.Plate(mesh=kit.saddle(kind), section=section, loads=[fe.Temperature(value=100)])
    last = kit.last(plate, large_deflection=large)
    assert np.abs(last.resultants).max() < 1e-9
    assert np.ptp(last.displacements[:, :3] - 1e-3 * plate.mesh.points, axis=0).max() < 1e-10


@pytest.mark.parametrize("length", [1.0, 4.0])
@pytest.mark.parametrize(("element", "error"), [("quad", 1e-9), ("triangle", 0.03)])
def test_one_row_of_elements_bends_in_its_plane(kit, element, error, length):
    section = kit.section(0.1, material=Elastic(E=1000, nu=0.0))
    plate = fe.Plate(
        mesh=rectangle_mesh((8 * length, 1), (8, 1), element),
        shell=True,
        section=section,
        supports=[{"on": "left", "kind": "clamped"}],
        loads=[fe.LineLoad(on="right", force=(lambda x, y, z: -1e-3 * 12 * (y - 0.5), 0, 0))],
        probes={"tip": (8 * length, 0.5, 0)},
    )
    curvature = 1e-3 / (1000 * 0.1 / 12)
    assert kit.last(plate).probes["tip"]["v"] == pytest.approx(
        curvature * (8 * length) ** 2 / 2, rel=error
    )


@pytest.mark.parametrize("angle", [0.0, 1e-9, 0.1, 0.299, 0.301, 2.0, 3.0])
def test_rotation_vectors(angle):
    vector = angle * np.array([2, -1, 2]) / 3
    matrix = rotation_vectors.rotation_matrices(vector)
    assert matrix == pytest.approx(Rotation.from_rotvec(vector).as_matrix(), abs=1e-15)
    assert rotation_vectors.small_rotation_vectors(matrix) == pytest.approx(vector, abs=1e-14)
    steps, moment = 1e-6 * np.eye(3), np.array([0.3, 1.0, -0.6])
    spins = Rotation.from_rotvec(vector + steps) * Rotation.from_rotvec(vector - steps).inv()
    assert (
        pytest.approx(spins.as_rotvec() / 2e-6, abs=1e-8)
        == rotation_vectors.spin_matrices(vector).T
    )
    ahead, behind = (moment @ rotation_vectors.spin_matrices(vector + x) for x in (steps, -steps))
    derivative = rotation_vectors.spin_derivatives(vector, moment)
    assert pytest.approx((ahead - behind) / 2e-6, abs=1e-8) == derivative.T


def turned_far(mesh, random):
    """Displacements of a large rigid motion, and the same with some strain."""
    vector = np.array([1.2, -0.9, 1.5])
    moves = Rotation.from_rotvec(vector).apply(mesh.points) - mesh.points + 0.3
    rigid = np.hstack([moves, np.tile(vector, (len(moves), 1))])
    return rigid.ravel(), (
        rigid + random.normal(size=rigid.shape) * np.repeat([0.01, 0.1], 3)
    ).ravel()


def rotating(kit, kind, theory="mindlin", mesh=None):
    plate = fe.Plate(
        mesh=mesh or kit.saddle(kind),
        section=kit.section(0.05, theory, kit.ply, (0.0, 60.0)),
        offset=0.02,
        angle=lambda x, y, z: 40 * x,
        supports=[
            {
                "on": "left",
                "spring": {"u": 1.0, "v": 1.0, "w": 1.0, "rx": 0.1, "ry": 0.1, "rz": 0.1},
            }
        ],
        loads=[
            fe.Pressure(value=lambda x, y, z: 0.2 + x),
            fe.LineLoad(on="right", moment=(0.01, 0.02, 0.03)),
            fe.LineLoad(on="top", force=(0.3, -0.2, 0.1)),
            fe.Gravity(acceleration=(lambda x, y, z: 3 * y, 2, -4)),
        ],
    )
    model = discretised(plate)
    equilibrium = Equilibrium(model, model.schedule({}, {"": 1.0}), large_deflection=True)
    return plate.mesh, model.geometry, equilibrium


@pytest.mark.parametrize("kind", KINDS)
def test_a_finite_rigid_motion_strains_nothing(kit, kind):
    mesh, _, equilibrium = rotating(kit, kind)
    shells = equilibrium.evaluate(turned_far(mesh, np.random.default_rng(0))[0], 0, 0).shells
    assert max(np.abs(shells.strains).max(), np.abs(shells.drilling).max()) < 1e-13


def test_strains_do_not_depend_on_the_first_corner(kit):
    mesh, _, equilibrium = rotating(kit, "mixed")
    rolled = PlateMesh(
        mesh.points, np.roll(mesh.quads, 1, 1), np.roll(mesh.triangles, 1, 1), mesh.sets
    )
    displacements = turned_far(mesh, np.random.default_rng(0))[1]
    ours, theirs = (
        x.evaluate(displacements, 1, 1).forces
        for x in (equilibrium, rotating(kit, "", mesh=rolled)[2])
    )
    assert ours == pytest.approx(theirs, abs=1e-12)


@pytest.mark.parametrize("has_turned", [False, True])
@pytest.mark.parametrize(
    ("kind", "theory"), [("quad", "mindlin"), ("triangle", "mindlin"), ("mixed", "kirchhoff")]
)
def test_the_tangent_is_the_derivative_of_the_forces(kit, kind, theory, has_turned):
    """With warping, an offset, a following pressure, weight, line loads and springs."""
    random = np.random.default_rng(1)
    mesh, geometry, equilibrium = rotating(kit, kind, theory)
    displacements = turned_far(mesh, random)[1]
    if has_turned:
        geometry.rotation_origins[:] = np.array([[0.3, 0.2, -0.1], [0.1, 0.3, 0.2]])[:, None]
    matrix = equilibrium.tangent(equilibrium.evaluate(displacements, 1.0, 1.0), 0.0).matrix
    for step in random.normal(size=(3, len(displacements))):
        ahead, behind = (
            equilibrium.evaluate(displacements + x * step, 1.0, 1.0).forces for x in (1e-6, -1e-6)
        )
        # The moments are far smaller than the forces, and are measured apart.
        found, expected = (
            (matrix @ step).reshape(-1, 2, 3),
            (ahead - behind).reshape(-1, 2, 3) / 2e-6,
        )
        assert (
            np.abs(found - expected).max(axis=(0, 2)) < 1e-7 * np.abs(expected).max(axis=(0, 2))
        ).all()


def test_newton_converges_quadratically(kit, monkeypatch):
    errors, measure = [], Equilibrium.residual_norm
    monkeypatch.setattr("fe2_driver.solvers.equilibrium.TOLERANCE", 1e-11)
    monkeypatch.setattr(
        Equilibrium,
        "residual_norm",
        lambda self, state: (
            errors.append(measure(self, state) / self.stress_norm(state)) or measure(self, state)
        ),
    )
    plate = fe.Plate(
        mesh=kit.saddle("mixed", 4),
        section=kit.section(0.05),
        supports=[{"on": "left", "kind": "clamped"}],
        loads=[fe.Pressure(value=0.04), fe.LineLoad(on="right", moment=(0.002, 0, 0.002))],
    )
    last = kit.last(plate, large_deflection=True)
    assert len(last.steps) == 1 and np.abs(last.displacements[:, 3:]).max() > 0.5
    near = [(a, b) for a, b in pairwise(errors) if a < 1e-2 and b > 1e-12]
    assert near and all(b < 5 * a**2 for a, b in near), errors


def test_counting_from_half_a_turn_changes_no_strain(kit):
    mesh, geometry, equilibrium = rotating(kit, "quad")
    displacements = turned_far(mesh, np.random.default_rng(0))[1].reshape(-1, 6) * np.repeat(
        [1, 1.5], 3
    )
    before = equilibrium.evaluate(displacements.ravel(), 0, 0)
    geometry.commit(before.trial.configuration)
    assert 0 < geometry.rotation_origins[0].any(axis=1).sum() < len(mesh.points)
    after = equilibrium.evaluate(displacements.ravel(), 0, 0)
    assert after.shells.strains == pytest.approx(before.shells.strains, abs=1e-11)


def test_an_imperfect_shape_is_free_of_strain(kit):
    mesh, geometry, equilibrium = rotating(kit, "mixed")
    geometry.set_imperfection(0.01 * np.random.default_rng(0).normal(size=6 * len(mesh.points)))
    shells = equilibrium.evaluate(0 * geometry.imperfection, 0, 0).shells
    assert not shells.strains.any() and not shells.drilling.any()


def test_turning_the_cell_is_as_turning_its_plies(kit):
    """The membrane's own terms depend on the section, in the element's axes."""
    turned, expected = (
        discretised(
            fe.Plate(
                mesh=kit.saddle("mixed"),
                section=kit.section(0.05, "kirchhoff", kit.ply, (ply,)),
                angle=angle,
            )
        ).elastic.matrix
        for ply, angle in ((0.0, 30), (30.0, 0))
    )
    assert abs(turned - expected).max() < 1e-10 * abs(expected).max()


@pytest.mark.parametrize("has_blade", [False, True])
def test_smoothing_keeps_the_jump_under_a_blade_and_where_the_axes_turn(kit, has_blade):
    skin = rectangle_mesh((2, 2), (2, 2))
    points = np.vstack([skin.points_in_space, [(1, y, 1) for y in range(3)]])
    quads = np.vstack([skin.quads, [[1, 4, 10, 9], [4, 7, 11, 10]]])
    mesh = PlateMesh(points, quads, skin.triangles) if has_blade else skin
    half = {"on": {"box": (1.1, 0, 0, 2, 2, 0)}, "direction": (0, 1, 0) if has_blade else (1, 0, 0)}
    plate = fe.Plate(
        mesh=mesh, shell=True, section=kit.section(0.05), direction=(0, 1, 0), regions=[half]
    )
    gauss = discretised(plate).points
    values = np.sign(gauss.positions[:, :1].round(9) - 1)
    # An element has as many corners as Gauss points.
    assert Smoothing(plate.geometry, gauss).at_corners(values) == pytest.approx(values)


@pytest.mark.parametrize(("element", "error"), [("quad", 1e-9), ("triangle", 5e-3)])
def test_a_free_drum_swells_evenly(kit, element, error):
    """A node of triangles takes more pressure from one side than from the other, which shears."""
    drum = {"cylinder": {"radius": 25, "length": 25}, "divisions": (4, 48), "element": element}
    last = kit.last(fe.Plate(**drum, section=kit.section(1.0), loads=[fe.Pressure(value=0.04)]))
    assert np.abs(last.resultants - np.cos(np.pi / 48) * np.eye(8)[1]).max() < error
