"""The laws, through a single ply of unit thickness, against closed forms."""

import numpy as np
import pytest

import sca_plate as sp
from sca_plate.solver.plate_points import PlyPoints, PointRule
from sca_plate.solver.solid_points import ClusterPoints

E, NU, YIELD = 200e3, 0.3, 400.0


def ply(material, angle=0.0, solid=False):
    layer = sp.Layer(material=material, thickness=1.0, angle=angle)
    cell = sp.Laminate(layers=[layer], voxels_per_layer=2)
    return sp.build_section(cell, theory="kirchhoff", solid=solid)


@pytest.fixture(params=[False, True], ids=["plane stress", "solid"])
def solid(request):
    return request.param


@pytest.fixture
def uniaxial(drive, solid):
    """Strain and stress in one component, with all other resultants zero but those `held`."""

    def run(material, ends, component=0, angle=0.0, held=(), **path):
        control = ["strain" if i in (component, *held) else "stress" for i in range(6)]
        points = np.outer(ends, np.eye(6)[component])
        strain, stress = drive(ply(material, angle, solid), points, control=control, **path)
        return strain[:, component], stress[:, component]

    return run


def test_linear_hardening_in_tension_and_shear(uniaxial, plastic_steel):
    strain, stress = uniaxial(plastic_steel, [0.02], increments=20)
    assert stress == pytest.approx(np.minimum(E * strain, (YIELD + 10e3 * strain) / 1.05))
    strain, stress = uniaxial(plastic_steel, [0.02], component=2, increments=20)
    shear = E / (2 + 2 * NU)
    plastic = (YIELD / 3**0.5 + 10e3 / 3 * strain) / (1 + 10e3 / (3 * shear))
    assert stress == pytest.approx(np.minimum(shear * strain, plastic))


@pytest.mark.parametrize("increments", [1, 3, 40])
def test_a_hardening_curve_is_met_at_any_step_and_stays_level_after_its_end(uniaxial, increments):
    curve = np.array([[0, 300], [0.004, 300], [0.005, 450], [0.02, 520]])
    steel = sp.Plastic(E=E, nu=NU, hardening_curve=curve)
    # On the plateau, zero moments would leave the curvatures to rounding.
    strain, stress = uniaxial(steel, [0.0066, 0.03], held=(3, 4, 5), increments=increments)
    knots = np.r_[0, curve[:, 0] + curve[:, 1] / E]
    assert stress == pytest.approx(np.interp(strain, knots, np.r_[0, curve[:, 1]]), rel=1e-6)


def test_kinematic_hardening_keeps_the_elastic_range_twice_the_yield_stress(uniaxial):
    steel = sp.Plastic(E=E, nu=NU, yield_stress=YIELD, kinematic_hardening=10e3)
    strain, stress = uniaxial(steel, [0.02, -0.02], increments=40)
    peak = (YIELD + 10e3 * 0.02) / 1.05
    back = np.maximum(peak + E * (strain[40:] - 0.02), (-YIELD + 10e3 * strain[40:]) / 1.05)
    assert stress[39] == pytest.approx(peak)
    assert stress[40:] == pytest.approx(back, abs=1e-3)


def test_a_fully_plastic_section_carries_the_plastic_moment(uniaxial):
    _, moment = uniaxial(sp.Plastic(E=E, nu=NU, yield_stress=YIELD), [1.0], component=3)
    assert moment[-1] == pytest.approx(YIELD / 4, rel=1e-5)


def test_a_turned_ply_has_the_textbook_modulus(uniaxial):
    carbon = sp.Orthotropic(E1=140e3, E2=10e3, nu12=0.3, G12=5e3, nu23=0.4)
    cos, sin = np.cos(np.radians(30)), np.sin(np.radians(30))
    compliance = cos**4 / 140e3 + sin**4 / 10e3 + (1 / 5e3 - 0.6 / 140e3) * (cos * sin) ** 2
    strain, stress = uniaxial(carbon, [0.001], angle=30.0, increments=1)
    assert strain / stress == pytest.approx(compliance)
    # Fibres at +30 degrees pull towards positive shear when the shear strain is held.
    assert ply(carbon, 30.0).stiffness[0, 2] > 0


@pytest.mark.parametrize(
    ("component", "strength", "modulus"),
    [(0, 2710, 128640), (0, -1630, 128640), (1, 59, 9560), (1, -260, 9560), (2, 94, 4470)],
)
@pytest.mark.parametrize("angle", [0.0, 90.0])
def test_a_ply_peaks_at_its_strength(uniaxial, carbon_yarn, component, strength, modulus, angle):
    component = 1 - component if angle and component < 2 else component
    _, stress = uniaxial(carbon_yarn, [2.5 * strength / modulus], component, angle, increments=50)
    assert (stress / strength).max() == pytest.approx(1, rel=1e-3)
    assert stress[-1] / strength < 0.1


def weibull(index, beta):
    return 1 - np.exp((1 - index**beta) / beta)


