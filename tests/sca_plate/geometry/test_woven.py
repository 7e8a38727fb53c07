import numpy as np
import pytest

from sca_plate import InputError, Laminate, Layer
from sca_plate.geometry.weaves import (
    MAX_WIDTH,
    PATTERNS,
    centreline,
    half_height,
    random_shifts,
    satin,
)

AREAS = {"lenticular": 2 / 3, "elliptical": np.pi / 4}


def assert_same(cell, phases, fibres):
    """Fibres are compared in the yarns, and without regard to their sense."""
    assert np.array_equal(cell.phases, phases)
    assert np.abs(np.cross(cell.fibres, fibres))[phases == 1].max() < 1e-9


@pytest.mark.parametrize("shape", AREAS)
@pytest.mark.parametrize("width", [0.2, 0.6, 0.9, 0.99, MAX_WIDTH])
def test_yarns_touch_without_overlap_and_stay_in_their_ply(shape, width):
    rng = np.random.default_rng(0)
    for pattern in (*PATTERNS.values(), rng.integers(2, size=(3, 7))):
        sides = 2 * np.array(pattern) - 1
        x, y = np.hstack([rng.uniform(-7, 7, (2, 20_000)), rng.integers(-28, 28, (2, 2000)) / 4])
        centres = np.array(
            [centreline(*each, width, shape) for each in ((x, y, sides), (y, x, -sides.T))]
        )
        halves = np.array([half_height(y, width, shape), half_height(x, width, shape)])
        gap = np.abs(centres[0] - centres[1]) - halves.sum(axis=0)
        assert gap[halves.all(axis=0)].min() == pytest.approx(0, abs=1e-12)
        assert (np.abs(centres) + halves).max() == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize("shape", AREAS)
def test_yarns_have_no_kinks(shape):
    along = np.linspace(-4, 4, 80_001)
    sides = np.array([[1, 1, -1, 1, -1]])
    slope = np.diff(centreline(along, along * 0, sides, 0.8, shape)) / np.diff(along)
    assert np.abs(np.diff(slope)).max() < 2e-3


@pytest.mark.parametrize("shape", AREAS)
@pytest.mark.parametrize("width", [1.2, 1.8])
def test_the_yarn_fraction_is_that_of_whole_sections(woven, shape, width):
    cell = woven.replace(yarn_shape=shape, yarn_width=width, resolution=(100, 90, 40)).build()
    assert cell.summary()["yarn_fraction"] == pytest.approx(AREAS[shape] * width / 1.8, rel=0.01)
    assert cell.summary()["volume_fractions"]["yarn"] == pytest.approx(cell.yarn_fraction)


@pytest.mark.parametrize(
    ("weave", "rows"),
    [
        ("Plain", "10 01"),
        ("twill", "1100 0110 0011 1001"),
        ("basket", "1100 1100 0011 0011"),
        ("satin", "01111 11011 11110 10111 11101"),
        ([[1, 0, 0], [0, 1, 1]], "100 011"),
    ],
)
def test_the_pattern_shows_on_the_top_face(woven, weave, rows):
    pattern = np.array([list(map(int, row)) for row in rows.split()]).T
    nx, ny = pattern.shape
    cell = woven.replace(weave=weave, plies=3, resolution=(9 * nx, 9 * ny, 24)).build()
    assert cell.size == pytest.approx((1.8 * nx, 1.8 * ny))
    assert cell.thickness == pytest.approx(6 * 0.18)
    assert cell.phases[4::9, 4::9].all()
    assert np.array_equal(cell.fibres[4::9, 4::9, -1, 0].round(), pattern)
    assert np.array_equal(cell.fibres[4::9, 4::9, 0, 1].round(), pattern)


@pytest.mark.parametrize("shape", AREAS)
def test_fibres_follow_the_yarns_voxels(woven, shape):
    cell = woven.replace(yarn_shape=shape, resolution=(200, 6, 400)).build()
    fibres = cell.fibres[:, 1]
    warp = (cell.phases[:, 1] == 1) & (fibres[..., 0] > 0.5)
    axis = warp @ (cell.heights[1:] + cell.heights[:-1]) / 2 / warp.sum(axis=1)
    middle = fibres[np.arange(200), warp.argmax(axis=1)]
    rise = middle[:, 2] / middle[:, 0] * cell.size[0] / 200
    assert np.ptp(axis) == pytest.approx(0.18, rel=0.01)
    assert np.ptp(axis - (np.cumsum(rise) - rise / 2)) < 0.01 * 0.18


