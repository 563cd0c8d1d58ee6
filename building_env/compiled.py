"""How the package uses Numba: cached, and without fast-math, so that results do not depend on the batch's size."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """Compile a function that allocates nothing. The cache misses edits to other files, so keep callees in the same."""
    # Without Numba's runtime and with inlining, passing arrays costs neither reference counts nor copies.
    options = {"error_model": "numpy", "_nrt": False, "forceinline": True}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # no writable place for a cache
        return cast(Function, numba.njit(**options)(function))


def specialised(function: Function, *example: Any) -> Function:
    """The machine code for arguments typed like the example. It skips the type checks, which outlast a small step."""
    if not hasattr(function, "compile"):  # NUMBA_DISABLE_JIT
        return function
    return cast(Function, function.compile(tuple(numba.typeof(argument) for argument in example)))
