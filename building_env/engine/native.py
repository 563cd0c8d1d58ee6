"""What the compiled step needs and Numba lacks: arguments that are converted only once, and atomic counters."""

import threading
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic
from numpy.typing import NDArray

from building_env.compiled import INTERPRETED

_BUFFER_WORDS = 512  # enough for the kernel's arguments as the compiler holds them
_counter_lock = threading.Lock()


def new_buffer() -> NDArray[Any]:
    """A place for `store` to write to."""
    return np.empty(1, object) if INTERPRETED else np.zeros(_BUFFER_WORDS, np.int64)


def _intrinsic_or(in_python: Callable[..., Any]) -> Callable[[Callable[..., Any]], Any]:
    """Numba's `intrinsic`, with the function that stands in for it when nothing is compiled."""

    def decorate(definition: Callable[..., Any]) -> Any:
        return in_python if INTERPRETED else intrinsic(definition)

    return decorate


def _store_in_python(buffer: NDArray[Any], value: Any) -> None:
    buffer[0] = value


def _load_in_python(buffer: NDArray[Any], kind: Any) -> Any:
    return buffer[0]


def _fetch_add_in_python(counters: NDArray[Any], index: int, change: int) -> int:
    with _counter_lock:
        before = int(counters[index])
        counters[index] = before + change
    return before


def _place(context: Any, builder: Any, array_type: Any, array: Any, kind: Any) -> Any:
    """A pointer to an array's data, as if that were of the given type."""
    data = context.make_array(array_type)(context, builder, array).data
    return builder.bitcast(data, context.get_value_type(kind).as_pointer())


@_intrinsic_or(_store_in_python)
def store(typing: Any, buffer: Any, value: Any) -> Any:
    """Write a value to a buffer as the compiler holds it. Its arrays go by address, so the caller keeps them alive."""

    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        place = _place(context, builder, buffer, arguments[0], value)
        builder.store(arguments[1], place)

    return numba.void(buffer, value), code


@_intrinsic_or(_load_in_python)
def load(typing: Any, buffer: Any, kind: Any) -> Any:
    """Read it again. Converting two dozen arrays from Python in each call would take as long as a small step."""

    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        place = _place(context, builder, buffer, arguments[0], kind.instance_type)
        return builder.load(place)

    return kind.instance_type(buffer, kind), code


@_intrinsic_or(_fetch_add_in_python)
def fetch_add(typing: Any, counters: Any, index: Any, change: Any) -> Any:
    """Add to a counter, safely among threads. Returns what it held before."""

    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = _place(context, builder, counters, arguments[0], numba.int64)
        place = builder.gep(first, [arguments[1]])
        return builder.atomic_rmw("add", place, arguments[2], "acq_rel")

    return numba.int64(counters, numba.int64, numba.int64), code


@_intrinsic_or(lambda: None)
def prefer_wide_vectors(typing: Any) -> Any:
    """Let the calling function use 512-bit vectors where the processor has them. LLVM stops at 256 by default."""

    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        set.add(builder.function.attributes, '"prefer-vector-width"="512"')  # llvmlite's own `add` does not know it

    return numba.void(), code
