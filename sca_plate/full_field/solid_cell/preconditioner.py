"""The preconditioner of the solid cell: the Cholesky factors of a solid with uniform layers.

An FFT in x and y leaves one block-tridiagonal system in z for each frequency. It is real once w is
divided by i, provided that no layer couples transverse shear to the other strains.
"""

from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from ...solver.algebra import grid_symbols
from ...toolkit import FloatArray
from ...toolkit.compiled import kernel


def factorise(
    size: tuple[float, float], grid: tuple[int, int], thicknesses: FloatArray, stiffness: FloatArray
) -> FloatArray:
    """Compute the block Cholesky factor (levels, 2, 3, 3, frequencies) for the levels of nodes.

    Each level has the inverse transpose of its diagonal block, and then the block below that.
    `stiffness` (nz, 2, 6, 6) has each layer's moduli, in the layout of `Elements.moduli`.
    """
    symbols = grid_symbols(size, grid)
    factors = np.zeros((len(thicknesses) + 1, 2, 3, 3, len(symbols[0])))
    layers = np.flatnonzero(stiffness.any(axis=(1, 2, 3)))
    remainder: FloatArray = np.zeros((len(symbols[0]), 3, 3))
    # The layer above each level but the last stiffens it, except in the checkerboard mode.
    is_stiff = np.column_stack(3 * [symbols.any(axis=0)])
    for level in layers:
        layer = _layer_matrix(symbols, thicknesses[level], stiffness[level])
        root = _inverse_root(remainder + layer[:, :3, :3], is_stiff)
        below = layer[:, 3:, :3] @ root
        factors[level] = np.moveaxis(np.array([root, below]), 1, -1)
        remainder = layer[:, 3:, 3:] - below @ below.mT
    # The last level also has the zero-energy modes: translations, and a w that alternates in sign.
    is_stiff[0] = is_stiff[symbols[2] == 0, 2] = False
    factors[layers[-1] + 1, 0] = np.moveaxis(_inverse_root(remainder, is_stiff), 0, -1)
    return factors


def _layer_matrix(symbols: FloatArray, thickness: float, moduli: FloatArray) -> FloatArray:
    """Return a layer's stiffness (frequencies, 6, 6) for the displacements of its two faces."""
    xi1, xi2, average = symbols
    centre, rise = moduli.copy()
    rise[2:5] = rise[:, 2:5] = 0
    along, across = np.zeros((2, len(xi1), 6, 3))
    along[:, 0, 0] = along[:, 5, 1] = xi1
    along[:, 1, 1] = along[:, 5, 0] = xi2
    along[:, 4, 2], along[:, 3, 2] = -xi1, -xi2
    across[:, 4, 0] = across[:, 3, 1] = across[:, 2, 2] = average / thickness
    mean = np.concatenate([along / 2 - across, along / 2 + across], axis=2)
    gradient = np.concatenate([-along, along], axis=2) / np.sqrt(12)
    return mean.mT @ centre @ mean + gradient.mT @ rise @ gradient


def _inverse_root(matrices: FloatArray, is_stiff: NDArray[np.bool_]) -> FloatArray:
    """Return the inverse transpose of each Cholesky factor, with zeros where not `is_stiff`."""
    both = is_stiff[:, :, None] & is_stiff[:, None, :]
    return np.linalg.inv(np.linalg.cholesky(np.where(both, matrices, np.eye(3)))).mT * both


def displacements(factors: FloatArray, grid: tuple[int, int], unknowns: FloatArray) -> FloatArray:
    """Return the nodal displacements (levels, 3, nx, ny) for unknowns that are scaled so that their
    squared norm is the energy of the layered solid."""
    shape = len(factors), 3, grid[0], -1
    spectrum = unknowns.view(complex).reshape(shape) / _parseval_weights(grid[1])
    _back_substitute(factors, spectrum.reshape(len(factors), 3, -1))
    return scipy.fft.irfft2(spectrum, grid, norm="ortho", overwrite_x=True)


def generalised_forces(factors: FloatArray, forces: FloatArray) -> FloatArray:
    """Return the forces on the scaled unknowns. This is the transpose of `displacements`."""
    spectrum = scipy.fft.rfft2(forces, norm="ortho")
    _forward_substitute(factors, spectrum.reshape(len(factors), 3, -1))
    spectrum *= _parseval_weights(forces.shape[3])
    return spectrum.view(float).ravel()


def _parseval_weights(count: int) -> FloatArray:
    """Return sqrt(2) for each frequency of a real FFT that also stands for its negative, else 1."""
    index = np.arange(count // 2 + 1)
    return np.where(2 * index % count == 0, 1.0, np.sqrt(2))


@kernel
def _forward_substitute(factors: FloatArray, spectrum: NDArray[Any]) -> None:
    for level in range(len(spectrum)):
        x, root = spectrum[level], factors[level, 0]
        for f in range(x.shape[1]):
            x[2, f] = complex(x[2, f].imag, -x[2, f].real)
        if level > 0:
            _subtract(factors[level - 1, 1], spectrum[level - 1], x)
        _apply(root.transpose(1, 0, 2), x)


@kernel
def _back_substitute(factors: FloatArray, spectrum: NDArray[Any]) -> None:
    for level in range(len(spectrum) - 1, -1, -1):
        if level + 1 < len(spectrum):
            _subtract(factors[level, 1].transpose(1, 0, 2), spectrum[level + 1], spectrum[level])
        _apply(factors[level, 0], spectrum[level])
    for x in spectrum:
        for f in range(x.shape[1]):
            x[2, f] = complex(-x[2, f].imag, x[2, f].real)


@kernel
def _row(matrices: FloatArray, a: int, f: int, u: complex, v: complex, w: complex) -> complex:
    m0, m1, m2 = matrices[a, 0, f], matrices[a, 1, f], matrices[a, 2, f]
    return complex(m0 * u.real + m1 * v.real + m2 * w.real, m0 * u.imag + m1 * v.imag + m2 * w.imag)


@kernel
def _subtract(matrices: FloatArray, known: NDArray[Any], x: NDArray[Any]) -> None:
    for f in range(x.shape[1]):
        u, v, w = known[0, f], known[1, f], known[2, f]
        for a in range(3):
            x[a, f] -= _row(matrices, a, f, u, v, w)


@kernel
def _apply(matrices: FloatArray, x: NDArray[Any]) -> None:
    for f in range(x.shape[1]):
        u, v, w = x[0, f], x[1, f], x[2, f]
        for a in range(3):
            x[a, f] = _row(matrices, a, f, u, v, w)
