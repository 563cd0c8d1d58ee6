"""EnergyPlus weather files."""

import re

import numpy as np

from building_env.weather.days import duration
from building_env.weather.readers.dates import calendar_days
from building_env.weather.readers.readings import Readings
from building_env.weather.readers.stamps import whole_numbers
from building_env.weather.readers.table import HEADER_LINES, Lines, Table, split

_HEADINGS = {0: "year", 1: "month", 2: "day", 3: "hour", 6: "temperature", 13: "ghi", 14: "dni", 15: "dhi"}
_MISSING_FROM = {6: 99.9, 13: 9999, 14: 9999, 15: 9999}


def find_location(lines: Lines) -> tuple[int, str] | None:
    """The position and delimiter of the LOCATION line, if these are the lines of an EPW file."""
    head = [line for _, line in lines[:HEADER_LINES]]
    if any(re.match(r'[\s"]*(data periods|design conditions)', line, re.IGNORECASE) for line in head):
        for position, line in enumerate(head):
            if match := re.match(r'[\s"]*location[ "]*([,;\t|])', line, re.IGNORECASE):
                return position, match[1]
    return None


def read_epw(lines: Lines, position: int, delimiter: str) -> Readings:
    first = next((at for at in range(position, len(lines)) if re.match(r'[\s"]*\d', lines[at][1])), None)
    if first is None:
        raise ValueError("the EPW header is followed by no rows.")
    header = {cells[0].upper(): cells for _, line in lines[position:first] if (cells := split(line, delimiter))}
    body = [(number, line) for number, line in lines[first:] if not line.startswith("#")]
    while not re.match(r'[\s"]*\d', body[-1][1]):  # a footer
        body.pop()
    headings = [_HEADINGS.get(column, "") for column in range(16)]
    rows = [split(line, delimiter)[:16] for _, line in body]
    table = Table([], delimiter, headings, [number for number, _ in body], rows)

    year, month, day, hour = (whole_numbers(table, column) for column in range(4))
    if np.any(wrong := (hour < 1) | (hour > 24)):
        raise ValueError(f"{table.place(int(wrong.argmax()))}: hour {hour[wrong][0]} is not from 1 to 24.")
    try:
        days = calendar_days(year, month, day, table.place)
    except ValueError:  # the year column need not mean anything
        days = calendar_days(None, month, day, table.place)
    hours = days + (hour - 1) * duration(1)

    # The minute column is unreliable, so rows within an hour are placed by their order.
    _, starts, counts = np.unique(hours, return_index=True, return_counts=True)
    period = header.get("DATA PERIODS", [])
    per_hour = int(period[2]) if period[2:] and period[2].isdecimal() else int(np.median(counts))
    if not 0 < per_hour <= 60 or per_hour != round(float(np.median(counts))):
        raise ValueError(f"DATA PERIODS gives {per_hour} rows an hour, but the file has {np.median(counts):g}.")
    within = np.clip(np.arange(len(hours)) - starts[np.searchsorted(np.unique(hours), hours)], 0, per_hour - 1)

    columns = {}
    for column, code in _MISSING_FROM.items():
        values = table.numbers(column)[0]
        columns[_HEADINGS[column]] = np.where((values >= code) | (values <= -99), np.nan, values)
    readings = Readings(
        hours + within * duration(1 / per_hour), columns, table.place, temperature_share=1, sun_share=0.5
    )
    readings.latitude, readings.longitude, readings.utc_offset_hours = _site(header["LOCATION"], lines[position][0])

    readings.dark_gaps = bool(np.any(table.numbers(13)[0] <= -99))  # EnergyPlus takes negative irradiance as zero

    end = [int(number) for number in re.findall(r"\d+", period[-1])[:2]] if len(period) >= 7 else []
    if len(end) == 2 and sorted(end) != sorted([month[-1], day[-1]]):
        readings.repairs.append(f"the rows end on {month[-1]}/{day[-1]}, but DATA PERIODS ends on {end[0]}/{end[1]}")
    # PVGIS writes its UTC rows under a local time zone, and counts this offset from each hour's end.
    comments = " ".join(line for _, line in lines[position:first])
    if offset := re.search(r"irradiance time offset \(h\): *(-?\d+(?:[.,]\d+)?)", comments, re.IGNORECASE):
        readings.stamps_utc_offset_hours, readings.utc_offset_hours = 0.0, None
        readings.temperature_share, readings.sun_share = 0.0, 1.0
        readings.sun_delay_hours = float(offset[1].replace(",", "."))
    return readings


def _site(location: list[str], line_number: int) -> tuple[float, float, float]:
    fields = location[-4:-1] if len(location) > 10 else location[6:9]  # a place's name may hold a comma
    try:
        latitude, longitude, zone = (float(field.replace(",", ".").replace("−", "-")) for field in fields)
    except ValueError:
        raise ValueError(
            f"line {line_number}: LOCATION needs latitude, longitude and time zone, not {fields}."
        ) from None
    return latitude, longitude, zone
