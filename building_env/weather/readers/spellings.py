"""Stamps written as text, taken apart into date, time of day and offset from UTC."""

import re
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from building_env.arrays import Floats, Ints
from building_env.weather.readers.dates import is_date
from building_env.weather.readers.table import Cells
from building_env.weather.readers.zones import written_offset

# The patterns match a cell's shape, in which every digit is 0. A column has few shapes, however long it is.
_SHAPE = str.maketrans("123456789", "0" * 9)
_END = r"(?:[.,]0+)?\s?(?P<zone>(?:z|[a-z]{3,4})?\s?(?:[+-]00?(?::?00)?)?)(?:\s?\([\w/]+\))?\*?\s*"
_HALF = r"\s?[ap]\.?m\.?"
_FORMS = [
    re.compile(rf"\s*{form}{_END}", re.IGNORECASE)
    for form in (
        r"(?P<date>0{8})[t:_ -]?(?P<clock>00(?::?00){0,2})",
        r"(?:(?P<date>.*?)(?:[t_]|,?\s+(?:at\s|-\s)?))??"
        rf"(?P<clock>00?(?=[:h]|{_HALF}|\.00$)(?:[:h.](?:00)?)?(?::00)?(?:(?:\.0+)?{_HALF})?)",
        r"(?P<date>0+[-/.]0+[-/.]0+)[ t](?P<clock>00?)",
    )
]
_PERIOD = re.compile(r"(.*?:00(?:\s?\(\w+\)|\s?[ap]m)?)\s[-–]\s.*|(00?:00)[-–]00?:00", re.IGNORECASE)  # by its start
_HOURS = re.compile(r"\s*(00?)\s?[-–]\s?00?\s*")
_NOTHING = slice(0, 0)
_LONGEST = 96  # no stamp is as long


class _Spans(NamedTuple):
    """Where the parts of a stamp lie within its cell."""

    date: slice
    clock: slice
    zone: slice


class Parts(NamedTuple):
    """A column of stamps, taken apart."""

    dates: list[str]  # the different ones: "" for a time alone, and the whole cell if it holds no time
    date_of_row: Ints
    seconds: Floats  # from midnight; NaN where there is no time, and infinite for an impossible one
    offsets: Floats  # hours ahead of UTC; NaN where not given


def take_apart(cells: Cells) -> Parts:
    """Each different shape, date, time of day and offset is parsed once. A year of minutes has under 2,000."""
    letters = _letters(cells)
    past_zero = letters - ord("0")  # unsigned, so that only a digit is below 10
    shape_of_row, example_rows = _distinct(letters - past_zero * (past_zero < 10))  # digits become "0"
    spans = [_spans(cells[row].translate(_SHAPE)) for row in example_rows]

    def distinct_parts(span_of_shape: list[slice]) -> tuple[list[str], Ints]:
        """The different texts within these spans, and the index of each row's text."""
        within = np.zeros((len(span_of_shape), letters.shape[1]), np.uint8)
        for shape, span in enumerate(span_of_shape):
            within[shape, span] = 1
        text_of_row, first_rows = _distinct(letters * within[shape_of_row])
        texts = [cells[row][span_of_shape[shape_of_row[row]]] for row in first_rows]
        return texts, text_of_row

    dates, date_of_row = distinct_parts([span.date for span in spans])
    clocks, clock_of_row = distinct_parts([span.clock for span in spans])
    zones, zone_of_row = distinct_parts([span.zone for span in spans])
    seconds = np.array([_seconds(clock) for clock in clocks])
    offsets = np.array([written_offset(zone) for zone in zones])
    return Parts(dates, date_of_row, seconds[clock_of_row], offsets[zone_of_row])


def _letters(cells: Cells) -> NDArray[np.uint8]:
    """One byte for each letter, row by position. The rows are padded to whole words of 8 bytes, for `_distinct`."""
    longest = max(map(len, cells))
    width = min(longest // 8 * 8 + 8, _LONGEST)
    try:
        fixed = cells.astype(f"S{width}")
    except UnicodeEncodeError:
        fixed = np.array([cell.encode("latin-1", "replace") for cell in cells], f"S{width}")
    return fixed.view(np.uint8).reshape(len(cells), width)


def _distinct(letters: NDArray[np.uint8]) -> tuple[Ints, Ints]:
    """A number for each row that equal rows share, and the first row of each number."""
    import pandas

    codes = np.zeros(len(letters), np.int64)
    for word in letters.view(np.uint64).T:
        if (word != word[0]).any():
            word_codes, values = pandas.factorize(word)
            codes = pandas.factorize(codes * len(values) + word_codes)[0]

    # The numbers are given out in order, so each first occurs where the highest so far rises.
    highest = np.maximum.accumulate(codes)
    return codes, np.flatnonzero(np.diff(highest, prepend=-1))


def is_stamp(cell: str) -> bool:
    """Whether a cell holds both a date and a time."""
    spans = _spans(cell.translate(_SHAPE))
    date = cell[spans.date]
    # Unix times of the years 2030 to 2036 also begin with 19 or 20, but rarely go on with a month.
    is_count = date.isdecimal() and not re.match(r"(19|20)\d\d(0[1-9]|1[0-2])", date)
    return spans.clock != _NOTHING and is_date(date) and not is_count


def _spans(shape: str) -> _Spans:
    """The parts of a cell with this shape. A cell that holds no time is all date."""
    if hours := _HOURS.fullmatch(shape[:_LONGEST]):
        return _Spans(date=_NOTHING, clock=_span(hours, 1), zone=_NOTHING)

    if len(shape) < _LONGEST:
        if period := _PERIOD.fullmatch(shape):
            shape = period[1] or period[2]
        for form in _FORMS:
            if match := form.fullmatch(shape):
                return _Spans(_span(match, "date"), _span(match, "clock"), _span(match, "zone"))
    return _Spans(date=slice(None), clock=_NOTHING, zone=_NOTHING)


def _span(match: re.Match[str], group: str | int) -> slice:
    return slice(match.start(group), match.end(group)) if match[group] else _NOTHING


def _seconds(clock: str) -> float:
    """The seconds from midnight to a time of day. They are NaN for no time, and infinite for an impossible one."""
    if not clock:
        return np.nan
    fields = [int(digits) for digits in re.findall(r"\d\d?", clock)]
    hour = fields[0]
    minute = fields[1] if len(fields) > 1 else 0
    second = fields[2] if len(fields) > 2 else 0
    if max(minute, second) >= 60:
        return np.inf

    half_of_day = re.search("[ap]", clock.lower())
    if half_of_day and hour <= 12:
        hour %= 12
        if half_of_day[0] == "p":
            hour += 12
    return 3600 * hour + 60 * minute + second
