"""Outdoor temperature, sun and prices."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from building_env.arrays import Floats, Ints, Singles
from building_env.tasks.episodes.draws import Draws
from building_env.tasks.episodes.signals import Clock, Scenario, Signal, Signals
from building_env.weather import Prices, Weather
from building_env.weather.sources import as_weather

TEST_BLOCK_EVERY = 4  # of a record's consecutive episodes, every fourth is held out
WARM_UP_DAYS = 5


@dataclass(frozen=True)
class CosineDay:
    """A daily cosine between two drawn temperatures, taken at each step's start."""

    lowest: tuple[float, float]
    highest: tuple[float, float]
    coldest_hour: tuple[float, float]

    def draw(self, scenario: Scenario, draws: Draws) -> Signals:
        clock, day = scenario.clock, scenario.clock.steps_per_day
        lowest, highest = draws.uniform("lowest", self.lowest), draws.uniform("highest", self.highest)
        coldest_step = np.rint(draws.uniform("coldest", self.coldest_hour) * clock.steps_per_hour).astype(np.int64)
        values = _daily_rise(day).take(coldest_step, axis=1)
        values *= highest - lowest
        values += lowest
        return {"outdoor": Signal(values[:, None], clock.span % day)}


@lru_cache
def _daily_rise(day: int) -> Floats:
    """From 0 to 1 and back, for each step and each coldest step. Rounding hides how processors' cosines differ."""
    return np.round((1 - np.cos(2 * np.pi * np.subtract.outer(np.arange(day), np.arange(day)) / day)) / 2, 9)


class _Windows(NamedTuple):
    """Every stretch of weather that a split may draw, along the last axis."""

    outdoor: Singles  # step, 1
    sun: Singles  # hour, plane
    start: Floats | None  # node
    day: Ints  # of the year
    record: Ints


@dataclass(frozen=True)
class RecordedWeather:
    """Stretches of real weather, which wraps round at a record's end.

    A record too short to hold a test block serves both splits.
    """

    records: tuple[str | Weather, ...]
    test_only: tuple[str | Weather, ...] = ()
    warm_up: bool = False

    def draw(self, scenario: Scenario, draws: Draws) -> Signals:
        clock, windows = scenario.clock, _windows(self, scenario)
        chosen = draws.integers("window", len(windows.day))
        signals = {
            "outdoor": Signal(windows.outdoor.take(chosen, axis=2), clock.span),
            "sun": Signal(windows.sun.take(chosen, axis=2), clock.hour),
            "day": Signal.constant(windows.day[None, chosen], clock),
            "record": Signal.constant(windows.record[None, chosen], clock),
        }
        if windows.start is not None:
            signals["start"] = Signal.constant(windows.start[:, chosen], clock)
        return signals


@lru_cache(maxsize=8)
def _windows(weather: RecordedWeather, scenario: Scenario) -> _Windows:
    clock, planes, testing = scenario.clock, scenario.network.sun_planes, scenario.split == "test"
    episode_days, lead_in = -(-clock.steps // clock.steps_per_day), 24 * WARM_UP_DAYS
    steps = np.arange(-lead_in * clock.steps_per_hour, len(clock.span))
    hours = np.arange(-lead_in, clock.hour[-1] + 1)
    outdoor, sun, day, record = [], [], [], []
    for index, source in enumerate(map(as_weather, weather.records + (weather.test_only if testing else ()))):
        if source.days < episode_days:
            raise ValueError(f"{source.name} holds {source.days} whole days, but an episode takes {episode_days}.")
        blocks = np.arange(source.days // episode_days)
        if len(blocks) >= TEST_BLOCK_EVERY:
            blocks = blocks[(blocks % TEST_BLOCK_EVERY == TEST_BLOCK_EVERY - 1) == testing]
        first = blocks * episode_days
        hourly = np.array([source.hourly_sun(*plane) for plane in planes]).reshape(len(planes), 24 * source.days)
        by_step = source.step_temperature(clock.step_hours)
        outdoor.append(by_step.take(steps[:, None] + first * clock.steps_per_day, mode="wrap"))
        sun.append(hourly.take(hours[:, None] + first * 24, axis=1, mode="wrap").swapaxes(0, 1))
        day.append(source.first_day + first)
        record.append(np.full(len(first), index))
    all_outdoor, all_sun = np.concatenate(outdoor, axis=-1), np.concatenate(sun, axis=-1)
    return _Windows(
        all_outdoor[steps >= 0, None].astype(np.float32),
        all_sun[hours >= 0].astype(np.float32, order="C"),
        _warm_up(scenario, all_outdoor[steps < 0], all_sun[hours < 0]) if weather.warm_up else None,
        np.concatenate(day),
        np.concatenate(record),
    )


def _warm_up(scenario: Scenario, outdoor: Floats, sun: Floats) -> Floats:
    """The nominal building after the days before each window, with ideal equipment keeping its rooms in their bands."""
    from scipy.sparse import diags_array
    from scipy.sparse.linalg import splu

    network, clock = scenario.network, scenario.clock
    held = np.flatnonzero(network.comfort_counts)
    low, high = network.comfort_band[held].T[:, :, None]
    is_held = 1.0 * np.isin(np.arange(network.nodes), held)
    inertia = network.capacity / clock.step_seconds
    implicit_euler = network.loss_matrix() + diags_array(inertia)
    floating = splu(implicit_euler.tocsc())
    holding = splu((diags_array(1 - is_held) @ implicit_euler + diags_array(is_held)).tocsc())
    mean_gain = network.scheduled_gain().mean(axis=0)
    mean_gain += network.occupant_gain * network.weekly("occupancy").mean(axis=0)[network.room_of_node]
    state = np.tile(network.comfort_band.mean(axis=1)[network.room_of_node, None], outdoor.shape[1])
    for step, temperature in enumerate(outdoor):
        known = np.outer(network.conductance[: network.nodes], temperature) + mean_gain[:, None]
        known += network.aperture @ sun[step // clock.steps_per_hour] + inertia[:, None] * state
        known[held] = floating.solve(known)[held].clip(low, high)
        state = holding.solve(known)
    return np.round(state, 3)


def price_signals(prices: Prices, clock: Clock, day: Ints) -> Signals:
    """Hourly prices and carbon for episodes that start on these days of the year. A series wraps round at its end."""
    days_in = np.where(day < prices.first_day, day + 365, day) - prices.first_day
    hours = np.arange(clock.hour[-1] + 1)[:, None, None] + (0 if prices.weekly else 24 * days_in)
    series = {"price": prices.hourly_price, "carbon": prices.hourly_carbon}
    return {
        name: Signal(hourly.take(hours, mode="wrap"), clock.hour)
        for name, hourly in series.items()
        if hourly is not None
    }
