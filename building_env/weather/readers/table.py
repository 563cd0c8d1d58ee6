"""Tables as people save them: any delimiter, title rows, a row of units, comments and footers."""

import csv
import io
import os
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from building_env.arrays import Bools, Ints
from building_env.files import read_bytes, read_text
from building_env.weather.readers.json_tables import JsonTable, is_json, json_table
from building_env.weather.readers.spreadsheets import is_spreadsheet, sheet_rows

MAX_BYTES = 64_000_000
MAX_ROWS = 1_100_000
MAX_CELLS = 30_000_000  # lines times the cells of the widest
MAX_LINE_LENGTH = 20_000
MAX_COLUMNS = 500  # later ones are not looked at
HEADER_LINES = 200  # the header and the first rows lie within both
HEADER_CHARACTERS = 200_000
DELIMITERS = "\t;|, "  # the later ones also turn up within cells
_MOST_QUOTED_BREAKS = 5  # line breaks within one cell of the first lines
_LINES_BELOW_HEADER = 6  # among which a header has its first two rows
_MOST_LISTED = 40  # headings in a message

Cells = NDArray[np.object_]

# A space does not part a date from its time, or a name from its unit.
_SPACES = r"(?<![ \t])[ \t]++(?![(\[°]|\d{1,2}:\d\d|[AaPp][Mm]\b)"
_NAMED_MONTH = r"(?:\d\d?\W{0,2}[^\W\d]{3,9}|[^\W\d]{3,9}\.? \d\d?)\W{0,2}\d{2,4}\b"
_VALUE = re.compile(
    r"(?:(?:[^\W\d]{2,3}|\w{3,6}(?:day|tag))\.?,? (?=\d+[-/.]\d+[-/.]\d))?"  # a weekday
    r"[-+−$€£]{0,2}[.,]?\d++(?! ?[^\W\d]{3})(?!.*[^\W\d]{5})"
    rf"|(?:[^\W\d]{{2,10}}\.?,? )?{_NAMED_MONTH}"
)


class Line(NamedTuple):
    """A line of a file, or the few that a quoted line break joins."""

    first: int
    end: int
    text: str


class _Header(NamedTuple):
    """Where a table starts, by positions among the lines of a file's `head`."""

    position: int
    first_row: int
    delimiter: str


@dataclass(frozen=True)
class Table:
    """The rows of a file as text, with their header and the lines above it."""

    preamble: list[str]
    delimiter: str
    header: list[str]
    line_numbers: Ints
    cells: Cells  # text, by row and column
    row_word: str = "line"  # what `line_numbers` count
    stated: Mapping[str, str] = field(default_factory=dict)  # the named values beside a table of JSON
    day_first: bool | None = None  # how the source writes dates, for where the rows leave it open

    def place(self, row: int) -> str:
        """How a message names a row."""
        return f"{self.row_word} {self.line_numbers[row]}"

    def only(self, rows: Bools) -> "Table":
        """The table with just these rows."""
        return replace(self, line_numbers=self.line_numbers[rows], cells=self.cells[rows])

    def has_values(self, column: int) -> bool:
        """Whether any cell of a column looks like a number."""
        return any(map(is_value, dict.fromkeys(self.cells[:, column])))

    def rows_of(self, name: str) -> "Table":
        """The table with just the rows of one place, which is named in the first column that holds its name."""
        sought = words(name)
        for column in self.cells.T:
            spellings = [cell for cell in set(column) if sought and words(cell) == sought]
            rows = np.isin(column, spellings)
            if rows.sum() > 1:
                return self.only(rows)
        raise ValueError(f"columns= names the place {name!r}, which no column holds in two rows or more.")

    def check(self, column: int, good: Bools, kind: str) -> None:
        """Refuse the first row that is not good, and say what `kind` of value its cell should hold."""
        if not good.all():
            raise self.fault(column, int(good.argmin()), f"is not {kind}")

    def fault(self, column: int, row: int, cause: str) -> ValueError:
        """An error that quotes a cell, with its line and its heading."""
        return ValueError(f"{self.place(row)}: {self.header[column][:80]} {self.cells[row, column][:40]!r} {cause}.")

    def named(self, name: str) -> int:
        """The column that a user means: by its whole heading, or by words that only its heading holds."""
        columns = [column for column, heading in enumerate(self.header) if heading == name]
        sought = re.escape(words(name))
        if not columns and sought:
            columns = matching(self.header, sought, rf"(.* )?{sought}( .*)?")

        if not columns:
            raise ValueError(f"columns= names {name!r}, which fits none of the headings {self.all_listed()}.")
        if len(columns) > 1:
            raise ValueError(
                f"columns= names {name!r}, which fits {len(columns)} of the headings {self.listed(columns)}."
            )
        return columns[0]

    def listed(self, columns: Sequence[int]) -> str:
        """The headings of these columns, for a message."""
        headings = [repr(self.header[column][:80]) for column in columns[:_MOST_LISTED]]
        if len(columns) > _MOST_LISTED:
            headings.append("…")
        return ", ".join(headings)

    def all_listed(self) -> str:
        """The headings of all columns, for a message."""
        return self.listed(range(len(self.header)))


