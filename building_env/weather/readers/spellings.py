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


class Parts(NamedTuple):
    dates: list[str]  # the different ones: "" for a time alone, and the whole cell if it holds no time
    date_of_row: Ints
    seconds: Floats  # from midnight; NaN where there is no time, and infinite for an impossible one
    offsets: Floats  # hours ahead of UTC; NaN where not given


def take_apart(cells: Cells) -> Parts:
    """Each different shape, date, time of day and offset is parsed once. A year of minutes has under 2,000."""
    width = min(max(map(len, cells)) // 8 * 8 + 8, _LONGEST)
    try:
        fixed = cells.astype(f"S{width}")
    except UnicodeEncodeError:
        fixed = np.array([cell.encode("latin-1", "replace") for cell in cells], f"S{width}")
    letters = fixed.view(np.uint8).reshape(len(cells), width)
    shapes, examples = _distinct(letters - (letters - 48) * (letters - 48 < 10))  # digits become "0"
    spans = [_spans(cells[row].translate(_SHAPE)) for row in examples]

    def part(index: int) -> tuple[list[str], Ints]:
        within = np.zeros((len(spans), width), np.uint8)
        for shape, each in enumerate(spans):
            within[shape, each[index]] = 1
        codes, rows = _distinct(letters * within[shapes])
        return [cells[row][spans[shapes[row]][index]] for row in rows], codes

    clocks, clock_of_row = part(1)
    zones, zone_of_row = part(2)
    seconds = np.array([*map(_seconds, clocks)])
    offsets = np.array([*map(written_offset, zones)])
    return Parts(*part(0), seconds[clock_of_row], offsets[zone_of_row])


def _distinct(letters: NDArray[np.uint8]) -> tuple[Ints, Ints]:
    """A number for each row that equal rows share, and the first row of each number."""
    import pandas

    codes = np.zeros(len(letters), np.int64)
    for word in letters.view(np.uint64).T:
        if (word != word[0]).any():
            own, values = pandas.factorize(word)
            codes = pandas.factorize(codes * len(values) + own)[0]
    return codes, np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))


def is_stamp(cell: str) -> bool:
    """Whether a cell holds both a date and a time."""
    date, clock, _ = _spans(cell.translate(_SHAPE))
    # Unix times of the years 2030 to 2036 also begin with 19 or 20, but rarely go on with a month.
    is_count = cell[date].isdecimal() and not re.match(r"(19|20)\d\d(0[1-9]|1[0-2])", cell[date])
    return clock != _NOTHING and is_date(cell[date]) and not is_count


def _spans(shape: str) -> tuple[slice, slice, slice]:
    if hours := _HOURS.fullmatch(shape[:_LONGEST]):
        return _NOTHING, slice(*hours.span(1)), _NOTHING
    if len(shape) < _LONGEST:
        start = (period[1] or period[2]) if (period := _PERIOD.fullmatch(shape)) else shape
        for form in _FORMS:
            if match := form.fullmatch(start):
                date, clock, zone = (slice(*match.span(part)) if match[part] else _NOTHING for part in form.groupindex)
                return date, clock, zone
    return slice(None), _NOTHING, _NOTHING


def _seconds(clock: str) -> float:
    if not clock:
        return np.nan
    hour, minute, second, *_ = (*map(int, re.findall(r"\d\d?", clock)), 0, 0)
    if (half := re.search("[ap]", clock.lower())) and hour <= 12:
        hour = hour % 12 + 12 * (half[0] == "p")
    return 3600 * hour + 60 * minute + second if max(minute, second) < 60 else np.inf
