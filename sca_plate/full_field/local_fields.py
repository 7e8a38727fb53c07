"""The stress and history fields inside one Gauss point's cell, and their von Mises stress."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ..cells.cell import Cell
from ..materials.axes import IN_PLANE, VON_MISES
from ..toolkit import FloatArray, IntArray

_VON_MISES_FORMS = {6: VON_MISES, 3: VON_MISES[np.ix_(IN_PLANE, IN_PLANE)]}


@dataclass(frozen=True)
class LocalFields:
    """The fields in the 3-D cell of one Gauss point, from `Microstate.local_fields`."""

    cell: Cell
    """The grid of nx by ny by nz voxels, with one slice for each integration point along z."""
    fields: dict[str, FloatArray]
    """The arrays by name, in the cell's axes.

    `stress` is (nx, ny, nz, 3) in a plate cell, ordered xx, yy, xy. In a solid cell it is
    (nx, ny, nz, 6), ordered xx, yy, zz, yz, xz, xy. The others are (nx, ny, nz): the stress
    `von_mises`, the index `cluster`, and the laws' variables, such as `plastic_strain` and
    `damage`.

    While a loaded cell is elastic, its stress is that of the full field, whatever the method. It
    then also has `peak_von_mises` and, with strengths, `utilisation`: the largest values in each
    slice, which are at its faces.
    """


def von_mises(stress: FloatArray) -> FloatArray:
    """Return the von Mises stress (...) of stresses (..., 3 or 6)."""
    return np.sqrt(np.maximum(np.vecdot(stress @ _VON_MISES_FORMS[stress.shape[-1]], stress), 0))


def largest_von_mises(stress: FloatArray) -> FloatArray:
    """Return the largest von Mises stress (n,) of n fields (n, 3 or 6, points)."""
    squares = np.einsum("nap,nap->np", _VON_MISES_FORMS[stress.shape[1]] @ stress, stress)
    return np.sqrt(squares.max(axis=1, initial=0))


def between_faces(
    cell: Cell, faces: Iterable[FloatArray], layers: IntArray, heights: FloatArray
) -> FloatArray:
    """Interpolate one field of `FullField.face_stresses` linearly to some `heights`, each in its
    entry of `layers`. Returns the stress (pixels, heights, 6)."""
    fractions = (heights - cell.heights[layers]) / np.diff(cell.heights)[layers]
    weights = np.array([1 - fractions, fractions])
    parts = [stress[..., 0] @ weights[:, layers == layer] for layer, stress in enumerate(faces)]
    return np.concatenate(parts, axis=2).mT
