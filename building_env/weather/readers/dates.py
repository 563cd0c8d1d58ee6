"""Dates in their many spellings, and typical years spliced from several real ones."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from building_env.arrays import Ints
from building_env.weather.days import Times
from building_env.weather.readers.table import words

Place = Callable[[int], str]  # names a row in a message

# English, then the German, French and Spanish names that start otherwise
_MONTHS = "jan|ene feb|fev mar|mrz apr|avr|abr may|mai jun|juin jul|juil aug|aou|ago sep oct|okt nov dec|dez|dic"


def calendar_days(year: Ints | None, month: Ints, day: Ints, place: Place) -> tuple[Times, bool]:
    """Each row's date, and whether its year is the true one.

    Rows with no year, or with months from different years, get consecutive nominal years.
    """
    parts = np.array([day * 0 if year is None else year, month, day])
    firsts = np.flatnonzero(np.diff(parts, prepend=-1).any(axis=0))  # of each run of rows with one date
    lengths = np.diff(firsts, append=len(day))
    years, month, day = parts[:, firsts]

    def of_run(run: int) -> str:
        return place(firsts[run])

    in_leap_year = _dates(np.full(len(day), 2000), month, day, of_run)
    moves = np.diff(in_leap_year, prepend=in_leap_year[0]).astype(np.int64)
    if year is not None:
        dates = _dates(years, month, day, of_run)
        jumps = np.abs(np.diff(dates, prepend=dates[0]).astype(np.int64)) > 300
        if 2 * np.sum(jumps & ((moves + 2) % 366 <= 4)) <= jumps.sum():  # a splice goes on with the next day
            return dates.repeat(lengths), True
    turns: Ints = np.cumsum((moves < -300).astype(np.int64) - (moves > 300))
    leap_turns = turns[(month == 2) & (day == 29)]
    nominal = turns + (2004 - leap_turns[0] if len(leap_turns) else 2001)
    return _dates(nominal, month, day, of_run).repeat(lengths), False


def _dates(year: Ints, month: Ints, day: Ints, place: Place) -> Times:
    months = (12 * (year - 1970) + month - 1).astype("datetime64[M]")
    dates: Times = months.astype("datetime64[D]") + (day - 1).astype("timedelta64[D]")
    no_year = (year < 1800) | (year > 2200)
    wrong = no_year | (month < 1) | (month > 12) | (dates.astype("datetime64[M]") != months)
    if wrong.any():
        row = int(wrong.argmax())
        cause = (
            f"the year {year[row]} is not between 1800 and 2200"
            if no_year[row]
            else f"month {month[row]} has no day {day[row]}"
        )
        raise ValueError(f"{place(row)}: {cause}.")
    return dates


def parse_dates(cells: Sequence[str], cell_of_row: Ints, heading: str, place: Place) -> tuple[Times, bool]:
    """As `calendar_days`, from the different texts of a column.

    Whether day or month comes first follows from the heading or from all the dates together. pandas would decide it
    by the first date alone, and knows no typical years.
    """
    known = []
    for index, cell in enumerate(cells):
        if (parsed := _fields(cell.strip())) is None:
            row = int(np.argmax(cell_of_row == index))
            raise ValueError(f"{place(row)}: {cell[:40]!r} is not a date. Write it as 2024-01-31.")
        known.append(parsed)
    year, first, second, unsure = np.array(known, dtype=np.int64).T[:, cell_of_row]

    def read(day_first: bool) -> tuple[Times, bool]:
        swap = (unsure == 1) & day_first
        return calendar_days(
            year if year.all() else None, np.where(swap, second, first), np.where(swap, first, second), place
        )

    open_rows = (unsure == 1) & (first != second)
    if not open_rows.any():
        return read(False)
    if named := re.search(r"\b(dd mm|tt mm|mm dd)\b", words(heading)):
        return read(named[1] != "mm dd")
    for_day_first = np.sum(first[open_rows] > 12)
    for_month_first = np.sum(second[open_rows] > 12)
    if for_day_first or for_month_first:
        return read(bool(for_day_first > for_month_first))
    # Read the wrong way round, consecutive days lie a month apart.
    spans = [np.ptp(read(day_first)[0]) for day_first in (False, True)]
    row = int(open_rows.argmax())
    cell = cells[cell_of_row[row]]
    if spans[0] == spans[1] and not re.match(r"\d+\.\d+\.", cell):  # only day-first dates are written with dots
        raise ValueError(
            f"{place(row)}: day and month cannot be told apart in {cell!r}. "
            "Write dates as 2024-01-31, or put DD/MM/YYYY or MM/DD/YYYY in the heading."
        )
    return read(bool(spans[1] <= spans[0]))


def is_date(cell: str) -> bool:
    return _fields(cell.strip()) is not None


def _fields(cell: str) -> tuple[int, int, int, bool] | None:
    """Year (0 if absent), month and day, and whether the last two may be the other way round."""
    if len(cell) > 60:
        return None
    if compact := re.fullmatch(r"(\d{4})(\d\d)(\d\d)", cell):
        return int(compact[1]), int(compact[2]), int(compact[3]), False
    numbers = re.findall(r"\d+", cell)
    names = re.findall(r"[a-z]{3,}", words(cell))
    months = [month for name in names for month, start in enumerate(_MONTHS.split(), 1) if re.match(start, name)]
    if len(numbers) + bool(months) not in (2, 3) or any(len(number) > 4 for number in numbers):
        return None
    year = 0
    year_first = len(numbers[0]) == 4
    if len(numbers) + bool(months) == 3:
        year = int(numbers.pop(0 if year_first else -1))
        year += 0 if year >= 100 else 2000 if year < 70 else 1900
    if months:
        return year, months[-1], int(numbers[0]), False
    return year, int(numbers[0]), int(numbers[1]), not year_first
