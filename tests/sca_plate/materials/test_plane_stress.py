"""A law that is written in 3-D only, in a plate cell."""

from typing import ClassVar

import numpy as np
import pytest
from scipy.optimize import fsolve
from scipy.spatial.transform import Rotation

import sca_plate as sp
from sca_plate.materials.plane_stress import PlaneStress
from sca_plate.toolkit import NonNegative, Positive

STEEL = {"E": 200e3, "nu": 0.3, "yield_stress": 300.0, "hardening": 8e3}
DEVIATOR = np.diag([2.0, 2, 2, 1, 1, 1]) - np.pad(np.full((3, 3), 2 / 3), (0, 3))
SHEARS = np.repeat([1.0, 2.0], 3)[:, None]
CYCLE = np.outer([1, -0.5, 0], [0.01, -0.002, 0.006, 0.02, 0, -0.01])


class Mises(sp.Elastic, sp.InelasticMaterial):
    """The textbook radial return, which shares no code with `Plastic`."""

    law: ClassVar[str] = "solid mises"
    history_size: ClassVar[int] = 7
    dimensions: ClassVar = (3,)
    yield_stress: Positive
    hardening: NonNegative = 0.0

    def update(self, strain, history, points, dt):
        shear, elastic = self.E / (2 + 2 * self.nu), strain - history[:, :6]
        trial = shear * DEVIATOR @ elastic
        mises = np.sqrt(1.5 * (SHEARS * trial**2).sum(axis=1, keepdims=True))
        limit, slope = (
            self.yield_stress + self.hardening * history[:, 6:],
            3 * shear + self.hardening,
        )
        flows = mises > limit * (1 + 1e-8)
        mises = np.where(flows, mises, 1.0)
        step, normal = flows * (mises - limit) / slope, trial / mises
        stress = np.einsum("abm,nbm->nam", points.stiffness, elastic) - 3 * shear * step * normal
        tangent = points.stiffness - 3 * shear**2 * (step / mises)[:, None] * DEVIATOR[:, :, None]
        along = 9 * shear**2 * flows * (1 / slope - step / mises) * normal
        change = np.concatenate([1.5 * step * SHEARS * normal, step], axis=1)
        return stress, tangent - along[:, :, None] * normal[:, None], history + change

    def fields(self, history):
        return {"plastic_strain": history[:, -1]}


class SolidHashin(sp.Hashin):
    law: ClassVar[str] = "solid hashin"
    dimensions: ClassVar = (3,)


class SolidResin(sp.ResinDamage):
    law: ClassVar[str] = "solid resin"
    dimensions: ClassVar = (3,)


def in_3d(law):
    kind = {"hashin": SolidHashin, "resin_damage": SolidResin}[law.law]
    return kind(**{key: getattr(law, key) for key in law.model_fields_set})


def sheet(material, angle=0.0):
    return sp.build_section(
        sp.Laminate(layers=[sp.Layer(material=material, thickness=1, angle=angle)])
    )


def assert_same(ours, exact, tolerance):
    assert ours == pytest.approx(exact, abs=tolerance * np.abs(exact).max())


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e6])
@pytest.mark.parametrize("hardening", [0.0, 8e3])
def test_von_mises_matches_the_built_in_plane_stress_return_in_any_units(unit, hardening):
    values = {
        "E": 200e3 * unit,
        "nu": 0.3,
        "yield_stress": 300 * unit,
        "hardening": hardening * unit,
    }
    ours, exact = (sheet(law(**values)).microstate(30) for law in (Mises, sp.Plastic))
    rng, strain = np.random.default_rng(0), np.zeros((30, 8))
    for size in (2e-4, 5e-3, 1e-4, 0.1, 1e-3):
        strain = strain + size * rng.normal(size=strain.shape)
        a, b = ours.trial(strain), exact.trial(strain)
        assert_same(a.resultants, b.resultants, 1e-7)
        assert_same(a.tangent, b.tangent, 1e-6)
        assert np.array_equal(ours._solver.solved, exact._solver.solved)
        ours.commit(), exact.commit()
    assert_same(ours.maxima()["plastic_strain"], exact.maxima()["plastic_strain"], 1e-7)


@pytest.mark.parametrize("name", ["carbon_yarn", "epoxy"])
def test_damage_at_an_angle_matches_the_built_in_law_and_unloads_to_the_origin(
    name, request, drive
):
    law = request.getfixturevalue(name).replace(relaxation_time=0.01)
    points = 3 * CYCLE
    ours, exact = (drive(sheet(x, 30.0), points, increments=8)[1] for x in (in_3d(law), law))
    assert_same(ours, exact, 1e-7)
    elastic = sheet(law, 30.0).stiffness[0, :6] @ points[0]
    assert exact[7, 0] < 0.8 * elastic


def test_a_tilted_yarn_has_no_stress_on_the_plates_faces(carbon_yarn):
    """Against a general root finder, with strain and stress rotated as tensors."""
    law, tilt, strain = in_3d(carbon_yarn), 0.25, np.array([0.004, 0.007, 0.006])
    axes = Rotation.from_euler("y", -tilt).as_matrix().T
    rows, columns = [0, 1, 2, 1, 0, 0], [0, 1, 2, 2, 2, 1]
    points = sp.MaterialPoints(np.linalg.inv(law.compliance())[..., None], np.eye(6)[..., None])

    def rotated(vector, matrix):
        tensor = np.zeros((3, 3))
        tensor[rows, columns] = tensor[columns, rows] = vector
        return (matrix @ tensor @ matrix.T)[rows, columns]

    def stress_at(unknowns):
        total = np.r_[strain[:2], unknowns, strain[2]][:, None]
        own = rotated((total / SHEARS)[:, 0], axes)[:, None] * SHEARS
        return rotated(law.update(own[None], np.zeros((1, 6, 1)), points, 1.0)[0].ravel(), axes.T)

    exact = stress_at(fsolve(lambda x: stress_at(x)[2:5], [0, 0, -1e-3], xtol=1e-12))
    wrapper = PlaneStress(law, np.array([tilt]))
    stress, _, history = wrapper.update(strain[None, :, None], np.zeros((1, 9, 1)), None, 1.0)
    assert wrapper.fields(history)["damage"].item() > 0.05
    assert stress.ravel() == pytest.approx(exact[[0, 1, 5]], rel=1e-7)


