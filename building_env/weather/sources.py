"""Weather and prices from whatever a user passes."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from building_env.arrays import Floats
from building_env.errors import unknown_name
from building_env.weather.climates import CLIMATES, load_climate
from building_env.weather.days import NOMINAL_START, Times, duration
from building_env.weather.prices import Prices, prices_from_values
from building_env.weather.readers.csv_prices import CARBON, PRICE, price_columns, read_carbon, read_prices
from building_env.weather.readers.csv_weather import QUANTITIES, TEMPERATURE, read_csv_weather
from building_env.weather.readers.epw import find_location, read_epw
from building_env.weather.readers.gaps import STEPS_SECONDS, skips_gaps
from building_env.weather.readers.readings import Readings, make_weather, warn_of
from building_env.weather.readers.stamps import TIME_KEYS
from building_env.weather.readers.table import MAX_ROWS, naming, read_lines
from building_env.weather.readers.timed import TimedTable, checked_names
from building_env.weather.readers.zones import RECENT_YEAR, as_zone, standard_offset
from building_env.weather.record import Weather

_SERIES = ("temperature", "ghi", "dni", "dhi")
_SITE = ("latitude", "longitude", "utc_offset_hours")
_KEYS = (*_SERIES, *_SITE, "step_hours", "first_day")


def read_weather(
    path: str | os.PathLike[str],
    *,
    latitude: float | None = None,
    longitude: float | None = None,
    utc_offset_hours: float | None = None,
    columns: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
    timezone: str | None = None,
    gaps: str = "refuse",
) -> Weather:
    """Read an EPW file or a table (text, JSON or a spreadsheet), and warn of each repair.

    Args:
        path: The file.
        latitude: The site's latitude in degrees north. It replaces the file's, as the next two do.
        longitude: Its longitude in degrees east.
        utc_offset_hours: The hours by which its standard time is ahead of UTC.
        columns: For a table, a mapping from "temperature", "ghi", "dni", "dhi" or "time" to a heading, and from
            "station" to the name of one among several.
        units: For a table, a mapping from the first four of those to a unit such as "°F".
        timezone: The place's time zone, such as "Europe/Berlin", where the file does not give it.
        gaps: "skip" keeps a file with gaps that are too long to fill. Episodes then lie on its unbroken stretches.

    Returns:
        The weather, in even steps of local standard time.

    Raises:
        ValueError: If the file cannot be understood, or has a fault that cannot be repaired.
    """
    columns = checked_names("columns", columns, (*QUANTITIES, *TIME_KEYS, "station"))
    units = checked_names("units", units, QUANTITIES)
    zone = None if timezone is None else as_zone(timezone)
    skip_gaps = skips_gaps(gaps)
    site = {"latitude": latitude, "longitude": longitude, "utc_offset_hours": utc_offset_hours}

    lines = read_lines(path)
    with naming(path):
        if epw_start := find_location(lines):
            if units or columns.keys() - TIME_KEYS:
                raise ValueError("an EPW file has fixed columns and units, so columns= and units= do not apply.")
            location, delimiter = epw_start
            readings = read_epw(lines, location, delimiter)
            if zone and readings.utc_offset_hours is None:
                readings.utc_offset_hours = standard_offset(zone, RECENT_YEAR)
        else:
            readings = read_csv_weather(TimedTable(lines, TEMPERATURE, columns, units, timezone))
        _set_site(readings, site)
        weather = make_weather(Path(path).name, readings, skip_gaps)
    warn_of(path, weather.repairs)
    return weather


def as_weather(value: Any) -> Weather:
    """Make weather from any value that `weather=` takes, and warn of each repair.

    Args:
        value: A `Weather`, a climate's name, a path, hourly temperatures in °C, or a mapping of arrays and site.

    Returns:
        The weather.
    """
    if isinstance(value, Weather):
        return value
    if is_weather_path(value):
        return read_weather(value)
    if isinstance(value, str):
        name = _climate_name(value)
        if name not in CLIMATES:
            raise unknown_name("climate", value, CLIMATES)
        return load_climate(name)

    with naming("weather"):
        has_names = hasattr(value, "columns") or isinstance(value, Mapping)
        given = dict(value) if has_names else {"temperature": value}
        weather = make_weather("arrays", _from_arrays(given))
    warn_of("weather", weather.repairs)
    return weather


def is_weather_path(value: Any) -> bool:
    """Whether a value of `weather=` means a file, and not a climate or arrays."""
    if not isinstance(value, str):
        return isinstance(value, os.PathLike)
    name = _climate_name(value)
    if name in CLIMATES:
        return False
    is_one_word = re.fullmatch(r"\w{0,100}", name)  # and so perhaps a climate that was misspelt
    return not is_one_word or Path(value).exists()


def _climate_name(text: str) -> str:
    return re.sub(r"[- ]", "_", text.lower())


def as_prices(value: Any) -> Prices:
    """Make prices from what a user passes.

    Args:
        value: A `Prices`, a path, a number, hourly values, or a mapping such as `weekday` and `weekend`. Numbers are
            money per kWh.

    Returns:
        The prices.
    """
    if isinstance(value, Prices):
        return value
    if isinstance(value, str | os.PathLike):
        return read_prices(value)
    return prices_from_values(value)


def as_carbon(value: Any) -> Prices:
    """The carbon intensity in a file, a number, hourly values in kg/kWh or a `Prices`, for `with_carbon`."""
    if isinstance(value, str | os.PathLike):
        return read_carbon(value)
    if isinstance(value, Prices) and value.hourly_carbon is not None:
        return value
    return prices_from_values({"price": 0, "carbon": value})


def kind_of_file(path: str | os.PathLike[str]) -> str:
    """Whether a file holds "prices", "carbon" alone, or else "weather", as any with temperatures does."""
    lines = read_lines(path)
    if find_location(lines):
        return "weather"
    with naming(path):
        timed = TimedTable(lines, (*TEMPERATURE, *PRICE, CARBON))
    if timed.candidates("temperature", TEMPERATURE):
        return "weather"
    if price_columns(timed):
        return "prices"
    return "carbon" if timed.candidates("carbon", [CARBON]) else "weather"


def is_price_file(path: str | os.PathLike[str]) -> bool:
    """Whether the file is a table with prices and no temperatures."""
    return kind_of_file(path) == "prices"


def _from_arrays(given: dict[str, Any]) -> Readings:
    """The readings in a user's mapping, in which each value holds at the middle of its step."""
    for key in given:
        if key not in _KEYS:
            raise unknown_name("key", key, _KEYS)
    if given.get("temperature") is None:
        raise ValueError("temperature is missing.")

    columns = {key: _series(key, given[key]) for key in _SERIES if given.get(key) is not None}
    rows = len(columns["temperature"])
    for key, values in columns.items():
        if len(values) != rows:
            raise ValueError(f"{key} has {len(values)} values but temperature has {rows}.")
    if len(columns) == 1:
        columns["ghi"] = np.zeros(rows)  # leaving the sun out of arrays is a choice, not a repair

    stamps = _nominal_stamps(given, rows)
    readings = Readings(stamps, columns, lambda row: f"index {row}", temperature_share=0.5, sun_share=0.5)
    _set_site(readings, given)
    return readings


