"""The time of each row of a table: one stamp, a date and a time, separate numbers, or a count from a start."""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from building_env.arrays import Bools, Floats, Ints
from building_env.weather.days import NOMINAL_START, Times
from building_env.weather.readers.dates import calendar_days, is_date, parse_dates
from building_env.weather.readers.table import Lines, Table, find_header, matching, read_table, words

_DATE = r"(local |utc )?(date|datum|fecha|data|day|tag|doy|day of year|delivery date)( local| utc| [dmytj]{2,4})*"
_CLOCK = (
    r"(local |utc )?(time|zeit|uhrzeit|heure|hora|hours?|hr|h|stunde|time of day|hour (ending|of day|of year))"
    r"( local| utc| lst| hh mm| [sh])?"
)
_STAMP = (
    r"(.+ )?(date ?time|time ?stamp|zeitstempel|date (and )?(time|heure)|datum (uhr)?zeit)( .+)?",
    r"(start|from|von|valid|mtu|period|epoch|dt|ts|seconds|minutes)"
    r"|(.+ )?(time|date|datum|start|hour ?utc)(?! zone)( .+)?",
    r"|unnamed 0",  # the index of a pandas frame
)
_PARTS = ("year|yr|yyyy|jahr", "month|mo|mon|monat", "day|dy|tag", "minutes?|min|mn")
_ZONE = r" ?(?:(?P<name>z|[a-z]{3,4})? ?(?P<offset>[+-]\d\d?(?::?\d\d)?)?)"
_COMPACT = re.compile(r"(?P<date>\d{8})[t:_ ]?(?P<hour>\d\d)(?P<minute>\d\d)?(?P<second>\d\d)?(?P<half>)" + _ZONE)
_SPELLED = re.compile(
    r"(?:(?P<date>.*?)(?:[t_]|,? (?:at |- )?))??(?P<hour>\d\d?)(?=[:h]| ?[ap]\.?m|\.\d\d$)(?:[:h.](?P<minute>\d\d)?)?"
    r"(?::(?P<second>\d\d)(?:[.,]\d+)?)? ?(?:(?P<half>[ap])\.?m\.?)?" + _ZONE
)
_PERIOD = re.compile(r"(.*:\d\d) [-–] .*|(\d\d?:\d\d)[-–]\d\d?:\d\d")  # stands for its start
_SECONDS_IN = {r"s|secs?|seconds?": 1, r"min|minutes?": 60, r"h|hrs?|hours?|stunde": 3600, r"d|days?": 86400}


@dataclass(frozen=True)
class Stamps:
    times: Times
    dated: bool
    utc_offset_hours: float | None = None  # of `times`, where the table says
    ending: bool = False  # hours count from 1 to 24, so each stamp is its row's end


def find_timed_header(lines: Lines, *patterns: str) -> tuple[int, str] | None:
    """The position and delimiter of a header that has a time column and another that matches."""
    return find_header(
        lines, lambda cells: bool(matching(cells, *patterns) and matching(cells, _DATE, _CLOCK, *_STAMP))
    )


def read_timed_table(lines: Lines, position: int, delimiter: str) -> Table:
    def is_row(cells: list[str]) -> bool:
        return (
            _is_number(cells[0])
            or bool(_match(cells[0]))
            or any(map(_is_stamp, cells))
            or (len(cells) > 1 and is_date(cells[0]) and cells[0][0].isdigit())
        )

    return read_table(lines, position, delimiter, is_row)


def read_stamps(table: Table) -> Stamps:
    def first(*patterns: str) -> int | None:
        return next(iter(matching(table.header, *patterns)), None)

    year, month, day, minute = (first(pattern) for pattern in _PARTS)
    date, clock, stamp = first(_DATE), first(_CLOCK), first(*_STAMP)
    # Beside a column of clock times, a date's own time of day is only a spreadsheet's midnight.
    has_clock = clock is not None and date is not None and ":" in table.cells(clock)[0]
    candidates = (clock,) if has_clock else (clock, date, stamp)
    whole = next((each for each in candidates if each is not None and _is_stamp(table.cells(each)[0])), None)
    if whole is not None:
        column, stamps = whole, _from_text(table, whole, None)
    elif clock is not None and (date is not None or None not in (month, day)):
        if month is not None and day is not None:
            years = None if year is None else whole_numbers(table, year)
            days = calendar_days(years, whole_numbers(table, month), whole_numbers(table, day), table.place)
        else:
            assert date is not None
            days = _days(table, date)
        column, stamps = clock, _from_clock(table, clock, minute, days)
    else:
        column = next(each for each in (clock, date, stamp) if each is not None)
        stamps = _from_count(table, column) if _is_number(table.cells(column)[0]) else _from_text(table, column, None)
    named = re.search(r"(?:utc|gmt) ?([+-]\d\d?(?::?\d\d)?)?", table.header[column].lower())
    if stamps.utc_offset_hours is None and named:
        return Stamps(stamps.times, stamps.dated, _offset_hours(named[1]), stamps.ending)
    return stamps


def whole_numbers(table: Table, column: int) -> Ints:
    values = table.numbers(column)[0]
    _check(table, column, (np.abs(values) < 1e6) & (values == values.round()), "a whole number")
    return values.astype(np.int64)


def _check(table: Table, column: int, good: Bools, kind: str) -> None:
    if not good.all():
        row = int(good.argmin())
        raise ValueError(f"{table.place(row)}: {table.header[column]} {table.cells(column)[row][:40]!r} is not {kind}.")


def _is_number(cell: str) -> bool:
    return bool(re.fullmatch(r"\d+([.,]\d*)?(e\+?\d+)?", cell.lower()))


