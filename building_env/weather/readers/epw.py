"""EnergyPlus weather files."""

import re
from contextlib import suppress

import numpy as np

from building_env.arrays import Floats
from building_env.weather.days import Times, duration, durations
from building_env.weather.readers.dates import calendar_days
from building_env.weather.readers.numbers import numbers, whole_numbers
from building_env.weather.readers.readings import Readings
from building_env.weather.readers.table import Line, Table, head, read_rows, split
from building_env.weather.record import STEFAN_BOLTZMANN
from building_env.weather.sky import rough_sun

_HEADINGS = {0: "year", 1: "month", 2: "day", 3: "hour", 6: "temperature", 13: "ghi", 14: "dni", 15: "dhi"}
_MISSING_FROM = {6: 99.9, 13: 9999, 14: 9999, 15: 9999}
_AIR = {
    "pressure": (9, 3e4, 1.2e5),
    "infrared": (12, 50, 700),
    "wind_direction": (20, 0, 360),
    "wind_speed": (21, 0, 40),
}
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
    first = next((at for at in range(location.first, len(lines)) if re.match(r'[\s"]*\d', lines[at])), None)
    if first is None:
        raise ValueError("the EPW header is followed by no rows.")
    top = head(lines[location.first : first])
    header = {cells[0].upper(): cells for line in top if (cells := split(line.text, delimiter))}
    table = read_rows(lines, first, delimiter, [_HEADINGS.get(column, "") for column in range(22)], [], wider=True)

    year, month, day, hour = (whole_numbers(table, column) for column in range(4))
    table.check(3, (hour >= 1) & (hour <= 24), "from 1 to 24")
    try:
        days, dated = calendar_days(year, month, day, table.place)
    except ValueError:  # the year column need not mean anything
        days, dated = calendar_days(None, month, day, table.place)
    hours = days + (hour - 1) * duration(1)

    # The minute column is unreliable, so rows within an hour are placed by their order.
    _, starts, of_row, counts = np.unique(hours, return_index=True, return_inverse=True, return_counts=True)
    period = header.get("DATA PERIODS", [])
    per_hour = int(period[2]) if period[2:] and period[2].isdecimal() else int(np.median(counts))
    if not 0 < per_hour <= 60 or per_hour != round(float(np.median(counts))):
        raise ValueError(f"DATA PERIODS gives {per_hour} rows an hour, but the file has {np.median(counts):g}.")
    stamps = hours + np.clip(np.arange(len(hours)) - starts[of_row], 0, per_hour - 1) * duration(1 / per_hour)

    written = {column: numbers(table, column)[0] for column in _MISSING_FROM}
    columns = {
        _HEADINGS[column]: np.where((values >= _MISSING_FROM[column]) | (values <= -99), np.nan, values)
        for column, values in written.items()
    }
    readings = Readings(stamps, columns, table.place, temperature_share=1, sun_share=0.5, dated=dated)
    readings.air = _air(table, columns["temperature"])
    latitude, longitude, zone = _site(split(location.text, delimiter), location.first + 1)
    readings.latitude = latitude
    readings.longitude = longitude
    readings.utc_offset_hours = zone
    readings.dark_gaps = bool(np.any(written[13] <= -99))  # EnergyPlus takes negative irradiance as zero

    end = [int(number) for number in re.findall(r"\b\d\d?\b", period[-1])[:2]] if len(period) >= 7 else []
    if len(end) == 2 and sorted(end) != sorted([month[-1], day[-1]]):
        readings.repairs.append(f"the rows end on {month[-1]}/{day[-1]}, but DATA PERIODS ends on {end[0]}/{end[1]}")
    # PVGIS writes its UTC rows under a local time zone, and counts this offset from each hour's end.
    comments = " ".join(line.text for line in top).lower()
    offset = re.search(r"irradiance time offset \(h\): *(-?\d{1,2}(?:[.,]\d+)?)", comments)
    if is_pvgis := bool(offset) or "ecmwf/era" in location.text.lower():
        readings.stamps_utc_offset_hours = 0.0
        readings.utc_offset_hours = None
        readings.temperature_share = 0.0
        readings.sun_share = float(bool(offset))
        if offset:
            readings.sun_delay_hours = float(offset[1].replace(",", "."))
        else:
            readings.sun_delay_hours = _fitted_delay(stamps, columns, latitude, longitude)
            readings.repairs.append(
                "this PVGIS file gives no irradiance time offset, so its light was placed "
                f"{60 * readings.sun_delay_hours:.0f} min past each hour in UTC"
            )
    readings.origin = {
        "format": "EPW from PVGIS" if is_pvgis else "EPW",
        "columns": {"time": "fields 1 to 4"} | {_HEADINGS[column]: f"field {column + 1}" for column in written},
        "units": {"temperature": "°C"} | dict.fromkeys(("ghi", "dni", "dhi"), "W/m²"),
        "clock": "stamps in UTC; kept in local standard time"
        if is_pvgis
        else f"stamps in UTC{zone:+g}, each at the end of its row; kept in local standard time",
    }
    return readings


def _air(table: Table, temperature: Floats) -> dict[str, Floats]:
    air = {}
    for name, (column, lowest, highest) in _AIR.items():
        with suppress(ValueError):
            values = numbers(table, column)[0]
            air[name] = np.where((lowest <= values) & (values <= highest), values, np.nan)
    if "infrared" in air:
        air["sky_loss"] = STEFAN_BOLTZMANN * (temperature + 273.15) ** 4 - air.pop("infrared")
    return air


def _site(location: list[str], line_number: int) -> tuple[float, float, float]:
    """From the seventh field on, or from a later one: a place's name may hold commas, and more fields may follow."""
    found = []
    for at in range(6, max(len(location) - 3, 7)):
        try:
            latitude, longitude, zone = (
                float(each.replace(",", ".").replace("−", "-")) for each in location[at : at + 3]
            )
        except ValueError:
            continue
        possible = abs(latitude) <= 90 and abs(longitude) <= 180 and abs(zone) <= 14
        fits = abs((longitude / 15 - zone + 12) % 24 - 12) < 3.5
        found.append(((possible, fits, location[at - 1].isdecimal(), -at), (latitude, longitude, zone)))
    if not found:
        raise ValueError(f"line {line_number}: LOCATION needs latitude, longitude and time zone, not {location[6:9]}.")
    return max(found)[1]


def _fitted_delay(utc: Times, light: dict[str, Floats], latitude: float, longitude: float) -> float:
    """The hours after its stamp at which the sun stands as high as a row's global, beam and diffuse light imply."""
    rows = np.flatnonzero((light["dni"] > 200) & (light["ghi"] > light["dhi"]))[:10_000]
    if len(rows) < 10:
        return _USUAL_PVGIS_DELAY
    implied = (light["ghi"] - light["dhi"])[rows] / light["dni"][rows]
    delays = np.arange(61) / 60
    height = rough_sun(utc[rows] + durations(delays)[:, None], latitude, longitude)[0]
    errors = np.square(height - implied).mean(axis=1)
    return float(delays[errors.argmin()]) if errors.min() < 0.05**2 else _USUAL_PVGIS_DELAY