def _nominal_stamps(given: Mapping[str, Any], rows: int) -> Times:
    """The start of each row, from a mapping's `step_hours` and `first_day`."""
    step_hours = _number("step_hours", given.get("step_hours", 1))
    if not np.isclose(3600 * step_hours, STEPS_SECONDS, rtol=1e-3).any():
        raise ValueError(
            f"step_hours must be whole minutes that divide an hour, or 2, 3, 4 or 6 hours, not {step_hours:g}."
        )
    first_day = _number("first_day", given.get("first_day", 0))
    if first_day not in range(365):
        raise ValueError(f"first_day must be a whole number from 0 to 364, not {first_day:g}.")

    step_minutes = round(60 * step_hours)
    start = NOMINAL_START + duration(24 * first_day)
    return start + np.arange(rows) * duration(step_minutes / 60)


def _set_site(readings: Readings, given: Mapping[str, Any]) -> None:
    for key in _SITE:
        if given.get(key) is not None:
            setattr(readings, key, _number(key, given[key]))


def _number(key: str, value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        raise ValueError(f"{key} must be a number, not {value!r}.") from None


def _series(key: str, given: Any) -> Floats:
    try:
        values = np.array(given, dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        raise ValueError(f"{key} must be a sequence of numbers.") from None
    if values.ndim != 1 or not 0 < len(values) <= MAX_ROWS:
        raise ValueError(
            f"{key} must be a flat sequence of 1 to {MAX_ROWS:,} numbers, but its shape is {values.shape}."
        )
    return values