def _match(cell: str) -> re.Match[str] | None:
    text = " ".join(cell.lower().split())
    if period := _PERIOD.fullmatch(text):
        text = period[1] or period[2]
    compact = _COMPACT.fullmatch(text)
    # Unix times of the years 2030 to 2036 also begin with 19 or 20, but rarely go on with a month.
    return compact if compact and re.match(r"(19|20)\d\d(0[1-9]|1[0-2])", text) else _SPELLED.fullmatch(text)


def _is_stamp(cell: str) -> bool:
    match = _match(cell)
    return bool(match and match["date"] and is_date(match["date"]))


def _offset_hours(text: str | None) -> float:
    match = re.fullmatch(r"([+-])(\d\d??):?(\d\d)?", text or "+0")
    assert match
    return (int(match[2]) + int(match[3] or 0) / 60) * (-1 if match[1] == "-" else 1)


def _seconds(values: Floats) -> NDArray[np.timedelta64]:
    return values.round().astype(np.int64).astype("timedelta64[s]")


def _from_text(table: Table, column: int, days: Times | None) -> Stamps:
    cells = table.cells(column)
    dates: list[str] = []
    seconds, offsets = np.zeros(len(cells)), np.full(len(cells), np.nan)
    for row, cell in enumerate(cells):
        match = _match(cell)
        dates.append(match["date"] or "" if match else cell)  # spreadsheets write midnight as the date alone
        if match:
            hour, minute, second = (int(match[part] or 0) for part in ("hour", "minute", "second"))
            hour = hour % 12 + 12 * (match["half"] == "p") if match["half"] and hour <= 12 else hour
            seconds[row] = 3600 * hour + 60 * minute + second if max(minute, second) < 60 else np.inf
            if match["offset"] or match["name"] in ("z", "utc", "gmt") or re.fullmatch(r"\d{8}:\d{4}", cell):
                offsets[row] = _offset_hours(match["offset"])  # the last form is that of PVGIS, always in UTC
        elif days is not None or not is_date(cell):
            seconds[row] = np.inf
    _check(table, column, seconds <= 86400, "a time like 2024-01-31 13:00")
    if days is None and not any(dates):
        return _repeating_days(seconds)
    if days is None:
        days = parse_dates(dates, table.header[column], table.place)
    ending = seconds.max() == 86400 and seconds.min() > 0
    if np.isnan(offsets).all():
        return Stamps(days + _seconds(seconds), True, None, ending)
    _check(table, column, np.abs(offsets) <= 14, "a time with its offset from UTC, as other rows are")
    standard = float(offsets.min())  # summer time is ahead
    return Stamps(days + _seconds(seconds - 3600 * (offsets - standard)), True, standard, ending)


def _days(table: Table, column: int) -> Times:
    cells = table.cells(column)
    if not re.fullmatch(r"\d{1,5}", cells[0]):
        dates = [match["date"] or "" if (match := _match(cell)) else cell for cell in cells]
        return parse_dates(dates, table.header[column], table.place)
    count = whole_numbers(table, column)  # a spreadsheet's serial number, or the day of the year
    start = (
        np.datetime64("1899-12-30")
        if count.min() > 10_000
        else NOMINAL_START - np.timedelta64(min(1, int(count.min())), "D")
    )
    days: Times = start + count.astype("timedelta64[D]")
    return days


def _from_clock(table: Table, clock: int, minute: int | None, days: Times) -> Stamps:
    if not all(_is_number(cell) for cell in table.cells(clock)[:48]):
        return _from_text(table, clock, days)
    hours = table.numbers(clock)[0]
    if np.nanmedian(hours) >= 100:  # written as HHMM
        hours = hours // 100 + hours % 100 / 60
    _check(table, clock, (hours >= 0) & (hours <= 24), "an hour from 0 to 24")
    ending = bool(hours.max() == 24 and hours.min() > 0)
    minutes = 0 if minute is None else whole_numbers(table, minute)
    if ending and np.any(minutes):  # hour 1 with minute 15 or 60 lies within the first hour
        hours = hours - 1 + (1 - np.max(minutes) / 60)
    return Stamps(days + _seconds(3600 * hours + 60 * minutes), True, None, ending)


def _repeating_days(seconds: Floats) -> Stamps:
    """Times with no date, in which a fall of more than half a day starts the next day."""
    days = np.cumsum(np.diff(seconds, prepend=seconds[0]) < -43200) if seconds.max() <= 86400 else 0
    ending = bool(seconds[0] > 0 and seconds[-1] % 86400 == 0 and seconds[1] == 2 * seconds[0])
    return Stamps(NOMINAL_START + _seconds(seconds + 86400 * days), False, None, ending)


def _from_count(table: Table, column: int) -> Stamps:
    count, heading = table.numbers(column)
    _check(table, column, (count >= 0) & (count < 1e13), "a time")
    step = float(np.median(np.abs(np.diff(count))))
    if count.min() > 1e8:  # Unix time, in seconds or milliseconds
        return Stamps(
            np.datetime64("1970-01-01T00:00:00") + _seconds(count / (1000 if count.min() > 1e11 else 1)), True, 0.0
        )
    if count.min() > 10_000 and step < 0.25:  # a spreadsheet's serial number of days
        return Stamps(np.datetime64("1899-12-30T00:00:00") + _seconds(60 * (1440 * count).round()), True)
    units = [seconds for names, seconds in _SECONDS_IN.items() if re.search(rf"\b({names})\b", words(heading))]
    if not units and (3 < step < 300 or step < 0.05):
        raise ValueError(
            f"{heading} counts in steps of {step:g}. Name its unit in the heading: (s), (min), (h) or (d)."
        )
    return _repeating_days(count * (units[0] if units else 1 if step >= 300 else 3600))
