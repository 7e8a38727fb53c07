"""The elastic solid cell, against closed forms, published values and an assembled model."""

import itertools

import numpy as np
import pytest

import sca_plate as sp

STEEL, ALUMINIUM = sp.Elastic(E=200e3, nu=0.3), sp.Elastic(E=70e3, nu=0.33)
CARBON = sp.Orthotropic(E1=159520, E2=11660, nu12=0.267, nu23=0.47, G12=3813)
G = 200e3 / 2.6


def stiffness(cell, solid=True, **options):
    return sp.build_section(cell, solid=solid, method="fft", cache=False, **options).stiffness


def is_close(found, expected, tolerance):
    """In units of the roots of the diagonal."""
    unit = np.sqrt(np.diag(expected))
    return np.abs((found - expected) / np.outer(unit, unit)).max() < tolerance


def random_laminate(seed, **keys):
    rng = np.random.default_rng(seed)
    layers = [
        sp.Layer(
            material=(CARBON, CARBON, ALUMINIUM, sp.Elastic(E=80, nu=0.3))[rng.integers(4)],
            thickness=rng.uniform(0.1, 2),
            angle=rng.uniform(-90, 90),
        )
        for _ in range(rng.integers(2, 7))
    ]
    return sp.Laminate(layers=layers, **keys)


@pytest.mark.parametrize("seed", range(8))
def test_a_laminate_has_the_stiffness_of_laminate_theory_and_of_equilibrium(seed):
    solid, plate = (stiffness(random_laminate(seed), solid=x) for x in (True, False))
    assert is_close(solid[:6, :6], plate[:6, :6], 1e-10)
    assert not solid[:6, 6:].any()
    assert np.diag(solid)[6:] == pytest.approx(np.diag(plate)[6:], rel=0.015)
    fine = stiffness(random_laminate(seed, voxels_per_layer=64))
    assert is_close(fine, plate, 3e-4)


@pytest.mark.parametrize(("voxels", "error"), [(None, 0.015), (32, 0.001)])
def test_a_sheet_has_five_sixths_of_its_shear_modulus(voxels, error):
    sheet = sp.Laminate(layers=[sp.Layer(material=STEEL, thickness=3)], voxels_per_layer=voxels)
    assert stiffness(sheet)[6:, 6:] == pytest.approx(2.5 * G * np.eye(2), rel=error, abs=1e-6)
    assert stiffness(sheet, solid=False)[6, 6] == pytest.approx(2.5 * G)


@pytest.mark.parametrize("solid", [False, True])
def test_a_foam_sandwich_has_the_shear_stiffness_of_its_core(solid):
    face = sp.Layer(material=ALUMINIUM, thickness=0.5)
    layers = [face, sp.Layer(material=sp.Elastic(E=80, nu=0.3), thickness=10), face]
    unpierced = sp.Perforated(size=(9, 9), resolution=(3, 4), layers=layers, holes=[])
    for cell in (sp.Laminate(layers=layers), unpierced):
        assert np.diag(stiffness(cell, solid))[6:] == pytest.approx(339.6, rel=1e-3)
    # Holes take away stiffness, and about as much as they do from the area.
    pierced = unpierced.replace(resolution=(16, 16), holes=[sp.Circle(diameter=3)])
    assert 0.8 < stiffness(pierced, solid)[6, 6] / 339.6 < 0.92


def test_a_given_shear_factor_multiplies_the_moduli_or_is_said_to_be_unused(caplog):
    layers = [sp.Layer(material=m, thickness=1) for m in (STEEL, ALUMINIUM)]
    plate = stiffness(sp.Laminate(layers=layers), solid=False, shear_factor=0.7)
    assert plate[6, 6] == pytest.approx(0.7 * (G + 70e3 / 2.66))
    assert not caplog.text
    solid = stiffness(sp.Laminate(layers=layers), shear_factor=0.7)
    assert (solid == stiffness(sp.Laminate(layers=layers))).all()
    assert "shear_factor is not used" in caplog.text


def holes(diameter, thickness, pixels=24, triangular=False):
    height = 3**0.5 if triangular else 1
    centres = [None, (0, 0)][: 1 + triangular]
    return sp.Perforated(
        size=(1, height),
        resolution=(pixels, round(pixels * height)),
        layers=[sp.Layer(material=STEEL, thickness=thickness)],
        holes=[sp.Circle(diameter=diameter, center=each) for each in centres],
    )


@pytest.mark.parametrize("solid", [False, True])
@pytest.mark.parametrize(
    ("diameter", "triangular", "modulus"),
    [(0.5, False, 0.61682), (0.6, False, 0.51166), (0.8, False, 0.29997), (0.8, True, 0.146)],
)
def test_round_holes_on_24_pixels(solid, diameter, triangular, modulus):
    found = stiffness(holes(diameter, 0.02, triangular=triangular), solid, theory="kirchhoff")
    assert 1 / np.linalg.inv(found)[0, 0] / 0.02 == pytest.approx(modulus * 200e3, rel=0.01)


