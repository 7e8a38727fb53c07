"""The restraints of all supports, merged into held and free directions."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from sca_plate.toolkit import FloatArray, InputError

from .fields import UNKNOWNS
from .meshes import PlateMesh
from .supports import STRAIGHT, Restraint

# A restraint never mixes these: the in-plane displacement, the deflection and the rotation.
_GROUPS = (slice(0, 2), slice(2, 3), slice(3, 5))


@dataclass(frozen=True, eq=False)
class Constraints:
    """Admissible unknowns (5 n,) are `load_factor * prescribed` plus columns of `free`."""

    prescribed: FloatArray
    free: sparse.csc_array
    held: sparse.csc_array
    """With `free`, an orthonormal basis. Each column lies within one node."""


def merge(restraints: Sequence[Restraint], mesh: PlateMesh) -> Constraints:
    """Directions that are the same but for rounding count once. Values that differ are refused."""
    count = len(mesh.points)
    moments, sums = np.zeros((count, 5, 5)), np.zeros((count, 5))
    for each in restraints:
        np.add.at(moments, each.nodes, each.directions[:, :, None] * each.directions[:, None])
        np.add.at(sums, each.nodes, each.directions * each.values[:, None])
    axes, weights = np.zeros_like(moments), np.zeros_like(sums)
    for group in _GROUPS:
        weights[:, group], axes[:, group, group] = np.linalg.eigh(moments[:, group, group])
    held = weights.ravel() > STRAIGHT**2
    basis = sparse.bsr_array((axes, np.arange(count), np.arange(count + 1))).tocsc()
    basis.eliminate_zeros()
    prescribed = basis[:, held] @ (basis[:, held].T @ sums.ravel() / weights.ravel()[held])
    _refuse_conflicts(restraints, prescribed.reshape(-1, 5), mesh)
    return Constraints(prescribed, basis[:, ~held], basis[:, held])


def _refuse_conflicts(
    restraints: Sequence[Restraint], prescribed: FloatArray, mesh: PlateMesh
) -> None:
    for group in _GROUPS:
        own = [each for each in restraints if each.directions[:, group].any()]
        tolerance = 1e-4 * max((np.abs(each.values).max() for each in own), default=0.0)
        for each in own:
            misses = np.abs((each.directions * prescribed[each.nodes]).sum(axis=1) - each.values)
            if misses.max() > tolerance:
                raise _conflict(own, int(each.nodes[misses.argmax()]), mesh)


def _conflict(restraints: Sequence[Restraint], node: int, mesh: PlateMesh) -> InputError:
    demands = {}
    for each in restraints:
        for row in np.flatnonzero(each.nodes == node):
            names = [UNKNOWNS[i] for i in np.flatnonzero(np.abs(each.directions[row]) > STRAIGHT)]
            held = names[0] if len(names) == 1 else f"a blend of {' and '.join(names)}"
            demands[f"supports.{each.support} holds {held} at {each.values[row]:g}"] = each.support
    x, y = mesh.points[node]
    return InputError(
        f"the supports conflict at the node ({x:g}, {y:g}): {', '.join(demands)}. "
        "Make them agree, or keep one of them off that node.",
        f"supports.{max(demands.values())}",
    )
