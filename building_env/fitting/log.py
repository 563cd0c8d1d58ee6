"""A measurement log, repaired and brought to even steps."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from building_env.arrays import Bools, Floats
from building_env.errors import unknown_name
from building_env.fitting.columns import Request, Sheet, joined, lines_of, read_sheet
from building_env.fitting.heat import read_heat
from building_env.fitting.keys import is_equipment, key_of, kind_of, place_of, places_of, with_plain_keys
from building_env.fitting.outdoors import add_outdoors, read_outdoors
from building_env.fitting.sensors import read_sensors
from building_env.fitting.series import Column, Series, latest, means
from building_env.fitting.steps import FEWEST_DAYS, SLACK_DAYS, Steps, even_steps
from building_env.weather.days import DAY_SECONDS, Times
from building_env.weather.readers.table import naming
from building_env.weather.readers.timed import checked_names
from building_env.weather.record import Weather

MOST_ROOMS = 30
_BRIDGED_HOURS = {"outdoor": 3.0, "boundary": 24.0, "ghi": 2.0, "heat": 1.0}  # the longest gap that is filled
_LONGEST_NAME = 90
_PEAK_QUANTILE = 0.999
_MOST_RATING = 1e9  # W
_LEAST_KELVIN = 3.0  # between the rooms and outdoors, in a rough heat loss


@dataclass(frozen=True)
class Log:
    """Measurements in even steps. Make one with `read_log`.

    The rooms' temperatures are those at a step's start, and every other series gives its mean over the step.

    Attributes:
        name: The file's name, or "the DataFrame".
        rooms: The names of the rooms, in the order of the arrays' columns.
        times: Each step's start, in local standard time. Of a long break between two periods, only a day is kept.
        step_seconds: The length of a step.
        temperature: The air's °C, step by room. It is NaN where not measured, and never taken from a later reading.
        heat: The heat in W, step by room, which is negative for cooling.
        outdoor: The outdoor temperature in each step, in °C.
        ghi: The global horizontal irradiance in each step, in W/m², or None if the log has no sun.
        boundaries: Each boundary's temperature in each step, in °C, by its name.
        complete: Whether each step's heat and weather are known.
        peaks: The most heating and the most cooling of each room, in W. Neither is negative.
        dated: Whether the stamps have dates, and do not just count from a start.
        repairs: What was repaired, assumed or dropped.
        shared: Whether one meter serves several rooms. Their shares of `heat` are even until a fit has found them.
        latitude: The latitude in degrees north, if the weather's file gives it.
    """

    name: str
    rooms: list[str]
    times: Times = field(repr=False)
    step_seconds: int
    temperature: Floats = field(repr=False)
    heat: Floats = field(repr=False)
    outdoor: Floats = field(repr=False)
    ghi: Floats | None = field(repr=False)
    boundaries: dict[str, Floats] = field(repr=False)
    complete: Bools = field(repr=False)
    peaks: Floats = field(repr=False)
    dated: bool
    repairs: list[str]
    shared: bool = False
    latitude: float | None = None

    @property
    def steps_per_hour(self) -> int:
        """The number of steps in an hour."""
        return 3600 // self.step_seconds

    @property
    def whole(self) -> Bools:
        """Whether each step has all its readings."""
        return self.complete & ~np.isnan(self.temperature).any(axis=1)


class _Heat(NamedTuple):
    """The W in each step, and the most heating and the most cooling."""

    watts: Floats
    peaks: Floats


def read_log(
    source: Any,
    *,
    columns: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
    timezone: str | None = None,
    ratings: Mapping[str, float] | None = None,
    weather: Any = None,
) -> Log:
    """Read measurements, repair them and bring them to even steps.

    Args:
        source: The path of a table, a pandas DataFrame, or a list of those. It is a download from Home Assistant,
            ecobee or Nest, or has the columns `time`, `outdoor`, `temperature.ROOM`, and `heat.ROOM` or `heat`. It may
            have `cooling.ROOM` or `cooling`, `ghi` and `boundary.NAME`.
        columns: A mapping from those names to other headings, or to the entities of a long log.
        units: A mapping from those names, or from "temperature" or "heat", to a unit such as "°F", "kW" or "%".
        timezone: The place's time zone, such as "Europe/Berlin". Stamps that name no zone are on its clocks.
        ratings: For each run time, switch or valve, the W of heat while it runs. They are negative for cooling.
        weather: The path of a weather file, or a `Weather`, for the outdoor temperature and the sun that the log lacks.

    Returns:
        The log. Its `repairs` say what was repaired or dropped.

    Raises:
        ValueError: If the source cannot be understood, leaves a unit or a rating open, or holds too little for a fit.
    """
    request = Request(
        columns=with_plain_keys("columns", checked_names("columns", columns)),
        units=with_plain_keys("units", checked_names("units", units)),
        ratings=with_plain_keys("ratings", _checked_ratings(ratings)),
        timezone=timezone,
    )
    sources = list(source) if isinstance(source, list | tuple) and source else [source]
    names = [os.fspath(part) if isinstance(part, str | os.PathLike) else "the DataFrame" for part in sources]
    others = f" and {len(sources) - 1} more" if len(sources) > 1 else ""

    repairs: list[str] = []
    sheets = []
    for part, name in zip(sources, names, strict=True):
        lines = lines_of(part)
        with naming(name):
            sheets.append(read_sheet(lines, request, repairs))
    with naming(names[0] + others):
        sheet = joined(sheets)
    outdoors = None if weather is None else read_outdoors(weather, sheet, request)

    with naming(names[0] + others):
        log = _log(Path(names[0]).name + others, sheet, request, outdoors, repairs)
        _check_enough_for_a_fit(log)
    return replace(log, repairs=list(dict.fromkeys(repairs)))


def _checked_ratings(ratings: object) -> dict[str, float]:
    if ratings is None:
        return {}
    if not isinstance(ratings, Mapping) or not all(isinstance(key, str) for key in ratings):
        raise ValueError(f'ratings must map names to W, as {{"heat.living": 6000}} does, not {ratings!r}.')
    for key, watts in ratings.items():
        is_number = isinstance(watts, Real) and not isinstance(watts, bool) and math.isfinite(watts)
        if not is_number or not 0 < abs(watts) < _MOST_RATING:
            raise ValueError(f"the rating of {key} must be a number of W other than 0, not {watts!r}.")
    return {key: float(watts) for key, watts in ratings.items()}


def _log(name: str, sheet: Sheet, request: Request, weather: Weather | None, repairs: list[str]) -> Log:
    rooms = _room_names(sheet, has_weather=weather is not None)
    own_keys = list(sheet.columns)
    if weather is not None:
        add_outdoors(sheet, weather, repairs)
    for error in sheet.unfound.values():
        raise error
    if sheet.utc_offset_hours == 0 and sheet.timezone is None:
        repairs.append("the stamps are in UTC, which was taken as local time. timezone= puts noon in its place")

    own_columns = [sheet.columns[key] for key in own_keys if kind_of(key) == "temperature" or is_equipment(key)]
    steps = even_steps(own_columns, [sheet.columns[key] for key in own_keys], repairs)
    sensors = read_sensors(sheet.columns, steps.moments, repairs)
    temperatures = {room: latest(sensors.pop(f"temperature.{room}"), steps.starts, steps.seconds) for room in rooms}
    temperatures = _measured(temperatures, steps)
    outside, complete = _input_means(sensors, steps, repairs)

    equipment = _equipment(sheet.columns, rooms, request, repairs)
    kelvin = np.nanmean(np.abs(np.stack(list(temperatures.values())) - outside["outdoor"]))
    ratings = {_in_only_room(key, rooms): watts for key, watts in request.ratings.items()}
    watts = read_heat(equipment, ratings, max(float(kelvin), _LEAST_KELVIN), len(rooms), repairs)
    watts = {key: series.held(steps.moments) if equipment[key].holds else series for key, series in watts.items()}
    mean_watts, heat_is_known = _input_means(watts, steps, repairs)
    complete &= heat_is_known
    heats = _by_room(watts, mean_watts, rooms, list(temperatures), len(complete), repairs)

    has_sun = "ghi" in outside and outside["ghi"].any()
    if not has_sun:
        repairs.append("the log has no sun (ghi), so a gain around noon stands in for it")
    if not complete.all():
        hours = (~complete).sum() * steps.seconds / 3600
        repairs.append(f"{hours:,.3g} hours lie in long gaps of the heat or the weather, and were left out")

    return Log(
        name=name,
        rooms=list(temperatures),
        times=steps.starts.astype(np.int64).astype("datetime64[s]"),
        step_seconds=steps.seconds,
        temperature=np.stack(list(temperatures.values()), axis=1),
        heat=np.stack([heat.watts for heat in heats], axis=1),
        outdoor=outside["outdoor"],
        ghi=outside["ghi"] if has_sun else None,
        boundaries={boundary: outside[f"boundary.{boundary}"] for boundary in places_of("boundary", outside)},
        complete=complete,
        peaks=np.array([heat.peaks for heat in heats]),
        dated=sheet.dated,
        repairs=repairs,
        shared=len(temperatures) > 1 and bool(watts) and not any(map(place_of, watts)),
        latitude=weather.site.latitude if weather is not None and weather.site else None,
    )


def _check_enough_for_a_fit(log: Log) -> None:
    days = log.whole.sum() * log.step_seconds / DAY_SECONDS
    if days < FEWEST_DAYS - SLACK_DAYS:
        raise ValueError(
            f"holds {days:.1f} days with all their readings, but a fit needs at least {FEWEST_DAYS}. Three weeks "
            "or more are better."
        )
    if not log.heat.any():
        raise ValueError("no room is ever heated or cooled, so nothing gives the size of the building's losses.")


def _room_names(sheet: Sheet, has_weather: bool) -> list[str]:
    """The rooms that have a temperature, once the columns are known to make up a log."""
    for key, error in sheet.unfound.items():
        if not has_weather or key not in ("outdoor", "ghi"):
            raise error
    rooms = places_of("temperature", sheet.columns)
    equipment = [key for key in sheet.columns if is_equipment(key)]
    boundaries = places_of("boundary", sheet.columns)

    is_there = {"outdoor": has_weather or "outdoor" in sheet.columns, "temperature.ROOM": rooms, "heat.ROOM": equipment}
    for key in is_there:
        if not is_there[key]:
            alternative = ", or give a file with weather=" if key == "outdoor" else ""
            raise ValueError(
                f"has no column {key}. Its columns are {sheet.headings}. "
                f'Name one with columns={{"{key}": HEADING}}{alternative}.'
            )
    for key in equipment:
        if place_of(key) and place_of(key) not in rooms:
            raise ValueError(f"{key} has no temperature. {unknown_name('room', place_of(key), rooms)}")
    for name in rooms + boundaries:
        if len(name) > _LONGEST_NAME or name == "outdoors" or (name in rooms and name in boundaries):
            raise ValueError(f"the name {name[:100]!r} is too long, reserved, or both a room's and a boundary's.")
    if len(rooms) > MOST_ROOMS:
        raise ValueError(f"holds {len(rooms)} rooms; the limit is {MOST_ROOMS}.")
    return rooms


def _in_only_room(key: str, rooms: list[str]) -> str:
    """In a building of one room, that room's heater is the whole building's."""
    return key_of(kind_of(key), rooms[0]) if len(rooms) == 1 and not place_of(key) else key


def _equipment(
    columns: Mapping[str, Column], rooms: list[str], request: Request, repairs: list[str]
) -> dict[str, Column]:
    """The heaters and coolers. Beside those of single rooms, a meter of the whole building is taken for their sum."""
    keys = [key for key in columns if is_equipment(key)]
    kinds_of_rooms = {kind_of(key) for key in keys if place_of(key)}
    for total in [key for key in keys if key in kinds_of_rooms]:
        if total in request.columns:
            raise ValueError(f"{total} is one meter for all rooms, so no room can have its own {total}.ROOM beside it.")
        repairs.append(f"the rooms have their own meters, so the column {columns[total].heading!r} was not used")
        keys.remove(total)
    return {_in_only_room(key, rooms): columns[key] for key in keys}


def _measured(temperatures: dict[str, Floats], steps: Steps) -> dict[str, Floats]:
    """The rooms whose sensors work most of the time, or at least half as long as the best one."""
    shares = {room: np.mean(~np.isnan(values[steps.recorded])) for room, values in temperatures.items()}
    best = max(shares.values())
    if best == 0:
        raise ValueError(f"the temperature of {', '.join(shares)} is missing or stuck all the time.")
    least = 0.5 if best >= 0.5 else best / 2
    return {room: values for room, values in temperatures.items() if shares[room] >= least}


def _input_means(inputs: Mapping[str, Series], steps: Steps, repairs: list[str]) -> tuple[dict[str, Floats], Bools]:
    """Each input's mean over each step, and the steps in which all are known.

    An input that is mostly missing is dropped, unless no fit can do without it.
    """
    found = {}
    complete = np.ones(len(steps.starts), np.bool_)
    for key, series in inputs.items():
        kind = "heat" if is_equipment(key) else kind_of(key)
        mean, is_known = means(series, steps.starts, steps.seconds, _BRIDGED_HOURS[kind], kind in ("heat", "ghi"))
        known_share = is_known[steps.recorded].mean()
        is_needed = kind in ("outdoor", "heat")
        if known_share >= 0.5 or (is_needed and is_known.sum() * steps.seconds >= FEWEST_DAYS * DAY_SECONDS):
            found[key] = mean
            complete &= is_known
        elif is_needed:
            raise ValueError(
                f"{key} is missing or stuck for {1 - known_share:.0%} of the time. Mend or remove that part."
            )
        else:
            repairs.append(f"{key} is missing most of the time, and was dropped")
    return found, complete


def _by_room(
    readings: Mapping[str, Series],
    mean_watts: Mapping[str, Floats],
    all_rooms: list[str],
    rooms: list[str],
    steps: int,
    repairs: list[str],
) -> list[_Heat]:
    """The heat of each of the `rooms` that are kept. That of any other place is shared among them."""
    for room in all_rooms:
        if room not in rooms:
            repair = f"the sensor of {room} is missing or stuck most of the time, so the room was dropped"
            is_heated = room in map(place_of, readings)
            repairs.append(repair + (", and its heat was shared among the others" if is_heated else ""))

    watts = np.zeros((len(rooms), steps))
    peaks = np.zeros((len(rooms), 2))
    for key, series in readings.items():
        is_its_room = np.array([room == place_of(key) for room in rooms])
        shares = is_its_room if is_its_room.any() else np.full(len(rooms), 1 / len(rooms))
        watts += np.outer(shares, mean_watts[key])
        peaks += np.outer(shares, _peaks(series.without_missing().values, mean_watts[key]))
    return [_Heat(*room) for room in zip(watts, peaks, strict=True)]


def _peaks(readings: Floats, step_means: Floats) -> Floats:
    """The most heating and the most cooling. They are quantiles, as one wild reading must not size a heater."""
    heating = max(np.quantile(readings, _PEAK_QUANTILE), np.quantile(step_means, _PEAK_QUANTILE), 0)
    cooling = max(np.quantile(-readings, _PEAK_QUANTILE), np.quantile(-step_means, _PEAK_QUANTILE), 0)
    return np.array([heating, cooling])
