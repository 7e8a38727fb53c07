"""What a subclass of a built-in law overrides is never bypassed by a short cut for its parent."""

from typing import ClassVar

import numpy as np
import pytest

import sca_plate as sp

E = 220e3
METHODS = [
    {"clusters": 4},
    {"clusters": 4, "solid": True},
    {"clusters": 6, "modes": 4, "method": "modal"},
    {"clusters": 12, "modes": 4, "method": "modal", "solid": True},
    {"method": "fft"},
]


def relax(self, strain, history, points, dt):
    """Maxwell's law with a time constant of 1, so that a step of 1 halves every stress."""
    share, size = dt / (1 + dt), strain.shape[1]
    new = history.copy()
    new[:, :size] += share * (strain - history[:, :size])
    stress = np.einsum("abm,nbm->nam", points.stiffness, strain - new[:, :size])
    return stress, np.tile(points.stiffness * (1 - share), (len(strain), 1, 1, 1)), new


class Relaxes:
    dimensions: ClassVar = (2, 3)
    update = relax


class Creeping(sp.Plastic):
    law: ClassVar[str] = "creeping"
    dimensions: ClassVar = (2, 3)
    update = relax


class Inherits(Creeping):
    law: ClassVar[str] = "inherits"


class MixedIn(Relaxes, sp.Plastic):
    law: ClassVar[str] = "mixed in"


class CreepingResin(Relaxes, sp.ResinDamage):
    law: ClassVar[str] = "creeping resin"
    history_size: ClassVar[int] = 6


def sheet(material, angle=0.0, **options):
    layers = [sp.Layer(material=material, thickness=1, angle=angle)]
    return sp.build_section(sp.Laminate(layers=layers), **options)


def forces(section, strains, component=0):
    """Through `iterate`, which has the most short cuts."""
    micro, found = section.microstate(1), []
    for strain in strains:
        found.append(micro.iterate(strain * np.eye(8)[[component]])[0].resultants[0, component])
        micro.commit()
    return found


@pytest.mark.parametrize("solid", [False, True])
@pytest.mark.parametrize("law", [Creeping, Inherits, MixedIn, CreepingResin])
def test_an_update_of_its_own_acts_below_the_parents_strength(law, solid):
    limit = {"strength": 1000, "beta": 2} if law is CreepingResin else {"yield_stress": 1000}
    section = sheet(law(E=E, nu=0, **limit), solid=solid)
    assert forces(section, 3 * [1e-3]) == pytest.approx([110, 55, 27.5])


@pytest.mark.parametrize("component", [0, 3], ids=["stretched", "bent"])
@pytest.mark.parametrize("options", METHODS)
def test_it_does_so_in_every_method(cross_cell, options, component):
    cell = cross_cell(8, Creeping(E=E, nu=0.3, yield_stress=1000), thickness=2)
    section = sp.build_section(cell, **options)
    elastic = 1e-4 * section.stiffness[component, component]
    assert forces(section, [1e-4], component) == pytest.approx([elastic / 2], rel=0.03)
    assert not section.uses_cache


def test_a_law_that_is_nonlinear_without_history_loads_and_unloads_on_its_curve():
    class Bilinear(sp.Plastic):
        law: ClassVar[str] = "bilinear"

        def update(self, strain, history, points, dt):
            slope = np.where(strain > 1e-3, self.E / 2, self.E)
            stress = self.E * np.minimum(strain, 1e-3) + slope * np.maximum(strain - 1e-3, 0)
            shape = (points.stiffness / self.E)[None]
            return np.einsum("nabm,nbm->nam", shape, stress), shape * slope[:, None], history.copy()

    section = sheet(Bilinear(E=E, nu=0, yield_stress=1000))
    assert forces(section, [5e-4, 2e-3, 5e-4]) == pytest.approx([110, 330, 110])


def test_a_compliance_of_its_own_holds_before_and_after_yield():
    class Softer(sp.Plastic):
        law: ClassVar[str] = "softer"

        def compliance(self):
            return 2 * super().compliance()

    values, strains = {"nu": 0.3, "yield_stress": 200, "hardening": 5e3}, [1e-3, 1e-2, 8e-3]
    expected = forces(sheet(sp.Plastic(E=E / 2, **values)), strains)
    assert forces(sheet(Softer(E=E, **values)), strains) == pytest.approx(expected)


def test_an_anisotropic_compliance_turns_with_its_layer():
    ply = sp.Orthotropic(E1=140e3, E2=10e3, nu12=0.3, G12=5e3, nu23=0.4)

    class Directed(sp.Elastic):
        law: ClassVar[str] = "directed"

        def compliance(self):
            return ply.compliance()

    class DirectedPlastic(Directed, sp.Plastic):
        law: ClassVar[str] = "directed plastic"

    assert sheet(Directed(E=E, nu=0), 30).stiffness == pytest.approx(sheet(ply, 30).stiffness)
    with pytest.raises(sp.InputError, match="needs an isotropic"):
        DirectedPlastic(E=E, nu=0, yield_stress=200)


def test_an_update_that_no_cell_would_call_is_refused():
    class Forgetful(Relaxes, sp.Elastic):
        law: ClassVar[str] = "forgetful"

    class Yarn(Relaxes, sp.Unidirectional, sp.InelasticMaterial):
        law: ClassVar[str] = "relaxing yarn"

    parts = {"fibre": sp.Elastic(E=70e3, nu=0.2), "matrix": sp.Elastic(E=3e3, nu=0.35)}
    for law, values in ((Forgetful, {"E": E, "nu": 0}), (Yarn, parts | {"fibre_fraction": 0.6})):
        with pytest.raises(sp.InputError, match="would not call the `update`"):
            law(**values)


def mistaken_law(change, **members):
    """A linear law whose results pass through `change`."""

    def update(self, strain, history, points, dt):
        stress = np.einsum("abm,nbm->nam", points.stiffness, strain)
        return change(stress, np.tile(points.stiffness, (len(strain), 1, 1, 1)), history.copy())

    members = {"law": "mistaken", "update": update} | members
    kinds = {name: ClassVar for name in members if name != "update"}
    bases, members = (sp.Elastic, sp.InelasticMaterial), members | {"__annotations__": kinds}
    return type(sp.Elastic)("Mistaken", bases, members | {"__module__": __name__})(E=1.0, nu=0.3)


def strain_once(law):
    section = sp.build_section(sp.Laminate(layers=[sp.Layer(material=law, thickness=1)]))
    return section.microstate(1).trial(np.full((1, 8), 1e-3))


@pytest.mark.parametrize("dimensions", [(2,), (3,)])
def test_mistakes_in_a_law_are_named(dimensions, caplog):
    keys = {"history_size": 1, "dimensions": dimensions}
    assert strain_once(mistaken_law(lambda *results: results, **keys)).converged.all()
    for change in (lambda s, t, h: (s, t), lambda s, t, h: (s, h, t)):
        with pytest.raises(ValueError, match=r"'mistaken' must return .* but has returned"):
            strain_once(mistaken_law(change, **keys))
    with pytest.raises(sp.InputError, match="history_size"):
        mistaken_law(lambda *results: results)
    strain_once(mistaken_law(lambda s, t, h: (s, np.nan * t, h), law=f"nan{dimensions}", **keys))
    assert "tangent that is NaN" in caplog.text


def test_a_law_for_six_strains_that_gets_three_is_told_of_dimensions():
    with pytest.raises(ValueError, match="Check its `dimensions`"):
        strain_once(mistaken_law(lambda s, t, h: (s - np.zeros((6, 1)), t, h), history_size=1))
