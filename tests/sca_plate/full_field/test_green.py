"""The Green operator against the paper's closed forms, and the linear cell against its values."""

import numpy as np
import pytest

import sca_plate as sp
from sca_plate.cells.stiffness import pixel_stiffness
from sca_plate.full_field.plate_cell.green import response_symbol, strain_symbol
from sca_plate.full_field.plate_cell.pixels import PlateCell
from sca_plate.reduced.uniform.offline import separated_responses
from sca_plate.reduced.uniform.online import isotropic_moduli, isotropic_stiffness

MODULI, SHEAR_RATIO = np.array([7.0, 2.0, 0.9, 0.25]), 12.0
STEEL, ALUMINIUM = sp.Elastic(E=200e3, nu=0.3), sp.Elastic(E=70e3, nu=0.33)


def voigt(tensor):
    """(3, 3) from (2, 2, 2, 2), for stress in and engineering strain out."""
    to_voigt = np.array([[[1, 0], [0, 0]], [[0, 0], [0, 1]], [[0, 1], [1, 0]]])
    return np.einsum("akh,khij,bij->ab", to_voigt, tensor, to_voigt)


@pytest.mark.parametrize("components", [6, 8])
def test_the_symbol_gives_the_closed_forms_a1_and_a2(components):
    symbol = strain_symbol((3.0, 2.0), (7, 6), components)[[1, 5, 6, 9, 14, 25]]
    reference = isotropic_stiffness(MODULI, SHEAR_RATIO, components)
    (long_m, mu_m, long_b, mu_b), shear, delta = MODULI, SHEAR_RATIO * MODULI[3], np.eye(2)
    for b, green in zip(symbol, response_symbol(symbol, reference) @ symbol.mT, strict=True):
        xi = np.array([b[0, 0], b[1, 1]])
        square = xi @ xi
        mixed = voigt(np.einsum("ki,h,j->khij", delta, xi, xi)) / square
        fourth = voigt(np.einsum("k,h,i,j->khij", xi, xi, xi, xi)) / square**2
        membrane = mixed / mu_m - (long_m - mu_m) / (mu_m * long_m) * fourth
        assert green[:3, :3] == pytest.approx(membrane, abs=1e-12)
        if components == 6:
            assert green[3:, 3:] == pytest.approx(fourth / long_b, abs=1e-12)
            continue
        # The rotation reaches the pixel's centre with a factor, which the paper's forms lack.
        average = b[6, 3]
        rho = 1 / (mu_b * square + shear * average**2)
        bending = rho * square * (mixed - fourth) + fourth / long_b
        along = np.outer(xi, xi) / square
        assert green[3:6, 3:6] == pytest.approx(bending, abs=1e-12)
        transverse = rho * average**2 * (delta - along) + along / shear
        assert green[6:, 6:] == pytest.approx(transverse, abs=1e-12)


@pytest.mark.parametrize("components", [6, 8])
def test_four_separated_terms_give_the_operator_of_any_reference(components):
    symbol = strain_symbol((3.0, 2.0), (6, 8), components)
    other = np.array([1.0, 0.1, 5.0, 3.0])
    terms = separated_responses(symbol, MODULI, SHEAR_RATIO)
    expected = response_symbol(symbol, isotropic_stiffness(other, SHEAR_RATIO, components))
    assert np.tensordot(1 / other, terms, axes=1) == pytest.approx(expected, abs=1e-11)


def test_the_projection_keeps_an_isotropic_stiffness_and_ignores_rotation():
    assert isotropic_moduli(isotropic_stiffness(MODULI, 1.0, 8)) == pytest.approx(MODULI)
    carbon = sp.Orthotropic(E1=140e3, E2=10e3, nu12=0.3, G12=5e3, nu23=0.4)
    plies = [sp.Laminate(layers=[sp.Layer(material=carbon, thickness=1, angle=a)]) for a in (0, 25)]
    first, second = (isotropic_moduli(sp.build_section(ply).stiffness) for ply in plies)
    assert first == pytest.approx(second)


@pytest.mark.parametrize("grid", [(8, 6), (7, 9), (8, 5), (1, 6)])
@pytest.mark.parametrize("components", [6, 8])
def test_the_scaled_operator_is_an_orthogonal_projection(grid, components):
    rng = np.random.default_rng(0)
    phases = rng.integers(2, size=(*grid, 2))
    cell = sp.Cell((3.0, 2.0), np.array([-0.2, 0.1, 0.2]), phases, (STEEL, ALUMINIUM))
    green = PlateCell(cell, components, 5 / 6).green
    first, second = rng.normal(size=(2, components, grid[0] * grid[1]))
    assert green(green(first)) == pytest.approx(green(first), abs=1e-11)
    assert np.vdot(first, green(second)) == pytest.approx(np.vdot(green(first), second))


