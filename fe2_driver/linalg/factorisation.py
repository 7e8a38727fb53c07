"""Factorises a stiffness matrix in a set of free directions, with the solver that suits it."""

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
# The sizes, in unknowns, from which the Cholesky solvers are used. They change only the speed.
# Below LARGE, SuperLU is about as fast, and has nothing to load or compile.
LARGE = 8000
# Below VERY_LARGE, loading Pardiso takes more time and memory than it can save.
VERY_LARGE = 100_000
# A matrix counts as symmetric if its skew part is below this fraction of its diagonal. Chosen as
# some hundred times the rounding error of double precision.
ROUNDING = 1e-13
# The relative accuracy and the most iterations of the correction for a skew part. Chosen, not
# fitted: the accuracy is close to a direct solve's, and SuperLU takes over if it is not reached.
SKEW_ACCURACY, SKEW_ITERATIONS = 1e-10, 20

Cholesky = Multifrontal | pardiso.Pardiso


class SingularError(ConvergenceError):
    """The stiffness matrix has a pivot of exactly zero."""


class Directions:
    """A basis (unknowns, m) of free directions, with the last factors of a stiffness in them."""

    def __init__(self, basis: sparse.csc_array, ranks: IntArray) -> None:
        """The columns of `basis` may span any nodes, and are eliminated by rising `ranks` (m,)."""
        self.basis = basis[:, np.argsort(ranks, kind="stable")]
        self._only_selects = self.basis.nnz == len(ranks) and (self.basis.data == 1).all()
        self._latest: Factorisation | None = None
        self._spare: list[Cholesky] = []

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
        if not self._only_selects:
            return self.basis.T @ matrix @ self.basis.tocsr()
        return matrix[self.basis.indices][:, self.basis.indices]

    def factorised(self, reduced: sparse.csr_array) -> "Factorisation":
        self._latest = None  # Free the old factors' memory first.
        self._latest = Factorisation(reduced, self._spare)
        return self._latest

    def iterated(
        self, reduced: sparse.csr_array, forces: FloatArray, accuracy: float
    ) -> FloatArray | None:
        """Solve by iteration on the last factors, or return None if new factors are cheaper."""
        if self._latest is None:
            return None
        # An estimate, not fitted, of the iterations that cost half as much as a factorisation.
        limit = round(1.2 * len(forces) ** 0.25)
        return preconditioned_solution(
            reduced, self._latest.solve_approximately, forces, accuracy, limit
        )


class Factorisation:
    """The factors of a matrix: by Cholesky if it is large and positive definite, else by SuperLU.

    Cholesky factors cover only the symmetric part, and `solve` iterates to add any skew part.
    """

    def __init__(self, matrix: sparse.csr_array, spare: list[Cholesky]) -> None:
        """Borrow a solver from `spare` to reuse its symbolic analysis, until this is deleted."""
        self._matrix, self._cholesky, self._is_symmetric = matrix, None, False
        if kind := _cholesky_solver(matrix.shape[0]):
            cholesky = spare.pop() if spare else kind()
            weakref.finalize(self, spare.append, cholesky)
            upper, self._is_symmetric = _symmetric_part(matrix)
            if _factorise(cholesky, upper):
                self._cholesky = cholesky

    def solve_approximately(self, forces: FloatArray) -> FloatArray:
        """Solve with the factors alone, which may leave out the skew part of the matrix."""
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
        return self._cholesky is not None if self._is_symmetric else not self.unstable_pivots

    @property
    def unstable_pivots(self) -> int:
        return 0 if self._cholesky else int((~(self._lu.U.diagonal() > 0)).sum())

    @cached_property
    def _lu(self) -> SuperLU:
        """The LU factors, with diagonal pivots so that fill is low and units do not matter."""
        matrix, options = self._matrix.tocsc(), {"SymmetricMode": True}
        try:
            # `relax` and `panel_size` are block sizes, which change only the speed.
            return splu(matrix, "NATURAL", 0.0, relax=4, panel_size=16, options=options)
        except RuntimeError as error:
            # SuperLU raises the same exception for a singular matrix and for lack of memory.
            if "singular" not in str(error):
                raise MemoryError("factorising the plate's stiffness") from error
            raise SingularError("The plate has lost all stiffness against some motion.") from None


def _factorise(solver: Cholesky, upper: sparse.csr_array) -> bool:
    """Return whether Cholesky factorisation succeeds. Only a new pattern is analysed again."""
    if not (upper.diagonal() > 0).all():
        return False
    upper.sort_indices()
    if not all(map(np.array_equal, solver.pattern, (upper.indptr, upper.indices))):
        solver.analyse(upper)
    return solver.factorise(upper)


def chosen_solver() -> str:
    """Return the solver that `SCA_PLATE_SOLVER` names, or an empty string if it is not set."""
    choice = os.environ.get(SETTING, "").strip().lower()
    if choice not in ("", *SOLVERS):
        problem = f"{choice!r} is none of {', '.join(SOLVERS)}. Give one, or unset this variable."
        raise InputError(problem, SETTING)
    if choice == "pardiso" and not pardiso.is_installed():
        problem = "Pardiso is missing. Install the extra `pardiso`, or unset this variable."
        raise InputError(problem, SETTING)
    return choice


def _cholesky_solver(size: int) -> type[Cholesky] | None:
    if (choice := chosen_solver()) == "superlu" or size < LARGE:
        return None
    if choice == "pardiso" or (not choice and size >= VERY_LARGE and pardiso.is_installed()):
        return pardiso.Pardiso
    return Multifrontal


def _symmetric_part(matrix: sparse.csr_array) -> tuple[sparse.csr_array, bool]:
    """Return the upper triangle of the symmetric part, and whether the matrix is symmetric."""
    weights = 1 / np.sqrt(np.abs(matrix.diagonal()) + np.finfo(float).tiny)
    probe = weights * np.random.default_rng(0).normal(size=len(weights))
    is_symmetric = np.abs(weights * (matrix @ probe - probe @ matrix)).max() <= ROUNDING
    whole = sparse.csr_array(matrix if is_symmetric else (matrix + matrix.T) / 2)
    rows = np.arange(len(weights), dtype=whole.indices.dtype).repeat(np.diff(whole.indptr))
    kept = np.flatnonzero(whole.indices >= rows)
    starts = np.searchsorted(kept, whole.indptr).astype(whole.indices.dtype)
    upper = sparse.csr_array((whole.data[kept], whole.indices[kept], starts), whole.shape)
    return upper, bool(is_symmetric)
