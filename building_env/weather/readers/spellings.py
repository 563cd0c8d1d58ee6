"""Stamps written as text, taken apart into date, time of day and offset from UTC."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from building_env.arrays import Floats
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


class Parts(NamedTuple):
    dates: list[str]  # "" for a time alone; the whole cell if it holds no time
    seconds: Floats  # from midnight; NaN where there is no time, and infinite for an impossible one
    offsets: Floats  # hours ahead of UTC; NaN where not given


def take_apart(cells: Cells) -> Parts:
    import pandas

    shapes, distinct = pandas.factorize(np.array("\0".join(cells).translate(_SHAPE).split("\0"), dtype=object))
    spans = np.array([_spans(shape) for shape in distinct], dtype=object)

    def texts(part: int) -> list[str]:
        return list(map(str.__getitem__, cells, spans[shapes, part]))

    def values(part: int, parse: Callable[[str], float]) -> Floats:
        if all(span == _NOTHING for span in spans[:, part]):
            return np.full(len(cells), np.nan)
        codes, each = pandas.factorize(np.array(texts(part), dtype=object))
        return np.asarray(np.array([parse(text) for text in each])[codes])

    return Parts(texts(0), values(1, _seconds), values(2, written_offset))


def is_stamp(cell: str) -> bool:
    """Whether a cell holds both a date and a time."""
    date, clock, _ = _spans(cell.translate(_SHAPE))
    # Unix times of the years 2030 to 2036 also begin with 19 or 20, but rarely go on with a month.
    is_count = cell[date].isdecimal() and not re.match(r"(19|20)\d\d(0[1-9]|1[0-2])", cell[date])
    return clock != _NOTHING and is_date(cell[date]) and not is_count


def _spans(shape: str) -> tuple[slice, slice, slice]:
    if hours := _HOURS.fullmatch(shape[:100]):
        return _NOTHING, slice(*hours.span(1)), _NOTHING
    if len(shape) < 100:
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
