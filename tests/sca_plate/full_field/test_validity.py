"""A plate cell says where it is known to be far off, and is quiet where it is not."""

import numpy as np
import pytest

import sca_plate as sp
from sca_plate.full_field.plate_cell.validity import wall_area

ALUMINIUM, RESIN = sp.Elastic(E=70e3, nu=0.33), sp.Elastic(E=3170, nu=0.35)
GLASS = sp.Orthotropic(E1=53120, E2=14660, nu12=0.266, nu23=0.268, G12=4240)
CARBON = sp.Orthotropic(E1=159520, E2=11660, nu12=0.267, nu23=0.47, G12=3813)


def perforated(material, thickness):
    layers = [sp.Layer(material=material, thickness=thickness)]
    return sp.Perforated(
        size=(1, 1), resolution=(16, 16), layers=layers, holes=[sp.Circle(diameter=0.7)]
    )


def weave(yarn, height):
    geometry = {"spacing": 2, "yarn_width": 1.8, "yarn_height": height, "resolution": (16, 16, 8)}
    return sp.Woven(weave="plain", yarn=yarn, matrix=RESIN, **geometry)


def block(other, where):
    grid = np.ones((8, 8, 8), dtype=int)
    grid[where] = 0
    return sp.Voxels(file=grid, size=(1, 1, 1), phases={0: other, 1: ALUMINIUM})


FOAM = sp.Elastic(E=80, nu=0.3)
CELLS = {
    "carbon weave": (weave(CARBON, 0.2), "mindlin", "tilted"),
    "flat carbon weave": (weave(CARBON, 0.05), "mindlin", None),
    "glass weave": (weave(GLASS, 0.2), "mindlin", None),
    "thick, with holes": (perforated(ALUMINIUM, 0.5), "mindlin", None),
    "the same by Kirchhoff": (perforated(ALUMINIUM, 0.5), "kirchhoff", "in twist"),
    "thin, by Kirchhoff": (perforated(ALUMINIUM, 0.03), "kirchhoff", None),
    "groove": (block("void", np.s_[:1, :, 4:]), "mindlin", "voids"),
    "core": (block("void", np.s_[4:, :, 1:-1]), "mindlin", "voids"),
    "foam with a web": (block(FOAM, np.s_[1:, :, 1:-1]), "mindlin", "soft core"),
    "foam alone": (block(FOAM, np.s_[:, :, 1:-1]), "mindlin", None),
    "empty top layer": (block("void", np.s_[:, :, -1]), "mindlin", None),
}


@pytest.mark.parametrize("name", CELLS)
def test_a_warning_comes_with_an_error_and_only_then(name, caplog):
    cell, theory, words = CELLS[name]
    plate, solid = (
        sp.build_section(cell, theory=theory, solid=x, method="fft") for x in (False, True)
    )
    assert not solid.warnings
    assert len(plate.warnings) == caplog.text.count("solid = true") == bool(words)
    assert not words or words in plate.warnings[0]
    errors = np.diag(np.linalg.inv(solid.stiffness)) / np.diag(np.linalg.inv(plate.stiffness)) - 1
    # Transverse shear counts where it is soft enough to be felt.
    assert (np.abs(errors[: 8 if "foam" in name or name == "core" else 6]).max() > 0.05) == bool(
        words
    )


def test_with_damage_any_crimp_is_too_much(carbon_yarn):
    assert not sp.build_section(weave(CARBON, 0.02), clusters=2).warnings
    assert "strength" in sp.build_section(weave(carbon_yarn, 0.02), clusters=2).warnings[0]
    ply = sp.Laminate(layers=[sp.Layer(material=carbon_yarn, thickness=1, angle=30)])
    assert not sp.build_section(ply).warnings


def test_clusters_of_a_solid_weave_with_damage_warn_of_their_own_error(carbon_yarn):
    cell = weave(carbon_yarn, 0.2)
    warning = sp.build_section(cell, solid=True, clusters=2).warnings[0]
    assert "above that of the full-field cell" in warning and "too high" not in warning
    assert not sp.build_section(cell, solid=True, method="fft").warnings


@pytest.mark.parametrize(("thickness", "is_off"), [(0.05, False), (0.5, True)])
def test_a_thick_perforated_cell_warns_once_it_yields(plastic_steel, caplog, thickness, is_off):
    twists = np.multiply.outer([1e-4, 0.02, 0.06], np.eye(8)[[5]]) / thickness
    moments = []
    for solid in (True, False):
        section = sp.build_section(perforated(plastic_steel, thickness), method="fft", solid=solid)
        micro = sp.replay(section, twists[:1], [1])
        assert not caplog.text
        for twist in twists[1:]:
            moment = micro.trial(twist).M[0, 2]
            micro.commit()
        moments.append(moment)
    assert caplog.text.count("solid = true") == is_off
    assert (moments[1] / moments[0] > 1.05) == is_off


def test_the_wall_area_of_a_round_hole():
    exact = 0.3 * np.pi * 0.7 / (1 - np.pi * 0.35**2)
    assert wall_area(perforated(ALUMINIUM, 0.3).build()) == pytest.approx(exact, rel=0.03)