def damage_of(yarn, effective_stress):
    """The fibre, matrix and shear damage of a yarn that has no Poisson's ratio."""
    strain = [*np.divide(effective_stress, [yarn.E1, yarn.E2, yarn.G12]), 0, 0, 0]
    maxima = sp.replay(ply(yarn.replace(nu12=0)), [[strain]], [1]).maxima()
    return [maxima[f"{mode}_damage"][0] for mode in ("fibre", "matrix", "shear")]


@pytest.mark.parametrize(
    ("strengths", "betas"),
    [
        ((2710, 0, 0), (2, None, None)),
        ((-1630, 0, 0), (3, None, None)),
        ((0, 59, 0), (None, 4, None)),
        ((0, -260, 0), (None, 5, None)),
        ((0, 0, 94), (None, 4, 6)),
    ],
)
def test_each_failure_mode_has_its_own_exponent_and_damage(carbon_yarn, strengths, betas):
    # With S23 = Yc / 2, the failure index in compression too is the stress over the strength.
    yarn = carbon_yarn.replace(beta_ft=2, beta_fc=3, beta_mt=4, beta_mc=5, beta_s=6, S23=130)
    expected = [weibull(1.3, beta) if beta else 0 for beta in betas]
    assert damage_of(yarn, 1.3 * np.array(strengths)) == pytest.approx(expected)


@pytest.mark.parametrize("weight", [0.0, 0.5, 1.0])
def test_shear_adds_to_fibre_tension_by_its_weight(carbon_yarn, weight):
    fibre, *_ = damage_of(carbon_yarn.replace(fibre_shear=weight), [1.1 * 2710, 0, 0.8 * 94])
    assert fibre == pytest.approx(weibull(np.sqrt(1.1**2 + weight * 0.8**2), 9))


def test_resin_follows_the_weibull_curve_and_unloads_to_the_origin(uniaxial, epoxy):
    onset = 71.3 / 3110
    strain, stress = uniaxial(epoxy, np.array([1.5, 0, 1.2, 2]) * onset, increments=10)
    reached = np.maximum(np.maximum.accumulate(strain / onset), 1)
    expected = 3110 * strain * np.exp((1 - reached**3.8) / 3.8)
    assert stress == pytest.approx(expected, abs=1e-4)


def test_damage_relaxes_towards_its_target(uniaxial, epoxy):
    end = 1.5 * 71.3 / 3110
    slow = epoxy.replace(relaxation_time=2.0)
    section = ply(slow)
    micro, strain = section.microstate(1), [[end, -0.36 * end, 0, 0, 0, 0]]
    for _ in range(400):
        micro.trial(strain, dt=0.005)
        micro.commit()
    target = 1 - np.exp((1 - 1.5**3.8) / 3.8)
    assert micro.maxima()["damage"] == pytest.approx(target * (1 - np.exp(-1)), rel=2e-3)


@pytest.fixture(params=["linear", "curve", "auxetic", "resin", "yarn", "hashin"])
def law(request, plastic_steel, epoxy, carbon_yarn):
    curve = [[0, 300], [0.002, 310], [0.003, 450], [0.02, 520]]
    return {
        "linear": plastic_steel.replace(kinematic_hardening=4e3),
        "curve": sp.Plastic(E=E, nu=0.499, hardening_curve=curve),
        "auxetic": sp.Plastic(E=E, nu=-0.9, yield_stress=YIELD),
        "resin": epoxy.replace(relaxation_time=0.5),
        "yarn": carbon_yarn.replace(relaxation_time=0.5, beta_mc=2.0),
        "hashin": carbon_yarn.replace(fibre_shear=1.0),
    }[request.param]


def update(group, strain, history, dt):
    return group.law.update(strain, history, group.points, dt)


def random_points(law, solid, rng, count=400):
    """Points of a law, their number of components, and their unloaded history."""
    angle, tilt = rng.uniform(-1.5, 1.5, count), rng.uniform(0, 0.3, count)
    rule = PointRule(np.arange(count), np.zeros(count), np.ones(count), angle, tilt)
    group = (
        ClusterPoints(law, slice(0, count), 1.0)
        if solid
        else PlyPoints(law, rule, np.zeros((0, 3, count)))
    )
    return group, 6 if solid else 3, np.zeros((1, *group.history_shape))


def test_tangents_match_finite_differences(law, solid):
    rng = np.random.default_rng(1)
    group, size, history = random_points(law, solid, rng)
    history = update(group, 0.006 * rng.normal(size=(1, size, 400)), history, 1.0)[2]
    strain = 0.016 * rng.normal(size=(1, size, 400))
    _, tangent, new = update(group, strain, history, 1.0)
    assert (new != history).any(axis=1).mean() > 0.25
    for column, step in enumerate(1e-8 * np.eye(size)[:, None, :, None]):
        plus, minus = (update(group, strain + sign * step, history, 1.0)[0] for sign in (1, -1))
        error = np.abs((plus - minus) / 2e-8 - tangent[:, :, column])
        assert error.max() < 1e-5 * np.abs(group.stiffness).max()


