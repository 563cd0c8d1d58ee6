"""The form in which an episode's parts hand over what they draw."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from building_env.arrays import Ints
from building_env.model.network import Network


@dataclass(frozen=True)
class Clock:
    """An episode starts on a Monday at midnight. A step divides an hour."""

    step_minutes: int
    steps: int

    @property
    def step_hours(self) -> float:
        return self.step_minutes / 60

    @property
    def step_seconds(self) -> float:
        return 60.0 * self.step_minutes

    @property
    def steps_per_hour(self) -> int:
        return 60 // self.step_minutes

    @property
    def steps_per_day(self) -> int:
        return 24 * self.steps_per_hour

    @cached_property
    def span(self) -> Ints:
        """The steps for which signals exist: the episode, and the day after it for forecasts."""
        return np.arange(self.steps + self.steps_per_day + 1)

    @cached_property
    def hour(self) -> Ints:
        """The whole hours since the start, for each step of the span."""
        return self.span // self.steps_per_hour


@dataclass(frozen=True, eq=False)
class Scenario:
    """What episodes are drawn for."""

    network: Network
    clock: Clock
    split: str


class Signal(NamedTuple):
    """A quantity that is constant over each step. It is stored only at its knots, and in single precision."""

    values: NDArray[Any]  # knot, channel (a room, say), episode; the last axis may be 1 if all episodes agree
    knot_of_step: Ints

    @classmethod
    def constant(cls, values: NDArray[Any], clock: Clock) -> "Signal":
        return cls(values[None], np.zeros(len(clock.span), np.int64))


Signals = dict[str, Signal]
