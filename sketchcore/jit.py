"""How kernels are compiled.

Kernels are serial and release the GIL, so threads can run them side by side. numba's cache misses
edits to callees in other files, so a kernel calls only kernels of its own file.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile on first use, cached on disk where a cache folder is writable."""
    try:
        compiled = numba.njit(nogil=True, error_model="numpy", cache=True)(function)
    except RuntimeError:
        compiled = numba.njit(nogil=True, error_model="numpy")(function)
    return cast(Function, compiled)


def inline(function: Function) -> Function:
    """A small piece of a kernel, pasted into its callers."""
    return cast(Function, numba.njit(inline="always", error_model="numpy")(function))
