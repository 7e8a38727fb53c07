import numpy as np
import pytest

from fe2_driver import Plate, Pressure, Region, Static, Support
from fe2_driver.linalg import factorisation
from fe2_driver.meshes import rectangle_mesh
from fe2_driver.problem.plate import discretised
from fe2_driver.solvers.equilibrium import Equilibrium
from sca_plate import (
    ConvergenceError,
    Cross,
    InputError,
    Layer,
    Perforated,
    Plastic,
    ResinDamage,
    build_section,
    replay,
)


@pytest.fixture
def yielding(kit):
    section = kit.section(4.0, material=kit.steel())
    return kit.pressed(rectangle_mesh((100, 100), (6, 6)), section, "clamped", 14.0)


class Watched:
    """A microstate that counts its trials, and fails those that are too long a step."""

    def __init__(self, section, count, longest=np.inf):
        self.micro, self.longest, self.trials = section.microstate(count), longest, 0

    def trial(self, strain, dt):
        self.trials += 1
        return self.micro.trial(strain * (np.nan if dt > self.longest else 1), dt)

    def __getattr__(self, name):
        return getattr(self.micro, name)


def test_a_linear_plate_factorises_once_and_needs_no_microstate(kit, monkeypatch):
    calls, splu = [], factorisation.splu
    monkeypatch.setattr(factorisation, "splu", lambda *a, **k: calls.append(1) or splu(*a, **k))
    plate = kit.pressed(rectangle_mesh((1, 1), (4, 4)), kit.section(0.1), "simple")
    analysis = Static(factors=[1, -1], increments=2, duration=8)
    results = list(analysis.solve(plate, microstates=lambda *_: pytest.fail("made")))
    assert len(calls) == 1
    assert [(each.load_factor, each.time) for each in results] == [
        (0.5, 2),
        (1, 4),
        (0, 6),
        (-1, 8),
    ]
    assert results[3].displacements == pytest.approx(-2 * results[0].displacements)


@pytest.mark.parametrize(
    ("options", "too_stiff"),
    [pytest.param({"clusters": 128}, [], marks=pytest.mark.slow), ({}, [6, 7])],
)
def test_perforated_strip_matches_one_with_every_hole_resolved(kit, options, too_stiff):
    """Each increment is within 3 % of its own deflection, with 128 clusters.

    The default 64 yield a little late, and miss that in the two increments where the strip loses
    most of its stiffness. Those are within 3 % of the peak deflection only.
    """
    loading = [0.163837, 0.327674, 0.49185, 0.661077, 0.84678, 1.12153, 1.68952, 2.6893, 4.02875]
    expected = np.array([*loading, *np.linspace(5.63786, 3.9995, 11)])
    cell = Perforated(
        size=(4, 4),
        resolution=(32, 32),
        layers=[Layer(material=kit.steel(), thickness=2)],
        holes=[Cross(length=2, width=0.5)],
    )
    plate = Plate(
        rectangle=(32, 4),
        divisions=(32, 1),
        section=build_section(cell, **options),
        supports=[
            Support(on="left", kind="simple"),
            Support(on=["bottom", "top", "right"], kind="symmetry"),
        ],
        loads=[Pressure(value=0.7)],
        probes={"middle": (32, 0)},
    )
    found = [each.probes["middle"]["w"] for each in Static(factors=[1, 0]).solve(plate)]
    assert np.delete(found, too_stiff) == pytest.approx(np.delete(expected, too_stiff), rel=0.03)
    assert found == pytest.approx(expected, abs=0.03 * max(expected))


@pytest.mark.parametrize(("kind", "limit"), [("simple", 6.5164), ("clamped", 12.552)])
def test_a_circle_collapses_at_its_limit_pressure(kit, kind, limit):
    section = kit.section(0.02, material=kit.steel(hardening=0))
    plate = kit.pressed(kit.disc(20, graded=True), section, kind, limit * 400 * 0.02**2 / 4)
    solver, results = Static(factors=[1.4], increments=5).solve(plate), []
    with pytest.raises(ConvergenceError) as error:
        results.extend(solver)
    assert solver.load_factor == pytest.approx(1, rel=0.03)
    assert f"last converged load factor is {solver.load_factor:.6g}" in str(error.value)
    assert [each.load_factor for each in results] == pytest.approx([0.28, 0.56, 0.84])


