"""EnergyPlus weather files."""

import re
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from building_env.arrays import Floats, Ints
from building_env.weather.days import Times, duration, durations
from building_env.weather.readers.dates import calendar_days
from building_env.weather.readers.numbers import numbers, whole_numbers
from building_env.weather.readers.readings import Readings
from building_env.weather.readers.table import Line, Table, head, read_rows, split
from building_env.weather.readers.zones import MAX_OFFSET_HOURS
from building_env.weather.record import STEFAN_BOLTZMANN
from building_env.weather.sky import rough_sun


class _AirField(NamedTuple):
    """The column of a property of the air, and the range outside which a value counts as missing."""

    column: int
    lowest: float
    highest: float


class _Location(NamedTuple):
    """A site as the LOCATION line gives it, which may be an impossible one."""

    latitude: float
    longitude: float
    zone: float


_COLUMNS = {"year": 0, "month": 1, "day": 2, "hour": 3, "temperature": 6, "ghi": 13, "dni": 14, "dhi": 15}
_COLUMNS_READ = 22
_MISSING_FROM = {"temperature": 99.9, "ghi": 9999, "dni": 9999, "dhi": 9999}
_MISSING_UP_TO = -99
_AIR = {
    "pressure": _AirField(9, 3e4, 1.2e5),
    "infrared": _AirField(12, 50, 700),
    "wind_direction": _AirField(20, 0, 360),
    "wind_speed": _AirField(21, 0, 40),
}
_LATITUDE_FIELD = 6  # of the LOCATION line
_USUAL_PVGIS_DELAY = 1 / 6  # hours past the hour at which its satellite sees central Europe


def find_location(lines: list[str]) -> tuple[Line, str] | None:
    """The LOCATION line and its delimiter, if these are the lines of an EPW file."""
    top = head(lines)
    if any(re.match(r'[\s"]*(data periods|design conditions)', line.text, re.IGNORECASE) for line in top):
        for line in top:
            if match := re.match(r'[\s"]*location[ "]*([,;\t|])', line.text, re.IGNORECASE):
                return line, match[1]
    return None


def read_epw(lines: list[str], location: Line, delimiter: str) -> Readings:
    """What an EPW file says of the weather. `location` and `delimiter` are those that `find_location` gives."""
    first = _first_row(lines, location)
    top = head(lines[location.first : first])
    period = _data_periods(top, delimiter)
    header = [""] * _COLUMNS_READ
    for name, column in _COLUMNS.items():
        header[column] = name
    table = read_rows(lines, first, delimiter, header, preamble=[], wider=True)

    year = whole_numbers(table, _COLUMNS["year"])
    month = whole_numbers(table, _COLUMNS["month"])
    day = whole_numbers(table, _COLUMNS["day"])
    hour = whole_numbers(table, _COLUMNS["hour"])
    table.check(_COLUMNS["hour"], (hour >= 1) & (hour <= 24), "from 1 to 24")
    try:
        days, dated = calendar_days(year, month, day, table.place)
    except ValueError:  # the year column need not mean anything
        days, dated = calendar_days(None, month, day, table.place)
    stamps = _spread_within_hours(days + (hour - 1) * duration(1), period)

    written = {name: numbers(table, _COLUMNS[name])[0] for name in _MISSING_FROM}
    columns = {}
    for name, values in written.items():
        missing = (values >= _MISSING_FROM[name]) | (values <= _MISSING_UP_TO)
        columns[name] = np.where(missing, np.nan, values)

    site = _site(split(location.text, delimiter), location.first + 1)
    readings = Readings(
        stamps,
        columns,
        table.place,
        temperature_share=1,
        sun_share=0.5,
        latitude=site.latitude,
        longitude=site.longitude,
        utc_offset_hours=site.zone,
        dark_gaps=bool(np.any(written["ghi"] <= _MISSING_UP_TO)),  # EnergyPlus takes negative irradiance as zero
        dated=dated,
        air=_air(table, columns["temperature"]),
    )
    _note_other_end(period, month, day, readings.repairs)

    pvgis_delay = _stated_delay(top)
    if pvgis_delay is not None or "ecmwf/era" in location.text.lower():
        _time_as_pvgis(readings, site, pvgis_delay)
        readings.origin = _origin("EPW from PVGIS", "stamps in UTC")
    else:
        readings.origin = _origin("EPW", f"stamps in UTC{site.zone:+g}, each at the end of its row")
    return readings


def _first_row(lines: list[str], location: Line) -> int:
    """The index of the first line below LOCATION that starts with a digit."""
    for index in range(location.first, len(lines)):
        if re.match(r'[\s"]*\d', lines[index]):
            return index
    raise ValueError("the EPW header is followed by no rows.")


def _data_periods(top: list[Line], delimiter: str) -> list[str]:
    """The cells of the header's DATA PERIODS line, or none if it has no such line."""
    period = []
    for line in top:
        cells = split(line.text, delimiter)
        if cells and cells[0].upper() == "DATA PERIODS":
            period = cells
    return period


