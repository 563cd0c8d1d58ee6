"""The limit on the power that a building may buy, the events that lower it, and the seasons in which that matters."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from building_env.arrays import Ints, Keys
from building_env.tasks.episodes.draws import Draws, stream_key
from building_env.tasks.episodes.outdoors import RecordedWeather
from building_env.tasks.episodes.signals import Scenario, Signal, Signals
from building_env.tasks.episodes.windows import weather_windows
from building_env.weather import Prices


@dataclass(frozen=True)
class PowerLimit:
    """On each day an event may lower the limit, in the morning's or the evening's peak. Ranges are drawn uniformly."""

    kw: float
    event_chance: float = 0.0  # on a day
    morning_chance: float = 0.3  # that an event is in the morning
    morning_start: tuple[int, int] = (6, 8)  # the earliest and the latest hour
    evening_start: tuple[int, int] = (16, 19)
    hours: tuple[int, int] = (2, 4)
    share: tuple[float, float] = (0.25, 0.5)  # of the limit that is left
    notice_hours: int = 12

    def draw(self, scenario: Scenario, draws: Draws) -> Signals:
        """The "limit" is the share of `kw` that holds. The plant notes in "granted" what it made of the last step."""
        clock = scenario.clock
        signals = dict.fromkeys(("limit", "granted"), Signal.constant(np.ones((1, 1)), clock))
        if self.event_chance:
            happens, morning, early, long, deep = draws.unit("event", clock.hour[-1] // 24 + 1, 5).swapaxes(0, 1)
            first, last = np.where(
                (morning < self.morning_chance)[..., None], self.morning_start, self.evening_start
            ).transpose(2, 0, 1)
            start = first + np.floor(early * (last - first + 1))
            end = start + self.hours[0] + np.floor(long * (self.hours[1] - self.hours[0] + 1))
            left = np.where(happens < self.event_chance, self.share[0] + deep * (self.share[1] - self.share[0]), 1)
            hour = np.arange(24)[:, None]
            hourly = np.where((start[:, None] <= hour) & (hour < end[:, None]), left[:, None].astype(np.float32), 1)
            signals["limit"] = Signal(hourly.reshape(-1, 1, len(draws.keys))[: clock.hour[-1] + 1], clock.hour)
        return signals


@dataclass(frozen=True)
class SeasonalWeather(RecordedWeather):
    """Only the windows whose mean temperature lies in one of the ranges, unless the calendar's options leave none.

    The first test seeds each get a window of their own, until all have been met.
    """

    ranges: tuple[tuple[float, float], ...] = ()

    def draw(self, setting: Scenario, draws: Draws, prices: Prices | None = None) -> Signals:
        windows = weather_windows(self.records, self.test_only, self.warm_up, setting, prices)
        in_season, first_keys = _in_season(self, setting, prices)
        seeds = draws.keys[:, None] == first_keys
        chosen = in_season[np.where(seeds.any(axis=1), seeds.argmax(axis=1), draws.integers("window", len(in_season)))]
        return {name: Signal(values.take(chosen, axis=2), knots) for name, (values, knots) in windows.items()}


@lru_cache(maxsize=16)
def _in_season(weather: SeasonalWeather, scenario: Scenario, prices: Prices | None) -> tuple[Ints, Keys]:
    """Those windows in a fixed, shuffled order, and the keys of as many test seeds."""
    outdoor = weather_windows(weather.records, weather.test_only, weather.warm_up, scenario, prices)["outdoor"].values
    mean = outdoor[: scenario.clock.steps, 0].mean(axis=0, dtype=np.float64)
    fits = np.any([(low <= mean) & (mean <= high) for low, high in weather.ranges], axis=0)
    windows = np.flatnonzero(fits if fits.any() and not scenario.clock.start else np.ones_like(fits))
    order = Draws(np.zeros(1, np.uint64)).unit("order", len(windows))[:, 0].argsort()
    return windows[order], np.array([stream_key(seed, "test") for seed in range(len(windows))], np.uint64)
