"""Default grids, and finer and coarser ones."""

import numpy as np
import pytest

import sca_plate as sp
from sca_plate.cells.grid import scaled_count
from sca_plate.cells.holes import narrowest_ligament
from sca_plate.section.narrow_features import grid_warning

STEEL = sp.Elastic(E=200e3, nu=0.3, strength=300)
YARN = sp.Orthotropic(E1=130e3, E2=9.5e3, G12=4.5e3, nu12=0.28, nu23=0.33)


def sheet(hole, unit=1.0, **keys):
    layers = [sp.Layer(material=STEEL, thickness=unit)]
    return sp.Perforated(pitch=10 * unit, holes=[hole], layers=layers, **keys)


def weave(unit=1.0, width=1.6, **keys):
    shape = {"spacing": 1.8 * unit, "yarn_width": width * unit, "yarn_height": 0.2 * unit}
    return sp.Woven(**{"weave": "plain"} | keys, yarn=YARN, matrix=STEEL, **shape)


@pytest.mark.parametrize(
    ("hole", "pattern"),
    [
        (sp.Circle(diameter=5), "square"),
        (sp.Circle(diameter=6.7), "triangular"),
        (sp.Circle(diameter=9.2), "square"),
        (sp.Slot(length=7, width=2.5, angle=30), "square"),
    ],
)
def test_a_default_grid_gets_no_warning_or_caveat(hole, pattern):
    section = sp.build_section(sheet(hole, pattern=pattern), method="fft")
    assert not [text for text in section.warnings + section.caveats if "resolution" in text]


def test_a_default_grid_does_not_depend_on_units():
    for unit in (1e-3, 25.4):
        for make in (lambda x: sheet(sp.Circle(diameter=6 * x), x), weave):
            assert make(unit).build().phases.shape == make(1.0).build().phases.shape


def test_a_default_grid_resolves_a_slit_within_bounds():
    slit = sheet(sp.Rectangle(length=6, width=0.13)).build()
    assert slit.summary()["void_fraction"] == pytest.approx(6 * 0.13 / 100, rel=0.05)
    assert slit.phases.size <= 512**2
    with pytest.raises(sp.InputError, match=r"holes.0: .*`resolution` from \[512, 512\]"):
        sheet(sp.Circle(diameter=0.001)).build()


def test_the_narrowest_ligament_of_random_holes():
    rng = np.random.default_rng(0)
    for _ in range(3):
        diameter, center = rng.uniform(8, 9.5), rng.uniform(0, 10, 2)
        found = narrowest_ligament(
            [sp.Circle(diameter=diameter, center=center)], (10, 12), (200, 240)
        )
        assert found == pytest.approx(10 - diameter, abs=0.07)


def test_default_weaves_get_no_warning_and_hold_their_yarn(caplog):
    rng = np.random.default_rng(0)
    for name in ("plain", "twill", "satin", "basket"):
        for shape, area in (("lenticular", 2 / 3), ("elliptical", np.pi / 4)):
            width, plies = rng.uniform(1, 1.8), int(rng.integers(1, 4))
            cell = weave(width=width, weave=name, yarn_shape=shape, plies=plies).build()
            assert cell.yarn_fraction == pytest.approx(area * width / 1.8, rel=0.03)
    assert "resolution" not in caplog.text


def test_only_a_chosen_grid_has_a_coarser_start():
    chosen, given = (sheet(sp.Circle(diameter=6), resolution=x).build() for x in (None, 64))
    assert given.coarsest() is given
    assert 24 <= len(chosen.coarsest().phases) < 0.6 * len(chosen.phases)


def test_advice_gives_the_resolution_in_use():
    section = sp.build_section(sheet(sp.Circle(diameter=6), resolution=20), method="fft")
    assert section.caveats[0].endswith("Raise `resolution` from 20.")
    slit = sheet(sp.Rectangle(length=6, width=0.7), resolution=(16, 20)).build()
    assert grid_warning(slit, slit.phases.shape).endswith("from [16, 20].")


def test_scaled_counts_keep_their_symmetry_and_have_small_prime_factors():
    rng = np.random.default_rng(0)
    for count, factor in zip(2 * rng.integers(8, 99, 200), rng.uniform(0.3, 3, 200), strict=True):
        scaled = scaled_count(int(count), factor)
        assert scaled % 2 == 0
        assert 2310**10 % scaled == 0
        assert 1 <= (scaled / (count * factor)) ** np.sign(factor - 1) < 1.5


def test_finer_by_any_factor():
    cell = sheet(sp.Circle(diameter=6), resolution=24, pattern="triangular").build()
    assert cell.finer().phases.shape == (48, 84, 1)
    assert cell.finer().layer_voxels.tolist() == [8]
    finer = cell.finer(1.5, layers=1.5)
    assert (finer.phases.shape, finer.layer_voxels.tolist()) == ((36, 64, 1), [12])
    coarser = finer.finer(0.5, layers=0.5)
    assert (coarser.phases.shape, coarser.layer_voxels.tolist()) == ((18, 32, 1), [6])
    split = cell.finer(1, layers=2, split=True)
    assert split.phases.shape == (24, 42, 16)
    assert split.volume_fractions == pytest.approx(cell.volume_fractions)
    # The resolution of a weave already counts the voxels through its thickness.
    woven = weave(weave="satin", plies=2, resolution=(40, 40, 8)).build().finer(1.3, layers=1.3)
    assert (woven.phases.shape, woven.layer_voxels.sum()) == ((60, 60, 12), 12)


def test_voxels_without_a_description_are_only_divided():
    cell = sp.Cell((1, 1), [-0.5, 0.5], np.pad([[-1]], 1)[..., None], (STEEL,))
    assert np.array_equal(cell.finer(1.3).phases, cell.phases.repeat(2, 0).repeat(2, 1))
    for bad in (0.5, 0, np.nan, "2"):
        with pytest.raises(sp.InputError, match="factor"):
            cell.finer(bad)
