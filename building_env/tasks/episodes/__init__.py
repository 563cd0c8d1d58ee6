"""Everything outside the controller's reach, as a function of the seed and the step."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from building_env.arrays import Floats, Keys
from building_env.tasks.episodes.boundaries import boundary_signals
from building_env.tasks.episodes.draws import Draws
from building_env.tasks.episodes.dwellings import Dwellings
from building_env.tasks.episodes.grid import PowerLimit
from building_env.tasks.episodes.homes import HomeStock
from building_env.tasks.episodes.market import DayAheadPrices, PriceLevels
from building_env.tasks.episodes.outdoors import CosineDay, RecordedWeather, SeasonalWeather, ShiftedWeather, one_window
from building_env.tasks.episodes.parameters import HiddenParameters
from building_env.tasks.episodes.people import Occupancy, Openings, Routine
from building_env.tasks.episodes.prices import price_signals, price_windows
from building_env.tasks.episodes.retail import Retail
from building_env.tasks.episodes.setpoints import BandCentres, DrawnSetpoints, FixedSetpoints
from building_env.tasks.episodes.signals import Scenario, Signal, Signals
from building_env.tasks.episodes.start import DrawnStart, SettledStart
from building_env.weather import Prices

__all__ = [
    "BandCentres",
    "CosineDay",
    "DayAheadPrices",
    "DrawnSetpoints",
    "DrawnStart",
    "Dwellings",
    "FixedSetpoints",
    "Generator",
    "HiddenParameters",
    "HomeStock",
    "Occupancy",
    "Openings",
    "PowerLimit",
    "RecordedWeather",
    "Retail",
    "Routine",
    "SeasonalWeather",
    "SettledStart",
    "ShiftedWeather",
]


@dataclass(frozen=True)
class Generator:
    """Draws episodes from its parts. Each part has its own random stream, so leaving one out changes no other.

    Attributes:
        outdoors: The outdoor temperature, with the sun where the weather is recorded.
        setpoints: The temperatures that the rooms should have.
        start: The temperatures at the start. It is None where the weather warms the building up.
        occupancy: Who is in which room. With None, comfort counts at all times.
        openings: How people move doors and windows. It needs `occupancy`.
        parameters: The hidden factors by which the plant differs from its description.
        prices: A given tariff or series of prices.
        market: Draws prices, in place of given ones.
        limit: The limit on the power that all rooms may buy together.
        climate: Shifts each episode's outdoor temperatures.
        homes: Draws the hidden factors of whole homes, in place of `parameters`.
        retail: The fees and the tax that are added to either kind of price.
        any_home: Whether the task is for controllers that serve any home. It then takes any building as well as its
            drawn ones, and its observation says all that a thermostat knows of each room.
    """

    outdoors: CosineDay | RecordedWeather
    setpoints: DrawnSetpoints | FixedSetpoints | BandCentres
    start: DrawnStart | SettledStart | None
    occupancy: Occupancy | Routine | None = None
    openings: Openings | None = None
    parameters: HiddenParameters | None = None
    prices: Prices | None = None
    market: DayAheadPrices | None = None
    limit: PowerLimit | None = None
    climate: ShiftedWeather | None = None
    homes: HomeStock | Dwellings | None = None
    retail: Retail | None = None
    any_home: bool = False

    def draw(self, setting: Scenario, keys: Keys) -> Signals:
        """Draw one episode for each key.

        Args:
            setting: The model, the clock and the split to draw for, as `Task.scenario` gives them.
            keys: An unsigned 64-bit integer for each episode, which fixes all of its random numbers.

        Returns:
            The signals by name. The values of each run knot by channel by episode.
        """
        draws = Draws(keys)
        signals = self._weather_and_dated_prices(setting, draws)
        if self.climate is not None:
            signals |= self.climate.draw(draws, signals)

        signals |= self.setpoints.draw(setting, draws)
        of_home = draws  # which a home that is kept takes with it from episode to episode
        if isinstance(self.homes, Dwellings):
            numbers, of_home = self.homes.of_homes(setting.split, draws)
            signals["home"] = Signal.constant(numbers[None], setting.clock)
        if self.homes is not None:
            signals |= self.homes.draw(setting, of_home, signals)
        if self.parameters is not None:
            signals |= self.parameters.draw(setting, draws)
        if isinstance(self.start, SettledStart):
            signals |= self.start.draw(setting, draws, signals)
        elif self.start is not None:
            signals |= self.start.draw(setting, draws)

        if self.occupancy is not None:
            signals |= self.occupancy.draw(setting, of_home)
            if "heated" in signals:  # nobody stays in the other rooms
                occupied, knot_of_step = signals["occupied"]
                signals["occupied"] = Signal(occupied * signals["heated"].values.astype(np.float32), knot_of_step)
        if self.limit is not None:
            signals |= self.limit.draw(setting, draws)
        if self.notes_action:
            signals["action"] = Signal.constant(np.zeros((setting.network.rooms, 1)), setting.clock)
        if self.openings is not None:
            if self.occupancy is None:
                raise ValueError("It is people who move doors and windows, so openings need an occupancy.")
            signals |= self.openings.draw(setting, draws, signals["occupied"])

        if self.prices is not None and self.prices.dates is None:
            signals |= price_signals(self.prices, setting.clock, signals)
        if self.market is not None:
            signals |= self.market.draw(setting, draws, signals.get("day_of_year"))
        if self.retail is not None and "price" in signals:
            prices, knot_of_step = signals["price"]
            signals["price"] = Signal(self.retail.price(prices), knot_of_step)

        signals |= boundary_signals(setting, signals.get("date"))
        return signals | self.limit.sized(setting, signals) if self.limit else signals

    def _weather_and_dated_prices(self, scenario: Scenario, draws: Draws) -> Signals:
        """Prices that have dates are drawn together with the weather, so that both can be of the same days."""
        if self.prices is None or self.prices.dates is None:
            return dict(self.outdoors.draw(scenario, draws))
        if isinstance(self.outdoors, RecordedWeather):
            return self.outdoors.draw(scenario, draws, self.prices)
        weather = self.outdoors.draw(scenario, draws)
        windows = price_windows(self.prices, scenario.clock, scenario.split)
        return weather | one_window(windows, draws)

    @property
    def notes_action(self) -> bool:
        """Whether the plant notes each action in the signal "action", for the next observation."""
        return self.any_home or self.homes is not None

    @property
    def draws_plans(self) -> bool:
        """Whether the signals "present" and "heated" say which of the building's rooms an episode has."""
        return isinstance(self.homes, Dwellings)

    @cached_property
    def price_levels(self) -> PriceLevels | None:
        """What is known of the prices in advance, or None if there are no prices."""
        retail = self.retail or Retail()
        if self.market is not None:
            return retail.levels(self.market.levels)
        return None if self.prices is None else PriceLevels.of(retail.price(self.prices.hourly_price))

    @cached_property
    def tariff(self) -> Floats | None:
        """The price of each hour from Monday on, with fees and tax, if every week has the same. Otherwise None."""
        if self.prices is None or not self.prices.weekly:
            return None
        return np.asarray((self.retail or Retail()).price(self.prices.hourly_price))