class _Sheet(list[str]):
    """The rows of a spreadsheet as the lines of a CSV file."""


class _Records(list[str]):
    """The table of a JSON file as the lines of a CSV file. Its header is known, so they need not be parsed."""

    def __init__(self, found: JsonTable) -> None:
        super().__init__(_as_lines([found.header, *found.rows]))
        preamble = [f"{name}: {value}" for name, value in found.facts.items()]
        numbers = np.arange(1, len(found.rows) + 1)
        cells = np.array(found.rows, object)[:, :MAX_COLUMNS]
        self.table = Table(preamble, ",", found.header[:MAX_COLUMNS], numbers, cells, "record", found.facts)


@contextmanager
def naming(source: object) -> Iterator[None]:
    """Put the name of the input before any complaint about it."""
    try:
        yield
    except ValueError as error:
        if isinstance(error, ImportError):
            raise
        raise ValueError(f"{source}: {error}") from None


def read_lines(path: str | os.PathLike[str]) -> list[str]:
    """The lines of a file, which must hold something and keep within the limits of size.

    A spreadsheet or JSON gives the lines that its table would have in a CSV file.
    """
    lines = _any_lines(path)
    if len(lines) > MAX_ROWS + 1:
        raise ValueError(f"{path}: too many lines; the limit is {MAX_ROWS:,}.")
    if max(map(len, lines), default=0) > MAX_LINE_LENGTH:
        number = next(number for number, line in enumerate(lines, 1) if len(line) > MAX_LINE_LENGTH)
        raise ValueError(f"{path}: line {number} is longer than the limit of {MAX_LINE_LENGTH:,} characters.")
    if not head(lines):
        raise ValueError(f"{path}: the file is empty.")
    return lines


def saved_as(lines: list[str]) -> str:
    """The kind of file from which `read_lines` took these lines."""
    return {_Sheet: "spreadsheet", _Records: "JSON"}.get(type(lines), "CSV")


def _any_lines(path: str | os.PathLike[str]) -> list[str]:
    data = read_bytes(path, MAX_BYTES)
    if is_spreadsheet(data):
        with naming(path):
            return _Sheet(_as_lines(sheet_rows(data, MAX_CELLS)))
    text = read_text(path, MAX_BYTES)
    if is_json(text):
        with naming(path):
            return _Records(json_table(text, MAX_CELLS))
    return text.replace("\xa0", " ").split("\n", MAX_ROWS + 1)


def _as_lines(rows: Iterable[list[str]]) -> list[str]:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue().split("\n")[:-1]


