"""How the package uses Numba: cached, and without fast-math, so that results do not depend on the batch's size."""

import functools
import importlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])

# Under NUMBA_DISABLE_JIT=1 nothing is compiled, so that a debugger can follow every function.
INTERPRETED = bool(numba.config.DISABLE_JIT)

# Without Numba's runtime and with inlining, passing arrays costs neither reference counts nor copies.
_OPTIONS = {"error_model": "numpy", "_nrt": False, "forceinline": True, "no_cfunc_wrapper": True}


def compiled(function: Function) -> Function:
    """Compile a function that allocates nothing. The cache misses edits to other files, so keep callees in the same."""
    if INTERPRETED:
        return _interpreted(function)
    try:
        return cast(Function, numba.njit(cache=True, nogil=True, **_OPTIONS)(function))
    except RuntimeError:  # no writable place for a cache
        return cast(Function, numba.njit(nogil=True, **_OPTIONS)(function))


def _interpreted(function: Function) -> Function:
    """The function in plain Python. As in compiled code, integers wrap round and floats divide by zero in silence."""

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        with np.errstate(all="ignore"):
            return function(*_with_fields_as_attributes(arguments))

    return cast(Function, call)


def _with_fields_as_attributes(value: Any) -> Any:
    """The value with its structured arrays viewed so that `record.field` works, as it does in compiled code."""
    if isinstance(value, np.ndarray) and value.dtype.names:
        return value.view(np.dtype((np.record, value.dtype)))
    if isinstance(value, tuple):
        items = [_with_fields_as_attributes(item) for item in value]
        return value._make(items) if hasattr(value, "_make") else tuple(items)
    return value


def helper(function: Function) -> Function:
    """A function that only compiled code may call. Leaving out its door to Python shortens the first start."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def spliced(function: Function) -> Function:
    """A helper whose source goes into its caller's, so that the helpers under it are optimised once less."""
    return cast(Function, numba.njit(inline="always", no_cpython_wrapper=True, **_OPTIONS)(function))


def awaits_caching(function: Any) -> bool:
    """Whether a `compiled` function has a cache that holds nothing newer than its source. It compiles nothing."""
    if INTERPRETED or function.stats.cache_path is None:
        return False
    source = Path(function.py_func.__code__.co_filename)
    indices = Path(function.stats.cache_path).glob(f"{source.stem}.{function.__name__}-*.nbi")
    return all(index.stat().st_mtime < source.stat().st_mtime for index in indices)


class Bound:
    """A compiled function that is specialised for the arguments of its first call. A copy starts afresh."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self.code: Callable[..., Any] = self  # calling this saves a detour

    def __call__(self, *arguments: Any) -> Any:
        if self.code is self:
            self.code = specialised(self._function, *arguments)
        return self.code(*arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        return _bound_by_name, (self._function.__module__, self._function.__name__)


def _bound_by_name(module: str, name: str) -> Bound:
    return Bound(getattr(importlib.import_module(module), name))


def specialised(function: Function, *example: Any) -> Function:
    """The machine code for arguments typed like the example. It skips the type checks, which outlast a small step."""
    if INTERPRETED:
        return function
    signature = tuple(numba.typeof(argument) for argument in example)
    return cast(Function, function.compile(signature))  # type: ignore[attr-defined]