def test_no_closed_cycle_of_strain_gives_work_back_and_nothing_heals(law, solid):
    rng = np.random.default_rng(2)
    group, size, history = random_points(law, solid, rng, 100)
    corners = np.r_[np.zeros((1, size, 100)), 0.015 * rng.normal(size=(3, size, 100))]
    work, stress, strain = np.zeros(100), np.zeros((1, size, 100)), corners[:1]
    measure = np.zeros((1, 100))
    for start, end in zip(corners, np.roll(corners, -1, axis=0), strict=True):
        for new_strain in np.linspace(start, end, 101)[1:, None]:
            new_stress, _, history = update(group, new_strain, history, 1.0)
            work += ((stress + new_stress) / 2 * (new_strain - strain)).sum(axis=1)[0]
            stress, strain = new_stress, new_strain
            new_measure = next(iter(law.fields(history).values()))
            assert (new_measure >= measure).all()
            measure = new_measure
    assert work.min() > -1e-9 * work.max()
    assert np.median(work) > 1e-3 * work.max()


def test_the_quick_elastic_test_agrees_with_the_update(plastic_steel, solid):
    rng = np.random.default_rng(3)
    group, size, history = random_points(plastic_steel, solid, rng, 1)
    strain, history = 0.006 / size * rng.normal(size=(500, size, 1)), history.repeat(500, axis=0)
    for law in (plastic_steel, sp.Plastic(E=E, nu=NU, hardening_curve=[[0, 400], [1e-4, 900]])):
        quick = law.stays_elastic(strain, history, group.points, 1.0)
        slow = sp.InelasticMaterial.stays_elastic(law, strain, history, group.points, 1.0)
        assert (quick == slow).all()
        assert 50 < quick.sum() < 450


def uniaxial_stress(law, stress):
    """A solid point's history at the elastic strain of this stress (6,)."""
    group = ClusterPoints(law, slice(0, 1), 1.0)
    strain = (law.compliance() @ stress)[None, :, None]
    return update(group, strain, np.zeros((1, *group.history_shape)), 1.0)


@pytest.mark.parametrize(
    ("component", "strength", "mode"),
    [(2, 59, "matrix"), (2, -260, "matrix"), (3, 80, "matrix"), (4, 94, "shear")],
)
def test_a_solid_yarn_also_fails_out_of_its_plane(carbon_yarn, component, strength, mode):
    below, beyond = (
        uniaxial_stress(carbon_yarn, factor * strength * np.eye(6)[component])
        for factor in (0.999, 1.3)
    )
    assert not below[2].any()
    assert below[0][0, :, 0] == pytest.approx(0.999 * strength * np.eye(6)[component], abs=1e-9)
    damage = carbon_yarn.fields(beyond[2])[f"{mode}_damage"].item()
    assert damage > 0.1
    assert beyond[0][0, component, 0] == pytest.approx((1 - damage) * 1.3 * strength)


def test_a_flat_ply_is_the_same_in_both_kinds_of_cell(drive, law):
    points = np.pad(0.02 * np.random.default_rng(4).normal(size=(3, 3)), ((0, 0), (0, 3)))
    plate, solid = (drive(ply(law, 25.0, x), points, increments=8)[1] for x in (False, True))
    assert solid == pytest.approx(plate, abs=1e-5 * np.abs(plate).max())


def test_pressure_alone_neither_yields_nor_cracks(plastic_steel, epoxy):
    for law in (plastic_steel, epoxy):
        stress, _, history = uniaxial_stress(law, np.array([5e3, 5e3, 5e3, 0, 0, 0]))
        assert stress.ravel() == pytest.approx([5e3, 5e3, 5e3, 0, 0, 0])
        assert not history.any()


def test_a_strength_in_other_units_than_the_modulus_is_pointed_out(
    plastic_steel, epoxy, carbon_yarn, caplog
):
    for material, key in (
        (plastic_steel, "yield_stress"),
        (epoxy, "strength"),
        (carbon_yarn, "Yt"),
    ):
        material.replace(name="mine")
        assert key not in caplog.text
        material.replace(name="mine", **{key: 1e6 * getattr(material, key)})
        assert f"materials.mine.{key}" in caplog.text


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (dict(law="plastic", E=E, nu=NU), "yield_stress: this key is missing"),
        (dict(law="plastik", E=E, nu=NU), "Did you mean 'plastic'"),
        (dict(law="elastic", E=float("nan"), nu=NU), "E: expected a finite number"),
        (dict(law="elastic", E=E, nu=0.6), "nu: 0.6 is not allowed"),
        (dict(law="plastic", E=E, nu=NU, hardening_curve=[[0.002, 400]]), "not the total strain"),
        (dict(law="plastic", E=E, nu=NU, hardening_curve=[[0, 4], [1, 3]]), "must not fall"),
        (dict(law="plastic", E=E, nu=NU, hardening_curve=[[0, 4]], hardening=1), "Remove either"),
        (dict(law="plastic", E=E, nu=NU, hardening_curve=[[400, 0]]), "Swap the columns"),
        (dict(law="orthotropic", E1=1, E2=10, nu12=0.5, G12=1, nu23=0.3), "not admissible"),
    ],
)
def test_bad_constants_are_named(table, message):
    with pytest.raises(sp.InputError, match=message):
        sp.Material.from_table(table)
