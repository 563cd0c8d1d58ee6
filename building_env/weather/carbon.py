"""Carbon intensity from a source of its own, joined to prices."""

import warnings
from dataclasses import replace

import numpy as np

from building_env.arrays import Floats
from building_env.escaping import printable
from building_env.weather.days import EDGE_HOURS, weekdays
from building_env.weather.prices import Prices, prices_from_values


def with_carbon(prices: Prices, carbon: Prices) -> Prices:
    """The first's prices with the second's carbon intensity. If either has dates, so has the result."""
    assert carbon.hourly_carbon is not None
    if prices.dates is not None and carbon.dates is not None:
        return _on_common_days(prices, carbon)
    if prices.dates is not None:
        return replace(prices, hourly_carbon=_on_days_of(prices, carbon.hourly_carbon, carbon.weekly))
    if carbon.dates is not None:
        return replace(carbon, hourly_price=_on_days_of(carbon, prices.hourly_price, prices.weekly))

    joined = prices_from_values({"price": _shortest(prices.hourly_price), "carbon": _shortest(carbon.hourly_carbon)})
    return replace(
        carbon if prices.weekly else prices, hourly_price=joined.hourly_price, hourly_carbon=joined.hourly_carbon
    )


def _shortest(hourly: Floats) -> Floats:
    """The first day, if all days are alike."""
    return hourly[:24] if (hourly.reshape(-1, 24) == hourly[:24]).all() else hourly


def _on_days_of(series: Prices, hourly: Floats, weekly: bool) -> Floats:
    """A week's hourly values on each date of a series."""
    assert series.dates is not None
    if not weekly:
        raise ValueError(f"{series.name} has dates, so what goes with it must have dates too, or be one day or week.")
    return hourly.reshape(7, 24)[weekdays(series.dates)].ravel()


def _on_common_days(prices: Prices, carbon: Prices) -> Prices:
    """The two meet by the instant if both offsets from UTC are known, and otherwise by the clock."""
    assert prices.dates is not None and carbon.dates is not None and carbon.hourly_carbon is not None
    in_utc = prices.utc_offsets is not None and carbon.utc_offsets is not None
    wanted = _hours(prices, in_utc)
    held = _hours(carbon, in_utc)
    latest = np.maximum(np.searchsorted(held, wanted, side="right") - 1, 0)
    covered = (np.abs(wanted - held[latest]) <= EDGE_HOURS).reshape(-1, 24).all(axis=1)

    both = f"the prices of {_period(prices)} and the carbon intensity of {_period(carbon)}"
    if not covered.any():
        raise ValueError(f"No whole day has both {both}.")
    if not covered.all():
        warnings.warn(f"Only the {covered.sum()} days that have both {both} are kept.", stacklevel=2)

    dates = prices.dates[covered]
    hours = covered.repeat(24)
    in_gap = np.isin(carbon.dates[latest // 24], carbon.gap_dates).reshape(-1, 24).any(axis=1)
    return replace(
        prices,
        hourly_price=prices.hourly_price[hours],
        hourly_carbon=carbon.hourly_carbon[latest][hours],
        first_day=int((dates[0] - dates[0].astype("datetime64[Y]")).astype(np.int64)),
        dates=dates,
        utc_offsets=None if prices.utc_offsets is None else prices.utc_offsets[hours],
        gap_dates=np.union1d(prices.gap_dates, prices.dates[in_gap]),
    )


def _hours(series: Prices, in_utc: bool) -> Floats:
    """The start of each hour, in hours since 1970."""
    assert series.dates is not None
    hours: Floats = (24.0 * series.dates.astype(np.int64)[:, None] + np.arange(24)).ravel()
    return hours - series.utc_offsets if in_utc and series.utc_offsets is not None else hours


def _period(series: Prices) -> str:
    assert series.dates is not None
    return f"{printable(series.name)} ({series.dates[0]} to {series.dates[-1]})"
