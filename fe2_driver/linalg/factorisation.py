"""The factors of a stiffness in some of the free directions."""

import os
import weakref
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from sca_plate import ConvergenceError
from sca_plate.toolkit import FloatArray, InputError, IntArray

from . import pardiso
from .krylov import preconditioned_solution
from .multifrontal import Multifrontal

SETTING, SOLVERS = "SCA_PLATE_SOLVER", ("pardiso", "multifrontal", "superlu")
# With fewer unknowns SuperLU is about as fast, and has nothing to load or compile.
LARGE = 8000
# With fewer, loading Pardiso takes more time and memory than it can save.
VERY_LARGE = 100_000
# A skew part below this share of the diagonal is rounding.
ROUNDING = 1e-13
# The accuracy and the iterations of the correction for a skew part.
SKEW_ACCURACY, SKEW_ITERATIONS = 1e-10, 20


class SingularError(ConvergenceError):
    """A stiffness has a pivot of exactly zero."""


class Directions:
    """Free directions (d n, m) in the order of elimination, and what their stiffnesses share."""

    def __init__(self, basis: sparse.csc_array, ranks: IntArray) -> None:
        """The columns of `basis` may span any nodes, and are eliminated by rising `ranks` (m,)."""
        self.basis = basis[:, np.argsort(ranks, kind="stable")]
        self._is_picking = self.basis.nnz == len(ranks) and (self.basis.data == 1).all()
        self._latest: Factorisation | None = None
        self._spare: list[_Cholesky] = []

    def is_coupled_to(self, other: "Directions", matrix: sparse.sparray) -> bool:
        """Return whether a stiffness gives forces along either set for a motion along the other."""
        return any(
            (first._transposed @ (matrix @ second._random_motion)).any()
            for first, second in ((self, other), (other, self))
        )

    @cached_property
    def _transposed(self) -> sparse.csr_array:
        return self.basis.T

    @cached_property
    def _random_motion(self) -> FloatArray:
        return self.basis @ np.random.default_rng(0).normal(size=self.basis.shape[1])

    def reduced(self, matrix: sparse.csr_array) -> sparse.csr_array:
        if not self._is_picking:
            return self.basis.T @ matrix @ self.basis.tocsr()
        return matrix[self.basis.indices][:, self.basis.indices]

    def factorised(self, reduced: sparse.csr_array) -> "Factorisation":
        self._latest = None  # Their memory is needed now.
        self._latest = Factorisation(reduced, self._spare)
        return self._latest

    def iterated(
        self, reduced: sparse.csr_array, forces: FloatArray, accuracy: float
    ) -> FloatArray | None:
        """The solution, preconditioned by the latest factors, or None if new ones are cheaper."""
        if self._latest is None:
            return None
        # A factorisation costs about twice this many solutions.
        limit = round(1.2 * len(forces) ** 0.25)
        return preconditioned_solution(
            reduced, self._latest.solve_approximately, forces, accuracy, limit
        )


