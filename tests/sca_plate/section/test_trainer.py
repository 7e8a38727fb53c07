"""Sections trained on given histories."""

import numpy as np
import pytest

import sca_plate as sp

STEPS = np.linspace(0.25, 1, 4)[:, None, None]
ENDS = 1e-3 * np.array([[6, -2, 3, 0, 0, 0, 0, 0], [0, 0, 0, 8, 2, -9, 2, 1]])


def cell_of(kind, steel):
    if kind == "holes":
        layers, holes = (
            [sp.Layer(material=steel, thickness=2)],
            [sp.Ellipse(length=3, width=2, angle=20)],
        )
        return sp.Perforated(
            size=(4, 4), resolution=(20, 20), layers=layers, holes=holes, voxels_per_layer=4
        )
    yarn = sp.Orthotropic(E1=2e6, E2=6e5, nu12=0.27, nu23=0.3, G12=2e5)
    shape = {"spacing": 2, "yarn_width": 1.6, "yarn_height": 1, "resolution": (18, 18, 6)}
    return sp.Woven(weave="plain", yarn=yarn, matrix=steel, **shape)


@pytest.mark.parametrize("solid", [False, True])
@pytest.mark.parametrize("kind", ["holes", "weave"])
def test_a_refined_section_follows_its_histories_on_few_points(
    plastic_steel, tmp_path, kind, solid
):
    section = sp.build_section(cell_of(kind, plastic_steel), solid=solid, clusters=2)
    trainer, strains = sp.SectionTrainer(section), STEPS * ENDS
    exact = trainer.learn(strains, np.ones(4))
    trainer.refined(1, strains).save(tmp_path / "refined.h5")
    refined = sp.load_section(tmp_path / "refined.h5")
    assert refined.size["points"] <= 256
    assert refined.key != section.key
    assert refined.stiffness == pytest.approx(section.stiffness, rel=1e-8, abs=1e-5)

    micro = sp.replay(refined, strains[:3], np.ones(3))
    response = micro.trial(ENDS)
    assert response.resultants == pytest.approx(exact[-1], abs=3e-3 * np.abs(exact).max())
    step = 1e-6 * np.random.default_rng(0).normal(size=ENDS.shape)
    change = (micro.trial(ENDS + step).resultants - micro.trial(ENDS - step).resultants) / 2
    predicted = np.einsum("nij,nj->ni", response.tangent, step)
    assert change == pytest.approx(predicted, abs=0.01 * np.abs(change).max())

    full = sp.build_section(section.cell, solid=solid, method="fft")
    ours, theirs = (
        sp.replay(x, strains[:, 1:], np.ones(4)).local_fields(0) for x in (refined, full)
    )
    is_metal = theirs.cell.phases == 0
    shown, true = (each.fields["von_mises"][is_metal] for each in (ours, theirs))
    assert np.linalg.norm(shown - true) < 0.25 * np.linalg.norm(true)
    assert not ours.fields["plastic_strain"][~is_metal].any()


def test_training_does_not_depend_on_the_units():
    def resultant(mm, mpa):
        steel = sp.Plastic(E=2e5 * mpa, nu=0.3, yield_stress=400 * mpa, hardening=1e4 * mpa)
        layers, holes = [sp.Layer(material=steel, thickness=2 * mm)], [sp.Circle(diameter=2.4 * mm)]
        cell = sp.Perforated(size=(4 * mm, 4 * mm), resolution=(10, 10), layers=layers, holes=holes)
        trainer = sp.SectionTrainer(sp.build_section(cell, solid=True, clusters=2))
        strains = STEPS * ENDS / np.repeat([1, mm, 1], [3, 3, 2])
        trainer.learn(strains, np.ones(4))
        return trainer.refined(1, strains).microstate(2).trial(strains[1]).M[1] / (mpa * mm**2)

    assert resultant(1e-3, 1e6) == pytest.approx(resultant(1, 1), rel=2e-3)


def test_an_elastic_cell_has_nothing_to_learn():
    with pytest.raises(sp.InputError, match="nothing to learn"):
        sp.SectionTrainer(sp.build_section(cell_of("holes", sp.Elastic(E=1, nu=0.3)), clusters=2))


def test_the_range_of_a_refined_section_needs_all_components(plastic_steel):
    trainer = sp.SectionTrainer(sp.build_section(cell_of("holes", plastic_steel), clusters=2))
    with pytest.raises(sp.InputError, match=r"strains: .* Give \(\.\.\., 8\)"):
        trainer.refined(1, (STEPS * ENDS)[..., :6])


def test_a_refined_weave_does_not_advise_a_tolerance(epoxy, woven, tmp_path):
    cell = woven.replace(matrix=epoxy, resolution=(8, 8, 4))
    section = sp.build_section(cell, solid=True, clusters=2)
    trainer, strains = sp.SectionTrainer(section), STEPS * ENDS[:1]
    trainer.learn(strains, np.ones(4))
    (refined := trainer.refined(1, strains)).save(tmp_path / "refined.h5")
    others = tuple(x for x in section.warnings if "Set section.tolerance" not in x)
    assert len(others) == len(section.warnings) - 1
    assert refined.warnings == sp.load_section(tmp_path / "refined.h5").warnings == others


def test_a_refined_section_does_not_warn_of_the_reference_that_it_has_replaced(plastic_steel):
    section = sp.build_section(cell_of("holes", plastic_steel), reference="uniform", clusters=2)
    trainer, strains = sp.SectionTrainer(section), STEPS * ENDS[:1]
    trainer.learn(strains, np.ones(4))
    refined = trainer.refined(1, strains)
    assert refined.stiffness == pytest.approx(sp.build_section(section.cell).stiffness, abs=1)
    assert ['"uniform"' in str(x.warnings) for x in (section, refined)] == [True, False]
