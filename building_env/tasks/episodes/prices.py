"""Given prices in an episode: a tariff, or a dated series with what the user is told of how it meets the weather."""

import warnings
from functools import lru_cache

import numpy as np

from building_env.arrays import Bools, Floats, Ints
from building_env.escaping import printable
from building_env.tasks.clock import MONDAY, Clock
from building_env.tasks.episodes.calendar import (
    CalendarWarning,
    Days,
    SharedDaysWarning,
    split_days,
    warn_of_weekdays,
)
from building_env.tasks.episodes.signals import Signal, Signals
from building_env.weather import Prices, Weather
from building_env.weather.days import weekdays
from building_env.weather.pairing import Pairing, on_weather_clock


def price_signals(prices: Prices, clock: Clock, drawn: Signals) -> Signals:
    """A tariff or an undated series, for the days of the weather that was drawn. It repeats at its end."""
    day = np.zeros(1, np.int64)
    if "day" in drawn:
        day = drawn["day"].values[0, 0].astype(np.int64)  # counts on past the end of the weather's first year
        if len(prices.hourly_price) // 24 in (365, 366):  # a whole year starts anew, so that leap days shift nothing
            day = drawn["day_of_year"].values[0, 0].astype(np.int64) - 1
    days_in = np.where(day < prices.first_day, day + 365, day) - prices.first_day
    first_hour = 0 if prices.weekly else 24 * days_in
    hours = np.arange(clock.hour[-1] + 1)[:, None, None] + first_hour
    return {name: Signal(hourly.take(hours, mode="wrap"), clock.hour) for name, hourly in _series(prices).items()}


def prices_under(weather: Weather, prices: Prices, pairing: Pairing, clock: Clock, first: Ints) -> dict[str, Floats]:
    """Price and carbon by hour, channel and window, for episodes that start on these days of the weather."""
    assert prices.dates is not None
    days = np.add.outer(np.arange(clock.hour[-1] // 24 + 1), first)
    price_day = np.where(days < weather.days, pairing.price_day[days % weather.days], -1)
    if weather.cyclic:  # an episode runs on into the year's start; a forecast may as well see the prices' next day
        price_day[: clock.days] = pairing.price_day[days[: clock.days] % weather.days]
    _warn_of_pairing(weather, prices, pairing, clock, has_prices=price_day[: clock.days] >= 0)

    # A day without prices takes those that follow the day before's. A first day counts from the prices' first Monday.
    first_monday = int(np.argmax(weekdays(prices.dates) == MONDAY))
    days_after_monday = first - first % 7 if clock.days % 7 == 0 else first
    stand_in = _repeated(first_monday + days_after_monday, len(prices.dates))
    for row in price_day:
        row[:] = np.where(row < 0, stand_in, row)
        stand_in = _repeated(row + 1, len(prices.dates))

    return {
        name: _hours(on_weather_clock(hourly, prices, weather), price_day, clock)
        for name, hourly in _series(prices).items()
    }


def _warn_of_pairing(weather: Weather, prices: Prices, pairing: Pairing, clock: Clock, has_prices: Bools) -> None:
    """Say where prices and weather do not meet by date. `has_prices` has an entry for each day of each episode."""
    assert prices.dates is not None
    name_and_dates = f"{printable(prices.name)} ({prices.dates[0]} to {prices.dates[-1]})"
    days_without_prices = (pairing.price_day < 0).sum()
    if not has_prices.all():
        _warn(
            f"The prices of {name_and_dates} do not cover the dates of the episodes. An episode without prices of its "
            "own takes those from one of their Mondays on, and the prices repeat at their end."
        )
    elif days_without_prices >= max(clock.days, 7) and not clock.start and not clock.months:
        _warn(f"Episodes lie only on the days that the prices of {name_and_dates} cover.")

    years_differ = weather.dated and prices.dated and not pairing.same_year
    if years_differ and has_prices.any():
        _warn(
            f"The weather of {printable(weather.name)} ({weather.dates[0]} to {weather.dates[-1]}) and the prices of "
            f"{name_and_dates} are of different years. They meet by month and day, and the weekdays are those of the "
            "prices."
        )


@lru_cache(maxsize=16)
def price_windows(prices: Prices, clock: Clock, split: str) -> Signals:
    """Without recorded weather, the prices' own days are cut into training and test episodes."""
    assert prices.dates is not None
    count = len(prices.dates)
    name = printable(prices.name)
    weekday = weekdays(prices.dates) if prices.dated else np.full(count, -1)
    if count < clock.days:
        _warn(f"{name} holds {count} days of prices, which repeat within an episode of {clock.days}.")
        first = np.zeros(1, np.int64)
    else:
        usable = ~np.isin(prices.dates, prices.gap_dates)
        days = Days(prices.name, prices.dates, cyclic=False, weekday=weekday, usable=usable)
        starts = split_days(days, clock)
        first = starts.test if split == "test" else starts.train
        warn_of_weekdays(name, weekday, clock, first)
        if starts.shared:
            message = f"Training and test episodes overlap in {name}: there are too few days to hold out an episode."
            warnings.warn(message, SharedDaysWarning, stacklevel=1)

    days_in = np.arange(clock.hour[-1] // 24 + 1)
    price_day = _repeated(np.add.outer(days_in, first), count)
    return {name: Signal(_hours(hourly, price_day, clock), clock.hour) for name, hourly in _series(prices).items()}


def _series(prices: Prices) -> dict[str, Floats]:
    """The hourly values by the name of their signal."""
    series = {"price": prices.hourly_price}
    if prices.hourly_carbon is not None:
        series["carbon"] = prices.hourly_carbon
    return series


def _repeated(day: Ints, count: int) -> Ints:
    """Past their end, the prices' last whole weeks repeat, so that weekdays stay in step."""
    repeating = count if count < 7 else count - count % 7
    return np.where(day < count, day, count - repeating + (day - count) % repeating)


def _hours(hourly: Floats, price_day: Ints, clock: Clock) -> Floats:
    """A series by hour, channel and window, from the day of the prices that each day of each window takes."""
    hours = np.arange(clock.hour[-1] + 1)
    price_hour = 24 * price_day[hours // 24] + hours[:, None] % 24
    return np.asarray(hourly[price_hour][:, None])


def _warn(message: str) -> None:
    warnings.warn(message, CalendarWarning, stacklevel=1)
