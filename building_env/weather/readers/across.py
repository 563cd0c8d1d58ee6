"""Tables whose hours run across, with a row for each day or for each series, turned so that the hours run down."""

import re
from dataclasses import replace

import numpy as np

from building_env.weather.readers.table import DELIMITERS, Table, head, is_value, read_rows, split

_LABEL = re.compile(r"(?i)(?:h|he|hr|hour|hora|stunde|period)?[ _]?(\d{1,3})(?:q([1-4])|:(\d\d)(?::00)?(?: ?-.*)?)?")
_DATE = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d{2,4}(?: 00:00(?::00)?)?")
_FEWEST_HOURS = 23  # in the day on which the clocks go forward
_MOST_LEADING = 8  # columns before the hours


def read_across(lines: list[str]) -> Table | None:
    """The turned table, or None if no line near the top is a header of the hours of a day."""
    top = head(lines)
    for position, line in enumerate(top[:-1]):
        for delimiter in DELIMITERS:
            if line.text.count(delimiter) < _FEWEST_HOURS:
                continue
            cells = split(line.text, delimiter)
            first, times = _times_of_day(cells)
            if times:
                preamble = [above.text for above in top[:position]]
                rows = read_rows(lines, top[position + 1].first, delimiter, cells, preamble, wider=True, fewest=1)
                return _turned(rows, first, times)
    return None


def _times_of_day(cells: list[str]) -> tuple[int, list[str]]:
    """The first of a header's columns that name the times of a whole day in order, and each one's time or period."""
    labels = [_LABEL.fullmatch(cell) for cell in cells]
    first = next((column for column, label in enumerate(labels[:_MOST_LEADING]) if label), 0)
    run = []
    for label in labels[first:]:
        if label is None:
            break
        run.append(label)
    if len(run) < _FEWEST_HOURS or any(map(is_value, cells[:first])):
        return 0, []

    if all(label[3] for label in run):
        return first, [f"{label[1]}:{label[3]}" for label in run]
    numbers = [4 * int(label[1]) - 4 + int(label[2]) if label[2] else int(label[1]) for label in run]
    counts_up = numbers[0] in (0, 1) and numbers == list(range(numbers[0], numbers[0] + len(run)))
    return first, [str(number + 1 - numbers[0]) for number in numbers] if counts_up else []


def _turned(table: Table, first: int, times: list[str]) -> Table:
    leading = table.cells[:, :first]
    values = table.cells[:, first : first + len(times)]
    time_heading = "time" if ":" in times[0] else "period"

    date = next((column for column, cell in enumerate(leading[0]) if _DATE.fullmatch(cell.strip())), None)
    if date is not None:  # a row for each day
        names = [f"date ({name})" if column == date else name for column, name in enumerate(table.header[:first])]
        columns = [leading.repeat(len(times), axis=0), np.tile(times, len(values)), values.ravel()]
        cells = np.column_stack(columns)
        turned = replace(table, header=[*names, time_heading, "value"], cells=cells)
        turned = replace(turned, line_numbers=table.line_numbers.repeat(len(times)))
        return turned.only(cells[:, -1] != "")  # as for hour 25 on most days

    # A row for each series, of the day that the title gives
    names = [" ".join(row).strip() for row in leading]
    titles = [cell for line in table.preamble for cell in split(line, table.delimiter)]
    day = [cell for cell in titles if _DATE.fullmatch(cell)][-1:]
    cells = np.column_stack([np.tile(np.array(day, object), (len(times), 1)), times, values.T])
    header = [*["date"] * len(day), time_heading, *names]
    return replace(table, header=header, cells=cells, line_numbers=first + 1 + np.arange(len(times)), row_word="column")
