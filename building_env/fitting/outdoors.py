"""The outdoor temperature and the sun of a log, from a second file."""

import os
import warnings
from typing import Any

import numpy as np

from building_env.fitting.clock import as_seconds
from building_env.fitting.columns import Request, Sheet
from building_env.fitting.keys import UNITS
from building_env.fitting.series import Column, Series
from building_env.weather.readers.units import IRRADIANCE
from building_env.weather.record import Weather
from building_env.weather.sources import as_weather, is_weather_path, read_weather

_IN_WEATHER = {"outdoor": "temperature", "ghi": "ghi"}  # the names that `read_weather` has for a log's keys


def read_outdoors(source: Any, sheet: Sheet, request: Request) -> Weather:
    """The weather. `columns=` and `units=` apply to its file for what the log itself lacks."""
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # `add_outdoors` tells those that matter
        if not is_weather_path(source):
            if not isinstance(source, str | Weather):
                raise ValueError(f"weather is a path or a Weather, not {type(source).__name__}. Arrays have no times.")
            return as_weather(source)

        lacking = {key: name for key, name in _IN_WEATHER.items() if key not in sheet.columns}
        columns = {name: request.columns[key] for key, name in lacking.items() if sheet.unfound.pop(key, None)}
        units = {name: request.units[key] for key, name in lacking.items() if key in request.units}
        return read_weather(os.fspath(source), columns=columns, units=units, timezone=sheet.timezone, gaps="skip")


def add_outdoors(sheet: Sheet, weather: Weather, repairs: list[str]) -> None:
    """Give a log the weather's temperature and sun, where it has none of its own."""
    if sheet.utc_offset_hours == 0 and sheet.timezone is None and weather.utc_offset_hours:
        sheet.move_to(weather.utc_offset_hours)  # stamps in UTC say nothing of the place
    seconds = as_seconds(weather.times) + 3600 * _hours_behind(weather, sheet)
    _check_overlap(seconds, sheet, weather.name)

    step = 3600 * weather.step_hours
    filled = np.isin(weather.times.astype("datetime64[D]"), weather.gap_dates)
    temperature = Series(seconds + 3600 * weather.temperature_offset_hours, weather.temperature)
    offered = {"outdoor": (temperature, UNITS["°C"])}
    if weather.ghi.any():
        light = Series(seconds + 3600 * weather.sun_offset_hours - step / 2, weather.ghi)
        offered["ghi"] = (light, IRRADIANCE[0])

    for key, (series, unit) in offered.items():
        if key in sheet.columns and not np.isnan(sheet.columns[key].series.values).all():
            repairs.append(f"the log has its own {key}, so that of {weather.name} was not used")
        else:
            known = Series(series.seconds[~filled], series.values[~filled])
            sheet.columns[key] = Column(f"{key} of {weather.name}", known, unit, holds=False, row_seconds=step)


def _hours_behind(weather: Weather, sheet: Sheet) -> float:
    """The hours by which the weather's clock is behind the log's. Stamps that name no zone are local ones."""
    of_weather = weather.utc_offset_hours
    of_log = sheet.utc_offset_hours
    if of_weather is not None and of_log is not None:
        return of_log - of_weather
    if of_weather == 0 and of_log is None and sheet.dated:
        raise ValueError(f"{weather.name} is in UTC, but the log names no time zone. Give the log's with timezone=.")
    return 0.0


def _check_overlap(seconds: np.ndarray, sheet: Sheet, name: str) -> None:
    logged = np.concatenate([column.series.seconds for column in sheet.columns.values()])
    if seconds[0] > logged.max() or seconds[-1] < logged.min():
        days = np.array([seconds[0], seconds[-1], logged.min(), logged.max()]).astype("datetime64[s]").astype("M8[D]")
        raise ValueError(
            f"{name} runs from {days[0]} to {days[1]}, but the log from {days[2]} to {days[3]}. A fit needs the "
            "weather that was measured on the log's own days."
        )
