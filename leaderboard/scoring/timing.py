"""A decision's time, and the reference workload that makes the times of different machines comparable.

The workload must never change, since entries hold their times as multiples of it.
"""

import math
import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from building_env.arrays import Floats

_WIDTH = 64
_LAYERS = 32
_WEIGHTS = np.sin(np.arange(_WIDTH**2)).reshape(_WIDTH, _WIDTH) / _WIDTH
_PAUSE_SECONDS = 0.003  # between two samples of the reference, so that they add little to a run
_SHORTEST_SECONDS = 1e-9  # a coarse clock may show no time at all


class Timing(NamedTuple):
    """The median time of one decision for one building, under the names that an `Episode` gives it.

    Attributes:
        decision_ms: That time in ms.
        decision_ratio: That time over the reference workload's.
    """

    decision_ms: float
    decision_ratio: float


def mean_timing(timings: Sequence[Timing]) -> Timing:
    """The mean of several episodes' timings."""
    return Timing._make(np.mean(timings, axis=0).tolist())


def reference_workload() -> Floats:
    """A pass through a small network in NumPy. Like a decision, it is a mix of Python's calls and of arithmetic."""
    values = np.ones(_WIDTH)
    for _ in range(_LAYERS):
        values = np.tanh(_WEIGHTS @ values + 1.0)
    return values


class ReferenceClock:
    """Times the reference workload between a policy's decisions, so that both meet the machine at the same speed."""

    def __init__(self) -> None:
        self._samples: list[float] = []
        self._next_sample = -math.inf

    def tick(self) -> None:
        """Take a sample, unless the last one is recent."""
        if time.perf_counter() < self._next_sample:
            return
        reference_workload()  # or its time would depend on how much of the processor's cache the policy has used
        start = time.perf_counter()
        reference_workload()
        end = time.perf_counter()
        self._samples.append(end - start)
        self._next_sample = end + _PAUSE_SECONDS

    def timing(self, decision_seconds: Floats) -> Timing:
        """The timing of decisions that took these times. Their median leaves out compilation and a cold start."""
        decision = max(float(np.median(decision_seconds)), _SHORTEST_SECONDS)
        reference = max(float(np.median(self._samples)), _SHORTEST_SECONDS)
        return Timing(decision_ms=1000 * decision, decision_ratio=decision / reference)
