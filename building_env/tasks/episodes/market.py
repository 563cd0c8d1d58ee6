"""Hourly prices like those of a day-ahead auction, and a carbon intensity that moves with them.

The shapes are the median prices, in EUR/MWh, of the German and Luxembourg auction in 2023 and 2024 (ENTSO-E), and the
spreads were chosen to match its statistics. `benchmarks/price_statistics.py` sets the two side by side. Only sums and
products of uniform draws are used, so that every processor gives the same episodes.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from building_env.arrays import Floats
from building_env.tasks.clock import SATURDAY
from building_env.tasks.episodes.draws import Draws
from building_env.tasks.episodes.signals import Scenario, Signal, Signals

# November to February and May to August, each on a weekday and at the weekend
_SHAPES = np.array(
    [
        [79, 74, 72, 71, 73, 81, 96, 114, 122, 118, 112, 103, 98, 100, 104, 115, 117, 128, 127, 118, 106, 98, 95, 84],
        [81, 76, 74, 72, 70, 73, 75, 82, 85, 84, 81, 79, 76, 74, 82, 84, 94, 99, 100, 94, 84, 78, 77, 76],
        [95, 87, 84, 83, 84, 91, 113, 122, 112, 94, 82, 72, 64, 55, 54, 64, 74, 88, 103, 127, 144, 128, 111, 97],
        [91, 89, 86, 85, 83, 84, 79, 74, 64, 35, 9, 1, 0, -1, -1, 0, 2, 46, 82, 100, 116, 111, 103, 94],
    ],
    np.float64,
).reshape(2, 2, 24)
_LEVEL_SIGMA = (44.0, 22.0)  # of the daily mean, in winter and in summer
_LEVEL_MEMORY = (0.78, 0.65)
_MEAN_LESS_MEDIAN = (-1.0, -4.0)  # without the spikes
_SPIKE_CHANCE = (0.12, 0.015)  # on a day
_BELOW_ZERO = 0.6  # plants switch off at zero, which flattens what would lie below it
_SPIKE_HOURS = slice(15, 23)
_MIDSUMMER = 182  # the day of the year


class PriceLevels(NamedTuple):
    """The mean, the mean of the absolute values, and the extremes of some prices, in money per kWh."""

    mean: float
    mean_size: float
    lowest: float
    highest: float

    @classmethod
    def of(cls, prices: Floats) -> "PriceLevels":
        return cls(
            mean=float(prices.mean()),
            mean_size=float(np.abs(prices).mean()),
            lowest=float(prices.min()),
            highest=float(prices.max()),
        )


_USUAL = PriceLevels(mean=0.087, mean_size=0.088, lowest=-0.1, highest=1.0)


@dataclass(frozen=True)
class DayAheadPrices:
    """Money per kWh. Each day has a drawn level and a drawn swing around its season's shape, and perhaps a spike.

    Attributes:
        levels: What a policy may know of the prices in advance. It scales the observation, and changes no price.
    """

    levels: PriceLevels = _USUAL

    def draw(self, scenario: Scenario, draws: Draws, day_of_year: Signal | None) -> Signals:
        """Draw the prices of every hour.

        Args:
            scenario: The model, the clock and the split to draw for.
            draws: The random numbers of a batch of episodes.
            day_of_year: The number of each day in its year, from 1. With None, every day is in winter.

        Returns:
            The signals "price" in money per kWh and "carbon" in kg per kWh.
        """
        clock = scenario.clock
        hours = clock.hour[-1] + 1
        days = clock.hour[-1] // 24 + 1
        day = np.ones((days, 1)) if day_of_year is None else day_of_year.values[:, 0]
        # This is 1 within 60 days of midsummer, and falls to 0 over the 75 days beyond.
        summer = ((135 - np.abs(day - _MIDSUMMER)) / 75).clip(0, 1)

        # Prices are in EUR/MWh here, day by hour by episode.
        uniform = draws.unit("market", days, 7).swapaxes(0, 1)
        level = _daily_level(uniform[:3], summer)
        swing = 0.3 + 0.85 * (uniform[3] + uniform[4])
        shape = _daily_shape(summer)
        middle = shape.mean(axis=1, keepdims=True)
        price = middle + level[:, None] + swing[:, None] * (shape - middle)
        price += draws.uniform("market noise", (-6, 6), days, 24)
        carbon = (0.15 + 0.0026 * price).clip(0.12, 0.65)  # kg/kWh: dear hours are those of coal and gas

        price[:, _SPIKE_HOURS] += _spikes(uniform[5], uniform[6], summer)
        price_per_kwh = np.maximum(price, _BELOW_ZERO * price) / 1000
        return {
            "price": Signal(price_per_kwh.reshape(24 * days, 1, -1)[:hours], clock.hour),
            "carbon": Signal(carbon.reshape(24 * days, 1, -1)[:hours], clock.hour),
        }


def _by_season(values: tuple[float, float], summer: Floats) -> Floats:
    """Blend a value for winter with one for summer, by each day's share of summer."""
    in_winter, in_summer = values
    return np.asarray(in_winter + summer * (in_summer - in_winter))


def _daily_level(uniform: Floats, summer: Floats) -> Floats:
    """The EUR/MWh by which each day lies above its shape: an AR(1) process, from three uniform draws a day."""
    level = 2 * (uniform.sum(axis=0) - 1.5)  # nearly normal, with a variance of 1
    memory = _by_season(_LEVEL_MEMORY, summer)
    for day in range(1, len(level)):
        level[day] = memory[day] * level[day - 1] + np.sqrt(1 - memory[day] ** 2) * level[day]
    return np.asarray(level * _by_season(_LEVEL_SIGMA, summer) + _by_season(_MEAN_LESS_MEDIAN, summer))


def _daily_shape(summer: Floats) -> Floats:
    """The median EUR/MWh for each day's season and weekday, day by hour by episode."""
    is_weekend = np.arange(len(summer)) % 7 >= SATURDAY
    winter_shape, summer_shape = _SHAPES[:, is_weekend.astype(int), :, None]
    return np.asarray(winter_shape + summer[:, None] * (summer_shape - winter_shape))


def _spikes(chance_draw: Floats, height_draw: Floats, summer: Floats) -> Floats:
    """The EUR/MWh that spikes add in `_SPIKE_HOURS`, day by hour by episode. They come later in summer."""
    has_spike = chance_draw < _by_season(_SPIKE_CHANCE, summer)
    height = has_spike * (100 + 500 * height_draw * height_draw * height_draw)
    hour = np.arange(_SPIKE_HOURS.start, _SPIKE_HOURS.stop)[:, None]
    peak_hour = 17.5 + 2.5 * summer[:, None]
    nearness = 1 - np.abs(hour - peak_hour) / 3
    return np.asarray(height[:, None] * nearness.clip(min=0))
