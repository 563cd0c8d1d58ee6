"""The time of each row of a table: one stamp, a date and a time, separate numbers, or a count from a start."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from building_env.arrays import Floats
from building_env.weather.days import NOMINAL_START, Times, months, weekdays
from building_env.weather.readers.dates import calendar_days, is_date, parse_dates
from building_env.weather.readers.numbers import numbers, whole_numbers
from building_env.weather.readers.spellings import is_stamp, take_apart
from building_env.weather.readers.table import Table, is_value, matching, words

_WHERE = r"((local|utc|delivery|settlement|trading|opr) ?)?"
_HEADINGS = {
    "date": (_WHERE + r"(date|datum|fecha|data|dato|day|tag|doy|day of year|yyyymmdd)( local| utc| [dmytj]{2,4})*",),
    "hour": (
        _WHERE + r"(time|zeit|uhrzeit|heure|hora|ora|hours?|hr|hh?|he|stunde|time of day|hour of (day|year)"
        r"|(hour|hr) ?(end|ending|beginning))( local| utc| lst| hh mm| [sh])?",
        _WHERE + r"(period[eo]?|start( time)?|from|von|anfang)",
    ),
    "time": (
        r"(.+ )?(date ?time|time ?stamp|zeitstempel|date (and )?(time|heure)|datum (uhr)?zeit)( .+)?",
        r"(start|from|von|valid|mtu|period|epoch|dt|ts|seconds|minutes)"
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
_SECONDS_IN = {r"s|secs?|seconds?": 1, r"min|minutes?": 60, r"h|hrs?|hours?|stunde": 3600, r"d|days?": 86400}


@dataclass(frozen=True)
class Stamps:
    times: Times  # as written
    has_dates: bool  # otherwise they count from `NOMINAL_START`
    dated: bool = False  # the years are the true ones too, unlike those of a typical year
    offsets: Floats | None = None  # each row's hours ahead of UTC, where known
    ending: bool = False  # each stamp is its row's end
    columns: tuple[int, ...] = ()  # where they were found; the last gives the time of day


def time_headings(header: list[str]) -> list[int]:
    """The columns whose headings could give a row's time."""
    patterns = (*_HEADINGS["date"], *_HEADINGS["hour"], *_HEADINGS["time"][:2])
    return matching(header, "|".join(f"(?:{pattern})" for pattern in patterns))


def read_stamps(table: Table, chosen: Mapping[str, int]) -> Stamps:
    """`chosen` has the columns of those `TIME_KEYS` that the user or the file's format names."""
    first = [cell.strip() for cell in table.cells[0]]
    found = {
        key: next((each for each in matching(table.header, *patterns) if is_value(first[each])), None)
        for key, patterns in _HEADINGS.items()
    } | dict(chosen)
    # Spreadsheets write midnight as the date alone, so the first row may not show a stamp.
    whole = [each for each in range(len(first)) if any(map(is_stamp, table.cells[[0, 1, -1], each]))]
    if (given := chosen.get("time")) is not None:
        whole = [given] if given in whole else []
        if not whole:
            found["date" if _is_day(first[given]) else "hour"] = given
    elif chosen.keys() & {"date", "hour"}:
        whole = [each for each in whole if each in (found["date"], found["hour"])]
    date = found["date"]
    clock = None if found["hour"] in whole else found["hour"]
    if date is None:
        date = next((each for each, cell in enumerate(first) if _is_day(cell) or each in whole), None)
    has_parts = found["month"] is not None and found["day"] is not None
    if clock is not None:  # beside a column of clock times, a date's own time of day is only a spreadsheet's midnight
        whole = [each for each in whole if len(np.unique(take_apart(table.cells[:500, each]).seconds)) > 1]

    named = time_headings(table.header)
    if whole and (set(whole) & set(named) or clock is None or not has_parts):
        stamps = _from_best(table, whole, named)
    elif clock is not None and (has_parts or date is not None) and not re.match(r"\d{9}", first[clock]):
        stamps = _from_clock(table, clock, _days(table, found, None if has_parts else date), found)
    elif (
        column := next((each for each in (clock, found["date"], found["time"]) if each is not None), None)
    ) is not None:
        stamps = _from_count(table, column) if _is_number(first[column]) else _from_text(table, column, None)
    else:
        raise ValueError(
            f"none of the columns {table.listed(range(len(first)))} is known to hold the time. "
            'Name it with columns={"time": HEADING}.'
        )
    return replace(stamps, ending=stamps.ending or bool(re.search(_END, words(table.header[stamps.columns[-1]]))))


