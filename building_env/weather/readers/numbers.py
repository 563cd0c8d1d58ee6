"""A table's column as numbers: with decimal commas, thousands separators, units, and words for a missing value."""

import re
import unicodedata
from collections.abc import Callable

import numpy as np

from building_env.arrays import Floats, Ints
from building_env.weather.readers.table import Cells, Table

# These work on a column's distinct cells at once, one to a line.
_MISSING = re.compile(r"(?m)^(?:nan|#?n/?a|n/e|null|none|missing|m|-{1,3}|\?|#nv)$")
_UNIT = re.compile(r"(?m)[$€£¥]|(?<=[\d.])(?:°?[cf]|[°k¢]|ct|w/m2)$")
_NOT_NUMERIC = re.compile(r"[^-+\d.,e\n]")
_UNCLEAR = r"[-+]?[1-9]\d{0,2}[.,]\d{3}$"  # its mark may be a decimal one, or part the thousands
_GROUPING = r"(?m)(?<=\d)(?<!^0){}(?=\d{{3}}(?!\d))"
_GROUPING_BEFORE_DECIMALS = re.compile(r"(?<=\d)(?:,(?=\d{3}(?:,\d{3}){0,4}\.)|\.(?=\d{3}(?:\.\d{3}){0,4},))")


_Fault = Callable[[int, str], ValueError]  # the error for one of the distinct cells, from its index and a cause


def numbers(table: Table, column: int, flags: str = "", missing: str = "") -> tuple[Floats, str]:
    """The values, NaN where missing, and any unit written in the cells. The pattern `flags` may follow a value.

    The pattern `missing` matches further words for no value.
    """
    import pandas

    codes, distinct = pandas.factorize(table.cells[:, column])

    def fault(index: int, cause: str) -> ValueError:
        first_row = int(np.argmax(codes == index))
        return table.fault(column, first_row, cause)

    text = _plain_lines(distinct, flags, missing)
    text, units = _without_units(text, fault)
    if len(units) > 1:
        raise ValueError(f"the column {table.header[column]!r} mixes the units {units}.")
    text = _with_decimal_points(text, table.delimiter, fault)
    return _parsed(text, fault)[codes], "".join(units)


def _plain_lines(cells: Cells, flags: str, missing: str) -> str:
    """The cells one to a line, in lower case and without spaces or flags. A missing value leaves its line empty."""
    text = "\0".join(cells).replace("º", "°")
    text = unicodedata.normalize("NFKC", text).lower()
    text = re.sub(r"[\s'’]", "", text)
    text = text.replace("−", "-").replace("–", "-")
    text = text.replace("\0", "\n")

    if flags:
        text = re.sub(rf"(?m)(?<=\d)(?:{flags})$", "", text)
    text = _MISSING.sub("", text)
    if missing:
        text = re.sub(rf"(?m)^(?:{missing})$", "", text)
    return text


def _without_units(text: str, fault: _Fault) -> tuple[str, list[str]]:
    """The lines with nothing but numbers left in them, and the different units that they had."""
    if not _NOT_NUMERIC.search(text):
        return text, []
    text = re.sub(r"(?m)^\(([$€£]?[\d.,]+)\)$", r"-\1", text)  # as accountants write a negative number
    units = sorted(set(_UNIT.findall(text)))
    text = _UNIT.sub("", text)
    if stray := _NOT_NUMERIC.search(text):
        raise fault(_line_of(stray), "is not a number")
    return text, units


def _with_decimal_points(text: str, delimiter: str, fault: _Fault) -> str:
    """The lines without thousands separators, and with a point as their decimal mark."""
    marks = [mark for mark in ".," if _is_decimal_mark(mark, text)]
    if not marks:
        # 1,013 among whole numbers may be a thousand and thirteen; so may 1.013 in a file with semicolons.
        unclear = re.search("[.,]" if delimiter == ";" else ",", text)
        if unclear and re.search(r"(?m)^[^.,\n]+$", text):
            cause = "may have a decimal mark or a thousands separator. Save the file without thousands separators"
            raise fault(_line_of(unclear), cause)

    if "." in text and "," in text:
        if marks == [","]:
            text = re.sub(_GROUPING.format(r"\."), "", text)
        elif marks == ["."]:
            text = re.sub(_GROUPING.format(","), "", text)
        else:
            text = _GROUPING_BEFORE_DECIMALS.sub("", text)
    return text.replace(",", ".")


def _is_decimal_mark(mark: str, text: str) -> bool:
    """Whether it is the last mark of some line in which it is not `_UNCLEAR`."""
    return mark in text and bool(re.search(rf"(?m)^(?!{_UNCLEAR}).*[{mark}][^.,\n]*+$", text))


def _line_of(match: re.Match[str]) -> int:
    return match.string.count("\n", 0, match.start())


def _parsed(text: str, fault: _Fault) -> Floats:
    """The number on each line, or NaN for an empty one."""
    import pandas

    cells = [cell or "nan" for cell in text.split("\n")]
    try:
        values = np.array(cells, dtype=np.float64)
    except ValueError:
        unread = pandas.isna(pandas.to_numeric(cells, "coerce"))
        filled = np.array(cells, object) != "nan"
        raise fault(int(np.argmax(unread & filled)), "is not a number") from None
    if np.isinf(values).any():
        raise fault(int(np.isinf(values).argmax()), "is not a finite number")
    return values


def whole_numbers(table: Table, column: int) -> Ints:
    """The values of a column in which every row must hold a whole number below a million."""
    values = numbers(table, column)[0]
    table.check(column, (np.abs(values) < 1e6) & (values == values.round()), "a whole number")
    return values.astype(np.int64)
