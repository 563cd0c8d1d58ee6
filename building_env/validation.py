"""Checks of single arguments. Each returns the value, or raises a ValueError that names it."""

import math
import numbers
import sys
from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from building_env.arrays import Floats
from building_env.errors import unknown_name


def choice(name: str, value: Any, valid: Collection[str]) -> str:
    """One of the valid texts."""
    if not isinstance(value, str) or value not in valid:
        raise unknown_name(name, value, valid)
    return value


def whole_number(name: str, value: Any, lowest: int, highest: float = math.inf) -> int:
    """An integer from `lowest` to `highest`. True and False do not count as numbers."""
    is_whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not (is_whole and lowest <= int(value) <= highest):
        limits = f"of at least {lowest}" if highest == math.inf else f"from {lowest} to {highest:,}"
        raise ValueError(f"{name} must be a whole number {limits}, not {value!r:.50}.")
    return int(value)


def amount(name: str, value: Any) -> float:
    """A finite number that is not negative."""
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_number and 0 <= value <= sys.float_info.max):
        raise ValueError(f"{name} must be a finite number of at least 0, not {value!r:.50}.")
    return float(value)


def finite_numbers(name: str, given: ArrayLike, shape: tuple[int, ...] | None = None) -> Floats:
    """A new array of finite numbers in double precision, of the shape if one is given."""
    try:
        values = np.asarray(given)
    except ValueError:  # rows of unequal length
        values = np.asarray(None)
    if values.dtype.kind not in "fiub" or not np.isfinite(values).all():
        raise ValueError(f"{name} must hold only finite numbers, not {given!r}.")
    if shape is not None and values.shape != shape:
        raise ValueError(f"{name} must have shape {shape}, not {values.shape}.")
    return values.astype(np.float64)
