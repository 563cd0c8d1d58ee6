"""Short names for the array types."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Keys = NDArray[np.uint64]
Values = Mapping[str, Floats]  # signals by name; the last axis of each runs over its channels, such as the rooms
