"""The limit on the power that a building may buy, and the events that lower it."""

from dataclasses import dataclass

import numpy as np

from building_env.arrays import Singles
from building_env.tasks.episodes.draws import Draws
from building_env.tasks.episodes.need import harshest_day_kw
from building_env.tasks.episodes.signals import Scenario, Signal, Signals

SIZE_STEP = 0.05  # kW, to which a sized limit is rounded up
LEAST_SIZE = 0.5  # kW


@dataclass(frozen=True)
class PowerLimit:
    """On each day an event may lower the limit, in the morning's or the evening's peak. Ranges are drawn uniformly.

    Attributes:
        kw: The kW that all rooms may buy together, outside events.
        event_chance: The chance that a day has an event.
        morning_chance: The chance that an event is in the morning.
        morning_start: The earliest and the latest hour at which a morning's event starts.
        evening_start: The same for an evening's event.
        hours: The shortest and the longest event, in whole hours.
        share: The least and the most of the limit that an event leaves.
        notice_hours: How many hours ahead the observation shows the limit.
        headroom: If given, each episode has a limit of its own: this many times the mean kW that the described
            building needs on the episode's harshest day. `kw` then only scales the observation.
    """

    kw: float
    event_chance: float = 0.0
    morning_chance: float = 0.3
    morning_start: tuple[int, int] = (6, 8)
    evening_start: tuple[int, int] = (16, 19)
    hours: tuple[int, int] = (2, 4)
    share: tuple[float, float] = (0.25, 0.5)
    notice_hours: int = 12
    headroom: float | None = None

    def draw(self, scenario: Scenario, draws: Draws) -> Signals:
        """Draw the events.

        Args:
            scenario: The model, the clock and the split to draw for.
            draws: The random numbers of a batch of episodes.

        Returns:
            The signal "limit", which is the share of `kw` that holds, and the signal "granted", in which the plant
            notes what share of the last step's requests it let through.
        """
        clock = scenario.clock
        whole = Signal.constant(np.ones((1, 1)), clock)
        if not self.event_chance:
            return {"limit": whole, "granted": whole}
        shares = self._hourly_shares(draws, days=clock.hour[-1] // 24 + 1)
        by_hour = shares.reshape(-1, 1, len(draws.keys))[: clock.hour[-1] + 1]
        return {"limit": Signal(by_hour, clock.hour), "granted": whole}

    def sized(self, scenario: Scenario, signals: Signals) -> Signals:
        """Size the limit for each episode's weather, if there is a `headroom`.

        Args:
            scenario: The model, the clock and the split to draw for.
            signals: All that has been drawn, with the signals of `draw`.

        Returns:
            The signal "limit" anew, and "connection", which is the share of `kw` that holds outside events.
        """
        if self.headroom is None:
            return {}
        wanted_kw = (self.headroom * harshest_day_kw(scenario, signals)).clip(min=LEAST_SIZE)
        connection = np.ceil(wanted_kw / SIZE_STEP) * SIZE_STEP / self.kw
        shares, knot_of_step = signals["limit"]
        return {
            "limit": Signal(shares * connection, knot_of_step),
            "connection": Signal.constant(connection[None], scenario.clock),
        }

    def _hourly_shares(self, draws: Draws, days: int) -> Singles:
        """The share of the limit that holds, day by hour by episode."""
        uniform = draws.unit("event", days, 5)
        has_event = uniform[:, 0] < self.event_chance
        in_morning = uniform[:, 1] < self.morning_chance

        earliest = np.where(in_morning, self.morning_start[0], self.evening_start[0])
        latest = np.where(in_morning, self.morning_start[1], self.evening_start[1])
        start = earliest + np.floor(uniform[:, 2] * (latest - earliest + 1))
        shortest, longest = self.hours
        end = start + shortest + np.floor(uniform[:, 3] * (longest - shortest + 1))
        least, most = self.share
        share = np.where(has_event, least + uniform[:, 4] * (most - least), 1)

        hour = np.arange(24)[:, None]
        during_event = (start[:, None] <= hour) & (hour < end[:, None])
        return np.where(during_event, share[:, None].astype(np.float32), 1)
