"""Tables as people save them: any delimiter, title rows, a row of units, comments and footers."""

import csv
import io
import os
import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from building_env.arrays import Bools, Ints
from building_env.files import read_text

MAX_BYTES = 64_000_000
MAX_ROWS = 1_100_000
MAX_CELLS = 30_000_000  # lines times the cells of the widest
MAX_LINE_LENGTH = 20_000
MAX_COLUMNS = 500  # later ones are not looked at
HEADER_LINES = 200  # the header and the first rows lie within both
HEADER_CHARACTERS = 200_000
DELIMITERS = "\t;|, "  # the later ones also turn up within cells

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


@dataclass(frozen=True)
class Table:
    preamble: list[str]
    delimiter: str
    header: list[str]
    line_numbers: Ints
    cells: Cells  # text, by row and column

    def place(self, row: int) -> str:
        return f"line {self.line_numbers[row]}"

    def only(self, rows: Bools) -> "Table":
        return replace(self, line_numbers=self.line_numbers[rows], cells=self.cells[rows])

    def check(self, column: int, good: Bools, kind: str) -> None:
        if not good.all():
            raise self.fault(column, int(good.argmin()), f"is not {kind}")

    def fault(self, column: int, row: int, cause: str) -> ValueError:
        return ValueError(f"{self.place(row)}: {self.header[column][:80]} {self.cells[row, column][:40]!r} {cause}.")

    def named(self, name: str) -> int:
        """The column that a user means: by its whole heading, or by words that only its heading holds."""
        exact = [index for index, heading in enumerate(self.header) if heading == name]
        sought = re.escape(words(name))
        found = exact or (matching(self.header, sought, rf"(.* )?{sought}( .*)?") if sought else [])
        if len(found) != 1:
            raise ValueError(
                f"columns= names {name!r}, which fits {len(found) or 'none'} of the headings "
                f"{self.listed(found or range(len(self.header)))}."
            )
        return found[0]

    def listed(self, columns: Sequence[int]) -> str:
        return ", ".join(repr(self.header[column][:80]) for column in columns[:40]) + ", …" * (len(columns) > 40)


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
    text = read_text(path, MAX_BYTES)
    if text.count("\n") > MAX_ROWS:
        raise ValueError(f"{path}: too many lines; the limit is {MAX_ROWS:,}.")
    lines = text.split("\n")
    if max(map(len, lines)) > MAX_LINE_LENGTH:
        number = next(number for number, line in enumerate(lines, 1) if len(line) > MAX_LINE_LENGTH)
        raise ValueError(f"{path}: line {number} is longer than the limit of {MAX_LINE_LENGTH:,} characters.")
    if not head(lines):
        raise ValueError(f"{path}: the file is empty.")
    return lines


def head(lines: list[str]) -> list[Line]:
    """The first lines that hold more than delimiters."""
    found: list[Line] = []
    end = characters = 0
    for first, line in enumerate(lines):
        if first < end or not line.strip(DELIMITERS + '"\xa0'):
            continue
        end = first + 1
        if line.count('"') % 2:
            end += next((count for count, each in enumerate(lines[end : end + 5], 1) if each.count('"') % 2), 0)
        found.append(Line(first, end, " ".join(lines[first:end])))
        characters += len(found[-1].text)
        if len(found) == HEADER_LINES or characters > HEADER_CHARACTERS:
            break
    return found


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
    plain = unicodedata.normalize("NFKD", heading.replace("º", "°").replace("Â", "")).casefold()
    return " ".join(re.findall(r"[^\W_]+", re.sub("[\u0300-\u036f]", "", plain)))


def matching(header: Sequence[str], *patterns: str) -> list[int]:
    """The columns that match the first pattern that any does, with or without what they have in brackets."""
    names = [(words(heading[:200]), words(re.sub(r"[(\[].*", "", heading[:200]))) for heading in header]
    for pattern in map(re.compile, patterns):
        if found := [index for index, forms in enumerate(names) if any(map(pattern.fullmatch, forms))]:
            return found
    return []


def read_table(lines: list[str], score: Callable[[list[str]], int], header: Sequence[str] = ()) -> Table:
    """The table below the line that scores best as a header.

    With `header`, or where the file starts with a row, it has no header of its own.
    """
    top = head(lines)
    rows = {each: [_is_row(line.text, each) for line in top] for each in DELIMITERS}
    found = None if header else _find_header(top, rows, score)
    if found is None:
        starts = [
            (at, each) for at in range(len(top) - 1) for each in DELIMITERS if rows[each][at] and rows[each][at + 1]
        ]
        if not starts:
            raise ValueError(
                "found no table, which is a header such as 'time,temperature' or 'time,price' and at least a whole "
                f"day of rows. Line {top[0].first + 1} is {top[0].text[:60]!r}."
            )
        at, delimiter = starts[0]
        names = header or [f"column {number + 1}" for number in range(len(split(top[at].text, delimiter)))]
        return read_rows(lines, top[at].first, delimiter, list(names), [line.text for line in top[:at]], bool(header))
    at, first_row, delimiter = found
    names = split(top[at].text.lstrip("# "), delimiter)
    for line in top[at + 1 : first_row]:
        if not line.text.lstrip().startswith("#") and (units := split(line.text, delimiter)) != names:
            units += [""] * len(names)
            names = [f"{name} ({unit})" if words(unit) else name for name, unit in zip(names, units, strict=False)]
    return read_rows(lines, top[first_row].first, delimiter, names, [line.text for line in top[:at]])


