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
_NAME = re.compile(r"(?is)\s*(?P<kind>temperature|heat|boundary)\s*\.\s*(?P<place>.+?)\s*|\s*(?P<alone>outdoor|ghi)\s*")
_BRACKETS = re.compile(r"(?s)(?P<name>.*?)\s*[(\[](?P<unit>[^()\[\]]*)[)\]]\s*")
_SUFFIX = re.compile(r"(?is)(?P<name>.*\S)[ _](?P<unit>°?[CF]|deg_?[CF]|k?Wh?)")
_UNITS_OF_KIND = {"heat": known.POWER, "ghi": known.IRRADIANCE}  # every other kind is a temperature
_POWER = {unit.name: unit for unit in known.POWER}
_TEMPERATURE = {unit.name: unit for unit in known.TEMPERATURE}
_MISSING = (-999, -9999, -99999)
_FAHRENHEIT_FROM = 45.0  # a room's usual temperature
_KELVIN_FROM = 200.0
_KILOWATTS_BELOW = 40.0  # the whole building's most heat


class Column(NamedTuple):
    """One column of a log, and its unit if anything names it."""

    heading: str
    values: Floats  # as written, with NaN where missing
    unit: Unit | None

    def converted(self, otherwise: Unit) -> Floats:
        """The values in our unit. If they name none, they are taken to be in `otherwise`."""
        unit = self.unit or otherwise
        return (self.values + unit.offset) * unit.scale

    @property
    def is_energy(self) -> bool:
        """Whether its unit is that of an energy, and not of a power."""
        return self.unit is not None and self.unit.per_row


class Series(NamedTuple):
    """Readings at rising times, with NaN where one is unknown."""

    seconds: Floats
    values: Floats


class _Heading(NamedTuple):
    name: str
    unit: str  # "" if it has none


def kind_of(key: str) -> str:
    """The part of a key before its dot, such as "heat" for "heat.kitchen"."""
    return key.partition(".")[0]


def check_keys(keyword: str, given: Mapping[str, str]) -> None:
    """Refuse a key of `columns=` or `units=` that means nothing in a log."""
    others = TIME_KEYS if keyword == "columns" else ("temperature", "heat", "boundary")
    valid = ["outdoor", "ghi", "temperature.ROOM", "heat.ROOM", "boundary.NAME", *others]
    for key in given:
        if key not in others and not _NAME.fullmatch(key):
            raise unknown_name(f"key of {keyword}", key, valid)


def find_columns(timed: TimedTable, repairs: list[str]) -> dict[str, Column]:
    """The log's columns, by keys such as "outdoor" and "heat.kitchen"."""
    table = timed.table
    headings = _split_headings(table.header)
    indices = _indices(timed, headings)

    unused = [
        index
        for index, heading in enumerate(table.header)
        if index not in (*indices.values(), *timed.stamps.columns) and heading
    ]
    if unused:
        repairs.append(f"these columns were not used: {table.listed(unused)}")

    asked = {_key(key): unit for key, unit in timed.units.items()}
    columns = {}
    for key, index in indices.items():
        values, in_cells = numbers(table, index, missing="unavailable|unknown")
        values[np.isin(values, _MISSING)] = np.nan
        unit = _unit(key, asked, written=in_cells or headings[index].unit)
        columns[key] = Column(table.header[index], values, unit)
    return columns


def _indices(timed: TimedTable, headings: list[_Heading]) -> dict[str, int]:
    """Each key's column: the user's, else that with the key as its heading, else that with a weather file's heading."""
    indices = {_key(key): timed.table.named(heading) for key, heading in timed.columns.items() if key not in TIME_KEYS}
    named_by_user = {_key(key) for key in timed.columns}

    for index, heading in enumerate(headings):
        key = _key(heading.name)
        if not _NAME.fullmatch(heading.name) or index in indices.values() or key in named_by_user:
            continue
        if key in indices:
            raise ValueError(f"the column {key!r} is there twice.")
        indices[key] = index

    for key, quantity in (("outdoor", QUANTITIES["temperature"]), ("ghi", QUANTITIES["ghi"])):
        if key in indices:
            continue
        surest_heading = quantity.headings[:1]
        free = [index for index in timed.candidates(key, surest_heading) if index not in indices.values()]
        if free:
            indices[key] = free[0]
    return indices


def _unit(key: str, asked: Mapping[str, str], written: str) -> Unit | None:
    """A column's unit: that which the user asked for, for it or for its kind, or else that written in the file."""
    kind = kind_of(key)
    choices = _UNITS_OF_KIND.get(kind, known.TEMPERATURE)
    texts = [asked.get(key), asked.get(kind)]
    if choices is known.TEMPERATURE:
        texts.append(asked.get("temperature"))
    texts.append(written)

    text = next((text for text in texts if text), None)
    if text is None:
        return None
    named = units_in(text, choices)
    if len(named) != 1:
        raise unknown_name(f"unit of {key}", text, [unit.name for unit in choices])
    return named[0]


def _key(name: str) -> str:
    """A column's name in its plain spelling, such as "heat.Hall" for " Heat . Hall". Any other text stays as it is."""
    match = _NAME.fullmatch(name)
    if not match:
        return name
    if match["alone"]:
        return match["alone"].lower()
    return f"{match['kind'].lower()}.{match['place']}"


