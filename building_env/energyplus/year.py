"""The year of weather under which a model is imported and checked."""

import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from building_env.arrays import Floats
from building_env.energyplus.engine import packaged
from building_env.energyplus.epw import epw_text
from building_env.files import read_text
from building_env.weather import Weather, read_weather
from building_env.weather.days import months
from building_env.weather.readers.table import MAX_BYTES
from building_env.weather.sources import as_weather

DAYS = 365
HOURS = 24 * DAYS
MONTH_OF_HOUR = months(np.arange("2001", "2002", dtype="datetime64[h]")) - 1


class Year(NamedTuple):
    """The same 365 days from 1 January, for the network and for the engine."""

    name: str
    weather: Weather
    file: Path


def chicago() -> Path:
    """The file of the default weather, which also serves for runs whose results do not depend on it."""
    return next(packaged("weather").glob("*Chicago*"))


def year_of(source: Any, folder: Path) -> Year:
    """The year of any value that `weather=` takes, or Chicago's for None. It may write its file into the folder."""
    if source is None:
        return Year("Chicago", read_weather(chicago()), chicago())

    weather = as_weather(source)
    if weather.days < DAYS:
        raise ValueError(f"An import needs a whole year of weather, but {weather.name} has {weather.days} days.")
    file = folder / "weather.epw"
    is_epw = isinstance(source, str | os.PathLike) and Path(source).suffix.lower() == ".epw"
    is_plain_year = weather.days == DAYS and weather.first_day == 0 and weather.step_hours == 1
    if is_epw and is_plain_year and not weather.repairs:
        file.write_text(read_text(source, MAX_BYTES), encoding="utf-8")
    else:
        text = epw_text(weather, first=0, first_of_year=weather.first_day, days=DAYS, elevation=_elevation(weather))
        file.write_text(text, encoding="ascii")
    return Year(weather.name[:100], read_weather(file), file)


def _elevation(weather: Weather) -> float:
    """The metres at which the standard atmosphere has the weather's mean pressure."""
    return float(round((1 - (weather.air("pressure").mean() / 101_325) ** (1 / 5.2559)) / 2.25577e-5))


def monthly_means(hourly: Floats) -> Floats:
    """The mean in each month of a year's hourly values."""
    return np.asarray(np.bincount(MONTH_OF_HOUR, hourly) / np.bincount(MONTH_OF_HOUR))
