"""Solving with a stiffness matrix, in the directions that the supports leave free."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from sca_plate.toolkit import FloatArray

from .factorisation import Directions, Factorisation
from .projection import Projection


def symmetric(matrix: sparse.csr_array) -> sparse.csr_array:
    """The symmetric part, for modes. Follower pressure and applied moments add a skew one."""
    return sparse.csr_array((matrix + matrix.T) / 2)


class LinearSystem:
    """A stiffness, and the groups of free directions (d n, m) that it does not couple.

    A group is factorised when it is first loaded. A singular one raises `SingularError`.
    """

    def __init__(self, matrix: sparse.sparray, groups: Sequence[Directions]) -> None:
        self.matrix = matrix.tocsr()
        self.matrix.eliminate_zeros()
        self._groups = [_Group(self.matrix, each) for each in groups if each.basis.shape[1]]

    def solve(self, forces: FloatArray, accuracy: float = 0.0) -> FloatArray:
        """The displacements (d n, ...) under forces of that shape.

        Where a relative `accuracy` will do for forces (d n,), earlier factors may serve.
        """
        displacements = np.zeros_like(forces)
        for group in self._groups:
            if (own := group.basis.T @ forces).any():
                displacements += group.basis @ group.solve(own, accuracy)
        return displacements

    @cached_property
    def is_stable(self) -> bool:
        """Whether every pivot is positive."""
        return all(group.factors.is_stable for group in self._groups)


class CentredSystem(LinearSystem):
    """For a shell with free rigid motions, whose mean stays zero.

    Under stress a rigid rotation has a stiffness, so the answer would depend on which nodes pin it.
    With P = `centred`, this solves P^T K P, which differs from the pinned K by a matrix of low
    rank.
    """

    def __init__(self, matrix: sparse.sparray, pinned: Directions, centred: Projection) -> None:
        super().__init__(matrix, [pinned])
        self.centred = centred

    def solve(self, forces: FloatArray, accuracy: float = 0.0) -> FloatArray:
        return self.centred(self.solve_pinned(self.centred.transposed(forces)))

    def solve_pinned(self, forces: FloatArray) -> FloatArray:
        """With P^T K P, by Woodbury's formula."""
        displacements, (solved, right, small) = super().solve(forces), self._correction
        return displacements + solved @ np.linalg.solve(small, right.T @ displacements)

    @cached_property
    def _correction(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """K^-1 U, V and I - V^T K^-1 U, where P^T K P = K - U V^T."""
        motions, amounts = self.centred.motions, self.centred.amounts.T
        moved = super().solve(amounts)
        scales = np.sqrt(np.abs(np.vecdot(amounts.T, moved.T)))
        forces, transposed = self.matrix @ motions, self.matrix.T @ motions
        forces, transposed = (x - amounts @ (motions.T @ x) / 2 for x in (forces, transposed))
        solved = np.hstack([moved / scales, super().solve(forces) * scales])
        right = np.hstack([transposed * scales, amounts / scales])
        return solved, right, np.eye(right.shape[1]) - right.T @ solved

    @cached_property
    def is_stable(self) -> bool:
        """By Haynsworth's count of the negative values of a bordered matrix."""
        count = self.centred.motions.shape[1]
        border = np.roll(self._correction[2], count, axis=0)
        own = int((np.linalg.eigvalsh(border + border.T) <= 0).sum())
        return bool(self._groups[0].factors.unstable_pivots + own == count)


class _Group:
    def __init__(self, matrix: sparse.csr_array, directions: Directions) -> None:
        self._matrix, self._directions, self.basis = matrix, directions, directions.basis

    def solve(self, forces: FloatArray, accuracy: float) -> FloatArray:
        if accuracy and "factors" not in vars(self):
            solution = self._directions.iterated(self._reduced, forces, accuracy)
            if solution is not None:
                return solution
        return self.factors.solve(forces)

    @cached_property
    def _reduced(self) -> sparse.csr_array:
        return self._directions.reduced(self._matrix)

    @cached_property
    def factors(self) -> Factorisation:
        return self._directions.factorised(self._reduced)
