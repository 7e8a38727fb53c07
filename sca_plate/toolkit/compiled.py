"""How kernels are compiled: once, to a disk cache, and free of the interpreter lock."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

import numba
from numpy.typing import NDArray

Function = TypeVar("Function", bound=Callable[..., Any])
Real = NDArray[Any]
"""An array in single or double precision, for a kernel that serves both."""

# In a kernel, take the rows of an array by index. Those from a loop over the array, or from
# unpacking it, are not known to be contiguous, and loops over them take several times as long.

# Everything that lets loops vectorise, but not the promise that no NaN occurs: a point that
# diverges must be seen to.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "arcp", "nsz"},
}


def kernel(function: Function) -> Function:
    """A decorator that has numba compile a function at its first call, and cache it on disk.

    If the cached code is damaged, the function is compiled again.

    Args:
        function: One that numba can compile. It runs without the interpreter lock, and may have
            its sums reordered.
    """
    compiled: Any = numba.njit(**_OPTIONS)(function)
    # There is no cache if no folder is writable, or if a new numba has changed its private parts.
    with suppress(RuntimeError, ImportError, AttributeError, TypeError):
        from .kernel_cache import KernelCache

        compiled._cache = KernelCache(function)
    return compiled


def inlined(function: Function) -> Function:
    """A part of kernels that is too small for the cost of a call, and is compiled into them."""
    return numba.njit(forceinline=True, **_OPTIONS)(function)  # type: ignore[return-value]