def head(lines: list[str]) -> list[Line]:
    """The first lines that hold more than delimiters."""
    top: list[Line] = []
    end = 0
    characters = 0
    for first, line in enumerate(lines):
        if first < end or not line.strip(DELIMITERS + '"\xa0'):
            continue
        end = _end_of_quote(lines, first)
        text = " ".join(lines[first:end])
        top.append(Line(first, end, text))
        characters += len(text)
        if len(top) == HEADER_LINES or characters > HEADER_CHARACTERS:
            break
    return top


def _end_of_quote(lines: list[str], first: int) -> int:
    """The index after this line, or after a line soon below it that closes a quote which it leaves open."""
    if _has_odd_quotes(lines[first]):
        following = lines[first + 1 : first + 1 + _MOST_QUOTED_BREAKS]
        for index, line in enumerate(following, first + 1):
            if _has_odd_quotes(line):
                return index + 1
    return first + 1


def _has_odd_quotes(line: str) -> bool:
    return line.count('"') % 2 == 1


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith("#")


def split(line: str, delimiter: str) -> list[str]:
    """A line's cells, without the empty ones at its end."""
    if delimiter == " ":
        cells = [cell.strip('"') for cell in re.split(_SPACES, line.strip())]
    else:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    cells = [cell.strip() for cell in cells[:MAX_COLUMNS]]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def is_value(cell: str) -> bool:
    """Whether a cell looks like a number, a date or a time, and not like a heading or a remark."""
    return bool(_VALUE.match(cell[:100].strip()))


@lru_cache(maxsize=4096)
def words(heading: str) -> str:
    """A heading in lower case, without accents, and with single spaces for its punctuation."""
    mended = heading.replace("º", "°").replace("Â", "")
    decomposed = unicodedata.normalize("NFKD", mended).casefold()
    unaccented = re.sub("[\u0300-\u036f]", "", decomposed)
    return " ".join(re.findall(r"[^\W_]+", unaccented))


def without_brackets(heading: str) -> str:
    """A heading up to its first bracket."""
    return re.sub(r"[(\[].*", "", heading)


def matching(header: Sequence[str], *patterns: str) -> list[int]:
    """The columns that match the first pattern that any does, with or without what they have in brackets."""
    names = [(words(heading[:200]), words(without_brackets(heading[:200]))) for heading in header]
    for pattern in patterns:
        fits = re.compile(pattern).fullmatch
        columns = [column for column, (whole, bare) in enumerate(names) if fits(whole) or fits(bare)]
        if columns:
            return columns
    return []


def read_table(lines: list[str], score: Callable[[list[str]], int], header: Sequence[str] = ()) -> Table:
    """The table below the line that scores best as a header.

    With `header`, or where the file starts with a row, it has no header of its own.
    """
    if isinstance(lines, _Records):
        return lines.table
    top = head(lines)
    is_row = {delimiter: [_is_row(line.text, delimiter) for line in top] for delimiter in DELIMITERS}
    start = None if header else _find_header(top, is_row, score)
    if start is None:
        return _read_without_header(lines, top, is_row, header)

    names = split(top[start.position].text.lstrip("# "), start.delimiter)
    for line in top[start.position + 1 : start.first_row]:
        if not _is_comment(line.text):
            names = _with_units(names, split(line.text, start.delimiter))
    preamble = [line.text for line in top[: start.position]]
    return read_rows(lines, top[start.first_row].first, start.delimiter, names, preamble)


def _with_units(names: list[str], units: list[str]) -> list[str]:
    """The headings, each with its cell from a row of units in brackets. A repeat of the header adds nothing."""
    if units == names:
        return names
    padded = units + [""] * len(names)
    return [f"{name} ({unit})" if words(unit) else name for name, unit in zip(names, padded, strict=False)]


def _read_without_header(
    lines: list[str], top: list[Line], is_row: dict[str, list[bool]], header: Sequence[str]
) -> Table:
    """The table from the first two rows in succession. Its columns have the names in `header`, or else numbers."""
    position, delimiter = _first_rows(top, is_row)
    first_row = top[position]
    names = list(header)
    if not names:
        width = len(split(first_row.text, delimiter))
        names = [f"column {number + 1}" for number in range(width)]
    preamble = [line.text for line in top[:position]]
    return read_rows(lines, first_row.first, delimiter, names, preamble, wider=bool(header))


