"""A contribution that the solvers have never seen works in them without any change."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy import sparse

import fe2_driver as fe
from fe2_driver.fem.contributions.base import Contribution, Response
from fe2_driver.fem.model import Model
from fe2_driver.meshes import rectangle_mesh
from sca_plate import Elastic

STIFFNESS, LIMIT, MASS = 30.0, 0.6, 2.0
# The axial stiffness E A / L of the strip, whose own mass is negligible.
STRIP = 1000 * 0.1 / 2


@dataclass(frozen=True, eq=False, kw_only=True)
class StayResponse(Response):
    slip: np.ndarray
    yields: bool


class StayWithMass(Contribution):
    """A mass, and an elastic and perfectly plastic spring, shared by some unknowns."""

    is_linear = False

    def __init__(self, weights):
        self.weights, self.slip = weights, np.zeros_like(weights)

    def evaluate(self, trial):
        elastic = STIFFNESS * (trial.displacements - (0 if trial.is_elastic else self.slip))
        force = elastic if trial.is_elastic else elastic.clip(-LIMIT, LIMIT)
        slip = trial.displacements - force / STIFFNESS
        yields = bool((self.weights * np.abs(elastic - force) > 1e-12).any())
        return StayResponse(trial=trial, forces=self.weights * force, slip=slip, yields=yields)

    def commit(self, response):
        self.slip = response.slip

    def snapshot(self):
        return {"stay": self.slip}

    def restore(self, arrays):
        self.slip = arrays["stay"]

    def is_elastic(self, response):
        return not response.yields

    def stiffness(self, response, stiffening):
        tangent = STIFFNESS * (stiffening + (not response.yields))
        return sparse.diags_array(tangent * self.weights, format="csr")

    def mass(self, configuration):
        return sparse.diags_array(MASS * self.weights, format="csr")

    def energy(self, response):
        return response.forces.sum() ** 2 / STIFFNESS / 2

    def reactions(self, response):
        return {"root": -response.forces}


@pytest.fixture
def strip(kit, monkeypatch):
    """A bar with one degree of freedom in effect, which the stay and the mass act on."""
    mesh, build = rectangle_mesh((2, 1), (2, 1)), Model.__init__
    weights = np.zeros((len(mesh.points), 5))
    weights[mesh.select("right").nodes, 0] = 0.5

    def with_stay(model, *arguments):
        build(model, *arguments)
        model.contributions.append(StayWithMass(weights.ravel()))

    monkeypatch.setattr(Model, "__init__", with_stay)
    return fe.Plate(
        mesh=mesh,
        section=kit.section(0.1, "mindlin", Elastic(E=1000.0, nu=0.0, density=1e-7)),
        supports=[
            {"on": "left", "kind": "clamped", "name": "root"},
            {"on": "all", "fix": {"v": 0, "w": 0, "theta_x": 0, "theta_y": 0}},
        ],
        loads=[fe.LineLoad(on="right", force=(1, 0, 0))],
        probes={"end": (2, 0.5)},
    )


def test_its_history_is_committed_saved_and_restored(strip):
    analysis = fe.Static(factors=[3, 0], increments=2)
    solver = analysis.solve(strip)
    loaded = [next(solver), next(solver)]
    *_, unloaded = analysis.solve(strip, restart=solver.state())
    peak = (3 - LIMIT) / STRIP
    expected = [1.5 / (STRIP + STIFFNESS), peak, peak - 3 / (STRIP + STIFFNESS)]
    assert [x.probes["end"]["u"] for x in (*loaded, unloaded)] == pytest.approx(expected, rel=1e-5)
    assert loaded[1].reaction == pytest.approx([-3, 0, 0], abs=1e-5)


def test_its_mass_and_stiffness_give_the_frequency(strip):
    expected = np.sqrt((STRIP + STIFFNESS) / MASS) / (2 * np.pi)
    assert fe.Frequencies(count=1).solve(strip).values == pytest.approx([expected], rel=1e-6)


def test_it_moves_as_an_oscillator_and_its_energy_is_balanced(strip):
    circular = np.sqrt((STRIP + STIFFNESS) / MASS)
    plate = strip.replace(loads=[fe.LineLoad(on="right", force=(0.5, 0, 0))])
    analysis = fe.Transient(duration=np.pi / circular, increments=50, spectral_radius=1)
    increments = list(analysis.solve(plate))
    expected = [0.5 / (STRIP + STIFFNESS) * (1 - np.cos(circular * x.time)) for x in increments]
    assert [x.probes["end"]["u"] for x in increments] == pytest.approx(expected, abs=2e-5)
    assert all(abs(x.energy["numerical"]) < 1e-6 * x.energy["external"] for x in increments)
    assert increments[-1].energy["inelastic"] == pytest.approx(0, abs=1e-9)
