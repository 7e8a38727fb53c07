"""The error of a cell's grid, against closed forms and fitted meshes."""

from dataclasses import replace

import numpy as np
import pytest

import sca_plate as sp
from fe2_driver.accuracy.answers import Answer
from fe2_driver.accuracy.grids import finer_cell, grid_error, starting_cell
from fe2_driver.accuracy.records import SolveRecord
from fe2_driver.results.increments import Substep

ELASTIC = sp.Elastic(E=200e3, nu=0.3)
PLASTIC = sp.Plastic(E=200e3, nu=0, yield_stress=250)


def plain(material, solid, **keys):
    cell = sp.Laminate(layers=[sp.Layer(material=material, thickness=2)], **keys)
    return sp.build_section(cell, solid=solid, method="fft")


def holes(hole, resolution, material=ELASTIC):
    layers = [sp.Layer(material=material, thickness=0.05)]
    cell = sp.Perforated(pitch=1, resolution=resolution, layers=layers, holes=[hole])
    return sp.build_section(cell, method="fft")


def record_of(section, *strains, has_limit=False, sensitivity=1.0):
    """One Gauss point that is taken through some strains."""
    history, none = np.array(strains, float)[:, None], np.zeros((1, 0, 1))
    resultants = sp.full_field_error(section, history, history, np.ones(len(history))).resultants
    answer = Answer(np.ones(1), none, none, 1.0, has_limit, section.softens, sensitivity)
    steps = [Substep(1.0, *each) for each in zip(history, resultants, strict=True)]
    return SolveRecord(answer, steps, np.ones(1), {section: np.zeros(1, int)}, len(steps) - 1)


def under(section, component):
    return record_of(section, np.linalg.inv(section.stiffness)[component])


def test_the_shear_stiffness_of_a_solid_sheet():
    section = plain(ELASTIC, True, voxels_per_layer=6)
    true = section.stiffness[6, 6] / (5 / 6 * 2 * 200e3 / 2.6) - 1
    assert grid_error(under(section, 6), None).error == pytest.approx(true, rel=0.1)
    assert grid_error(under(section, 3), None).error < 1e-6


def test_an_elastic_plate_laminate_has_no_error_and_no_finer_grid():
    section = plain(ELASTIC, False)
    assert grid_error(under(section, 3), None)[:2] == (0, 0)
    assert finer_cell(section, 2) is None


def test_the_modulus_and_peak_stress_at_round_holes():
    """A fitted mesh gives E* / E = 0.51166, and a peak stress of 3.608 Nxx / h."""
    ratios = []
    for pixels in (10, 12, 14, 16):
        section = holes(sp.Circle(diameter=0.6), pixels)
        record = under(section, 0)
        found = grid_error(record, None)
        peak = section.peaks(record.steps[0].resultants)["von_mises"][0]
        true = section.constants["Ex"] / 200e3 / 0.51166 - 1, 3.608 / 0.05 / peak - 1
        ratios.append(np.abs(np.divide(found[:2], true)))
    # Cut pixels scatter from one grid to the next.
    assert np.min(ratios) > 0.6
    assert np.median(ratios, axis=0).max() < 2
    # In a run of modes alone, their resultants weight the error.
    modes = replace(record, steps=[], states=[record.steps[0].resultants])
    assert grid_error(modes, None).error == pytest.approx(found.error)


def test_two_grids_that_agree_by_chance_do_not_hide_the_error():
    layers = [sp.Layer(material=ELASTIC, thickness=0.05)]
    shape = {"pitch": 3, "pattern": "triangular", "holes": [sp.Circle(diameter=2)]}
    section, fine = (
        sp.build_section(sp.Perforated(resolution=x, layers=layers, **shape), method="fft")
        for x in (24, 80)
    )
    true = abs(section.constants["Ex"] / fine.constants["Ex"] - 1)
    assert grid_error(under(section, 0), None).error > 0.5 * true