def _first_rows(top: list[Line], is_row: dict[str, list[bool]]) -> tuple[int, str]:
    """The position of the first row that another follows, and their delimiter."""
    for position in range(len(top) - 1):
        for delimiter in DELIMITERS:
            if is_row[delimiter][position] and is_row[delimiter][position + 1]:
                return position, delimiter
    raise ValueError(
        "found no table, which is a header such as 'time,temperature' or 'time,price' and at least a whole "
        f"day of rows. Line {top[0].first + 1} is {top[0].text[:60]!r}."
    )


def _is_row(line: str, delimiter: str) -> bool:
    """Whether the delimiter parts a line into several cells, of which at least one is a value."""
    if delimiter not in line or _is_comment(line):
        return False
    cells = split(line, delimiter)
    has_several = len(cells) > 1 or line.rstrip(" ").endswith(delimiter)
    return has_several and any(map(is_value, cells))


def _could_be_header(cells: list[str]) -> bool:
    """Whether there are several cells, of which the first and at least half are no values."""
    if len(cells) < 2 or is_value(cells[0]):
        return False
    values = sum(map(is_value, cells))
    return 2 * values <= len(cells)


def _find_header(top: list[Line], is_row: dict[str, list[bool]], score: Callable[[list[str]], int]) -> _Header | None:
    """The line above some rows that scores best. A title can look like a header, but lies further up."""
    best: _Header | None = None
    best_rank = (-1, False, False)
    uncommented = [position for position, line in enumerate(top) if not _is_comment(line.text)]
    for position, line in enumerate(top):
        below = [later for later in uncommented if later > position][:_LINES_BELOW_HEADER]
        for delimiter in DELIMITERS:
            rows_below = [later for later in below if is_row[delimiter][later]]
            if len(rows_below) < 2:
                continue
            cells = split(line.text.lstrip("# "), delimiter)
            if not _could_be_header(cells):
                continue
            points = score(cells)
            if points == 0 and (delimiter == " " or is_row[delimiter][position]):
                continue

            # A line of a legend can name a time too, but the lines below it are no rows of its width.
            spans_its_rows = all(len(split(top[row].text, delimiter)) <= len(cells) for row in rows_below[:2])
            rank = (points, spans_its_rows or delimiter in "\t;|", delimiter != " ")
            best_was_a_title = best is not None and rank == best_rank and position < best.first_row
            if rank > best_rank or best_was_a_title:
                best = _Header(position, rows_below[0], delimiter)
                best_rank = rank
            break  # the first delimiter that fits is the line's
    return best


def read_rows(
    lines: list[str],
    first: int,
    delimiter: str,
    header: list[str],
    preamble: list[str],
    wider: bool = False,
    fewest: int = 2,
) -> Table:
    """The rows from a line on, without blanks, comments, repeats of the header, a footer or a further table.

    With `wider`, rows may have more cells than the header names.
    """
    line_numbers, cells = _parse(lines[first:], first + 1, delimiter, len(header))
    keep = _is_of_table(cells, header)
    rows = np.flatnonzero(keep)
    count = _count_above_footer(cells, rows)
    if count < fewest:
        raise ValueError(f"fewer than two rows start on line {first + 1}; a whole day is needed.")

    kept = slice(count) if keep[:count].all() else rows[:count]  # a slice copies nothing
    line_numbers = line_numbers[kept]
    cells = cells[kept]
    if delimiter in ", " and not wider and len(header) < MAX_COLUMNS:
        _refuse_extra_numbers(cells, line_numbers, len(header))
    return Table(preamble, delimiter, header, line_numbers, cells[:, : len(header)])


