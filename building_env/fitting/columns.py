"""The columns of a measurement log: which holds what, and in which unit."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from building_env.arrays import Floats
from building_env.errors import unknown_name
from building_env.weather.readers import units as known
from building_env.weather.readers.csv_weather import QUANTITIES
from building_env.weather.readers.numbers import numbers
from building_env.weather.readers.stamps import TIME_KEYS
from building_env.weather.readers.timed import TimedTable
from building_env.weather.readers.units import Unit, units_in

SOUGHT = ("outdoor.*", "temperature .+", "heat .+")
_NAME = re.compile(r"(?is)\s*(temperature|heat|boundary)\s*\.\s*(.+?)\s*|\s*(outdoor|ghi)\s*")
_UNIT = re.compile(r"(?s)(.*?)\s*[(\[]([^()\[\]]*)[)\]]\s*")
_SUFFIX = re.compile(r"(?is)(.*\S)[ _](°?[CF]|deg_?[CF]|k?Wh?)")
_MISSING = (-999, -9999, -99999)
_FAHRENHEIT_FROM = 45.0  # a room's usual temperature
_KELVIN_FROM = 200.0
_KILOWATTS_BELOW = 40.0  # the whole building's most heat


class Column(NamedTuple):
    heading: str
    values: Floats  # as written, with NaN where missing
    unit: Unit | None

    def converted(self, otherwise: Unit) -> Floats:
        unit = self.unit or otherwise
        return (self.values + unit.offset) * unit.scale


def check_keys(keyword: str, given: Mapping[str, str]) -> None:
    others = TIME_KEYS if keyword == "columns" else ("temperature", "heat", "boundary")
    for key in given:
        if key not in others and not _NAME.fullmatch(key):
            raise unknown_name(
                f"key of {keyword}", key, ["outdoor", "ghi", "temperature.ROOM", "heat.ROOM", "boundary.NAME", *others]
            )


def find_columns(timed: TimedTable, repairs: list[str]) -> dict[str, Column]:
    """By names such as "outdoor" and "heat.kitchen"."""
    header = timed.table.header
    places = {_key(key): timed.table.named(heading) for key, heading in timed.columns.items() if key not in TIME_KEYS}
    names, written = _without_units(header)
    for at, name in enumerate(names):
        if _NAME.fullmatch(name) and at not in places.values() and _key(name) not in map(_key, timed.columns):
            if _key(name) in places:
                raise ValueError(f"the column {_key(name)!r} is there twice.")
            places[_key(name)] = at
    for key, patterns in (("outdoor", QUANTITIES["temperature"].headings[:1]), ("ghi", QUANTITIES["ghi"].headings[:1])):
        if key not in places and (found := [at for at in timed.candidates(key, patterns) if at not in places.values()]):
            places[key] = found[0]
    if unused := [
        at for at in range(len(header)) if at not in (*places.values(), *timed.stamps.columns) and header[at]
    ]:
        repairs.append(f"these columns were not used: {timed.table.listed(unused)}")
    columns = {}
    asked = {_key(key): unit for key, unit in timed.units.items()}
    for key, at in places.items():
        kind = key.partition(".")[0]
        choices = {"heat": known.POWER, "ghi": known.IRRADIANCE}.get(kind, known.TEMPERATURE)
        values, in_cells = numbers(timed.table, at, missing="unavailable|unknown")
        given = asked.get(key) or asked.get(kind) or (choices is known.TEMPERATURE and asked.get("temperature"))
        found_units = units_in(text := given or in_cells or written[at], choices)
        if text and len(found_units) != 1:
            raise unknown_name(f"unit of {key}", text, [unit.name for unit in choices])
        values[np.isin(values, _MISSING)] = np.nan
        columns[key] = Column(header[at], values, next(iter(found_units), None))
    return columns


def _key(name: str) -> str:
    found = _NAME.fullmatch(name)
    return name if not found else found[3].lower() if found[3] else f"{found[1].lower()}.{found[2]}"


def _without_units(header: list[str]) -> tuple[list[str], list[str]]:
    """A unit stands in brackets, or ends every heading of its kind. Any other word in brackets is part of a name."""
    every = (*known.TEMPERATURE, *known.POWER, *known.IRRADIANCE)
    split = [found if (found := _UNIT.fullmatch(each)) and _is_unit(found[2], every) else None for each in header]
    for kind in ("temperature.", "heat."):
        own = {at: _SUFFIX.fullmatch(each) for at, each in enumerate(header) if each.lower().startswith(kind)}
        if len({found and found[2].lower() for found in own.values()}) == 1 and all(own.values()):
            split = [own.get(at, found) for at, found in enumerate(split)]
    names = [found[1] if found else each for found, each in zip(split, header, strict=True)]
    return names, [found[2].replace("_", "") if found else "" for found in split]


def _is_unit(text: str, every: tuple[Unit, ...]) -> bool:
    return bool(units_in(text, every) or re.search(r"(?i)btu|therm\b|%|/", text))


def temperature_unit(rooms: list[Column], repairs: list[str]) -> Unit:
    """For the temperatures that name none. Rooms are never as warm in °C as they are cold in °F."""
    celsius, fahrenheit, kelvin, _ = known.TEMPERATURE
    values = np.concatenate([np.zeros(0), *(each.values for each in rooms if each.unit is None)])
    if np.isnan(values).all():
        return celsius
    usual = np.nanmedian(values)
    unit = kelvin if usual > _KELVIN_FROM else fahrenheit if usual > _FAHRENHEIT_FROM else celsius
    repairs += [f"the rooms are at about {usual:.0f}, so temperatures with no unit were taken as {unit.name}"] * (
        unit != celsius
    )
    return unit


def watts(heats: dict[str, Column], seconds: Floats, repairs: list[str]) -> dict[str, tuple[Floats, Floats]]:
    """For each column, the times of its readings and the mean W from each to the next, or NaN where that is unknown."""
    by_name = {unit.name: unit for unit in known.POWER}
    counters = {
        key for key, each in heats.items() if (each.unit is None or each.unit.per_row) and _counts_up(each.values)
    }
    plain = [
        np.nanmax(np.abs(each.values), initial=0)
        for key, each in heats.items()
        if each.unit is None and key not in counters
    ]
    usual = by_name["kW" if 0 < sum(plain) < _KILOWATTS_BELOW else "W"]
    repairs += [f"no heat is above {max(plain, default=0):g}, so heat with no unit was taken as kW"] * (
        usual.name == "kW"
    )
    found = {}
    for key, column in heats.items():
        if key not in counters:
            spans = np.diff(seconds, append=2 * seconds[-1] - seconds[-2]).clip(max=2 * np.median(np.diff(seconds)))
            found[key] = seconds, column.converted(usual) / (spans if column.unit and column.unit.per_row else 1)
            continue
        read = ~np.isnan(column.values)
        rates = np.append(np.diff(column.values[read]) / np.diff(seconds[read]), np.nan)
        unit = column.unit or by_name["kWh" if 3600 * np.nanmax(rates) < _KILOWATTS_BELOW else "Wh"]
        resets = np.count_nonzero(rates < 0)
        repairs.append(
            f"{key} was read as a counter of {unit.name}" + f", which was set back {resets} times" * bool(resets)
        )
        found[key] = seconds[read], np.where(rates < 0, np.nan, rates * unit.scale)
    return found


def _counts_up(values: Floats) -> bool:
    """A counter may be set back to zero now and then, even every night, but otherwise never falls."""
    values = values[~np.isnan(values)]
    moves = np.diff(values)
    rises = np.count_nonzero(moves > 0)
    falls = moves < 0
    set_back = values[1:][falls] < 0.3 * values[:-1][falls]
    return bool(rises >= 10 and 6 * falls.sum() < rises and np.count_nonzero(~set_back) <= rises / 200)