ENTRIES = [(0, 0), (0, 1), (2, 2), (3, 3), (3, 4), (5, 5), (0, 3), (0, 4), (2, 5), (6, 6)]
# By layers and theory: the paper's FFT column, and an independent program's values at 160 x 160.
CROSSES = {
    (1, "kirchhoff"): (
        [27127, 7629, 8890, 103.715, 21.115, 41.974],
        [27126.7, 7630.35, 8890.93, 103.692, 21.1137, 41.7111, 0, 0, 0],
    ),
    (1, "mindlin"): (
        [27127, 7629, 8890, 101.320, 20.483, 40.857],
        [27126.7, 7630.35, 8890.93, 101.563, 20.5811, 40.7976, 0, 0, 0, 1694.64],
    ),
    (2, "kirchhoff"): (
        [36737, 10512, 11961, 548.522, 122.051, 212.592, -1752, -471, -584],
        [36736.5, 10513.8, 11962.3, 548.502, 122.05, 212.285, -1751.88, -470.914, -584.436],
    ),
    (2, "mindlin"): (
        [36737, 10512, 11961, 531.358, 117.618, 204.360, -1750, -470, -580],
        [
            36736.4,
            10513.8,
            11962.3,
            532.827,
            118.624,
            205.391,
            -1752.45,
            -472.106,
            -584.117,
            4885.62,
        ],
    ),
}


@pytest.mark.parametrize(("layers", "theory"), CROSSES)
def test_the_papers_perforated_cells(cross_cell, layers, theory):
    cell = cross_cell(160, *(STEEL, ALUMINIUM)[:layers])
    stiffness = sp.build_section(
        cell, theory=theory, method="fft", shear_factor=5 / 6, cache=False
    ).stiffness
    paper, computed = CROSSES[layers, theory]
    ours = [stiffness[entry] for entry in ENTRIES[: len(computed)]]
    assert ours[: len(paper)] == pytest.approx(paper, rel=0.01)
    assert ours == pytest.approx(computed, rel=1e-5, abs=1e-6)


def test_stripes_have_the_series_stiffness_across_them():
    phases = np.array([0, 0, 1, 1, 1])[:, None, None].repeat(3, axis=1)
    cell = sp.Cell((5.0, 1.0), np.array([-0.5, 0.5]), phases, (STEEL, ALUMINIUM))
    stiffness = sp.build_section(cell, method="fft", theory="kirchhoff").stiffness
    series = 1 / (0.4 * (1 - 0.3**2) / 200e3 + 0.6 * (1 - 0.33**2) / 70e3)
    assert [stiffness[0, 0], stiffness[3, 3]] == pytest.approx([series, series / 12])


@pytest.mark.parametrize("seed", range(6))
def test_random_cells_lie_between_the_bounds_and_turn_and_shift_rightly(seed):
    rng = np.random.default_rng(seed)
    carbon = sp.Orthotropic(E1=140e3, E2=10e3, nu12=0.3, G12=5e3, nu23=0.4)
    phases = rng.integers(3, size=(*rng.integers(3, 9, size=2), 3))
    fibres = rng.normal(size=(*phases.shape, 3))
    fibres /= np.linalg.norm(fibres, axis=-1, keepdims=True)
    heights, materials = np.array([-0.3, -0.2, 0.1, 0.3]), (STEEL, ALUMINIUM, carbon)

    def stiffness(size, phases, fibres):
        cell = sp.Cell(size, heights, phases, materials, fibres)
        return sp.build_section(cell, method="fft", cache=False).stiffness, cell

    ours, cell = stiffness((3.0, 2.0), phases, fibres)
    pixels = pixel_stiffness(cell, 8, 5 / 6)
    assert np.linalg.eigvalsh(pixels.mean(axis=0) - ours).min() > 0
    reuss = np.linalg.inv(np.linalg.inv(pixels).mean(axis=0))
    assert np.linalg.eigvalsh((ours - reuss)[:6, :6]).min() > 0
    assert np.linalg.eigvalsh(ours).min() > 0

    shifted = [np.roll(x, (1, 2), axis=(0, 1)) for x in (phases, fibres)]
    assert stiffness((3.0, 2.0), *shifted)[0] == pytest.approx(ours, abs=1e-6)
    turned = np.rot90(phases), np.rot90(fibres)[..., [1, 0, 2]] * [-1, 1, 1]
    turn = np.eye(8)[[1, 0, 2, 4, 3, 5, 7, 6]] * np.array([1, 1, -1, 1, 1, -1, -1, 1])[:, None]
    assert stiffness((2.0, 3.0), *turned)[0] == pytest.approx(turn @ ours @ turn.T, abs=1e-6)
