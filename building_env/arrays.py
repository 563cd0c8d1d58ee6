"""Short names for the array types, and what formulas need to run on any array library."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
from array_api_compat import array_namespace
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Keys = NDArray[np.uint64]
Array: TypeAlias = Any  # of NumPy, JAX or torch
Values = Mapping[str, Floats]  # signals by name; the last axis of each runs over its channels, such as the rooms


def namespace(array: Array) -> Any:
    """The functions of the array API standard, for the library that this array belongs to."""
    if isinstance(array, np.ndarray | np.generic | float | int):
        return np  # which follows the standard by itself, and faster than through a wrapper
    return array_namespace(array)


def as_floats(values: Any, like: Array) -> Array:
    """Values with the precision of another array. Those of JAX and torch keep their derivatives."""
    if isinstance(like, np.ndarray):
        return np.asarray(values, like.dtype)
    return namespace(like).astype(values, like.dtype)
