"""Electricity prices and carbon intensity: a weekly tariff or a dated series."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from building_env.arrays import Floats
from building_env.errors import unknown_name
from building_env.weather.days import NO_DATES, Times

WEEK_HOURS = 168


@dataclass(frozen=True, eq=False)
class Prices:
    """The price and the carbon intensity of electricity in each hour. Make one with `as_prices` or `read_prices`.

    Attributes:
        hourly_price: The money per kWh in each hour.
        hourly_carbon: The kg of CO₂ per kWh in each hour, or None if that is not given.
        weekly: Whether this is a tariff of 168 hours from Monday 00:00. Otherwise it is whole days from `first_day`.
        first_day: The day of the year, from 0, on which a series starts.
        name: The name of the file, or else "tariff" or "arrays".
        repairs: What was repaired or assumed in reading the prices.
        dates: The date of each day, where a file gives them.
        dated: Whether the years of those dates, and so their weekdays, are true ones.
        utc_offsets: The hours by which each hour's clock is ahead of UTC, where that is known.
        origin: The format, columns, units and clock of the file that was read.
        gap_dates: The days that lie in long gaps, under `gaps="skip"`. Their values are filled in, and no episode
            lies on them.
    """

    hourly_price: Floats = field(repr=False)
    hourly_carbon: Floats | None = field(repr=False)
    weekly: bool
    first_day: int = 0
    name: str = "tariff"
    repairs: tuple[str, ...] = ()
    dates: Times | None = field(default=None, repr=False)
    dated: bool = False
    utc_offsets: Floats | None = field(default=None, repr=False)
    origin: dict[str, Any] = field(default_factory=dict, repr=False)
    gap_dates: Times = field(default_factory=NO_DATES.copy, repr=False)

    def __post_init__(self) -> None:
        for values in (self.hourly_price, self.hourly_carbon, self.dates, self.utc_offsets):
            if values is not None:
                values.setflags(write=False)  # environments share one series

    def describe(self) -> dict[str, Any]:
        """Say what was understood of the source.

        Returns:
            The name, origin, period and repairs, the least, mean and greatest price per kWh, the number of hours with
            a negative price, and the mean carbon intensity in kg/kWh. All are values that JSON can hold.
        """
        return {
            "name": self.name,
            **self.origin,
            "weekly": self.weekly,
            "first_date": None if self.dates is None else str(self.dates[0]),
            "last_date": None if self.dates is None else str(self.dates[-1]),
            "dated": self.dated,
            "first_day": self.first_day,
            "days": len(self.hourly_price) // 24,
            "price_min": float(self.hourly_price.min()),
            "price_mean": float(self.hourly_price.mean()),
            "price_max": float(self.hourly_price.max()),
            "negative_hours": int(np.sum(self.hourly_price < 0)),
            "carbon_mean_kg_kwh": None if self.hourly_carbon is None else float(self.hourly_carbon.mean()),
            "repairs": list(self.repairs),
        }


def prices_from_values(value: Any) -> Prices:
    """Prices from a number, hourly values, or a mapping of those: `price` or `weekday` and `weekend`, and `carbon`."""
    given = dict(value) if isinstance(value, Mapping) else {"price": value}
    keys = ("price", "weekday", "weekend", "carbon")
    for key in given:
        if key not in keys:
            raise unknown_name("price key", key, keys)

    hourly = {key: _hourly(key, values) for key, values in given.items() if values is not None}
    carbon = hourly.pop("carbon", None)
    if set(hourly) == {"price"}:
        price = hourly["price"]
    elif set(hourly) == {"weekday", "weekend"} and all(len(day) == 24 for day in hourly.values()):
        price = np.concatenate([np.tile(hourly["weekday"], 5), np.tile(hourly["weekend"], 2)])
    else:
        raise ValueError("A tariff needs either 'price', or both 'weekday' and 'weekend' with 1 or 24 values each.")

    hours = _common_hours(price, carbon)
    price = np.resize(price, hours)
    if carbon is not None:
        carbon = np.resize(carbon, hours)
    weekly = hours == WEEK_HOURS
    return Prices(price, carbon, weekly, name="tariff" if weekly else "arrays")


def _common_hours(price: Floats, carbon: Floats | None) -> int:
    """The hours that both series are to cover. One day repeats to match the other series, or else to fill a week."""
    hours = len(price)
    if carbon is not None:
        hours = max(len(price), len(carbon))
        if min(len(price), len(carbon)) not in (24, hours):
            raise ValueError(
                f"price covers {len(price)} hours but carbon {len(carbon)}. Give 1, 24 or equally many values."
            )
    return WEEK_HOURS if hours == 24 else hours


def _hourly(key: str, given: Any) -> Floats:
    """Whole days of checked hourly values. One number fills a day."""
    try:
        values = np.array(given, dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        raise ValueError(f"{key} must be a number or a sequence of hourly numbers.") from None
    if values.ndim > 1 or values.size == 0 or (values.size > 1 and values.size % 24):
        raise ValueError(
            f"{key} must be one number or whole days of 24 hourly values, but its shape is {values.shape}."
        )

    values = np.resize(values, max(24, values.size))
    if not np.isfinite(values).all():
        raise ValueError(f"{key}[{np.argmin(np.isfinite(values))}] is not a finite number.")
    if key == "carbon" and values.min() < 0:
        raise ValueError(f"{key}[{values.argmin()}] is {values.min():g}, but a carbon intensity cannot be negative.")
    return values
