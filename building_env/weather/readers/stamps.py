"""The time of each row of a table: one stamp, a date and a time, separate numbers, or a count from a start."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from building_env.arrays import Floats
from building_env.weather.days import DAY_SECONDS, NOMINAL_START, SUNDAY, Times, months, weekdays
from building_env.weather.readers.dates import FIRST_YEAR, LAST_YEAR, calendar_days, is_date, parse_dates
from building_env.weather.readers.numbers import numbers, whole_numbers
from building_env.weather.readers.spellings import is_stamp, take_apart
from building_env.weather.readers.table import Cells, Table, is_value, matching, words
from building_env.weather.readers.zones import MAX_OFFSET_HOURS

_WHERE = r"((local|utc|delivery|settlement|trading|opr) ?)?"
_HEADINGS = {
    "date": (_WHERE + r"(date|datum|fecha|data|dato|day|tag|doy|day of year|yyyymmdd)( local| utc| [dmytj]{2,4})*",),
    "hour": (
        _WHERE + r"(time|zeit|uhrzeit|tid|tijd|heure|hora|ora|hours?|hr|hh?|he|stunde|time of day|hour of (day|year)"
        r"|(hour|hr) ?(end|ending|beginning))( local| utc| lst| hh mm| [sh])?",
        _WHERE + r"(period[eo]?|start( time)?|from|von|anfang)",
    ),
    "time": (
        r"(.+ )?(date ?time|time ?stamp|zeitstempel|date (and )?(time|heure)|datum (uhr)?zeit)( .+)?",
        r"(start|from|von|valid|mtu|period|epoch|unix( seconds)?|dt|ts|seconds|minutes)"
        r"|(.+ )?(\w*time|\w*date|datum|start|from|period ?end|(hour|time) ?(utc|dk))(?! zone)( .+)?",
        r"|unnamed 0",  # the index of a pandas frame
    ),
    "year": ("year|yr|yyyy|jahr",),
    "month": ("month|mo|mon|monat",),
    "day": ("day|dy|tag",),
    "minute": ("minutes?|min|mn",),
    "interval": (),  # numbered from 1 within the hour
}
TIME_KEYS = tuple(_HEADINGS)
_END = r"\b(end|ending|ende|to|bis|he)\b|(period|hour|interval)end|endtime"
_UTC = r"(utc|gmt)(?! ?[+-] ?0?[1-9])"
_SECONDS_IN = {r"s|secs?|seconds?": 1, r"min|minutes?": 60, r"h|hrs?|hours?|stunde": 3600, r"d|days?": DAY_SECONDS}

# The size of a count tells what it counts.
_SERIAL_DAYS_FROM = 10_000  # a spreadsheet's serial number of days
_UNIX_SECONDS_FROM = 1e8
_UNIX_MILLISECONDS_FROM = 1e11
_SPREADSHEET_START = np.datetime64("1899-12-30")
_UNIX_START = np.datetime64("1970-01-01T00:00:00")

_Columns = Mapping[str, int | None]  # the column of each of the `TIME_KEYS`, where there is one


@dataclass(frozen=True)
class Stamps:
    """The time of each row, and what is known of its clock."""

    times: Times  # as written
    has_dates: bool  # otherwise they count from `NOMINAL_START`
    dated: bool = False  # the years are the true ones too, unlike those of a typical year
    offsets: Floats | None = None  # each row's hours ahead of UTC, where known
    ending: bool = False  # each stamp is its row's end
    columns: tuple[int, ...] = ()  # where they were found; the last gives the time of day


class _Rank(NamedTuple):
    """What speaks against a column of stamps, with the weightiest reason first."""

    has_unknown_heading: bool
    is_end: bool
    is_utc: bool
    is_not_called_local: bool


def time_headings(header: list[str]) -> list[int]:
    """The columns whose headings could give a row's time."""
    patterns = (*_HEADINGS["date"], *_HEADINGS["hour"], *_HEADINGS["time"][:2])
    return matching(header, "|".join(f"(?:{pattern})" for pattern in patterns))


def read_stamps(table: Table, chosen: Mapping[str, int]) -> Stamps:
    """Find the columns that give the time, and read them.

    `chosen` has the columns of those `TIME_KEYS` that the user or the file's format names.
    """
    columns, stamp_columns = _time_columns(table, chosen)
    stamps = _from_columns(table, columns, stamp_columns)
    heading = words(table.header[stamps.columns[-1]])
    return replace(stamps, ending=stamps.ending or bool(re.search(_END, heading)))


