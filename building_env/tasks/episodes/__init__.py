"""Everything outside the controller's reach, as a function of the seed and the step."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from building_env.arrays import Keys
from building_env.tasks.episodes.boundaries import boundary_signals
from building_env.tasks.episodes.dated_prices import price_windows
from building_env.tasks.episodes.draws import Draws
from building_env.tasks.episodes.grid import PowerLimit, SeasonalWeather
from building_env.tasks.episodes.indoors import (
    BandCentres,
    DrawnSetpoints,
    DrawnStart,
    FixedSetpoints,
    HiddenParameters,
)
from building_env.tasks.episodes.market import DayAheadPrices, PriceLevels
from building_env.tasks.episodes.outdoors import CosineDay, RecordedWeather, one_window, price_signals
from building_env.tasks.episodes.people import Occupancy, Openings
from building_env.tasks.episodes.signals import Scenario, Signals
from building_env.weather import Prices

__all__ = [
    "BandCentres",
    "CosineDay",
    "DayAheadPrices",
    "DrawnSetpoints",
    "DrawnStart",
    "FixedSetpoints",
    "Generator",
    "HiddenParameters",
    "Occupancy",
    "Openings",
    "PowerLimit",
    "RecordedWeather",
    "SeasonalWeather",
]


@dataclass(frozen=True)
class Generator:
    """Draws episodes from its parts. Each part has its own random stream, so leaving one out changes no other."""

    outdoors: CosineDay | RecordedWeather
    setpoints: DrawnSetpoints | FixedSetpoints | BandCentres
    start: DrawnStart | None  # None where the weather warms the building up
    occupancy: Occupancy | None = None
    openings: Openings | None = None
    parameters: HiddenParameters | None = None
    prices: Prices | None = None
    market: DayAheadPrices | None = None  # which draws prices, in place of given ones
    limit: PowerLimit | None = None

    def draw(self, setting: Scenario, keys: Keys) -> Signals:
        """The signals of one episode for each key."""
        draws = Draws(keys)
        dated = self.prices if self.prices is not None and self.prices.dates is not None else None
        if dated is None:
            signals = dict(self.outdoors.draw(setting, draws))
        elif isinstance(self.outdoors, RecordedWeather):
            signals = self.outdoors.draw(setting, draws, dated)
        else:
            signals = self.outdoors.draw(setting, draws)
            signals |= one_window(price_windows(dated, setting.clock, setting.split), draws)
        for part in (self.setpoints, self.start, self.occupancy, self.parameters, self.limit):
            if part is not None:
                signals |= part.draw(setting, draws)
        if self.openings is not None:
            signals |= self.openings.draw(setting, draws, signals["occupied"])
        if self.prices is not None and dated is None:
            day = signals["day"].values[0, 0].astype(np.int64) if "day" in signals else np.zeros(1, np.int64)
            signals |= price_signals(self.prices, setting.clock, day)
        if self.market is not None:
            signals |= self.market.draw(setting, draws, signals.get("day_of_year"))
        return signals | boundary_signals(setting, signals.get("date"))

    @cached_property
    def price_levels(self) -> PriceLevels | None:
        """What is known of the prices in advance, if there are any."""
        if self.market is not None:
            return self.market.levels
        return None if self.prices is None else PriceLevels.of(self.prices.hourly_price)
