"""The fracture energy of a cell, against the area under its own curve and finite differences."""

import logging
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sca_plate as sp

ENERGY = {"tension": 80.0, "compression": 30.0}
STRAIN = np.array([[0.016, 0.002, 0.011, 0.002, -0.001, 0.003, 0.001, 0.0]])


@pytest.fixture(scope="module")
def tough(tape):
    return tape.replace(fracture_energy=ENERGY)


def stack(material, *angles, **options):
    key = "material" if isinstance(material, sp.Material) else "cell"
    layers = [sp.Layer(**{key: material}, thickness=1 / len(angles), angle=x) for x in angles]
    return sp.build_section(sp.Laminate(layers=layers), **options)


def band_energies(section, lengths, sign=1, column=0):
    """The work per area of crack that opens bands by 0.4, between neighbours that do not yield."""
    microstate, lengths = section.microstate(len(lengths), lengths), np.array(lengths)
    openings, forces = np.r_[0, np.geomspace(0.002, 0.4, 150)], [0 * lengths]
    for opening in openings[1:]:
        strain = np.outer(sign * opening / lengths, np.eye(8)[column])
        forces.append(sign * microstate.trial(strain).resultants[:, column])
        microstate.commit()
    assert (forces[-1] < 2e-3 * np.max(forces, axis=0)).all()
    # What is left of a broken ply carries 0.05 % of its strength, which is no part of its energy.
    return np.trapezoid(forces - forces[-1], openings, axis=0) / section.cell.thickness


@pytest.mark.parametrize("solid", [False, True])
@pytest.mark.parametrize(("sign", "energy"), [(1, 80), (-1, 30)])
def test_a_tape_dissipates_its_energy_in_a_band_of_any_width(tough, sign, energy, solid):
    found = band_energies(stack(tough, 0, solid=solid), [0.2, 1.0, 3.0], sign)
    assert_allclose(found, energy, rtol=0.01)


@pytest.mark.parametrize(
    ("angles", "share"),
    [((0, 90, 90, 0), 0.5), ((0, 45, -45, 90, 90, -45, 45, 0), 0.75), ((0, 60, -60), 0.805)],
)
def test_every_ply_that_a_crack_cuts_adds_its_energy(tough, angles, share):
    # With so weak a matrix, the fibres dissipate nearly everything.
    tape = tough.replace(Yt=2.0, Yc=4.0, S12=2.0, S12_offset=None)
    assert_allclose(band_energies(stack(tape, *angles), [0.3, 2.0]), 80 * share, rtol=0.015)


@pytest.mark.parametrize("length", [0.05, 2.0])
def test_a_laminate_peaks_at_its_first_rupture_in_a_band_of_any_width(tough, drive, length):
    section, limit = stack(tough, 0, 45, -45, 90, 90, -45, 45, 0), 2063 / 131.6e3
    points = np.outer([1, 1.5, 2.5], [limit, *[0] * 7])
    first, *later = drive(section, points, increments=1, length=length)[1][:, 0]
    assert first > later[0] > later[1]


@pytest.mark.parametrize("as_layer", [False, True])
def test_a_weave_takes_its_energy_from_its_tape_or_has_its_own(fabric, tough, as_layer):
    def energies(weave):
        section = stack(weave, 0) if as_layer else sp.build_section(weave, solid=True, clusters=16)
        return band_energies(section, [0.1, 1.0, 3.0], column=1)

    # Half of the fibres cross the crack. A matrix that cracks and flows adds to their energy.
    # In the narrowest band the bent yarns also kink, which must not end the crack sooner.
    of_fibres = 80 * (0.555 / 2) / 0.596
    ratios = energies(fabric.replace(tape=tough)) / of_fibres
    assert ((ratios > 1) & (ratios < 1.15)).all()
    linear = tough.replace(Yt=2e4, Yc=4e4, S12=2e4, S12_offset=None)
    weave = fabric.replace(tape=linear, matrix=sp.Elastic(E=4670, nu=0.35))
    assert_allclose(energies(weave), of_fibres, rtol=0.015)
    own = weave.replace(fracture_energy={"tension": 60, "compression": 20})
    assert_allclose(energies(own), 60, rtol=0.015)


@pytest.mark.parametrize("options", [{}, {"solid": True}, "weave", "layers"], ids=str)
def test_the_tangent_within_a_band(tough, fabric, tangent_error, options):
    weave, step = fabric.replace(tape=tough), 2e-7
    if options == "weave":
        section = sp.build_section(weave.replace(plies=2, stacking="random"), method="fft")
    elif options == "layers":
        section, step = stack(weave, 0, 45), 1e-5
    else:
        section = stack(tough, 0, 45, -45, 90, **options)
    microstate = sp.replay(section, [0.6 * STRAIN, 1.3 * STRAIN], [1, 1], lengths=0.7)
    assert 0 < microstate.maxima()["fibre_damage"][0] < 0.9
    assert tangent_error(section, microstate, 1.5 * STRAIN, step) < 2e-3