def _is_row(line: str, delimiter: str) -> bool:
    if delimiter not in line or line.lstrip().startswith("#"):
        return False
    cells = split(line, delimiter)
    return (len(cells) > 1 or line.rstrip(" ").endswith(delimiter)) and any(map(is_value, cells))


def _find_header(
    top: list[Line], rows: dict[str, list[bool]], score: Callable[[list[str]], int]
) -> tuple[int, int, str] | None:
    """Its position, that of its first row, and the delimiter. A title can look like a header, but lies further up."""
    best = None
    best_rank = (-1, False)
    plain = [at for at, line in enumerate(top) if not line.text.lstrip().startswith("#")]
    for at, line in enumerate(top):
        below = [each for each in plain if each > at][:6]
        for delimiter, is_row in rows.items():
            starts = [each for each in below if is_row[each]]
            cells = split(line.text.lstrip("# "), delimiter) if len(starts) > 1 else []
            if len(cells) < 2 or is_value(cells[0]) or 2 * sum(map(is_value, cells)) > len(cells):
                continue
            rank = score(cells), delimiter != " "
            if rank == (0, False) or (rank[0] == 0 and is_row[at]):
                continue
            if rank > best_rank or (best is not None and rank == best_rank and at < best[1]):
                best = (at, starts[0], delimiter)
                best_rank = rank
            if delimiter != " ":
                break
    return best


def read_rows(
    lines: list[str], first: int, delimiter: str, header: list[str], preamble: list[str], wider: bool = False
) -> Table:
    """The rows from a line on, without blanks, comments, repeats of the header, a footer or a further table.

    With `wider`, rows may have more cells than the header names.
    """
    numbers, cells = _parse(lines[first:], first + 1, delimiter, len(header))
    keep = np.ones(len(cells), bool)  # without the unit from its own row
    name = re.sub(r" \([^()]*\)$", "", header[0])
    initial = cells[:, 0].astype("U1")
    for row in np.flatnonzero(np.isin(initial, ["", "#", "\t", "\xa0", header[0][:1]])):
        leading = cells[row, 0].strip()
        second = cells[row, 1].strip()
        if leading.startswith("#") or not "".join(cells[row]).strip():
            keep[row] = False
        elif leading in (name, header[0]) and second and "".join(header[1:2]).startswith(second):
            keep[row] = False  # the header again
        elif leading and leading in (name, header[0]):
            keep[row:] = False  # another table
            break
    rows = np.flatnonzero(keep)
    key = next((column for column, cell in enumerate(cells[0]) if is_value(cell)), 0)
    count = next((count for count in range(len(rows), 0, -1) if is_value(cells[rows[count - 1], key])), 0)
    if count < 2:
        raise ValueError(f"fewer than two rows start on line {first + 1}; a whole day is needed.")
    kept = slice(count) if keep[:count].all() else rows[:count]
    numbers = numbers[kept]
    cells = cells[kept]
    if delimiter in ", " and not wider and len(header) < MAX_COLUMNS:
        for row in np.flatnonzero(cells[:, len(header)] != ""):
            if re.match(r"[-+]?\d", cells[row, len(header)]):
                raise ValueError(
                    f"line {numbers[row]} has {np.flatnonzero(cells[row] != '')[-1] + 1} cells but the header has "
                    f"{len(header)}. With decimal commas, separate the cells by semicolons."
                )
    return Table(preamble, delimiter, header, numbers, cells[:, : len(header)])


def _parse(lines: list[str], first_number: int, delimiter: str, columns: int) -> tuple[Ints, Cells]:
    """Each row's line number and cells, of which there are more than `columns`."""
    import pandas

    if delimiter == " ":
        spaces = re.compile(r"[ \t]+" if len(lines[0].split()) == columns else _SPACES)
        lines = [spaces.sub("\t", line.strip()) for line in lines]
        delimiter = "\t"
    body = "\n".join([*lines, ""]).encode()
    letters = np.frombuffer(body, np.uint8)
    marks = letters[(letters == ord(delimiter)) | (letters == ord("\n"))]
    width = max(columns, int(np.diff(np.flatnonzero(marks == ord("\n")), prepend=-1).max())) + 1
    if len(lines) * (width - 1) > MAX_CELLS:
        raise ValueError(f"{len(lines):,} lines of up to {width - 1:,} cells are too many; the limit is {MAX_CELLS:,}.")
    text = f"{delimiter.join(map(str, range(width)))}\n".encode() + body  # pandas takes the width from the first line
    try:
        cells: Cells = pandas.read_csv(
            io.BytesIO(text),
            **{"sep": delimiter, "header": None, "dtype": object, "na_filter": False},
            **{"skip_blank_lines": False, "skipinitialspace": True},
        ).to_numpy()[1:]
    except pandas.errors.ParserError:
        odd = next((at for at, line in enumerate(lines) if line.count('"') % 2), 0)
        raise ValueError(f"line {first_number + odd} or a later one opens a quote that is not closed.") from None
    numbers = first_number + np.arange(len(cells))
    if len(cells) < len(lines):  # quoted line breaks
        numbers[1:] += np.cumsum(["".join(row).count("\n") for row in cells[:-1]], dtype=np.int64)
    return numbers, cells