class Factorisation:
    """By Cholesky of the symmetric part, if it is large and positive definite; else by SuperLU."""

    def __init__(self, matrix: sparse.csr_array, spare: list["_Cholesky"]) -> None:
        """Borrows a solver from `spare`, with its analysis, and returns it when deleted."""
        self._matrix, self._cholesky, self._is_symmetric = matrix, None, False
        if kind := _cholesky_solver(matrix.shape[0]):
            cholesky = spare.pop() if spare else _Cholesky(kind())
            weakref.finalize(self, spare.append, cholesky)
            upper, self._is_symmetric = _symmetric_part(matrix)
            if cholesky.factorise(upper):
                self._cholesky = cholesky.solver

    def solve_approximately(self, forces: FloatArray) -> FloatArray:
        """As `solve`, but perhaps without the skew part."""
        return (self._cholesky or self._lu).solve(forces)

    def solve(self, forces: FloatArray) -> FloatArray:
        if self._cholesky is None or self._is_symmetric:
            return self.solve_approximately(forces)
        solutions = np.zeros((len(forces), forces.size // len(forces)))
        for column, solution in zip(forces.reshape(solutions.shape).T, solutions.T, strict=True):
            if not column.any():
                continue
            found = preconditioned_solution(
                self._matrix, self.solve_approximately, column, SKEW_ACCURACY, SKEW_ITERATIONS
            )
            if found is None:
                self._cholesky = None
                return self._lu.solve(forces)
            solution[:] = found
        return solutions.reshape(forces.shape)

    @property
    def is_stable(self) -> bool:
        """Whether every pivot is positive."""
        if self._is_symmetric:
            return self._cholesky is not None
        return not self.unstable_pivots

    @property
    def unstable_pivots(self) -> int:
        return 0 if self._cholesky else int((~(self._lu.U.diagonal() > 0)).sum())

    @cached_property
    def _lu(self) -> SuperLU:
        """Pivots stay on the diagonal, so that the factors are sparse and free of units."""
        options = {"SymmetricMode": True}
        try:
            return splu(self._matrix.tocsc(), "NATURAL", 0.0, 4, 16, options)
        except RuntimeError as error:
            # SuperLU has one exception for both causes.
            if "singular" not in str(error):
                raise MemoryError("factorising the plate's stiffness") from error
            raise SingularError("The plate has lost all stiffness against some motion.") from None


class _Cholesky:
    """A solver that keeps its analysis for as long as the pattern stays the same."""

    def __init__(self, solver: Multifrontal | pardiso.Pardiso) -> None:
        self.solver = solver
        self._pattern: tuple[IntArray, ...] = 2 * (np.zeros(0, int),)

    def factorise(self, upper: sparse.csr_array) -> bool:
        """Returns whether the matrix is positive definite."""
        if not (upper.diagonal() > 0).all():
            return False
        upper.sort_indices()
        if not all(map(np.array_equal, self._pattern, pattern := (upper.indptr, upper.indices))):
            self.solver.analyse(upper)
            self._pattern = pattern
        return self.solver.factorise(upper)


def chosen_solver() -> str:
    """One of `SOLVERS`, or empty if the user has left it open."""
    choice = os.environ.get(SETTING, "").strip().lower()
    if choice not in ("", *SOLVERS):
        raise InputError(
            f"{choice!r} is none of {', '.join(SOLVERS)}. Give one, or unset it.", SETTING
        )
    if choice == "pardiso" and not pardiso.is_installed():
        raise InputError("Pardiso is missing. Install the extra `pardiso`, or unset it.", SETTING)
    return choice


def _cholesky_solver(size: int) -> type[Multifrontal | pardiso.Pardiso] | None:
    if (choice := chosen_solver()) == "superlu" or size < LARGE:
        return None
    if choice == "pardiso" or (not choice and size >= VERY_LARGE and pardiso.is_installed()):
        return pardiso.Pardiso
    return Multifrontal


def _symmetric_part(matrix: sparse.csr_array) -> tuple[sparse.csr_array, bool]:
    """Its upper triangle, and whether it is all of the matrix."""
    weights = 1 / np.sqrt(np.abs(matrix.diagonal()) + np.finfo(float).tiny)
    probe = weights * np.random.default_rng(0).normal(size=len(weights))
    is_symmetric = np.abs(weights * (matrix @ probe - probe @ matrix)).max() <= ROUNDING
    whole = sparse.csr_array(matrix if is_symmetric else (matrix + matrix.T) / 2)
    rows = np.arange(len(weights), dtype=whole.indices.dtype).repeat(np.diff(whole.indptr))
    kept = np.flatnonzero(whole.indices >= rows)
    starts = np.searchsorted(kept, whole.indptr).astype(whole.indices.dtype)
    upper = sparse.csr_array((whole.data[kept], whole.indices[kept], starts), whole.shape)
    return upper, bool(is_symmetric)
