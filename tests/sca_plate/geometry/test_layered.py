import math

import numpy as np
import pytest

from sca_plate import CellSpec, InputError, Laminate, Layer, Perforated, build_section
from sca_plate.cells.cell import voxel_fill

HOLES = {
    "circle": ({"diameter": 2.0}, math.pi),
    "rectangle": ({"length": 2.0, "width": 0.8}, 1.6),
    "ellipse": ({"length": 2.0, "width": 0.8}, 0.4 * math.pi),
    "slot": ({"length": 2.0, "width": 0.8}, 0.96 + 0.16 * math.pi),
    "cross": ({"length": 2.0, "width": 0.8}, 2.56),
}


@pytest.fixture
def voids(steel):
    def voids(*holes, size=(4, 4), resolution=(40, 40)):
        layers = [{"material": steel, "thickness": 0.2}]
        spec = Perforated(size=size, resolution=resolution, layers=layers, holes=holes)
        return 1 - voxel_fill(spec.build())[:, :, 0]

    return voids


def hole(shape, scale=1.0, **more):
    return {"shape": shape, **{key: scale * size for key, size in HOLES[shape][0].items()}, **more}


def test_a_laminate_is_one_pixel_listed_from_the_bottom(steel, yarn):
    layers = [
        Layer(material=yarn, thickness=1, angle=30),
        {"material": steel, "thickness": 2},
        Layer(material=yarn, thickness=3, angle=-90),
    ]
    cell = CellSpec.from_table({"kind": "laminate", "layers": layers}).build()
    assert cell.is_laminate
    assert cell.heights.tolist() == [-3, -2, 0, 3]
    assert [cell.materials[phase] for phase in cell.phases.ravel()] == [yarn, steel, yarn]
    assert np.allclose(cell.fibres[0, 0], [[0.75**0.5, 0.5, 0], [1, 0, 0], [0, -1, 0]])


def test_a_laminate_needs_a_layer():
    with pytest.raises(InputError, match=r"^layers: .*at least 1"):
        Laminate(layers=[])


@pytest.mark.parametrize("shape", HOLES)
def test_areas(voids, shape):
    removed = voids(hole(shape, angle=23, center=(0.3, 2.9)), size=(4, 3), resolution=(401, 350))
    assert 12 * removed.mean() == pytest.approx(HOLES[shape][1], rel=2e-3)


def test_angles_are_anticlockwise(voids):
    removed = voids(hole("slot", angle=45))
    assert removed[25, 25]
    assert not removed[25, 14]


@pytest.mark.parametrize("shape", HOLES)
def test_holes_wrap_and_turn_with_the_cell(voids, shape):
    rng = np.random.default_rng(0)
    for angle in (0, 45, *rng.uniform(-400, 400, 4)):
        shift = rng.integers(-100, 100, 2)
        centred = voids(hole(shape, angle=angle))
        moved = voids(hole(shape, angle=angle, center=2 + shift / 10))
        assert np.array_equal(moved, np.roll(centred, shift, axis=(0, 1)))
        assert np.array_equal(voids(hole(shape, angle=angle + 90)), np.rot90(centred))


def test_a_hole_longer_than_the_cell_is_the_union_of_its_images(voids):
    slot = {"shape": "rectangle", "length": 7.0, "width": 0.3, "angle": 20}
    along = np.array([np.cos(np.radians(20)), np.sin(np.radians(20))])
    parts = [slot | {"length": 1.0, "center": 2 + step * along} for step in range(-3, 4)]
    assert np.array_equal(voids(slot), voids(*parts))


@pytest.mark.parametrize("shape", HOLES)
@pytest.mark.parametrize("scale", [1e-6, 1e-3, 1 / 25.4, 0.7, 1e3])
def test_ties_keep_the_symmetry_in_any_units(voids, shape, scale):
    """On this odd grid, pixel centres lie exactly on each outline."""
    removed = voids(hole(shape, scale), size=(4.1 * scale,) * 2, resolution=(41, 41))
    assert np.array_equal(removed, voids(hole(shape), size=(4.1, 4.1), resolution=(41, 41)))
    assert np.array_equal(removed, removed[::-1])
    assert np.array_equal(removed, removed[:, ::-1])
    assert removed[:, 20].sum() == pytest.approx(20, abs=0.1)


@pytest.mark.parametrize("shape", HOLES)
def test_cut_pixels_give_the_area_on_a_coarse_grid(voids, shape):
    removed = voids(hole(shape, angle=23, center=(0.3, 2.9)), resolution=(32, 32))
    assert 16 * removed.mean() == pytest.approx(HOLES[shape][1], rel=0.005)


@pytest.mark.parametrize("angle", [0, 10, 45])
@pytest.mark.parametrize(
    "width", [0.15, *(pytest.param(x, marks=pytest.mark.slow) for x in (0.19, 0.25, 0.33))]
)
def test_cut_pixels_do_not_close_a_slit(steel, width, angle):
    def stiffness(count):
        slit = {"shape": "rectangle", "length": 2.4, "width": width, "angle": angle}
        layers = [Layer(material=steel, thickness=0.2)]
        cell = Perforated(size=(4, 4), resolution=(count, count), layers=layers, holes=[slit])
        return build_section(cell, method="fft", theory="kirchhoff", cache=False).stiffness[1, 1]

    assert stiffness(40) == pytest.approx(stiffness(120), rel=0.06)


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        ({"shape": "circle", "diameter": 0.05}, r"holes.0: .*finer than a pixel.*\[160, 160\]"),
        ({"shape": "cross", "length": 2, "width": 0.05}, "holes.0: .*finer than a pixel"),
        ({"shape": "circle", "diameter": 0.11}, "holes.0: .*removes none"),
        ({"shape": "circle", "diameter": 6}, "holes: the cell is all void"),
        ({"shape": "circle", "diameter": 4.0}, "holes: .*not connected"),
        ({"shape": "circle", "diameter": 4.2}, "holes: .*not connected"),
        ({"shape": "rectangle", "length": 4, "width": 1}, "holes: .*strips along x"),
        ({"shape": "circle", "diameter": 3e99}, "holes.0: .*Check its units"),
        ({"shape": "slot", "length": 1, "width": 2}, "holes.0.width: .*Swap them"),
        ({"shape": "circel", "diameter": 1}, "holes.0.shape: .*Did you mean 'circle'"),
    ],
)
def test_bad_holes(voids, bad, message):
    with pytest.raises(InputError, match=message):
        voids(bad)


def test_a_huge_grid_is_refused_before_it_is_built(steel):
    layers = [Layer(material=steel, thickness=1)]
    with pytest.raises(InputError, match=r"^resolution: .*100000 x 100000 x 1 .*limits"):
        Perforated(size=(1, 1), resolution=(10**5, 10**5), layers=layers, holes=[])