def test_the_thermal_expansion_of_a_free_plate():
    """The cell is a resin with a square block of steel."""
    materials = sp.Elastic(E=4e3, nu=0.35, expansion=6e-5), ELASTIC.replace(expansion=0)
    cell = sp.Cell((1, 1), [-0.05, 0.05], np.pad(np.ones((4, 4), int), 1)[..., None], materials)
    section, fine = (sp.build_section(x, method="fft") for x in (cell, cell.finer(16)))
    heat = np.array([[1.0, 0.0]])
    step = Substep(1.0, heat @ section.free_strains, np.zeros((1, 8)), heat)
    true = abs(section.free_strains[0, 0] / fine.free_strains[0, 0] - 1)
    found = grid_error(replace(under(section, 0), steps=[step]), None)
    assert true > 1e-3 and found.error == pytest.approx(true, rel=0.4)


def test_the_mass_counts_in_a_vibration_by_its_phase():
    """Stepped yarns that are as stiff as their matrix change only the mass."""
    yarn, matrix = (ELASTIC.replace(density=x) for x in (10.0, 1.0))
    shape = {"spacing": 1.8, "yarn_width": 1.5, "yarn_height": 0.2, "resolution": (10, 10, 4)}
    cell = sp.Woven(weave="plain", yarn=yarn, matrix=matrix, **shape).build()
    section, finer = (sp.build_section(x, method="fft") for x in (cell, cell.finer()))
    change, record = abs(finer.inertia()[0] / section.inertia()[0] - 1), under(section, 0)
    assert change > 0.01 and grid_error(record, None).error < 1e-6
    assert 1 < grid_error(replace(record, radians=6.0), None).error / (6 * change / 2) < 2
    modes = replace(record, steps=[], states=[record.steps[0].resultants])
    assert 1 < grid_error(modes, None).error / (change / 2) < 2


def test_the_peak_stress_is_that_of_the_section_with_a_utilisation():
    rated = under(holes(sp.Circle(diameter=0.6), 10, PLASTIC.replace(yield_stress=1e6)), 0)
    (section,), (step,) = rated.points, rated.steps
    both = replace(
        rated,
        steps=[Substep(1.0, step.strains.repeat(2, 0), step.resultants.repeat(2, 0))],
        areas=np.ones(2),
        points={plain(ELASTIC, False): np.array([0]), section: np.array([1])},
    )
    assert grid_error(both, None).stress == grid_error(rated, None).stress > 0


def test_a_corner_has_no_peak_stress():
    found = grid_error(under(holes(sp.Rectangle(length=0.5, width=0.5), 8), 0), None)
    assert found.stress is None
    assert found.order < 2


@pytest.mark.parametrize("solid", [False, True])
def test_a_plain_sheet_has_the_exact_plastic_moment(solid):
    bent = np.eye(8)[3] * 250 / 200e3
    record = record_of(plain(PLASTIC, solid), bent * 100, has_limit=True)
    exact = 250 * 2**2 / 4 * 2 / 3**0.5  # The sheet cannot contract across the bending.
    assert record.steps[0].resultants[0, 3] == pytest.approx(exact, rel=2e-3)
    assert grid_error(record, None).error < 2e-3


def test_the_strength_counts_at_a_limit_load_and_by_the_sensitivity():
    """The two points of the middle one of three voxels carry 2 / sqrt(3) of its moment."""
    section, bent = plain(PLASTIC, True, voxels_per_layer=3), np.eye(8)[3] * 250 / 200e3
    record = record_of(section, bent * 50, bent * 200, has_limit=True)
    true = record.steps[-1].resultants[0, 3] / (250 * 2 / 3**0.5) - 1
    assert true == pytest.approx((2 / 3**0.5 - 1) / 9, rel=0.05)
    assert 1 < grid_error(record, None).error / true < 1.8
    soft = replace(record, answer=replace(record.answer, has_limit=False, sensitivity=5.0))
    assert grid_error(soft, None).error == pytest.approx(4 * grid_error(record, None).error)


def test_finer_cells_are_finer_through_the_thickness():
    assert finer_cell(plain(PLASTIC, True), 1.4).layer_voxels.tolist() == [12]
    split = sp.build_section(finer_cell(plain(PLASTIC, False), 1.4), method="fft")
    assert split.resolution == (1, 1, 32)
    assert finer_cell(split, 2).phases.shape == (1, 1, 64)
    section = holes(sp.Circle(diameter=0.6), 12)
    assert finer_cell(section, 1.5).phases.shape == (18, 18, 1)
    assert finer_cell(section, 70) is None
    assert starting_cell(section.cell) is section.cell
