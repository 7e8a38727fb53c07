"""The stiffness of whole cells, against published and independently computed values."""

import numpy as np
import pytest

from sca_plate import Circle, Layer, Perforated, TexGen, build_section

QUARTER_TURN = np.eye(8)[[1, 0, 2, 4, 3, 5, 7, 6]] * np.array([[1, 1, -1, 1, 1, -1, -1, 1]]).T
"""Takes resultants to those of a body turned anticlockwise by 90 degrees."""


def stiffness(cell, **options):
    return build_section(cell, method="fft", cache=False, **options).stiffness


def distance(found, expected):
    """The largest difference of an entry, over the diagonal entries of its row and column."""
    scale = np.sqrt(np.diag(expected))
    return np.abs((found - expected) / np.outer(scale, scale)).max()


@pytest.mark.parametrize("form", [".inp", "_yarns_only.inp", ".vtu"])
def test_a_plain_weave_from_texgen(foreign_files, yarn, resin, form):
    file = foreign_files / "texgen" / f"plain_20x16x8{form}"
    found = stiffness(TexGen(file=file, yarn=yarn, matrix=resin))
    expected = np.diag([3848.11, 3697.21, 573.376, 7.58492, 7.19544, 1.69923, 448.162, 433.466])
    expected[[0, 1, 3, 4], [1, 0, 4, 3]] = 651.541, 651.541, 1.34202, 1.34202
    assert found[expected != 0] == pytest.approx(expected[expected != 0], rel=0.01)
    assert distance(found, expected) < 0.01


@pytest.mark.parametrize(("weave", "pixels"), [("twill", (24, 28)), ("satin", (25, 30))])
def test_a_turned_or_shifted_weave(woven, weave, pixels):
    spec = woven.replace(weave=weave, resolution=(*pixels, 8))
    upright = stiffness(spec)
    turned = stiffness(spec.replace(ply_angles=[90], resolution=(*pixels[::-1], 8)))
    assert distance(turned, QUARTER_TURN @ upright @ QUARTER_TURN.T) < 1e-5
    shift = np.divide(spec.build().size, pixels) * (5, -3)
    assert distance(stiffness(spec.replace(ply_shifts=[shift])), upright) < 1e-5


def test_a_shift_between_pixels_changes_the_stiffness_little(woven):
    spec = woven.replace(resolution=(64, 64, 16))
    assert distance(stiffness(spec.replace(ply_shifts=[(0.47, 1.21)])), stiffness(spec)) < 0.01


def compliance(steel, size, resolution, centers):
    """Of a sheet of unit thickness and modulus, whose holes are half their pitch across."""
    holes = [Circle(diameter=0.5, center=center) for center in centers]
    layers = [Layer(material=steel, thickness=1)]
    sheet = Perforated(size=size, resolution=resolution, layers=layers, holes=holes)
    return np.linalg.inv(stiffness(sheet, theory="kirchhoff") / steel.E)


def test_round_holes_in_a_square_pattern_under_plane_stress(steel):
    """The moduli are Slot's (1972)."""
    (direct, cross, _), _, (_, _, shear) = compliance(steel, (1, 1), (200, 200), [None])[:3, :3]
    found = 1 / direct, 2.6 / shear, -cross / direct
    assert found == pytest.approx((0.6168, 0.4826, 0.2664), rel=0.015)


@pytest.mark.slow
def test_round_holes_in_a_triangular_pattern_in_bending(steel):
    """The constants are those of ASME UHX."""
    bending = compliance(steel, (1, 3**0.5), (200, 346), [None, (0, 0)])[3:5, 3:5]
    assert 12 / np.diag(bending) == pytest.approx(0.655, rel=0.015)
    assert -bending[0, 1] / np.diag(bending) == pytest.approx(0.156, rel=0.015)
