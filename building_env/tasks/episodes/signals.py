"""The form in which an episode's parts hand over what they draw."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from building_env.arrays import Ints
from building_env.model.model import Model
from building_env.model.network import Network
from building_env.tasks.clock import Clock


@dataclass(frozen=True)
class Scenario:
    """What episodes are drawn for."""

    model: Model
    clock: Clock
    split: str

    @property
    def network(self) -> Network:
        return self.model.network


class Signal(NamedTuple):
    """A quantity that is constant over each step. It is stored only at its knots, and in single precision.

    Attributes:
        values: Knot by channel (a room, say) by episode. The last axis may have length 1 if all episodes agree.
        knot_of_step: The knot that holds in each step of the clock's span.
    """

    values: NDArray[Any]
    knot_of_step: Ints

    @classmethod
    def constant(cls, values: NDArray[Any], clock: Clock) -> "Signal":
        """A signal that keeps these values, channel by episode, throughout."""
        return cls(values[None], np.zeros(len(clock.span), np.int64))


Signals = dict[str, Signal]
