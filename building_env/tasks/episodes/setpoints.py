"""The temperatures that the rooms should have."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from building_env.arrays import Ints
from building_env.tasks.clock import Clock
from building_env.tasks.episodes.draws import Draws
from building_env.tasks.episodes.signals import Scenario, Signal, Signals

SWITCH_HOURS = (6, 12, 18, 21)  # the paper's five periods
_PERIODS = len(SWITCH_HOURS) + 1


@lru_cache
def period_of_step(clock: Clock) -> Ints:
    """Which period holds at each step of the span. The last one runs on, as nothing after the end is scored."""
    hour_of_day = clock.hour[np.minimum(clock.span, clock.steps - 1)] % 24
    return np.searchsorted(SWITCH_HOURS, hour_of_day, side="right")


@dataclass(frozen=True)
class DrawnSetpoints:
    """A set-point for each room and each of the day's five periods, drawn uniformly.

    Attributes:
        high: The bounds in °C before 6 h and after 18 h.
        low: The bounds in °C between those hours.
    """

    high: tuple[float, float]
    low: tuple[float, float]

    def draw(self, setting: Scenario, draws: Draws) -> Signals:
        """Draw the set-points.

        Args:
            setting: The model, the clock and the split to draw for.
            draws: The random numbers of a batch of episodes.

        Returns:
            The signal "setpoint", with the °C of each room.
        """
        bounds = np.array([self.high, self.low, self.low, self.high, self.high])
        lowest = bounds[:, 0, None, None]
        highest = bounds[:, 1, None, None]
        values = lowest + (highest - lowest) * draws.unit("setpoint", _PERIODS, setting.network.rooms)
        return {"setpoint": Signal(values, period_of_step(setting.clock))}


@dataclass(frozen=True)
class FixedSetpoints:
    """The same set-points in every episode.

    Attributes:
        rows: A row for each room, with the °C in the five periods that begin at 0, 6, 12, 18 and 21 h. A larger
            building repeats the rows.
    """

    rows: tuple[tuple[float, ...], ...]

    def draw(self, setting: Scenario, draws: Draws) -> Signals:
        """Give the set-points, which take no random numbers.

        Args:
            setting: The model, the clock and the split to draw for.
            draws: The random numbers of a batch of episodes.

        Returns:
            The signal "setpoint", with the °C of each room.
        """
        values = np.resize(np.array(self.rows, dtype=np.float64), (setting.network.rooms, _PERIODS))
        return {"setpoint": Signal(values.T[:, :, None], period_of_step(setting.clock))}


@dataclass(frozen=True)
class BandCentres:
    """The middle of each room's comfort band, at all times.

    Attributes:
        shift: Each episode moves all bands together by up to this many K, up or down.
    """

    shift: float = 0.0

    def draw(self, setting: Scenario, draws: Draws) -> Signals:
        """Give the set-points, moved by each episode's drawn shift.

        Args:
            setting: The model, the clock and the split to draw for.
            draws: The random numbers of a batch of episodes.

        Returns:
            The signal "setpoint", with the °C of each room.
        """
        shift = draws.uniform("shift", (-self.shift, self.shift)) if self.shift else 0.0
        centres = setting.network.comfort_band.mean(axis=1)
        return {"setpoint": Signal.constant(centres[:, None] + shift, setting.clock)}
