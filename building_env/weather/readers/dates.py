"""Dates in their many spellings, and typical years spliced from several real ones."""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from building_env.arrays import Ints
from building_env.weather.days import Times
from building_env.weather.readers.table import words

Place = Callable[[int], str]  # names a row in a message

# English, then the German, French and Spanish names that start otherwise
_MONTHS = (
    "jan|ene",
    "feb|fev",
    "mar|mrz",
    "apr|avr|abr",
    "may|mai",
    "jun|juin",
    "jul|juil",
    "aug|aou|ago",
    "sep",
    "oct|okt",
    "nov",
    "dec|dez|dic",
)
FIRST_YEAR = 1800
LAST_YEAR = 2200
_MOST_OF_A_YEAR = 300  # days


class _Fields(NamedTuple):
    """The numbers in a written date."""

    year: int  # 0 if absent
    month: int
    day: int
    may_be_swapped: bool  # whether month and day may be the other way round


def calendar_days(year: Ints | None, month: Ints, day: Ints, place: Place) -> tuple[Times, bool]:
    """Each row's date, and whether its year is the true one.

    Rows with no year, or with months from different years, get consecutive nominal years.
    """
    # Each run of rows with one date is worked out once.
    parts = np.array([np.zeros_like(day) if year is None else year, month, day])
    first_rows = np.flatnonzero(np.diff(parts, prepend=-1).any(axis=0))
    lengths = np.diff(first_rows, append=len(day))
    years, month, day = parts[:, first_rows]

    def place_of_run(run: int) -> str:
        return place(first_rows[run])

    in_leap_year = _dates(np.full(len(day), 2000), month, day, place_of_run)
    moves = _moves_in_days(in_leap_year)
    if year is not None:
        dates = _dates(years, month, day, place_of_run)
        if not _is_spliced(dates, moves):
            return dates.repeat(lengths), True

    dates = _dates(_nominal_years(month, day, moves), month, day, place_of_run)
    return dates.repeat(lengths), False


def _moves_in_days(dates: Times) -> Ints:
    """The days from the date before to each date, and 0 for the first."""
    return np.diff(dates, prepend=dates[0]).astype(np.int64)


def _is_spliced(dates: Times, moves_within_year: Ints) -> bool:
    """Whether most jumps to another year go on with about the next day, as the months of a typical year do."""
    jumps = np.abs(_moves_in_days(dates)) > _MOST_OF_A_YEAR
    within_two_days = (moves_within_year + 2) % 366 <= 4
    return bool(2 * np.sum(jumps & within_two_days) > jumps.sum())


def _nominal_years(month: Ints, day: Ints, moves_within_year: Ints) -> Ints:
    """Consecutive years from 2001, or such that the first 29 February falls in 2004."""
    into_next_year = (moves_within_year < -_MOST_OF_A_YEAR).astype(np.int64)
    into_last_year = (moves_within_year > _MOST_OF_A_YEAR).astype(np.int64)
    years_passed: Ints = np.cumsum(into_next_year - into_last_year)
    at_leap_days = years_passed[(month == 2) & (day == 29)]
    first_year = 2004 - int(at_leap_days[0]) if len(at_leap_days) else 2001
    return years_passed + first_year


def _dates(year: Ints, month: Ints, day: Ints, place: Place) -> Times:
    """The dates with these numbers, which must all exist."""
    months = (12 * (year - 1970) + month - 1).astype("datetime64[M]")
    dates: Times = months.astype("datetime64[D]") + (day - 1).astype("timedelta64[D]")

    no_year = (year < FIRST_YEAR) | (year > LAST_YEAR)
    wrong = no_year | (month < 1) | (month > 12) | (dates.astype("datetime64[M]") != months)
    if wrong.any():
        row = int(wrong.argmax())
        if no_year[row]:
            raise ValueError(f"{place(row)}: the year {year[row]} is not between {FIRST_YEAR} and {LAST_YEAR}.")
        raise ValueError(f"{place(row)}: month {month[row]} has no day {day[row]}.")
    return dates


