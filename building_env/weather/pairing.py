"""Which day of a dated price series goes with each day of weather."""

from dataclasses import dataclass

import numpy as np

from building_env.arrays import Floats, Ints
from building_env.weather.days import Times, months, weekdays
from building_env.weather.prices import Prices
from building_env.weather.record import Weather

SAME_REGION_HOURS = 2  # clocks further apart than this are those of different places


@dataclass(frozen=True)
class Pairing:
    """For each day of the weather, the day of the prices and the weekday from Monday's 0. Both are −1 for none."""

    price_day: Ints
    weekday: Ints
    same_year: bool


def pair(weather: Weather, prices: Prices, days: int) -> Pairing:
    """By date if the two have so many days in common, and otherwise by month and day."""
    assert prices.dates is not None
    same_year = weather.dated and prices.dated
    price_day = _positions(weather.dates, prices.dates)
    if not (same_year := same_year and bool(np.sum(price_day >= 0) >= days)):
        # Of several years of prices, the one that covers most of the weather goes first.
        wanted = _month_and_day(weather.dates)
        held = _month_and_day(prices.dates)
        _, year = np.unique(prices.dates.astype("datetime64[Y]"), return_inverse=True)
        order = np.argsort(-np.bincount(year, np.isin(held, wanted) & (held != 229))[year], kind="stable")
        found = _positions(np.where((wanted == 229) & (229 not in held), 228, wanted), held[order])
        price_day = np.where(found < 0, -1, order[found])
    weekday = np.where(price_day < 0, -1, weekdays(prices.dates)[price_day]) if prices.dated else own_weekdays(weather)
    return Pairing(price_day, weekday, same_year)


def own_weekdays(weather: Weather) -> Ints:
    return weekdays(weather.dates) if weather.dated else np.full(weather.days, -1)


def on_weather_clock(hourly: Floats, prices: Prices, weather: Weather) -> Floats:
    """Prices follow their market's clock, and weather keeps standard time. Where both are known, they meet in UTC."""
    zone = weather.utc_offset_hours
    offsets = prices.utc_offsets
    if zone is None or offsets is None:
        return hourly
    has_no_place = weather.dated and (zone == 0 or not offsets.any())
    if np.abs(offsets - zone).max() > SAME_REGION_HOURS and not has_no_place:
        return hourly
    hours = np.arange(len(hourly))
    return hourly[np.maximum(np.searchsorted(hours - offsets, hours - zone, side="right") - 1, 0)]


def _month_and_day(dates: Times) -> Ints:
    return np.asarray(100 * months(dates) + (dates - dates.astype("datetime64[M]")).astype(np.int64) + 1)


def _positions(wanted: Times | Ints, held: Times | Ints) -> Ints:
    """Where each first occurs, or −1."""
    distinct, first = np.unique(held.astype(np.int64), return_index=True)
    at = np.searchsorted(distinct, wanted.astype(np.int64)).clip(max=len(distinct) - 1)
    return np.where(distinct[at] == wanted.astype(np.int64), first[at], -1)