def test_perfect_plasticity_under_a_prescribed_displacement(kit):
    plate = Plate(
        rectangle=(4, 1),
        divisions=(4, 2),
        section=kit.section(0.1, material=kit.steel(hardening=0)),
        supports=[
            Support(on="left", fix={"u": 0, "w": 0}),
            Support(on="right", fix={"u": 0.1, "w": 0}),
        ],
    )
    assert kit.last(plate, increments=4).resultants[:, 0] == pytest.approx(40, rel=1e-4)


def stretched(section, strain, **more):
    """A unit square in uniaxial stress, as two elements side by side along the load."""
    ends = [Support(on=side, fix={"u": u, "w": 0}) for side, u in (("left", 0), ("right", strain))]
    return Plate(rectangle=(1, 1), divisions=(1, 2), section=section, supports=ends, **more)


def test_each_region_reports_its_own_plastic_strain(kit):
    strong, weak = (
        kit.section(0.1, material=kit.steel().replace(yield_stress=each)) for each in (400, 100)
    )
    region = Region(on={"box": [0, 0.5, 1, 1]}, section=weak)
    result = kit.last(stretched(strong, 0.01, regions=[region]))
    yield_stress = np.where(result.points.positions[:, 1] < 0.5, 400, 100)
    expected = (200e3 * 0.01 - yield_stress) / (200e3 + 10e3)
    assert result.maxima["plastic_strain"] == pytest.approx(expected, rel=1e-4)


def test_a_held_bar_relaxes_over_the_duration(kit):
    resin = ResinDamage(E=1000, nu=0.3, strength=10, beta=2, relaxation_time=0.3)
    plate = stretched(kit.section(1.0, material=resin), 0.015)
    results = Static(factors=[1] * 4, increments=1, duration=0.4).solve(plate)
    # Each backward Euler step of 0.1 leaves 3/4 of the damage's lag.
    damage = (1 - np.exp((1 - 1.5**2) / 2)) * (1 - 0.75 ** np.arange(1, 5))
    found = [each.resultants[:, 0].mean() for each in results]
    assert found == pytest.approx(15 * (1 - damage), rel=1e-4)


def test_unloading_is_elastic_and_takes_one_trial_an_increment(kit, yielding):
    made = []
    solver = Static(factors=[1, 0], increments=5).solve(
        yielding, microstates=lambda *given: made.append(Watched(*given)) or made[0]
    )
    results, trials = zip(*((each, made[0].trials) for each in solver), strict=True)
    deflections = np.array([each.probes["centre"]["w"] for each in results])
    assert np.diff(deflections[4:]) == pytest.approx(-deflections[0], rel=1e-4)
    assert deflections[-1] > deflections[0] / 10
    assert results[-1].maxima["plastic_strain"].max() > 0
    assert np.abs(results[-1].reaction).max() < 1e-5 * abs(results[4].reaction[2])
    assert trials[4] <= 20
    assert trials[-1] - trials[4] <= 7


def test_cut_steps_are_reported_at_the_requested_factors_and_replay(kit, yielding):
    region = Region(
        on={"box": [0, 0, 50, 100]}, section=kit.section(3.9, material=kit.steel()), angle=30
    )
    solver = Static(increments=2).solve(
        yielding.replace(regions=[region]), microstates=lambda *given: Watched(*given, longest=0.2)
    )
    results = list(solver)
    assert [(each.load_factor, len(each.steps)) for each in results] == [(0.5, 4), (1, 4)]
    steps = [step for each in results for step in each.steps]
    own = solver.points.section_index == 1
    strains = np.array([step.strains[own] for step in steps])
    micro = replay(region.section, strains, np.array([step.dt for step in steps]))
    expected = results[-1].maxima["plastic_strain"][own]
    assert micro.maxima()["plastic_strain"] == pytest.approx(expected, abs=1e-5 * expected.max())


