"""Decorators that compile kernels with numba, cached on disk and free of the interpreter lock."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

import numba
from numpy.typing import NDArray

Function = TypeVar("Function", bound=Callable[..., Any])
Real = NDArray[Any]
"""An array in single or double precision, for a kernel that serves both."""

# In a kernel, take an array's rows by index. numba does not know that rows from iteration or
# unpacking are contiguous, and loops over them take several times as long.

# The fast-math flags that let loops vectorise. Those that assume no NaN or infinity are left out,
# so that a diverging point is still detected.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "arcp", "nsz"},
}


def kernel(function: Function) -> Function:
    """Compile the decorated function with numba at its first call, and cache the code on disk.

    If the cached code is damaged, the function is compiled again.

    Args:
        function: A function that numba can compile. It runs without the interpreter lock, and its
            sums may be reordered.
    """
    compiled: Any = numba.njit(**_OPTIONS)(function)
    # There is no cache if no folder is writable, or if a new numba has changed its private parts.
    with suppress(RuntimeError, ImportError, AttributeError, TypeError):
        from .kernel_cache import KernelCache

        compiled._cache = KernelCache(function)
    return compiled


def inlined(function: Function) -> Function:
    """Compile a small helper into each kernel that calls it, to avoid the cost of a call."""
    return numba.njit(forceinline=True, **_OPTIONS)(function)  # type: ignore[return-value]