def parse_dates(
    cells: Sequence[str], cell_of_row: Ints, heading: str, place: Place, usually_day_first: bool | None = None
) -> tuple[Times, bool]:
    """As `calendar_days`, from the different texts of a column.

    Whether day or month comes first follows from the heading or from all the dates together. pandas would decide it
    by the first date alone, and knows no typical years.
    """
    parsed = []
    for index, cell in enumerate(cells):
        fields = _fields(cell.strip())
        if fields is None:
            row = int(np.argmax(cell_of_row == index))
            raise ValueError(f"{place(row)}: {cell[:40]!r} is not a date. Write it as 2024-01-31.")
        parsed.append(fields)
    year = np.array([fields.year for fields in parsed], np.int64)[cell_of_row]
    first = np.array([fields.month for fields in parsed], np.int64)[cell_of_row]
    second = np.array([fields.day for fields in parsed], np.int64)[cell_of_row]
    may_be_swapped = np.array([fields.may_be_swapped for fields in parsed])[cell_of_row]

    def read(day_first: bool) -> tuple[Times, bool]:
        swap = may_be_swapped & day_first
        month = np.where(swap, second, first)
        day = np.where(swap, first, second)
        return calendar_days(year if year.all() else None, month, day, place)

    ambiguous = may_be_swapped & (first != second)
    if not ambiguous.any():
        return read(day_first=False)
    if order := re.search(r"\b(dd mm|tt mm|mm dd)\b", words(heading)):
        return read(day_first=order[1] != "mm dd")

    for_day_first = np.sum(first[ambiguous] > 12)
    for_month_first = np.sum(second[ambiguous] > 12)
    if for_day_first or for_month_first:
        return read(day_first=bool(for_day_first > for_month_first))

    # Read the wrong way round, consecutive days lie a month apart.
    month_first_span = np.ptp(read(day_first=False)[0])
    day_first_span = np.ptp(read(day_first=True)[0])
    row = int(ambiguous.argmax())
    cell = cells[cell_of_row[row]]
    has_dots = re.match(r"\d+\.\d+\.", cell)  # only day-first dates are written so
    if month_first_span == day_first_span and not has_dots:
        if usually_day_first is not None:
            return read(usually_day_first)
        raise ValueError(
            f"{place(row)}: day and month cannot be told apart in {cell!r}. "
            "Write dates as 2024-01-31, or put DD/MM/YYYY or MM/DD/YYYY in the heading."
        )
    return read(day_first=bool(day_first_span <= month_first_span))


def is_date(cell: str) -> bool:
    """Whether a cell is spelt like a date, whether or not that date exists."""
    return _fields(cell.strip()) is not None


def _fields(cell: str) -> _Fields | None:
    """The numbers of the date in a cell, or None if it holds none."""
    if len(cell) > 60:
        return None
    if compact := re.fullmatch(r"(\d{4})(\d\d)(\d\d)", cell):
        return _Fields(int(compact[1]), int(compact[2]), int(compact[3]), may_be_swapped=False)

    numbers = re.findall(r"\d+", cell)
    named_month = _named_month(cell)
    count = len(numbers) if named_month is None else len(numbers) + 1
    if count not in (2, 3) or any(len(number) > 4 for number in numbers):
        return None

    year = 0
    year_first = len(numbers[0]) == 4
    if count == 3:
        written_year = numbers.pop(0 if year_first else -1)
        year = _with_century(int(written_year))
    if named_month is not None:
        return _Fields(year, named_month, int(numbers[0]), may_be_swapped=False)
    return _Fields(year, int(numbers[0]), int(numbers[1]), may_be_swapped=not year_first)


def _named_month(cell: str) -> int | None:
    """The last month that a cell names, from 1 for January. An earlier word may be a weekday, such as `mardi`."""
    named = None
    for name in re.findall(r"[a-z]{3,}", words(cell)):
        for month, start in enumerate(_MONTHS, 1):
            if re.match(start, name):
                named = month
    return named


def _with_century(year: int) -> int:
    """A year of two digits lies from 1970 to 2069."""
    if year >= 100:
        return year
    return year + (2000 if year < 70 else 1900)