def _time_columns(table: Table, chosen: Mapping[str, int]) -> tuple[_Columns, list[int]]:
    """The column of each of the `TIME_KEYS`, and the columns whose cells hold both a date and a time."""
    first_row = table.cells[0]
    columns: dict[str, int | None] = {}
    for key, patterns in _HEADINGS.items():
        with_values = [column for column in matching(table.header, *patterns) if is_value(first_row[column].strip())]
        columns[key] = with_values[0] if with_values else None
    columns.update(chosen)

    # Spreadsheets write midnight as the date alone, so the first row may not show a stamp.
    samples = table.cells[[0, 1, -1]]
    stamp_columns = [column for column in range(len(first_row)) if _are_stamps(samples[:, column])]

    if "time" in chosen:
        given = chosen["time"]
        if given in stamp_columns:
            return columns, [given]
        key = "date" if _is_day(first_row[given].strip()) else "hour"
        columns[key] = given
        return columns, []
    if "date" in chosen or "hour" in chosen:
        stamp_columns = [column for column in stamp_columns if column in (columns["date"], columns["hour"])]
    return columns, stamp_columns


def _are_stamps(cells: Cells) -> bool:
    """Whether some cell is a stamp and most are at least dates, unlike notes that mention a time."""
    dates = sum(is_stamp(cell) or is_date(cell) for cell in cells)
    return any(map(is_stamp, cells)) and 2 * dates > len(cells)


def _from_columns(table: Table, columns: _Columns, stamp_columns: list[int]) -> Stamps:
    """Read whole stamps if there are any, or else a day and a clock time, or else a single column."""
    first_row = [cell.strip() for cell in table.cells[0]]
    date = columns["date"]
    if date is None:
        with_dates = (column for column, cell in enumerate(first_row) if _is_day(cell) or column in stamp_columns)
        date = next(with_dates, None)
    has_month_and_day = columns["month"] is not None and columns["day"] is not None
    clock = None if columns["hour"] in stamp_columns else columns["hour"]
    if clock is not None:  # beside a column of clock times, a date's own time of day is only a spreadsheet's midnight
        stamp_columns = [column for column in stamp_columns if _time_of_day_varies(table, column)]

    named = time_headings(table.header)
    has_named_stamps = any(column in named for column in stamp_columns)
    has_all_parts = has_month_and_day and clock is not None
    if has_named_stamps or (stamp_columns and not has_all_parts):
        return _from_best(table, stamp_columns, named)

    if clock is not None and not _is_unix_time(first_row[clock]):
        if has_month_and_day:
            return _from_clock(table, clock, _days_from_parts(table, columns), columns)
        if date is not None:
            return _from_clock(table, clock, _days_from_dates(table, date, columns["year"]), columns)

    for column in (clock, columns["date"], columns["time"]):
        if column is not None:
            return _from_count(table, column) if _is_number(first_row[column]) else _from_text(table, column)
    raise ValueError(
        f'none of the columns {table.all_listed()} is known to hold the time. Name it with columns={{"time": HEADING}}.'
    )


def _is_number(cell: str) -> bool:
    return bool(re.fullmatch(r"\d+([.,]\d*)?(e\+?\d+)?", cell.strip().lower()))


def _is_unix_time(cell: str) -> bool:
    return bool(re.match(r"\d{9}", cell))


def _is_day(cell: str) -> bool:
    """Whether a cell holds a date with no time, which cannot be taken for a number."""
    return is_value(cell) and is_date(cell) and not _is_number(cell) and ":" not in cell and len(cell) > 7


def _time_of_day_varies(table: Table, column: int) -> bool:
    seconds = take_apart(table.cells[:500, column]).seconds
    return len(np.unique(seconds)) > 1


def _seconds(values: Floats) -> NDArray[np.timedelta64]:
    return values.round().astype(np.int64).astype("timedelta64[s]")


def _from_best(table: Table, columns: list[int], named: list[int]) -> Stamps:
    """Of several columns of stamps, local time goes before UTC and a period's start before its end."""

    def rank(column: int) -> _Rank:
        heading = words(table.header[column])
        return _Rank(
            has_unknown_heading=column not in named and bool(heading),
            is_end=bool(re.search(_END, heading)),
            is_utc=bool(re.search(_UTC, table.header[column].lower())),
            is_not_called_local="local" not in heading,
        )

    best, *others = sorted(columns, key=rank)
    stamps = _from_text(table, best)
    if stamps.offsets is not None or rank(best).is_utc:
        return stamps

    # A column with the same moments in UTC gives each row's offset.
    twin = next((column for column in others if _is_utc_twin(rank(column), rank(best))), None)
    if twin is None:
        return stamps
    offsets = (stamps.times - _from_text(table, twin).times) / np.timedelta64(1, "h")
    is_one_zone = np.abs(offsets).max() <= MAX_OFFSET_HOURS and np.ptp(offsets) <= 1
    return replace(stamps, offsets=offsets) if is_one_zone else stamps