def _is_number(cell: str) -> bool:
    return bool(re.fullmatch(r"\d+([.,]\d*)?(e\+?\d+)?", cell.strip().lower()))


def _is_day(cell: str) -> bool:
    return is_value(cell) and is_date(cell) and not _is_number(cell) and ":" not in cell and len(cell) > 7


def _seconds(values: Floats) -> NDArray[np.timedelta64]:
    return values.round().astype(np.int64).astype("timedelta64[s]")


def _from_best(table: Table, columns: list[int], named: list[int]) -> Stamps:
    """Of several columns of stamps, local time goes before UTC and a period's start before its end."""

    def is_utc(column: int) -> bool:
        return bool(re.search(_UTC, table.header[column].lower()))

    def rank(column: int) -> tuple[bool, ...]:
        heading = words(table.header[column])
        return (
            column not in named and bool(heading),
            bool(re.search(_END, heading)),
            is_utc(column),
            "local" not in heading,
        )

    best, *others = sorted(columns, key=rank)
    stamps = _from_text(table, best, None)
    twin = next((each for each in others if is_utc(each) and rank(each)[:2] == rank(best)[:2]), None)
    if stamps.offsets is None and twin is not None and not is_utc(best):
        offsets = (stamps.times - _from_text(table, twin, None).times) / np.timedelta64(1, "h")
        if np.abs(offsets).max() <= 14 and np.ptp(offsets) <= 1:
            return replace(stamps, offsets=offsets)
    return stamps


def _from_text(table: Table, column: int, days: Stamps | None) -> Stamps:
    dates, date_of_row, seconds, offsets = take_apart(table.cells[:, column])
    if days is None and np.isnan(seconds).any():
        seconds[np.isnan(seconds) & np.array([*map(is_date, dates)])[date_of_row]] = 0
    table.check(column, seconds <= 86400, "a time like 2024-01-31 13:00")
    if days is None and not any(dates):
        return _repeating_days(seconds, column)
    if days is None:
        midnights, dated = parse_dates(dates, date_of_row, table.header[column], table.place)
        days = Stamps(midnights, True, dated)
    if has_offsets := not np.isnan(offsets).all():
        table.check(column, np.abs(offsets) <= 14, "a time with its offset from UTC, as other rows are")
    ending = bool(seconds.max() == 86400 and seconds.min() > 0)
    times = days.times + _seconds(seconds)
    return Stamps(times, True, days.dated, offsets if has_offsets else None, ending, (*days.columns, column))


def _days(table: Table, found: Mapping[str, int | None], date: int | None) -> Stamps:
    """Each row's midnight, from a column of dates or else from those of year, month and day."""
    if date is None:
        columns = tuple(each for key in ("year", "month", "day") if (each := found[key]) is not None)
        *year, month, day = (whole_numbers(table, each) for each in columns)
        days, dated = calendar_days(year[0] if year else None, month, day, table.place)
        return Stamps(days, True, dated, columns=columns)
    if not re.fullmatch(r"\d{1,5}", table.cells[0, date].strip()):
        texts, text_of_row, *_ = take_apart(table.cells[:, date])
        days, dated = parse_dates(texts, text_of_row, table.header[date], table.place)
        return Stamps(days, True, dated, columns=(date,))
    count = whole_numbers(table, date)  # a spreadsheet's serial number, or the day of the year
    start = NOMINAL_START - np.timedelta64(min(1, int(count.min())), "D")
    dated = True
    if count.min() > 10_000:
        start = np.datetime64("1899-12-30")
    elif found["year"] is not None and count.min() > 0:
        years = whole_numbers(table, found["year"])
        dated = bool(1800 <= years.min() <= years.max() <= 2200 and np.ptp(years) <= np.sum(np.diff(count) < 0))
        start = (years - 1970).astype("datetime64[Y]") - np.timedelta64(1, "D") if dated else start
    else:
        dated = False
    return Stamps(start + count.astype("timedelta64[D]"), True, dated, columns=(date,))