@pytest.mark.parametrize("done", [2, 3, 6])
def test_a_restart_goes_on_to_the_same_result(yielding, done):
    analysis = Static(factors=[1, -0.5], increments=3, large_deflection=True)
    solver = analysis.solve(yielding)
    for _ in range(done):
        next(solver)
    state = solver.state()
    assert all(array.dtype.kind in "fib" for array in state.values())
    for whole, resumed in zip(solver, analysis.solve(yielding, restart=state), strict=True):
        assert (resumed.number, resumed.time) == (whole.number, whole.time)
        assert resumed.displacements == pytest.approx(whole.displacements, abs=1e-5)
    with pytest.raises(InputError, match="restart"):
        analysis.solve(yielding.replace(mesh=rectangle_mesh((100, 100), (2, 2))), restart=state)


def test_metres_and_pascals_match_millimetres_and_megapascals(kit):
    results = []
    for length, stress in ((1.0, 1.0), (1e-3, 1e6)):
        steel = Plastic(E=200e3 * stress, nu=0.3, yield_stress=400 * stress, hardening=1e3 * stress)
        mesh = kit.mapped(kit.rough_square(5, "mixed"), 100 * length * kit.rotation(10))
        plate = kit.pressed(mesh, kit.section(3 * length, material=steel), "simple", 6 * stress)
        run = list(Static(factors=[1, 0], increments=3, large_deflection=True).solve(plate))
        results.append([(each.probes["centre"]["w"] / length, each.iterations) for each in run])
    assert np.array(results[1]) == pytest.approx(np.array(results[0]), rel=1e-5)


@pytest.mark.parametrize(("element", "theory"), [("quad", "mindlin"), ("triangle", "kirchhoff")])
def test_von_karman_clamped_square(kit, element, theory):
    thickness = 1e-4
    mesh = rectangle_mesh((1, 1), (24, 24), element)
    plate = kit.pressed(mesh, kit.section(thickness, theory), "clamped", 1000 * thickness**4)
    analysis = Static(factors=[17.79, 95, 402, 0], increments=1, large_deflection=True)
    found = [each.probes["centre"]["w"] / thickness for each in analysis.solve(plate)]
    assert found == pytest.approx([0.2386, 0.9086, 1.8670, 0], rel=0.006, abs=1e-4)


@pytest.mark.parametrize("theory", ["mindlin", "kirchhoff"])
def test_the_tangent_is_the_derivative_of_the_forces(kit, theory):
    section = kit.section(0.02, theory, kit.steel())
    plate = kit.pressed(kit.rough_square(3, "mixed"), section, "simple", angle=20)
    model = discretised(plate, lambda section, count: section.microstate(count))
    size = model.constraints.free.shape[0]
    scale = np.tile([1e-3, 1e-3, 1e-2, 5e-2, 5e-2], size // 5)
    shape, at, along = scale * np.random.default_rng(1).standard_normal((3, size))
    model.geometry.set_imperfection(shape)
    equilibrium = Equilibrium(model, model.schedule({}, {"": 1.0}), large_deflection=True)
    before, state, after = (
        equilibrium.evaluate(at + step * along, 1, 1) for step in (-1e-4, 0, 1e-4)
    )
    expected = (after.forces - before.forces) / 2e-4
    found = equilibrium.tangent(state).matrix @ along
    assert np.abs((found - expected) * scale).max() < 1e-3 * np.abs(expected * scale).max()


@pytest.mark.parametrize(
    ("pressure", "large_deflection", "words"),
    [
        (0.002, False, []),
        (0.2, False, ["half the thickness"]),
        (1, False, ["half the thickness", "small strain"]),
        (1, True, []),
        (10, True, ["slope"]),
        (30, True, ["slope", "small strain"]),
    ],
)
def test_each_warning_is_given_once(kit, caplog, pressure, large_deflection, words):
    plate = kit.pressed(rectangle_mesh((1, 1), (4, 4)), kit.section(0.03), "pinned", pressure)
    kit.last(plate, increments=4, large_deflection=large_deflection)
    assert len(caplog.messages) == len(words)
    assert all(word in caplog.text for word in words)