@pytest.mark.parametrize(
    ("diameter", "modulus", "thin_shear", "transverse"),
    [(0.7, 0.4197, 0.1883, 0.4415), (0.5, 0.6300, 0.4826, 0.6716)],
)
def test_slots_thick_limit(diameter, modulus, thin_shear, transverse):
    found = stiffness(holes(diameter, 20, pixels=40)) / 20
    assert 1 / np.linalg.inv(found)[0, 0] == pytest.approx(modulus * 200e3, rel=0.01)
    assert found[6, 6] == pytest.approx(5 / 6 * transverse * G, rel=0.02)
    # In plane strain the compliance that holes add is 1 - nu^2 times that in plane stress.
    assert found[2, 2] == pytest.approx(G / (1 + 0.91 * (1 / thin_shear - 1)), rel=0.02)


def test_a_carbon_weave_from_texgen(foreign_files):
    file, resin = foreign_files / "texgen" / "plain_20x16x8.inp", sp.Elastic(E=3170, nu=0.35)
    expected = np.diag([7627.5, 7272.5, 526.98, 10.445, 9.5959, 1.6039, 397.87, 419.68])
    expected[[0, 1, 3, 4], [1, 0, 4, 3]] = 2260.0, 2260.0, 1.0284, 1.0284
    assert is_close(stiffness(sp.TexGen(file=file, yarn=CARBON, matrix=resin)), expected, 1e-4)


def random_cell(seed):
    """Uneven layers of cut voxels with fibres in all directions, and two voids."""
    rng = np.random.default_rng(seed)
    phases = rng.integers(2, size=(5, 6, 5))
    phases[1, 2, 2] = phases[3, 4, 4] = -1
    fibres = rng.normal(size=(*phases.shape, 3))
    fibres /= np.linalg.norm(fibres, axis=-1, keepdims=True)
    heights = np.cumsum(rng.uniform(0.1, 0.3, 6))
    fill = rng.uniform(0.2, 1, phases.shape)
    return (
        (3.0, 2.0),
        heights - heights[[0, -1]].mean(),
        phases,
        (ALUMINIUM, CARBON),
        fibres,
        None,
        fill,
    )


def tensor_stiffness(material, fibre):
    """(6, 6) in the cell's axes, by rotating the tensor of fourth order."""
    voigt = np.array([[0, 5, 4], [5, 1, 3], [4, 3, 2]])
    tensor = np.linalg.inv(material.compliance())[voigt[:, :, None, None], voigt]
    across = np.cross([0, 0, 1], fibre) / np.hypot(*fibre[:2])
    axes = np.array([fibre, across, np.cross(fibre, across)])
    for _ in range(4):
        tensor = np.tensordot(tensor, axes, axes=(0, 0))
    i, j = np.array([[0, 1, 2, 1, 0, 0], [0, 1, 2, 2, 2, 1]])
    return tensor[i, j][:, i, j]


def assembled_abd(cell):
    """The same element, in one dense matrix with all its unknowns."""
    nx, ny, nz = cell.phases.shape
    nodal = 3 * nx * ny * (nz + 1)
    matrix = np.zeros((6 + nodal + 3 * cell.phases.size,) * 2)
    corners = np.array(list(itertools.product((0, 1), repeat=3)))
    signs = 2 * corners - 1
    for number, (i, j, k) in enumerate(np.argwhere(cell.phases >= 0)):
        sides = np.array([cell.size[0] / nx, cell.size[1] / ny, np.diff(cell.heights)[k]])
        nodes = np.ravel_multi_index(np.add((i, j, k), corners).T, (nx, ny, nz + 1), mode="wrap")
        rows = np.r_[
            :6, 6 + (3 * nodes[:, None] + range(3)).ravel(), 6 + nodal + 3 * number + np.arange(3)
        ]
        moduli = tensor_stiffness(cell.materials[cell.phases[i, j, k]], cell.fibres[i, j, k])
        for zeta in (-(3**-0.5), 3**-0.5):
            slopes = signs / sides / 4
            slopes[:, :2] *= 1 + zeta * signs[:, 2:]
            gradient = np.einsum("ca,nb->abnc", np.eye(3), slopes).reshape(3, 3, 24)
            strain = np.zeros((6, 33))
            strain[:, 6:30] = (gradient + gradient.swapaxes(0, 1))[
                [0, 1, 2, 1, 0, 0], [0, 1, 2, 2, 2, 1]
            ]
            strain[:3] /= 2
            z = cell.heights[k] + sides[2] * (1 + zeta) / 2
            strain[[0, 1, 5], [0, 1, 2]], strain[[0, 1, 5], [3, 4, 5]] = 1, z
            strain[[2, 3, 4], [30, 31, 32]] = zeta
            weight = cell.fill[i, j, k] * sides[2] / (2 * nx * ny)
            matrix[np.ix_(rows, rows)] += weight * strain.T @ moduli @ strain
    return (
        matrix[:6, :6]
        - matrix[:6, 6:] @ np.linalg.lstsq(matrix[6:, 6:], matrix[6:, :6], rcond=1e-11)[0]
    )