def test_a_band_keeps_its_width_and_unloads_along_its_secant(tough, tmp_path):
    section, strain = stack(tough.replace(nu12=0.0), 0), np.eye(8)[[0]] * 2063 / 131.6e3
    end = 2 * 80 * 131.6e3 / 2063**2 / 0.5
    section.save(tmp_path / "tape.h5")
    microstate = sp.load_section(tmp_path / "tape.h5").microstate(1, 9.0)
    microstate.restore(sp.replay(section, [2 * strain], [1], lengths=0.5).snapshot())
    assert microstate.trial(strain).N[0, 0] == pytest.approx(2063 * (end - 2) / (end - 1) / 2)
    response = microstate.trial(3 * strain)
    assert response.N[0, 0] == pytest.approx(2063 * (end - 3) / (end - 1))
    assert response.softening == pytest.approx(1 / (end - 1))
    found = microstate.fracture()
    assert (found["length"], found["length_ratio"]) == pytest.approx((0.5, 1 / end))


def test_only_fibres_that_lose_stress_count_as_softening(tough):
    section, along = stack(tough, 0, 45, -45, 90), np.eye(8)[[0]]
    strains = np.random.default_rng(0).uniform(0.016, 0.04, (50, 1)) * along
    microstate = sp.replay(section, [0.99 * strains, strains], [1, 1], lengths=0.5)
    assert not microstate.trial(0.9 * strains).softening.any()
    # The plies at 45 degrees reach their own strain to failure only after the crack has cut them.
    parted = sp.replay(section, [0.025 * along], [1], lengths=7.0)
    assert parted.maxima()["fibre_damage"] > 0.999 and not parted.trial(0.05 * along).softening


def test_each_layer_reports_its_own_damage(tough):
    section = stack(tough, 90, 0, 0, 90)
    strains = np.outer([-0.0115, 0.012, 0.0], np.eye(8)[0])
    strains[0, 3] = -0.001
    found = sp.replay(section, [strains], [1]).fracture()
    assert found["broken_ply"].tolist() == [-3, 0, 0]
    assert (found["fibre_damage"][0] > 0).tolist() == [False, True, True, False]
    assert (found["matrix_damage"] > 0).tolist() == [[0] * 4, [1, 0, 0, 1], [0] * 4]


def test_a_band_that_is_too_wide_says_how_wide_it_may_be(tough, caplog):
    section, strain = stack(tough, 0), 0.0157 * np.eye(8)[[0]]
    sp.replay(section, [strain], [1], lengths=4.8)
    assert not [x for x in caplog.records if x.levelno >= logging.WARNING]
    sp.replay(section, [strain], [1], lengths=6.0)
    assert "band 6 wide, and their fracture energy allows at most 4.9" in caplog.text


def test_coupons_do_not_depend_on_the_fracture_energy(tape, tough, caplog):
    found, plain = (sp.coupon_tests(stack(x, 0, 45, -45, 90)) for x in (tough, tape))
    assert found["Xt"].strength == pytest.approx(plain["Xt"].strength, rel=2e-3)
    assert "allows at most" not in caplog.text


@pytest.mark.parametrize("lengths", [0, -1.0, np.nan, [1.0, 2.0], "wide"])
def test_bad_lengths_are_refused(tough, lengths):
    with pytest.raises(sp.InputError, match="lengths"):
        stack(tough, 0).microstate(3, lengths)


def test_bad_energies_are_refused_or_warned_of(tape, woven):
    with pytest.raises(sp.InputError, match=r"fracture_energy\.compression"):
        tape.replace(fracture_energy={"tension": 80})
    with pytest.raises(sp.InputError, match="keys: tension, compression"):
        tape.replace(fracture_energy=80)
    with pytest.raises(sp.InputError, match=r"fracture_energy.*yarns that break"):
        woven.replace(fracture_energy=ENERGY).build()
    in_joules = tape.replace(fracture_energy={"tension": 80e3, "compression": 30e3})
    assert "Check its units" in stack(in_joules, 0).warnings[0]


def test_a_file_of_format_7_keeps_its_answer():
    file = Path(__file__).parents[1] / "section" / "format_7" / "laminate.h5"
    microstate = sp.load_section(file).microstate(1, 0.5)
    assert microstate.trial(2 * STRAIN).resultants[0] == pytest.approx(
        np.loadtxt(file.with_suffix(".txt"))
    )


@pytest.mark.parametrize("breaks", [False, True])
def test_the_tangent_beside_a_ply_that_has_no_fracture_energy(tape, tough, tangent_error, breaks):
    constants = {key: getattr(tape, key) for key in ("E1", "E2", "nu12", "nu23", "G12")}
    other = tape if breaks else sp.Orthotropic(**constants, Xt=2e3, Xc=1e3, Yt=60, Yc=200, S12=90)
    layers = [sp.Layer(material=x, thickness=0.5, angle=a) for x, a in ((tough, 0), (other, 60))]
    section = sp.build_section(sp.Laminate(layers=layers))
    microstate = sp.replay(section, [0.6 * STRAIN, 1.3 * STRAIN], [1, 1], lengths=0.7)
    assert microstate.maxima()["fibre_damage"][0] > 0
    assert tangent_error(section, microstate, 1.5 * STRAIN, 2e-7) < 2e-3