def _is_of_table(cells: Cells, header: list[str]) -> Bools:
    """Which rows are no blanks, comments or repeats of the header, and lie above any further table."""
    keep = np.ones(len(cells), bool)
    bare_heading = re.sub(r" \([^()]*\)$", "", header[0])  # without the unit from its own row
    second_heading = header[1] if len(header) > 1 else ""

    # Looking only at rows with a telling first letter keeps a long file quick.
    initials = cells[:, 0].astype("U1")
    for row in np.flatnonzero(np.isin(initials, ["", "#", "\t", "\xa0", header[0][:1]])):
        leading = cells[row, 0].strip()
        second = cells[row, 1].strip()
        starts_like_header = leading in (bare_heading, header[0])
        if leading.startswith("#") or not "".join(cells[row]).strip():
            keep[row] = False
        elif starts_like_header and second and second_heading.startswith(second):
            keep[row] = False  # the header again
        elif starts_like_header and leading:
            keep[row:] = False  # another table
            break
    return keep


def _count_above_footer(cells: Cells, rows: Ints) -> int:
    """How many of these rows there are up to the last with a value where the first row has its date or first value."""
    with_values = [column for column, cell in enumerate(cells[0]) if is_value(cell)]
    with_dates = [column for column in with_values if re.match(r"\d+[-/.]\d+[-/.]\d", cells[0, column])]
    key_column = (with_dates or with_values or [0])[0]
    count = len(rows)
    while count > 0 and not is_value(cells[rows[count - 1], key_column]):
        count -= 1
    return count


def _refuse_extra_numbers(cells: Cells, line_numbers: Ints, columns: int) -> None:
    """A number beyond the header's last column is a sign that decimal commas were taken for delimiters."""
    for row in np.flatnonzero(cells[:, columns] != ""):
        if re.match(r"[-+]?\d", cells[row, columns]):
            width = np.flatnonzero(cells[row] != "")[-1] + 1
            raise ValueError(
                f"line {line_numbers[row]} has {width} cells but the header has {columns}. "
                "With decimal commas, separate the cells by semicolons."
            )


def _parse(lines: list[str], first_number: int, delimiter: str, columns: int) -> tuple[Ints, Cells]:
    """Each row's line number and cells, of which there are more than `columns`."""
    import pandas

    if delimiter == " ":
        spaces = re.compile(r"[ \t]+" if len(lines[0].split()) == columns else _SPACES)
        lines = [spaces.sub("\t", line.strip()) for line in lines]
        delimiter = "\t"
    body = "\n".join([*lines, ""]).encode()
    widest = max(columns, _most_cells(body, delimiter))
    if len(lines) * widest > MAX_CELLS:
        raise ValueError(f"{len(lines):,} lines of up to {widest:,} cells are too many; the limit is {MAX_CELLS:,}.")

    # pandas takes the width from the first line, so a wider one is put before the rest.
    ruler = delimiter.join(str(column) for column in range(widest + 1))
    try:
        frame = pandas.read_csv(
            io.BytesIO(f"{ruler}\n".encode() + body),
            sep=delimiter,
            header=None,
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        )
    except pandas.errors.ParserError:
        suspect = next((index for index, line in enumerate(lines) if _has_odd_quotes(line)), 0)
        raise ValueError(f"line {first_number + suspect} or a later one opens a quote that is not closed.") from None
    cells: Cells = frame.to_numpy()[1:]

    line_numbers = first_number + np.arange(len(cells))
    if len(cells) < len(lines):
        quoted_breaks = ["".join(row).count("\n") for row in cells[:-1]]
        line_numbers[1:] += np.cumsum(quoted_breaks, dtype=np.int64)
    return line_numbers, cells


def _most_cells(body: bytes, delimiter: str) -> int:
    """The number of cells in the widest line, if every delimiter parts two."""
    letters = np.frombuffer(body, np.uint8)
    cell_ends = letters[(letters == ord(delimiter)) | (letters == ord("\n"))]
    line_ends = np.flatnonzero(cell_ends == ord("\n"))
    return int(np.diff(line_ends, prepend=-1).max())
