"""Tables as people save them: any delimiter, title rows, footers and decimal commas."""

import csv
import os
import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from building_env.arrays import Floats
from building_env.files import read_text

MAX_BYTES = 64_000_000
MAX_ROWS = 1_100_000
MAX_LINE_LENGTH = 20_000
MAX_COLUMNS = 500  # later ones are not looked at
HEADER_LINES = 200  # the header lies within this many lines that are not blank
DELIMITERS = ",;\t| "

Lines = list[tuple[int, str]]  # with their numbers in the file

_MISSING = {"", "nan", "na", "n/a", "#n/a", "n/e", "null", "none", "missing", "m", "-", "--", "---", "?", "#nv"}
_NUMBER = re.compile(r"([$€£¥]?)([-+]?[.,]?\d[\d.,]*(?:e[-+]?\d+)?)(°?[cf]|[°k$€£¥¢]|ct|w/m2)?")
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


@contextmanager
def naming(source: object) -> Iterator[None]:
    """Put the name of the input before any complaint about it."""
    try:
        yield
    except ValueError as error:
        if isinstance(error, ImportError):
            raise
        raise ValueError(f"{source}: {error}") from None


def read_lines(path: str | os.PathLike[str]) -> Lines:
    """The lines that hold more than delimiters."""
    text = read_text(path, MAX_BYTES)
    if text.count("\n") > MAX_ROWS:
        raise ValueError(f"{path}: too many lines; the limit is {MAX_ROWS:,}.")
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip(DELIMITERS + '"\xa0')]
    if not lines:
        raise ValueError(f"{path}: the file is empty.")
    for number, line in lines:
        if len(line) > MAX_LINE_LENGTH:
            raise ValueError(f"{path}: line {number} is longer than the limit of {MAX_LINE_LENGTH:,} characters.")
    return lines


def split(line: str, delimiter: str) -> list[str]:
    """A line's cells, without the empty ones at its end."""
    if delimiter == " ":  # a space does not part a date from its time, or a name from its unit
        cells = re.split(r"\s+(?![\s(\[°]|\d{1,2}:\d\d|[AaPp][Mm]\b)", line.strip())
    elif '"' in line:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = line.split(delimiter)
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def words(heading: str) -> str:
    """A heading in lower case, without accents, and with single spaces for its punctuation."""
    plain = unicodedata.normalize("NFKD", heading.replace("º", "°").replace("Â", "")).casefold()
    return " ".join(re.findall(r"[^\W_]+", "".join(each for each in plain if not unicodedata.combining(each))))


def matching(header: Sequence[str], *patterns: str) -> list[int]:
    """The columns that match the first pattern that any does, with or without what they have in brackets."""
    headings = [heading[:200] for heading in header[:MAX_COLUMNS]]
    names = [(words(heading), words(re.sub(r"[(\[].*", "", heading))) for heading in headings]
    for pattern in patterns:
        if found := [index for index, forms in enumerate(names) if any(re.fullmatch(pattern, form) for form in forms)]:
            return found
    return []