@pytest.mark.parametrize("seed", range(24))
def test_turned_shifted_and_scaled_weaves_give_the_same_voxels(woven, seed):
    rng = np.random.default_rng(seed)
    pattern = rng.integers(2, size=rng.integers(2, 5, 2))
    ny, nx = np.multiply(pattern.shape, rng.integers(3, 9)) + rng.integers(2)
    spec = woven.replace(
        weave=pattern,
        yarn_shape=list(AREAS)[seed % 2],
        yarn_width=[0.9, 1.2, 1.8][seed % 3],
        resolution=(nx, ny, rng.integers(4, 10)),
    )
    cell = spec.build()

    turned = np.rot90(cell.phases), np.rot90(cell.fibres)[..., [1, 0, 2]] * (-1, 1, 1)
    other = spec.replace(resolution=turned[0].shape, ply_angles=[90])
    assert_same(other.build(), *turned)
    assert_same(other.replace(ply_angles=None, weave=1 - np.rot90(pattern.T).T).build(), *turned)

    pixels = rng.integers(-50, 50, 2)
    shifted = spec.replace(ply_shifts=[pixels * cell.size / (nx, ny)]).build()
    assert_same(shifted, *(np.roll(field, pixels, (0, 1)) for field in (cell.phases, cell.fibres)))

    metres = {key: getattr(spec, key) / 1e3 for key in ("spacing", "yarn_width", "yarn_height")}
    assert_same(spec.replace(**metres).build(), cell.phases, cell.fibres)


def test_each_ply_has_its_own_angle_and_shift(woven):
    twill = woven.replace(weave="twill")
    lower = twill.replace(ply_angles=[-90]).build()
    upper = twill.replace(ply_shifts=[(0.5, 0.1)]).build()
    both = twill.replace(
        plies=2, ply_angles=[270, 0], ply_shifts=[(0, 0), (0.5, 0.1)], resolution=(40, 40, 24)
    )
    fibres = np.concatenate([lower.fibres, upper.fibres], axis=2)
    assert_same(both.build(), np.dstack([lower.phases, upper.phases]), fibres)


@pytest.mark.parametrize(("angles", "patterns"), [((45, -45), 2**0.5), ((0, 36.87), 5)])
def test_the_cell_grows_until_turned_plies_repeat(woven, angles, patterns):
    cell = woven.replace(plies=2, ply_angles=angles, resolution=(101, 101, 24)).build()
    assert cell.size == pytest.approx((3.6 * patterns,) * 2)
    assert cell.yarn_fraction == pytest.approx(2 / 3 * 1.6 / 1.8, rel=0.02)
    top = cell.fibres[:, :, 12:][cell.phases[:, :, 12:] == 1]
    assert np.allclose(np.degrees(np.arctan2(top[:, 1], top[:, 0])) % 90, angles[1] % 90, atol=1e-3)


def unbalanced(woven, seed, **changes):
    rng = np.random.default_rng(seed)
    spacing = rng.uniform(1, 3, 2)
    return woven.replace(
        weave=rng.integers(2, size=rng.integers(2, 4, 2)),
        spacing=spacing,
        yarn_width=spacing * np.minimum(rng.uniform(0.5, 1.2, 2), 1),
        yarn_height=rng.uniform(0.1, 0.25, 2),
        yarn_shape=list(AREAS)[seed % 2],
        **changes,
    )


