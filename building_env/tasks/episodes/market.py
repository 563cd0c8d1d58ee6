"""Hourly prices like those of a day-ahead auction, and a carbon intensity that moves with them.

The shapes are the median prices, in EUR/MWh, of the German and Luxembourg auction in 2023 and 2024 (ENTSO-E), and the
spreads were chosen to match its statistics. `benchmarks/price_statistics.py` sets the two side by side. Only sums and
products of uniform draws are used, so that every processor gives the same episodes.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from building_env.arrays import Floats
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


class PriceLevels(NamedTuple):
    mean: float
    mean_size: float
    lowest: float
    highest: float

    @classmethod
    def of(cls, prices: Floats) -> "PriceLevels":
        return cls(*map(float, (prices.mean(), np.abs(prices).mean(), prices.min(), prices.max())))


_USUAL = PriceLevels(mean=0.087, mean_size=0.088, lowest=-0.1, highest=1.0)


@dataclass(frozen=True)
class DayAheadPrices:
    """Money per kWh. Each day has a drawn level and a drawn swing around its season's shape, and perhaps a spike."""

    levels: PriceLevels = _USUAL

    def draw(self, scenario: Scenario, draws: Draws, day_of_year: Signal | None) -> Signals:
        clock = scenario.clock
        days = scenario.clock.hour[-1] // 24 + 1
        day = np.ones((days, 1)) if day_of_year is None else day_of_year.values[:, 0]
        summer = ((135 - np.abs(day - 182)) / 75).clip(0, 1)

        def by_season(pair: tuple[float, float]) -> Floats:
            return np.asarray(pair[0] + summer * (pair[1] - pair[0]))

        uniform = draws.unit("market", days, 7).swapaxes(0, 1)
        level = 2 * (uniform[:3].sum(axis=0) - 1.5)
        memory = by_season(_LEVEL_MEMORY)
        for later in range(1, days):
            level[later] = memory[later] * level[later - 1] + np.sqrt(1 - memory[later] ** 2) * level[later]
        level = level * by_season(_LEVEL_SIGMA) + by_season(_MEAN_LESS_MEDIAN)
        winter_shape, summer_shape = _SHAPES[:, (np.arange(days) % 7 >= 5).astype(int), :, None]
        shape = winter_shape + summer[:, None] * (summer_shape - winter_shape)
        middle = shape.mean(axis=1, keepdims=True)
        price = middle + level[:, None] + (0.3 + 0.85 * (uniform[3] + uniform[4]))[:, None] * (shape - middle)
        price += draws.uniform("market noise", (-6, 6), days, 24)
        carbon = (0.15 + 0.0026 * price).clip(0.12, 0.65)  # kg/kWh: dear hours are those of coal and gas

        spike = (uniform[5] < by_season(_SPIKE_CHANCE)) * (100 + 500 * uniform[6] * uniform[6] * uniform[6])
        nearness = 1 - np.abs(np.arange(15, 23)[:, None] - (17.5 + 2.5 * summer[:, None])) / 3
        price[:, 15:23] += spike[:, None] * nearness.clip(min=0)
        series = {"price": np.maximum(price, _BELOW_ZERO * price) / 1000, "carbon": carbon}
        return {
            name: Signal(each.reshape(24 * days, 1, -1)[: clock.hour[-1] + 1], clock.hour)
            for name, each in series.items()
        }