@pytest.mark.parametrize("name", ["mises", "carbon_yarn", "epoxy"])
def test_the_condensed_tangent_matches_finite_differences(name, request):
    law = Mises(**STEEL) if name == "mises" else in_3d(request.getfixturevalue(name))
    rng = np.random.default_rng(1)
    wrapper = PlaneStress(law, rng.uniform(0, 0.3, 100))
    history = np.zeros((2, wrapper.history_size, 100))
    history = wrapper.update(0.004 * rng.normal(size=(2, 3, 100)), history, None, 1.0)[2]
    strain = 0.012 * rng.normal(size=(2, 3, 100))
    _, tangent, new = wrapper.update(strain, history, None, 1.0)
    assert (new[:, :-3] != history[:, :-3]).any(axis=1).mean() > 0.1
    for column, step in enumerate(1e-8 * np.eye(3)[:, None, :, None]):
        plus, minus = (wrapper.update(strain + x, history, None, 1.0)[0] for x in (step, -step))
        assert_same((plus - minus) / 2e-8, tangent[:, :, column], 1e-5)


@pytest.mark.parametrize(
    "options",
    [
        {"clusters": 4},
        {"clusters": 4, "reference": "uniform"},
        pytest.param({"clusters": 6, "modes": 3, "method": "modal"}, marks=pytest.mark.slow),
        {"method": "fft"},
    ],
    ids=["sca", "uniform", "modal", "fft"],
)
def test_a_heated_perforated_cell_matches_the_built_in_law(cross_cell, options, tmp_path):
    found, glass = [], sp.Elastic(E=50e3, nu=0.2, expansion=5e-6)
    # Peak stresses are estimated with the strength, which `Plastic` takes from its yield stress.
    for law, more in ((Mises, {"strength": 300}), (sp.Plastic, {})):
        cell = cross_cell(8, law(**STEEL, **more, expansion=2e-5), glass, thickness=0.5)
        section = sp.build_section(cell, theory="kirchhoff", cache=False, **options)
        micro = section.microstate(1)
        first = micro.trial(0.3 * CYCLE[:1], temperature=[[150, 20]]).resultants
        micro.commit()
        section.save(tmp_path / law.__name__)
        again = sp.load_section(tmp_path / law.__name__).microstate(1)
        again.restore(micro.compact_snapshot())
        second = again.iterate(0.3 * CYCLE[1:2])[0].resultants
        again.commit()
        fields = again.local_fields(0).fields
        stresses = np.nan_to_num(fields["stress"]), again.peaks()["von_mises"]
        found.append((first, second, *stresses, np.nan_to_num(fields["plastic_strain"])))
    assert found[1][-1].max() > 1e-3
    for ours, exact in zip(*found, strict=True):
        assert_same(ours, exact, 1e-3 if "modes" in options else 1e-5)


@pytest.mark.parametrize("options", [{"clusters": 4}, {"method": "fft"}], ids=["sca", "fft"])
def test_a_point_without_a_state_of_plane_stress_fails_alone(cross_cell, options):
    class Swelling(sp.Elastic, sp.InelasticMaterial):
        law: ClassVar[str] = "swelling"
        history_size: ClassVar[int] = 1
        dimensions: ClassVar = (3,)

        def update(self, strain, history, points, dt):
            stress = np.einsum("abm,nbm->nam", points.stiffness, strain)
            stress[:, 2] = np.where(strain[:, 0] > 0.01, 100.0, stress[:, 2])
            return stress, np.tile(points.stiffness, (len(strain), 1, 1, 1)), history.copy()

    section = sp.build_section(cross_cell(8, Swelling(E=3e3, nu=0.3)), **options)
    micro = section.microstate(2)
    response = micro.trial(np.outer([1e-4, 0.5], np.eye(8)[0]))
    assert response.converged.tolist() == [True, False]
    assert response.N[0, 0] == pytest.approx(1e-4 * section.stiffness[0, 0])
    with pytest.raises(sp.ConvergenceError):
        micro.commit()


def test_an_incompressible_law_is_refused():
    with pytest.raises(sp.InputError, match="incompressible, which a law written in 3-D"):
        sheet(Mises(**STEEL | {"nu": 0.5}))


@pytest.mark.parametrize(("curvature", "strength"), [(0.02, None), (0.02, 300.0), (0.002, None)])
def test_a_peak_stress_differs_from_that_of_plastic_only_with_a_warning(
    curvature, strength, caplog
):
    def peak(law):
        section = sp.build_section(sp.Laminate(layers=[sp.Layer(material=law, thickness=1)]))
        *_, last = sp.follow_path(section, sp.LoadPath(points=[[0, 0, 0, curvature, 0, 0]]))
        return last.microstate.peaks()["von_mises"][0]

    is_same = peak(Mises(**STEEL, strength=strength)) == pytest.approx(peak(sp.Plastic(**STEEL)))
    assert is_same == (bool(strength) or curvature < 0.003)
    assert caplog.text.count("'solid mises' has no `strength`") == (not is_same)