def _spread_within_hours(hours: Times, period: list[str]) -> Times:
    """Each row's start, from that of its hour. The minute column is unreliable, so rows are placed by their order."""
    _, first_rows, hour_of_row, counts = np.unique(hours, return_index=True, return_inverse=True, return_counts=True)
    usual_count = float(np.median(counts))
    is_stated = len(period) > 2 and period[2].isdecimal()
    per_hour = int(period[2]) if is_stated else int(usual_count)
    if not 0 < per_hour <= 60 or per_hour != round(usual_count):
        raise ValueError(f"DATA PERIODS gives {per_hour} rows an hour, but the file has {usual_count:g}.")

    within_hour = np.clip(np.arange(len(hours)) - first_rows[hour_of_row], 0, per_hour - 1)
    return np.asarray(hours + within_hour * duration(1 / per_hour))


def _note_other_end(period: list[str], month: Ints, day: Ints, repairs: list[str]) -> None:
    """Note if the rows do not end on the date that DATA PERIODS gives, with month and day in either order."""
    if len(period) < 7:
        return
    end = [int(number) for number in re.findall(r"\b\d\d?\b", period[-1])[:2]]
    if len(end) == 2 and sorted(end) != sorted([month[-1], day[-1]]):
        repairs.append(f"the rows end on {month[-1]}/{day[-1]}, but DATA PERIODS ends on {end[0]}/{end[1]}")


def _stated_delay(top: list[Line]) -> float | None:
    """The irradiance time offset, in hours, that PVGIS writes in the header's comments."""
    comments = " ".join(line.text for line in top).lower()
    offset = re.search(r"irradiance time offset \(h\): *(-?\d{1,2}(?:[.,]\d+)?)", comments)
    return float(offset[1].replace(",", ".")) if offset else None


def _time_as_pvgis(readings: Readings, site: _Location, stated_delay: float | None) -> None:
    """PVGIS writes its UTC rows under a local time zone, and counts the light's delay from each hour's end."""
    readings.stamps_utc_offset_hours = 0.0
    readings.utc_offset_hours = None
    readings.temperature_share = 0.0
    if stated_delay is not None:
        readings.sun_share = 1.0
        readings.sun_delay_hours = stated_delay
    else:
        readings.sun_share = 0.0
        readings.sun_delay_hours = _fitted_delay(readings.stamps, readings.columns, site.latitude, site.longitude)
        readings.repairs.append(
            "this PVGIS file gives no irradiance time offset, so its light was placed "
            f"{60 * readings.sun_delay_hours:.0f} min past each hour in UTC"
        )


def _origin(format_name: str, clock: str) -> dict[str, Any]:
    """What was taken, in values that JSON can hold."""
    columns = {"time": "fields 1 to 4"}
    for name in _MISSING_FROM:
        columns[name] = f"field {_COLUMNS[name] + 1}"
    return {
        "format": format_name,
        "columns": columns,
        "units": {"temperature": "°C", "ghi": "W/m²", "dni": "W/m²", "dhi": "W/m²"},
        "clock": f"{clock}; kept in local standard time",
    }


def _air(table: Table, temperature: Floats) -> dict[str, Floats]:
    """The wind, the pressure and the sky's loss, each as far as its column can be read."""
    air = {}
    for name, field in _AIR.items():
        with suppress(ValueError):
            values = numbers(table, field.column)[0]
            air[name] = np.where((field.lowest <= values) & (values <= field.highest), values, np.nan)
    if "infrared" in air:
        air["sky_loss"] = STEFAN_BOLTZMANN * (temperature + 273.15) ** 4 - air.pop("infrared")
    return air


def _site(location: list[str], line_number: int) -> _Location:
    """The three numbers in the LOCATION line that look most like a site.

    They start at its seventh field or at a later one: a place's name may hold commas, and more fields may follow.
    """
    ranked = []
    for start in range(_LATITUDE_FIELD, max(len(location) - 3, _LATITUDE_FIELD + 1)):
        cells = location[start : start + 3]
        try:
            latitude, longitude, zone = [float(cell.replace(",", ".").replace("−", "-")) for cell in cells]
        except ValueError:
            continue
        possible = abs(latitude) <= 90 and abs(longitude) <= 180 and abs(zone) <= MAX_OFFSET_HOURS
        zone_fits_longitude = abs((longitude / 15 - zone + 12) % 24 - 12) < 3.5
        follows_station_number = location[start - 1].isdecimal()
        rank = (possible, zone_fits_longitude, follows_station_number, -start)
        ranked.append((rank, _Location(latitude, longitude, zone)))

    if not ranked:
        cells = location[_LATITUDE_FIELD : _LATITUDE_FIELD + 3]
        raise ValueError(f"line {line_number}: LOCATION needs latitude, longitude and time zone, not {cells}.")
    _, best = max(ranked)
    return best


def _fitted_delay(utc: Times, light: dict[str, Floats], latitude: float, longitude: float) -> float:
    """The hours after its stamp at which the sun stands as high as a row's global, beam and diffuse light imply."""
    sunny = (light["dni"] > 200) & (light["ghi"] > light["dhi"])
    rows = np.flatnonzero(sunny)[:10_000]
    if len(rows) < 10:
        return _USUAL_PVGIS_DELAY

    implied_height = (light["ghi"] - light["dhi"])[rows] / light["dni"][rows]
    delays = np.arange(61) / 60
    height, _ = rough_sun(utc[rows] + durations(delays)[:, None], latitude, longitude)
    errors = np.square(height - implied_height).mean(axis=1)
    fits_well = errors.min() < 0.05**2
    return float(delays[errors.argmin()]) if fits_well else _USUAL_PVGIS_DELAY