@pytest.mark.parametrize("seed", range(2))
def test_a_random_cell_against_its_assembled_matrix(seed):
    cell = sp.Cell(*random_cell(seed))
    assert is_close(stiffness(cell, theory="kirchhoff"), assembled_abd(cell), 1e-8)


@pytest.mark.parametrize("seed", range(3))
def test_a_random_cell_shifts_turns_flips_and_scales_rightly(seed):
    size, heights, phases, materials, fibres, _, fill = arguments = random_cell(seed)
    expected = stiffness(sp.Cell(*arguments))

    def moved(move, size=size, heights=heights, turn=lambda f: f):
        return stiffness(
            sp.Cell(size, heights, move(phases), materials, turn(move(fibres)), None, move(fill))
        )

    assert is_close(moved(lambda x: np.roll(x, (1, 2), axis=(0, 1))), expected, 1e-5)
    turn = np.eye(8)[[1, 0, 2, 4, 3, 5, 7, 6]] * np.array([1, 1, -1, 1, 1, -1, -1, 1])[:, None]
    turned = moved(np.rot90, size[::-1], turn=lambda f: f[..., [1, 0, 2]] * [-1, 1, 1])
    assert is_close(turned, turn @ expected @ turn.T, 1e-5)
    flip = np.repeat([1, -1, -1], [3, 3, 2])
    flipped = moved(lambda x: x[:, :, ::-1], heights=-heights[::-1], turn=lambda f: f * [1, 1, -1])
    assert is_close(flipped, expected * np.outer(flip, flip), 1e-5)
    lengths = np.repeat([1, 1e-3, 1], [3, 3, 2])
    small = moved(lambda x: x, np.multiply(size, 1e-3), 1e-3 * heights)
    assert is_close(small, 1e-3 * expected * np.outer(lengths, lengths), 1e-5)


def test_empty_layers_on_the_faces_change_nothing():
    phases = np.pad(np.ones((8, 8, 6), dtype=int), ((0, 0), (0, 0), (2, 2)))
    phases[2:5, 3:6] = 0
    bare, padded = (
        stiffness(
            sp.Voxels(file=grid, size=(4, 4, grid.shape[2] / 4), phases={0: "void", 1: STEEL})
        )
        for grid in (phases[:, :, 2:-2], phases)
    )
    assert is_close(padded, bare, 1e-6)


def test_a_drawing_is_divided_like_a_layer_and_a_coarse_grid_is_pointed_out():
    drawing = sp.Voxels(file=np.zeros((4, 4), dtype=int), size=(4, 4, 1), phases={0: STEEL})
    section = sp.build_section(drawing, solid=True)
    assert (section.resolution, section.warnings) == ((4, 4, 8), ())
    coarse = sp.build_section(drawing.replace(file=np.zeros((4, 4, 3), dtype=int)), solid=True)
    assert coarse.resolution == (4, 4, 3)
    assert "thickness (3)" in coarse.warnings[0]


def test_what_a_solid_cannot_be_is_refused():
    rubber = sp.Laminate(
        layers=[sp.Layer(material=sp.Elastic(E=1, nu=0.5, name="rubber"), thickness=1)]
    )
    loose = np.ones((6, 6, 7), dtype=int)
    loose[1:4, 1:4, 1:4], loose[2, 2, 2] = 0, 1
    speck = sp.Voxels(file=loose, size=(1, 1, 1), phases={0: "void", 1: STEEL})
    for cell, options, message in [
        (rubber, {}, "solid: .*'rubber' is incompressible"),
        (holes(0.5, 1e-4), {}, "solid: .*too slender"),
        (speck, {}, r"solid: .*float inside a void.*\[2, 2, 2\]"),
        (holes(0.5, 1), {"reference": "uniform"}, "reference: "),
        (holes(0.5, 1, pixels=500).replace(voxels_per_layer=8000, holes=[]), {}, "GB of memory"),
    ]:
        with pytest.raises(sp.InputError, match=message):
            sp.build_section(cell, solid=True, **options)
    with pytest.raises(sp.InputError, match="solid: "):
        sp.SectionOptions(solid="yes")


def test_the_default_number_of_clusters_follows_the_kind_of_cell():
    solid = sp.SectionOptions().replace(solid=True)
    assert (solid.clusters, solid.replace(solid=False).clusters) == (128, 64)
    assert sp.SectionOptions(solid=True, clusters=64).clusters == 64
