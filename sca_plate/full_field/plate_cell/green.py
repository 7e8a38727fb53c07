"""The Green operator of a plate on a periodic grid.

Strains sit at pixel centres and displacements at corners. That gives the rotated frequencies of
Eq. 19, with a factor 2 that the paper omits. The transverse shear strain is multiplied by i, which
makes the Fourier symbol and the operator real.

The paper constrains the mean rotation to zero. A void would satisfy that at no cost, and the shear
stiffness would vanish. We constrain the mean *weighted by* the bending stiffness instead, by
projecting out the two strain fields that distributed couples with this weight cause.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from ...solver.algebra import grid_symbols
from ...toolkit import FloatArray
from ...toolkit.compiled import kernel

Grid = tuple[int, int]


def strain_symbol(size: tuple[float, float], grid: Grid, components: int) -> FloatArray:
    """Return B(xi), (frequencies, components, unknowns), for u, v, w and any two rotations."""
    xi1, xi2, average = grid_symbols(size, grid)
    zero = np.zeros_like(xi1)
    gradient = np.array([[xi1, zero], [zero, xi2], [xi2, xi1]]).transpose(2, 0, 1)

    symbol = np.zeros((len(xi1), components, 5 if components == 8 else 3))
    symbol[:, :3, :2] = gradient
    if components == 6:
        symbol[:, 3:, 2] = np.column_stack([xi1**2, xi2**2, 2 * xi1 * xi2])
    else:
        symbol[:, 3:6, 3:] = gradient
        symbol[:, 6, 2], symbol[:, 7, 2] = xi1, xi2
        symbol[:, 6, 3] = symbol[:, 7, 4] = average
    return symbol


def response_symbol(symbol: FloatArray, reference: FloatArray) -> FloatArray:
    """Return B (B^T C0 B)^+: the strain of the `reference` C0 under unit forces on the unknowns."""
    gram = symbol.mT @ reference @ symbol
    diagonal = np.einsum("fii->fi", gram)
    # Only whole columns of B vanish. Scaling the others makes the solve independent of units.
    scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    scaled = gram * scale[:, :, None] * scale[:, None, :]
    np.einsum("fii->fi", scaled)[:] = 1.0
    return np.linalg.solve(scaled, (symbol * scale[:, None, :]).mT).mT * scale[:, None, :]


def couple_strains(response: FloatArray, symbol: FloatArray, weight: FloatArray) -> FloatArray:
    """Return the strains (2, 8, pixels) under couples about each axis, distributed as `weight`."""
    load = scipy.fft.rfft2(weight).ravel() * symbol[:, 6, 3]
    spectrum = response[:, :, 3:].transpose(2, 1, 0) * load
    spectrum[:, :6] *= 1j
    fields = scipy.fft.irfft2(spectrum.reshape(2, 8, weight.shape[0], -1), weight.shape)
    return fields.reshape(2, 8, -1)


def rotation_weight(stiffness: FloatArray, grid: Grid) -> FloatArray:
    """Return D11 + D22 + 2 D66 of each pixel, divided by its mean."""
    weight = stiffness[:, 3, 3] + stiffness[:, 4, 4] + 2 * stiffness[:, 5, 5]
    return (weight / weight.mean()).reshape(grid)


@dataclass(frozen=True)
class Green:
    """The Green operator as a function of fields (..., components, pixels)."""

    grid: Grid
    matrix: FloatArray
    """(components, components, frequencies)."""
    first_shear: int
    """The index of the first component of transverse shear, which may be past the last one."""
    excluded: FloatArray
    """(0 or 2, components, pixels): orthonormal strain fields that are projected out of results."""

    @classmethod
    def projector(
        cls, size: tuple[float, float], grid: Grid, stiffness: FloatArray, root: FloatArray
    ) -> "Green":
        """Build the operator of the reference `root @ root.T`, for strains multiplied by `root.T`.
        In those coordinates it is the orthogonal projection on compatible fluctuations."""
        components = len(root)
        symbol = strain_symbol(size, grid, components)
        response = root.T @ response_symbol(symbol, root @ root.T)
        matrix = response @ (root.T @ symbol).mT
        excluded: FloatArray = np.zeros((0, components, len(stiffness)))
        if components == 8:
            couples = couple_strains(response, symbol, rotation_weight(stiffness, grid))
            excluded = np.linalg.qr(couples.reshape(2, -1).T)[0].T.reshape(couples.shape)
        return cls(grid, np.ascontiguousarray(matrix.transpose(1, 2, 0)), 6, excluded)

    def block(self, components: slice) -> "Green":
        """Restrict the operator to some components that are not coupled to the others."""
        has_shear = components.stop > self.first_shear
        return Green(
            self.grid,
            np.ascontiguousarray(self.matrix[components, components]),
            self.first_shear - components.start,
            np.ascontiguousarray(self.excluded[: 2 * has_shear, components]),
        )

    def in_single_precision(self) -> "Green":
        matrix, excluded = (x.astype(np.float32) for x in (self.matrix, self.excluded))
        return Green(self.grid, matrix, self.first_shear, excluded)

    def __call__(self, fields: FloatArray) -> FloatArray:
        components = len(self.matrix)
        spectrum = scipy.fft.rfft2(fields.reshape(-1, components, *self.grid))
        flat = spectrum.reshape(len(spectrum), components, -1)
        _multiply_spectrum(self.matrix, self.first_shear, flat)
        result = scipy.fft.irfft2(spectrum, self.grid, overwrite_x=True).reshape(len(spectrum), -1)
        if len(self.excluded):
            excluded = self.excluded.reshape(2, -1)
            result -= (result @ excluded.T) @ excluded
        return result.reshape(fields.shape)


@kernel
def _multiply_spectrum(matrix: FloatArray, first_shear: int, spectrum: NDArray[Any]) -> None:
    """Multiply each frequency's vector by its matrix, in place, in chunks that fit the cache."""
    count, components, frequencies = spectrum.shape
    real = np.empty((components, 256), matrix.dtype)
    imag = np.empty_like(real)
    sum_real, sum_imag = np.empty(256, matrix.dtype), np.empty(256, matrix.dtype)
    parts = spectrum.view(matrix.dtype)
    for start in range(0, frequencies, 256):
        width = min(256, frequencies - start)
        for n in range(count):
            for j in range(components):
                values = parts[n, j, 2 * start :]
                for f in range(width):
                    x, y = values[2 * f], values[2 * f + 1]
                    real[j, f], imag[j, f] = (-y, x) if j >= first_shear else (x, y)
            for i in range(components):
                sum_real[:], sum_imag[:] = 0.0, 0.0
                for j in range(components):
                    entries = matrix[i, j, start:]
                    for f in range(width):
                        sum_real[f] += entries[f] * real[j, f]
                        sum_imag[f] += entries[f] * imag[j, f]
                values = parts[n, i, 2 * start :]
                for f in range(width):
                    x, y = sum_real[f], sum_imag[f]
                    values[2 * f], values[2 * f + 1] = (y, -x) if i >= first_shear else (x, y)