def _is_utc_twin(other: _Rank, local: _Rank) -> bool:
    return other.is_utc and other.has_unknown_heading == local.has_unknown_heading and other.is_end == local.is_end


def _from_text(table: Table, column: int, days: Stamps | None = None) -> Stamps:
    """Read a column of written times. `days` gives each row's midnight, where other columns hold the date."""
    parts = take_apart(table.cells[:, column])
    seconds = parts.seconds
    if days is None and np.isnan(seconds).any():  # a date alone means its midnight
        has_date = np.array([is_date(text) for text in parts.dates])[parts.date_of_row]
        seconds[np.isnan(seconds) & has_date] = 0
    table.check(column, seconds <= DAY_SECONDS, "a time like 2024-01-31 13:00")

    if days is None:
        if not any(parts.dates):
            return _repeating_days(seconds, column)
        midnights, dated = parse_dates(
            parts.dates, parts.date_of_row, table.header[column], table.place, table.day_first
        )
        days = Stamps(midnights, has_dates=True, dated=dated)

    offsets = None
    if not np.isnan(parts.offsets).all():
        offsets = parts.offsets
        table.check(column, np.abs(offsets) <= MAX_OFFSET_HOURS, "a time with its offset from UTC, as other rows are")
    return Stamps(
        days.times + _seconds(seconds),
        has_dates=True,
        dated=days.dated,
        offsets=offsets,
        ending=bool(seconds.max() == DAY_SECONDS and seconds.min() > 0),
        columns=(*days.columns, column),
    )


def _days_from_parts(table: Table, columns: _Columns) -> Stamps:
    """Each row's midnight, from the columns of month and day, and of the year if there is one."""
    used = []
    parts = {}
    for key in ("year", "month", "day"):
        column = columns[key]
        if column is not None:
            used.append(column)
            parts[key] = whole_numbers(table, column)
    days, dated = calendar_days(parts.get("year"), parts["month"], parts["day"], table.place)
    return Stamps(days, has_dates=True, dated=dated, columns=tuple(used))


def _days_from_dates(table: Table, date: int, year: int | None) -> Stamps:
    """Each row's midnight, from a column of written dates, of a spreadsheet's serial numbers or of days of the year."""
    if re.fullmatch(r"\d{1,5}", table.cells[0, date].strip()):
        days, dated = _counted_days(table, date, year)
    else:
        parts = take_apart(table.cells[:, date])
        days, dated = parse_dates(parts.dates, parts.date_of_row, table.header[date], table.place, table.day_first)
    return Stamps(days, has_dates=True, dated=dated, columns=(date,))


def _counted_days(table: Table, date: int, year: int | None) -> tuple[Times, bool]:
    """Each row's date from a count of days, and whether its year is the true one."""
    count = whole_numbers(table, date)
    days = count.astype("timedelta64[D]")
    if count.min() > _SERIAL_DAYS_FROM:
        return _SPREADSHEET_START + days, True

    if year is not None and count.min() > 0:
        years = whole_numbers(table, year)
        new_years = np.sum(np.diff(count) < 0)
        if years.min() >= FIRST_YEAR and years.max() <= LAST_YEAR and np.ptp(years) <= new_years:
            day_zero = (years - 1970).astype("datetime64[Y]") - np.timedelta64(1, "D")
            return day_zero + days, True

    first_of_january = min(1, int(count.min()))  # some count from 0
    return NOMINAL_START - np.timedelta64(first_of_january, "D") + days, False


def _from_clock(table: Table, clock: int, days: Stamps, columns: _Columns) -> Stamps:
    """Add the time of day to each row's midnight. It may be written out, or be a number of hours or of periods."""
    if not all(_is_number(cell.rstrip("xX*")) for cell in table.cells[:48, clock]):
        return _from_text(table, clock, days)

    hours = numbers(table, clock, flags="[x*]")[0]  # which mark the autumn's repeated hour
    table.check(clock, hours >= 0, "an hour from 0 to 24")
    if "period" in words(table.header[clock]) and hours.min() == 1:
        hours = hours / _periods_per_hour(table, clock, hours, days.times)
    elif np.median(hours) >= 100:  # written as HHMM
        hours = hours // 100 + hours % 100 / 60
    ending = bool(hours.max() >= 24 and hours.min() > 0)
    if ending:
        hours = _on_the_clock(hours, days.times)
    table.check(clock, hours <= 24, "an hour from 0 to 24")

    minutes = _minutes(table, columns)
    if ending and np.any(minutes):  # hour 1 with minute 15 or 60 lies within the first hour
        hours = hours - np.max(minutes) / 60
    times = days.times + _seconds(3600 * hours + 60 * minutes)
    return Stamps(times, has_dates=True, dated=days.dated, ending=ending, columns=(*days.columns, clock))


