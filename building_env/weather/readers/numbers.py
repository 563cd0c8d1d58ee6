"""A table's column as numbers: with decimal commas, thousands separators, units, and words for a missing value."""

import re
import unicodedata

import numpy as np

from building_env.arrays import Floats, Ints
from building_env.weather.readers.table import Table

# These work on a column's distinct cells at once, one to a line.
_MISSING = re.compile(r"(?m)^(?:nan|#?n/?a|n/e|null|none|missing|m|-{1,3}|\?|#nv)$")
_UNIT = re.compile(r"(?m)[$€£¥]|(?<=[\d.])(?:°?[cf]|[°k¢]|ct|w/m2)$")
_UNCLEAR = r"[-+]?[1-9]\d{0,2}[.,]\d{3}$"
_GROUPING = r"(?m)(?<=\d)(?<!^0){}(?=\d{{3}}(?!\d))"
_GROUPING_BEFORE_DECIMALS = re.compile(r"(?<=\d)(?:,(?=\d{3}(?:,\d{3}){0,4}\.)|\.(?=\d{3}(?:\.\d{3}){0,4},))")


def numbers(table: Table, column: int, flags: str = "", missing: str = "") -> tuple[Floats, str]:
    """The values, NaN where missing, and any unit written in the cells. The pattern `flags` may follow a value.

    The pattern `missing` matches further words for no value.
    """
    import pandas

    codes, distinct = pandas.factorize(table.cells[:, column])
    text = unicodedata.normalize("NFKC", "\0".join(distinct).replace("º", "°")).lower()
    text = re.sub(r"[\s'’]", "", text).replace("−", "-").replace("–", "-").replace("\0", "\n")

    def fault(index: int, cause: str = "is not a number") -> ValueError:
        return table.fault(column, int(np.argmax(codes == index)), cause)

    text = _MISSING.sub("", re.sub(rf"(?m)(?<=\d)(?:{flags})$", "", text) if flags else text)
    text = re.sub(rf"(?m)^(?:{missing})$", "", text) if missing else text
    units: list[str] = []
    if re.search(r"[^-+\d.,e\n]", text):
        text = re.sub(r"(?m)^\(([$€£]?[\d.,]+)\)$", r"-\1", text)  # as accountants write a negative number
        units = sorted(set(_UNIT.findall(text)))
        text = _UNIT.sub("", text)
        if other := re.search(r"[^-+\d.,e\n]", text):
            raise fault(text.count("\n", 0, other.start()))
        if len(units) > 1:
            raise ValueError(f"the column {table.header[column]!r} mixes the units {units}.")

    marks = [mark for mark in ".," if mark in text and re.search(rf"(?m)^(?!{_UNCLEAR}).*[{mark}][^.,\n]*+$", text)]
    # 1,013 among whole numbers may be a thousand and thirteen; so may 1.013 in a file with semicolons.
    unclear = None if marks else re.search("[.,]" if table.delimiter == ";" else ",", text)
    if unclear and re.search(r"(?m)^[^.,\n]+$", text):
        cause = "may have a decimal mark or a thousands separator. Save the file without thousands separators"
        raise fault(text.count("\n", 0, unclear.start()), cause)
    if "." in text and "," in text:
        grouping = _GROUPING.format(r"\." if marks == [","] else ",") if len(marks) == 1 else _GROUPING_BEFORE_DECIMALS
        text = re.sub(grouping, "", text)

    cells = [cell or "nan" for cell in text.replace(",", ".").split("\n")]
    try:
        values = np.array(cells, dtype=np.float64)
    except ValueError:
        raise fault(
            int(np.argmax(pandas.isna(pandas.to_numeric(cells, "coerce")) & (np.array(cells, object) != "nan")))
        ) from None
    if np.isinf(values).any():
        raise fault(int(np.isinf(values).argmax()), "is not a finite number")
    return values[codes], "".join(units)


def whole_numbers(table: Table, column: int) -> Ints:
    values = numbers(table, column)[0]
    table.check(column, (np.abs(values) < 1e6) & (values == values.round()), "a whole number")
    return values.astype(np.int64)
