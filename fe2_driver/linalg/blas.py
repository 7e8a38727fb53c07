"""Routines of SciPy's BLAS and LAPACK that kernels can call. Every argument is a pointer.

They are linked by name, since a kernel that held an address could not be cached. Integers may have
64 bits, whose low half comes first on every system that numba supports.
"""

from typing import Any

from llvmlite.binding import add_symbol
from numba import types
from numba.extending import get_cython_function_address


def _routine(library: str, name: str, arguments: int) -> Any:
    address = get_cython_function_address(f"scipy.linalg.cython_{library}", name)
    add_symbol(symbol := f"sca_plate_{name}", address)
    return types.ExternalFunction(symbol, types.void(*[types.voidptr] * arguments))


dpotrf = _routine("lapack", "dpotrf", 5)
dtrsm = _routine("blas", "dtrsm", 11)
dsyrk = _routine("blas", "dsyrk", 10)
