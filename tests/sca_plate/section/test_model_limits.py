"""A microstate says, once, when its loading has reached a limit of its laws or its method."""

import logging
from typing import ClassVar

import numpy as np
import pytest

import sca_plate as sp

UNIAXIAL = ["strain"] + 5 * ["stress"]


class Relaxing(sp.Elastic, sp.InelasticMaterial):
    """A standard linear solid that keeps a tenth of its stiffness."""

    law: ClassVar[str] = "standard linear solid"
    history_size: ClassVar[int] = 3

    def update(self, strain, history, points, dt):
        share = dt / (1 + dt)
        creep = history + share * (strain - history)
        stress = np.einsum("abm,nbm->nam", points.stiffness, strain - 0.9 * creep)
        return stress, np.tile(points.stiffness * (1 - 0.9 * share), (len(strain), 1, 1, 1)), creep


class Renamed(sp.Plastic):
    law: ClassVar[str] = "renamed plastic"


def sheet(material):
    return sp.Laminate(layers=[sp.Layer(material=material, thickness=1)])


@pytest.fixture
def pull(drive, caplog):
    """The largest force along a path of uniaxial stress, and what was logged on the way."""

    def run(cell, strains, options=None, **path):
        section = sp.build_section(cell, theory="kirchhoff", **options or {})
        caplog.clear()
        points = np.outer(strains, np.eye(6)[0])
        with caplog.at_level(logging.INFO, "sca_plate"):
            forces = drive(section, points, control=UNIAXIAL, **path)[1][:, 0]
        return forces.max(), " ".join(caplog.messages)

    return run


@pytest.mark.parametrize("duration", [1, 5, 30, 3000])
def test_viscosity_is_named_if_a_yarn_carries_more_than_its_strength(carbon_yarn, pull, duration):
    yarn = carbon_yarn.replace(relaxation_time=1)
    peak, said = pull(sheet(yarn), [0.05], increments=25, duration=duration)
    assert said.count("Viscosity") == (peak > 1.05 * yarn.Xt) == (duration < 30)


@pytest.mark.parametrize("options", [{}, {"method": "fft"}, {"reference": "uniform"}])
def test_so_it_is_if_it_delays_the_cracking_of_a_cell(cross_cell, epoxy, pull, options):
    def peak(time):
        cell = cross_cell(8, epoxy.replace(relaxation_time=time))
        return pull(cell, [0.03], {"clusters": 8} | options, increments=15)

    inviscid = peak(0)[0]
    for time in (0.001, 0.1):
        force, said = peak(time)
        assert said.count("Viscosity") == (force > 1.05 * inviscid) == (time == 0.1)


def test_a_script_that_restores_each_step_is_warned_and_one_past_its_peak_is_not(epoxy, caplog):
    section = sp.build_section(sheet(epoxy.replace(relaxation_time=1)))
    micro, strain = section.microstate(1), np.eye(8)[:1]
    for step in np.linspace(0, 0.06, 20):
        micro.restore(micro.snapshot())
        micro.trial(step * strain, dt=0.1)
        micro.commit()
    assert caplog.text.count("Viscosity") == 1
    resumed = section.microstate(1)
    resumed.restore(micro.compact_snapshot())
    resumed.trial(0.061 * strain, dt=0.1)
    resumed.commit()
    assert caplog.text.count("Viscosity") == 1


@pytest.mark.parametrize(
    ("options", "duration", "count"),
    [
        ({"clusters": 4}, 10, 1),
        ({"clusters": 4, "reference": "uniform"}, 10, 1),
        ({"clusters": 4}, 1e-3, 0),
        ({"method": "fft"}, 10, 0),
    ],
)
def test_sca_warns_once_a_law_has_relaxed(cross_cell, pull, options, duration, count):
    cell = cross_cell(8, Relaxing(E=3e3, nu=0.35), sp.Elastic(E=3e3, nu=0.35))
    assert pull(cell, [0.01], options, duration=duration)[1].count("depends on time") == count


def test_a_users_law_is_not_blamed_for_what_it_does_not_do(cross_cell, pull):
    law = Renamed(E=200e3, nu=0.3, yield_stress=400, hardening=1e3)
    assert not pull(sheet(Relaxing(E=3e3, nu=0.35)), [0.01])[1]
    assert not pull(cross_cell(8, law), [0.005], {"clusters": 4})[1]
    modal = {"method": "modal", "clusters": 6, "modes": 4}
    assert pull(cross_cell(8, law), [0.005], modal)[1].count("made for von Mises") == 1


@pytest.mark.parametrize(
    ("strain", "last", "count"), [(0.01, 300, 0), (0.03, 300, 1), (0.03, 270, 0)]
)
def test_the_end_of_a_rising_curve_is_named(pull, strain, last, count):
    law = sp.Plastic(E=200e3, nu=0.3, hardening_curve=[[0, 240], [0.01, 270], [0.02, last]])
    assert pull(sheet(law), [strain])[1].count("has passed 0.02") == count


@pytest.mark.parametrize(
    ("strains", "softened", "reversed_"),
    [([0.02, -0.02], 0, 0), ([0.025, 0], 0, 0), ([0.04, 0], 1, 0), ([0.04, -0.03], 1, 1)],
)
def test_softening_and_cracks_that_do_not_close(epoxy, pull, strains, softened, reversed_):
    said = pull(sheet(epoxy), strains)[1]
    assert (said.count("passed its peak"), said.count("do not close")) == (softened, reversed_)


def test_a_path_of_a_script_says_that_it_ignores_a_tolerance(cross_cell, plastic_steel, pull):
    options = {"clusters": 4, "tolerance": 0.01}
    assert "as it is" in pull(cross_cell(8, plastic_steel), [0.001], options)[1]
    assert not pull(sheet(plastic_steel), [0.001], options)[1]


def test_the_uniform_reference_says_that_holes_make_it_too_stiff_in_shear(cross_cell):
    cell = cross_cell(16, sp.Elastic(E=200e3, nu=0.3))
    uniform, exact = (sp.build_section(cell, reference=x, clusters=16) for x in ("uniform", "cell"))
    assert uniform.stiffness[6, 6] > 1.2 * exact.stiffness[6, 6]
    assert ["overestimates the shear" in str(x.warnings) for x in (uniform, exact)] == [True, False]