@pytest.mark.parametrize("seed", range(6))
def test_different_warp_and_fill_keep_their_volumes_and_never_overlap(woven, seed):
    spec = unbalanced(woven, seed, resolution=(73, 71, 40))
    cell, (rows, columns) = spec.build(), np.shape(spec.weave)
    assert cell.size == pytest.approx((columns * spec.spacing[1], rows * spec.spacing[0]))
    assert cell.thickness == pytest.approx(sum(spec.yarn_height))
    sections = AREAS[spec.yarn_shape] * np.multiply(spec.yarn_width, spec.yarn_height)
    found = [((cell.phases == 1) & (cell.fibres[..., 1 - i] == 0)).mean() for i in (0, 1)]
    assert found == pytest.approx(sections / spec.spacing / cell.thickness, rel=0.025)
    assert not spec._stack().voxels((73, 71, 40))[0].all(axis=0).any()


@pytest.mark.parametrize("seed", range(8))
def test_swapping_warp_and_fill_mirrors_the_cell(woven, seed):
    spec = unbalanced(woven, seed, resolution=(23, 19, 9), ply_shifts=[(0.3, 1.1)])
    cell = spec.build()
    swapped = {key: getattr(spec, key)[::-1] for key in ("spacing", "yarn_width", "yarn_height")}
    other = spec.replace(
        weave=1 - np.transpose(spec.weave),
        resolution=(19, 23, 9),
        ply_shifts=[(1.1, 0.3)],
        **swapped,
    )
    assert_same(
        other.build(), cell.phases.swapaxes(0, 1), cell.fibres.swapaxes(0, 1)[..., [1, 0, 2]]
    )
    turned = spec.replace(resolution=(19, 23, 9), ply_angles=[90], ply_shifts=[(-1.1, 0.3)]).build()
    assert turned.size == pytest.approx(cell.size[::-1])
    assert_same(turned, np.rot90(cell.phases), np.rot90(cell.fibres)[..., [1, 0, 2]] * (-1, 1, 1))


def test_the_warp_rises_by_the_height_of_the_fill(woven):
    sizes = {"spacing": (1.8, 2.5), "yarn_width": (1.6, 2.0), "yarn_height": (0.1, 0.25)}
    fibres = woven.replace(**sizes, resolution=(200, 6, 100)).build().fibres[:, 1]
    slope = np.abs(fibres[..., 2] * (fibres[..., 1] == 0)).max(axis=1)
    assert (slope / np.sqrt(1 - slope**2)).sum() * 5 / 200 == pytest.approx(2 * 0.25, rel=0.01)


def test_crossed_plies_with_two_spacings_repeat_together(woven, caplog):
    sizes = {"spacing": (1.8, 2.7), "yarn_width": (1.6, 2.0), "yarn_height": (0.1, 0.2)}
    cell = woven.replace(**sizes, plies=2, ply_angles=[0, 90], resolution=None).build()
    assert cell.size == pytest.approx((10.8, 10.8))
    assert cell.yarn_fraction == pytest.approx(2 / 3 * (1.6 / 1.8 + 2 * 2 / 2.7) / 3, rel=0.02)
    assert not caplog.records


@pytest.mark.parametrize("harness", range(4, 17))
def test_each_yarn_of_a_satin_binds_once(woven, harness):
    binds = 1 - np.array(satin(harness))
    assert (binds.sum(axis=0) == 1).all()
    assert (binds.sum(axis=1) == 1).all()
    touch = any((binds * np.roll(binds, (1, step), (0, 1))).any() for step in (1, -1))
    assert touch == (harness == 4)
    spec = woven.replace(weave="satin", harness=harness, resolution=(3 * harness,) * 2 + (4,))
    assert np.array_equal(spec.build().fibres[1::3, 1::3, -1, 1].round(), binds.T)


@pytest.mark.parametrize("plies", [4, 5, 8])
@pytest.mark.parametrize("seed", range(4))
def test_random_plies_are_spread_evenly(plies, seed):
    shifts = random_shifts(2 * np.array(PATTERNS["plain"]) - 1, plies, seed)
    offsets = np.pi * (shifts - np.roll(shifts, 1, axis=0))
    # Independent shifts would leave about 0.5 of the crimp, and a correlation of 0.25.
    assert np.abs(np.exp(1j * np.pi * shifts @ [[1, 1], [1, -1]]).mean(axis=0)).max() < 0.2
    assert abs(np.cos(offsets).prod(axis=1).mean()) < 0.1