def _minutes(table: Table, columns: _Columns) -> Floats:
    """Each row's minutes past its hour, from a column of minutes or of intervals, or else 0."""
    minutes: Floats = np.zeros(len(table.cells))
    if columns["minute"] is not None:
        minutes = whole_numbers(table, columns["minute"]).astype(np.float64)
    if columns["interval"] is not None:
        intervals = whole_numbers(table, columns["interval"])
        minutes = 60 * intervals / max(intervals.max(), 1)
    return minutes


def _last_of_day(values: Floats, days: Times) -> Floats:
    """For each row, the highest value of its day."""
    import pandas

    return np.asarray(pandas.Series(values).groupby(days.astype(np.int64)).transform("max"))


def _periods_per_hour(table: Table, column: int, periods: Floats, days: Times) -> Floats:
    """The periods in each row's hour. Each day is counted, since markets shorten them from one day to the next."""
    per_hour = (_last_of_day(periods, days) / 24).round()
    on_last_day = days == days.max()
    earlier = per_hour[~on_last_day]
    if len(earlier):  # the last day may be cut short
        per_hour[on_last_day] = np.maximum(per_hour[on_last_day], earlier[-1])
    table.check(column, np.isin(per_hour, (1, 2, 4, 12)), "in a day of 24, 48, 96 or 288 periods")
    return per_hour


def _on_the_clock(hours: Floats, days: Times) -> Floats:
    """Markets count the hours of a day on which the clocks change from 1 to 23 or 25. They change at 02:00."""
    last = _last_of_day(hours, days)
    month = months(days)
    sunday = weekdays(days) == SUNDAY
    long_day = sunday & (last == 25) & np.isin(month, (4, 10, 11))
    short_day = sunday & (last == 23) & np.isin(month, (3, 10)) & (days != days.max())

    # Some call just the repeated hour 25, and leave the others as the clock shows them.
    previous = np.roll(hours, 1)
    repeated = long_day & (hours == 25) & (previous <= 3)
    long_day &= ~np.isin(days, days[repeated])

    return np.select(
        [repeated, long_day & (hours > 3), short_day & (hours > 2)],
        [previous, hours - 1, hours + 1],
        default=hours,
    )


def _repeating_days(seconds: Floats, column: int) -> Stamps:
    """Times with no date, in which a fall of more than half a day starts the next day."""
    ending = bool(seconds[0] > 0 and seconds[-1] % DAY_SECONDS == 0 and seconds[1] == 2 * seconds[0])
    if seconds.max() <= DAY_SECONDS:
        starts_a_day = np.diff(seconds, prepend=seconds[0]) < -DAY_SECONDS / 2
        seconds = seconds + DAY_SECONDS * np.cumsum(starts_a_day)
    return Stamps(NOMINAL_START + _seconds(seconds), has_dates=False, ending=ending, columns=(column,))


def _from_count(table: Table, column: int) -> Stamps:
    """Read a column of numbers: Unix time, a spreadsheet's serial days, or the time since a start."""
    count = numbers(table, column)[0]
    limit = 7e12 if count[0] > _UNIX_MILLISECONDS_FROM else 7e9  # either is Unix time late in the 22nd century
    table.check(column, (count >= 0) & (count < limit), "a time")
    step = float(np.median(np.abs(np.diff(count))))

    if count.min() > _UNIX_SECONDS_FROM:
        per_second = 1000 if count.min() > _UNIX_MILLISECONDS_FROM else 1
        times = _UNIX_START + _seconds(count / per_second)
        return Stamps(times, has_dates=True, dated=True, offsets=np.zeros(len(times)), columns=(column,))

    if count.min() > _SERIAL_DAYS_FROM and step < 0.25:
        table.check(column, count < 1e5, "a time")
        minutes = (1440 * count).round()
        times = _SPREADSHEET_START + _seconds(60 * minutes)
        return Stamps(times, has_dates=True, dated=True, columns=(column,))

    return _repeating_days(count * _seconds_per_count(table.header[column], step), column)


def _seconds_per_count(heading: str, step: float) -> int:
    """The unit of a count. Its heading names it, or else the usual step must be one of seconds or of hours."""
    for names, seconds in _SECONDS_IN.items():
        if re.search(rf"\b({names})\b", words(heading)):
            return seconds
    if step >= 300:
        return 1
    if 0.05 <= step <= 3:
        return 3600
    raise ValueError(f"{heading} counts in steps of {step:g}. Name its unit in the heading: (s), (min), (h) or (d).")