def _split_headings(header: list[str]) -> list[_Heading]:
    """A unit stands in brackets, or ends every heading of its kind. Any other word in brackets is part of a name."""
    headings = []
    for heading in header:
        match = _BRACKETS.fullmatch(heading)
        if match and _is_unit(match["unit"]):
            headings.append(_name_and_unit(match))
        else:
            headings.append(_Heading(heading, unit=""))

    for kind in ("temperature.", "heat."):
        of_kind = [index for index, heading in enumerate(header) if heading.lower().startswith(kind)]
        matches = [_SUFFIX.fullmatch(header[index]) for index in of_kind]
        with_suffix = [match for match in matches if match]
        suffixes = {match["unit"].lower() for match in with_suffix}
        if len(with_suffix) == len(of_kind) and len(suffixes) == 1:
            for index, match in zip(of_kind, with_suffix, strict=True):
                headings[index] = _name_and_unit(match)
    return headings


def _name_and_unit(match: re.Match[str]) -> _Heading:
    return _Heading(match["name"], match["unit"].replace("_", ""))


def _is_unit(text: str) -> bool:
    """Whether some text is a unit that we know, or looks like one that must be refused."""
    units = known.TEMPERATURE + known.POWER + known.IRRADIANCE
    return bool(units_in(text, units) or re.search(r"(?i)btu|therm\b|%|/", text))


def temperature_unit(rooms: list[Column], repairs: list[str]) -> Unit:
    """The unit of the temperatures that name none. Rooms are never as warm in °C as they are cold in °F."""
    without_unit = [room.values for room in rooms if room.unit is None]
    if all(np.isnan(values).all() for values in without_unit):
        return _TEMPERATURE["°C"]

    usual = np.nanmedian(np.concatenate(without_unit))
    if usual <= _FAHRENHEIT_FROM:
        return _TEMPERATURE["°C"]
    unit = _TEMPERATURE["K" if usual > _KELVIN_FROM else "°F"]
    repairs.append(f"the rooms are at about {usual:.0f}, so temperatures with no unit were taken as {unit.name}")
    return unit


def watts(heats: dict[str, Column], seconds: Floats, repairs: list[str]) -> dict[str, Series]:
    """For each column, the times of its readings and the mean W from each to the next, or NaN where that is unknown."""
    counters = {key for key, column in heats.items() if _is_counter(column)}
    unit = _power_unit([column for key, column in heats.items() if key not in counters], repairs)

    powers = {}
    for key, column in heats.items():
        if key in counters:
            powers[key] = _from_counter(key, column, seconds, repairs)
        elif column.is_energy:
            powers[key] = Series(seconds, column.converted(unit) / _row_seconds(seconds))
        else:
            powers[key] = Series(seconds, column.converted(unit))
    return powers


def _power_unit(columns: list[Column], repairs: list[str]) -> Unit:
    """The unit of the heats that name none, from their size."""
    peaks = [np.nanmax(np.abs(column.values), initial=0) for column in columns if column.unit is None]
    if 0 < sum(peaks) < _KILOWATTS_BELOW:
        repairs.append(f"no heat is above {max(peaks):g}, so heat with no unit was taken as kW")
        return _POWER["kW"]
    return _POWER["W"]


def _row_seconds(seconds: Floats) -> Floats:
    """How long each row lasts. The last is as long as the one before it, and none lasts through a gap."""
    spans = np.diff(seconds, append=2 * seconds[-1] - seconds[-2])
    longest = 2 * np.median(np.diff(seconds))
    return np.asarray(spans.clip(max=longest))


def _from_counter(key: str, column: Column, seconds: Floats, repairs: list[str]) -> Series:
    """The mean W between the readings of an energy counter. It is unknown where the counter was set back."""
    read = ~np.isnan(column.values)
    per_second = np.append(np.diff(column.values[read]) / np.diff(seconds[read]), np.nan)
    unit = column.unit
    if unit is None:
        most_per_hour = 3600 * np.nanmax(per_second)
        unit = _POWER["kWh" if most_per_hour < _KILOWATTS_BELOW else "Wh"]

    set_back = per_second < 0
    repair = f"{key} was read as a counter of {unit.name}"
    if set_back.any():
        repair += f", which was set back {np.count_nonzero(set_back)} times"
    repairs.append(repair)
    return Series(seconds[read], np.where(set_back, np.nan, per_second * unit.scale))


def _is_counter(column: Column) -> bool:
    """A counter may be set back to zero now and then, even every night, but otherwise never falls."""
    if column.unit is not None and not column.is_energy:
        return False
    values = column.values[~np.isnan(column.values)]
    moves = np.diff(values)
    rises = np.count_nonzero(moves > 0)
    falls = moves < 0
    set_back = values[1:][falls] < 0.3 * values[:-1][falls]

    mostly_rises = rises >= 10 and 6 * falls.sum() < rises
    hardly_slips = np.count_nonzero(~set_back) <= rises / 200
    return bool(mostly_rises and hardly_slips)