def test_random_shifts_follow_the_seed_and_neither_grid_nor_units(woven):
    spec = woven.replace(plies=3, stacking="random", resolution=(12, 12, 12))
    cell = spec.build()
    finer = spec.replace(resolution=(36, 36, 12)).build()
    assert np.array_equal(finer.phases[1::3, 1::3], cell.phases)
    metres = {key: getattr(spec, key) / 1e3 for key in ("spacing", "yarn_width", "yarn_height")}
    assert_same(spec.replace(**metres).build(), cell.phases, cell.fibres)
    assert not np.array_equal(spec.replace(seed=1).build().phases, cell.phases)


@pytest.mark.parametrize(
    ("angles", "sample"), [([0], 4), ([0, 90], 4), ([90] * 3, 4), ([0, 90, 0], 6)]
)
def test_a_random_layer_is_a_thicker_sample_of_its_plies(woven, angles, sample):
    plies = len(angles)
    spec = woven.replace(
        plies=plies, ply_angles=angles, stacking="random", resolution=(8, 8, 4 * plies)
    )
    cell = spec._build_as_layer()
    assert cell.phases.shape == (8, 8, 4 * sample)
    assert cell.thickness == pytest.approx(sample * 0.36)
    assert Laminate(layers=[Layer(cell=spec)]).build().thickness == pytest.approx(plies * 0.36)


def test_a_coarse_grid_warns_of_its_yarn_fraction(woven, caplog):
    woven.build()
    assert not caplog.records
    woven.replace(resolution=(6, 6, 2)).build()
    assert "the weave itself 59.3 %" in caplog.text


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"weave": "twil"}, "weave: .*Did you mean 'twill'"),
        ({"weave": [[1, 0], [1]]}, "weave: .*equal rows"),
        ({"weave": [[1, 2]]}, "weave: .*0 and 1"),
        ({"weave": [["1", "0"]]}, "weave: .*0 and 1"),
        ({"weave": np.ones((300, 2))}, "weave: .*limit"),
        ({"yarn_width": 1.9}, "yarn_width: 1.9 is more than the spacing"),
        ({"spacing": (1.8, 1.5)}, "yarn_width: 1.6 is more than the spacing, 1.5"),
        ({"spacing": (1.8, 1.8, 1.8)}, "spacing: .*at most 2"),
        ({"spacing": "1.8"}, "spacing: expected a number"),
        ({"yarn_height": 0}, "yarn_height: .*greater than 0"),
        ({"yarn_height": (0.1, -1)}, "yarn_height.1: .*greater than 0"),
        ({"yarn_height": (0.2, 0.01)}, "resolution: .*finer than a voxel"),
        ({"spacing": (1.8, 1.9), "plies": 2, "ply_angles": [0, 90]}, "ply_angles: .*`spacing`"),
        ({"spacing": (1.8, 1e9), "ply_angles": [45]}, "ply_angles: .*`spacing`"),
        ({"harness": 8}, "harness: only a satin"),
        ({"weave": "satin", "harness": 3}, "harness: .*4"),
        ({"stacking": "random", "ply_shifts": [(0, 1)]}, "ply_shifts: .*Remove one"),
        ({"stacking": "random", "seed": -1}, "seed: "),
        ({"ply_angles": [0, 90]}, "ply_angles: it has 2 entries"),
        ({"plies": 2, "ply_shifts": [(0, 1)]}, "ply_shifts: it has 1 entries"),
        ({"plies": 2, "ply_angles": [0, 45]}, "ply_angles: .*no periodic cell"),
        ({"ply_angles": [30]}, "ply_angles: .*the plate's `angle`"),
        ({"plies": 7}, "resolution: .*finer than a voxel"),
        ({"resolution": (2, 40, 8)}, "resolution: .*finer than a voxel"),
        ({"spacing": 1e100, "yarn_width": 1e-300}, "resolution: .*finer than a voxel"),
        ({"resolution": (4000, 4000, 400)}, "resolution: .*limits"),
        ({"plies": 10**9}, "plies: "),
    ],
)
def test_bad_weaves(woven, changes, message):
    with pytest.raises(InputError, match=f"^{message}"):
        woven.replace(**changes)
