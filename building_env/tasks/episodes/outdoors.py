"""Outdoor temperature and sun."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from building_env.arrays import Floats, Ints, Keys
from building_env.tasks.episodes.draws import Draws, stream_key
from building_env.tasks.episodes.signals import Scenario, Signal, Signals
from building_env.tasks.episodes.windows import Ranges, weather_windows
from building_env.weather import Prices, Weather


@dataclass(frozen=True)
class CosineDay:
    """A daily cosine between two drawn temperatures, taken at each step's start."""

    lowest: tuple[float, float]
    highest: tuple[float, float]
    coldest_hour: tuple[float, float]

    def draw(self, setting: Scenario, draws: Draws) -> Signals:
        clock = setting.clock
        day = setting.clock.steps_per_day
        if clock.months or clock.start:
            raise ValueError(
                'months= and start= need recorded weather, which this task lacks. Add weather="chicago", say.'
            )
        lowest = draws.uniform("lowest", self.lowest)
        highest = draws.uniform("highest", self.highest)
        coldest_step = np.rint(draws.uniform("coldest", self.coldest_hour) * clock.steps_per_hour).astype(np.int64)
        values = _daily_rise(day).take(coldest_step, axis=1)
        values *= highest - lowest
        values += lowest
        return {"outdoor": Signal(values[:, None], clock.span % day)}


@lru_cache
def _daily_rise(day: int) -> Floats:
    """From 0 to 1 and back, for each step and each coldest step. Rounding hides how processors' cosines differ."""
    return np.asarray(
        np.round((1 - np.cos(2 * np.pi * np.subtract.outer(np.arange(day), np.arange(day)) / day)) / 2, 9)
    )


@dataclass(frozen=True)
class RecordedWeather:
    """Windows of real weather. With `warm_up`, an episode starts from the state that the days before it leave."""

    records: tuple[str | Weather, ...]
    test_only: tuple[str | Weather, ...] = ()
    warm_up: bool = False

    def draw(self, setting: Scenario, draws: Draws, prices: Prices | None = None) -> Signals:
        """With `prices`, which must have dates, each window comes with those of its own days."""
        return one_window(weather_windows(self.records, self.test_only, self.warm_up, setting, prices), draws)


@dataclass(frozen=True)
class SeasonalWeather(RecordedWeather):
    """Only the windows whose mean temperature lies in one of the ranges, unless the calendar's options leave none.

    The first test seeds each get a window of their own, until all have been met.
    """

    ranges: Ranges = ()

    def draw(self, setting: Scenario, draws: Draws, prices: Prices | None = None) -> Signals:
        windows = weather_windows(self.records, self.test_only, self.warm_up, setting, prices, self.ranges)
        order, first_keys = _shuffled(windows["outdoor"].values.shape[2])
        seeds = draws.keys[:, None] == first_keys
        chosen = order[np.where(seeds.any(axis=1), seeds.argmax(axis=1), draws.integers("window", len(order)))]
        return {name: Signal(values.take(chosen, axis=2), knots) for name, (values, knots) in windows.items()}


@lru_cache(maxsize=16)
def _shuffled(count: int) -> tuple[Ints, Keys]:
    """A fixed order of so many windows, and the keys of as many test seeds."""
    order = Draws(np.zeros(1, np.uint64)).unit("order", count)[:, 0].argsort()
    return order, np.array([stream_key(seed, "test") for seed in range(count)], np.uint64)


def one_window(windows: Signals, draws: Draws) -> Signals:
    """For each episode, one of the windows over which the signals' last axis runs."""
    chosen = draws.integers("window", next(iter(windows.values())).values.shape[2])
    return {name: Signal(values.take(chosen, axis=2), knots) for name, (values, knots) in windows.items()}


@dataclass(frozen=True)
class ShiftedWeather:
    """Moves each episode's outdoor temperatures by up to `kelvin`, so that a few records give endless climates."""

    kelvin: float

    def draw(self, draws: Draws, signals: Signals) -> Signals:
        shift = draws.uniform("climate", (-self.kelvin, self.kelvin))
        moved = [name for name in ("outdoor", "design_temperature") if name in signals]
        return {name: signals[name]._replace(values=signals[name].values + shift) for name in moved}
