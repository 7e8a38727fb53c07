"""Solving with a stiffness matrix, in the directions that the supports leave free."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from sca_plate import ConvergenceError
from sca_plate.toolkit import FloatArray


class SingularError(ConvergenceError):
    """A stiffness has a pivot of exactly zero."""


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
