"""Solving with a stiffness matrix, in the directions that the supports leave free."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from sca_plate import ConvergenceError
from sca_plate.toolkit import FloatArray

from .projection import Projection


class SingularError(ConvergenceError):
    """A stiffness has a pivot of exactly zero."""


def symmetric(matrix: sparse.csr_array) -> sparse.csr_array:
    """For modes. Pressure on a shell's free edge, and a moment of fixed axis, have a skew part."""
    return sparse.csr_array((matrix + matrix.T) / 2)


class LinearSystem:
    """A stiffness, and the groups of free directions (d n, m) that it does not couple.

    A group is factorised when it is first loaded. A singular one raises `SingularError`.
    """

    def __init__(self, matrix: sparse.sparray, groups: Sequence[sparse.csc_array]) -> None:
        self.matrix = matrix.tocsr()
        self.matrix.eliminate_zeros()
        self._groups = [_Group(self.matrix, basis) for basis in groups if basis.shape[1]]

    def solve(self, forces: FloatArray) -> FloatArray:
        """The displacements (d n, ...) under forces of that shape."""
        displacements = np.zeros_like(forces)
        for group in self._groups:
            if (own := group.basis.T @ forces).any():
                displacements += group.basis @ group.factors.solve(own)
        return displacements

    @cached_property
    def is_stable(self) -> bool:
        """Whether every pivot is positive."""
        return all((group.factors.U.diagonal() > 0).all() for group in self._groups)


class CentredSystem(LinearSystem):
    """For a shell with free rigid motions, whose mean stays zero.

    Under stress a rigid rotation has a stiffness, so the answer would depend on which nodes pin it.
    With P = `centred`, this solves P^T K P, which differs from the pinned K by a matrix of low
    rank.
    """

    def __init__(
        self, matrix: sparse.sparray, pinned: sparse.csc_array, centred: Projection
    ) -> None:
        super().__init__(matrix, [pinned])
        self.centred = centred

    def solve(self, forces: FloatArray) -> FloatArray:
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
        pivots = np.append(
            self._groups[0].factors.U.diagonal(), np.linalg.eigvalsh(border + border.T)
        )
        return bool((pivots <= 0).sum() == count)


class _Group:
    def __init__(self, matrix: sparse.csr_array, basis: sparse.csc_array) -> None:
        self._matrix = matrix
        self.basis = basis

    @cached_property
    def factors(self) -> SuperLU:
        """Pivots stay on the diagonal, so that the factors are sparse and free of units."""
        reduced = (self.basis.T @ self._matrix @ self.basis).tocsc()
        try:
            return splu(
                reduced,
                "MMD_AT_PLUS_A",
                0.0,
                relax=4,
                panel_size=8,
                options={"SymmetricMode": True},
            )
        except RuntimeError as error:
            # SuperLU has one exception for both causes.
            if "singular" not in str(error):
                raise MemoryError("factorising the plate's stiffness") from error
            raise SingularError("The plate has lost all stiffness against some motion.") from None