def _from_clock(table: Table, clock: int, days: Stamps, found: Mapping[str, int | None]) -> Stamps:
    if not all(_is_number(cell.rstrip("xX*")) for cell in table.cells[:48, clock]):
        return _from_text(table, clock, days)
    hours = numbers(table, clock, flags="[x*]")[0]  # which mark the autumn's repeated hour
    table.check(clock, hours >= 0, "an hour from 0 to 24")
    if "period" in words(table.header[clock]) and hours.min() == 1:
        hours = hours / _periods_per_hour(table, clock, hours, days.times)
    elif np.median(hours) >= 100:  # written as HHMM
        hours = hours // 100 + hours % 100 / 60
    if ending := bool(hours.max() >= 24 and hours.min() > 0):
        hours = _on_the_clock(hours, days.times)
    table.check(clock, hours <= 24, "an hour from 0 to 24")
    minutes = 0.0 * hours if found["minute"] is None else whole_numbers(table, found["minute"])
    if found["interval"] is not None:
        intervals = whole_numbers(table, found["interval"])
        minutes = 60 * intervals / max(intervals.max(), 1)
    if ending and np.any(minutes):  # hour 1 with minute 15 or 60 lies within the first hour
        hours = hours - np.max(minutes) / 60
    times = days.times + _seconds(3600 * hours + 60 * minutes)
    return Stamps(times, True, days.dated, None, ending, (*days.columns, clock))


def _last_of_day(values: Floats, days: Times) -> Floats:
    import pandas

    return np.asarray(pandas.Series(values).groupby(days.astype(np.int64)).transform("max"))


def _periods_per_hour(table: Table, column: int, periods: Floats, days: Times) -> Floats:
    """By the number of each day's periods, since markets shorten them from one day to the next."""
    per_hour = (_last_of_day(periods, days) / 24).round()
    if len(whole := per_hour[days != days.max()]):  # the last day may be cut short
        per_hour[days == days.max()] = np.maximum(per_hour[days == days.max()], whole[-1])
    table.check(column, np.isin(per_hour, (1, 2, 4, 12)), "in a day of 24, 48, 96 or 288 periods")
    return per_hour


def _on_the_clock(hours: Floats, days: Times) -> Floats:
    """Markets count the hours of a day on which the clocks change from 1 to 23 or 25. They change at 02:00."""
    last = _last_of_day(hours, days)
    month = months(days)
    sunday = weekdays(days) == 6
    long = sunday & (last == 25) & np.isin(month, (4, 10, 11))
    short = sunday & (last == 23) & np.isin(month, (3, 10)) & (days != days.max())
    in_place = long & (hours == 25) & (np.roll(hours, 1) <= 3)  # some call just the repeated hour 25
    long &= ~np.isin(days, days[in_place])
    return np.where(in_place, np.roll(hours, 1), hours - (long & (hours > 3)) + (short & (hours > 2)))


def _repeating_days(seconds: Floats, column: int) -> Stamps:
    """Times with no date, in which a fall of more than half a day starts the next day."""
    days = np.cumsum(np.diff(seconds, prepend=seconds[0]) < -43200) if seconds.max() <= 86400 else 0
    ending = bool(seconds[0] > 0 and seconds[-1] % 86400 == 0 and seconds[1] == 2 * seconds[0])
    return Stamps(NOMINAL_START + _seconds(seconds + 86400 * days), False, ending=ending, columns=(column,))


def _from_count(table: Table, column: int) -> Stamps:
    count = numbers(table, column)[0]
    heading = table.header[column]
    table.check(column, (count >= 0) & (count < (7e12 if count[0] > 1e11 else 7e9)), "a time")
    step = float(np.median(np.abs(np.diff(count))))
    if count.min() > 1e8:  # Unix time, in seconds or milliseconds
        times = np.datetime64("1970-01-01T00:00:00") + _seconds(count / (1000 if count.min() > 1e11 else 1))
        return Stamps(times, True, True, np.zeros(len(times)), columns=(column,))
    if count.min() > 10_000 and step < 0.25:  # a spreadsheet's serial number of days
        table.check(column, count < 1e5, "a time")
        times = np.datetime64("1899-12-30T00:00:00") + _seconds(60 * (1440 * count).round())
        return Stamps(times, True, True, columns=(column,))
    units = [seconds for names, seconds in _SECONDS_IN.items() if re.search(rf"\b({names})\b", words(heading))]
    if not units and (3 < step < 300 or step < 0.05):
        raise ValueError(
            f"{heading} counts in steps of {step:g}. Name its unit in the heading: (s), (min), (h) or (d)."
        )
    return _repeating_days(count * (units[0] if units else 1 if step >= 300 else 3600), column)
