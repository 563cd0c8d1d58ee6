"""Which day of a dated price series goes with each day of weather."""

from dataclasses import dataclass

import numpy as np

from building_env.arrays import Floats, Ints
from building_env.weather.days import Times, months, weekdays
from building_env.weather.prices import Prices
from building_env.weather.record import Weather

SAME_REGION_HOURS = 2  # clocks further apart than this are those of different places
_FEBRUARY_28 = 228  # as `_month_and_day` writes it
_FEBRUARY_29 = 229


@dataclass(frozen=True)
class Pairing:
    """What goes with each day of the weather.

    Attributes:
        price_day: The index of its day among those of the prices, or −1 for none.
        weekday: Its weekday, from 0 for Monday, or −1 for none.
        same_year: Whether the days were matched by their whole dates, and not just by month and day.
    """

    price_day: Ints
    weekday: Ints
    same_year: bool


def pair(weather: Weather, prices: Prices, days: int) -> Pairing:
    """Match the days by date if the two have at least `days` dates in common, and otherwise by month and day."""
    assert prices.dates is not None
    price_day = _positions(weather.dates, prices.dates)
    same_year = weather.dated and prices.dated and bool(np.sum(price_day >= 0) >= days)
    if not same_year:
        price_day = _by_month_and_day(weather.dates, prices.dates)
    price_day[np.isin(prices.dates[price_day], prices.gap_dates)] = -1

    if not prices.dated:
        return Pairing(price_day, own_weekdays(weather), same_year)
    weekday = np.where(price_day < 0, -1, weekdays(prices.dates)[price_day])
    return Pairing(price_day, weekday, same_year)


def own_weekdays(weather: Weather) -> Ints:
    """The weekday of each whole day, from 0 for Monday, or −1 throughout if the years are not true ones."""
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
    price_utc = hours - offsets
    weather_utc = hours - zone
    latest = np.searchsorted(price_utc, weather_utc, side="right") - 1
    return hourly[np.maximum(latest, 0)]


def _by_month_and_day(weather_dates: Times, price_dates: Times) -> Ints:
    """For each date of the weather, the index of a date of the prices with the same month and day, or −1."""
    wanted = _month_and_day(weather_dates)
    held = _month_and_day(price_dates)

    # Of several years of prices, the one that covers most of the weather goes first.
    _, year = np.unique(price_dates.astype("datetime64[Y]"), return_inverse=True)
    is_wanted = np.isin(held, wanted) & (held != _FEBRUARY_29)
    days_covered = np.bincount(year, is_wanted)
    order = np.argsort(-days_covered[year], kind="stable")

    if _FEBRUARY_29 not in held:
        wanted = np.where(wanted == _FEBRUARY_29, _FEBRUARY_28, wanted)
    positions = _positions(wanted, held[order])
    return np.where(positions < 0, -1, order[positions])


def _month_and_day(dates: Times) -> Ints:
    """Each date as the number MMDD."""
    day = (dates - dates.astype("datetime64[M]")).astype(np.int64) + 1
    return np.asarray(100 * months(dates) + day)


def _positions(wanted: Times | Ints, held: Times | Ints) -> Ints:
    """The index at which each wanted value first occurs among those held, or −1."""
    sought = wanted.astype(np.int64)
    distinct, first = np.unique(held.astype(np.int64), return_index=True)
    nearest = np.searchsorted(distinct, sought).clip(max=len(distinct) - 1)
    return np.where(distinct[nearest] == sought, first[nearest], -1)