@dataclass(frozen=True)
class Table:
    preamble: list[str]
    delimiter: str
    header: list[str]
    line_numbers: list[int]
    rows: list[list[str]]

    def place(self, row: int) -> str:
        return f"line {self.line_numbers[row]}"

    def cells(self, column: int) -> list[str]:
        return [row[column] if column < len(row) else "" for row in self.rows]

    def column(self, *patterns: str) -> int | None:
        """The one column that matches. Of several that differ only in their unit, the first."""
        found = matching(self.header, *patterns)
        headings = [self.header[index] for index in found]
        if len({words(re.sub(r"[(\[].*", "", each)) for each in headings}) > 1 or len(set(headings)) < len(headings):
            raise ValueError(f"cannot choose between the columns {headings}. Remove or rename all but one.")
        return found[0] if found else None

    def numbers(self, column: int) -> tuple[Floats, str]:
        """A column's values, NaN where missing, and its label: the heading, and any unit written in the cells."""
        cells, heading = self.cells(column), self.header[column]
        digits: dict[str, str] = {}
        units: set[str] = set()
        for cell in dict.fromkeys(cells):
            text = (
                re.sub(r"[\s'’]", "", unicodedata.normalize("NFKC", cell.replace("º", "°")))
                .lower()
                .replace("−", "-")
                .replace("–", "-")
            )
            if match := _NUMBER.fullmatch(text):
                digits[cell] = match[2]
                units.add(match[3] or match[1])
            elif text not in _MISSING:
                raise ValueError(f"{self.place(cells.index(cell))}: {heading} {cell[:40]!r} is not a number.")
        if len(units - {""}) > 1:
            raise ValueError(f"the column {heading!r} mixes the units {sorted(units - {''})}.")

        marked = {cell: text for cell, text in digits.items() if "." in text or "," in text}
        decimal_marks = {max(".,", key=text.rfind) for text in marked.values() if not _THOUSANDS.fullmatch(text)}
        for cell, text in marked.items():
            # 1,013 among whole numbers may be a thousand and thirteen; so may 1.013 in a file with semicolons.
            if not decimal_marks and len(marked) < len(digits) and ("," in text or self.delimiter == ";"):
                raise ValueError(
                    f"{self.place(cells.index(cell))}: {heading} {cell!r} may have a decimal mark or a thousands "
                    "separator. Save the file without thousands separators."
                )
        values = {}
        for cell, text in digits.items():
            grouped = len(decimal_marks) == 1 or ("." in text and "," in text)
            decimal = min(decimal_marks) if len(decimal_marks) == 1 else max(".,", key=text.rfind)
            if grouped:
                text = re.sub(rf"(?<=\d)(?<!^0)[^\d{decimal}e+-](?=\d{{3}}(?!\d))", "", text)
            try:
                values[cell] = float(text.replace(",", "."))
            except ValueError:
                raise ValueError(f"{self.place(cells.index(cell))}: {heading} {cell[:40]!r} is not a number.") from None
        return np.array([values.get(cell, np.nan) for cell in cells]), " ".join([heading, *(units - {""})])


def find_header(lines: Lines, is_header: Callable[[list[str]], bool]) -> tuple[int, str] | None:
    """The header's position among the lines, and its delimiter."""
    found = None
    for position, (_, line) in enumerate(lines[:HEADER_LINES]):
        if found and position > found[0] + 3:  # a title can look like a header, but rows do not follow it
            break
        for delimiter in DELIMITERS:
            if delimiter == " " and found:
                continue
            cells = split(line.lstrip("# "), delimiter)
            if len(cells) > 1 and is_header(cells):
                found = position, delimiter
                break
    return found


def read_table(lines: Lines, position: int, delimiter: str, is_row: Callable[[list[str]], bool]) -> Table:
    """The rows below a header, without comments, repeats of the header, a footer or a further table."""
    header = split(lines[position][1].lstrip("# "), delimiter)
    numbers: list[int] = []
    rows: list[list[str]] = []
    for number, line in lines[position + 1 :]:
        cells = line.split() if delimiter == " " and len(line.split()) == len(header) else split(line, delimiter)
        if not cells or cells == header or line.lstrip().startswith("#"):
            continue
        if rows and cells[0] and cells[0] == header[0]:
            break
        if not rows and not any(re.match(r"[-+.]?\d", cell) for cell in cells):  # units below the headings
            header = [
                f"{name} ({unit})" if unit else name
                for name, unit in zip(header, cells + [""] * len(header), strict=False)
            ]
            continue
        numbers.append(number)
        rows.append(cells)
    while rows and not is_row(rows[-1]):
        del rows[-1], numbers[-1]
    if len(rows) < 2:
        raise ValueError(f"fewer than two rows follow the header on line {lines[position][0]}; a whole day is needed.")
    for number, cells in zip(numbers, rows, strict=True):
        if len(cells) > len(header) and delimiter in ", " and re.match(r"[-+]?\d", cells[len(header)]):
            raise ValueError(
                f"line {number} has {len(cells)} cells but the header has {len(header)}. "
                "With decimal commas, separate the cells by semicolons."
            )
    return Table([line for _, line in lines[:position]], delimiter, header, numbers, rows)
