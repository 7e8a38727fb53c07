"""Cholesky factors by Intel's Pardiso, which the extra `pardiso` installs."""

import ctypes
import os
import re
from functools import cache
from importlib import metadata
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sca_plate.toolkit import FloatArray, thread_count

# Pardiso's codes for its phases, for the type of matrix, and for errors.
_ANALYSE, _FACTORISE, _SOLVE, _RELEASE = 11, 22, 33, -1
_POSITIVE_DEFINITE = 2
_OUT_OF_MEMORY, _BAD_PIVOT = (-2, -9), -4


def is_installed() -> bool:
    return _library() is not None


@cache
def _library() -> ctypes.CDLL | None:
    try:
        files = metadata.files("mkl") or []
        path = next(x for x in files if re.match(r"(lib)?mkl_rt\.(so|\d+\.dll)", x.name))
        # Otherwise MKL's idle threads would keep the cores busy while ours solve the cells.
        os.environ.setdefault("KMP_BLOCKTIME", "0")
        return ctypes.CDLL(str(path.locate()))
    except (metadata.PackageNotFoundError, StopIteration, OSError):
        return None


class Pardiso:
    """A sparse Cholesky solver, which eliminates the unknowns in the order of the matrix."""

    def __init__(self) -> None:
        self._handle, self._library = np.zeros(64, np.int64), _library()
        self._options = np.zeros(64, np.int64)
        self.pattern: tuple[Any, Any] = None, None
        # Turn off the default options, use the order that we pass, and count indices from zero.
        self._options[[0, 4, 34]] = 1

    def analyse(self, upper: sparse.csr_array) -> None:
        """Do the symbolic analysis for the sparsity pattern of an upper triangle."""
        self._release()
        self._set_matrix(upper)
        self._call(_ANALYSE)
        self.pattern = upper.indptr, upper.indices

    def factorise(self, upper: sparse.csr_array) -> bool:
        """Factorise an upper triangle, and return whether the matrix is positive definite."""
        self._set_matrix(upper)
        return self._call(_FACTORISE)

    def _set_matrix(self, upper: sparse.csr_array) -> None:
        self._matrix = upper.data, *(np.asarray(x, np.int64) for x in (upper.indptr, upper.indices))

    def solve(self, forces: FloatArray) -> FloatArray:
        forces = np.asfortranarray(forces, float)
        solution = np.empty_like(forces)
        self._call(_SOLVE, forces, solution)
        return solution

    def _release(self) -> None:
        if self._handle.any():
            self._call(_RELEASE)

    def __del__(self) -> None:
        self._release()

    def _call(self, phase: int, *vectors: FloatArray) -> bool:
        assert self._library is not None
        size, error = len(self._matrix[1]) - 1, _integer(0)
        forces, solution = vectors or (np.zeros(size), np.zeros(size))
        arguments = (
            *(self._handle, _integer(1), _integer(1), _integer(_POSITIVE_DEFINITE)),
            *(_integer(phase), _integer(size), *self._matrix),
            *(np.arange(size, dtype=np.int64), _integer(forces.size // size), self._options),
            *(_integer(0), forces, solution, error),
        )
        before = self._library.MKL_Set_Num_Threads_Local(thread_count())
        # Call `pardiso_64`: the integers of plain `pardiso` depend on MKL_INTERFACE_LAYER.
        self._library.pardiso_64(*(ctypes.c_void_p(each.ctypes.data) for each in arguments))
        self._library.MKL_Set_Num_Threads_Local(before)
        if error[0] in _OUT_OF_MEMORY:
            raise MemoryError("factorising the plate's stiffness")
        if error[0] not in (0, _BAD_PIVOT):
            raise RuntimeError(f"Pardiso gave error {error[0]}. Set SCA_PLATE_SOLVER=multifrontal.")
        return not error[0]


def _integer(value: int) -> NDArray[Any]:
    return np.array([value], np.int64)
