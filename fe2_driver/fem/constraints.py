"""The restraints of all supports, merged into held and free directions."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from sca_plate.toolkit import FloatArray, InputError, IntArray

from ..meshes import PlateMesh
from .unknowns import UNKNOWNS

# Directions that differ by a smaller angle are the same: files round their coordinates.
SAME_DIRECTION = np.radians(0.2)


@dataclass(frozen=True, eq=False)
class Restraint:
    """`directions . unknowns = values` at some nodes, by the support with this number."""

    support: int
    nodes: IntArray
    directions: FloatArray
    """(r, d): unit vectors, each within one of the `parts` of the unknowns."""
    values: FloatArray


@dataclass(frozen=True, eq=False)
class Constraints:
    """Admissible unknowns (d n,) are `load_factor * prescribed` plus columns of `free`."""

    prescribed: FloatArray
    free: sparse.csc_array
    held: sparse.csc_array
    """With `free`, an orthonormal basis. Each column lies within one node."""


def merge(restraints: Sequence[Restraint], mesh: PlateMesh) -> Constraints:
    """Directions that are the same but for rounding count once. Values that differ are refused."""
    count, d = len(mesh.points), UNKNOWNS.count
    moments, sums = np.zeros((count, d, d)), np.zeros((count, d))
    for each in restraints:
        np.add.at(moments, each.nodes, each.directions[:, :, None] * each.directions[:, None])
        np.add.at(sums, each.nodes, each.directions * each.values[:, None])
    axes, weights = np.zeros_like(moments), np.zeros_like(sums)
    for part in UNKNOWNS.parts:
        weights[:, part], axes[:, part, part] = np.linalg.eigh(moments[:, part, part])
    held = weights.ravel() > SAME_DIRECTION**2
    basis = sparse.bsr_array((axes, np.arange(count), np.arange(count + 1))).tocsc()
    basis.eliminate_zeros()
    prescribed = basis[:, held] @ (basis[:, held].T @ sums.ravel() / weights.ravel()[held])
    _refuse_conflicts(restraints, UNKNOWNS.by_node(prescribed), mesh)
    return Constraints(prescribed, basis[:, ~held], basis[:, held])


def _refuse_conflicts(
    restraints: Sequence[Restraint], prescribed: FloatArray, mesh: PlateMesh
) -> None:
    for part in UNKNOWNS.parts:
        own = [each for each in restraints if each.directions[:, part].any()]
        tolerance = 1e-4 * max((np.abs(each.values).max() for each in own), default=0.0)
        for each in own:
            misses = np.abs((each.directions * prescribed[each.nodes]).sum(axis=1) - each.values)
            if misses.max() > tolerance:
                raise _conflict(own, int(each.nodes[misses.argmax()]), mesh)


def _conflict(restraints: Sequence[Restraint], node: int, mesh: PlateMesh) -> InputError:
    demands = {}
    for each in restraints:
        for row in np.flatnonzero(each.nodes == node):
            names = [
                UNKNOWNS.names[i]
                for i in np.flatnonzero(np.abs(each.directions[row]) > SAME_DIRECTION)
            ]
            held = names[0] if len(names) == 1 else f"a combination of {' and '.join(names)}"
            demands[f"supports.{each.support} holds {held} at {each.values[row]:g}"] = each.support
    x, y = mesh.points[node]
    return InputError(
        f"the supports conflict at the node ({x:g}, {y:g}): {', '.join(demands)}. "
        "Make them agree, or keep one of them off that node.",
        f"supports.{max(demands.values())}",
    )
